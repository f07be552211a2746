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
SIGN_OUT_PATH = "/sign-out"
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
    With one, every request but the health check needs the cookie of a sign-in that has not ended.
    Either way, requests made by a page of another origin are refused.
    """

    def __init__(self, app: ASGIApp, password: str | None, port: int) -> None:
        self._app = app
        self._password = password
        self._cookie = f"eacop-{port}"  # browsers share cookies between the ports of a host
        self._sign_ins: dict[str, asyncio.Event] = {}  # each one's ticket, and the event of its end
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
        if scope["type"] == "websocket" and (ticket := self._ticket(HTTPConnection(scope))):
            receive = _until(self._sign_ins[ticket], receive)
        await (answer or self._app)(scope, receive, send_with_policy)

    def _ticket(self, connection: HTTPConnection) -> str | None:
        given = connection.cookies.get(self._cookie, "")
        return next((ticket for ticket in self._sign_ins if _same(given, ticket)), None)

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
        if scope.get("method") == "POST" and scope["path"] == SIGN_OUT_PATH:
            return self._sign_out(connection)
        if self._ticket(connection):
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
        # A browser that signs in twice keeps its ticket, so that one sign-out reaches all of its tabs.
        ticket = self._ticket(request) or secrets.token_urlsafe(32)
        self._sign_ins.setdefault(ticket, asyncio.Event())
        response.set_cookie(self._cookie, ticket, httponly=True, samesite="lax", secure=over_tls)
        return response

    def _sign_out(self, connection: HTTPConnection) -> Response:
        if ticket := self._ticket(connection):
            self._sign_ins.pop(ticket).set()
        response = RedirectResponse(_LOGIN_PATH, 303)
        response.delete_cookie(self._cookie)
        return response


def _until(signed_out: asyncio.Event, receive: Receive) -> Receive:
    """An open tab sends no cookie again, so its websocket has to end with the sign-in."""

    async def receive_while_signed_in() -> Message:
        message, end = asyncio.ensure_future(receive()), asyncio.ensure_future(signed_out.wait())
        try:
            await asyncio.wait([message, end], return_when=asyncio.FIRST_COMPLETED)
        finally:
            message.cancel()
            end.cancel()
        return {"type": "websocket.disconnect", "code": 1008} if signed_out.is_set() else message.result()

    return receive_while_signed_in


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
