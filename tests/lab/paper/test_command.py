import csv
import os
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from mbmap.files.folder import read_folder
from mbmap_cli.commands import paper
from mbmap_lab.paper.trials import savings_of
from tests.support.cases import random_scenario, unmerged
from tests.support.commands import FORK, MBMAP, run, run_json, write_folder


def sheet(out, name):
    with (out / f"{name}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The folder and the JSON of a whole study, on two seeds."""
    folder = tmp_path_factory.mktemp("paper")
    out, fork = folder / "new" / "out", write_folder(folder / "fork $_$", **FORK)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paper, "QUICK_SEEDS", 2)
        return out, run_json("paper", "--out", out, "--quick", "--scenario", fork)


def test_the_verdicts_and_averages_are_both_printed_and_written(study):
    out, printed = study
    words = {"holds": True, "does not hold": False, "within noise": None}
    written = [(row["claim"], words[row["verdict"]]) for row in sheet(out, "verdicts")]
    assert [(claim["claim"], claim["holds"]) for claim in printed["claims"]] == written != []
    for row in sheet(out, "averages"):
        reached = printed["averages"][row["panel"]][row["average"]]
        assert reached == pytest.approx(float(row["reached"]))
        assert not row["stated"] or reached == pytest.approx(float(row["stated"]), rel=0.15)


@pytest.mark.parametrize("name", ["figure-2", "figure-2-shortfall", "figure-3"])
def test_each_figure_has_an_image_and_four_panels_of_intervals(study, name):
    out, _ = study
    assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    rows = sheet(out, name)
    assert len({row["panel"] for row in rows}) == 4
    assert all(float(row["low"]) <= float(row["mean"]) <= float(row["high"]) for row in rows)
    assert any(row["low"] != row["high"] for row in rows)


def test_in_figure_2_no_model_passes_best_and_best_never_passes_its_bound(study):
    points = {}
    for row in sheet(study[0], "figure-2"):
        points.setdefault((row["panel"], row["devices"]), {})[row["series"]] = float(row["mean"])
    for (_, devices), point in points.items():
        assert point["global-e"] <= point["best"] <= point["bound"] <= point["unlimited"] + 1e-8
        assert max(point["local"], point["global"], point["local-e"]) <= point["bound"]
        assert point["unlimited"] == 1 if devices == "20" else point["unlimited"] <= 1
    assert points["2b", "20"]["local"] < points["2b", "20"]["best"] < 1


def test_figure_3_starts_at_1_and_loses_benefit(study):
    rows = sheet(study[0], "figure-3")
    assert {row["mean"] for row in rows if row["dropped"] == "0"} == {"1"}
    assert 0 < max(float(row["mean"]) for row in rows if row["dropped"] == "0.9") < 1


def test_the_named_scenario_is_planned_on_the_kept_flows_and_scored_on_all(study):
    out, _ = study
    benefits = {row["series"]: row["benefit"] for row in sheet(out, "scenario-algorithms")}
    assert (benefits["local"], benefits["global"]) == ("600", "1000")
    schemes = {(row["dropped"], row["benefit"]) for row in sheet(out, "scenario-schemes")}
    assert {benefit for dropped, benefit in schemes if dropped == "0"} == {"1000"}
    assert {benefit for dropped, benefit in schemes if dropped == "0.9"} == {"600"}


def test_the_entries_saved_are_counted_against_a_column_per_need():
    scenario = random_scenario(1)
    whole, *_, least = savings_of(scenario, "B")
    assert whole.entries == unmerged(scenario).matrix().entries > whole.merged_entries
    assert least.entries < whole.entries


def test_a_dropped_flow_still_gains_from_what_the_kept_one_is_told(tmp_path):
    files = FORK | {"flows": "flow,volume,route\nkept,600,a b c\ndropped,50,a b c\n"}
    assert savings_of(read_folder(write_folder(tmp_path, **files)), "A")[-1].benefit == 650


PROBLEM = {
    "devices": "device,capacity\nd,1\n",
    "messages": "message,size\nm,1\n",
    "benefits": "flow,message,device,benefit\nf,m,d,1\n",
}


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (PROBLEM, "needs roads"),
        (FORK | {"devices": "device,capacity,link\ns1,1,a\n"}, "no flow gains"),
        (FORK | {"flows": "flow,volume,route\nleft,many,a\n"}, "flows.csv"),
    ],
)
def test_a_folder_that_cannot_be_studied_is_refused_at_once(tmp_path, files, cause):
    result = run("paper", "--out", tmp_path / "out", "--scenario", write_folder(tmp_path, **files))
    assert result.exit_code == 1
    assert cause in result.stderr
    assert not (tmp_path / "out").exists()


def test_an_output_folder_that_cannot_be_made_is_refused_at_once(tmp_path):
    (tmp_path / "file").touch()
    result = run("paper", "--out", tmp_path / "file" / "out")
    assert result.exit_code == 1
    assert "cannot write there" in result.stderr


def test_without_matplotlib_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = run("paper", "--out", tmp_path)
    assert result.exit_code == 1
    assert 'pip install ".[plots]"' in result.stderr


@pytest.mark.parametrize(
    ("send", "number"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)],
    ids=["ctrl-c", "kill"],
)
def test_an_interruption_ends_the_workers_without_a_traceback(tmp_path, send, number):
    arguments = [*MBMAP, "paper", "--quick", "--out", tmp_path]
    with subprocess.Popen(
        arguments,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(
            signal.SIGINT, signal.SIG_DFL
        ),  # ignored after a shell's &
    ) as process:
        try:
            assert b"generated city" in process.stderr.readline()
            assert b"Planning" in process.stderr.readline()
            send(process.pid, number)
            # Workers share the pipe, so it closes only once all of them have gone.
            _, rest = process.communicate(timeout=60)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == 1
    assert b"Traceback" not in rest
