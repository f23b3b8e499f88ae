"""What a request must pass before a route sees it, and the headers of every answer.

There are no cookies, so another site's page has no token to ride on. Without tokens the server is
on loopback, where the danger is the operator's own browser: another site may post to it, or point
its own name at 127.0.0.1 and so become the same origin.
"""

from base64 import b64encode
from hashlib import sha256
from urllib.parse import urlsplit

from aiohttp import web

from mbmap_coordinator.audit import report_page
from mbmap_coordinator.web.address import is_loopback
from mbmap_coordinator.web.tokens import Role, Tokens, User

_REPORT_STYLE = b64encode(sha256(report_page.CSS.encode()).digest()).decode()

HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' 'sha256-{_REPORT_STYLE}'; "
        "img-src 'self'; connect-src 'self'; base-uri 'none'; "
        "form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def check_host(request: web.Request, tokens: Tokens) -> None:
    try:
        host = urlsplit(f"//{request.host}").hostname or ""
    except ValueError:
        host = ""
    if not (tokens or is_loopback(host)):
        raise web.HTTPMisdirectedRequest(
            text="without tokens, this server answers only as localhost or a loopback address"
        )


def check_site(request: web.Request) -> None:
    """A browser says where a request comes from. Other programs send neither header."""
    if site := request.headers.get("Sec-Fetch-Site"):
        is_ours = site in ("same-origin", "none")
    else:
        origin = request.headers.get("Origin")
        is_ours = origin in (None, f"http://{request.host}", f"https://{request.host}")
    if not is_ours:
        raise web.HTTPForbidden(text="requests from other sites are refused")
    # No form can send this type, and no other site's script may without asking first.
    if request.method == "POST" and request.content_type != "application/json":
        raise web.HTTPUnsupportedMediaType(text="send Content-Type: application/json")


def admit(request: web.Request, tokens: Tokens, role: Role, in_address: bool) -> User:
    """`in_address` is for a poller that can send no header."""
    if not tokens:
        return User(None, "operator")
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    user = tokens.holder(token.strip()) if scheme.lower() == "bearer" else None
    if user is None and in_address:
        user = tokens.holder(request.query.get("token", ""))
        if user and user.role != "viewer":
            raise web.HTTPForbidden(text="an address gets logged: use a viewer's token in it")
    if user is None:
        raise web.HTTPUnauthorized(
            text="this needs a valid token", headers={"WWW-Authenticate": "Bearer"}
        )
    if role == "operator" and user.role != "operator":
        raise web.HTTPForbidden(text="a viewer may look, but change nothing")
    return user
