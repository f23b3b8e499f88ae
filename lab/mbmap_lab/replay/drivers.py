"""What drivers got. Every policy is judged here, on the same vehicles and the same luck.

A need is one vehicle reaching one event while that is active. A chance is a device that the vehicle
passed on the way, since the event began, and did not miss. Neither depends on the policy, so they
are found once, and a schedule only says what each chance told.

A reading is one vehicle passing one message. It is useful if the message suits the vehicle and
tells of an event further along its route.
"""

from collections.abc import Iterable, Sequence, Sized
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from mbmap.best.kernels.compiling import kernel
from mbmap.model.arrays import Floats, Ints, Mask, run_starts, spread
from mbmap_lab.replay.curves import Point
from mbmap_lab.replay.day import HOUR_S, Day, Schedule
from mbmap_lab.replay.routes import Routes, Vehicles, roads_of


@dataclass(frozen=True, eq=False)
class Tally:
    """What drivers got from one policy on one day. `informed` and `missed` are needs."""

    informed: float
    missed: float
    repeated: float
    benefit: float
    readings: float
    useful_readings: float
    changes_per_hour: float  # of what one device carries
    benefit_by_moment: Floats
    informed_by_event: Floats

    @property
    def point(self) -> Point:
        return Point(self.readings, self.benefit)


class _Chances(NamedTuple):
    """The chances of one group of vehicles, ordered by need. A need that had none is left out."""

    tellings: Ints  # each distinct (moment, device, event, audience), as a `Drivers._key`
    told: np.ndarray[tuple[int], np.dtype[np.int32]]  # per chance, an index into tellings
    worth: Floats  # per chance, of a message of weight 1
    starts: Ints  # per need, its first chance
    events: Ints  # per need
    moments: Ints  # per need


class _Passes(NamedTuple):
    """How many vehicles of a group passed each display on each route that has events ahead."""

    displays: Ints
    passes: Ints  # an index into `Routes.passes`
    vehicles: Ints


class _Ahead(NamedTuple):
    """Pass p of `Routes.passes` has subjects[starts[p] : stops[p]] still to come on its route."""

    starts: Ints
    stops: Ints
    subjects: Ints


class _Lists(NamedTuple):
    """List i is items[starts[i] : starts[i + 1]]."""

    starts: Ints
    items: Ints


@kernel
def _useful_readings(passes: _Passes, ahead: _Ahead, shown: _Lists, subjects: _Lists) -> int:
    """`shown` has the messages of each display, and `subjects` those of each message."""
    useful = 0
    for line in range(len(passes.displays)):
        display, passed = passes.displays[line], passes.passes[line]
        for place in range(shown.starts[display], shown.starts[display + 1]):
            message, is_useful = shown.items[place], False
            for told in range(subjects.starts[message], subjects.starts[message + 1]):
                for coming in range(ahead.starts[passed], ahead.stops[passed]):
                    is_useful |= subjects.items[told] == ahead.subjects[coming]
            if is_useful:
                useful += passes.vehicles[line]
    return useful


@kernel
def _add_up(chances: _Chances, heard: Floats, by_moment: Floats, by_event: Floats) -> int:
    """Add each need's best gain to `by_moment`, and each informed need to `by_event`.

    `heard` is the weight with which each of the tellings was told, or 0. Returns how many chances
    told something, repeats included.
    """
    told, stop = 0, len(chances.told)
    for need in range(len(chances.starts) - 1, -1, -1):
        gain = 0.0
        for chance in range(chances.starts[need], stop):
            weight = heard[chances.told[chance]]
            gain = max(gain, weight * chances.worth[chance])
            if weight > 0:
                told += 1
        by_moment[chances.moments[need]] += gain
        if gain > 0:
            by_event[chances.events[need]] += 1
        stop = chances.starts[need]
    return told


