"""The quick way through long files gives what the reading line by line gives."""

import pytest

from mbmap.errors import InputError
from mbmap.files import columns, folder
from mbmap.files.sheet import Faults
from mbmap.files.writer import write_scenario
from mbmap.model.tables import FlowTable
from tests.support.cases import random_scenario
from tests.support.commands import FORK, write_folder

PROBLEM = {"devices": "device,capacity\nd,1\n", "messages": "message,size\nm,1\nn,1\n"}


def both_ways(path, monkeypatch):
    def outcome():
        faults = Faults()
        try:
            traffic = folder.read_folder(path, faults).traffic
        except InputError:
            return faults
        return getattr(traffic, "flows", None) or getattr(traffic, "entries", None)

    quick = outcome()
    for name in "sound_flows", "sound_benefits":
        monkeypatch.setattr(folder, name, lambda *_: None)
    return quick, outcome()


def test_a_sound_file_is_not_read_line_by_line(tmp_path, monkeypatch):
    scenario = random_scenario(0, audiences=True)
    write_scenario(scenario, tmp_path)
    monkeypatch.delattr(folder, "pairwise")  # which only the reading of one route uses
    assert folder.read_folder(tmp_path).traffic.flows == scenario.traffic.flows


@pytest.mark.parametrize(
    "line",
    [
        "x,1e2,a b",
        " x , 5 , a  b \r",
        'x,"1,200",a b',
        "x,1_000,a b",
        "x,nan,a b",
        "x,1e999,a b",
        "x,-1,a b",
        "x,,a b",
        "x,1,",
        "x,1,b a",
        "x,1,a z",
        "x,1,a\tb",
        'x,1,"a\nb"',
        f"x,1,{'a' * 900}",
        "x,1,a b,more",
        "x,1",
        ",1,a b",
        "x\x07,1,a b",
        "left,1,a b",
        "Total,1000,",
    ],
)
def test_flows(tmp_path, monkeypatch, line):
    flows = f"flow,volume,route\nleft,600,a b\n\nright,400,a\n{line}\n"
    quick, careful = both_ways(write_folder(tmp_path, **FORK | {"flows": flows}), monkeypatch)
    assert quick == careful != []


@pytest.mark.parametrize(
    "line", ["f,n,d,,2", "f,m,d,m,2", "f,m,d,e,2", "f,x,d,e,2", "f,m,x,e,2", ",m,d,e,2", "g,m,d,,x"]
)
def test_benefits(tmp_path, monkeypatch, line):
    benefits = f"flow,message,device,event,benefit\nf,m,d,,1\n{line}\n"
    quick, careful = both_ways(write_folder(tmp_path, **PROBLEM, benefits=benefits), monkeypatch)
    assert quick == careful != []


@pytest.mark.parametrize("end", ["\n", "\r\n", "\n\n", "\n,,,\n"])
@pytest.mark.parametrize("quote", ["", '"'])
def test_long_and_accented_ids_are_read_quickly_however_the_file_is_saved(
    tmp_path, monkeypatch, end, quote
):
    first, second = "Straße_des_17._Juni_1", "Straße_des_17._Juni_2"
    links = f"link,from,to,travel_time\na,1,2,5\nb,2,3,5\n{first},3,4,5\n{second},3,5,5\n"
    routes = [f"a b {first}", f" b  {second} ", "a", first, "a b"]
    lines = [f"é{i},{i},{quote}{route}{quote},{'en' * (i % 2)}" for i, route in enumerate(routes)]
    tables = {"links": links, "flows": "", "events": "event,link,severity\n"}
    tables |= {"devices": "device,link,capacity\n", "messages": "message,size,events,weight\n"}
    write_folder(tmp_path, **tables)
    (tmp_path / "flows.csv").write_bytes(end.join(["flow,volume,route,language", *lines]).encode())
    monkeypatch.setattr(columns, "BATCH_CELLS", 2)
    assert isinstance(folder.read_folder(tmp_path).traffic.flows, FlowTable)
    quick, careful = both_ways(tmp_path, monkeypatch)
    assert quick == careful
    assert [flow.route for flow in quick] == [(0, 1, 2), (1, 3), (0,), (2,), (0, 1)]


def test_a_short_line_does_not_make_up_for_a_long_one():
    assert columns.split_columns("a,b,c\nd\n", ",", 2) is None
