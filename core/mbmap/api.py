"""The functions behind the public names in `mbmap`."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from numbers import Integral, Real
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from mbmap.engine.algorithms import (
    ALGORITHMS,
    DEFAULT_ALGORITHM,
    DEFAULT_GAP,
    DEFAULT_TIME_LIMIT_S,
    Algorithm,
    Plan,
    is_local,
    model_of,
    plan_alone,
    plan_in_order,
)
from mbmap.engine.bound import bound_near
from mbmap.engine.knapsack import Knapsack, Method
from mbmap.errors import InputError
from mbmap.files.folder import read_folder
from mbmap.files.from_arrays import scenario_from_arrays
from mbmap.model.scenario import Scenario


class Problem:
    """Devices, messages and what each is worth. Get one from `read` or `Problem.from_arrays`."""

    def __init__(self, _scenario: Scenario) -> None:
        self._scenario = _scenario
        _scenario.matrix()

    @classmethod
    def from_arrays(
        cls,
        *,
        capacities: ArrayLike,
        sizes: ArrayLike,
        benefits: ArrayLike,
        indices: ArrayLike | None = None,
        devices: Sequence[str] | None = None,
        messages: Sequence[str] | None = None,
    ) -> "Problem":
        """A problem whose benefits are given directly.

        `benefits` has the axes (flow, message, device), or (flow, message, device, event). For a
        sparse problem it is flat, and each row of `indices` gives one benefit's place on those
        axes. Without an event axis each message is its own event. Ids default to "0", "1", ...
        """
        return cls(scenario_from_arrays(capacities, sizes, benefits, indices, devices, messages))

    @property
    def capacities(self) -> dict[str, int]:
        """Each device's capacity, in the order in which devices take their turns."""
        return {name: own.output.room for name, own in self._scenario.outlooks.items()}

    @property
    def sizes(self) -> dict[str, int]:
        """Each message's size. A sign has sizes of its own, and one that it words takes 1."""
        return {m.id: 1 if m.worded else m.size for m in self._scenario.all_messages}

    def __repr__(self) -> str:
        return f"<Problem: {len(self.capacities)} devices, {len(self.sizes)} messages>"


def read(folder: str | PathLike[str], *, at: datetime | None = None) -> Problem:
    """Read a problem or scenario folder. With `at`, only the events that are active then."""
    if at is not None and at.utcoffset() is None:
        raise InputError("`at` needs a time zone")
    scenario = read_folder(Path(folder))
    return Problem(scenario if at is None else scenario.at(at.timestamp()))


def solve(
    problem: Problem,
    algorithm: Algorithm = DEFAULT_ALGORITHM,
    *,
    gap: float = DEFAULT_GAP,
    time_limit: float = DEFAULT_TIME_LIMIT_S,
    steps: int | None = None,
    seed: int = 0,
    knapsack: Method = "auto",
    epsilon: float = Knapsack.epsilon,
) -> Plan:
    """Plan what each device carries.

    `best` ends at a proven `gap`, after `time_limit` seconds or `steps` steps, or on Ctrl-C, with
    the best plan so far. With a `gap` of 0.01 or more it also ends when it stalls. `epsilon` is
    the share that the FPTAS may lose.
    """
    if algorithm not in ALGORITHMS:
        raise InputError(f"unknown algorithm {algorithm!r}: use {', '.join(ALGORITHMS)}")
    if not (isinstance(gap, Real) and 0 <= gap < 1):
        raise InputError(f"gap is {gap!r}; it must be at least 0 and below 1")
    if not (isinstance(time_limit, Real) and 0 <= time_limit < math.inf):
        raise InputError(f"time_limit is {time_limit!r}; it must be 0 or more seconds, and finite")
    for name, number in ("steps", 0 if steps is None else steps), ("seed", seed):
        if not (isinstance(number, Integral) and number >= 0):
            raise InputError(f"{name} is {number!r}; it must be a whole number, 0 or more")
    objective, packing = problem._scenario.matrix(), Knapsack(knapsack, epsilon)
    if algorithm == "best":
        from mbmap.best.timed import timed_search

        return timed_search(
            objective, gap=gap, time_limit_s=time_limit, steps=steps, seed=seed, knapsack=packing
        )
    started = time.perf_counter()
    plan = plan_alone if is_local(algorithm) else plan_in_order
    assignment = plan(problem._scenario.matrix(model_of(algorithm)), packing)
    return Plan(
        algorithm=algorithm,
        assignment=assignment,
        benefit=objective.benefit(assignment),
        cost=objective.cost(assignment),
        upper_bound=bound_near(objective, assignment),
        seconds=time.perf_counter() - started,
    )


def score(problem: Problem, assignment: Mapping[str, Iterable[str]]) -> float:
    """The benefit of any assignment of messages to devices. Raises if it is not feasible."""
    capacities, sizes, scenario = problem.capacities, problem.sizes, problem._scenario
    messages_by_id = {message.id: message for message in scenario.event_index.messages}
    carried = {}
    for device, messages in assignment.items():
        if device not in capacities:
            raise InputError(f"unknown device {device!r}")
        if isinstance(messages, str):
            raise InputError(f"device {device!r} needs a list of messages, not one string")
        carried[device] = tuple(dict.fromkeys(messages))
        if unknown := [message for message in carried[device] if message not in sizes]:
            raise InputError(f"unknown message {unknown[0]!r} on device {device!r}")
        used, output = 0, scenario.outlooks[device].output
        for name in carried[device]:
            size: int | None = sizes[name]
            if name in messages_by_id:
                size = output.size_of(messages_by_id[name], scenario.event_index.by_id)
            if size is None:
                raise InputError(f"device {device!r} cannot show {name!r}")
            used += size
        if used > capacities[device]:
            raise InputError(f"device {device!r} holds {capacities[device]}, not {used}")
    return problem._scenario.matrix().benefit(carried)
