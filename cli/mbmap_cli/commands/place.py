"""`mbmap place`."""

from itertools import islice
from pathlib import Path
from statistics import median_high, mode

import click

from mbmap import api
from mbmap.engine.placement import best_sites
from mbmap.errors import InputError
from mbmap.files.folder import read_folder
from mbmap.files.times import parse_time
from mbmap.model.entities import MAX_SIZE
from mbmap.model.network import Roads
from mbmap_cli import options
from mbmap_cli.printing import amount, console, print_json, show_progress, table


@click.command("place")
@options.folder
@click.option("--add", type=click.IntRange(1, 10**6), default=1, help="How many devices to add.")
@click.option(
    "--capacity",
    type=click.IntRange(0, MAX_SIZE),
    show_default="the median device's",
    help="The capacity of each. Without it, a fleet of signs gets signs with its commonest face.",
)
@options.at
@options.as_json
def command(folder: Path, add: int, capacity: int | None, at: str | None, as_json: bool) -> None:
    """Propose the links on which new devices would add the most."""
    scenario = read_folder(folder)
    roads = scenario.traffic
    if not isinstance(roads, Roads):
        raise InputError(f"{folder}: a problem folder has no links; `place` needs a scenario")
    if at is not None:
        scenario = scenario.at(parse_time(at))
    faces = [device.face for device in scenario.devices if device.face]
    face = mode(faces) if faces and capacity is None else None
    if capacity is None:
        if not scenario.devices:
            raise InputError(f"{folder} has no device to take a capacity from: give --capacity")
        capacity = median_high(device.capacity for device in scenario.devices)

    show_progress()
    plan = api.solve(api.Problem(scenario))
    click.echo(f"Trying {len(roads.links):,} links.", err=True)
    sites = list(islice(best_sites(scenario, dict(plan.assignment), capacity, face), add))
    if len(sites) < add:
        limit = "that a sign can show" if face else f"of size {capacity:,} or less"
        click.echo(
            f"Warning: only {len(sites)} of {add} new devices would add anything. On no other link "
            f"does a message {limit} tell any flow more than it hears"
            + (", by enough to be worth its readings." if scenario.reading_cost else "."),
            err=True,
        )
    after = plan.benefit + sum(site.gain for site in sites)
    cost_after = plan.cost + sum(site.cost for site in sites)

    if as_json:
        listed = [site._asdict() for site in sites]
        totals = {"benefit_before": plan.benefit, "benefit_after": after}
        if scenario.reading_cost:
            totals |= {"cost_before": plan.cost, "cost_after": cost_after}
        else:
            for site in listed:
                del site["cost"]
        device = {"capacity": capacity} | ({"face": str(face)} if face else {})
        print_json({"sites": listed, **device, **totals})
        return
    out = console()
    lines = ((site.link, amount(site.gain), ", ".join(site.messages)) for site in sites)
    out.print(table(("link", ">gain", "messages"), lines))
    out.print(f"\nbenefit now  {amount(plan.benefit)}")
    each = f"a sign of {face}" if face else f"of capacity {capacity:,}"
    out.print(f"with these   {amount(after)}  (each {each})")
    if cost_after:
        out.print(f"readings cost {amount(plan.cost)} now, and {amount(cost_after)} with these")
