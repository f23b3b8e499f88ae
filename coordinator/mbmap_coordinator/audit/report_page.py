"""A period's report in sentences, as one page that needs no other file, and as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo
from html import escape
from statistics import median
from typing import Literal

from msgspec import Struct, structs

from mbmap.files.formulas import guarded
from mbmap.files.times import format_time, in_words
from mbmap_coordinator.audit.report import Availability, Outcome, PeriodReport, Showing
from mbmap_coordinator.explain.naming import counted

MAX_ROWS = 2000  # of one table on the page

Table = Literal["shown", "events", "devices"]
TABLES: dict[Table, type[Struct]] = {"shown": Showing, "events": Outcome, "devices": Availability}

CSS = """
body { font: 14px/1.4 system-ui, sans-serif; margin: 1.5rem; color: #1b1b1b; }
h2 { margin: 2rem 0 .3rem; }
div { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .3rem 1.2rem .3rem 0; }
th, time { white-space: nowrap; }
tr { border-top: 1px solid #ddd; break-inside: avoid; }
p { color: #555; }
"""


def as_csv(report: PeriodReport, table: Table) -> str:
    columns = TABLES[table].__struct_fields__
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows(map(_cell, columns, structs.astuple(row)) for row in getattr(report, table))
    return text.getvalue()


def _cell(column: str, value: str | float | None) -> object:
    if value is None or isinstance(value, str):
        return guarded(value or "")
    if column in ("start", "end"):
        return format_time(int(value))
    return round(value, 4 if column in ("share", "severity") else 1)


def findings(report: PeriodReport) -> list[str]:
    """The headline figures."""
    found = []
    if report.unrecorded_s >= 1:
        gap = _duration(report.unrecorded_s)
        found.append(f"This coordinator has no record of {gap} of the period.")
    if report.events_dropped_before is not None:
        since = format_time(int(report.events_dropped_before))
        found.append(f"The log was full, so events that began before {since} may be missing.")
    lit = len({showing.device for showing in report.shown})
    texts = len({showing.text for showing in report.shown})
    found.append(f"{counted(lit, 'device')} showed {counted(texts, 'text')}.")
    untold = [event for event in report.events if event.first_device is None]
    unreached = sum(not event.upstream for event in untold)
    told = f"{len(report.events) - len(untold):,} told, and {len(untold):,} never told"
    beyond = f" ({unreached:,} with no device upstream)" if unreached else ""
    found.append(f"{counted(len(report.events), 'event')}: {told}{beyond}.")
    begun = (event.seconds_to_sign for event in report.events if report.start <= event.start)
    if waits := sorted(wait for wait in begun if wait is not None):
        found.append(
            f"From event to first sign, for the {len(waits):,} told that began in the period: "
            f"{_duration(median(waits))} at the median, and {_duration(waits[-1])} at most."
        )
    if shares := [device.share for device in report.devices if device.share is not None]:
        found.append(
            f"The {counted(len(shares), 'device')} worked {_percent(sum(shares) / len(shares))} "
            f"of the recorded time, and the worst {_percent(min(shares))}."
        )
    return found


def as_page(report: PeriodReport, zone: tzinfo | None) -> str:
    """Times are in `zone`, or else the machine's."""

    def clock(time: float | None) -> _Time:
        local = time and datetime.fromtimestamp(time, zone)
        return _Time(f"{local.day} {local:%b %H:%M:%S}" if local else "")

    untold = sorted(
        (event for event in report.events if event.first_device is None),
        key=lambda event: (not event.upstream, -event.severity),
    )
    told = [(event.seconds_to_sign, event) for event in report.events]
    period = f"From {in_words(report.start, zone)} to {in_words(report.end, zone)}"
    parts = [
        f"<!doctype html><html lang=en><meta charset=utf-8><title>mbmap report: {period}</title>",
        f'<meta name=viewport content="width=device-width"><style>{CSS}</style>',
        f"<h1>What drivers were told</h1><p>{period}</p>",
        f"<ul>{''.join(f'<li>{escape(line)}' for line in findings(report))}</ul>",
        _table(
            "Events that were never told",
            "Those with a device upstream come first, the most severe at the top.",
            ["Event", "From", "Until", "Source", "Devices upstream", "Why"],
            [
                (
                    e.title,
                    clock(e.start),
                    clock(e.end) or "still on",
                    _source(e),
                    f"{e.upstream:,}",
                    e.why_untold,
                )
                for e in untold
            ],
        ),
        _table(
            "From event to sign",
            "From when the coordinator had the event as active, until a device upstream confirmed"
            " it. The slowest come first.",
            ["Event", "From", "Until", "Source", "First on", "After"],
            [
                (
                    e.title,
                    clock(e.start),
                    clock(e.end) or "still on",
                    _source(e),
                    e.first_device,
                    _duration(wait),
                )
                for wait, e in sorted(told, key=lambda pair: -(pair[0] or 0))
                if wait is not None
            ],
        ),
        _table(
            "What was shown, and on whose word",
            "Only what a device confirmed. The latest come first.",
            ["From", "For", "Device", "Place", "Text", "On whose word"],
            [
                (clock(s.start), _duration(s.end - s.start), s.device, s.place, s.text, _word(s))
                for s in reversed(report.shown)
            ],
        ),
        _table(
            "Availability",
            "A device works while it could show what it is told to, even if it is blank. Other is"
            " starting up, or shadow mode. The worst come first.",
            [
                "Device",
                "Place",
                "Worked",
                "Output failed",
                "Lost",
                "Held",
                "Agent stopped",
                "Other",
            ],
            [_availability(d) for d in sorted(report.devices, key=lambda d: d.share or 0)],
        ),
    ]
    return "\n".join(parts)


class _Time(str):
    """A cell that must not wrap."""


def _table(
    title: str, about: str, columns: Sequence[str], rows: Sequence[Iterable[str | None]]
) -> str:
    def cell(text: str | None) -> str:
        return (
            f"<td><time>{text}</time>" if isinstance(text, _Time) else f"<td>{escape(text or '')}"
        )

    if not rows:
        return f"<h2>{title}</h2><p>None.</p>"
    if len(rows) > MAX_ROWS:
        about += f" These are {MAX_ROWS:,} of {len(rows):,}; the CSV has all."
    head = "".join(f"<th>{column}" for column in columns)
    body = "\n".join(f"<tr>{''.join(map(cell, row))}" for row in rows[:MAX_ROWS])
    return f"<h2>{title}</h2><p>{about}</p><div><table><thead><tr>{head}<tbody>{body}</table></div>"


def _availability(device: Availability) -> list[str]:
    spells = device.failed_s, device.lost_s, device.held_s, device.stopped_s, device.other_s
    share = "not recorded" if device.share is None else _percent(device.share)
    return [device.device, device.place, share, *(_duration(s) if s else "" for s in spells)]


def _source(row: Showing | Outcome) -> str:
    return f"{row.source or 'unknown'} {row.owner}".strip()


def _word(showing: Showing) -> str:
    approval = showing.approved_by and f"approved by {showing.approved_by}"
    return ", ".join(filter(None, (_source(showing), approval, showing.overrides)))


def _percent(share: float) -> str:
    """Rounded down, so that 100% means no outage."""
    return f"{math.floor(share * 1000 + 1e-6) / 10:g}%"


def _duration(seconds: float) -> _Time:
    minutes = round(seconds / 60)
    if seconds < 100:
        return _Time(f"{seconds:.{1 if seconds < 10 else 0}f} s")
    return _Time(f"{minutes} min" if minutes < 100 else f"{minutes // 60:,} h {minutes % 60} min")
