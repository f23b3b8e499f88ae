"""A coordinator's shell, with the server beside it if one is asked for."""

import contextlib
from collections.abc import AsyncIterator
from pathlib import Path

from mbmap.model.scenario import Scenario
from mbmap.runtime.broker import Broker
from mbmap.runtime.shell import Shell
from mbmap.runtime.system_clock import SystemClock, Trust
from mbmap_coordinator.database import Database
from mbmap_coordinator.machine import Coordinator
from mbmap_coordinator.web.address import Http


@contextlib.asynccontextmanager
async def open_shell(
    coordinator: Coordinator,
    scenario: Scenario,
    broker: Broker,
    clock: Trust,
    store: Database,
    state: Path,
    http: Http | None,
) -> AsyncIterator[tuple[Shell, str | None]]:
    """Gives the shell, which the caller runs, and the console's address."""
    if http is None:
        yield Shell(coordinator, broker, SystemClock(clock), save=store.save), None
        return
    from mbmap_coordinator.web.console import Console
    from mbmap_coordinator.web.desk import Desk
    from mbmap_coordinator.web.server import serving

    desk = Desk(coordinator, broker, SystemClock(clock), save=store.save)
    async with serving(Console(scenario, desk, state, bool(http.tokens)), http) as address:
        yield desk, address
