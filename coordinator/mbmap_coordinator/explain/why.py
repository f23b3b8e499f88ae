"""Why a device carries a message, or does not."""

from collections.abc import Iterable, Mapping
from itertools import takewhile
from typing import Literal, TypedDict

from msgspec import structs

from mbmap.errors import InputError, some
from mbmap.model.entities import MAX_SIZE, Event, Message
from mbmap.model.matrix import Assignment
from mbmap.model.sign import Sign
from mbmap.operator.status import Described, described
from mbmap.protocol.payloads import Report
from mbmap_coordinator.explain.merits import Gainer, Merits, Rival, Teller
from mbmap_coordinator.explain.snapshot import FleetSnapshot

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
    record = snapshot.catalogue.get(("message", name))
    if record is None or not isinstance(message := record.body, Message):
        tellers = some(repr(message.id) for message in snapshot.catalogue.messages_about(name))
        hint = tellers and f": that is an event, and is told by {tellers}"
        raise InputError(f"unknown message {name!r}{hint}")
    case = _Case(snapshot, device, message)
    reason, summary = case.reason()
    return Why(
        device=device,
        message=name,
        text=snapshot.text_on(device, message),
        carried=case.is_carried,
        reason=reason,
        summary=summary,
        worth=case.merits.worth,
        adds=case.merits.adds,
        cost=case.merits.cost,
        volume=case.volume,
        flows=case.flows[:MAX_FLOWS],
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
            return "over", f"Its event {name} is over{by}."
    if waiting:
        return "not-started", f"Its event {waiting[0]} has not started."
    if verdict := snapshot.catalogue.verdict_on(message):
        return "rejected", f"Its text was rejected by {verdict.owner}."
    return "unapproved", "Its text waits for approval."


class _Case:
    """`merits` count the whole fleet, and `as_chosen` only what the device was told of."""

    def __init__(self, snapshot: FleetSnapshot, device: str, message: Message) -> None:
        self._snapshot, self._device, self._message = snapshot, device, message
        self.is_carried = message.id in snapshot.carried.get(device, ())
        self.merits = self.as_chosen = Merits(snapshot, device, message, snapshot.carried)
        self._outlook = ""
        if device in snapshot.online and snapshot.online[device].mode == "local":
            self.as_chosen, self._outlook = Merits(snapshot, device, message, {}), "plans alone"
        elif snapshot.algorithm in ("global", "global-e"):
            self.as_chosen = Merits(snapshot, device, message, _before_its_turn(snapshot, device))
            self._outlook = "takes its turn before later ones"
        self.flows = self.merits.gainers()
        self.volume = sum(flow["volume"] or 0 for flow in self.flows) if snapshot.roads else None
        self.overrides = [
            described(snapshot.catalogue, o)
            for o in snapshot.overrides
            if o.bans(device, message.id)
            or (o.binds(device) and (o.message == message.id or o.event in message.events))
        ]
        self._words = {o["action"]: f"by {o['owner']}, until {o['end']}" for o in self.overrides}
        constraints = snapshot.constraints(device)
        self._forced = constraints.forced if constraints else ()
        is_overruled = any(override.binds(device) for override in snapshot.overrides)
        self._forced_as = "by override" if is_overruled else "a warning"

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
        adds = f"It adds {_amount(merits.adds)}"
        if self.volume:
            adds += f", for {_amount(self.volume)} vehicles an hour"
        if merits.cost:
            adds += f", and its readings cost {_amount(merits.cost)}"
        if self._message.id in self._forced:
            if "pin" in words:
                return "pinned", f"It is pinned {words['pin']}. {adds}."
            if "critical" in words:
                return "critical", f"Its event is marked critical {words['critical']}. {adds}."
            return "warning", f"This is the last sign before it, and so must warn. {adds}."
        if report.holding and self._message.id not in report.intended:
            return "leaving", "It comes down once the sign's least display time is over."
        if _is_nothing(merits) and merits.tellers:
            was_blind = self._outlook and not _is_nothing(self.as_chosen)
            cause = f": the device {self._outlook}" if was_blind else ""
            return "repeats", f"It repeats {_named(merits.tellers)}{cause}."
        return "adds", f"{adds}."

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
        message, merits, messages = self._message, self.as_chosen, self._snapshot.messages
        output, events = self._snapshot.outlook_of(self._device).output, self._snapshot.events
        capacity, pin, message = output.room, self._words.get("pin"), messages[message.id]
        if isinstance(output, Sign) and (refusal := _refusal(output, message, events, bool(pin))):
            return refusal
        size = output.size_of(message, events) or message.size
        if size == MAX_SIZE and message.worded:
            return "too-large", "Only a sign can word it, and this device is none, or too old."
        if size > capacity:
            return "too-large", f"Its size is {size:,}, and the device holds {capacity:,}."
        fits = output.size_of(message, events) is not None
        if report.face and not (fits if output.face else report.face.pages_of(message.text or "-")):
            lines, width, pages, is_ascii = report.face
            letters = "ASCII characters" if is_ascii else "characters"
            return "too-large", f"It does not fit {pages} pages of {lines} x {width} {letters}."
        if merits.worth == 0 and not pin:
            return "no-traffic", "Nobody whom it is meant for passes here on the way to its events."
        if _is_nothing(merits) and not pin:
            return "told", f"Those drivers are already told by {_named(merits.tellers)}."
        would = f"It is pinned {pin}" if pin else f"It would add {_amount(merits.adds)}"
        if not pin and (merits.adds, merits.rivals) != (self.merits.adds, self.merits.rivals):
            would = f"The device {self._outlook}. By its reckoning i{would[1:]}"
        if not pin and merits.cost and merits.adds <= merits.cost * (1 + NOTHING):
            return "not-worth-it", (
                f"{would}, which is not worth its readings: they cost {_amount(merits.cost)}."
            )
        shown = (messages[name] for name in report.messages if name in messages)
        used = sum(output.size_of(other, events) or 0 for other in shown)
        has_pages = not report.face or len(report.messages) < report.face.pages
        if used + size <= capacity and has_pages:
            return "not-chosen", (
                f"{would}, and there is room. Either the plan is still changing, the gain is too"
                " small to change a sign for, or the output cannot show it."
            )
        rivals = some(
            f"{name} ({self._forced_as if name in self._forced else _amount(adds)})"
            for name, adds in ((rival["message"], rival["adds"]) for rival in merits.rivals)
        )
        return "outranked", f"{would}, but its room went to {rivals}."


def _refusal(
    sign: Sign, message: Message, events: Mapping[str, Event], is_pinned: bool
) -> tuple[Reason, str] | None:
    if not is_pinned and (objection := sign.objection(message, events)):
        return "policy", f"{objection[0].upper()}{objection[1:]}."
    if sign.multi_of(message, events):
        return None
    if sign.multi_of(structs.replace(message, approved=None), events):
        return "unapproved", "This sign's words for it wait for approval."
    cause = sign.why_wordless(message, events)
    return "too-large", f"{cause[0].upper()}{cause[1:]}."


def _before_its_turn(snapshot: FleetSnapshot, device: str) -> Assignment:
    """What earlier devices carry, and what overrides force on any."""
    known = {other: snapshot.carried[other] for other in takewhile(device.__ne__, snapshot.online)}
    for other, carried in snapshot.carried.items():
        if other not in known and (constraints := snapshot.constraints(other)):
            known[other] = tuple(name for name in carried if name in constraints.forced)
    return known


def _is_nothing(merits: Merits) -> bool:
    return merits.adds <= NOTHING * merits.worth


def _named(tellers: Iterable[Teller]) -> str:
    return some(f"{teller['device']} ({teller['message']})" for teller in tellers)


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
