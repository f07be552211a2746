"""A noisy model's result is chosen by repeats, and its value is their mean."""

import numpy as np
import pytest

from eacop import EacopWarning, Outcome, Problem, minimize
from eacop.problems import get
from support.searching import BLACK_BOX

pytestmark = pytest.mark.filterwarnings("error")

BOX = [(-5, 5)] * 2


def sphere(x):
    return np.sum(x**2, axis=-1)


class Noisy:
    """Adds noise to a function of batches, and keeps every draw."""

    def __init__(self, fun=sphere, size=1.0, seed=0):
        self.fun, self.size, self.rng, self.draws = fun, size, np.random.default_rng(seed), []

    def __call__(self, X):
        values = self.fun(X) + self.rng.normal(0, self.size, len(X))
        self.draws += zip(X.tolist(), values.tolist(), strict=True)
        return values

    def at(self, x):
        return [value for point, value in self.draws if point == x.tolist()]


def solve(fun, bounds=BOX, match="noisy, so the result is an estimate", **keywords):
    with pytest.warns(EacopWarning, match=match) as issued:
        result = minimize(fun, bounds, **{"max_evals": 1000, "seed": 0, "vectorized": True, **keywords})
    assert result.warnings == tuple(str(warning.message) for warning in issued)
    assert issued[0].filename == __file__
    return result


@pytest.mark.parametrize("method", BLACK_BOX)
def test_every_method_reports_the_mean_of_its_repeats_within_the_budget(method):
    result = solve(model := Noisy(), method=method)
    repeats = int(result.warnings[0].split("mean of ")[1].split()[0])
    assert repeats > (12 if method == "eacop-plus" else 50)  # its own estimate needs only a short race
    assert result.fun == pytest.approx(np.mean(model.at(result.x)[-repeats:]))
    assert result.fun == pytest.approx(sphere(result.x), abs=0.7)  # the luckiest draw is off by about 3
    assert len(model.draws) == result.nfev == 1000
    assert result.trace.objective.min() == result.trace.objective[-1] == result.fun


@pytest.mark.parametrize("budget", [20, 200])
def test_the_value_is_nearly_unbiased(budget):
    results = [solve(Noisy(seed=seed), seed=seed, max_evals=budget, method="de") for seed in range(60)]
    assert abs(np.mean([each.fun - sphere(each.x) for each in results])) < 0.5


def test_declared_noise_and_a_maximum():
    result = solve(lambda X, noise: noise - sphere(X), noisy=True, sense="max")
    assert result.fun == pytest.approx(-sphere(result.x), abs=0.7)


@pytest.mark.parametrize("declared", [False, True])
def test_integer_designs_are_drawn_until_the_best_is_clear(declared):
    def bowl(X):
        return 0.5 * (X[:, 0] - 10) ** 2

    for seed in range(3):
        model = (lambda X, noise: bowl(X) + noise) if declared else Noisy(bowl, seed=seed)
        result = solve(model, [(0, 20)], integrality=True, noisy=declared, seed=seed, max_evals=5000)
        assert (result.x[0], result.fun) == (10, pytest.approx(0, abs=0.7))


def test_a_target_must_be_reached_in_the_mean():
    reached = solve(Noisy(size=0.1), target=0.5, max_evals=10**5)
    assert (reached.success, reached.reason) == (True, "target")
    assert sphere(reached.x) < 0.65
    missed = solve(Noisy(), target=-1.5)
    assert (missed.success, missed.reason) == (False, "budget")


def test_a_noisy_constraint_must_be_met_in_the_mean():
    truly_met = []
    for seed in range(10):
        limit = Noisy(lambda X: 1 - X[:, 0], 0.1, seed)
        result = solve(lambda X, g=limit: Outcome(sphere(X), g(X)), seed=seed)
        truly_met.append(result.feasible and result.x[0] > 0.97)
    assert sum(truly_met) >= 7  # the luckiest draws lie near 0.8


def test_noise_is_noticed_between_vast_bounds():
    solve(Noisy(lambda X: sphere(X - 3)), [(0, 1e12)] * 2)


def test_a_time_limit_leaves_room_for_the_repeats(monkeypatch):
    model = Noisy()
    monkeypatch.setattr("eacop.evaluation.dispatch.time.perf_counter", lambda: len(model.draws) / 1000)
    result = solve(model, max_evals=None, max_time=1)
    assert result.reason == "time"
    assert result.fun == pytest.approx(sphere(result.x), abs=0.8)


def test_a_run_that_a_callback_ends_says_that_its_value_is_a_draw():
    solve(Noisy(), match="lucky draw", callback=lambda progress: progress.nfev > 100)


def test_a_callback_during_the_repeats_leaves_their_mean():
    model = Noisy()
    result = solve(model, method="de", callback=lambda progress: progress.nfev > 900)
    assert len(model.draws) == result.nfev < 1000


def test_failures_among_the_repeats_are_left_out():
    model = Noisy()
    result = solve(lambda X: np.where(model.rng.random(len(X)) < 0.2, np.nan, model(X)))
    assert result.fun == pytest.approx(sphere(result.x), abs=0.8)


def test_the_test_for_noise_takes_one_evaluation_and_spares_known_models():
    def points(deterministic):
        seen = []
        problem = Problem(lambda x: seen.append(tuple(x)) or sphere(x), BOX, deterministic=deterministic)
        minimize(problem, method="eacop", max_evals=300, seed=0)
        return seen

    tested, untested = points(False), points(True)
    at = next(i for i, pair in enumerate(zip(tested, untested, strict=True)) if len(set(pair)) > 1)
    assert tested.pop(at) == min(untested[:at], key=lambda x: sphere(np.array(x)))
    assert tested == untested[:299]
    assert get("Branin").deterministic


def test_neither_rounding_nor_a_chance_failure_is_noise():
    seen = set()

    def fails_at_a_repeat(x):
        repeated = tuple(x) in seen
        seen.add(tuple(x))
        return np.nan if repeated else sphere(x)

    assert not minimize(fails_at_a_repeat, BOX, max_evals=300, seed=0).warnings
    by_batch = minimize(lambda X: sphere(X) + 1e-20 / len(X), BOX, vectorized=True, max_evals=3000, seed=0)
    assert not by_batch.warnings


def test_a_published_noisy_benchmark_keeps_its_protocol():
    drawn = []
    result = minimize(get("cec2005/f04-d10"), max_evals=500, seed=0, callback=lambda p: drawn.append(p.fun))
    assert (result.fun, result.warnings) == (min(drawn), ())
