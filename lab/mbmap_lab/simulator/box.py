"""A simulated computer: the shell around a machine, with a clock, a disk and a link that fail."""

import math
from functools import partial
from typing import Any

from mbmap.protocol import topics
from mbmap.protocol.clock import Now
from mbmap.protocol.machine import (
    Connected,
    Disconnected,
    Done,
    Effect,
    Input,
    Log,
    Machine,
    Publish,
    Received,
    Reconnect,
    Refresh,
    Save,
    Show,
    Task,
    Work,
)
from mbmap_lab.simulator.network import Network, Session, Timeline

RECONNECT_S = 0.5
HANDSHAKE_S = 0.05


class Box:
    """Steps its machine as the real shell would."""

    def __init__(self, name: str, timeline: Timeline, network: Network) -> None:
        self.name, self.timeline, self._network = name, timeline, network
        self.machine: Machine | None = None
        self.runs = 0
        self.skew_s, self.vouched = 0.0, True
        self.clock_was_fast = False  # messages may then end early
        self.is_cut = self.is_frozen = self.disk_is_full = False
        self.task_s = 0.002  # the longest that a save, a show or a computation takes
        self.extra_work_s = 0.0
        self.bytes_per_s = math.inf  # of its link, from its next connection on
        self.crash_chance = 0.0  # in each step that does something
        self._booted_s = -100.0
        self._session: Session | None = None
        self._held: list[Input] = []
        self._alarms = 0

    def make_machine(self) -> Machine:
        raise NotImplementedError

    def save(self, state: Any) -> None:
        raise NotImplementedError

    def show(self, display: Any) -> None:
        raise NotImplementedError

    def witness(self, inputs: list[Input], effects: list[Effect]) -> None:
        """Sees each step, with the effects that got carried out."""

    def start(self) -> None:
        if self.machine is None:
            self.runs += 1
            self.machine = machine = self.make_machine()
            self.timeline.tell(f"{self.name} starts")
            self._step([])
            self._connect(machine)

    def kill(self, power_cut: bool = False) -> None:
        """A killed process's socket closes at once. A power cut is noticed later."""
        self.timeline.tell(f"{self.name} {'loses power' if power_cut else 'is killed'}")
        session, self.machine, self._session = self._session, None, None
        self._held, self.is_frozen = [], False
        if power_cut:
            self._booted_s = self.timeline.elapsed_s
        if session:
            delay_s = self.timeline.random.uniform(1, 10) if power_cut else 0.01
            self.timeline.after(delay_s, partial(self._network.close, session))

    def time_out(self) -> None:
        """Let the keepalive end its connection."""
        if self._session:
            self._network.close(self._session)

    def thaw(self) -> None:
        self.is_frozen = False
        if self.machine:
            self._step([])  # it wakes before it reads what has piled up
        if self.machine:
            self._step([*self._held])
        self._held = []

    def _connect(self, machine: Machine) -> None:
        def closed() -> None:
            if self.machine is machine:
                self._session = None
                self._put(machine, Disconnected())
                self.timeline.after(RECONNECT_S, partial(self._connect, machine))

        if self.machine is not machine:
            return
        if self.is_cut or self.is_frozen or not self._network.is_up:
            closed()
            return
        early: list[Received] | None = []  # what overtakes the retained payloads

        def deliver(message: Received) -> None:
            if early is None:
                self._put(machine, message)
            else:
                early.append(message)

        def pass_on(item: Input) -> None:
            if self._session is session and not self.is_cut:
                self._put(machine, item)

        def complete() -> None:
            nonlocal early
            if self._session is session and self.is_cut:
                self.time_out()
            messages, early = [*(message for message, _ in retained), *(early or ())], None
            pass_on(Connected(messages))

        self._session = session = Session(
            machine.subscriptions,
            deliver,
            closed,
            machine.will,
            lambda: self.is_cut,
            self.bytes_per_s,
        )
        retained = self._network.connect(machine.name, session)
        for message, after_s in retained:
            if message.topic == topics.STOP:
                self.timeline.after(after_s, partial(pass_on, message))
        self.timeline.after(HANDSHAKE_S + max((s for _, s in retained), default=0), complete)

    def _put(self, machine: Machine, item: Input) -> None:
        if self.machine is machine:
            if self.is_frozen:
                self._held.append(item)
            else:
                self._step([item])

    def _wake(self, alarm: int) -> None:
        if self.machine and alarm == self._alarms and not self.is_frozen:
            self._step([])

    def _step(self, inputs: list[Input]) -> None:
        machine, timeline, random = self.machine, self.timeline, self.timeline.random
        assert machine
        mono = timeline.elapsed_s - self._booted_s
        effects = machine.step(inputs, Now(mono, timeline.time + self.skew_s, self.vouched))
        crashes = bool(effects) and random.random() < self.crash_chance
        if crashes:
            effects = effects[: random.randrange(len(effects) + 1)]
        self.witness(inputs, effects)
        for effect in effects:
            self._carry_out(machine, effect)
        self._alarms += 1
        timeline.after(machine.wake_at - mono + 1e-6, partial(self._wake, self._alarms))
        if crashes:
            self.kill(power_cut=random.random() < 0.5)
            timeline.after(random.uniform(0.1, 3), self.start)

    def _carry_out(self, machine: Machine, effect: Effect) -> None:
        match effect:
            case Log():
                self.timeline.tell(f"{self.name}: {effect.text}")
            case Publish() if self._session:
                self._network.publish(self._session, effect)
            case Refresh() if self._session:
                self._network.refresh(self._session, effect.subscription)
            case Reconnect():
                self.timeline.after(0, self.time_out)
            case Save() | Show() | Work():
                delay_s = self.task_s * self.timeline.random.random()
                delay_s += self.extra_work_s if isinstance(effect, Work) else 0
                self.timeline.after(delay_s, partial(self._perform, machine, effect))

    def _perform(self, machine: Machine, task: Task[Any]) -> None:
        if self.machine is not machine:
            return
        done: Done[Any] = Done(task)
        try:
            if isinstance(task, Work):
                done = Done(task, task.function())
            elif isinstance(task, Save):
                self.save(task.state)
            elif isinstance(task, Show):
                self.show(task.display)
        except OSError as error:
            done = Done(task, fault=str(error))
        self.timeline.after(0.001, partial(self._put, machine, done))
