"""Logging to MLflow from a process of its own, so that neither its import nor its outages hold up a run."""

import math
import threading
import time
from functools import cache

from eacop.experiments.execution.description import description
from eacop.processes.child import Child, ChildEndedError, Send
from eacop.storage.database import backlog
from eacop.storage.mlflow import connection, mirror, settings
from eacop.storage.redaction import redact
from eacop.storage.workspace import Workspace
from eacop.system import collect_garbage_rarely

_ATTEMPTS = 3
_GATHER_SECONDS = 2.0
_RETRY_SECONDS = 15.0


class Logger:
    """The coordinator's handle on that process."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._child: Child | None = None
        self._pass: threading.Thread | None = None
        self._due = -math.inf
        self._closed = False

    @property
    def busy(self) -> bool:
        return self._pass is not None and self._pass.is_alive()

    def tend(self) -> None:
        """Start a pass over the backlog if one is due, or if someone may be waiting for it."""
        if self.busy:
            return
        with self._workspace.reading() as db:
            wanted = backlog.pending(db) and (time.monotonic() >= self._due or backlog.awaited(db))
        if wanted:
            self._pass = threading.Thread(target=self._catch_up, daemon=True)
            self._pass.start()

    def close(self) -> None:
        self._closed = True
        if self._child is not None:
            self._child.close()

    def _catch_up(self) -> None:
        succeeded = False
        try:
            succeeded = self._ask()
        finally:
            self._due = time.monotonic() + (_GATHER_SECONDS if succeeded else _RETRY_SECONDS)

    def _ask(self) -> bool:
        for _ in range(_ATTEMPTS):
            child = self._child = self._child or Child(__name__, self._workspace.environment())
            child.send("catch up")
            try:
                return bool(child.receive())
            except ChildEndedError as ending:
                if self._closed:
                    return False
                self._child = None
                cause = f"The process that logs to MLflow {ending}. {child.last_line}"
        with self._workspace.writing() as db:
            backlog.note_error(db, redact(cause), backlog.studies_to_log(db))
        return False


def answer(_: str, send: Send) -> None:
    send(mirror.catch_up(_opened(), description))


@cache
def _opened() -> Workspace:
    collect_garbage_rarely()
    workspace = Workspace.open()
    settings.import_lightly()
    connection.tune_for_logging(workspace)
    return workspace
