"""feeds.toml: the feeds to poll, how to read and rank them, and their messages' templates."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, TypeVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec
from msgspec import Meta, Struct

from mbmap.errors import InputError
from mbmap.files.event_facts import FACT_COLUMNS, parse_fact
from mbmap.files.settings import read_toml
from mbmap.files.text import read_text
from mbmap.model.facts import WHATS
from mbmap.model.severity import Scale
from mbmap.model.surroundings import SENSED
from mbmap_coordinator.feeds.template import DEFAULT_TEMPLATES, Template

FILE_NAME = "feeds.toml"
MAX_TABLES = 50

T = TypeVar("T")
Word = Annotated[str, Meta(pattern=r"^[A-Za-z0-9_.-]*$", max_length=100)]
Headers = dict[Word, Annotated[str, Meta(pattern=r"^[ -~]*$", max_length=1000)]]
Paths = str | list[str]
Meaning = str | dict[str, str | int | float | bool]  # one fact's value, or several facts

IGNORE = "ignore"  # as a meaning, it keeps the record from devices


class Fields(Struct, frozen=True, forbid_unknown_fields=True):
    """A mapping: where a producer's own format keeps things, and what its values mean.

    Each place is a dotted path or a column. Of a list of them, the first with a value counts.
    """

    id: Paths
    records: str = ""
    text: Paths = ""
    start: Paths = ""
    end: Paths = ""
    updated: Paths = ""
    time_format: str = ""
    geometry: Paths = ""
    lon: Paths = ""
    lat: Paths = ""
    end_lon: Paths = ""
    end_lat: Paths = ""
    bearing: Paths = ""
    crs: Annotated[str, Meta(pattern=r"^((EPSG|epsg):[0-9]{4,6})?$")] = ""
    what: Paths = ""
    road: Paths = ""
    direction: Paths = ""
    part: Paths = ""
    place: Paths = ""
    end_place: Paths = ""
    closed: Paths = ""
    lanes_closed: Paths = ""
    lanes: Paths = ""
    side: Paths = ""
    only: Paths = ""
    status: Paths = ""
    values: dict[str, dict[str, Meaning]] = {}  # for each fact, what the feed's values mean
    defaults: dict[str, str | int | float | bool] = {}  # facts that the feed leaves unsaid
    next_page: Paths = ""
    offset_parameter: Word = ""

    def __post_init__(self) -> None:
        if not (self.geometry or (self.lon and self.lat)):
            raise InputError("fields needs either `geometry`, or `lon` and `lat`")
        stated = [*self.defaults.items()]
        for fact, meanings in self.values.items():
            if fact not in FACT_COLUMNS or getattr(self, fact, "") == "":
                raise InputError(f"values has `{fact[:40]}`, for which fields names no place")
            for meaning in meanings.values():
                stated += meaning.items() if isinstance(meaning, dict) else [(fact, meaning)]
        for fact, value in stated:
            if fact not in FACT_COLUMNS:
                raise InputError(f"unknown key `{fact[:40]}`; use {', '.join(FACT_COLUMNS)}")
            if value not in ("", IGNORE) and (fact, value) != ("direction", "both"):
                parse_fact(fact, str(value))


class Source(Struct, frozen=True, forbid_unknown_fields=True):
    """One feed: where it is, how to read it, and what to leave out."""

    url: str = ""
    file: str = ""
    every_s: Annotated[float, Meta(ge=1, le=6 * 3600)] = 300.0
    timeout_s: Annotated[float, Meta(ge=0.1, le=600)] = 60.0
    max_age_s: Annotated[float, Meta(ge=0, le=1e9)] = 86_400.0
    radius_m: Annotated[float, Meta(ge=1, le=2000)] = 100.0
    timezone: str = ""
    language: Word = ""
    key_env: Word = ""
    key_header: Word = ""
    key_parameter: Word = "api_key"
    headers: Headers = {}
    other_hosts: tuple[Word, ...] = ()
    show_restricted: bool = False
    show_unconfirmed: bool = False
    leave_out: tuple[str, ...] = ()
    fields: Fields | None = None

    def __post_init__(self) -> None:
        if bool(self.url) == bool(self.file):
            raise InputError("it needs either a url or a file")
        if self.url and not is_url(self.url):
            raise InputError("url must begin with http:// or https://")
        if unknown := [what for what in self.leave_out if what not in WHATS]:
            raise InputError(f"`leave_out` has {unknown[0][:40]!r}; use {', '.join(WHATS)}")
        self.zone  # noqa: B018 - refuses an unknown one

    @property
    def zone(self) -> ZoneInfo | None:
        try:
            return ZoneInfo(self.timezone) if self.timezone else None
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"unknown timezone {self.timezone!r}; use a name like Europe/Paris"
            ) from None


class DetectorSource(Struct, frozen=True, forbid_unknown_fields=True):
    """One feed of counts and speeds. What it shares with a `Source` means the same."""

    url: str = ""
    file: str = ""
    sites: str = ""  # a DATEX II site table
    every_s: Annotated[float, Meta(ge=1, le=3600)] = 30.0
    timeout_s: Annotated[float, Meta(ge=0.1, le=600)] = 20.0
    max_age_s: Annotated[float, Meta(ge=0, le=1e9)] = 300.0
    timezone: str = ""
    key_env: Word = ""
    key_header: Word = ""
    key_parameter: Word = "api_key"
    headers: Headers = {}

    def __post_init__(self) -> None:
        self.as_source  # noqa: B018 - refuses what a Source does

    @property
    def as_source(self) -> Source:
        keys = msgspec.structs.asdict(self)
        return Source(**{key: value for key, value in keys.items() if key != "sites"})


@dataclass(frozen=True)
class FeedSettings:
    """All that feeds.toml says."""

    sources: Mapping[str, Source] = field(default_factory=dict)
    templates: Mapping[str, Template] = field(default_factory=lambda: DEFAULT_TEMPLATES)
    scale: Scale = field(default_factory=Scale)
    detectors: Mapping[str, DetectorSource] = field(default_factory=dict)


def is_url(address: str) -> bool:
    return address.lower().startswith(("http://", "https://"))


def check_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}", name):
        raise InputError(f"the name {name!r} must be up to 40 letters, digits, - and _")
    return name


def find_feed_settings(path: Path | None, folder: Path | None) -> FeedSettings:
    """From `path`, or else from the folder's own file if it has one."""
    if path is None and folder and (folder / FILE_NAME).exists():
        path = folder / FILE_NAME
    if path is None:
        return FeedSettings()
    tables = read_toml(path, _named_tables)
    sources = _convert(tables.get("feed", {}), "feed", Source, path)
    for name, source in sources.items():
        if source.file:
            sources[name] = msgspec.structs.replace(source, file=str(path.parent / source.file))
    templates = _convert(tables.get("template", {}), "template", Template, path)
    scale = _converted(tables.get("severity", {}), ["severity"], Scale, path)
    detectors = _convert(tables.get("detectors", {}), "detectors", DetectorSource, path)
    for name, own in detectors.items():
        file, sites = (given and str(path.parent / given) for given in (own.file, own.sites))
        detectors[name] = msgspec.structs.replace(own, file=file, sites=sites)
    return FeedSettings(sources, templates or DEFAULT_TEMPLATES, scale, detectors)


