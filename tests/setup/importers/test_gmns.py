"""What GMNS tables may hold, on networks small enough to work out on paper."""

import pytest

from tests.support.imports import Imported, changed, imported, refusal, write_files

GMNS = {
    "config.csv": "long_length,speed,crs\nkilometer,kph,EPSG:4326",
    "node.csv": "node_id,x_coord,y_coord,zone_id,node_type\n"
    "1,0,0,7.0,centroid\n2,0.01,0,7.0,\n3,0.02,0,NaN,\n4,0.03,0,8.0,",
    "link.csv": "link_id,from_node_id,to_node_id,directed,length,free_speed,allowed_uses,geometry\n"
    "on ramp,1,2,true,1,60,,\n"
    'on_ramp,2,3,false,1,30,auto,"LINESTRING (0.02 0, 0.015 0.001, 0.01 0)"\n'
    "fast,2,3,1,1,120,,\n"
    "last,3,4,,,,,\n"
    'trail,1,4,1,1,60,"walk, bike",',
    "movement.csv": "mvmt_id,node_id,ib_link_id,ob_link_id\n1,2,on ramp,on_ramp",
    "demand.csv": "o_zone_id,d_zone_id,volume\n7,8,10\n7,8,5\n8,7,3\n7,99,2",
}


def test_gmns_directions_uses_movements_and_zones(tmp_path):
    got = imported(tmp_path, "gmns", GMNS)
    times = {"on_ramp~2": 60, "on_ramp": 120, "on_ramp_back": 120, "fast": 30, "last": 80.15}
    assert got.times == pytest.approx(times)
    assert (got.volumes, got.summary["volume"]) == ({"on_ramp~2 on_ramp last": 15}, 20)
    assert got.roads.shapes["on_ramp"] == [(0.01, 0), (0.015, 0.001), (0.02, 0)]
    assert got.roads.shapes["on_ramp_back"] == got.roads.shapes["on_ramp"][::-1]
    assert got.dropped("cars may not")["ids"] == ["trail"]


@pytest.mark.parametrize(
    ("flags", "seconds", "is_pointed_out"),
    [((), 60, True), (("--length-unit", "ft", "--speed-unit", "m/s"), 5.08, False)],
)
def test_a_wrong_gmns_unit_is_pointed_out_or_overridden(tmp_path, flags, seconds, is_pointed_out):
    files = GMNS | {"link.csv": "link_id,from_node_id,to_node_id,length,free_speed\na,1,2,1000,60"}
    got = imported(tmp_path, "gmns", files, *flags)
    assert (got.times["a"], "--length-unit" in got.warnings) == (seconds, is_pointed_out)


# A one-way road through four nodes, which lie 1.1 km apart.
ROW = {
    "config.csv": "long_length,speed\nkm,km/hour",
    "node.csv": "node_id,x_coord,y_coord\n1,0,0\n2,0.01,0\n3,0.02,0\n4,0.03,0",
    "link.csv": "link_id,from_node_id,to_node_id,length,free_speed\n"
    "a,1,2,1,60\nb,2,3,1,60\nc,3,4,1,60",
    "demand.csv": "o,d,volume\n1,2,10",
}
RING = changed(ROW, "link.csv", "c,3,4,1,60", "c,3,4,1,60\nd,4,1,3,60")


def one_link(headings, cells):
    return ROW | {"link.csv": f"from_node_id,to_node_id,length,{headings}\n1,2,1,{cells}"}


@pytest.mark.parametrize(
    ("headings", "cells", "times"),
    [
        ("free_speed", "60", {"1-2": 60}),
        ("free_speed", "25 mph", {"1-2": 89.477}),
        ("free_speed", "\"['25 mph', '30 mph']\"", {"1-2": 89.477}),
        ("free_speed,link_type_name", "n/a,residential", {"1-2": 120}),
        ("free_speed,facility_type", "<Null>,Freeway", {"1-2": 32.727}),
        ("free_speed,directed", "60,F", {"1-2": 60, "1-2_back": 60}),
        ("free_speed,dir_flag", "60,0.0", {"1-2": 60, "1-2_back": 60}),
    ],
)
def test_a_link_as_other_tools_write_it(tmp_path, headings, cells, times):
    assert imported(tmp_path, "gmns", one_link(headings, cells)).times == times


@pytest.mark.parametrize(
    "zones",
    [
        "zone_id,centroid_x,centroid_y\n1,0.011,0.001\n2,0.029,0",
        'zone_id,boundary\n1,"POLYGON ((0 0, 0.02 0, 0.02 1, 0 0))"\n2,POINT (0.03 0)',
        "zone_id,access_node_vector\n1,2;1\n2,4",
    ],
)
def test_zones_that_only_their_table_places_are_not_taken_for_nodes(tmp_path, zones):
    assert imported(tmp_path, "gmns", RING | {"zone.csv": zones}).volumes == {"b c": 10}


