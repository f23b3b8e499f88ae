"""What a device shows: what is wanted, against what its output has confirmed."""

import math
from collections.abc import Callable, Container
from dataclasses import dataclass

from mbmap.protocol.machine import Done, Effects, Show
from mbmap.roadside import Shown
from mbmap.signs.multi import Face

SHOW_TIMEOUT_S = 5.0
RETRY_S = 2.0

Display = tuple[Shown, ...]  # the most useful first


@dataclass(frozen=True)
class SignState:
    """What an output that reads its sign back knew after its last `show`."""

    face: Face | None = None
    held_by: str = ""  # whoever has the sign, if we may not
    other_message: str = ""  # what it shows that is not ours to change
    faults: tuple[str, ...] = ()  # that leave it usable
    refused: frozenset[object] = frozenset()  # this or `face` changes whenever `accepts` does
    again_in_s: float = math.inf  # when it has to be shown the same again


@dataclass(frozen=True)
class Capabilities:
    """What the agent has to know of its output and sensors."""

    accepts: Callable[[Shown], bool] | None = None  # False for what it could never show
    repeat_s: float = math.inf  # a radio has to be given the same again
    least_display_s: float = 0.0
    face: Face | None = None
    shadow: bool = False
    has_sensor: bool = False
    read_back: Callable[[], SignState] | None = None
    patience_s: float = SHOW_TIMEOUT_S  # before an output that has not answered has failed


PLAIN = Capabilities()


class OutputController:
    """The agent's side of its output: when to give it a display, and what it has confirmed."""

    def __init__(self, capabilities: Capabilities) -> None:
        self._capabilities = capabilities
        self.wanted: Display = ()
        self.confirmed: Display = ()
        self.holding = False
        self.fault = ""
        self.sign = SignState(capabilities.face)
        self._target: Display = ()
        self._given: Display | None = None  # unknown at the start, and after a failure
        self._shown_at: dict[str, float] = {}
        self._showing: Show[Display] | None = None
        self._began_at = self._again_at = 0.0
        self._is_slow = False  # it is still at work, and reports no longer wait for it
        self._has_overflowed = False

    @property
    def is_behind(self) -> bool:
        return not (self.fault or self._is_slow) and self._target != self._given

    def advance(self, wanted: Display, valid: Container[Shown], time: float, out: Effects) -> None:
        """`valid` holds what may still be shown, wanted or not."""
        if self._capabilities.shadow and {*wanted} != {*self.wanted}:
            out.info(f"in shadow mode; would show {[(shown.id, shown.text) for shown in wanted]}")
        self.wanted = wanted
        # Drivers need time to read. That never keeps up a message that is no longer active.
        standing = tuple(shown for shown in self.confirmed if shown in valid)
        leaving = (shown.id for shown in standing if shown not in wanted)
        least_s = self._capabilities.least_display_s
        self.holding = not all(out.due(self._shown_at[name] + least_s) for name in leaving)
        target = standing if self.holding else wanted
        if self._capabilities.shadow and not self._capabilities.read_back:
            target = ()  # a sign that is read back is told, for the log of its trial
        if {*target} != {*self._target}:
            self._target, self._again_at = target, 0.0
        if self._showing:
            if not self.fault and out.due(self._began_at + self._capabilities.patience_s):
                self._fail("it does not answer", out)
            self._is_slow = not self.fault and out.due(self._began_at + SHOW_TIMEOUT_S)
            self.holding |= self._is_slow and self._target != self._given
        elif out.due(self._again_at):
            self._showing = out.start(Show(self._target, time))
            self._began_at = out.now.mono
            self._again_at = out.now.mono + self._capabilities.repeat_s

    def finish(self, done: Done[frozenset[str]], out: Effects) -> None:
        assert isinstance(done.task, Show)
        self._showing, display = None, done.task.display
        self._is_slow, read_back = False, self._capabilities.read_back
        if read_back:
            self._take_state(read_back(), out)
        if done.fault:
            self._fail(done.fault, out)
            if not read_back:
                self._again_at = min(self._again_at, out.now.mono + RETRY_S)
            return
        self._given, self.fault = display, ""
        self.confirmed = tuple(s for s in display if done.result is None or s.id in done.result)
        self._shown_at = {s.id: self._shown_at.get(s.id, out.now.mono) for s in self.confirmed}
        if self.confirmed != display and not (self._has_overflowed or read_back):
            self._has_overflowed = True
            out.warn(
                f"the output took {len(self.confirmed)} of {len(display)} messages: "
                "give sizes and the capacity in its own unit, such as a sign's pages"
            )

    def _take_state(self, sign: SignState, out: Effects) -> None:
        if sign.face and sign.face != self.sign.face:
            out.info(f"the sign's face is {sign.face}")
        if sign.held_by and sign.held_by != self.sign.held_by:
            out.info(f"the sign is held by {sign.held_by}")
        for fault in sign.faults:
            if fault not in self.sign.faults:
                out.warn(f"the sign has a fault: {fault}")
        self.sign, self._again_at = sign, min(self._again_at, out.now.mono + sign.again_in_s)

    def _fail(self, fault: str, out: Effects) -> None:
        if fault != self.fault:
            out.warn(f"the output failed: {fault}")
        self._given, self.confirmed, self.fault = None, (), fault
