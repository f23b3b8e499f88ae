import json
import os
import re
import socket
import subprocess
import zlib
from dataclasses import replace
from pathlib import Path
from random import Random

import pytest

from mbmap.errors import InputError, MbmapError
from mbmap.operator.commands import end_event
from mbmap.protocol.clock import Now
from mbmap.protocol.machine import Done, Effects, Show
from mbmap.roadside import Shown
from mbmap.signs.multi import Face
from mbmap_agent.kinds import build
from mbmap_agent.outputs.controller import Capabilities, OutputController
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.simulator.world import World
from tests.support.needs import program
from tests.support.stories import TOGETHER, announce, fork_scenario

NOW = 1_800_000_000.0  # 2027-01-15T08:00:00Z
ICE = Shown(
    id="ice",
    text="ICE AHEAD",
    size=9,
    until=NOW + 600,
    payload=b"\x00\x1f",
    place=(11.3, 44.5),
    cause=6,
)


def output(kind, **settings):
    return build("outputs", {"kind": kind, **settings}, "V66E37", Path())


@pytest.fixture
def radio():
    with socket.socket(type=socket.SOCK_DGRAM) as link:
        link.bind(("127.0.0.1", 0))
        link.settimeout(30)
        yield link


def address(radio):
    return dict(zip(("host", "port"), radio.getsockname(), strict=True))


def drain(radio):
    """What has been sent. On loopback it is there once sending returns."""
    radio.setblocking(False)
    datagrams = []
    try:
        while True:
            datagrams.append(radio.recv(65_536))
    except BlockingIOError:
        return datagrams


def test_multi_keeps_brackets_tabs_and_newlines_as_text():
    multi, _ = Face(2, 10, 2).lay_out({"m": "[np]A\tB\nROAD\x00CLOSED [x"})
    assert multi == "[[np]]A B[nl]ROAD[np]CLOSED [[x"


def test_multi_always_fits_its_face_with_whole_words():
    random = Random(0)
    for _ in range(500):
        face = Face(random.randint(1, 3), random.randint(3, 12), random.randint(1, 3), ascii=False)
        words = {
            m: [
                "".join(random.choices("AB-[]é", k=random.randint(1, 6)))
                for _ in range(random.randint(1, 4))
            ]
            for m in "xyz"
        }
        multi, taken = face.lay_out({m: " ".join(own) for m, own in words.items()})
        marks = {"[[": "[", "]]": "]", "[nl]": "\n", "[np]": "\f"}
        plain = re.sub(r"\[\[|\]\]|\[n[lp]\]", lambda found, m=marks: m[found[0]], multi)
        pages = [page.split("\n") for page in plain.split("\f")]
        assert len(pages) <= face.pages
        assert all(len(page) <= face.lines and max(map(len, page)) <= face.width for page in pages)
        assert plain.split() == [word for m in taken for word in words[m]]


@pytest.mark.parametrize(
    ("text", "multi"),
    [
        ("Déviation \u2013 Straße \u2019A\u2019", "Deviation - Strasse 'A'"),
        ("DE\u0301VIATION ØST", "DEVIATION OST"),
        ("1½\xa0MILES", "1 1/2 MILES"),
        ("ROAD\xadWORKS", "ROADWORKS"),
        ("ICE 冰", ""),
        ("A ≠ B", ""),
    ],
)
def test_multi_is_ascii_as_iris_needs_or_is_not_shown(text, multi):
    assert Face(width=30).lay_out({"m": text})[0] == multi


def test_a_sign_that_has_other_characters_keeps_them():
    assert Face(ascii=False).lay_out({"m": "DE\u0301VIATION 冰"})[0] == "DÉVIATION 冰"


def test_no_line_is_too_long_for_iris_to_read(tmp_path):
    table = {"kind": "sign", "path": "sign", "lines": 9, "width": 80, "pages": 9}
    sign = build("outputs", table, "s" * 200, tmp_path)
    assert sign.show([replace(ICE, id=name, text="ICE " * 90) for name in "abc"], NOW) == ["a", "b"]
    assert len((tmp_path / "sign").read_bytes()) < 1024


