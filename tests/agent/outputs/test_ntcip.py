"""The `ntcip` output against the simulated sign, over real UDP."""

import contextlib
import os
from pathlib import Path
from random import Random

import pytest

from mbmap.errors import InputError, MbmapError
from mbmap.protocol.clock import Now
from mbmap.protocol.machine import Effects
from mbmap.signs.multi import Face
from mbmap_agent.kinds import build
from mbmap_agent.outputs.controller import Capabilities, OutputController, SignState
from mbmap_agent.outputs.ntcip import dialog, snmp_v3
from mbmap_agent.outputs.ntcip.objects import MessageId, Row, message_crc
from mbmap_lab.sign.controller import (
    BAD_VALUE,
    BLANK,
    CENTRAL,
    CHANGEABLE,
    GENERAL_ERROR,
    LOCAL,
    NO_SUCH_NAME,
    QUIRKS,
    VOLATILE,
    RequestError,
    SignController,
    Stored,
)
from mbmap_lab.sign.server import Login, ServedSign, serving
from mbmap_lab.sign.wire import Other
from tests.support.signs import START, benches, message

CRASH, FLOOD, ICE = message("CRASH AHEAD"), message("FLOOD AHEAD"), message("ICE")


@pytest.fixture
def bench(monkeypatch):
    with benches(monkeypatch) as make:
        yield make


def test_the_worked_example_has_its_checksum_and_activation_code():
    crc = message_crc(b"[jp3]TEST [fl]Flashing[/fl]")
    code = MessageId(Row(4, 5), crc).activation(267, 55, bytes([103, 8, 9, 10]))
    assert code.hex(" ").upper() == "01 0B 37 04 00 05 95 F9 67 08 09 0A"


@pytest.mark.parametrize(
    ("quirk", "version"),
    [*((quirk, "1") for quirk in QUIRKS if quirk != "wrong-crc"), ("version-1", "2c")],
)
def test_a_message_goes_up_changes_survives_a_power_cut_and_comes_down(bench, quirk, version):
    b = bench(quirk, version=version)
    assert (b.show(CRASH), b.sign.showing) == (["crash"], "CRASH AHEAD")
    assert (b.show(FLOOD), b.sign.showing) == (["flood"], "FLOOD AHEAD")
    b.sign.cut_power()
    assert (b.show(FLOOD), b.sign.showing) == (["flood"], "FLOOD AHEAD")
    assert b.sign.get("6.4.0") == 3
    assert (b.show(), b.sign.showing) == ([], "")
    assert (b.output.state.faults, b.output.state.held_by, b.sign.is_dead) == ((), "", False)


@pytest.mark.parametrize(
    ("matrix", "face"),
    [("character", "3x18x2"), ("line", "4x15x2"), ("line", "2x12x1"), ("full", "4x15x2")],
)
def test_the_face_is_read_from_the_sign_and_holds_its_widest_line(bench, matrix, face):
    b = bench("no-character-height" if face == "2x12x1" else "no-beacons", face=face, matrix=matrix)
    assert b.output.face is None
    b.show()
    assert b.output.face == Face.parse(face)
    assert b.show(message("W" * b.output.face.width))
    assert not b.output.accepts(message("W" * (b.output.face.width + 1)))


def test_a_font_without_lower_case_gets_capitals(bench):
    b = bench("capitals-only")
    assert (b.show(message("Déviation")), b.sign.showing) == (["déviation"], "DEVIATION")


def test_version_3_signs_and_encrypts_and_a_wrong_password_is_named(bench, tmp_path):
    files = {"auth": "authenticate", "privacy": "concealment", "wrong": "guesswork"}
    for name, password in files.items():
        (tmp_path / name).write_text(password + "\n")
    keys = {f"{name}_password_file": str(tmp_path / name) for name in ("auth", "privacy")}
    b = bench(login=Login("ops", "authenticate", "concealment"), version=3, user="ops", **keys)
    assert (b.show(CRASH), b.sign.showing) == (["crash"], "CRASH AHEAD")
    b.restart(auth_password_file=str(tmp_path / "wrong"))
    with pytest.raises(MbmapError, match="the sign refuses the password") as failure:
        b.show()
    assert "guesswork" not in str(failure.value)


