"""The three ways in which a plan reaches the devices."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mbmap.model.arrays import Floats, Mask
from mbmap.model.matrix import Assignment
from mbmap.protocol.machine import Effects
from mbmap.protocol.payloads import Offer, Stamp
from mbmap_coordinator.devices.session import DeviceSession
from mbmap_coordinator.planning.planner import RoundPlan, Target


@dataclass
class Round:
    """Local mode: no offers, and nothing to wait for."""

    plan: RoundPlan
    stamp: Stamp
    sessions: Mapping[str, DeviceSession]
    lease_s: float

    def begin(self, out: Effects) -> None:
        for session in self.sessions.values():
            session.withdraw()

    def advance(self, out: Effects) -> None:
        pass

    @property
    def is_running(self) -> bool:
        """Whether a new round has to wait for this one."""
        return False

    def needs_repeating(self) -> bool:
        return False

    def is_confirmed(self) -> bool:
        return all(
            (report := self.sessions[device].report)
            and (report.answered, report.basis) == (None, rows.basis)
            for device, rows in self.plan.matrix.rows.items()
        )


class _GlobalRound(Round):
    """What the two rounds with offers share."""

    def begin(self, out: Effects) -> None:
        for device, session in self.sessions.items():
            if device not in self.plan.matrix.rows:
                session.withdraw()

    def needs_repeating(self) -> bool:
        """A device that has restarted or come back has no offer."""
        sessions = (self.sessions[device] for device in self.plan.matrix.rows)
        return any(session.takes_part and session.offer is None for session in sessions)

    def is_confirmed(self) -> bool:
        return not self.is_running and all(
            session.has_answered and session.report and not session.report.holding
            for session in map(self.sessions.__getitem__, self.plan.matrix.rows)
        )

    def _offer(self, device: str, q: Floats, target: Target | None, out: Effects) -> None:
        session, rows = self.sessions[device], self.plan.matrix.rows[device]
        if session.report and session.takes_part:
            named = self._named(device, q, target)
            offer = Offer(
                stamp=self.stamp,
                boot=session.report.boot,
                lease_s=self.lease_s,
                basis=rows.basis,
                keys=rows.keys[named],
                q=q[named],
                volumes=rows.volumes[named],
                suggestion=target.assignment[device] if target else None,
                threshold=target.threshold if target else 0.0,
                cost=rows.cost,
            )
            session.make(offer, out)

    def _named(self, device: str, q: Floats, target: Target | None) -> Mask:
        """The columns worth sending. For any other a device takes Q as 0, with its own volume."""
        knows_volumes = self.plan.has_own_volumes and self.sessions[device].has_our_volumes
        if target is None or not knows_volumes:
            return np.ones(len(q), dtype=np.bool_)
        named: Mask = (q > 0) | (self.plan.matrix.rows[device].cover(target.assignment[device]) > 0)
        return named


class RoundInOrder(_GlobalRound):
    """Algorithms 1 and 2. Q holds what earlier devices have confirmed, and the forced messages
    that any device has.

    A device waits only for the earlier ones with which it shares a column, so the plan is that of
    taking turns one by one. A device whose Q has not changed since it last answered is passed
    without a message.
    """

    def begin(self, out: Effects) -> None:
        super().begin(out)
        assert self.plan.order
        self._q = np.zeros(len(self.plan.matrix.keys))
        self._forced = self._confirmed_forced()
        for device, messages in self._forced.items():
            self.plan.matrix.tell(self._q, device, messages)
        self._waits = dict(self.plan.order.waits)
        self._ready = deque(device for device, waits in self._waits.items() if not waits)
        self._asked: list[str] = []
        self._counted: dict[str, tuple[str, ...]] = {}

    def advance(self, out: Effects) -> None:
        matrix = self.plan.matrix
        self._asked = [device for device in self._asked if not self._pass(device, out)]
        while self._ready:
            device = self._ready.popleft()
            self._offer(device, self._q[matrix.columns[device]], None, out)
            if not self._pass(device, out):
                self._asked.append(device)

    def _confirmed_forced(self) -> Assignment:
        return {
            device: tuple(name for name in forced if name in self.sessions[device].carried)
            for device, forced in self.plan.matrix.forced.items()
        }

    def _pass(self, device: str, out: Effects) -> bool:
        """Move on from a device that has answered or is late. A late one counts as it last was."""
        session = self.sessions[device]
        if not out.due(session.deadline):
            return False
        self._counted[device] = session.carried
        self.plan.matrix.tell(self._q, device, session.carried)
        assert self.plan.order
        for follower in self.plan.order.followers[device]:
            self._waits[follower] -= 1
            if not self._waits[follower]:
                self._ready.append(follower)
        return True

    @property
    def is_running(self) -> bool:
        return len(self._counted) < len(self._waits)

    def needs_repeating(self) -> bool:
        if super().needs_repeating() or self._forced != self._confirmed_forced():
            return True
        return any(
            self.sessions[device].carried != counted for device, counted in self._counted.items()
        )


class RoundAtOnce(_GlobalRound):
    """A `best` plan. Q holds what the other devices cover in the target."""

    def begin(self, out: Effects) -> None:
        super().begin(out)
        target = self.plan.target
        assert target
        for device, q in target.others.items():
            # Suggesting what a slow device still carries would undo the turn that it is taking.
            if not (device in target.fixed and self._owes_a_turn(device)):
                self._offer(device, q, target, out)

    def _owes_a_turn(self, device: str) -> bool:
        session, rows = self.sessions[device], self.plan.matrix.rows[device]
        return bool(
            session.offer and session.offer.basis == rows.basis and not session.has_answered
        )


def round_for(plan: RoundPlan) -> type[Round]:
    return RoundAtOnce if plan.target else RoundInOrder if plan.order else Round
