"""The alarms about devices, and about overrides that cannot be carried out."""

from collections.abc import Iterable, Iterator, Mapping

from mbmap.catalogue.replica import Catalogue
from mbmap.engine.constraints import Constraints, Rules
from mbmap.model.matrix import Assignment
from mbmap_coordinator.devices.session import DeviceSession


def some(names: Iterable[str], most: int = 3) -> str:
    listed = list(names)
    return ", ".join(listed[:most]) + f" and {len(listed) - most} more" * (len(listed) > most)


def unmet(
    rules: Rules, constraints: Mapping[str, Constraints], unshowable: Assignment
) -> Iterator[str]:
    """`constraints` has every device that takes part and that an override binds."""
    for event in rules.critical:
        upstream = {d: own for d, own in constraints.items() if event.id in own.critical}
        missing = {device: own for device, own in upstream.items() if event.id in own.untold}
        tellers = rules.tellers(event.id)
        banned = [device for device in missing if rules.banned(device) & tellers]
        subject = f"critical event {event.id!r}"
        if not upstream:
            yield f"{subject} has no working device upstream"
        elif not tellers:
            yield f"{subject} has no message that may be shown"
        else:
            if banned:
                yield f"{subject} is kept off {some(map(repr, banned))} by an override"
            if full := [device for device in missing if device not in banned]:
                yield f"{subject} does not fit on {some(map(repr, full))}"
    for pin in rules.overrides:
        if pin.action == "pin" and pin.device and pin.device in constraints:
            if pin.message in constraints[pin.device].crowded_out:
                yield f"there is no room for the pinned {pin.message!r} on {pin.device!r}"
            elif pin.message in unshowable.get(pin.device, ()):
                yield f"the output of {pin.device!r} cannot show the pinned {pin.message!r}"


def about_devices(
    sessions: Mapping[str, DeviceSession], catalogue: Catalogue, mono: float
) -> Iterator[str]:
    for device, session in sessions.items():
        if session.twin_until > mono:
            yield f"two boxes are using the id {device!r}"
        if session.overfull and session.state == "online":
            yield f"{device!r} reports more than its capacity holds"
    reports = (m.report for m in sessions.values() if m.report and m.state == "online")
    unstored = set()
    for claim in {c for r in reports if r.catalogue != catalogue.digest for c in r.unshared}:
        held = catalogue.get((claim.kind, claim.id))
        if not held or held.source != "operator" or held.version < claim.version:
            unstored.add(f"{claim.kind} {claim.id!r}" if claim.id else claim.kind)
    for subject in sorted(unstored):
        yield f"devices hold a command about {subject} that was never stored: send it again"