def test_an_unlisted_zone_is_no_node_where_zones_have_numbers_of_their_own(tmp_path):
    files = ROW | {
        "node.csv": "node_id,zone_id\n1,7\n2,\n3,\n4,8",
        "demand.csv": "o,d,volume\n7,8,10\n7,2,5\n8,7,",
    }
    got = imported(tmp_path, "gmns", files)
    assert (got.volumes, got.dropped("not in the network")["volume"]) == ({"a b c": 10}, 5)
    assert got.dropped("is empty")["ids"] == ["8-7"]


def test_trips_between_zones_at_one_node_do_not_drive_round_the_block(tmp_path):
    got = imported(tmp_path, "gmns", RING | {"zone.csv": "zone_id,access_node_vector\n1,3\n2,3"})
    assert (got.volumes, got.dropped("same node")["volume"]) == ({}, 10)


def test_a_group_of_uses_without_cars_is_no_road(tmp_path):
    files = ROW | {
        "link.csv": "link_id,from_node_id,to_node_id,allowed_uses\na,1,2,all\nb,2,3,slow",
        "use_group.csv": 'use_group,uses\nall,"auto,slow"\nslow,"active,bus"\nactive,"walk,bike"',
    }
    assert list(imported(tmp_path, "gmns", files).times) == ["a"]


def test_a_shape_may_be_geojson_and_one_in_another_projection_costs_no_position(tmp_path):
    line = '"{""type"": ""LineString"", ""coordinates"": [[0, 0], [0.005, 0.001], [0.01, 0]]}"'
    links = f'link_id,from_node_id,to_node_id,wkt\na,1,2,{line}\nb,2,3,"LINESTRING (5e5 0, 6e5 0)"'
    got = imported(tmp_path, "gmns", ROW | {"link.csv": links})
    assert got.roads.shapes == {"a": [(0, 0), (0.005, 0.001), (0.01, 0)]}
    assert (len(got.roads.positions), got.dropped("projection")["ids"]) == (4, ["b"])


def test_tables_named_one_by_one_are_not_demand_and_what_is_missed_is_pointed_out(tmp_path):
    files = {
        "nodes.csv": "node_id\n1\n2\n3",
        "links.csv": ROW["link.csv"].replace(",1,60", ",12,60"),
        "lane.csv": "lane_id,link_id\n1,a",
    }
    paths = list(write_files(tmp_path / "in", files).iterdir())
    write_files(tmp_path / "in", {"am_demand.csv": ROW["demand.csv"]})
    got = Imported(tmp_path / "out", "gmns", *paths)
    assert (got.times["a"], got.summary["estimated"]) == (720, True)  # 12 km sooner than 12 m
    assert "am_demand.csv was not read" in got.warnings
    assert "lacks 1 of the links' nodes, such as 4" in got.warnings


def test_a_link_whose_own_id_ends_in_back_keeps_its_movements(tmp_path):
    files = changed(ROW, "link.csv", "b,2,3", "b_back,2,3") | {
        "movement.csv": "node_id,ib_link_id,ob_link_id\n2,a,b_back",
        "demand.csv": "o,d,volume\n1,3,10",
    }
    assert imported(tmp_path, "gmns", files).volumes == {"a b_back": 10}


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"link.csv": GMNS["link.csv"]}, "GMNS needs node.csv"),
        (changed(GMNS, "link.csv", "true", "maybe"), "link.csv, line 2: directed 'maybe'"),
        (changed(GMNS, "demand.csv", "8,5", "8,-5"), "demand.csv, line 3: volume -5"),
        (changed(GMNS, "config.csv", "EPSG:4326", "here"), "unknown projection 'here'"),
        (
            ROW | {"node.csv": "node_id\n1", "link.csv": "from_node_id,to_node_id\n1,2"},
            "line 2: length is empty",
        ),
    ],
)
def test_a_bad_file_gets_one_message(tmp_path, files, cause):
    assert cause in refusal(tmp_path / "out", "gmns", write_files(tmp_path / "in", files))


def test_links_keep_their_names_ramps_lengths_and_lanes(tmp_path):
    files = {
        "config.csv": "long_length,speed\nmi,mph",
        "node.csv": "node_id\n1\n2\n3\n4\n5",
        "link.csv": "link_id,from_node_id,to_node_id,name,facility_type,length,lanes\n"
        "a,1,2,I-75 NB,freeway,1,3\nb,2,3,I-75 NB,freeway,1,2.0\n"
        "c,2,4,,off-ramp,0.25,1\nd,4,5,Elm St,arterial,0.5,two",
    }
    assert [link[4:] for link in imported(tmp_path, "gmns", files).roads.links] == [
        ("I-75", "north", "main", "", 1609.3, 3),
        ("I-75", "north", "main", "Elm St", 1609.3, 2),
        ("I-75", "north", "exit", "Elm St", 402.3, 1),
        ("Elm St", None, "street", "I-75", 804.7, None),
    ]
