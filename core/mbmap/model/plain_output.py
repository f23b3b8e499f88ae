"""What a device without a face in devices.csv can show. `Sign` answers the same for one with."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from msgspec import structs

from mbmap.model.entities import Event, Message
from mbmap.signs.multi import Face


class PlainOutput(NamedTuple):
    """It carries messages as they are written, within its capacity and its output's face."""

    room: int
    face: Face | None = None  # as its agent reports it

    def multi_of(self, message: Message, events: Mapping[str, Event]) -> str:
        """Only a template's own MULTI. The output lays out any other text."""
        return "[np]".join(self.face.fit(message.multi)) if self.face else ""

    def size_of(self, message: Message, events: Mapping[str, Event]) -> int | None:
        """In the folder's unit, and so large that no set within the capacity has too many pages.

        None if it cannot be shown.
        """
        if self.face is None:
            return message.size
        pages = len(self.face.pages_for(message))
        if not pages:
            return None
        a_page = self.room // (self.face.pages + 1) + 1
        # A message that was given no size has its length, and this capacity is not in characters.
        has_no_size = message.size == len(message.text) and self.room < self.face.width
        return max(0 if has_no_size else message.size, min(pages * a_page, self.room), 1)

    def offers(self, messages: Iterable[Message], events: Mapping[str, Event]) -> list[Message]:
        """Those of the messages that it can show, each with its size here."""
        sizes = ((message, self.size_of(message, events)) for message in messages)
        return [structs.replace(m, size=size) for m, size in sizes if size is not None]
