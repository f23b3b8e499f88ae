"""Finds a SUMO scenario's files, by way of folders, configurations and includes."""

import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from mbmap.errors import InputError
from mbmap.files.documents import read_document
from mbmap_setup.importers.report import Report
from mbmap_setup.importers.sumo.departures import VEHICLES, Span, number_in

_DEMAND_ROOTS = (
    *("routes", "additional", "additionals", "add", "flows", "trips", "tazs"),
    *("vTypeDistribution", "routeDistribution"),  # as an included file may have
)
_NEEDED = re.compile(r"\b(net|rou|routes?|trips?|flows?|taz)\b")  # by the usual names of files

Document = tuple[Path, Element]


class Files:
    """A scenario's documents, sorted into nets and others, and the span of its simulation."""

    def __init__(self, paths: Sequence[Path], report: Report) -> None:
        self.nets: list[Document] = []
        self.others: list[Document] = []  # route and additional files
        self.span = Span()
        self._report, self._seen = report, set[Path]()
        for path in paths:
            if path.is_dir():
                self._add_folder(path)
            else:
                self._add_named(path, may_configure=True)
        for path, root in self.others:  # which grows as it is walked
            for include in root.iter("include"):
                self._add_named(_beside(path, include.get("href", "")))

    def _add_folder(self, folder: Path) -> None:
        configurations = sorted([*folder.glob("*.sumocfg"), *folder.glob("*.sumo.cfg")])
        if configurations[1:]:
            names = ", ".join(path.name for path in configurations)
            raise InputError(f"{folder} has several configurations ({names}): name one of them")
        if configurations:
            self._add(configurations[0], may_configure=True)
            return
        before = len(self.others)
        # Routes go first, so that they count and not the trips that they were made from.
        files = sorted([*folder.glob("*.xml"), *folder.glob("*.xml.gz")])
        for file in sorted(files, key=lambda file: ".rou.xml" not in file.name):
            self._add_if_readable(file)
        names = ", ".join(path.name for path, root in self.others[before:] if _has_vehicles(root))
        if ", " in names:
            self._report.warn(
                f"{folder}: the demand of {names} was added up; name the files to use only some"
            )

    def _add_named(self, path: Path, may_configure: bool = False) -> None:
        if not self._add(path, may_configure):
            self._report.warn(f"{path} was not used: it is no SUMO net or route file")

    def _add_if_readable(self, path: Path) -> None:
        """Polygons, detectors and outputs are often missing, cut off or huge."""
        try:
            self._add(path)
        except InputError as error:
            if _NEEDED.search(path.name.lower().replace("_", ".")):
                raise
            self._report.warn(f"{error}; the file was not used")

    def _add(self, path: Path, may_configure: bool = False) -> bool:
        """Whether the file is of a kind that is read."""
        if path.resolve() in self._seen:
            return True
        root = read_document(path)
        self._seen.add(path.resolve())
        if not isinstance(root, Element):
            return False
        if root.tag == "net":
            self.nets.append((path, root))
        elif root.tag in _DEMAND_ROOTS or _has_vehicles(root):
            self.others.append((path, root))
        elif may_configure and root.tag.lower().endswith("configuration"):
            self._configure(path, root)
        else:
            return False
        return True

    def _configure(self, path: Path, root: Element) -> None:
        def option(*synonyms: str) -> str:
            own = next((element for element in root.iter() if element.tag in synonyms), Element(""))
            return (own.get("value") or own.get("v") or own.text or "").strip()

        def files(*synonyms: str) -> list[Path]:
            return [_beside(path, n) for n in re.split(r"\s*[,;]\s*", option(*synonyms)) if n]

        begin, end = option("begin", "b") or "0", option("end", "e") or "-1"
        try:
            end_s = None if end.startswith("-") else number_in(end, "end")
            self.span = Span(number_in(begin, "begin"), end_s)
            scale = number_in(option("scale") or "1", "scale")
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        if scale != 1:
            self._report.warn(f"{path}: its scale of {scale:g} was not applied to the demand")
        for file in files("net-file", "net", "n"):
            self._add(file)
        for file in files("additional-files", "additional", "a"):
            self._add_if_readable(file)
        for file in files("route-files", "routes", "r"):
            self._add_named(file)


def _has_vehicles(root: Element) -> bool:
    return any(
        element.tag in VEHICLES or (element.tag == "interval" and element.find("flow") is not None)
        for element in root
    )


def _beside(path: Path, name: str) -> Path:
    """SUMO writes a space in a name as %20, and on Windows a backslash between folders."""
    return path.parent / unquote(name).replace("\\", "/").replace("\0", "")
