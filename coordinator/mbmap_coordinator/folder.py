"""The folder that a coordinator works from, and how another takes its place while it runs.

Reading a folder and making its outlooks takes seconds, so it runs off the event loop, and the
machine then takes the result in one step. Three things call for that:

    an operator or SIGHUP  The folder is read again. A faulty one is refused whole.
    the leader's reload    A standby reads its own folder again, and takes it if it is the fleet's.
                           If not, it looks again from time to time, since a copy may be on its way.
    a new hour             The folder stays, and its flows take the volumes of that hour.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec

from mbmap.catalogue.records import TurnSetting
from mbmap.catalogue.replica import Catalogue
from mbmap.errors import InputError, MbmapError, some
from mbmap.files.folder import read_folder
from mbmap.files.sheet import Faults
from mbmap.model.hourly_demand import Period
from mbmap.model.network import Roads
from mbmap.model.scenario import Scenario
from mbmap.model.surroundings import Surroundings
from mbmap.protocol import topics
from mbmap.protocol.backoff import Backoff
from mbmap.protocol.codec import digest, encode
from mbmap.protocol.machine import Done, Effects, Request, Work
from mbmap.protocol.outlooks import PackedOutlook
from mbmap.protocol.payloads import Answer, Presence, Reloaded, Roster
from mbmap.sensing.outlooks import outlooks_to_send, surroundings_of
from mbmap_coordinator.catalogue.sources import FolderSource, stamp_of
from mbmap_coordinator.feeds.opening import open_feeds
from mbmap_coordinator.feeds.polling import Feed

MAX_ASKING = 50  # operators who wait for one reload
HOUR_CHECK_S = 1.0
FAILURE_PAUSE_S = 60.0

Reader = Callable[[], tuple[Scenario, Sequence[Feed]]]


class Reload(Request):
    """Read the folder again, with nobody to answer: SIGHUP."""


class FaultyFolderError(InputError):
    """It says the first fault, and has them all."""

    def __init__(self, faults: Sequence[str]) -> None:
        super().__init__(faults[0])
        self.faults = tuple(faults)


def read_with_feeds(path: Path, feeds_file: Path | None) -> tuple[Scenario, Sequence[Feed]]:
    faults = Faults()
    try:
        scenario = read_folder(path, faults)
    except InputError as error:
        raise FaultyFolderError(faults or [str(error)]) from None
    return scenario, open_feeds(feeds_file, path, scenario)


@dataclass(frozen=True, eq=False)
class Demand:
    """The scenario and its outlooks, with the volumes of one hour or with the folder's own."""

    scenario: Scenario
    outlooks: Mapping[str, PackedOutlook]
    period: Period | None = None

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        surroundings: Mapping[str, Surroundings],
        period: Period | None = None,
    ) -> Self:
        scenario = scenario.in_period(period) if period else scenario
        outlooks = outlooks_to_send(scenario, surroundings)
        packed = {name: PackedOutlook.of(own) for name, own in outlooks.items()}
        return cls(scenario, packed, period)


class Folder:
    """One reading of the folder, and all that is worked out from it."""

    def __init__(self, scenario: Scenario, feeds: Sequence[Feed], turn: TurnSetting) -> None:
        self.scenario, self.feeds = scenario, feeds
        self._surroundings = surroundings_of(scenario)
        self.own_demand = Demand.of(scenario, self._surroundings)
        roads = scenario.traffic if isinstance(scenario.traffic, Roads) else Roads((), ())
        self.roster = roster = Roster(
            tuple(scenario.outlooks),
            tuple(link.id for link in roads.links),
            digest(b"".join(outlook.digest for outlook in self.own_demand.outlooks.values())),
            tuple(device.capacity for device in scenario.devices),
            tuple(feed.name for feed in feeds),
        )
        hours = sorted(scenario.hourly.volumes.items()) if scenario.hourly else ()
        sensing = roads.detectors, roads.detector_offsets_m, scenario.travel_times
        roads_digest = digest(encode((roster.devices, roster.outlooks, hours, sensing)))
        self.source = FolderSource(scenario, turn, roster.feeds, roads_digest)

    def period_at(self, time: float | None) -> Period | None:
        hourly = self.scenario.hourly
        return hourly.period_at(time) if hourly and time is not None else None

    def demand_at(self, time: float | None) -> Demand:
        period = self.period_at(time)
        return Demand.of(self.scenario, self._surroundings, period) if period else self.own_demand

    def changes_from(self, earlier: "Folder") -> Reloaded:
        old, new = earlier.own_demand.outlooks, self.own_demand.outlooks
        return Reloaded(
            devices=len(new),
            added=tuple(name for name in new if name not in old),
            retired=tuple(name for name in old if name not in new),
            updated=tuple(n for n in new if n in old and new[n].digest != old[n].digest),
            feeds=self.roster.feeds,
        )


class _Askers(NamedTuple):
    """Who waits for a reading. With nobody, it is a standby's look at its own folder."""

    operators: dict[str, int]  # each with its question's serial
    signal: bool = False

    @property
    def anyone(self) -> bool:
        return bool(self.operators or self.signal)


