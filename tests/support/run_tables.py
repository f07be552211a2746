"""Tables of runs written out by hand, for testing the analysis against values worked out on paper."""

import numpy as np
import pandas as pd

from eacop import Trace
from eacop.storage.results import COLUMNS

FAILED = {"status": "failed", "objective": np.nan, "violation": np.nan, "evaluations": 3}
CANCELLED = {"status": "cancelled", "objective": np.nan, "violation": np.nan, "evaluations": None}
QUEUED = CANCELLED | {"status": "queued"}

_DEFAULTS = {
    **dict.fromkeys(["version", "reason", "error"], ""),
    **dict.fromkeys(["best_known", "solved_at", "max_time"], np.nan),
    **{"study": "study", "sense": "min", "dimension": 2, "status": "finished", "violation": 0.0},
    **{"budget": 1000, "evaluations": 1000, "seconds": 1.0, "options": {}},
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
