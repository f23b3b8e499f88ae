"""Drives the output that an agent's [show] table describes."""

import logging
import math
import threading
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from mbmap.errors import InputError, MbmapError
from mbmap.roadside import Output, Shown
from mbmap.runtime.system_clock import monotonic
from mbmap.signs.multi import Face
from mbmap_agent.kinds import build
from mbmap_agent.outputs.controller import SHOW_TIMEOUT_S, Capabilities, Display, SignState
from mbmap_agent.outputs.trial import ReadableSign, TrialLog

BLANK_TIMEOUT_S = 3.0
SIGN_BLANK_TIMEOUT_S = 6.0  # Docker kills a service 10 s after it has asked it to stop
LEAST_REPEAT_S = 0.1

log = logging.getLogger("mbmap.output")


class OutputDriver:
    """Carries out an agent's `Show` tasks on its output, and blanks that when the agent stops."""

    def __init__(self, device: str, output: Output, shadow: bool = False) -> None:
        self._device, self._output = device, output
        self.capabilities = replace(_capabilities_of(output), shadow=shadow)
        self._lock, self._is_closed = threading.Lock(), False
        self._clock_offset: float | None = None
        self._trial: TrialLog | None = None

    @classmethod
    def from_table(
        cls,
        device: str,
        config: Path,
        table: Any,
        lines: Path | None = None,
        shadow: bool = False,
        place: str | None = None,
    ) -> Self:
        """`lines` is the file for an output that writes lines, if its table names none."""
        table = {"kind": "json"} if table is None else table
        if lines and isinstance(table, dict) and table.get("kind") in ("json", "sign"):
            table = {"path": str(lines.absolute()), **table}
        try:
            return cls(device, build("outputs", table, device, config.parent), shadow)
        except InputError as error:
            raise InputError(f"{place or f'{config}, [show]'}: {error}") from None

    def log_trial_in(self, state: Path) -> None:
        self._trial = TrialLog(self._device, state)

    def show(self, display: Display, time: float) -> Collection[str]:
        with self._lock:
            self._clock_offset = time - monotonic()
            if self.capabilities.shadow:
                self._watch(display, time)
                return ()  # not even a blank: the sign may be someone else's to drive
            taken = self._output.show(() if self._is_closed else display, time)
        if isinstance(taken, str) or not isinstance(taken, Iterable):
            raise MbmapError("its show() must return the ids of the messages that it took")
        return taken

    def look(self) -> SignState | None:
        """Read a sign and change nothing. None if this output cannot be read."""
        if not isinstance(self._output, ReadableSign):
            return None
        self._output.watch(())
        return self._output.state

    def _watch(self, display: Display, time: float) -> None:
        sighting = None
        if isinstance(self._output, ReadableSign):
            try:
                sighting = None if self._is_closed else self._output.watch(display)
            finally:
                if self._trial:
                    self._trial.note(sighting, time)

    def _start_blanking(self) -> threading.Thread:
        def blank() -> None:
            try:
                if self._clock_offset is not None:
                    self.show((), monotonic() + self._clock_offset)
            except Exception as error:
                log.warning("the output of %s may not be blank: %s", self._device, error)

        self._is_closed = True
        thread = threading.Thread(target=blank, daemon=True)
        thread.start()
        return thread


def blank_all(drivers: Iterable[OutputDriver]) -> None:
    """For good, since an agent that has stopped can end nothing. None waits for another."""
    threads = {driver._start_blanking(): driver for driver in drivers}
    began = monotonic()
    for thread, driver in threads.items():
        timeout_s = SIGN_BLANK_TIMEOUT_S if driver.capabilities.read_back else BLANK_TIMEOUT_S
        thread.join(max(began + timeout_s - monotonic(), 0))


def _capabilities_of(output: Output) -> Capabilities:
    """An output may be a third party's, and no mistake of its own may stop the agent."""

    def seconds(name: str, least: float, default: float) -> float:
        value = getattr(output, name, None)
        if value is not None and not (isinstance(value, int | float) and value >= least):
            raise InputError(f"its {name} must be a number of {least:g} or more")
        return default if value is None else value

    asked, has_failed = getattr(output, "accepts", None), False

    def accepts(message: Shown) -> bool:
        nonlocal has_failed
        try:
            return bool(asked and asked(message))
        except Exception:
            if not has_failed:
                has_failed = True
                log.exception("the output's accepts() failed, so it gets no %r", message.id)
            return False

    face = getattr(output, "face", None)
    sign = output if isinstance(output, ReadableSign) else None
    return Capabilities(
        accepts=accepts if asked else None,
        repeat_s=seconds("repeat_s", LEAST_REPEAT_S, math.inf),
        least_display_s=seconds("least_display_s", 0, 0),
        face=face if isinstance(face, Face) else None,
        read_back=(lambda: sign.state) if sign else None,
        patience_s=sign.patience_s if sign else SHOW_TIMEOUT_S,
    )
