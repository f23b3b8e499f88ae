"""The agent's computations: its rows, and its answer to an offer."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import replace

import numpy as np

from mbmap.catalogue.active import ActiveSet
from mbmap.engine.constraints import Rules
from mbmap.engine.knapsack import Knapsack
from mbmap.engine.turn import is_worth_switching, turn
from mbmap.model.demand import Rates, fit_volumes
from mbmap.model.entities import Event, Message
from mbmap.model.event_index import EventIndex
from mbmap.model.keys import locate
from mbmap.model.road_outlook import RoadOutlook
from mbmap.model.rows import Model, Rows
from mbmap.model.scenario import Outlook
from mbmap.model.sign import Sign
from mbmap.protocol.payloads import Offer
from mbmap.roadside import Shown
from mbmap.signs.multi import in_one_line


class Candidates:
    """The active messages, as this device would show them.

    Each is put together when it is first asked for: a device shows a few of hundreds.
    """

    def __init__(
        self,
        outlook: Outlook | None,
        active: ActiveSet,
        banned: Collection[str],
        accepts: Callable[[Shown], bool] | None,
    ) -> None:
        self._outlook, self._expiries, self._accepts = outlook, active.expiries, accepts
        self._events = {event.id: event for event in active.events}
        self._messages = {m.id: m for m in active.messages if m.id not in banned}
        self._made: dict[str, Shown | None] = {}

    def __contains__(self, shown: object) -> bool:
        return isinstance(shown, Shown) and self.get(shown.id) == shown

    def get(self, name: str) -> Shown | None:
        if name not in self._made and name in self._messages and self._outlook is not None:
            self._made[name] = self._make(self._messages[name], self._outlook)
        return self._made.get(name)

    def fitting(self, names: Iterable[str]) -> tuple[Shown, ...]:
        """Those of them that are still active, and that fit together."""
        if self._outlook is None:
            return ()
        output, display = self._outlook.output, []
        room = output.room
        for shown in filter(None, map(self.get, names)):
            size = output.size_of(self._messages[shown.id], self._events)
            if size is not None and size <= room and self._is_accepted(shown):
                display.append(shown)
                room -= size
        return tuple(display)

    def when_idle(self, upcoming: Iterable[tuple[Message, Event]]) -> tuple[Shown, ...]:
        """Advance notice of one of these events, or else a standing message."""
        if not (isinstance(self._outlook, RoadOutlook) and self._outlook.sign):
            return ()
        asides = {message.id: (message, event) for message, event in upcoming}
        for message in self._messages.values():
            event = self._events[message.events[0]]
            if event.scope and event.scope.is_standing:
                asides[message.id] = message, event
        if not (idle := self._outlook.when_idle(asides.values())):
            return ()
        message, multi = idle
        until = self._expiries.get(message.id) or asides[message.id][1].start or 0.0
        shown = Shown(
            id=message.id, text=in_one_line(multi), size=1, until=until, multi=multi, is_aside=True
        )
        return (shown,) if self._is_accepted(shown) else ()

    def unshowable(self, names: Iterable[str]) -> tuple[str, ...]:
        """Those of them that the output could never show."""
        if self._accepts is None:
            return ()
        return tuple(s.id for s in filter(None, map(self.get, names)) if not self._accepts(s))

    def _is_accepted(self, shown: Shown) -> bool:
        return self._accepts is None or self._accepts(shown)

    def _make(self, message: Message, outlook: Outlook) -> Shown | None:
        events = [self._events[name] for name in message.events]
        event = next(filter(outlook.concerns, events), events[0])
        output, text, size = outlook.output, message.text, message.size
        multi = output.multi_of(message, self._events)
        if isinstance(output, Sign):
            if not multi:
                return None
            size = output.size_of(message, self._events) or 0
            text = in_one_line(multi) if message.worded else text
        return Shown(
            id=message.id,
            text=text,
            size=size,
            until=self._expiries[message.id],
            payload=message.payload,
            place=outlook.place_of(event) if isinstance(outlook, RoadOutlook) else None,
            cause=event.cause,
            multi=multi,
        )


def build_rows(
    device: str,
    outlook: Outlook,
    active: ActiveSet,
    model: Model,
    rates: Rates,
    rules: Rules,
    unshowable: Collection[str],
) -> Rows:
    volumes = None
    if isinstance(outlook, RoadOutlook):
        volumes = fit_volumes(outlook.volumes, list(rates.measured(outlook)))
    rows = outlook.rows(EventIndex(active.events, active.messages), model, volumes)
    constraints = rules.on(device, outlook, unshowable)
    return constraints.applied_to(rows) if constraints else rows


def choose(
    rows: Rows,
    knapsack: Knapsack,
    offer: Offer | None,
    patient: bool,
    unshowable: Collection[str] = (),
) -> tuple[str, ...]:
    """Take a turn. A column that the offer does not name has Q = 0, or if patient is left out."""
    if offer is None:
        return turn(rows, None, knapsack, unshowable=unshowable)
    named, places = locate(rows.keys, offer.keys)
    q, volumes = np.zeros(len(rows.keys)), rows.volumes * (not patient)
    q[named], volumes[named] = offer.q[places], offer.volumes[places]
    rows = replace(rows, volumes=volumes, cost=offer.cost)
    own = turn(rows, q, knapsack, unshowable=unshowable)
    if offer.suggestion is None:
        return own
    suggested = rows.rows_of({*offer.suggestion} - {*unshowable})
    kept = tuple(sorted({*rows.forced, *(rows.messages[row] for row in suggested)}))
    fits = sum(rows.sizes[suggested].tolist()) <= rows.capacity
    # Only the coordinator drops a message to save its cost: where devices may be missed, Q is a
    # mean, and understates what a second telling adds.
    adds_more = rows.gain(own, q) > rows.gain(kept, q)
    is_better = adds_more and is_worth_switching(rows, q, kept, own, offer.threshold)
    return kept if fits and not is_better else own


def decide(
    rows: Rows,
    knapsack: Knapsack,
    offer: Offer | None,
    patient: bool,
    candidates: Candidates,
) -> tuple[str, ...]:
    """The choice among what the output can show, with the forced and most useful first."""
    choice = choose(rows, knapsack, offer, patient, candidates.unshowable(rows.messages))
    free = (name for name in choice if name not in rows.forced)
    return (*rows.forced, *sorted(free, key=lambda name: -rows.gain([name], 0 * rows.volumes)))
