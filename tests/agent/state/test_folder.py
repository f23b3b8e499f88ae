from pathlib import Path

import pytest

from mbmap.errors import MbmapError
from mbmap_agent.state.folder import StateFolder
from tests.support.stories import fork_world


@pytest.fixture
def saved(tmp_path):
    state = fork_world().agents["s1"].disk
    StateFolder(tmp_path, "default", "s1", "boot-1").save(state)
    return state


def test_the_time_is_kept_across_a_restart_but_not_a_reboot(tmp_path, saved):
    assert StateFolder(tmp_path, "default", "s1", "boot-1").load() == saved
    rebooted = StateFolder(tmp_path, "default", "s1", "boot-2").load()
    assert saved.clock_offset is not None
    assert (rebooted.clock_offset, rebooted.records) == (None, saved.records)


def test_another_devices_state_is_refused(tmp_path, saved):
    with pytest.raises(MbmapError, match="holds the state of device 's1'"):
        StateFolder(tmp_path, "default", "s2", "").load()


def test_a_newer_format_is_refused_and_left_alone(tmp_path, saved):
    (tmp_path / "catalogue").write_bytes(b"mbmap-agent 99\n...")
    with pytest.raises(MbmapError, match=r"format version 99.*upgrade mbmap"):
        StateFolder(tmp_path, "default", "s1", "").load()
    assert (tmp_path / "catalogue").read_bytes() == b"mbmap-agent 99\n..."


def test_every_cut_and_every_flipped_byte_is_noticed(tmp_path, saved):
    path = tmp_path / "catalogue"
    whole = path.read_bytes()
    flipped = (whole[:at] + bytes([whole[at] ^ 0x81]) + whole[at + 1 :] for at in range(len(whole)))
    for damaged in (*(whole[:at] for at in range(len(whole))), *flipped):
        path.write_bytes(damaged)
        assert StateFolder(tmp_path, "default", "s1", "").load().records in ((), saved.records)
    assert len(list(tmp_path.iterdir())) <= 12


def test_a_power_cut_during_a_write_leaves_the_old_state(tmp_path, saved, monkeypatch):
    def cut(*_):
        raise SystemExit

    monkeypatch.setattr(Path, "replace", cut)
    with pytest.raises(SystemExit):
        StateFolder(tmp_path, "default", "s1", "boot-1").save(type(saved)())
    assert StateFolder(tmp_path, "default", "s1", "boot-1").load() == saved
