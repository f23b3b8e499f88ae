"""Posts each change of an alarm to the address that an agency names, in order, until it is taken.

The address often holds a secret, so no error or log line quotes it.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Sequence
from itertools import islice
from urllib.parse import urlsplit

import msgspec

from mbmap.errors import InputError
from mbmap.protocol.backoff import backoff_s
from mbmap_coordinator.alarm_log import AlarmChange

LOOK_EVERY_S = 0.5
ANSWER_WAIT_S = 10.0
FIRST_RETRY_S, LONGEST_RETRY_S = 1.0, 60.0
CHANGES_PER_POST = 20

log = logging.getLogger("mbmap.webhook")


def check_address(url: str) -> str:
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return url
    except ValueError:
        pass
    raise InputError("a webhook's address is like https://HOST/PATH")


class Webhook:
    """Empties a queue of changes. `fault` says why the last post failed, if it did."""

    def __init__(self, url: str, fleet: str) -> None:
        self._url, self._fleet = url, fleet
        self.fault = ""

    async def send_for_ever(self, unsent: deque[AlarmChange]) -> None:
        failures = 0
        while True:
            if not (changes := list(islice(unsent, CHANGES_PER_POST))):
                await asyncio.sleep(LOOK_EVERY_S)
            elif fault := await self._post(changes):
                if fault != self.fault:
                    log.warning("the webhook %s; it is tried again until it answers", fault)
                self.fault = fault
                await asyncio.sleep(backoff_s(FIRST_RETRY_S, LONGEST_RETRY_S, failures))
                failures += 1
            else:
                self.fault, failures = "", 0
                while unsent and unsent[0].number <= changes[-1].number:
                    unsent.popleft()

    async def _post(self, changes: Sequence[AlarmChange]) -> str:
        """What went wrong, or nothing."""
        import aiohttp  # only a coordinator with a webhook or a console pays for it

        body = {"fleet": self._fleet, "text": "\n".join(map(_line, changes)), "alarms": changes}
        timeout = aiohttp.ClientTimeout(ANSWER_WAIT_S)
        try:
            async with (
                aiohttp.ClientSession(timeout=timeout, trust_env=True) as session,
                session.post(
                    self._url, json=msgspec.to_builtins(body), allow_redirects=False
                ) as answer,
            ):
                return "" if 200 <= answer.status < 300 else f"answers with HTTP {answer.status}"
        except TimeoutError:
            return "does not answer in time"
        except aiohttp.ClientSSLError:
            return "has a certificate that is not trusted"
        except (aiohttp.ClientError, OSError, ValueError):
            return "cannot be reached"


def _line(change: AlarmChange) -> str:
    """For a chat, which would read <...> as a link or a call to everyone."""
    by = f" by {change.by}" if change.by else ""
    return f"Alarm {change.state}{by}: {change.text}".replace("<", "\u2039").replace(">", "\u203a")
