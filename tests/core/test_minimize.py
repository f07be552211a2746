import doctest
import re
import subprocess
import sys
import threading
import time
from importlib.util import module_from_spec, spec_from_file_location

import numpy as np
import pytest
from scipy.optimize import Bounds

import eacop
from eacop import InputError, NothingEvaluatedError, Outcome, Problem, minimize

BOX = [(-5, 5)] * 2


def sphere(x):
    return np.sum(x**2, axis=-1)


def test_the_example_in_the_package_docstring():
    assert doctest.testmod(eacop) == (0, 3)


def test_importing_eacop_loads_no_heavy_library():
    heavy = "{'streamlit', 'mlflow', 'pandas', 'numba', 'scipy', 'cma'}"
    code = f"import sys, eacop, eacop.app.cli; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True).strip() == "[]"


def test_constrained_maximisation_with_integer_and_log_scaled_variables():
    result = minimize(
        lambda x: x[0] - (x[1] - 2.4) ** 2 - (np.log10(x[2]) + 6) ** 2,
        Bounds([0, 0, 1e-9], [5, 9, 1]),
        ineq=lambda x: x[0] - 3,
        integrality=[False, True, False],
        log_scale=[False, False, True],
        sense="max",
        max_evals=10_000,
        target=3 - 0.16 - 1e-5,
        seed=0,
    )
    assert result.success
    assert result.x == pytest.approx([3, 2, 1e-6], rel=2e-2)
    assert result.fun == pytest.approx(3 - 0.16, abs=1e-3)
    assert result.trace.objective[-1] == result.fun


def test_one_simulation_gives_objective_and_constraints():
    calls = []

    def simulate(x):
        calls.append(x)
        return Outcome(sphere(x), ineq=[1 - x[0]], eq=x[1] - 2)

    result = minimize(simulate, BOX, max_evals=5000, target=5 + 1e-3, seed=0)
    assert result.x == pytest.approx([1, 2], abs=1e-2)
    assert len(calls) == result.nfev


def test_without_a_feasible_point_the_least_violating_one_is_flagged():
    result = minimize(sphere, BOX, ineq=lambda x: 7 - x[0], max_evals=1000, seed=0)
    assert (result.feasible, result.success) == (False, False)
    assert result.violation == pytest.approx(2)
    assert "No feasible point" in result.message


@pytest.mark.parametrize(("sense", "sign"), [("min", 1), ("max", -1)])
def test_target(sense, sign):
    result = minimize(lambda x: sign * sphere(x), BOX, sense=sense, target=sign * 1e-3, seed=0)
    assert result.reason == "target"
    assert abs(result.fun) <= 1e-3
    assert not minimize(sphere, BOX, target=-1, max_evals=100, seed=0).success


def test_the_time_limit_stops_inside_a_batch():
    result = minimize(lambda x: time.sleep(0.05) or 0.0, BOX * 10, method="eacop", max_time=0.1)
    assert result.reason == "time"
    assert result.nfev < 10


def test_the_callback_sees_progress_and_can_stop():
    seen = []
    result = minimize(sphere, BOX, seed=0, callback=lambda now: seen.append(now) or now.nfev >= 200)
    assert result.reason == "callback"
    assert (seen[-1].nfev, seen[-1].fun) == (result.nfev, result.fun)
    assert [now.fun for now in seen] == sorted((sphere(now.x) for now in seen), reverse=True)


def test_the_first_point_is_reported_before_the_second_is_tried():
    assert minimize(sphere, BOX, callback=lambda now: True).nfev == 1


def test_x0_is_evaluated_exactly():
    assert minimize(sphere, BOX, x0=[0.1, 1 / 3], max_evals=1).x.tolist() == [0.1, 1 / 3]


def test_the_reported_seed_repeats_an_unseeded_run():
    first = minimize(sphere, BOX, max_evals=300)
    assert minimize(sphere, BOX, max_evals=300, seed=first.seed).trace == first.trace


def test_nothing_evaluable_ends_early_with_the_first_error_as_cause():
    with pytest.raises(NothingEvaluatedError, match=r"all 1,\d\d\d points.*KeyError") as raised:
        minimize(lambda x: {}["k1"], BOX, max_evals=10**7)
    assert isinstance(raised.value.__cause__, KeyError)


def test_a_complex_value_is_a_failure():
    result = minimize(lambda x: float(x[0]) ** 0.5, [(-1, 1)], max_evals=500, seed=0)
    assert result.x[0] >= 0
    assert result.failures > 0