def _named_tables(key: str, value: Any) -> Any:
    if key == "severity" and isinstance(value, dict):
        return value
    is_named = isinstance(value, dict) and all(isinstance(own, dict) for own in value.values())
    if key not in ("feed", "template", "detectors") or not is_named:
        raise InputError(
            f"{key!r} is out of place: use [feed.NAME], [template.NAME] or [detectors.NAME]"
        )
    if len(value) > MAX_TABLES:
        raise InputError(f"there are more than {MAX_TABLES} {key.removesuffix('s')}s")
    if key == "feed" and SENSED in value:
        raise InputError(f"the events that the fleet senses are called {SENSED}: rename this feed")
    return value


def _convert(tables: dict[str, Any], kind: str, into: type[T], path: Path) -> dict[str, T]:
    return {name: _converted(table, [kind, name], into, path) for name, table in tables.items()}


def _converted(table: dict[str, Any], heading: list[str], into: type[T], path: Path) -> T:
    try:
        check_name(heading[-1])
        return msgspec.convert(table, into)
    except (msgspec.ValidationError, InputError) as error:
        cause = str(error).replace("Object contains unknown field", "unknown key")
        cause = cause.replace("Object missing required field", "it needs the key")
        line = _line(read_text(path), ".".join(heading), cause)
        cause = re.sub(r"(.*) - at `\$\.(.*)`", r"\2: \1", cause)
        cause = re.sub("Expected `str` matching regex .*", "a character is not allowed", cause)
        raise InputError(f"{path}, line {line}: {' '.join(heading)}: {cause}") from None


def _line(text: str, table: str, cause: str) -> int:
    """Of the key or value that the cause names, or else of the table's heading."""
    lines = [line.replace('"', "").lstrip("[ \t") for line in text.splitlines()]
    top = next(
        (n for n, line in enumerate(lines) if line.startswith((f"{table}]", f"{table}."))), 0
    )
    keys = re.findall(r"(?:`(?:\$\.(?:fields\.)?)?|unknown (?=timezone))([\w-]+)", cause)
    patterns = [rf"{key}\s*=" for key in keys]
    patterns += (rf".*=.*{re.escape(value)}" for value in re.findall(" is '(.*?)'", cause))
    own = (n for one in patterns for n in range(top, len(lines)) if re.match(one, lines[n]))
    return next(own, top) + 1
