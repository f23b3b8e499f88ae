"""The `mbmap` command. Each subcommand is imported only when it runs, so an agent stays small."""

import gc
import importlib
import keyword
import os
import sys
from typing import Any

import click

from mbmap.collector import collector_paused
from mbmap.errors import MbmapError

# Every command by job, with its line in `mbmap --help`. Its module in `commands` has its name.
JOBS = {
    "Try it": {
        "demo": "Run a live fleet in a generated town.",
        "fleet": "Run a whole fleet for a folder, on this machine.",
        "sign": "Simulate an NTCIP sign, on this machine.",
    },
    "Prepare a region": {
        "init": "Make a folder for a small site, from nothing.",
        "import": "Make a folder from a road network.",
        "feed": "Read an agency's event feed.",
        "check": "List a folder's faults.",
        "solve": "Plan what each device carries.",
        "style": "Print a style of wording, to copy and edit.",
        "place": "Find the best links for new devices.",
    },
    "Install a fleet": {
        "provision": "Make the keys and settings of a secure fleet.",
        "compose": "Write a Docker compose file.",
        "coordinator": "Run the coordinator, as a service.",
        "agent": "Run one device, as a service.",
        "gateway": "Drive many NTCIP signs, as a service.",
        "backup": "Copy a coordinator's state into one file.",
        "restore": "Put a backup into a state folder.",
        "doctor": "Find what is wrong with a box.",
        "health": "Exit 0 if a service is connected.",
    },
    "Watch a fleet": {
        "status": "Show what each device carries.",
        "why": "Say why a device carries a message, or does not.",
        "history": "Say what a device showed, and on whose word.",
        "report": "Report on a period, as a page and CSV.",
        "trial": "Compare a shadow trial with what the signs showed.",
        "plan": "Print the confirmed plan as GeoJSON.",
        "listen": "Receive a carousel, as a traveller would.",
    },
    "Command a fleet": {
        "event": "Announce or end an event.",
        "override": "Stop the fleet; blank, pin, ban or mark critical.",
        "approval": "Approve or reject the texts of feeds.",
        "mode": "Switch between local and global mode.",
        "reload": "Take an edited folder, without a restart.",
    },
    "Study": {
        "replay": "Compare mbmap with agencies' rules over a day.",
        "paper": "Repeat the paper's simulation study.",
        "bench": "Compare solvers on one problem.",
        "traffic": "Send simulated counts to a fleet.",
    },
}
COMMANDS = [name for commands in JOBS.values() for name in commands]


class _Commands(click.Group):
    """Loads commands on demand, and prints a user's error without a traceback."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return COMMANDS

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = f"{cmd_name}_" if keyword.iskeyword(cmd_name) else cmd_name
        # As numpy loads, it starts a thread for each core, which spins. No product here needs them.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        with collector_paused():
            loaded = importlib.import_module(f"mbmap_cli.commands.{module}")
            gc.freeze()  # these two make all that it made old, so that no search begins at once
            gc.unfreeze()
        command: click.Command = loaded.command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for job, commands in JOBS.items():
            with formatter.section(job):
                formatter.write_dl([(name.ljust(width), line) for name, line in commands.items()])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except MbmapError as error:
            raise click.ClickException(str(error)) from None
        except BrokenPipeError:
            # The reader has gone, as after `| head`. Python's last flush must not fail as well.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            sys.exit(1)
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{place}{error.strerror or error}") from None


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(package_name="mbmap")
def main() -> None:
    """Decide which roadside device carries which message."""
