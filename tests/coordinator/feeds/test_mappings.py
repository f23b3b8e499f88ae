"""A producer's own format, read by [feed.NAME.fields]."""

import json

import pytest

from tests.support.commands import run, run_json
from tests.support.feeds import links, periods, picked, reasons, serving

POINT = 'id = "id"\nlon = "x"\nlat = "y"\n'


@pytest.fixture
def mapped(roads):
    def mapped(document, fields, command=run_json, source='file = "own"'):
        text = document if isinstance(document, str) else json.dumps(document)
        (roads / "own").write_text(text)
        settings = f'[feed.f]\n{source}\ntimezone = "Europe/Paris"\n[feed.f.fields]\n{fields}'
        (roads / "feeds.toml").write_text(settings)
        return command("feed", "f", "--scenario", roads)

    return mapped


def rows(*records):
    return [{"id": n, "x": 0.005, "y": 0} | record for n, record in enumerate(records)]


GEOMETRY = 'id = "id"\ngeometry = "g"\n'
RING = [[0.004, -0.001], [0.004, 0.001], [0.006, 0], [0.004, -0.001]]


@pytest.mark.parametrize(
    ("document", "fields", "link"),
    [
        ({"a": {"b": rows({})}}, f'records = "a.b"\n{POINT}', "a"),
        ('<r><e id="0"><x>0.005</x><y>0</y></e></r>', f'records = "r.e"\n{POINT}', "a"),
        ('<r><e id="0"><p x="0.005" y="0"/></e></r>', 'id="@id"\nlon="p.x"\nlat="p.y"', "a"),
        ("Title\nID;Pos.X;Pos.Y\n0;0,015;0\n", 'id = "id"\nlon = "Pos.X"\nlat = "Pos.Y"', "b"),
        (rows({"p": [0.015, 0]}), 'id = "id"\nlon = "p.0"\nlat = "p.1"', "b"),
        (
            rows({"coordinates": [0.015, 0]}),
            'id="id"\nlon="coordinates.0"\nlat="coordinates.1"',
            "b",
        ),
        (rows({"x": 1500}), f'{POINT}crs = "EPSG:3857"', "b"),
        (rows({"u": 0.015}), f'{POINT}end_lon = "u"\nend_lat = "y"', "a b"),
        (rows({"g": "LINESTRING (0.005 0, 0.015 0)"}), GEOMETRY, "a b"),
        (rows({"g": '{"type": "Point", "coordinates": [0.015, 0]}'}), GEOMETRY, "b"),
        (rows({"g": {"rings": [RING]}}), GEOMETRY, "a"),
        (
            {
                "spatialReference": {"wkid": 102100},
                "features": rows({"g": {"paths": [[[500, 0], [1500, 0]]]}}),
            },
            GEOMETRY,
            "a b",
        ),
    ],
    ids=range(12),
)
def test_records_and_positions_in_any_form(mapped, document, fields, link):
    assert links(mapped(document, fields)) == {"0": link}


@pytest.mark.parametrize(
    ("start", "end", "form", "period"),
    [
        (1799136000, 1799139600000, "", "01-05T08:00 01-05T09:00"),
        ("2027-01-05 09:00", "2027-01-05", "", "01-05T08:00 01-05T23:00"),
        ("05/01/2027 09:00", "13/01/2027 09:00", "", "01-05T08:00 01-13T08:00"),
        ("0501270900", None, "%d%m%y%H%M", "01-05T08:00 "),
    ],
)
def test_times_in_any_form(mapped, start, end, form, period):
    fields = f'{POINT}start = "s"\nend = "e"\ntime_format = "{form}"'
    assert periods(mapped(rows({"s": start, "e": end}), fields)) == [period]


def test_values_become_facts_and_one_that_is_not_explained_is_not_told(mapped):
    fields = f"""{POINT}what = "type"\nstatus = "state"\nlanes_closed = "n"\ndefaults.lanes = 3
    [feed.f.fields.values.what]
    ACC = "crash"
    TEST = "ignore"
    SHUT = {{ what = "closure", closed = "all", part = "exit" }}"""
    records = [{"type": "acc", "n": 2}, {"type": "SHUT"}, {"type": "Construction"}]
    records += [{"type": "TEST"}, {"type": "ODD"}, {"type": "ACC", "state": "archived"}]
    report = mapped(rows(*records, {"type": "ACC", "state": "Cleared"}, {"n": 4}), fields)
    crash, ramp, works, *held = report["events"]
    assert picked(crash, ["kind", "closed", "lanes"]) == {
        "kind": "crash",
        "closed": "some",
        "lanes": 3,
    }
    assert (ramp["what"], works["what"]) == ("Off-ramp closed", "Roadworks")
    assert [event["reason"] for event in held] == [
        "its what is 'TEST', which is not for drivers",
        "its what is 'ODD', which values does not explain",
        "its status is 'archived', which values does not explain",
        "it is over",
    ]
    assert reasons(report) == {"7": "lanes_closed is 4, and yet lanes is only 3"}


def test_a_text_says_what_has_happened_only_if_it_begins_with_that(mapped):
    texts = "Crash on A1", "Crash cushion repairs", "Crash on A1 is cleared", "<b>Crash</b>&nbsp;"
    report = mapped(rows(*({"t": text} for text in texts)), f'{POINT}text = "t"')
    assert [event["kind"] for event in report["events"]] == ["crash", "alert", "alert", "crash"]


def test_half_a_position_is_named_as_missing(mapped):
    report = mapped(rows({"x": None, "y": 1}), POINT)
    assert reasons(report) == {"0": "a coordinate or another number is missing"}


def test_an_empty_list_ends_all_events_and_an_error_page_none(mapped):
    fields = f'records = "data.list"\n{POINT}'
    assert mapped({"data": {"list": []}}, fields)["events"] == []
    for page in {"error": "no key"}, "<html><body>Down</body></html>", "<html/>":
        assert "nothing at records" in mapped(page, fields, run).stderr


@pytest.mark.parametrize("kind", ["layer", "link", "offset"])
def test_every_page_is_read(mapped, kind):
    def answer(request):
        offset = int(request.path.partition("=")[2] or 0)
        page = {"features": rows({}, {}, {})[offset : offset + 2]}
        if offset == 0:
            page |= {"layer": {"exceededTransferLimit": True}, "link": {"more": "?from=2"}}.get(
                kind, {}
            )
        request.answer(200, json.dumps(page).encode())

    paging = {"link": 'next_page = "more"', "offset": 'offset_parameter = "skip"'}.get(kind, "")
    with serving() as server:
        server.pages["/"] = answer
        report = mapped("", POINT + paging, source=f'url = "{server.url}/"')
    assert list(links(report)) == ["0", "1", "2"]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        (f'{POINT}raod = "r"', "line 8: feed f: fields: unknown key `raod`"),
        (f'{POINT}end = "ends"', "no record has anything at end = 'ends'"),
        ('id = "id"', "needs either `geometry`, or `lon` and `lat`"),
        (
            f'{POINT}what = "t"\nvalues.what.A = "crsh"',
            "line 9: feed f: fields: what is 'crsh'; did you",
        ),
        (f'{POINT}values.side.L = "left"', "values has `side`, for which fields names no place"),
    ],
)
def test_a_fault_in_a_mapping_is_named(mapped, fields, cause):
    assert cause in mapped(rows({"end": 1}), fields, run).stderr
