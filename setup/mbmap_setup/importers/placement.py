"""Links for a number of devices, chosen before any event is known.

A link is worth the traffic on it, each flow by the share of its route that still lies ahead. Each
device chosen halves the worth of the flows that pass it, which spreads the next ones out.
"""

import heapq
from collections.abc import Sequence
from itertools import chain

import numpy as np
from scipy.sparse import csr_array

from mbmap.model.arrays import Floats
from mbmap.model.entities import Flow
from mbmap_setup.importers.network import Network


def place_devices(network: Network, flows: Sequence[Flow], count: int) -> list[str]:
    """Their links, the best first, and none twice."""
    ahead = _shares_ahead(flows, len(network.links))
    volumes: Floats = np.array([flow.volume for flow in flows], dtype=np.float64)

    def rank(link: int) -> tuple[bool, float, int]:
        own = slice(ahead.indptr[link], ahead.indptr[link + 1])
        worth = float(ahead.data[own] @ volumes[ahead.indices[own]])
        return link in network.connectors, -worth, link

    queue = sorted(map(rank, range(len(network.links))))
    chosen: list[str] = []
    while queue and len(chosen) < count:
        link = heapq.heappop(queue)[-1]
        if queue and (now := rank(link)) > queue[0]:
            heapq.heappush(queue, now)  # a worth only falls, so only the top needs a fresh one
            continue
        chosen.append(network.links[link].id)
        volumes[ahead.indices[ahead.indptr[link] : ahead.indptr[link + 1]]] /= 2
    return chosen


def _shares_ahead(flows: Sequence[Flow], links: int) -> csr_array:
    """A row for each link, a column for each flow."""
    lengths = np.array([len(flow.route) for flow in flows], dtype=np.int64)
    rows = np.fromiter(chain.from_iterable(flow.route for flow in flows), dtype=np.int32)
    columns = np.repeat(np.arange(len(flows), dtype=np.int32), lengths)
    shares = (np.cumsum(lengths)[columns] - np.arange(len(rows))) / lengths[columns]
    return csr_array((shares, (rows, columns)), (links, len(flows)))
