"""Which signs each gateway may speak for.

A gateway holds a certificate of its own for each of its signs, under that sign's user name. So the
rules for devices confine it, and a fleet gains one without any change to its broker.
"""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from mbmap.errors import InputError
from mbmap_agent.gateway import read_sign_list
from mbmap_setup.provision.access import Holder, gateway_holder

DEFAULT_NAME = "main"

_NAME = r"[a-z0-9][a-z0-9_-]{0,39}"


def sign_lists(flags: Iterable[str]) -> dict[str, Path]:
    """By gateway, from the values of --gateway: LIST, or NAME=LIST."""
    lists: dict[str, Path] = {}
    for flag in flags:
        name, has_name, path = flag.partition("=")
        if not has_name or Path(flag).is_file():
            name, path = DEFAULT_NAME, flag
        if not re.fullmatch(_NAME, name):
            raise InputError(f"--gateway: {name!r} is no name; use small letters, digits, - and _")
        if name in lists:
            raise InputError(f"--gateway: {name!r} is there twice; name each, as in NAME=LIST")
        lists[name] = Path(path)
    return lists


def gateway_holders(
    lists: Mapping[str, Path], devices: Collection[str], earlier: Sequence[Holder]
) -> list[Holder]:
    """A gateway with no new list keeps its `earlier` signs, of those still in the folder."""
    holders = [h for h in earlier if h.gateway and h.gateway not in lists and h.device in devices]
    gateways = {holder.device: holder.gateway for holder in holders}
    for name, path in lists.items():
        signs = read_sign_list(path)
        if not signs:
            raise InputError(f"{path}: no row has a host")
        for sign in signs:
            if sign.device not in devices:
                raise InputError(f"{sign.place}: the folder has no device {sign.device!r}")
            if (other := gateways.setdefault(sign.device, name)) != name:
                raise InputError(f"{sign.place}: {sign.device!r} is in the gateway {other!r} too")
            holders.append(gateway_holder(name, sign.device))
    return holders
