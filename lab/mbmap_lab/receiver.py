"""A stand-in for a traveller's receiver, with which to try a carousel."""

import asyncio
import contextlib
import socket
import time
from collections.abc import AsyncIterator
from datetime import datetime
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from mbmap.errors import InputError
from mbmap_agent.outputs.radio import MAX_FRAME_BYTES

MAX_REMEMBERED = 10_000


class Frame(Struct, omit_defaults=True):
    """One message, as a carousel sends it."""

    mbmap: Literal[1]
    device: str
    id: str
    text: str
    until: Annotated[datetime, Meta(tz=True)]
    payload: str = ""


class Receiver:
    """Picks the new messages out of a carousel, which repeats each of them in every cycle."""

    def __init__(self) -> None:
        self._heard: dict[tuple[str, str, str], Frame] = {}

    @property
    def heard(self) -> list[Frame]:
        """The latest MAX_REMEMBERED messages, oldest first."""
        return list(self._heard.values())

    def take(self, data: bytes) -> Frame | None:
        """The message in these bytes, unless they are no frame, or it is known or has expired."""
        try:
            frame = msgspec.json.decode(data[:MAX_FRAME_BYTES], type=Frame)
        except (msgspec.DecodeError, ValueError, RecursionError):
            return None
        key = frame.id, frame.text, frame.payload  # the same from another device is no news
        if key in self._heard or frame.until.timestamp() <= time.time():
            return None
        self._heard[key] = frame
        if len(self._heard) > MAX_REMEMBERED:
            oldest = next(iter(self._heard))
            del self._heard[oldest]
        return frame


async def datagrams(address: str) -> AsyncIterator[bytes]:
    """What arrives by UDP at HOST:PORT."""
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65_536):
        raise InputError(f"{address!r} is not an address and a port, such as 127.0.0.1:4000")
    with contextlib.ExitStack() as stack:
        try:
            places = socket.getaddrinfo(host.strip("[]"), port, type=socket.SOCK_DGRAM)
            family, kind, _, _, place = places[0]
            link = stack.enter_context(socket.socket(family, kind))
            link.bind(place)
        except (OSError, UnicodeError) as error:
            raise InputError(f"cannot listen on {address}: {error}") from None
        link.setblocking(False)
        while True:
            yield await asyncio.get_running_loop().sock_recv(link, MAX_FRAME_BYTES + 1)
