"""The shape that the agent and the coordinator share: `step(inputs, now) -> effects`.

A machine touches no clock, socket or file. A shell, real or simulated, feeds it inputs and
carries out its effects. Save, Show and Work run apart from the machine, and come back as Done.
"""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

from mbmap.protocol.clock import Now
from mbmap.protocol.codec import PayloadError, encode

MAX_NAP_S = 1.0  # a machine looks at the clock at least this often, in case it has jumped
LEAST_NAP_S = 1e-4
DROP_LOGS_PER_MINUTE = 20

Result = TypeVar("Result")
Other = TypeVar("Other")
Content = TypeVar("Content")


@dataclass(frozen=True)
class Publish:
    """Send a payload through the broker."""

    topic: str
    payload: bytes  # empty and retained: clears the topic
    retain: bool = False


@dataclass(frozen=True)
class Refresh:
    """Subscribe, perhaps again, and so have the broker send what it retains there."""

    subscription: str


@dataclass(frozen=True)
class Reconnect:
    """The machine has changed its name or its topics."""


@dataclass(frozen=True)
class Log:
    """A line for the service's log."""

    level: int
    text: str


class Task(Generic[Result]):
    """An effect that runs apart from the machine, and comes back as Done with a Result."""


@dataclass(frozen=True, eq=False)
class Save(Task[None], Generic[Content]):
    """Write this to the disk."""

    state: Content


@dataclass(frozen=True, eq=False)
class Show(Task[frozenset[str]], Generic[Content]):
    """Give this to the output. The result is the ids of the messages that it took."""

    display: Content
    time: float


@dataclass(frozen=True, eq=False)
class Work(Task[Result]):
    """A computation that may take a while."""

    function: Callable[[], Result]


Effect = Publish | Refresh | Reconnect | Log | Task[Any]
AnyTask = TypeVar("AnyTask", bound=Task[Any])


@dataclass(frozen=True)
class Received:
    """A payload from the broker."""

    topic: str
    payload: bytes


@dataclass(frozen=True)
class Connected:
    """With all that the broker had retained, so that nothing acts on half of it."""

    retained: Sequence[Received] = ()
    certificate_end: float | None = None  # of the one that we connected with


@dataclass(frozen=True)
class Disconnected:
    """The broker is lost, or an attempt to reach it has failed."""


@dataclass(frozen=True)
class Done(Generic[Result]):
    """A task has ended, with its result or a fault."""

    task: Task[Result]
    result: Result | None = None
    fault: str = ""

    def of(self, task: Task[Other] | None) -> "Done[Other] | None":
        """Itself, with that task's type of result, if it is that task's."""
        return cast(Done[Other], self) if self.task is task else None


class Request:
    """From a caller in the machine's own process, such as the console."""


Input = Received | Connected | Disconnected | Done[Any] | Request


class Effects:
    """What one step asks for, and when the machine next wants one."""

    def __init__(self, now: Now) -> None:
        self.now = now
        self.list: list[Effect] = []
        self.wake_at = now.mono + MAX_NAP_S

    def publish(self, topic: str, payload: object, retain: bool = False) -> None:
        data = payload if isinstance(payload, bytes) else encode(payload)
        self.list.append(Publish(topic, data, retain))

    def refresh(self, subscription: str) -> None:
        self.list.append(Refresh(subscription))

    def reconnect(self) -> None:
        self.list.append(Reconnect())

    def start(self, task: AnyTask) -> AnyTask:
        self.list.append(task)
        return task

    def info(self, text: str) -> None:
        self.list.append(Log(logging.INFO, text))

    def warn(self, text: str) -> None:
        self.list.append(Log(logging.WARNING, text))

    def wake_by(self, mono: float) -> None:
        self.wake_at = min(self.wake_at, max(mono, self.now.mono + LEAST_NAP_S))

    def due(self, mono: float | None) -> bool:
        """Whether this moment has come. If not, the machine will be woken then."""
        if mono is None:
            return False
        if mono > self.now.mono:
            self.wake_at = min(self.wake_at, mono)
        return mono <= self.now.mono


class Machine:
    """Takes each input into its state, then does whatever that state calls for."""

    name: str  # unique in the fleet
    subscriptions: tuple[str, ...]  # topics.STOP among them is passed on before Connected
    echo: str  # a topic that it may both publish and subscribe to
    will: Publish  # what the broker says if it is lost
    farewell: Publish  # what it says when it stops

    def __init__(self) -> None:
        self.connected = False
        self.certificate_end: float | None = None
        self.wake_at = -math.inf
        self._drops = (0, 0)  # a minute, and the drops in it

    def step(self, inputs: Sequence[Input], now: Now) -> list[Effect]:
        out = Effects(now)
        self._observe(now)
        for item in inputs:
            match item:
                case Received():
                    self._receive_safely(item, False, out)
                case Connected():
                    self.connected, self.certificate_end = True, item.certificate_end
                    self._connect(out)
                    for message in item.retained:
                        self._receive_safely(message, True, out)
                case Disconnected():
                    self.connected = False
                    self._disconnect(out)
                case Done():
                    self._finish(item, out)
                case Request():
                    self._serve(item, out)
        self._advance(out)
        self.wake_at = out.wake_at
        return out.list

    def health(self, now: Now) -> dict[str, Any]:
        """What `mbmap doctor` is told, with or without a broker."""
        return {}

    def _receive_safely(self, message: Received, retained: bool, out: Effects) -> None:
        try:
            self._receive(message, retained, out)
        except PayloadError as error:
            minute = int(out.now.mono // 60)
            drops = self._drops[1] + 1 if self._drops[0] == minute else 1
            self._drops = minute, drops
            if drops <= DROP_LOGS_PER_MINUTE:
                out.warn(f"dropped a bad payload on {message.topic[:300]!r}: {error}")

    def _observe(self, now: Now) -> None:
        raise NotImplementedError

    def _connect(self, out: Effects) -> None:
        raise NotImplementedError

    def _disconnect(self, out: Effects) -> None:
        pass

    def _receive(self, message: Received, retained: bool, out: Effects) -> None:
        raise NotImplementedError

    def _serve(self, request: Request, out: Effects) -> None:
        raise NotImplementedError

    def _finish(self, done: Done[Any], out: Effects) -> None:
        raise NotImplementedError

    def _advance(self, out: Effects) -> None:
        raise NotImplementedError
