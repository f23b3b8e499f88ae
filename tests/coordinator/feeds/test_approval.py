"""A feed's text that waits for an operator."""

import pytest

from mbmap.catalogue.records import KEEP_S, TurnSetting, Verdict
from mbmap.catalogue.replica import Catalogue
from mbmap.errors import InputError
from mbmap.operator.commands import approve, reject, require_approval
from mbmap_coordinator.audit.history import history
from mbmap_coordinator.catalogue.sources import FolderSource
from mbmap_coordinator.database import Database
from mbmap_coordinator.explain.snapshot import FleetSnapshot
from mbmap_coordinator.explain.uncarried import uncarried
from tests.coordinator.feeds.test_polling import Story, zones
from tests.support.feeds import work_zone, wzdx
from tests.support.stories import announce, fork_scenario, overrule


def texts(story):
    return {shown.text for box in story.agents.values() for shown in box.sign}


def pending(story):
    return story.status()["approval"]["pending"]


def test_a_text_waits_for_approval_and_again_when_it_changes(roads):
    story = Story(roads, zones())
    story.command(require_approval, True, owner="nights")
    announce(story, "ice", "d")
    story.after(5, zones("c"))
    first = pending(story)[0]
    overrule(story, "pin", "s1", first["message"])
    assert texts(story) == {"ICE"}
    snapshot = FleetSnapshot(story.scenario, story.operator_view(), story.timeline.time)
    assert [entry["reason"] for entry in uncarried(snapshot)] == ["unapproved"]

    with pytest.raises(InputError, match="is now"):
        story.command(approve, first["message"], "ANOTHER TEXT", owner="nights")
    with pytest.raises(InputError, match="not from a feed"):
        story.command(approve, "ice", None, owner="nights")
    story.command(approve, first["message"], first["text"], owner="nights")
    story.run(3)
    assert (texts(story), first in pending(story)) == ({"ICE", first["text"]}, False)

    story.after(5, wzdx(work_zone("c", "c", road_names=["Elsewhere"])))
    assert texts(story) == {"ICE"}
    story.command(require_approval, False, owner="nights")
    assert (story.after(3), pending(story)) == ({"ice", "f:c"}, [])


def test_a_rejected_text_stays_off_with_no_coordinator_and_after_a_restart(roads):
    story = Story(roads, zones("c"))
    shown = story.agents["s1"].sign[0]
    story.coordinators[0].kill()
    story.command(reject, shown.id, shown.text, owner="nights")
    story.run(1)
    assert shown.text not in texts(story)
    story.network.stop(forget=True)
    story.agents["s1"].kill()
    story.agents["s1"].start()
    story.run(8)
    assert shown.text not in texts(story)
    story.network.is_up = True
    story.coordinators[0].start()
    story.command(reject, shown.id, shown.text, owner="nights")
    story.run(8)
    assert story.status()["approval"]["rejected"][0]["owner"] == "nights"


def test_history_names_the_feed_and_who_approved_its_text(roads, tmp_path):
    story, store = Story(roads, zones()), Database(tmp_path)
    store.open()
    box, keep = story.coordinators[0], story.coordinators[0].save
    box.save = lambda batch: (keep(batch), store.save(batch))[0]
    story.command(require_approval, True, owner="nights")
    story.after(5, zones("c"))
    story.command(approve, pending(story)[0]["message"], None, owner="days")
    story.run(4)
    (shown,) = history(tmp_path, "s1", story.timeline.time)["spans"][0]["messages"]
    store.close()
    assert (shown["source"], shown["owner"], shown["approved_by"]) == ("feed", "f", "days")


def test_a_verdict_is_retired_once_its_message_is_forgotten():
    catalogue = Catalogue([Catalogue().revision(Verdict("X", True), "operator", 0)])

    def is_retired(time):
        news = FolderSource(fork_scenario(), TurnSetting(), [], b"").revisions(
            catalogue, "c", time, {}
        )
        return any(record.ended for record in news)

    assert (is_retired(KEEP_S - 1), is_retired(KEEP_S + 1)) == (False, True)
