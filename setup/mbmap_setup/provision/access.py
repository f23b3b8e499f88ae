"""Who gets a certificate, and what Mosquitto lets each do.

broker-config/secure has Mosquitto's configuration and access rules for the defaults.
"""

from collections.abc import Iterable
from hashlib import blake2b
from typing import Literal, NamedTuple
from urllib.parse import quote

from mbmap.protocol import topics
from mbmap_agent.state.folder import folder_name

# Each has its own authority and its own port. `configuration` says why.
Side = Literal["field", "control"]

MAX_COMMON_NAME = 64
GATEWAYS = "gateways"
SIGN_KEYS = "keys"  # in a gateway's bundle


class Holder(NamedTuple):
    """A device or a role that gets a certificate."""

    bundle: str  # its folder, below the output folder
    user: str  # the certificate's common name, which the broker takes as the user name
    side: Side
    device: str | None = None

    @property
    def name(self) -> str:
        return self.device or self.bundle

    @property
    def gateway(self) -> str | None:
        """The gateway that holds this certificate for its device, if one does."""
        top, _, rest = self.bundle.partition("/")
        return rest.partition("/")[0] if top == GATEWAYS else None


# Percent-encoding never leaves an @, so no device can be named into a role.
BROKER = Holder("broker", "@broker", "control")
COORDINATOR = Holder("coordinator", "@coordinator", "control")
OPERATOR = Holder("operator", "@operator", "control")
SENSORS = Holder("sensors", "@sensors", "field")
ROLES = (BROKER, COORDINATOR, OPERATOR, SENSORS)


def device_holder(device: str) -> Holder:
    return Holder(f"devices/{folder_name(device)}", user_name(device), "field", device)


def gateway_holder(gateway: str, device: str) -> Holder:
    bundle = f"{gateway_bundle(gateway)}/{SIGN_KEYS}/{folder_name(device)}"
    return Holder(bundle, user_name(device), "field", device)


def gateway_bundle(gateway: str) -> str:
    return f"{GATEWAYS}/{gateway}"


def user_name(device: str) -> str:
    """The id as it is in topics, so that one pattern serves every device, unless it is too long."""
    level = quote(device, safe="")
    if len(level) <= MAX_COMMON_NAME:
        return level
    return f"{level[:31]}={blake2b(device.encode(), digest_size=16).hexdigest()}"


DEFAULT_PORT = 8883
SENSORS_ECHO = topics.operator_echo("sensors")

_DEVICE_RIGHTS: tuple[tuple[str, topics.DeviceLeaf], ...] = (
    ("read", "outlook"),
    ("read", "inbox"),
    ("write", "report"),
    ("readwrite", "count"),
    ("readwrite", "echo"),
    ("write", "sighting"),
)
_ROLE_RIGHTS = {
    COORDINATOR: (
        ("read", "#"),
        ("write", topics.change(None)),
        ("write", topics.ROSTER),
        ("write", topics.stored(None)),
        ("write", topics.answer(None)),
        ("write", "coordinator/+/+"),
        ("write", topics.device(None, "outlook")),
        ("write", topics.device(None, "inbox")),
    ),
    OPERATOR: (("read", "#"), ("write", topics.change(None)), ("write", "operator/+/+")),
    SENSORS: (("write", topics.device(None, "count")), ("readwrite", SENSORS_ECHO)),
}


def port_of(side: Side, port: int) -> int:
    return port + (side == "control")


def configuration(port: int) -> str:
    def listener(side: Side) -> str:
        return f"""\
listener {port_of(side, port)}
cafile {side}-ca.crt
crlfile {side}.crl
certfile broker.crt
keyfile broker.key
require_certificate true
use_identity_as_username true"""

    return f"""\
# Mosquitto 2 with mutual TLS. `mbmap provision` writes this file beside those that it names.
# Start Mosquitto in that folder:
#
#     mosquitto -c mosquitto.conf

allow_anonymous false
acl_file acl

# Without this, each hop of a round takes 88 ms instead of 1.
set_tcp_nodelay true

# A coordinator that connects is sent every device's report at once.
max_queued_messages 20000

# A little above mbmap's own limit on a payload, 32 MiB.
max_packet_size 33600000

# Agents and the coordinator keep their own state, and fill an empty broker again.
persistence false

# Devices and sensors. The certificate fixes the client id, so none can evict another.
{listener("field")}
use_username_as_clientid true

# Coordinators and operators. They choose their client ids, so several can share a certificate.
# That would let a device evict anyone, so this port trusts another authority.
{listener("control")}
"""


def access_rules(fleet: str, devices: Iterable[Holder]) -> str:
    prefix = topics.prefix(fleet)
    lines = [
        "# What is not granted here is denied.",
        "",
        "# A device's user name is its id, percent-encoded as in topics.",
        *(f"pattern {right} {prefix}device/%u/{leaf}" for right, leaf in _DEVICE_RIGHTS),
        "",
        "# Everyone reads the events. Mosquitto warns that this pattern has no %u, as is meant.",
        f"pattern read {prefix}{topics.change(None)}",
        "",
        "# And what other devices have seen: slow traffic, and switches. That holds no text.",
        f"pattern read {prefix}{topics.device(None, 'sighting')}",
    ]
    rights = dict(_ROLE_RIGHTS)
    for holder in devices:
        if topics.device(holder.device, "echo") != f"device/{holder.user}/echo":  # a long id
            rights[holder] = tuple(
                (right, topics.device(holder.device, leaf)) for right, leaf in _DEVICE_RIGHTS
            )
    for holder, granted in rights.items():
        lines += ["", f"user {holder.user}"]
        lines += (f"topic {right} {prefix}{topic}" for right, topic in granted)
    return "\n".join(lines) + "\n"
