"""Many signs' agents in one process.

Each has its own connection, certificate, state folder and threads. So the fleet cannot tell it from
a box beside its sign, the broker needs no rule for it, and a slow sign holds up no other.
"""

import asyncio
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from mbmap.errors import InputError
from mbmap.files.sheet import Cells, Faults, Sheet, check_id, given
from mbmap.runtime.broker import Broker
from mbmap.runtime.system_clock import SystemClock
from mbmap_agent.outputs.driver import OutputDriver
from mbmap_agent.sensors.runner import SensorRunner
from mbmap_agent.service import AgentService, Roadside
from mbmap_agent.state.folder import folder_name

MAX_SIGNS = 2000
STATE_FOLDER = "signs"

# The headings that a list may have, the best first.
_DEVICE = (
    "device|device_id|deviceid|sign_id|signid|dms_id|vms_id|sign|id"
    "|device_name|devicename|sign_name|name|objectid"
)
_COLUMNS = (
    "host|hostname|host_name|ip|ip_address|ipaddress",
    "port|snmp_port",
    "community|snmp_community",
    "snmp_version|snmp",
)
_SNMP_PORT = 161
_HEALTH_OF_A_SIGN = ("outlook", "output_fault", "held_by", "sign_faults")


class ListedSign(NamedTuple):
    """A sign as a file gives it."""

    device: str
    place: str  # the file and line, for errors
    keys: dict[str, Any]  # of its output, and perhaps `sense` and `shadow`


def read_sign_list(path: Path) -> list[ListedSign]:
    """A CSV file's rows. If it has a column of hosts, a row with none is no sign of a gateway."""
    faults = Faults()
    sheet = Sheet(path, faults, [_DEVICE], _COLUMNS)

    def sign(cells: Cells) -> ListedSign:
        keys: dict[str, Any] = {}
        host, port = given(cells, "host"), given(cells, "port")
        if with_port := re.fullmatch(r"(\[.*\]|[^:]*):([0-9]{1,5})", host):
            if port and port != with_port[2]:
                raise InputError("the host names one port, and the column `port` another")
            host, keys["port"] = with_port[1], int(with_port[2])
        elif port:
            keys["port"] = sheet.size(cells, "port")
        if version := given(cells, "snmp_version"):
            keys["version"] = re.sub(r"^(snmp)? ?v?|[.,]0$", "", version.lower())
            if keys["version"] not in ("1", "2", "2c", "3"):
                raise InputError(f"snmp_version {version[:20]!r} is not 1, 2c or 3")
            keys["version"] = "2c" if keys["version"] == "2" else keys["version"]
        texts = {"host": host, "community": cells.get("community", "")}
        keys |= {key: text for key, text in texts.items() if text}
        return ListedSign(cells["device"], f"{path}, line {sheet.line}", keys)

    signs = sheet.read(sign, key=["device"])
    faults.stop_if_any()
    return [sign for sign in signs if "host" in sign.keys or not sheet.has("host")]


def read_signs(
    config: Path, tables: dict[str, Any], sign_list: Path | None, shadow: bool
) -> list[Roadside]:
    """A sign's keys are those of [show], then its row's, then its [[sign]] table's."""
    common = tables.get("show", {})
    if not isinstance(common, dict):
        raise InputError(f"{config}: [show] must be one table, with the keys that all signs share")
    if "sense" in tables:
        raise InputError(f"{config}: a gateway's sensor belongs to a sign, as [[sign.sense]]")
    listed = {sign.device: sign for sign in (read_sign_list(sign_list) if sign_list else ())}
    for sign in _sign_tables(config, tables.get("sign", [])):
        row = listed.get(sign.device)
        listed[sign.device] = sign._replace(keys=_laid_over(row.keys if row else {}, sign.keys))
    if not listed:
        raise InputError("a gateway needs signs: [[sign]] tables, or a --signs list with hosts")
    if len(listed) > MAX_SIGNS:
        raise InputError(f"a gateway takes up to {MAX_SIGNS:,} signs, not {len(listed):,}")
    signs = [
        sign._replace(keys=_laid_over({"kind": "ntcip", **common}, sign.keys))
        for sign in listed.values()
    ]
    roadsides = [_roadside(sign, config, shadow) for sign in signs]
    _check_addresses_differ(signs)
    return roadsides


