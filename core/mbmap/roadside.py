"""What a sensor or an output of your own is written against: see docs/reference/roadside.md."""

from collections.abc import AsyncIterator, Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

from mbmap.protocol.payloads import Count, Level

__all__ = ["Count", "Level", "Output", "Sensor", "Shown"]


@dataclass(frozen=True, kw_only=True)
class Shown:
    """A message for a device to show."""

    id: str
    text: str
    size: int
    until: float  # seconds since 1970; the output should drop it then, even if the agent has died
    payload: bytes = b""
    place: tuple[float, float] | None = None  # the lon and lat of its first event ahead
    cause: int = 0  # that event's ETSI cause code
    multi: str = ""  # on a sign, the finished MULTI for its face; `text` then has the same words
    is_aside: bool = False  # advance notice or a standing message, which yields to any other


class Sensor(Protocol):
    def counts(self) -> AsyncIterator[Count | Level]:
        """Yield counts or levels for ever. After an exception, this is called again."""


class Output(Protocol):
    """It may also have `accepts(message) -> bool`, `repeat_s` and `least_display_s`."""

    def show(self, messages: Sequence[Shown], time: float) -> Collection[str]:
        """Show these, the most useful first, and nothing else. Return the ids that it took.

        `time` is the agent's trusted time. It may block for a moment. An exception is a fault.
        """
