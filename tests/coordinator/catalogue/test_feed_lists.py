"""Stories of feeds that are large, restless or out of date, in a simulated fleet."""

import pytest

from mbmap.catalogue.feed_list import FeedList
from mbmap.catalogue.records import DAY_S, Record
from mbmap.model.entities import Event, Message
from mbmap.operator.commands import add_event
from mbmap.protocol import topics
from mbmap.protocol.clock import Now
from mbmap.protocol.codec import decode
from mbmap.protocol.machine import Effects, Publish
from mbmap.protocol.parts import Assembler
from mbmap.protocol.payloads import Beat, ListUpdate, Offer, Part
from mbmap_coordinator.audit.history import history
from mbmap_coordinator.catalogue import device_lists, feed_records
from mbmap_coordinator.database import Database
from mbmap_coordinator.devices.downlink import ListSender
from mbmap_coordinator.planning.planner import Method
from mbmap_lab.simulator.agency import Agency
from mbmap_lab.simulator.world import World
from tests.support.commands import FORK
from tests.support.stories import fork_scenario, overrule

FILES = {
    "links": FORK["links"] + "far,8,9,60\n",
    "events": "event,link,severity\n",
    "messages": "message,size,events,weight\n",
}
BLANK = {"s1": (), "s2": ()}


class Fed(World):
    def __init__(self, coordinators=1, **kinds):
        self.agency = Agency(lambda: self.timeline.time)
        scenario = fork_scenario(**FILES)
        super().__init__(
            scenario, Method("global-e"), 0, coordinators, feeds=[self.agency], **kinds
        )
        self.start().run(3)

    def list(self, name, link="c", severity=1, **times):
        name = f"agency:{name}"
        self.agency.publish(
            Event(name, (link,), severity, **times), Message(name, 10, (name,), text=name)
        )

    def clear(self):
        for name in list(self.agency.events):
            self.agency.drop(name)

    def bytes_to(self, device):
        """A list that gains the size of each payload that the device is sent from now on."""
        sizes, session = [], self.network.sessions[self.agents[device].machine.name]
        deliver = session.deliver
        session.deliver = lambda message: (sizes.append(len(message.payload)), deliver(message))
        return sizes

    def held_by(self, device):
        return {name for kind, name in self.agents[device].disk.feed.records if kind == "event"}


def test_a_feed_that_is_replaced_again_and_again_leaves_nothing_behind():
    world = Fed()
    for week in range(8):
        world.clear()
        for number in range(200):
            world.list(f"{week}-{number}", "c" if number < 5 else "far")
        world.run(3)
    disk = world.coordinators[0].disk
    assert (len(disk.records), len(disk.feed_records)) == (1, 400)
    assert world.held_by("s1") == {f"agency:7-{number}" for number in range(5)}
    assert sum(map(len, world.network.retained.values())) < 4000
    assert overrule(world, "stop").stored
    assert world.signs == BLANK


def test_an_event_on_other_roads_costs_a_device_no_byte_and_no_write():
    def cost(far_events):
        world = Fed()
        world.list("near")
        world.run(10)
        sizes, saves = world.bytes_to("s1"), world.agents["s1"].saves
        for number in range(far_events):
            world.list(number, "far")
        world.run(20)
        return max(sizes), world.agents["s1"].saves - saves

    assert cost(100) == cost(0)
    assert cost(100)[1] == 0


def test_an_event_reaches_a_device_only_when_its_start_is_near():
    world = Fed()
    world.list("tomorrow", start=world.timeline.time + DAY_S, end=world.timeline.time + 2 * DAY_S)
    world.list(
        "spring", start=world.timeline.time + 90 * DAY_S, end=world.timeline.time + 99 * DAY_S
    )
    world.run(4)
    assert world.held_by("s1") == {"agency:tomorrow"}


@pytest.mark.parametrize(
    ("module", "limit", "value", "alarm"),
    [
        (device_lists, "LIST_BYTES", 3 * 2 * device_lists.RECORD_BYTES, "fits on 's1', 's2'"),
        (feed_records, "MAX_FEED_RECORDS", 7, "the 7 least important events are shed"),
    ],
)
def test_past_a_limit_the_least_important_are_shed_with_an_alarm(
    monkeypatch, module, limit, value, alarm
):
    monkeypatch.setattr(module, limit, value)
    world = Fed()
    for severity in range(1, 11):
        world.list(severity, "c" if severity > 7 else "b", severity)
    world.run(6)
    assert world.held_by("s1") == {"agency:10", "agency:9", "agency:8"}
    assert alarm in world.status()["alarms"][0]
    assert world.status()["settled"]
    assert world.signs == {"s1": ("agency:10",), "s2": ("agency:9",)}


def test_a_stop_overtakes_a_long_list_on_a_slow_link():
    world = Fed()
    world.list("near", severity=9)
    world.run(4)
    world.network.sessions[world.agents["s1"].machine.name].bytes_per_s = 8000
    for number in range(40):
        name, noise = f"agency:{number}", world.timeline.random.randbytes(4000).hex()
        world.agency.publish(Event(name, ("d",)), Message(name, 99, (name,), text=noise))
    world.run(4)
    overrule(world, "stop", wait_s=1.5)
    assert (world.signs, world.held_by("s1")) == (BLANK, {"agency:near"})
    world.run(30)
    assert len(world.held_by("s1")) == 41