def test_version_3_finds_a_controller_that_has_come_back_as_another(tmp_path, monkeypatch):
    monkeypatch.setattr(snmp_v3, "NEW_ENGINE_EVERY_S", 0)
    (tmp_path / "password").write_text("authenticate")
    sign = ServedSign(SignController(Face()), login=Login("night", "authenticate", "authenticate"))
    table = {"kind": "ntcip", "host": "127.0.0.1", "version": 3, "user": "night", "timeout_s": 0.3}
    table |= dict.fromkeys(["auth_password_file", "privacy_password_file"], "password")
    output = None
    for shown in CRASH, FLOOD:
        with serving([sign]):
            output = output or build("outputs", table | {"port": sign.port}, "s1", tmp_path)
            for _ in range(5):
                with contextlib.suppress(MbmapError):
                    output.show([shown], START)
        assert sign.controller.showing == shown.text


@pytest.mark.parametrize("lasts_s", [70, 119, 451])
def test_a_message_is_renewed_until_just_before_its_expiry(bench, lasts_s):
    b = bench()
    assert lasts_s - 10 <= b.run(lasts_s + 70, message("CRASH", lasts_s)) < lasts_s
    assert b.sign.writes == {VOLATILE: 1}


def test_a_sign_that_is_left_alone_blanks_itself_in_three_minutes(bench):
    b = bench()
    b.run(400, CRASH)
    b.now += 180
    assert b.sign.showing == ""


def test_less_than_a_minute_cannot_be_shown_and_takes_no_other_message_with_it(bench):
    b = bench()
    assert (b.show(message("CRASH", 50)), b.sign.showing) == ([], "")
    assert (b.show(message("CRASH", 50), ICE), b.sign.showing) == (["ice"], "ICE")


@pytest.mark.parametrize(("lasts_s", "minutes"), [(100, 1), (30, None)])
def test_an_event_that_is_cut_short_cuts_the_duration_short(bench, lasts_s, minutes):
    b = bench()
    b.show(CRASH)
    b.show(message("CRASH AHEAD", lasts_s))
    assert (b.sign.get("6.4.0") if b.sign.showing else None) == minutes


@pytest.mark.parametrize("priority", [6, 11])
def test_it_yields_to_another_system_and_returns_when_that_is_done(bench, priority):
    b = bench()
    b.show(CRASH)
    b.sign.post("AMBER[nl]ALERT", priority, "IRIS; jo", minutes=2)
    sets = b.sign.sets
    assert (b.show(CRASH), b.show(), b.sign.sets) == ([], [], sets)
    state = b.output.state
    assert state.held_by == f"IRIS; jo, at priority {priority}"
    assert state.other_message == "AMBER / ALERT"
    b.now += 120
    assert (b.show(CRASH), b.sign.showing, b.output.state.held_by) == (["crash"], "CRASH AHEAD", "")


def test_a_lesser_message_is_replaced_but_never_blanked(bench):
    b = bench()
    b.sign.post("BUCKLE UP", priority=2)
    assert (b.show(), b.sign.showing, b.output.state.held_by) == ([], "BUCKLE UP", "")
    assert (b.show(CRASH), b.sign.showing) == (["crash"], "CRASH AHEAD")


def test_a_blank_that_outranks_ours_holds_the_sign(bench):
    b = bench("memory-0-blank")
    b.sign.set([("6.3.0", bytes([0, 5, 11, 7, 0, 11, 0, 0, 0, 0, 0, 0]))])
    assert (b.show(CRASH), b.output.state.held_by) == ([], "another system, at priority 11")
    sets = b.sign.sets
    assert (b.show(CRASH), b.sign.sets) == ([], sets)


def test_a_message_that_outranks_ours_for_a_moment_does_not_hold_the_sign_for_ever(bench):
    b = bench()
    plain_set = b.sign.set

    def outranked_once(values):
        if values[0][0] == "6.3.0":
            b.sign.set = plain_set
            b.sign.post("TEST", priority=11, minutes=1)
            try:
                return plain_set(values)
            finally:
                b.sign.cut_power()
        return plain_set(values)

    b.sign.set = outranked_once
    assert (b.show(CRASH), b.sign.showing) == ([], "")
    b.run(60, CRASH)
    assert (b.sign.showing, b.output.state.held_by) == ("CRASH AHEAD", "")


