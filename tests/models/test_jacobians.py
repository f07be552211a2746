"""The points of a Jacobian, on the steps of their centre: against closed forms, and what they may cost."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

from eacop import fit, minimize
from eacop.evaluation import journal
from eacop.evaluation.evaluator import Evaluator, Limits
from eacop.optimize import run_solver
from eacop.problems import get
from eacop.problems.expressions.compiler import PROTOTYPE, function
from eacop.problems.expressions.graph import Graph
from eacop.problems.expressions.operations import OPERATIONS
from eacop.problems.expressions.vectors import in_lanes
from eacop.problems.models.equations import fit as equation_fit
from eacop.problems.simulation import Simulator, lanes
from eacop.solvers import SOLVERS
from support.model_files import fitted_to, value, write

pytest.importorskip("roadrunner")

from eacop.problems.models.petab.simulator import SbmlSimulator
from eacop.problems.models.sbml.integrator import Integrator
from support.petab_problems import (
    OBSERVABLES,
    PARAMETERS,
    ROWS,
    kinetics,
    measured,
    petab_problem,
    with_settings,
)

TIMES = np.array([0.3, 1, 2.5, 4])


def slopes(problem, x, step=1e-7):
    """(residuals, variables) by forward differences from an ordinary evaluation."""
    points = x + step * np.diag(np.where(x, x, 1))
    changes = problem.model.beside(x, points)[0].residuals - problem.model(x[None]).residuals
    return changes.T / (points - x).diagonal()


def assert_slopes(problem, x, closed_form, step=1e-7, within=1e-5):
    x = np.array(x, float)
    moves = 1e-5 * np.diag(np.where(x, x, 1))
    expected = np.transpose([(closed_form(x + h) - closed_form(x - h)) / (2 * h.sum()) for h in moves])
    errors = np.abs(slopes(problem, x, step)[: len(expected)] - expected).max(axis=0)
    assert (errors <= within * np.abs(expected).max(axis=0)).all(), errors


@pytest.fixture
def simulated(monkeypatch):
    """The names of the PEtab experiments, and the numbers of other points, that got steps of their own."""
    found, run, run_points = [], SbmlSimulator.run, Simulator.run

    def experiments(self, protocols, *others):
        found.extend(each.name for each in protocols)
        return run(self, protocols, *others)

    monkeypatch.setattr(SbmlSimulator, "run", experiments)
    monkeypatch.setattr(
        Simulator, "run", lambda self, *given: found.append(len(given[1])) or run_points(self, *given)
    )
    return found


@pytest.fixture
def always_lanes(monkeypatch):
    monkeypatch.setattr(equation_fit.Run, "_is_worth_lanes", lambda self: True)


@pytest.mark.parametrize("name", OPERATIONS)
def test_each_operation_has_numpys_value_in_every_lane(name):
    graph, rng, (arity, expected, *_) = Graph({}), np.random.default_rng(0), OPERATIONS[name]
    root = graph.apply(name, [graph.leaf(each) for each in "abc"[:arity]])
    compiled = PROTOTYPE(in_lanes(function(graph, [root], "t", y="abc")))
    special = [0, 1, -1, 2, 0.5, 1e-310, 1e305, 705, -720, math.inf, -math.inf, math.nan]
    given, found = lanes.vectors(3), lanes.vectors()
    for share in np.linspace(0, 0.5, 60):
        given[:] = rng.lognormal(0, 2, given.shape) * np.where(rng.random(given.shape) < share, -1, 1)
        np.copyto(given, rng.choice(special, given.shape), where=rng.random(given.shape) < share)
        compiled(0.0, given.ctypes.data, None, None, found.ctypes.data)
        with np.errstate(all="ignore"):
            # NumPy's division with a remainder has rules of its own beyond the ordinary numbers.
            kept = (np.abs(np.log10(np.abs(given))) < 9).all(axis=0) | (name not in ("mod", "quotient"))
            wanted = expected(*given[:arity])[kept]
        assert found[kept] == pytest.approx(wanted, rel=2e-13, abs=1e-320, nan_ok=True)


NAMES = ["k2", "rest", "k_one", "k_two", "a0", "gain", "sd"]
X = np.array([0.4, 3.0, 1.3, 0.6, 1.2, 2.0, 0.5])


def exchanges(folder, **files):
    """Two experiments with a rate of their own. The second starts from rest, and runs on to rest."""
    rows = "".join(f"\ny | one | {t} | 1 |" for t in TIMES)
    rows += "".join(f"\nz | two | {t} | 1 | before" for t in [*TIMES, "inf"])
    parameters = PARAMETERS.replace("\n", " | objectivePriorType | objectivePriorParameters\n")
    parameters += "\n".join(
        f"{name} | log10 | 0.01 | 100 | {x} | 1 | {'normal | 1;2' if name == 'gain' else '|'}"
        for name, x in zip(NAMES, X, strict=True)
    )
    path = petab_problem(
        folder,
        parameters=parameters,
        conditions="conditionId | k1\none | k_one\ntwo | k_two\nbefore | rest",
        observables=f"{OBSERVABLES} | observableTransformation\ny | gain * A | 0.1 | lin\nz | B | sd | log",
        measurements=f"{ROWS} | preequilibrationConditionId{rows}",
        **files,
    )
    return get(path)


def exchanged(x):
    k2, rest, one, two, a0, gain, sd = x
    total = 2 * a0 + 1

    def a(k1, start, times):
        return total * k2 / (k1 + k2) + (start - total * k2 / (k1 + k2)) * np.exp(-(k1 + k2) * times)

    b = total - a(two, a(rest, 0, np.inf), np.append(TIMES, np.inf))
    noise = np.log([0.1] * 4 + [sd] * 5)
    return (
        np.hstack([(gain * a(one, 2 * a0, TIMES) - 1) / 0.1, np.log(b) / sd, noise, (gain - 1) / 2]) / 2**0.5
    )


def test_a_petab_jacobian_is_right_and_takes_no_steps_of_its_own(tmp_path, simulated):
    problem = exchanges(tmp_path)
    problem.evaluate(1.1 * X)
    simulated.clear()
    assert_slopes(problem, 1.1 * X, exchanged)
    assert simulated == []


def test_objectives_beside_a_centre_agree_with_ordinary_ones(tmp_path):
    problem, points = exchanges(tmp_path), X * (1 + 1e-3 * np.vstack([np.eye(7), np.arange(7), np.zeros(7)]))
    found, expected = problem.model.beside(X, points)[0], problem.model(points)
    assert found.objective == pytest.approx(expected.objective, rel=1e-7)
    assert found.residuals == pytest.approx(expected.residuals, rel=1e-6, abs=1e-7)
    assert found.objective[-1] == expected.objective[-1]


@pytest.mark.parametrize("at_once", [10**7, 100])
def test_no_point_depends_on_those_beside_it(tmp_path, monkeypatch, at_once):
    monkeypatch.setattr("eacop.problems.models.petab.objective._MOST_OUTPUTS", at_once)
    problem, rng = exchanges(tmp_path), np.random.default_rng(0)
    points = X * np.exp(
        rng.normal(0, 10.0 ** rng.integers(-8, 1, (20, 1)), (20, 7)) * (rng.random((20, 7)) < 0.4)
    )
    together = problem.model.beside(X, points)[0]
    for point, objective, residuals in zip(points, together.objective, together.residuals, strict=True):
        alone = problem.model.beside(X, point[None])[0]
        assert (alone.objective[0], alone.residuals[0].tolist()) == (objective, residuals.tolist())


@pytest.mark.parametrize("compiled", ["true", "false"])
def test_an_ordinary_evaluation_simulates_only_what_has_changed_and_gives_the_same_digits(
    tmp_path, simulated, compiled
):
    problem, other = (exchanges(tmp_path / name, yaml=with_settings(compiled=compiled)) for name in "ab")
    second, centre = ["two after before"], 1.1 * X
    value(problem, *centre)
    touched = [["one", *second], second, ["one"], second, ["one", *second], [], []]
    for i, (point, expected) in enumerate(zip(centre * (1 + 1e-4 * np.eye(7)), touched, strict=True)):
        simulated.clear()
        found = value(problem, *point)
        assert simulated == expected
        other.evaluate(np.outer(2 + i + np.arange(20) / 20, X))  # so that it remembers nothing useful
        assert found == value(other, *point)


def test_a_stiff_petab_model_with_a_forcing(tmp_path, simulated):
    model = kinetics({"A": "-k * 1e5 * (A - B)", "B": "k * 1e3 * (A - B) - k * B + time"}, {"A": 1})
    problem = measured(tmp_path, model, dict.fromkeys(TIMES.tolist(), 0), "B", noise=0.5**0.5)

    def exact(x):
        rates = np.zeros((4, 4))  # the further states are the time and 1
        rates[:2, :2], rates[1, 2], rates[2, 3] = x[0] * np.array([[-1e5, 1e5], [1e3, -1e3 - 1]]), 1, 1
        return np.array([(expm(rates * t) @ [1, 0, 0, 1])[1] for t in TIMES])

    value(problem, 2)
    simulated.clear()
    assert_slopes(problem, [2], exact, within=1e-4)
    assert simulated == []


def test_a_substrate_that_runs_out(tmp_path, simulated):
    model = kinetics({"A": "-k * A / (1e-10 + A)", "B": "k * A / (1e-10 + A) - B"}, {"A": 1})
    problem = measured(tmp_path, model, dict.fromkeys(TIMES.tolist(), 0), "B", noise=0.5**0.5)

    def exact(x):
        fed = np.minimum(TIMES, 1 / x[0])
        return x[0] * (1 - np.exp(-fed)) * np.exp(fed - TIMES)

    assert_slopes(problem, [0.7], exact, step=1e-4, within=1e-3)
    centre = value(problem, 0.7)
    simulated.clear()
    assert problem.model.beside(np.array([0.7]), np.array([[0.7 + 1e-14]]))[0].objective == pytest.approx(
        [centre]
    )
    assert simulated == []


def test_a_parameter_that_moves_a_switch_gets_steps_of_its_own(tmp_path):
    problem = measured(
        tmp_path,
        kinetics({"A": "piecewise(1, time > k, 0) - A"}),
        dict.fromkeys(TIMES.tolist(), 0),
        noise=0.5**0.5,
    )
    assert_slopes(problem, [1.5], lambda x: 1 - np.exp(np.minimum(x[0] - TIMES, 0)), step=1e-5, within=1e-3)


@pytest.mark.parametrize("condition", ["time > k", "2 * (k - time) / 3 < 0", "4.5 / (time + k) < k"])
def test_an_estimated_delay_is_located_in_few_readings_if_it_is_linear(tmp_path, monkeypatch, condition):
    problem, readings = measured(tmp_path, kinetics({"A": f"piecewise(1, {condition}, 0)"}), {4: 0}), []
    read = Integrator._read
    monkeypatch.setattr(Integrator, "_read", lambda *given: readings.append(given) or read(*given))
    assert problem.measurements.compared(np.array([1.5]))[0] == pytest.approx([2.5], rel=1e-12)
    assert (len(readings) < 20) == ("4.5" not in condition)


def test_the_long_steps_of_a_centre_at_rest_are_not_trusted(tmp_path):
    model = kinetics({"A": "5 * B", "B": "5 * (k - A)"}, {"A": 1})
    problem = measured(tmp_path, model, dict.fromkeys(TIMES.tolist(), 0), noise=0.5**0.5)
    assert_slopes(problem, [1], lambda x: x[0] + (1 - x[0]) * np.cos(5 * TIMES), step=1e-3, within=1e-2)


def test_a_centre_that_begins_at_rest_does_not_cut_short_the_way_of_others_to_rest(tmp_path):
    problem = measured(tmp_path, kinetics({"A": "1e-6 * (k - A)"}, {"A": 1}), {math.inf: 0}, noise=0.5**0.5)
    assert_slopes(problem, [1], lambda x: x, step=1e-3, within=1e-3)


def test_points_that_fail_beside_a_centre_or_around_a_failed_one(tmp_path):
    problem = measured(tmp_path, kinetics({"A": "k * A^2"}, {"A": 1}), {0.9: 1})
    for centre in (1.0, 2.0):
        found = problem.model.beside(np.array([centre]), np.array([[1.0001], [1.5]]))[0]
        assert found.objective == pytest.approx([value(problem, 1.0001), math.nan], rel=1e-5, nan_ok=True)


DOSES = """
    [states]
    A = "a0"
    B = 0
    [unknowns]
    k = [0.1, 1e6]
    a0 = [0.1, 10]
    dose = [0.1, 10]
    lag = [0.1, 2]
    gain = [0.1, 10]
    [rates]
    A = "-k * A"
    B = "k * A - B"
    [[events]]
    time = "lag"
    every = 2
    set = { A = "A + dose" }
    [fit]
    [fit.observables]
    y = { formula = "gain * B", sigma = 1 }
