"""Matching by name and kind, on an interchange whose links have both."""

import pytest

from mbmap.files.folder import read_folder
from mbmap.model.facts import Facts
from tests.coordinator.feeds.test_formats import closures
from tests.support.commands import write_folder
from tests.support.feeds import iris, picked, work_zone, wzdx

# I-1 is signed east where it runs west. Elm St runs beside it, and has an exit.
LINKS = """link,from,to,travel_time,road,direction,kind,place,length,lanes
e1,1,2,40,I-1,east,main,Oak Ave,2000,3
e2,2,3,40,I-1,east,main,Elm St,,3
w1,6,4,80,I-1,west,main,,,3
off,2,7,20,I-1,east,exit,Elm St,,1
elm,8,9,200,Elm St,,street,,,1
"""
NODES = """node,lon,lat
1,0.02,0.0002\n2,0.01,0.0002\n3,0,0.0002\n4,0.02,0\n6,0,0
7,0.006,0.0004\n8,0.02,0.0006\n9,0,0.0006"""


@pytest.fixture
def roads(tmp_path):
    return write_folder(
        tmp_path / "roads",
        links=LINKS,
        nodes=NODES,
        flows="flow,volume,route\nf,1000,e1 e2",
        devices="device,capacity,link\ns,160,e1",
        events="event,link,severity",
        messages="message,size,events,weight",
    )


BY_THE_EXIT = {"lon": 0.008, "lat": 0.0003}


@pytest.mark.parametrize(
    ("incident", "wanted"),
    [
        ({"lat": 0}, {"link": "e1", "offset": 1000}),
        ({"dir": "WB", "lat": 0.0006}, {"link": "w1"}),
        (BY_THE_EXIT, {"link": "e2", "place": "Elm St"}),
        (BY_THE_EXIT | {"lane_type": "Exit"}, {"link": "off", "part": "exit"}),
        ({"lane_type": "Exit", "location": "@ Elm Street"}, {"link": "off"}),
        ({"lane_type": "Exit", "location": "@ Ash St"}, {"link": "e1", "part": "exit"}),
        (BY_THE_EXIT | {"lane_type": "Exit", "dir": "WB"}, {"link": "w1", "part": "exit"}),
        (BY_THE_EXIT | {"lane_type": "Merge"}, {"link": None, "part": "entrance"}),
        ({"road": "T.H.7"}, {"link": None}),
    ],
)
def test_a_point_goes_by_its_road_direction_and_part(read, incident, wanted):
    assert picked(read(iris(incident))["events"][0], wanted) == wanted


@pytest.mark.parametrize(("street", "link"), [("Elm Street", "elm"), ("Ash St", None)])
def test_a_side_street_never_lands_on_the_freeway(read, street, link):
    where = {"beginLongitude": "0.015", "beginLatitude": "0.0002", "travelFlowDirection": "N/A"}
    document = closures(facility="Surface Street", beginLocationName=street, **where)
    assert read(document)["events"][0]["link"] == link


@pytest.mark.parametrize(
    ("road", "link"),
    [("Interstate 1", "e1 e2"), ("US 8", "w1"), ("Ash St", None)],
)
def test_a_line_drawn_against_the_traffic_is_put_right_by_the_networks_names(read, road, link):
    zone = work_zone("w", "a", "b", road_names=[road], direction="eastbound")
    assert read(wzdx(zone))["events"][0]["link"] == link


def test_the_folder_keeps_the_facts_as_the_network_completes_them(read, roads):
    zone = work_zone("w", "b", road_names=["=I 1"], direction="eastbound")
    read(wzdx(zone), "--write")
    (event,) = read_folder(roads).events
    assert (event.links, event.offset_m) == (("e1",), 1000)
    assert event.facts == Facts(
        "roadworks", "I-1", "east", "main", "Oak Ave", "after", closed="some", lanes=3
    )
