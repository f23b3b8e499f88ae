"""A secure fleet that the release provisioned is upgraded one box at a time.

The broker runs throughout, on the configuration and access rules that the release wrote.
"""

import signal
import socket
from datetime import UTC, datetime

import pytest

from tests.release.roads import FILES, SIGNS, roadworks, write_feed, write_roads
from tests.support.commands import write_folder
from tests.support.processes import wait_for
from tests.support.secure import SecureSite

FOR_AN_HOUR = "--end", "+1h"
STANDING_OVERRIDES = {"ban/s1/flood", "pin/s2/notice"}


class Fleet(SecureSite):
    """Two signs and a coordinator, each of either version, and what the signs should show."""

    def __init__(self, folder):
        super().__init__(folder)
        self.roads = write_roads(folder / "roads")
        self.standing = {"s1": {"crash", "ice"}, "s2": {"crash", "flood", "ice", "notice"}}
        self.from_feed = set()

    def start_box(self, box, version, *flags):
        if box == "coordinator":
            role = "coordinator", self.roads, "--algorithm", "global-e", "--lease", 3
            bundle = "coordinator"
        else:
            role = "agent", "--output", self.folder / f"{box}.jsonl"
            bundle = f"devices/{box}"
        common = "--config", self.config(bundle), "--state", self.folder / box, "--clock", "system"
        self.start(box, [*version.command, *role, *common, *flags], version.settings)

    def stop_box(self, box):
        assert self.kill(box, signal.SIGTERM) == 0, self.log(box)

    def shown(self):
        """A feed's message goes by its event, whichever template worded it."""
        return {name: {id.partition("~")[0] for id in self.sign(name) or ()} for name in SIGNS}

    def usual(self):
        return {name: self.standing[name] | self.from_feed for name in SIGNS}

    def wait_for_signs(self, plus=(), minus=(), blank=()):
        expected = {name: (ids | {*plus}) - {*minus} for name, ids in self.usual().items()}
        wait_for(self.shown, expected | {name: set() for name in blank})

    def publish_feed(self, *names):
        write_feed(self.roads, *map(roadworks, names))
        self.from_feed = {f"city:{name}" for name in names}


class Operator:
    """The command line of one version, with the bundle that the release wrote for operators."""

    def __init__(self, version, fleet):
        self._version, self._config = version, ("--config", fleet.config("operator"))

    def ask(self, *arguments):
        return self._version.json(*arguments, *self._config)

    def order(self, *arguments):
        assert self.ask(*arguments, "--owner", "nights")["stored"], arguments

    def add_event(self, name, link="c"):
        about = "--link", link, "--severity", 2, "--text", name.upper()
        self.order("event", "add", name, *about, *FOR_AN_HOUR)

    def sees(self):
        """The devices' modes and messages, once a coordinator leads and the fleet has settled."""
        status = self.ask("status")
        if not (status["coordinator"]["online"] and status["settled"]):
            return None
        return {
            name: (device["mode"], {id.partition("~")[0] for id in device["messages"]})
            for name, device in status["devices"].items()
            if device["online"]
        }


@pytest.fixture
def fleet(tmp_path, old):
    """All of the release, and running. No process may have crashed by the end."""
    fleet = Fleet(tmp_path)
    try:
        where = "--out", fleet.keys, "--host", "127.0.0.1", "--port", fleet.port
        old.output("provision", fleet.roads, *where)
        fleet.start_broker()
        for box in "coordinator", *SIGNS:
            fleet.start_box(box, old)
        yield fleet
    finally:
        fleet.close()
    for name in fleet.processes:
        assert "Traceback" not in fleet.log(name), fleet.log(name)


@pytest.mark.parametrize(
    "boxes",
    [("coordinator", "s1", "s2"), ("s1", "s2", "coordinator")],
    ids=["coordinator first", "agents first"],
)
def test_a_fleet_keeps_working_through_an_upgrade(fleet, old, new, boxes):
    operators = Operator(old, fleet), Operator(new, fleet)
    period, past = make_a_past(fleet, operators[0])
    if boxes[0] == "coordinator":  # both runs begin alike
        check_commands(fleet, operators[1], "new-before")

    for box in boxes:
        fleet.stop_box(box)
        if box in SIGNS:
            check_saved_state(fleet, box, new)
        fleet.start_box(box, new)

        for operator in operators:
            wait_until_settled(fleet, operator)
            overrides = operator.ask("override", "list")["overrides"]
            assert {override["id"] for override in overrides} == STANDING_OVERRIDES
            assert spans(operator.ask("history", "s2", *period)) == past
        check_feed(fleet, f"after-{box}")
        check_approval(fleet, operators)
        check_local_mode(fleet, *operators)
        check_commands(fleet, operators[0], f"old-after-{box}")
        check_commands(fleet, operators[1], f"new-after-{box}")


