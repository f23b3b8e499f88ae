"""An operator's connection: it watches a fleet, and sends it changes."""

import asyncio
import contextlib
import json
import secrets
import time
from collections.abc import AsyncIterator, Iterable, Sequence
from typing import Any

import msgspec
from msgspec import structs

from mbmap.catalogue.records import STOP_KEY, Record
from mbmap.errors import InputError, MbmapError
from mbmap.geo.locating import Location
from mbmap.model.entities import Link
from mbmap.model.facts import Whereabouts
from mbmap.operator.view import ALL_TOPICS, FleetView
from mbmap.protocol import topics
from mbmap.protocol.codec import PayloadError, decode, encode
from mbmap.protocol.machine import Publish
from mbmap.protocol.payloads import Answer, Question, Records, Stored
from mbmap.runtime.broker import Broker
from mbmap.runtime.mqtt import BrokerError, Connection, connect

STORE_TRIES, STORE_WAIT_S = 5, 1.0
ASK_TRIES, ASK_WAIT_S = 12, 5.0
TIME_WAIT_S = 1.0  # for a coordinator to tell the time; a stop does not wait longer


class NoCoordinatorError(MbmapError):
    """A question was put while no coordinator leads."""


def encode_change(records: Sequence[Record]) -> bytes:
    """Checked as its receivers will check it, since what they cannot read would stay retained."""
    data = encode(Records(tuple(records)))
    try:
        decode(data, Records)
    except PayloadError as error:
        raise InputError(f"the fleet could not read this command: {error}") from None
    return data


def require_stored(answer: Stored) -> None:
    if answer.refusal:
        raise MbmapError(f"the coordinator did not take it: {answer.refusal}")


class Operator:
    """Keeps a view of the fleet from the broker, and waits for the answers to what it sends."""

    def __init__(self, connection: Connection, name: str) -> None:
        self.connection, self._name = connection, name
        self.fleet = FleetView()
        self._changes = self._questions = 0
        self.clock_error_s = 0.0  # how far this computer's clock is behind the fleet's
        for message in connection.retained:
            self.fleet.take(message)

    def now(self) -> float:
        """The fleet's time, by which commands end."""
        return time.time() + self.clock_error_s

    async def set_clock(self) -> None:
        """Go by the fleet's clock, if what the broker retains casts doubt on ours."""
        if (guess := self.fleet.corrected(now := time.time())) is None:
            return
        self.clock_error_s = guess - now
        if any(one.epoch and one.generation > 1 for one in self.fleet.presences.values()):
            with contextlib.suppress(TimeoutError):
                told = await self._put(self._numbered(Question("time")), TIME_WAIT_S)
                self.clock_error_s = told - time.time()

    async def look_up(self, ids: Iterable[str]) -> None:
        """Take into the view what the feeds say under these ids. The broker does not have it."""
        if wanted := tuple(filter(self.fleet.is_fed, ids)):
            with contextlib.suppress(NoCoordinatorError):
                await self._take_records(wanted)
                self.fleet.looked_up.update(wanted)

    async def look_up_overruled(self) -> None:
        """The feeds' records that the status speaks of: critical events, and texts held back."""
        catalogue, leader = self.fleet.catalogue, self.fleet.leader(self.now())
        await self.look_up(filter(None, (one.event for one in catalogue.overrides(self.now()))))
        if leader and leader.generation > 1 and catalogue.may_hold_back:
            with contextlib.suppress(NoCoordinatorError):
                await self._take_records(())

    async def _take_records(self, ids: tuple[str, ...]) -> None:
        found = await self.ask(Question("records", ids=ids))
        self.fleet.catalogue.merge(msgspec.convert(found, list[Record]), limited=False)

    async def prospects(self, message: str, device: str | None = None) -> str:
        """Why an event, or with a device a pin, will not be shown; or "" if it may be."""
        return await self._ask_briefly(Question("prospects", device, message)) or ""

    async def link(self, name: str) -> Link | None:
        """What the coordinator's folder says of a link."""
        found = await self._ask_briefly(Question("link", ids=(name,)))
        return found and msgspec.convert(found, Link)

    async def locate(self, where: Whereabouts) -> Location:
        leader = self.fleet.leader(self.now())
        if not (leader and leader.generation > 1):
            cause = "the one that leads is too old" if leader else "none is leading"
            raise NoCoordinatorError(
                f"only a coordinator can find a position or a place, and {cause}: give the link"
            )
        return msgspec.convert(await self.ask(Question("locate", where=where)), Location)

    async def _ask_briefly(self, question: Question) -> Any:
        """For what a command can do without. None if there is no answer."""
        leader = self.fleet.leader(self.now())
        if leader and leader.generation > 1:
            with contextlib.suppress(TimeoutError, MbmapError):
                return await self._put(self._numbered(question), ASK_WAIT_S)
        return None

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
        change = Publish(topics.change(token), encode_change(records), retain=True)
        if stops := [record for record in records if record.key == STOP_KEY and not record.ended]:
            await self.connection.publish(Publish(topics.STOP, encode_change(stops), retain=True))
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
            if is_published and not self.fleet.coordinators(self.now()):
                break
        if not is_published:  # a broker acknowledges even what its access rules refuse
            raise BrokerError("the broker dropped the command: its access rules may deny this user")
        return False

    async def ask(self, question: Question) -> Any:
        """The leading coordinator's answer."""
        question = self._numbered(question)
        for _ in range(ASK_TRIES):
            if self.fleet.leader(self.now()) is None:
                raise NoCoordinatorError("only a coordinator can answer that, and none is leading")
            with contextlib.suppress(TimeoutError):
                return await self._put(question, ASK_WAIT_S)
        raise BrokerError("the coordinator does not answer: the broker's access rules may deny it")

    def _numbered(self, question: Question) -> Question:
        self._questions += 1
        return structs.replace(question, serial=self._questions)

    async def _put(self, question: Question, wait_s: float) -> Any:
        await self.connection.publish(Publish(topics.question(self._name), encode(question)))
        async with asyncio.timeout(wait_s):
            answer = await self._answer_to(question)
        if answer.refusal:
            raise MbmapError(answer.refusal)
        return json.loads(answer.json)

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
    name = f"op-{secrets.token_hex(8)}"  # a coordinator knows the first release by its bare digits
    filters = (*filters, topics.stored(None), topics.answer(name))
    async with connect(broker, f"operator.{name}", filters, topics.operator_echo(name)) as link:
        operator = Operator(link, name)
        await operator.set_clock()
        yield operator
