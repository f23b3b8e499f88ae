"""One connection to the broker. The only module that imports the MQTT client.

Retained payloads are published at QoS 1, so that their sender knows that the broker has them.
All else is QoS 0: the protocol confirms by reply, which also covers what a broker forgets.
"""

import asyncio
import contextlib
import logging
import math
import secrets
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any
from urllib.parse import quote

import aiomqtt

from mbmap.errors import InputError, MbmapError
from mbmap.protocol import topics
from mbmap.protocol.machine import Publish, Received
from mbmap.runtime import refusals
from mbmap.runtime.broker import Broker, end_of
from mbmap.runtime.mailbox import MAX_QUEUED, MAX_QUEUED_BYTES, Mailbox

KEEPALIVE_S = 30
CONNECT_TIMEOUT_S = 10.0
TRANSFER_TIMEOUT_S = 900.0  # for a slow link; the keepalive ends a dead one much sooner
ECHO_WAITS_S = (1.0, 2.0, 3.0, 4.0)  # of silence, each after the broker has acknowledged the echo

MAX_OUTSIDE_PER_SECOND = 5000  # beacons come ten times a second from each vehicle

_SUBSCRIPTION_REFUSED = 0x80

_client_log = logging.getLogger("mbmap.mqtt-client")
_client_log.setLevel(logging.CRITICAL)  # its failures reach us as exceptions


class BrokerError(MbmapError):
    """The broker cannot be reached, or the connection has ended."""


class _HungUpError(aiomqtt.MqttError):
    """The broker closed the connection before it answered."""


class _Client(aiomqtt.Client):
    """Mends the gaps in aiomqtt 2, through its internals."""

    def read_progress(self) -> tuple[int, int]:
        """Changes whenever a byte of a packet comes in."""
        packet = self._client._in_packet
        return id(packet), packet["to_process"]

    def excuse_ping(self) -> None:
        """The answer to a ping waits behind all that is on its way, and paho would give up."""
        self._client._ping_t = 0

    def peer_certificate(self) -> bytes | None:
        link = self._client.socket()
        return link.getpeercert(binary_form=True) if isinstance(link, ssl.SSLSocket) else None

    def _on_disconnect(self, *arguments: Any, **keywords: Any) -> None:
        if not self._connected.done():  # aiomqtt would wait for its time-out
            self._connected.set_exception(_HungUpError())
            self._connected.exception()  # or asyncio may log that nobody looked
        elif not self._connected.cancelled():
            super()._on_disconnect(*arguments, **keywords)

    def drop(self) -> None:
        """Close the socket with no goodbye, so the broker sends the will, even if it is frozen."""
        self._client._sock_close()
        if self._disconnected.done() and not self._disconnected.cancelled():
            self._disconnected.exception()  # or asyncio logs that nobody looked

    def _on_socket_close(self, client: Any, userdata: Any, sock: Any) -> None:
        if not self._loop.is_closed():  # a cancelled attempt's thread may have connected after all
            super()._on_socket_close(client, userdata, sock)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        def write() -> None:
            try:
                client.loop_write()
            except Exception as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(error)

        def register() -> None:
            if sock.fileno() != -1:  # aiomqtt registers a socket that has closed meanwhile
                self._loop.add_writer(sock.fileno(), write)

        if self._connected.done():
            register()
        else:
            self._loop.call_soon_threadsafe(register)  # connecting happens in a thread


class Connection:
    """Publishes and receives below a fleet's prefix."""

    def __init__(self, client: _Client, broker: Broker, mailbox: Mailbox, prefix: str) -> None:
        self._client, self._broker, self._mailbox = client, broker, mailbox
        self._prefix = prefix
        self.filters: list[str] = []
        self.retained: list[Received] = []
        self.certificate_end: float | None = None  # of ours

    @property
    def broker_certificate_end(self) -> float | None:
        certificate = self._client.peer_certificate()
        return end_of(certificate) if certificate else None

    async def publish(self, message: Publish) -> None:
        topic, qos = self._prefix + message.topic, int(message.retain)
        await self._client.publish(
            topic, message.payload, qos, message.retain, timeout=TRANSFER_TIMEOUT_S
        )

    async def refresh(self, subscription: str) -> None:
        if subscription not in self.filters:
            self.filters.append(subscription)
        await self._client.subscribe(self._prefix + subscription, timeout=TRANSFER_TIMEOUT_S)

    async def receive(self) -> Received:
        return await self._mailbox.get()

    async def _watch(self) -> None:
        """Nothing reaches the client's own queue, so this waits for the connection to end."""
        try:
            await anext(self._client.messages)
        except aiomqtt.MqttError:
            self._mailbox.fail(aiomqtt.MqttError("the connection was closed"))

    async def _keep_alive(self) -> None:
        """Any byte that comes shows that the broker is there, however slow the link."""
        before = self._client.read_progress(), self._mailbox.arrived
        while True:
            await asyncio.sleep(KEEPALIVE_S / 3)
            if (now := (self._client.read_progress(), self._mailbox.arrived)) != before:
                self._client.excuse_ping()
            before = now

    async def _subscribe(
        self, filters: Sequence[str], echo: str | None, at_once: Callable[[Received], None] | None
    ) -> None:
        """Subscribe, and collect what is retained: all that comes before our own echo."""
        if not (wanted := (*filters, echo) if echo else filters):
            return
        self.filters += wanted
        if echo is None:
            await self._request(wanted)
            return
        token, size = secrets.token_bytes(8), 0
        # The broker's acknowledgements may wait behind much that is retained, so read meanwhile.
        asking = asyncio.create_task(self._ask_for_echo(wanted, echo, token))
        try:
            while (message := await self.receive()).payload != token:
                if message.topic == topics.STOP and at_once:
                    at_once(message)
                if message.topic != echo:
                    self.retained.append(message)
                    size += len(message.payload)
                if size > MAX_QUEUED_BYTES or len(self.retained) > MAX_QUEUED:
                    raise BrokerError(
                        f"{self._broker.url} retains more under {self._prefix} than mbmap reads"
                    )
        finally:
            asking.cancel()

    async def _request(self, filters: Sequence[str]) -> None:
        topics_and_qos = [(self._prefix + topic, 0) for topic in filters]
        codes = await self._client.subscribe(topics_and_qos, timeout=TRANSFER_TIMEOUT_S)
        for topic, code in zip(filters, codes, strict=False):
            if code == _SUBSCRIPTION_REFUSED:
                raise self._denial(topic)

    async def _ask_for_echo(self, filters: Sequence[str], echo: str, token: bytes) -> None:
        """Unless it is cancelled by the echo's return, it ends the reading with the cause."""
        try:
            async with asyncio.timeout(TRANSFER_TIMEOUT_S):
                await self._request(filters)
                for wait_s in ECHO_WAITS_S:  # a full broker drops some
                    await self._client.publish(self._prefix + echo, token, 1, timeout=math.inf)
                    arrived = None
                    while arrived != self._mailbox.arrived:
                        arrived = self._mailbox.arrived
                        await asyncio.sleep(wait_s)
            raise self._denial(echo)
        except TimeoutError:
            cause = f"what it retains did not arrive in {TRANSFER_TIMEOUT_S / 60:.0f} minutes"
            self._mailbox.fail(BrokerError(f"the link to {self._broker.url} is too slow: {cause}"))
        except (BrokerError, aiomqtt.MqttError) as error:
            self._mailbox.fail(error)

    def _denial(self, topic: str) -> BrokerError:
        return BrokerError(
            f"{self._broker.url} does not deliver on {self._prefix}{topic}: its access rules may "
            "deny this client. Are the credentials for another device, role or fleet?"
        )


