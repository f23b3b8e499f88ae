"""Simulated time, and a broker behind links that lose, repeat, delay and reorder."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from random import Random

from mbmap.protocol import topics
from mbmap.protocol.machine import Publish, Received

START = 1_798_761_585.0  # 15 s before 2027, so that runs cross midnight and New Year


class Timeline:
    """The true time, what is due when, and the story so far."""

    def __init__(self, seed: int) -> None:
        self.random = Random(seed)
        self.elapsed_s = 0.0
        self.transcript: list[str] = []
        self._queue: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()

    @property
    def time(self) -> float:
        """The true time of day."""
        return START + self.elapsed_s

    def after(self, seconds: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._queue, (self.elapsed_s + seconds, next(self._order), action))

    def run(self, seconds: float) -> None:
        end = self.elapsed_s + seconds
        while self._queue and self._queue[0][0] <= end:
            self.elapsed_s, _, action = heapq.heappop(self._queue)
            action()
        self.elapsed_s = end

    def tell(self, text: str) -> None:
        self.transcript.append(f"{self.elapsed_s:8.3f}  {text}")


@dataclass
class Weather:
    """What links do to each message. Messages keep their order only if there is no jitter."""

    delay_s: float = 0.005
    jitter_s: float = 0.0
    loss: float = 0.0
    repeats: float = 0.0


@dataclass(eq=False)
class Session:
    """One client's connection."""

    subscriptions: tuple[str, ...]
    deliver: Callable[[Received], None]
    on_close: Callable[[], None] = lambda: None
    will: Publish | None = None
    is_cut: Callable[[], bool] = lambda: False
    bytes_per_s: float = math.inf  # towards the client
    free_at_s: float = 0.0  # when all that is on its way will have come


@lru_cache(maxsize=1 << 16)
def _is_subscribed(topic: str, subscriptions: tuple[str, ...]) -> bool:
    return any(topics.matches(topic, pattern) for pattern in subscriptions)


class Network:
    """The broker, and every link to it."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self.weather = Weather()
        self.is_up = True
        self.retained: dict[str, bytes] = {}
        self.sessions: dict[str, Session] = {}
        self.taps: list[Callable[[Publish], None]] = []  # see all that reaches the broker
        self.queue_taps: list[
            Callable[[Received, float], None]
        ] = []  # with its wait on a slow link

    def connect(self, name: str, session: Session) -> list[tuple[Received, float]]:
        """What is retained, each with the seconds after which it will have come."""
        if name in self.sessions:
            self.close(self.sessions[name])
        self.sessions[name] = session
        retained = (m for pattern in session.subscriptions for m in self._retained_under(pattern))
        return [(message, self._transmit(session, message)) for message in retained]

    def close(self, session: Session) -> None:
        for name, held in list(self.sessions.items()):
            if held is session:
                del self.sessions[name]
                session.on_close()
                if session.will:
                    self._arrive(session.will)

    def stop(self, forget: bool) -> None:
        """A broker that dies sends no wills."""
        sessions, self.sessions, self.is_up = self.sessions, {}, False
        if forget:
            self.retained.clear()
        for session in sessions.values():
            session.on_close()

    def publish(self, session: Session | None, message: Publish) -> None:
        self._carry(session, lambda: self._arrive(message))

    def refresh(self, session: Session, pattern: str) -> None:
        if pattern not in session.subscriptions:
            session.subscriptions += (pattern,)
        for message in self._retained_under(pattern):
            self._send(session, message)

    def _retained_under(self, pattern: str) -> list[Received]:
        return [
            Received(topic, payload)
            for topic, payload in self.retained.items()
            if topics.matches(topic, pattern)
            and self._timeline.random.random() >= self.weather.loss
        ]

    def _arrive(self, message: Publish) -> None:
        if message.retain and message.payload:
            self.retained[message.topic] = message.payload
        elif message.retain:
            self.retained.pop(message.topic, None)
        for tap in self.taps:
            tap(message)
        for session in self.sessions.values():
            if _is_subscribed(message.topic, session.subscriptions):
                self._send(session, Received(message.topic, message.payload))

    def _send(self, session: Session, message: Received) -> None:
        wait_s = max(session.free_at_s - self._timeline.elapsed_s, 0)
        for tap in self.queue_taps if wait_s else ():
            tap(message, wait_s)
        self._carry(session, lambda: session.deliver(message), self._transmit(session, message))

    def _transmit(self, session: Session, message: Received) -> float:
        now_s = self._timeline.elapsed_s
        session.free_at_s = (
            max(session.free_at_s, now_s) + len(message.payload) / session.bytes_per_s
        )
        return session.free_at_s - now_s

    def _carry(
        self, session: Session | None, arrive: Callable[[], None], after_s: float = 0
    ) -> None:
        def land() -> None:
            is_open = session is None or (
                session in self.sessions.values() and not session.is_cut()
            )
            if self.is_up and is_open:
                arrive()

        random, weather = self._timeline.random, self.weather
        delay_s = after_s + weather.delay_s
        if random.random() >= weather.loss:
            self._timeline.after(delay_s + weather.jitter_s * random.random() ** 3, land)
        if random.random() < weather.repeats:
            self._timeline.after(delay_s + 8 * random.random() ** 2, land)
