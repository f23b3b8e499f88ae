import pytest

from mbmap.errors import InputError
from mbmap.files.event_facts import FACT_COLUMNS, fact_cells, read_facts
from mbmap.model.facts import Facts


def test_cells_may_be_typed_as_people_type_them():
    cells = {"what": "Accident", "direction": "EB", "part": "Off-Ramp", "side": " Centre "}
    cells |= {"lanes_closed": "1.0", "lanes": "3", "blocked": "Yes", "status": "In place"}
    cells |= {"limit_kmh": "72,5", "place": "Main  St", "only": "NA"}
    assert read_facts(cells) == Facts(
        *("crash", "", "east", "exit", "Main St"),
        closed="some",
        lanes_closed=1,
        lanes=3,
        side="center",
        blocked=True,
        limit_kmh=72.5,
    )


def test_facts_read_back_as_they_were_written():
    facts = Facts("wrong_way", "I-94", "west", "ramp", "A", "before", "B", "all", 2, 2, None, True)
    assert read_facts(dict(zip(FACT_COLUMNS, map(str, fact_cells(facts)), strict=True))) == facts


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ({"what": "crsh"}, "what is 'crsh'; did you mean crash"),
        ({"direction": "up"}, "direction is 'up'; use one of north, east, south, west"),
        ({"lanes": "two"}, "lanes is 'two'; use a whole number up to 30"),
        ({"blocked": "maybe"}, "use yes or no"),
        ({"limit_kmh": "0"}, "above 0"),
        ({"road": "x" * 201}, "at most 200"),
        ({"lanes_closed": "3", "lanes": "2"}, "lanes is only 2"),
        ({"closed": "all", "lanes_closed": "1", "lanes": "3"}, "lanes_closed is 1 of 3"),
        ({"closed": "shoulder", "lanes_closed": "1"}, "and yet lanes_closed is 1"),
    ],
)
def test_a_bad_cell_is_named_with_what_would_do(cells, cause):
    with pytest.raises(InputError, match=cause):
        read_facts({"what": "crash"} | cells)
