"""An MQTT broker on loopback, for machines without Mosquitto.

It is amqtt in a child process, which leaves the fleet a core of its own. The child prints its
port, and exits when its standard input closes, so it cannot outlive its parent.
"""

import asyncio
import contextlib
import logging
import os
import sys
from collections.abc import AsyncIterator
from typing import Any

from mbmap.errors import MbmapError
from mbmap.runtime.broker import Broker
from mbmap.runtime.process import allow_many_files

HOST = "127.0.0.1"
START_TIMEOUT_S = 60.0


@contextlib.asynccontextmanager
async def embedded_broker(fleet: str) -> AsyncIterator[Broker]:
    pipe = asyncio.subprocess.PIPE
    child = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", __name__),
        stdin=pipe,
        stdout=pipe,
        start_new_session=True,  # Ctrl-C is for the fleet, which still has farewells to send
    )
    assert child.stdout
    try:
        port = b""
        with contextlib.suppress(TimeoutError):
            port = await asyncio.wait_for(child.stdout.readline(), START_TIMEOUT_S)
        if not port.strip().isdigit():
            raise MbmapError("the embedded broker did not start: name another with --broker")
        yield Broker(HOST, int(port), fleet=fleet)
    finally:
        with contextlib.suppress(ProcessLookupError):
            child.kill()
        await child.communicate()


async def _serve() -> None:
    from amqtt.broker import Broker as Amqtt

    class Server(Amqtt):  # type: ignore[misc]
        async def _publish_retained_messages_for_subscription(
            self, subscription: tuple[str, int], session: Any
        ) -> None:
            # amqtt would send each new client all that any other client has subscribed to.
            if any(held is session for held, _ in self._subscriptions.get(subscription[0], ())):
                await super()._publish_retained_messages_for_subscription(subscription, session)

    server = Server(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{HOST}:0"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {}},
        }
    )
    await server.start()
    print(server._servers["default"].instance.sockets[0].getsockname()[1], flush=True)
    await asyncio.to_thread(sys.stdin.buffer.read)
    os._exit(0)


if __name__ == "__main__":
    logging.disable()
    allow_many_files()
    asyncio.run(_serve())
