"""A few English words for an event, which a template's `{what}` stands for and may translate."""

from mbmap.model.facts import Facts
from mbmap_coordinator.feeds.notice import Notice

_WHATS = {
    "stall": "Broken down vehicle",
    "debris": "Obstruction",
    "animal": "Animal on the road",
    "pedestrian": "Person on the road",
    "wrong_way": "Wrong-way driver",
    "police": "Emergency services",
    "closure": "Restrictions",
    "special_event": "Special event",
    "flood": "Flooding",
    "wind": "High wind",
    "speed_limit": "Reduced speed",
    "lane_open": "Extra lane open",
}
_PARTS: dict[str | None, str] = {
    "exit": "Off-ramp",
    "entrance": "On-ramp",
    "ramp": "Ramp",
    "connector": "Connector",
    "street": "Side street",
}
_ON_PURPOSE = ("roadworks", "closure", "special_event")


def headline(notice: Notice, facts: Facts) -> str:
    """`facts` are the notice's own, or those that the network has completed."""
    if notice.headline:
        return notice.headline
    words = notice.label or _WHATS.get(facts.what, facts.what.capitalize())
    part, state = _PARTS.get(facts.part, ""), "blocked" if facts.blocked else "closed"
    if facts.part == "street" and facts.road:  # its name says that it is not the freeway
        part = ""
    if facts.closed == "all":
        whole = f"{part or 'Road'} {state}"
        words = whole if facts.what in _ON_PURPOSE else f"{words}, {whole.lower()}"
    else:
        if facts.what in _ON_PURPOSE and not notice.label:
            words = {"some": "Lane closed", "shoulder": "Shoulder closed"}.get(
                facts.closed or "", words
            )
        elif facts.closed == "shoulder" and facts.what not in _ON_PURPOSE:
            words = f"{words} on the shoulder"
        words = f"{part} {words[0].lower()}{words[1:]}" if part else words
    if facts.only:
        words += f" to {facts.only}" if words.endswith(" closed") else " for some vehicles"
    return f"{words} (reported)" if facts.status == "reported" else words
