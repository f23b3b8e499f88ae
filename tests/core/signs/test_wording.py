# ruff: noqa: E501
import re
from datetime import datetime
from typing import get_args
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from mbmap.errors import InputError
from mbmap.model.facts import WHATS, Closed, Direction, Facts, Part, Side
from mbmap.signs.multi import Face, in_one_line, lines_of, tagged, typed
from mbmap.signs.style import built_in, built_in_text, parse_style
from mbmap.signs.wording import Where, word

MUTCD, UK = built_in("mutcd"), built_in("uk")
MILE = 1609.344
NEAR, FAR, ELSEWHERE = Where(True, MILE, True), Where(True, 5 * MILE, True), Where()
CRASH = Facts(
    "crash", "I-94", "east", "main", "Snelling Ave", closed="some", lanes_closed=1, side="left",
    blocked=True,
)  # fmt: skip
WORKS = replace(CRASH, what="roadworks", blocked=False)
NO_TRUCKS = Facts("closure", closed="all", only="trucks")
EXIT = Facts("roadworks", "T.H.55", "west", "exit", "T.H.5 EB", closed="all")


def said(facts, where, face="3x18x2", style=MUTCD, **options):
    multi = word(facts, where, Face.parse(face), style, **options)
    return multi and in_one_line(multi)


@pytest.mark.parametrize(
    ("facts", "where", "face", "text"),
    [
        (CRASH, NEAR, "3x18", "CRASH / 1 MILE AHEAD / LEFT LANE BLOCKED"),
        (CRASH, FAR, "3x18", "CRASH / AT SNELLING AVE / LEFT LANE BLOCKED"),
        (CRASH, ELSEWHERE, "3x18", "CRASH ON I-94 EAST / AT SNELLING AVE / LEFT LANE BLOCKED"),
        (CRASH, ELSEWHERE, "2x12x2", "CRASH I-94 E / AT SNELLING"),
        (CRASH, ELSEWHERE, "2x10x2", None),
        (CRASH, NEAR, "2x18", "LEFT LANE BLOCKED / 1 MILE AHEAD"),
        (CRASH, NEAR, "2x18x2", "CRASH / 1 MILE AHEAD // LEFT LANE BLOCKED / 1 MILE AHEAD"),
        (replace(CRASH, place=""), ELSEWHERE, "3x18", None),
        (Facts("crash", place="W of Dale St"), FAR, "3x18", "CRASH / NEAR DALE ST"),
        (replace(CRASH, status="over"), NEAR, "3x18", None),
        (Facts("crash", status="reported"), NEAR, "3x18", "CRASH REPORTED / 1 MILE AHEAD"),
        (Facts("queue"), Where(is_ahead=True), "3x18", None),
        (Facts("alert", "I-94", place="Dale St"), NEAR, "3x18", None),
        (NO_TRUCKS, NEAR, "3x18", "ROAD CLOSED / TO TRUCKS / 1 MILE AHEAD"),
        (NO_TRUCKS, NEAR, "2x18x2", "CLOSED TO TRUCKS / 1 MILE AHEAD"),
        (NO_TRUCKS, NEAR, "2x12x2", None),
        (replace(WORKS, only="carpools"), NEAR, "3x18", "ROADWORK / 1 MILE AHEAD / HOV LANE CLOSED"),
        (replace(NO_TRUCKS, only="carpools"), NEAR, "3x18", "HOV LANES CLOSED / 1 MILE AHEAD"),
        (replace(CRASH, road="I-95 N/B", direction="north"), ELSEWHERE, "2x20", "CRASH ON I-95 NORTH / AT SNELLING AVE"),
        (replace(CRASH, place="RT-31"), FAR, "2x18", "LEFT LANE BLOCKED / AT ROUTE 31"),
        (Facts("crash", place="Airport Rd"), FAR, "2x12", "CRASH / 5 MI AHEAD"),
        (replace(EXIT, place="42"), ELSEWHERE, "3x18", "HWY 55 WEST / EXIT 42 / CLOSED"),
        (replace(EXIT, place="Santa Margarita Pkwy"), NEAR, "3x18", "SANTA MARGARITA / EXIT / CLOSED"),
        (WORKS, NEAR, "3x14", "LEFT LANE / CLOSED / 1 MILE AHEAD"),
        (EXIT, FAR, "3x18", "HWY 5 EAST EXIT / CLOSED / 5 MILES AHEAD"),
        (EXIT, ELSEWHERE, "3x18", "HWY 55 WEST EXIT / TO HWY 5 EAST / CLOSED"),
        (replace(EXIT, place=""), FAR, "3x18", None),
        (replace(EXIT, place="Exit 102"), NEAR, "2x10", "EXIT 102 / CLOSED"),
    ],
)  # fmt: skip
def test_an_event_reads_as_it_should_from_where_the_sign_stands(facts, where, face, text):
    assert said(facts, where, face) == text


