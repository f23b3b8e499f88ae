"""The `ntcip` output: keeps one sign showing what its agent wants, and shares it with others.

Each call reads the sign, and then does the least that is needed:

    someone else has it     nothing
    nothing is wanted       blank it, if the message is ours
    it shows what is wanted renew the duration, if that is running low
    otherwise               store, activate and read back

So a power cut, a lost request and a restart of mbmap all need no code of their own. A message lasts
a few whole minutes and never past its expiry, so the sign blanks itself once the calls stop.
"""

import contextlib
import math
import random
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta

from mbmap.errors import MbmapError
from mbmap.roadside import Shown
from mbmap.runtime.system_clock import monotonic
from mbmap.signs.multi import Face
from mbmap_agent.outputs.controller import SignState
from mbmap_agent.outputs.ntcip import objects
from mbmap_agent.outputs.ntcip.dialog import (
    ActivationError,
    Dialog,
    Reading,
    RowInUseError,
    SignError,
    TextError,
    rows_to_use,
)
from mbmap_agent.outputs.ntcip.duration import Duration
from mbmap_agent.outputs.ntcip.login import Authentication, Privacy, open_snmp
from mbmap_agent.outputs.ntcip.survey import Profile, survey
from mbmap_agent.outputs.trial import ReadableSign, Sighting, words_of

SURVEY_EVERY_S = 3600.0  # in case the sign is replaced, or its font
RETRY_SILENT_S = (2.0, 10.0)
# Each attempt may be a write to flash, so the waits after a refusal double between these.
FIRST_WAIT_S, LONGEST_WAIT_S = 30.0, 3600.0
MAX_REFUSALS = 50
BLANK_MINUTES = 1  # then the sign's own end-of-duration message takes over

_PAGE_TIME = re.compile(r"(\[\[)|\[pt[^\]]*\]", re.IGNORECASE)


class _Refusal(NamedTuple):
    """Why the sign would not do something, and when to ask again."""

    cause: str
    wait_s: float
    until: float

    @classmethod
    def after(cls, last: "_Refusal | None", cause: str) -> "_Refusal":
        wait_s = min(2 * last.wait_s, LONGEST_WAIT_S) if last else FIRST_WAIT_S
        return cls(cause, wait_s, monotonic() + wait_s)

    @property
    def stands(self) -> bool:
        return monotonic() < self.until


