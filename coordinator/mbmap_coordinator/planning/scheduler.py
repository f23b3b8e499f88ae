"""When to plan again, and whether the fleet has settled.

The scheduler is told of no cause. At each review it writes down the PlanInputs: all that a plan
would depend on now. If they differ from the last ones, it has the planner make a RoundPlan, off the
event loop. So a new event, a lost device and a changed count all take the same path:

    inputs differ -> planning -> waiting -> round running -> assessing -> settled
         ^                                                                   |
         +-------------------------- anything changes -----------------------+

    planning       One plan is made at a time. What changes meanwhile is seen at the next review,
                   so a burst of changes costs two plans, not one each.
    waiting        A round in order has to end before the next begins, or its Q would be wrong.
    round running  The devices are offered their turns: see `rounds`.
    assessing      What the devices have confirmed is valued, and set against the bound.
    settled        Every device that takes part has confirmed its turn, and nothing is held back.

Three inputs are damped, so that the signs do not flicker:

    devices     One that leaves is dropped at once. Those that arrive are gathered until there is a
                pause, since they tend to come in a crowd.
    rates       Counted rates are sampled once a second.
    deviations  An agent takes no orders, and may carry something other than what a `best` plan
                suggests: its rows may differ from ours, its output may refuse, or it may be slow.
                It is asked again. If it keeps deviating it becomes a fixed device: the plan takes
                what it carries as given, and covers the rest elsewhere. If even that keeps
                changing, it is fixed as carrying nothing. All is forgiven when its circumstances
                change: a restart, other rows, or an answer at last.

`best` has to be loaded or compiled first. If that takes more than a moment, Algorithm 2 plans
meanwhile, and the fleet does not count as settled. A small fleet does not wait: until then, the
same search runs as plain Python.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from mbmap.catalogue.active import ActiveSet
from mbmap.catalogue.records import Mode
from mbmap.engine.algorithms import is_local
from mbmap.model.demand import NO_RATES, Rates
from mbmap.model.matrix import Assignment
from mbmap.model.scenario import Scenario
from mbmap.protocol.machine import Done, Effects, Work
from mbmap.protocol.payloads import Epoch, PlanQuality, Stamp
from mbmap_coordinator.devices.session import DeviceSession, Phase
from mbmap_coordinator.planning.fleet_rows import AgentOutput
from mbmap_coordinator.planning.planner import (
    PlanInputs,
    Planner,
    RoundPlan,
    Way,
    assess,
    compile_search,
)
from mbmap_coordinator.planning.rounds import Round, round_for

JOIN_QUIET_S = 0.25  # devices tend to arrive in a crowd, and one plan should serve them all
JOIN_LONGEST_S = 10.0
RATES_PAUSE_S = 1.0
REPAIR_PAUSE_S = 0.25
FAILURE_PAUSE_S = 5.0
ASSESS_PAUSE_S = 0.5
SMALL_FLEET = 50  # devices
LOAD_WAIT_S = 2.0  # enough to load the compiled search, but not to compile it
DEVIATIONS_TO_FIX, DEVIATIONS_TO_IGNORE = 3, 8


@dataclass
class Deviations:
    """A device's departures from its targets, while nothing about it has changed."""

    circumstances: tuple[object, ...]
    count: int = 0
    last: tuple[Stamp, tuple[str, ...]] | None = None
    noticed_in: int = 0  # the round that was the last when `last` was seen
    fixed: tuple[str, ...] | None = None

    def note(self, offer: Stamp, carried: tuple[str, ...], agrees: bool, rounds: int) -> None:
        """`agrees`: it has answered that offer, on our rows. Left unfixed, it is asked again."""
        if self.last != (offer, carried):
            self.last, self.noticed_in = (offer, carried), rounds
            self.count += 1
        # A later round means that a plan which knew of it found nothing else to offer.
        may_comply = agrees and self.count < DEVIATIONS_TO_FIX and self.noticed_in == rounds
        if self.count >= DEVIATIONS_TO_IGNORE:
            self.fixed = ()
        elif self.fixed is not None or not may_comply:
            self.fixed = carried


