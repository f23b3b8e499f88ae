"""What the commands that run as services share: settings from the environment, logs, SIGTERM."""

import difflib
import logging
import os
import signal
import sys
from typing import Any, get_args

import click

from mbmap.errors import MbmapError
from mbmap.runtime.process import LogFormat, start_logging
from mbmap_cli.fleet_options import key_of

log = logging.getLogger("mbmap")


class Service(click.Command):
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        formats = click.Choice(get_args(LogFormat))
        about = "Of the logs on standard error."
        self.params.append(
            click.Option(["--log-format"], type=formats, default="plain", help=about)
        )
        for option in self.params:
            if isinstance(option, click.Option):
                option.envvar = f"MBMAP_{key_of(option).upper()}"
        self.epilog = (
            "A flag such as --log-format beats $MBMAP_LOG_FORMAT, which beats log_format in the "
            "--config file."
        )

    def invoke(self, ctx: click.Context) -> Any:
        log_format = ctx.params.pop("log_format")
        start_logging(log_format=log_format)
        self._warn_of_misspelt_variables()
        usual = signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the event loop runs
        try:
            return super().invoke(ctx)
        except Exception as error:
            if log_format == "plain":
                raise
            log.error("%s", error, exc_info=not isinstance(error, MbmapError | OSError))
            ctx.exit(1)
        finally:
            signal.signal(signal.SIGTERM, usual)

    def _warn_of_misspelt_variables(self) -> None:
        """Only near misses, since the services on a box may share one environment."""
        known = [str(option.envvar) for option in self.params if option.envvar]
        known.append("MBMAP_PASSWORD")
        for name in sorted(os.environ.keys() - known):
            if name.startswith("MBMAP_") and (
                meant := difflib.get_close_matches(name, known, 1, 0.88)
            ):
                log.warning("$%s is no setting; did you mean $%s?", name, meant[0])
