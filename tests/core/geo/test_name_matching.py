import pytest

from mbmap.geo.name_matching import first_place, relative_place, same_road, without_direction


@pytest.mark.parametrize(
    ("one", "other", "verdict"),
    [
        ("I-94", "Interstate 94", True),
        ("T.H.55", "MN 55", True),
        ("N0164", "N 164", True),
        ("Merritt Parkway/CT 15", "Rte. 15", True),
        ("N Snelling Ave", "SNELLING AVENUE", True),
        ("Av. de la Republique", "Avenue de la République", True),
        ("Hauptstr.", "Hauptstraße", True),
        ("I-35E", "I-35W", False),
        ("A7", "N7", False),
        ("18th St", "19th St", False),
        ("Hiawatha Ave", "Hwy 55", None),
        ("I-94", "", None),
    ],
)
def test_names_agree_or_differ_or_cannot_tell(one, other, verdict):
    assert same_road(one, other) is same_road(other, one) is verdict


def test_a_direction_is_taken_off_a_name_only_if_it_is_one():
    names = "M9 EB", "I-80 W", "Main St northbound", "I-35W", "Adelaide St S"
    assert [without_direction(name)[1] for name in names] == ["east", "west", "north", None, None]


def test_a_place_is_one_name():
    spelled = "Exit 4 - I-690 (De Witt)", "at Thynne Bridge", "Avenue of the Arts", "2 km from Hope"
    assert list(map(first_place, spelled)) == ["Exit 4", "Thynne Bridge", "Avenue of the Arts", ""]
    relations = [relative_place("S of Elm St", way)[0] for way in ("north", "south", "east", None)]
    assert relations == ["before", "after", "at", "at"]
