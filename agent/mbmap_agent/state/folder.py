"""The agent's state folder. Each file is replaced whole or not at all, and checked when read.

A file is the line `mbmap-agent <format version>`, then a zlib stream of one wire payload.
"""

import contextlib
import logging
import re
import zlib
from collections.abc import Iterable
from dataclasses import replace
from hashlib import blake2b
from pathlib import Path
from typing import Any

from msgspec import Struct, structs

from mbmap.catalogue.records import Record
from mbmap.catalogue.replica import Catalogue
from mbmap.errors import MbmapError
from mbmap.files.atomic import write_whole
from mbmap.model.entities import Event, Message, Time
from mbmap.model.scenario import Outlook
from mbmap.protocol.codec import MAX_PAYLOAD_BYTES, PayloadError, decode, encode_lean
from mbmap.protocol.payloads import Epoch, ListUpdate
from mbmap.runtime.process import set_aside
from mbmap_agent.state.replica import Saved

FORMAT_VERSION = 1
MAX_FOLDER_NAME = 40


class _Knowledge(Struct):
    fleet: str
    device: str
    records: tuple[Record, ...]
    epoch: Epoch
    floor: Time
    boot_id: str
    clock_offset: Time | None
    feed: ListUpdate | None = None  # the first release passes over it


class StateFolder:
    def __init__(self, folder: Path, fleet: str, device: str, boot_id: str) -> None:
        self._outlook_path, self._knowledge_path = folder / "outlook", folder / "catalogue"
        self._fleet, self._device, self._boot_id = fleet, device, boot_id
        self._outlook = b""

    @property
    def is_unused(self) -> bool:
        """Whether nothing was ever saved here, counting what has been set aside as damaged."""
        paths = self._outlook_path, self._knowledge_path
        return not any(any(path.parent.glob(f"{path.name}*")) for path in paths)

    def load(self) -> Saved:
        self._outlook, _ = _read(self._outlook_path, Outlook)
        _, known = _read(self._knowledge_path, _Knowledge)
        if known is None:
            return Saved(self._outlook)
        if (known.fleet, known.device) != (self._fleet, self._device):
            raise MbmapError(
                f"{self._knowledge_path.parent} holds the state of device {known.device!r} in "
                f"fleet {known.fleet!r}: give each device a state folder of its own"
            )
        same_boot = self._boot_id and known.boot_id == self._boot_id
        offset = known.clock_offset if same_boot else None
        feed = known.feed.applied_to(None) if known.feed else None
        return Saved(self._outlook, known.records, known.epoch, known.floor, offset, feed=feed)

    def save(self, state: Saved) -> None:
        known = _Knowledge(
            self._fleet,
            self._device,
            state.records,
            state.epoch,
            state.floor,
            self._boot_id,
            state.clock_offset,
            ListUpdate.of(state.feed) if state.feed else None,
        )
        try:
            _write(self._knowledge_path, encode_lean(known))
        except OSError:
            # The old catalogue may hold a withdrawn event. Removing works on a full disk too.
            if state.outdates:
                with contextlib.suppress(OSError):
                    self._knowledge_path.unlink()
            raise
        if state.outlook != self._outlook:
            _write(self._outlook_path, state.outlook)
            self._outlook = state.outlook


def folder_name(device: str) -> str:
    """The id, or a stand-in if that would not do as the name of a folder and of a container."""
    plain = re.sub(r"[^A-Za-z0-9_.-]+", "_", device)[:MAX_FOLDER_NAME].strip("_.-")
    if plain == device:
        return device
    return f"{plain or 'device'}-{blake2b(device.encode(), digest_size=6).hexdigest()}"


def _read(path: Path, kind: Any) -> tuple[bytes, Any]:
    """The payload in a file, as bytes and decoded. A damaged file counts as missing."""
    if not path.exists():
        return b"", None
    with path.open("rb") as file:
        header = re.fullmatch(rb"mbmap-agent (\d+)\n", file.readline(30))
        packed = file.read(MAX_PAYLOAD_BYTES)
    if header and int(header[1]) > FORMAT_VERSION:
        raise MbmapError(
            f"{path} has format version {int(header[1])}, and this mbmap reads up to "
            f"{FORMAT_VERSION}: upgrade mbmap"
        )
    try:
        unpacker = zlib.decompressobj()
        data = unpacker.decompress(packed, MAX_PAYLOAD_BYTES)
        if not (header and unpacker.eof):
            raise PayloadError("it is empty or cut off")
        return data, decode(data, kind)
    except (zlib.error, PayloadError) as error:
        set_aside(path, str(error))
        return b"", None


def _write(path: Path, data: bytes) -> None:
    write_whole(path, b"mbmap-agent %d\n" % FORMAT_VERSION + zlib.compress(data, 1))


PROVISIONAL = 0  # the version of a record from a bundle: any that the fleet has outranks it

log = logging.getLogger("mbmap.agent")


def provisional_records(bodies: Iterable[Event | Message], time: float) -> tuple[Record, ...]:
    """An event with no end gets its longest life from `time`, whenever the box first boots."""
    records = (Catalogue().revision(body, "folder", time) for body in bodies)
    return tuple(structs.replace(record, version=PROVISIONAL) for record in records)


def load_or_begin(own: StateFolder, first: StateFolder) -> Saved:
    """A box that has run before takes at most the outlook: an event may have been withdrawn."""
    is_new, saved = own.is_unused, own.load()
    if saved.outlook:
        return saved
    try:
        given = first.load()
        if not given.outlook:
            log.warning("the first state is missing or damaged: copy the whole bundle again")
        elif is_new:
            own.save(given)
            return given
        return replace(saved, outlook=given.outlook)
    except OSError as error:
        log.warning("cannot start from the first state: %s", error)
        return saved