def test_volatile_rows_that_a_sign_counts_but_lacks_are_done_without(bench):
    b = bench()
    b.sign.table = {at: row for at, row in b.sign.table.items() if at[0] == CHANGEABLE}
    for shown in CRASH, FLOOD, CRASH:
        assert (b.show(shown), b.sign.showing) == ([shown.id], shown.text)
    assert b.sign.writes == {CHANGEABLE: 2}


def test_a_sign_that_takes_one_object_at_a_time_has_its_beacon_cleared(bench):
    b = bench()
    b.sign.table[VOLATILE, 8].beacon = 1
    plain_set = b.sign.set

    def single_set(values):
        if len(values) > 1:
            raise RequestError(GENERAL_ERROR)
        plain_set(values)

    b.sign.set = single_set
    assert (b.show(CRASH), b.sign.showing) == (["crash"], "CRASH AHEAD")


@pytest.mark.parametrize("status", [NO_SUCH_NAME, BAD_VALUE])
def test_a_message_comes_down_however_a_sign_says_that_it_has_no_blank_memory(bench, status):
    b = bench("version-1")
    plain_set = b.sign.set

    def set_without_blank(values):
        if values[0][0] == "6.3.0" and values[0][1][3] == BLANK:
            raise RequestError(status)
        plain_set(values)

    b.sign.set = set_without_blank
    b.show(CRASH)
    assert (b.show(), b.sign.showing) == ([], "")


def test_it_yields_to_someone_at_the_sign(bench):
    b = bench()
    b.show(CRASH)
    b.sign.control_mode, sets = LOCAL, b.sign.sets
    assert (b.show(FLOOD), b.output.state.held_by) == ([], "someone at the sign")
    assert (b.output.state.other_message, b.sign.sets) == ("CRASH AHEAD", sets)
    b.sign.control_mode = CENTRAL
    assert b.show(FLOOD) == ["flood"]


def test_after_a_restart_it_knows_its_own_message_from_one_written_over_it(bench):
    b = bench()
    b.show(CRASH)
    b.restart()
    assert (b.show(), b.sign.showing) == ([], "")
    b.show(CRASH)
    b.restart(priority=3)
    assert (b.show(), b.sign.showing) == ([], "")
    b.restart()
    b.show(CRASH)
    b.sign.post("THEIR TEXT", priority=6, owner=b.sign.get("5.8.1.4.5.1").decode())
    assert (b.show(), b.sign.showing) == ([], "THEIR TEXT")


def test_flash_is_written_once_for_each_text_and_never_over_anothers(bench):
    b = bench("no-volatile", "modify-error")
    theirs = b.sign.table[CHANGEABLE, 8] = Stored(b"DETOUR", b"IRIS", status=4)
    for _ in range(3):
        b.restart()
        for shown in CRASH, FLOOD, ICE:
            assert b.show(shown) == [shown.id]
    assert b.sign.writes == {CHANGEABLE: 3}
    for number in range(9):
        assert b.show(message(f"EXIT {number}")) == ["exit"]
    assert b.sign.table[CHANGEABLE, 8] is theirs
    assert sum(bool(row.multi) for row in b.sign.table.values()) == 1 + dialog.ROWS_KEPT


def test_a_sign_with_one_row_that_is_locked_while_it_shows_is_blanked_first(bench):
    b = bench("no-volatile")
    b.sign.table |= {(CHANGEABLE, n): Stored(b"DETOUR", b"IRIS", status=4) for n in range(1, 8)}
    b.show(CRASH)
    plain_set = b.sign.set

    def locked_set(values):
        if b.sign.showing and values[0][0].startswith("5.8."):
            raise RequestError(GENERAL_ERROR)
        plain_set(values)

    b.sign.set = locked_set
    assert (b.show(FLOOD), b.sign.showing) == (["flood"], "FLOOD AHEAD")


def test_a_text_with_no_valid_source_is_activated_again(bench):
    b = bench("restores-for-ever", "invalid-source")
    b.show(CRASH)
    b.sign.cut_power()
    assert (b.show(CRASH), b.sign.get("6.5.0")[0]) == (["crash"], VOLATILE)


