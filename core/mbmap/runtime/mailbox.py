"""The queue of incoming messages. It refuses floods, and whatever is more than it can hold."""

import asyncio
import logging
import time
from collections import deque

from mbmap.protocol.codec import MAX_PAYLOAD_BYTES
from mbmap.protocol.machine import Received

MAX_QUEUED = 50_000
MAX_QUEUED_BYTES = 2 * MAX_PAYLOAD_BYTES
MAX_TOPIC_LENGTH = 4000
MAX_PER_TOPIC_PER_SECOND = 500

log = logging.getLogger(__name__)


class Mailbox:
    """Filled by the MQTT client, and read by one task."""

    def __init__(self, per_second: int = MAX_PER_TOPIC_PER_SECOND) -> None:
        self._per_second = per_second
        self.arrived = 0
        self._messages = deque[Received]()
        self._bytes, self._second, self._warned = 0, 0, False
        self._arrivals: dict[str, int] = {}  # per topic, in this second
        self._stirred = asyncio.Event()
        self._failure: BaseException | None = None

    def put(self, message: Received) -> None:
        if (second := int(time.monotonic())) != self._second:
            self._second, self._arrivals, self._warned = second, {}, False
        self.arrived += 1
        topic, size = message.topic, len(message.payload)
        if len(topic) > MAX_TOPIC_LENGTH:  # a reply to it might not fit in a topic
            self._refuse(topic, "the topic is too long")
            return
        self._arrivals[topic] = self._arrivals.get(topic, 0) + 1
        if self._arrivals[topic] > self._per_second:
            self._refuse(topic, f"over {self._per_second} a second")
        elif size > MAX_PAYLOAD_BYTES:
            self._refuse(topic, f"over {MAX_PAYLOAD_BYTES:,} bytes")
        elif len(self._messages) >= MAX_QUEUED or self._bytes + size > MAX_QUEUED_BYTES:
            self._refuse(topic, "the queue is full")
        else:
            self._bytes += size
            self._messages.append(message)
            self._stirred.set()

    def fail(self, failure: BaseException) -> None:
        """Have `get` raise this, once the messages that did arrive are taken."""
        self._failure = failure
        self._stirred.set()

    async def get(self) -> Received:
        """Cancelling this loses no message."""
        while not self._messages:
            if self._failure:
                raise self._failure
            self._stirred.clear()
            await self._stirred.wait()
        message = self._messages.popleft()
        self._bytes -= len(message.payload)
        return message

    def _refuse(self, topic: str, cause: str) -> None:
        if not self._warned:
            log.warning("dropped payloads on %r: %s", topic[:300], cause)
        self._warned = True
