import re
import subprocess
import sys
from html.parser import HTMLParser

import pytest

from mbmap.files.writer import write_scenario
from mbmap_lab.city import generate_city
from tests.support.commands import FORK, run, run_json, write_folder
from tests.support.needs import program, shared

POLICIES = ["mbmap", "mbmap-local", "nearest", "radius", "exits"]
DEMAND = (
    "flow,start,end,vehicles\n"
    "left,2027-03-04T08:00Z,2027-03-04T08:10Z,60\n"
    "right,2027-03-04T08:00Z,2027-03-04T08:10Z,40\n"
    "left,2027-03-04T08:40Z,2027-03-04T08:50Z,25\n"
    "right,2027-03-04T08:50Z,2027-03-04T09:00Z,0\n"
)
TIMED = (
    "event,link,severity,start,end\n"
    "crash,c,2,2027-03-04T07:00Z,2027-03-04T08:31:07Z\nflood,d,1,,\nold,c,1,,2026-01-01T00:00Z\n"
)


@pytest.fixture(autouse=True)
def _report_goes_to_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)
        assert not re.search(r"\b(nan|inf)\b", str(attributes))

    def handle_data(self, data):
        self.text += data


def counted(figures):
    return [figures[name] for name in ("informed", "missed", "repeated", "benefit")]


def test_a_seed_repeats_and_mbmap_beats_the_rules_on_a_city(tmp_path):
    write_scenario(generate_city(10, 0, (20, 45)), tmp_path / "city")
    first, again, other = (
        run_json("replay", "city", "--hours", 0.5, "--seed", s) for s in (1, 1, 4)
    )
    assert first == again
    assert first["vehicles"] != other["vehicles"]
    policies = first["policies"]
    assert list(policies) == POLICIES
    for figures in policies.values():
        assert figures["informed"] + figures["missed"] == pytest.approx(first["needs"])
        low, high = figures["intervals"]["benefit"]
        assert low < figures["benefit"] < min(high, first["ceiling"])
        assert figures["benefit"] >= figures.get("usual_benefit", 0)
    assert policies["mbmap"]["ratio"] > 1
    assert policies["mbmap"]["repeated"] < policies["mbmap-local"]["repeated"]
    assert 0 < len(first["fewest_devices"]) < 10


@pytest.mark.parametrize(
    "demand", [DEMAND, re.sub(r"2027-03-04T(.....)Z", r"04/03/2027 \1", DEMAND)]
)
def test_a_recorded_day_counts_exactly(tmp_path, demand):
    scenario = 'timezone = "Europe/London"\ndate_order = "dmy"\n'
    write_folder(tmp_path / "day", **FORK | {"events": TIMED}, demand=demand, scenario=scenario)
    found = run_json("replay", "day", "--demand", "day/demand.csv", "--days", 1)
    assert (found["vehicles"], found["needs"]) == (125, 100)
    assert counted(found["policies"]["mbmap"]) == [100, 0, 0, 160]
    assert counted(found["policies"]["mbmap-local"]) == [60, 40, 60, 120]
    assert found["policies"]["mbmap"]["intervals"] is None


def test_a_sample_of_the_vehicles_stands_for_them_all(fork, monkeypatch):
    arguments = "replay", fork, "--hours", 4, "--days", 1, "--event-share", 1
    whole = run_json(*arguments)
    monkeypatch.setattr("mbmap_lab.replay.comparison.MOST_FOLLOWED", 1000)
    monkeypatch.setattr("mbmap_lab.replay.comparison.MOST_FOR_TUNING", 300)
    sampled = run_json(*arguments)
    assert whole["needs"] != sampled["needs"] == pytest.approx(whole["needs"], rel=0.1)
    assert whole["vehicles"] > 2000
    for name in "mbmap", "exits":
        assert sampled["policies"][name]["benefit"] == pytest.approx(
            whole["policies"][name]["benefit"], rel=0.15
        )


def test_the_report_loads_nothing_and_keeps_names_as_text(tmp_path):
    name = "<img/src=x>&amp;"
    files = {kind: re.sub("crash|s1|s2", rf"\g<0>{name}", text) for kind, text in FORK.items()}
    folder = write_folder(tmp_path / "<script>é", **files)
    result = run("replay", folder, "--hours", 1, "--event-share", 1, "--out", "new/day.html")
    assert all(policy in result.stdout for policy in POLICIES)
    page = Page(tmp_path / "new/day.html")
    assert "svg" in page.tags
    assert not page.tags & {"script", "img", "link"}
    assert not page.attributes & {"src", "href"}
    for text in "Replay of <script>é", f"crash{name}", f"s1{name}", "laid out by travel times":
        assert text in page.text
    assert not re.search(r"url\(|@import", page.text)


