"""Puts an import into a folder, without losing anything that the user has there."""

from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from mbmap.errors import InputError
from mbmap.files.folder import read_folder
from mbmap.files.settings import read_toml
from mbmap.files.writer import HOURLY_FILE, setting_lines, write_scenario
from mbmap.model.scenario import Scenario
from mbmap_setup.importers.report import Report

IMPORTED = ("links.csv", "flows.csv", "devices.csv", "nodes.csv")
WITH_THEM = ("detectors.csv", HOURLY_FILE)  # these name their links and flows
USERS_OWN = ("events.csv", "messages.csv", "scenario.toml")  # written only where they are missing


def check_free(folder: Path, force: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: not a folder")
    if (folder / "benefits.csv").exists():
        raise InputError(f"{folder} holds a problem (benefits.csv): choose another folder")
    if not force and (present := _present(folder, IMPORTED)):
        raise InputError(
            f"{folder} already has {', '.join(present)}: choose another folder, "
            "or add --force to move them aside"
        )


def save(scenario: Scenario, timezone: str | None, folder: Path, report: Report) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    kept = _present(folder, USERS_OWN)
    # Nothing is touched until every new file is whole.
    with TemporaryDirectory(prefix=".import-", dir=folder) as draft:
        write_scenario(scenario, Path(draft), timezone)
        written = tuple(name for name in WITH_THEM if (Path(draft) / name).exists())
        stale = WITH_THEM if _present(folder, IMPORTED) else written
        if replaced := _present(folder, IMPORTED + stale):
            aside = next(p for n in count(1) if not (p := folder / f"replaced-{n}").exists())
            aside.mkdir()
            for name in replaced:
                (folder / name).rename(aside / name)
            report.warn(f"the earlier {', '.join(replaced)} moved to {aside}")
        for file in list(Path(draft).iterdir()):
            if file.name not in kept:
                file.rename(folder / file.name)
    if "scenario.toml" in kept:
        _advise_settings(setting_lines(scenario, timezone), folder / "scenario.toml", report)
    if kept:
        report.warn(f"{', '.join(kept)} stayed as before; check that any link ids still hold")
        try:
            read_folder(folder)
        except InputError as error:
            report.warn(str(error))


def _advise_settings(lines: dict[str, str], path: Path, report: Report) -> None:
    try:
        present = read_toml(path, lambda key, value: value)
    except InputError:
        return  # reading the folder reports it
    if missing := [lines[key] for key in lines if key not in (*present, "lead_curve")]:
        report.warn(f"add to {path}: {'; '.join(missing)}")


def _present(folder: Path, names: tuple[str, ...]) -> list[str]:
    return [name for name in names if (folder / name).exists()]
