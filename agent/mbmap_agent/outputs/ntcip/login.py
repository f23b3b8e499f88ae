"""Turns a sign's settings into a way to reach it. No error quotes a secret."""

import os
from pathlib import Path
from typing import Literal

from mbmap.errors import InputError
from mbmap.runtime.broker import Credentials
from mbmap_agent.outputs.ntcip.snmp import Community, Security, Snmp

Authentication = Literal["md5", "sha", "sha224", "sha256", "sha384", "sha512"]
Privacy = Literal["aes", "aes192", "aes256"]

COMMUNITY_VARIABLE = "MBMAP_COMMUNITY"
MAX_NAME_BYTES = 255
LEAST_PASSWORD = 8  # RFC 3414


def open_snmp(
    host: str,
    port: int,
    timeout_s: float,
    *,
    version: str,
    community: str | None,
    community_file: Path | None,
    user: str | None,
    auth: tuple[Authentication, Path | None],
    privacy: tuple[Privacy, Path | None],
) -> Snmp:
    """`auth` and `privacy` each have a kind and a password's file. Nothing is sent yet."""
    host = _checked_host(host)
    if version == "3":
        return Snmp(host, port, _user(user, auth, privacy), timeout_s)
    if user or auth[1] or privacy[1]:
        raise InputError('a user and passwords need version = "3"')
    name = community or _secret(community_file) or os.environ.get(COMMUNITY_VARIABLE)
    if not name:
        raise InputError(f"it needs community, community_file or ${COMMUNITY_VARIABLE}")
    if len(name.encode()) > MAX_NAME_BYTES:
        raise InputError(f"the community is longer than {MAX_NAME_BYTES} bytes")
    return Snmp(host, port, Community(name, version), timeout_s)


def _checked_host(host: str) -> str:
    """It is not quoted, as other tools take a community in front of an @."""
    host = host.removeprefix("[").removesuffix("]")
    try:
        is_sound = bool(host.encode("idna")) and host.isprintable() and host.count(":") != 1
    except UnicodeError:
        is_sound = False
    if not is_sound or {*host} & {*" /@,"}:
        raise InputError("host must be a name or an address alone; the port has its own key")
    return host


def _user(
    name: str | None, auth: tuple[Authentication, Path | None], privacy: tuple[Privacy, Path | None]
) -> Security:
    from mbmap_agent.outputs.ntcip.snmp_v3 import User, UserSecurity

    auth_password, privacy_password = _secret(auth[1]), _secret(privacy[1])
    if not (name and auth_password):
        raise InputError("SNMP v3 needs user and auth_password_file")
    if len(name.encode()) > 32:
        raise InputError("user is longer than SNMP's 32 bytes")
    for path, password in (auth[1], auth_password), (privacy[1], privacy_password):
        if password and len(password) < LEAST_PASSWORD:
            raise InputError(f"{path}, line 1: SNMP v3 needs {LEAST_PASSWORD} characters or more")
    return UserSecurity(User(name, auth[0], auth_password, privacy[0], privacy_password))


def _secret(path: Path | None) -> str | None:
    return Credentials(password_file=path).read_password()
