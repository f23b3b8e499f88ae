"""The coordinator's computations. They run off the event loop, one plan at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from mbmap.catalogue.records import TurnSetting
from mbmap.engine.algorithms import DEFAULT_GAP, Algorithm, model_of
from mbmap.engine.bound import bound_near
from mbmap.engine.constraints import Constraints, Rules
from mbmap.engine.knapsack import AUTO, Knapsack
from mbmap.engine.turn import THRESHOLD
from mbmap.model.arrays import Floats
from mbmap.model.demand import Rates
from mbmap.model.entities import Event, Message
from mbmap.model.matrix import Assignment, Matrix
from mbmap.model.overrides import Override
from mbmap.model.scenario import Scenario
from mbmap.protocol.codec import plan_digest
from mbmap.protocol.payloads import PlanQuality
from mbmap_coordinator.alarms import unmet
from mbmap_coordinator.planning.fleet_rows import AgentOutput, FleetRows

if TYPE_CHECKING:
    from mbmap.best import Result

Way = Literal["alone", "in order", "at once"]


@dataclass(frozen=True)
class Method:
    """How a fleet plans."""

    algorithm: Algorithm
    knapsack: Knapsack = AUTO
    gap: float = DEFAULT_GAP
    steps: int | None = None
    # Starts a stopwatch for one search, and returns its test for "time is up".
    stopwatch: Callable[[], Callable[[], bool]] | None = None

    @property
    def turn(self) -> TurnSetting:
        return TurnSetting(model_of(self.algorithm), self.knapsack.method, self.knapsack.epsilon)


@dataclass(frozen=True)
class PlanInputs:
    """All that a plan depends on."""

    way: Way
    events: tuple[Event, ...]
    messages: tuple[Message, ...]
    devices: tuple[str, ...]
    rates: Mapping[str, Rates]
    fixed: Assignment  # devices to plan around
    overrides: tuple[Override, ...] = ()
    # What devices are told to show, and cannot.
    unshowable: Assignment = field(default_factory=dict)
    # The feeds' events that did not fit in a device's list.
    shed: Mapping[str, frozenset[str]] = field(default_factory=dict)
    outputs: Mapping[str, AgentOutput] = field(default_factory=dict)
    link_volumes: Mapping[str, float] = field(default_factory=dict)  # as detectors count them

    def same_but_for_repairs(self, other: "PlanInputs") -> bool:
        return replace(self, fixed=other.fixed) == other


class Order(NamedTuple):
    """Who waits for whom in a round in order."""

    waits: dict[str, int]  # for how many earlier devices each one waits
    followers: dict[str, list[str]]


class Target(NamedTuple):
    """A `best` plan, and for each device the Q that the others leave it."""

    assignment: Assignment
    others: dict[str, Floats]
    threshold: float
    upper_bound: float
    fixed: frozenset[str]  # the devices that it plans around


@dataclass(frozen=True, eq=False)
class RoundPlan:
    """What a round needs."""

    matrix: Matrix  # in the model that the devices use
    objective: Matrix
    order: Order | None = None
    target: Target | None = None
    alarms: tuple[str, ...] = ()
    has_own_volumes: bool = False  # they are those of the outlooks, so devices know them


class Planner:
    """Makes plans, each from where the last one ended."""

    def __init__(self, scenario: Scenario, method: Method) -> None:
        self._rows, self.method = FleetRows(scenario), method
        self._devices = list(scenario.outlooks)
        self._last: Result | None = None

    def for_scenario(self, scenario: Scenario) -> "Planner":
        """One that goes on from our last plan."""
        other = Planner(scenario, self.method)
        other._last = self._last
        return other

    def plan_round(self, inputs: PlanInputs, carried: Assignment) -> RoundPlan:
        """`carried` is what devices carry, where that may not be the last target."""
        self._rows.fit(inputs.outputs)
        self._rows.announce(inputs.events, inputs.messages)
        self._rows.measure(inputs.rates, inputs.link_volumes)
        self._rows.shed(inputs.shed)
        rules = Rules(inputs.overrides, inputs.events, inputs.messages)
        outlook_of = self._rows.outlook_of
        constraints: dict[str, Constraints] = {
            device: own
            for device in inputs.devices
            if (own := rules.on(device, outlook_of(device), inputs.unshowable.get(device, ())))
        }
        self._rows.constrain(constraints)
        matrix = self._rows.matrix(self.method.turn.model, inputs.devices)
        for rows in matrix.rows.values():
            rows.basis  # noqa: B018 - worked out here, to keep it off the event loop
        absent = {d: outlook_of(d) for d in self._devices if d not in matrix.rows}
        return RoundPlan(
            matrix=matrix,
            objective=self._rows.matrix("extended", inputs.devices),
            order=_order(matrix) if inputs.way == "in order" else None,
            target=self._target(matrix, inputs.fixed, carried) if inputs.way == "at once" else None,
            alarms=tuple(unmet(rules, constraints, inputs.unshowable, absent)),
            has_own_volumes=self._rows.has_own_volumes,
        )

    def _target(self, matrix: Matrix, fixed: Assignment, carried: Assignment) -> Target:
        from mbmap import best

        method, last = self.method, self._last
        self._last = result = best.search(
            matrix,
            gap=method.gap,
            steps=method.steps,
            stop=method.stopwatch() if method.stopwatch else None,
            knapsack=method.knapsack,
            previous=last,
            carried=carried or None,
            fixed=fixed,
        )
        assignment = result.assignment
        others = matrix.others_cover(assignment)
        # Where devices may be missed, Q is only a mean, and the search knew more than a turn will.
        threshold = THRESHOLD if matrix.is_certain else 1.0
        return Target(assignment, others, threshold, result.upper_bound, frozenset(fixed))


def _order(matrix: Matrix) -> Order:
    """Each device waits for the last earlier one on each of its columns, and so for all of them."""
    devices = list(matrix.rows)
    order = Order({}, {device: [] for device in devices})
    last = np.full(len(matrix.keys), -1)
    for number, (device, columns) in enumerate(matrix.columns.items()):
        earlier = np.flatnonzero(np.bincount(last[columns] + 1)[1:]).tolist()
        order.waits[device] = len(earlier)
        for other in earlier:
            order.followers[devices[other]].append(device)
        last[columns] = number
    return order


def assess(plan: RoundPlan, carried: Assignment) -> PlanQuality:
    """What the devices' confirmed messages are worth, and the most that they could be."""
    objective = plan.objective
    bound = plan.target.upper_bound if plan.target else bound_near(objective, carried)
    benefit, cost = objective.benefit(carried), objective.cost(carried)
    return PlanQuality(benefit, max(bound + cost, 0.0), len(carried), plan_digest(carried), cost)


def compile_search() -> None:
    from mbmap import best

    best.warm_up()
