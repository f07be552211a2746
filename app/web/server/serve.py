"""Starting the dashboard's server."""

import contextlib
import importlib
import logging
import os
import re
import secrets
import threading
from pathlib import Path

import streamlit as st
import uvicorn

from eacop.app.web import script
from eacop.app.web.server import manual
from eacop.errors import EacopError
from eacop.storage import Workspace, access
from eacop.storage.mlflow import connection
from eacop.system import freeze_new_libraries

_USUAL_PORTS = range(8501, 8601)


def serve(host: str, port: int | None, open_browser: bool) -> None:
    """Serve the dashboard until interrupted. Without a port, take the first free one from 8501."""
    listener = access.listen(host, port, _USUAL_PORTS)
    address, port = listener.getsockname()[:2]
    password = os.environ.pop("EACOP_PASSWORD", "") or None  # popped, so that no model inherits it
    generated = password is None and not access.is_loopback(address)
    if generated:
        password = secrets.token_urlsafe(12)

    pages = st.App(
        Path(script.__file__).with_name("eacop_dashboard.py"),
        secrets={
            "loopback": access.is_loopback(address),
            "help_path": manual.FIRST_PAGE,
            "sign_out_path": access.SIGN_OUT_PATH,
        },
        routes=manual.ROUTES,
    )
    if st.get_option("browser.gatherUsageStats"):
        raise EacopError(
            "Streamlit did not read eacop's settings, which turn its telemetry off. Reinstall eacop."
        )
    workspace = Workspace.open()
    token = access.token(workspace.home)
    app = access.Gate(pages, workspace.home, token, password)
    config = uvicorn.Config(
        app, log_level="warning", ws_per_message_deflate=False, timeout_graceful_shutdown=2
    )

    # The page repeats a download that met a redraw, so that is no error.
    logging.getLogger("streamlit.runtime.backend_operation_handler").addFilter(
        lambda record: not re.search(r"Deferred file \S+ not found", str(record.exc_info))
    )
    _warm_up(workspace)
    url = _url(address, port) + ("" if password else f"/?token={token}")
    if generated or not password:
        access.keep_output_private()
    print(f"eacop is at {url}  (Ctrl-C closes the dashboard; studies go on)", flush=True)
    if generated:
        print(f"Password: {password}  (set EACOP_PASSWORD to choose your own)", flush=True)
    if open_browser:
        access.open_in_browser(url, workspace.home)
    with contextlib.suppress(KeyboardInterrupt):
        uvicorn.Server(config).run(sockets=[listener])


def _warm_up(workspace: Workspace) -> None:
    """Pay for the slow imports at start, and MLflow's while the first page is read."""
    for page in ("progress", "compare", "history"):
        importlib.import_module(f"eacop.app.web.pages.{page}")

    def open_mlflow() -> None:
        with contextlib.suppress(EacopError), contextlib.closing(workspace), connection.connect(workspace):
            pass
        freeze_new_libraries()

    threading.Thread(target=open_mlflow, daemon=True).start()


def _url(address: str, port: int) -> str:
    if address in ("0.0.0.0", "::"):
        address = "localhost"
    return f"http://[{address}]:{port}" if ":" in address else f"http://{address}:{port}"
