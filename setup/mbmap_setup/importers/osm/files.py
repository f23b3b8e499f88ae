"""The objects in OpenStreetMap files, read within limits."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import osmium

from mbmap.errors import InputError
from mbmap.files.documents import read_bytes, xml_records

MAX_OBJECTS = 50_000_000
MAX_ROAD_NODES = 10_000_000
MAX_UNPACKED_PBF = 1 << 30


def objects_in(paths: Sequence[Path], kinds: Any, *keys: str) -> Iterator[Any]:
    """Those of these kinds, and if keys are given, with a tag that has one of them."""
    for path in _files(paths):
        data = read_bytes(path)
        kind = "pbf" if b"OSMHeader" in data[:64] else "osm"
        if kind == "osm" and b"<" not in data[:1000]:
            raise InputError(f"{path}: this is neither OpenStreetMap XML nor PBF")
        if kind == "pbf" and _unpacked_size(data) > MAX_UNPACKED_PBF:
            raise InputError(f"{path}: it unpacks to more than {MAX_UNPACKED_PBF:,} bytes")
        deleted = _deleted(data, path) if kind == "osm" else set()
        objects = osmium.FileProcessor(osmium.io.FileBuffer(data, kind), kinds)
        if keys:
            objects = objects.with_filter(osmium.filter.KeyFilter(*keys))
        road_nodes = 0
        try:
            for count, item in enumerate(objects):
                if isinstance(item, osmium.osm.Way) and "highway" in item.tags:
                    road_nodes += len(item.nodes)
                if count > MAX_OBJECTS or road_nodes > MAX_ROAD_NODES:
                    raise InputError(
                        f"it has more than {MAX_OBJECTS:,} objects, or {MAX_ROAD_NODES:,} nodes "
                        "on highways; cut out a smaller area"
                    )
                is_deleted = deleted and (item.type_str(), str(item.id)) in deleted
                if getattr(item, "visible", True) and not is_deleted:
                    yield item
        except (RuntimeError, ValueError, osmium.InvalidLocationError) as error:
            raise InputError(f"{path}: {error}") from None


def _deleted(xml: bytes, path: Path) -> set[tuple[str, str]]:
    """JOSM keeps what was deleted until it is uploaded, with a mark that osmium ignores."""
    if not re.search(rb"""action\s*=\s*["']delete""", xml):
        return set()
    records = xml_records(xml, str(path), ("node", "way", "relation"))
    return {(own.tag[0], own.get("id", "")) for own in records if own.get("action") == "delete"}


def _files(paths: Sequence[Path]) -> Iterator[Path]:
    for path in dict.fromkeys(paths):
        if not path.is_dir():
            yield path
        elif files := [f for f in sorted(path.iterdir()) if {".osm", ".pbf"} & set(f.suffixes)]:
            yield from (file for file in files if file.suffix != ".md5")
        else:
            raise InputError(f"{path}: it holds no .osm or .pbf file")


def _unpacked_size(pbf: bytes) -> int:
    """What its blocks state, which osmium holds them to. A damaged one is left to osmium too."""
    view, at, total = memoryview(pbf), 0, 0
    while total <= MAX_UNPACKED_PBF and (length := int.from_bytes(view[at : at + 4])):
        body = at + 4 + length
        if not (size := _field(view[at + 4 : body], 3)):  # BlobHeader.datasize
            break
        at = body + size
        # Blob.raw_size. With a least size, no file of tiny blocks keeps this loop going.
        total += max(_field(view[body:at], 2), 1 << 14)
    return total


def _field(message: memoryview, number: int) -> int:
    """An integer in a protocol buffer whose other fields are integers or bytes."""
    at = 0

    def varint() -> int:
        nonlocal at
        value = 0
        for shift, byte in enumerate(message[at : at + 10]):
            value, at = value | (byte & 127) << 7 * shift, at + 1
            if byte < 128:
                break
        return value

    for _ in range(8):
        key, value = varint(), varint()
        if key == number << 3:
            return value
        at += value if key & 7 == 2 else 0
    return 0