class Drivers:
    """One day's vehicles, driven once, against which any schedule can then be tallied."""

    def __init__(
        self,
        day: Day,
        routes: Routes,
        groups: Iterable[Vehicles],
        random: np.random.Generator,
        scale: float = 1.0,
    ) -> None:
        """Each vehicle stands for `scale` vehicles."""
        self._day, self._routes, self._scale = day, routes, scale
        scenario = day.scenario
        self._misses = np.array([device.miss for device in scenario.devices])
        self._severities = np.array([event.severity for event in scenario.events])
        self.needs_by_event: Floats = np.zeros(len(scenario.events))
        self._ahead = _subjects_ahead(routes)
        self._passing = np.zeros(len(day.moments) * len(scenario.devices))  # per display
        self._passes: list[_Passes] = []
        self._chances = [self._drive(vehicles, random) for vehicles in groups]
        self.needs = float(self.needs_by_event.sum())
        self.reachable = scale * sum(len(chances.starts) for chances in self._chances)
        self.ceiling = scale * sum(
            float(np.maximum.reduceat(own.worth, own.starts).sum()) for own in self._chances
        )

        # A subject is one event for one audience, as one number. List those of each message.
        number = {event.id: i * len(routes.audiences) for i, event in enumerate(scenario.events)}
        subjects = [
            [
                number[event] + i
                for i, audience in enumerate(routes.audiences)
                if message.audience.suits(audience)
                for event in message.events
            ]
            for message in scenario.all_messages
        ]
        self._subjects = _lists(subjects, chain.from_iterable(subjects))
        self._numbers = {message.id: i for i, message in enumerate(scenario.all_messages)}
        self._devices = {device.id: i for i, device in enumerate(scenario.devices)}
        self._weights = np.array([message.weight for message in scenario.all_messages])

    def point(self, schedule: Schedule) -> Point:
        """The part of a tally that a search needs."""
        shown = self._by_display(schedule)
        return Point(self._readings(shown), self._scale * float(self._hear(shown)[0].sum()))

    def tally(self, schedule: Schedule) -> Tally:
        day, scale, devices = self._day, self._scale, len(self._misses)
        shown = self._by_display(schedule)
        by_moment, by_event, told = self._hear(shown)
        useful = sum(_useful_readings(p, self._ahead, shown, self._subjects) for p in self._passes)
        informed = float(by_event.sum())
        changes = sum(
            before.get(device, ()) != after.get(device, ())
            for before, after in pairwise(schedule)
            for device in {*before, *after}
        )
        return Tally(
            informed=scale * informed,
            missed=max(self.needs - scale * informed, 0),
            repeated=scale * (told - informed),
            benefit=scale * float(by_moment.sum()),
            readings=self._readings(shown),
            useful_readings=scale * useful,
            changes_per_hour=changes / devices / (day.window.length_s / HOUR_S),
            benefit_by_moment=scale * by_moment,
            informed_by_event=scale * by_event,
        )

    def _by_display(self, schedule: Schedule) -> _Lists:
        """The numbers of each display's messages. A schedule may leave out its blank devices."""
        carried = [messages for assignment in schedule for messages in assignment.values()]
        lists = _lists(carried, map(self._numbers.__getitem__, chain.from_iterable(carried)))
        devices = np.fromiter(map(self._devices.__getitem__, chain(*schedule)), np.int64)
        moments = np.repeat(np.arange(len(schedule)), [*map(len, schedule)])
        displays = np.repeat(moments * len(self._devices) + devices, np.diff(lists.starts))
        lengths = np.bincount(displays, minlength=len(self._passing))
        order = np.argsort(displays, kind="stable")
        return _Lists(np.append(0, np.cumsum(lengths)), lists.items[order])

    def _readings(self, shown: _Lists) -> float:
        return self._scale * float((self._passing * np.diff(shown.starts)).sum())

    def _hear(self, shown: _Lists) -> tuple[Floats, Floats, int]:
        """The benefit by moment, the informed needs by event, and the chances that told."""
        keys, weights = self._tellings(shown)
        by_moment, by_event = np.zeros(len(self._day.moments)), np.zeros(len(self._severities))
        told = 0
        for chances in self._chances:
            places = np.searchsorted(keys, chances.tellings, side="right") - 1
            heard = np.where(keys[places] == chances.tellings, weights[places], 0)
            told += _add_up(chances, heard, by_moment, by_event)
        return by_moment, by_event, told

    def _count_passes(self, displays: Ints, passes: Ints) -> None:
        self._passing += np.bincount(displays, minlength=len(self._passing))
        span = len(self._ahead.starts)
        has_events = self._ahead.starts[passes] < self._ahead.stops[passes]
        lines, vehicles = np.unique((displays * span + passes)[has_events], return_counts=True)
        self._passes.append(_Passes(lines // span, lines % span, vehicles))

    def _drive(self, vehicles: Vehicles, random: np.random.Generator) -> _Chances:
        """Find these vehicles' chances, count their passes, and add to `needs_by_event`."""
        day, routes = self._day, self._routes
        passes, _, passed_at = routes.passes.of(vehicles)
        devices, passed_in = routes.passes.numbers[passes], day.moment_of(passed_at)
        noticed: Mask = random.random(len(passes)) >= self._misses[devices]
        displays, in_time = passed_in * len(self._misses) + devices, passed_at < day.window.length_s
        self._count_passes(displays[in_time], passes[in_time])

        # The needs: vehicles that reach an event while it is active.
        meetings, owners, met_at = routes.meetings.of(vehicles)
        events, met_in = routes.meetings.numbers[meetings], day.moment_of(met_at)
        real = day.active[met_in, events] & (met_at < day.window.length_s)
        real &= self._severities[events] > 0
        meetings, owners, events = meetings[real], owners[real], events[real]
        met_at, met_in = met_at[real], met_in[real]
        self.needs_by_event += self._scale * np.bincount(events, minlength=len(self._severities))

        # The chances: for each need, the devices that its vehicle passed before.
        lengths = np.diff(routes.passes.starts)[vehicles.routes]
        first = (np.cumsum(lengths) - lengths)[owners]
        chances, needs = spread(first, first + routes.upstream[meetings])
        seconds, factors = np.array(roads_of(day.scenario).lead_curve).T
        lead_s = met_at[needs] - passed_at[chances]
        worth = self._severities[events][needs] * np.interp(lead_s, seconds, factors)
        kept = noticed[chances] & (passed_in[chances] >= day.active_since[met_in, events][needs])
        kept &= worth > 0
        chances, needs = chances[kept], needs[kept]

        audiences = routes.route_audiences[vehicles.routes[owners]]
        subjects = events * len(routes.audiences) + audiences
        tellings, told = np.unique(
            self._key(displays[chances], subjects[needs]), return_inverse=True
        )
        starts = np.flatnonzero(run_starts(needs))
        heads = needs[starts]
        return _Chances(
            tellings, told.astype(np.int32), worth[kept], starts, events[heads], met_in[heads]
        )

    def _tellings(self, shown: _Lists) -> tuple[Ints, Floats]:
        """The key and weight of all that is told, sorted by key and then by weight."""
        messages, subjects = shown.items, self._subjects
        displays = np.repeat(np.arange(len(self._passing)), np.diff(shown.starts))
        places, owners = spread(subjects.starts[messages], subjects.starts[messages + 1])
        # The extra key of -1 gives every search a place to land, even if nothing is told.
        keys = np.append(self._key(displays[owners], subjects.items[places]), -1)
        weights = np.append(self._weights[messages[owners]], 0)
        order = np.lexsort((weights, keys))
        return keys[order], weights[order]

    def _key(self, displays: Ints, subjects: Ints) -> Ints:
        """One number for a subject on a display. A display is one device at one moment."""
        return displays * (len(self._severities) * len(self._routes.audiences)) + subjects


def _lists(lists: Sequence[Sized], items: Iterable[int]) -> _Lists:
    lengths = np.fromiter(map(len, lists), np.int64, len(lists))
    return _Lists(np.append(0, np.cumsum(lengths)), np.fromiter(items, np.int64))


def _subjects_ahead(routes: Routes) -> _Ahead:
    passes, meetings = routes.passes, routes.meetings
    numbers = np.arange(len(routes.route_audiences))
    passing, meeting = (np.repeat(numbers, np.diff(own.starts)) for own in (passes, meetings))
    # Per meeting, the first pass that comes after it. That ascends, also from route to route.
    after = passes.starts[meeting] + routes.upstream
    return _Ahead(
        starts=np.searchsorted(after, np.arange(len(passing)), side="right"),
        stops=meetings.starts[passing + 1],
        subjects=meetings.numbers * len(routes.audiences) + routes.route_audiences[meeting],
    )
