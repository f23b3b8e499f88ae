"""What OpenStreetMap's tags mean, on networks small enough to work out on paper."""

import bz2

import osmium
import pytest

from mbmap_setup.importers.osm import files as osm_files
from tests.support.imports import Imported, changed, imported, refusal, write_files
from tests.support.needs import shared


def osm(*ways, relations=""):
    """Nodes 1 to 4 lie 0.001 degrees apart along the equator; 5 is north of 2, and 6 of 3."""
    places = {1: (0, 0), 2: (1, 0), 3: (2, 0), 4: (3, 0), 5: (1, 1), 6: (2, 1)}
    nodes = (f'<node id="{n}" lon="{x / 1000}" lat="{y / 1000}"/>' for n, (x, y) in places.items())
    text = ""
    for number, (refs, tags) in enumerate(ways, 1):
        text += f'<way id="{number}">' + "".join(f'<nd ref="{ref}"/>' for ref in refs)
        pairs = ({"highway": "residential"} | tags).items()
        text += "".join(f'<tag k="{key}" v="{value}"/>' for key, value in pairs) + "</way>"
    return f'<osm version="0.6">{text}{"".join(nodes)}{relations}</osm>'


@pytest.mark.parametrize(
    ("tags", "kmh"),
    [
        ({}, {"w1_0": 30, "w1_0r": 30}),
        ({"oneway": "yes", "maxspeed": "25 mph"}, {"w1_0": 40.23}),
        ({"oneway": "-1", "maxspeed": "FR:urban"}, {"w1_0r": 50}),
        ({"junction": "roundabout", "maxspeed": "DE:zone20"}, {"w1_0": 20}),
        ({"highway": "motorway", "maxspeed": "signals"}, {"w1_0": 110}),
        ({"highway": "motorway", "oneway": "no", "maxspeed": "0"}, {"w1_0": 110, "w1_0r": 110}),
        ({"maxspeed": "70", "maxspeed:backward": "40"}, {"w1_0": 70, "w1_0r": 40}),
        ({"oneway:motor_vehicle": "yes", "maxspeed:type": "DE:rural"}, {"w1_0": 90}),
        ({"motor_vehicle:forward": "no", "zone:maxspeed": "DE:20"}, {"w1_0r": 20}),
        ({"access": "no", "motor_vehicle": "yes", "oneway": "1"}, {"w1_0": 30}),
    ],
)
def test_osm_directions_and_speeds(tmp_path, tags, kmh):
    got = imported(tmp_path, "osm", {"x.osm": osm(([1, 2], tags))})
    assert {link: 111.32 * 3.6 / s for link, s in got.times.items()} == pytest.approx(kmh, 1e-3)


def test_osm_ways_are_cut_at_junctions_and_at_the_edge_of_the_file(tmp_path):
    one_way = {"oneway": "yes"}
    text = osm(([1, 2, 3, 4], one_way), ([2, 5, 99, 6], one_way), ([3, 6], {"highway": "footway"}))
    got = imported(tmp_path, "osm", {"x.osm": text})
    assert [link[:3] for link in got.roads.links] == [
        ("w1_0", "1", "2"),
        ("w1_1", "2", "4"),
        ("w2_0", "2", "5"),
    ]
    assert got.roads.shapes == {"w1_1": [(0.001, 0), (0.002, 0), (0.003, 0)]}
    assert (got.dropped("outside")["ids"], got.dropped("not a road")["ids"]) == (["2"], ["3"])


@pytest.mark.parametrize(
    ("rule", "turn"), [("no_left_turn", "w1_0 w2_0"), ("only_left_turn", "w1_0 w3_0")]
)
def test_osm_turn_restrictions_hold(tmp_path, rule, turn):
    relation = f"""<relation id="1"><member type="way" ref="1" role="from"/>
        <member type="node" ref="2" role="via"/><member type="way" ref="3" role="to"/>
        <tag k="type" v="restriction"/><tag k="restriction" v="{rule}"/></relation>"""
    ways = ((nodes, {"oneway": "yes"}) for nodes in ([1, 2], [2, 3], [2, 5]))
    got = imported(tmp_path, "osm", {"x.osm": osm(*ways, relations=relation)})
    assert [route for route in got.volumes if " " in route] == [turn]


