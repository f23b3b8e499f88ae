"""`mbmap feed`."""

import json
import math
import re
import time
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from msgspec import structs

from mbmap.errors import InputError
from mbmap.files.folder import read_folder
from mbmap.files.times import format_time, parse_time
from mbmap_cli import options
from mbmap_cli.coordinator_options import feeds_option
from mbmap_cli.printing import print_json, printable
from mbmap_coordinator.feeds.opening import in_zone_of, roads_extra, roads_of
from mbmap_coordinator.feeds.schedule import Period, Schedule
from mbmap_coordinator.feeds.settings import (
    FeedSettings,
    Source,
    check_name,
    find_feed_settings,
    is_url,
)

if TYPE_CHECKING:
    from mbmap_coordinator.feeds.matching import Match

MAX_PERIODS = 31
MAX_COLUMN = 50  # a longer cell pushes the rest of its line aside


@click.command("feed")
@click.argument("address", metavar="FILE|URL|NAME")
@click.option(
    "--scenario",
    "folder",
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="Match the events to this folder's links.",
)
@click.option("--write", is_flag=True, help="Put the events and their messages into the folder.")
@click.option("--name", help="What the ids written begin with.  [default: from the file or site]")
@click.option("--timezone", metavar="ZONE", help="For times that name none, such as Europe/Paris.")
@click.option("--at", metavar="TIME", help="Read it as at this time.  [default: now]")
@feeds_option
@options.as_json
def command(
    address: str,
    folder: Path | None,
    write: bool,
    name: str | None,
    timezone: str | None,
    at: str | None,
    feeds_file: Path | None,
    as_json: bool,
) -> None:
    """Read a feed of road events, and say what each record means.

    The format is detected. For one that mbmap does not know, it proposes a mapping.
    NAME is one of the feeds in feeds.toml.
    """
    if write and folder is None:
        raise click.UsageError("--write needs --scenario.")
    with roads_extra():
        from mbmap.geo.link_map import LinkMap
        from mbmap_coordinator.feeds.download import Downloader
        from mbmap_coordinator.feeds.folder_rows import without_duplicates, write_feed
        from mbmap_coordinator.feeds.formats import UnknownFormatError
        from mbmap_coordinator.feeds.headline import headline
        from mbmap_coordinator.feeds.matching import Matcher
        from mbmap_coordinator.feeds.notice import combine

    settings = find_feed_settings(feeds_file, folder)
    source = settings.sources.get(address) or _unnamed(address, settings)
    name = check_name(name or (address if address in settings.sources else _name_for(address)))
    if timezone:
        source = structs.replace(source, timezone=timezone)
    links = scenario = None
    if folder:
        scenario = read_folder(folder)
        links = LinkMap(roads_of(scenario, folder), source.radius_m)
        source = in_zone_of(folder, source)
    since = parse_time(at, source.zone) if at else time.time()

    try:
        pages = Downloader(source).pages()
    except UnknownFormatError as error:
        raise InputError(f"{error}{_advice(name, source, error.proposal)}") from None
    if source.file and (pages[0].more or pages[0].step):
        click.echo(f"{address} links to further pages. Give its URL to read them too.", err=True)
    for doubt in pages[0].doubts:
        click.echo(f"{printable(address)}: {printable(doubt)}", err=True)
    reading = combine(pages)
    matches = Matcher(links, source, settings.scale).match(reading.notices, since)
    periods = [_periods(one.notice.schedule, since) for one in matches]
    if scenario:
        matches = without_duplicates(scenario, name, matches, periods)
    headlines = [headline(one.notice, one.facts) for one in matches]
    report: dict[str, Any] = {
        "format": reading.format,
        "published": _time(reading.published),
        "events": list(map(_entry, matches, periods, headlines)),
        "skipped": [{"id": record.id, "reason": record.reason} for record in reading.skipped],
    }
    if folder and write:
        events, messages = write_feed(folder, name, matches, periods, settings.templates, source)
        report["written"] = {"name": name, "events": events, "messages": messages}
    if as_json:
        print_json(report)
    else:
        _print(report, folder)


