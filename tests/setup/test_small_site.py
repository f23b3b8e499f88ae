"""`mbmap init`, and the counts that correct its guess."""

from dataclasses import replace

import pytest
from msgspec import structs

from mbmap.files.folder import read_folder
from mbmap.protocol.payloads import Count
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.simulator.world import World
from tests.support.commands import run, run_json, write_folder

ROADS = "Fair Dr: Highway, Gate, North lot", "Town > gate", "Gate, South lot"
FAIR = [word for road in ROADS for word in ("--road", road)]
CROSSROADS = """<osm version="0.6">
<node id="1" lon="10" lat="0"/><node id="2" lon="10.01" lat="0"/><node id="3" lon="10.02" lat="0"/>
<node id="4" lon="10.01" lat="0.01"/><node id="5" lon="10.02" lat="0.01"/>
<way id="1"><nd ref="1"/><nd ref="2"/><nd ref="3"/>
  <tag k="highway" v="primary"/><tag k="name" v="Main Street"/></way>
<way id="2"><nd ref="2"/><nd ref="4"/><tag k="highway" v="tertiary"/><tag k="name" v="Oak Ave"/>
</way>
<way id="3"><nd ref="3"/><nd ref="5"/><tag k="highway" v="tertiary"/><tag k="name" v="Elm St"/>
</way>
</osm>"""


def test_named_places_make_a_folder_whose_screens_tell_those_who_are_on_their_way(tmp_path):
    devices = "--device", "in=Highway > Gate", "--device", "out=gate -> highway"
    made = run_json("init", tmp_path, *FAIR, *devices)
    assert made["devices"] == {"in": "Highway-Gate", "out": "Gate-Highway"}
    flows = {flow.id for flow in read_folder(tmp_path).traffic.flows}
    assert ("Town_to_North_lot" in flows, "North_lot_to_Town" in flows) == (True, False)
    write_folder(tmp_path, events="event,severity,what,place\nx,2,flood,north lot\n")
    signs = run_json("solve", tmp_path)["signs"]
    assert list(signs) == ["in"]
    assert "NORTH LOT" in signs["in"]["multi"]


def test_places_with_positions_have_lengths_and_a_one_way_road_may_end_at_one(tmp_path):
    places = "--place", "A=10,0", "--place", "b=10.01,0"
    run_json("init", tmp_path, "--road", "Main St: A > B > Way out", *places)
    write_folder(tmp_path, events="event,severity,place\nx,1,way out\n")
    scenario = read_folder(tmp_path)
    links = [(k.road, k.length_m, k.travel_s) for k in scenario.traffic.links]
    assert links == [("Main St", 1113, 133.6), ("Main St", None, 30)]
    assert scenario.events[0].links == ("B-Way_out",)


def test_a_map_takes_devices_by_position_and_by_name(tmp_path):
    (tmp_path / "town.osm").write_text(CROSSROADS)
    devices = "--device", "a=10.005,0,90", "--device", "b=Main St: Elm St > Oak Ave"
    run_json("init", tmp_path / "town", "--map", tmp_path / "town.osm", *devices)
    found = [(d.link, d.offset_m) for d in read_folder(tmp_path / "town").devices]
    assert found == [("w1_0", 557), ("w1_1r", None)]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "Give either --map"),
        (("--road", "Gate"), "needs two places or more"),
        (("--road", "Gate, gate"), "from Gate to itself"),
        ((*FAIR, "--place", "Pond=1,2"), "'Pond' is on no road"),
        ((*FAIR, "--place", "Gate=1,200"), "needs its lon and lat"),
        ((*FAIR, "--device", "a=Gate > Town"), "no one road leads that way from Gate to Town"),
        ((*FAIR, "--device", "a=Gate"), "write it as"),
        ((*FAIR, *("--device", "a=Town > Gate") * 2), "that id is taken"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, flags, cause):
    result = run("init", tmp_path / "site", *flags)
    assert (bool(result.exit_code), cause in result.stderr) == (True, True), result.stderr
    assert not (tmp_path / "site").exists()


def test_a_place_that_is_spelled_in_two_ways_is_noticed(tmp_path):
    made = run_json("init", tmp_path, "--road", "Gate, Fork", "--road", "Frok, Lot")
    assert made["warnings"][0].startswith("no road joins Frok, Lot to Gate")


@pytest.fixture
def two_lots(tmp_path):
    """One screen, and an event at each lot. The north's is the worse, and so wins on the guess."""
    devices = "--device", "in=Highway > Gate", "--device", "north=Gate > North lot"
    run_json("init", tmp_path, *FAIR, *devices)
    events = "event,severity,place\nnorth,3,North lot\nsouth,2,South lot\n"
    messages = "message,size,events,weight,text\nnorth,1,north,1,NORTH\nsouth,1,south,1,SOUTH\n"
    return read_folder(write_folder(tmp_path, events=events, messages=messages))


def test_counts_correct_the_guess_of_who_goes_where(two_lots):
    world = World(two_lots, Method("global-e")).start()
    world.run(4)
    assert world.signs["in"] == ("north",)
    world.count("in", Count(100, 600))
    world.count("north", Count(10, 600))
    world.run(15)
    assert world.signs["in"] == ("south",)


@pytest.mark.parametrize(("is_guessed", "shown"), [(True, "south"), (False, "north")])
def test_one_busy_road_makes_a_guessed_site_busy_all_over(two_lots, is_guessed, shown):
    events = [two_lots.events[0], structs.replace(two_lots.events[1], severity=5)]
    scenario = replace(two_lots, events=events, guessed_volumes=is_guessed)
    world = World(scenario, Method("global-e")).start()
    world.run(4)
    world.count("north", Count(100, 600))
    world.run(15)
    assert world.signs["in"] == (shown,)