def test_a_restarted_agent_does_not_show_what_the_feed_has_dropped_meanwhile():
    world = Fed()
    world.list("gone")
    world.run(4)
    box = world.agents["s1"]
    box.kill(power_cut=True)
    world.clear()
    world.run(12)
    shown, show = [], box.show
    box.show = lambda display: (shown.extend(display), show(display))
    box.start()
    world.run(10)
    assert (shown, world.held_by("s1")) == ([], set())


def test_a_restarted_agent_shows_its_list_if_no_coordinator_can_be_asked():
    world = Fed()
    world.list("works")
    world.run(4)
    world.coordinators[0].kill()
    world.agents["s1"].kill(power_cut=True)
    world.agents["s1"].start()
    world.run(4)
    assert world.signs["s1"] == ("agency:works",)


def test_a_standby_that_missed_a_withdrawal_does_not_bring_the_event_back():
    world = Fed(coordinators=2)
    world.list("gone")
    world.run(6)
    leader = world.leader()
    (standby,) = (box for box in world.coordinators if box is not leader)
    assert standby.disk.feed_records == leader.disk.feed_records != {}
    standby.kill()
    world.clear()
    world.run(4)
    leader.kill()
    world.agency.is_down, shows = True, world.agents["s1"].shows
    standby.start()
    world.run(10)
    assert (world.signs, world.agents["s1"].shows, world.status()["settled"]) == (
        BLANK,
        shows,
        True,
    )


def test_a_whole_list_does_not_replace_one_that_the_device_got_while_it_was_on_its_way():
    old, reported, later = (FeedList([Record(Event(f"f:{n}", ("a",), end=9.0), 1)]) for n in "abc")
    wanted = device_lists.ListMaker({}).make(old, {}, (), False, 0).everything
    for held in reported, None:
        update = ListSender().update(held and held.digest, wanted, {}, Effects(Now(0, 0)))
        assert update.applied_to(held).records == old.records
        assert update.applied_to(later) is None


def test_a_late_list_is_refused_though_the_devices_own_has_become_what_it_was():
    world = Fed()
    world.list("first")
    world.run(3)
    updates, assembler = [], Assembler()

    def keep(message):
        if message.topic == topics.device("s1", "inbox"):
            part = decode(message.payload, Part | Offer | Beat)
            if isinstance(part, Part) and (data := assembler.take(part)):
                updates.append(decode(data, ListUpdate))

    world.network.taps.append(keep)
    before = world.agents["s1"].disk.feed
    world.list("brief")
    world.run(3)
    world.agency.drop("agency:brief")
    world.run(3)
    after = world.agents["s1"].disk.feed
    assert after.digest == before.digest
    assert ("event", "agency:brief") in updates[0].applied_to(before).records
    assert updates[0].applied_to(after) is None


def test_ends_that_roll_forward_add_nothing_to_the_audit_log(tmp_path):
    world, database = Fed(), Database(tmp_path)
    database.open()
    box, keep = world.coordinators[0], world.coordinators[0].save
    box.save = lambda batch: (keep(batch), database.save(batch))[0]

    def rows_after(polls):
        for _ in range(polls):
            world.list("works", end=world.timeline.time + 20)
            world.run(2)
        return database._db.execute("SELECT count(*) FROM audit").fetchone()

    assert rows_after(3) == rows_after(15)
    world.agents["s1"].kill()
    lost_at = world.timeline.time
    rows_after(15)

    def shown(device, after_s):
        (span,) = history(tmp_path, device, lost_at + after_s)["spans"]
        return [message["message"] for message in span["messages"]]

    # The lost device never heard of the later ends.
    assert [shown("s1", 5), shown("s1", 25), shown("s2", 25)] == [
        ["agency:works"],
        [],
        ["agency:works"],
    ]
    database.close()


def test_the_first_releases_command_line_is_given_a_sample_once_it_is_seen():
    world = Fed()
    world.list("works")
    world.run(4)
    assert world.overview().catalogue.get(("event", "agency:works")) is None
    world.network.publish(None, Publish(topics.operator_echo("0123456789abcdef"), b"x"))
    world.run(1)
    assert world.overview().catalogue.get(("event", "agency:works"))
    world.clear()
    world.run(4)
    assert (topics.FEED_SAMPLE in world.network.retained, world.signs) == (False, BLANK)


def test_a_full_catalogue_still_takes_a_critical_event_and_a_stop(monkeypatch):
    monkeypatch.setattr("mbmap.catalogue.replica.MAX_RECORDS", 300)
    world = Fed()

    def add(name, **named):
        message = Message(name, 10, (name,))
        command = world.command(add_event, Event(name, ("c",)), message, owner="nights", **named)
        world.run(0.05)
        return command.stored

    assert [add(f"e{number}") for number in range(150)] == [True] * 146 + [False] * 4
    world.run(1)
    assert "the catalogue is full" in world.status()["alarms"][0]
    assert add("fire", critical=True)
    world.run(1)
    assert world.signs == {"s1": ("fire",), "s2": ("fire",)}
    assert overrule(world, "stop").stored
    assert world.signs == BLANK
