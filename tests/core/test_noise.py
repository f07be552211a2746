"""A noisy model's result is chosen by repeats, and its value is their mean."""

import warnings

import numpy as np
import pytest

from eacop import EacopWarning, Outcome, Problem, minimize
from eacop.problems import get
from eacop.solvers.local.surrogate import _jitter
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


def valley(X):
    """A rotated bowl in four variables with condition 1,000, which is 0 where they are all 1."""
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    return np.square((X - 1) @ rotation) @ np.geomspace(1, 1e3, 4)


def typical_gap(noise, max_evals=200, **keywords):
    """The median true value at the points returned for `valley`, given `noise(true values, points, rng)`."""
    gaps = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        with warnings.catch_warnings(action="ignore", category=EacopWarning):
            result = minimize(
                lambda X, rng=rng: valley(X) + noise(valley(X), X, rng),
                [(-5, 5)] * 4,
                vectorized=True,
                max_evals=max_evals,
                seed=seed,
                **keywords,
            )
        gaps.append(valley(result.x))
    return np.median(gaps)


@pytest.mark.parametrize(
    ("size", "keywords"),
    [(1e-3, {}), (1.0, {}), (1.0, {"max_evals": 3000}), (1.0, {"max_evals": 640, "options": {"batch": 8}})],
)
def test_the_search_ends_well_below_the_noise(size, keywords):
    assert typical_gap(lambda f, X, rng: rng.normal(0, size, len(f)), **keywords) < 0.3 * size


def test_heavy_tails_do_not_mislead_the_surrogate():
    assert typical_gap(lambda f, X, rng: 0.1 * rng.standard_t(2, len(f))) < 0.05


def test_the_level_falls_with_a_proportional_noise():
    assert typical_gap(lambda f, X, rng: f * rng.normal(0, 0.05, len(f)), 300) < 1e-3


def test_jitter_that_no_repeat_shows_is_told_from_a_smooth_function():
    offsets = np.random.default_rng(0).normal(size=(40, 3)) * np.geomspace(0.01, 3, 40)[:, None]
    offsets = offsets[np.linalg.norm(offsets, axis=1).argsort()]
    smooth, costs = np.square(offsets).sum(axis=1), np.array([0.0, 1e6, 1e6])
    assert _jitter(offsets, smooth, costs) == 0
    assert _jitter(offsets, smooth + 20 + 5 * np.sin(np.arange(40)), costs) == pytest.approx(20, abs=5)


@pytest.mark.parametrize(("size", "advised"), [(1e-3, False), (1.0, True)])
def test_the_warning_gives_the_level_and_advice_only_if_it_matters(size, advised):
    [warning] = solve(Noisy(lambda X: 100 + sphere(X), size)).warnings
    told = float(warning.split("standard deviation of ")[1].split()[0].rstrip("."))
    assert told == pytest.approx(size, rel=0.6)
    assert ("raise the budget" in warning) == advised


def test_a_small_budget_ends_near_a_slightly_noisy_constraint():
    limit = Noisy(lambda X: 2 - X.sum(axis=1), 1e-4)
    result = solve(lambda X: Outcome(sphere(X), limit(X)), max_evals=100)
    assert result.x == pytest.approx([1, 1], abs=0.1)
    assert result.x.sum() > 2 - 2e-4


def test_slightly_noisy_residuals_keep_their_descents():
    times, rng = np.linspace(0, 5, 30), np.random.default_rng(0)

    def residuals(P):
        return P[:, :1] * np.exp(-P[:, 1:] * times) - 3 * np.exp(-times) + rng.normal(0, 1e-4, (len(P), 30))

    result = solve(residuals, [(0, 10), (0, 5)], residuals=True, max_evals=150)
    assert result.saw_residuals
    assert result.x == pytest.approx([3, 1], abs=2e-3)


def test_a_seed_repeats_a_noisy_run():
    first, second = (solve(lambda X, z: sphere(X) + z, noisy=True, max_evals=150) for _ in range(2))
    assert (first.fun, *first.x) == (second.fun, *second.x)
