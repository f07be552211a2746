"""Starting the dashboard's server."""

import contextlib
import errno
import importlib
import os
import secrets
import socket
import threading
from pathlib import Path

import streamlit as st
import uvicorn

from eacop.app.web import script
from eacop.app.web.server import manual
from eacop.app.web.server.access import SIGN_OUT_PATH, Gate, is_loopback
from eacop.errors import EacopError, InputError
from eacop.storage import Workspace
from eacop.storage.tracking import connection
from eacop.system import freeze_new_libraries, open_in_browser

_USUAL_PORTS = range(8501, 8601)


def serve(host: str, port: int | None, open_browser: bool) -> None:
    """Serve the dashboard until interrupted. Without a port, take the first free one from 8501."""
    listener = _listen(host, port)
    address, port = listener.getsockname()[:2]
    password = os.environ.pop("EACOP_PASSWORD", "") or None  # popped, so that no model inherits it
    generated = password is None and not is_loopback(address)
    if generated:
        password = secrets.token_urlsafe(12)

    pages = st.App(
        Path(script.__file__).with_name("eacop_dashboard.py"),
        secrets={
            "loopback": is_loopback(address),
            "help_path": manual.FIRST_PAGE,
            "sign_out_path": SIGN_OUT_PATH if password else "",
        },
        routes=manual.ROUTES,
    )
    if st.get_option("browser.gatherUsageStats"):
        raise EacopError(
            "Streamlit did not read eacop's settings, which turn its telemetry off. Reinstall eacop."
        )
    app = Gate(pages, password, port)
    config = uvicorn.Config(
        app, log_level="warning", ws_per_message_deflate=False, timeout_graceful_shutdown=2
    )

    _warm_up()
    url = _url(address, port)
    print(f"eacop is at {url}  (Ctrl-C closes the dashboard; studies go on)", flush=True)
    if generated:
        print(f"Password: {password}  (set EACOP_PASSWORD to choose your own)", flush=True)
    if open_browser:
        open_in_browser(url)
    with contextlib.suppress(KeyboardInterrupt):
        uvicorn.Server(config).run(sockets=[listener])


def _warm_up() -> None:
    """Pay for the slow imports at start, and MLflow's while the first page is read."""
    workspace = Workspace.open()
    for page in ("progress", "compare", "history"):
        importlib.import_module(f"eacop.app.web.pages.{page}")

    def open_mlflow() -> None:
        with contextlib.suppress(EacopError), contextlib.closing(workspace), connection.connect(workspace):
            pass
        freeze_new_libraries()

    threading.Thread(target=open_mlflow, daemon=True).start()


def _listen(host: str, port: int | None) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for candidate in _USUAL_PORTS if port is None else [port]:
        try:
            return socket.create_server((host, candidate), family=family)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise InputError(
                    f"Cannot listen on {host}, port {candidate}: {error.strerror}. "
                    "Give --host an address of this machine, and --port a number above 1023."
                ) from error
    raise InputError(f"Port {candidate} is in use, perhaps by another dashboard. Choose another with --port.")


def _url(address: str, port: int) -> str:
    if address in ("0.0.0.0", "::"):
        address = "localhost"
    return f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}"
