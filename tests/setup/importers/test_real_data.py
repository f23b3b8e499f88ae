"""Public networks and sign lists, against values that were counted with plain readers."""

import csv
import math
from collections import Counter
from statistics import median

import osmium
import pytest

from mbmap.files.folder import read_folder
from mbmap_setup.importers.projection import length_m
from mbmap_setup.importers.report import Report
from mbmap_setup.importers.routing import route_trips
from mbmap_setup.importers.signs import read_signs
from mbmap_setup.importers.tntp import read_tntp
from tests.support.imports import Imported, write_files
from tests.support.needs import shared


def box(points):
    lons, lats = zip(*points, strict=True)
    return [min(lons), min(lats), max(lons), max(lats)]


@pytest.mark.parametrize(
    ("name", "nodes", "links", "first_through", "trips", "placed", "warning"),
    [
        ("SiouxFalls", 24, 76, 1, 360_600, 24, ""),
        ("Anaheim", 416, 914, 39, 104_694.4, 416, ""),
        ("Barcelona", 1020, 2522, 111, 184_679.561, 0, "without a link: 90"),
        ("Winnipeg", 1052, 2836, 148, 64_784, 0, "without a link: 12"),
        ("Eastern-Massachusetts", 74, 258, 1, 65_576.375, 0, "read as hours"),
        ("Hessen-Asymmetric", 4660, 6674, 246, 7.12506e7, 0, "same free-flow time"),
    ],
)
def test_tntp_networks(tmp_path, name, nodes, links, first_through, trips, placed, warning):
    got = Imported(tmp_path, "tntp", shared(f"data/tntp/{name}"), "--devices", 12)
    assert (*got.counts[:2], len(got.roads.positions), len(got.devices)) == (
        nodes,
        links,
        placed,
        12,
    )
    assert got.summary["volume"] == pytest.approx(trips, abs=1e-3)
    assert warning in got.warnings if warning else not got.warnings
    assert all("same zone" in group["reason"] for group in got.summary["dropped"])
    inside = sum(group["volume"] for group in got.summary["dropped"])
    assert sum(got.volumes.values()) + inside == pytest.approx(trips)
    crossed = set().union(*(flow.route[:-1] for flow in got.roads.flows))
    assert min(int(got.roads.links[link].target) for link in crossed) >= first_through


def test_berlin_center_is_read_with_its_duplicate_links():
    """benchmarks/importing.py routes it."""
    report = Report()
    network, demand = read_tntp([shared("data/tntp/Berlin-Center")], report, None, None)
    assert (network.nodes, len(network.links)) == (12_981, 28_376)
    assert len({(link.source, link.target) for link in network.links}) == 28_376 - 6
    assert (demand.total, report.dropped) == (pytest.approx(168_222.302, abs=1e-3), {})
    assert network.positions == {}  # they only look like degrees


def test_anaheims_routes_are_as_quick_as_those_of_the_reference_scenario(tmp_path):
    def seconds(roads):
        return {f.id: sum(roads.links[link].travel_s for link in f.route) for f in roads.flows}

    got = Imported(tmp_path, "tntp", shared("data/tntp/Anaheim"))
    assert seconds(got.roads) == pytest.approx(
        seconds(read_folder(shared("bench/anaheim")).traffic), 1e-3
    )
    assert all(int(got.roads.links[int(d.link) - 1].source) >= 39 for d in got.devices.values())


def test_a_flag_overrides_the_unit_of_time(tmp_path):
    net = shared("data/tntp/Eastern-Massachusetts")
    assert Imported(tmp_path / "a", "tntp", net).times["1"] == pytest.approx(0.238965 * 3600)
    told = Imported(tmp_path / "b", "tntp", net, "--time-unit", "min")
    assert (told.times["1"], told.warnings) == (pytest.approx(0.238965 * 60), "")


def test_chicago_is_read_and_lies_in_chicago_once_its_projection_is_named():
    folder, report = shared("data/tntp/Chicago-Sketch"), Report()
    network, demand = read_tntp([folder], report, None, None)
    assert (network.nodes, len(network.links), network.positions) == (933, 2950, {})
    assert demand.total == pytest.approx(1_260_907.44, abs=1e-3)
    (warning,), (inside,) = report.warnings, report.dropped.values()
    assert "not longitude and latitude" in warning
    assert "same zone" in inside.reason
    from_first = [trips for trips in demand.trips if trips.id.startswith("1-")]
    flows = route_trips(network, from_first, report)  # its connectors take no time
    assert [flow.volume for flow in flows] == [trips.number for trips in from_first] != []

    files = sorted(folder.glob("*_n*.tntp"))
    network, _ = read_tntp(files, Report(), None, "EPSG:26771")
    assert math.dist(network.positions["1"], (-87.63, 41.88)) < 0.3


