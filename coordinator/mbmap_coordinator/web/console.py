"""The routes' way to the coordinator: its snapshot, its queries and its commands.

The console runs on the coordinator's event loop and has no connection of its own, so it needs no
rights or certificate of its own either.
"""

import asyncio
import contextlib
import logging
import secrets
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from msgspec import Struct

from mbmap.catalogue.records import Key, Record
from mbmap.errors import MbmapError
from mbmap.files.times import format_time
from mbmap.model.scenario import Scenario
from mbmap.operator.client import STORE_TRIES, STORE_WAIT_S, encode_change, require_stored
from mbmap.operator.commands import undo
from mbmap.operator.status import what_it_meets
from mbmap.protocol.payloads import PlanQuality, Stored
from mbmap.runtime.mqtt import BrokerError
from mbmap.runtime.shell import Shell
from mbmap_coordinator.alarm_log import Acknowledge
from mbmap_coordinator.catalogue.replicator import Command
from mbmap_coordinator.explain.queries import Query
from mbmap_coordinator.explain.snapshot import FleetSnapshot
from mbmap_coordinator.machine import Coordinator
from mbmap_coordinator.web.analysis import Analyser, Analysis
from mbmap_coordinator.web.network import Network, network
from mbmap_coordinator.webhook import Webhook

SAMPLE_EVERY_S = 2.0
KEPT_S = 3600.0
MAX_SERVED = 300  # samples
MAX_REQUESTS = 1000  # commands that are remembered by their sender's id
REST_FACTOR = 5  # a page that keeps asking for the analysis gets a sixth of one core at most
IDLE_FACTOR = 30  # following local mode takes a thirtieth of one core, whether or not anyone looks
LONGEST_IDLE_S = 60.0

T = TypeVar("T")

log = logging.getLogger("mbmap.http")


class Sample(Struct):
    """A point of the last hour's chart."""

    time: str
    benefit: float | None
    upper_bound: float | None
    local_benefit: float | None  # in a large fleet, up to a minute old
    cost: float | None  # of the readings; `upper_bound` has it added
    local_cost: float | None


@dataclass
class _Sent:
    """A command, as it was asked for and as it went out."""

    asked: object
    records: list[Record]
    note: str
    replaced: dict[Key, tuple[Record | None, Record]]  # what was there before, and what is sent
    undoing: list[Record] | None = None


