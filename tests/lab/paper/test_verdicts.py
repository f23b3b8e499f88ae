import numpy as np
import pytest
from scipy import stats

from mbmap_lab.paper.claims import MODELS, judge, verdicts
from mbmap_lab.paper.curves import Curves, interval
from mbmap_lab.paper.panels import DEVICE_COUNTS, DROPPED

UP, NOISE, TIE = np.array([[4.0, 5, 6, 5], [-1, 2, -2, 2], [1e-15, 1e-15, 1e-15, 1e-15]])


@pytest.mark.parametrize("count", [4, 5, 30])
def test_the_interval_is_students(count):
    samples = np.random.default_rng(count).normal(size=count)
    expected = stats.ttest_1samp(samples, 0).confidence_interval(0.95)
    assert interval(samples)[1:] == pytest.approx(expected, abs=0.002 * np.ptp(expected))


@pytest.mark.parametrize(
    ("differences", "spare", "holds", "deciding"),
    [
        ([2 * UP, UP], 0, True, "1"),
        ([UP, -UP], 0, False, "1"),
        ([NOISE, UP], 0, None, "0"),
        ([NOISE, -UP], 0, False, "1"),
        ([UP, TIE], 0, False, "1"),
        ([UP, 2 * UP, -UP], 1, True, "0"),
        ([UP, NOISE, -UP], 1, None, "1"),
        ([UP, -2 * UP, -UP], 1, False, "2"),
    ],
)
def test_a_claim_holds_fails_or_is_within_noise(differences, spare, holds, deciding):
    verdict = judge("2a", "claim", {str(i): d for i, d in enumerate(differences)}, spare)
    assert (verdict.holds, verdict.deciding) == (holds, deciding)


def as_the_paper_tells_it():
    """Made-up curves, without noise, that follow the paper's words."""
    devices, dropped = np.array(DEVICE_COUNTS), np.array(DROPPED)

    def models(height, extended, shared):
        local, gain = height * devices / (devices + 4), shared * (devices / 20) ** 3
        rows = local, local + gain, local + extended, local + gain + extended
        return DEVICE_COUNTS, dict(zip(MODELS, rows, strict=True))

    def schemes(*losses):
        """Each scheme's loss per share dropped: while few are, and when many are."""
        rows = (1 - dropped * np.where(dropped < 0.5, few, many) for few, many in losses)
        return DROPPED, dict(zip("ABCD", rows, strict=True))

    poor, early, late = (0.6, 0.6), (0.1, 0.3), (0.2, 0.28)
    return {
        "2a": models(0.9, 0.015, 0.1),
        "2b": models(0.7, 0.005, 0.1),
        "2c": models(0.9, 0.005, 0.1),
        "2d": models(0.7, 0.005, 0.05),
        "3a": schemes(poor, poor, late, early),
        "3b": schemes(poor, early, poor, late),
        "3c": schemes(poor, early, late, early),
        "3d": schemes(poor, poor, poor, early),
    }


def judged(panels, noise=0):
    rng = np.random.default_rng(0)
    curves = {
        name: Curves(x, {s: row + rng.normal(0, noise, (10, len(x))) for s, row in rows.items()})
        for name, (x, rows) in panels.items()
    }
    return {(verdict.panel, verdict.claim): verdict.holds for verdict in verdicts(curves)}


def test_curves_that_follow_the_paper_bear_out_all_but_the_claim_that_contradicts_it():
    unconfirmed = {
        key: holds for key, holds in judged(as_the_paper_tells_it()).items() if not holds
    }
    assert unconfirmed == {
        ("2", "Less overlap between messages widens the lead of global-e over global"): False
    }


def test_every_claim_can_hold_and_can_fail():
    rng, seen = np.random.default_rng(0), [judged(as_the_paper_tells_it())]
    for _ in range(40):
        panels = {
            name: (x, {series: rng.random(len(x)) for series in rows})
            for name, (x, rows) in as_the_paper_tells_it().items()
        }
        seen.append(judged(panels))
    for claim in seen[0]:
        assert {outcome[claim] for outcome in seen} == {True, False}, claim


def test_noise_that_swamps_the_trends_leaves_most_claims_undecided():
    outcomes = list(judged(as_the_paper_tells_it(), noise=100).values())
    assert outcomes.count(None) > 0.8 * len(outcomes)
