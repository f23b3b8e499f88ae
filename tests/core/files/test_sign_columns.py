"""The columns that signs need, beside columns of the same names that users kept before."""

from dataclasses import replace

import pytest

from mbmap.errors import InputError
from mbmap.files.folder import read_folder
from mbmap.files.sheet import Faults
from mbmap.files.writer import write_scenario
from mbmap.signs.multi import Face

PLAIN = {
    "links.csv": "link,from,to,travel_time\na,1,2,60\nb,2,3,60\n",
    "flows.csv": "flow,volume,route\nf,100,a b\n",
    "devices.csv": "device,capacity,link\nd,40,a\n",
    "events.csv": "event,link,severity\ne,b,2\n",
    "messages.csv": "message,size,events,weight\nm,10,e,1\n",
}
SIGNED = PLAIN | {
    "links.csv": "link,from,to,travel_time,road,direction,kind,place,length,lanes\n"
    "a,1,2,60,I-94,East,main,Dale St,1500.5,3\nb,2,3,60,,,exit,,,\n",
    "devices.csv": "device,link,face,offset\nd,a,3x18x2,0\n",
    "events.csv": "event,link,severity,offset,what,closed\ne,b,2,25,crash,all\n",
    "detectors.csv": "detector,link\nS1,a\n",
    "scenario.toml": 'reading_cost = 0.15\nstyle = "uk"\n',
}


def read(folder, files, faults=None):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    return read_folder(folder, faults)


def contents(scenario):
    roads = scenario.traffic
    settings = scenario.reading_cost, scenario.style
    return roads.links, roads.detectors, scenario.devices, scenario.events, settings


def test_all_that_signs_need_is_read_and_written_back(tmp_path):
    scenario = read(tmp_path / "in", SIGNED)
    assert scenario.traffic.links[0][4:] == ("I-94", "east", "main", "Dale St", 1500.5, 3)
    (sign,), (event,) = scenario.devices, scenario.events
    assert (sign.face, sign.capacity, sign.offset_m) == (Face(3, 18, 2), 108, 0)
    assert (event.facts.what, event.facts.closed, event.offset_m) == ("crash", "all", 25)
    assert scenario.traffic.detectors == {"S1": "a"}
    assert (scenario.reading_cost, scenario.style) == (0.15, "uk")
    write_scenario(scenario, tmp_path / "out")
    assert contents(read_folder(tmp_path / "out")) == contents(scenario)


def test_a_folder_without_signs_is_written_without_their_columns(tmp_path):
    write_scenario(read(tmp_path / "in", PLAIN), tmp_path / "out")
    assert (tmp_path / "out/links.csv").read_text().startswith("link,from,to,travel_time\n")
    assert (tmp_path / "out/devices.csv").read_text().startswith("device,capacity,link,miss\n")


def test_a_folder_without_signs_keeps_the_names_of_its_roads(tmp_path):
    scenario = read(tmp_path, PLAIN | {"links.csv": SIGNED["links.csv"]})
    assert scenario.traffic.links[0].road == "I-94"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("links.csv", "link,from,to,travel_time,kind\na,1,2,60,main\nb,2,3,60,arterial\n"),
        ("links.csv", "link,from,to,travel_time,direction,lanes\na,1,2,60,1,2+1\nb,2,3,60,-1,2\n"),
        ("links.csv", "link,from,to,travel_time,length,length\na,1,2,60,1,2\nb,2,3,60,1,2\n"),
        ("devices.csv", "device,capacity,link,face,offset\nd,40,a,north,-3\n"),
        ("events.csv", "event,link,severity,what\ne,b,2,A lorry fell over\n"),
        ("events.csv", "event,link,severity,what,status\ne,b,2,crash,ticket 7\n"),
        ("detectors.csv", "loop,cabinet\n1,2\n"),
    ],
)
def test_columns_of_a_users_own_are_ignored_with_a_warning(tmp_path, name, text):
    faults = Faults()
    scenario = read(tmp_path / "own", PLAIN | {name: text}, faults)
    assert contents(scenario) == contents(read(tmp_path / "plain", PLAIN))
    assert name in faults.doubts[0]
    assert "ignored" in faults.doubts[0]


def test_a_note_called_style_is_no_fault_without_signs(tmp_path):
    scenario = read(tmp_path, PLAIN | {"scenario.toml": 'style = "dark"\nstyles = 2\n'})
    assert contents(scenario) == contents(replace(scenario, style="mutcd"))


def test_lengths_do_not_change_how_travel_times_are_read(tmp_path):
    links = "link;from;to;travel_time;length\na;1;2;1,200;3.5\nb;2;3;60;4.5\n"
    assert read(tmp_path, PLAIN | {"links.csv": links}).traffic.links[0].travel_s == 1.2


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("links.csv", "exit", "exti", "line 3: kind is 'exti'"),
        ("links.csv", "East", "up", "line 2: direction is 'up'"),
        ("links.csv", "1500.5", "-1", "line 2: length -1 is negative"),
        ("devices.csv", "3x18x2", "large", "line 2: face 'large' is not lines x characters"),
        ("devices.csv", "3x18x2", "", "line 2: capacity is empty, and so is face"),
        ("events.csv", "crash", "crahs", "line 2: .*crahs"),
        ("detectors.csv", "S1,a", "S1,z", "line 2: unknown link 'z'"),
        ("scenario.toml", "uk", "dark", "line 2: style is 'dark'"),
    ],
)
def test_a_mistake_in_a_folder_with_signs_is_a_fault(tmp_path, name, old, new, cause):
    faults = Faults()
    with pytest.raises(InputError, match=f"{name}, {cause}"):
        read(tmp_path, SIGNED | {name: SIGNED[name].replace(old, new)}, faults)
    assert len(faults) == 1
