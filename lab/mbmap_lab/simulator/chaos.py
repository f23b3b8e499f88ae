"""One seeded run: a spell of random faults, then calm, in which the fleet has to converge."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from msgspec import structs

from mbmap.catalogue.records import DAY_S, Record
from mbmap.engine.algorithms import Algorithm
from mbmap.errors import InputError
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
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
from mbmap_agent.machine import Agent
from mbmap_coordinator.machine import Coordinator
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.city import generate_city, incident
from mbmap_lab.simulator.box import Box
from mbmap_lab.simulator.network import START, Weather
from mbmap_lab.simulator.promises import BrokenPromiseError, Promises
from mbmap_lab.simulator.world import AgentBox, World

DEVICES = 4
FAULTS_S = 30.0
LONGEST_FAULT_S = 9.0
CONVERGE_S = 120.0
STAY_S = 6.0  # longer than a lease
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
    def __init__(
        self, seed: int, agent: type[Agent] = Agent, coordinator: type[Coordinator] = Coordinator
    ) -> None:
        method = Method(ALGORITHMS[seed % len(ALGORITHMS)], steps=200)
        self.world = World(
            _city(seed),
            method,
            seed,
            1 + (seed % 3 > 0),
            agent_kind=agent,
            coordinator_kind=coordinator,
        )
        self._timeline, self._random = self.world.timeline, self.world.timeline.random
        self._promises = Promises(self.world)
        self._events = [event.id for event in self.world.scenario.events]

    def run(self) -> None:
        """Raises BrokenPromiseError. The world's transcript then tells the story."""
        world, random = self.world, self._random
        odd_one = random.choice(list(world.agents.values()))
        oddity = random.choice(["dead", "slow", "faulty", *[None] * 5])
        self._timeline.tell(f"{world.method.algorithm}; {odd_one.name} is {oddity or 'sound'}")
        if oddity == "faulty":
            odd_one.kind = random.choice([Braggart, Fibber])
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
        if len(world.coordinators) > 1 and random.random() < 0.5:
            self._converge([odd_one.name] if oddity in ("dead", "faulty") else [])
            leader = world.overview().leader(self._timeline.time)
            assert leader
            assert leader.epoch
            next(c for c in world.coordinators if c.name == leader.epoch.coordinator).kill(True)
        self._converge([odd_one.name] if oddity in ("dead", "faulty") else [])

    def _mishaps(self) -> list[Callable[[], None]]:
        commands = [self._add_event, self._add_event, self._end_event, self._end_event]
        commands += [self._overrule, self._overrule, self._overrule, self._lift]
        on_a_box = [self._kill, self._kill, self._cut, self._cut, self._freeze, self._fill_disk]
        on_a_box += [self._jump_clock, self._make_fragile, self._slow_down]
        box = self._random.choice([*self.world.boxes, *self.world.coordinators])
        others = [self._change_weather, self._stop_broker, self._switch_mode, self._break_output]
        return [*commands, *others, *(partial(mishap, box) for mishap in on_a_box)]

    def _for_a_while(self, what: str, undo: Callable[[], None]) -> None:
        def end() -> None:
            self._timeline.tell(f"over: {what}")
            undo()

        self._timeline.tell(what)
        self._timeline.after(self._random.uniform(0.1, LONGEST_FAULT_S), end)

    def _set(self, box: Box, name: str, value: object, normal: object) -> None:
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

    def _add_event(self) -> None:
        roads = self.world.scenario.traffic
        assert isinstance(roads, Roads)
        link = roads.links[self._random.choice(roads.flows).route[-1]].id
        self._events.append(name := f"live{len(self._events) - self._random.choice([0, 0, 0, 1])}")
        event, message = incident(name, link, self._random)
        start = self._timeline.time + self._random.choice([0, 0, 3])
        end = self._random.choice([None, start + self._random.uniform(1, 15)])
        event = structs.replace(event, start=start, end=end, severity=4 * event.severity)
        self._command(add_event, event, message, critical=self._random.random() < 0.2)

    def _end_event(self) -> None:
        self._command(end_event, self._random.choice(self._events))

    def _overrule(self) -> None:
        pick, world = self._random.choice, self.world
        device, event = pick(list(world.agents)), pick(self._events)
        message = pick([*(message.id for message in world.scenario.messages), self._events[-1]])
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
            command.is_lost = not (command.stored or on_broker)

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
            if not (shortfall := self._promises.shortfall(absent)):
                shows = [box.shows for box in world.agents.values()]
                world.run(STAY_S)
                is_calm = shows == [box.shows for box in world.agents.values()]
                shortfall = self._promises.shortfall(absent)
                if is_calm and not shortfall:
                    return
        raise BrokenPromiseError(shortfall or "promise 4: the signs keep changing")


def _city(seed: int) -> Scenario:
    """A small city in which two of the folder's events end during the faults."""
    city = generate_city(DEVICES, seed)
    first, second, *others = city.events
    timed = [structs.replace(first, end=START + 12), structs.replace(second, end=START + 25)]
    return replace(city, events=[*timed, *others])
