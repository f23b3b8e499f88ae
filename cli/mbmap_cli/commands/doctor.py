"""`mbmap doctor`."""

import asyncio
import copy
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from mbmap.errors import InputError, MbmapError
from mbmap.files.folder import read_folder
from mbmap.runtime.broker import Broker
from mbmap.runtime.health import ask_health
from mbmap.runtime.system_clock import Trust
from mbmap_agent.street import Street
from mbmap_cli import fleet_options, options
from mbmap_cli.commands.agent import command as agent
from mbmap_cli.commands.coordinator import command as coordinator
from mbmap_cli.printing import print_json, printable
from mbmap_coordinator.feeds.opening import open_feeds
from mbmap_coordinator.web.address import Http
from mbmap_coordinator.web.tokens import read_tokens
from mbmap_setup.doctor import box, link
from mbmap_setup.doctor.finding import Finding

_SHOWN = ("device", "state", "output", "clock")
_COLOURS = {"ok": "green", "warning": "yellow", "failed": "red", "skipped": None}


@click.command("doctor")
@click.argument("folder", metavar="[DIR]", required=False, type=click.Path(path_type=Path))
@fleet_options.broker
@click.option("--settings-only", is_flag=True, help="Only read the settings, as before a restart.")
@options.as_json
@fleet_options.config
def command(broker: Broker, settings_only: bool, as_json: bool, **settings: Any) -> None:
    """Check a box, and say what to fix.

    Give it the settings of the box's agent, coordinator or operator, and run it as that user.
    With the coordinator's DIR, it also reads that and its feeds' settings.
    It exits 1 if a check fails.
    """
    device, street = settings["device"], _read_as_the_service_would(settings)
    role = f"device {device!r}" if device else "a coordinator or operator"
    findings = [Finding("configuration", "ok", f"{role} of the fleet {broker.fleet!r}")]
    if not settings_only:
        findings += _examine(broker, street, *(settings[key] for key in _SHOWN))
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


def _read_as_the_service_would(settings: dict[str, Any]) -> Street:
    """Raises what would stop it from starting."""
    ctx, device = click.get_current_context(), settings["device"]
    config, tables = fleet_options.config_tables()
    service, other = (agent, coordinator) if device else (coordinator, agent)
    own = {param.name for param in service.params}
    for param in other.params:
        is_in_file = ctx.get_parameter_source(str(param.name)) == ParameterSource.DEFAULT_MAP
        if is_in_file and param.name not in own:
            key = fleet_options.key_of(param)
            raise InputError(f"{config}: {key} is no setting of `mbmap {service.name}`")
    if settings["http"] and not device:
        Http(settings["http"], read_tokens(settings["tokens"]))
    if folder := settings["folder"]:
        open_feeds(settings["feeds_file"], folder, read_folder(folder))  # fetches nothing
    return Street(device or "", config.absolute(), tables, settings["output"], shadow=True)


def _try_sensors(street: Street) -> list[Finding]:
    """lgpio makes a pipe in the working folder, where the service's user may have no rights."""
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["LG_WD"] = scratch
        return link.of_sensor_faults(asyncio.run(street.try_sensors(link.LISTEN_S)))


def _examine(
    broker: Broker,
    street: Street,
    device: str | None,
    state: Path | None,
    output: Path | None,
    clock: Trust,
) -> Iterator[Finding]:
    config, tables = fleet_options.config_tables()
    if show := tables.get("show"):
        output = config.parent / show["path"] if isinstance(show.get("path"), str) else None
    health, may_be_running = None, state is None
    if state:
        try:
            health = ask_health(state)
            yield Finding("service", "ok", "running") if health else _not_running(device)
        except MbmapError as error:
            may_be_running = True
            yield Finding("service", "failed", str(error))
    yield box.check_state(state, health)
    yield box.check_clock(clock, health)
    if device:
        yield box.check_output(output, show and show["kind"], health)

    yield from box.check_credentials(broker)
    try:
        yield (reached := link.check_broker(broker))
    except MbmapError:
        yield (reached := Finding("broker", "skipped", "the certificates come first"))
    if health:
        yield from link.ask_service(health)
    elif reached.verdict in ("failed", "skipped"):
        yield Finding("access", "skipped", "the broker comes first")
    elif device is None:
        yield asyncio.run(link.try_as_role(broker))
    elif may_be_running:
        detail = "the agent may be running, and a second connection would evict it"
        yield Finding("access", "skipped", detail, "give its --state, as its user")
    else:
        yield from asyncio.run(link.try_as_device(broker, device))
    if not (health or may_be_running):
        yield from _try_sensors(street)  # last, as lgpio changes the working folder


def _not_running(device: str | None) -> Finding:
    unit = "mbmap-agent" if device else "mbmap-coordinator"
    fix = f"start it; if it stops again, its log says why (`journalctl -u {unit}`)"
    return Finding("service", "warning", "not running", fix)


def _take_options_of(service: click.Command) -> None:
    """So that whatever file or environment suits a service is read here as it is there."""
    known = {param.name for param in command.params}
    for option in service.params:
        if isinstance(option, click.Option) and option.name not in known:
            own = copy.copy(option)
            own.required, own.hidden = False, option.name not in _SHOWN
            command.params.append(own)


_take_options_of(agent)
_take_options_of(coordinator)
