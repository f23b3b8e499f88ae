"""An operator's connection: it watches a fleet, and sends it changes."""

import asyncio
import contextlib
import json
import secrets
import time
from collections.abc import AsyncIterator, Sequence
from typing import Any

from msgspec import structs

from mbmap.catalogue.records import Record
from mbmap.errors import MbmapError
from mbmap.operator.view import ALL_TOPICS, FleetView
from mbmap.protocol import topics
from mbmap.protocol.codec import decode, encode
from mbmap.protocol.machine import Publish
from mbmap.protocol.payloads import Answer, Question, Records, Stored
from mbmap.runtime.broker import Broker
from mbmap.runtime.mqtt import BrokerError, Connection, connect

STORE_TRIES, STORE_WAIT_S = 5, 1.0
ASK_TRIES, ASK_WAIT_S = 12, 5.0


class NoCoordinatorError(MbmapError):
    """A question was put while no coordinator leads."""


def require_stored(answer: Stored) -> None:
    if answer.refusal:
        raise MbmapError(f"the coordinator did not take it: {answer.refusal}")


class Operator:
    """Keeps a view of the fleet from the broker, and waits for the answers to what it sends."""

    def __init__(self, connection: Connection, name: str) -> None:
        self.connection, self._name = connection, name
        self.fleet = FleetView()
        self._changes = self._questions = 0
        for message in connection.retained:
            self.fleet.take(message)

    async def watch(self, seconds: float) -> None:
        """Keep the view up to date for this long."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while True:
                    self.fleet.take(await self.connection.receive())

    async def send(self, records: Sequence[Record]) -> bool:
        """Publish a change. True once a coordinator says that it is on disk."""
        self._changes += 1
        token = f"{self._name}.{self._changes}"
        change = Publish(topics.change(token), encode(Records(tuple(records))), retain=True)
        is_published = False
        for _ in range(STORE_TRIES):
            await self.connection.publish(change)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(STORE_WAIT_S):
                    while (message := await self.connection.receive()).topic != topics.stored(
                        token
                    ):
                        self.fleet.take(message)
                        is_published |= message.topic == change.topic
                    require_stored(decode(message.payload, Stored))
                    return True
            if is_published and not self.fleet.coordinators(time.time()):
                break
        if not is_published:  # a broker acknowledges even what its access rules refuse
            raise BrokerError("the broker dropped the command: its access rules may deny this user")
        return False

    async def ask(self, question: Question) -> Any:
        """The leading coordinator's answer."""
        self._questions += 1
        question = structs.replace(question, serial=self._questions)
        for _ in range(ASK_TRIES):
            if self.fleet.leader(time.time()) is None:
                raise NoCoordinatorError("only a coordinator can answer that, and none is leading")
            await self.connection.publish(Publish(topics.question(self._name), encode(question)))
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(ASK_WAIT_S):
                    answer = await self._answer_to(question)
                if answer.refusal:
                    raise MbmapError(answer.refusal)
                return json.loads(answer.json)
        raise BrokerError("the coordinator does not answer: the broker's access rules may deny it")

    async def _answer_to(self, question: Question) -> Answer:
        while True:
            message = await self.connection.receive()
            if message.topic != topics.answer(self._name):
                self.fleet.take(message)
                continue
            answer: Answer = decode(message.payload, Answer)
            if answer.serial == question.serial:
                return answer


@contextlib.asynccontextmanager
async def operate(broker: Broker, filters: Sequence[str] = ALL_TOPICS) -> AsyncIterator[Operator]:
    name = secrets.token_hex(8)
    filters = (*filters, topics.stored(None), topics.answer(name))
    async with connect(broker, f"operator.{name}", filters, topics.operator_echo(name)) as link:
        yield Operator(link, name)
