"""The errors that a user can cause, and that the command line prints without a traceback."""

from collections.abc import Iterable


class MbmapError(Exception):
    """Something that the user can put right. The text names the cause."""


class InputError(MbmapError, ValueError):
    """A file, an array or an argument is not valid."""


def some(names: Iterable[str], most: int = 3) -> str:
    """The first few, for a message that has to stay short."""
    listed = list(names)
    first = ", ".join(listed[:most])
    return f"{first} and {len(listed) - most:,} more" if listed[most:] else first
