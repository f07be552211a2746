"""One method run with several settings of an option."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from eacop.experiments.analysis.comparison import Comparison
from eacop.solvers import SOLVERS


def swept_options(runs: pd.DataFrame) -> list[tuple[str, str]]:
    """Every (solver, option) that took more than one value."""
    values: dict[tuple[str, str], set[str]] = {}
    for solver in runs.solver.unique():
        settings = _settings(runs, solver).values()
        for option in dict.fromkeys(name for options in settings for name in options):
            values[solver, option] = {repr(options.get(option)) for options in settings}
    return [key for key, seen in values.items() if len(seen) > 1]


def sweep(comparison: Comparison, solver: str, option: str) -> pd.DataFrame:
    """The ranking's rows for one solver, ordered by an option's value.

    Returns:
        The columns of `Comparison.ranking`, and `setting` (the value), `series` (the solver with whichever
        other options vary), `success_rate` and `gap` (the median over problems of the median gap).
    """
    settings = _settings(comparison.runs, solver)
    others = [name for owner, name in swept_options(comparison.runs) if owner == solver and name != option]
    methods = sorted(settings, key=lambda method: _order(settings[method].get(option)))
    table = comparison.ranking.set_index("method").loc[methods]
    cells = comparison.per_problem
    gap = cells.gap.fillna(np.inf).groupby(cells.method).median()
    return table.assign(
        setting=pd.Series([settings[method].get(option) for method in methods], methods, dtype=object),
        series=[
            ", ".join([solver, *(f"{name}={settings[m].get(name)}" for name in others)]) for m in methods
        ],
        success_rate=table.solved / table.judged,
        gap=gap.where(np.isfinite(gap)),
    ).reset_index()


def is_number(setting: Any) -> bool:
    return isinstance(setting, int | float) and not isinstance(setting, bool) and np.isfinite(setting)


def _order(setting: Any) -> tuple[bool, Any]:
    return (False, setting) if is_number(setting) else (True, str(setting))


def _settings(runs: pd.DataFrame, solver: str) -> dict[str, dict[str, Any]]:
    """Each method's options, with the defaults filled in so that the plain method is a point of the sweep."""
    methods = runs[runs.solver == solver].drop_duplicates("method")
    if solver not in SOLVERS:
        return dict(zip(methods.method, methods.options, strict=True))
    known = SOLVERS[solver]
    revisions = methods.revision.fillna(known.revision)
    return {
        method: asdict(known.options()) | known.at_revision(revision, given)[1]
        for method, given, revision in zip(methods.method, methods.options, revisions, strict=True)
    }
