"""Many agents in one process. Each has its own connection, and they share nothing."""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator, Sequence

from mbmap.protocol.machine import Machine
from mbmap.runtime.broker import Broker
from mbmap.runtime.mqtt import BrokerError
from mbmap.runtime.process import allow_many_files
from mbmap.runtime.shell import Shell
from mbmap.runtime.system_clock import SystemClock
from mbmap_agent.machine import Agent
from mbmap_agent.state.replica import Saved

CONNECT_AT_ONCE = 20
CONNECT_TIMEOUT_S = 60.0


class _PatientAgent(Agent):
    outlook_warning_s = 300.0  # its coordinator starts last, and has a whole region to survey


def agents(devices: Sequence[str]) -> list[Agent]:
    return [_PatientAgent(device, secrets.token_hex(4), Saved()) for device in devices]


def running(
    machines: Sequence[Machine], broker: Broker, threads: bool = False
) -> contextlib.AbstractAsyncContextManager[None]:
    clock = SystemClock("system")
    return running_shells([Shell(one, broker, clock, threads=threads) for one in machines], broker)


@contextlib.asynccontextmanager
async def running_shells(shells: Sequence[Shell], broker: Broker) -> AsyncIterator[None]:
    """They are connected on entry, and have said farewell on exit."""
    allow_many_files()
    stop = asyncio.Event()
    tasks: list[asyncio.Task[None]] = []
    try:
        for first in range(0, len(shells), CONNECT_AT_ONCE):
            batch = shells[first : first + CONNECT_AT_ONCE]
            tasks += (asyncio.create_task(shell.run(stop)) for shell in batch)
            try:
                async with asyncio.timeout(CONNECT_TIMEOUT_S):
                    for shell in batch:
                        await shell.online.wait()
            except TimeoutError:
                raise BrokerError(f"{broker.url} took only {first} of the connections") from None
        yield
    finally:
        stop.set()
        await asyncio.gather(*tasks)
