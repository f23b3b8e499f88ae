"""An event as an operator gives it, by its facts or in their own text, from any client."""

from collections.abc import Mapping
from typing import Any

from msgspec import Struct, structs

from mbmap.errors import InputError
from mbmap.files.event_facts import PLACING_FACTS, consistent, parse_fact
from mbmap.model.entities import Event, Link, Message, Scope
from mbmap.model.facts import Facts
from mbmap.model.severity import severity_of
from mbmap.model.stretch import located_on
from mbmap.signs.wording import describe

_ON_PURPOSE = ("roadworks", "closure", "special_event", "flood", "ice", "snow", "fog", "wind")
_WORDLESS = ("detour", "lane_open", "alert")  # the facts cannot say which way, or of what


def stated_facts(given: Mapping[str, object]) -> Facts | None:
    """From the fields of `Facts` as an operator types them. None if they have typed none."""
    stated: dict[str, Any] = {
        name: parse_fact(name, str(value)) for name, value in given.items() if value is not None
    }
    if not stated:
        return None
    if "what" not in stated:
        raise InputError(f"{next(iter(stated))} needs `what`, such as crash or roadworks")
    stated.setdefault("blocked", stated["what"] not in _ON_PURPOSE)
    facts = consistent(Facts(**stated))
    if facts.side and facts.closed not in ("some", "shoulder"):
        raise InputError("a side needs some lanes closed, or the shoulder")
    return facts


def located_facts(given: Mapping[str, Any], places: Mapping[str, str]) -> dict[str, Any]:
    """The typed facts with a `Location`'s places. None are left if they only said where it is."""
    stated = {name: value for name, value in given.items() if value is not None}
    return {} if stated.keys() <= {*PLACING_FACTS} else stated | dict(places)


class Announcement(Struct, frozen=True, kw_only=True):
    """With facts, each sign words it. A text is shown as typed, on the signs of its own road."""

    id: str
    links: tuple[str, ...] = ()
    offset_m: float | None = None
    scope: Scope | None = None  # in place of links
    facts: Facts | None = None
    text: str | None = None
    any_road: bool = False  # signs on other roads may show the text too
    severity: float | None = None  # by default that of the facts
    start: float | None = None
    end: float | None = None
    size: int | None = None  # by default the text's length
    payload: bytes = b""
    denm_cause: int = 0

    def bodies(self, first_link: Link | None) -> tuple[Event, Message]:
        """What `add_event` takes. The link, if it is known, gives the road, place and lanes."""
        located = self.facts
        if located and first_link:
            _check_on(first_link, located, self.offset_m or 0)
            located = located_on(located, first_link, self.offset_m or 0)
        severity = self.severity
        if severity is None:
            severity = severity_of(located) if located else 1.0
        event = Event(self.id, self.links, severity, self.start, self.end, self.denm_cause)
        event = structs.replace(event, facts=self.facts, offset_m=self.offset_m, scope=self.scope)
        text = self.text or _description(located, self.scope)
        message = Message(
            self.id,
            len(text) if self.size is None else self.size,
            (self.id,),
            text=text,
            payload=self.payload,
            worded=not self.text,
            roads="any" if self.any_road else None,
        )
        return event, message


def _check_on(link: Link, facts: Facts, offset_m: float) -> None:
    """A network's count of lanes can be wrong, so it is never taken to mean that a road is shut."""
    count = facts.lanes_closed or 0
    is_on_it = facts.part in (None, link.kind)
    if is_on_it and facts.closed == "some" and not facts.lanes and 0 < (link.lanes or 0) <= count:
        raise InputError(
            f"{count} closed leaves none of the {link.lanes} lanes of {link.id!r}: "
            "say that all are closed, or how many lanes there are"
        )
    if link.length_m is not None and offset_m > link.length_m + 1:
        raise InputError(f"the offset is beyond the end of {link.id!r}, at {link.length_m:,.0f} m")


def _description(facts: Facts | None, scope: Scope | None) -> str:
    """For devices that cannot word the facts."""
    if facts is None or scope:
        raise InputError("it needs a text" if scope else "it needs a text, or what has happened")
    is_shut = facts.closed in ("all", "some", "shoulder")
    if facts.what == "closure" and not is_shut:
        raise InputError("a closure needs what is closed: all, some lanes, or the shoulder")
    if facts.what in _WORDLESS and not is_shut:
        raise InputError(f"no sign can word {facts.what!r} from the facts: give a text")
    if facts.what == "speed_limit" and not facts.limit_kmh:
        raise InputError("a speed limit needs its limit, in km/h")
    return describe(facts)
