"""`fit`: its errors and intervals against closed forms and SciPy, and what it warns of."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from eacop import EacopWarning, InputError, Problem, fit
from eacop.fitting import SearchSummary, assess
from eacop.fitting.result import rounded
from eacop.model import Misfit
from eacop.problems import get
from support.model_files import write

pytestmark = pytest.mark.filterwarnings("error")

X = np.linspace(0, 4, 15)
NOISE = np.random.default_rng(0).normal(0, 0.1, len(X))
LINE = 1 + 2 * X + NOISE
DECAY = 3 * np.exp(-0.8 * X) + NOISE


def line(p):
    return p[0] + p[1] * X - LINE


def decay(p):
    return p[0] * np.exp(-p[1] * X) - DECAY


def warned(message, *arguments, **keywords):
    with pytest.warns(EacopWarning) as caught:
        result = fit(*arguments, seed=0, **keywords)
    assert [str(each.message) for each in caught] == list(result.warnings)
    assert message in " ".join(result.warnings)
    return result


def test_a_straight_line_agrees_with_linear_regression():
    result, known = fit(line, [(-10, 10)] * 2, seed=0, names=["a", "b"]), stats.linregress(X, LINE)
    errors, t = np.array([known.intercept_stderr, known.stderr]), stats.t.ppf(0.975, 13)
    assert result.x == pytest.approx([known.intercept, known.slope], rel=1e-6)
    assert result.stderr == pytest.approx(errors, rel=1e-6)
    assert result.correlation[0, 1] == pytest.approx(-X.mean() / np.sqrt(np.mean(X**2)), rel=1e-6)
    assert result.intervals == pytest.approx(result.x[:, None] + t * np.outer(errors, [-1, 1]))
    assert result.profile_intervals() == pytest.approx(result.intervals, rel=1e-4)
    deviance = -2 * stats.norm.logpdf(line(result.x), scale=np.sqrt(result.fun / 15)).sum()
    assert result.aic == pytest.approx(deviance + 2 * 3)
    leverage = 1 / 15 + (9 - X.mean()) ** 2 / (15 * X.var())
    assert result.band(lambda p: p[0] + 9 * p[1]) == pytest.approx(t * np.sqrt(result.fun / 13 * leverage))
    assert result.table().loc["b", ["value", "stderr"]].tolist() == [result.x[1], result.stderr[1]]
    assert (result.undetermined, result.warnings) == ([], ())
    assert "estimated from the residuals" in str(result)
    assert result.agreed >= 5
    assert result.nfev < 5_000


def test_given_noise_is_not_estimated():
    result = fit(lambda p: decay(p) / 0.1, [(0, 9)] * 2, absolute_sigma=True, seed=0)
    model = lambda x, a, k: a * np.exp(-k * x)  # noqa: E731
    _, covariance = optimize.curve_fit(model, X, DECAY, sigma=0 * X + 0.1, absolute_sigma=True)
    assert result.stderr == pytest.approx(np.sqrt(covariance.diagonal()), rel=1e-4)
    assert np.diff(result.intervals).ravel() == pytest.approx(2 * 1.959964 * result.stderr)
    assert "The noise was given" in str(result)
    warned("larger than the given noise", lambda p: decay(p) / 0.01, [(0, 9)] * 2, absolute_sigma=True)


def test_a_likelihood_with_its_own_noise_parameter():
    def likelihood(p):
        scaled, logs = (DECAY - p[0]) / p[1], np.full(15, np.log(p[1]))
        return Misfit(scaled @ scaled / 2 + logs.sum(), np.append(scaled, logs) / np.sqrt(2))

    problem = Problem(likelihood, [(-5, 5), (1e-3, 1e3)], log_scale=[False, True], residuals=True)
    problem.sigma = "modelled"
    result, sigma = fit(problem, seed=0), DECAY.std()
    assert result.stderr == pytest.approx(sigma / np.sqrt([15, 30]), rel=1e-3)
    reach = sigma * np.sqrt(np.expm1(stats.chi2.ppf(0.95, 1) / 15))
    assert result.profile("x1").interval == pytest.approx(DECAY.mean() + reach * np.array([-1, 1]), rel=1e-3)


def test_a_profile_of_a_nonlinear_parameter():
    result = fit(decay, [(0, 9), (1e-3, 9)], log_scale=[False, True], seed=0)

    def excess(k):
        shape = np.exp(-k * X)
        rest = DECAY @ DECAY - (shape @ DECAY) ** 2 / (shape @ shape)
        return rest - result.fun * (1 + stats.f.ppf(0.95, 1, 13) / 13)

    limits = [optimize.brentq(excess, result.x[1], end) for end in (0.1, 3)]
    assert result.profile_intervals()[1] == pytest.approx(limits, rel=1e-4)
    assert np.sqrt(result.intervals[1].prod()) == pytest.approx(result.x[1])


def test_only_the_product_of_two_parameters_is_determined():
    bounds, plain = [(0.1, 9)] * 4, fit(decay, [(0, 9)] * 2, seed=0)
    result = warned("do not determine x2, x3 and x4", lambda p: decay([p[0], p[1] * p[2]]), bounds)
    assert result.undetermined == ["x2", "x3", "x4"]
    assert result.stderr == pytest.approx([plain.stderr[0], np.inf, np.inf, np.inf], rel=1e-4)
    assert result.band(lambda p: [p[1] * p[2], p[1]]) == pytest.approx(
        [plain.quantiles[1] * plain.stderr[1], np.inf], rel=1e-4
    )
    assert result.profile_intervals()[1:].tolist() == [[-np.inf, np.inf]] * 3
    assert result.other_optima == ()
    assert [len(row["Estimate"].strip("0.").replace(".", "")) <= 2 for row in result.rows()] == [
        False,
        True,
        True,
        True,
    ]


def test_the_data_set_only_one_limit_to_a_fast_rate():
    data = np.append(1, NOISE[1:] - NOISE[1:].max())
    result = warned("x1", lambda p: np.exp(-p[0] * X) - data, [(0.01, 1e4)], log_scale=True)
    assert result.undetermined == ["x1"]
    [(lower, upper)] = result.profile_intervals()
    assert (1 < lower < 20, upper) == (True, np.inf)


def test_a_parameter_on_a_bound_is_named():
    result = warned("on a bound of b", line, [(-10, 10), (0, 1.5)], names=["a", "b"])
    assert (result.on_bound, result.intervals[1, 1]) == (["b"], 1.5)
    assert result.profile("b").interval[1] == np.inf


def test_a_tiny_parameter_in_a_wide_box_is_not_on_its_bound():
    result = fit(lambda p: decay([p[0], 1e7 * p[1]]), [(0, 9), (0, 1)], x0=[1, 1e-7], seed=0)
    assert result.stderr * [1, 1e7] == pytest.approx(fit(decay, [(0, 9)] * 2, seed=0).stderr, rel=1e-4)


def test_another_optimum_that_fits_as_well_is_shown():
    result = warned(
        "Other parameter values fit",
        lambda p: line([p[0], p[1] ** 2]),
        [(-3, 3)] * 2,
        options={"agreement": 30},
    )
    [other] = result.other_optima
    assert other.x == pytest.approx(result.x * [1, -1], rel=1e-3)


def test_fixed_and_integer_parameters_get_no_errors():
    result = fit(
        lambda p: line(p) + p[2], [(-5, 5), (0, 5), (0, 0)], integrality=[False, True, False], seed=0
    )
    assert result.x[1] == 2
    assert result.stderr == pytest.approx([stats.sem(NOISE), np.nan, 0], nan_ok=True)
    assert result.table().note.tolist() == ["", "integer", "fixed"]
    assert result.profile_intervals()[0] == pytest.approx(result.intervals[0], rel=1e-4)


def test_an_equality_ties_the_errors_together():
    result = fit(line, [(-5, 5)] * 2, eq=lambda p: p[1] - 2 * p[0], seed=0)
    shape = 1 + 2 * X
    assert result.stderr == pytest.approx(
        np.sqrt(result.fun / 14 / (shape @ shape)) * np.array([1, 2]), rel=1e-4
    )
    assert result.profile_intervals() == pytest.approx(result.intervals, rel=1e-3)


def test_as_many_parameters_as_measurements_give_no_errors():
    result = warned("no more measurements than parameters", lambda p: p - [1, 2], [(0, 5)] * 2)
    assert (result.stderr.tolist(), result.undetermined) == ([np.inf] * 2, [])
    assert result.profile_intervals().tolist() == [[-np.inf, np.inf]] * 2


def test_data_without_noise_stop_the_search_too():
    result = fit(lambda p: line(p) + NOISE, [(-5, 5)] * 2, seed=0)
    assert (result.x, result.warnings) == (pytest.approx([1, 2]), ())
    assert result.nfev < 5_000


def test_the_budget_covers_the_errors_too_and_a_short_search_is_owned_up_to():
    calls = []
    result = warned("Few searches", lambda p: decay(calls.append(p) or p), [(0, 9)] * 2, max_evals=90)
    assert len(calls) == result.nfev <= 90


def test_a_point_short_of_the_optimum_is_noticed_and_a_profile_finds_better():
    result = assess(Problem(line, [(-5, 5)] * 2, residuals=True), np.array([1.2, 1.8]), SearchSummary())
    assert "before the objective stopped falling" in result.warnings[0]
    with pytest.warns(EacopWarning, match="A profile found a better fit"):
        result.profile("x1")


def test_other_methods_and_whole_problems(tmp_path):
    rows = "\n".join(f"{x},{y},{w}" for x, y, w in zip(X, LINE, [0] + [4] * 14, strict=True))
    text = """
        unknowns = { a = [-5, 5], b = [-5, 5] }
        fit = { data = "d.csv", weight = "w", observables = { y = "a + b * x" } }
    """
    result = fit(
        get(write(tmp_path, {"m.toml": text, "d.csv": f"x,y,w\n{rows}"})),
        method="least-squares",
        max_evals=300,
    )
    plain = fit(lambda p: line(p)[1:], [(-5, 5)] * 2, seed=0)
    assert (result.stderr, result.aic) == (pytest.approx(plain.stderr, rel=1e-5), pytest.approx(plain.aic))
    assert str(pickle.loads(pickle.dumps(replace(result, problem=None)))) == str(result)


def test_what_is_no_fit_is_refused():
    with pytest.raises(InputError, match="Branin gives no residuals"):
        fit(get("Branin"))
    with pytest.raises(TypeError, match=r"fit\(\) has no keyword 'maxfev'"):
        fit(line, [(0, 1)] * 2, maxfev=3)


def test_the_intervals_cover_the_truth_in_about_95_percent_of_experiments():
    rng, truth, covered = np.random.default_rng(0), np.array([3, 0.8]), []
    for _ in range(400):
        data = 3 * np.exp(-0.8 * X[::2]) + rng.normal(0, 0.1, 8)
        problem = Problem(
            lambda p, data=data: p[0] * np.exp(-p[1] * X[::2]) - data, [(0, 9)] * 2, residuals=True
        )
        best = optimize.least_squares(problem.model.fun, truth).x
        lower, upper = assess(problem, best, SearchSummary()).intervals.T
        covered.append((lower < truth) & (truth < upper))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (238.94213, 2.707, "238.9"),
        (6181.3, 233, "6180"),
        (5.50156e-7, 7.3e-9, "5.502e-07"),
        (-0.0004, 0.35, "0.00"),
        (1234567.0, 22000, "1.235e+06"),
        (0.123456, np.inf, "0.12"),
        (423.4, np.inf, "420"),
        (1 / 3, 1e-20, "0.33333333"),
    ],
)
def test_only_supported_digits_are_printed(value, error, text):
    assert rounded(value, error) == text
