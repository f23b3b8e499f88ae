"""Works out the answers to questions, from the broker and from the console alike."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, Generic, TypeVar

import msgspec

from mbmap.catalogue.records import Record
from mbmap.catalogue.replica import Catalogue
from mbmap.errors import MbmapError
from mbmap.model.entities import Message
from mbmap.model.scenario import Scenario
from mbmap.protocol import topics
from mbmap.protocol.codec import MAX_PAYLOAD_BYTES
from mbmap.protocol.machine import Done, Effects, Request, Work
from mbmap.protocol.payloads import Answer, Question
from mbmap_coordinator.audit.history import Past, history
from mbmap_coordinator.explain.costs import costs
from mbmap_coordinator.explain.geojson import geojson
from mbmap_coordinator.explain.prospects import (
    unapproved_words,
    why_never_shown,
    why_pin_fails,
    words_of,
)
from mbmap_coordinator.explain.snapshot import FleetSnapshot
from mbmap_coordinator.explain.why import why
from mbmap_coordinator.planning.fleet_rows import FleetRows

MAX_WAITING = 50
MAX_HELD_BACK = 2000  # messages that wait for approval or are rejected, in one answer

T = TypeVar("T")


class UnavailableError(MbmapError):
    """It cannot be answered now, but may be soon."""


@dataclass(frozen=True)
class Query(Request, Generic[T]):
    """Work on the fleet as it is when its turn comes, and where the outcome goes."""

    work: Callable[[FleetSnapshot], T]
    reply: Callable[[T | MbmapError, Effects], None]


class Queries:
    """Runs one query at a time, off the event loop."""

    def __init__(self, scenario: Scenario) -> None:
        self._rows = FleetRows(scenario)
        self._waiting = deque[Query[Any]]()  # the one in hand first
        self._operators: set[str] = set()  # each may have one question waiting
        self._running: Work[Any] | None = None
        self._snapshot: FleetSnapshot | None = None

    def take_scenario(self, scenario: Scenario) -> None:
        self._rows, self._snapshot = FleetRows(scenario), None

    def take(self, query: Query[Any], out: Effects) -> None:
        if len(self._waiting) < MAX_WAITING:
            self._waiting.append(query)
        else:
            query.reply(UnavailableError("too many questions are waiting: ask again"), out)

    def take_question(
        self, operator: str, question: Question, catalogue: Catalogue, time: float, out: Effects
    ) -> None:
        """An operator who is turned away gets no answer, and so asks again."""

        def reply(outcome: bytes | MbmapError, out: Effects) -> None:
            self._operators.discard(operator)
            if isinstance(outcome, bytes):
                out.publish(topics.answer(operator), Answer(question.serial, outcome))
            elif not isinstance(outcome, UnavailableError):
                refusal = Answer(question.serial, refusal=str(outcome)[:500])
                out.publish(topics.answer(operator), refusal)

        # A command waits for these two, so they wait for nothing.
        if question.about == "time":
            out.publish(topics.answer(operator), Answer(question.serial, msgspec.json.encode(time)))
        elif question.about == "records" and question.ids:
            found = msgspec.json.encode(_feed_records(catalogue, question.ids))
            out.publish(topics.answer(operator), Answer(question.serial, found))
        elif operator not in self._operators:
            self._operators.add(operator)
            self.take(Query(partial(_as_json, question), reply), out)

    def advance(self, snapshot: Callable[[], FleetSnapshot], out: Effects) -> None:
        if self._waiting and not self._running:
            current = snapshot()
            if self._snapshot is None or self._snapshot.gist != current.gist:
                self._snapshot = current.detached(self._rows)
            self._running = out.start(Work(partial(_run, self._waiting[0], self._snapshot)))

    def finish(self, done: Done[Any], out: Effects) -> bool:
        """False if the task is another's."""
        if not done.of(self._running):
            return False
        self._running, failure = None, MbmapError(f"the coordinator cannot answer: {done.fault}")
        self._waiting.popleft().reply(failure if done.fault else done.result, out)
        return True


def past_of(snapshot: FleetSnapshot, device: str, start: float, end: float) -> Past:
    if snapshot.state_folder is None:
        raise MbmapError("this coordinator keeps no history")
    return history(snapshot.state_folder, device, start, end)


def _run(query: Query[T], snapshot: FleetSnapshot) -> T | MbmapError:
    try:
        return query.work(snapshot)
    except MbmapError as error:
        return error


def _as_json(question: Question, snapshot: FleetSnapshot) -> bytes:
    data = msgspec.json.encode(_find(question, snapshot))
    if len(data) > MAX_PAYLOAD_BYTES - 100:
        raise MbmapError("the answer is too long for the broker")
    return data


def _find(question: Question, snapshot: FleetSnapshot) -> object:
    match question.about:
        case "why":
            return snapshot.answer(why, question.device or "", question.message or "")
        case "costs":
            return snapshot.answer(costs)
        case "plan":
            return snapshot.answer(geojson)
        case "history":
            return past_of(snapshot, question.device or "", question.start, question.end)
        case "prospects" if question.device:
            return why_pin_fails(snapshot, question.device, question.message or "")
        case "prospects":
            return why_never_shown(snapshot, question.message or "")
        case "locate" if question.where:
            return snapshot.locate(question.where)
        case "link":
            links = snapshot.roads.links if snapshot.roads else ()
            return next((link for link in links if link.id in question.ids), None)
        case "words" if question.message:
            return words_of(snapshot, question.message)
        case "words":
            return snapshot.answer(unapproved_words)
        case _:
            held = islice(snapshot.catalogue.held_back(snapshot.time), MAX_HELD_BACK)
            return _feed_records(snapshot.catalogue, [message.id for message, _ in held], False)


def _feed_records(catalogue: Catalogue, ids: Sequence[str], widely: bool = True) -> list[Record]:
    """The feeds' events and messages with these ids, and the events of those messages.

    `widely` adds the messages about those events.
    """
    messages = set(ids)
    for name in ids if widely else ():
        messages.update(message.id for message in catalogue.messages_about(name))
    found = list(filter(None, (catalogue.get(("message", name)) for name in sorted(messages))))
    told = (record.body.events for record in found if isinstance(record.body, Message))
    found += filter(None, (catalogue.get(("event", name)) for name in sorted({*ids}.union(*told))))
    return [record for record in found if record.source == "feed"]
