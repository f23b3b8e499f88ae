"""What TNTP files may hold, on networks small enough to work out on paper."""

import gzip
import json

import pytest

from tests.support.imports import Imported, changed, imported, refusal, write_files

# Zones 1 to 3. From 1 to 2, the way through zone 3 is quickest, and of 4-5 the second is quicker.
TNTP = {
    "x_net.tntp": """<NUMBER OF NODES> 6\n<FIRST THRU NODE> 4\n<NUMBER OF LINKS> 7
        <END OF METADATA>\n~ init term capacity length time
        1 4 9 0 0 ;\n4 3 9 1 1 ;\n3 5 9 1 1 ;\n4 5 9 9 9 ;\n4 5 9 5 5 ;
        5 2 9 0 0;\n4 2 9 1 inf;""",
    "x_trips.tntp": """<TOTAL OD FLOW> 127\n<END OF METADATA>
        Origin 1\n1 : 4; 2 : 100.0;\n~ a remark\n3 : 20; 9 : 1;\nOrigin 2\n1 : 2; 3 : 0;""",
}


def test_tntp_routes_avoid_zones_and_every_trip_is_accounted_for(tmp_path):
    got = imported(tmp_path, "tntp", TNTP, "--hours", 2)
    assert got.volumes == {"1 5 6": 50, "1 2": 10}
    assert (got.summary["volume"], got.summary["routed_volume"], got.times["5"]) == (127, 120, 300)
    reasons = "same zone", "not in the network", "no route"
    assert [got.dropped(reason)["volume"] for reason in reasons] == [4, 1, 2]
    assert got.dropped("infinite")["ids"] == ["7"]


ROUTES = {"1 5 6": 100, "1 2": 20}


@pytest.mark.parametrize(
    "files",
    [
        changed(TNTP, "x_net.tntp", "<NUMBER OF NODES> 6", "A title\n<NUMBER OF NODES> 6; ~ six"),
        changed(TNTP, "x_trips.tntp", "~ a remark", "# a remark"),
        changed(TNTP, "x_net.tntp", "1 4 9 0 0", "1 4 9 0 inf"),  # a connector, by 0 / 0
        {f"{name}.gz": gzip.compress(text.encode()) for name, text in TNTP.items()},
        TNTP | {"x_trips.tntp.gz": gzip.compress(TNTP["x_trips.tntp"].encode())},
        TNTP | {"._x_net.tntp": b"\0\5\x16\7"},
        TNTP | {"st.paul_flow.tntp": TNTP["x_net.tntp"]},
    ],
    ids=["title", "remark", "connector", "packed", "unpacked too", "hidden", "solution"],
)
def test_other_producers_files_give_the_same_routes(tmp_path, files):
    assert imported(tmp_path, "tntp", files).volumes == ROUTES


def test_a_first_through_node_of_1_lets_routes_cross_node_0(tmp_path):
    net = "<FIRST THRU NODE> 1\n1 0 9 1 1\n0 2 9 1 1"
    got = imported(tmp_path, "tntp", {"x_net.tntp": net, "x_trips.tntp": "Origin 1\n2 : 5;"})
    assert got.volumes == {"1 2": 5}


def test_several_trips_files_add_up_and_a_stray_file_is_pointed_out(tmp_path):
    files = TNTP | {"y_trips.tntp": "Origin 1\n2 : 1;", "notes.md": "Notes"}
    got = Imported(tmp_path / "out", "tntp", *write_files(tmp_path / "in", files).iterdir())
    assert got.volumes == ROUTES | {"1 5 6": 101}
    assert "were added up" in got.warnings
    assert "notes.md was not used" in got.warnings


def test_geojson_places_the_nodes_and_shapes_the_links(tmp_path):
    def collection(kind, *features):
        listed = [
            {"properties": own, "geometry": {"type": kind, "coordinates": coordinates}}
            for own, coordinates in features
        ]
        return json.dumps({"features": listed})

    backward = [[[0.03, 0], [0.035, 0.001]], [[0.04, 0]]]
    files = TNTP | {
        "n.geojson": collection("Point", *(({"N": n * 1.0}, [n / 100, 0]) for n in range(1, 6))),
        "l.geojson": collection("MultiLineString", ({"Init Node": 4, "Term Node": 3}, backward)),
    }
    roads = imported(tmp_path, "tntp", files).roads
    assert roads.positions["4"] == (0.04, 0)
    assert roads.shapes == {"2": [(0.04, 0), (0.035, 0.001), (0.03, 0)]}


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({}, "one TNTP net file is needed"),
        (changed(TNTP, "x_net.tntp", "9 9 9", "9 9 -9"), "line 9: free-flow time '-9'"),
        (changed(TNTP, "x_net.tntp", "> 7", "> 8"), "line 3: 8 links are stated"),
        (changed(TNTP, "x_trips.tntp", "100.0", "100,0"), "line 4: the number of trips"),
        (changed(TNTP, "x_trips.tntp", "3 : 0;", "3 :"), "line 8: expected `Origin N`"),
        (TNTP | {"x.geojson": "[" * 999}, "nested more than"),
    ],
)
def test_a_bad_file_gets_one_message(tmp_path, files, cause):
    assert cause in refusal(tmp_path / "out", "tntp", write_files(tmp_path / "in", files))
