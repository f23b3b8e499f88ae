"""The figures of docs/evidence/replay.md that `mbmap replay` does not give."""

from itertools import product
from pathlib import Path

import click
import numpy as np

from mbmap import best
from mbmap.files.folder import read_folder
from mbmap.model.matrix import Matrix
from mbmap.model.road_outlook import RoadOutlook
from mbmap.protocol.payloads import Count
from mbmap_lab.replay.comparison import Comparison, Tuning
from mbmap_lab.replay.day import HOUR_S, Day, Schedule, Window
from mbmap_lab.replay.demand import Demand, generated_demand
from mbmap_lab.replay.distances import Distances
from mbmap_lab.replay.planning import Counters, plan_together
from mbmap_lab.replay.results import describe_setting
from mbmap_lab.replay.routes import roads_of
from mbmap_lab.replay.rules import Rules


@click.group()
def main() -> None:
    pass


@main.command()
@click.argument("folder", type=Path)
@click.option("--hours", default=5.0)
def settings(folder: Path, hours: float) -> None:
    """The search for each rule's setting, against trying them all."""
    scenario = read_folder(folder)
    comparison = Comparison(scenario, Window(0, hours * HOUR_S, 6), 0.5, click.echo)
    traffic, _ = comparison.drive_freely(None, seed=0)

    def benefit(schedule: Schedule) -> float:
        return traffic.sample.tally(schedule).benefit

    for name, rule in Rules(traffic.day, Distances(scenario)).all().items():
        every = [dict(zip(rule.choices, v, strict=True)) for v in product(*rule.choices.values())]
        benefits = [benefit(rule.plan(setting)) for setting in every]
        found, most = Tuning(rule, traffic.sample).best(0, None), max(benefits)
        click.echo(
            f"{name}: {describe_setting(found)} gives {benefit(rule.plan(found)) / most:.3%} "
            f"of the best of {len(every):,} settings, "
            f"{describe_setting(every[benefits.index(most)])}"
        )


@main.command()
@click.argument("folder", type=Path)
@click.option("--hours", default=4.5)
def knowledge(folder: Path, hours: float) -> None:
    """What mbmap would give if it knew less of the traffic, or all of it."""
    scenario, window = read_folder(folder), Window(0, hours * HOUR_S, 6)
    demand = generated_demand(roads_of(scenario), window, np.random.default_rng(1))
    traffic, plans = Comparison(scenario, window, 0.5, click.echo).drive_freely(demand, seed=0)
    day = traffic.day
    schedules = {
        "with no sensors": plan_together(scenario, day, _Silent(day)),
        "with its sensors": plans["mbmap"],
        "knowing every flow's vehicles": _foreseen(day, demand),
    }
    benefits = {name: traffic.drivers.tally(own).benefit for name, own in schedules.items()}
    for name, benefit in (benefits | {"with no capacity limit": traffic.drivers.ceiling}).items():
        click.echo(f"{name}: {benefit / benefits['with its sensors']:.3f}")


class _Silent(Counters):
    def reported(self, device: str, after: float, until: float) -> list[Count]:
        return []


def _foreseen(day: Day, demand: Demand) -> Schedule:
    """Each tick planned afresh, for the vehicles that will set out in it."""
    number = {flow.id: i for i, flow in enumerate(roads_of(day.scenario).flows)}
    outlooks = {
        device: (outlook, [number[flow] for flow in outlook.flow_ids])
        for device, outlook in day.scenario.outlooks.items()
        if isinstance(outlook, RoadOutlook)
    }
    schedule = []
    for now, event_index in zip(day.moments, day.event_indexes, strict=True):
        lines = demand.starts == now
        volumes = np.bincount(demand.flows[lines], demand.vehicles[lines], len(number)) + 1e-3
        rows = {
            device: outlook.rows(event_index, "extended", volumes[flows].astype(np.float64))
            for device, (outlook, flows) in outlooks.items()
        }
        schedule.append(best.search(Matrix(rows), gap=0.002, steps=256).assignment)
    return schedule


if __name__ == "__main__":
    main()
