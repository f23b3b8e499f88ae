"""What an agent knows, and when it writes that down.

News that concerns the device is acted on only once it is saved, so that a reboot cannot bring a
withdrawn event back. Other news waits for the next write, since SD cards wear out.
What the device has sensed for itself is never saved, and travel times wait for no save.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from mbmap.catalogue.active import ActiveTracker
from mbmap.catalogue.feed_list import FeedList
from mbmap.catalogue.records import (
    Key,
    Mode,
    Record,
    TurnSetting,
    Verdict,
    verdict_key,
)
from mbmap.catalogue.replica import Catalogue
from mbmap.model.entities import Event, Message
from mbmap.model.overrides import Override
from mbmap.model.scenario import Outlook
from mbmap.protocol.clock import EARLIEST, TOLERANCE_S, Clock, Now
from mbmap.protocol.codec import decode, digest
from mbmap.protocol.machine import Done, Effects, Save
from mbmap.protocol.outlooks import RETIRED, layout_of, with_volumes
from mbmap.protocol.payloads import Epoch, Volumes, Whole
from mbmap.sensing.events import TRAVEL_TIME
from mbmap_agent.state.differences import Differences

LAZY_SAVE_S = 3600.0
SAVE_TIMEOUT_S = 5.0
RETRY_S = 10.0


@dataclass(frozen=True)
class Saved:
    """What outlives the process."""

    outlook: bytes = b""  # as it came over the wire
    records: tuple[Record, ...] = ()
    epoch: Epoch = Epoch()  # noqa: RUF009 - a tuple
    floor: float = EARLIEST
    clock_offset: float | None = None  # good only until the next reboot
    outdates: bool = field(default=False, compare=False)  # what is on disk may now be wrong
    feed: FeedList | None = None


@dataclass(frozen=True, eq=False)
class View:
    """The part of what is known that the device acts on."""

    outlook: Outlook | None
    outlook_digest: bytes
    layout: bytes
    records: FeedList  # those that concern it, from any source, but for overrides
    overrides: Mapping[Key, Record]
    mode: Mode
    turn: TurnSetting


class Replica:
    """The agent's outlook, catalogue, epoch and clock, and how far the disk is behind them."""

    def __init__(self, device: str, saved: Saved) -> None:
        self._device = device
        self.catalogue = Catalogue(saved.records, saved.feed)
        self.epoch = saved.epoch
        self.clock = Clock(saved.floor, saved.clock_offset)
        self.fault = ""
        self.differences = Differences(self.catalogue)
        self._uses_list = not (saved.feed and saved.feed.records)
        self._outlook: Outlook | None = decode(saved.outlook, Outlook) if saved.outlook else None
        self._outlook_data, self._layout = saved.outlook, layout_of(self._outlook)
        self._watched: set[Key] = set()
        self._sensed: Mapping[Key, Record | None] = {}
        self._has_fleeting_news = False
        self._in_view = Catalogue(feed=FeedList())
        self.tracker = ActiveTracker(self._in_view)
        self._act_on(self._look())
        self._saved_offset = saved.clock_offset
        self._urgent = self._view_is_stale = self._disk_is_outdated = False
        self._saving: Save[Saved] | None = None
        self._next_view: View | None = None  # takes effect when the running save ends
        self._give_up_at = 0.0
        self._save_at: float | None = None

    @property
    def is_behind(self) -> bool:
        """Whether there is news that may not be announced yet."""
        return not self.fault and (self._urgent or self._saving is not None)

    def take_outlook(self, data: bytes, is_current: bool) -> None:
        if data == self._outlook_data:
            return
        outlook = decode(data, Outlook)
        # A broker that was restored from its disk may hold an older one. The coordinator will say.
        if is_current or not self._outlook or outlook.capacity <= self._outlook.capacity:
            self._outlook, self._outlook_data, self._layout = outlook, data, layout_of(outlook)
            self._note_news()

    def take_volumes(self, update: Volumes) -> None:
        self.take_outlook(with_volumes(self._outlook, update), is_current=True)

    @property
    def is_retired(self) -> bool:
        return self._outlook_data == RETIRED.data

    def take_records(self, records: Iterable[Record]) -> None:
        if any(map(self._concerns, self.catalogue.merge(records))):
            self._note_news()

    def take_whole(self, whole: Whole) -> None:
        """Give up what the leader does not stand by, such as another folder's events.

        Withdrawals stay, and so do operators' events and overrides. A device may not speak for an
        operator, so it only names those.
        """
        theirs = {record.key: record for record in whole.records}
        for key, mine in list(self.catalogue.shared.items()):
            other = theirs.get(key)
            is_ahead = mine.version < whole.time * 1e6 and (other is None or mine.outranks(other))
            is_kept = mine.ended or (mine.source == "operator" and key[0] != "mode")
            if is_ahead and not is_kept:
                self.catalogue.drop(key)
                self._note_news()
        self.take_records(whole.records)
        self.differences.note(theirs, whole.time)

    def take_feed(self, feed: FeedList | None) -> None:
        before, had_list = self.catalogue.revisions, self.catalogue.feed is not None
        changed = self.catalogue.set_feed(feed)
        if had_list and changed and all(name.startswith(TRAVEL_TIME) for _, name in changed):
            self._has_fleeting_news = True
        elif self.catalogue.revisions != before:
            self._note_news()

    def take_sensed(self, records: Mapping[Key, Record | None]) -> None:
        """These stand over the feed list's, and None hides one. An operator's stands over both."""
        if records != self._sensed:
            self._sensed, self._has_fleeting_news = records, True

    def is_blanked(self, now: Now) -> bool:
        """By a stop, a blank or its retirement. That does no harm, so it waits for no save."""
        if self.is_retired:
            return True
        time = self.clock.steady(now)
        overrides = () if time is None else self.catalogue.overrides(time)
        return any(o.action in ("stop", "blank") and o.binds(self._device) for o in overrides)

    def _note_news(self) -> None:
        self._urgent = self._view_is_stale = self._disk_is_outdated = True

    def take_epoch(self, epoch: Epoch) -> None:
        if epoch > self.epoch:
            self.epoch, self._urgent = epoch, True

    def advance(self, uses_list: bool, out: Effects) -> None:
        """Without `uses_list`, the view leaves out the saved feed list."""
        self.differences.advance()
        if uses_list != self._uses_list:
            self._uses_list, self._urgent, self._view_is_stale = uses_list, True, True
        mono, offset = out.now.mono, self.clock.offset
        if offset is not None and abs(offset - (self._saved_offset or 0)) > TOLERANCE_S:
            self._urgent = True
        if self._saving and not self.fault and out.due(self._give_up_at):
            self._fail("the disk does not answer", out)
        if self.fault and self._view_is_stale:
            self._act_on(self._look())  # better unsaved than stale
            self._view_is_stale = False
        if self._has_fleeting_news and (self.fault or not (self._saving or self._view_is_stale)):
            self._act_on(self._look())
            self._has_fleeting_news = False
        if self._save_at is None:
            self._save_at = mono + LAZY_SAVE_S
        if not self._saving and (self.is_behind or out.due(self._save_at)):
            self._save(out)

    def finish(self, done: Done[None], out: Effects) -> None:
        assert isinstance(done.task, Save)
        self._saving = None
        if done.fault:
            self._disk_is_outdated |= done.task.state.outdates
            self._fail(done.fault, out)
            return
        self._act_on_saved()
        self.fault, self._save_at = "", out.now.mono + LAZY_SAVE_S

    def _save(self, out: Effects) -> None:
        floor = self.clock.passed(out.now)
        records, self._saved_offset = tuple(self.catalogue.shared.values()), self.clock.offset
        state = Saved(
            self._outlook_data,
            records,
            self.epoch,
            floor,
            self._saved_offset,
            self._disk_is_outdated,
            self.catalogue.feed,
        )
        self._saving, self._give_up_at = out.start(Save(state)), out.now.mono + SAVE_TIMEOUT_S
        self._next_view = self._look() if self._view_is_stale else None
        self._urgent = self._view_is_stale = self._disk_is_outdated = False

    def _fail(self, fault: str, out: Effects) -> None:
        if fault != self.fault:
            out.warn(f"cannot save the state: {fault}")
        self._act_on_saved()
        self.fault, self._save_at = fault, out.now.mono + RETRY_S

    def _act_on_saved(self) -> None:
        if self._next_view:
            self._act_on(self._next_view)
            self._next_view = None

    def _act_on(self, view: View) -> None:
        """The tracker is told only what differs, since most of a feed's list stays as it was."""
        self.view = view
        self._in_view.set_feed(view.records)
        for key, held in list(self._in_view.shared.items()):
            if view.overrides.get(key) is not held:
                self._in_view.drop(key)
        self._in_view.merge(view.overrides.values(), limited=False)

    def _is_near(self, record: Record | None) -> bool:
        body = record and record.body
        return (
            isinstance(body, Event) and self._outlook is not None and self._outlook.concerns(body)
        )

    def _concerns(self, record: Record) -> bool:
        if record.key in self._watched:
            return True
        if isinstance(record.body, Override):
            return record.body.binds(self._device)
        if isinstance(record.body, Verdict):
            return False  # those on the messages that matter here are watched
        if isinstance(record.body, Message):
            return any(self._is_near(self.catalogue.get(("event", e))) for e in record.body.events)
        return self._is_near(record) or not isinstance(record.body, Event)

    def _records(self) -> Mapping[Key, Record]:
        catalogue = self.catalogue
        listed = catalogue.feed.records if catalogue.feed and self._uses_list else {}
        if not (listed or self._sensed):
            return catalogue.shared
        operators = {key: own for key, own in catalogue.shared.items() if own.source == "operator"}
        merged = {**catalogue.shared, **listed, **self._sensed, **operators}
        return {key: record for key, record in merged.items() if record}

    def _look(self) -> View:
        outlook, near, known = self._outlook, set[str](), list[Message]()
        overrides, pinned, records = dict[Key, Record](), set[str](), self._records()
        for key, record in records.items():
            body = record.body
            if isinstance(body, Message):
                known.append(body)
            elif isinstance(body, Event):
                if outlook is not None and outlook.concerns(body):
                    near.add(body.id)
            elif isinstance(body, Override) and not record.ended and body.binds(self._device):
                overrides[key] = record
                if body.message and body.action == "pin":
                    pinned.add(body.message)
        messages = [m for m in known if m.id in pinned or not near.isdisjoint(m.events)]
        # A message may be carried only while all its events are active, far ones too.
        self._watched = {("event", name) for name in near.union(*(m.events for m in messages))}
        self._watched |= {("message", name) for name in pinned.union(m.id for m in messages)}
        self._watched.add(("approval", ""))
        self._watched.update(map(verdict_key, {message.text for message in messages}))
        watched = {key: record for key, record in records.items() if key in self._watched}
        return View(
            outlook=self._outlook,
            outlook_digest=digest(self._outlook_data) if self._outlook else b"",
            layout=self._layout,
            records=FeedList(watched, earlier=self._in_view.feed),
            overrides=overrides,
            mode=self.catalogue.mode,
            turn=self.catalogue.turn,
        )