def test_lima(tmp_path):
    got = Imported(tmp_path, "gmns", shared("data/gmns/lima"))
    assert (got.counts, got.summary["volume"]) == ((2232, 6095, 13_000 - 265), 32_041)
    assert got.dropped("same zone")["count"] == 265
    assert box(got.roads.positions.values()) == pytest.approx(
        [-84.40621, 40.6391, -83.85657, 40.9241]
    )
    assert "'mile'" in got.warnings
    with shared("data/gmns/lima/link.csv").open() as file:
        mph = {
            row["link_id"].replace(" ", "_"): float(row["free_speed"])
            for row in csv.DictReader(file)
        }
    feet = sum(seconds * mph[link] * 5280 / 3600 for link, seconds in got.times.items())
    assert feet == pytest.approx(11_545_345, 1e-5)


def test_bologna(tmp_path):
    got = Imported(tmp_path, "sumo", shared("data/sumo/acosta"))
    assert (got.counts, got.summary["volume"]) == ((112, 178, 71), 8622)
    assert (sum(got.volumes.values()), got.summary["dropped"]) == (8622, [])
    corners = [*got.roads.positions.values(), *(p for s in got.roads.shapes.values() for p in s)]
    assert box(corners) == pytest.approx([11.30849, 44.48964, 11.33171, 44.5019], abs=1e-4)


def test_paris(tmp_path):
    path = shared("data/osm/paris.osm.pbf")
    got = Imported(tmp_path, "osm", path)
    assert got.summary["estimated"]
    assert "estimate" in got.warnings
    west, south, east, north = box(got.roads.positions.values())
    assert 2.3515 <= round(west, 5) < round(east, 5) <= 2.38071
    assert 48.85756 <= round(south, 5) < round(north, 5) <= 48.87

    ways = {str(o.id): dict(o.tags) for o in osmium.FileProcessor(path, osmium.osm.WAY)}
    kept = {link[1:].split("_")[0] for link in got.times}
    reported = {way for group in got.summary["dropped"] for way in group["ids"]}
    assert len((kept | reported) & ways.keys()) == 1219
    assert not {"footway", "steps"} & {ways[way]["highway"] for way in kept}
    for link, shape in got.roads.shapes.items():
        tags = ways[link[1:].split("_")[0]]
        assert not (link.endswith("r") and tags.get("oneway") == "yes")
        if tags.get("maxspeed", "").isdecimal() and length_m(shape) > 20:
            assert 3.6 * length_m(shape) / got.times[link] == pytest.approx(
                int(tags["maxspeed"]), 0.01
            )
    assert median(len(flow.route) for flow in got.roads.flows) > 10


def test_iowas_signs():
    signs = read_signs(shared("data/devices/iowa_dms_active.geojson"), None, Report())
    assert box(sign.point for sign in signs) == pytest.approx(
        [-96.36183, 40.75975, -90.56447, 43.28417]
    )
    assert Counter(sign.heading.degrees for sign in signs) == {0: 35, 90: 31, 180: 27, 270: 21}
    assert signs[0].id == "B40080 - Iowa City - PT - IA 1 SB @ MM 75.5"
    assert signs[0].point == pytest.approx((-91.703211, 41.588751))


def test_the_dutch_sign_table():
    signs = read_signs(shared("data/devices/ndw_vms_v3.xml.gz"), None, Report())
    assert (len(signs), sum(sign.heading is not None for sign in signs)) == (872, 792)
    assert box(s.point for s in signs) == pytest.approx(
        [3.62528, 50.83279, 6.92802, 53.26259], abs=1e-5
    )
    assert [(sign.id, sign.point, sign.heading.degrees) for sign in signs[:2]] == [
        ("ARN01_VMST_0c6127a4-df40-4973-8a9a-d3b8713fa30e", (5.869937, 51.95329), 297),
        ("ARN01_VMST_12740a26-fc03-4101-827c-638d4ba6777a", (5.8901415, 51.967335), 195),
    ]


def test_real_signs_land_on_the_side_of_the_road_that_they_face(tmp_path):
    """On a north-south street through Iowa's first sign, and an east-west one through NDW's."""
    nodes = "1,-91.7033,41.588\n2,-91.7033,41.589\n3,5.869,51.9533\n4,5.871,51.9533"
    links = "north,1,2\nsouth,2,1\neast,3,4\nwest,4,3"
    files = {
        "node.csv": f"node_id,x_coord,y_coord\n{nodes}",
        "link.csv": f"link_id,from_node_id,to_node_id\n{links}",
    }
    net = write_files(tmp_path / "net", files)
    for name, total, link in (
        ("iowa_dms_active.geojson", 114, "south"),
        ("ndw_vms_v3.xml.gz", 872, "west"),
    ):
        got = Imported(tmp_path / name, "gmns", net, "--devices", shared(f"data/devices/{name}"))
        assert next(iter(got.devices.values())).link == link
        assert len(got.devices) + sum(group["count"] for group in got.summary["dropped"]) == total
