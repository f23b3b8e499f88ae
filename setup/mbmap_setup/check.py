"""What in a valid folder can do no good, for `mbmap check`."""

from pathlib import Path

from mbmap.errors import some
from mbmap.files.text import encoding_is_guessed
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario


def event_warnings(scenario: Scenario) -> list[str]:
    told = {event for message in scenario.all_messages for event in message.events}
    reached = set().union(*(own.reach(scenario.event_index) for own in scenario.outlooks.values()))
    carried = {message for rows in scenario.matrix().rows.values() for message in rows.messages}
    fitting = {event for m in scenario.all_messages if m.id in carried for event in m.events}
    warnings = []
    for event in scenario.events:
        if event.id not in told:
            warnings.append(f"event {event.id!r} has no message")
        elif event.id not in reached:
            warnings.append(f"no device can reach event {event.id!r}: no flow gains from one")
        elif event.id not in fitting and scenario.has_signs:
            warnings.append(f"no device that reaches event {event.id!r} can, or may, tell it")
        elif event.id not in fitting:
            warnings.append(f"no message of event {event.id!r} fits a device that reaches it")
    return warnings


def other_warnings(scenario: Scenario, folder: Path) -> list[str]:
    traffic, warnings = scenario.traffic, []
    if isinstance(traffic, Roads):
        used = {traffic.links[link].id for link in set().union(*(f.route for f in traffic.flows))}
        idle = [device.id for device in scenario.devices if device.link not in used]
        ends = {node for link in traffic.links for node in (link.source, link.target)}
        if traffic.positions and (unplaced := sorted(ends - traffic.positions.keys())):
            warnings.append(f"nodes.csv has no position for node {_some(unplaced)}")
    else:
        served = {benefit.device for benefit in traffic.entries}
        idle = [device.id for device in scenario.devices if device.id not in served]
    if idle:
        warnings.append(f"no flow passes device {_some(idle)}")
    if encoding_is_guessed(folder / "messages.csv"):
        warnings.append("messages.csv was read as Windows-1252: if it is not, save it as UTF-8")
    return warnings


def _some(ids: list[str]) -> str:
    return some(map(repr, ids), 5)