def test_page_times_are_sent_unless_the_sign_does_not_know_them(bench):
    multi = "[pt25o0]CRASH[np]USE EXIT 9"
    for quirks, sent in ((), multi), (("no-page-times", "capitals-only"), "CRASH[np]USE EXIT 9"):
        b = bench(*quirks)
        assert (b.show(message("CRASH", multi=multi)), b.sign.showing) == (["crash"], sent)


def test_a_sign_that_states_no_limit_on_pages_teaches_it(bench):
    b = bench("version-1", face="3x18x1")
    assert (b.show(CRASH, ICE), b.output.face, b.output.state.faults) == (
        ["crash"],
        Face(3, 18, 1),
        (),
    )


def test_a_full_memory_is_a_fault(bench):
    b = bench()
    b.sign.table = {at: Stored(b"DETOUR", b"IRIS", status=4) for at in b.sign.table}
    with pytest.raises(MbmapError, match="others' messages fill the sign's memory"):
        b.show(CRASH)


@pytest.mark.parametrize(
    ("quirks", "cause"),
    [((), "its font lacks a character"), (("silent-validation",), "it gives no reason")],
)
def test_a_refused_text_is_a_fault_and_leaves_the_sign_to_the_rest(bench, quirks, cause):
    b, odd = bench(*quirks), message("SLOW ~")
    b.show(FLOOD)
    assert (b.show(odd), b.sign.showing, b.output.accepts(odd)) == ([], "", False)
    assert b.output.state.faults == (f"it refused 'SLOW ~': {cause}",)
    assert b.show(odd, ICE) == ["ice"]
    b.run(1800, odd)
    assert b.sign.writes[VOLATILE] <= 8


def test_a_wrong_checksum_is_never_activated_and_seldom_tried(bench):
    b = bench("wrong-crc")
    for _ in range(60):
        with pytest.raises(MbmapError, match="the sign's checksum of the message is"):
            b.show(CRASH)
        b.now += 10
    assert (b.sign.showing, b.sign.writes[VOLATILE]) == ("", 5)


@pytest.mark.parametrize("version", ["1", "2c"])
def test_a_read_only_community_is_named(bench, version):
    with pytest.raises(MbmapError, match="read-only"):
        bench(community="public", version=version).show(CRASH)


def test_a_silent_sign_is_a_fault_that_does_not_quote_the_community(bench):
    with pytest.raises(MbmapError, match="does not answer") as failure:
        bench(community="hush-hush", timeout_s=0.02).show(CRASH)
    assert "hush" not in str(failure.value)


def test_the_signs_own_faults_are_reported_and_a_dark_face_confirms_nothing(bench):
    b = bench()
    b.sign.error_bits = 1 << 5 | 1 << 13
    assert b.show(CRASH) == ["crash"]
    assert b.output.state.faults == ("it reports a pixel error", "it reports an open door")
    b.sign.error_bits = 1 << 8
    with pytest.raises(MbmapError, match="a controller error, so it may be dark"):
        b.show(CRASH)
    with pytest.raises(MbmapError):
        b.show()
    assert b.sign.showing == ""


@pytest.mark.parametrize(
    "absent",
    [
        "1.",
        "3.",
        "4.1",
        "5.3",
        "5.8.1.4",
        "5.8.1.5",
        "5.8.1.3.5",
        "5.8.1.4.5",
        "6.1.",
        "6.4",
        "6.5",
        "9.",
    ],
)
def test_a_sign_may_lack_objects(bench, absent):
    b = bench()
    get = b.sign.get
    b.sign.get = lambda name: None if name.startswith(absent) else get(name)
    b.run(200, CRASH)
    assert (b.show(CRASH), b.sign.showing) == (["crash"], "CRASH AHEAD")
    assert (b.show(), b.sign.showing) == ([], "")


def test_watching_sends_no_set(bench):
    b = bench(community="public")
    b.sign.post("ROAD WORK[nl]AHEAD", priority=11)
    sets = b.sign.sets
    assert b.output.watch([CRASH]) == ("ROAD WORK[nl]AHEAD", "IRIS", "CRASH AHEAD", ("crash",))
    assert b.sign.sets == sets


