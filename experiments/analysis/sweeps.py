"""One method run with several settings of an option."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.formatting import spelt
from eacop.solvers import SOLVERS


def swept_options(runs: pd.DataFrame) -> list[tuple[str, str]]:
    """Every (solver, option) that took more than one value."""
    values: dict[tuple[str, str], set[str]] = {}
    for solver in runs.solver.unique():
        settings = _settings(runs, solver).values()
        for option in dict.fromkeys(name for options in settings for name in options):
            values[solver, option] = {repr(options[option]) for options in settings}
    return [key for key, seen in values.items() if len(seen) > 1]


def sweep(comparison: Comparison, solver: str, option: str) -> pd.DataFrame:
    """The ranking's rows for one solver, ordered by an option's value.

    Returns:
        The columns of `Comparison.ranking`, and `setting` (the value), `series` (the solver with its version
        and other options, where they vary), `success_rate` and `gap` (the median over problems of the
        median gap).
    """
    settings = _settings(comparison.runs, solver)
    others = [name for owner, name in swept_options(comparison.runs) if owner == solver and name != option]
    methods = sorted(settings, key=lambda method: _order(settings[method][option]))
    table = comparison.ranking.set_index("method").loc[methods]
    cells, names = comparison.per_problem, _versioned(comparison.runs, solver)
    gap = cells.gap.fillna(np.inf).groupby(cells.method).median()
    return table.assign(
        setting=pd.Series([settings[method][option] for method in methods], methods, dtype=object),
        series=[
            ", ".join([names[m], *(f"{name}={spelt(settings[m][name])}" for name in others)]) for m in methods
        ],
        success_rate=table.solved / table.judged,
        gap=gap.where(np.isfinite(gap)),
    ).reset_index()


def is_number(setting: Any) -> bool:
    return isinstance(setting, int | float) and not isinstance(setting, bool) and np.isfinite(setting)


def _order(setting: Any) -> tuple[bool, Any]:
    return (False, setting) if is_number(setting) else (True, str(setting))


def _versioned(runs: pd.DataFrame, solver: str) -> dict[str, str]:
    """For each method, the solver's name, with its version if these runs have several."""
    methods = runs[runs.solver == solver].groupby("method")[["method_version", "revision"]].max()
    revisions = (" revision " + methods.revision.astype("string")).fillna("")
    versions = (" version " + methods.method_version.str[:8]).where(methods.method_version != "", revisions)
    if versions.nunique() == 1:
        return dict.fromkeys(methods.index, solver)
    return {method: solver + version for method, version in versions.items()}


def _settings(runs: pd.DataFrame, solver: str) -> dict[str, dict[str, Any]]:
    """Each method's options, with the defaults filled in so that the plain method is a point of the sweep.

    The defaults of a method file are known only to its own code. Those of an earlier revision are not set
    beside today's, since they may have differed.
    """
    methods = runs[runs.solver == solver].drop_duplicates("method")
    names = dict.fromkeys(name for given in methods.options for name in given)
    today = asdict(SOLVERS[solver].options()) if solver in SOLVERS else {}
    outdated = (methods.revision < methods.revision.max()).fillna(False)
    settings = {}
    for method, given, is_outdated in zip(methods.method, methods.options, outdated, strict=True):
        defaults = {} if is_outdated else today
        settings[method] = {name: given.get(name, defaults.get(name, "default")) for name in names}
    return settings
