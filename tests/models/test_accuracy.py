"""Pulses that states bring about and growth from below atol, and how a run comes to simulate them well."""

import math

import numpy as np
import pytest

from eacop import EacopError, fit, minimize
from eacop.evaluation import journal
from eacop.evaluation.accuracy import settle
from eacop.problems import get
from support.model_files import EXAMPLES, fitted_to, value, write

ROOT_PI = math.sqrt(math.pi)
RAMP = {"T": "1"}
# It peaks at 1 between two steps, and its exponent follows the state without a turn: no landmark shows it.
GRAZING = {"T": "B + 2", "B": "-2", "Y": "k * 1e3 * exp((T - 1) * 1e6)"}


def model(rates, bounds=(0.5, 2), more="", start=0):
    states = "\n".join(f"{name} = {start if name == 'Y' else 0}" for name in rates)
    formulas = "\n".join(f'{name} = "{rate}"' for name, rate in rates.items())
    return f"start_time = 0\n[states]\n{states}\n[rates]\n{formulas}\n[unknowns]\nk = {list(bounds)}\n{more}"


def logistic(delay, times):
    return [1 / (1 + math.exp(delay - time)) for time in times]


def grazing(folder):
    return fitted_to(folder, model(GRAZING), [300], Y=[ROOT_PI])


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("exp(-((T - 45) / 2)^2) / 2", ROOT_PI),
        ("1e6 * exp(-((T - 45.017) * 1e6)^2)", ROOT_PI),
        ("1e4 * exp(1e8 * (45.017 - T) * (T - 45.017))", ROOT_PI),
        ("1e3 / cosh((T - 45) * 1e3)^2", 2),
        ("1e3 / (1 + exp(-1e5 * (T - 45))) / (1 + exp(1e5 * (T - 45.001)))", 1),
        ("1e4 / (1 + ((T - 45) * 1e4)^20)", math.pi / 10 / math.sin(math.pi / 20)),
    ],
)
def test_a_pulse_on_a_ramp(tmp_path, pulse, area):
    problem = fitted_to(tmp_path, model(RAMP | {"Y": f"k * {pulse}"}), [200], Y=[area])
    assert max(value(problem, 1), problem.simulated.carefully(np.ones(1)).objective) < 1e-12


@pytest.mark.parametrize(
    ("rates", "more", "start", "bounds", "times", "expected"),
    [
        ({"Y": "1e-14 + k * Y * (1 - Y)"}, "", 0, (0.5, 2), [32], logistic(14 * math.log(10), [32])),
        ({"Y": "k * Y * (1 - Y)"}, "", 1e-40, (0.5, 2), [92], logistic(40 * math.log(10), [92])),
        (
            {"Y": "1e-20 + k * Y * (1 - Y)", "Z": "1e6 * (1 - Z)"},
            *("", 0, (0.5, 2), [44, 48], logistic(20 * math.log(10), [44, 48])),
        ),
        ({"Y": "0.3 * k * Y * (t - 20)"}, "", 1, (0.5, 2), [39.5], [math.exp(0.15 * (19.5**2 - 400))]),
        (
            {"Y": "Y * (1 - Y) - k * D * Y", "D": "-1000 * D"},
            '[[events]]\ntime = 5\nset = { D = "5e4" }',
            *(1, (0.01, 1.1), [53, 57], logistic(55, [53, 57])),
        ),
        # These two are simulated rightly where the objective is flat, as at a misled run's best point.
        ({"Y": "1e-60 + k * Y * (1 - Y)"}, "", 0, (0.01, 1.3), [135, 141], logistic(138.155, [135, 141])),
        ({"T": "k", "Y": "1e3 * exp(-((T - 45) * 1e3)^2)"}, "", 0, (-5, 2), [200], [ROOT_PI]),
    ],
    ids=["seed flux", "tiny start", "stiff", "deep kill", "brief kill", "late growth", "late pulse"],
)
def test_a_run_finds_the_true_rate(tmp_path, rates, more, start, bounds, times, expected):
    problem = fitted_to(tmp_path, model(rates, bounds, more, start), times, Y=expected)
    result = minimize(problem, max_evals=600, seed=1)
    assert (result.x[0], result.warnings) == (pytest.approx(1, abs=1e-3), ())


def test_growth_from_a_seed_is_right_before_any_run(tmp_path):
    text = model({"Y": "1e-14 + k * Y * (1 - Y)"})
    assert value(fitted_to(tmp_path, text, [32], Y=logistic(14 * math.log(10), [32])), 1) < 1e-10


def test_strict_control_survives_a_state_that_is_mere_rounding(tmp_path):
    rates = {"T": "0.1 * (1 - T)", "N": "(T + 0.1) - 0.1 - T", "Y": "k * (1 - T)"}
    problem = fitted_to(tmp_path, model(rates), [30], Y=[10 * (1 - math.exp(-3))])
    assert problem.simulated.carefully(np.ones(1)).objective < 1e-14


