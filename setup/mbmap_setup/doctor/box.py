"""The checks that need no broker. None of them changes a file, or shows anything on a sign."""

import os
import shlex
import shutil
import stat
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

from mbmap.errors import InputError
from mbmap.files.times import format_time
from mbmap.operator.certificates import is_due, lifetime
from mbmap.protocol.clock import EARLIEST
from mbmap.runtime.broker import Broker
from mbmap.runtime.system_clock import SystemClock, Trust
from mbmap_agent.gateway import read_sign_list


class Finding(NamedTuple):
    """One line of the doctor's report."""

    check: str
    verdict: Literal["ok", "warning", "failed", "skipped"]
    detail: str
    fix: str = ""


def of_lifetime(check: str, whose: str, end: float, time: float) -> Finding:
    detail = f"{whose} certificate {lifetime(end, time)}"
    if not is_due(end, time):
        return Finding(check, "ok", detail)
    fix = "run `mbmap provision` again, which renews it, and install the new bundle"
    return Finding(check, "warning" if end > time else "failed", detail, fix)


LEAST_FREE_BYTES = 50 << 20
_SECRET_FILE_KEYS = ("community_file", "auth_password_file", "privacy_password_file")
SET_THE_CLOCK = "turn NTP on (`timedatectl set-ntp true`), or fit a hardware clock or GPS"

Health = dict[str, Any] | None


def check_credentials(broker: Broker) -> Iterator[Finding]:
    check, credentials = "certificates", broker.credentials
    try:
        credentials.read_password()
        if broker.tls:
            credentials.tls_context()
    except InputError as error:
        fix = "copy the whole bundle again, and run this as the user who owns it"
        yield Finding(check, "failed", str(error), fix)
        return
    yield from check_private(check, credentials.key, credentials.password_file)
    if end := credentials.certificate_end():
        yield of_lifetime(check, "this box's", end, time.time())
    elif broker.tls:
        yield Finding(check, "ok", "TLS is on, with no certificate for this box")
    else:
        detail = "nothing is encrypted, a password included"
        yield Finding(check, "warning", detail, "use mqtts://; `mbmap provision` sets that up")


def check_private(check: str, *secrets: Path | None) -> Iterator[Finding]:
    """The group may read one, as that is how an installed service does."""
    for path in filter(None, secrets):
        if os.name == "posix" and path.exists() and path.stat().st_mode & stat.S_IRWXO:
            fix = f"chmod o= {shlex.quote(str(path))}"
            yield Finding(check, "failed", f"every user can open {path}", fix)


def check_secrets(
    config: Path, tables: dict[str, Any], sign_list: Path | None
) -> Iterator[Finding]:
    """The files that hold what lets someone drive a sign."""
    signs = tables.get("sign", [])
    paths = []
    for keys in [tables.get("show", {}), *(signs if isinstance(signs, list) else [signs])]:
        if "community" in keys:
            paths.append(config)
        paths += (config.parent / keys[key] for key in _SECRET_FILE_KEYS if key in keys)
    if sign_list and any("community" in sign.keys for sign in read_sign_list(sign_list)):
        paths.append(sign_list)
    for finding in check_private("secrets", *dict.fromkeys(paths)):
        yield finding._replace(verdict="warning")


def check_clock(trust: Trust, health: Health) -> Finding:
    now = SystemClock(trust).now()
    says, seen = f"it says {format_time(int(now.wall))}", health and health["clock"]
    if now.wall < EARLIEST:
        return Finding("clock", "failed", f"{says}, so it was never set", SET_THE_CLOCK)
    if seen in ("slow", "fast"):
        return Finding("clock", "warning", f"{says}, which is {seen}", SET_THE_CLOCK)
    if trust == "coordinator":
        return Finding("clock", "ok", "the time is taken from the coordinator")
    if seen == "untrusted" or not now.vouched:
        detail = f"{says}, which is not trusted: after a boot, signs wait for a coordinator's time"
        return Finding("clock", "warning", detail, SET_THE_CLOCK)
    return Finding("clock", "ok", f"{says}, and is trusted")


def check_state(state: Path | None, health: Health) -> Finding:
    if state is None:
        return Finding("state", "skipped", "no state folder is set", "give the service's --state")
    fix = "free some space, and let the service's user write there"
    if health and health["storage_fault"]:
        return Finding("state", "failed", f"cannot save: {health['storage_fault']}", fix)
    nearest = next(path for path in (state, *state.absolute().parents) if os.path.exists(path))  # noqa: PTH110 - no error if forbidden
    if not (health or (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK))):
        return Finding("state", "failed", f"cannot write in {nearest}", fix)
    if (free := shutil.disk_usage(nearest).free) < LEAST_FREE_BYTES:
        return Finding("state", "warning", f"{nearest} has only {free >> 20} MB free", fix)
    return Finding("state", "ok", f"{state} can be written")


def check_output(output: Path | None, kind: str | None, health: Health) -> Finding:
    """`kind` is that of a [show] table."""
    fix = "check --output or [show], the service user's right to write there, and its receiver"
    if health:
        fault = health.get("output_fault")
        if fault:
            return Finding("output", "failed", fault, fix)
        return Finding("output", "ok", "it took what the agent last showed")
    if output is None and kind not in (None, "json", "sign"):
        return Finding("output", "skipped", f"only a running agent tries its {kind} output")
    if output is None or output.name == "-":
        return Finding("output", "ok", "lines go to standard output")
    if not os.access(output if output.exists() else output.parent, os.W_OK):
        return Finding("output", "failed", f"cannot write to {output}", fix)
    return Finding("output", "ok", f"{output} can be written")
