from mbmap.catalogue.replica import Catalogue
from mbmap.protocol.clock import Now
from mbmap.protocol.machine import Done, Effects, Save
from mbmap_coordinator.database import Saved
from mbmap_coordinator.journal import MAX_UNSAVED_ROWS, MOST_PER_SAVE, Journal


def test_many_events_that_end_at_once_neither_delay_a_command_nor_push_out_its_row():
    journal, saved, answered = Journal(Saved("c"), Catalogue()), [], []
    out, count = Effects(Now(0, 0)), MAX_UNSAVED_ROWS + 1
    journal.audit(out, "record", "override stop")
    journal.once_saved("stop", lambda out: answered.append(len(saved)))
    for number in range(count):
        journal.audit(out, "event", str(number))
    for second in range(40):
        journal.advance(0, out := Effects(Now(second, second)))
        for save in (effect for effect in out.list if isinstance(effect, Save)):
            fault = "the disk is full" if second == 3 else ""
            saved += () if fault else (row.subject for row in save.state.audit)
            journal.finish(Done(save, fault=fault), out)
    assert saved == ["override stop", *map(str, range(count))]
    assert answered == [1 + MOST_PER_SAVE]
