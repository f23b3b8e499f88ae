"""The ids of one file, as the other files of its folder refer to them."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property


class KnownIds:
    """A set of ids that can also name the one that a misspelt id was meant to be."""

    def __init__(self, ids: Iterable[str]) -> None:
        self.all = set(ids)

    def look_alike(self, name: str) -> str | None:
        """The one id that differs from this only as another program may have saved it."""
        return self._by_look.get(_look(name))

    @cached_property
    def _by_look(self) -> dict[str, str | None]:
        found: dict[str, str | None] = {}
        for name in self.all:
            look = _look(name)
            found[look] = None if look in found else name
        return found


def _look(name: str) -> str:
    """The same for 7 and 7.0, for either kind of space, and however an accent is encoded."""
    whole = re.fullmatch(r"(-?[0-9]+)[.,]0+", name)
    return whole[1] if whole else unicodedata.normalize("NFC", name).replace("\xa0", " ")
