"""The quick way through long files gives what the reading line by line gives."""

import pytest

from mbmap.errors import InputError
from mbmap.files import folder
from mbmap.files.sheet import Faults
from mbmap.files.writer import write_scenario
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