def test_a_pipes_late_reader_gets_no_stale_line(tmp_path, monkeypatch):
    monkeypatch.setattr("mbmap_agent.outputs.lines.OPEN_TRIES", 2)
    os.mkfifo(pipe := tmp_path / "pipe")
    sign = output("sign", path=str(pipe))
    with pytest.raises(MbmapError, match="nothing reads the pipe"):
        sign.show([ICE], NOW)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        sign.show([], NOW)
        assert reader.read() == "V66E37\t\t\n"


def test_a_sign_confirms_what_fits_and_takes_the_most_useful_first(tmp_path):
    sign = output("sign", path=str(tmp_path / "sign"), pages=1, width=6)
    assert not sign.accepts(replace(ICE, text="SNOWPLOUGH"))
    assert sign.show([ICE, replace(ICE, id="fog", until=NOW + 1)], NOW) == ["ice"]
    assert sign.show([], NOW) == []
    lines = (tmp_path / "sign").read_text()
    assert lines == "V66E37\tICE[nl]AHEAD\t2027-01-15 08:10:00+00:00\nV66E37\t\t\n"


def test_immediate_forward_sends_the_users_payload_and_notices_a_unit_that_is_off(radio):
    rsu = output("rsu", **address(radio))
    assert not rsu.accepts(replace(ICE, payload=b""))
    assert rsu.show([ICE], NOW) == ["ice"]
    assert radio.recv(2000).decode().split("\n") == [
        *("Version=0.7", "Type=TIM", "PSID=0x8003", "Priority=7", "TxMode=CONT", "TxChannel=183"),
        *("TxInterval=0", "DeliveryStart=", "DeliveryStop=", "Signature=False", "Encryption=False"),
        *("Payload=001F", ""),
    ]
    radio.close()
    with pytest.raises(ConnectionRefusedError):
        rsu.show([ICE], NOW)


def test_a_carousels_cycle_fits_the_time_in_range(radio):
    carousel = output("carousel", **address(radio), range_m=200, speed_kmh=90, bits_per_s=700)
    assert carousel.repeat_s == 4  # of the 8 s in range
    taken = carousel.show([replace(ICE, id=f"m{n}") for n in range(9)], NOW)
    frames = drain(radio)
    assert [json.loads(frame)["id"] for frame in frames] == taken == ["m0", "m1", "m2"]
    assert sum(map(len, frames)) * 8 / 700 <= 4
    assert not carousel.accepts(replace(ICE, text="x" * 400))


def test_a_carousel_refuses_a_wildcard():
    with pytest.raises(InputError, match="wildcard"):
        output("carousel", mqtt={"broker": "mqtt://127.0.0.1", "topic": "air/+"})


def test_denms_of_one_station_never_share_a_number(radio):
    from pycrate_asn1dir.ITS_DENM_3 import DENM_PDU_Descriptions

    by_number = {}
    names = (f"m{n}" for n in range(65_537))
    second = next(n for n in names if by_number.setdefault(zlib.crc32(n.encode()) % 65_536, n) != n)
    first = by_number[zlib.crc32(second.encode()) % 65_536]
    denm, numbers = output("denm", **address(radio), station_id=77), []
    for shown in (first, second), (second,):
        denm.show([replace(ICE, id=name) for name in shown], NOW)
    for datagram in drain(radio):
        DENM_PDU_Descriptions.DENM.from_uper(datagram)
        management = DENM_PDU_Descriptions.DENM.get_val()["denm"]["management"]
        numbers.append(management["actionID"]["sequenceNumber"])
    assert numbers[0] != numbers[1]
    assert numbers[2:] == numbers[:2]  # the cancellation of the first, and the second again


