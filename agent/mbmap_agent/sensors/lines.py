"""What the sensors share that read lines of text."""

import asyncio
import logging
import os
import re
import stat
from collections.abc import AsyncIterator, Iterable
from pathlib import Path
from typing import Annotated

from msgspec import DecodeError, Meta, ValidationError

from mbmap.errors import InputError, MbmapError
from mbmap.roadside import Count
from mbmap.runtime.system_clock import monotonic
from mbmap_agent.outside_topic import OutsideTopic
from mbmap_agent.sensors.tally import Interval, Lane, Share, Tally, Timed

MAX_LINE_BYTES = 64 << 10

log = logging.getLogger("mbmap.sensor")


class Source:
    """Where a sensor's lines come from: a serial port, a pipe or an MQTT topic."""

    def __init__(
        self,
        path: Path | None,
        baud: int | None,
        mqtt: OutsideTopic | None,
        with_retained: bool = False,
    ) -> None:
        if (path is None) == (mqtt is None) or (baud and not path):
            raise InputError("a sensor needs either path (with baud, for a serial port) or mqtt")
        self._path, self._baud, self._mqtt = path, baud, mqtt
        self._with_retained, self._has_warned = with_retained, False

    async def lines(self) -> AsyncIterator[bytes]:
        """A line that is too long is dropped whole."""
        async for line in self._mqtt.payloads(self._with_retained) if self._mqtt else self._read():
            if len(line) <= MAX_LINE_BYTES:
                yield line
            elif not self._has_warned:
                self._has_warned = True
                log.warning("a sensor drops lines of over %s bytes", f"{MAX_LINE_BYTES:,}")

    async def _read(self) -> AsyncIterator[bytes]:
        reader, rest = asyncio.StreamReader(MAX_LINE_BYTES), b""
        transport, _ = await asyncio.get_running_loop().connect_read_pipe(
            lambda: asyncio.StreamReaderProtocol(reader), os.fdopen(self._open(), "rb", 0)
        )
        try:
            while data := await reader.read(MAX_LINE_BYTES):
                *lines, rest = re.split(rb"[\r\n]", rest + data)
                rest = rest[: MAX_LINE_BYTES + 1]
                for line in filter(bytes.strip, lines):
                    yield line
            raise MbmapError(f"{self._path} has closed")
        finally:
            transport.close()

    def _open(self) -> int:
        assert self._path
        mode = self._path.stat().st_mode
        if not (stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)):
            raise MbmapError(
                f"{self._path} is neither a serial port nor a pipe: "
                "send a log through a pipe that mkfifo has made"
            )
        if self._baud is None:
            # Holding a pipe's other end too keeps it open while writers come and go.
            access = os.O_RDWR if stat.S_ISFIFO(mode) else os.O_RDONLY
            return os.open(self._path, access | os.O_NONBLOCK | os.O_NOCTTY)
        try:
            import serial
        except ImportError:
            raise MbmapError('setting baud needs an extra: pip install ".[pi]"') from None
        with serial.Serial(str(self._path), self._baud) as port:
            return os.dup(port.fileno())


class LineSensor:
    """A sensor that sees vehicles in the lines of a source."""

    def __init__(
        self,
        *,
        path: Path | None = None,
        baud: Annotated[int, Meta(ge=50, le=4_000_000)] | None = None,
        mqtt: OutsideTopic | None = None,
        interval_s: Interval = 60.0,
        share: Share = 1.0,
    ) -> None:
        """`share` is the part of the traffic that it can see."""
        self._source, self._interval_s = Source(path, baud, mqtt), interval_s
        self._tally = Tally(interval_s, share)
        self._share, self._complain_at = share, 0.0

    def see(self, line: bytes, now: float) -> Iterable[Lane | Timed]:
        """The new vehicles that this line shows, each as its lane. A bad line raises ValueError."""
        raise NotImplementedError

    def counts(self) -> AsyncIterator[Count]:
        return self._tally.counts(asyncio.ensure_future(self._watch()))

    async def _watch(self) -> None:
        async for line in self._source.lines():
            try:
                for vehicle in self.see(line, monotonic()):
                    self._tally.add(vehicle)
            except ValidationError as error:  # it names our own fields, and never their values
                self._complain(str(error))
            except (DecodeError, RecursionError):
                self._complain("it is not a whole JSON object")
            except ValueError:
                self._complain("a value cannot be read")

    def _complain(self, cause: str) -> None:
        """Never with any part of the line, which may hold a vehicle's id or number plate."""
        if monotonic() >= self._complain_at:
            self._complain_at = monotonic() + 60
            log.warning("a %s sensor dropped a line: %s", type(self).__name__.lower(), cause)
