"""What every registered solver must do. A new solver is tested here as soon as it is registered."""

import json
import subprocess
import sys
import tracemalloc
from itertools import cycle

import numpy as np
import pytest

from eacop import Outcome, Problem, minimize
from eacop.errors import InputError, NothingEvaluatedError
from eacop.solvers import DEFAULT_METHOD, SOLVERS
from support.searching import BLACK_BOX, typical
from support.shared import ROOT

pytestmark = pytest.mark.filterwarnings("error")

BOX = [(-2.0, 3.0), (0.5, 4.0), (-1.0, 1.0)]
CENTRE = np.array([1.0, 2.0, -0.5])


@pytest.fixture(params=BLACK_BOX)
def method(request):
    return request.param


@pytest.fixture
def solve(method):
    def run(fun, bounds=BOX, max_evals=1500, seed=0, vectorized=True, **keywords):
        return minimize(
            fun, bounds, method=method, max_evals=max_evals, seed=seed, vectorized=vectorized, **keywords
        )

    return run


def bowl(X):
    return np.square(X - CENTRE).sum(axis=-1)


def rugged(X):
    return (np.square(X) + 3 * np.sin(7 * X)).sum(axis=-1)


class Watched:
    """Records every point that reaches a vectorised function."""

    def __init__(self, fun):
        self._fun, self._batches = fun, []

    def __call__(self, X):
        self._batches.append(X.copy())
        return self._fun(X)

    @property
    def points(self):
        return np.concatenate(self._batches)


def test_the_registry_lists_the_public_methods_in_order():
    assert list(SOLVERS)[:6] == ["eacop", "eacop-plus", "de", "cma-es", "ssm", "multistart"]
    assert DEFAULT_METHOD == "eacop-plus"


@pytest.mark.parametrize("budget", [1, 2, 7, 29, 101, 1013])
def test_spends_exactly_the_budget_and_reports_the_best_point(solve, budget):
    fun = Watched(rugged)
    result = solve(fun, max_evals=budget)
    assert len(fun.points) == result.nfev == budget
    assert result.fun == rugged(fun.points).min() == rugged(result.x)


def test_solves_a_bowl(solve):
    assert typical(lambda seed: solve(bowl, seed=seed, target=1e-4).x) == pytest.approx(CENTRE, abs=0.01)


def test_maximises(solve):
    best = typical(lambda seed: solve(lambda X: 5 - bowl(X), sense="max", seed=seed, target=5 - 1e-3).fun)
    assert best == pytest.approx(5, abs=1e-3)


def test_stays_within_bounds_that_cut_off_the_optimum(solve):
    fun = Watched(lambda X: X @ [1.0, -1.0, 1.0])
    solve(fun)  # it goes on pressing against the bounds
    best = typical(lambda seed: solve(fun, seed=seed, target=-6.95).fun)
    lower, upper = np.transpose(BOX)
    assert ((lower <= fun.points) & (fun.points <= upper)).all()
    assert best == pytest.approx(-7, abs=0.05)


def test_the_seed_decides_the_run_and_the_global_generator_is_untouched(solve):
    before = np.random.get_bit_generator().state["state"]
    runs = [Watched(rugged) for _ in range(3)]
    for fun, seed in zip(runs, [0, 0, 1], strict=True):
        solve(fun, seed=seed, max_evals=400, integrality=[True, False, False])
    assert np.array_equal(runs[0].points, runs[1].points)
    assert not np.array_equal(runs[0].points, runs[2].points)
    np.testing.assert_equal(np.random.get_bit_generator().state["state"], before)