def test_tshark_decodes_a_denm_its_repeat_and_its_cancellation(radio, tmp_path):
    denm = output("denm", **address(radio), station_id=77)
    assert not denm.accepts(replace(ICE, place=None))
    for later_s, messages in [(0, [ICE]), (30, [ICE]), *((60 + n, []) for n in range(9))]:
        denm.show(messages, NOW + later_s)
    dump = "".join(f"0000 {datagram.hex(' ')}\n" for datagram in drain(radio))
    capture = tmp_path / "denm.pcap"
    subprocess.run(
        [program("text2pcap"), "-q", "-l", "147", "-", capture], input=dump.encode(), check=True
    )
    fields = "its.stationID denm.detectionTime denm.validityDuration "
    fields += "its.latitude its.longitude its.causeCode denm.termination denm.traces"
    decoded = subprocess.check_output(
        [
            *(program("tshark"), "-n", "-r", capture, "-T", "fields", "-E", "separator=,"),
            *("-o", 'uat:user_dlts:"User 0 (DLT=147)","its","0","","0",""'),
            *(word for field in fields.split() for word in ("-e", field)),
        ],
        text=True,
    ).split()
    # Milliseconds since 2004, with five leap seconds. 600 s is the default, and so is not sent.
    assert decoded[:2] == ["77,727084805000,,445000000,113000000,6,,1"] * 2
    assert decoded[2:] == ["77,727084865000,540,445000000,113000000,,0,"] * 5


def test_an_output_that_takes_only_some_confirms_those_and_is_warned_of_once():
    screen, out = OutputController(Capabilities()), Effects(Now(0, NOW))
    for _ in range(2):
        screen.finish(Done(Show((ICE, replace(ICE, id="fog")), NOW), {"ice"}), out)
    assert screen.confirmed == (ICE,)
    assert ["took 1 of 2" in effect.text for effect in out.list] == [True]


def world_with(**manners):
    world = World(fork_scenario(), Method("global-e"))
    for device, capabilities in manners.items():
        world.agents[device].capabilities = capabilities
    world.start().run(20)
    return world


def test_a_message_stays_for_its_least_display_time_without_holding_up_the_round():
    world = world_with(s1=Capabilities(least_display_s=10))
    announce(world, "ice")
    world.run(1)
    announce(world, "fog", severity=20)
    world.run(1)
    s1 = world.status()["devices"]["s1"]
    assert (s1["messages"], s1["wanted"], world.signs["s2"]) == (["ice"], ["fog"], ("ice",))
    assert not world.status()["settled"]
    world.run(9)
    assert (world.signs["s1"], world.status()["settled"]) == (("fog",), True)


def test_the_least_display_time_never_keeps_a_withdrawn_message():
    world = world_with(s1=Capabilities(least_display_s=10))
    announce(world, "ice")
    world.run(1)
    world.command(end_event, "ice")
    world.run(0.1)
    assert "ice" not in world.signs["s1"]


@pytest.mark.parametrize("algorithm", ["global-e", "best"])
def test_what_an_output_cannot_show_is_planned_elsewhere(algorithm):
    for picky, other in [("s1", "s2"), ("s2", "s1")]:
        world = World(fork_scenario(), Method(algorithm))
        world.agents[picky].capabilities = Capabilities(accepts=lambda shown: shown.id != "crash")
        world.start().run(10)
        assert world.signs == {picky: ("flood",), other: ("crash",)}


def test_a_radio_is_given_the_same_again_without_a_report():
    world = world_with(s1=Capabilities(repeat_s=0.5))
    world.coordinators[0].kill()
    world.run(10)
    shows, reports = world.agents["s1"].shows, []
    world.network.taps.append(reports.append)
    world.run(10)
    assert (world.agents["s1"].shows - shows, reports) == (20, [])


def test_a_fleet_in_shadow_mode_plans_and_logs_and_shows_nothing():
    world = world_with(s1=Capabilities(shadow=True), s2=Capabilities(shadow=True))
    devices = world.status()["devices"]
    assert {name: tuple(d["wanted"]) for name, d in devices.items()} == TOGETHER
    assert world.signs == {"s1": (), "s2": ()}
    assert any("would show [('flood', 'FLOOD')]" in line for line in world.timeline.transcript)


def test_a_shadow_among_real_signs_keeps_nothing_off_them():
    assert world_with(s1=Capabilities(shadow=True)).signs == {"s1": (), "s2": ("crash",)}
