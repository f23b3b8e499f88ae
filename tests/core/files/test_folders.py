import csv
import json
import os
import re
from itertools import chain
from zoneinfo import ZoneInfo

import pytest

from mbmap.files.folder import read_folder
from mbmap.files.sheet import MAX_CELL_LENGTH, MAX_CELLS
from mbmap.files.text import MAX_FILE_BYTES
from mbmap.files.times import format_time, parse_time
from mbmap.files.writer import write_scenario
from mbmap.model.entities import Audience, Device, Event, Flow, Link, Message
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from tests.support.commands import FORK, run, run_json, write_folder

PROBLEM = {
    "devices": "device,capacity\ni1,1\n",
    "messages": "message,size\nm1,1\n",
    "benefits": "flow,message,device,benefit\nf1,m1,i1,2\n",
}


@pytest.mark.parametrize(
    ("name", "line", "cause"),
    [
        ("devices", "s3,10,z", "line 4: unknown link 'z'"),
        ("devices", "s1,10,a", "line 4: device 's1' is repeated from line 2"),
        ("devices", "s3,-1,a", "line 4: capacity -1 is negative"),
        ("devices", "s3,1.5,a", "line 4: capacity 1.5 is not a whole number"),
        ("devices", ",1,a", "line 4: device is empty"),
        ("devices", "s3", "line 4: capacity is empty"),
        ("devices", "s3,1,a,b", "line 4: 4 cells under 3 headings"),
        ("devices", 's3,1,"a\ns4,1,b', "line 4: a quotation mark is never closed"),
        ("devices", '"s3,1,a\n"s4",1,b', "line 4: a quotation mark is never closed"),
        ("devices", "Total,20,", "line 4: this row holds the totals of the others"),
        ("flows", 'x,1,"a, b"', "line 4: route 'a, b' must have only spaces between its ids"),
        ("links", "e,5,6,nan", "line 6: travel_time 'nan' is not a finite number"),
        ("links", "e,5,6,1e999", "line 6: travel_time '1e999' is not a finite number"),
        ("flows", "x,many,a", "line 4: volume 'many' is not a number"),
        ("flows", 'x,"1,200",a', "line 4: volume '1,200' is ambiguous"),
        ("flows", "x,1,a c", "line 4: the route is broken: link 'a' ends at node '2'"),
        ("flows", "x,1,a z", "line 4: unknown link 'z'"),
        ("flows", "x,1,", "line 4: route is empty"),
        ("events", "x,c z,1", "line 4: unknown link 'z'"),
        ("messages", "x,1,fog,1,", "line 4: unknown event 'fog'"),
        ("messages", "x,1,crash,0,", "line 4: weight is 0"),
        ("messages", "x,1,crash,1.1,", "line 4: weight 1.1 is above 1"),
        ("benefits", "f1,m1,i1,3", "line 3: flow 'f1', message 'm1', device 'i1', event 'm1' is"),
        ("benefits", "f1,m2,i1,3", "line 3: unknown message 'm2'"),
        ("benefits", "f2,m1,i1,inf", "line 3: benefit 'inf' is not a finite number"),
    ],
)
def test_a_bad_line_gets_one_message_with_file_line_and_cause(tmp_path, name, line, cause):
    files = PROBLEM if name == "benefits" else FORK
    result = run("solve", write_folder(tmp_path, **files | {name: f"{files[name]}{line}\n"}))
    assert (result.exit_code, result.stdout) == (1, "")
    assert f"{name}.csv, {cause}" in result.stderr
    assert len(result.stderr.splitlines()) == 1


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"flows": None}, "flows.csv: the file is missing"),
        ({"flows": ""}, "flows.csv, line 1: the columns 'flow', 'volume', 'route' are missing"),
        ({"devices": "device,link\n"}, "devices.csv, line 1: the column 'capacity' is missing"),
        ({"devices": b"\x89PNG\0\0"}, "devices.csv: this is not a text file"),
        ({"devices": b"PK\3\4\x14\0"}, "devices.csv: this is a workbook"),
        ({"flows": None, "flows.csv": ""}, "missing; there is only flows.csv.csv"),
        ({"devices": "device;capacity;link\ns1;1,000;a"}, "capacity '1,000' is ambiguous"),
        ({"scenario": "\nlead_curve = [[9, 1], [3, 1]]"}, "scenario.toml, line 2: the seconds"),
        ({"scenario": "lead_curve = [[0, nan]]"}, "scenario.toml, line 1: lead_curve has nan"),
        ({"scenario": "leadcurve = 1"}, "did you mean lead_curve"),
        ({"scenario": "lead_curve = [[0, 1]\n\n"}, "scenario.toml: Unclosed array"),
        ({"events": "event,link,severity,end\ncrash,c,1,2027-01-01 08:00"}, "has no time zone"),
        ({"events": "event,link,severity,end\ncrash,c,1,03/04/2027"}, "line 2: end '03/04/2027'"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, files, cause):
    files = {name: text for name, text in (FORK | files).items() if text is not None}
    result = run("solve", write_folder(tmp_path, **files))
    assert result.exit_code == 1
    assert cause in result.stderr


