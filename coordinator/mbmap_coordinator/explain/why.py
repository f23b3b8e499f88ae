"""Why a device carries a message, or does not, in a sentence that an operator can repeat.

A sentence has texts, roads and drivers. Ids and benefits are in the answer's other keys.
"""

from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Literal, TypedDict

from msgspec import structs

from mbmap.errors import InputError
from mbmap.files.times import format_time
from mbmap.model.entities import MAX_SIZE, Event, Message
from mbmap.model.matrix import Assignment
from mbmap.model.sign import Sign
from mbmap.operator.status import Described, described
from mbmap.protocol.payloads import Report
from mbmap_coordinator.explain.asked import message_meant
from mbmap_coordinator.explain.merits import Gainer, Merits, Rival, Teller
from mbmap_coordinator.explain.naming import Names, counted, quoted, vehicles
from mbmap_coordinator.explain.snapshot import FleetSnapshot
from mbmap_coordinator.explain.stand_ins import stand_in

MAX_FLOWS = 10  # listed in an answer
NOTHING = 1e-9  # of a message's worth alone

NotCurrent = Literal["over", "not-started", "rejected", "unapproved"]
Reason = Literal[
    "adds", "pinned", "critical", "warning", "repeats", "leaving", "aside", "policy",
    "told", "outranked", "too-large", "no-traffic", "not-chosen", "waiting", "not-worth-it",
    "stopped", "blanked", "banned", "unapproved", "rejected",
    "not-started", "over",
    "offline", "no-clock", "output",
]  # fmt: skip


class Why(TypedDict):
    """`reason` is one word for a program, and `summary` a sentence for a person."""

    device: str
    place: str
    message: str
    text: str
    carried: bool
    reason: Reason
    summary: str
    worth: float
    adds: float
    cost: float
    volume: float | None
    flows: list[Gainer]
    told_by: list[Teller]
    lost_to: list[Rival]
    overrides: list[Described]


def why(snapshot: FleetSnapshot, device: str, name: str) -> Why:
    if device not in snapshot.scenario.outlooks:
        raise InputError(f"unknown device {device!r}: it is not in the coordinator's devices.csv")
    message, names = message_meant(snapshot, device, name), Names(snapshot)
    case = _Case(snapshot, device, message)
    reason, summary = case.reason()
    if name != message.id and name in snapshot.twins:
        summary += " Two feeds list this event, and it is told once."
    return Why(
        device=device,
        place=names.place(device),
        message=message.id,
        text=names.text(device, message.id) if message.worded else message.text,
        carried=case.is_carried,
        reason=reason,
        summary=summary,
        worth=case.merits.worth,
        adds=case.merits.adds,
        cost=case.merits.cost,
        volume=case.merits.volume,
        flows=case.merits.gainers(MAX_FLOWS),
        told_by=case.merits.tellers,
        lost_to=case.as_chosen.rivals if reason == "outranked" else [],
        overrides=case.overrides,
    )


def not_current(snapshot: FleetSnapshot, message: Message) -> tuple[NotCurrent, str]:
    """For a message that does not count."""
    record = snapshot.catalogue.get(("message", message.id))
    if record is None or record.ended or not message.events:
        return "over", "It has been withdrawn, or tells no event."
    waiting = [name for name in message.events if name not in snapshot.events]
    for name in waiting:
        event = snapshot.catalogue.get(("event", name))
        if event is None or event.ended or event.expiry <= snapshot.time:
            by = f": {event.owner} ended it" if event and event.ended and event.owner else ""
            return "over", f"The event is over{by}."
    if waiting:
        start = format_time(int(snapshot.event(waiting[0]).start or 0))
        return "not-started", f"The event does not begin until {start}."
    if verdict := snapshot.catalogue.verdict_on(message):
        return "rejected", f"Its text was rejected by {verdict.owner}."
    return "unapproved", "Its text waits for approval."


