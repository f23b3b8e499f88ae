"""`mbmap provision`."""

import re
import shlex
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path
from typing import Any

import click

from mbmap.errors import InputError
from mbmap.files.atomic import private_folder, write_private
from mbmap.files.folder import read_folder
from mbmap.files.times import format_time
from mbmap.runtime.process import own_folder
from mbmap_cli import fleet_options, options
from mbmap_cli.printing import console, print_json, table
from mbmap_setup.provision import register as registers
from mbmap_setup.provision.access import BROKER, ROLES, Holder, device_holder, gateway_bundle
from mbmap_setup.provision.bundles import Bundles
from mbmap_setup.provision.gateways import gateway_holders, sign_lists
from mbmap_setup.provision.register import Grant, Issuer

MAX_ROWS = 30
_NEWS_FIRST = ("new", "renewed", "kept", "revoked")


def _a_host(text: str) -> str:
    with suppress(ValueError):
        return str(ip_address(ip_address(text.strip("[]")).packed))
    with suppress(UnicodeError):
        name = text.encode("idna").decode().lower()
        if re.fullmatch(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*", name) and len(name) <= 253:
            return name
    raise InputError(f"{text!r} is not a host name or an IP address; give no scheme or port")


@click.command("provision")
@options.folder
@click.option(
    "--out",
    metavar="DIR",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder for the keys. It remembers --host, --port and --fleet.",
)
@click.option(
    "--host",
    "hosts",
    type=_a_host,
    metavar="NAME",
    multiple=True,
    help="The broker's name or address; clients use the first.  [default: localhost]",
)
@click.option(
    "--port",
    type=click.IntRange(1, 65_534),
    help="For devices; coordinators and operators use the next one.  [default: 8883]",
)
@click.option(
    "--fleet", type=fleet_options.an_id, metavar="NAME", help="Its name.  [default: default]"
)
@click.option(
    "--gateway",
    "gateways",
    metavar="[NAME=]LIST",
    multiple=True,
    help="A gateway's bundle, for the signs in a CSV list. It is remembered.  [default name: main]",
)
@click.option("--days", type=click.IntRange(1, 7300), default=730, help="A new certificate's life.")
@click.option(
    "--renew", metavar="NAME", multiple=True, help="A device, role or gateway to certify again."
)
@click.option(
    "--revoke", metavar="NAME", multiple=True, help="A device, role or gateway to shut out."
)
@options.as_json
def command(
    folder: Path,
    out: Path,
    hosts: tuple[str, ...],
    port: int | None,
    fleet: str | None,
    gateways: tuple[str, ...],
    days: int,
    renew: tuple[str, ...],
    revoke: tuple[str, ...],
    as_json: bool,
) -> None:
    """Make the keys and configuration of a secure fleet.

    Running it again keeps every key, adds new devices, and renews the certificates that expire
    within 30 days.
    """
    scenario, now = read_folder(folder), datetime.now(UTC).replace(microsecond=0)
    holders = [*ROLES, *(device_holder(device.id) for device in scenario.devices)]
    lists, devices = sign_lists(gateways), {device.id for device in scenario.devices}
    gateway_holders(lists, devices, ())  # so that a bad list leaves no folder behind
    home = _authority_folder(out, must_exist=bool(renew or revoke))
    with own_folder(home):
        if not (home / registers.FILE_NAME).exists():
            registers.create_authorities(home, now)
        register, authorities = registers.read_register(home), registers.read_authorities(home)
        if register.issued and fleet not in (None, register.fleet):
            raise InputError(
                f"{out} holds the fleet {register.fleet!r}, whose agents would refuse another "
                f"name: give {fleet!r} an --out of its own"
            )
        register.hosts = tuple(dict.fromkeys(hosts)) or register.hosts
        register.port, register.fleet = port or register.port, fleet or register.fleet

        issuer = Issuer(out, register, authorities, now)
        unrevoked = [holder for holder in issuer.history if not issuer.is_revoked(holder)]
        holders += gateway_holders(lists, devices, unrevoked)
        for holder in [h for name in revoke for h in _find(name, issuer.history, "--revoke")]:
            issuer.revoke(holder)
        _check_folders_differ(out, {*holders, *issuer.history})
        renewing = {holder for name in renew for holder in _find(name, holders, "--renew")}
        for holder in issuer.history.keys() - holders:
            if holder.gateway in lists:  # it must no longer be able to speak for that sign
                issuer.revoke(holder)
        life = timedelta(days=days)
        grants = [issuer.grant(holder, holder in renewing, life) for holder in holders]
        former = sorted(issuer.history.keys() - holders)
        grants += (Grant(holder, "revoked") for holder in former if issuer.is_revoked(holder))
        register.save(home)

        bundles = Bundles(out, register, authorities)
        own = [grant for grant in grants if not grant.holder.gateway]
        rows = [_row(grant, bundles.write(grant), out) for grant in own]
        for name in sorted({grant.holder.gateway or "" for grant in grants} - {""}):
            signs = [grant for grant in grants if grant.holder.gateway == name]
            changed = [*map(bundles.write, signs), bundles.write_gateway(name, lists.get(name))]
            rows.append(_gateway_row(name, signs, any(changed), out))
        boxes = (grant.holder for grant in own if grant.key and grant.holder.device)
        bundles.write_first_states(scenario, boxes, now.timestamp())

    for holder in holders:
        if holder.gateway in lists and issuer.is_revoked(holder):
            hint = f"--renew {shlex.quote(holder.bundle + '/')} lets it in again"
            click.echo(f"{holder.name!r} is revoked in its gateway: {hint}.", err=True)
    for holder in former:
        if not (issuer.is_revoked(holder) or holder.gateway):
            click.echo(f"{holder.name!r} has left the folder, but is not revoked.", err=True)
    if as_json:
        print_json({"hosts": register.hosts, "port": register.port, "bundles": rows})
    else:
        _describe(rows, register.hosts, home)


def _authority_folder(out: Path, must_exist: bool) -> Path:
    home = out / "authority"
    if not (home / registers.FILE_NAME).exists():
        if (out / BROKER.bundle).exists():
            raise InputError(
                f"{home / registers.FILE_NAME} is missing: put it back, since a new authority "
                "would shut out every device"
            )
        if must_exist:
            raise InputError(f"{out}: no fleet has been provisioned here")
    if not out.exists():
        write_private(out / ".gitignore", "*\n")  # in case it lies in a checkout
    return private_folder(home)


def _check_folders_differ(out: Path, holders: Collection[Holder]) -> None:
    ignores_case = (out / "AUTHORITY").exists()
    seen: dict[str, Holder] = {}
    for holder in holders:
        other = seen.setdefault(holder.bundle.lower() if ignores_case else holder.bundle, holder)
        if other != holder:
            raise InputError(f"{other.name!r} and {holder.name!r} would share a folder in {out}")


def _find(name: str, holders: Collection[Holder], flag: str) -> list[Holder]:
    """A device's name covers its certificate in a gateway too, and a gateway's all its signs."""
    found = [holder for holder in holders if name in (holder.name, f"{holder.bundle}/")]
    signs = [h for h in holders if h.gateway and name.rstrip("/") == gateway_bundle(h.gateway)]
    if not (found or signs):
        raise InputError(f"{flag}: there is no device or role named {name!r}")
    if len({holder.user for holder in found}) > 1:
        folders = " or ".join(f"{holder.bundle}/" for holder in found)
        raise InputError(f"{flag}: {name!r} is ambiguous; give its bundle's folder, {folders}")
    return found or signs


def _row(grant: Grant, changed: bool, out: Path) -> dict[str, Any]:
    certificate = grant.certificate
    return {
        "name": grant.holder.name,
        "folder": str(out / grant.holder.bundle),
        "user": grant.holder.user,
        "certificate": grant.outcome,
        "end": format_time(certificate.not_valid_after_utc.timestamp()) if certificate else None,
        "changed": changed,
    }


def _gateway_row(name: str, signs: Sequence[Grant], changed: bool, out: Path) -> dict[str, Any]:
    """It has the news of whichever certificate has the most, and the end of the first to end."""
    news = min(signs, key=lambda grant: _NEWS_FIRST.index(grant.outcome))
    ends = (grant.certificate.not_valid_after_utc for grant in signs if grant.certificate)
    end = min(ends, default=None)
    return {
        "name": gateway_bundle(name),
        "folder": str(out / gateway_bundle(name)),
        "user": None,
        "certificate": news.outcome,
        "end": end and format_time(end.timestamp()),
        "changed": changed,
        "signs": [grant.holder.name for grant in signs if grant.certificate],
    }


def _describe(rows: Sequence[dict[str, Any]], hosts: Sequence[str], home: Path) -> None:
    news = [row for row in rows if row["changed"] or row["certificate"] == "revoked"]
    cells = [(r["name"], r["folder"], r["certificate"], (r["end"] or "-")[:10]) for r in news]
    if news:
        console().print(table(("for", "bundle", "certificate", "until"), cells[:MAX_ROWS]))
        more = len(news) - MAX_ROWS
        click.echo(f"and {more:,} more; --json lists them all\n" if more > 0 else "")
    outcomes = Counter(row["certificate"] for row in rows)
    click.echo(f"Certificates: {', '.join(f'{n:,} {what}' for what, n in outcomes.items())}.")
    broker = rows[ROLES.index(BROKER)]
    if any(row["changed"] for row in rows):
        click.echo("Copy each changed bundle to its machine.")
    if broker["certificate"] == "new":
        place = shlex.quote(broker["folder"])
        click.echo(f"Mosquitto starts in its bundle: cd {place} && mosquitto -c mosquitto.conf")
        click.echo(f"Keep {home} secret, and back it up after each run: it can admit anyone.")
    elif broker["changed"]:
        click.echo("Then restart Mosquitto: until then it goes by its old bundle.")
    if tuple(hosts) == registers.DEFAULT_HOSTS:
        click.echo("These bundles work on one machine only. Name the broker's with --host.")