def _unnamed(address: str, settings: FeedSettings) -> Source:
    if is_url(address):
        return Source(url=address)
    if re.fullmatch(r"[\w-]+", address) and not Path(address).exists():
        known = ", ".join(settings.sources)
        hint = (
            f"the feeds are {known}" if known else "--scenario or --feeds says where feeds.toml is"
        )
        raise InputError(f"{address} is neither a file nor the name of a feed; {hint}")
    return Source(file=address)


def _advice(name: str, source: Source, proposal: str) -> str:
    if not proposal:
        return ". If it is a feed, a mapping in feeds.toml can say where it keeps its records"
    # An address may hold a key, which must not be printed.
    where = (
        f"file = {json.dumps(str(Path(source.file).resolve()))}" if source.file else 'url = "..."'
    )
    return (
        f".\nHere is a mapping to start from. Check it, put it in feeds.toml, "
        f"and run `mbmap feed {name} --feeds feeds.toml`.\n\n"
        f"[feed.{name}]\n{where}\n\n[feed.{name}.fields]\n{proposal}"
    )


def _name_for(address: str) -> str:
    stem = Path(address).name.partition(".")[0]
    if is_url(address):
        stem = re.split(r"[/?#]", address.partition("//")[2])[0].rpartition("@")[2]
    return re.sub(r"[^A-Za-z0-9_]+", "-", stem).strip("-_")[:40] or "feed"


def _periods(schedule: Schedule, since: float) -> list[Period]:
    """Those to come, or if all are over, the first ones."""
    if schedule.fault:
        return []
    return list(islice(schedule.periods(since), MAX_PERIODS)) or list(
        islice(schedule.periods(), MAX_PERIODS)
    )


def _time(seconds: float | None) -> str | None:
    return None if seconds is None or math.isinf(seconds) else format_time(math.floor(seconds))


def _entry(match: "Match", periods: list[Period], headline: str) -> dict[str, Any]:
    notice = match.notice
    facts = {
        key: None if value == "" else value for key, value in structs.asdict(match.facts).items()
    }
    facts["kind"] = facts.pop("what")
    lon, lat = notice.shapes[0].positions[0] if notice.shapes else (None, None)
    what = next(filter(None, notice.titles.values()), headline)
    return {
        "id": notice.id,
        "start": _time(notice.schedule.bounds.start),
        "end": _time(notice.schedule.bounds.end),
        "periods": [[_time(start), _time(end)] for start, end in periods],
        "lon": lon,
        "lat": lat,
        "what": what,
        "text": next(filter(None, notice.descriptions.values()), what),
        "severity": match.severity,
        **facts,
        "link": " ".join(match.links) or None,
        "offset": match.offset_m,
        "reason": match.reason or None,
    }


def _print(report: dict[str, Any], folder: Path | None) -> None:
    events, skipped = report["events"], report["skipped"]
    if "written" not in report:
        rows = [
            (
                e["id"],
                e["start"] or "-",
                e["end"] or "-",
                e["what"],
                _where(e),
                e["link"] or e["reason"] or "",
            )
            for e in events
        ]
        _print_rows(("event", "start", "end", "what", "where", "links" if folder else "note"), rows)
        _print_rows(("skipped", "reason"), [(s["id"], s["reason"]) for s in skipped])
    matched = f" ({sum(bool(e['link']) for e in events):,} on the network)" if folder else ""
    click.echo(f"{report['format']}: {len(events):,} events{matched}, {len(skipped):,} skipped")
    if written := report.get("written"):
        click.echo(
            f"Wrote {written['events']:,} events and {written['messages']:,} messages into "
            f"{printable(str(folder))}, with ids that begin with {written['name']}:\n"
            "Leave out --write to see each record, and why any was not used."
        )


def _where(event: dict[str, Any]) -> str:
    place = event["place"] and f"{event['relation']} {event['place']}"
    return " ".join(filter(None, (event["road"], event["direction"], place))) or "-"


def _print_rows(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """A record to a line, however long: there are thousands, to be searched."""
    if rows:
        rows = [headings, *rows]
        widths = [min(max(map(len, column)), MAX_COLUMN) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
        click.echo("\n".join(map(printable, lines)) + "\n")
