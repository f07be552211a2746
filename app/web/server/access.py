"""The gate in front of every page, upload and websocket: host name, origin and password."""

import asyncio
import hmac
import html
import ipaddress
import secrets
from importlib.resources import files
from urllib.parse import parse_qs, quote, urlsplit

from starlette.requests import HTTPConnection, Request
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

HEALTH_PATH = "/_stcore/health"
_LOGIN_PATH = "/sign-in"
_LOGIN_BYTES = 4096
_SECONDS_PER_WRONG_PASSWORD = 0.5
# No other site may frame the dashboard, and no text on a page can make it load a picture from elsewhere.
_CONTENT_POLICY = (b"content-security-policy", b"frame-ancestors 'self'; img-src 'self' data: blob:")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Gate:
    """Wraps an ASGI application.

    Without a password, only requests addressed to a loopback name pass, which defeats DNS rebinding.
    With one, every request but the health check needs the cookie that signing in sets.
    Either way, requests made by a page of another origin are refused.
    """

    def __init__(self, app: ASGIApp, password: str | None, port: int) -> None:
        self._app = app
        self._password = password
        self._cookie = f"eacop-{port}"  # browsers share cookies between the ports of a host
        self._ticket = secrets.token_urlsafe(32)
        self._one_guess_at_a_time = asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)

        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", []), _CONTENT_POLICY]
            await send(message)

        answer = await self._intercept(scope, receive)
        if answer is not None and scope["type"] == "websocket":
            return await send({"type": "websocket.close", "code": 1008})
        await (answer or self._app)(scope, receive, send_with_policy)

    async def _intercept(self, scope: Scope, receive: Receive) -> Response | None:
        connection = HTTPConnection(scope)
        host, origin = connection.headers.get("host", ""), connection.headers.get("origin")
        if self._password is None and not is_loopback(_host_name(host)):
            return PlainTextResponse("This dashboard answers to localhost only. Open it by that name.", 403)
        if origin is not None and origin.partition("://")[2].lower() != host.lower():
            return PlainTextResponse("Pages of other sites may not use this dashboard.", 403)
        if self._password is None or scope["path"] == HEALTH_PATH:
            return None
        if scope["type"] == "http" and scope["path"] == _LOGIN_PATH:
            return await self._sign_in(Request(scope, receive), self._password)
        if _same(connection.cookies.get(self._cookie, ""), self._ticket):
            return None
        if scope.get("method") == "GET" and not scope["path"].startswith("/_stcore"):
            wanted = quote(scope["path"]) + "?" + scope["query_string"].decode("latin-1")
            return RedirectResponse(f"{_LOGIN_PATH}?next={quote(wanted.rstrip('?'), safe='')}", 303)
        return PlainTextResponse("Sign in first.", 401)

    async def _sign_in(self, request: Request, password: str) -> Response:
        if request.method != "POST":
            return _form("", 200)
        body = b""
        async for chunk in request.stream():
            body += chunk
            if len(body) > _LOGIN_BYTES:
                return _form("That is too long to be the password.", 413)
        typed = parse_qs(body.decode(errors="replace")).get("password", [""])[0]
        async with self._one_guess_at_a_time:
            if not _same(typed, password):
                await asyncio.sleep(_SECONDS_PER_WRONG_PASSWORD)
                return _form("That is not the password.", 401)
        # Exactly one leading slash keeps the redirect on this site.
        response = RedirectResponse("/" + request.query_params.get("next", "").lstrip("/\\"), 303)
        over_tls = request.headers.get("origin", "").startswith("https:")
        response.set_cookie(self._cookie, self._ticket, httponly=True, samesite="lax", secure=over_tls)
        return response


def _host_name(header: str) -> str:
    try:
        return urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode(errors="replace"))


def _form(complaint: str, status: int) -> Response:
    page = (files("eacop.app.web.server") / "sign-in.html").read_text(encoding="utf-8")
    return HTMLResponse(page.replace("{complaint}", html.escape(complaint)), status)
