"""`mbmap solve`."""

import atexit
import gc
from dataclasses import replace
from pathlib import Path

import click

from mbmap import api
from mbmap.collector import collector_paused
from mbmap.engine.algorithms import Algorithm
from mbmap.engine.bound import bound_near
from mbmap.engine.capacity_worth import capacity_worth
from mbmap.engine.knapsack import Method
from mbmap.engine.prune import SCHEMES, Scheme, prune
from mbmap.errors import InputError
from mbmap.files.atomic import write_whole
from mbmap.files.folder import read_folder
from mbmap.files.times import parse_time
from mbmap_cli import options
from mbmap_cli.printing import (
    amount,
    console,
    cost_line,
    plan_table,
    print_json,
    show_progress,
    table,
)
from mbmap_cli.sign_review import drawings, review_page, signs_in_plan, upcoming_events


@click.command("solve")
@options.folder
@options.algorithm
@options.gap
@options.time_limit
@options.steps
@options.seed
@options.knapsack
@options.epsilon
@options.at
@click.option(
    "--prune",
    "scheme",
    type=click.Choice(SCHEMES),
    help="Rank the flows by this scheme of the paper.",
)
@click.option(
    "--keep",
    type=click.IntRange(1),
    metavar="N",
    help="With --prune: plan on the first N flows only.",
)
@click.option("--worth", is_flag=True, help="Also show what more capacity is worth on each device.")
@click.option(
    "--review",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE",
    help="Also write a web page of what every sign shows.",
)
@options.as_json
@collector_paused()
def command(
    folder: Path,
    algorithm: Algorithm,
    gap: float,
    time_limit: float,
    steps: int | None,
    seed: int,
    knapsack: Method,
    epsilon: float,
    at: str | None,
    scheme: Scheme | None,
    keep: int | None,
    worth: bool,
    review: Path | None,
    as_json: bool,
) -> None:
    """Plan a problem or scenario folder in one process."""
    if (scheme is None) != (keep is None):
        raise click.UsageError("--prune and --keep go together.")
    atexit.register(gc.freeze)  # or Python would search every module for garbage as it exits
    scenario = read_folder(folder)
    if review and not scenario.has_signs:
        raise InputError(f"--review needs signs, and no device in {folder} has a face")
    upcoming = []
    if at is not None:
        upcoming = upcoming_events(scenario, parse_time(at))
        scenario = scenario.at(parse_time(at))
    kept = prune(scenario, scheme, keep) if scheme and keep else scenario
    show_progress()
    plan = api.solve(
        api.Problem(kept),
        algorithm,
        gap=gap,
        time_limit=time_limit,
        steps=steps,
        seed=seed,
        knapsack=knapsack,
        epsilon=epsilon,
    )
    if kept is not scenario:
        whole, assignment = scenario.matrix(), dict(plan.assignment)
        bound = bound_near(whole, assignment)
        benefit, cost = whole.benefit(assignment), whole.cost(assignment)
        plan = replace(plan, benefit=benefit, cost=cost, upper_bound=bound)
    worths = capacity_worth(scenario, dict(plan.assignment)) if worth else {}
    signs = signs_in_plan(scenario, plan.assignment, upcoming)
    if review:
        page = review_page(folder.resolve().name, at, signs, scenario.events)
        write_whole(review, page.encode(errors="replace"))
    if as_json:
        extra = {"worth": {name: own._asdict() for name, own in worths.items()}} if worth else {}
        lit = {sign.device: sign.as_json() for sign in signs if sign.multi}
        print_json({**vars(plan), "gap": plan.gap, "signs": lit, **extra})
        return
    out = console()
    if len(signs) < len(scenario.devices) or not signs:
        out.print(plan_table(scenario, plan.assignment))
    if signs:
        click.echo(drawings(signs))
    if worth:
        ranked = sorted(worths.items(), key=lambda item: -item[1].per_unit)
        lines = ((name, amount(own.next_unit), amount(own.per_unit)) for name, own in ranked)
        out.print("", table(("device", ">one more unit", ">per unit, on average"), lines))
    out.print(f"\nbenefit      {amount(plan.benefit)}  ({plan.algorithm}, {plan.seconds:.2f} s)")
    if plan.cost:
        out.print(cost_line(plan.benefit, plan.cost))
    out.print(f"upper bound  {amount(plan.upper_bound)}  (proven gap {plan.gap:.2%})")
