"""The fleet's promises, checked from outside: on signs, disks and the wire, against true time."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import pairwise

from mbmap.catalogue.active import active_set
from mbmap.catalogue.records import LIFE_S, Record
from mbmap.catalogue.replica import Catalogue
from mbmap.engine.algorithms import plan_alone, plan_in_order
from mbmap.engine.constraints import Rules
from mbmap.engine.turn import turn
from mbmap.model.entities import Event, Message
from mbmap.model.event_index import EventIndex
from mbmap.model.matrix import Matrix
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.rows import Rows
from mbmap.model.scenario import Outlook
from mbmap.protocol import topics
from mbmap.protocol.clock import MAX_ROUND_TRIP_S
from mbmap.protocol.codec import decode
from mbmap.protocol.machine import Connected, Disconnected, Effect, Input, Publish, Received, Show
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
    Stored,
    Whole,
)
from mbmap_agent.joining import COORDINATOR_WAIT_S, LIST_WAIT_S
from mbmap_agent.outputs.controller import RETRY_S, Display
from mbmap_lab.simulator.agency import Agency
from mbmap_lab.simulator.world import AgentBox, World

CHECK_EVERY_S = 0.25
REACTION_S = 2.0  # for an agent to finish what some news set off
QUEUE_S = 3.0  # the longest that a command may wait behind other payloads, at 64 kbit/s


class BrokenPromiseError(Exception):
    """Its text begins with the number of the promise."""


def _require(holds: object, promise: int, text: str) -> None:
    if not holds:
        raise BrokenPromiseError(f"promise {promise}: {text}")


def _holds(held: Record | None, record: Record) -> bool:
    return held is not None and not record.outranks(held)


def _rows(box: AgentBox, catalogue: Catalogue, time: float) -> Rows:
    now = active_set(catalogue, time)
    rows = box.outlook.rows(EventIndex(now.events, now.messages), catalogue.turn.model)
    rules = Rules(catalogue.overrides(time), now.events, now.messages)
    constraints = rules.on(box.name, box.outlook)
    return constraints.applied_to(rows) if constraints else rows


class Promises:
    """Watches a world as it runs, and raises as soon as a promise is broken."""

    def __init__(self, world: World, agency: Agency | None = None) -> None:
        self._world, self.agency = world, agency
        self.restored: set[str] = set()  # the folder's events that a backup has brought back
        self._ends: dict[str, float] = {}  # the latest that each event was ever said to end
        self._events: dict[str, tuple[str, ...]] = {}
        self._learn([*world.scenario.events, *world.scenario.messages])
        self._watches = [_AgentWatch(box, self) for box in world.agents.values()]
        world.network.taps.append(self._check_answer)
        world.network.queue_taps.append(self._check_wait)
        if agency:
            agency.watchers.append(lambda *bodies: self._learn(bodies))
        world.timeline.after(CHECK_EVERY_S, self._check)

    def _learn(self, bodies: Iterable[object]) -> None:
        for body in bodies:
            if isinstance(body, Event):
                end = math.inf if body.end is None else body.end
                self._ends[body.id] = max(self._ends.get(body.id, end), end)
            elif isinstance(body, Message):
                self._events[body.id] = body.events

    def events_of(self, message: str) -> tuple[str, ...]:
        return self._events[message]

    def is_added_again(self, event: str) -> bool:
        commands = self._world.commands.values()
        ends = [r.ended for c in commands for r in c.records if r.key == ("event", event)]
        return (True, False) in pairwise(ends)

    def may_be_listed_again(self, event: str, dropped_in: Epoch, epoch: Epoch) -> bool:
        """A leader may have polled before the event went, and be heard only after its rival."""
        is_honest = not any(box.clock_was_fast for box in self._world.coordinators)
        dropped_at = self.agency.dropped_at.get(event, math.inf) if self.agency else math.inf
        has_raced = epoch != dropped_in and self._world.epochs.get(epoch, 0) <= dropped_at
        return dropped_at == math.inf or has_raced or not is_honest

    def withdrawn_on_broker(self) -> set[str]:
        records = self._world.overview().catalogue
        return {record.key[1] for record in records if record.ended and record.key[0] == "event"}

    def end_of(self, message: str) -> float:
        end = min(self._ends[event] for event in self._events[message])
        is_honest = not any(box.clock_was_fast for box in self._world.coordinators)
        return self._world.timeline.time + LIFE_S + 1 if end == math.inf and is_honest else end

    def _check(self) -> None:
        for watch in self._watches:
            watch.check(self._world.lease_s)
        self._world.timeline.after(CHECK_EVERY_S, self._check)

    def _check_wait(self, message: Received, wait_s: float) -> None:
        if (token := topics.parse(message.topic)[-1]) in self._world.commands:
            _require(wait_s <= QUEUE_S, 7, f"{token} waits {wait_s:.0f} s behind other payloads")

    def _check_answer(self, message: Publish) -> None:
        match topics.parse(message.topic):
            case ("catalogue", token) if token in self._world.commands:
                self._learn(record.body for record in self._world.commands[token].records)
            case ("stored", token) if not decode(message.payload, Stored).refusal:
                for record in self._world.commands[token].records:
                    disks = (box.disk.records.get(record.key) for box in self._world.coordinators)
                    on_disk = any(_holds(held, record) for held in disks)
                    _require(on_disk, 2, f"{token} was called stored, and is on no disk")

    def shortfall(self, absent: Sequence[str] = ()) -> str:
        """Why the fleet is not yet where it should end up, or "". `absent` devices do not count."""
        world, status = self._world, self._world.status()
        leader = world.overview().leader(world.timeline.time)
        leaders = [p for p in world.overview().coordinators(world.timeline.time) if p.epoch]
        if leader is None or leader.epoch is None or len(leaders) != 1:
            return f"promise 5: {len(leaders)} coordinators lead"
        box = world.leader()
        assert box
        disk = box.disk.records
        for command in world.commands.values():
            if not command.is_lost and not all(
                _holds(disk.get(record.key), record) for record in command.records
            ):
                return f"promise 2: the leader lacks {command.token}"

        catalogue = box.disk.catalogue
        if untrue := self._untrue(catalogue):
            return untrue
        present = [name for name in world.agents if name not in absent]
        matrix = Matrix(
            {d: _rows(world.agents[d], catalogue, world.timeline.time) for d in present}
        )
        signs = {name: world.signs[name] for name in present}
        for name in present:
            device = status["devices"].get(name, {})
            if (device.get("mode"), device.get("messages")) != (catalogue.mode, [*signs[name]]):
                return f"promise 4: status has {name} as {device}"
            rows = matrix.rows[name]
            if not {*rows.forced} <= {*signs[name]} <= {*rows.forced, *rows.messages}:
                return f"promise 6: {name} shows {signs[name]}, and is told to show {rows.forced}"
        if catalogue.mode == "global" and world.method.algorithm == "best":
            return self._gap_shortfall(matrix, matrix.benefit(signs), matrix.cost(signs))
        expected = (plan_in_order if catalogue.mode == "global" else plan_alone)(matrix)
        return "" if signs == expected else f"promise 4: signs show {signs}, not {expected}"

    def _untrue(self, catalogue: Catalogue) -> str:
        """Unless an operator has spoken, the active events are those of the folder and the feed."""
        time, listed = self._world.timeline.time, list(self._world.scenario.events)
        listed += self.agency.events.values() if self.agency else ()
        true = {event.id for event in listed if event.is_active_at(time)}
        for name in sorted(true ^ {event.id for event in active_set(catalogue, time).events}):
            record = catalogue.get(("event", name))
            if record is None or record.source != "operator":
                return f"promise 4: the leader {'lacks' if name in true else 'still has'} {name}"
        return ""

    def _gap_shortfall(self, matrix: Matrix, benefit: float, cost: float) -> str:
        from mbmap.best import search

        # On so small a case the bound may stay far above the optimum, so a real plan stands in.
        found = search(matrix, gap=0, steps=200)
        reachable = found.benefit - found.cost + cost
        if benefit < (1 - self._world.method.gap) * reachable * (1 - 1e-9):
            return f"promise 4: the signs are worth {benefit}, and {reachable} is possible"
        return ""


class _AgentWatch:
    """Follows what one agent has been told, and holds what it does against that."""

    def __init__(self, box: AgentBox, promises: Promises) -> None:
        self._box, self._promises, self._timeline = box, promises, box.timeline
        self._run = 0
        self._known = Catalogue()
        self._has_outlook = False
        self._disturbed_s = self._leased_s = 0.0
        self._ever_shown: set[str] = set()  # events
        self._withdrawn: set[str] = set()  # shown once, and announced as gone since
        self._epoch = Epoch()  # the highest announced
        self._heard = Epoch()
        self._answered: Stamp | None = None
        self._offers: dict[Stamp, Epoch] = {}  # with what had been announced when each first came
        self._assembler = Assembler()
        self._unlisted: dict[str, Epoch] = {}  # feeds' events that it has dropped, and under whom
        self._dropping: dict[str, Epoch] = {}  # the same, until it has reported that
        self._unasked: set[str] = set()  # withdrawn on the broker, which it has yet to hear from
        self._has_asked = False
        box.witnesses.append(self._witness)

    def _witness(self, inputs: list[Input], effects: list[Effect]) -> None:
        box = self._box
        if box.runs != self._run:
            self._run, self._known = box.runs, Catalogue(box.disk.records, box.disk.feed)
            self._assembler, self._dropping = Assembler(), {}
            self._has_asked = False
            self._unasked = self._promises.withdrawn_on_broker() if box.runs > 1 else set()
            self._has_outlook = bool(box.disk.outlook)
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

    def _hear(self, data: bytes) -> None:
        now = self._timeline.elapsed_s
        match decode(data, Records | Whole | Offer | Beat | Part | ListUpdate | Outlook):
            case Part() as part:
                self._heard = max(self._heard, part.epoch)
                is_heeded = (part.epoch, part.boot) == (self._heard, f"run-{self._run}")
                if is_heeded and (inner := self._assembler.take(part)):
                    self._hear(inner)
            case ListUpdate() as update if feed := update.applied_to(self._known.feed):
                gone = (key for key in self._known.set_feed(feed) if key not in feed.records)
                self._dropping |= {name: self._heard for kind, name in gone if kind == "event"}
                for _, name in feed.records:
                    self._check_relisting(name)
                self._disturb()
            case RoadOutlook():
                self._has_outlook = True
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
        if dropped_in := self._unlisted.pop(event, None):
            is_excused = self._promises.may_be_listed_again(event, dropped_in, self._heard)
            _require(
                is_excused, 1, f"{event}, which its feed has dropped, is back on {self._box.name}"
            )

    def _check_display(self, display: Display) -> None:
        require, name = partial(_require, promise=1), self._box.name
        used = sum(shown.size for shown in display)
        require(used <= self._box.device.capacity, text=f"{name} is over its capacity")
        for shown in display:
            events = self._promises.events_of(shown.id)
            is_live = self._timeline.time < shown.until + 1e-3
            require(is_live, text=f"{name} shows {shown.id} after its expiry")
            is_true = shown.until <= self._promises.end_of(shown.id)
            require(is_true, text=f"{name} has moved the expiry of {shown.id}")
            is_back = not all(map(self._may_return, self._withdrawn.intersection(events)))
            require(not is_back, text=f"withdrawn {shown.id} has come back on {name}")
            is_known = self._unasked.isdisjoint(events)
            require(is_known, text=f"{name} shows withdrawn {shown.id} before asking the broker")
            self._ever_shown.update(events)

    def _may_return(self, event: str) -> bool:
        held = self._known.get(("event", event))
        is_restored = event in self._promises.restored and not (held and held.source == "operator")
        return is_restored or self._promises.is_added_again(event)

    def _check_report(self, report: Report) -> None:
        if report.answered and report.answered != self._answered:
            is_current = report.answered.epoch >= self._offers[report.answered]
            _require(is_current, 5, f"{self._box.name} follows a superseded coordinator")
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
                _require(is_live, 1, f"{box.name} still shows {shown.id} after its expiry")
        if now - self._disturbed_s > REACTION_S and not box.clock_was_fast:
            self._check_bans()
        if box.skew_s or not box.vouched or box.extra_work_s or not self._has_asked:
            self._disturb()
        if (
            self._has_outlook
            and now - max(self._disturbed_s, self._leased_s + lease_s) > REACTION_S
        ):
            self._check_local_plan()

    def _check_bans(self) -> None:
        box = self._box
        # A coordinator's word may put the box's time ahead by as long as that word took to come.
        for override in self._known.overrides(self._timeline.time + MAX_ROUND_TRIP_S):
            banned = [shown.id for shown in box.sign if override.bans(box.name, shown.id)]
            _require(not banned, 6, f"{box.name} shows {banned} in spite of {override.id}")

    def _check_local_plan(self) -> None:
        box, time = self._box, self._timeline.time
        before, after = (active_set(self._known, time + s) for s in (-REACTION_S, REACTION_S))
        if before == active_set(self._known, time) == after and not box.clock_was_fast:
            expected = turn(_rows(box, self._known, time))
            shown = tuple(sorted(shown.id for shown in box.sign))
            _require(shown == expected, 3, f"{box.name} is alone and shows {shown}, not {expected}")
            self._disturb()  # once in a while is enough
