"""The HTTP server: guards, then a route's handler, then one form for every answer and refusal."""

import asyncio
import contextlib
import logging
import os
from collections.abc import AsyncIterator, Awaitable, Callable
from hashlib import blake2b
from pathlib import Path
from typing import Any

import msgspec
from aiohttp import web

from mbmap.errors import InputError, MbmapError
from mbmap.runtime.mqtt import BrokerError
from mbmap_coordinator.explain.queries import UnavailableError
from mbmap_coordinator.web import guards
from mbmap_coordinator.web.address import Address, Http
from mbmap_coordinator.web.console import Console
from mbmap_coordinator.web.openapi import JSON, Route
from mbmap_coordinator.web.refusals import in_plain_words
from mbmap_coordinator.web.routes import ROUTES
from mbmap_coordinator.web.tokens import Tokens

PAGE = Path(__file__).with_name("page")
# Named here, since some systems' tables give scripts a type that browsers refuse.
MEDIA_TYPES = {
    ".html": "text/html",
    ".js": "text/javascript",
    ".css": "text/css",
    ".svg": "image/svg+xml",
}
MAX_BODY_BYTES = 1 << 17
BODY_WAIT_S = 30.0
IDLE_S = 75.0

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

log = logging.getLogger("mbmap.http")
_server_log = logging.getLogger("mbmap.http-server")
_server_log.setLevel(logging.CRITICAL)  # it quotes malformed requests, tokens and all


@contextlib.asynccontextmanager
async def serving(console: Console, http: Http) -> AsyncIterator[str]:
    """Gives the console's address."""
    application = web.Application(
        client_max_size=MAX_BODY_BYTES, middlewares=[_outermost(http.tokens)]
    )
    for route in ROUTES:
        add = application.router.add_post if route.method == "POST" else application.router.add_get
        add(route.path, _api(route, console, http.tokens))
    application.router.add_get("/", _file(PAGE / "index.html"))
    for path in PAGE.rglob("*"):
        if path.suffix in (".js", ".css", ".svg"):
            application.router.add_get(f"/page/{path.relative_to(PAGE).as_posix()}", _file(path))
    runner = web.AppRunner(
        application,
        access_log=None,
        logger=_server_log,
        keepalive_timeout=IDLE_S,
        shutdown_timeout=1,
    )
    await runner.setup()
    sampling = asyncio.create_task(console.sample_for_ever())
    try:
        try:
            await web.TCPSite(runner, *http.address).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise MbmapError(f"cannot serve HTTP on {http.address}: {cause}") from None
        yield f"http://{Address(*runner.addresses[0][:2])}/"
    finally:
        sampling.cancel()
        await runner.cleanup()


def _outermost(tokens: Tokens) -> Any:
    @web.middleware
    async def outermost(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            guards.check_host(request, tokens)
            response = await handler(request)
        except web.HTTPException as error:
            response = _refusal(error.status, error.text or error.reason)
            for name in {"Allow", "WWW-Authenticate"} & {*error.headers}:
                response.headers[name] = error.headers[name]
        except msgspec.ValidationError as error:
            response = _refusal(400, error, plain=in_plain_words(str(error)))
        except (InputError, msgspec.DecodeError, UnicodeError) as error:
            response = _refusal(400, error)
        except (BrokerError, UnavailableError) as error:
            response = _refusal(503, error)
        except MbmapError as error:
            response = _refusal(409, error)
        except Exception:
            log.exception("%s %r failed", request.method, request.path)
            response = _refusal(500, "it failed: see the coordinator's log")
        response.headers.update(guards.HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")
        return response

    return outermost


def _refusal(status: int, cause: object, **more: str) -> web.Response:
    return web.json_response({"error": str(cause), **more}, status=status)


def _api(route: Route, console: Console, tokens: Tokens) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        user = None
        if route.role:
            guards.check_site(request)
            user = guards.admit(request, tokens, route.role, route.token_in_address)
        asked = [await _read(request, route.takes)] if route.takes else []
        answer = await route.handler(console, user, *asked)
        body = answer.encode() if isinstance(answer, str) else msgspec.json.encode(answer)
        return _answer(request, body, route.media_type)

    return handle


async def _read(request: web.Request, kind: Any) -> Any:
    if request.method != "POST":
        return msgspec.convert(dict(request.query), kind, strict=False)
    try:
        async with asyncio.timeout(BODY_WAIT_S):
            return msgspec.json.decode(await request.read(), type=kind)
    except (TimeoutError, ConnectionError, web.RequestPayloadError):
        raise InputError("the body did not arrive whole") from None


def _file(path: Path) -> Handler:
    body = path.read_bytes()

    async def handle(request: web.Request) -> web.Response:
        response = _answer(request, body, MEDIA_TYPES[path.suffix])
        response.headers["Cache-Control"] = "no-cache"
        return response

    return handle


def _answer(request: web.Request, body: bytes, media_type: str = JSON) -> web.Response:
    headers = {"Content-Type": f"{media_type}; charset=utf-8"}
    if request.method != "POST":
        headers["ETag"] = f'"{blake2b(body, digest_size=12).hexdigest()}"'
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=304, headers=headers)
    return web.Response(body=body, headers=headers)
