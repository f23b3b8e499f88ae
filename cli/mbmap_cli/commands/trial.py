"""`mbmap trial`."""

from datetime import UTC, datetime
from pathlib import Path

import click
import msgspec

from mbmap_cli import options
from mbmap_cli.printing import console, print_json, printable, table
from mbmap_setup.trial import SHARES, Episode, Report, compare


@click.command("trial")
@click.argument(
    "states", metavar="STATE...", nargs=-1, required=True, type=click.Path(path_type=Path)
)
@click.option("--rows", type=click.IntRange(0), default=30, help="The most in each table.")
@options.as_json
def command(states: tuple[Path, ...], rows: int, as_json: bool) -> None:
    """Compare what signs showed with what mbmap would have, and say who was first.

    STATE is the --state of a gateway or an agent that has run with --shadow. It may still run.
    """
    report = compare(states, datetime.now(UTC).replace(microsecond=0))
    if report.damaged:
        first = printable(report.damaged[0])
        click.echo(f"Damaged lines passed over: {len(report.damaged):,}. {first}", err=True)
    if as_json:
        print_json(msgspec.to_builtins(report))
        return
    _print_signs(report, rows)
    _print_episodes(report.episodes, rows)
    click.echo(f"\n{_verdict(report)}")


def _print_signs(report: Report, rows: int) -> None:
    def disagreement_s(device: str) -> float:
        own = report.seconds[device]
        return own["different"] + own["only_sign"] + own["only_mbmap"]

    devices = sorted(report.seconds, key=disagreement_s, reverse=True)
    cells = [(d, *(_duration(report.seconds[d][share]) for share in SHARES)) for d in devices]
    headings = ("sign", "both blank", "same words", "other words", "only the sign", "only mbmap")
    console().print(table(headings, cells[:rows]))
    if len(cells) > rows:
        click.echo(f"and {len(cells) - rows:,} more, which differ less")


def _print_episodes(episodes: list[Episode], rows: int) -> None:
    def first(episode: Episode) -> str:
        if episode.first in ("sign", "mbmap"):
            return f"{episode.first}, by {_duration(abs(episode.lead_s or 0))}"
        return episode.first or "-"

    # The pairs say the most, so they are the last to be left out.
    listed = sorted(episodes, key=lambda episode: not (episode.sign and episode.mbmap))[:rows]
    cells = [
        (e.start[:16].replace("T", " "), e.device, e.sign or "-", e.mbmap or "-", first(e))
        for e in sorted(listed, key=lambda episode: episode.start)
    ]
    if cells:
        click.echo()
        headings = ("from (UTC)", "sign", "it showed", "mbmap would have", "first")
        console().print(table(headings, cells))
    if len(episodes) > rows:
        click.echo(f"and {len(episodes) - rows:,} more; --json lists them all")


def _verdict(report: Report) -> str:
    pairs = sum(bool(episode.sign and episode.mbmap) for episode in report.episodes)
    only_sign = sum(not episode.mbmap for episode in report.episodes)
    only_mbmap = sum(not episode.sign for episode in report.episodes)
    text = f"Messages: {pairs:,} on both sides, {only_sign:,} only on a sign"
    text += f", {only_mbmap:,} only from mbmap."
    if (lead_s := report.median_lead_s) is None:
        return text
    first, when = report.first, "sooner" if lead_s >= 0 else "later"
    return (
        f"{text}\nFirst: mbmap {first['mbmap']:,}, the sign {first['sign']:,}, neither "
        f"{first['tie']:,}. At the median, mbmap was {_duration(abs(lead_s))} {when}."
    )


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"
