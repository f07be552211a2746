"""Who may reach a workspace's web pages: the owner's token, and the gate that the servers stand behind."""

import asyncio
import errno
import getpass
import hashlib
import hmac
import html
import ipaddress
import os
import secrets
import socket
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from urllib.parse import parse_qs, quote, urlsplit

from filelock import FileLock
from jinja2 import Template
from starlette.requests import HTTPConnection, Request
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from eacop import system
from eacop.errors import InputError
from eacop.files import write_atomically

SIGN_OUT_PATH = "/sign-out"
_HEALTH_PATH = "/_stcore/health"
_LOGIN_PATH = "/sign-in"
_LOGIN_BYTES = 4096
_SECONDS_PER_WRONG_GUESS = 0.5
_LOOK_SECONDS = 0.5
_COOKIE_SECONDS = 400 * 24 * 3600  # the most that browsers allow
_TOKEN_BYTES = 24
# No other site may frame the pages, and no text on a page can make it load a picture from elsewhere.
_CONTENT_POLICY = (b"content-security-policy", b"frame-ancestors 'self'; img-src 'self' data: blob:")


def private_folder(home: Path) -> Path:
    """For this user's secrets about a workspace, which others may share.

    It is a temporary folder if the workspace is read-only, or lies on a disk that keeps no permissions.
    """
    user = getpass.getuser() if sys.platform == "win32" else os.getuid()
    folders = [home / f"access-{user}"]
    with suppress(OSError):  # there is no temporary folder if all of them are full
        folders.append(Path(tempfile.gettempdir(), f"eacop-access-{user}-{_digest(str(home))[:12]}"))
    for folder in folders:
        with suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            if _is_ours(folder):
                folder.chmod(0o700)
                if _is_private(folder) and system.is_writable(folder):
                    return folder
    return Path(os.devnull)  # below which nothing can be read or written


@cache
def token(home: Path) -> str:
    """The same at every start. On a full disk it lasts for as long as this process."""
    file, fresh = private_folder(home) / "token", secrets.token_hex(_TOKEN_BYTES)
    with suppress(OSError), FileLock(file.with_suffix(".lock")):
        # One that others could read, as after `chmod -R`, is a secret no longer.
        if file.exists() and _is_private(file):
            kept = file.read_bytes().strip()
            if len(kept) == len(fresh) and kept.isalnum():
                return kept.decode()
        write_atomically(file, fresh.encode(), private=True)
    return fresh


def open_in_browser(url: str, home: Path, wait: float = 0) -> None:
    """An address with a token is opened through a file, since every user can read a command line."""
    if "?token=" not in url:
        return system.open_in_browser(url, wait)
    page = private_folder(home) / f"open-{urlsplit(url).port}.html"
    target = html.escape(url)
    text = f'<!doctype html><meta http-equiv="refresh" content="0;url={target}"><a href="{target}">Open</a>'
    with suppress(OSError):  # the address is printed too
        write_atomically(page, text.encode(), private=True)
        system.open_in_browser(page.as_uri(), wait)


def keep_output_private() -> None:
    """Before a secret is printed: if the output goes to a log file, close that to other users."""
    with suppress(OSError):
        mode = os.fstat(sys.stdout.fileno()).st_mode
        if sys.platform != "win32" and stat.S_ISREG(mode):
            os.fchmod(sys.stdout.fileno(), mode & stat.S_IRWXU)


