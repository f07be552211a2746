"""How sure a recipe is, and limits that hold with a probability, against closed forms and SciPy."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from eacop import fit, minimize
from eacop.errors import InputError
from eacop.problems import get
from support.model_files import write

pytestmark = pytest.mark.filterwarnings("ignore::eacop.errors.EacopWarning")

EXAMPLE = Path(__file__).parents[2] / "examples" / "fed_batch"
CHANCE, SHARE = "Chance that it is broken", "Share of the variance of the objective"


class Curve:
    """A curve y of x, fitted by plain least squares, with a plan for any [control] table."""

    def __init__(self, folder, formula, unknowns, x, y):
        rows = "".join(f"{a:.17g},{b:.17g}\n" for a, b in zip(x, y, strict=True))
        self.folder, self.x, self.y = folder, x, y
        self.text = (
            f"[unknowns]\n{unknowns}\n"
            f'[fit]\ndata = "data.csv"\nnoise = "pooled"\nobservables = {{ y = "{formula}" }}\n'
        )
        self.fit = fit(get(write(folder, {"model.toml": self.text, "data.csv": "x,y\n" + rows})), seed=0)

    def plan(self, control, **keywords):
        path = write(self.folder, {"model.toml": f"{self.text}[control]\n{control}"})
        return get(path, **{"task": "control", "fit": self.fit} | keywords)

    def at(self, x, objective="y", more=""):
        control = f'maximize = "{objective}"\nunknowns.x = [{x - 1}, {x + 1}]\n{more}'
        return self.plan(control).findings(np.array([float(x)]))


def noisy(y, sigma):
    return y + sigma * np.random.default_rng(0).standard_normal(len(y))


def straight(folder, formula="a + b * x", unknowns="a = [-50, 50]\nb = [-50, 50]"):
    x = np.arange(1.0, 8)
    return Curve(folder, formula, unknowns, x, noisy(1 + 2 * x, 1.0))


def predicted(line, x):
    """The textbook distribution of a regression line's height."""
    found, count = stats.linregress(line.x, line.y), len(line.x)
    error = found.stderr * np.sqrt(line.x.var() + (x - line.x.mean()) ** 2)
    return stats.t(count - 2, found.intercept + found.slope * x, error)


def assert_same_interval(found, expected, share=0.015):
    assert found == pytest.approx(expected, abs=share * (expected[1] - expected[0]))


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    return straight(tmp_path_factory.mktemp("line"))


def test_a_line_has_students_interval(line):
    best = minimize(line.plan('maximize = "y"\nunknowns.x = [0, 10]'), seed=0, max_evals=200)
    assert_same_interval(best.interval, predicted(line, 10).interval(0.95))
    assert "Limits" not in best.tables


def test_a_skewed_objective_has_a_skewed_interval(line):
    expected = np.exp(predicted(line, 10).interval(0.95))
    assert line.at(10, "exp(y)").interval == pytest.approx(expected, rel=0.05)


def test_a_limit_has_its_chance_and_its_margins(line):
    limits = line.at(10, more='end_constraints = ["y <= 22", "x <= 10", "x == 10", "y == 21"]').tables[
        "Limits"
    ]
    height = predicted(line, 10)
    assert limits["Limit"] == ["y <= 22", "x <= 10", "x == 10", "y == 21"]
    assert limits[CHANCE] == pytest.approx([height.sf(22), 0, 0, 1], abs=0.005)
    margins = limits["Margin, 95% to"][0], limits["Margin, 95% from"][0]
    assert_same_interval(22 - np.array(margins), height.interval(0.95))


def test_a_share_is_what_knowing_the_parameter_would_remove(line):
    covariance, gradient = line.fit.covariance, np.array([1, 10])
    expected = (covariance @ gradient) ** 2 / np.diag(covariance) / (gradient @ covariance @ gradient)
    found = line.at(10)
    assert found.tables["Sensitivity"]["Parameter"] == ["b", "a"]
    assert found.tables["Sensitivity"][SHARE] == pytest.approx(expected[::-1], abs=0.02)
    assert found.sentences[0].startswith("b matters most")


def test_a_parameter_that_is_only_correlated_has_no_share(line):
    table = line.at(10, "b", 'end_constraints = ["a <= 1"]').tables["Sensitivity"]
    assert table[SHARE] == pytest.approx([1, 0], abs=0.01)
    assert table["Share of the variance of a <= 1"] == pytest.approx([0, 1], abs=0.01)


