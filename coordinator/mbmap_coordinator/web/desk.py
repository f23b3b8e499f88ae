"""An operator's seat on the coordinator's own connection.

A secured broker takes a certificate's name for the client id, so a second connection would evict
the coordinator. This shell therefore lets the console overhear what the coordinator receives,
and publishes its commands as any operator's: to the broker, from where the coordinator hears them.
"""

import asyncio
import contextlib
import secrets
import time
from collections.abc import Sequence

from mbmap.catalogue.records import Record
from mbmap.errors import MbmapError
from mbmap.operator.client import STORE_TRIES, STORE_WAIT_S
from mbmap.operator.view import FleetView
from mbmap.protocol import topics
from mbmap.protocol.codec import decode, encode
from mbmap.protocol.machine import Connected, Input, Publish, Received, Refresh
from mbmap.protocol.payloads import Presence, Records, Stored
from mbmap.runtime.broker import Broker
from mbmap.runtime.mqtt import BrokerError
from mbmap.runtime.shell import Port, Shell
from mbmap.runtime.system_clock import SystemClock
from mbmap_coordinator.machine import Coordinator
from mbmap_coordinator.web.trend import Trend

MAX_UNREAD = 10_000


class Desk(Shell):
    def __init__(
        self, coordinator: Coordinator, broker: Broker, clock: SystemClock, *, save: Port
    ) -> None:
        super().__init__(coordinator, broker, clock, save=save)
        self._coordinator, self.fleet_name = coordinator, broker.fleet
        self.trend = Trend()
        self._fleet = FleetView()
        self._unread: dict[str, Received] = {}  # reports are decoded only if somebody looks
        self._answers: dict[str, asyncio.Future[Stored]] = {}

    @property
    def fleet(self) -> FleetView:
        """Without the broker it would be out of date, so it is refused."""
        if not self.online.is_set():
            raise BrokerError(self.complaint or "the coordinator has not reached the broker yet")
        self._read_reports()
        return self._fleet

    def leader(self) -> Presence | None:
        return self._fleet.leader(time.time()) if self.online.is_set() else None

    def iris_feed(self) -> str | None:
        return self._coordinator.iris_feed(self._clock.now())

    async def send(self, records: Sequence[Record]) -> bool:
        """Publish a change. True once this coordinator has it on disk."""
        token = f"console.{secrets.token_hex(8)}"
        change = Publish(topics.change(token), encode(Records(tuple(records))), retain=True)
        answer = asyncio.get_running_loop().create_future()
        self._answers[topics.stored(token)] = answer
        try:
            for _ in range(STORE_TRIES):
                self._send(change)
                with contextlib.suppress(TimeoutError):
                    stored = await asyncio.wait_for(asyncio.shield(answer), STORE_WAIT_S)
                    if stored.refusal:
                        raise MbmapError(f"the coordinator did not take it: {stored.refusal}")
                    return True
        finally:
            del self._answers[topics.stored(token)]
        if any(self._fleet.catalogue.get(record.key) != record for record in records):
            raise BrokerError("the broker has not confirmed it: look before you send it again")
        return False

    def put(self, item: Input) -> None:
        super().put(item)
        if isinstance(item, Connected):
            self._fleet, self._unread = FleetView(), {}
            for message in item.retained:
                self._overhear(message)
        elif isinstance(item, Received):
            self._overhear(item)

    def _overhear(self, message: Received) -> None:
        if not topics.matches(message.topic, topics.device(None, "report")):
            self._fleet.take(message)
            if leader := self._fleet.leader(time.time()):
                self._fleet.catalogue.forget(leader.horizon)
                self.trend.follow(leader, time.time())
        elif message.payload:
            self._unread[message.topic] = message
            if len(self._unread) > MAX_UNREAD:
                self._read_reports()

    def _read_reports(self) -> None:
        for message in self._unread.values():
            self._fleet.take(message)
        self._unread.clear()

    def _send(self, message: Publish | Refresh) -> None:
        super()._send(message)
        if isinstance(message, Publish):
            answer = self._answers.get(message.topic)
            if answer and not answer.done():
                answer.set_result(decode(message.payload, Stored))