def _sign_tables(config: Path, tables: Any) -> Iterable[ListedSign]:
    seen = set()
    for number, table in enumerate(tables if isinstance(tables, list) else [tables], 1):
        place = f"{config}, [[sign]] number {number}"
        device = table.get("device") if isinstance(table, dict) else None
        if not isinstance(device, str):
            raise InputError(f'{place}: it needs its id, as in device = "s1"')
        try:
            check_id(device, "device")
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        if device in seen:
            raise InputError(f"{place}: device {device!r} is repeated")
        seen.add(device)
        yield ListedSign(device, place, {k: v for k, v in table.items() if k != "device"})


def _laid_over(general: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """A sign's own community counts, in whichever form it and the general one are given."""
    forms = {"community", "community_file"}
    if forms & own.keys():
        general = {key: value for key, value in general.items() if key not in forms}
    if "kind" in own and own["kind"] != general.get("kind", own["kind"]):
        general = {}
    return general | own


def _roadside(sign: ListedSign, config: Path, shadow: bool) -> Roadside:
    keys = dict(sign.keys)
    sense, is_shadow = keys.pop("sense", []), keys.pop("shadow", False)
    if not isinstance(is_shadow, bool):
        raise InputError(f"{sign.place}: shadow must be true or false")
    output = OutputDriver.from_table(
        sign.device, config, keys, shadow=shadow or is_shadow, place=sign.place
    )
    return Roadside(sign.device, output, SensorRunner(sign.device, config, sense))


def _check_addresses_differ(signs: Iterable[ListedSign]) -> None:
    """Two agents on one sign would each take the other's message for its own."""
    first: dict[tuple[str, int], str] = {}
    for device, place, keys in signs:
        if keys["kind"] == "ntcip":
            other = first.setdefault((keys["host"].lower(), keys.get("port", _SNMP_PORT)), device)
            if other != device:
                raise InputError(f"{place}: {device!r} has the same host and port as {other!r}")


def broker_for(device: str, broker: Broker, sign_keys: Path | None) -> Broker:
    """With that sign's own certificate, if there is a folder of them."""
    if sign_keys is None:
        return broker
    if not broker.tls:
        raise InputError(f"certificates need an mqtts:// broker, and this is {broker.url}")
    folder = sign_keys / folder_name(device)
    own = replace(broker.credentials, cert=folder / "client.crt", key=folder / "client.key")
    return replace(broker, credentials=own)


class Gateway:
    """Runs the agents, and answers for them as one service."""

    def __init__(
        self,
        signs: Sequence[Roadside],
        broker: Broker,
        clock: SystemClock,
        state: Path,
        sign_keys: Path | None = None,
    ) -> None:
        self.agents: dict[str, AgentService] = {}
        for sign in signs:
            folder = state / STATE_FOLDER / folder_name(sign.device)
            folder.mkdir(parents=True, exist_ok=True)
            own = broker_for(sign.device, broker, sign_keys)
            self.agents[sign.device] = AgentService(sign, own, clock, folder)
        self.stepped = self.agents[signs[-1].device].stepped

    def health(self) -> dict[str, Any]:
        """A sign that does not answer is the sign's fault, and leaves the gateway healthy."""
        signs = {device: agent.health() for device, agent in self.agents.items()}
        offline = [device for device, health in signs.items() if not health["connected"]]
        complaint = ""
        if offline:
            cause = signs[offline[0]]["complaint"] or "still connecting"
            complaint = f"{len(offline)} of {len(signs)} signs are offline; {offline[0]}: {cause}"
        return {
            "connected": not offline,
            "complaint": complaint,
            "clock": next(iter(signs.values()))["clock"],
            "storage_fault": max(health["storage_fault"] for health in signs.values()),
            "signs": {
                device: {key: health[key] for key in _HEALTH_OF_A_SIGN}
                for device, health in signs.items()
            },
        }

    async def run(self, stop: asyncio.Event) -> None:
        async with asyncio.TaskGroup() as group:
            for agent in self.agents.values():
                group.create_task(agent.run(stop))
