"""Drives the output that an agent's [show] table describes."""

import logging
import math
import threading
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from mbmap.errors import InputError, MbmapError
from mbmap.roadside import Output, Shown
from mbmap.runtime.system_clock import monotonic
from mbmap.signs.multi import Face
from mbmap_agent.kinds import build_at
from mbmap_agent.outputs.controller import Capabilities, Display

BLANK_TIMEOUT_S = 3.0
LEAST_REPEAT_S = 0.1

log = logging.getLogger("mbmap.output")


class OutputDriver:
    """Carries out an agent's `Show` tasks on its output, and blanks that when the agent stops."""

    def __init__(
        self, device: str, config: Path, table: Any, lines: Path | None = None, shadow: bool = False
    ) -> None:
        """`lines` is the file for an output that writes lines, if its table names none."""
        table, place = {"kind": "json"} if table is None else table, f"{config}, [show]"
        if lines and isinstance(table, dict) and table.get("kind") in ("json", "sign"):
            table = {"path": str(lines.absolute()), **table}
        self._output: Output = build_at(place, "outputs", table, device, config.parent)
        try:
            self.capabilities = replace(_capabilities_of(self._output), shadow=shadow)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        self._lock, self._is_closed = threading.Lock(), False
        self._clock_offset: float | None = None

    def show(self, display: Display, time: float) -> Collection[str]:
        if self.capabilities.shadow:
            return ()  # not even a blank: the sign may be someone else's to drive
        with self._lock:
            self._clock_offset = time - monotonic()
            taken = self._output.show(() if self._is_closed else display, time)
        if isinstance(taken, str) or not isinstance(taken, Iterable):
            raise MbmapError("its show() must return the ids of the messages that it took")
        return taken

    def blank(self) -> None:
        """For good, since an agent that has stopped can end nothing."""

        def blank(time: float) -> None:
            try:
                self.show((), time)
            except Exception as error:
                log.warning("the output may not be blank: %s", error)

        self._is_closed = True
        if self._clock_offset is not None:
            now = [monotonic() + self._clock_offset]
            thread = threading.Thread(target=blank, args=now, daemon=True)
            thread.start()
            thread.join(BLANK_TIMEOUT_S)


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
    return Capabilities(
        accepts=accepts if asked else None,
        repeat_s=seconds("repeat_s", LEAST_REPEAT_S, math.inf),
        least_display_s=seconds("least_display_s", 0, 0),
        face=face if isinstance(face, Face) else None,
    )