def test_a_goal_without_parameters_is_sure(line):
    control = 'maximize = "x"\nunknowns.x = [0, 10]\nend_constraints = ["x <= 4"]\nconfidence = 0.95'
    best = minimize(line.plan(control), seed=0, max_evals=200)
    assert best.interval == pytest.approx((4, 4), rel=1e-4)
    assert best.tables["Limits"][CHANCE].tolist() == [0]


def test_a_parameter_that_is_given_a_value_is_not_drawn(line):
    found = line.plan('maximize = "y"\nunknowns.x = [0, 10]', values={"b": 2}).findings(np.array([10.0]))
    assert_same_interval(found.interval, 20 + line.fit.intervals[0])


def test_failed_simulations_count_against(line):
    edge = predicted(line, 10).ppf(0.1)
    found = line.at(10, f"sqrt(y - {edge})", 'end_constraints = ["y <= 100"]')
    assert found.interval[0] == -np.inf
    assert found.interval[1] == pytest.approx(np.sqrt(predicted(line, 10).ppf(0.975) - edge), rel=0.02)
    assert found.tables["Limits"][CHANCE] == pytest.approx([0.1], abs=0.005)
    [warning] = found.warnings
    assert "of the simulations fail" in warning


def test_no_draw_passes_a_bound(tmp_path):
    curve = straight(tmp_path, unknowns="a = [2, 50]\nb = [-50, 50]")
    assert curve.fit.on_bound == ["a"]
    found = curve.at(0, "sqrt(y - 2)")
    assert not found.warnings
    assert found.interval[0] == pytest.approx(0, abs=1e-3)
    assert found.interval[1] ** 2 + 2 >= curve.fit.intervals[0, 1]


@pytest.mark.parametrize(
    ("formula", "more"),
    [
        ("a + b * x + 0 * c", "c = [0, 1e9]"),
        ("a + b * c * x", "c = [0.5, 8]"),
        ("a + b * c * x", 'c = { lower = 0.5, upper = 8, scale = "log" }'),
        ("a + (b + c) * x", 'c = { lower = 0.5, upper = 8, scale = "log" }'),
    ],
)
def test_what_is_undetermined_and_does_not_matter_changes_nothing(tmp_path, formula, more):
    curve = straight(tmp_path, formula, f"a = [-50, 50]\nb = [0.1, 50]\n{more}")
    assert "c" in curve.fit.undetermined
    found = curve.at(10, more='end_constraints = ["y <= 100"]\nconfidence = 0.95')
    assert_same_interval(found.interval, predicted(curve, 10).interval(0.95), 0.07)
    assert not found.warnings


def test_what_is_undetermined_and_matters_is_said_and_spans_its_bounds(tmp_path):
    curve = straight(tmp_path, "a + b * x + c * max(x - 8, 0)", "a = [-50, 50]\nb = [0, 50]\nc = [-20, 30]")
    found = curve.at(10)
    assert found.interval[0] < predicted(curve, 10).mean() - 35
    assert found.interval[1] > predicted(curve, 10).mean() + 55
    [warning] = found.warnings
    assert warning.startswith("The data do not determine c, on which the objective")
    assert not curve.at(6).warnings
    with pytest.raises(InputError, match=r"confidence has no meaning for y <= 30. It depends on c"):
        curve.at(10, more='end_constraints = ["y <= 30"]\nconfidence = 0.95')


def test_draws_follow_a_curved_ridge(tmp_path):
    x = np.linspace(300, 330, 12)
    unknowns = "k0 = [1e3, 1e7]\nE = [2000, 6000]"
    curve = Curve(tmp_path, "k0 * exp(-E / x)", unknowns, x, noisy(2e5 * np.exp(-4000 / x), 0.04))
    assert curve.fit.stderr[0] > 0.3 * curve.fit.x[0]
    # Amid the data the height is well known, so its linearised interval is right.
    (k0, energy), half = curve.fit.x, curve.fit.band(lambda p: p[0] * np.exp(-p[1] / 320))
    assert_same_interval(curve.at(320).interval, k0 * np.exp(-energy / 320) + np.array([-half, half]), 0.1)


