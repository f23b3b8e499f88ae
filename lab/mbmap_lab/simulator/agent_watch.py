"""Holds one agent to its promises, from what it is told and what it does."""

from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from mbmap.catalogue.active import active_set
from mbmap.catalogue.replica import Catalogue
from mbmap.engine.constraints import Rules
from mbmap.engine.turn import turn
from mbmap.model.benefits import BenefitOutlook
from mbmap.model.event_index import EventIndex
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.rows import Rows
from mbmap.model.scenario import Outlook
from mbmap.protocol.clock import MAX_ROUND_TRIP_S
from mbmap.protocol.codec import PayloadError, decode
from mbmap.protocol.machine import Connected, Disconnected, Effect, Input, Publish, Received, Show
from mbmap.protocol.outlooks import with_volumes
from mbmap.protocol.parts import Assembler
from mbmap.protocol.payloads import (
    Beat,
    Epoch,
    Gone,
    ListUpdate,
    Offer,
    Part,
    Records,
    Report,
    Stamp,
    Volumes,
    Whole,
)
from mbmap.signs.multi import lines_of
from mbmap_agent.joining import COORDINATOR_WAIT_S, LIST_WAIT_S
from mbmap_agent.outputs.controller import RETRY_S, Display
from mbmap_lab.simulator.world import AgentBox

if TYPE_CHECKING:
    from mbmap_lab.simulator.promises import Promises

CHECK_EVERY_S = 0.25
REACTION_S = 2.0  # for an agent to finish what some news set off


class BrokenPromiseError(Exception):
    """Its text begins with the number of the promise."""


def require(holds: object, promise: int, text: str) -> None:
    if not holds:
        raise BrokenPromiseError(f"promise {promise}: {text}")


def rows_of(box: AgentBox, outlook: Outlook, catalogue: Catalogue, time: float) -> Rows:
    now, outlook = active_set(catalogue, time), outlook.fitted_to(box.capabilities.face)
    rows = outlook.rows(EventIndex(now.events, now.messages), catalogue.turn.model)
    rules = Rules(catalogue.overrides(time), now.events, now.messages)
    constraints = rules.on(box.name, outlook)
    return constraints.applied_to(rows) if constraints else rows


