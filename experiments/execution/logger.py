"""Logging to MLflow from a process of its own, so that neither its import nor its outages hold up a run.

While runs are being made, it has a low priority. A process cannot raise its own again, so one that gets too
little of the processor while somebody waits for it is replaced.
"""

import math
import threading
import time
from contextlib import suppress
from functools import cache

import psutil
import tomli_w

from eacop.experiments.formatting import count, printable
from eacop.processes.child import Child, ChildEndedError, Send
from eacop.storage.database import backlog, studies
from eacop.storage.database.values import ACTIVE_STUDIES, StudyInfo
from eacop.storage.mlflow import connection, mirror, settings
from eacop.storage.redaction import redact
from eacop.storage.workspace import Workspace
from eacop.system import collect_garbage_rarely, lower_priority

_ATTEMPTS = 3
_GATHER_SECONDS = 2.0
_RETRY_SECONDS = 15.0
_LOOK_SECONDS = 1.0
_LEAST_SHARE = 0.25
# Others wait for MLflow while a batch is sent, which at a low priority takes long.
_LOWERED_BATCH = 8

# Two blocks must fit into the 5,000 characters that every MLflow server allows a tag.
_LONGEST_BLOCK = 2000


class Logger:
    """The coordinator's handle on that process."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._child: Child | None = None
        self._pass: threading.Thread | None = None
        self._due = -math.inf
        self._closed = self._awaited = self._lowered = False

    @property
    def busy(self) -> bool:
        return self._pass is not None and self._pass.is_alive()

    def tend(self, running: bool) -> None:
        """Start a pass over the backlog if one is due, or if someone may be waiting for it.

        Args:
            running: Whether any study has runs to make.
        """
        with self._workspace.reading() as db:
            pending, awaited = backlog.pending(db), backlog.awaited(db)
        self._awaited = awaited or not running
        if pending and not self.busy and (time.monotonic() >= self._due or awaited):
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
            self._lowered |= not self._awaited
            child.send(self._lowered)
            try:
                return self._answer(child)
            except ChildEndedError as ending:
                if self._closed:
                    return False
                self._child, self._lowered = None, False
                cause = f"The process that logs to MLflow {ending}. {child.last_line}"
        with self._workspace.writing() as db:
            backlog.note_error(db, redact(cause), backlog.studies_to_log(db))
        return False

    def _answer(self, child: Child) -> bool:
        while True:
            watched, before = self._lowered and self._awaited, _processor_seconds(child)
            if (succeeded := child.receive(_LOOK_SECONDS)) is not None:
                return bool(succeeded)
            if watched and _processor_seconds(child) - before < _LEAST_SHARE * _LOOK_SECONDS:
                child.close()  # as after a crash, its successor neither loses nor doubles a run


def _processor_seconds(child: Child) -> float:
    """NaN if it has not started yet, or has ended."""
    with suppress(psutil.Error):
        if child.pid:
            return float(sum(psutil.Process(child.pid).cpu_times()[:2]))
    return math.nan


def answer(lowered: bool, send: Send) -> None:
    if lowered:
        lower_priority()
    send(mirror.catch_up(_opened(), description, _LOWERED_BATCH if lowered else mirror.BATCH))


@cache
def _opened() -> Workspace:
    collect_garbage_rarely()
    workspace = Workspace.open()
    settings.import_lightly()
    connection.tune_for_logging(workspace)
    return workspace


def description(workspace: Workspace, study: StudyInfo) -> str:
    """A study's ranking and definition, for its experiment. Users' text stands only within code blocks."""
    origin = "Results imported into eacop" if study.spec is None else "A study made by eacop"
    parts = [f"{origin}, with {count(study.runs, 'run')}."]
    with workspace.reading() as db:
        ranked = len(studies.methods_of(db, study.id)) > 1
    if ranked and study.state not in ACTIVE_STUDIES:
        parts += ["### Ranking", *_ranking(workspace, study)]
    if study.spec is not None:
        parts += ["### Definition", _block(tomli_w.dumps(study.spec))]
    return "\n\n".join(parts)


def _ranking(workspace: Workspace, study: StudyInfo) -> list[str]:
    # Imported late, since they need pandas, and the coordinator imports this module.
    from eacop.experiments.analysis.comparison import Comparison
    from eacop.experiments.report.tables import ranking_table

    try:
        table = ranking_table(Comparison.find(workspace, [study.name]))
    except Exception as error:  # whatever it is, it must not keep runs from being logged
        return ["The methods could not be ranked.", _block(str(error))]
    if table.frame.empty:
        return ["No run has a result."]
    rows = [[printable(cell) for cell in row] for row in (table.frame.columns, *table.rows())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return [_block("\n".join(lines)), "eacop's Compare page explains the ranks, and tests their differences."]


def _block(text: str) -> str:
    """Indented, so that no text can end the block as it could end a fenced one."""
    block = "\n".join(f"    {line}" for line in text.splitlines())
    if len(block) <= _LONGEST_BLOCK:
        return block
    return block[:_LONGEST_BLOCK].rstrip() + "\n\nThis is cut short. eacop's dashboard has the whole."
