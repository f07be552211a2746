"""Every evaluation of a short or slow run is in its result."""

import pickle

import numpy as np
import pytest

from eacop import EacopError, Outcome, minimize
from eacop.evaluation import history, journal

SOLVENTS = ["water", "ethanol", "=acetone"]


def column(x):
    if x[0] > 0.8:
        raise RuntimeError(f"flooded at {x[0]}\n  see the log")
    if x[0] < 0.1:
        raise ValueError("dry")
    return Outcome(np.nan if x[1] == 2 else x[0] + x[1], [0.3 - x[0]], [0.0])


def design(**settings):
    described = {"names": ["reflux", "solvent"], "categories": {"solvent": SOLVENTS}, "sense": "max"}
    described |= {"constraint_names": ["purity"], "max_evals": 120, "method": "de", "seed": 0}
    return minimize(column, [(0, 1), (0, 2)], **described | settings)


def check_rows(table):
    for row in table.itertuples():
        if row.reflux > 0.8:
            assert row.error == f"RuntimeError: flooded at {row.reflux} see the log"
        elif row.reflux < 0.1:
            assert row.error == "ValueError: dry"
        elif row.solvent == "=acetone":
            assert row.error == "The model returned NaN or infinity."
        else:
            assert (row.objective, row.purity) == (row.reflux + SOLVENTS.index(row.solvent), 0.3 - row.reflux)
        assert np.isnan(row.objective) == bool(row.error)
        assert row.feasible == (not row.error and row.reflux >= 0.3 - 1e-5)


@pytest.mark.parametrize("workers", [1, 2])
def test_each_row_has_its_own_values_or_its_own_cause(workers):
    result = design(workers=workers)
    table = result.evaluations
    own = ["violation", "feasible", "error", "seconds", "known"]
    assert list(table) == ["reflux", "solvent", "objective", "purity", "h1", *own]
    assert (len(table), table.objective.isna().sum()) == (result.nfev, result.failures)
    assert set(table.error.str[:5]) == {"", "Runti", "Value", "The m"}
    assert table.objective[table.feasible].max() == result.fun
    assert table.seconds.is_monotonic_increasing
    assert not table.known.any()
    check_rows(table)
    assert pickle.loads(pickle.dumps(result)).evaluations.equals(table)


def test_a_resumed_run_has_the_rows_and_causes_of_its_checkpoint(tmp_path, monkeypatch):
    for limit in ("SLOW_SECONDS", "_SECONDS_PER_BYTE", "_LEAST_SECONDS"):
        monkeypatch.setattr(journal, limit, 0)
    first, again = (design(checkpoint=tmp_path / "run").evaluations for _ in range(2))
    assert again.drop(columns="seconds").equals(first.drop(columns="seconds"))


@pytest.mark.parametrize("method", ["eacop-plus", "eacop", "cma-es"])
@pytest.mark.parametrize("vectorized", [False, True])
def test_the_rows_are_the_calls_of_the_model_in_their_order(method, vectorized):
    calls = []

    def scribbling(x):
        calls.extend(np.atleast_2d(x).tolist())
        value = (x**2).sum(axis=-1)
        x[...] = 0
        return value

    result = minimize(scribbling, [(-1, 2)] * 3, max_evals=150, method=method, vectorized=vectorized, seed=1)
    table = result.evaluations
    assert table[["x1", "x2", "x3"]].to_numpy().tolist() == calls
    assert table.objective.tolist() == pytest.approx(np.square(calls).sum(axis=1))


def test_variables_keep_the_names_that_the_table_would_use():
    table = minimize(lambda x: x.sum(), [(1, 2)] * 2, names=["objective", "Error"], max_evals=20).evaluations
    assert table.objective_.tolist() == pytest.approx(table.objective + table.Error)
    assert set(table.error_) == {""}


@pytest.mark.parametrize("slow", [False, True])
def test_a_long_run_is_kept_only_if_it_is_slow(slow, monkeypatch):
    monkeypatch.setattr(history, "SLOW_SECONDS", 0 if slow else np.inf)
    result = minimize(lambda x: x[:, 0], [(0, 1)] * 9, vectorized=True, max_evals=12_000, method="de")
    if slow:
        assert len(result.evaluations) == 12_000
    else:
        assert len(pickle.dumps(result)) < 30_000
        with pytest.raises(EacopError, match=r"many and quick.*max_evals=10_000"):
            _ = result.evaluations