@pytest.mark.parametrize(
    ("tags", "is_passed"),
    [
        ({"barrier": "bollard"}, False),
        ({"barrier": "bollard", "motor_vehicle": "yes"}, True),
        ({"barrier": "gate"}, True),
        ({"barrier": "gate", "access": "private"}, False),
    ],
)
def test_no_route_passes_a_barrier_that_stops_cars(tmp_path, tags, is_passed):
    node = '<node id="2" lon="0.001" lat="0.0"'
    own = "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
    files = changed({"x.osm": osm(([1, 2, 3], {}))}, "x.osm", f"{node}/>", f"{node}>{own}</node>")
    roads = imported(tmp_path, "osm", files).roads
    trips = {(roads.links[f.route[0]].source, roads.links[f.route[-1]].target) for f in roads.flows}
    assert (("1", "3") in trips) == is_passed


def test_a_folder_of_downloads_is_read(tmp_path):
    files = {
        "x.osm.bz2": bz2.compress(osm(([1, 2], {}), ([2, 3], {"access": "bus; psv"})).encode()),
        "x.osm.bz2.md5": "0123",
    }
    got = imported(tmp_path, "osm", files)
    assert (list(got.times), got.dropped("closed to cars")["ids"]) == (["w1_0", "w1_0r"], ["2"])


def test_the_unpacked_size_of_a_pbf_is_bounded(tmp_path, monkeypatch):
    path = tmp_path / "x.pbf"
    with osmium.SimpleWriter(path) as writer:
        for n in range(1, 201):
            writer.add_way(osmium.osm.mutable.Way(id=n, tags={"note": f"{n:01000}"}))
    monkeypatch.setattr(osm_files, "MAX_UNPACKED_PBF", 100_000)
    assert path.stat().st_size < 10_000
    assert "unpacks to more than 100,000 bytes" in refusal(tmp_path / "out", "osm", path)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"x.osm": osm(([1, 2], {}))[:-20]}, "x.osm: XML parsing error at line 1"),
        ({"x.osm": osm(([1, 2], {"highway": "steps"}))}, "no road for motor vehicles"),
        ({"x.osm": b"\0\0\0\x0d\n\x09OSMHeader\x18"}, "x.osm: PBF error"),
        ({"notes.txt": ""}, "it holds no .osm or .pbf file"),
    ],
)
def test_a_bad_file_gets_one_message(tmp_path, files, cause):
    assert cause in refusal(tmp_path / "out", "osm", write_files(tmp_path / "in", files))


def test_a_motorway_keeps_its_number_direction_ramps_and_exit(tmp_path):
    ramp = {"highway": "motorway_link"}
    text = osm(
        ([1, 2, 3, 4], {"highway": "motorway", "name": "Prairie Freeway", "lanes": "3"}),
        ([2, 5], ramp | {"destination:street": "Dale Street;Como Avenue", "destination": "Zoo"}),
        ([5, 6], {"name": "Dale Street", "ref": "CR 53", "lanes": "3", "lanes:forward": "2"}),
        ([6, 3], ramp),
        relations='<relation id="1"><member type="way" ref="1" role="east"/>'
        '<tag k="type" v="route"/><tag k="route" v="road"/>'
        '<tag k="network" v="US:I"/><tag k="ref" v="94"/></relation>',
    ).replace(
        '<node id="2" lon="0.001" lat="0.0"/>',
        '<node id="2" lon="0.001" lat="0.0"><tag k="highway" v="motorway_junction"/>'
        '<tag k="ref" v="240"/></node>',
    )
    links = imported(tmp_path, "osm", {"x.osm": text}).roads.links
    assert {k.id: (k.road, k.direction, k.kind, k.place, k.lanes) for k in links} == {
        "w1_0": ("I-94", "east", "main", "", 3),
        "w1_1": ("I-94", "east", "main", "Dale Street (Exit 240)", 3),
        "w1_2": ("I-94", "east", "main", "Dale Street", 3),
        "w2_0": ("I-94", "east", "exit", "Dale Street (Exit 240)", None),
        "w3_0": ("CR 53", None, "street", "I-94", 2),
        "w3_0r": ("CR 53", None, "street", "I-94", 1),
        "w4_0": ("I-94", "east", "entrance", "Dale Street", None),
    }
    assert links[0].length_m == 111.3


