"""A simulated fleet whose coordinators poll a file."""

import zlib
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from mbmap.catalogue.active import active_set
from mbmap.catalogue.feed_list import FeedList
from mbmap.catalogue.records import DAY_S, HOUR_S, KEEP_S, LIFE_S, TurnSetting
from mbmap.catalogue.replica import Catalogue
from mbmap.files.folder import read_folder
from mbmap.files.times import format_time
from mbmap.operator.commands import end_event
from mbmap.protocol.codec import decode
from mbmap.protocol.payloads import Beat, ListUpdate, Offer, Part
from mbmap_coordinator.catalogue.feed_records import revise
from mbmap_coordinator.catalogue.sources import FolderSource
from mbmap_coordinator.feeds.opening import open_feeds
from mbmap_coordinator.machine import Coordinator
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.simulator.world import World
from tests.support.feeds import alert, iris, open511, work_zone, wzdx

BROKEN = wzdx(work_zone("c", "c"))[:-20]


class Story(World):
    def __init__(self, folder, document, coordinators=1, every_s=2, other_feed=""):
        settings = f'[feed.f]\nfile = "f.json"\nevery_s = {every_s}\n{other_feed}'
        (folder / "feeds.toml").write_text(settings)
        self.serve, self.polls, self.sent = (folder / "f.json").write_text, [], []
        self.serve(document)

        def coordinator(scenario, method, saved, lease_s, *_):
            feed, *others = open_feeds(None, folder, scenario)
            poll = feed.poll
            feed.poll = lambda time: self.polls.append((saved.name, time)) or poll(time)
            return Coordinator(scenario, method, saved, lease_s, [feed, *others])

        scenario, method = read_folder(folder), Method("global-e")
        super().__init__(scenario, method, coordinators=coordinators, coordinator_kind=coordinator)
        self.network.taps.append(self.sent.append)
        self.start().run(8)

    def after(self, seconds, document=None):
        """The events that the signs then tell."""
        if document is not None:
            self.serve(document)
        self.run(seconds)
        return {
            name.partition("~")[0].partition("+")[0] for own in self.signs.values() for name in own
        }

    @property
    def state(self):
        return self.status()["feeds"]["f"]["state"]


def zones(*links):
    return wzdx(*(work_zone(link, link, road_names=[link]) for link in links))


def test_events_come_and_go_with_good_downloads_only(roads):
    story = Story(roads, zones("c", "d"))
    assert (story.after(0), story.state) == ({"f:c", "f:d"}, "ok")
    assert story.after(4, zones("c")) == {"f:c"}
    for bad in BROKEN, '{"error": 1}', wzdx(work_zone("c", "c", start="soon")):
        assert (story.after(9, bad), story.state) == ({"f:c"}, "failing")
    assert (story.after(45), story.state) == ({"f:c"}, "stale")
    assert "feed f is stale: no record can be read" in story.status()["alarms"][0]
    waits = [b - a for (_, a), (_, b) in zip(story.polls, story.polls[1:], strict=False)]
    assert [round(wait) for wait in waits[-5:]] == [2, 4, 8, 16, 32]
    assert (story.after(64, zones()), story.state, story.status()["alarms"]) == (set(), "ok", [])


def test_an_older_copy_brings_nothing_back_and_a_frozen_feed_is_stale(roads):
    story = Story(roads, zones())
    then = story.timeline.time - 2 * DAY_S
    assert (story.after(4, wzdx(published=then)), story.state) == (set(), "stale")
    assert story.after(3, wzdx(work_zone("c", "c"), published=then - 60)) == set()
    assert story.after(10) == {"f:c"}  # it has stayed so


def test_no_change_costs_nothing_and_a_small_one_little(roads):
    many = [work_zone(str(n), "d", road_names=[f"A{n}"]) for n in range(20)]
    story = Story(roads, wzdx(*many))

    def sent_to_s1(document):
        story.sent.clear()
        story.after(10, document)
        assert not [m for m in story.sent if m.topic.startswith("catalogue")]
        inbox = (decode(m.payload, Part | Beat | Offer) for m in story.sent if "s1/in" in m.topic)
        return [decode(zlib.decompress(p.data), ListUpdate) for p in inbox if isinstance(p, Part)]

    assert sent_to_s1(wzdx(*many[::-1], published=story.timeline.time)) == []
    (update,) = sent_to_s1(wzdx(*many[1:]))
    assert (update.records, {name for _, name in update.gone}) == (
        (),
        {"f:0", "f:0~full", "f:0~short"},
    )


def test_only_the_leader_polls_and_its_heir_clears_nothing_unheard(roads):
    story = Story(roads, zones("c"), coordinators=2)
    story.polls.clear()
    story.run(6)
    (leader,) = {name for name, _ in story.polls}
    story.serve(BROKEN)
    box = next(box for box in story.coordinators if box.name == leader)
    box.kill()
    assert story.after(10) == {"f:c"}
    assert story.polls[-1][0] != leader
    for box in story.coordinators:
        box.kill()
        box.start()
    assert story.after(10) == {"f:c"}
    assert story.after(20, zones("d")) == {"f:d"}


def test_a_withdrawal_stands_over_the_feeds_changes(roads):
    story = Story(roads, zones("c", "d"))
    story.command(end_event, "f:c")
    assert story.after(3) == {"f:d"}
    assert story.after(5, wzdx(work_zone("c", "c", description="worse"))) == set()


def test_a_withdrawal_follows_an_alert_to_its_update(roads):
    story = Story(roads, alert("one"))
    assert story.after(0) == {"f:one"}
    story.command(end_event, "f:one")
    assert story.after(5, alert("two", kind="Update", refers="one")) == set()
    assert story.after(5, alert("three", kind="Update", refers="two")) == set()
    assert story.after(5, alert("new")) == {"f:new"}


