"""Residuals on their way to the methods, and the two methods that use them."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import lsq_linear

from eacop import InputError, Outcome, Problem, minimize
from eacop.model import Misfit
from eacop.problems import get
from eacop.problems.simulation import Simulator
from eacop.solvers.local.gauss_newton import GaussNewton
from eacop.solvers.local.qp import TrustRegionModel
from support.model_files import fitted_to
from support.searching import BLACK_BOX, typical, unit_evaluator

pytestmark = pytest.mark.filterwarnings("error")

TIMES = np.linspace(0, 5, 12)
TRUTH = np.array([3, 0.7, 0.5])
BOX = [(0, 10), (0, 5), (-2, 2)]


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) + x[2] - (3 * np.exp(-0.7 * TIMES) + 0.5)


@pytest.fixture(params=["eacop-plus", "least-squares"])
def solve(request):
    def run(fun=decay, bounds=BOX, max_evals=600, seed=0, **keywords):
        return minimize(
            fun, bounds, residuals=True, method=request.param, max_evals=max_evals, seed=seed, **keywords
        )

    return run


@pytest.mark.parametrize("budget", [1, 2, 7, 29, 101, 1013])
def test_every_difference_counts_against_the_budget_and_stays_in_the_box(solve, budget):
    points = []
    result = solve(lambda x: decay(points.append(x) or x), [(0, 2), (1, 5), (-2, 2)], budget)
    assert len(points) == result.nfev == budget
    assert result.fun == pytest.approx(min(decay(x) @ decay(x) for x in points), rel=1e-12)
    assert (np.min(points, axis=0) >= [0, 1, -2]).all()
    assert (np.max(points, axis=0) <= [2, 5, 2]).all()


def test_a_fit_is_solved_in_few_evaluations(solve):
    assert typical(lambda seed: solve(seed=seed, target=1e-14).nfev) < 250
    assert solve().saw_residuals


def test_batches_and_workers_change_nothing(solve):
    single, shared = solve(max_evals=200), solve(max_evals=200, workers=2)
    batched = solve(lambda X: [decay(x) for x in X], max_evals=200, vectorized=True)
    assert single.x.tolist() == shared.x.tolist() == batched.x.tolist()


@pytest.mark.parametrize(
    "failure", [lambda: np.full(12, np.nan), lambda: np.nan, lambda: 1 / 0, lambda: np.full(12, 1e200)]
)
def test_failing_points_are_survived(solve, failure):
    def fragile(x):
        return failure() if x[1] > 2 or x[0] > 3.001 else decay(x)

    found = typical(lambda seed: solve(fragile, max_evals=1500, seed=seed, target=1e-12).x)
    assert found == pytest.approx(TRUTH, abs=1e-3)


def test_fixed_integer_and_log_variables(solve):
    bounds = [(0, 5), (1e-6, 1e3), (0.5, 0.5)]
    keywords = {"integrality": [True, False, False], "log_scale": [False, True, False], "max_evals": 2000}
    found = typical(lambda seed: solve(bounds=bounds, seed=seed, target=1e-12, **keywords).x)
    assert found == pytest.approx(TRUTH, abs=1e-4)


def test_constraints_hold(solve):
    def constrained(x):
        return Outcome(x - [1, 1], ineq=x[0] - 0.25, eq=x[0] + x[1] - 1)

    found = typical(lambda seed: solve(constrained, [(-2, 2)] * 2, 200, seed).x)
    assert found == pytest.approx([0.25, 0.75], abs=1e-4)


@pytest.mark.parametrize("method", ["eacop-plus", "least-squares"])
def test_a_likelihood_is_minimised_and_not_its_residuals(method):
    data = np.array([1.0, 2.0, 4.0, 7.0])

    def likelihood(x):
        scaled, logs = (data - x[0]) / x[1], np.full(4, np.log(x[1]))
        return Misfit(scaled @ scaled / 2 + logs.sum(), np.append(scaled, logs) / np.sqrt(2))

    problem = Problem(likelihood, [(0, 10), (1e-3, 1e3)], log_scale=[False, True], residuals=True)
    problem.sigma = "modelled"
    found = typical(lambda seed: minimize(problem, method=method, max_evals=400, seed=seed).x)
    assert found == pytest.approx([data.mean(), data.std()], rel=2e-3)


@pytest.mark.parametrize("method", BLACK_BOX)
def test_the_other_methods_see_only_the_sum(method):
    options = {"residuals": False} if method == "eacop-plus" else {}
    common = {"method": method, "max_evals": 300, "seed": 0, "options": options}
    with_residuals = minimize(decay, BOX, residuals=True, **common)
    assert (
        with_residuals.x.tolist() == minimize(lambda x: np.square(decay(x)).sum(), BOX, **common).x.tolist()
    )
    assert not with_residuals.saw_residuals


@pytest.mark.parametrize(
    ("fun", "keywords", "message"),
    [
        (lambda x: x @ x, {"method": "least-squares"}, "needs residuals, and this problem gives only"),
        (decay, {}, "If these are residuals, give residuals=True"),
        (lambda x: x @ x, {"residuals": True}, "without squaring or summing"),
        (lambda x: decay(x)[: 5 + (x[0] > 5)], {"residuals": True}, "as many at every point"),
        (lambda X: X[:, 0], {"residuals": True, "vectorized": True}, "one row for each"),
        (decay, {"residuals": True, "sense": "max"}, "is minimised"),
        (decay, {"residuals": decay}, "Give the function as fun"),
    ],
)
def test_misuse_is_refused(fun, keywords, message):
    with pytest.raises(InputError, match=message):
        minimize(fun, BOX, max_evals=300, seed=0, **keywords)


@pytest.mark.parametrize("seed", range(20))
def test_a_descent_ends_where_bounded_linear_least_squares_does(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 9)
    matrix = rng.standard_normal((size + rng.integers(0, 6), size)) * 10 ** rng.uniform(-1, 1, size)
    data = matrix @ rng.uniform(-1, 2, size) + rng.standard_normal(len(matrix))
    evaluator = unit_evaluator(lambda X: X @ matrix.T - data, size, residuals=True)
    end = GaussNewton(evaluator).descend(rng.random(size)).end
    assert end.cost == pytest.approx(2 * lsq_linear(matrix, data, (0, 1), "bvls").cost, rel=1e-7, abs=1e-12)


def test_a_descent_resolves_nearly_dependent_columns():
    times = np.linspace(0, 1, 2000)
    powers = np.vander(times, 9)  # its condition number is about 700,000
    data = powers @ np.linspace(0.3, 0.7, 9) + 1e-6 * np.random.default_rng(0).standard_normal(len(times))
    evaluator = unit_evaluator(lambda X: X @ powers.T - data, 9, residuals=True)
    end = GaussNewton(evaluator).descend(np.full(9, 0.1)).end
    assert end.cost == pytest.approx(np.linalg.lstsq(powers, data, rcond=None)[1].item(), rel=1e-6, abs=0)


def test_a_step_meets_many_limits_with_few_factorisations(monkeypatch):
    rng, svd, calls = np.random.default_rng(0), np.linalg.svd, []
    root, gradient = np.diag(rng.uniform(1, 2, 100)), rng.standard_normal(100)
    limits = np.full(100, 0.1)
    monkeypatch.setattr(np.linalg, "svd", lambda *given, **named: calls.append(1) or svd(*given, **named))
    step = TrustRegionModel(root, gradient, -limits, limits).step(100.0)
    assert step == pytest.approx((-gradient / root.diagonal() ** 2).clip(-0.1, 0.1))
    assert len(calls) <= 3


@pytest.mark.parametrize(("noise", "accuracy"), [(0, 1e-5), (1e-9, 1e-3), (1e-6, 3e-2)])
def test_the_step_of_the_differences_suits_the_models_noise(noise, accuracy):
    def rough(X):
        return np.exp(-X[:, :1] * TIMES) * X[:, 1:] + noise * np.sin(1e13 * X @ [[1.0], [1.7]] + TIMES)

    method = GaussNewton(unit_evaluator(rough, 2, residuals=True))
    linear = method.linearised(method.trial(np.array([0.4, 0.8])), np.arange(2))
    exact = np.column_stack([-0.8 * TIMES, np.ones(12)]) * np.exp(-0.4 * TIMES)[:, None]
    assert linear.jacobian / linear.sizes == pytest.approx(exact, abs=accuracy)


def test_a_loose_integrator_in_a_python_model_does_not_mislead_it():
    def misfit(x):
        course = solve_ivp(lambda t, y: x[0] * y * (1 - y / x[1]), (0, 5), [0.1], t_eval=TIMES, rtol=1e-4)
        return course.y[0] - 2 / (1 + 19 * np.exp(-1.5 * TIMES))

    found = typical(
        lambda seed: minimize(misfit, [(0, 5), (0.1, 9)], residuals=True, max_evals=120, seed=seed).x, 3
    )
    assert found == pytest.approx([1.5, 2], rel=2e-3)


def test_idle_parameters_are_redrawn():
    """Each of twelve switches responds only in a tenth of its range, and is flat elsewhere."""
    centres = np.linspace(0.2, 0.8, 12)

    def switches(X):
        return np.clip(20 * (X - centres), -1, 1)

    def spent(seed):
        return minimize(
            switches, [(0, 1)] * 12, vectorized=True, residuals=True, seed=seed, target=1e-12, max_evals=3000
        ).nfev

    assert typical(spent) < 1500


def test_alpha_pinene_hands_over_its_residuals():
    problem = get("bio/alpha-pinene")
    assert typical(lambda seed: minimize(problem, seed=seed, target=19.8722).nfev) < 600


def test_a_parameter_of_the_observation_needs_no_new_simulation(tmp_path, monkeypatch):
    text = """
        states = { A = 1 }
        unknowns = { k = [0, 2], gain = [0, 5] }
        rates = { A = "-k * A" }
        [fit]
        observables = { y = "gain * A" }
    """
    problem, simulated = fitted_to(tmp_path, text, [1], y=[0]), []
    assert problem.cheap.tolist() == [False, True]
    run = Simulator.run

    def counted(simulator, initial, parameters, controls):
        simulated.extend(parameters)
        return run(simulator, initial, parameters, controls)

    monkeypatch.setattr(Simulator, "run", counted)
    for points in (np.array([[1, 1.0]]), np.array([[1, 2], [0.5, 1], [0.5, 3]])):
        assert problem.evaluate(points).objective == pytest.approx(
            (points[:, 1] * np.exp(-points[:, 0])) ** 2
        )
    assert [x[0] for x in simulated] == [1, 0.5]
