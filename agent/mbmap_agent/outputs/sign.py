"""A variable message sign: MULTI text, as one line of an IRIS message feed for each change."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from msgspec import Meta

from mbmap.roadside import Shown
from mbmap.signs.multi import Extent, Face, feed_line
from mbmap_agent.outputs.line_file import LineFile


class Sign:
    def __init__(
        self,
        *,
        device: str,
        path: Path | None = None,
        lines: Extent = 3,
        width: Extent = 18,
        pages: Extent = 2,
        ascii: bool = True,
        least_display_s: Annotated[float, Meta(ge=0, le=600)] = 10.0,
    ) -> None:
        self._device, self._file = device, LineFile(path)
        self.face, self.least_display_s = Face(lines, width, pages, ascii), least_display_s

    def accepts(self, message: Shown) -> bool:
        return bool(self.face.pages_of(message.text))

    def show(self, messages: Sequence[Shown], time: float) -> list[str]:
        texts, expiries = {m.id: m.text for m in messages}, {m.id: m.until for m in messages}
        line, taken = feed_line(self._device, self.face, texts, expiries)
        self._file.write(line)
        return taken
