import numpy as np
import pytest

from mbmap.files.writer import write_scenario
from mbmap_cli.commands import bench
from mbmap_lab.bench import solvers
from mbmap_lab.bench.greedy import lazy_greedy
from mbmap_lab.bench.run import Limits
from tests.support.cases import optimum, problem_of, random_arrays, random_scenario
from tests.support.commands import FORK, run, run_json, write_folder


def test_all_solvers_run_side_by_side_and_no_plan_exceeds_any_bound(tmp_path):
    write_scenario(random_scenario(3), tmp_path)
    runs = run_json("bench", tmp_path, "--gap", 0, "--plot", tmp_path / "gap.png")["runs"]
    assert [one["solver"] for one in runs] == list(solvers.SOLVERS)
    best, highs, cp_sat = runs[:3]
    assert best["benefit"] == pytest.approx(highs["benefit"]) == pytest.approx(cp_sat["benefit"])
    lowest = min(one["upper_bound"] for one in (best, highs, cp_sat))
    assert all(0 < one["benefit"] <= lowest * (1 + 1e-9) for one in runs)
    assert (tmp_path / "gap.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("peer", solvers.PEERS)
def test_a_general_solver_is_given_the_true_problem_whatever_its_scale(peer):
    capacities, sizes, benefits = random_arrays(1)
    arrays = capacities, sizes, benefits * 1e-200
    last = solvers.run(peer, problem_of(*arrays)._scenario, Limits(0, 60, 0)).trace[-1]
    assert last.benefit == pytest.approx(optimum(*arrays), abs=0, rel=1e-6)
    assert last.gap < 1e-4


def test_a_general_solver_that_overruns_is_ended_and_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(solvers, "GRACE_S", 0)
    folder = write_folder(tmp_path, **FORK)
    arguments = "--solver", "highs", "--time-limit", 0, "--plot", tmp_path / "gap.svg"
    result = run("bench", folder, *arguments)
    assert result.exit_code == 0
    assert "no answer" in result.stdout


def test_the_lazy_greedy_picks_what_the_plain_one_does():
    for seed in range(30):
        room, sizes, benefits = random_arrays(seed)
        matrix = problem_of(room, sizes, benefits)._scenario.matrix()
        told = np.zeros_like(benefits[:, :1, :1])
        while True:
            gains = np.maximum(benefits - told, 0).sum(axis=(0, 3)) * (sizes[:, None] <= room)
            if not gains.any():
                break
            message, device = np.unravel_index((gains / sizes[:, None]).argmax(), gains.shape)
            told = np.maximum(told, benefits[:, message, device][:, None, None])
            room[device] -= sizes[message]
        assert matrix.benefit(lazy_greedy(matrix)) == pytest.approx(told.sum()), seed


def test_what_would_fail_at_the_end_fails_at_once(tmp_path, monkeypatch):
    folder = write_folder(tmp_path, **FORK)
    assert "must end in" in run("bench", folder, "--plot", tmp_path / "gap.txt").stderr
    assert "no such folder" in run("bench", folder, "--plot", tmp_path / "no" / "gap.png").stderr
    monkeypatch.setattr(bench, "find_spec", lambda package: None)
    assert "bench extra" in run("bench", folder).stderr
    assert run("bench", folder, "--solver", "best").exit_code == 0
