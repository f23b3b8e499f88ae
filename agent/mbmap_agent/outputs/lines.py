"""Outputs that write a line of text each time that the display changes."""

import errno
import json
import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from mbmap.errors import MbmapError
from mbmap.files.times import format_time
from mbmap.roadside import Shown
from mbmap.signs.multi import Extent, Face, feed_line

OPEN_TRIES, OPEN_PAUSE_S = 20, 0.05  # for a pipe's reader that opens it anew after each line


class LineFile:
    """Appends lines to a file, a pipe, a serial port or standard output."""

    def __init__(self, path: Path | None, may_be_torn: bool = False) -> None:
        self._path = None if path is None or path.name == "-" else path
        self._torn = may_be_torn and path is not None and path.exists()

    def write(self, line: str) -> None:
        # Opened each time, so that a log can be rotated and a pipe's reader can come back.
        target = _open(self._path) if self._path else os.dup(sys.stdout.fileno())
        with os.fdopen(target, "wb") as file:
            # A failed write may have left half a line.
            data, self._torn = ("\n" * self._torn + line).encode(), True
            file.write(data)
        self._torn = False


def _open(path: Path) -> int:
    """Never wait long for a pipe's reader: the line would be stale when one came."""
    flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_NONBLOCK | os.O_NOCTTY
    for _ in range(OPEN_TRIES):
        try:
            target = os.open(path, flags, 0o666)
        except OSError as error:
            if error.errno != errno.ENXIO or not path.is_fifo():
                raise
            time.sleep(OPEN_PAUSE_S)
        else:
            os.set_blocking(target, True)
            return target
    raise MbmapError(f"nothing reads the pipe {path}")


class JsonLines:
    """A line of JSON for each change."""

    def __init__(self, *, device: str, path: Path | None = None) -> None:
        self._device, self._file = device, LineFile(path)

    def show(self, messages: Sequence[Shown], time: float) -> list[str]:
        listed = [as_json(shown) for shown in sorted(messages, key=lambda shown: shown.id)]
        line = {"time": format_time(time), "device": self._device, "messages": listed}
        self._file.write(json.dumps(line) + "\n")
        return [shown.id for shown in messages]


def as_json(shown: Shown) -> dict[str, object]:
    plain = {"id": shown.id, "text": shown.text, "size": shown.size}
    payload = {"payload": shown.payload.hex()} if shown.payload else {}
    multi = {"multi": shown.multi} if shown.multi else {}
    return {**plain, "until": format_time(shown.until), **payload, **multi}


class Sign:
    """A sign that another system drives: a line of an IRIS message feed for each change."""

    def __init__(
        self,
        *,
        device: str,
        path: Path | None = None,
        lines: Extent = 3,
        width: Extent = 18,
        pages: Extent = 2,
        ascii: bool = True,
        least_display_s: Annotated[float, Meta(ge=0, le=600)] = 10.0,
    ) -> None:
        self._device, self._file = device, LineFile(path)
        self.face, self.least_display_s = Face(lines, width, pages, ascii), least_display_s

    def accepts(self, message: Shown) -> bool:
        return bool(self.face.pages_for(message))

    def show(self, messages: Sequence[Shown], time: float) -> list[str]:
        line, taken = feed_line(self._device, self.face, messages)
        self._file.write(line)
        return taken
