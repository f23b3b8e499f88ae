"""Devices, and the folder that an import writes."""

import json

import pytest

from mbmap_cli.commands import import_
from mbmap_setup.importers import routing
from tests.support.commands import run, run_json, write_folder
from tests.support.imports import Imported, refusal, write_files

# A two-way street that runs east along 52 degrees north, and a one-way street north from its end.
STREETS = {
    "config.csv": "long_length,speed\nm,kph",
    "node.csv": "node_id,x_coord,y_coord\n1,5,52\n2,5.01,52\n3,5.01,52.01",
    "link.csv": "link_id,from_node_id,to_node_id,free_speed\neast,1,2,50\nwest,2,1,50\nup,2,3,50",
    "demand.csv": "origin,destination,trips\n1,3,100\n2,1,70",
}
MERCATOR = [557154.05, 6800125.45]  # 5.005, 52


def geojson(crs):
    feature = {"geometry": {"type": "Point", "coordinates": MERCATOR}, "id": "A 1"}
    feature["properties"] = {"Direction": "Westbound", "Capacity": 48}
    return json.dumps({"crs": {"properties": {"name": crs}}, "features": [feature]})


ARCGIS = """{"spatialReference": {"wkid": 102100, "latestWkid": 3857}, "features": [{
    "attributes": {"Sign Name": "A 1", "DIR": "W", "CAPACITY": 48.0},
    "geometry": {"x": "557154.05", "y": "6800125.45"}}]}"""
DATEX_2 = """<d2LogicalModel xmlns="http://datex2.eu/schema/2/2_0"><payloadPublication>
    <vmsUnitTable><vmsUnitRecord id="A 1"><vmsRecord vmsIndex="1"><vmsRecord>
    <vmsTextDisplayCharacteristics><maxNumberOfCharacters>16</maxNumberOfCharacters>
    <maxNumberOfRows>3</maxNumberOfRows></vmsTextDisplayCharacteristics>
    <vmsLocation><pointByCoordinates><bearing>265</bearing><pointCoordinates>
    <latitude>52</latitude><longitude>5.005</longitude></pointCoordinates></pointByCoordinates>
    </vmsLocation></vmsRecord></vmsRecord></vmsUnitRecord></vmsUnitTable>
    </payloadPublication></d2LogicalModel>"""


@pytest.fixture
def streets(tmp_path):
    return "gmns", write_files(tmp_path / "streets", STREETS)


def listing(tmp_path, text):
    return "--devices", write_files(tmp_path, {"signs": text}) / "signs"


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("device,lon,lat,bearing,capacity\nA 1,5.005,52,270,48", ()),
        (
            "Signs\nName;Latitude;Longitude;Dir;Capacity\nA 1;52,0001;5,005;WB;48".encode("utf-16"),
            (),
        ),
        ("id,WKT,direction,capacity\nA 1,POINT (5.005 52),w,48", ()),
        ("id;lon;lat;dir;capacity\nA 1;5.005;52.0001;W;48", ()),
        ("device,capacity,link\nA 1,48,west", ()),
        ("id,x,y,heading,capacity\nA 1,557154,6800125,270,48", ("--devices-crs", "3857")),
        (geojson("urn:ogc:def:crs:EPSG::3857"), ()),
        (geojson("EPSG:4326"), ("--devices-crs", "EPSG:3857")),
        (DATEX_2, ()),
        (ARCGIS, ()),
        ("[Signs]\nvms_id,lon,lat,bearing,capacity\nA 1,5.005,52,-90,48", ()),
        ("id,lon,lat,bearing,dir,capacity\nA 1,5.005,52,-1,I-5 WB,48", ()),
        ("id,geom,dir,capacity\nA 1,SRID=4326;MULTIPOINT ((5.005 5.2e1)),W,48", ()),
        ("id,lon,lat,link,capacity\nA 1,n/a,NaN,west,48", ()),
    ],
)
def test_a_listed_sign_stands_on_the_link_that_it_faces(tmp_path, streets, text, flags):
    got = Imported(tmp_path / "out", *streets, *listing(tmp_path, text), *flags)
    assert [(d.id, d.link, d.capacity) for d in got.devices.values()] == [("A 1", "west", 48)]


def test_a_direction_that_is_only_a_code_gives_way_to_the_signs_name(tmp_path, streets):
    text = "id,lon,lat,dir,miss\nA1 (WB),5.005,52,1,0.25\nA1 Eastbound,5.005,52,2,"
    got = Imported(tmp_path / "out", *streets, *listing(tmp_path, text))
    assert [(d.link, d.miss) for d in got.devices.values()] == [("west", 0.25), ("east", 0)]