class TestSearchingAgain:
    def test_the_result_and_its_curve_are_of_the_accurate_simulation(self, tmp_path):
        problem = grazing(tmp_path)
        assert value(problem, 1) == pytest.approx(math.pi)
        result = minimize(problem, max_evals=200, seed=0)
        assert (result.x[0], result.nfev) == (pytest.approx(1, abs=1e-4), 200)
        assert "made more accurate" in result.message
        assert result.fun == result.trace.objective[-1] == value(problem, *result.x)
        assert minimize(problem, max_evals=200, seed=0).trace == result.trace

    def test_workers_follow(self, tmp_path):
        alone, shared = (minimize(grazing(tmp_path), max_evals=200, seed=0, workers=n) for n in (1, 2))
        assert shared.trace == alone.trace

    def test_a_fit_and_a_model_that_is_loaded_afresh(self, tmp_path):
        problem = fitted_to(tmp_path, model(GRAZING), [100, 200, 300], Y=ROOT_PI + np.array([-0.01, 0, 0.01]))
        result = fit(problem, max_evals=400, seed=0)
        assert result.x[0] == pytest.approx(1, abs=1e-4)
        assert result.stderr[0] == pytest.approx(0.01 / math.sqrt(3) / ROOT_PI, rel=0.01)
        assert settle(fresh := grazing(tmp_path), result.x)
        assert value(fresh, 1) < 1e-12

    @pytest.mark.filterwarnings("ignore:The run could not be resumed exactly")
    @pytest.mark.parametrize("first_budget", [200, 400])
    def test_resuming(self, tmp_path, monkeypatch, first_budget):
        for name in ("SLOW_SECONDS", "_SECONDS_PER_BYTE", "_LEAST_SECONDS"):
            monkeypatch.setattr(journal, name, 0)
        run = {"seed": 0, "checkpoint": tmp_path / "kept"}
        minimize(grazing(tmp_path), max_evals=first_budget, callback=lambda now: now.nfev > 120, **run)
        resumed = minimize(grazing(tmp_path), max_evals=200, **run)
        assert resumed.x[0] == pytest.approx(1, abs=1e-4)
        if first_budget == 200:
            assert resumed.trace == minimize(grazing(tmp_path), max_evals=200, seed=0).trace

    def test_a_target_that_only_an_error_reaches_ends_no_run(self, tmp_path):
        text = model(GRAZING, more='[control]\nend_time = 300\nminimize = "Y"')
        problem = get(write(tmp_path, {"model.toml": text}))
        result = minimize(problem, target=0.5, max_evals=200, seed=0)
        assert (result.success, result.fun) == (False, pytest.approx(0.5 * ROOT_PI, rel=1e-3))

    def test_a_path_constraint_that_a_pulse_breaks(self, tmp_path):
        goal = '[control]\nend_time = 300\nmaximize = "k"\npath_constraints = "Y <= 2"'
        result = minimize(
            get(write(tmp_path, {"model.toml": model(GRAZING, more=goal)})), max_evals=300, seed=0
        )
        assert result.fun == pytest.approx(2 / ROOT_PI, rel=1e-4)

    def test_an_error_that_shows_too_late_fails_the_run(self, tmp_path):
        def last_of_all(evaluator, rng):
            for unit in [*rng.uniform(0, 0.3, 99), 1.0]:
                evaluator([unit])

        rates = GRAZING | {"Y": "(k > 1.99) * 1e3 * exp((T - 1) * 1e6)"}
        text = model(rates, more='[control]\nend_time = 300\nminimize = "Y - k"')
        with pytest.raises(EacopError, match=r"too little of the run was left.*from -2 to -0\.2275"):
            minimize(get(write(tmp_path, {"model.toml": text})), method=last_of_all, max_evals=100)

    def test_an_optimum_beyond_what_can_be_simulated_fails_the_run(self, tmp_path):
        text = model({"Y": "0.5 - if(Y > 0, k, 0)"}, (0.6, 2), start=1)
        problem = fitted_to(tmp_path, text, [1, 2, 3], Y=[0.5, 0, 0])
        with pytest.raises(EacopError, match=r"better ones may lie where.*switches back and forth"):
            minimize(problem, max_evals=100, seed=0)

    def test_chaos_fails_the_run(self, tmp_path):
        rates = {"X": "10 * (Y - X)", "Y": "X * (k - Z) - Y", "Z": "X * Y - 8 / 3 * Z"}
        problem = fitted_to(tmp_path, model(rates, (27, 29), start=1), [100], Y=[1])
        with pytest.raises(EacopError, match=r"cannot be simulated accurately.*chaotic"):
            minimize(problem, max_evals=20, seed=0)


@pytest.mark.parametrize("name", ["dosing", "fermentation", "ethanol"])
def test_an_ordinary_model_is_searched_as_if_there_were_no_checks(name):
    problem = get(EXAMPLES / name / f"{name}.toml")
    checked = minimize(problem, max_evals=300, seed=0)
    problem.simulated = None
    assert minimize(problem, max_evals=300, seed=0).trace == checked.trace
