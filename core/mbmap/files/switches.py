"""switches.csv: the events that a device's input switches on and off."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from mbmap.files.sheet import Cells, Faults, Sheet, given
from mbmap.model.entities import MAX_FACTOR
from mbmap.model.scenario import Scenario
from mbmap.model.surroundings import FROM_COUNTS, MAX_SWITCHES, Switch


def with_switches(scenario: Scenario, path: Path, faults: Faults) -> Scenario:
    """Takes the switched events and their messages out of those that are always there."""
    if not path.exists():
        return scenario
    sheet = Sheet(path, faults, ("event", "device", "input"), ("on", "off", "hold"))
    sheet.expect_numbers("on", "off", "hold")
    events = {event.id: event for event in scenario.events}
    devices, load = {device.id for device in scenario.devices}, Counter[str]()

    def number(cells: Cells, column: str, low: float = -MAX_FACTOR) -> float | None:
        return sheet.number(cells, column, low) if given(cells, column) else None

    def switch(cells: Cells) -> Switch | None:
        name, device, source = cells["event"], sheet.id(cells, "device"), sheet.id(cells, "input")
        source = source.lower() if source.lower() in FROM_COUNTS else source
        on, off, hold_s = number(cells, "on"), number(cells, "off"), number(cells, "hold", 1)
        if on is None and off is None and source not in FROM_COUNTS:
            on, off = 1.0, 0.0
        messages = tuple(message for message in scenario.messages if name in message.events)
        load[device] += 1
        if name not in events:
            sheet.fault(f"unknown event {name!r}: it is not in events.csv")
        elif device and device not in devices:
            sheet.fault(f"unknown device {device!r}: it is not in devices.csv")
        elif on is None or off is None or on == off:
            sheet.fault("on and off must be two different numbers, such as 95 and 90")
        elif shared := [message.id for message in messages if message.events[1:]]:
            sheet.fault(f"{name!r} needs messages of its own, and {shared[0]!r} tells others too")
        elif load[device] > MAX_SWITCHES:
            sheet.fault(f"{device!r} has more than {MAX_SWITCHES} switches")
        else:
            return Switch(events[name], messages, device, source, on, off, hold_s)
        return None

    switches = [one for one in sheet.read(switch, ["event"]) if one]
    faults.stop_if_any()
    switched = {one.event.id for one in switches}
    return replace(
        scenario,
        events=[event for event in scenario.events if event.id not in switched],
        messages=[message for message in scenario.messages if switched.isdisjoint(message.events)],
        switches=switches,
    )