def listen(host: str, port: int | None, usual: range) -> socket.socket:
    """Without a port, on the first of the `usual` ones that is free."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for candidate in usual if port is None else [port]:
        try:
            return socket.create_server((host, candidate), family=family)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                host_advice = "" if is_loopback(host) else ", and --host an address of this machine"
                raise InputError(
                    f"Cannot listen on {host}, port {candidate}: {error.strerror}. "
                    f"Give --port a number above 1023{host_advice}."
                ) from error
    raise InputError(f"Port {candidate} is in use, perhaps by another eacop. Choose another with --port.")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Gate:
    """Wraps an ASGI application, so that only the health check is answered without a sign-in.

    Without a password, the token signs in, and only requests addressed to a loopback name pass, which
    defeats DNS rebinding. With one, only the password does. Pages of other origins are always refused.

    A sign-in is a signed cookie, so it outlasts a restart and holds at each server of the workspace.
    Signing out leaves a mark in the private folder, where they all look.
    """

    def __init__(self, app: ASGIApp, home: Path, token: str, password: str | None = None) -> None:
        self._app = app
        self._token, self._password = token, password
        self._marks = private_folder(home)
        self._signed_out: set[str] = set()
        # Browsers share cookies between the ports of a host, so each workspace needs names of its own.
        self._cookies = {kind: f"eacop-{_digest(token)[:12]}-{kind}" for kind in ("token", "password")}
        self._kind = "token" if password is None else "password"
        self._one_guess_at_a_time = asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)

        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", []), _CONTENT_POLICY]
            await send(message)

        connection = HTTPConnection(scope)
        answer = await self._intercept(connection, receive)
        if answer is not None and scope["type"] == "websocket":
            return await send({"type": "websocket.close", "code": 1008})
        if scope["type"] == "websocket" and (ticket := self._ticket(connection)):
            receive = _until(lambda: self._has_ended(ticket), receive)
        await (answer or self._app)(scope, receive, send_with_policy)

    async def _intercept(self, connection: HTTPConnection, receive: Receive) -> Response | None:
        scope, headers = connection.scope, connection.headers
        host, origin = headers.get("host", ""), headers.get("origin")
        if self._password is None and not is_loopback(_host_name(host)):
            return PlainTextResponse("These pages answer to localhost only. Open them by that name.", 403)
        if origin is not None and origin.partition("://")[2].lower() != host.lower():
            return PlainTextResponse("Pages of other sites may not use these pages.", 403)
        if scope["path"] == _HEALTH_PATH:
            return None
        if scope["type"] == "http" and scope["path"] == _LOGIN_PATH:
            return await self._sign_in(Request(scope, receive))
        if scope.get("method") == "POST" and scope["path"] == SIGN_OUT_PATH:
            return self._sign_out(connection)

        given = connection.query_params.get("token") or headers.get("authorization", "").partition(" ")[2]
        has_token = self._password is None and _same(given, self._token)
        may_pass = has_token or self._ticket(connection)
        if scope.get("method") != "GET" or "text/html" not in headers.get("accept", ""):
            return None if may_pass else PlainTextResponse(f"Sign in first, with the {self._kind}.", 401)
        # A browser is opening a page. The token leaves its address, which may be bookmarked or passed on.
        pairs = scope["query_string"].decode("latin-1").split("&")
        others = [pair for pair in pairs if not pair.startswith("token=")]
        wanted = f"{quote(scope['path'])}?{'&'.join(others)}".rstrip("?")
        if not may_pass and self._password is None and (printed := _as_printed(connection)):
            return RedirectResponse(printed + wanted, 303)
        if not may_pass:
            return RedirectResponse(f"{_LOGIN_PATH}?next={quote(wanted, safe='')}", 303)
        return None if others == pairs else self._admit(connection, wanted)

    async def _sign_in(self, request: Request) -> Response:
        wanted = request.query_params.get("next", "")
        if request.method != "POST":
            return self._admit(request, wanted) if self._ticket(request) else self._form("", 200)
        body = b""
        async for chunk in request.stream():
            body += chunk
            if len(body) > _LOGIN_BYTES:
                return self._form(f"That is too long to be the {self._kind}.", 413)
        typed = parse_qs(body.decode(errors="replace")).get(self._kind, [""])[0]
        if self._password is None:  # a whole address will do
            typed = typed.rpartition("token=")[2].strip()[: len(self._token)]
        async with self._one_guess_at_a_time:
            if not _same(typed, self._password or self._token):
                await asyncio.sleep(_SECONDS_PER_WRONG_GUESS)
                return self._form(f"That is not the {self._kind}.", 401)
        return self._admit(request, wanted)

    def _admit(self, connection: HTTPConnection, wanted: str) -> Response:
        # Exactly one leading slash keeps the redirect on this site.
        response = RedirectResponse("/" + wanted.lstrip("/\\"), 303)
        response.set_cookie(
            self._cookies[self._kind],
            # A browser that signs in twice keeps its ticket, so that one sign-out reaches all of its tabs.
            self._ticket(connection) or self._signed(secrets.token_hex(16)),
            max_age=_COOKIE_SECONDS if self._password is None else None,
            httponly=True,
            samesite="lax",
            secure=connection.headers.get("origin", "").startswith("https:"),
        )
        return response

    def _sign_out(self, connection: HTTPConnection) -> Response:
        response = RedirectResponse(_LOGIN_PATH, 303)
        if self._ticket(connection):
            for name in connection.cookies.keys() & self._cookies.values():
                self._signed_out.add(ticket := connection.cookies[name])
                with suppress(OSError):  # on a full disk, it ends at this server alone
                    self._mark(ticket).touch()
                response.delete_cookie(name)
        return response

    def _ticket(self, connection: HTTPConnection) -> str | None:
        """The cookie of a sign-in that has not ended."""
        ticket = connection.cookies.get(self._cookies[self._kind], "")
        is_genuine = _same(ticket, self._signed(ticket.partition(".")[0]))
        return ticket if is_genuine and not self._has_ended(ticket) else None

    def _signed(self, number: str) -> str:
        """Another token or another password makes every earlier ticket void."""
        message = _bytes(f"{number}.{self._password or ''}")
        return f"{number}.{hmac.new(self._token.encode(), message, 'sha256').hexdigest()}"

    def _has_ended(self, ticket: str) -> bool:
        return ticket in self._signed_out or self._mark(ticket).exists()

    def _mark(self, ticket: str) -> Path:
        return self._marks / f"signed-out-{_digest(ticket)[:32]}"

    def _form(self, complaint: str, status: int) -> Response:
        page = Template((files("eacop.storage") / "sign-in.html").read_text("utf-8"), autoescape=True)
        return HTMLResponse(page.render(kind=self._kind, complaint=complaint), status)


def _until(signed_out: Callable[[], bool], receive: Receive) -> Receive:
    """An open tab sends no cookie again, so its websocket has to end with the sign-in."""

    async def receive_while_signed_in() -> Message:
        message = asyncio.ensure_future(receive())
        try:
            while not (message.done() or signed_out()):
                await asyncio.wait([message], timeout=_LOOK_SECONDS)
        finally:
            message.cancel()
        if signed_out():
            return {"type": "websocket.disconnect", "code": 1008}
        return message.result()

    return receive_while_signed_in


def _as_printed(connection: HTTPConnection) -> str:
    """For a bookmark that says localhost: the same server by its number, under which the cookie is kept."""
    name, _, port = connection.headers["host"].partition(":")
    is_alias = name == "localhost" and connection.scope["server"][0] == "127.0.0.1"
    return f"http://127.0.0.1:{port}" if is_alias and port.isdecimal() else ""


def _is_ours(path: Path) -> bool:
    return not path.is_symlink() and (sys.platform == "win32" or path.stat().st_uid == os.getuid())


def _is_private(path: Path) -> bool:
    """Windows reports no such mode. There, Python gives a new folder of mode 700 to its owner alone."""
    return _is_ours(path) and (sys.platform == "win32" or not path.stat().st_mode & 0o077)


def _host_name(header: str) -> str:
    try:
        return urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(_bytes(given), _bytes(secret))


def _digest(text: str) -> str:
    return hashlib.sha256(_bytes(text)).hexdigest()


def _bytes(text: str) -> bytes:
    return text.encode(errors="replace")
