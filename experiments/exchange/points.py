"""The best point that each method found on each problem: the fitted parameters, or the design."""

from functools import cache

import pandas as pd

from eacop.experiments import control
from eacop.problems import models
from eacop.storage import Workspace, results

_OF_THE_RUN = ["problem", "version", "method", "run", "objective", "violation", "feasible"]


def best_points(workspace: Workspace, runs: pd.DataFrame) -> pd.DataFrame:
    """A row a variable, from graded runs, best method first. Imported runs have no points."""
    ranked = runs[runs.outcome.isin(["feasible", "infeasible"])].sort_values(["level", "cost"])
    described = cache(lambda source: models.check(source).info)
    rows = []
    for run in ranked.drop_duplicates(["case", "method"]).to_dict("records"):
        if (x := results.run_detail(workspace, run["run_id"]).x) is None:
            continue
        # A model that no longer loads must not keep its results from getting out.
        info = described(control.source_of(workspace, run["run_id"]))
        names = info.names if info else [f"x{number + 1}" for number in range(len(x))]
        variables = zip(names, x, info.units if info else [""] * len(x), strict=True)
        rows += [(*(run[column] for column in _OF_THE_RUN), *variable) for variable in variables]
    return pd.DataFrame(rows, columns=[*_OF_THE_RUN, "variable", "value", "unit"])
