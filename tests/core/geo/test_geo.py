import pytest

from mbmap.errors import InputError
from mbmap.geo.heading import Heading, compass
from mbmap.geo.link_map import LinkMap
from mbmap.model.entities import Link
from mbmap.model.network import Roads

# a - b - c - d runs east, 1.1 km a link. From d the road turns north to e. s lies south of b.
PLACES = {"a": (0, 0), "b": (0.01, 0), "c": (0.02, 0), "d": (0.03, 0), "e": (0.03, 0.02)}
PLACES["s"] = (0.01, -0.01)
LINKS = [Link(n, *n, 60) for n in ("ab", "ba", "bc", "cb", "cd", "dc", "de", "ed", "sb", "bs")]
MAP = LinkMap(Roads(LINKS, [], positions=PLACES))


def test_a_point_matches_the_link_that_runs_its_way():
    assert MAP.at((0.005, 0.0003), Heading(80)) == "ab"
    assert MAP.at((0.005, 0.0003), compass("WB")) == "ba"
    assert MAP.at((0.005, 0.0003), Heading(0)) is None
    assert MAP.at((0.005, 0.002)) is None
    assert sorted(MAP.both_ways_at((0.005, 0.0003))) == ["ab", "ba"]


@pytest.mark.parametrize(
    ("line", "links"),
    [
        ([(0.005, 0), (0.025, 0)], "ab bc cd"),
        ([(0.025, 0), (0.005, 0)], "dc cb ba"),
        ([(0.01, 0), (0.02, 0)], "bc"),
        ([(0.015, 0), (0.03, 0.015)], "bc cd de"),  # only the ends of a bend
        ([(x / 2000, 0.0002) for x in range(10, 31)], "ab bc"),
        ([(-0.05, 0), (0.015, 0)], "ab bc"),  # from outside the network
        ([(-0.05, 0), (0.08, 0)], "ab bc cd"),
        ([(0.015, -0.005), (0.015, 0), (0.015, 0.005)], ""),  # a bridge
    ],
)
def test_a_line_matches_the_links_that_follow_it(line, links):
    assert MAP.along(line) == links.split()


def test_an_area_covers_its_roads():
    assert MAP.inside([[(0.025, 0.01), (0.035, 0.01), (0.03, 0.03)]]) == ["de", "ed"]
    assert MAP.around((0.01, -0.011), 200) == ["sb", "bs"]


def test_the_long_side_of_an_area_keeps_to_its_parallel():
    north = {name: (lon, lat + 49) for name, (lon, lat) in PLACES.items()}
    links = LinkMap(Roads(LINKS, [], positions=north))
    assert links.inside([[(-9, 49.01), (9, 49.01), (9, 55), (-9, 55)]]) == ["de", "ed"]


def test_what_lies_on_the_other_side_of_the_earth_covers_nothing():
    assert MAP.inside([[(179, -1), (-179, -1), (-179, 1), (179, 1)]]) == []
    assert MAP.along([(179.9, 0), (-179.9, 0)]) == []


def test_a_shape_counts_where_there_is_one():
    bent = {"ab": [(0, 0), (0.005, 0.005), (0.01, 0)]}
    assert LinkMap(Roads(LINKS, [], positions=PLACES, shapes=bent)).at((0.005, 0.005)) == "ab"


def test_compass_names():
    names = "N", "sb", "East", "westbound", "northEastBound", "south-west"
    assert [compass(name).degrees for name in names] == [0, 180, 90, 270, 45, 225]
    assert [compass(name) for name in ("", "both", "N/A", "North / South", "b")] == [None] * 5


def test_a_network_without_coordinates_says_so():
    with pytest.raises(InputError, match="no coordinates"):
        LinkMap(Roads(LINKS, []))