@pytest.mark.parametrize(
    ("tags", "place"),
    [
        ({"destination": "Lancaster;York"}, "Lancaster"),
        ({"destination": "Lancaster", "junction:ref": "12A"}, "Exit 12A (Lancaster)"),
        ({"destination:ref": "I 76 West", "junction:ref": "2"}, "I-76 West (Exit 2)"),
        ({"ref": "M3", "maxspeed": "70 mph", "junction:ref": "7"}, "J7"),
    ],
)
def test_an_exit_is_named_as_it_is_signed(tmp_path, tags, place):
    text = osm(([1, 2, 3], {"highway": "motorway"}), ([2, 5], tags | {"highway": "motorway_link"}))
    assert imported(tmp_path, "osm", {"x.osm": text}).roads.links[2].place == place


def test_a_ramp_between_motorways_is_a_connector_named_for_the_other(tmp_path):
    text = osm(
        ([1, 2, 3], {"highway": "motorway", "ref": "I 94;US 52"}),
        ([2, 5], {"highway": "motorway_link"}),
        ([5, 6], {"highway": "motorway", "ref": "I 35E"}),
    )
    ramp = imported(tmp_path, "osm", {"x.osm": text}).roads.links[2]
    assert (ramp.road, ramp.kind, ramp.place) == ("I-94", "connector", "I-35E")


@pytest.mark.parametrize(
    ("tags", "reason"),
    [
        ({"hov": "designated"}, "carpools"),
        ({"hov:lanes": "designated|designated"}, "carpools"),
        ({"motor_vehicle": "hov"}, "carpools"),
        ({"oneway": "reversible"}, "reversible"),
        ({"hov": "designated", "hov:lanes": "designated|yes"}, None),
        ({"oneway": "alternating"}, None),
    ],
)
def test_ordinary_traffic_stays_off_carpool_and_reversible_roads(tmp_path, tags, reason):
    got = imported(tmp_path, "osm", {"x.osm": osm(([1, 2], {}), ([2, 3], tags))})
    assert ("w2_0" in got.times) == (reason is None)
    assert not reason or got.dropped(reason)["ids"] == ["2"]


def test_what_an_editor_has_deleted_is_left_out(tmp_path):
    text = osm(([1, 2], {}), ([2, 3], {})).replace('<way id="2"', "<way action='delete' id='2'")
    assert set(imported(tmp_path, "osm", {"x.osm": text}).times) == {"w1_0", "w1_0r"}


@pytest.mark.parametrize(
    ("tags", "is_allowed"),
    [
        ({"restriction": "no_left_turn"}, False),
        ({"restriction": "no_left_turn_on_red"}, True),
        ({"restriction": "no_left_turn", "hour_on": "7", "hour_off": "9"}, True),
    ],
)
def test_a_turn_is_banned_only_if_it_is_banned_at_all_times(tmp_path, tags, is_allowed):
    pairs = "".join(f'<tag k="{k}" v="{v}"/>' for k, v in (tags | {"type": "restriction"}).items())
    relation = (
        '<relation id="1"><member type="way" ref="1" role="from"/><member type="node" ref="2" '
        f'role="via"/><member type="way" ref="3" role="to"/>{pairs}</relation>'
    )
    ways = ((refs, {"oneway": "yes"}) for refs in ([1, 2], [2, 3], [2, 5]))
    got = imported(tmp_path, "osm", {"x.osm": osm(*ways, relations=relation)})
    assert ("w1_0 w3_0" in got.volumes) == is_allowed


@pytest.mark.parametrize(
    ("flags", "ways"),
    [
        ((), "1"),
        (["--private"], "123"),
        (["--footways"], "14"),
        (["--private", "--footways"], "12345"),
    ],
)
def test_private_roads_and_footways_are_taken_when_asked_for(tmp_path, flags, ways):
    text = osm(
        ([1, 2], {}),
        ([2, 3], {"access": "private"}),
        ([3, 4], {"highway": "service", "service": "driveway"}),
        ([2, 5], {"highway": "footway"}),
        ([5, 6], {"highway": "steps", "access": "private"}),
    )
    got = imported(tmp_path, "osm", {"x.osm": text}, *flags)
    assert {link[1] for link in got.times} == set(ways)


def test_every_road_of_a_city_has_some_traffic(tmp_path):
    roads = Imported(tmp_path, "osm", shared("data/osm/paris.osm.pbf")).roads
    used = {link for flow in roads.flows if flow.volume > 0 for link in flow.route}
    assert len(used) == len(roads.links)