def test_released_agents_follow_a_reload_and_go_blank_when_retired(fleet, new):
    operator, settled = Operator(new, fleet), {n: ("global", {"crash", "flood"}) for n in SIGNS}
    wait_for(operator.sees, settled)
    fleet.stop_box("coordinator")
    fleet.start_box("coordinator", new)
    wait_for(lambda: "leading" in fleet.log("coordinator").rpartition("planning 2 devices")[2])
    wait_for(operator.sees, settled)
    operator.order("override", "pin", "s2", "flood", *FOR_AN_HOUR)
    lines = len(fleet.lines("s1"))

    flows = FILES["flows"].replace("600", "900")
    write_folder(fleet.roads, devices="device,capacity,link\ns1,400,a\n", flows=flows)
    assert operator.ask("reload")["retired"] == ["s2"]
    wait_for(fleet.shown, {"s1": {"crash", "flood"}, "s2": set()})
    wait_for(operator.sees, {"s1": ("global", {"crash", "flood"}), "s2": ("local", set())})
    assert len(fleet.lines("s1")) == lines
    operator.add_event("ice")
    wait_for(fleet.shown, {"s1": {"crash", "flood", "ice"}, "s2": set()})


def make_a_past(fleet, operator):
    """Leave events, a withdrawal and overrides. Returns that period, and s2's history in it."""
    wait_for(operator.sees, {name: ("global", {"crash", "flood"}) for name in SIGNS})
    start = now()
    operator.add_event("ice")
    operator.add_event("notice", link="a")  # which none of s2's drivers will reach
    operator.add_event("withdrawn")
    operator.order("override", "pin", "s2", "notice", *FOR_AN_HOUR)
    operator.order("override", "ban", "flood", "--device", "s1", *FOR_AN_HOUR)
    fleet.standing["s1"].add("notice")
    fleet.publish_feed("before")
    fleet.wait_for_signs(plus=["withdrawn"])
    operator.order("event", "end", "withdrawn")
    wait_until_settled(fleet, operator)

    period = "--at", start, "--until", now()
    past = spans(operator.ask("history", "s2", *period))
    assert ("ice", "ICE", "operator", "nights") in past[-1]["messages"]
    return period, past


def check_saved_state(fleet, sign, new):
    """The new agent shows what the old one saved, before any broker can tell it again."""
    assert fleet.shown()[sign] == set()
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        fleet.start_box(sign, new, "--broker", f"mqtts://127.0.0.1:{deaf.getsockname()[1]}")
        wait_for(lambda: fleet.shown()[sign], fleet.usual()[sign])
        fleet.stop_box(sign)


def check_feed(fleet, name):
    """The event from before this box's upgrade leaves every sign, and a new one reaches each."""
    fleet.publish_feed()
    fleet.wait_for_signs()
    fleet.publish_feed(name)
    fleet.wait_for_signs()


def check_commands(fleet, operator, event):
    """Each of an operator's commands, judged by what the signs then show."""
    operator.add_event(event)
    fleet.wait_for_signs(plus=[event])
    wait_for(lambda: operator.ask("why", "s1", event)["carried"])
    devices = [feature["properties"] for feature in operator.ask("plan")["features"]]
    assert event in next(d["messages"] for d in devices if d.get("device") == "s1")
    operator.order("override", "critical", event, *FOR_AN_HOUR)
    wait_for(lambda: operator.ask("why", "s2", event)["reason"], "critical")
    operator.order("override", "pin", "s1", event, *FOR_AN_HOUR)
    operator.order("override", "ban", event, *FOR_AN_HOUR)
    fleet.wait_for_signs()
    operator.order("override", "lift", f"ban/{event}")
    operator.order("override", "blank", "s2", *FOR_AN_HOUR)
    fleet.wait_for_signs(plus=[event], blank=["s2"])
    operator.order("override", "lift", "blank/s2")
    operator.order("event", "end", event)
    fleet.wait_for_signs()

    operator.order("override", "stop", *FOR_AN_HOUR)
    fleet.wait_for_signs(blank=SIGNS)
    operator.order("override", "lift", "stop")
    fleet.wait_for_signs()


def check_local_mode(fleet, old_operator, new_operator):
    """With a stop, since here no coordinator's offer can blank a sign that fails to obey it."""
    old_operator.order("mode", "local")
    wait_until_settled(fleet, old_operator, "local")
    for operator in old_operator, new_operator:
        operator.order("override", "stop", *FOR_AN_HOUR)
        fleet.wait_for_signs(blank=SIGNS)
        operator.order("override", "lift", "stop")
        fleet.wait_for_signs()
    new_operator.order("mode", "global")
    wait_until_settled(fleet, new_operator)


def check_approval(fleet, operators):
    """Of the feed's text, which must not have had a verdict yet."""
    for operator in operators:
        operator.order("approval", "on")
        fleet.wait_for_signs(minus=fleet.from_feed)
        (held,) = operator.ask("approval", "list")["pending"]
        operator.order("approval", "off")
        fleet.wait_for_signs()
    for operator in operators:
        operator.order("approval", "reject", held["message"])
        fleet.wait_for_signs(minus=fleet.from_feed)
        operator.order("approval", "approve", held["message"])
        fleet.wait_for_signs()


def wait_until_settled(fleet, operator, mode="global"):
    wait_for(operator.sees, {name: (mode, ids) for name, ids in fleet.usual().items()})
    fleet.wait_for_signs()


def spans(history):
    """What the release said of each span. A later version may say more."""
    return [
        {
            "when": (span["start"], span["end"], span["state"]),
            "messages": [
                (m["message"], m["text"], m["source"], m["owner"]) for m in span["messages"]
            ],
            "overrides": [(override["id"], override["owner"]) for override in span["overrides"]],
        }
        for span in history["spans"]
    ]


def now():
    return datetime.now(UTC).isoformat()
