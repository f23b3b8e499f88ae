"""Runs `mbmap import` on files given as text, and reads back what it wrote."""

from mbmap.files.folder import read_folder
from tests.support.commands import run, run_json


def write_files(folder, files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


class Imported:
    def __init__(self, out, *arguments):
        self.summary = run_json("import", *arguments, "--out", out)
        scenario = read_folder(out)
        self.roads = roads = scenario.traffic
        self.devices = {device.id: device for device in scenario.devices}
        self.times = {link.id: link.travel_s for link in roads.links}
        self.volumes = {" ".join(roads.links[i].id for i in f.route): f.volume for f in roads.flows}
        self.warnings = "\n".join(self.summary["warnings"])
        self.counts = tuple(self.summary[key] for key in ("nodes", "links", "flows"))

    def dropped(self, words):
        (group,) = (group for group in self.summary["dropped"] if words in group["reason"])
        return group


def refusal(out, *arguments):
    """The one line with which an import fails, having written nothing."""
    result = run("import", *arguments, "--out", out)
    assert (result.exit_code, result.stdout, out.exists()) == (1, "", False)
    (line,) = result.stderr.splitlines()
    return line


def imported(tmp_path, kind, files, *flags):
    return Imported(tmp_path / "out", kind, write_files(tmp_path / "in", files), *flags)


def changed(files, name, old, new):
    assert old in files[name]
    return files | {name: files[name].replace(old, new)}
