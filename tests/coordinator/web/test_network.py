from mbmap.model.entities import Link
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap_coordinator.web.network import network


def test_the_map_gets_each_links_name_and_labels_only_roads_that_are_no_ramps():
    links = [
        Link("a", "1", "2", 60, "I-94", "east", "main", "Dale St"),
        Link("b", "2", "3", 10, "I-94", "east", "exit", "Rice St"),
        Link("c", "3", "4", 10),
    ]
    roads = network(Scenario((), (), (), Roads(links, ()))).links
    assert [(road.road, road.name) for road in roads] == [
        ("I-94", "I-94 east, from Dale St"),
        ("", "I-94 east, exit to Rice St"),
        ("", ""),
    ]


def test_two_links_of_one_interchange_are_told_apart():
    links = [
        Link("a", "1", "2", 20, "I-94", "east", "main", "Dale St"),
        Link("b", "2", "3", 60, "I-94", "east", "main", "Dale St"),
        Link("off", "1", "4", 10, kind="exit"),
        Link("on", "5", "2", 10, kind="entrance"),
    ]
    roads = network(Scenario((), (), (), Roads(links, ()))).links
    assert [road.name for road in roads[:2]] == [
        "I-94 east, from Dale St exit",
        "I-94 east, from Dale St entrance",
    ]