def test_a_link_far_from_its_sign_and_a_heading_that_just_misses_are_pointed_out(tmp_path, streets):
    text = "id,lon,lat,dir,link_id,Capacity (chars)\na,5.005,52,W,up,48\nb,5.005,52,,east,48"
    got = Imported(tmp_path / "out", *streets, *listing(tmp_path, text))
    assert [device.link for device in got.devices.values()] == ["west", "east"]
    assert "position decided; check a" in got.warnings
    assert "'capacity_(chars)' is ignored; did you mean capacity?" in got.warnings


def test_signs_that_fit_no_link_or_two_are_reported(tmp_path, streets):
    text = """id,lon,lat,dir
        far,5,52.005,N
        wrong,5.01,52.005,S
        lost,,,N
        any,5.005,52,
        any,5.01,52.005,"""
    got = Imported(tmp_path / "a", *streets, *listing(tmp_path, text))
    reasons = "no link is within 100 m", "its direction", "no valid position"
    assert [got.dropped(reason)["ids"] for reason in reasons] == [["far"], ["wrong"], ["lost"]]
    assert (list(got.devices), got.warnings.endswith("check any")) == (["any", "any~2"], True)
    wider = Imported(tmp_path / "b", *streets, *listing(tmp_path, text), "--devices-radius", 700)
    assert wider.devices["far"].link == "up"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,x,y\na,557154,6800125", "name their projection with --devices-crs"),
        ("id,lon,lat\na,52,5.005", "none of its signs is on the network"),
        ("id,lon,lat\na,5,north", "line 2: lat 'north' is not a number"),
        ("id,road\na,A1", "it needs the columns lon and lat"),
        (geojson("3857").replace("48", '"wide"'), "feature 1: capacity 'wide' is not a number"),
        (geojson("here"), "there or with --devices-crs"),
        ("<html/>", "it lists no signs"),
        ('{"signs": []}', "it lists no signs"),
    ],
)
def test_a_bad_list_gets_one_message(tmp_path, streets, text, cause):
    assert cause in refusal(tmp_path / "out", *streets, *listing(tmp_path, text))


def test_placed_devices_spread_over_the_busiest_flows(tmp_path, streets):
    got = Imported(tmp_path / "out", *streets, "--devices", 5, "--capacity", 7)
    assert [(d.link, d.capacity) for d in got.devices.values()] == [
        ("east", 7),
        ("west", 7),
        ("up", 7),
    ]
    assert "only 3 links" in got.warnings


def test_an_estimate_is_the_same_on_every_run(tmp_path, streets):
    (streets[1] / "demand.csv").unlink()
    first, second = (Imported(tmp_path / name, *streets) for name in "ab")
    assert first.volumes == second.volumes != {}
    assert "Estimated" in run("import", *streets, "--out", tmp_path / "c").stdout


def test_past_the_limit_the_smallest_flows_are_dropped(tmp_path, streets, monkeypatch):
    monkeypatch.setattr(routing, "MAX_FLOWS", 1)
    write_files(streets[1], {"demand.csv": "o,d,trips\n1,3,60\n2,1,70\n1,3,40"})
    got = Imported(tmp_path / "out", *streets)
    assert (got.volumes, got.dropped("largest")["volume"]) == ({"east up": 100}, 70)


def test_an_imported_folder_is_valid_before_and_after_it_gets_events(tmp_path, streets):
    out = tmp_path / "out"
    Imported(out, *streets)
    assert (run_json("check", out)["warnings"], run_json("solve", out)["benefit"]) == ([], 0)
    events, messages = "event,link,severity\ne,up,1", "message,size,events,weight\nm,9,e,1"
    write_folder(out, events=events, messages=messages, scenario="")
    assert run_json("solve", out)["benefit"] == 100


def test_an_import_loses_none_of_a_users_files(tmp_path, streets):
    mine = {
        "devices.csv": "device,capacity,link\nmine,1,up",
        "notes.txt": "x",
        "scenario.toml": "#",
    }
    out = write_files(tmp_path / "out", mine | {"events.csv": "event,link,severity\ne,gone,1"})
    before = {path.name: path.read_text() for path in out.iterdir()}
    assert "already has devices.csv" in run("import", *streets, "--out", out).stderr
    assert {path.name: path.read_text() for path in out.iterdir()} == before

    for _ in range(2):
        warnings = run_json("import", *streets, "--out", out, "--force")["warnings"]
    assert "unknown link 'gone'" in warnings[-1]
    assert (out / "replaced-1/devices.csv").read_text() == before.pop("devices.csv")
    assert {name: (out / name).read_text() for name in before} == before


def test_a_missing_extra_is_named(tmp_path, streets, monkeypatch):
    monkeypatch.setattr(import_, "find_spec", lambda name: name != "osmium")
    assert 'pip install ".[osm]"' in refusal(tmp_path / "out", "osm", streets[1])
