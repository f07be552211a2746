"""Which variables matter: scikit-learn's permutation importance, on points that its model has not seen."""

import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.evaluation_table import EvaluationTable

_FEWEST_POINTS, _FOLDS, _TREES, _SHUFFLED_ROWS = 10, 5, 60, 300
# Of points squared times columns. A Gaussian process takes seconds over more.
_MOST_FOR_A_PROCESS = 150_000
_GOOD, _ROUGH = 0.75, 0.4


class Importance(NamedTuple):
    """Each variable's share (variables,), by a `model` with this cross-validated `r2` on so many `points`."""

    r2: float
    shares: Floats
    model: str
    points: int

    def __str__(self) -> str:
        return f"R² {self.r2:z.2f} on {self.points} points"

    @property
    def is_doubtful(self) -> bool:
        return self.r2 < _ROUGH

    @property
    def trust(self) -> str:
        sound = self.r2 >= _GOOD and self.points >= 5 * np.count_nonzero(self.shares >= 0.01) + 15
        verdict = "The order of the large shares can be trusted" if sound else "Take this as a rough guide"
        return (
            f"{'Do not rely on these shares' if self.is_doubtful else verdict}. They come from a "
            f"{self.model} of {self.points} distinct points, which explains {max(self.r2, 0):.0%} of the "
            "variation in those that it has not seen (R²). They hold only where the search went, and "
            "ignore any constraints."
        )


@lru_cache(maxsize=4)
def importance(table: EvaluationTable) -> Importance:
    """By the better of a forest, which can follow jumps, and a Gaussian process, which needs few points."""
    rows = np.sort(table.distinct)
    if len(rows) < _FEWEST_POINTS:
        raise InputError(
            f"It takes {_FEWEST_POINTS} distinct points at which the model worked to tell which variables "
            f"matter, and this run has {len(rows)}. Give it more evaluations."
        )
    x, gap = table.unit[rows], table.cost[rows] - table.cost[rows].min()
    if not gap.any():
        raise InputError("The objective is the same at all distinct points, so no variable has mattered.")
    y = np.log1p(gap / np.quantile(gap[gap > 0], 0.75))  # so that a few huge values do not decide

    from sklearn.compose import make_column_transformer
    from sklearn.ensemble import ExtraTreesRegressor
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder

    chosen = [i for i, variable in enumerate(table.variables) if variable.labels]
    encoder = OneHotEncoder(categories=[np.unique(x[:, i]) for i in chosen], sparse_output=False)
    columns = make_column_transformer((encoder, chosen), remainder="passthrough")
    models = {"forest": ExtraTreesRegressor(_TREES, random_state=0)}
    if len(x) ** 2 * (width := columns.fit_transform(x).shape[1]) <= _MOST_FOR_A_PROCESS:
        kernel = ConstantKernel(1, (1e-2, 1e3)) * Matern(np.ones(width), (0.05, 100), nu=2.5)
        kernel += WhiteKernel(0.01, (1e-5, 2))
        models["Gaussian process"] = GaussianProcessRegressor(kernel, normalize_y=True)
    with warnings.catch_warnings(action="ignore"):  # an idle variable's length scale ends on its bound
        found = [Importance(*_judged(make_pipeline(columns, m), x, y), k, len(x)) for k, m in models.items()]
    return max(found, key=lambda each: each.r2)


def _judged(model: Any, x: Floats, y: Floats) -> tuple[float, Floats]:
    from sklearn.inspection import permutation_importance
    from sklearn.model_selection import KFold

    losses, predicted = np.zeros(x.shape[1]), np.empty(len(y))
    for seen, unseen in KFold(_FOLDS, shuffle=True, random_state=0).split(x):
        predicted[unseen] = model.fit(x[seen], y[seen]).predict(x[unseen])
        # Shuffling many copies of the rows at once is much quicker than as many repeats.
        copies = np.tile(unseen, 1 + _SHUFFLED_ROWS // len(unseen))
        losses += permutation_importance(
            model, x[copies], y[copies], scoring="neg_mean_squared_error", n_repeats=1, random_state=0
        ).importances_mean
    shares = losses.clip(0)
    return float(1 - np.mean((y - predicted) ** 2) / y.var()), shares / (shares.sum() or 1.0)
