"""What to replay: a folder's scenario, and the window of time."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from mbmap.errors import InputError
from mbmap.files.folder import read_folder
from mbmap.files.settings import Settings
from mbmap.files.times import format_time, parse_time
from mbmap.model.event_index import EventIndex
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap_lab.replay.day import HOUR_S, Window, is_timed, with_incidents
from mbmap_lab.replay.demand import Demand

DAY_HOURS, MAX_HOURS = 24, 168
FIRST_HOUR = 6  # of a day with no date, so that a short one has the morning peak


def read_scenario(folder: Path, seed: int, say: Callable[[str], None]) -> Scenario:
    """The folder, with generated events if it has none."""
    scenario = read_folder(folder)
    if not isinstance(scenario.traffic, Roads):
        raise InputError(f"{folder}: a problem folder has no roads; `replay` needs a scenario")
    if not scenario.devices:
        raise InputError(f"{folder / 'devices.csv'}: it has no devices")
    if not any(flow.volume for flow in scenario.traffic.flows):
        raise InputError(f"{folder / 'flows.csv'}: it has no traffic")
    if scenario.events:
        return scenario
    say("The folder has no events: generated ones stand in.")
    return with_incidents(scenario, seed)


def choose_window(
    scenario: Scenario,
    recorded: Demand | None,
    start: str | None,
    hours: float | None,
    settings: Settings,
    say: Callable[[str], None],
) -> Window:
    """The time to replay. What the user leaves open follows from the demand, or else the events."""
    length_s = (hours or DAY_HOURS) * HOUR_S
    timed = list(filter(is_timed, scenario.events))
    if start is not None:
        begins = parse_time(start, settings.timezone, settings.date_order)
    elif recorded:
        begins = float(recorded.starts.min())
    elif starts := [event.start for event in timed if event.start is not None]:
        begins = min(starts)
    elif ends := [event.end for event in timed if event.end is not None]:
        begins = min(ends) - length_s / 2
    else:
        return Window(0, length_s, FIRST_HOUR)
    if recorded:
        if (left_s := float(recorded.ends.max()) - begins) <= 0:
            raise InputError(f"the recorded demand ends before {format_time(begins)}")
        if not hours:
            length_s = min(left_s, MAX_HOURS * HOUR_S)
        if not hours and left_s > length_s:
            say(
                f"Only the first {MAX_HOURS} of the demand's {left_s / HOUR_S:,.0f} h are replayed."
            )
    try:
        clock = datetime.fromtimestamp(begins, settings.timezone or UTC)
    except (OverflowError, ValueError):
        raise InputError("the day would begin before the year 1: give a later --start") from None
    return Window(begins, length_s, clock.hour + clock.minute / 60)


def during(scenario: Scenario, window: Window, say: Callable[[str], None]) -> Scenario:
    """The scenario with only the events of the window, and their messages."""
    events = list(filter(window.holds, scenario.events))
    if not events:
        raise InputError(
            f"no event is active in the {window.length_s / HOUR_S:g} h from "
            f"{format_time(window.start)}: give another --start"
        )
    if left_out := len(scenario.events) - len(events):
        say(f"{left_out:,} events lie outside the day from {format_time(window.start)}.")
    return replace(scenario, events=events, messages=EventIndex(events, scenario.messages).messages)