@contextlib.asynccontextmanager
async def connect(
    broker: Broker,
    name: str,
    filters: Sequence[str],
    echo: str | None,
    will: Publish | None = None,
    at_once: Callable[[Received], None] | None = None,
    with_retained: bool = False,
) -> AsyncIterator[Connection]:
    """A new client each time: one that is reused after a drop can hang.

    With no `echo` the topics lie outside the fleet's, and what is retained on them is passed over
    unless `with_retained`.
    `at_once` is given a stop that comes while the rest of what is retained is still on its way.
    """
    prefix = topics.prefix(broker.fleet) if echo else ""
    mailbox = Mailbox() if echo else Mailbox(MAX_OUTSIDE_PER_SECOND)

    class Diverted(asyncio.Queue[aiomqtt.Message]):
        """The client's own queue loses a message when its reader is cancelled."""

        def put_nowait(self, item: aiomqtt.Message) -> None:
            topic = item.topic.value.removeprefix(prefix)
            if echo is None:
                if filters and (with_retained or not item.retain):
                    # Its own topic may name a vehicle, and be logged.
                    mailbox.put(Received(filters[0], item.payload))
            # Some brokers send what nobody asked for.
            elif topic != item.topic.value and any(
                topics.matches(topic, f) for f in connection.filters
            ):
                mailbox.put(Received(topic, item.payload))

    credentials = broker.credentials
    try:
        context = credentials.tls_context() if broker.tls else None
        password, certificate_end = credentials.read_password(), credentials.certificate_end()
    except InputError as error:
        raise BrokerError(str(error)) from None
    client = _Client(
        broker.host,
        broker.port,
        identifier=prefix + quote(name, safe=""),  # Mosquitto denies all to an id with + or #
        username=credentials.username,
        password=password,
        will=aiomqtt.Will(prefix + will.topic, will.payload, 1, will.retain) if will else None,
        keepalive=KEEPALIVE_S,
        timeout=CONNECT_TIMEOUT_S,
        tls_context=context,
        queue_type=Diverted,
        max_inflight_messages=0,
        logger=_client_log,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],  # 1 ms a hop, not 88
    )
    connection = Connection(client, broker, mailbox, prefix)
    watching: list[asyncio.Task[None]] = []
    connection.certificate_end = certificate_end
    try:
        await _enter(client, broker)
        watching += map(asyncio.create_task, (connection._watch(), connection._keep_alive()))
        await connection._subscribe(filters, echo, at_once)
        yield connection
        with contextlib.suppress(TimeoutError, aiomqtt.MqttError):
            async with asyncio.timeout(2):
                await client.__aexit__(None, None, None)
    except aiomqtt.MqttError as error:
        raise BrokerError(f"lost the broker at {broker.url}: {error}") from None
    finally:
        for task in watching:
            task.cancel()
        client.drop()


async def _enter(client: _Client, broker: Broker) -> None:
    try:
        await client.__aenter__()
        return
    except _HungUpError:
        cause = await asyncio.to_thread(refusals.cause_of_hang_up, broker)
    except aiomqtt.MqttCodeError as error:
        cause = refusals.cause_of_code(getattr(error.rc, "value", 0), broker) or str(error)
    except aiomqtt.MqttError as error:
        fault = error.__context__
        cause = refusals.cause_of(fault, broker) if isinstance(fault, OSError) else str(error)
    raise BrokerError(f"cannot reach the broker at {broker.url}: {cause}")
