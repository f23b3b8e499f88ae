"""Signs, and benefit against readings."""

import pytest

from mbmap.files.folder import read_folder
from mbmap_lab.replay.curves import Point, benefit_at_equal_readings, readings_at_equal_benefit
from mbmap_lab.replay.day import Window, recorded_day
from mbmap_lab.replay.distances import Distances
from mbmap_lab.replay.rules import Rules
from tests.support.commands import run, run_json, write_folder

# I-1 runs east along a, b and c. Most of its traffic leaves after b. US 2 joins it from the side.
FREEWAY = {
    "links": "link,from,to,travel_time,road,direction,kind,length\n"
    "a,1,2,60,I-1,east,main,1600\nb,2,3,60,I-1,east,main,1600\nc,3,4,60,I-1,east,main,1600\n"
    "x,3,5,20,I-1,east,exit,300\nside,6,7,60,US 2,north,main,12000\n"
    "join,7,2,20,US 2,north,connector,300\nback,4,3,60,I-1,west,main,1600\n",
    "flows": "flow,volume,route\n"
    "through,100,a b c\noff,900,a b x\njoining,50,side join b c\nback,500,back\n",
    "devices": "device,link,face\nA,a,3x18\nB,b,3x18\nSide,side,3x18\nBack,back,3x18\nTiny,a,1x3\n",
    "events": "event,link,severity,start,end,what,closed,place\n"
    "crash,c,2,2027-03-04T08:00Z,2027-03-04T09:00Z,crash,some,Elm St\n",
    "messages": "message,size,events,weight\n",
    "scenario": "reading_cost = 0.5\n",
    "demand": "flow,start,end,vehicles\n"
    + "".join(
        f"{flow},2027-03-04T08:00Z,2027-03-04T08:01Z,{vehicles}\n"
        for flow, vehicles in (("through", 10), ("off", 90), ("joining", 5), ("back", 50))
    ),
}
CURVE = [Point(100, 50), Point(300, 90), Point(400, 80)]


@pytest.fixture
def freeway(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_folder(tmp_path / "freeway", **FREEWAY)


@pytest.mark.parametrize(
    ("other", "benefit", "readings"),
    [
        (Point(200, 60), 70 / 60, 150 / 200),
        (Point(900, 100), 0.9, None),  # more readings need not be used, and 100 is out of reach
        (Point(50, 10), None, 2),  # nothing is made up below the first point
        (Point(0, 0), None, None),
    ],
)
def test_a_curve_is_compared_between_its_points_and_never_beyond(other, benefit, readings):
    assert benefit_at_equal_readings(CURVE, other) == pytest.approx(benefit)
    assert readings_at_equal_benefit(CURVE, other) == pytest.approx(readings)


@pytest.mark.parametrize(
    ("name", "setting", "lit"),
    [
        ("exits", {}, {"A", "B", "Side"}),
        ("exits", {"roads": "style"}, {"A", "B"}),
        ("exits", {"roads": "own"}, {"A", "B"}),
        ("radius", {"minutes": 120}, {"A", "B", "Side"}),
        ("nearest", {}, {"B"}),
    ],
)
def test_a_rule_posts_only_what_a_sign_may_and_can_say(freeway, name, setting, lit):
    city = read_folder(freeway)
    day = recorded_day(city, Window(city.events[0].start, 600, 8))
    rule = Rules(day, Distances(city)).all()[name]
    posted = {device: own for device, own in rule.plan(rule.usual | setting)[0].items() if own}
    assert posted == dict.fromkeys(lit, ("crash@sign",))


def test_readings_and_warnings_are_counted_exactly(freeway):
    found = run_json("replay", freeway, "--demand", freeway / "demand.csv", "--hours", 0.1)
    assert (found["blockages"], found["blockage_needs"]) == (1, 15)
    for name in "mbmap", "mbmap-local":
        # The last sign's warning does not pay for its readings, and is given all the same.
        own = found["policies"][name]
        assert (own["warned_blockages"], own["warned_needs"]) == (1, 15)
        assert (own["readings"], own["useful_readings"]) == (105, 15)
    exits = found["policies"]["exits"]
    assert (exits["usual_readings"], exits["usual_useful_readings"]) == (210, 30)
    # Tuned for the same cost, the rule finds that silence is best.
    assert (exits["readings"], exits["warned_blockages"]) == (0, 0)
    curve = {point["reading_cost"]: point for point in found["policies"]["mbmap-local"]["curve"]}
    assert (curve[0]["readings"], curve[0.5]["readings"]) == (205, 105)
    assert found["policies"]["mbmap"]["usual_readings_at_equal_benefit"] == 1


def test_the_report_draws_the_curves_unless_told_not_to(freeway):
    (freeway / "scenario.toml").write_text("reading_cost = 0.05\n")
    for flags, is_drawn in ([], True), (["--no-curve"], False):
        said = " ".join(run("replay", freeway, "--hours", 0.2, "--days", 1, *flags).stdout.split())
        assert "Lanes were closed by 1 of the events. mbmap warned of 1" in said
        assert ("from no more readings" in said) == is_drawn
        page = (freeway.parent / "replay.html").read_text()
        assert ("Benefit against readings" in page) == (' ring"' in page) == is_drawn


def test_signs_word_generated_events(freeway):
    (freeway / "events.csv").write_text("event,link,severity\n")
    found = run_json("replay", freeway, "--hours", 0.2, "--days", 1, "--no-curve")
    assert found["policies"]["mbmap"]["benefit"] > 0
    assert found["policies"]["exits"]["usual_benefit"] > 0
