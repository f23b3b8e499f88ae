"""The fleet's promises, checked from outside: on signs, disks and the wire, against true time."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

from mbmap.catalogue.active import active_set
from mbmap.catalogue.records import LIFE_S, Record
from mbmap.catalogue.replica import Catalogue
from mbmap.engine.algorithms import plan_alone, plan_in_order
from mbmap.model.entities import Event, Message, worded_messages
from mbmap.model.matrix import Matrix
from mbmap.protocol import topics
from mbmap.protocol.codec import decode
from mbmap.protocol.machine import Publish, Received
from mbmap.protocol.payloads import Epoch, Stored
from mbmap_lab.simulator.agency import Agency
from mbmap_lab.simulator.agent_watch import CHECK_EVERY_S, AgentWatch, require, rows_of
from mbmap_lab.simulator.world import AgentBox, World

QUEUE_S = 3.0  # the longest that a command may wait behind other payloads, at 64 kbit/s


def _holds(held: Record | None, record: Record) -> bool:
    return held is not None and not record.outranks(held)


class Promises:
    """Watches a world as it runs, and raises as soon as a promise is broken."""

    def __init__(self, world: World, agency: Agency | None = None) -> None:
        self._world, self.agency = world, agency
        self.restored: set[str] = set()  # the folder's events that a backup has brought back
        self._ends: dict[str, float] = {}  # the latest that each event was ever said to end
        self._events: dict[str, tuple[str, ...]] = {}
        self._learn([*world.scenario.events, *world.scenario.messages])
        self._watches = [AgentWatch(box, self) for box in world.agents.values()]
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
                self._learn(worded_messages([body]))
            elif isinstance(body, Message):
                self._events[body.id] = body.events

    def events_of(self, message: str) -> tuple[str, ...]:
        return self._events[message]

    def is_added_again(self, event: str) -> bool:
        commands = self._world.commands.values()
        ends = [r.ended for c in commands for r in c.records if r.key == ("event", event)]
        return (True, False) in pairwise(ends)

    def may_be_listed_again(
        self, event: str, unlisted_in: Epoch, unlisted_at: float, epoch: Epoch
    ) -> bool:
        """Whether a device may get back an event that it lost from its list, at that time."""
        dropped_at = self.agency.dropped_at.get(event, math.inf) if self.agency else math.inf
        # It may have lost it for another reason: the event's end had passed, and was moved later;
        # or the feed is down, and a leader with no current list has emptied the device's.
        answered_at = self.agency.answered_at if self.agency else 0.0
        is_unheard = min(unlisted_at, answered_at) < dropped_at
        # A leader may have polled before the event went, and be heard only after its rival.
        has_raced = epoch != unlisted_in and self._world.epochs.get(epoch, 0) <= dropped_at
        is_honest = not any(box.clock_was_fast for box in self._world.coordinators)
        return is_unheard or has_raced or not is_honest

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
            require(wait_s <= QUEUE_S, 7, f"{token} waits {wait_s:.0f} s behind other payloads")

    def _check_answer(self, message: Publish) -> None:
        match topics.parse(message.topic):
            case ("catalogue", token) if token in self._world.commands:
                self._learn(record.body for record in self._world.commands[token].records)
            case ("stored", token) if token in self._world.commands:
                is_wiped = self._world.commands[token].is_wiped  # while the answer was on its way
                if is_wiped or decode(message.payload, Stored).refusal:
                    return
                for record in self._world.commands[token].records:
                    disks = (box.disk.records.get(record.key) for box in self._world.coordinators)
                    on_disk = any(_holds(held, record) for held in disks)
                    require(on_disk, 2, f"{token} was called stored, and is on no disk")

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
        outlooks, time = world.scenario.outlooks, world.timeline.time
        for name in world.agents.keys() - outlooks.keys() - {*absent}:
            if world.signs[name]:
                return f"promise 4: {name} is retired, and shows {world.signs[name]}"
        present = [name for name in outlooks if name not in absent]
        matrix = Matrix(
            {d: rows_of(world.agents[d], outlooks[d], catalogue, time) for d in present}
        )
        signs = {name: world.signs[name] for name in present}
        for name in present:
            device = status["devices"].get(name, {})
            if (device.get("mode"), device.get("messages")) != (catalogue.mode, [*signs[name]]):
                return f"promise 4: status has {name} as {device}"
            if outdated := self._outdated_words(world.agents[name], catalogue):
                return f"promise 4: {name} has the words {outdated}"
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

    def _outdated_words(self, box: AgentBox, catalogue: Catalogue) -> list[str]:
        """What a sign shows that it would not say of the events as they are now."""
        output = self._world.scenario.outlooks[box.name].fitted_to(box.capabilities.face).output
        now = active_set(catalogue, self._world.timeline.time)
        events, shown = {e.id: e for e in now.events}, {one.id: one.multi for one in box.sign}
        true = {m.id: output.multi_of(m, events) for m in now.messages if m.id in shown}
        return [multi for name, multi in shown.items() if multi != true.get(name)]

    def _gap_shortfall(self, matrix: Matrix, benefit: float, cost: float) -> str:
        from mbmap.best import search

        # On so small a case the bound may stay far above the optimum, so a real plan stands in.
        found = search(matrix, gap=0, steps=200)
        reachable = found.benefit - found.cost + cost
        if benefit < (1 - self._world.method.gap) * reachable * (1 - 1e-9):
            return f"promise 4: the signs are worth {benefit}, and {reachable} is possible"
        return ""
