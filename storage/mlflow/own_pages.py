"""MLflow's own pages: serving them behind the gate, and the addresses of experiments and runs there."""

import json
import os
import runpy
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

import psutil
from starlette.types import ASGIApp

from eacop.errors import InputError
from eacop.files import write_atomically
from eacop.processes.child import Child, ChildEndedError, Send
from eacop.storage import access
from eacop.storage.mlflow import connection
from eacop.storage.redaction import redact
from eacop.storage.workspace import Workspace

_HOST = "127.0.0.1"
_USUAL_PORTS = range(5000, 5100)
_TOKEN_VARIABLE = "EACOP_MLFLOW_TOKEN"
_SETTINGS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    # These serve language models: with a list of prices from the internet, and with more processes.
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
}


def address(workspace: Workspace) -> str | None:
    """Where the pages are: on the tracking server, or where `serving` has them now. Makes no request."""
    if workspace.tracking_uri.startswith("http"):
        parts = urlsplit(workspace.tracking_uri)
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}/"
    with suppress(OSError, ValueError, TypeError, psutil.Error):
        port, pid, born, store = json.loads(_notice(workspace).read_text())
        server = psutil.Process(pid)
        alive = abs(server.create_time() - born) < 2 and server.status() != psutil.STATUS_ZOMBIE
        if alive and store == workspace.shown_tracking_uri:
            return _address(workspace, port)
    return None


def link(pages: str, experiment_id: str | None = None, run_id: str | None = None) -> str:
    """The list of experiments, an experiment's runs or a run, in the mode that shows runs and not traces."""
    path = [] if experiment_id is None else [experiment_id, "runs", *filter(None, [run_id])]
    return f"{pages}#/{'/'.join(['experiments', *map(quote, path)])}?workflowType=machine_learning"


@contextmanager
def serving(workspace: Workspace, port: int | None = None) -> Iterator[tuple[str, Callable[[], object]]]:
    """Serve the pages within the block. Gives their address, and a function that waits while they are up.

    Raises:
        EacopError: The port is taken, or MLflow does not start, or it stops by itself.
    """
    if connection.is_server(workspace):
        raise InputError(f"The runs are in {workspace.shown_tracking_uri}. Open that server's own pages.")
    with access.listen(_HOST, port, _USUAL_PORTS) as probe:
        port = probe.getsockname()[1]
    with connection.connect(workspace):
        pass  # left to itself, the server would create or migrate the store without our safeguards
    store = {"MLFLOW_BACKEND_STORE_URI": workspace.tracking_uri, **workspace.environment()}
    token = {_TOKEN_VARIABLE: access.token(workspace.home)}
    with closing(Child(__name__, store | token | _SETTINGS)) as server:

        def wait(seconds: float = float("inf")) -> Any:
            try:
                return server.receive(seconds)
            except ChildEndedError as ending:
                cause = redact(server.last_line)
                raise connection.TrackingError(f"MLflow's server {ending}. {cause}") from None

        server.send((port, workspace.home))
        process = psutil.Process(wait())
        # Only the server itself can say that it has the port, which another may have taken while it started.
        while f"running on http://{_HOST}:{port} " not in server.output:
            wait(0.2)
        notice = [port, process.pid, process.create_time(), workspace.shown_tracking_uri]
        with suppress(OSError):  # on a full disk the pages can still be browsed
            write_atomically(_notice(workspace), json.dumps(notice).encode())
        try:
            yield _address(workspace, port), wait
        finally:
            with suppress(OSError, ValueError):
                if json.loads(_notice(workspace).read_text()) == notice:
                    _notice(workspace).unlink()


def answer(message: tuple[int, Path], send: Send) -> None:
    """Become `mlflow server`, without the options of any other server that the environment describes."""
    port, home = message
    send(os.getpid())
    for name in list(os.environ):
        if name.startswith(("MLFLOW_SERVER_", "MLFLOW_STATIC_PREFIX")) and name not in _SETTINGS:
            del os.environ[name]
    os.chdir(home)
    sys.argv[1:] = ["server", "--host", _HOST, "--port", str(port), "--workers", "1", "--no-serve-artifacts"]
    sys.argv += ["--default-artifact-root", (home / "artifacts").as_uri(), "--app-name", "eacop"]
    sys.argv += ["--uvicorn-opts", "--log-level info --no-access-log"]  # addresses may hold the token
    runpy.run_module("mlflow", run_name="__main__")


def guarded_app() -> ASGIApp:
    """What `--app-name eacop` serves. The gate is within MLflow's own server, so no port goes around it."""
    from mlflow.server.fastapi_app import app

    return access.Gate(app, Path(os.environ["EACOP_HOME"]), os.environ.pop(_TOKEN_VARIABLE))


def _address(workspace: Workspace, port: int) -> str:
    return f"http://{_HOST}:{port:d}/?token={access.token(workspace.home)}"


def _notice(workspace: Workspace) -> Path:
    """Private, because the token goes to whichever port it names."""
    return access.private_folder(workspace.home) / "mlflow-pages.json"
