"""Every topic, below a fleet's prefix. docs/reference/protocol.md has the table."""

import re
from functools import lru_cache
from typing import Literal
from urllib.parse import quote, unquote

DEFAULT_FLEET = "default"

CATALOGUE = "catalogue/base"
STOP = "catalogue/stop"  # a second copy of the stop, which an agent asks for before all else
FEED_SAMPLE = "catalogue/revision-feeds"  # for the first release's command line
ROSTER = "roster"

DeviceLeaf = Literal["outlook", "inbox", "count", "report", "echo", "sighting"]
CoordinatorLeaf = Literal["presence", "inbox", "echo", "run"]


def prefix(fleet: str) -> str:
    return f"mbmap/v1/{_level(fleet)}/"


def device(name: str | None, leaf: DeviceLeaf) -> str:
    """A device's topic, or with None the filter for every device's."""
    return f"device/{_level(name)}/{leaf}"


def coordinator(name: str | None, leaf: CoordinatorLeaf) -> str:
    return f"coordinator/{_level(name)}/{leaf}"


def operator_echo(name: str | None) -> str:
    return f"operator/{_level(name)}/echo"


def question(operator: str | None) -> str:
    return f"operator/{_level(operator)}/question"


def answer(operator: str | None) -> str:
    return f"operator/{_level(operator)}/answer"


def stored(token: str | None) -> str:
    return f"stored/{_level(token)}"


def change(token: str | None) -> str:
    """Each change has a topic of its own, so none can overwrite another on the broker."""
    return f"catalogue/{_level(token)}"


def parse(topic: str) -> tuple[str, ...]:
    return tuple(map(unquote, topic.split("/")))


def matches(topic: str, pattern: str) -> bool:
    return bool(_compiled(pattern).fullmatch(topic)) if "+" in pattern else topic == pattern


@lru_cache(maxsize=1000)
def _compiled(pattern: str) -> re.Pattern[str]:
    levels = ("[^/]*" if level == "+" else re.escape(level) for level in pattern.split("/"))
    return re.compile("/".join(levels))


def _level(name: str | None) -> str:
    """Percent-encoding keeps an id with / + or # inside its own level."""
    return "+" if name is None else quote(name, safe="")