_Outcome = tuple[Folder, Demand] | tuple[str, ...]  # or the faults


class FolderKeeper:
    """Holds the folder in use and the demand of the hour, and prepares the next, one at a time."""

    def __init__(
        self, folder: Folder, read: Reader | None, turn: TurnSetting, catalogue: Catalogue
    ) -> None:
        self.folder, self.demand = folder, folder.own_demand
        self.reloaded: float | None = None  # when we last did so on request
        self.refusal = ""  # of the last reload, if nobody was there to be told
        self._read, self._turn, self._catalogue = read, turn, catalogue
        self._waiting, self._served = _Askers({}), _Askers({})
        self._reading: Work[_Outcome] | None = None
        self._turning_hour: Work[Demand] | None = None
        self._hour_at = -math.inf
        self._fleets_folder: object = None  # what we last knew of it
        self._look_again = Backoff(2, 600)
        self._must_look = False

    @property
    def awaits_first_hour(self) -> bool:
        """Leading now would give devices the folder's own volumes, for a moment."""
        return self._turning_hour is not None and self.demand.period is None

    def ask(self, operator: str, serial: int) -> None:
        """An operator who asks again is still waiting for the reading that is under way."""
        is_served = self._served.operators.get(operator) == serial
        if not is_served and len(self._waiting.operators) < MAX_ASKING:
            self._waiting.operators[operator] = serial

    def signal(self) -> None:
        self._waiting = self._waiting._replace(signal=True)

    def advance(self, time: float | None, leader: Presence | None, out: Effects) -> None:
        """`leader` is the other coordinator that leads, if one does."""
        if self._reading or self._turning_hour:
            return
        if self._waiting.anyone or (self._read and self._should_look(leader, out)):
            self._served, self._waiting, self._must_look = self._waiting, _Askers({}), False
            self._reading = out.start(Work(partial(self._prepare, time)))
        elif time is not None and self._hour_at <= out.now.mono:
            self._hour_at = out.now.mono + HOUR_CHECK_S
            if self.folder.period_at(time) != self.demand.period:
                self._turning_hour = out.start(Work(partial(self.folder.demand_at, time)))

    def finish(self, done: Done[Any], name: str, time: float, out: Effects) -> bool:
        """False if the task is another's. `name` is this coordinator's."""
        if turned := done.of(self._turning_hour):
            self._turning_hour = None
            if turned.result:
                self.demand = turned.result
                out.info(f"planning for the demand of {self.demand.period}")
            else:
                out.warn(f"cannot work out the demand of this hour: {done.fault}")
                self._hour_at = out.now.mono + FAILURE_PAUSE_S
            return True
        if not (read := done.of(self._reading)):
            return False
        askers, self._served, self._reading = self._served, _Askers({}), None
        match read.result or (done.fault,):
            case (Folder() as folder, Demand() as demand):
                if askers.anyone or not folder.source.is_foreign(self._catalogue):
                    self._take(folder, demand, askers, name, time, out)
            case faults if askers.anyone:
                self._refuse(tuple(map(str, faults)), askers, out)
        return True

    def _should_look(self, leader: Presence | None, out: Effects) -> bool:
        stamp = stamp_of(self._catalogue)
        known = stamp and stamp.digest, leader and leader.reloaded
        if known != self._fleets_folder:
            self._fleets_folder, self._must_look = known, bool(leader and leader.reloaded)
            self._look_again.reset()
        # A leader with a newer folder brings it in long before the first wait is over.
        is_foreign = self.folder.source.is_foreign(self._catalogue)
        return self._must_look or (is_foreign and self._look_again.due(out))

    def _prepare(self, time: float | None) -> _Outcome:
        if self._read is None:
            return ("this fleet has no folder to read again",)
        try:
            folder = Folder(*self._read(), self._turn)
        except FaultyFolderError as error:
            return error.faults
        except (MbmapError, OSError) as error:
            return (str(error),)
        return folder, folder.demand_at(time)

    def _take(
        self, folder: Folder, demand: Demand, askers: _Askers, name: str, time: float, out: Effects
    ) -> None:
        changes = folder.changes_from(self.folder)
        self.folder, self.demand, self.refusal = folder, demand, ""
        out.info(f"reloaded: {changes}")
        if askers.anyone:
            self.reloaded = time
        if folder.source.is_outdated(self._catalogue, name):
            changes = msgspec.structs.replace(changes, is_outdated=True)
        _answer(askers, changes, out)

    def _refuse(self, faults: tuple[str, ...], askers: _Askers, out: Effects) -> None:
        for fault in faults:
            out.warn(f"not reloaded: {fault}")
        if askers.signal:
            self.refusal = f"the folder was not reloaded, and nothing has changed: {some(faults)}"
        _answer(askers, Reloaded(len(self.folder.roster.devices), faults=faults), out)


def _answer(askers: _Askers, outcome: Reloaded, out: Effects) -> None:
    for operator, serial in askers.operators.items():
        out.publish(topics.answer(operator), Answer(serial, msgspec.json.encode(outcome)))
