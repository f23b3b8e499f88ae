"""`mbmap report`."""

import time
from pathlib import Path

import click

from mbmap.errors import MbmapError
from mbmap.files.times import When, parse_when
from mbmap_cli import fleet_options
from mbmap_coordinator.audit.history import period
from mbmap_coordinator.audit.report import report
from mbmap_coordinator.audit.report_page import TABLES, as_csv, as_page, findings


@click.command("report")
@fleet_options.state
@click.option(
    "--from",
    "since",
    default="-24h",
    show_default=True,
    type=parse_when,
    metavar="TIME",
    help="ISO 8601 with a zone, or from now.",
)
@click.option("--until", default="now", show_default=True, type=parse_when, metavar="TIME")
@click.option(
    "--out",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write report.html here, and its tables as CSV.",
)
@fleet_options.config
def command(state: Path, since: When, until: When, out: Path | None) -> None:
    """Report on a period, from a coordinator's state. It may be running."""
    now = time.time()
    start, end, wait_s = period(since.at(now), until.at(now), now)
    time.sleep(wait_s)
    found = report(state, start, end)
    click.echo("\n".join(findings(found)))
    if out:
        files = {f"report-{table}.csv": as_csv(found, table) for table in TABLES}
        try:
            out.mkdir(parents=True, exist_ok=True)
            for name, text in (files | {"report.html": as_page(found, None)}).items():
                (out / name).write_text(text, encoding="utf-8", newline="")
        except OSError as error:
            raise MbmapError(f"cannot write {error.filename or out}: {error.strerror}") from None
        click.echo(f"Wrote {out / 'report.html'}, and {', '.join(files)} beside it.")
