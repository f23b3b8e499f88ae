"""Words an event for one sign, from its facts, where it lies, the face and a style.

`word` is pure, and every party calls it: the agent, the planner, `solve` and the console.

The style has a list of forms for each situation, the fullest first. A form is used only if it says
all that must be said: the place; the road, if it is another; that all lanes are closed; and for
whom or when, if that is limited. Within a form, each line takes the fullest of its phrases that
fits, and only if none does is it wrapped. If no form fits, there is no text, and so no row.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from mbmap.model.facts import Facts
from mbmap.signs.multi import Face, escaped
from mbmap.signs.phrases import NAME_SPACE, ON_THE_SHOULDER, TIE, Phrases, Ways, filled
from mbmap.signs.style import FIELD, Situation, Style

# The MUTCD's times for one page of several.
SECONDS_A_WORD = 1
SECONDS_A_UNIT = 2
LEAST_PAGE_S = 2

_SPACES = re.compile(f"([{TIE}{NAME_SPACE}])")

SHORT_LINES = 2  # of a text that may share its sign with another

Page = list[str]
Period = tuple[datetime, datetime | None]


class Where(NamedTuple):
    """Where an event lies, as seen from one sign."""

    is_ahead: bool = False  # a driver who keeps to this road comes to it, or to its exit
    distance_m: float | None = None  # along that road
    is_own_road: bool = False  # known by name to be the sign's road, so that it needs no naming
    is_next_exit: bool = False
    is_joined_midway: bool = False  # these drivers may never pass its start
    extent_m: float | None = None  # the sign stands within it, and it goes on this far


def word(
    facts: Facts,
    where: Where,
    face: Face,
    style: Style,
    *,
    planned: Period | None = None,
    short: bool = False,
) -> str | None:
    """The MULTI for this sign, or None if the event cannot be said there truly and whole.

    With `planned`, in local time, it is advance notice of a closure. With `short`, it is one timed
    page that can take turns with another.
    """
    if facts.status == "over" or (planned and facts.closed != "all"):
        return None
    situation, phrases = _situation(facts, where, style), Phrases(style, face)
    fields = _fields(facts, where, situation, phrases, style.near_m, planned)
    required = _required(facts, situation, planned, bool(phrases.reserved(facts)))
    face = face.within(Face(style.max_lines, style.max_width, style.max_pages, face.ascii))
    if short:
        face = face.within(Face(SHORT_LINES, face.width, 1, face.ascii))
    attempts = [(fields, required)]
    if situation == "near" and not facts.blocked and facts.closed == "some" and facts.side:
        # Close to works, which lane to leave matters more than why.
        sides = [] if facts.side == "both" else phrases.say(facts.side)
        lanes = [way for way in fields["lanes"] if any(side in way for side in sides)]
        attempts.insert(0, (fields | {"lanes": lanes}, [*required, {"lanes"}]))
    for fields, required in attempts:
        for form in style.forms.get(situation, ()):
            if _is_whole(form, required, facts) and (pages := _laid_out(form, fields, face, style)):
                return _multi(pages, is_timed=short or len(pages) > 1)
    return None


def describe(facts: Facts) -> str:
    """The facts in plain English that is true anywhere, for lists and for devices with no face."""
    what = facts.what.replace("_", " ").capitalize()
    if facts.status == "reported":
        what += " reported"
    road = " ".join(filter(None, (facts.road, facts.direction)))
    if facts.part not in (None, "main", "street"):
        road = f"{road} {facts.part}".lstrip()
    text = what
    if road:
        text += f" on {road}"
    if facts.place:
        text += f" {facts.relation} {facts.place}"
    side = f"{facts.side} " if facts.side and facts.side != "both" else ""
    count = facts.lanes_closed or 1
    closed = {
        "all": "all lanes",
        "some": f"{count} {side}lanes" if count > 1 else f"{side}lane",
        "shoulder": f"{side}shoulder",
    }.get(facts.closed or "")
    if closed:
        text += f": {closed} {'blocked' if facts.blocked else 'closed'}"
    return f"{text} for {facts.only}" if facts.only else text


def page_seconds(page: Sequence[str]) -> int:
    words = sum(len(line.split()) for line in page)
    return max(min(words * SECONDS_A_WORD, len(page) * SECONDS_A_UNIT), LEAST_PAGE_S)


def _situation(facts: Facts, where: Where, style: Style) -> Situation:
    # Where the links have no names, only the facts can say which road this is.
    is_own = where.is_ahead and (where.is_own_road or not facts.road)
    if facts.part in ("exit", "connector"):
        return "exit" if is_own else "other_exit"
    if facts.part == "entrance" or facts.part == "ramp":
        return facts.part
    if not is_own:
        return "other_road"
    return "far" if (where.distance_m or 0) > style.near_m else "near"


def _fields(
    facts: Facts,
    where: Where,
    situation: Situation,
    phrases: Phrases,
    near_m: float,
    planned: Period | None,
) -> dict[str, Ways]:
    """The ways to fill each field of a form."""
    distance: Ways = []
    if where.extent_m:
        distance = phrases.say("next", distance=phrases.distance(where.extent_m))
    elif where.is_ahead and where.distance_m is not None:
        distance = phrases.ahead(where.distance_m)
    locator = [] if where.extent_m else phrases.locator(facts)
    if where.is_joined_midway and facts.end_place and facts.direction:
        locator = [] if (where.distance_m or 0) > 0 else phrases.until(facts)
    lanes = phrases.lanes(facts, is_near=where.is_ahead and (where.distance_m or 0) <= near_m)
    places = [*distance, *locator] if situation == "near" and not planned else [*locator, *distance]
    if not places and where.is_ahead and lanes:  # with less to say, AHEAD alone would be vague
        places = phrases.say("unmeasured")

    exit_names = phrases.exit(facts.place)
    if not exit_names and where.is_next_exit:
        exit_names = phrases.say("unnamed_exit")
    closed: Ways = []
    if facts.closed == "all":
        closed = phrases.say("closing") if planned else phrases.closed(facts)
        if planned or situation not in ("near", "far", "other_road"):
            lanes = []  # ROAD CLOSED would be untrue of a ramp, and of a closure to come
    what = phrases.what(facts)
    only = phrases.only(facts)
    if phrases.reserved(facts):
        closed, only = [], []  # the road is open, and `lanes` says whose lanes are not
    elif facts.what == "roadworks" and facts.closed == "all":
        what = []  # the closure is the news, and not its cause
    return {
        "what": what,
        "road": phrases.road(facts.road, facts.direction),
        "where": places,
        "locator": locator,
        "distance": distance,
        "place": phrases.place(facts.place),
        "destination": phrases.destination(facts.place),
        "exit": exit_names,
        "ramp": phrases.say("ramp"),
        "lanes": lanes,
        "closed": closed,
        "only": only,
        "when": phrases.when(*planned) if planned else [],
    }


def _required(
    facts: Facts, situation: Situation, planned: Period | None, is_reserved: bool
) -> list[set[str]]:
    """Each page must have a field from each of these sets."""
    is_ramp = situation not in ("near", "far", "other_road")
    place = {"exit", "place", "destination"} if is_ramp else {"where", "locator", "distance"}
    required = [place, {"what", "lanes", "closed"}]
    if situation not in ("near", "far", "exit"):
        required.append({"road"})
    if facts.closed == "shoulder" and facts.what in ON_THE_SHOULDER:
        required.append({"what"})  # ON SHOULDER says nothing by itself
    if facts.status == "reported" or facts.what == "speed_limit":
        required.append({"what"})  # a report is never told as a fact
    if facts.only and facts.closed in ("some", "all"):
        required.append({"lanes", "closed"})  # TO TRUCKS says nothing by itself
    if facts.only and not is_reserved:
        required.append({"only"})
    if planned:
        required.append({"when"})
    return required


def _is_whole(form: tuple[str, ...], required: Sequence[set[str]], facts: Facts) -> bool:
    """Each page must make sense alone. That all lanes are closed need be said on only one."""
    pages = _named_on_each_page(form)
    if facts.closed == "all" and not any(page & {"lanes", "closed"} for page in pages):
        return False
    return all(page & one_of for page in pages for one_of in required)


@lru_cache(maxsize=1024)
def _named_on_each_page(form: tuple[str, ...]) -> list[set[str]]:
    """The fields that a page has, whichever way its lines are written."""
    pages: list[set[str]] = [set()]
    for line in form:
        if line:
            pages[-1] |= set.intersection(*({*FIELD.findall(way)} for way in line.split("|")))
        else:
            pages.append(set())
    return pages


def _laid_out(
    form: Sequence[str], fields: Mapping[str, Ways], face: Face, style: Style
) -> list[Page] | None:
    pages: list[Page] = [[]]
    for line in form:
        if not line:
            pages.append([])
            continue
        patterns = [way.strip() for way in line.split("|")]
        ways = [_spelled(way, face) for way in filled(patterns, fields)]
        lines = next(_fitting(ways, face, style), None)
        if lines is None:
            return None
        pages[-1] += lines
    fits = (
        len(pages) <= face.pages
        and all(0 < len(page) <= face.lines for page in pages)
        and sum(map(len, pages)) <= style.max_units
    )
    return pages if fits and face.fit(_multi(pages, is_timed=True)) else None


def _spelled(way: str, face: Face) -> str:
    pieces = _SPACES.split(way)  # words and special spaces, in turn
    pieces[::2] = map(face.spell, pieces[::2])
    return "".join(pieces)


def _fitting(ways: Ways, face: Face, style: Style) -> Iterator[list[str]]:
    """The ways that fit on one line, then on two, and last with a name broken over two."""
    ways = [way for way in ways if not face.ascii or _SPACES.sub(" ", way).isascii()]
    for lines in chain(
        ([way] for way in ways),
        (lines for way in ways for lines in _breaks(way)),
        (lines for way in ways for lines in _breaks(way.replace(NAME_SPACE, " "))),
    ):
        if all(len(line) <= face.width and len(line.split()) <= style.max_words for line in lines):
            yield [_SPACES.sub(" ", line) for line in lines]


def _breaks(way: str) -> list[list[str]]:
    """Each way to break a phrase in two, the most even first."""
    words = way.split(" ")
    pairs = [[" ".join(words[:cut]), " ".join(words[cut:])] for cut in range(1, len(words))]
    return sorted(pairs, key=lambda pair: max(map(len, pair)))


def _multi(pages: Sequence[Page], is_timed: bool) -> str:
    texts = ["[nl]".join(map(escaped, page)) for page in pages]
    if is_timed:
        texts = [
            f"[pt{10 * page_seconds(p)}o0]{text}" for p, text in zip(pages, texts, strict=True)
        ]
    return "[np]".join(texts)
