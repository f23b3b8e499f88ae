import numpy as np
import pytest

from mbmap.model.demand import NO_RATES, fit_volumes
from mbmap.operator.commands import switch_mode
from mbmap.protocol.codec import PayloadError
from mbmap.protocol.payloads import Count
from mbmap_agent.sensors.rates import SILENCE_S, RateEstimator
from tests.support.stories import ALONE, TOGETHER, fork_scenario, fork_world

SURGES = [Count(300, 300, next_link="d"), Count(300, 300, flow="right")]


@pytest.mark.parametrize("count", SURGES)
def test_a_count_changes_the_plan_in_local_mode(count):
    world = fork_world()
    world.command(switch_mode, "local")
    world.run(1)
    assert world.signs == ALONE
    world.count("s2", count)
    world.run(1)
    assert world.signs == {"s1": ("crash",), "s2": ("flood",)}


@pytest.mark.parametrize("count", SURGES)
def test_a_count_downstream_changes_the_plan_upstream_in_global_mode(count):
    world = fork_world()
    world.count("s2", count)
    world.run(2)
    assert world.signs == {"s1": ("flood",), "s2": ("crash",)}


@pytest.mark.parametrize("algorithm", ["global-e", "best"])
def test_a_bare_total_matters_through_the_coordinator(algorithm):
    # The counter on d holds no message, but what it sees tells s1 which flow is the larger.
    world = fork_world(algorithm, {"devices": "device,capacity,link\ns1,10,a\ncounter,0,d\n"})
    assert world.signs["s1"] == ("crash",)
    world.count("counter", Count(300, 300))
    world.run(2)
    assert world.signs["s1"] == ("flood",)


def test_a_silent_sensor_is_not_an_empty_road():
    world = fork_world()
    world.count("s2", Count(0, 300, next_link="c"))
    world.run(2)
    assert world.signs == {"s1": ("flood",), "s2": ("crash",)}
    world.run(SILENCE_S)
    assert world.signs == TOGETHER
    assert world.status()["devices"]["s2"]["sensor"] == "silent"


def test_chance_in_ordinary_traffic_seldom_moves_the_rates():
    outlook, counts, changes = fork_scenario().outlooks["s1"], RateEstimator(), 0
    for minute, vehicles in enumerate(np.random.default_rng(0).poisson(1000 / 60, 600)):
        before = counts.rates
        counts.add(Count(int(vehicles), 60), outlook, 60.0 * minute)
        changes += counts.rates != before
    assert changes <= 6


@pytest.mark.parametrize("count", [Count(1, 1, flow="nobody"), Count(1, 1, next_link="c")])
def test_a_count_of_traffic_that_does_not_pass_is_refused(count):
    counts = RateEstimator()
    with pytest.raises(PayloadError):
        counts.add(count, fork_scenario().outlooks["s1"], 0)
    assert counts.rates == NO_RATES


def test_fitted_volumes_meet_every_rate_and_leave_other_flows_alone():
    measured = [(np.array([0, 1]), 1000.0), (np.array([0]), 700.0), (np.array([3]), 50.0)]
    fitted = fit_volumes(np.array([600.0, 400, 123, 0]), measured)
    assert fitted == pytest.approx([700, 300, 123, 50], rel=0.01)


def test_an_absurd_rate_is_believed_only_so_far():
    assert fit_volumes(np.array([600.0]), [(np.array([0]), 1e12)]) == pytest.approx([12_000])
