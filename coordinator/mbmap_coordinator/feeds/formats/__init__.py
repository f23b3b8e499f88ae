"""One module a format. Each has a `read` that fits `Format`."""

import re
from datetime import tzinfo
from typing import Protocol
from xml.etree.ElementTree import Element

from mbmap.errors import InputError
from mbmap.files.documents import parse_document
from mbmap_coordinator.feeds.formats import (
    autobahn,
    caltrans,
    cap,
    chp,
    cifs,
    datex,
    iris,
    mapped,
    open511,
    platform511,
    waze,
    wzdx,
)
from mbmap_coordinator.feeds.formats.proposal import proposal
from mbmap_coordinator.feeds.formats.table import read_table
from mbmap_coordinator.feeds.notice import Page
from mbmap_coordinator.feeds.settings import Fields
from mbmap_coordinator.feeds.tree import as_tree, texts


class Format(Protocol):
    """A module that reads one format."""

    def read(self, root: Element, zone: tzinfo | None) -> Page | None:
        """None unless the document is surely of this format: an empty page ends every event.

        `zone` is for times that name none.
        """


class UnknownFormatError(InputError):
    """A document is in no format that is detected."""

    def __init__(self, name: str, root: Element) -> None:
        super().__init__(f"{name}: this is not a feed of road events in a format that mbmap knows")
        self.proposal = proposal(root)  # the keys of a mapping; empty if it has no records


FORMATS: tuple[Format, ...] = (
    *(wzdx, open511, cifs, caltrans, datex, waze),
    *(cap, iris, chp, platform511, autobahn),  # CAP takes any RSS, so it follows Waze
)


def read_page(
    data: bytes,
    name: str,
    zone: tzinfo | None,
    fields: Fields | None = None,
    earlier: Page | None = None,
) -> Page:
    """With a mapping, no format is detected. `earlier` is the last copy of the same page."""
    root = _tree(data, name, fields)
    if fields:
        if not (page := mapped.read(root, fields, zone)):
            raise InputError(f"{name}: it has nothing at records = {fields.records!r}")
    elif not (page := next(filter(None, (kind.read(root, zone) for kind in FORMATS)), None)):
        raise UnknownFormatError(name, root)
    page.read_records(earlier)
    if not (page.notices or page.skipped) and (said := _error(root)):
        raise InputError(f"{name}: it has no records, and reports an error: {said[:100]}")
    return page


def _tree(data: bytes, name: str, fields: Fields | None) -> Element:
    if fields:
        root = read_table(data, name, lambda line: mapped.is_heading(line, fields))
    elif (root := caltrans.table(data, name)) is None:
        root = read_table(data, name, re.compile(r"([,;\t|].*){2}").search)
    return as_tree(parse_document(data, name)) if root is None else root


def _error(root: Element) -> str:
    said = (*texts(root, "error"), *texts(root, "errors"))
    return " ".join(word for word in said if word not in ("false", "0"))
