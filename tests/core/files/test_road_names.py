import pytest

from mbmap.files.road_names import known_name, place_name


@pytest.mark.parametrize(
    ("label", "road", "place"),
    [
        ("T.H.62 EB", "Hwy 62", "Hwy 62 East"),
        ("E Jct I-94 CD WB", "I-94", "I-94 West"),
        ("T.H.77 CD 2 NB", "Hwy 77", "Hwy 77 North"),
        ("U.S.169", "US 169", "US 169"),
        ("C.S.A.H.22 (MP 3.5)", "Co Rd 22", "Co Rd 22"),
        ("Elm Creek RA EB", "Elm Creek Rest Area", "Elm Creek Rest Area"),
        ("I 35E", "I-35E", "I-35E"),
        ("St. Croix\tSt", "St Croix St", "St Croix St"),
        ("7TH 2", "7TH 2", "7TH 2"),
    ],
)
def test_an_agencys_label_becomes_the_name_that_drivers_know(label, road, place):
    assert (known_name(label), place_name(label)) == (road, place)