class Console:
    """All that the routes draw on."""

    def __init__(
        self,
        coordinator: Coordinator,
        shell: Shell,
        fleet_name: str,
        has_tokens: bool,
        webhook: Webhook | None,
    ) -> None:
        self.coordinator, self.shell, self.webhook = coordinator, shell, webhook
        self.fleet_name, self.has_tokens = fleet_name, has_tokens
        self.local_benefit: float | None = None
        self.reporting = asyncio.Lock()
        self._local_cost: float | None = None
        self._analyser = Analyser()
        self._analysis: Analysis | None = None
        self._rested_at = 0.0
        self._network: tuple[Scenario, Network] | None = None
        self._version: tuple[Scenario | None, str] = None, ""
        self._sent: dict[str, _Sent] = {}
        self._cancelled = deque[str](maxlen=MAX_REQUESTS)
        self._samples = deque[Sample](maxlen=int(KEPT_S / SAMPLE_EVERY_S))

    def snapshot(self) -> FleetSnapshot:
        """Without the broker it would be out of date, so it is refused."""
        if not self.coordinator.connected:
            cause = self.shell.complaint or "the coordinator has not reached the broker yet"
            raise BrokerError(cause)
        return self.coordinator.snapshot(self.shell.clock.now())

    async def ask(self, question: Callable[..., T], *about: str) -> T:
        """`question(snapshot, *about)`, which is remembered until the fleet changes."""
        self.snapshot()
        return await self.query(lambda snapshot: snapshot.answer(question, *about))

    async def query(self, work: Callable[[FleetSnapshot], T]) -> T:
        outcome: asyncio.Future[T | MbmapError] = asyncio.get_running_loop().create_future()
        self.shell.put(Query(work, lambda found, _: _settle(outcome, found)))
        found = await outcome
        if isinstance(found, MbmapError):
            raise found
        return found

    async def send(self, records: Sequence[Record]) -> bool:
        """Publish a change. True once this coordinator has it on disk."""
        change = encode_change(records)
        answer: asyncio.Future[Stored] = asyncio.get_running_loop().create_future()
        token = f"console.{secrets.token_hex(8)}"
        self.shell.put(Command(token, change, partial(_settle, answer)))
        with contextlib.suppress(TimeoutError):
            require_stored(await asyncio.wait_for(answer, STORE_TRIES * STORE_WAIT_S))
            return True
        catalogue = self.snapshot().catalogue
        if any(catalogue.get(record.key) != record for record in records):
            raise BrokerError("the broker has not confirmed it yet")
        return False

    async def acknowledge(self, texts: tuple[str, ...], owner: str) -> list[str]:
        """Gives those of the alarms that still stand."""
        answer: asyncio.Future[list[str]] = asyncio.get_running_loop().create_future()
        self.shell.put(Acknowledge(texts, owner, partial(_settle, answer)))
        return await answer

    async def carry_out(
        self, request: str | None, asked: object, make: Callable[[FleetSnapshot], list[Record]]
    ) -> tuple[bool, str]:
        """Gives whether it is stored, and what it meets of other overrides.

        A request that comes again sends the very same records, and so does nothing twice.
        """
        self.refuse_if_cancelled(request)
        sent = self._sent.get(request or "")
        if sent is None or sent.asked != asked:
            now = self.snapshot()
            records = make(now)
            replaced = {r.key: (now.catalogue.get(r.key), r) for r in records}
            for key, (first, last) in sent.replaced.items() if sent else ():
                replaced[key] = first, replaced.get(key, (first, last))[1]
            sent = _Sent(asked, records, what_it_meets(now.catalogue, records, now.time), replaced)
            if request:
                self._sent[request] = sent
            if len(self._sent) > MAX_REQUESTS:
                del self._sent[next(iter(self._sent))]
        return await self.send(sent.records), sent.note

    def refuse_if_cancelled(self, request: str | None) -> None:
        if request in self._cancelled:
            raise MbmapError("it was cancelled")

    async def cancel(self, request: str) -> bool:
        """Keep a command from being sent, or else undo it. False if it can no longer be undone."""
        records: list[Record] | None = []
        if sent := self._sent.get(request):
            now = self.snapshot()
            records = sent.undoing or undo(now.fleet, sent.replaced.values(), now.time)
            sent.undoing = records
        if records is not None:
            self._cancelled.append(request)
        if records:
            await self.send(records)
        return records is not None

    def network_version(self) -> str:
        if self._version[0] is not self.coordinator.scenario:
            self._version = self.coordinator.scenario, secrets.token_hex(8)
        return self._version[1]

    async def network(self) -> Network:
        if self._network is None or self._network[0] is not self.coordinator.scenario:
            self._network = await self.query(lambda now: (now.scenario, network(now.scenario)))
        return self._network[1]

    async def analysis(self) -> Analysis:
        if self._analysis is None or time.monotonic() >= self._rested_at:
            self._analysis, spent_s = await self._timed(self._analyser.analyse)
            self._rested_at = time.monotonic() + REST_FACTOR * spent_s
        return self._analysis

    def samples(self) -> list[Sample]:
        """Thinned evenly, ending with the newest."""
        step = len(self._samples) // MAX_SERVED + 1
        return list(self._samples)[::-step][::-1]

    async def sample_for_ever(self) -> None:
        await asyncio.gather(self._sample(), self._follow_local_mode())

    async def _timed(self, question: Callable[[FleetSnapshot], T]) -> tuple[T, float]:
        """The answer, and the seconds of CPU that it took."""

        def work(snapshot: FleetSnapshot) -> tuple[T, float]:
            began = time.thread_time()
            return snapshot.answer(question), time.thread_time() - began

        self.snapshot()
        return await self.query(work)

    def _quality(self) -> PlanQuality | None:
        leader = self.coordinator.leader if self.coordinator.connected else None
        return leader.quality if leader else None

    async def _sample(self) -> None:
        while True:
            quality, now = self._quality(), format_time(int(time.time()))
            local, local_cost = self.local_benefit, self._local_cost
            if quality:
                own = Sample(now, quality.benefit, quality.ceiling, local, quality.cost, local_cost)
                self._samples.append(own)
            elif self._samples:
                self._samples.append(Sample(now, None, None, local, None, local_cost))
            await asyncio.sleep(SAMPLE_EVERY_S)

    async def _follow_local_mode(self) -> None:
        while True:
            found, spent_s = None, 0.0
            if self._quality():
                try:
                    found, spent_s = await self._timed(self._analyser.local_mode)
                except MbmapError as error:
                    log.debug("no figure for local mode: %s", error)
            self.local_benefit, self._local_cost = found or (None, None)
            await asyncio.sleep(min(max(IDLE_FACTOR * spent_s, SAMPLE_EVERY_S), LONGEST_IDLE_S))


def _settle(future: asyncio.Future[Any], result: object) -> None:
    if not future.done():  # its caller may have given up
        future.set_result(result)