"""


def dosed(x):
    k, a0, dose, lag, gain = x
    since = np.maximum(TIMES[:, None] - [0, lag, lag + 2], 0)
    return gain * k / (k - 1) * (np.exp(-since) - np.exp(-k * since)) @ [a0, dose, dose]


@pytest.mark.parametrize("k", [3, 1e3])
def test_an_equation_model_with_doses(tmp_path, always_lanes, simulated, k):
    problem = fitted_to(tmp_path, DOSES, TIMES, y=[1] * 4)
    simulated.clear()
    assert_slopes(problem, [k, 1, 2, 0.7, 1.5], dosed, step=1e-5, within=1e-3)
    assert simulated == [1]  # the lag moves the steps


def test_an_event_that_a_state_fires_gets_steps_of_its_own(tmp_path, always_lanes):
    text = DOSES.replace('time = "lag"\n    every = 2', 'when = "A < lag"').replace(
        '"gain * B"', '"gain * A"'
    )
    problem = fitted_to(tmp_path, text, TIMES, y=[1] * 4)

    def exact(x):
        k, a0, dose, level, gain = x
        since = TIMES - np.log(a0 / level) / k
        return gain * np.where(since < 0, level, level + dose) * np.exp(-k * since)

    assert_slopes(problem, [0.5, 1, 5, 0.5, 1.5], exact, step=1e-5, within=1e-3)


def fed_batches(folder):
    """Three experiments with a measured feed. Each has its own rate, and all share a yield and a start."""
    data = iter(0.1 * np.random.default_rng(0).normal(fed(np.array([0.5, 1, 2, 1.5, 2]))))
    rows = [f"{run},{t},{t},{next(data)}" for run in "abc" for t in [0, *TIMES]]
    model = """
        [states]
        A = "a0"
        [constants]
        k = 1
        [unknowns]
        ka = [0.1, 5]
        kb = [0.1, 5]
        kc = [0.1, 5]
        Y = [0.01, 5]
        a0 = [0.1, 5]
        [rates]
        A = "Y * F - k * A"
        [fit]
        data = "data.csv"
        experiment = "run"
        inputs = { F = "feed" }
        observables = { y = { formula = "A", sigma = "0.1 + 0 * A" } }
        experiments = { a = { k = "ka" }, b = { k = "kb" }, c = { k = "kc" } }
    """
    return get(write(folder, {"model.toml": model, "data.csv": "\n".join(["run,time,feed,y", *rows])}))


def fed(x):
    k, (gain, a0), t = x[:3, None], x[3:], np.append(0, TIMES)
    return (gain * (t / k - 1 / k**2) + (a0 + gain / k**2) * np.exp(-k * t)).ravel() / 0.1


def test_experiments_with_measured_inputs_and_unknowns_of_their_own(tmp_path, always_lanes, monkeypatch):
    problem, counts, into_lanes = fed_batches(tmp_path), [], lanes.into_lanes
    monkeypatch.setattr(
        "eacop.problems.models.equations.following.into_lanes",
        lambda rows: counts.append(len(rows)) or into_lanes(rows),
    )
    assert_slopes(problem, [0.5, 1, 2, 1.5, 2], fed)
    assert counts == [4, 4, 4]  # the centre, the experiment's own rate, and the two that are shared


def test_a_small_model_compiles_no_lanes(tmp_path, monkeypatch):
    monkeypatch.setattr(lanes.Lanes, "__init__", None)
    assert_slopes(fed_batches(tmp_path), [0.5, 1, 2, 1.5, 2], fed, step=1e-5, within=1e-3)


def test_standard_errors_are_those_of_the_closed_form(tmp_path, always_lanes):
    result = fit(fed_batches(tmp_path), seed=0)
    jacobian = np.transpose([(fed(result.x + h) - fed(result.x - h)) / 2e-6 for h in 1e-6 * np.eye(5)])
    assert result.stderr == pytest.approx(np.linalg.inv(jacobian.T @ jacobian).diagonal() ** 0.5, rel=1e-4)


def test_a_fit_that_a_python_file_hands_on_is_still_solved(tmp_path):
    direct, text = fed_batches(tmp_path), "from eacop.problems import get\nproblem = get({!r})"
    wrapped = get(write(tmp_path, {"handing.py": text.format(str(tmp_path / "model.toml"))}))
    ours, theirs = (minimize(each, max_evals=1000, seed=0).fun for each in (wrapped, direct))
    assert ours == pytest.approx(theirs, rel=1e-4)


def test_each_point_is_charged_and_none_becomes_the_best(tmp_path):
    problem = exchanges(tmp_path)
    evaluator = Evaluator(problem, Limits(100))
    centre = evaluator.space.to_unit(X[None])[0]
    cost = evaluator(centre)
    batch, _ = evaluator.beside(centre, centre + 1e-3 * np.vstack([np.eye(7), -np.eye(7)]))
    assert batch.cost.min() < cost
    result = evaluator.result("budget", 0)
    assert (result.nfev, result.fun) == (15, cost)


@pytest.fixture
def all_kept(monkeypatch):
    for limit in ("SLOW_SECONDS", "_SECONDS_PER_BYTE", "_LEAST_SECONDS"):
        monkeypatch.setattr(journal, limit, 0)


def test_kept_points_beside_a_centre_do_not_become_the_best_of_a_run_that_diverges(tmp_path):
    problem = exchanges(tmp_path)
    too_good = problem.model.attempt(X[None])[0]._replace(objective=np.array([-1e9]))
    kept = journal.packed(journal.Record(3, 1.0, X[None], (too_good, None), ordinary=False))
    result = run_solver(problem, SOLVERS["de"], 50, seed=1, journal=journal.Journal(kept, len))
    assert "could not be resumed exactly" in result.warnings[0]
    assert result.fun == value(problem, *result.x)


def test_a_checkpoint_answers_the_jacobians_too(tmp_path, all_kept, monkeypatch):
    problem, settings = exchanges(tmp_path), {"max_evals": 300, "checkpoint": tmp_path / "kept"}
    first = minimize(problem, **settings)
    monkeypatch.delattr(lanes.Lanes, "follow")
    assert minimize(problem, **settings).trace == first.trace


@pytest.mark.parametrize("method", ["eacop-plus", "least-squares"])
def test_a_run_is_the_same_with_workers_and_from_its_journal(tmp_path, all_kept, method):
    problem, parts = exchanges(tmp_path), []
    whole = run_solver(problem, SOLVERS[method], 400, seed=1, journal=journal.Journal(b"", parts.append))
    assert (whole.nfev, whole.fun) == (400, value(problem, *whole.x))
    records = journal.read(b"".join(parts)).records
    assert sum(len(each.points) for each in records) == 400
    assert {each.ordinary for each in records} == {True, False}
    kept = journal.Journal(b"".join(parts[: len(parts) // 2]), len)
    again = run_solver(problem, SOLVERS[method], 400, seed=1, journal=kept)
    assert (again.trace, again.warnings) == (whole.trace, whole.warnings)
    assert minimize(problem, method=method, max_evals=400, seed=1, workers=2).trace == whole.trace
