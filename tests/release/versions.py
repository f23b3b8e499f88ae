"""The release and today's code, each behind an interpreter of its own."""

import json
import os
import select
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path
from typing import NamedTuple

from tests.support.needs import ROOT, missing, program
from tests.support.processes import PATIENCE_S

RELEASE = "4b2adc4"


class Result(NamedTuple):
    exit_code: int
    stdout: str
    stderr: str


class Version:
    """One mbmap. `command` starts it as a process; the methods ask its probe.py."""

    def __init__(self, name, python, source, settings=None):
        self.name, self.python, self.source = name, python, source
        self.command = [python, "-m", "mbmap"]
        self.project = tomllib.loads((source / "pyproject.toml").read_text())
        self.environment = {k: v for k, v in os.environ.items() if not k.startswith("MBMAP_")}
        self.settings = settings or {}  # what its processes need in their environment
        self.environment |= self.settings
        self._probe = subprocess.Popen(
            [python, "-P", Path(__file__).with_name("probe.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=self.environment,
            text=True,
        )

    def ask(self, *question):
        print(json.dumps(question, default=str), file=self._probe.stdin, flush=True)
        if not select.select([self._probe.stdout], [], [], PATIENCE_S)[0]:
            self._probe.kill()  # or its late answer would be taken for the next
        line = self._probe.stdout.readline()
        assert line, f"{self.name} gave no answer to {question}"
        answer = json.loads(line)
        assert "fault" not in answer, f"{self.name}, asked {question}:\n{answer['fault']}"
        return answer["value"]

    def run(self, *arguments, settings=None):
        return Result(*self.ask("run", list(map(str, arguments)), settings))

    def output(self, *arguments, settings=None):
        """Of a command that must succeed."""
        result = self.run(*arguments, settings=settings)
        assert result.exit_code == 0, f"{self.name}, given {arguments}: {result.stderr}"
        return result.stdout

    def json(self, *arguments):
        return json.loads(self.output(*arguments, "--json"))

    def close(self):
        self._probe.kill()
        self._probe.communicate()


def install_release(folder):
    """From the repository's history, with this interpreter's third-party packages."""
    source, archive = folder / "source", folder / "source.tar"
    git = [program("git"), "-C", ROOT, "archive", "--output", archive, RELEASE]
    if subprocess.run(git, capture_output=True).returncode:
        missing(f"this checkout's history lacks the release, commit {RELEASE}")
    source.mkdir()
    subprocess.run([program("tar"), "-xf", archive, "-C", source], check=True)
    wheel = tomllib.loads((source / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    packages = [source / package for package in wheel["targets"]["wheel"]["packages"]]

    environment = folder / "venv"
    venv.create(environment, symlinks=True)
    # Python does not read the .pth files of a folder that a .pth file names. So an editable
    # install of today's code stays out of sight, and any other comes after the release.
    paths = [*(package.parent for package in packages), *_third_party_folders()]
    own = Path(sysconfig.get_path("purelib", "venv", {"base": environment}))
    (own / "release.pth").write_text("".join(f"{path}\n" for path in paths))

    # `best` runs as plain Python: on these few roads that is far quicker than compiling it.
    settings = {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": ""}
    release = Version("the release", environment / "bin/python", source, settings)
    for package in packages:
        assert Path(release.ask("file_of", package.name)).parent == package
    return release


def _third_party_folders():
    return [path for path in sys.path if Path(path).name in ("site-packages", "dist-packages")]