@pytest.mark.parametrize(
    ("files", "said"),
    [
        (
            {"devices": "device,capacity,link\ns,10,d\n", "events": TIMED.replace(",d,", ",a,")},
            "No vehicle",
        ),
        ({"devices": "device,capacity,link\ns,0,a\n"}, "no ratio"),
        ({"messages": "message,size,events,weight\n"}, "no ratio"),
        ({"events": "event,link,severity\n", "messages": "message,size,events,weight\n"}, "times"),
        ({"nodes": "node,lon,lat\n" + "".join(f"{n},5,5\n" for n in range(1, 6))}, "times"),
        ({"links": FORK["links"].replace("60", "0") + "island,8,9,0\n"}, "times"),
    ],
)
def test_odd_folders_get_a_report(tmp_path, files, said):
    folder = write_folder(tmp_path / "odd", **FORK | files)
    assert said in run("replay", folder, "--hours", 0.1, "--event-share", 1).stdout
    assert said in Page(tmp_path / "replay.html").text


@pytest.mark.parametrize(
    ("files", "arguments", "said"),
    [
        ({"benefits": "flow,message,device,benefit\n"}, [], "needs a scenario"),
        ({"devices": "device,capacity,link\n"}, [], "devices.csv: it has no devices"),
        ({"flows": "flow,volume,route\nf,0,a\n"}, [], "flows.csv: it has no traffic"),
        ({"flows": "flow,volume,route\nf,1e12,a\n"}, [], "replay fewer --hours"),
        ({"demand": DEMAND.replace("right", "up")}, [], "demand.csv, line 3: unknown flow 'up'"),
        ({"demand": DEMAND.replace(",25", ",-1")}, [], "line 4: vehicles -1 is negative"),
        ({"demand": DEMAND.replace("09:00", "08:50")}, [], "line 5: end"),
        ({"demand": DEMAND.replace(",25", ",1e15")}, [], "replay fewer --hours"),
        ({"demand": "flow,start,end,vehicles\n"}, [], "no lines"),
        ({"demand": DEMAND}, ["--start", "2028-01-01T00:00Z"], "demand ends before"),
        ({"demand": DEMAND}, ["--sumo"], "leave out --demand"),
        (
            {"events": TIMED.replace(",,\n", ",,2027-01-01T00:00Z\n")},
            ["--start", "2030-01-01T00:00Z"],
            "no event is active",
        ),
        ({"demand": DEMAND}, ["--other-trips"], "leave out --demand"),
        ({}, ["--other-trips"], "needs detectors.csv"),
        ({}, ["--out", "bad"], "it is a folder"),
        ({}, ["--out", "bad/links.csv/x.html"], "cannot write there"),
        ({}, ["--sumo"], "bad: SUMO needs a .sumocfg here"),
        ({}, ["--sumo", "nowhere"], "nowhere: no such file"),
    ],
)
def test_bad_input_gets_one_error_and_leaves_the_last_report(tmp_path, files, arguments, said):
    write_folder(tmp_path / "bad", **FORK | files)
    (tmp_path / "replay.html").write_text("last")
    demand = ["--demand", "bad/demand.csv"] if "demand" in files else []
    result = run("replay", "bad", *demand, *arguments, "--json")
    assert (result.exit_code, result.stdout) == (1, "")
    assert said in result.stderr.splitlines()[-1]
    assert (tmp_path / "replay.html").read_text() == "last"