def test_a_crash_in_two_feeds_is_told_once_and_withdrawn_once(roads):
    crash = {"lon": 0.02, "lat": 0.005, "dir": "NB"}
    (roads / "g.xml").write_text(iris(crash | {"name": "g", "impact": ".?..."}))
    other = '[feed.g]\nfile = "g.xml"\nevery_s = 2'
    story = Story(roads, iris(crash), other_feed=other)
    assert story.after(0) == {"f:i"}
    assert story.after(5, iris()) == {"g:g"}
    assert story.after(5, iris(crash)) == {"f:i"}
    story.command(end_event, "f:i")
    assert story.after(5) == set()
    assert story.after(5, iris()) == set()
    assert story.after(5, iris(crash | {"name": "back"})) == set()


def test_a_polled_feed_takes_the_place_of_its_written_rows(read, roads):
    read(zones("c"), "--write", "--name", "f")
    assert Story(roads, zones("d")).after(0) == {"f:d"}


def test_the_next_period_starts_on_time_between_two_polls(roads):
    story = Story(roads, zones(), every_s=30)
    spans = [story.timeline.time + seconds for seconds in (25, 32, 36, 50)]
    a, b, c, d = map(format_time, spans)
    story.serve(open511({"intervals": [f"{a}/{b}", f"{c}/{d}"]}))
    assert [story.after(s) for s in (28, 6, 6)] == [{"f:city/0"}, set(), {"f:city/0"}]
    assert len(story.polls) == 2


def test_a_feed_whose_times_all_lack_a_zone_is_failing(roads):
    story = Story(roads, wzdx(work_zone("c", "c", start="2020-01-01T00:00")))
    assert "give the feed a timezone" in story.status()["feeds"]["f"]["fault"]


class Days:
    """A leader's catalogue, hour by hour: too long a time to simulate a fleet."""

    def __init__(self, folder):
        (folder / "feeds.toml").write_text('[feed.f]\nfile = "f.json"')
        self.scenario, self.path = read_folder(folder), folder / "f.json"
        (self.feed,) = open_feeds(None, folder, self.scenario)
        self.catalogue, self.good = Catalogue(feed=FeedList()), None
        self.folder = FolderSource(self.scenario, TurnSetting(), ["f"], b"")
        self.time = datetime(2027, 1, 4, tzinfo=UTC).timestamp()

    def run(self, seconds, document):
        """The news that there was."""
        self.path.write_text(document)
        news = []
        for _ in range(int(seconds / HOUR_S)):
            self.time += HOUR_S
            poll = self.feed.poll(self.time)
            self.good = self.good if poll.fault else self.time
            listing = self.good and replace(poll.listing, age_s=self.time - self.good)
            feeds = {"f": listing}
            self.catalogue.merge([*self.folder.revisions(self.catalogue, "c", self.time, feeds)])
            operators = {k: r for k, r in self.catalogue.shared.items() if r.source == "operator"}
            feed = revise(self.catalogue.feed, feeds, operators, self.time).feed
            news += filter(None, map(feed.records.get, self.catalogue.set_feed(feed)))
            self.catalogue.forget(self.time)
        return news

    @property
    def active(self):
        return [event.id for event in active_set(self.catalogue, self.time).events]


def test_an_event_with_no_end_lives_as_long_as_its_feed_and_no_longer(roads):
    days = Days(roads)
    feed = wzdx(work_zone("open", "c"), work_zone("dated", "d", end=days.time + 99 * DAY_S))
    days.run(HOUR_S, feed)
    assert [record.key[1] for record in days.run(2 * DAY_S, feed)] == ["f:open"] * 4
    days.run(LIFE_S / 2, BROKEN)
    assert days.active == ["f:open", "f:dated"]
    days.run(LIFE_S / 2, BROKEN)
    assert days.active == ["f:dated"]
    assert days.run(2 * KEEP_S, BROKEN) == []
    days.run(HOUR_S, feed)
    assert sorted(days.active) == ["f:dated", "f:open"]


def test_what_is_over_is_never_sent(roads):
    news = Days(roads).run(DAY_S, wzdx(work_zone("past", "c", end=1.798e9)))
    assert news == []


@pytest.mark.parametrize(("last_day", "hours"), [(None, 0), ("2027-02-01", 2)])
def test_a_recurring_event_moves_on_and_if_endless_dies_with_its_feed(roads, last_day, hours):
    daily = {"daily_start_time": "09:00", "daily_end_time": "11:00", "end_date": last_day}
    feed = open511({"recurring_schedules": [daily | {"start_date": "2027-01-01"}]})
    days = Days(roads)

    def hours_counted(document):
        return sum(len((days.run(HOUR_S, document), days.active)[1]) for _ in range(24))

    assert [hours_counted(d) for d in (feed, feed, BROKEN, BROKEN)] == [2, 2, 2, hours]


@pytest.mark.parametrize("meanwhile", [zones("c"), BROKEN], ids=["listed", "unheard"])
def test_a_withdrawal_is_kept_until_the_feed_has_dropped_the_event(roads, meanwhile):
    days = Days(roads)
    days.run(HOUR_S, zones("c"))
    event = days.catalogue.get(("event", "f:c")).body
    days.catalogue.merge([days.catalogue.revision(event, "operator", days.time, ended=True)])
    days.good = None  # as after a restart
    days.run(2 * KEEP_S, meanwhile)
    days.run(HOUR_S, zones("c"))
    assert days.active == []
    days.run(2 * KEEP_S, zones())
    assert [record.key[0] for record in days.catalogue] == ["turn"]
