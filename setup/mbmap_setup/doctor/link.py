"""The checks that go through the broker."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import Iterator, Mapping
from typing import Any

from mbmap.errors import InputError
from mbmap.operator.view import ALL_TOPICS
from mbmap.protocol import topics
from mbmap.protocol.codec import PayloadError, decode_count
from mbmap.runtime import refusals
from mbmap.runtime.broker import Broker
from mbmap.runtime.mqtt import BrokerError, Connection, connect
from mbmap_setup.doctor.box import Finding, of_lifetime
from mbmap_setup.provision.access import COORDINATOR, OPERATOR, SENSORS
from mbmap_setup.provision.authority import read_certificate

LISTEN_S = 3.0
CONNECT_AT_ONCE = 50

_CHECK_RIGHTS = "use this box's own bundle, and compare the broker's rules with its bundle's acl"
_NO_OUTLOOK = Finding(
    "outlook",
    "warning",
    "the fleet has sent no outlook",
    "start the coordinator, with this device in its devices.csv",
)


def check_broker(broker: Broker) -> Finding:
    try:
        end = refusals.shake_hands(broker)
    except OSError as error:
        cause, _, fix = refusals.cause_of(error, broker).partition(": ")
        return Finding("broker", "failed", f"{broker.url}: {cause}", fix)
    if end is None:
        return Finding("broker", "ok", f"{broker.url} answers")
    return of_lifetime("broker", f"{broker.url} answers, and its", end, time.time())


def _user_of(broker: Broker) -> str | None:
    credentials = broker.credentials
    if credentials.cert and not credentials.username:
        with contextlib.suppress(InputError):
            return read_certificate(credentials.cert).subject.rfc4514_string().removeprefix("CN=")
    return credentials.username


def ask_service(health: dict[str, Any]) -> Iterator[Finding]:
    """A running service speaks for itself: to connect under a device's name would evict it."""
    if health["connected"]:
        yield Finding("access", "ok", "the running service is connected")
    else:
        yield Finding("access", "failed", health["complaint"] or "still connecting", _CHECK_RIGHTS)
    if health.get("outlook") is False:
        yield _NO_OUTLOOK
    if faults := health.get("sensor_faults"):
        yield from of_sensor_faults(faults)
    elif "sensor" in health:
        yield _of_sensor(health["sensor"], "since the agent started")


def of_sensor_faults(faults: dict[str, str]) -> list[Finding]:
    fix = "check its [[sense]] table, its cable or broker, and the service user's rights"
    return [Finding("sensor", "failed", f"{name}: {cause}", fix) for name, cause in faults.items()]


async def try_as_device(broker: Broker, device: str) -> list[Finding]:
    outlook, count = topics.device(device, "outlook"), topics.device(device, "count")
    filters, echo = (topics.change(None), outlook, count), topics.device(device, "echo")
    try:
        async with connect(broker, f"doctor.{device}", filters, echo) as connection:
            held = {message.topic for message in connection.retained}
            findings = [Finding("access", "ok", f"it is let in as {device!r}")]
            if outlook not in held:
                findings.append(_NO_OUTLOOK)
            elif topics.CATALOGUE not in held:
                findings[0] = Finding("access", "failed", "it is sent no events", _CHECK_RIGHTS)
            findings.append(await _listen_for_count(connection, count))
        async with connect(broker, f"doctor.{device}", (topics.ROSTER,), echo) as connection:
            if connection.retained:
                detail = "the broker lets this device read what is not meant for it"
                findings[0] = Finding("access", "warning", detail, _CHECK_RIGHTS)
    except BrokerError as error:
        return [Finding("access", "failed", str(error), _CHECK_RIGHTS)]
    return findings


async def try_as_gateway(brokers: Mapping[str, Broker]) -> Finding:
    room = asyncio.Semaphore(CONNECT_AT_ONCE)

    async def refusal(device: str) -> str | None:
        echo = topics.device(device, "echo")
        try:
            async with room, connect(brokers[device], f"doctor.{device}", (), echo):
                return None
        except BrokerError as error:
            return f"{device}: {error}"

    if refused := [cause for cause in await asyncio.gather(*map(refusal, brokers)) if cause]:
        detail = f"{len(refused):,} of {len(brokers):,} signs are not let in; {refused[0]}"
        return Finding("access", "failed", detail, _CHECK_RIGHTS)
    return Finding("access", "ok", f"it is let in as each of its {len(brokers):,} signs")


async def try_as_role(broker: Broker) -> Finding:
    """For a bundle with no device. A user with a name of its own may have either role."""
    user, name = _user_of(broker), secrets.token_hex(8)
    if user == SENSORS.user:
        return Finding("access", "skipped", "a second connection would evict the sensors' gateway")
    echoes = {OPERATOR: topics.operator_echo(name), COORDINATOR: topics.coordinator(name, "echo")}
    for role in [role for role in echoes if role.user == user] or echoes:
        try:
            async with connect(broker, f"doctor.{name}", ALL_TOPICS, echoes[role]):
                return Finding("access", "ok", f"it is let in as {role.name}")
        except BrokerError as error:
            failure = str(error)
    return Finding("access", "failed", failure, _CHECK_RIGHTS)


async def _listen_for_count(connection: Connection, topic: str) -> Finding:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(LISTEN_S):
            while (message := await connection.receive()).topic != topic:
                pass
            try:
                decode_count(message.payload)
            except PayloadError as error:
                fix = 'send JSON such as {"vehicles": 12, "seconds": 60}'
                return Finding("sensor", "failed", f"a count cannot be read: {error}", fix)
            return _of_sensor("live", "")
    return _of_sensor("none", f"through the broker in {LISTEN_S:.0f} s")


def _of_sensor(state: str, during: str) -> Finding:
    if state == "live":
        return Finding("sensor", "ok", "counts are arriving")
    if state == "silent":
        return Finding("sensor", "warning", "its counts have stopped", "check its power and link")
    if state == "stuck":
        return Finding("sensor", "warning", "its counts are not plausible", "check the detector")
    return Finding("sensor", "skipped", f"no count {during}")
