"""SNMP v3, through pysnmp's engine. Only an agent that is configured for it loads this.

An engine takes 1 MB and a tenth of a second to make. So the signs that share a user share an
engine, and all engines share one thread, in which no request waits for another.
"""

import asyncio
import logging
import socket
import threading
import time
from dataclasses import dataclass
from functools import cache

from pysnmp.hlapi.v3arch import asyncio as hlapi
from pysnmp.proto import errind

from mbmap_agent.outputs.ntcip.snmp import (
    TRIES,
    Address,
    Bindings,
    NoAnswerError,
    Reply,
    is_get,
    typed,
)

AUTHENTICATIONS = {
    "md5": hlapi.USM_AUTH_HMAC96_MD5,
    "sha": hlapi.USM_AUTH_HMAC96_SHA,
    "sha224": hlapi.USM_AUTH_HMAC128_SHA224,
    "sha256": hlapi.USM_AUTH_HMAC192_SHA256,
    "sha384": hlapi.USM_AUTH_HMAC256_SHA384,
    "sha512": hlapi.USM_AUTH_HMAC384_SHA512,
}
PRIVACIES = {
    "aes": hlapi.USM_PRIV_CFB128_AES,
    "aes192": hlapi.USM_PRIV_CFB192_AES_BLUMENTHAL,
    "aes256": hlapi.USM_PRIV_CFB256_AES_BLUMENTHAL,
}
_CAUSES = {
    errind.UnknownUserName: "does not know this user",
    errind.WrongDigest: "refuses the password, or its kind of authentication",
    errind.DecryptionError: "refuses the privacy password, or its kind of privacy",
    errind.UnsupportedSecurityLevel: "wants another level of security for this user",
}
ENGINE_GRACE_S = 10.0  # for the engine to start, and to discover the sign's own
NEW_ENGINE_EVERY_S = 20.0  # at most, however many signs are silent

log = logging.getLogger("mbmap.output")
_starting = threading.Lock()


@dataclass(frozen=True, repr=False)  # so that no log can show a password
class User:
    """A user of SNMP v3. Without a privacy password, requests are signed but not encrypted."""

    name: str
    auth: str
    auth_password: str
    privacy: str
    privacy_password: str | None


class _Engine:
    """One of pysnmp's engines, which the signs of one user share."""

    def __init__(self, user: User) -> None:
        self.made_at, self.signs = time.monotonic(), 0
        self.snmp = hlapi.SnmpEngine()
        self.login = hlapi.UsmUserData(
            user.name.encode(),
            user.auth_password.encode(),
            user.privacy_password and user.privacy_password.encode(),
            AUTHENTICATIONS[user.auth],
            PRIVACIES[user.privacy] if user.privacy_password else hlapi.USM_PRIV_NONE,
        )


_newest: dict[User, _Engine] = {}


class UserSecurity:
    """One sign's requests as a user. All but `exchange` runs in the engines' thread."""

    def __init__(self, user: User) -> None:
        self._user = user
        self._engine: _Engine | None = None
        self._has_failed = False

    def exchange(self, address: Address, bindings: Bindings, timeout_s: float) -> Reply:
        with _starting:
            loop = _engines_loop()
        asking = self._ask(address, bindings, timeout_s)
        bounded = asyncio.wait_for(asking, TRIES * timeout_s + ENGINE_GRACE_S)
        return asyncio.run_coroutine_threadsafe(bounded, loop).result()

    async def _ask(self, address: Address, bindings: Bindings, timeout_s: float) -> Reply:
        if self._engine is None or self._has_failed:
            self._engine = self._change_engine(self._engine)
        engine, self._has_failed = self._engine, True
        is_ipv4 = address.family == socket.AF_INET
        kind = hlapi.UdpTransportTarget if is_ipv4 else hlapi.Udp6TransportTarget
        target = await kind.create(address.place[:2], timeout=timeout_s, retries=TRIES - 1)
        command = hlapi.get_cmd if is_get(bindings) else hlapi.set_cmd
        failure, *answer = await command(
            engine.snmp,
            engine.login,
            target,
            hlapi.ContextData(),
            *typed(bindings),
            lookupMib=False,
        )
        if isinstance(failure, errind.RequestTimedOut):
            raise TimeoutError
        if failure:
            cause = _CAUSES.get(type(failure), f"refuses SNMP v3: {failure}")
            raise NoAnswerError(f"the sign {cause}")
        self._has_failed = False
        return Reply.of(*answer)

    def _change_engine(self, old: _Engine | None) -> _Engine:
        """An engine keeps a sign's id and clock for minutes, and a power cut may change both."""
        new = _newest.get(self._user)
        if new is None or (new is old and time.monotonic() - new.made_at >= NEW_ENGINE_EVERY_S):
            new = _newest[self._user] = _Engine(self._user)
        new.signs += 1
        if old:
            old.signs -= 1
            if not old.signs:
                old.snmp.close_dispatcher()
        return new


@cache
def _engines_loop() -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    # The engine raises at some damaged datagrams. Their requests are tried again.
    loop.set_exception_handler(lambda *_: log.debug("dropped a damaged SNMP v3 datagram"))
    threading.Thread(target=loop.run_forever, name="snmp-v3", daemon=True).start()
    return loop
