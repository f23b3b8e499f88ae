"""Serves simulated signs over SNMP, on loopback alone."""

import asyncio
import contextlib
import socket
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mbmap.errors import MbmapError
from mbmap_lab.sign.controller import BAD_VALUE, NO_SUCH_NAME, RequestError, SignController, Value

try:
    from pyasn1.codec.ber import decoder, encoder
    from pyasn1.type import univ
    from pysnmp.proto import api, rfc1902, rfc1905
except ImportError:
    raise MbmapError('a simulated sign needs an extra: pip install ".[ntcip]"') from None

HOST = "127.0.0.1"
READ_COMMUNITY, WRITE_COMMUNITY = "public", "private"

_ROOT = "1.3.6.1.4.1.1206.4.2.3."
_NO_ACCESS = 6


class Login(NamedTuple):
    """A user of SNMP v3, with SHA-256 and AES."""

    user: str
    auth_password: str
    privacy_password: str


@dataclass
class ServedSign:
    """A sign, and the link to it."""

    controller: SignController
    port: int = 0  # 0 until a free one has been found
    delay_s: float = 0.0  # of each answer
    login: Login | None = None  # with one, it speaks only SNMP v3

    def answer(self, datagram: bytes) -> bytes | None:
        """To SNMP v1 or v2c. Like a real agent, it says nothing to a wrong community."""
        try:
            version = api.PROTOCOL_MODULES[int(api.decodeMessageVersion(datagram))]
            request = decoder.decode(datagram, version.Message())[0]
        except Exception:  # a decoder may raise anything at a damaged datagram
            return None
        community = bytes(version.apiMessage.get_community(request)).decode("latin-1")
        asked = version.apiMessage.get_pdu(request)
        kinds = version.GetRequestPDU, version.GetNextRequestPDU, version.SetRequestPDU
        if community not in (READ_COMMUNITY, WRITE_COMMUNITY) or not isinstance(asked, kinds):
            return None
        response = version.apiMessage.get_response(request)
        pdu = version.apiMessage.get_pdu(response)
        status, culprit, bindings = self.carry_out(version, asked, community == WRITE_COMMUNITY)
        version.apiPDU.set_error_status(pdu, status)
        version.apiPDU.set_error_index(pdu, culprit)
        version.apiPDU.set_varbinds(pdu, bindings)
        return bytes(encoder.encode(response))

    def carry_out(self, version: Any, pdu: Any, may_write: bool) -> tuple[int, int, list[Any]]:
        """The error status, the error's index and the bindings of the response."""
        bindings, is_v1 = version.apiPDU.get_varbinds(pdu), version is api.v1
        try:
            if isinstance(pdu, version.SetRequestPDU):
                if not may_write:
                    raise RequestError(NO_SUCH_NAME if is_v1 else _NO_ACCESS)
                self.controller.set([(_name(oid), _plain(value)) for oid, value in bindings])
                return 0, 0, bindings
            is_next = isinstance(pdu, version.GetNextRequestPDU)
            found = []
            for place, (oid, _) in enumerate(bindings):
                name = self._name_after(oid) if is_next else _name(oid)
                value = self.controller.get(name)
                if value is not None:
                    kind = rfc1902.Integer if isinstance(value, int) else rfc1902.OctetString
                    found.append((_ROOT + name, kind(value)))
                elif is_v1:
                    raise RequestError(self.controller.status_of_absent, place)
                else:
                    found.append((oid, rfc1905.endOfMibView if is_next else rfc1905.noSuchObject))
            return 0, 0, found
        except RequestError as error:
            return error.status, error.place + 1, bindings

    def _name_after(self, oid: Sequence[int]) -> str:
        numbered = {tuple(map(int, (_ROOT + n).split("."))): n for n in self.controller.names()}
        return numbered.get(min((n for n in numbered if n > tuple(oid)), default=()), "")


def _name(oid: Any) -> str:
    text = ".".join(map(str, oid))
    return text.removeprefix(_ROOT) if text.startswith(_ROOT) else ""


def _plain(value: Any) -> Value:
    if isinstance(value, univ.Integer):
        return int(value)
    if isinstance(value, univ.OctetString) and not isinstance(value, univ.Null):
        return bytes(value)
    raise RequestError(BAD_VALUE)


class _Link(asyncio.DatagramProtocol):
    def __init__(self, sign: ServedSign) -> None:
        self._sign = sign

    def connection_made(self, transport: Any) -> None:
        self._transport = transport

    def datagram_received(self, data: bytes, addr: Any) -> None:
        if not self._sign.controller.is_dead and (answer := self._sign.answer(data)):
            loop = asyncio.get_running_loop()
            loop.call_later(self._sign.delay_s, self._transport.sendto, answer, addr)


async def _listen(sign: ServedSign, link: socket.socket) -> Any:
    """What to close when the sign is no longer served."""
    loop = asyncio.get_running_loop()
    if sign.login is None:
        return (await loop.create_datagram_endpoint(lambda: _Link(sign), sock=link))[0]

    from pysnmp.carrier.asyncio.dgram import udp
    from pysnmp.entity import config, engine
    from pysnmp.entity.rfc3413 import cmdrsp, context

    class Responder(cmdrsp.CommandResponderBase):  # type: ignore[misc]
        SUPPORTED_PDU_TYPES = tuple(
            kind.tagSet
            for kind in (rfc1905.GetRequestPDU, rfc1905.GetNextRequestPDU, rfc1905.SetRequestPDU)
        )

        def handle_management_operation(self, engine: Any, state: Any, _: Any, pdu: Any) -> None:
            if not sign.controller.is_dead:
                self.send_varbinds(engine, state, *sign.carry_out(api.v2c, pdu, may_write=True))

    agent, (user, auth_password, privacy_password) = engine.SnmpEngine(), sign.login
    transport = udp.UdpTransport()
    await loop.create_datagram_endpoint(lambda: transport, sock=link)
    config.add_transport(agent, udp.DOMAIN_NAME, transport)
    auth, privacy = config.USM_AUTH_HMAC192_SHA256, config.USM_PRIV_CFB128_AES
    config.add_v3_user(agent, user, auth, auth_password, privacy, privacy_password)
    Responder(agent, context.SnmpContext(agent))
    return transport.transport


@contextlib.contextmanager
def serving(signs: Sequence[ServedSign]) -> Iterator[None]:
    """They answer from a thread of their own, and each has its port on entry."""

    async def close(transports: list[Any]) -> None:
        for transport in transports:
            transport.close()
        for task in asyncio.all_tasks() - {asyncio.current_task()}:
            task.cancel()

    loop, transports = asyncio.new_event_loop(), []
    thread = threading.Thread(target=loop.run_forever, name="signs", daemon=True)
    thread.start()
    try:
        for sign in signs:
            link = _bound(sign.port)
            sign.port = link.getsockname()[1]
            transports.append(asyncio.run_coroutine_threadsafe(_listen(sign, link), loop).result())
        yield
    finally:
        asyncio.run_coroutine_threadsafe(close(transports), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.run_until_complete(asyncio.sleep(0))  # a transport closes its socket a turn later
        loop.close()


def _bound(port: int) -> socket.socket:
    link = socket.socket(type=socket.SOCK_DGRAM)
    try:
        link.bind((HOST, port))
    except OSError as error:
        link.close()
        raise MbmapError(f"a sign cannot listen on {HOST}:{port}: {error.strerror}") from None
    return link
