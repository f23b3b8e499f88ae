"""Each folder here was written by a release. Never change one: add a folder for a new version."""

import json
import shutil
from pathlib import Path

import pytest

import mbmap
from mbmap.operator.status import status_of
from mbmap.operator.view import FleetView
from mbmap.protocol.clock import Now
from mbmap.protocol.codec import WIRE_VERSION, decode
from mbmap.protocol.machine import (
    Connected,
    Disconnected,
    Done,
    Publish,
    Received,
    Save,
    Show,
    Work,
)
from mbmap.protocol.payloads import Report
from mbmap_agent.machine import Agent
from mbmap_agent.state import folder as agent_state
from mbmap_agent.state.replica import Saved
from mbmap_coordinator import database
from mbmap_setup.provision import register
from tests.support.commands import run, run_json

HERE = Path(__file__).parent
THEN = Now(mono=110.0, wall=1_798_761_595.0)  # just after the samples were written


@pytest.fixture
def first(tmp_path):
    return shutil.copytree(HERE / "1", tmp_path / "1")


def settle(agent, inputs):
    """The texts that the agent ends up showing, and its last report."""
    shown = report = None
    for _ in range(20):
        effects, inputs = agent.step(inputs, THEN), []
        for effect in effects:
            if isinstance(effect, Work | Save | Show):
                inputs.append(Done(effect, effect.function() if isinstance(effect, Work) else None))
            if isinstance(effect, Show):
                shown = sorted(message.text for message in effect.display)
            if isinstance(effect, Publish):
                report = decode(effect.payload, Report)
    return shown, report


def test_every_current_version_has_a_sample():
    versions = {m.FORMAT_VERSION for m in (agent_state, database, register)} | {WIRE_VERSION}
    assert all((HERE / str(version)).is_dir() for version in versions)


def test_a_scenario_folder(first):
    assert mbmap.solve(mbmap.read(first / "scenario")).benefit == pytest.approx(7460)


def test_an_agents_state(first):
    saved = agent_state.StateFolder(first / "agent", "default", "gantry", "another boot").load()
    assert (saved.epoch, len(saved.records)) == ((1, "c1"), 12)
    assert settle(Agent("gantry", "new", saved), [Disconnected()])[0] == [
        "CRASH ON BYPASS 20 MIN",
        "ICE AHEA",
    ]


def test_an_agents_configuration(first):
    (first / "agent" / "catalogue").write_bytes(b"mbmap-agent 99\n")  # stops it, once all is read
    assert "format version 99" in run("agent", "--config", first / "agent.toml").stderr


def test_a_coordinators_database(first):
    saved = database.Database(first / "coordinator").open()
    records = {record.key: record for record in saved.records}
    assert (saved.epoch, len(records)) == ((1, "c1"), 12)
    assert (records["event", "market"].ended, records["event", "ice"].owner) == (
        True,
        "control room",
    )
    past = run_json(
        "history", "viaduct-sign", "--state", first / "coordinator", "--at", "2026-12-31T23:59:51Z"
    )
    assert "HIGH WIND ON BRIDGE" in json.dumps(past["spans"][0]["messages"])


def test_a_register_of_certificates(first):
    issued = register.read_register(first / "authority").issued
    assert {entry.device for entry in issued} == {None, "gantry", "viaduct-sign", "town-sign"}


def test_the_wire(first):
    sent = json.loads((first / "wire.json").read_text())
    messages = [Received(entry["topic"], bytes.fromhex(entry["hex"])) for entry in sent]
    fleet = FleetView()
    for message in messages:
        fleet.take(message)
    status = status_of(fleet, THEN.wall)
    assert status.settled

    for device, reported in status.devices.items():
        own = [m for m in messages if m.topic.startswith(("catalogue/", f"device/{device}/"))]
        _, report = settle(Agent(device, "run-1", Saved()), [Connected(own)])
        assert (report.mode, list(report.messages)) == ("global", reported.messages)
        assert report.basis == fleet.online(THEN.wall)[device].basis  # columns are named alike
