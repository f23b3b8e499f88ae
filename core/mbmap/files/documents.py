"""XML and JSON from other people, packed or not, read within limits of size and nesting."""

import bz2
import gzip
import io
import json
import re
import zipfile
import zlib
from collections.abc import Container, Iterator
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import Element, ParseError, TreeBuilder
from xml.parsers.expat import ErrorString, ExpatError, ParserCreate

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import XMLParser

from mbmap.errors import InputError

MAX_BYTES = 256 << 20  # packed or unpacked
MAX_DEPTH = 100
MAX_PARTS = 8_000_000  # XML tags or JSON values: each takes far more memory than its text

_CHUNK = 1 << 20
_PACKINGS = (rb"\x1f\x8b", "gzip"), (rb"BZh\d1AY&SY", "bzip2"), (rb"PK\x03\x04", "zip")
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_NOT_BRACKETS = bytes(set(range(256)) - set(b'[]{}"'))


def read_bytes(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    """The file's content, unpacked if it is gzip, bzip2 or a zip archive of one file."""
    return unpack(read_packed(path, max_bytes), str(path), max_bytes)


def read_packed(path: Path, max_bytes: int = MAX_BYTES) -> bytes:
    """The file as it is."""
    try:
        if path.stat().st_size > max_bytes:
            raise _too_large(str(path), max_bytes)
        with path.open("rb") as file:
            return _read_up_to(file, max_bytes)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def unpack(data: bytes, name: str, max_bytes: int = MAX_BYTES) -> bytes:
    if len(data) > max_bytes:
        raise _too_large(name, max_bytes)
    kind = next((kind for mark, kind in _PACKINGS if re.match(mark, data)), None)
    if not kind:
        return data
    try:
        data = _read_up_to(_opened(io.BytesIO(data), kind, name), max_bytes)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile):
        raise InputError(f"{name}: the {kind} data is damaged or cut off") from None
    if len(data) > max_bytes:
        raise InputError(f"{name}: it unpacks to more than {max_bytes:,} bytes")
    return data


def parse_document(data: bytes, name: str) -> Element | Any:
    """The root element of XML, or the value of JSON, whichever this is.

    Tags and attributes lose their namespaces: producers get those wrong, and versions change them.
    """
    text = _decode(data, name).rstrip("\x1a")  # DOS ends a file with Ctrl-Z
    first = text.lstrip()[:1]
    if not first:
        raise InputError(f"{name}: it is empty")
    if first not in "<[{":
        raise InputError(f"{name}: this is neither XML nor JSON")
    return _parse_xml(text, name) if first == "<" else _parse_json(text, name)


def read_document(path: Path) -> Element | Any:
    return parse_document(read_bytes(path), str(path))


def _opened(packed: io.BytesIO, kind: str, name: str) -> IO[bytes] | io.BufferedIOBase:
    if kind != "zip":
        return gzip.GzipFile(fileobj=packed) if kind == "gzip" else bz2.BZ2File(packed)
    archive = zipfile.ZipFile(packed)
    files = [f for f in archive.infolist() if not (f.is_dir() or f.filename.startswith("__MACOSX"))]
    # Of the other methods, zipfile unpacks a whole block at once, however large it gets.
    if len(files) != 1 or files[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name}: this is a workbook, or an archive that has to be unpacked first")
    return archive.open(files[0])


def _too_large(name: str, max_bytes: int) -> InputError:
    return InputError(f"{name}: it is larger than {max_bytes:,} bytes")


def _read_up_to(file: IO[bytes] | io.BufferedIOBase, max_bytes: int) -> bytes:
    """Stops soon after the limit. One read of that size would reserve it all at once."""
    content = io.BytesIO()
    while content.tell() <= max_bytes and (chunk := file.read(1 << 20)):
        content.write(chunk)
    return content.getvalue()


def _decode(data: bytes, name: str) -> str:
    # What decodes as UTF-8 is UTF-8, whatever it declares: editors leave the declaration alone.
    declared = _DECLARED.match(data[:200])
    for encoding in json.detect_encoding(data), declared and declared[1].decode(), "cp1252":
        try:
            if encoding:
                return data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    raise InputError(f"{name}: this is not text, or its encoding is unknown")


def _parse_json(text: str, name: str) -> Any:
    if sum(map(text.count, ",[{")) > MAX_PARTS:
        raise InputError(f"{name}: it has more than {MAX_PARTS:,} values")
    if _json_depth(text) > MAX_DEPTH:
        raise InputError(f"{name}: it is nested more than {MAX_DEPTH} deep")
    try:
        return json.loads(text, strict=False, parse_constant=lambda _: None)
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: bad or cut-off JSON: {error.msg}") from None
    except ValueError:
        raise InputError(f"{name}: a number has too many digits") from None


