"""A large payload for one receiver: compressed, and sent in parts, each after the last has come.

MQTT delivers in order, so on a slow link a stop would wait behind all of a large payload. With one
part under way it waits for a second at 64 kbit/s.
"""

import zlib

from mbmap.protocol.backoff import Backoff
from mbmap.protocol.codec import MAX_PAYLOAD_BYTES, PayloadError
from mbmap.protocol.machine import Effects
from mbmap.protocol.payloads import Epoch, Part, Progress

PART_BYTES = 8000
RESEND_S, LONGEST_RESEND_S = 2.0, 60.0


class Transfer:
    """The sender's side of one payload."""

    def __init__(
        self, topic: str, epoch: Epoch, boot: str, number: int, data: bytes, size: int = PART_BYTES
    ) -> None:
        """`number` rises with each transfer to that receiver in an epoch."""
        self._topic, self._epoch, self._boot, self._number = topic, epoch, boot, number
        self._packed, self._size = zlib.compress(data, 3), size
        self._count = -(-len(self._packed) // size)
        self._sent: int | None = None
        self._resend = Backoff(RESEND_S, LONGEST_RESEND_S)

    def advance(self, progress: Progress | None, out: Effects) -> bool:
        """Send the part that the receiver lacks. True once it lacks none."""
        is_ours = progress and (progress.epoch, progress.transfer) == (self._epoch, self._number)
        index = progress.parts if progress and is_ours else 0
        if index >= self._count:
            return True
        if index != self._sent:
            self._resend.reset()
        if self._resend.due(out) or index != self._sent:
            self._sent, data = index, self._packed[index * self._size : (index + 1) * self._size]
            part = Part(self._epoch, self._boot, self._number, index, self._count, data)
            out.publish(self._topic, part)
        return False


class Assembler:
    """The receiver's side. A later transfer takes the place of an unfinished one."""

    def __init__(self) -> None:
        self.progress: Progress | None = None
        self._packed = bytearray()

    @property
    def is_busy(self) -> bool:
        return bool(self._packed)

    def take(self, part: Part) -> bytes | None:
        """The payload, once this part completes it."""
        held = self.progress
        if held is None or (part.epoch, part.transfer) > (held.epoch, held.transfer):
            held = self.progress = Progress(part.epoch, part.transfer, 0)
            self._packed = bytearray()
        if (part.epoch, part.transfer, part.index) != held:
            return None
        if len(self._packed) + len(part.data) > MAX_PAYLOAD_BYTES:
            raise PayloadError(f"its parts have over {MAX_PAYLOAD_BYTES:,} bytes")
        self._packed += part.data
        self.progress = held._replace(parts=held.parts + 1)
        if self.progress.parts < part.count:
            return None
        packed, self._packed, unpacker = self._packed, bytearray(), zlib.decompressobj()
        try:
            data = unpacker.decompress(packed, MAX_PAYLOAD_BYTES)
        except zlib.error as error:
            raise PayloadError(f"its parts cannot be unpacked: {error}") from None
        if not unpacker.eof:
            raise PayloadError("its parts are cut off, or unpack to too much")
        return data