@pytest.fixture
def sumo_fork(fork):
    """The fork in SUMO's files, where most drive right, against what the folder expects."""
    places = {1: (0, 0), 2: (300, 0), 3: (600, 0), 4: (900, 200), 5: (900, -200)}
    nodes = "".join(f'<node id="{n}" x="{x}" y="{y}"/>' for n, (x, y) in places.items())
    links = (line.split(",") for line in FORK["links"].split()[1:])
    edges = "".join(f'<edge id="{link}" from="{a}" to="{b}"/>' for link, a, b, _ in links)
    (fork / "nodes.txt").write_text(f"<nodes>{nodes}</nodes>")
    (fork / "edges.txt").write_text(f"<edges>{edges}</edges>")
    build = ["-n", "nodes.txt", "-e", "edges.txt", "-o", "f.net.xml", "--xml-validation", "never"]
    subprocess.run([program("netconvert"), *build], cwd=fork, check=True, capture_output=True)
    flows = "".join(
        f'<flow id="{last}{t}" begin="{t}" end="{t + 100}" number="{n}">'
        f'<route edges="a b {last}"/></flow>'
        for t in (0, 330)
        for last, n in (("c", 5), ("d", 10))
    )
    (fork / "f.rou.xml").write_text(f"<routes>{flows}</routes>")
    detector = '<e1Detector id="loop" lane="a_0" pos="9" freq="60" file="loop.xml"/>'
    (fork / "f.add.xml").write_text(f"<additional>{detector}</additional>")
    return fork


def test_sumo_drives_past_live_fleets(sumo_fork, monkeypatch):
    from mbmap_agent.sensors.rates import RateEstimator

    sensed, add = [], RateEstimator.add
    monkeypatch.setattr(RateEstimator, "add", lambda *given: (sensed.append(given[1]), add(*given)))
    monkeypatch.setattr("mbmap_lab.replay.comparison.fewest_devices", lambda *_: None)
    events = (
        "event,link,severity,start,end\n"
        "crash,c,2,2027-03-04T08:00Z,2027-03-04T08:05Z\nflood,d,1,2027-03-04T08:00Z,\n"
    )
    write_folder(sumo_fork, events=events)
    before = sorted(sumo_fork.iterdir())
    found = run_json("replay", sumo_fork, "--hours", 0.16, "--sumo")
    assert (found["vehicles"], found["needs"]) == (30, 25)
    assert counted(found["policies"]["mbmap"])[:2] == [25, 0]
    # Alone, both signs tell of the crash, and of the flood once that has ended.
    assert counted(found["policies"]["mbmap-local"]) == [15, 10, 15, 20]
    assert [(count.vehicles, count.seconds) for count in sensed] == [(15, 300)] * 4
    assert sorted(sumo_fork.iterdir()) == before


def test_sumos_own_error_is_passed_on(sumo_fork):
    (sumo_fork / "f.rou.xml").write_text('<routes><route id="r" edges="a zz"/></routes>')
    result = run("replay", sumo_fork, "--sumo")
    assert result.exit_code == 1
    assert "SUMO stopped: The edge 'zz'" in result.stderr


def test_a_folder_of_other_roads_than_sumos_is_refused(sumo_fork, tmp_path):
    write_scenario(generate_city(2), tmp_path / "city")
    assert "the net has no edge" in run("replay", "city", "--sumo", sumo_fork).stderr


def test_a_configuration_chooses_sumos_files(sumo_fork):
    (sumo_fork / "other.txt").write_text('<routes><route id="r" edges="a yy"/></routes>')
    inputs = '<net-file value="f.net.xml"/><route-files value="other.txt"/>'
    (sumo_fork / "f.sumocfg").write_text(f"<configuration><input>{inputs}</input></configuration>")
    assert "SUMO stopped: The edge 'yy'" in run("replay", sumo_fork, "--sumo").stderr


def test_sumo_names_its_extra(fork, monkeypatch):
    monkeypatch.setitem(sys.modules, "traci", None)
    assert 'pip install ".[sumo]"' in run("replay", fork, "--sumo").stderr


def test_a_device_is_missed_under_every_policy(tmp_path):
    devices = "device,capacity,link,miss\ns,20,a,0.25\n"
    folder = write_folder(tmp_path / "missed", **FORK | {"devices": devices})
    found = run_json("replay", folder, "--hours", 4, "--days", 1, "--event-share", 1)
    shares = {figures["missed"] / found["needs"] for figures in found["policies"].values()}
    assert list(shares) == [pytest.approx(0.25, abs=0.03)]


def test_bologna_runs_as_it_was_imported():
    program("sumo")
    files = shared("data/sumo/acosta")
    run_json("import", "sumo", files, "--out", "bologna", "--devices", 6)
    found = run_json("replay", "bologna", "--sumo", files, "--hours", 0.1)
    assert 600 < found["vehicles"] < 900  # of 8,622 an hour
    assert found["policies"]["mbmap"]["benefit"] > 0.9 * found["ceiling"] > 0  # there is room
