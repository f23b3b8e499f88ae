"""What every sign shows in a plan: as JSON, drawn for a terminal, and as a page to review."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from mbmap.model.entities import Event, Message, worded_messages
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.scenario import Scenario
from mbmap.signs.multi import Face, lines_of
from mbmap.signs.wording import describe
from mbmap_cli.printing import printable

_CSS = """
body { font: 15px/1.4 system-ui, sans-serif; margin: 2rem; color: #1b1b1b; }
h2 { margin-top: 2rem; }
table { border-collapse: collapse; }
th, td { text-align: left; vertical-align: top; padding: .5rem 1rem .5rem 0; }
tr { border-top: 1px solid #ddd; break-inside: avoid; }
small { color: #555; }
.page { display: inline-block; margin: 0 .4rem 0 0; padding: .5rem .8rem; border-radius: 4px;
  background: #111; color: #ffb400; font: bold 16px/1.3 ui-monospace, monospace;
  text-align: center; vertical-align: top; print-color-adjust: exact; }
"""


class PlannedSign(NamedTuple):
    """One sign, and what a plan has it show."""

    device: str
    face: Face
    stands: str  # on which road, and where
    multi: str  # "" if it is blank
    events: Sequence[Event]
    reason: str
    is_notice: bool = False  # its event is still to come

    def as_json(self) -> dict[str, object]:
        found: dict[str, object] = {"multi": self.multi, "events": [e.id for e in self.events]}
        return found | {"notice": True} if self.is_notice else found


def upcoming_events(scenario: Scenario, time: float) -> list[Event]:
    """Those of which signs may give advance notice."""
    until = time + 3600 * (scenario.policy.notice_hours if scenario.policy else 0)
    return [e for e in scenario.events if e.start is not None and time < e.start <= until]


def signs_in_plan(
    scenario: Scenario, assignment: Mapping[str, Sequence[str]], upcoming: Sequence[Event] = ()
) -> list[PlannedSign]:
    events = scenario.event_index.by_id | {event.id: event for event in upcoming}
    messages = {message.id: message for message in scenario.event_index.messages}
    asides = [(message, events[message.events[0]]) for message in worded_messages(upcoming)]
    signs = []
    for device, outlook in scenario.outlooks.items():
        if not (isinstance(outlook, RoadOutlook) and outlook.sign):
            continue
        sign, own = outlook.sign, outlook.sign.links[outlook.link]
        stands = " ".join(filter(None, (own.road, own.direction))) or f"link {outlook.link}"
        stands += f" past {own.place}" if own.place else ""
        carried = [messages[name] for name in assignment.get(device, ())]
        multi = "[np]".join(sign.multi_of(message, events) for message in carried)
        reason, is_notice = _reason(scenario, device, carried), False
        if not carried and (idle := outlook.when_idle(asides)):
            carried, multi, reason, is_notice = [idle[0]], idle[1], "advance notice", True
        told = [events[name] for message in carried for name in message.events]
        signs.append(PlannedSign(device, sign.face, stands, multi, told, reason, is_notice))
    return signs


def _reason(scenario: Scenario, device: str, carried: Sequence[Message]) -> str:
    rows, outlook = scenario.matrix().rows[device], scenario.outlooks[device]
    if rows.forced:
        return "the last sign before it"
    assert isinstance(outlook, RoadOutlook)
    passing = float(np.sum(outlook.volumes))
    if not (carried and passing):
        return ""
    flows, _ = outlook.needs_among(
        scenario.event_index, rows.keys[rows.cover(message.id for message in carried) > 0]
    )
    share = float(np.sum(outlook.volumes[np.unique(flows)])) / passing
    return f"on the way of {share:.0%} of {passing:,.0f} vehicles an hour"


def drawings(signs: Sequence[PlannedSign]) -> str:
    lit, lines = [sign for sign in signs if sign.multi], []
    for sign in lit:
        told = ", ".join(event.id for event in sign.events)
        lines += [f"{sign.device}, on {sign.stands}", *sign.face.drawn(sign.multi)]
        lines += [f"{told}: {sign.reason}", ""]
    lines.append(f"{len(lit):,} of {len(signs):,} signs are lit.")
    return "\n".join(map(printable, lines))


def review_page(
    name: str, moment: str | None, signs: Sequence[PlannedSign], events: Sequence[Event]
) -> str:
    """One file that needs nothing else. Signs are grouped by event, to see whether they agree."""
    by_event: dict[Event, list[PlannedSign]] = {}
    for sign in signs:
        for event in sign.events:
            by_event.setdefault(event, []).append(sign)
    blank = [sign for sign in signs if not sign.multi]
    title = escape(f"Signs of {name}" + (f" at {moment}" if moment else ""))
    parts = [
        f'<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n<title>{title}</title>',
        f"<style>{_CSS}</style>\n<h1>{title}</h1>",
        f"<p>{len(signs) - len(blank):,} of {len(signs):,} signs are lit.</p>",
    ]
    for event in sorted(by_event, key=lambda event: (-event.severity, event.id)):
        heading = describe(event.facts) if event.facts else event.id
        parts.append(f"<h2>{escape(heading)}</h2>")
        parts.append(f"<p><small>{escape(event.id)}, severity {event.severity:g}</small></p>")
        parts += ["<table>", *map(_row, by_event[event]), "</table>"]
    if untold := [event for event in events if event not in by_event]:
        items = (f"{e.id}: {describe(e.facts)}" if e.facts else e.id for e in untold)
        parts += ["<h2>On no sign</h2>", "<ul>", *(f"<li>{escape(i)}</li>" for i in items), "</ul>"]
    if blank:
        names = ", ".join(sign.device for sign in blank)
        parts.append(f"<h2>Blank</h2>\n<p>{escape(names)}</p>")
    return "\n".join([*parts, "</html>\n"])


def _row(sign: PlannedSign) -> str:
    size = f"width: {sign.face.width}ch; height: {1.3 * sign.face.lines:.1f}em"
    pages = "".join(
        f'<div class="page" style="{size}">{"<br>".join(map(escape, lines))}</div>'
        for lines in lines_of(sign.multi)
    )
    return (
        f"<tr><td>{pages}</td><td><b>{escape(sign.device)}</b>, on {escape(sign.stands)}<br>"
        f"<small>{sign.face}; {escape(sign.reason)}</small></td></tr>"
    )
