"""Storing results that were made elsewhere as a study."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from eacop.errors import InputError
from eacop.experiments.execution import startup
from eacop.experiments.study import limits
from eacop.result import Trace, failures_message
from eacop.storage.database import studies
from eacop.storage.database.values import (
    OPEN_RUNS,
    MethodRecord,
    NewRun,
    ProblemRecord,
    RunReport,
    RunStatus,
)
from eacop.storage.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd

_REQUIRED = ("problem", "method", "objective")


def import_study(
    workspace: Workspace, name: str, runs: "pd.DataFrame", traces: Sequence[Trace | None] | None = None
) -> None:
    """Store a table of runs as a finished study, which is logged to MLflow in the background.

    Args:
        runs: Columns as in `results.runs_table`. Only problem, method and objective are required.
        traces: The curve of each row, or None.
    """
    name = limits.checked_name("The study's name", name)
    limits.check_runs(len(runs), "The table's rows")
    if missing := [column for column in _REQUIRED if column not in runs]:
        raise InputError(f"The table has no column {missing[0]!r}. It needs {', '.join(_REQUIRED)}.")
    if runs.empty:
        raise InputError("The table has no rows, so there is nothing to import.")
    planned = list(_new_runs(runs, [None] * len(runs) if traces is None else traces))
    with startup.handing_over(workspace) as db:
        studies.add_runs(db, studies.create(db, name, spec=None), planned)


def _new_runs(runs: "pd.DataFrame", traces: Sequence[Trace | None]) -> Iterator[NewRun]:
    repeats = Counter[tuple[ProblemRecord, MethodRecord]]()
    for values, trace in zip(
        runs.astype(object).where(runs.notna(), None).to_dict("records"), traces, strict=True
    ):
        row = {str(column): value for column, value in values.items() if value is not None}
        problem, method = _problem(row), _method(row)
        repeats[problem, method] += 1
        run = _whole({"run": repeats[problem, method]} | row, "run") or 0
        yield NewRun(
            problem,
            method,
            run,
            _whole(row, "seed"),
            _whole(row, "budget"),
            _real(row, "max_time"),
            _report(row, trace),
        )


def _problem(row: dict[str, Any]) -> ProblemRecord:
    problem = str(row.get("problem", ""))
    return ProblemRecord(
        problem,
        problem_name=str(row.get("problem_name") or problem),
        version=str(row.get("version", "")),
        sense="max" if row.get("sense") == "max" else "min",
        dimension=_whole(row, "dimension"),
        best_known=_real(row, "best_known"),
        solved_at=_real(row, "solved_at"),
    )


def _method(row: dict[str, Any]) -> MethodRecord:
    return MethodRecord(
        str(row.get("method", "")),
        str(row.get("solver", "")),
        dict(row.get("options") or {}),
        method_version=str(row.get("method_version", "")),
    )


def _report(row: dict[str, Any], trace: Trace | None) -> RunReport:
    objective = _real(row, "objective")
    status = RunStatus(row.get("status") or (RunStatus.FAILED if objective is None else RunStatus.FINISHED))
    failures = max(_whole(row, "failures") or 0, 0)
    return RunReport(
        RunStatus.CANCELLED if status in OPEN_RUNS else status,
        evaluations=_whole(row, "evaluations"),
        seconds=_real(row, "seconds"),
        objective=objective,
        violation=_real(row, "violation") if "violation" in row or objective is None else 0.0,
        trace=trace or Trace.empty(),
        reason=str(row.get("reason", "")),
        error=str(row.get("error", "")),
        message=failures_message(failures),
        failures=failures,
        revision=_whole(row, "revision"),
        warnings=tuple(str(row.get("warnings", "")).splitlines()),
    )


def _whole(row: dict[str, Any], column: str) -> int | None:
    most = 2**31 - 1 if column in ("dimension", "revision") else limits.MAX_SEED
    return limits.bounded(column, row[column], -most, most) if column in row else None


def _real(row: dict[str, Any], column: str) -> float | None:
    return float(row[column]) if column in row else None
