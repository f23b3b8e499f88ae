"""The checks of signs, and of a gateway's certificates for them. A sign is only ever read."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mbmap.errors import MbmapError
from mbmap.runtime.broker import Broker
from mbmap_agent.service import Roadside
from mbmap_setup.doctor.box import Finding, check_credentials

READ_AT_ONCE = 100
MAX_LISTED = 30

_WORST_FIRST = ("failed", "warning", "skipped", "ok")
_CHECK_SIGN = "check its host, port, SNMP version and community, and the network between"


def read_signs_now(signs: Sequence[Roadside]) -> dict[str, dict[str, Any]]:
    """By device, what a running service would say of each sign that can be read."""

    def read(sign: Roadside) -> dict[str, Any] | None:
        try:
            state = sign.output.look()
        except MbmapError as error:
            return {"output_fault": str(error)}
        if state is None:
            return None
        return {"held_by": state.held_by, "sign_faults": state.faults, "face": state.face}

    with ThreadPoolExecutor(READ_AT_ONCE) as pool:
        found = zip(signs, pool.map(read, signs), strict=True)
        return {sign.device: health for sign, health in found if health}


def check_signs(healths: Mapping[str, Mapping[str, Any]]) -> list[Finding]:
    """A line for each sign that needs one, and one for all the others."""
    troubles = [finding for sign in healths.items() for finding in troubles_of(*sign)]
    troubles.sort(key=lambda finding: _WORST_FIRST.index(finding.verdict))
    if (more := len(troubles) - MAX_LISTED) > 0:
        troubles[MAX_LISTED:] = [Finding("sign", "warning", f"and {more:,} more")]
    sound = [health for health in healths.values() if not health.get("output_fault")]
    if not sound:
        return troubles
    faces = sorted({str(health["face"]) for health in sound if health.get("face")})
    detail = f"{len(sound):,} of {len(healths):,} answer"
    if faces:
        detail += f", with faces of {', '.join(faces)}"
    return [Finding("sign", "ok", detail), *troubles]


def troubles_of(device: str, health: Mapping[str, Any]) -> Iterator[Finding]:
    if fault := health.get("output_fault"):
        yield Finding("sign", "failed", f"{device}: {fault}", _CHECK_SIGN)
    if holder := health.get("held_by"):
        yield Finding("sign", "warning", f"{device}: it is held by {holder}")
    for fault in health.get("sign_faults", ()):
        yield Finding("sign", "warning", f"{device}: {fault}")
    if health.get("outlook") is False:
        fix = "start the coordinator, with this device in its devices.csv"
        yield Finding("outlook", "warning", f"{device}: the fleet has sent no outlook", fix)


def check_certificates(brokers: Mapping[str, Broker]) -> Finding:
    """The worst that is found in any sign's."""
    found = [(device, f) for device, broker in brokers.items() for f in check_credentials(broker)]
    device, worst = min(found, key=lambda one: _WORST_FIRST.index(one[1].verdict))
    alike = {device for device, finding in found if finding.verdict == worst.verdict}
    if not brokers[device].credentials.cert:
        return worst
    detail = worst.detail.replace("this box's", "its")
    return worst._replace(detail=f"{len(alike):,} of {len(brokers):,}, such as {device}: {detail}")
