"""Options of every command that runs a coordinator."""

import functools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from mbmap.engine import knapsack as packing
from mbmap.engine.algorithms import Algorithm
from mbmap.protocol.payloads import MAX_LEASE_S, MIN_LEASE_S
from mbmap_cli import options
from mbmap_cli.fleet_options import Command
from mbmap_coordinator.feeds.settings import FILE_NAME
from mbmap_coordinator.machine import LEASE_S
from mbmap_coordinator.planning.planner import Method
from mbmap_coordinator.web.address import Address, Http, parse_address
from mbmap_coordinator.web.tokens import read_tokens

TIME_LIMIT_S = 5.0  # a new event waits for a running search

lease = click.option(
    "--lease",
    type=options.Number(MIN_LEASE_S, MAX_LEASE_S),
    metavar="SECONDS",
    default=LEASE_S,
    envvar="MBMAP_LEASE",
    help="How long a device stays on its last offer without word from the coordinator.",
)


def method(function: Command) -> Command:
    """Gathers the options about planning into the argument `method`."""

    @options.algorithm
    @options.gap
    @click.option(
        "--time-limit",
        type=options.Number(0),
        metavar="SECONDS",
        default=TIME_LIMIT_S,
        help="The longest that `best` searches for one plan.",
    )
    @options.knapsack
    @options.epsilon
    @functools.wraps(function)
    def command(
        algorithm: Algorithm,
        gap: float,
        time_limit: float,
        knapsack: packing.Method,
        epsilon: float,
        **others: Any,
    ) -> None:
        def stopwatch() -> Callable[[], bool]:
            end = time.monotonic() + time_limit
            return lambda: time.monotonic() >= end

        way = Method(algorithm, packing.Knapsack(knapsack, epsilon), gap, stopwatch=stopwatch)
        function(method=way, **others)

    return command


def http_options(default: str | None = None) -> Callable[[Command], Command]:
    """Gives a command the argument `http`: an `Http`, or None."""

    def decorate(function: Command) -> Command:
        @click.option(
            "--http",
            type=parse_address,
            metavar="HOST:PORT",
            default=default,
            help="Serve the console and its API here. Port 0 takes any that is free.",
        )
        @click.option(
            "--tokens",
            type=click.Path(dir_okay=False, readable=False, path_type=Path),
            envvar="MBMAP_TOKENS",
            help="Who may use --http: lines of ROLE TOKEN NAME.",
        )
        @functools.wraps(function)
        def command(http: Address | None, tokens: Path | None, **others: Any) -> None:
            function(http=http and Http(http, read_tokens(tokens)), **others)

        return command

    return decorate


feeds_option = click.option(
    "--feeds",
    "feeds_file",
    metavar="FILE",
    type=click.Path(path_type=Path),
    help=f"The feeds, and the templates of their messages.  [default: the folder's {FILE_NAME}]",
)
