"""`mbmap gateway`."""

import logging
from functools import partial
from pathlib import Path

import click

from mbmap.runtime.broker import Broker
from mbmap.runtime.process import (
    allow_many_files,
    favour_commands,
    own_folder,
    run_until_stopped,
    share_one_heap,
)
from mbmap.runtime.supervision import supervise
from mbmap.runtime.system_clock import SystemClock, Trust
from mbmap_agent.gateway import Gateway, read_signs
from mbmap_agent.outputs.driver import blank_all
from mbmap_cli import fleet_options
from mbmap_cli.commands.agent import clock_option
from mbmap_cli.service import Service

log = logging.getLogger("mbmap.gateway")


@click.command("gateway", cls=Service)
@click.option(
    "--signs",
    metavar="FILE",
    type=click.Path(dir_okay=False, readable=False, path_type=Path),
    help="A CSV list with device and host, and perhaps port, community and snmp_version.",
)
@fleet_options.broker
@fleet_options.state
@click.option(
    "--sign-keys",
    metavar="DIR",
    type=click.Path(file_okay=False, readable=False, path_type=Path),
    help="Each sign's certificate; `mbmap provision --gateway` puts them in the bundle.",
)
@clock_option
@click.option("--shadow", is_flag=True, help="Only read the signs, and log a trial.")
@fleet_options.config
def command(
    signs: Path | None,
    broker: Broker,
    state: Path,
    sign_keys: Path | None,
    clock: Trust,
    shadow: bool,
) -> None:
    """Drive many NTCIP signs from one process, as a service.

    The signs are the rows of --signs, and the [[sign]] tables of the --config file. Its [show]
    table has the keys that they share.
    """
    share_one_heap()
    favour_commands()
    allow_many_files()
    roadsides = read_signs(*fleet_options.config_tables(), signs, shadow)
    with own_folder(state):
        gateway = Gateway(roadsides, broker, SystemClock(clock), state, sign_keys)
        shadows = sum(sign.output.capabilities.shadow for sign in roadsides)
        log.info("signs: %d driven, %d only read", len(roadsides) - shadows, shadows)
        try:
            run_until_stopped(partial(supervise, gateway, state))
        finally:
            blank_all(sign.output for sign in roadsides)
