"""One seeded run: a spell of random faults, then calm, in which the fleet has to converge."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from msgspec import structs

from mbmap.catalogue.records import DAY_S, Record
from mbmap.engine.algorithms import Algorithm
from mbmap.errors import InputError
from mbmap.model.entities import Event, Message
from mbmap.model.network import Roads
from mbmap.operator.commands import (
    add_event,
    ban,
    blank,
    end_event,
    lift,
    mark_critical,
    pin,
    stop,
    switch_mode,
)
from mbmap.protocol import topics
from mbmap.protocol.clock import ADOPT_AFTER_S
from mbmap.protocol.machine import Effects
from mbmap.protocol.payloads import Report
from mbmap.signs.multi import Face
from mbmap_agent.machine import Agent
from mbmap_agent.outputs.controller import Capabilities
from mbmap_coordinator.machine import Coordinator
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.city import incident
from mbmap_lab.simulator import cities
from mbmap_lab.simulator.agency import Agency
from mbmap_lab.simulator.agent_watch import BrokenPromiseError
from mbmap_lab.simulator.box import Box
from mbmap_lab.simulator.network import START, Weather
from mbmap_lab.simulator.promises import Promises
from mbmap_lab.simulator.world import AgentBox, CoordinatorBox, Disk, World

FAULTS_S = 30.0
LONGEST_FAULT_S = 9.0
CONVERGE_S = 120.0
SLOW_BYTES_PER_S = 8000  # 64 kbit/s
LONGEST_SILENCE_S = FAULTS_S + 5  # how old what the broker retains may be
STAY_S = 6.0  # longer than a lease
SMALL_OUTPUT = Capabilities(face=Face(2, 14, 2))  # whatever the folder says of it
ALGORITHMS: tuple[Algorithm, ...] = ("global", "global-e", "best", "best")


class Braggart(Agent):
    """A faulty device: it claims to carry every message that it knows."""

    def _publish(self, report: Report, out: Effects) -> None:
        everything = (r.key[1] for r in self._replica.catalogue if r.key[0] == "message")
        super()._publish(structs.replace(report, messages=tuple(everything)), out)


class Fibber(Agent):
    """A faulty device: it claims a message that fits, and that its rows give it nothing for."""

    def _publish(self, report: Report, out: Effects) -> None:
        known = (r.key[1] for r in self._replica.catalogue if r.key[0] == "message")
        idle = [name for name in known if not (self._rows and name in self._rows.messages)]
        super()._publish(structs.replace(report, messages=tuple(sorted(idle)[:1])), out)


class Chaos:
    """Makes a world, and does to it what the seed says."""

    def __init__(
        self, seed: int, agent: type[Agent] = Agent, coordinator: type[Coordinator] = Coordinator
    ) -> None:
        method = Method(ALGORITHMS[seed % len(ALGORITHMS)], steps=200)
        self._agency = Agency(lambda: self._timeline.time) if seed // 4 % 2 else None
        self.world = World(
            cities.small_city(seed, has_signs=bool(seed // 8 % 2)),
            method,
            seed,
            1 + (seed % 3 > 0),
            agent_kind=agent,
            coordinator_kind=coordinator,
            feeds=[self._agency] if self._agency else [],
        )
        self._timeline, self._random = self.world.timeline, self.world.timeline.random
        self._promises = Promises(self.world, self._agency)
        self._backup: list[Disk] = []
        self._stored_at_backup: set[str] = set()
        self._fed = 0
        self._has_reloaded = False
        self._events = [event.id for event in self.world.scenario.events]

    def run(self) -> None:
        """Raises BrokenPromiseError. The world's transcript then tells the story."""
        world, random = self.world, self._random
        odd_one = random.choice(list(world.agents.values()))
        oddity = random.choice(["dead", "slow", "faulty", *[None] * 5])
        self._timeline.tell(f"{world.method.algorithm}; {odd_one.name} is {oddity or 'sound'}")
        if oddity == "faulty":
            odd_one.kind = random.choice([Braggart, Fibber])
        if random.random() < 0.3:
            random.choice(list(world.agents.values())).bytes_per_s = SLOW_BYTES_PER_S
        if world.scenario.has_signs:
            random.choice(list(world.agents.values())).capabilities = SMALL_OUTPUT
        for _ in range(3 if self._agency else 0):
            self._change_feed()
        for box in world.boxes:
            self._timeline.after(random.uniform(0, 2), box.start)
        world.run(random.uniform(0, 5))
        while self._timeline.elapsed_s < FAULTS_S:
            random.choice(self._mishaps())()
            world.run(random.expovariate(1.2))

        if random.random() < 0.15:
            self._stay_ahead(random.choice(world.boxes))
        self._calm_down()
        if oddity == "dead":
            odd_one.kill(power_cut=True)
        odd_one.extra_work_s = 6.0 if oddity == "slow" else 0.0
        absent = [odd_one.name] if oddity in ("dead", "faulty") else []
        if len(world.coordinators) > 1 and random.random() < 0.5:
            self._converge(absent)
            leader = world.leader()
            assert leader
            if random.random() < 0.3:
                self._edit_only(leader, absent)
            leader.kill(power_cut=True)
        self._converge(absent)

    def _mishaps(self) -> list[Callable[[], None]]:
        commands = [self._add_event, self._add_event, self._end_event, self._end_event]
        commands += [self._overrule, self._overrule, self._overrule, self._lift]
        on_a_box = [self._kill, self._kill, self._cut, self._cut, self._freeze, self._fill_disk]
        on_a_box += [self._jump_clock, self._make_fragile, self._slow_down]
        box = self._random.choice([*self.world.boxes, *self.world.coordinators])
        others = [self._change_weather, self._stop_broker, self._switch_mode, self._break_output]
        others += [
            self._random.choice([self._edit_folder, self._restore, self._reload]),
            self._stop_by_wrong_clock,
        ]
        if self._agency:
            others += [self._change_feed] * 5 + [self._replace_feed, self._break_feed]
        return [*commands, *others, *(partial(mishap, box) for mishap in on_a_box)]

    def _for_a_while(self, what: str, undo: Callable[[], None]) -> None:
        def end() -> None:
            self._timeline.tell(f"over: {what}")
            undo()

        self._timeline.tell(what)
        self._timeline.after(self._random.uniform(0.1, LONGEST_FAULT_S), end)

    def _set(self, box: Box | Agency, name: str, value: object, normal: object) -> None:
        setattr(box, name, value)
        self._for_a_while(f"{box.name}.{name} = {value}", partial(setattr, box, name, normal))

    def _kill(self, box: Box) -> None:
        box.kill(power_cut=(power_cut := self._random.random() < 0.5))
        if power_cut and isinstance(box, AgentBox) and self._random.random() < 0.7:
            box.skew_s = self._random.choice([-START, -7 * DAY_S, -60])
            box.vouched = box.skew_s < -DAY_S and self._random.random() < 0.5
        self._for_a_while(f"{box.name} is down", box.start)

    def _cut(self, box: Box) -> None:
        self._set(box, "is_cut", True, False)
        self._timeline.after(
            self._random.uniform(1, 12), lambda: box.time_out() if box.is_cut else None
        )

    def _freeze(self, box: Box) -> None:
        box.is_frozen = True
        self._for_a_while(f"{box.name} is frozen", box.thaw)

    def _fill_disk(self, box: Box) -> None:
        self._set(box, "disk_is_full", True, False)

    def _jump_clock(self, box: Box) -> None:
        skew_s = self._random.choice([-START, -7 * DAY_S, 20, 400 * DAY_S])
        box.clock_was_fast |= skew_s > 0
        if box.skew_s < 0 < skew_s and not isinstance(box, AgentBox):
            box.vouched = False  # it may have no earlier time to tell the jump by, as at a start
        self._set(box, "skew_s", skew_s, 0.0)

    def _stay_ahead(self, box: Box) -> None:
        """For long enough that the box believes it."""
        self.world.run(LONGEST_FAULT_S)
        self._timeline.tell(f"{box.name}'s clock is far ahead")
        box.skew_s = 400 * DAY_S
        for any_box in self.world.boxes:  # a coordinator passes its time on
            any_box.clock_was_fast = True
        self.world.run(ADOPT_AFTER_S + 10)
        box.skew_s = 0

    def _make_fragile(self, box: Box) -> None:
        self._set(box, "crash_chance", 0.15, 0.0)

    def _slow_down(self, box: Box) -> None:
        box.task_s = 0.15

    def _break_output(self) -> None:
        self._set(
            self._random.choice(list(self.world.agents.values())), "output_is_broken", True, False
        )

    def _change_weather(self) -> None:
        pick = self._random.choice
        weather = Weather(
            pick([0.005, 0.2]), pick([0, 0.5, 4]), pick([0, 0.05, 0.4]), pick([0, 0.3])
        )
        self._timeline.tell(str(weather))
        self.world.network.weather = weather

    def _stop_broker(self) -> None:
        network, forget = self.world.network, self._random.random() < 0.6
        network.stop(forget)
        what = "the broker is down" + (", and forgets" if forget else "")
        self._for_a_while(what, partial(setattr, network, "is_up", True))

    def _edit_folder(self) -> None:
        """On every coordinator, after a backup."""
        world = self.world
        self._backup = [box.disk for box in world.coordinators]
        self._stored_at_backup = {token for token, one in world.commands.items() if one.stored}
        self._delete_an_event()
        for box in world.coordinators:
            self._restart(box, replace(box.disk, scenario=world.scenario))

    def _edit_only(self, leader: CoordinatorBox, absent: list[str]) -> None:
        """The standby keeps the folder as it was."""
        (standby,) = (box for box in self.world.coordinators if box is not leader)
        standby.kill()
        self._delete_an_event()
        self._restart(leader, replace(leader.disk, scenario=self.world.scenario))
        self.world.run(self.world.lease_s)
        standby.start()
        self._converge(absent)

    def _delete_an_event(self) -> None:
        name = self._random.choice(self.world.scenario.events).id
        self._timeline.tell(f"{name} is deleted from the folder")
        folder = cities.without_event(self.world.scenario, name)
        self.world.scenario = replace(folder, edited=self._timeline.time)

    def _reload(self) -> None:
        """The folder has an event less and other volumes, and perhaps a device less."""
        self._delete_an_event()
        folder = cities.with_other_demand(self.world.scenario, self._random)
        if len(folder.devices) == cities.DEVICES and self._random.random() < 0.3:
            self._timeline.tell(f"{folder.devices[-1].id} is retired")
            folder = replace(folder, devices=folder.devices[:-1])
        self._has_reloaded = True
        self.world.reload(folder)

    def _restore(self) -> None:
        world, backup, self._backup = self.world, self._backup, []
        if not backup:
            return
        self._timeline.tell("the folder and the databases are restored from a backup")
        folder = backup[0].scenario
        if len(backup) > 1:  # either takes an older folder for a mistake, unless it is saved again
            folder = replace(folder, edited=self._timeline.time)
        self._promises.restored |= {e.id for e in folder.events if e not in world.scenario.events}
        world.scenario = folder
        if self._random.random() < 0.5:
            self._stop_broker()
        for box, disk in zip(world.coordinators, backup, strict=True):
            self._restart(box, replace(disk, scenario=folder))
        for token, command in world.commands.items():
            command.is_wiped |= token not in self._stored_at_backup

    def _restart(self, box: CoordinatorBox, disk: Disk) -> None:
        box.kill()
        box.disk = disk
        self._timeline.after(0.2, box.start)

    def _change_feed(self) -> None:
        agency, random = self._agency, self._random
        assert agency
        near = [event for event in agency.events.values() if event.links != ("far",)]
        event = random.choice([None, *near[:2], *near[2:] * 2])
        if event is None:
            self._fed += 1
            self._events.append(name := f"{agency.name}:{self._fed}")
            event, message = self._incident(name)
            end = random.choice([None, self._timeline.time + random.uniform(5, 25)])
            agency.publish(structs.replace(event, end=end, severity=3 * event.severity), message)
        elif event.end is None or random.random() < 0.5:
            agency.drop(event.id)
        else:
            agency.publish(structs.replace(event, end=event.end + 5), agency.messages[event.id])
        self._timeline.tell(
            f"the feed lists {[e.id for e in agency.events.values() if e.links != ('far',)]}"
        )

    def _replace_feed(self) -> None:
        """All that it has of far roads, which would take a slow link ten seconds."""
        agency = self._agency
        assert agency
        self._timeline.tell("the feed replaces its far events")
        for name in [name for name, event in agency.events.items() if event.links == ("far",)]:
            agency.drop(name)
        for _ in range(8):
            self._fed += 1
            name = f"{agency.name}:{self._fed}"
            agency.publish(Event(name, ("far",)), Message(name, 1, (name,), text="x" * 10_000))

    def _break_feed(self) -> None:
        assert self._agency
        self._set(self._agency, "is_down", True, False)

    def _stop_by_wrong_clock(self) -> None:
        """A stop for ten seconds lasts that long, if the broker knows of anyone with the time."""
        world, now = self.world, self._timeline.time
        if world.overview().corrected(0) is None or any(b.clock_was_fast for b in world.boxes):
            return
        world.operator_skew_s = -3600
        (record,) = world.command(stop, world.operator_time() + 10, owner="operator").records
        world.operator_skew_s = 0
        if record.expiry < now + 10 - LONGEST_SILENCE_S:
            raise BrokenPromiseError("promise 6: a stop from a slow clock has ended as it begins")

    def _incident(self, name: str) -> tuple[Event, Message]:
        folder, random = self.world.scenario, self._random
        assert isinstance(folder.traffic, Roads)
        link = folder.traffic.links[random.choice(folder.traffic.flows).route[-1]]
        event, message = incident(name, link.id, random)
        return cities.with_facts(event, random) if folder.has_signs else event, message

    def _add_event(self) -> None:
        self._events.append(name := f"live{len(self._events) - self._random.choice([0, 0, 0, 1])}")
        event, message = self._incident(name)
        if event.facts and self._random.random() < 0.7:
            message = structs.replace(message, worded=True)
        start = self._timeline.time + self._random.choice([0, 0, 3])
        end = self._random.choice([None, start + self._random.uniform(1, 15)])
        event = structs.replace(event, start=start, end=end, severity=4 * event.severity)
        self._command(add_event, event, message, critical=self._random.random() < 0.2)

    def _end_event(self) -> None:
        self._command(end_event, self._random.choice(self._events))

    def _overrule(self) -> None:
        pick, world = self._random.choice, self.world
        device, event = pick(list(world.agents)), pick(self._events)
        message = pick([*(message.id for message in world.scenario.all_messages), self._events[-1]])
        brief = self._timeline.time + self._random.uniform(1, 15)
        end = pick([brief, brief + DAY_S])
        orders: list[tuple[Any, ...]] = [
            *[(pin, device, message, end)] * 3,
            (ban, pick([device, None]), pick(world.signs[device] or (message,)), end),
            (blank, device, end),
            (stop, pick([brief, brief, end])),
            (mark_critical, event, end),
        ]
        self._command(*pick(orders))

    def _lift(self) -> None:
        if overrides := self.world.status()["overrides"]:
            self._command(lift, self._random.choice(overrides)["id"])

    def _command(self, make: Callable[..., list[Record]], *arguments: Any, **named: Any) -> None:
        try:
            self.world.command(make, *arguments, owner="operator", **named)
        except InputError as error:
            self._timeline.tell(f"the operator is told: {error}")

    def _switch_mode(self) -> None:
        self.world.command(switch_mode, self._random.choice(["local", "global", "global"]))

    def _calm_down(self) -> None:
        world = self.world
        world.network.weather = Weather()
        for box in world.boxes:
            box.crash_chance = 0
        world.run(LONGEST_FAULT_S)
        self._timeline.tell("the faults are over")
        for box in world.coordinators:
            box.vouched = True
        for command in world.commands.values():
            on_broker = topics.change(command.token) in world.network.retained
            command.is_lost = not (on_broker or (command.stored and not command.is_wiped))

    def _heed_alarms(self) -> None:
        alarms = " ".join(self.world.status()["alarms"])
        for command in self.world.commands.values():
            subjects = (f"about {r.key[0]} {r.key[1]!r}" for r in command.records)
            if command.is_lost and any(subject in alarms for subject in subjects):
                command.is_lost = False
                self.world.send(command)

    def _converge(self, absent: list[str]) -> None:
        """Wait until the fleet is right, and has stayed right without a sign changing."""
        world = self.world
        deadline_s = self._timeline.elapsed_s + CONVERGE_S
        while self._timeline.elapsed_s < deadline_s:
            self._heed_alarms()
            world.run(3)
            if self._has_reloaded and world.leader():  # the question may have been lost
                self._has_reloaded = False
                world.reload(world.scenario)
                continue
            if not (shortfall := self._promises.shortfall(absent)):
                shows = [box.shows for box in world.agents.values()]
                world.run(STAY_S)
                is_calm = shows == [box.shows for box in world.agents.values()]
                shortfall = self._promises.shortfall(absent)
                if is_calm and not shortfall:
                    return
        raise BrokenPromiseError(shortfall or "promise 4: the signs keep changing")
