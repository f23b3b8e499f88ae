"""The promises hold under random faults, and the simulator notices when they do not."""

import os
import subprocess
import sys

import pytest

from mbmap.protocol import topics
from mbmap.protocol.machine import Save
from mbmap.protocol.payloads import Records, Stored
from mbmap_agent.machine import Agent
from mbmap_coordinator.machine import Coordinator
from mbmap_lab.simulator.agent_watch import BrokenPromiseError
from mbmap_lab.simulator.chaos import Chaos
from mbmap_lab.simulator.world import World


@pytest.mark.parametrize("first", range(0, 32, 8))
def test_the_promises_hold(first):
    for seed in range(first, first + 8):
        try:
            Chaos(seed).run()
        except Exception as error:
            error.add_note(f"replay it: python -m mbmap_lab.simulator {seed}")
            raise


@pytest.mark.parametrize("seed", ["5", "6"])  # 6 raises several alarms at once
def test_a_seed_replays_exactly_in_another_process(seed):
    command = [sys.executable, "-m", "mbmap_lab.simulator", seed]
    first, second = (
        subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": salt}) for salt in "12"
    )
    assert first == second
    assert first.count(b"\n") > 50


class NoEpochCheck(Agent):
    def _take_offer(self, offer, out):
        self._replica.take_epoch(offer.stamp.epoch)
        self._offer, self._lease_end = offer, out.now.mono + offer.lease_s


class NoLease(Agent):
    def _plan(self, out):
        self._lease_end = out.now.mono + 100
        super()._plan(out)


class TrustsAnyClock(Agent):
    def _observe(self, now):
        self._replica.clock.offset = now.wall - now.mono


class ForgetsTombstones(Agent):
    def _advance(self, out):
        super()._advance(out)
        for save in (effect for effect in out.list if isinstance(effect, Save)):
            live = tuple(record for record in save.state.records if not record.ended)
            object.__setattr__(save.state, "records", live)


class ForgetsOverrides(Agent):
    def _follow_time(self, out):
        self._replica._in_view._overrides.clear()
        super()._follow_time(out)


class AnnouncesBeforeSaving(Coordinator):
    def _receive(self, message, retained, out):
        super()._receive(message, retained, out)
        match topics.parse(message.topic):
            case ("catalogue", token) if token != "base":
                out.publish(topics.stored(token), Stored())


class NeverStandsBy(Coordinator):
    def _advance(self, out):
        self._election._peers.clear()
        super()._advance(out)


# The next four do as the first release did.


class ShowsBeforeAsking(Agent):
    def _advance(self, out):
        self._joining.awaits_broker = False
        super()._advance(out)


class SharesItsFeeds(Coordinator):
    def _lead(self, epoch, time, out):
        before = self._catalogue.feed
        super()._lead(epoch, time, out)
        if (feed := self._catalogue.feed) is not before:
            out.publish(topics.change("revision-all"), Records(tuple(feed.records.values())))


class NeverReissues(Coordinator):
    def _advance(self, out):
        self._folder.source.reissue.hear = lambda *_: None
        super()._advance(out)


class UndoesEdits(Coordinator):
    def _advance(self, out):
        self._folder.source.is_outdated = lambda *_: False
        super()._advance(out)


class Restores(Chaos):
    """Among all the faults, a restore that the broker cannot put right is too rare to wait for."""

    def _mishaps(self):
        return [self._edit_folder, self._restore, *[self._lift] * 4]


def assert_caught(fault, chaos=Chaos, first=0, **broken):
    """`first` only saves time: it is a seed that has caught this before."""
    for seed in range(first, first + 100):
        try:
            chaos(seed, **broken).run()
        except BrokenPromiseError as error:
            if str(error).startswith(fault):
                return
    pytest.fail("no seed caught it")


def test_an_operator_who_trusts_a_wrong_clock_is_caught(monkeypatch):
    monkeypatch.setattr(World, "operator_time", lambda w: w.timeline.time + w.operator_skew_s)
    assert_caught("promise 6: a stop from a slow clock")


@pytest.mark.parametrize(
    ("broken", "promise"),
    [
        ({"agent": TrustsAnyClock, "first": 6}, 1),
        ({"agent": ForgetsTombstones, "first": 30}, 1),
        ({"agent": ShowsBeforeAsking, "first": 37}, 1),
        ({"coordinator": UndoesEdits, "first": 14}, 1),
        ({"coordinator": AnnouncesBeforeSaving}, 2),
        ({"agent": NoLease}, 3),
        ({"coordinator": NeverReissues, "chaos": Restores}, 4),
        ({"agent": NoEpochCheck, "first": 13}, 5),
        ({"coordinator": NeverStandsBy}, 5),
        ({"agent": ForgetsOverrides}, 6),
        ({"coordinator": SharesItsFeeds, "first": 14}, 7),
    ],
)
def test_a_broken_variant_is_caught(broken, promise):
    assert_caught(f"promise {promise}", **broken)