def test_a_constant_that_is_only_known_to_be_large_is_not_drawn_small(tmp_path):
    x, unknowns = np.arange(1.0, 13), 'v = [0.1, 10]\nKi = { lower = 0.1, upper = 1e5, scale = "log" }'
    curve = Curve(tmp_path, "v * x / (1 + x / Ki)", unknowns, x, noisy(2 * x + 0.005 * x**2, 0.3))
    assert curve.fit.x[1] > 1e4
    lower, upper = curve.at(12).interval
    assert upper - lower < 1.5


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999])
@pytest.mark.parametrize("limit", ["exp(y - 20) <= 1", "max(y - 19.5, 0) <= 0.5"])
def test_a_limit_holds_with_its_probability_however_skewed(line, limit, confidence):
    control = (
        f'maximize = "x"\nunknowns.x = [0, 20]\nend_constraints = ["{limit}"]\nconfidence = {confidence}'
    )
    best = minimize(line.plan(control), seed=0, max_evals=300)
    assert predicted(line, best.x[0]).sf(20) == pytest.approx(1 - confidence, rel=0.15)
    assert not best.warnings


def test_a_path_holds_as_a_whole_where_each_time_has_its_own_risk(line):
    # With u at its best, the limit binds at all times, first by the line's start and later by its end.
    control = """
        maximize = "integral(u)"
        end_time = 10
        steps = 10
        shape = "linear"
        inputs.u = { lower = -40, upper = 40, max_rate = 20 }
        path_constraints = ["u + a + b * t <= 0"]
        confidence = 0.95
    """
    best = minimize(line.plan(control), seed=0, max_evals=1500)
    a, b = stats.multivariate_t(line.fit.x, line.fit.covariance, df=5, seed=0).rvs(50_000).T[..., None]
    broken = best.x + a + b * np.arange(11) > 0
    assert broken.any(axis=1).mean() == pytest.approx(0.05, abs=0.007)
    assert broken.mean(axis=0).max() < 0.04
    assert best.tables["Limits"][CHANCE].tolist() == pytest.approx([0.05], abs=0.007)


def test_each_limit_holds_by_itself_and_the_joint_chance_is_said(line):
    control = 'minimize = "high - low"\nunknowns = { low = [0, 4], high = [0, 4] }\nconfidence = 0.95\n'
    best = minimize(line.plan(control + 'end_constraints = ["low <= b <= high"]'), seed=0, max_evals=300)
    assert best.x == pytest.approx(stats.t(5, line.fit.x[1], line.fit.stderr[1]).interval(0.9), rel=1e-4)
    assert "breaking any of the limits is 10%" in best.findings.sentences[-1]


def test_a_probability_is_refused_where_it_means_nothing(line, tmp_path):
    with pytest.raises(InputError, match=r"confidence cannot be reached for y == 20.*Give a band"):
        line.at(10, more='end_constraints = ["y == 20"]\nconfidence = 0.95')
    assert line.at(10, more='end_constraints = ["x == 10", "y <= 30"]\nconfidence = 0.95').interval
    text = 'states.A = 1\nrates.A = "u"\n[control]\nmaximize = "A"\nend_time = 1\ninputs.u = [0, 1]\n'
    with pytest.raises(InputError, match="confidence needs a fit"):
        get(write(tmp_path, {"model.toml": text + "confidence = 0.95"}))


@pytest.fixture(scope="module")
def fed_batch(tmp_path_factory):
    folder = shutil.copytree(EXAMPLE, tmp_path_factory.mktemp("example") / "fed_batch")
    path = folder / "fed_batch.toml"
    text, found = path.read_text(encoding="utf-8"), fit(get(path), seed=0)

    def plan(more="", limit='"yield >= Y_min"'):
        changed = text.replace("[control]\n", f'[control]\npath_constraints = ["S <= 12"]\n{more}\n')
        path.write_text(changed.replace('"yield >= Y_min"', limit), encoding="utf-8")
        return get(path, task="control", fit=found, values={"Y_min": 0.24})

    return found, plan


def monte_carlo(found, feeds, count=6000):
    """The states (4, draws, times) of the fed-batch example, with random draws and SciPy's integrator."""
    x, logarithmic = found.x[:6], np.arange(6) < 3
    dof = brentq(lambda dof: stats.t.ppf(0.975, dof) - found.quantiles.mean(), 1, 1e6)
    moves = stats.multivariate_t(0 * x, found.covariance[:6, :6], df=dof, seed=1).rvs(count)
    mu_max, ks, ki, yxs, alpha, beta = np.where(logarithmic, x * np.exp(moves / x), x + moves).T

    def rates(_, y, feed):
        X, S, P, V = y.reshape(4, -1)
        mu, dilution = mu_max * S / (ks + S + S**2 / ki), feed / V
        growth, made = (mu - dilution) * X, (alpha * mu + beta) * X - dilution * P
        return np.concatenate([growth, dilution * (200 - S) - mu * X / yxs, made, feed + 0 * V])

    states = np.repeat([0.2, 10, 0, 1], count)[:, None]
    for feed in feeds:
        times = np.linspace(0, 3.75, 51)[1:]
        solution = solve_ivp(
            rates, (0, 3.75), states[:, -1], args=(feed,), t_eval=times, rtol=1e-6, atol=1e-8
        )
        states = np.hstack([states, solution.y])
    return states.reshape(4, count, -1)


