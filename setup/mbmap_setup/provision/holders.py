"""Who gets a certificate, and under which names."""

import re
from hashlib import blake2b
from typing import Literal, NamedTuple
from urllib.parse import quote

# Each has its own authority and its own port. See `mosquitto` for why.
Side = Literal["field", "control"]

MAX_COMMON_NAME = 64
MAX_FOLDER_NAME = 40


class Holder(NamedTuple):
    bundle: str  # its folder, below the output folder
    user: str  # the certificate's common name, which the broker takes as the user name
    side: Side
    device: str | None = None

    @property
    def name(self) -> str:
        return self.device or self.bundle


# Percent-encoding never leaves an @, so no device can be named into a role.
BROKER = Holder("broker", "@broker", "control")
COORDINATOR = Holder("coordinator", "@coordinator", "control")
OPERATOR = Holder("operator", "@operator", "control")
SENSORS = Holder("sensors", "@sensors", "field")
ROLES = (BROKER, COORDINATOR, OPERATOR, SENSORS)


def device_holder(device: str) -> Holder:
    return Holder(f"devices/{folder_name(device)}", user_name(device), "field", device)


def user_name(device: str) -> str:
    """The id as it is in topics, so that one pattern serves every device, unless it is too long."""
    level = quote(device, safe="")
    return level if len(level) <= MAX_COMMON_NAME else f"{level[:31]}={_hash(device, 16)}"


def folder_name(device: str) -> str:
    """The id, or a stand-in if that would not do as the name of a folder and of a container."""
    plain = re.sub(r"[^A-Za-z0-9_.-]+", "_", device)[:MAX_FOLDER_NAME].strip("_.-")
    return device if plain == device else f"{plain or 'device'}-{_hash(device, 6)}"


def _hash(device: str, size: int) -> str:
    return blake2b(device.encode(), digest_size=size).hexdigest()