def test_in_england_the_place_comes_first_further_off():
    facts = Facts("fire", "M27", None, "main", "3", end_place="2", closed="all")
    assert said(facts, FAR, "4x15", UK) == "M27 CLOSED / J3 TO J2 / DUE TO FIRE"


def test_in_england_a_distance_never_reads_as_the_distance_to_the_road():
    assert said(Facts("crash", "A7"), FAR, "3x18", UK) == "COLLISION / 5 MILES AHEAD"


def test_advance_notice_gives_the_day_and_hours_and_never_says_closed():
    zone = ZoneInfo("America/Chicago")
    night = datetime(2026, 7, 7, 22, 1, tzinfo=zone), datetime(2026, 7, 8, 4, 59, tzinfo=zone)
    assert said(EXIT, NEAR, planned=night) == "HWY 5 EAST EXIT / TO CLOSE / TUES 10 PM-5 AM"
    assert said(CRASH, NEAR, planned=night) is None


# Each place with a word that must survive its shortening.
PLACES = {
    "": "", "Snelling Avenue": "SNELLING", "T.H.36 EB": "36", "Co Rd E2": "E2", "46th St": "46TH",
    "N of Anderson Lakes Pkwy": "ANDERSON", "Hemlock Ln": "HEMLOCK", "Exit 102": "102",
    "Costa Mesa Frwy, Rte 55": "55", "Cañada [np] Rd": "CANADA", "人民路": "人民路",
}  # fmt: skip
ROADS = {"": "", "I-94": "I-94", "U.S.169": "169", "Martin Luther King Boulevard": "KING"}


def maybe(kind):
    return st.sampled_from([None, *get_args(kind)])


facts_at_random = st.builds(
    Facts,
    what=st.sampled_from([*WHATS, "from a later release"]),
    road=st.sampled_from(list(ROADS)),
    direction=maybe(Direction),
    part=st.just("main") | maybe(Part),
    place=st.sampled_from(list(PLACES)),
    relation=st.sampled_from(["at", "before", "after"]),
    end_place=st.sampled_from(["", "Dale St"]),
    closed=maybe(Closed),
    lanes_closed=st.none() | st.integers(0, 5),
    side=maybe(Side),
    blocked=st.booleans(),
    only=st.sampled_from([None, None, None, "trucks"]),
    status=st.sampled_from(["in_place", "in_place", "planned", "reported"]),
    limit_kmh=st.sampled_from([None, 72.4, 100]),
)
wheres = st.just(ELSEWHERE) | st.builds(
    lambda *parts: Where(*parts), st.just(True), st.none() | st.floats(0, 60_000), st.booleans()
)
faces = st.builds(
    lambda *size: Face(*size), st.integers(1, 5), st.integers(6, 30), st.integers(1, 4)
)
NOT_ON_A_FIXED_SIGN = {"NB", "SB", "EB", "WB", "CLSD", "LN", "LNS", "AHD", "BLKD", "SHLDR", "RT"}
thorough = settings(max_examples=400, deadline=None, derandomize=True, database=None)


@thorough
@given(facts_at_random, wheres, faces, st.booleans())
def test_every_mutcd_text_keeps_the_manuals_rules(facts, where, face, short):
    multi = word(facts, where, face, MUTCD, short=short)
    if multi is None:
        return
    pages = lines_of(multi)
    lines = [line for page in pages for line in page]
    assert len(pages) <= (1 if short else min(2, face.pages))
    assert all(len(page) <= min(3, face.lines) for page in pages)
    assert len(lines) <= (2 if short else 4)
    for line in lines:
        assert 0 < len(line) <= min(20, face.width)
        assert line.isascii()
        assert line == line.upper()
        assert len(line.split()) <= 4
        assert NOT_ON_A_FIXED_SIGN.isdisjoint(line.split())
    times = [int(tenths) / 10 for tenths in re.findall(r"\[pt(\d+)o0\]", multi)]
    if len(pages) > 1 or short:
        assert times == [max(2, min(len(" ".join(p).split()), 2 * len(p))) for p in pages]
        assert sum(times) <= (4 if short else 8)
    assert "[np]".join(face.fit(multi)) == multi


