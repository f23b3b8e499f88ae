"""A coordinator's shell, with the server beside it if one is asked for."""

import contextlib
from collections.abc import AsyncIterator

from mbmap.runtime.broker import Broker
from mbmap.runtime.shell import Shell
from mbmap.runtime.system_clock import SystemClock, Trust
from mbmap_coordinator.database import Database
from mbmap_coordinator.machine import Coordinator
from mbmap_coordinator.web.address import Http


@contextlib.asynccontextmanager
async def open_shell(
    coordinator: Coordinator, broker: Broker, clock: Trust, database: Database, http: Http | None
) -> AsyncIterator[tuple[Shell, str | None]]:
    """Gives the shell, which the caller runs, and the console's address."""
    shell = Shell(coordinator, broker, SystemClock(clock), save=database.save)
    if http is None:
        yield shell, None
        return
    from mbmap_coordinator.web.console import Console
    from mbmap_coordinator.web.server import serving

    console = Console(coordinator, shell, broker.fleet, bool(http.tokens))
    async with serving(console, http) as address:
        yield shell, address
