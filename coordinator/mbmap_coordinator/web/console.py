"""All that the routes draw on."""

import asyncio
import logging
import time
from functools import partial
from pathlib import Path

from mbmap.errors import MbmapError
from mbmap.model.scenario import Scenario
from mbmap_coordinator.web.analyst import Analyst
from mbmap_coordinator.web.desk import Desk
from mbmap_coordinator.web.network import Network, network
from mbmap_coordinator.web.route import UnavailableError
from mbmap_coordinator.web.trend import SAMPLE_EVERY_S

IDLE_FACTOR = 30  # following local mode takes a thirtieth of one core, whether or not anyone looks
LONGEST_IDLE_S = 60.0

log = logging.getLogger("mbmap.http")


class Console:
    def __init__(self, scenario: Scenario, desk: Desk, state: Path, has_tokens: bool) -> None:
        self.scenario, self.desk, self.state = scenario, desk, state
        self.has_tokens = has_tokens
        self.analyst = Analyst(scenario, lambda: desk.fleet)
        self._network: Network | None = None
        self.local_benefit: float | None = None

    async def network(self) -> Network:
        self._network = self._network or await self.analyst.apart(partial(network, self.scenario))
        return self._network

    async def sample_for_ever(self) -> None:
        await asyncio.gather(self._sample(), self._follow_local_mode())

    async def _sample(self) -> None:
        while True:
            self.desk.trend.sample(self.desk.leader(), self.local_benefit, time.time())
            await asyncio.sleep(SAMPLE_EVERY_S)

    async def _follow_local_mode(self) -> None:
        while True:
            leader, found, spent_s = self.desk.leader(), None, 0.0
            if leader and leader.quality:
                try:
                    found, spent_s = await self.analyst.local_benefit()
                except (MbmapError, UnavailableError) as error:
                    log.debug("no figure for local mode: %s", error)
            self.local_benefit = found
            await asyncio.sleep(min(max(IDLE_FACTOR * spent_s, SAMPLE_EVERY_S), LONGEST_IDLE_S))
