"""What OpenStreetMap's tags mean, on networks small enough to work out on paper."""

import bz2

import osmium
import pytest

from mbmap_setup.importers.osm import files as osm_files
from tests.support.imports import changed, imported, refusal, write_files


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
