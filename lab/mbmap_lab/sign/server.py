"""Serves simulated signs over SNMP, on loopback alone."""

import asyncio
import contextlib
import socket
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mbmap.errors import MbmapError
from mbmap_lab.sign import wire
from mbmap_lab.sign.controller import BAD_VALUE, NO_SUCH_NAME, RequestError, SignController, Value
from mbmap_lab.sign.wire import Binding, Oid, Other, Request

HOST = "127.0.0.1"
READ_COMMUNITY, WRITE_COMMUNITY = "public", "private"

_ROOT = (1, 3, 6, 1, 4, 1, 1206, 4, 2, 3)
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
            request = Request.parse(datagram)
        except ValueError:
            return None
        community = request.community.decode("latin-1")
        is_known = request.kind in (wire.GET, wire.GET_NEXT, wire.SET)
        if not (is_known and community in (READ_COMMUNITY, WRITE_COMMUNITY)):
            return None
        return request.response(*self.carry_out(request, community == WRITE_COMMUNITY))

    def carry_out(self, request: Request, may_write: bool) -> tuple[int, int, list[Binding]]:
        """The error status, the error's index and the bindings of the response."""
        try:
            if request.kind != wire.SET:
                return 0, 0, list(self._read(request))
            if not may_write:
                raise RequestError(NO_SUCH_NAME if request.version == 0 else _NO_ACCESS)
            self.controller.set([(_name(oid), _settable(value)) for oid, value in request.bindings])
            return 0, 0, request.bindings
        except RequestError as error:
            return error.status, error.place + 1, request.bindings

    def _read(self, request: Request) -> Iterator[Binding]:
        is_next = request.kind == wire.GET_NEXT
        for place, (asked, _) in enumerate(request.bindings):
            oid = self._oid_after(asked) if is_next else asked
            if (value := self.controller.get(_name(oid))) is not None:
                yield oid, value
            elif request.version == 0:
                raise RequestError(self.controller.status_of_absent, place)
            else:
                yield asked, wire.END_OF_VIEW if is_next else wire.NO_SUCH_OBJECT

    def _oid_after(self, oid: Oid) -> Oid:
        oids = ((*_ROOT, *map(int, name.split("."))) for name in self.controller.names())
        return min((other for other in oids if other > oid), default=())


def _name(oid: Oid) -> str:
    return ".".join(map(str, oid[len(_ROOT) :])) if oid[: len(_ROOT)] == _ROOT else ""


def _settable(value: Value | Other) -> Value:
    if isinstance(value, Other):
        raise RequestError(BAD_VALUE)
    return value


class _Link(asyncio.DatagramProtocol):
    """One sign's socket, for SNMP v1 and v2c."""

    def __init__(self, sign: ServedSign) -> None:
        self._sign = sign

    def connection_made(self, transport: Any) -> None:
        self._transport = transport

    def datagram_received(self, data: bytes, addr: Any) -> None:
        if not self._sign.controller.is_dead and (answer := self._sign.answer(data)):
            loop = asyncio.get_running_loop()
            loop.call_later(self._sign.delay_s, self._send, answer, addr)

    def _send(self, answer: bytes, address: Any) -> None:
        if not self._transport.is_closing():
            self._transport.sendto(answer, address)


async def _listen(sign: ServedSign, link: socket.socket) -> Any:
    """What to close when the sign is no longer served."""
    if sign.login:
        return await _listen_to_v3(sign, sign.login, link)
    loop = asyncio.get_running_loop()
    return (await loop.create_datagram_endpoint(lambda: _Link(sign), sock=link))[0]


async def _listen_to_v3(sign: ServedSign, login: Login, link: socket.socket) -> Any:
    """pysnmp's engine does the security. These answers are never delayed."""
    from pyasn1.codec.ber import decoder, encoder
    from pysnmp.carrier.asyncio.dgram import udp
    from pysnmp.entity import config, engine
    from pysnmp.entity.rfc3413 import cmdrsp, context
    from pysnmp.proto.api import v2c

    class Responder(cmdrsp.CommandResponderBase):  # type: ignore[misc]
        SUPPORTED_PDU_TYPES = tuple(
            kind.tagSet for kind in (v2c.GetRequestPDU, v2c.GetNextRequestPDU, v2c.SetRequestPDU)
        )

        def handle_management_operation(self, engine: Any, state: Any, _: Any, pdu: Any) -> None:
            message = v2c.apiMessage.set_defaults(v2c.Message())
            v2c.apiMessage.set_community(message, WRITE_COMMUNITY)
            v2c.apiMessage.set_pdu(message, pdu)
            if not sign.controller.is_dead:
                answer = decoder.decode(sign.answer(encoder.encode(message)), v2c.Message())[0]
                self.send_pdu(engine, state, v2c.apiMessage.get_pdu(answer))

    loop = asyncio.get_running_loop()
    agent, (user, auth_password, privacy_password) = engine.SnmpEngine(), login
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
        await asyncio.sleep(0)  # a transport closes its socket a turn later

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
        loop.close()


def _bound(port: int) -> socket.socket:
    link = socket.socket(type=socket.SOCK_DGRAM)
    try:
        link.bind((HOST, port))
    except OSError as error:
        link.close()
        raise MbmapError(f"a sign cannot listen on {HOST}:{port}: {error.strerror}") from None
    return link
