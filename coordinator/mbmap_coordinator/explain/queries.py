"""Answers the questions that operators put over the broker, one at a time and off the loop."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from mbmap.errors import MbmapError
from mbmap.protocol import topics
from mbmap.protocol.codec import MAX_PAYLOAD_BYTES
from mbmap.protocol.machine import Done, Effects, Task, Work
from mbmap.protocol.payloads import Answer, Question
from mbmap_coordinator.audit.history import history
from mbmap_coordinator.explain.costs import costs
from mbmap_coordinator.explain.geojson import geojson
from mbmap_coordinator.explain.snapshot import FleetSnapshot
from mbmap_coordinator.explain.why import why

MAX_WAITING = 50  # operators; one that is turned away asks again


class Queries:
    def __init__(self, state: Path | None) -> None:
        self._state = state
        self._waiting: dict[str, Question] = {}  # by operator, with the one in hand first
        self._answering: Task | None = None

    def take(self, operator: str, question: Question) -> None:
        if len(self._waiting) < MAX_WAITING:
            self._waiting.setdefault(operator, question)

    def advance(self, snapshot: Callable[[], FleetSnapshot], out: Effects) -> None:
        if self._waiting and not self._answering:
            question = next(iter(self._waiting.values()))
            self._answering = out.start(Work(partial(_answer, question, snapshot(), self._state)))

    def finish(self, done: Done, out: Effects) -> bool:
        """False if the task is another's."""
        if done.task is not self._answering:
            return False
        operator, self._answering = next(iter(self._waiting)), None
        serial = self._waiting.pop(operator).serial
        failure = Answer(serial, refusal=f"the coordinator cannot answer: {done.fault}"[:500])
        out.publish(topics.answer(operator), done.result or failure)
        return True


def _answer(question: Question, snapshot: FleetSnapshot, state: Path | None) -> Answer:
    try:
        data = msgspec.json.encode(_find(question, snapshot, state))
    except MbmapError as error:
        return Answer(question.serial, refusal=str(error)[:500])
    if len(data) > MAX_PAYLOAD_BYTES - 100:
        return Answer(question.serial, refusal="the answer is too long for the broker")
    return Answer(question.serial, data)


def _find(question: Question, snapshot: FleetSnapshot, state: Path | None) -> Any:
    match question.about:
        case "why":
            return why(snapshot, question.device or "", question.message or "")
        case "costs":
            return costs(snapshot)
        case "plan":
            return geojson(snapshot)
        case "history":
            if state is None:
                raise MbmapError("this coordinator keeps no history")
            return history(state, question.device or "", question.start, question.end)
