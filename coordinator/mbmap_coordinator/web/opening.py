"""A coordinator's shell, with the server and the webhook beside it if they are asked for."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from mbmap.runtime.broker import Broker
from mbmap.runtime.shell import Shell
from mbmap.runtime.system_clock import SystemClock, Trust
from mbmap_coordinator.database import Database
from mbmap_coordinator.machine import Coordinator
from mbmap_coordinator.web.address import Http
from mbmap_coordinator.webhook import Webhook


@contextlib.asynccontextmanager
async def open_shell(
    coordinator: Coordinator,
    broker: Broker,
    clock: Trust,
    database: Database,
    http: Http | None,
    webhook_url: str | None = None,
) -> AsyncIterator[tuple[Shell, str | None]]:
    """Gives the shell, which the caller runs, and the console's address."""
    shell = Shell(coordinator, broker, SystemClock(clock), save=database.save)
    webhook, address = Webhook(webhook_url, broker.fleet) if webhook_url else None, None
    async with contextlib.AsyncExitStack() as stack:
        if webhook:
            sending = asyncio.create_task(webhook.send_for_ever(coordinator.alarm_log.unsent))
            stack.callback(sending.cancel)
        if http:
            from mbmap_coordinator.web.console import Console
            from mbmap_coordinator.web.server import serving

            console = Console(coordinator, shell, broker.fleet, bool(http.tokens), webhook)
            address = await stack.enter_async_context(serving(console, http))
        yield shell, address
