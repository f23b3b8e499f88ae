"""IRIS configurations: a small one that can be worked out on paper, and Minnesota's own."""

import re

import pytest

from tests.support.commands import run_json
from tests.support.imports import Imported, changed, refusal, write_files
from tests.support.needs import shared

# I-94 runs east, with an exit to a street and one to Highway 5, which runs north and then jumps.
CONFIG = {
    "config.xml": """<!DOCTYPE tms_config [<!ATTLIST r_node lanes CDATA '3'>]>
<tms_config time_stamp='Sun Oct 07 20:00:05 CDT 2018'>
<corridor route='I-94' dir='EB'>
  <r_node name='a' label='W of Dale St' station_id='S1' lon='-93.00' lat='45'>
    <detector name='1'/><detector name='2'/><detector name='3'/></r_node>
  <r_node name='old' n_type='Exit' active='f' lon='-92.995' lat='45'/>
  <r_node name='b' n_type='Exit' label='C.S.A.H.7' lanes='1' lon='-92.99' lat='45'>
    <detector name='4' category='X'/></r_node>
  <r_node name='c' n_type='Exit' label='E Jct T.H.5 NB' lanes='1' lon='-92.98' lat='45'/>
  <r_node name='d' station_id='S2' lanes='2' lon='-92.975' lat='45'/>
  <r_node name='e' lon='-92.97' lat='45'/>
</corridor>
<corridor route='T.H.5' dir='NB'>
  <r_node name='p' lon='-92.977' lat='44.99'/>
  <r_node name='q' n_type='Entrance' label='I-94 EB' lanes='1' lon='-92.977' lat='45.002'/>
  <r_node name='r' lon='-92.977' lat='45.01'/>
  <r_node name='s' lon='-92.977' lat='45.5'/>
  <r_node name='t' lon='-92.977' lat='45.51'/>
</corridor>
<dms name='V1' description='I-94 EB W of Dale St' lon='-92.995' lat='45.0001'
  width_pixels='125' height_pixels='21'/>
<dms name='V2' description='T.H.5 NB' lon='-92.977' lat='44.995'/>
<dms name='V3' description='I-94 WB' lon='-92.995' lat='45.0001'/>
<dms name='L1' description='I-94 EB' lon='-92.995' lat='45'/>
<dms name='VT1' description='I-94 EB' lon='-92.995' lat='45'/>
<dms name='MP1' description='I-94 EB' lon='-92.995' lat='45' width_pixels='80' height_pixels='24'/>
</tms_config>"""
}


def iris(tmp_path, files, *flags):
    config = write_files(tmp_path / "in", files) / "config.xml"
    return Imported(tmp_path / "out", "iris", config, *flags)


def load(got, link):
    return sum(volume for route, volume in got.volumes.items() if link in route.split())


def samples(tmp_path, **flows):
    lines = "".join(
        f"<sample sensor='{s.strip('_')}' flow='{f}' occ='5'/>" for s, f in flows.items()
    )
    stamp = "time_stamp='Thu Oct 11 14:39:29 CDT 2018' period='3600'"
    text = f"<traffic_sample {stamp}>{lines}</traffic_sample>"
    return "--counts", write_files(tmp_path, {"samples.xml": text}) / "samples.xml"


def test_corridors_become_named_links_from_ramp_to_ramp(tmp_path):
    got = iris(tmp_path, CONFIG)
    assert {k.id: (k.target, k.road, k.direction, k.kind, k.place) for k in got.roads.links} == {
        "a": ("b", "I-94", "east", "main", ""),
        "b": ("c", "I-94", "east", "main", "Co Rd 7"),
        "b_exit": ("b_street", "I-94", "east", "exit", "Co Rd 7"),
        "c": ("e", "I-94", "east", "main", "Hwy 5"),
        "c_exit": ("q", "I-94", "east", "connector", "Hwy 5 North"),
        "p": ("q", "Hwy 5", "north", "main", ""),
        "q": ("r", "Hwy 5", "north", "main", "I-94"),
        "s": ("t", "Hwy 5", "north", "main", ""),
    }
    assert [link.lanes for link in got.roads.links[:5]] == [3, 3, 1, 2, 1]
    assert got.roads.links[0].length_m == pytest.approx(788, abs=1)
    assert got.roads.detectors == {"S1": "a", "S2": "c"}
    assert (got.dropped("not active")["ids"], got.dropped("jumps")["ids"]) == (["old"], ["r"])