@pytest.mark.parametrize("confidence", ["", "confidence = 0.95"])
def test_the_fed_batch_agrees_with_a_monte_carlo_simulation(fed_batch, confidence):
    found, plan = fed_batch
    best = minimize(plan(confidence), seed=0, max_evals=600)
    _, S, P, V = states = monte_carlo(found, best.x)
    product, used = (P * V)[:, -1], 10 + 200 * (V[:, -1] - 1)
    assert_same_interval(best.interval, np.quantile(product / 30, [0.025, 0.975]), 0.04)

    chances = [(S.max(axis=1) > 12).mean(), 0, (product / used < 0.24).mean()]
    assert best.tables["Limits"][CHANCE].tolist() == pytest.approx(chances, abs=0.035)
    assert best.tables["Limits"][CHANCE][1] == 0
    assert chances[0] == pytest.approx(0.05 if confidence else 0.5, abs=0.015 if confidence else 0.035)
    assert not best.warnings

    feed, *panels = best.findings.panels
    assert feed.series[0].band is None
    for panel, values in zip(panels, states, strict=True):
        expected = np.quantile(values, [0.025, 0.975], axis=0)
        widest = np.ptp(expected, axis=0).max()
        assert np.array(panel.series[0].band) == pytest.approx(expected, abs=0.12 * widest + 1e-6)


def test_a_limit_holds_where_the_substrate_only_just_runs_out(fed_batch):
    found, plan = fed_batch
    # At the estimates the last substrate is gone by the end, and with slower growth it is not.
    problem, feeds = plan("confidence = 0.95", '"S <= 0.5"'), np.ones(8)
    rate = brentq(lambda rate: problem.evaluate(rate * feeds).ineq[0, -1], 0, 0.2, xtol=1e-7)
    assert (monte_carlo(found, rate * feeds)[1, :, -1] > 0.5).mean() == pytest.approx(0.05, abs=0.015)


def test_findings_repeat_exactly(fed_batch):
    x = np.full(8, 0.03)
    first, second = (pickle.dumps(fed_batch[1]().findings(x)) for _ in range(2))
    assert first == second


def test_a_point_is_judged_alike_in_any_batch_and_in_another_process(fed_batch):
    problem = fed_batch[1]("confidence = 0.95")
    points = np.random.default_rng(0).uniform(0, 0.02, (5, 8))
    alone = np.vstack([pickle.loads(pickle.dumps(problem.model))(x[None]).ineq for x in points])
    assert np.array_equal(problem.evaluate(points).ineq, alone)
    one, two = (minimize(problem, method="de", seed=0, max_evals=100, workers=count) for count in (1, 2))
    assert one.x.tolist() == two.x.tolist()


def test_a_dose_an_algebraic_variable_and_a_free_end_time(tmp_path):
    text = """
        states.A = 4
        rates.A = "-k * A"
        algebraic.B = { equation = "B^3 = A", guess = 1 }
        events = [{ time = 1, set = { A = "A + 2" } }]
        unknowns.k = { lower = 0.01, upper = 5, scale = "log" }
        fit = { data = "data.csv", noise = "pooled" }
        [control]
        minimize = "tf"
        end_time = "tf"
        unknowns.tf = [2, 20]
        end_constraints = ["B <= 1"]
        confidence = 0.95
    """

    def amount(k, time):
        return (4 + 2 * np.exp(k)) * np.exp(-k * time)

    times = np.arange(2.0, 9)
    rows = "".join(f"{t},{a}\n" for t, a in zip(times, noisy(amount(0.4, times), 0.2), strict=True))
    path = write(tmp_path, {"model.toml": text, "data.csv": "time,A\n" + rows})
    found = fit(get(path), seed=0)
    best = minimize(get(path, task="control", fit=found), seed=0, max_evals=100)
    slowest = found.x[0] * np.exp(stats.t.ppf(0.05, 6) * found.stderr[0] / found.x[0])
    assert amount(slowest, best.x[0]) == pytest.approx(1, rel=1e-3)
    band = best.findings.panels[1].series[0].band
    expected = amount(found.intervals[0, ::-1], best.x[0]) ** (1 / 3)
    assert_same_interval((band[0][-1], band[1][-1]), expected, 0.03)
