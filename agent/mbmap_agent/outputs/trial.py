"""The log of a shadow trial: what a sign really showed, beside what mbmap would have.

It has a line of JSON for each change, and one every few minutes besides, so that a reader can tell
a quiet sign from a gateway that was not running.
"""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta, Struct

from mbmap.roadside import Shown
from mbmap.signs.multi import in_one_line
from mbmap_agent.outputs.controller import SignState
from mbmap_agent.outputs.lines import LineFile

LOG_NAME, OLDER_LOG_NAME = "trial.jsonl", "trial.1.jsonl"
MAX_LOG_BYTES = 20 << 20  # about a year of one sign
REPEAT_S = 300.0

_MOVE = re.compile(r"(?<!\[)\[(jl|tr)[0-9,]*\]", re.IGNORECASE)  # to another place on the face


class Sighting(NamedTuple):
    """One look at a sign. Both texts are MULTI, and empty for blank."""

    shown: str
    owner: str
    would: str
    messages: tuple[str, ...]  # the ids in `would`


class ReadableSign(ABC):
    """An output whose sign says what it really shows."""

    state: SignState
    patience_s: float

    @abstractmethod
    def watch(self, messages: Sequence[Shown]) -> Sighting:
        """In place of `show`: read the sign, and change nothing."""


class TrialLine(Struct, frozen=True):
    """A line of the log."""

    time: Annotated[datetime, Meta(tz=True)]
    device: str
    shown: str | None  # None if the sign was not read
    owner: str = ""
    would: str = ""
    messages: tuple[str, ...] = ()


class TrialLog:
    """Appends to the log in an agent's state folder."""

    def __init__(self, device: str, state: Path) -> None:
        self._device, self._path = device, state / LOG_NAME
        self._file = LineFile(self._path, may_be_torn=True)  # by a power cut
        self._last: Sighting | None = None
        self._repeat_at = -math.inf

    def note(self, sighting: Sighting | None, time: float) -> None:
        """None if the sign cannot be read, or is no longer watched."""
        if sighting == self._last and self._repeat_at - REPEAT_S <= time < self._repeat_at:
            return
        moment = datetime.fromtimestamp(int(time), UTC)
        line = TrialLine(moment, self._device, None)
        if sighting:
            line = TrialLine(moment, self._device, *sighting)
        if self._path.exists() and self._path.stat().st_size > MAX_LOG_BYTES:
            self._path.replace(self._path.with_name(OLDER_LOG_NAME))
        self._file.write(msgspec.json.encode(line).decode() + "\n")
        self._last, self._repeat_at = sighting, time + REPEAT_S


def words_of(multi: str) -> str:
    """Any system's message on one line, with / between its lines and // between its pages."""
    return " ".join(in_one_line(_MOVE.sub(" ", multi)).split()).strip("/ ")
