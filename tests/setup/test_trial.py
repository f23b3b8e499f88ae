"""The log of a shadow trial, and its report."""

import pytest

from mbmap_agent.outputs import trial
from mbmap_agent.outputs.trial import Sighting, TrialLog
from tests.support.commands import run, run_json

START = 1.8e9
CRASH, ACCIDENT = "CRASH[nl]1 MILE AHEAD", "[jl3]Accident[nl]at Main St"


@pytest.fixture
def watch(tmp_path):
    """Each stretch is minutes, what the sign showed and what mbmap would have."""

    def watch(*stretches):
        log, now = TrialLog("s1", tmp_path), START
        for minutes, shown, would in stretches:
            for step in range(int(2 * minutes)):
                if would is not None:  # otherwise nothing is running
                    sighting = None if shown is None else Sighting(shown, "IRIS", would, ())
                    log.note(sighting, now + 30 * step)
            now += 60 * minutes
        log.note(None, now)
        return run_json("trial", tmp_path)

    return watch


def firsts(report):
    return [(e["sign"], e["mbmap"], e["first"], e["lead_s"]) for e in report["episodes"]]


def test_the_report_says_where_they_differ_and_who_was_first(watch, tmp_path):
    report = watch(
        (60, "", ""),
        (4, "", CRASH),
        (20, ACCIDENT, CRASH),
        (6, ACCIDENT, ""),
        (60, "", ""),
        (3, "FOG", ""),
        (9, "FOG", "[pt20o0]FOG"),
    )
    minutes = {share: seconds / 60 for share, seconds in report["seconds"]["s1"].items()}
    assert minutes == {
        "both_blank": 120,
        "same": 9,
        "different": 20,
        "only_sign": 9,
        "only_mbmap": 4,
    }
    assert firsts(report) == [
        ("Accident / at Main St", "CRASH / 1 MILE AHEAD", "mbmap", 240),
        ("FOG", "FOG", "sign", -180),
    ]
    assert "mbmap 1, the sign 1, neither 0" in run("trial", tmp_path).stdout


def test_a_travel_time_is_one_message_and_no_partner_for_a_crash(watch):
    times = [(5, f"[jl2]I-94[jl4]{minutes} MIN", CRASH) for minutes in (8, 9, 12)]
    assert firsts(watch((5, "", ""), *times)) == [
        (None, "CRASH / 1 MILE AHEAD", None, None),
        ("I-94 8 MIN", None, None, None),
    ]


def test_a_lead_within_one_reading_is_a_tie(watch):
    assert watch((5, "", ""), (0.5, "", CRASH), (5, CRASH, CRASH))["first"]["tie"] == 1


@pytest.mark.parametrize("gap", [(30, None, ""), (30, "", None)], ids=["no answer", "not running"])
def test_nobody_was_first_with_what_went_up_unwatched(watch, gap):
    report = watch((0.5, "", ""), gap, (2, CRASH, ""), (2, CRASH, CRASH))
    assert [episode["first"] for episode in report["episodes"]] == [None]
    assert sum(report["seconds"]["s1"].values()) <= 270


def test_a_full_log_is_set_aside_and_a_torn_line_passed_over(watch, tmp_path, monkeypatch):
    monkeypatch.setattr(trial, "MAX_LOG_BYTES", 1000)
    assert watch((60, "", CRASH))["seconds"]["s1"]["only_mbmap"] == 3600
    assert (tmp_path / "trial.1.jsonl").exists()
    with (tmp_path / "trial.jsonl").open("a") as log:
        log.write('{"time": "20')
    TrialLog("s1", tmp_path).note(Sighting("FOG", "", "", ()), START + 4000)
    report = run_json("trial", tmp_path)
    assert (len(report["damaged"]), report["episodes"][-1]["sign"]) == (1, "FOG")


def test_a_folder_with_no_log_says_what_it_needs(tmp_path):
    assert "a gateway run with --shadow" in run("trial", tmp_path).stderr