def test_another_process_gets_the_same_results_and_leaves_no_trace(tmp_path):
    script = """
import json, sys
import numpy as np
from eacop import minimize
from eacop.solvers import SOLVERS

light = not {"scipy", "cma"} & set(sys.modules)
def results():
    fun = lambda X: (np.square(X) + 3 * np.sin(7 * X)).sum(axis=1)
    common = dict(bounds=[(-2, 3)] * 3, vectorized=True, max_evals=400, seed=0)
    runs = {m: minimize(fun, method=m, **common) for m in SOLVERS if not SOLVERS[m].needs_residuals}
    for m in ("eacop-plus", "least-squares"):
        runs[f"{m}, fitting"] = minimize(np.cos, method=m, residuals=True, **common)
    return {name: [run.x.tolist(), run.trace.evaluations.tolist()] for name, run in runs.items()}
"""
    report = """
print(json.dumps([results(), light]))
"""
    child = subprocess.run(
        [sys.executable, "-c", script + report], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    exec(script, here := {})
    results, light = json.loads(child.stdout)
    assert results == here["results"]()
    assert light
    assert "Warning" not in child.stderr
    assert not list(tmp_path.iterdir())


def test_one_variable(solve):
    result = solve(lambda X: np.square(X[:, 0] - 0.3), [(-1, 2)], 600)
    assert result.x == pytest.approx([0.3], abs=1e-3)


def test_many_variables(solve):
    before = np.random.get_bit_generator().state["state"]
    result = solve(lambda X: np.square(X).sum(axis=1), [(-1, 2)] * 300, 4000)
    assert result.nfev == 4000
    assert result.fun < 0.9 * result.trace.objective[0]
    np.testing.assert_equal(np.random.get_bit_generator().state["state"], before)


def test_equal_bounds_fix_a_variable(solve):
    fun = Watched(bowl)
    best = typical(
        lambda seed: solve(fun, [BOX[0], (3.0, 3.0), BOX[2]], seed=seed, target=1 + 1e-3).fun, seeds=3
    )
    assert (fun.points[:, 1] == 3.0).all()
    assert best == pytest.approx(1, abs=1e-3)


def test_all_variables_fixed(solve):
    result = solve(bowl, [(1, 1), (2, 2), (0.5, 0.5)])
    assert (result.nfev, result.fun) == (1, 1.0)


@pytest.mark.parametrize("level", [0.0, 7.0, -1e308])
def test_constant_objective(solve, level):
    result = solve(lambda X: np.full(len(X), level), max_evals=600)
    assert (result.nfev, result.fun) == (600, level)


@pytest.mark.parametrize("scale", [1e-200, 1e200, 5e306])
def test_extreme_magnitudes(solve, scale):
    assert solve(lambda X: scale * (bowl(X) - 5), max_evals=400).nfev == 400


def test_failures_in_part_of_the_box(solve):
    failures = cycle([np.nan, np.inf, -np.inf, None])

    def fun(x):
        if x[0] > 0.5 and x[2] < 0.2:
            return bowl(x)
        if (failure := next(failures)) is None:
            raise ValueError("diverged")
        return failure

    result = solve(fun, vectorized=False)
    assert result.failures > 0
    assert result.nfev == 1500
    assert result.fun == pytest.approx(0, abs=0.01)


def test_constraints_that_vanish_with_a_failed_simulation(solve):
    def simulate(x):
        if x[0] > 1:
            raise ArithmeticError
        return Outcome(bowl(x - [1, 0, 0]), ineq=[x[1] - 1.5, -x[1]])

    result = solve(simulate, vectorized=False)
    assert result.feasible
    assert 1.25 - 1e-4 < result.fun < 1.6


def test_nothing_evaluable(solve):
    with pytest.raises(NothingEvaluatedError) as caught:
        solve(lambda x: 1 / 0, max_evals=10**6, vectorized=False)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_nan_constraints_are_not_feasible(solve):
    result = solve(bowl, ineq=lambda X: np.where(X[:, 0] > 0, np.nan, -1.0), max_evals=500)
    assert result.feasible
    assert result.x[0] <= 0


def test_an_active_inequality(solve):
    result = solve(bowl, ineq=lambda X: X[:, 0] + X[:, 1] - 2, max_evals=3000, target=0.55)
    assert result.feasible
    assert result.fun == pytest.approx(0.5, abs=0.05)


def test_constraints_that_cannot_be_met(solve):
    result = solve(bowl, ineq=lambda X: 4 - X[:, 0], eq=lambda X: np.zeros((len(X), 4)), max_evals=600)
    assert not result.feasible
    assert result.nfev == 600


@pytest.mark.parametrize("integrality", [[True, True, False], [True, True, True]])
def test_integers(solve, integrality):
    fun = Watched(lambda X: bowl(X - [0.2, 0.2, 0.3]))
    best = typical(lambda seed: solve(fun, integrality=integrality, seed=seed, target=0.2).x)
    assert (fun.points[:, integrality] % 1 == 0).all()
    assert best[:2].tolist() == [1, 2]


def test_a_model_that_overwrites_its_argument(solve):
    def vandal(X):
        values = bowl(X)
        X[:] = np.nan
        return values

    assert solve(vandal, max_evals=200).trace == solve(bowl, max_evals=200).trace


def test_searches_from_the_starting_point(solve):
    def needle(X):
        return np.minimum(bowl(X) + 1, 1e3 * np.square(X - [-1, 3, 0.5]).sum(axis=1))

    runs = [Watched(needle), Watched(needle)]
    start = [-1.01, 3.01, 0.5]
    result = solve(runs[0], x0=start, max_evals=200)
    solve(runs[1], x0=[2.5, 1, 0], max_evals=200)
    assert result.fun <= needle(np.array([start]))[0]
    assert not np.array_equal(runs[0].points[1:], runs[1].points[1:])


def test_starts_in_the_start_box_and_may_leave_it(method):
    fun = Watched(bowl)
    problem = Problem(fun, BOX, vectorized=True, start_bounds=[(2, 3), (3, 4), (0.5, 1)])
    result = minimize(problem, method=method, max_evals=2000, seed=0, target=2.9)
    first = 1 if method == "dual-annealing" else 4  # it has one point, which at once jumps far
    assert np.median(fun.points[:first], axis=0) == pytest.approx([2.5, 3.5, 0.75], abs=0.7)
    assert result.fun < 3  # the least value in the start box


@pytest.mark.parametrize("after", [0, 40, 400])
def test_ctrl_c_stops(solve, after):
    calls = iter(range(after))

    def fun(x):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return rugged(x)

    with pytest.raises(KeyboardInterrupt):
        solve(fun, vectorized=False)


def test_errors_reach_the_caller_unchanged(solve):
    def callback(progress):
        if progress.nfev > 200:
            raise ValueError("from the callback")

    with pytest.raises(ValueError, match="from the callback"):
        solve(bowl, callback=callback)
    with pytest.raises(InputError, match="shape"):
        solve(lambda X: X)


def test_an_unlimited_budget_allocates_nothing_for_it(solve):
    solve(rugged, max_evals=100)  # imports
    tracemalloc.start()
    try:
        result = solve(rugged, max_evals=None, max_time=1e6, callback=lambda progress: progress.nfev > 400)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.reason == "callback"
    assert peak < 5e6


def test_every_switch_and_choice_works(method, solve):
    for name, setting in SOLVERS[method].describe().items():
        for value in [not setting.default] if setting.kind is bool else setting.choices:
            assert solve(bowl, options={name: value}, max_evals=700).fun < 0.1, (name, value)


@pytest.mark.parametrize("method", SOLVERS)
def test_the_manual_names_every_setting(method):
    manual = (ROOT / "docs" / "methods.md").read_text(encoding="utf-8")
    section = manual.split(f"\n## {method}\n")[1].split("\n## ")[0]
    assert [name for name in SOLVERS[method].describe() if f"`{name}`" not in section] == []