@pytest.mark.parametrize("vectorized", [False, True])
def test_workers_give_the_same_result_for_a_noisy_closure_that_sometimes_fails(vectorized):
    shift = np.array([1.0, 2.0])

    def model(x, noise):
        if np.any(x[..., 0] < -4.5):
            raise ValueError("out of range")
        return sphere(x - shift) + 0.01 * noise

    problem = Problem(model, BOX, ineq=lambda x: x[..., 0] - 0.5, noisy=True, vectorized=vectorized)
    with pytest.warns(eacop.EacopWarning, match="noisy"):
        one, two = (minimize(problem, method="eacop", max_evals=400, seed=3, workers=n) for n in (1, 2))
    assert (two.trace, two.x.tolist(), two.failures) == (one.trace, one.x.tolist(), one.failures)
    assert re.search("in model\n.*ValueError: out of range", two.first_failure, re.DOTALL)


def test_workers_get_a_module_that_was_loaded_by_path_and_not_its_namesake(tmp_path, monkeypatch):
    for folder, value in [("meant", 1), ("namesake", 2)]:
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "twin.py").write_text(f"def cost(x): return {value}")
    spec = spec_from_file_location("twin", tmp_path / "meant" / "twin.py")
    monkeypatch.setitem(sys.modules, "twin", module := module_from_spec(spec))
    spec.loader.exec_module(module)
    monkeypatch.syspath_prepend(tmp_path / "namesake")
    assert minimize(module.cost, BOX, method="de", max_evals=20, workers=2).fun == 1


def test_a_model_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(InputError, match="leave out workers"):
        minimize(lambda x: lock.locked(), BOX, workers=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(0, 1), (2, 1)], "names": ["a", "flow"]}, "'flow'.*reversed"),
        ({"bounds": [(0, 1), (0, np.inf)]}, "'x2'.*finite"),
        ({"bounds": [(0, 1), (0, None)]}, "'x2'.*finite"),
        ({"bounds": (0, 1)}, "pair for each variable"),
        ({"bounds": None}, "pair for each variable"),
        ({"log_scale": [False, True]}, "'x2'.*log scale"),
        ({"bounds": [(0.2, 0.8)], "integrality": [True]}, "'x1'.*no integer"),
        ({"integrality": [0, 2]}, "integrality must hold True or False"),
        ({"names": ["a"]}, "names must list"),
        ({"x0": [0, 6]}, "'x2' at 6"),
        ({"x0": [0]}, "each of the 2 variables"),
        ({"sense": "maximise"}, "'min' or 'max'"),
        ({"ineq": {"type": "ineq"}}, "Give a function"),
        ({"max_evals": 0}, "max_evals is 0"),
        ({"max_evals": 10.5}, "whole number"),
        ({"max_time": -1}, "positive"),
        ({"seed": -1}, "seed is -1"),
        ({"workers": 0}, "workers is 0"),
        ({"method": "eacpo"}, "Did you mean 'eacop'"),
        ({"method": "eacop", "options": {"nchnage": 3}}, "Did you mean 'nchange'"),
        ({"method": "eacop", "options": {"nchange": "often"}}, "'nchange' is 'often'"),
        ({"method": "eacop", "options": {"population": 7}}, "even"),
        ({"fun": lambda x: x}, r"shape \(2,\); expected one number"),
        ({"fun": lambda x: (1.0, [2.0, 3.0])}, "Outcome"),
        ({"fun": lambda X: X.sum(), "vectorized": True}, "for each of the"),
        ({"ineq": lambda x: x[x > 0]}, "as many at every point"),
        ({"ineq": lambda X: X.T, "vectorized": True}, "one row per point"),
        ({"fun": Problem(sphere, BOX)}, "already describes itself"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        minimize(**{"fun": sphere, "bounds": BOX, "max_evals": 200, "seed": 0, **arguments})


def test_a_mistyped_keyword_gets_a_suggestion():
    with pytest.raises(TypeError, match="'max_evals'"):
        minimize(sphere, BOX, maxevals=10)


def test_evaluate_gives_the_natural_objective_without_penalty():
    problem = Problem(sphere, BOX, ineq=lambda x: x[0] - 1, sense="max")
    evaluation = problem.evaluate([[1, 2], [3, 0]])
    assert evaluation.objective.tolist() == [5, 9]
    assert evaluation.violation.tolist() == [0, 2]


@pytest.mark.parametrize(
    ("best", "sense", "solved_at"), [(0, "min", 0.001), (-200, "min", -199.8), (200, "max", 199.8)]
)
def test_the_success_test_is_equation_16(best, sense, solved_at):
    assert Problem(sphere, BOX, best_known=best, sense=sense).solved_at == pytest.approx(solved_at)