class _Case:
    """`merits` count the whole fleet, and `as_chosen` only what the device was told of."""

    def __init__(self, snapshot: FleetSnapshot, device: str, message: Message) -> None:
        self._snapshot, self._device, self._message = snapshot, device, message
        self._names = Names(snapshot)
        self.is_carried = message.id in snapshot.carried.get(device, ())
        self.merits = self.as_chosen = Merits(snapshot, device, message, snapshot.carried)
        self._outlook = ""
        if device in snapshot.online and snapshot.online[device].mode == "local":
            self.as_chosen, self._outlook = Merits(snapshot, device, message, {}), "plans alone"
        elif snapshot.algorithm in ("global", "global-e"):
            self.as_chosen = Merits(snapshot, device, message, _before_its_turn(snapshot, device))
            self._outlook = "takes its turn before later ones"
        self.overrides = [
            described(snapshot.catalogue, o)
            for o in snapshot.overrides
            if o.bans(device, message.id)
            or (o.binds(device) and (o.message == message.id or o.event in message.events))
        ]
        self._words = {o["action"]: f"by {o['owner']}, until {o['end']}" for o in self.overrides}
        constraints = snapshot.constraints(device)
        self._forced = constraints.forced if constraints else ()

    def reason(self) -> tuple[Reason, str]:
        report, words = self._snapshot.online.get(self._device), self._words
        if report is None:
            return "offline", "The device is not online, so nobody knows what it shows."
        if self._message.id in report.words and not self.is_carried:
            return "aside", "The sign has nothing else to say, and shows it until it has."
        if self._message.id not in self._snapshot.messages:
            return not_current(self._snapshot, self._message)
        if "stop" in words:
            return "stopped", f"The fleet is stopped {words['stop']}."
        if "blank" in words:
            return "blanked", f"The device is blanked {words['blank']}."
        if "ban" in words:
            return "banned", f"It is banned {words['ban']}."
        if self.is_carried:
            return self._kept(report)
        return self._trouble(report) or self._left_out(report)

    def _kept(self, report: Report) -> tuple[Reason, str]:
        merits, words = self.merits, self._words
        helps = "" if _is_nothing(merits) else f"It helps {self._helped(merits)}."
        if self._message.id in self._forced:
            if "pin" in words:
                return "pinned", f"It is pinned {words['pin']}. {helps}".strip()
            if "critical" in words:
                return (
                    "critical",
                    f"The event is marked critical {words['critical']}. {helps}".strip(),
                )
            goal = self._names.destination(self._message) or "the event"
            warned = f" It helps {vehicles(merits.volume)}." if merits.volume else ""
            return "warning", f"This is the last sign before {goal}, and so must warn.{warned}"
        if report.holding and self._message.id not in report.intended:
            return "leaving", "It comes down once the sign's least display time is over."
        if _is_nothing(merits) and merits.tellers:
            was_blind = self._outlook and not _is_nothing(self.as_chosen)
            cause = f": the device {self._outlook}" if was_blind else ""
            return "repeats", f"It repeats {self._told_by(merits.tellers)}{cause}."
        return "adds", helps or "It helps nobody now."

    def _trouble(self, report: Report) -> tuple[Reason, str] | None:
        name = self._message.id
        if report.clock == "untrusted":
            return "no-clock", "The device shows nothing until it trusts the time."
        if report.output_fault:
            return "output", f"The device's output has failed: {report.output_fault}."
        if report.held_by and not report.shadow:
            return "output", f"The sign is held by {report.held_by}."
        if name in report.unshowable:
            return "output", "The device's output cannot show it."
        if name not in (report.wanted or ()):
            return None
        if report.shadow:
            return "output", "The device would carry it, but is in shadow mode."
        if report.holding:
            return "waiting", "It goes up once the sign's least display time is over."
        return "output", "The device would carry it, but its output has not taken it."

    def _left_out(self, report: Report) -> tuple[Reason, str]:
        merits, pin = self.as_chosen, self._words.get("pin")
        if misfit := self._misfit(report):
            return misfit
        if pin:
            return self._crowded_out(report, f"It is pinned {pin}")
        if merits.worth == 0:
            return self._needless()
        if _is_nothing(merits):
            return "told", f"Those drivers already read {self._told_by(merits.tellers)}."
        would = f"It would help {self._helped(merits)}"
        if (merits.adds, merits.rivals) != (self.merits.adds, self.merits.rivals):
            would = f"The device {self._outlook}. As far as it knew, i{would[1:]}"
        if merits.cost and merits.adds <= merits.cost * (1 + NOTHING):
            passing = float(self._snapshot.rows.volumes_at(self._device).sum())
            told = f" Some already read {self._told_by(merits.tellers)}." if merits.tellers else ""
            return "not-worth-it", (
                f"{would}, but too little to be worth a reading by all {vehicles(passing)} that"
                f" pass.{told}"
            )
        return self._crowded_out(report, would)

    def _misfit(self, report: Report) -> tuple[Reason, str] | None:
        output, events = self._snapshot.outlook_of(self._device).output, self._snapshot.events
        message, is_pinned = self._snapshot.messages[self._message.id], "pin" in self._words
        if isinstance(output, Sign):
            is_ahead = any(
                self._snapshot.is_ahead_of(self._device, events[e]) for e in message.events
            )
            if refusal := _refusal(output, message, events, is_pinned, is_ahead):
                return refusal
        own_size = output.size_of(message, events)
        size = own_size or message.size
        if size == MAX_SIZE and message.worded:
            return "too-large", "Only a sign can word it, and this device is none, or too old."
        if size > output.room:
            needs, has = counted(size, "unit"), counted(output.room, "unit")
            return "too-large", f"It needs {needs} of space, and the device has {has}."
        if face := report.face:
            fits = own_size is not None if output.face else face.pages_of(message.text or "-")
            if not fits:
                letters = counted(face.width, "ASCII character" if face.ascii else "character")
                pages, lines = counted(face.pages, "page"), counted(face.lines, "line")
                return "too-large", f"It does not fit {pages} of {lines} of {letters}."
        return None

    def _needless(self) -> tuple[Reason, str]:
        """It has no row here, though the device could show it."""
        snapshot, device, names = self._snapshot, self._device, self._names
        event = snapshot.events[self._message.events[0]]
        if self._message.worded and snapshot.is_ahead_of(device, event):
            if own := snapshot.carriers.get(event.id, {}).get(device):
                return "told", f"The sign tells the event as {quoted(names.text(device, own[0]))}."
            ahead = (e for e in snapshot.active.events if snapshot.is_ahead_of(device, e))
            if other := stand_in(event, ahead):
                return "told", f"Signs tell {quoted(names.event(other))} in its place."
            offered = snapshot.matrix.rows[device].messages
            written = (m for m in snapshot.catalogue.messages_about(event.id) if not m.events[1:])
            if text := next((m.text for m in written if m.id in offered and not m.worded), ""):
                return "policy", f"A written text takes its place: {quoted(text)}."
        if not any(snapshot.events[name].severity for name in self._message.events):
            return "no-traffic", "The event has no severity, so telling it helps nobody."
        goal = names.destination(self._message) or "the event"
        return "no-traffic", f"Nobody whom it would help passes here on the way to {goal}."

    def _crowded_out(self, report: Report, would: str) -> tuple[Reason, str]:
        snapshot, rivals = self._snapshot, self.as_chosen.rivals
        output, wanted = (
            snapshot.outlook_of(self._device).output,
            (*report.messages, self._message.id),
        )
        messages = filter(None, map(snapshot.messages.get, wanted))
        needed = sum(output.size_of(message, snapshot.events) or 0 for message in messages)
        has_pages = not report.face or len(report.messages) < report.face.pages
        if (needed <= output.room and has_pages) or not rivals:
            return "not-chosen", (
                f"{would}, and there is room. Either the plan is still changing, the gain is too"
                " small to change a sign for, or the output cannot show it."
            )
        first = next((rival for rival in rivals if rival["message"] in self._forced), rivals[0])
        more = f" and {counted(len(rivals) - 1, 'other')}" if rivals[1:] else ""
        shown = f"{quoted(first['text'])}{self._claim_of(first)}{more and ',' + more}"
        return "outranked", f"{would}, but the device shows {shown}."

    def _claim_of(self, rival: Rival) -> str:
        """Why that message has the room."""
        message = self._snapshot.messages.get(rival["message"])
        if message and message.id in self._forced:
            for override in self._snapshot.overrides:
                if override.binds(self._device) and override.event in message.events:
                    return ", which is critical"
                pin = override.action, override.device, override.message
                if pin == ("pin", self._device, message.id):
                    return ", which is pinned"
            return f", as the last sign before {self._names.destination(message) or 'that event'}"
        if not (message and rival["adds"]):
            return ""
        helped = self._in_words(message, rival["volume"], rival["adds"])
        is_fewer = (rival["volume"] or 0) <= (self.as_chosen.volume or -1)
        matters_more = is_fewer and rival["adds"] > self.as_chosen.adds
        return f", which {'matters more to' if matters_more else 'helps'} {helped}"

    def _helped(self, merits: Merits) -> str:
        return self._in_words(self._message, merits.volume, merits.adds)

    def _in_words(self, message: Message, volume: float | None, adds: float) -> str:
        """Who gains from a message. A problem folder has no vehicles."""
        if volume is None:
            return f"travellers by {adds:,.4g} in benefit"
        goal = self._names.destination(message)
        return f"{vehicles(volume)} bound for {goal}" if goal else vehicles(volume)

    def _told_by(self, tellers: Sequence[Teller]) -> str:
        devices = [*dict.fromkeys(teller["device"] for teller in tellers)]
        where = "this device" if devices == [self._device] else self._names.device(devices[0])
        others = f", or the like on {counted(len(devices) - 1, 'other')}" if devices[1:] else ""
        return f"{quoted(tellers[0]['text'])} on {where}{others}"


def _refusal(
    sign: Sign, message: Message, events: Mapping[str, Event], is_pinned: bool, is_ahead: bool
) -> tuple[Reason, str] | None:
    if not is_pinned and (objection := sign.objection(message, events)):
        return "policy", f"This sign may not tell it: {objection}."
    if sign.multi_of(message, events):
        return None
    if sign.multi_of(structs.replace(message, approved=None), events):
        return "unapproved", "This sign's words for it wait for approval."
    cause = sign.why_wordless(message, events)
    return "too-large" if is_ahead else "no-traffic", f"{cause[0].upper()}{cause[1:]}."


def _before_its_turn(snapshot: FleetSnapshot, device: str) -> Assignment:
    """What earlier devices carry, and what overrides force on any."""
    known = {other: snapshot.carried[other] for other in takewhile(device.__ne__, snapshot.online)}
    for other, carried in snapshot.carried.items():
        if other not in known and (constraints := snapshot.constraints(other)):
            known[other] = tuple(name for name in carried if name in constraints.forced)
    return known


def _is_nothing(merits: Merits) -> bool:
    return merits.adds <= NOTHING * merits.worth
