"""Tables of runs written out by hand, for testing the analysis against values worked out on paper."""

import numpy as np
import pandas as pd

from eacop import Trace
from eacop.storage.results import COLUMNS

FAILED = {"status": "failed", "objective": np.nan, "violation": np.nan, "evaluations": 3}
CANCELLED = {"status": "cancelled", "objective": np.nan, "violation": np.nan, "evaluations": None}
QUEUED = CANCELLED | {"status": "queued"}

_DEFAULTS = {
    **dict.fromkeys(["version", "method_version", "reason", "error", "release", "warnings"], ""),
    **dict.fromkeys(["best_known", "solved_at", "max_time"], np.nan),
    **{"study": "study", "sense": "min", "dimension": 2, "status": "finished", "violation": 0.0},
    **{"budget": 1000, "evaluations": 1000, "seconds": 1.0, "options": {}, "revision": None},
    "saw_residuals": None,
    "failures": 0,
    "reweighted": False,
}


def infeasible(objective, violation):
    return {"objective": objective, "violation": violation}


def runs_of(problems, **shared):
    """From {problem: {method: [an objective, or a dict of columns, for each run]}}."""
    rows = []
    for problem, methods in problems.items():
        for method, runs in methods.items():
            for number, run in enumerate(runs, 1):
                names = {"problem": problem, "problem_name": problem, "method": method, "solver": method}
                own = run if isinstance(run, dict) else {"objective": run}
                row = _DEFAULTS | names | {"run": number, "seed": number} | shared | own
                rows.append(row | {"run_id": len(rows), "feasible": row["violation"] <= 1e-5})
    return pd.DataFrame(
        {name: pd.Series([row[name] for row in rows], dtype=kind) for name, kind in COLUMNS.items()}
    )


def together(*tables):
    runs = pd.concat(tables, ignore_index=True)
    return runs.assign(run_id=runs.index)


def trace(*entries):
    """From (evaluations, objective) or (evaluations, objective, violation) entries."""
    counts, objective, violation = np.array([(*entry, 0.0)[:3] for entry in entries], dtype=float).T
    return Trace(counts.astype(np.int64), objective, violation)


def order(comparison):
    """{method: overall rank}."""
    return dict(zip(comparison.ranking.method, comparison.ranking["rank"], strict=True))


AWKWARD_NAMES = ['=HYPERLINK("x","y")', "<b>$a_1$</b> & *50%* | [x](y)", "'+007", "-NA"]


def awkward_runs():
    """Maximisation, every kind of lost run, inexact floats, and names that look like anything but text."""
    formula, markup, quoted, minus = AWKWARD_NAMES
    profit = {
        formula: [0.1 + 0.2, 1 / 3, infeasible(9.0, 0.25)],
        markup: [0.3, FAILED | {"error": 'ValueError: "a",\nb'}, 0.2],
        quoted: [-1e-300, CANCELLED, 1e17 + 16],
        minus: [infeasible(5.0, 1e-4), infeasible(6.0, 2e-4), FAILED],
    }
    stopped = {"reason": "target", "evaluations": 77}
    known = {name: [{"objective": n * 1e-4} | stopped, n + 1.0] for n, name in enumerate(AWKWARD_NAMES)}
    runs = together(
        runs_of({"@profit;<i>": profit}, sense="max", version="c0ffee" * 10),
        runs_of({"007": known}, best_known=0.0, solved_at=1e-3),
    )
    return runs.assign(seed=runs.seed + 2**62)
