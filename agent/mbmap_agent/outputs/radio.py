"""Outputs that broadcast, and so send the same again and again."""

import asyncio
import contextlib
import json
import socket
from collections.abc import Iterable, Sequence
from typing import Annotated, Literal

from msgspec import Meta

from mbmap.errors import InputError, MbmapError
from mbmap.roadside import Shown
from mbmap_agent.outputs.lines import as_json
from mbmap_agent.outside_topic import OutsideTopic

Port = Annotated[int, Meta(ge=1, le=65_535)]
Period = Annotated[float, Meta(ge=0.1, le=60)]

REFUSAL_WAIT_S = 0.02  # long enough for a neighbour to say that nothing listens


class Udp:
    """Sends datagrams to a radio."""

    def __init__(self, host: str, port: int, needs_listener: bool = True) -> None:
        self._address, self._needs_listener = (host, port), needs_listener

    def send(self, datagrams: Iterable[bytes]) -> None:
        """Raises if they cannot leave, or are refused. That is all that UDP can confirm."""
        family, kind, _, _, address = socket.getaddrinfo(*self._address, type=socket.SOCK_DGRAM)[0]
        with socket.socket(family, kind) as link:
            link.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            if not self._needs_listener:
                for datagram in datagrams:
                    link.sendto(datagram, address)
                return
            link.connect(address)  # only a connected socket hears of a refusal
            for datagram in datagrams:
                link.send(datagram)
            link.settimeout(REFUSAL_WAIT_S)
            with contextlib.suppress(TimeoutError):
                link.recv(1)


class ImmediateForward:
    """A roadside unit's Immediate Forward (RSU specification 4.1), for the user's own payloads.

    The unit sends each datagram once, so the messages stop when the agent does.
    """

    def __init__(
        self,
        *,
        host: str,
        port: Port = 1516,
        repeat_s: Period = 1.0,
        type: Annotated[str, Meta(pattern=r"\A[A-Za-z]{1,16}\Z")] = "TIM",
        psid: Annotated[int, Meta(ge=0, le=0xEFFFFFFF)] = 0x8003,
        priority: Annotated[int, Meta(ge=0, le=7)] = 7,
        mode: Literal["CONT", "ALT"] = "CONT",
        channel: Annotated[int, Meta(ge=0, le=255)] = 183,
        signature: bool = False,
    ) -> None:
        self._udp, self.repeat_s = Udp(host, port), repeat_s
        octets = psid.to_bytes(max((psid.bit_length() + 7) // 8, 1)).hex().upper()
        self._header = (
            f"Version=0.7\nType={type}\nPSID=0x{octets}\nPriority={priority}\nTxMode={mode}\n"
            f"TxChannel={channel}\nTxInterval=0\nDeliveryStart=\nDeliveryStop=\n"
            f"Signature={signature}\nEncryption=False\n"
        )

    def accepts(self, message: Shown) -> bool:
        return bool(message.payload)

    def show(self, messages: Sequence[Shown], time: float) -> list[str]:
        self._udp.send(
            f"{self._header}Payload={m.payload.hex().upper()}\n".encode() for m in messages
        )
        return [message.id for message in messages]


FRAME_VERSION = 1
MAX_FRAME_BYTES = 1400  # so that no network has to split one
MIN_CYCLE_S = 0.1
PUBLISH_TIMEOUT_S = 4.0

_Positive = Annotated[float, Meta(gt=0, le=1e12)]


class Carousel:
    """A broadcast carousel: the same frames, cycle after cycle, over UDP or MQTT.

    A cycle takes half the time that a vehicle is in range, so each vehicle is there for one whole
    cycle whenever it arrives. A cycle holds what the channel can send in that time.
    """

    def __init__(
        self,
        *,
        device: str,
        host: str | None = None,
        port: Port | None = None,
        mqtt: OutsideTopic | None = None,
        range_m: _Positive = 300.0,
        speed_kmh: _Positive = 130.0,
        bits_per_s: _Positive = 100_000.0,
    ) -> None:
        if bool(host) != bool(port) or bool(host) == bool(mqtt):
            raise InputError("a carousel needs either host and port, or mqtt")
        if mqtt and {*mqtt.topic} & {*"+#"}:
            raise InputError(f"it cannot publish to {mqtt.topic!r}, which has a wildcard")
        self._device, self._mqtt = device, mqtt
        self._udp = Udp(host, port, needs_listener=False) if host and port else None
        self.repeat_s = range_m / (speed_kmh / 3.6) / 2
        if self.repeat_s < MIN_CYCLE_S:
            raise InputError(f"a vehicle is in range for under {2 * MIN_CYCLE_S} s")
        self._cycle_bytes = bits_per_s / 8 * self.repeat_s

    def accepts(self, message: Shown) -> bool:
        return len(self._frame(message)) <= min(MAX_FRAME_BYTES, self._cycle_bytes)

    def show(self, messages: Sequence[Shown], time: float) -> list[str]:
        frames, room = {}, self._cycle_bytes
        for message in messages:
            if len(frame := self._frame(message)) <= room:
                frames[message.id], room = frame, room - len(frame)
        if self._udp:
            self._udp.send(frames.values())
        elif self._mqtt and frames:
            publishing = self._mqtt.publish(frames.values())
            try:
                asyncio.run(asyncio.wait_for(publishing, PUBLISH_TIMEOUT_S))
            except TimeoutError:
                raise MbmapError(f"the broker at {self._mqtt.broker} does not answer") from None
        return list(frames)

    def _frame(self, message: Shown) -> bytes:
        frame = {"mbmap": FRAME_VERSION, "device": self._device, **as_json(message)}
        return json.dumps(frame, ensure_ascii=False, separators=(",", ":")).encode()