class NtcipSign(ReadableSign):
    """One sign, over SNMP. docs/reference/roadside.md has the keys."""

    patience_s = 30.0  # a change takes a dozen round trips, and some signs validate slowly

    def __init__(
        self,
        *,
        host: str,
        port: Annotated[int, Meta(ge=1, le=65_535)] = 161,
        version: Literal["1", "2c", "3", 1, 2, 3] = "1",
        community: str | None = None,
        community_file: Path | None = None,
        user: str | None = None,
        auth: Authentication = "sha256",
        auth_password_file: Path | None = None,
        privacy: Privacy = "aes",
        privacy_password_file: Path | None = None,
        face: str | None = None,
        priority: Annotated[int, Meta(ge=2, le=255)] = 6,
        owner: Annotated[str, Meta(pattern=r"\A[!-~][ -~]{0,31}\Z")] = "mbmap",
        duration_min: Annotated[int, Meta(ge=2, le=60)] = 3,
        poll_s: Annotated[float, Meta(ge=0.1, le=30)] = 30.0,
        timeout_s: Annotated[float, Meta(ge=0.01, le=10)] = 1.5,
        least_display_s: Annotated[float, Meta(ge=0, le=600)] = 10.0,
    ) -> None:
        self._snmp = open_snmp(
            host,
            port,
            timeout_s,
            version=str(version),
            community=community,
            community_file=community_file,
            user=user,
            auth=(auth, auth_password_file),
            privacy=(privacy, privacy_password_file),
        )
        self._dialog = Dialog(self._snmp, owner)
        self._given_face = Face.parse(face) if face else None
        self._priority = priority
        self._duration = Duration(duration_min, self._snmp.longest_delay_s)
        self.repeat_s, self.least_display_s = poll_s, least_display_s
        self.state = SignState(face=self._given_face)

        self._profile: Profile | None = None
        self._survey_at = -math.inf
        self._knows_page_times = True
        self._most_pages = 255
        self._refused_texts: dict[tuple[str, str], _Refusal] = {}
        self._failure: _Refusal | None = None  # to show anything at all
        self._outranked: _Refusal | None = None  # by a message whose priority it does not give
        self._outranked_by: tuple[object, ...] = ()

    @property
    def face(self) -> Face | None:
        """None until the sign has been read."""
        return self.state.face

    def accepts(self, message: Shown) -> bool:
        refusal = self._refused_texts.get((message.text, message.multi))
        return not (refusal and refusal.stands) and bool(self._lay_out([message])[1])

    def show(self, messages: Sequence[Shown], time: float) -> list[str]:
        self._duration.set_clock(time)
        taken: list[str] = []
        with self._failing_as_unknown():
            reading = self._read()
            if not self._holder(reading):
                reading, taken = self._obey([m for m in messages if self.accepts(m)], reading)
        self._publish(reading, is_shadow=False)
        if self._failure and self._failure.stands:
            raise MbmapError(self._failure.cause)
        if dark := _errors(reading, darkening=True):
            raise MbmapError(f"the sign reports {' and '.join(dark)}, so it may be dark")
        return taken

    def watch(self, messages: Sequence[Shown]) -> Sighting:
        """In shadow mode, in place of `show`. It sends nothing but GETs."""
        with self._failing_as_unknown():
            reading = self._read()
        self._publish(reading, is_shadow=True)
        would, taken = self._lay_out(messages)
        return Sighting(_multi_of(reading), _printable(reading.owner), would, tuple(taken))

    # Reading

    @contextlib.contextmanager
    def _failing_as_unknown(self) -> Iterator[None]:
        try:
            yield
        except MbmapError:
            # At random, so that signs which one congested link has silenced do not flood it again.
            wait_s = min(random.uniform(*RETRY_SILENT_S), self.repeat_s)
            self.state = SignState(self.face, refused=self.state.refused, again_in_s=wait_s)
            raise

    def _read(self) -> Reading:
        reading = self._dialog.read()
        if monotonic() >= self._survey_at:
            self._profile = survey(self._snmp, self._given_face)
            self._survey_at, reading = monotonic() + SURVEY_EVERY_S, self._dialog.read()
            self.state = replace(self.state, face=self._usable_face())
        return reading

    def _usable_face(self) -> Face | None:
        face = self._profile.face if self._profile else self._given_face
        return face and face._replace(pages=min(face.pages, self._most_pages))

    def _holder(self, reading: Reading) -> str:
        """Who has the sign, if we may not."""
        if reading.control_mode == objects.LOCAL_MODE:
            return "someone at the sign"
        if reading.control_mode not in (None, *objects.CENTRAL_MODES):
            return f"another controller (control mode {reading.control_mode})"
        if self._dialog.own_multi(reading) is not None:
            return ""
        priority = reading.priority
        if reading.is_blank:
            is_held = reading.is_blank_row and (priority or 0) > self._priority
        else:  # two systems of one priority would take turns for ever
            is_held = priority is None or priority >= self._priority
        # One blank looks like another, so a refusal must lapse or it could hold the sign for ever.
        was_refused = self._outranked and self._outranked.stands
        if not (is_held or (was_refused and self._outranked_by == _identity(reading))):
            return ""
        owner = "" if reading.is_blank else _printable(reading.owner)
        return f"{owner or 'another system'}, at priority {priority or 'unknown'}"

    def _publish(self, reading: Reading, is_shadow: bool) -> None:
        own = None if is_shadow else self._dialog.own_multi(reading)
        holder = self._holder(reading)
        refused = {text: r for text, r in self._refused_texts.items() if r.stands}
        faults = [f"it reports {error}" for error in _errors(reading, darkening=False)]
        faults += (f"it refused {text[:60]!r}: {r.cause}" for (text, _), r in refused.items())
        if self._profile and self._profile.outlasts_duration:
            faults.append("it is set to keep a message up past its duration")
        if is_shadow:
            faults += (f"it reports {error}" for error in _errors(reading, darkening=True))
        waits = self._duration.waits_s() if own else []
        waits += (r.until - monotonic() for r in (*refused.values(), self._failure) if r)
        self.state = SignState(
            face=self._usable_face(),
            held_by=holder,
            other_message=words_of(_multi_of(reading)) if own is None or holder else "",
            faults=tuple(faults),
            refused=frozenset(refused),
            again_in_s=min([self.repeat_s, *(wait for wait in waits if wait > 0)]),
        )

    # Writing

    def _obey(self, messages: list[Shown], reading: Reading) -> tuple[Reading, list[str]]:
        """Whatever stops the wanted message, an unwanted one of ours comes down."""
        if not (self._failure and self._failure.stands):
            try:
                reading, taken = self._put_up(messages, reading)
                if taken:
                    self._failure = self._outranked = None
                    return reading, taken
            except SignError as error:
                reading = self._dialog.read()
                if isinstance(error, ActivationError) and error.code == objects.OUTRANKED:
                    self._outranked = _Refusal.after(self._outranked, str(error))
                    self._outranked_by = _identity(reading)
                if not self._holder(reading):
                    self._failure = _Refusal.after(self._failure, str(error))
        if self._dialog.own_multi(reading) is not None and not self._holder(reading):
            reading = self._take_down(reading)
        return reading, []

    def _put_up(self, messages: list[Shown], reading: Reading) -> tuple[Reading, list[str]]:
        """The most that the sign will take of them."""
        lasting = [message for message in messages if self._duration.minutes_until(message.until)]
        while True:
            multi, taken = self._lay_out(lasting or messages)
            if not taken:
                return reading, []
            carried = [message for message in messages if message.id in taken]
            until = min(message.until for message in carried)
            try:
                if self._dialog.own_multi(reading) == multi.encode():
                    return reading, taken if self._keep_up(multi.encode(), until, reading) else []
                if not lasting:
                    return reading, []
                reading = self._change(multi.encode(), until, reading)
                return reading, taken if self._dialog.own_multi(reading) == multi.encode() else []
            except TextError as error:
                if not self._learn_from(error, multi):
                    self._refuse(carried[-1], error)
                    messages = [message for message in messages if message is not carried[-1]]
                    lasting = [message for message in lasting if message is not carried[-1]]
                reading = self._dialog.read()
                if self._holder(reading):
                    return reading, []

    def _change(self, multi: bytes, until: float, reading: Reading) -> Reading:
        try:
            stored = self._store(multi, self._priority, reading)
        except RowInUseError:
            if self._dialog.own_multi(reading := self._dialog.read()) is None:
                raise
            stored = self._store(multi, self._priority, self._take_down(reading))
        reading = self._dialog.read()  # storing took a while, and another system may have come
        if self._holder(reading) or not self._activate(stored, until):
            return reading
        reading = self._dialog.read_until_showing(multi)
        if self._dialog.own_multi(reading) != multi and not self._holder(reading):
            raise SignError("the sign took the message, but does not say that it shows it")
        return reading

    def _store(self, multi: bytes, priority: int, reading: Reading) -> objects.MessageId:
        assert self._profile
        busy = reading.source.row if reading.source else None
        return self._dialog.store(multi, priority, rows_to_use(self._profile.rows), busy)

    def _activate(self, stored: objects.MessageId, until: float) -> bool:
        now, minutes = self._duration.now(), self._duration.minutes_until(until)
        if minutes:
            self._duration.forget()
            self._dialog.activate(stored, minutes, self._priority)
            self._duration.note(now, minutes, until)
        return minutes > 0

    def _keep_up(self, multi: bytes, until: float, reading: Reading) -> bool:
        """False if the message would outlast `until`, and not even a minute fits."""
        need = self._duration.need(until, reading.minutes_left)
        if need == "nothing" and not reading.is_source_invalid:
            return True
        now, minutes = self._duration.now(), self._duration.minutes_until(until)
        if not minutes:
            return need == "nothing"
        if not reading.is_source_invalid and self._dialog.set_minutes_left(minutes):
            self._duration.note(now, minutes, until)
            return True
        return self._activate(self._store(multi, self._priority, reading), until)

    def _take_down(self, reading: Reading) -> Reading:
        """At our message's priority, so that the sign itself protects one that has just come."""
        self._duration.forget()
        priority = max(self._priority, reading.priority or 0)  # an earlier run's may be higher
        try:
            self._dialog.activate(objects.BLANK, BLANK_MINUTES, min(priority, 255))
        except SignError as error:
            if error.code not in (objects.OUTRANKED, objects.IN_LOCAL_MODE):
                self._take_down_without_blank_memory(reading)
        reading = self._dialog.read_until_showing(None)
        if self._dialog.own_multi(reading) is not None and not self._holder(reading):
            raise MbmapError("the sign will not take our message down before its time is over")
        return reading

    def _take_down_without_blank_memory(self, reading: Reading) -> None:
        try:
            empty = self._store(b"", 1, reading)
            if self._dialog.own_multi(self._dialog.read()) is not None:
                self._dialog.activate(empty, BLANK_MINUTES, self._priority)
        except SignError:
            if self._dialog.own_multi(self._dialog.read()) is not None:
                self._dialog.set_minutes_left(0)

    def _learn_from(self, error: TextError, multi: str) -> bool:
        """True if the sign has shown a limit that the layout can keep to."""
        if error.code in objects.UNSUPPORTED_TAGS and _without_page_times(multi) != multi:
            self._knows_page_times = False
            return True
        if error.code == objects.TOO_MANY_PAGES and self._most_pages > 1 and "[np]" in multi:
            self._most_pages = 1
            return True
        return False

    def _refuse(self, message: Shown, error: TextError) -> None:
        key = message.text, message.multi
        refused = dict(self._refused_texts)  # `accepts` reads it from another thread
        refused[key] = _Refusal.after(refused.pop(key, None), str(error))
        self._refused_texts = dict(list(refused.items())[-MAX_REFUSALS:])

    def _lay_out(self, messages: Sequence[Shown]) -> tuple[str, list[str]]:
        face, profile = self._usable_face(), self._profile
        if face is None:
            return "", []
        if profile and not profile.has_lower_case:
            messages = [
                replace(m, text=m.text.upper(), multi=_in_capitals(m.multi)) for m in messages
            ]
        for count in range(len(messages), 0, -1):
            multi, taken = face.lay_out_shown(messages[:count])
            multi = multi if self._knows_page_times else _without_page_times(multi)
            if profile is None or len(multi) <= profile.max_multi_length:
                return multi, taken
        return "", []


def _identity(reading: Reading) -> tuple[object, ...]:
    return reading.source, reading.multi, reading.priority


def _errors(reading: Reading, darkening: bool) -> list[str]:
    return [
        error
        for bit, error in enumerate(objects.ERRORS_BY_BIT)
        if reading.error_bits >> bit & 1 and (bit in objects.DARKENING_BITS) == darkening
    ]


def _multi_of(reading: Reading) -> str:
    if reading.is_blank:
        return ""
    return "(unreadable)" if reading.multi is None else _printable(reading.multi, 1000)


def _printable(text: bytes, most: int = 60) -> str:
    """Whatever a sign sends may reach a log or a terminal."""
    decoded = text.rstrip(b"\0 ")[:most].decode("latin-1")
    return "".join(c if c.isprintable() else "?" for c in decoded)


def _in_capitals(multi: str) -> str:
    return re.sub(r"(\[[^\[\]]*\])|[^\[]+", lambda part: part[1] or part[0].upper(), multi)


def _without_page_times(multi: str) -> str:
    return _PAGE_TIME.sub(lambda tag: tag[1] or "", multi)
