"""A topic outside the fleet's own, usually on a broker at the roadside."""

import contextlib
import secrets
from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from msgspec import Struct

from mbmap.protocol.machine import Publish
from mbmap.runtime.broker import Broker, Credentials
from mbmap.runtime.mqtt import Connection, connect


class OutsideTopic(Struct, frozen=True, forbid_unknown_fields=True):
    """The `mqtt` table of a sensor or an output."""

    broker: str
    topic: str
    username: str | None = None
    password_file: Path | None = None
    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None

    def __post_init__(self) -> None:
        if not Broker.parse(self.broker).tls and (self.ca or self.cert):
            raise ValueError("certificates need an mqtts:// broker")
        if bool(self.cert) != bool(self.key):
            raise ValueError("cert and key go together")
        if self.password_file and not self.username:
            raise ValueError("a password needs a username")
        levels = self.topic.split("/")
        is_sound = all(len(level) == 1 or not {*level} & {*"+#"} for level in levels)
        if not (self.topic and is_sound) or "#" in levels[:-1] or "\0" in self.topic:
            raise ValueError(f"{self.topic!r} is not an MQTT topic")

    async def publish(self, payloads: Iterable[bytes]) -> None:
        async with self._connect(()) as connection:
            for payload in payloads:
                await connection.publish(Publish(self.topic, payload))

    async def payloads(self, with_retained: bool = False) -> AsyncIterator[bytes]:
        async with self._connect([self.topic], with_retained) as connection:
            while True:
                yield (await connection.receive()).payload

    def _connect(
        self, filters: Sequence[str], with_retained: bool = False
    ) -> contextlib.AbstractAsyncContextManager[Connection]:
        login = Credentials(
            ca=self.ca,
            cert=self.cert,
            key=self.key,
            username=self.username,
            password_file=self.password_file,
        )
        broker = replace(Broker.parse(self.broker), credentials=login)
        name = f"mbmap-{secrets.token_hex(8)}"
        return connect(broker, name, filters, echo=None, with_retained=with_retained)
