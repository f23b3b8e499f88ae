"""The `screen` output: one page that makes any monitor a sign.

The page asks every second what to show, and for how long. It goes blank when that time is over, or
when it gets no answer, so neither a dead agent nor a browser's wrong clock can keep a message up.
"""

import json
import re
import socket
import socketserver
import threading
from collections.abc import Sequence
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Annotated, Any, NamedTuple

from msgspec import Meta

from mbmap.errors import MbmapError
from mbmap.roadside import Shown
from mbmap.runtime.system_clock import monotonic
from mbmap.signs.multi import Face, lines_of

AGENT_SILENCE_S = 10.0  # an agent that hangs leaves this server running
BROWSER_SILENCE_S = 60.0  # long enough for a Pi to start its browser
MAX_CONNECTIONS = 16
LEAST_PAGE_S, LONGEST_CYCLE_S = 2.0, 8.0  # MUTCD 2L.05

_FILES = {
    "/": ("index.html", "text/html"),
    "/screen.css": ("screen.css", "text/css"),
    "/screen.js": ("screen.js", "text/javascript"),
}
_PAGE_BREAK = re.compile(r"(?<!\[)\[np\]|\[np\](?!\])", re.IGNORECASE)  # [[np]] is text
_PAGE_TIME = re.compile(r"(?<!\[)\[pt([0-9]{1,3})", re.IGNORECASE)


class _Display(NamedTuple):
    """What the page is to show. Its times are on the monotonic clock."""

    pages: list[dict[str, Any]]
    ends_at: float
    given_at: float


class Screen:
    """Serves the page, from the first `show` on. docs/reference/roadside.md has the keys."""

    repeat_s = 1.0

    def __init__(
        self,
        *,
        host: str = "127.0.0.1",
        port: Annotated[int, Meta(ge=1, le=65_535)] = 8088,
        face: str = "3x18x2",
        ascii: bool = False,
        least_display_s: Annotated[float, Meta(ge=0, le=600)] = 10.0,
    ) -> None:
        self._address = host, port
        self.face, self.least_display_s = Face.parse(face)._replace(ascii=ascii), least_display_s
        self._server: _Server | None = None
        self._display = _Display([], 0.0, 0.0)
        self._asked_at = 0.0

    def accepts(self, message: Shown) -> bool:
        return bool(self.face.lay_out_shown([message])[1])

    def show(self, messages: Sequence[Shown], time: float) -> list[str]:
        multi, taken = self.face.lay_out_shown(messages)
        until = min((message.until for message in messages if message.id in taken), default=time)
        self._display = _Display(timed_pages(multi), monotonic() + until - time, monotonic())
        if self._server is None:
            self._server, self._asked_at = _Server.start(self._address, self), monotonic()
        if monotonic() - self._asked_at > BROWSER_SILENCE_S:
            raise MbmapError(f"no browser has the page on port {self._address[1]} open")
        return taken

    def answer(self) -> dict[str, Any]:
        """To the page."""
        now, display = monotonic(), self._display
        self._asked_at = now
        seconds = min(display.ends_at, display.given_at + AGENT_SILENCE_S) - now
        return {
            "lines": self.face.lines,
            "width": self.face.width,
            "pages": display.pages if seconds > 0 else [],
            "seconds": max(seconds, 0),
        }


def timed_pages(multi: str) -> list[dict[str, Any]]:
    """Each page's lines and seconds: as its [pt] tag says, or else the time to read it."""
    pages = lines_of(multi)
    tagged_s, timed = 0.0, []
    for lines, markup in zip(pages, _PAGE_BREAK.split(multi), strict=False):
        if tenths := _PAGE_TIME.findall(markup):
            tagged_s = int(tenths[-1]) / 10  # it holds for later pages too
        words, units = len(" ".join(lines).split()), sum(bool(line.strip()) for line in lines)
        reading_s = min(words, 2 * units, LONGEST_CYCLE_S / len(pages))
        timed.append({"lines": lines, "seconds": max(tagged_s or reading_s, LEAST_PAGE_S)})
    return timed


class _Server(socketserver.ThreadingTCPServer):
    """The standard library's, as aiohttp would cost an agent 15 MB."""

    daemon_threads = allow_reuse_address = True
    screen: Screen
    room: threading.Semaphore

    @classmethod
    def start(cls, address: tuple[str, int], screen: Screen) -> "_Server":
        server = cls(address, _Request, bind_and_activate=False)
        server.screen, server.room = screen, threading.Semaphore(MAX_CONNECTIONS)
        try:
            if ":" in address[0]:
                server.socket.close()
                server.socket = socket.socket(socket.AF_INET6)
            server.server_bind()
            server.server_activate()
        except OSError as error:
            server.server_close()
            cause = error.strerror or error
            raise MbmapError(f"cannot serve on {address[0]}:{address[1]}: {cause}") from None
        threading.Thread(target=server.serve_forever, name="screen", daemon=True).start()
        return server

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self.room.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self.room.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser that hangs up is nothing to log."""


class _Request(BaseHTTPRequestHandler):
    server: _Server
    timeout = 2

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if path == "/display":
            body, kind = json.dumps(self.server.screen.answer()).encode(), "application/json"
        elif path in _FILES:
            name, kind = _FILES[path]
            body = files(__name__).joinpath(name).read_bytes()
        else:
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", "default-src 'self'; img-src data:")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """A line each second would wear an SD card out."""
