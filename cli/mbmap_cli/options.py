"""Arguments and options that several commands share."""

import math
from pathlib import Path
from typing import Any

import click

from mbmap.engine.algorithms import ALGORITHMS, DEFAULT_ALGORITHM, DEFAULT_GAP, DEFAULT_TIME_LIMIT_S
from mbmap.engine.knapsack import METHODS, MIN_EPSILON, Knapsack


class Number(click.FloatRange):
    """A range of numbers that also refuses nan and inf."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


folder = click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON value.")
at = click.option("--at", metavar="TIME", help="Count only the events of this ISO 8601 time.")
algorithm = click.option(
    "--algorithm", type=click.Choice(ALGORITHMS), default=DEFAULT_ALGORITHM, help="How to plan."
)
gap = click.option(
    "--gap",
    type=Number(0, 1, max_open=True),
    default=DEFAULT_GAP,
    help="`best` stops once its plan is proven within this share of the optimum.",
)
time_limit = click.option(
    "--time-limit",
    type=Number(0),
    metavar="SECONDS",
    default=DEFAULT_TIME_LIMIT_S,
    help="`best` stops after this long.",
)
steps = click.option("--steps", type=click.IntRange(0), help="`best` stops after this many steps.")
seed = click.option("--seed", type=click.IntRange(0), default=0, help="Repeats the random choices.")
knapsack = click.option(
    "--knapsack",
    type=click.Choice(METHODS),
    default="auto",
    help="How a device packs: auto is exact while that is cheap, and otherwise the FPTAS.",
)
epsilon = click.option(
    "--epsilon",
    type=Number(MIN_EPSILON, 1, max_open=True),
    default=Knapsack.epsilon,
    help="The share of a knapsack's optimum that the FPTAS may lose.",
)
