"""SUMO, stepped through TraCI, and the links that its vehicles have entered."""

import contextlib
import io
import shutil
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sumolib
import traci
from traci.constants import VAR_ROUTE_ID, VAR_ROUTE_INDEX

from mbmap.errors import InputError, MbmapError
from mbmap.model.arrays import Floats
from mbmap.model.entities import ANYONE, Audience, Flow
from mbmap.model.scenario import Scenario
from mbmap_lab.replay.routes import roads_of

CONNECT_TRIES, CONNECT_PAUSE_S = 600, 0.1
QUIET = ("--no-step-log", "true", "--no-warnings", "true")
OFFLINE = ("--xml-validation", "never", "--xml-validation.net", "never")  # schemas are on the web


class _Trip(NamedTuple):
    """One vehicle's way so far: the links that it has entered, and when."""

    audience: Audience
    links: list[int]
    times: list[float]


class Simulation:
    """A running SUMO, which this steps forward while it notes where each vehicle goes."""

    def __init__(self, sumo: Any, scenario: Scenario, random: np.random.Generator) -> None:
        self._sumo, self._random, roads = sumo, random, roads_of(scenario)
        self._numbers = {link.id: i for i, link in enumerate(roads.links)}
        self._flows: dict[tuple[int, ...], list[Flow]] = defaultdict(list)
        for flow in roads.flows:
            self._flows[flow.route].append(flow)
        self._began, self.now = sumo.simulation.getTime(), 0.0
        self._routes: dict[str, tuple[str, ...]] = {}
        self._trips: list[_Trip] = []
        self._driving: dict[str, tuple[_Trip, int]] = {}  # and how many edges each has entered

    def run_until(self, time: float) -> list[tuple[int, float]]:
        """Each link that a vehicle entered meanwhile, and when."""
        entered, vehicles = [], self._sumo.vehicle
        while self.now < time:
            began = self.now
            self._sumo.simulationStep()
            self.now = self._sumo.simulation.getTime() - self._began
            for name in self._sumo.simulation.getDepartedIDList():
                vehicles.subscribe(name, (VAR_ROUTE_ID, VAR_ROUTE_INDEX))
                self._trips.append(_Trip(self._audience(name), [], []))
                self._driving[name] = self._trips[-1], max(vehicles.getRouteIndex(name), 0)
            # By its place in the route, as a vehicle can cross a short edge within one step.
            for name, values in vehicles.getAllSubscriptionResults().items():
                (trip, done), reached = self._driving[name], values[VAR_ROUTE_INDEX] + 1
                if reached > done:
                    if (route := values[VAR_ROUTE_ID]) not in self._routes:
                        self._routes[route] = vehicles.getRoute(name)
                    for link in self._links(self._routes[route][done:reached]):
                        trip.links.append(link)
                        trip.times.append(began)
                        entered.append((link, began))
                    self._driving[name] = trip, reached
        return entered

    def trips(self) -> tuple[list[Flow], Floats]:
        """Each vehicle's way so far as a flow of its own, and when it entered each link."""
        flows = [Flow("", 1, tuple(trip.links), trip.audience) for trip in self._trips]
        return flows, np.array([time for trip in self._trips for time in trip.times])

    def _links(self, edges: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(self._numbers[edge] for edge in edges if edge in self._numbers)

    def _audience(self, vehicle: str) -> Audience:
        """Draw it from the folder's flows on this route, and of this class if there are any."""
        flows = self._flows.get(self._links(self._sumo.vehicle.getRoute(vehicle)), [])
        own = self._sumo.vehicle.getVehicleClass(vehicle)
        flows = [flow for flow in flows if flow.audience.vehicle_class == own] or flows
        volumes = np.array([flow.volume for flow in flows])
        if not volumes.sum():
            return ANYONE
        return flows[self._random.choice(len(flows), p=volumes / volumes.sum())].audience


@contextlib.contextmanager
def simulation(path: Path, scenario: Scenario, seed: int) -> Iterator[Simulation]:
    with contextlib.ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mbmap-")))
        inputs, log, port = (
            _inputs(path, scratch),
            scratch / "log",
            sumolib.miscutils.getFreeSocketPort(),
        )
        if not (program := shutil.which(sumolib.checkBinary("sumo"))):
            raise MbmapError("--sumo needs the program sumo, on the PATH or under $SUMO_HOME")
        process = subprocess.Popen(
            [program, *inputs, *QUIET, *OFFLINE, f"--seed={seed % 2**31}", f"--remote-port={port}"],
            stdin=subprocess.DEVNULL,
            stdout=stack.enter_context(log.open("w")),
            stderr=subprocess.STDOUT,
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        try:
            with contextlib.redirect_stdout(io.StringIO()):  # it prints each retry
                sumo = traci.connect(port, CONNECT_TRIES, "127.0.0.1", process, CONNECT_PAUSE_S)
            _check_links(scenario, set(sumo.edge.getIDList()), path)
            yield Simulation(sumo, scenario, np.random.default_rng(seed))
            sumo.close()
        except (traci.TraCIException, traci.FatalTraCIError, ConnectionError) as error:
            said = log.read_text(errors="replace").partition("Error: ")[2].partition("Quitting")[0]
            raise MbmapError(
                f"{path}: SUMO stopped: {' '.join(said.split())[:500] or error}"
            ) from None


def _inputs(path: Path, scratch: Path) -> list[str]:
    """SUMO's options for a configuration, or for a folder that has one or has the files."""
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    configurations = sorted(path.glob("*.sumocfg")) if path.is_dir() else [path]
    if len(configurations) > 1:
        raise InputError(f"{path} has {len(configurations)} .sumocfg files: name one of them")
    if configurations:
        return ["--configuration-file", str(configurations[0].absolute())]

    nets, routes, additions = (
        sorted(
            file for end in ("xml", "xml.gz") for file in path.absolute().glob(f"*.{kind}.{end}")
        )
        for kind in ("net", "rou", "add")
    )
    if len(nets) != 1 or not routes:
        raise InputError(
            f"{path}: SUMO needs a .sumocfg here, or one .net.xml and a .rou.xml; "
            "name their folder after --sumo"
        )
    # Detectors write beside the file that declares them, and the user's folder is not ours.
    copies = [Path(shutil.copy(file, scratch)) for file in additions]
    named = {"--net-file": nets, "--route-files": routes, "--additional-files": copies}
    return [f"{option}={','.join(map(str, files))}" for option, files in named.items() if files]


def _check_links(scenario: Scenario, edges: set[str], path: Path) -> None:
    for device in scenario.devices:
        if device.link not in edges:
            raise InputError(
                f"{path}: the net has no edge {device.link!r}, where device {device.id!r} stands: "
                "make the folder from these files, with `mbmap import sumo`"
            )