def test_lost_answers_change_nothing(bench):
    class Lossy(ServedSign):
        last = None

        def answer(self, datagram):
            answer, is_repeat = super().answer(datagram), datagram == self.last
            self.last = datagram
            return answer if is_repeat else None

    b = bench(served=Lossy, timeout_s=0.02)
    for _ in range(5):  # a busy machine may lose more
        with contextlib.suppress(MbmapError):
            taken = b.show(CRASH)
            break
    assert (taken, b.sign.showing, b.sign.writes) == (["crash"], "CRASH AHEAD", {VOLATILE: 1})


@pytest.mark.parametrize("seed", range(int(os.environ.get("FUZZ_SEEDS", 1))))
def test_damaged_and_senseless_replies_are_at_worst_a_fault(bench, monkeypatch, seed):
    random, is_fuzzing = Random(seed), True
    nonsense = [
        *(-(2**31), -1, 0, 1, 3, 7, 255, 65_535, 2**31 - 1, 2**80),
        *(b"", b"\0" * 5, b"\xff" * 5, b"\x1b[2J[[", b"W" * 1200),
        *(Other(tag, b"\x2b\0\0\1") for tag in (0x05, 0x06, 0x30, 0x40, 0x42, 0x80)),
    ]

    class Fuzzed(ServedSign):
        def carry_out(self, *request, **keywords):
            status, culprit, bindings = super().carry_out(*request, **keywords)
            if is_fuzzing and random.random() < 0.2:
                at = random.randrange(len(bindings))
                changed = [*bindings[:at], (bindings[at][0], random.choice(nonsense))]
                return random.choice(
                    [
                        (0, 0, changed + bindings[at + 1 :]),
                        (0, 0, bindings[:at][::-1]),
                        (random.randrange(1, 19), random.randrange(len(bindings) + 1), bindings),
                    ]
                )
            return status, culprit, bindings

        def answer(self, datagram):
            answer = bytearray(super().answer(datagram))
            if is_fuzzing and random.random() < 0.05:
                answer[random.randrange(len(answer))] = random.randrange(256)
                return bytes(answer[: random.choice([None, 9])])
            return bytes(answer)

    monkeypatch.setattr(dialog, "SETTLE_S", 0)
    monkeypatch.setattr(dialog, "BUSY_S", 0)
    b = bench(served=Fuzzed, timeout_s=0.02, version="2c" if seed % 2 else "1")
    for _ in range(25):
        b.now += random.choice([1, 30, 4000])
        wanted = message(random.choice(["CRASH", "FLOOD", "ICE"]), 1e6)
        with contextlib.suppress(MbmapError):
            b.show(*[wanted] * random.randrange(2))
        state = b.output.state
        assert all(t.isprintable() for t in (state.held_by, state.other_message, *state.faults))
        assert b.sign.showing in ("", "CRASH", "FLOOD", "ICE")
        assert not b.sign.showing or b.sign.get("6.4.0") <= 3
    is_fuzzing, b.now = False, b.now + 4000
    b.output._snmp._timeout_s = 2
    assert (b.show(message("FOG", 1e6)), b.sign.showing) == (["fog"], "FOG")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({}, "it needs community, community_file or"),
        ({"community": "x", "host": "secret@sign"}, "host must be a name or an address alone"),
        ({"community": "x", "host": "sign:161"}, "the port has its own key"),
        ({"community": "x", "user": "ops"}, 'need version = "3"'),
        ({"version": "3", "user": "ops"}, "needs user and auth_password_file"),
        ({"community": "x", "face": "big"}, "is not lines x characters"),
        ({"community": "x", "duration_min": 65_535}, "duration_min"),
    ],
)
def test_bad_settings_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause) as failure:
        build("outputs", {"kind": "ntcip", "host": "127.0.0.1"} | keys, "s1", Path())
    assert "secret" not in str(failure.value)


def test_a_slow_sign_is_waited_for_without_holding_the_agents_reports_back():
    controller = OutputController(Capabilities(read_back=SignState, patience_s=30))

    def step(mono):
        out = Effects(Now(mono, START, True))
        controller.advance((CRASH,), [CRASH], START, out)
        return controller.is_behind, controller.holding, controller.fault

    assert step(0) == step(4) == (True, False, "")
    assert step(6) == (False, True, "")
    assert step(31) == (False, False, "it does not answer")
