"""Tells whoever supervises a service how it is: systemd, Docker's health check, the doctor."""

import asyncio
import contextlib
import json
import logging
import os
import socket
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from mbmap.runtime.health import SOCKET_NAME, address_of

PINGS_PER_WATCHDOG = 4
STATUS_EVERY_S = 5.0

Health = Callable[[], dict[str, Any]]

log = logging.getLogger("mbmap")


class Supervised(Protocol):
    """A shell, or something that runs shells."""

    stepped: asyncio.Event  # set once it is at work

    def health(self) -> dict[str, Any]:
        """It has at least `connected` and `complaint`."""

    async def run(self, stop: asyncio.Event) -> None: ...


async def supervise(service: Supervised, state: Path, stop: asyncio.Event) -> None:
    """It is ready without a broker, since an agent works without one."""
    with contextlib.ExitStack() as stack:
        if server := await _answer_health(service.health, state):
            stack.callback((state / SOCKET_NAME).unlink, missing_ok=True)
            stack.callback(server.close)
        if "NOTIFY_SOCKET" in os.environ:
            stack.callback(_notify, "STOPPING=1")
            stack.callback(asyncio.create_task(_keep_notifying(service)).cancel)
        await service.run(stop)
    log.info("stopped")


async def _answer_health(health: Health, state: Path) -> asyncio.Server | None:
    """A socket, since a file that was kept fresh would wear an SD card out."""

    def answer(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(json.dumps(health()).encode())
        writer.close()

    if sys.platform == "win32":
        return None
    try:
        with address_of(state) as address:
            return await asyncio.start_unix_server(answer, address)
    except OSError as error:
        log.warning("cannot answer health checks in %s: %s", state, error.strerror or error)
        return None


async def _keep_notifying(service: Supervised) -> None:
    """The pings come from the machine's own event loop, so they stop if that hangs."""
    watchdog_us = os.environ.get("WATCHDOG_USEC", "")
    watchdog_s = int(watchdog_us) / 1e6 if watchdog_us.isdecimal() else 0
    pause_s = min(watchdog_s / PINGS_PER_WATCHDOG or STATUS_EVERY_S, STATUS_EVERY_S)
    await service.stepped.wait()
    _notify("READY=1")
    while True:
        health = service.health()
        status = "connected" if health["connected"] else health["complaint"] or "connecting"
        _notify(f"WATCHDOG=1\nSTATUS={' '.join(status.split())}")
        await asyncio.sleep(pause_s)


def _notify(text: str) -> None:
    """See sd_notify(3)."""
    address = os.environ["NOTIFY_SOCKET"]
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.setblocking(False)
        link.sendto(text.encode(), "\0" + address[1:] if address.startswith("@") else address)
