"""`mbmap doctor`."""

import copy
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from mbmap.errors import InputError
from mbmap.files.folder import read_folder
from mbmap.runtime.broker import Broker
from mbmap_agent.gateway import broker_for, read_signs
from mbmap_cli import fleet_options, options
from mbmap_cli.commands.agent import command as agent
from mbmap_cli.commands.coordinator import command as coordinator
from mbmap_cli.commands.gateway import command as gateway
from mbmap_cli.printing import print_json, printable
from mbmap_coordinator.feeds.opening import open_feeds
from mbmap_coordinator.web.address import Http
from mbmap_coordinator.web.tokens import read_tokens
from mbmap_setup.doctor import box
from mbmap_setup.doctor.box import Finding
from mbmap_setup.doctor.examination import Service, examine, examine_gateway

_SERVICES = (agent, coordinator, gateway)
_SHOWN = ("device", "state", "output", "clock", "signs")
_COLOURS = {"ok": "green", "warning": "yellow", "failed": "red", "skipped": None}


@click.command("doctor")
@click.argument("folder", metavar="[DIR]", required=False, type=click.Path(path_type=Path))
@fleet_options.broker
@click.option("--settings-only", is_flag=True, help="Only read the settings, as before a restart.")
@options.as_json
@fleet_options.config
def command(broker: Broker, settings_only: bool, as_json: bool, **settings: Any) -> None:
    """Check a box, and say what to fix.

    Give it the settings of the box's agent, gateway, coordinator or operator, as that user.
    With the coordinator's DIR, it also reads that and its feeds' settings.
    It exits 1 if a check fails.
    """
    role, examination = _read_as_the_service_would(broker, settings)
    findings = [Finding("configuration", "ok", f"{role} of the fleet {broker.fleet!r}")]
    if not settings_only:
        findings += examination
        findings += box.check_secrets(*fleet_options.config_tables(), settings["signs"])
        findings += box.check_private("console", settings["tokens"])
    healthy = all(finding.verdict != "failed" for finding in findings)
    if as_json:
        print_json({"ok": healthy, "checks": [finding._asdict() for finding in findings]})
    else:
        for check, verdict, detail, fix in findings:
            label = click.style(f"{verdict:8}", fg=_COLOURS[verdict])
            click.echo(f"{label} {check:13} {printable(detail)}")
            if fix:
                click.echo(f"{'':22} fix: {printable(fix)}")
    sys.exit(not healthy)


def _read_as_the_service_would(
    broker: Broker, settings: dict[str, Any]
) -> tuple[str, Iterator[Finding]]:
    """Its role, and its examination, which has yet to run. Raises what would stop it starting."""
    config, tables = fleet_options.config_tables()
    device, state, clock = settings["device"], settings["state"], settings["clock"]
    if not device and (settings["signs"] or "sign" in tables):
        _refuse_keys_unknown_to(gateway)
        signs = read_signs(config, tables, settings["signs"], shadow=True)
        brokers = {s.device: broker_for(s.device, broker, settings["sign_keys"]) for s in signs}
        return f"a gateway for {len(signs):,} signs", examine_gateway(brokers, signs, state, clock)
    _refuse_keys_unknown_to(agent if device else coordinator)
    if settings["http"] and not device:
        Http(settings["http"], read_tokens(settings["tokens"]))
    if folder := settings["folder"]:
        open_feeds(settings["feeds_file"], folder, read_folder(folder))  # fetches nothing
    service = Service(config.absolute(), tables, device, state, settings["output"], clock)
    return f"device {device!r}" if device else "a coordinator or operator", examine(broker, service)


def _refuse_keys_unknown_to(service: click.Command) -> None:
    ctx, (config, tables) = click.get_current_context(), fleet_options.config_tables()
    own = {param.name for param in service.params}
    if "sign" in tables and service is not gateway:
        raise InputError(f"{config}: [[sign]] is no setting of `mbmap {service.name}`")
    for param in (param for other in _SERVICES for param in other.params):
        is_in_file = ctx.get_parameter_source(str(param.name)) == ParameterSource.DEFAULT_MAP
        if is_in_file and param.name not in own:
            key = fleet_options.key_of(param)
            raise InputError(f"{config}: {key} is no setting of `mbmap {service.name}`")


def _take_options_of(service: click.Command) -> None:
    """So that whatever file or environment suits a service is read here as it is there."""
    known = {param.name for param in command.params}
    for option in service.params:
        if isinstance(option, click.Option) and option.name not in known:
            own = copy.copy(option)
            own.required, own.hidden = False, option.name not in _SHOWN
            command.params.append(own)


for _service in _SERVICES:
    _take_options_of(_service)