@thorough
@given(facts_at_random, wheres, faces, st.sampled_from([MUTCD, UK]))
def test_every_page_is_true_and_says_where(facts, where, face, style):
    multi = word(facts, where, face, style)
    if multi is None:
        return
    pages = [" ".join(page) for page in lines_of(multi)]
    is_ramp = facts.part in ("exit", "entrance", "connector", "ramp")
    for page in pages:
        miles = re.search(r"([\d/.]+) MI(LES?)?\b", page)
        names_place = facts.place and (PLACES[facts.place] in page or "COSTA MESA" in page)
        assert names_place or miles or "AHEAD" in page
        if miles or "AHEAD" in page:
            assert where.is_ahead
        if miles:
            top, _, bottom = miles[1].partition("/")
            stated_m = float(top) / float(bottom or 1) * MILE
            assert abs(stated_m - where.distance_m) <= min(MILE / 2, where.distance_m * 0.35)
        if not where.is_ahead or (facts.road and not where.is_own_road):
            assert facts.road
            assert ROADS[facts.road] in page
        if is_ramp:
            assert re.search("EXIT|RAMP|SLIP|ENTRY", page)
            assert not re.search("ROAD (CLOSED|BLOCKED)", page)
        if re.search("CLOSED|BLOCKED", page) and not re.search(r"LANES? |SHOULDER", page):
            assert facts.closed == "all"
        for side in "LEFT", "RIGHT":
            assert side not in page or facts.side == side.lower()
        if count := re.search(r"(?:^| )(\d) (?:LEFT |RIGHT |CENTER )?LANE", page):
            assert int(count[1]) == facts.lanes_closed
        assert ("TRUCKS" in page) == bool(facts.only)
        assert ("REPORT" in page) == (facts.status == "reported")
    if facts.closed == "all":
        assert re.search("CLOSED|BLOCKED", multi)


@settings(thorough, max_examples=60)
@given(st.text(max_size=40), st.text(max_size=40), wheres, faces)
def test_a_name_from_a_feed_is_never_markup(road, place, where, face):
    facts = replace(CRASH, road=f"{road}[fl]", place=f"[nl]{place}")
    multi = word(facts, where, face, MUTCD) or ""
    tags = re.findall(r"\[[^\[\]]*\]", re.sub(r"\[\[|\]\]", "", multi.replace("[nl]", " ")))
    assert all(re.fullmatch(r"\[(np|pt\d+o0)\]", tag) for tag in tags)
    assert multi.isprintable()


def test_an_agency_can_translate_a_copy_of_a_style():
    text = built_in_text("mutcd").replace('["CRASH"]', '["COLLISION SÉRIEUSE"]')
    style = parse_style(text.replace("{distance} AHEAD", "À {distance}"), "ours.toml")
    assert said(CRASH, NEAR, style=style) == "COLLISION SERIEUSE / A 1 MILE / LEFT LANE BLOCKED"


def test_no_edit_to_a_style_can_lose_the_place():
    text = built_in_text("mutcd").replace("near = [\n", 'near = [\n["{what}", "{lanes}"],\n')
    assert said(CRASH, NEAR, style=parse_style(text, "ours.toml")) == said(CRASH, NEAR)


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("AT {place}\"]\nbefore", "AT {plaec}\"]\nbefore", "unknown field {plaec}"),
        ("max_words = 4", "max_words = 0", "Expected `int` >= 1"),
        ("max_words = 4", "max_wrods = 4", "unknown key 'max_wrods'"),
        (r"'\bLN\b'", "'(LN'", "no usable regular expression"),
    ],
)  # fmt: skip
def test_a_fault_in_a_style_is_named_with_its_line(right, wrong, cause):
    text = built_in_text("mutcd")
    line = text[: text.index(right)].count("\n") + 1
    with pytest.raises(InputError, match=f"ours.toml, line {line}: .*{re.escape(cause)}"):
        parse_style(text.replace(right, wrong), "ours.toml")


def test_typed_text_keeps_its_breaks_and_has_no_other_tags():
    pages = Face(3, 18, 2).fit(typed("Road closed\nat [fl]Elm\n\nUse[nl]Oak St"))
    assert pages == ["Road closed[nl]at [[fl]]Elm", "Use[nl]Oak St"]
    assert Face(3, 18, 1).fit(typed("Road closed[np]Use Oak St")) == []


def test_a_templates_tags_take_no_room_and_its_other_brackets_stay_text():
    assert Face(2, 6, 1).fit(tagged("[jl3]CRASH[nl][A1]")) == ["[jl3]CRASH[nl][[A1]]"]
