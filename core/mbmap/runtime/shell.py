"""Runs a machine: feeds it the broker's messages and the time, and carries out its effects."""

import asyncio
import contextlib
import itertools
import logging
import random
import threading
from collections.abc import Callable, Collection, Iterator
from functools import partial
from typing import Any

from mbmap.errors import MbmapError
from mbmap.protocol.backoff import backoff_s
from mbmap.protocol.machine import (
    Connected,
    Disconnected,
    Done,
    Input,
    Log,
    Machine,
    Publish,
    Reconnect,
    Refresh,
    Save,
    Show,
    Task,
    Work,
)
from mbmap.runtime.broker import Broker
from mbmap.runtime.mailbox import MAX_QUEUED
from mbmap.runtime.mqtt import BrokerError, Connection, connect
from mbmap.runtime.system_clock import SystemClock, monotonic

FIRST_RETRY_S, LONGEST_RETRY_S = 0.25, 10.0
STEADY_AFTER_S = 15.0  # only a connection that lasted this long resets the back-off
MAX_BATCH = 256
LONG_STEP_S, LONGEST_BREAK_S = 0.01, 0.05
MAX_UNCONFIRMED = 20  # publishes on their way; Mosquitto allows this many by default

Outgoing = Publish | Refresh | Reconnect
Port = Callable[[Any], None]


def back_off() -> Iterator[float]:
    """Waits that double, with jitter, so that a fleet does not storm a broker that returns."""
    for tries in itertools.count():
        yield backoff_s(FIRST_RETRY_S, LONGEST_RETRY_S, tries) * random.uniform(0.5, 1)


class Shell:
    """Runs one machine against the real broker, clock and threads."""

    def __init__(
        self,
        machine: Machine,
        broker: Broker,
        clock: SystemClock,
        *,
        save: Port | None = None,
        show: Callable[[Any, float], Collection[str]] | None = None,
        threads: bool = True,
    ) -> None:
        """`threads=False` runs tasks on the event loop, for a crowd of agents in one process."""
        self._machine, self._broker, self.clock = machine, broker, clock
        self._save, self._show, self._threads = save, show, threads
        self._log = logging.getLogger(f"mbmap.{machine.name}")
        self._inputs: list[Input] = []
        self._outbox: asyncio.Queue[Outgoing] | None = None
        self._woken, self._drained = asyncio.Event(), asyncio.Event()
        self.online, self.stepped = asyncio.Event(), asyncio.Event()
        self.complaint = ""  # why the last connection failed

    def health(self) -> dict[str, Any]:
        link = {"connected": self.online.is_set(), "complaint": self.complaint}
        return link | self._machine.health(self.clock.now())

    async def run(self, stop: asyncio.Event) -> None:
        """Serve until `stop` is set, then say farewell."""
        stepping = asyncio.create_task(self._step_for_ever())
        talking = asyncio.create_task(self._talk_for_ever())
        stopping = asyncio.create_task(stop.wait())
        tasks = [stepping, talking, stopping]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                task.result()
            stepping.cancel()
            if self._outbox is not None:
                self._send(self._machine.farewell)
                await asyncio.wait([talking], timeout=3)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=3)

    def put(self, item: Input) -> None:
        self._inputs.append(item)
        self._woken.set()

    async def _step_for_ever(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            inputs, self._inputs = self._inputs, []
            self._woken.clear()
            self._drained.set()
            began = monotonic()
            for effect in self._machine.step(inputs, self.clock.now()):
                match effect:
                    case Publish() | Refresh() | Reconnect():
                        self._send(effect)
                    case Log():
                        self._log.log(effect.level, "%s", effect.text)
                    case _ if self._threads:
                        # A daemon, so that a hung disk or output cannot hold up the exit.
                        job = partial(self._run_apart, effect, loop)
                        threading.Thread(target=job, daemon=True).start()
                    case _:
                        self.put(self._perform(effect))
            self.stepped.set()
            alarm = loop.call_later(self._machine.wake_at - monotonic(), self._woken.set)
            # The client reads one packet at each turn of the loop. Without a break, a machine with
            # long steps would take one message a step, and fall ever further behind.
            took_s = monotonic() - began
            await asyncio.sleep(min(took_s / 2, LONGEST_BREAK_S) if took_s > LONG_STEP_S else 0)
            await self._woken.wait()
            alarm.cancel()

    def _run_apart(self, task: Task[Any], loop: asyncio.AbstractEventLoop) -> None:
        done = self._perform(task)
        with contextlib.suppress(RuntimeError):  # the loop has closed meanwhile
            loop.call_soon_threadsafe(self.put, done)

    def _perform(self, task: Task[Any]) -> Done[Any]:
        try:
            match task:
                case Work():
                    return Done(task, task.function())
                case Save() if self._save:
                    self._save(task.state)
                case Show() if self._show:
                    return Done(task, frozenset(self._show(task.display, task.time)))
            return Done(task)
        except Exception as error:
            if not isinstance(error, OSError | MbmapError):
                self._log.exception("a task failed")
            return Done(task, fault=(str(error) or type(error).__name__)[:200])

    def _send(self, message: Outgoing) -> None:
        """What cannot be sent is dropped: a machine says again whatever still matters."""
        if self._outbox is not None and not self._outbox.full():
            self._outbox.put_nowait(message)

    async def _talk_for_ever(self) -> None:
        machine, waits, brief = self._machine, back_off(), 0
        while True:
            began = None
            try:
                async with connect(
                    self._broker,
                    machine.name,
                    machine.subscriptions,
                    machine.echo,
                    machine.will,
                    self.put,
                ) as connection:
                    self._log.info("connected to %s", self._broker.url)
                    began, self.complaint = monotonic(), ""
                    await self._talk(connection)
                return
            except BrokerError as error:
                self.put(Disconnected())
                if str(error) != self.complaint:
                    self.complaint = str(error)
                    self._log.warning("%s (trying again)", error)
            if began is not None and monotonic() - began >= STEADY_AFTER_S:
                waits, brief = back_off(), 0
            elif began is not None and (brief := brief + 1) == 3:
                self._log.error("connections keep being closed: does another box have this id?")
            await asyncio.sleep(next(waits))

    async def _talk(self, connection: Connection) -> None:
        """Until the connection fails, or the farewell has been sent."""
        outbox = self._outbox = asyncio.Queue[Outgoing](MAX_QUEUED)
        self.put(Connected(connection.retained, connection.certificate_end))
        connection.retained = []
        self.online.set()
        try:
            async with asyncio.TaskGroup() as group:
                listening = group.create_task(self._listen(connection))
                window = asyncio.Semaphore(MAX_UNCONFIRMED)
                message = None
                while message is not self._machine.farewell:
                    message = await outbox.get()
                    if isinstance(message, Reconnect):
                        raise BrokerError("it has to connect under its new id")
                    await window.acquire()
                    sending = group.create_task(
                        connection.publish(message)
                        if isinstance(message, Publish)
                        else connection.refresh(message.subscription)
                    )
                    sending.add_done_callback(lambda _: window.release())
                listening.cancel()
        except ExceptionGroup as failures:
            raise failures.exceptions[0] from None
        finally:
            self._outbox = None
            self.online.clear()

    async def _listen(self, connection: Connection) -> None:
        while True:
            message = await connection.receive()
            if message.topic != self._machine.echo:
                self.put(message)
            if len(self._inputs) >= MAX_BATCH:
                self._drained.clear()
                await self._drained.wait()
