"""SUMO: a net with its route and additional files, or a .sumocfg that names them."""

from collections.abc import Sequence
from pathlib import Path

from mbmap.errors import InputError
from mbmap_setup.importers.network import Demand, Network
from mbmap_setup.importers.report import Report
from mbmap_setup.importers.sumo.demand import read_demand
from mbmap_setup.importers.sumo.files import Files
from mbmap_setup.importers.sumo.net import read_net


def read_sumo(
    paths: Sequence[Path], report: Report, crs: str | None
) -> tuple[Network, Demand | None]:
    files = Files(paths, report)
    if len(files.nets) != 1:
        found = ", ".join(path.name for path, _ in files.nets) or "none"
        raise InputError(f"{paths[0]}: one SUMO net (.net.xml) is needed; found {found}")
    network, edges = read_net(*files.nets.pop(), crs, report)
    return network, read_demand(files, network, edges, report)