@pytest.mark.parametrize(
    "flows",
    [
        "flow;volume;route\r\nleft;1.200,5;a b c\r\nright;400;a b d\r\n",
        "Flows,\n\nRoute\tnote\t Flow \tVOLUME\na b c\t\tleft\t1200.5\n\t\na b d\tx\tright\t400",
        'flow,volume,route\rleft,"1,200.5",a b c\rright, 4e2 ,a b d'.encode("utf-16"),
        "flow,volume,route\nléft,1200.5,a b c\nright,400,a b d\n".encode("cp1252"),
        "\ufeffflow,volume,route,\nleft,1200.5,a  b c,\n,,,\nright,400,a b d,,\n",
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, flows):
    assert run_json("solve", write_folder(tmp_path, **FORK | {"flows": flows}))["benefit"] == 1600.5


def test_a_time_without_an_offset_is_in_the_folders_timezone(tmp_path):
    events = "event,link,severity,end\ncrash,c,1,2027-07-01 08:00\nflood,d,1,\n"
    folder = write_folder(tmp_path, **FORK | {"events": events}, scenario='timezone="Europe/Oslo"')
    assert run_json("solve", folder, "--at", "2027-07-01T05:59Z")["benefit"] == 1000
    assert run_json("solve", folder, "--at", "2027-07-01T06:00Z")["benefit"] == 400


def test_check_lists_every_fault_once(tmp_path):
    files = FORK | {
        "links": FORK["links"].replace("b,2,3,60", "b,2,3,-60"),
        "devices": FORK["devices"] + "s3,x,a\n",
    }
    result = run("check", write_folder(tmp_path, **files))
    assert result.exit_code == 1
    assert result.stderr.startswith("Error: 2 faults:")


def test_check_warns_of_an_event_that_no_device_can_reach(tmp_path):
    files = FORK | {"devices": "device,capacity,link\ns1,10,c\n"}
    (warning,) = run_json("check", write_folder(tmp_path, **files))["warnings"]
    assert "no device can reach event 'flood'" in warning


def test_solve_prints_users_text_as_text(tmp_path):
    messages = FORK["messages"].replace("CRASH", "[red]:x:\x1b[2J")
    shown = run("solve", write_folder(tmp_path, **FORK | {"messages": messages})).stdout
    assert 'crash "[red]:x: [2J"' in shown
    assert "benefit      1,000.0" in shown
    assert "upper bound  1,000.0" in shown


@pytest.mark.parametrize("algorithm", ["global-e", "best"])
def test_a_pruned_plan_is_made_on_the_kept_flows_and_scored_on_all(tmp_path, algorithm):
    folder = write_folder(tmp_path, **FORK | {"flows": FORK["flows"] + "few,5,a b c\n"})
    plan = run_json("solve", folder, "--algorithm", algorithm, "--prune", "A", "--keep", 1)
    assert (sorted(plan["assignment"].values()), plan["benefit"]) == ([[], ["crash"]], 605)
    assert plan["upper_bound"] >= 1005
    assert "go together" in run("solve", folder, "--keep", 1).stderr


def events_ending(*ends):
    lines = (f'{name},c,1,"{end}"' for name, end in zip(("crash", "flood"), ends, strict=True))
    return FORK | {"events": "\n".join(["event,link,severity,end", *lines])}


@pytest.mark.parametrize(
    "spelled",
    [
        "2027-03-14 18:30",
        "2027/3/14 18:30:00",
        "14.03.2027 18.30",
        "14/03/2027 18:30",
        "3/14/27 6:30 PM",
        "14-Mar-27 18:30",
        "March 14th, 2027 at 6:30 p.m.",
        "Sun, 14 Mar 2027 17:30:00 GMT",
        "2027-03-14 12:30 UTC-5",
        "2027-03-14 23:00:00 +0530",
        "13 March 2027 24:00 -17:30",
    ],
)
def test_a_time_reads_the_same_however_it_is_spelled(spelled):
    assert format_time(parse_time(spelled, ZoneInfo("Europe/Oslo"))) == "2027-03-14T17:30:00Z"


@pytest.mark.parametrize(
    ("ends", "cause"),
    [
        (("03/04/2027 8:00", ""), "the day or the month may come first"),
        (("2027-04-03 8:00 CST", ""), "names its zone by letters"),
        (("46480.25", ""), "is a number"),
        (("1801031412000", ""), "is a number"),
        (("30/02/2027", ""), "no date and time that exists"),
        (("2027-04-03 13:00 PM", ""), "no date and time that exists"),
        (("28.03.2027 2:30", ""), "change of the clocks"),
        (("soon", ""), "not a date and time"),
    ],
)
def test_a_doubtful_time_is_refused_with_its_cause(tmp_path, ends, cause):
    folder = write_folder(tmp_path, **events_ending(*ends), scenario='timezone = "Europe/Oslo"')
    assert re.search(f"events.csv, line 2: end .*{cause}", run("check", folder).stderr)


@pytest.mark.parametrize(
    ("other", "setting", "day"),
    [
        ("25/04/2027", "", "2027-04-03"),
        ("04/25/2027", "", "2027-03-04"),
        ("", 'date_order = "dmy"', "2027-04-03"),
        ("", 'date_order = "mdy"', "2027-03-04"),
    ],
)
def test_another_date_or_a_setting_tells_day_from_month(tmp_path, other, setting, day):
    files = events_ending("03/04/2027", other) | {"scenario": f'timezone = "UTC"\n{setting}'}
    assert format_time(read_folder(write_folder(tmp_path, **files)).events[0].end).startswith(day)


def test_ids_and_dates_do_not_decide_the_decimal_mark(tmp_path):
    events = "event;link;severity;end\ncrash;c;1,125;04.03.2027 8:00Z\nflood;d;1;\n1.5;a;1;"
    folder = write_folder(tmp_path, **FORK | {"events": events})
    assert read_folder(folder).events[0].severity == 1.125
    write_folder(folder, events=events.replace("1,125", "1.125"))
    assert "'1.125' is ambiguous" in run("check", folder).stderr


@pytest.mark.parametrize(
    ("devices", "capacities"),
    [
        ('device,capacity,link,miss\ns1,1.200,a,\ns2,5,b,"0,5"', [1200, 5]),
        ('device,capacity,link\ns1,"1,200",a\ns2,"2,000",b', [1200, 2000]),
        ("device;capacity;link\ns1;1.000;a\ns2;1.000.000;b", [1000, 1_000_000]),
        ('device,capacity,link\n"s1",48.000,a', [48]),
        ("device,capacity,link\ns1,1,a\ns2,2,a\nTotal,4,b", [1, 2, 4]),
    ],
)
def test_the_other_numbers_tell_what_one_means(tmp_path, devices, capacities):
    read = read_folder(write_folder(tmp_path, **FORK | {"devices": devices}))
    assert [device.capacity for device in read.devices] == capacities


def test_a_later_column_tells_the_decimal_mark_on_the_first_line_too(tmp_path):
    messages = "message;size;events;weight\nm;1.000;crash;0,5"
    (message,) = read_folder(write_folder(tmp_path, **FORK | {"messages": messages})).messages
    assert message.size == 1000


@pytest.mark.parametrize("none", ["NA", "n/a", "NaN", "NULL"])
def test_an_optional_cell_may_say_that_it_has_no_value(tmp_path, none):
    optional = {
        "links": ["shape"],
        "flows": ["language", "class"],
        "devices": ["miss"],
        "events": ["start", "end", "denm_cause"],
        "messages": ["payload"],
    }
    files = {}
    for name, columns in optional.items():
        header, *rows = FORK[name].splitlines()
        filled = (row + f",{none}" * len(columns) for row in rows)
        files[name] = "\n".join([",".join([header, *columns]), *filled])
    got, plain = (read_folder(write_folder(tmp_path, **own)) for own in (files, FORK))
    assert (got.devices, got.events, got.messages) == (plain.devices, plain.events, plain.messages)
    assert vars(got.traffic) == vars(plain.traffic)


@pytest.mark.parametrize(
    ("listed", "used"), [("7", "7.0"), ("S\xfcd", "Su\u0308d"), ("A 1", "A\xa01")]
)
def test_an_id_that_only_looks_like_a_known_one_is_shown_beside_it(tmp_path, listed, used):
    files = PROBLEM | {
        "devices": PROBLEM["devices"].replace("i1", listed),
        "benefits": PROBLEM["benefits"].replace("i1", used),
    }
    stderr = run("check", write_folder(tmp_path, **files)).stderr
    assert f"which spells it {listed!a}, not {used!a}" in stderr


def test_a_node_keeps_its_position_when_saved_as_a_decimal(tmp_path):
    nodes = "node,lon,lat\n1.0,1,0\n2,2,0\n2.0,9,9\n3.0,3,0\n3.00,9,9"
    positions = read_folder(write_folder(tmp_path, **FORK, nodes=nodes)).traffic.positions
    assert [positions.get(node) for node in "123"] == [(1, 0), (2, 0), None]


@pytest.mark.parametrize(
    ("files", "warning"),
    [
        (FORK | {"nodes.csv": ""}, "nodes.csv.csv is ignored; did you mean to name it nodes.csv?"),
        (FORK | PROBLEM, "has benefits.csv, so its roads and events are ignored"),
        (
            FORK | {"events": FORK["events"].replace("severity", "severity,End time,note")},
            "line 1: the column 'end_time' is ignored; did you mean end?",
        ),
    ],
)
def test_check_warns_of_what_is_ignored_but_looks_meant(tmp_path, files, warning):
    (found,) = run_json("check", write_folder(tmp_path, **files))["warnings"]
    assert warning in found


def test_a_latitude_has_no_thousands(tmp_path):
    folder = write_folder(tmp_path, **FORK, nodes="node;lon;lat\n1;-4.125;52.125")
    assert read_folder(folder).traffic.positions == {"1": (-4.125, 52.125)}


def test_check_sees_past_a_bad_cell_a_bad_file_and_a_bad_setting(tmp_path):
    files = FORK | {
        "devices": FORK["devices"] + "s1,x,z\n",
        "events": "event,severity\ncrash,1\n",
        "flows": FORK["flows"] + "x,-1,a c\n",
        "scenario": "timezone = 'Mars'\nlead_curve = 1",
    }
    faults = json.loads(run("check", write_folder(tmp_path, **files), "--json").stdout)["faults"]
    causes = "'link' is missing|Mars|lead_curve|negative|broken|repeated|'x' is not|link 'z'"
    assert [re.search(causes, fault)[0] for fault in faults] == causes.split("|")


def test_check_warns_of_idle_devices_unplaced_nodes_and_a_guessed_encoding(tmp_path):
    files = FORK | {
        "links": FORK["links"] + "e,5,1,60\n",
        "devices": FORK["devices"] + "s3,10,e\n",
        "nodes": "node,lon,lat\n" + "".join(f"{node},0,0\n" for node in "1234"),
        "messages": FORK["messages"].replace("FLOOD", "PŘÍVAL").encode("cp1250"),
    }
    unplaced, idle, guessed = run_json("check", write_folder(tmp_path, **files))["warnings"]
    assert ("node '5'" in unplaced, "device 's3'" in idle, "1252" in guessed) == (True,) * 3


def test_what_a_spreadsheet_would_run_is_written_as_text_and_read_back(tmp_path):
    names = ["=1+1", "-E1", "'-E1", "@x", "+y", "'z"]
    links = [Link(name, f"={n}", f"={n + 1}", 1.0) for n, name in enumerate(names)]
    roads = Roads(
        links,
        [Flow("-f", 2.0, tuple(range(len(links))), Audience("=fr"))],
        positions={"=0": (-1.5, 2.0)},
        shapes={"-E1": [(-1.5, 2.0), (1e-07, 2.5), (3.0, -4.0)]},
    )
    events = [Event(name, tuple(names[n:]), cause=n) for n, name in enumerate(names)]
    messages = [
        Message("@m", 1, tuple(names), text='=HYPERLINK("x")\nsecond line', payload=b"\0\1")
    ]
    written = Scenario([Device("=d", 1, "-E1", 0.25)], events, messages, roads)
    write_scenario(written, tmp_path)

    for path in tmp_path.glob("*.csv"):
        cells = chain.from_iterable(csv.reader(path.read_text().splitlines()))
        assert {cell for cell in cells if cell.startswith(tuple("=+-@"))} <= {"-1.5"}
    read = read_folder(tmp_path)
    assert (read.devices, read.events, read.messages) == (written.devices, events, messages)
    assert vars(read.traffic) == vars(roads)
    # A script with a plain CSV reader must find the links of a route too.
    links, (flow,) = (
        csv.DictReader((tmp_path / name).read_text().splitlines())
        for name in ("links.csv", "flows.csv")
    )
    assert flow["route"].split() == [link["link"] for link in links]


@pytest.mark.parametrize(
    ("shape", "cause"),
    [("POINT (1 2)", "is not a line"), ("LINESTRING (1 2, 5e5 4e6)", "is not in degrees")],
)
def test_a_bad_shape_is_a_fault(tmp_path, shape, cause):
    links = FORK["links"].replace("time", "time,shape") + f'e,5,6,1,"{shape}"'
    stderr = run("check", write_folder(tmp_path, **FORK | {"links": links})).stderr
    assert re.search(f"links.csv, line 6: shape .*{cause}", stderr)


def test_input_past_a_limit_is_refused(tmp_path):
    folder = write_folder(tmp_path, **FORK, scenario="lead_curve = " + "[" * 9999)
    os.truncate(folder / "links.csv", MAX_FILE_BYTES + 1)
    write_folder(
        folder,
        flows=FORK["flows"] + "," * MAX_CELLS,
        devices=FORK["devices"] + "x" * (MAX_CELL_LENGTH + 1),
        events=FORK["events"] + "x,c," + "1" * 99_999 + "x",
    )
    stderr = run("check", folder).stderr
    for cause in "larger than 1,073,741,824", "50,000,000 cells", "field limit", "too deeply":
        assert cause in stderr
    assert len(stderr) < 2000


@pytest.mark.parametrize("capacity", ["10", "-1"])
def test_check_lists_a_fault_of_the_feeds_beside_the_others(tmp_path, capacity):
    files = FORK | {"devices": f"device,capacity,link\ns1,{capacity},a\n"}
    folder = write_folder(tmp_path, **files)
    (folder / "feeds.toml").write_text('[feed.works]\nurl = "works.json"\n')
    result = run("check", folder, "--json")
    *others, last = json.loads(result.stdout)["faults"]
    assert (result.exit_code, len(others)) == (1, capacity == "-1")
    assert "feeds.toml, line 1: feed works: url must begin with http" in last