class Scheduler:
    """Decides when the planner runs, and starts a round with each plan."""

    def __init__(
        self, planner: Planner, sessions: Mapping[str, DeviceSession], lease_s: float
    ) -> None:
        self._planner, self._sessions, self._lease_s = planner, sessions, lease_s
        self.quality: PlanQuality | None = None
        self.settled = False
        self.fault = ""
        self._loading: Work[None] | None = None
        self._can_search = planner.method.algorithm == "best" and len(sessions) <= SMALL_FLEET
        self._stand_in_at: float | None = None  # when Algorithm 2 stands in for `best`
        self._rounds = 0
        self._round: Round | None = None
        self._inputs: PlanInputs | None = None
        self._planning: Work[RoundPlan] | None = None
        self._plan: RoundPlan | None = None  # waiting for its round
        self._assessing: Work[PlanQuality] | None = None
        self._assessed: tuple[RoundPlan, Assignment] | None = None

        self._devices: tuple[str, ...] | None = None
        self._candidates: tuple[str, ...] = ()
        self._join_began: float | None = None
        self._rates: dict[str, Rates] = {}
        self._deviations: dict[str, Deviations] = {}
        self._join_at = self._rates_at = self._repair_at = self._plan_at = -math.inf
        self._assess_at = -math.inf

    @property
    def alarms(self) -> tuple[str, ...]:
        if self.fault:
            return (f"the coordinator cannot plan: {self.fault}",)
        if self._round is None:
            return ()
        forced = self._round.plan.matrix.forced if self.settled else {}
        cause = "pinned or critical" if self._inputs and self._inputs.overrides else "a warning"
        unshown = (
            f"the output of {device!r} has not taken {name!r}, which is {cause}"
            for device, names in forced.items()
            for name in names
            if name not in self._sessions[device].carried
        )
        return (*self._round.plan.alarms, *unshown)

    def stand_down(self) -> None:
        self._round = self._inputs = self._plan = self._assessed = self.quality = None
        self.settled = False
        for session in self._sessions.values():
            session.withdraw()

    def take_scenario(self, scenario: Scenario) -> None:
        """Plan again. Devices keep their offers meanwhile."""
        self._planner = self._planner.for_scenario(scenario)
        self._round = self._inputs = self._plan = None
        self._rates = {name: own for name, own in self._rates.items() if name in self._sessions}
        if self._devices is not None:
            self._devices = tuple(name for name in self._sessions if name in self._devices)
        self.settled, self._rates_at = False, -math.inf

    def load_search(self, out: Effects) -> None:
        if self._planner.method.algorithm == "best" and self._loading is None:
            self._loading = out.start(Work(compile_search))
            self._stand_in_at = out.now.mono + LOAD_WAIT_S

    def finish(self, done: Done[Any], out: Effects) -> None:
        if done.of(self._loading):
            if done.fault:
                out.warn(f"cannot compile the search, so Algorithm 2 stays in use: {done.fault}")
                self._can_search, self._stand_in_at, self.settled = False, None, False
            elif not self._can_search:
                self._can_search, self.settled = True, False
            return
        if done.fault:
            out.warn(f"cannot plan: {done.fault}")
        if planned := done.of(self._planning):
            self._planning, self.fault = None, done.fault
            self._plan = planned.result if self._inputs else None
            if done.fault:
                self._inputs, self._plan_at = None, out.now.mono + FAILURE_PAUSE_S
        elif assessed := done.of(self._assessing):
            self._assessing, self.quality = None, assessed.result

    def advance(self, epoch: Epoch, out: Effects) -> None:
        """Move the round along. Cheap enough for every report."""
        if self._round:
            self._round.advance(out)
        if self._plan and not (self._round and self._round.is_running):
            self._begin(self._plan, epoch, out)
            self._plan = None

    def review(
        self,
        epoch: Epoch,
        mode: Mode,
        active: ActiveSet,
        shed: Mapping[str, frozenset[str]],
        link_volumes: Mapping[str, float],
        out: Effects,
    ) -> None:
        """Look over the whole fleet, and plan again if anything calls for it."""
        if self._stand_in_at is not None and not self._can_search:
            if not out.due(self._stand_in_at):
                return
            self._stand_in_at = None
            out.warn("the search is still loading or compiling; Algorithm 2 plans meanwhile")
        way, overrides = self._way(mode), active.overrides
        gathered = self._gather(out)
        rated = self._sample_rates(out)
        self.settled = False
        if self._devices is None or self._planning or self._plan:
            return
        fixed, carried = self._departures(out) if way == "at once" else ({}, {})
        reports = ((name, self._sessions[name].report) for name in self._devices if overrides)
        unshowable = {
            name: report.unshowable for name, report in reports if report and report.unshowable
        }
        events, messages = active.events, active.messages
        outputs = {name: AgentOutput.of(self._sessions[name].report) for name in self._devices}
        inputs = PlanInputs(
            way,
            events,
            messages,
            self._devices,
            self._rates,
            fixed,
            overrides,
            unshowable,
            shed,
            outputs,
            link_volumes,
        )
        last, now = self._inputs, out.now.mono
        if inputs != last or carried:
            news = last is None or not inputs.same_but_for_repairs(last)
            if out.due(self._plan_at if news else self._repair_at):
                freed = {*last.fixed} & {*self._devices} - {*fixed} if last else ()
                carried |= {name: self._sessions[name].carried for name in freed}
                job = partial(self._planner.plan_round, inputs, carried | self._inherited())
                self._inputs, self._planning = inputs, out.start(Work(job))
                self._repair_at = now + REPAIR_PAUSE_S
        elif self._round and not self._round.is_running:
            if not self._round.needs_repeating():
                assessed = self._assess(self._round.plan, out)
                is_interim = self._planner.method.algorithm == "best" and way == "in order"
                is_current = gathered and rated and assessed and not is_interim
                self.settled = is_current and self._round.is_confirmed()
            elif out.due(self._repair_at):
                self._repair_at = now + REPAIR_PAUSE_S
                self._begin(self._round.plan, epoch, out)

    def _way(self, mode: Mode) -> Way:
        if mode == "local" or is_local(self._planner.method.algorithm):
            return "alone"
        return "at once" if self._can_search else "in order"

    def _begin(self, plan: RoundPlan, epoch: Epoch, out: Effects) -> None:
        self._rounds += 1
        stamp = Stamp(epoch, self._rounds)
        self._round = round_for(plan)(plan, stamp, self._sessions, self._lease_s)
        self._round.begin(out)
        self._round.advance(out)
        self.settled = False

    def _gather(self, out: Effects) -> bool:
        """Bring the list of devices that take part up to date. False while it is behind."""
        present = tuple(name for name, session in self._sessions.items() if session.takes_part)
        if present == self._devices:
            self._join_began = None
            return True
        if self._join_began is None:
            self._join_began = out.now.mono
        if present != self._candidates:
            self._candidates, self._join_at = present, out.now.mono + JOIN_QUIET_S
        if self._devices and not {*self._devices} <= {*present}:
            self._devices = tuple(name for name in self._devices if self._sessions[name].takes_part)
        quiet = out.due(self._join_at) and not any(
            s.phase is Phase.JOINING for s in self._sessions.values()
        )
        if quiet or out.due(self._join_began + JOIN_LONGEST_S):
            self._devices, self._join_began = present, None
        return present == self._devices

    def _sample_rates(self, out: Effects) -> bool:
        rates = {
            name: session.report.rates
            for name, session in self._sessions.items()
            if session.state == "online" and not session.overfull
            if session.report and session.report.rates != NO_RATES
        }
        if rates != self._rates and out.due(self._rates_at):
            self._rates, self._rates_at = rates, out.now.mono + RATES_PAUSE_S
        return rates == self._rates

    def _inherited(self) -> Assignment:
        """What devices carry for an earlier leader. Starting from that spares changes."""
        if self._round and (self._round.plan.target or self._round.plan.order):
            return {}
        return {
            name: session.carried
            for name, session in self._sessions.items()
            if session.takes_part and session.report and session.report.answered
        }

    def _departures(self, out: Effects) -> tuple[Assignment, Assignment]:
        """The devices to plan around, and those that carry something else but may yet comply."""
        fixed: Assignment = {}
        carried: Assignment = {}
        for name in self._devices or ():
            session = self._sessions[name]
            offer, report, owing = session.offer, session.report, session.owing_since
            if offer and report and (owing is None or out.due(owing + self._lease_s)):
                circumstances = report.boot, report.basis, offer.basis, session.has_answered
                deviations = self._deviations.get(name)
                if deviations is None or deviations.circumstances != circumstances:
                    deviations = self._deviations[name] = Deviations(circumstances)
                if offer.suggestion is not None and session.carried != offer.suggestion:
                    agrees = session.has_answered and report.basis == offer.basis
                    deviations.note(offer.stamp, session.carried, agrees, self._rounds)
                    if deviations.fixed is None:
                        carried[name] = session.carried
            if name in self._deviations and (held := self._deviations[name].fixed) is not None:
                fixed[name] = held
        return fixed, carried

    def _assess(self, plan: RoundPlan, out: Effects) -> bool:
        """Have the confirmed plan valued. True once the quality is that of this very plan."""
        carried = {device: self._sessions[device].carried for device in plan.matrix.rows}
        if self._assessing:
            return False
        if self._assessed == (plan, carried):
            return True
        if out.due(self._assess_at):
            self._assessed, self._assess_at = (plan, carried), out.now.mono + ASSESS_PAUSE_S
            self._assessing = out.start(Work(partial(assess, plan, carried)))
        return False
