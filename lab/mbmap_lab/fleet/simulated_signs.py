"""A folder's signs as simulated NTCIP signs, behind a real gateway."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Sequence
from pathlib import Path

from mbmap.model.entities import Device
from mbmap.runtime.broker import Broker
from mbmap.runtime.process import allow_many_files
from mbmap.runtime.system_clock import SystemClock
from mbmap_agent.gateway import Gateway, read_signs
from mbmap_agent.outputs.driver import blank_all
from mbmap_lab.fleet.crowd import running_shells
from mbmap_lab.sign.controller import SignController
from mbmap_lab.sign.server import HOST, WRITE_COMMUNITY, ServedSign, serving


@contextlib.asynccontextmanager
async def simulated_signs(
    devices: Sequence[Device], broker: Broker, state: Path
) -> AsyncIterator[dict[str, int]]:
    """For those that have a face. It gives each one's UDP port."""
    allow_many_files()
    signs = {d.id: ServedSign(SignController(d.face)) for d in devices if d.face}
    with serving(list(signs.values())):
        ports = {device: sign.port for device, sign in signs.items()}
        tables = {
            "show": {"host": HOST, "community": WRITE_COMMUNITY},
            "sign": [{"device": device, "port": port} for device, port in ports.items()],
        }
        roadsides = read_signs(state, tables, None, shadow=False)
        gateway = Gateway(roadsides, broker, SystemClock("system"), state)
        try:
            async with running_shells([agent.shell for agent in gateway.agents.values()], broker):
                yield ports
        finally:
            await asyncio.to_thread(blank_all, [sign.output for sign in roadsides])