class AgentWatch:
    """Follows what one agent has been told, and holds what it does against that."""

    def __init__(self, box: AgentBox, promises: "Promises") -> None:
        self._box, self._promises, self._timeline = box, promises, box.timeline
        self._run = 0
        self._known = Catalogue()
        self._outlook: Outlook | None = None
        self._disturbed_s = self._leased_s = 0.0
        self._ever_shown: set[str] = set()  # events
        self._withdrawn: set[str] = set()  # shown once, and announced as gone since
        self._epoch = Epoch()  # the highest announced
        self._heard = Epoch()
        self._answered: Stamp | None = None
        self._offers: dict[Stamp, Epoch] = {}  # with what had been announced when each first came
        self._assembler = Assembler()
        # Feeds' events that it has dropped, each with under whom and when.
        self._unlisted: dict[str, tuple[Epoch, float]] = {}
        self._dropping: dict[str, tuple[Epoch, float]] = {}  # the same, until it has reported that
        self._unasked: set[str] = set()  # withdrawn on the broker, which it has yet to hear from
        self._has_asked = False
        self._ahead_s = 0.0  # the most that a coordinator's word may have put its time ahead
        box.witnesses.append(self._witness)

    def _witness(self, inputs: list[Input], effects: list[Effect]) -> None:
        box = self._box
        if box.runs != self._run:
            self._run, self._known = box.runs, Catalogue(box.disk.records, box.disk.feed)
            self._assembler, self._dropping = Assembler(), {}
            self._has_asked = False
            self._unasked = self._promises.withdrawn_on_broker() if box.runs > 1 else set()
            self._outlook = decode(box.disk.outlook, Outlook) if box.disk.outlook else None
            self._offers, self._heard = {}, box.disk.epoch
            self._disturb()
        for item in inputs:
            if isinstance(item, Connected | Disconnected):
                if not self._has_asked:
                    self._disturb(COORDINATOR_WAIT_S + LIST_WAIT_S if box.disk.feed else 0)
                self._unasked, self._has_asked = set(), True
            received = item.retained if isinstance(item, Connected) else [item]
            for message in received:
                if isinstance(message, Received) and message.payload:
                    self._hear(message.payload)
        for effect in effects:
            if isinstance(effect, Show):
                self._check_display(effect.display)
            elif isinstance(effect, Publish):
                self._check_report(decode(effect.payload, Report | Gone))

    def _disturb(self, for_s: float = 0.0) -> None:
        self._disturbed_s = max(self._disturbed_s, self._timeline.elapsed_s + for_s)

    def _hear(self, data: bytes, is_from_leader: bool = False) -> None:
        now = self._timeline.elapsed_s
        match decode(data, Records | Whole | Offer | Beat | Part | ListUpdate | Volumes | Outlook):
            case Part() as part:
                self._heard = max(self._heard, part.epoch)
                is_heeded = (part.epoch, part.boot) == (self._heard, f"run-{self._run}")
                if is_heeded and (inner := self._assembler.take(part)):
                    self._hear(inner, is_from_leader=True)
            case ListUpdate() as update if feed := update.applied_to(self._known.feed):
                gone = (key for key in self._known.set_feed(feed) if key not in feed.records)
                moment = self._heard, self._timeline.time
                self._dropping |= {name: moment for kind, name in gone if kind == "event"}
                for _, name in feed.records:
                    self._check_relisting(name)
                self._disturb()
            case RoadOutlook() | BenefitOutlook() as outlook:
                # What the broker retains may be old, and so never gives a device more room.
                if is_from_leader or outlook.capacity <= (self._outlook or outlook).capacity:
                    self._outlook = outlook
                    self._disturb()
            case Volumes() as volumes:
                with suppress(PayloadError):  # they are for an outlook that it does not have
                    self._outlook = decode(with_volumes(self._outlook, volumes), Outlook)
                    self._disturb()
            case Whole() as whole if whole.epoch >= self._heard:
                self._known.merge(whole.records)
                self._disturb()
            case Records(records) if self._known.merge(records):
                self._disturb()
            case Offer() as offer:
                self._heard = max(self._heard, offer.stamp.epoch)
                self._leased_s = now
                self._offers.setdefault(offer.stamp, self._epoch)
            case Beat() as beat:
                self._heard = max(self._heard, beat.epoch)
                self._leased_s = self._leased_s if beat.round is None else now

    def _check_relisting(self, event: str) -> None:
        self._dropping.pop(event, None)
        if moment := self._unlisted.pop(event, None):
            is_excused = self._promises.may_be_listed_again(event, *moment, self._heard)
            require(
                is_excused, 1, f"{event}, which its feed has dropped, is back on {self._box.name}"
            )

    def _check_display(self, display: Display) -> None:
        expect, name = partial(require, promise=1), self._box.name
        used = sum(shown.size for shown in display)
        expect(used <= self._box.device.capacity, text=f"{name} is over its capacity")
        for face in filter(None, (self._box.device.face, self._box.capabilities.face)):
            pages = [page for shown in display for page in lines_of(shown.multi)]
            fits = all(len(p) <= face.lines and max(map(len, p)) <= face.width for p in pages)
            expect(fits and len(pages) <= face.pages, text=f"{pages} does not fit on {name}")
        for shown in display:
            events = self._promises.events_of(shown.id)
            is_live = self._timeline.time < shown.until + 1e-3
            expect(is_live, text=f"{name} shows {shown.id} after its expiry")
            is_true = shown.until <= self._promises.end_of(shown.id)
            expect(is_true, text=f"{name} has moved the expiry of {shown.id}")
            is_back = not all(map(self._may_return, self._withdrawn.intersection(events)))
            expect(not is_back, text=f"withdrawn {shown.id} has come back on {name}")
            is_known = self._unasked.isdisjoint(events)
            expect(is_known, text=f"{name} shows withdrawn {shown.id} before asking the broker")
            self._ever_shown.update(events)

    def _may_return(self, event: str) -> bool:
        held = self._known.get(("event", event))
        is_restored = event in self._promises.restored and not (held and held.source == "operator")
        return is_restored or self._promises.is_added_again(event)

    def _check_report(self, report: Report) -> None:
        if report.answered and report.answered != self._answered:
            is_current = report.answered.epoch >= self._offers[report.answered]
            require(is_current, 5, f"{self._box.name} follows a superseded coordinator")
        self._answered = report.answered
        if not report.storage_fault:
            self._epoch = max(self._epoch, report.epoch)
            ended = {record.key[1] for record in self._known if record.ended}
            self._withdrawn |= ended & self._ever_shown
            self._unlisted, self._dropping = self._unlisted | self._dropping, {}

    def check(self, lease_s: float) -> None:
        box, now = self._box, self._timeline.elapsed_s
        if box.disk_is_full:  # what it could not save, it cannot be held to after a restart
            self._withdrawn, self._epoch, self._unlisted = set(), Epoch(), {}
        if box.output_is_broken:  # the sign is left to drop each message at its `until`
            self._disturb(RETRY_S + CHECK_EVERY_S)
        if box.machine is None or box.is_frozen:  # perhaps until just before the next check
            self._disturb(CHECK_EVERY_S)
            return
        if now - self._disturbed_s > 3 * box.task_s + 0.01:
            for shown in box.sign:
                is_live = self._timeline.time < shown.until + 2 * box.task_s + 0.01
                require(is_live, 1, f"{box.name} still shows {shown.id} after its expiry")
        if now - self._disturbed_s > REACTION_S and not box.clock_was_fast:
            self._check_bans()
        if box.skew_s or not box.vouched:
            self._ahead_s = MAX_ROUND_TRIP_S
        if box.skew_s or not box.vouched or box.extra_work_s or not self._has_asked:
            self._disturb()
        if self._outlook and now - max(self._disturbed_s, self._leased_s + lease_s) > REACTION_S:
            self._check_local_plan(self._outlook)

    def _check_bans(self) -> None:
        box = self._box
        # A coordinator's word may put the box's time ahead by as long as that word took to come.
        for override in self._known.overrides(self._timeline.time + MAX_ROUND_TRIP_S):
            banned = [shown.id for shown in box.sign if override.bans(box.name, shown.id)]
            require(not banned, 6, f"{box.name} shows {banned} in spite of {override.id}")

    def _check_local_plan(self, outlook: Outlook) -> None:
        box, time = self._box, self._timeline.time
        moments = (m for r in self._known for m in (getattr(r.body, "start", None), r.expiry) if m)
        is_near = (-REACTION_S <= moment - time <= REACTION_S + self._ahead_s for moment in moments)
        if not (any(is_near) or box.clock_was_fast):
            expected = turn(rows_of(box, outlook, self._known, time))
            shown = tuple(sorted(shown.id for shown in box.sign))
            require(shown == expected, 3, f"{box.name} is alone and shows {shown}, not {expected}")
            self._disturb()  # once in a while is enough
