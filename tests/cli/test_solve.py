"""`best` as a user meets it: the command, its limits, Ctrl-C and the cache."""

import json
import os
import signal
import subprocess
import sys
import threading

import pytest

import mbmap
from mbmap.best import searching, warm_up
from mbmap.best.kernels import compiling
from mbmap.files.writer import write_scenario
from mbmap_lab.city import generate_city
from tests.support.cases import problem_of, random_arrays
from tests.support.commands import FORK, MBMAP, run, run_json, write_folder
from tests.support.freeway import blocked, freeway


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    folder = tmp_path_factory.mktemp("city")
    write_scenario(generate_city(200), folder)
    return folder


def test_best_is_the_default(tmp_path):
    plan = run_json("solve", write_folder(tmp_path, **FORK))
    assert (plan["algorithm"], plan["benefit"]) == ("best", 1000)


def test_a_time_limit_of_zero_still_gives_algorithm_2s_benefit(city):
    hasty, usual = run_json("solve", city, "--time-limit", 0), run_json("solve", city)
    paper = run_json("solve", city, "--algorithm", "global-e")
    assert paper["benefit"] <= hasty["benefit"] < usual["benefit"] <= hasty["upper_bound"]
    assert usual["gap"] <= 0.01 < hasty["gap"]


def test_ctrl_c_returns_the_best_plan_so_far(city):
    warm_up()
    arguments = [*MBMAP, "solve", city, "--gap", "0", "--time-limit", "100", "--json"]
    with subprocess.Popen(
        arguments,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # a background job's is off
    ) as process:
        assert any("proven gap" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        out, log = process.communicate(timeout=60)
    assert process.returncode == 0
    assert "Interrupted" in log
    assert json.loads(out)["gap"] < 0.01


def test_a_small_problem_needs_no_compiler_and_gets_the_plan_that_compiled_code_gives(tmp_path):
    script = """
import json, sys, mbmap
plan = mbmap.solve(mbmap.read(sys.argv[1]))
assert "llvmlite" not in sys.modules
print(json.dumps([plan.assignment, plan.upper_bound]))
"""
    folder, fresh = tmp_path / "city", os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    write_scenario(generate_city(8), folder)
    arguments = [sys.executable, "-c", script, folder]
    first = subprocess.run(arguments, env=fresh, capture_output=True, check=True, timeout=60)
    warm_up()
    compiled = run_json("solve", folder)
    assert json.loads(first.stdout) == [compiled["assignment"], compiled["upper_bound"]]


def test_the_first_run_on_a_large_problem_says_that_it_compiles(city, monkeypatch):
    warm_up()
    assert run("solve", city, "--json").stderr == ""
    monkeypatch.setattr(searching, "is_cached", lambda: False)
    monkeypatch.setattr(searching, "_ready", threading.Event())
    assert "Compiling" in run("solve", city, "--json").stderr


def test_a_later_run_does_not_say_that_it_compiles(city):
    warm_up()
    later = subprocess.run([*MBMAP, "solve", city], capture_output=True, check=True, timeout=60)
    assert b"Compiling" not in later.stderr


def test_a_later_process_compiles_nothing_whatever_it_solves():
    warm_up()
    script = """
import sys
from mbmap.best import search
from mbmap_lab.city import generate_city

matrix = generate_city(30).matrix()
search(matrix, previous=search(matrix), gap=0, steps=50, threshold=0, fixed={"d1": ()})
assert "llvmlite" in sys.modules and "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_the_cache_goes_to_the_users_folder_when_the_install_cannot_be_written(
    tmp_path, monkeypatch
):
    (tmp_path / "__pycache__").write_text("a file, which stops even root")
    monkeypatch.setattr(compiling, "_SOURCES", tmp_path)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    assert compiling.cache_folder.__wrapped__().parent == tmp_path / "home" / "mbmap"
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    assert compiling.cache_folder.__wrapped__() is None


def test_the_package_and_the_papers_algorithms_load_nothing_heavy():
    script = """
import sys, mbmap, mbmap_cli
assert "numpy" not in sys.modules
import mbmap_cli.commands.solve
mbmap.solve(mbmap.Problem.from_arrays(capacities=[1], sizes=[1], benefits=[[[1]]]), "global")
assert not {"llvmlite", "scipy", "rich"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


@pytest.mark.parametrize(
    "bad",
    [
        {"gap": 1},
        {"gap": float("nan")},
        {"gap": "0.1"},
        {"time_limit": -1},
        {"time_limit": float("inf")},
        {"steps": 1.5},
        {"seed": -1},
    ],
)
def test_a_bad_limit_is_refused_by_name(bad):
    with pytest.raises(mbmap.InputError, match=next(iter(bad))):
        mbmap.solve(problem_of(*random_arrays(0)), **bad)


def test_solve_draws_the_lit_signs_and_writes_a_page_of_them(tmp_path):
    write_scenario(freeway([blocked(place="<b>Elm")], reading_cost=100), tmp_path)
    (tmp_path / "ours.toml").write_text(run("style", "mutcd").stdout.replace('"CRASH"', '"WRECK"'))
    with (tmp_path / "scenario.toml").open("a") as settings:
        settings.write('style = "ours.toml"\n')
    page, quickly = tmp_path / "signs.html", ("--algorithm", "global-e")
    assert "|    1 MILE AHEAD    |" in run("solve", tmp_path, "--review", page, *quickly).stdout
    assert "WRECK<br>1 MILE AHEAD" in page.read_text()
    assert "<b>Elm" not in page.read_text()
    assert run_json("solve", tmp_path, *quickly)["signs"] == {
        "last": {"multi": "WRECK[nl]1 MILE AHEAD[nl]LEFT LANE BLOCKED", "events": ["crash"]}
    }
