"""`mbmap plan`."""

import click

from mbmap.protocol.payloads import Question
from mbmap.runtime.broker import Broker
from mbmap_cli import fleet_options
from mbmap_cli.operating import ask
from mbmap_cli.printing import print_json


@click.command("plan")
@fleet_options.broker
@click.option("--json", is_flag=True, expose_value=False, help="Changes nothing: GeoJSON is JSON.")
@fleet_options.config
def command(broker: Broker) -> None:
    """Print what the fleet carries now, and its events, as GeoJSON."""
    plan = ask(broker, Question("plan"))
    print_json(plan)
    if unplaced := sum(feature["geometry"] is None for feature in plan["features"]):
        click.echo(f"{unplaced:,} features have no geometry, for lack of nodes.csv rows.", err=True)
