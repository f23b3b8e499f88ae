"""The console's heavier figures: local mode's benefit, overrides' costs, and counted volumes."""

from msgspec import Struct

from mbmap.engine.turn import turn
from mbmap.model.demand import NO_RATES
from mbmap.model.network import Roads
from mbmap_coordinator.explain.costs import costs
from mbmap_coordinator.explain.snapshot import FleetSnapshot
from mbmap_coordinator.explain.uncarried import Uncarried, uncarried
from mbmap_coordinator.web.network import Loads


class Analysis(Struct):
    """`volumes` are those of the network's links, once any device has counted traffic."""

    benefit: float
    cost: float  # of the readings
    local_benefit: float  # if the devices that work each planned alone
    local_cost: float
    costs: dict[str, float]  # by override
    uncarried: list[Uncarried]
    volumes: list[float] | None


class Analyser:
    """Keeps what one analysis can pass on to the next. Its methods run as queries."""

    def __init__(self) -> None:
        self._alone: dict[str, tuple[object, tuple[str, ...]]] = {}
        self._loads: tuple[Roads, Loads] | None = None

    def analyse(self, snapshot: FleetSnapshot) -> Analysis:
        local_benefit, local_cost = self.local_mode(snapshot)
        return Analysis(
            benefit=snapshot.matrix.benefit(snapshot.carried),
            cost=snapshot.matrix.cost(snapshot.carried),
            local_benefit=local_benefit,
            local_cost=local_cost,
            costs=snapshot.answer(costs),
            uncarried=uncarried(snapshot),
            volumes=self._volumes(snapshot),
        )

    def local_mode(self, snapshot: FleetSnapshot) -> tuple[float, float]:
        """The benefit and the cost of what local mode would carry, under the same overrides."""
        setting = snapshot.catalogue.turn
        matrix = snapshot.rows.matrix(setting.model, snapshot.scenario.outlooks)
        for device, rows in matrix.rows.items():
            constraints = snapshot.constraints(device)
            given = rows, constraints, setting
            if device not in self._alone or self._alone[device][0] != given:
                allowed = constraints.applied_to(rows) if constraints else rows
                self._alone[device] = given, turn(allowed, None, setting.knapsack)
        # What an output cannot show counts for nothing in the fleet's own figure either.
        plan = {device: self._alone[device][1] for device in snapshot.working}
        return snapshot.matrix.benefit(plan), snapshot.matrix.cost(plan)

    def _volumes(self, snapshot: FleetSnapshot) -> list[float] | None:
        if snapshot.roads is None or all(r.rates == NO_RATES for r in snapshot.online.values()):
            return None
        if self._loads is None or self._loads[0] is not snapshot.roads:
            self._loads = snapshot.roads, Loads(snapshot.roads)
        return self._loads[1].of(snapshot.rows.volumes)