def test_an_exit_whose_label_names_the_other_direction_leads_elsewhere(tmp_path):
    got = iris(tmp_path, changed(CONFIG, "config.xml", "Jct T.H.5 NB", "Jct T.H.5 SB"))
    kinds = {link.id: link.kind for link in got.roads.links}
    assert (kinds["c_exit"], kinds["q_entrance"]) == ("exit", "entrance")


def test_message_signs_get_a_face_and_an_offset_and_other_displays_are_named(tmp_path):
    got = iris(tmp_path, CONFIG)
    signs = {name: (d.link, str(d.face), round(d.offset_m)) for name, d in got.devices.items()}
    assert signs == {"V1": ("a", "3x20x2", 394), "V2": ("p", "3x18x2", 556)}
    assert [face["from"] for face in got.summary["faces"]] == ["125 x 21 pixels", "no size"]
    reasons = "lane signal", "toll sign", "too small", "does not draw its road"
    assert [got.dropped(reason)["ids"] for reason in reasons] == [["L1"], ["VT1"], ["MP1"], ["V3"]]
    assert "reading_cost = 0.15" in (tmp_path / "out/scenario.toml").read_text()


def test_a_stations_flow_is_that_of_one_lane(tmp_path):
    got = iris(tmp_path, CONFIG, *samples(tmp_path, S1=1000, S2=600))
    assert (load(got, "a"), load(got, "c")) == pytest.approx((3000, 1200), rel=0.02)


def test_detectors_count_their_stations_and_ramps_although_one_is_dead(tmp_path):
    counts = samples(tmp_path, _1=900, _2=1100, _3="UNKNOWN", _4=500)
    got = iris(tmp_path, CONFIG, *counts)
    assert (load(got, "a"), load(got, "b_exit")) == pytest.approx((3000, 500), rel=0.03)
    assert got.dropped("dead")["ids"] == ["3"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("lon='-92.99'", "lon='west'", "line 7: lon 'west' of r_node 'b' is not a number"),
        ("name='e' ", "", "line 11: an r_node has no name"),
        ("</corridor>", "", "bad or cut-off XML"),
        ("tms_config", "traffic_sample", "this is no IRIS configuration"),
    ],
)
def test_a_bad_configuration_gets_its_line_and_cause(tmp_path, old, new, cause):
    folder = write_files(tmp_path / "in", changed(CONFIG, "config.xml", old, new))
    assert cause in refusal(tmp_path / "out", "iris", folder / "config.xml")


def test_the_twin_cities_fit_their_counts_under_names_that_drivers_know(tmp_path):
    got = Imported(
        tmp_path,
        *("iris", shared("data/minnesota/metro_config.xml.gz"), "--box", "-93.75,44.6,-92.7,45.35"),
        *("--counts", shared("data/minnesota/stat_sample_20181011T143929.xml")),
    )
    assert got.summary["fit"]["median_error"] < got.summary["fit"]["held_out_error"] <= 0.25
    assert len(got.devices) >= 163
    names = {name for link in got.roads.links for name in (link.road, link.place)}
    assert [name for name in names if re.search(r"\.|\b([NESW]B|CD|Jct|RA|of)\b", name)] == []
    used = {link for flow in got.roads.flows if flow.volume > 0 for link in flow.route}
    assert len(used) == len(got.roads.links)
    assert run_json("check", tmp_path)["warnings"] == []