def _json_depth(text: str) -> int:
    plain = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(plain.translate(None, _NOT_BRACKETS), dtype=np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    opening = (brackets == ord("[")) | (brackets == ord("{"))
    steps = opening[: 2 * MAX_PARTS].astype(np.int8) * 2 - 1
    return int(np.cumsum(steps, dtype=np.int32).max(initial=0))


def _parse_xml(text: str, name: str) -> Element:
    if text.count("<") > MAX_PARTS:
        raise InputError(f"{name}: it has more than {MAX_PARTS:,} tags")
    body = text.lstrip()  # the declaration has to come first
    skipped = text.count("\n", 0, len(text) - len(body))
    parser = XMLParser(target=_Builder(name))
    try:
        parser.feed(body)
        root: Element = parser.close()
    except ParseError as error:
        line, cause = error.position[0] + skipped, ErrorString(error.code)
        raise InputError(f"{name}, line {line}: bad or cut-off XML: {cause}") from None
    except DefusedXmlException:
        raise InputError(f"{name}: XML that declares entities is refused") from None
    except UnicodeError:
        raise InputError(f"{name}: this is not text, or its encoding is unknown") from None
    return root


class _Builder:
    """Builds a tree without namespaces, and no deeper than the limit."""

    def __init__(self, name: str) -> None:
        self._name, self._depth, self._tree = name, 0, TreeBuilder()
        self.data, self.close = self._tree.data, self._tree.close

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise InputError(f"{self._name}: it is nested more than {MAX_DEPTH} deep")
        self._tree.start(_local(tag), {_local(key): value for key, value in attributes.items()})

    def end(self, tag: str) -> None:
        self._depth -= 1
        self._tree.end(_local(tag))


def _local(name: str) -> str:
    return name.rpartition("}")[2]


class Located(Element):
    """An element that knows its line, for the sake of error messages."""

    line = 0

    def descendants(self, tag: str) -> Iterator["Located"]:
        return (element for element in self.iter(tag) if isinstance(element, Located))


def xml_records(data: bytes, name: str, tags: Container[str]) -> Iterator[Located]:
    """Each outermost element with one of these tags, in turn: a large file is never one tree.

    Attributes that are left out have the defaults of the file's own DTD.
    """
    text = _decode(data, name).rstrip("\x1a")
    start = len(text) - len(text.lstrip())  # the declaration has to come first
    if text[start : start + 1] != "<":
        raise InputError(f"{name}: {'this is not XML' if text[start:] else 'it is empty'}")
    reader = _RecordReader(name, tags, text.count("\n", 0, start))
    for at in range(start, len(text), _CHUNK):
        yield from reader.feed(text[at : at + _CHUNK], is_last=at + _CHUNK >= len(text))


class _RecordReader:
    """Builds the wanted elements as the parser meets them, and passes over the rest."""

    def __init__(self, name: str, tags: Container[str], skipped_lines: int) -> None:
        self._name, self._tags, self._skipped_lines = name, tags, skipped_lines
        self._depth = self._parts = 0
        self._open: list[Located] = []
        self._finished: list[Located] = []
        self._parser = parser = ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.EntityDeclHandler = self._text, self._refuse_entity

    def feed(self, text: str, is_last: bool) -> list[Located]:
        try:
            self._parser.Parse(text, is_last)
        except ExpatError as error:
            line, cause = error.lineno + self._skipped_lines, ErrorString(error.code)
            raise InputError(f"{self._name}, line {line}: bad or cut-off XML: {cause}") from None
        except UnicodeError:
            raise InputError(f"{self._name}: its encoding is unknown") from None
        finished, self._finished = self._finished, []
        return finished

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        self._parts += 1
        if self._depth > MAX_DEPTH:
            raise InputError(f"{self._name}: it is nested more than {MAX_DEPTH} deep")
        if self._parts > MAX_PARTS:
            raise InputError(f"{self._name}: it has more than {MAX_PARTS:,} tags")
        tag = tag.rpartition(":")[2]
        if self._open or tag in self._tags:
            element = Located(tag, {k.rpartition(":")[2]: v for k, v in attributes.items()})
            element.line = self._parser.CurrentLineNumber + self._skipped_lines
            if self._open:
                self._open[-1].append(element)
            self._open.append(element)

    def _end(self, tag: str) -> None:
        self._depth -= 1
        if self._open:
            element = self._open.pop()
            if not self._open:
                self._finished.append(element)

    def _text(self, text: str) -> None:
        if self._open and not text.isspace():
            self._open[-1].text = (self._open[-1].text or "") + text

    def _refuse_entity(self, *declaration: object) -> None:
        raise InputError(f"{self._name}: XML that declares entities is refused")


def is_document(data: bytes) -> bool:
    """Whether this is XML or JSON. A CSV file's title may open with a bracket too."""
    return bool(re.match(rb"\s*(<|\{\s*[\"}]|\[\s*[\[\]{])", _opening(data)))


def agency_xml(path: Path) -> bytes | None:
    """The file's content if it is XML, but not KML: None for whatever `read_layer` reads."""
    data = read_packed(path)
    try:
        data = unpack(data, str(path))
    except InputError:
        if data.startswith(b"PK"):  # a workbook, or a shapefile's parts
            return None
        raise
    opening = _opening(data).lstrip()
    return data if opening.startswith(b"<") and not re.search(rb"<(\w+:)?kml\b", opening) else None


def _opening(data: bytes) -> bytes:
    return data[:1000].translate(None, b"\xef\xbb\xbf\xff\xfe\0")
