import shutil
import signal
import sqlite3

import pytest

from mbmap.catalogue.records import Record
from mbmap.errors import MbmapError
from mbmap.model.entities import Event
from mbmap.runtime.process import own_folder
from mbmap_coordinator.audit.log import AuditRow
from mbmap_coordinator.backup import back_up, restore
from mbmap_coordinator.database import FILE_NAME, Batch, Database
from tests.support.commands import run
from tests.support.processes import wait_for


def running(folder, *events):
    """An open database, with these events still in its log."""
    folder.mkdir()
    database = Database(folder)
    records = [Record(Event(name, ("a",), end=1.0), 1) for name in events]
    epoch = database.open().epoch
    database.save(Batch(epoch, {r.key: r for r in records}, [AuditRow(5, "x", "y")], 5))
    return database


def events_in(folder):
    return [
        record.body.id for record in Database(folder).open().records if record.key[0] == "event"
    ]


def test_a_running_state_is_restored_over_another_which_is_kept_with_its_log(tmp_path):
    live, other = running(tmp_path / "a", "crash"), running(tmp_path / "b", "flood")
    assert back_up(tmp_path / "a", tmp_path / "copy") == (5, 1, 1)
    shutil.copytree(tmp_path / "b", tmp_path / "crashed")
    _, kept = restore(tmp_path / "copy", tmp_path / "crashed")
    assert events_in(tmp_path / "crashed") == ["crash"]
    restore(kept, tmp_path / "again")
    assert events_in(tmp_path / "again") == ["flood"]
    live.close()
    other.close()


@pytest.mark.parametrize("harm", ["empty", "text", "cut", "foreign", "newer"])
def test_a_faulty_backup_changes_nothing(tmp_path, harm):
    running(tmp_path / "a", "crash").close()
    back_up(tmp_path / "a", copy := tmp_path / "copy")
    if harm in ("foreign", "newer"):
        db = sqlite3.connect(copy)
        db.execute("DROP TABLE records" if harm == "foreign" else "PRAGMA user_version = 99")
        db.close()
    else:
        copy.write_bytes(
            {"empty": b"", "text": b"hello" * 99, "cut": copy.read_bytes()[:9000]}[harm]
        )
    with pytest.raises(MbmapError, match="copy is not a whole backup"):
        restore(copy, tmp_path / "a")
    assert {path.name for path in (tmp_path / "a").glob("*.replaced*")} == set()
    assert events_in(tmp_path / "a") == ["crash"]


def test_neither_overwrites_a_state_that_is_in_use(tmp_path):
    running(state := tmp_path / "a", "crash").close()
    with pytest.raises(MbmapError, match="is the state itself"):
        back_up(state, state / FILE_NAME)
    back_up(state, tmp_path / "copy")
    with own_folder(state), pytest.raises(MbmapError, match="another process is using"):
        restore(tmp_path / "copy", state)


def test_after_a_clean_stop_the_one_file_is_whole(site, fork, tmp_path):
    site.coordinator(fork)
    wait_for(lambda: site.status()["coordinator"]["online"])
    (database,) = tmp_path.rglob(FILE_NAME)
    wait_for(lambda: back_up(database.parent, tmp_path / "copy").records > 3)
    assert run("backup", "--state", database.parent, "--out", tmp_path / "copy").exit_code == 0
    site.kill("coordinator", signal.SIGTERM)
    (tmp_path / "alone").mkdir()
    shutil.copy(database, tmp_path / "alone")
    assert run("restore", tmp_path / "copy", "--state", tmp_path / "restored").exit_code == 0
    assert sorted(events_in(tmp_path / "alone")) == ["crash", "flood"]
    assert sorted(events_in(tmp_path / "restored")) == ["crash", "flood"]
