"""`mbmap paper`."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryFile

import click

from mbmap.errors import InputError, MbmapError
from mbmap.files.folder import read_folder
from mbmap.model.network import Roads
from mbmap_cli import options
from mbmap_cli.printing import console, print_json, printable, table
from mbmap_lab.city import generate_city
from mbmap_lab.paper import claims
from mbmap_lab.paper.claims import Verdict
from mbmap_lab.paper.panels import READINGS, Reading
from mbmap_lab.paper.study import Loader, Study, run_study, write_sheets
from mbmap_lab.paper.trials import unlimited_benefit

SEEDS, QUICK_SEEDS = 50, 4
CITY_DEVICES = 100


@click.command("paper")
@click.option(
    "--out",
    metavar="DIR",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="Where to write the figures and their CSV files.",
)
@click.option(
    "--reading",
    type=click.Choice(READINGS),
    default="events",
    show_default=True,
    help="What makes a message relevant to a flow: its route's events, or a draw.",
)
@click.option("--quick", is_flag=True, help=f"Use {QUICK_SEEDS} seeds, not {SEEDS}.")
@click.option(
    "--scenario",
    "folder",
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="The scenario on which to compare dropping and merging flows; else a generated city.",
)
@options.as_json
def command(out: Path, reading: Reading, quick: bool, folder: Path | None, as_json: bool) -> None:
    """Repeat the paper's study, and judge the trends that it states."""
    if not find_spec("matplotlib"):
        raise MbmapError(
            'the figures need the plots extra: in the checkout, pip install ".[plots]"'
        )
    from mbmap_lab.paper.figures import write_figures

    load, name = _scenario(folder)
    _prepare(out)
    study = run_study(reading, QUICK_SEEDS if quick else SEEDS, load, name)
    verdicts = claims.verdicts(study.curves)
    write_sheets(study, verdicts, out)
    write_figures(study, out)
    if as_json:
        judged = [{"panel": v.panel, "claim": v.claim, "holds": v.holds} for v in verdicts]
        averages = {panel.name: reached._asdict() for panel, reached in study.averages.items()}
        print_json({"reading": reading, "claims": judged, "averages": averages})
    else:
        _report(study, verdicts, out)


def _scenario(folder: Path | None) -> tuple[Loader, str]:
    if folder is None:
        console(stderr=True).print("No --scenario: a generated city stands in for a real one.")
        return partial(generate_city, CITY_DEVICES), f"A generated city with {CITY_DEVICES} devices"
    scenario = read_folder(folder)
    if not isinstance(scenario.traffic, Roads):
        raise InputError(f"{folder}: --scenario needs roads to merge flows on; this is a problem")
    if not unlimited_benefit(scenario):
        raise InputError(f"{folder}: no flow gains from any device; `mbmap check` says why")
    size = f"{len(scenario.devices):,} devices, {len(scenario.traffic.flows):,} flows"
    return partial(read_folder, folder), f"{printable(folder.resolve().name)}: {size}"


def _prepare(out: Path) -> None:
    """Fail now, not after minutes of work."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(f"{out}: cannot write there: {error.strerror}") from None


def _report(study: Study, verdicts: Sequence[Verdict], out: Path) -> None:
    def average(reached: float, stated: int | None) -> str:
        return f"{reached:.1f}" + (f" ({stated})" if stated else "")

    headings = "panel", ">devices/flow", ">messages/flow", ">events/message", ">capacity", ">size"
    averages = ((p.name, *map(average, found, p.stated)) for p, found in study.averages.items())
    judged = ((v.panel, v.claim, v.word) for v in verdicts)
    counts = Counter(verdict.word for verdict in verdicts)
    screen = console()
    screen.print(
        f'Reading "{study.reading}": averages reached over {study.seeds} seeds (and aimed at)\n'
    )
    screen.print(table(headings, averages), "", table(("panel", "claim", "verdict"), judged), "")
    screen.print(", ".join(f"{word}: {count}" for word, count in counts.most_common()))
    screen.print(f"The figures and their numbers are in {out}", soft_wrap=True)
