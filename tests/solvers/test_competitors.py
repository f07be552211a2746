"""What sets each competitor apart, beyond the common contract."""

import sys
from functools import partial
from itertools import groupby

import numpy as np
import pytest
from scipy.optimize import dual_annealing

from eacop import minimize
from eacop.errors import InputError
from eacop.evaluation.evaluator import run_generators
from eacop.experiments import Study
from eacop.experiments.study.planning import plan
from support.searching import typical


def batch_sizes(fun, dim, **run):
    sizes = []
    minimize(
        lambda X: sizes.append(len(X)) or fun(X),
        [(-1, 1)] * dim,
        vectorized=True,
        deterministic=True,
        seed=0,
        **run,
    )
    return [size for size, _ in groupby(sizes[:-1])]  # the last batch is cut


def sphere(X):
    return np.square(X).sum(axis=1)


def two_wells(X):
    """Minima at the outer roots of 4x³ − 4x + 0.5."""
    return (X[:, 0] ** 2 - 1) ** 2 + 0.5 * X[:, 0]


def test_de_evaluates_whole_generations_and_never_polishes():
    assert batch_sizes(sphere, 2, method="de", max_evals=9000) == [30]
    assert batch_sizes(sphere, 20, method="de", max_evals=600) == [10]
    assert batch_sizes(sphere, 2, method="de", max_evals=600, options={"population": 17}) == [17]


def test_de_goes_on_past_scipys_one_percent_stop():
    run = partial(minimize, lambda X: 1000 + sphere(X), [(-1, 1)] * 3, vectorized=True, method="de")
    # SciPy's own stop would come after the first generation, about 0.1 above the optimum.
    assert typical(lambda seed: run(max_evals=2000, seed=seed).fun) == pytest.approx(1000, abs=1e-4)


def test_de_refuses_a_reversed_mutation_range():
    with pytest.raises(InputError, match="mutation_high"):
        minimize(sphere, [(0, 1)], method="de", options={"mutation_low": 1.5})


def test_cma_es_doubles_its_population_at_each_restart():
    assert batch_sizes(sphere, 2, method="cma-es", max_evals=2500)[:3] == [6, 12, 24]


@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
def test_multistart_keeps_every_local_solution(sense, sign):
    result = minimize(
        lambda X: sign * two_wells(X),
        [(-2, 2)],
        sense=sense,
        vectorized=True,
        method="multistart",
        seed=0,
        options={"starts": 20},
    )
    assert len(result.local_solutions) == 20
    assert result.reason == "solver"
    wells = np.sort(np.roots([4, 0, -4, 0.5]))[[0, 2]]
    assert {round(point.x[0], 4) for point in result.local_solutions} == set(wells.round(4))
    for point in result.local_solutions:
        assert point.fun == sign * two_wells(point.x[None])[0]


@pytest.mark.parametrize(("method", "algorithm"), [("l-shade", "LSHADE"), ("rdex", "RDEX")])
def test_minionpys_methods_keep_the_librarys_own_populations(method, algorithm):
    import minionpy

    theirs = []
    getattr(minionpy, algorithm)(
        lambda X: theirs.append(len(X)) or sphere(np.array(X)).tolist(), [(-1, 1)] * 8, maxevals=2000, seed=0
    ).optimize()
    ours = batch_sizes(sphere, 8, method=method, max_evals=2000)
    assert ours[0] == 18 * 8
    assert ours[:10] == [size for size, _ in groupby(theirs)][:10]
    assert batch_sizes(sphere, 8, method=method, max_evals=2000, options={"population": 31})[0] == 31


@pytest.mark.parametrize("method", ["l-shade", "rdex"])
def test_minionpys_methods_are_not_stopped_by_a_tolerance_on_the_unit_cube(method):
    # 1e-8 of this range is 2e-4, which would leave an objective near 1e-5.
    bounds = [(-1e4, 1e4)] * 3
    result = minimize(lambda X: np.abs(X - 1).sum(axis=1), bounds, method=method, vectorized=True, seed=0)
    assert result.fun < 1e-8


def test_a_method_whose_library_is_missing_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "minionpy", None)
    with pytest.raises(InputError, match=r"'rdex' needs the 'minion' extra.*pip install"):
        minimize(sphere, [(0, 1)], method="rdex")
    with pytest.raises(InputError, match="'l-shade' needs the 'minion' extra"):
        plan(Study("study", "lm/01", "l-shade"))


def test_dual_annealing_tries_the_points_that_scipy_would():
    def rugged(x):
        tried.append(x.tolist())
        return np.sum(x * x + np.sin(20 * x))

    tried = []
    dual_annealing(rugged, [(0, 1)] * 2, x0=[0.5, 0.5], maxiter=20, rng=run_generators(0)[0])
    theirs, tried = tried, []
    minimize(rugged, [(0, 1)] * 2, x0=[0.5, 0.5], method="dual-annealing", max_evals=200, seed=0)
    assert tried[1 : len(theirs) + 1] == theirs
