"""`fit` estimates the noise of an equation model's data. The expected values come from SciPy."""

import numpy as np
import pytest
from scipy import optimize, stats

from eacop import InputError, fit, minimize
from eacop.evaluation import journal
from eacop.experiments import Study, control, fit_report
from eacop.fitting import SearchSummary, assess
from eacop.problems import get
from eacop.storage import Workspace, results
from eacop.storage.database import schema
from eacop.storage.database.packing import pack_numbers
from support.shared import shared_file
from support.workspaces import in_process

pytestmark = pytest.mark.filterwarnings("ignore::eacop.EacopWarning")

X = np.linspace(0.5, 12, 24)
DECAY, TRUTH = "A0 * exp(-k * x)", [100.0, 0.4]


def decay(p, x=X):
    return p[0] * np.exp(-p[1] * x)


def normal(seed, count=24):
    return np.random.default_rng(seed).normal(size=count)


def model(folder, columns, observables=None, fields="", unknowns="A0 = [1, 1000]\nk = [0.01, 2]", x=X):
    rows = zip(x, *columns.values(), strict=True)
    (folder / "data.csv").write_text(
        "\n".join([",".join(["x", *columns]), *(",".join(map(str, r)) for r in rows)])
    )
    observables = observables or f'A = "{DECAY}"'
    text = f'[unknowns]\n{unknowns}\n[fit]\ndata = "data.csv"\n{fields}\n[fit.observables]\n{observables}\n'
    (folder / "model.toml").write_text(text)
    return get(str(folder / "model.toml"))


def short_fit(problem):
    """Enough for these smooth models, where the stopping rule is not the subject."""
    return fit(problem, seed=0, max_evals=400)


def stated(field):
    return f'A = {{ formula = "{DECAY}", {field} }}'


def least_squares(residuals, start=TRUTH):
    """The estimates and their textbook errors."""
    found = optimize.least_squares(residuals, start, xtol=1e-14, ftol=1e-14)
    variance = 2 * found.cost / (len(found.fun) - len(start))
    return found.x, np.sqrt(variance * np.linalg.inv(found.jac.T @ found.jac).diagonal())


def reweighted(y, sigma):
    """Generalised least squares, with the sigmas taken from the last fit."""
    p = TRUTH
    for _ in range(30):
        p, errors = least_squares(lambda q, held=sigma(decay(p)): (decay(q) - y) / held)  # noqa: B008
    return p, errors


def two_columns(folder, factor=1.0, b="", fields=""):
    columns = {
        "A": decay(TRUTH) * (1 + 0.1 * normal(1)),
        "B": factor * (decay([0.5, 0.2]) + 0.005 * normal(2)),
    }
    observables = f'A = "{DECAY}"\nB = {{ formula = "{factor} * 0.5 * exp(-0.5 * k * x)"{b} }}'
    return model(folder, columns, observables, fields)


def test_constant_noise_keeps_plain_least_squares(tmp_path):
    y = decay(TRUTH) + 2 * (-1) ** np.arange(24)
    result, (p, errors) = fit(model(tmp_path, {"A": y}), seed=0), least_squares(lambda p: decay(p) - y)
    assert (result.x, result.stderr) == (pytest.approx(p, rel=1e-6), pytest.approx(errors, rel=1e-4))
    assert result.intervals[:, 1] - result.x == pytest.approx(stats.t.ppf(0.975, 22) * errors, rel=1e-4)
    assert result.aic == pytest.approx(24 * (np.log(2 * np.pi * result.fun / 24) + 1) + 6)
    assert result.covariance.diagonal() == pytest.approx(errors**2, rel=1e-3)
    assert result.noise.form.to_dict() == {"A": "constant"}
    assert not result.warnings


def test_proportional_noise_is_found_and_everything_follows_it(tmp_path):
    y = decay(TRUTH) * (1 + 0.1 * (-1) ** np.arange(24))
    problem = model(tmp_path, {"A": y})
    result, (p, errors) = fit(problem, seed=0), reweighted(y, lambda f: f)
    assert (result.x, result.stderr) == (pytest.approx(p, rel=1e-4), pytest.approx(errors, rel=2e-3))
    assert result.noise.loc["A", "form"] == "proportional"
    assert result.noise.loc["A", "proportional"] == pytest.approx(0.1, rel=0.1)
    assert "proportional" in result.notes[0]

    curve = decay(p)
    likelihood = stats.norm.logpdf(y, curve, curve * np.sqrt(np.mean((y / curve - 1) ** 2))).sum()
    assert result.aic == pytest.approx(-2 * likelihood + 6, abs=0.01)
    assert result.profile_intervals() == pytest.approx(result.intervals, rel=0.005)
    assert result.profile("k").objectives.min() == pytest.approx(result.fun)
    assert (result.band(decay) / curve).max() < 0.12

    # The objective keeps its meaning, and `minimize` its optimum.
    assert result.fun == pytest.approx(((decay(result.x) - y) ** 2).sum())
    assert minimize(problem, seed=0, max_evals=1000).x == pytest.approx(
        least_squares(lambda p: decay(p) - y)[0]
    )


def test_a_run_on_the_plain_objective_keeps_its_meaning_and_says_what_that_costs(tmp_path):
    y = decay(TRUTH) * (1 + 0.1 * normal(0))
    p, errors = least_squares(lambda p: decay(p) - y)
    result = assess(model(tmp_path, {"A": y}), p, SearchSummary())
    assert result.stderr == pytest.approx(errors, rel=1e-4)
    assert any("plain sum of squares" in each for each in result.warnings)


@pytest.mark.parametrize("factor", [1e-9, 2.54, 1e7])
def test_the_unit_of_a_column_does_not_matter(tmp_path, factor):
    plain, scaled = (short_fit(two_columns(tmp_path, each)) for each in (1.0, factor))
    assert scaled.x == pytest.approx(plain.x, rel=1e-5)
    assert scaled.intervals == pytest.approx(plain.intervals, rel=1e-4)


def test_a_sigma_for_one_column_leaves_the_others_estimated(tmp_path):
    noise = short_fit(two_columns(tmp_path, b=", sigma = 0.005")).noise
    assert noise.source.tolist() == ["chosen", "given"]
    assert noise.proportional["A"] == pytest.approx(0.1, rel=0.4)
    assert noise.constant["B"] == pytest.approx(0.005)


@pytest.mark.parametrize(("b", "fields"), [("", 'noise = "Pooled"'), (", weight = 400", "")])
def test_pooled_noise_and_weights_give_the_optimum_of_the_objective(tmp_path, b, fields):
    problem = two_columns(tmp_path, b=b, fields=fields)
    assert short_fit(problem).x == pytest.approx(minimize(problem, seed=0, max_evals=1000).x, rel=1e-6)


@pytest.mark.parametrize(
    ("field", "sigma"),
    [
        ('sigma = "10%"', lambda f: 0.1 * f),
        ('sigma = "7,5 %"', lambda f: 0.075 * f),
        ('sigma = "0.2 + 0.1 * A"', lambda f: 0.2 + 0.1 * f),
        (f'sigma = "0.1 * {DECAY}"', lambda f: 0.1 * f),
    ],
)
def test_a_sigma_may_follow_the_model(tmp_path, field, sigma):
    y = decay(TRUTH) * (1 + 0.1 * normal(3))
    problem = model(tmp_path, {"A": y}, stated(field))
    result, (p, errors) = short_fit(problem), reweighted(y, sigma)
    squares = (((decay(p) - y) / sigma(decay(p))) ** 2).sum()
    assert result.x == pytest.approx(p, rel=1e-4)
    assert result.stderr == pytest.approx(errors / np.sqrt(squares / 22), rel=2e-3)
    assert problem.evaluate(p).objective[0] == pytest.approx(squares)
    assert result.aic == pytest.approx(
        4 - 2 * stats.norm.logpdf(y, decay(p), sigma(decay(p))).sum(), abs=0.02
    )


def test_log_normal_noise_is_a_fit_of_the_logarithms(tmp_path):
    y = decay(TRUTH) * np.exp(0.5 * normal(4))
    result = short_fit(model(tmp_path, {"A": y}, stated('noise = "log"')))
    p, errors = least_squares(lambda p: np.log(decay(p) / y))
    assert (result.x, result.stderr) == (pytest.approx(p, rel=1e-5), pytest.approx(errors, rel=1e-3))
    spread = np.sqrt(np.mean(np.log(decay(p) / y) ** 2))
    assert result.aic == pytest.approx(
        6 - 2 * stats.lognorm.logpdf(y, spread, scale=decay(p)).sum(), abs=1e-3
    )


@pytest.mark.parametrize("field", ["sigma = 4", 'noise = "constant"'])
def test_limits_are_censored_values(tmp_path, field):
    x = np.linspace(0.1, 8, 200)
    y = decay(TRUTH, x) + 4 * normal(5, 200)
    cells = np.where(y < 15, "<15", np.where(y > 70, ">70", y.astype(str)))

    def deviance(p):
        spread = stats.norm(decay(p, x), 4 if "sigma" in field else p[2])
        return (
            -2
            * np.where(y < 15, spread.logcdf(15), np.where(y > 70, spread.logsf(70), spread.logpdf(y))).sum()
        )

    best = optimize.minimize(
        deviance, [*TRUTH, 4], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9}
    )
    result = short_fit(model(tmp_path, {"A": cells}, stated(field), x=x))
    assert (np.abs(result.x - best.x[:2]) < 0.05 * result.stderr).all()
    assert result.aic == pytest.approx(best.fun + (4 if "sigma" in field else 6), abs=0.05)
    steps = np.diag([0.1, 5e-4, 0])[:2]
    curvature = [
        [sum(i * j * deviance(best.x + i * a + j * b) for i in (1, -1) for j in (1, -1)) for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.linalg.inv(np.array(curvature) / 8).diagonal()) * [0.1, 5e-4]
    assert result.stderr == pytest.approx(errors, rel=0.04)


def test_an_unstated_limit_lies_under_the_least_value(tmp_path):
    cells = [*(decay(TRUTH)[:20] + 0.1), *["<LOD"] * 4]
    data = model(tmp_path, {"A": cells}).measurements
    assert data.values[20:] == pytest.approx(cells[19])
    assert data.censored.tolist() == [0] * 20 + [-1] * 4


@pytest.mark.parametrize("row", [1, 9, 22])
@pytest.mark.parametrize("form", ["constant", "proportional"])
def test_an_outlier_is_named_by_its_line_and_huber_sets_it_aside(tmp_path, row, form):
    sigma = np.full(24, 1.0) if form == "constant" else 0.04 * decay(TRUTH)
    y = decay(TRUTH) + sigma * (-1) ** np.arange(24)
    clean = short_fit(model(tmp_path, {"A": y}))
    y[row] += 20 * sigma[row]
    result, robust = (fit(model(tmp_path, {"A": y}, fields=each), seed=0) for each in ("", 'loss = "huber"'))
    assert result.outliers == robust.outliers == (row,)
    assert f"data.csv, line {row + 2})" in result.warnings[-1]
    assert (np.abs(robust.x - clean.x) < 2 * clean.stderr).all()
    assert (robust.stderr < 2 * clean.stderr).all()


def test_huber_with_a_given_sigma_is_scipys(tmp_path):
    y = decay(TRUTH) + 2 * stats.t.rvs(2, size=24, random_state=0)
    result = short_fit(model(tmp_path, {"A": y}, stated("sigma = 2"), 'loss = "huber"'))
    expected = optimize.least_squares(
        lambda p: (decay(p) - y) / 2, TRUTH, loss="huber", f_scale=1.345, ftol=1e-14
    )
    assert result.x == pytest.approx(expected.x, rel=1e-4)


def test_a_functions_outlier_and_sigmas_that_are_too_large_are_named():
    y = decay(TRUTH) + normal(6)
    wide = fit(lambda p: (decay(p) - y) / 20, [(1, 1000), (0, 2)], absolute_sigma=True, seed=0)
    assert ["far larger than the scatter" in each for each in wide.warnings] == [True]
    y[12] += 12
    spoilt = fit(lambda p: decay(p) - y, [(1, 1000), (0, 2)], absolute_sigma=True, seed=0)
    assert ["residuals[12]" in each for each in spoilt.warnings] == [True]


def test_readings_of_zero_where_nothing_is_left_do_not_shrink_the_errors(tmp_path):
    x = np.append(X, np.linspace(40, 80, 24))
    y = np.append(decay(TRUTH) + (-1) ** np.arange(24) * 0.5, np.zeros(24))
    with_zeros, without = (
        short_fit(model(tmp_path, {"A": y}, x=x)),
        short_fit(model(tmp_path, {"A": y[:24]})),
    )
    assert with_zeros.stderr == pytest.approx(without.stderr, rel=0.01)


def test_counts_over_ten_decades(tmp_path):
    y = decay([1e9, 1.9]) * np.exp(0.2 * normal(7))
    unknowns = 'A0 = { lower = 1e6, upper = 1e12, scale = "log" }\nk = [0.01, 5]'
    result = short_fit(model(tmp_path, {"A": y}, unknowns=unknowns))
    assert result.x[1] == pytest.approx(-np.polyfit(X, np.log(y), 1)[0], abs=0.01)
    assert result.stderr[1] < 0.02


def test_a_column_with_one_value_is_not_taken_as_exact(tmp_path):
    columns = {"A": decay(TRUTH) + 2 * (-1) ** np.arange(24), "B": [""] * 23 + [7.0]}
    unknowns = "A0 = [1, 1000]\nk = [0.01, 2]\nc = [0, 100]"
    result = short_fit(model(tmp_path, columns, f'A = "{DECAY}"\nB = "c"', unknowns=unknowns))
    assert result.x[2] == pytest.approx(7)
    assert 0.1 < result.stderr[2] < 1
    assert "too few values" in result.notes[0]


def test_exact_data_are_fitted_exactly(tmp_path):
    columns = {"A": decay(TRUTH), "B": decay([1e-6, 0.2])}
    result = fit(model(tmp_path, columns, f'A = "{DECAY}"\nB = "1e-6 * exp(-k * x / 2)"'), seed=0)
    assert result.x == pytest.approx(TRUTH, rel=1e-7)
    assert not result.warnings


def test_the_intervals_hold_the_truth_under_mixed_noise(tmp_path):
    """With a coverage of 93%, fewer than 32 of 40 has a chance of 1 in 700. Plain least squares has 60%."""
    held = []
    for seed in range(40):
        y = decay(TRUTH) + np.hypot(0.2, 0.1 * decay(TRUTH)) * normal(seed)
        lower, upper = fit(model(tmp_path, {"A": y}), seed=seed, max_evals=300).intervals.T
        held.append((lower < TRUTH) & (upper > TRUTH))
    assert (np.sum(held, axis=0) >= 32).all()


@pytest.mark.parametrize("budget", [18, 40, 150, 700])
def test_the_budget_covers_every_search_and_the_noise(tmp_path, budget):
    seen = []
    result = fit(
        two_columns(tmp_path), seed=0, max_evals=budget, callback=lambda each: seen.append(each.nfev)
    )
    assert seen == sorted(seen)
    assert seen[-1] < result.nfev <= budget


def test_other_methods_workers_and_a_stop(tmp_path):
    problem = two_columns(tmp_path, b=', sigma = "0.004 + 0.01 * B"')
    expected = short_fit(problem)
    assert fit(problem, seed=0, method="de", max_evals=1500).x == pytest.approx(expected.x, rel=1e-3)
    assert fit(problem, seed=0, max_evals=400, workers=2).x == pytest.approx(expected.x, rel=1e-9)
    assert "callback" in fit(problem, seed=0, callback=lambda each: each.nfev > 100).message


@pytest.mark.parametrize("method", ["eacop-plus", "de"])
def test_a_checkpoint_serves_every_search_of_a_fit(tmp_path, monkeypatch, method):
    for limit in ("SLOW_SECONDS", "_SECONDS_PER_BYTE", "_LEAST_SECONDS"):
        monkeypatch.setattr(journal, limit, 0.0)
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    problem, given = two_columns(tmp_path), {"seed": 0, "max_evals": 1000}
    whole, given["checkpoint"] = fit(problem, **given), tmp_path / "kept"
    fit(problem, **given, callback=lambda each: each.nfev > whole.nfev - 200)
    resumed = fit(problem, **given, method=method)
    assert resumed.x == pytest.approx(whole.x, rel=1e-3)
    assert resumed.nfev <= 1000
    diverged = any("could not be resumed exactly" in each for each in resumed.warnings)
    assert (diverged, resumed.nfev == whole.nfev) == (method == "de", method != "de")


@in_process()
def test_a_fit_study_estimates_the_noise_and_an_ordinary_one_does_not(tmp_path):
    problem, workspace = two_columns(tmp_path), Workspace.open(tmp_path / "workspace")
    path, expected = str(tmp_path / "model.toml"), fit(problem, seed=0)
    names = (
        control.submit_fit(workspace, path),
        control.submit(workspace, Study("plain", [path], "eacop-plus", 1, 1000)),
    )
    fitted, plain = (fit_report(name, workspace=workspace) for name in names)
    assert fitted.result.intervals == pytest.approx(expected.intervals, rel=1e-4)
    assert fitted.result.noise.form.tolist() == expected.noise.form.tolist()
    assert not fitted.result.warnings
    table = fitted.residuals()
    assert table.groupby("quantity").residual.std().tolist() == pytest.approx([1, 1], abs=0.15)
    assert table.line.tolist() == np.repeat(np.arange(2, 26), 2).tolist()
    assert plain.result.x == pytest.approx(minimize(problem, seed=0, max_evals=1000).x, rel=1e-6)

    # A second run that ended at the lowest objective does not have the best likelihood.
    control.extend(workspace, names[0], runs=2)
    second = results.runs_table(workspace, names[:1]).run_id.tolist()[1]
    with workspace.writing() as db:
        db.execute(schema.runs.update().where(schema.runs.c.id == second).values(objective=plain.result.fun))
        moved = schema.details.update().where(schema.details.c.run_id == second)
        db.execute(moved.values(x=pack_numbers(plain.result.x)))
    assert fit_report(names[0], workspace=workspace).result.x == pytest.approx(expected.x, rel=1e-4)


@pytest.mark.parametrize(
    ("field", "fields", "message"),
    [
        ('noise = "propotional"', "", "Did you mean 'proportional'"),
        ('noise = "combined", sigma = 1', "", "beside a standard deviation"),
        ('noise = "combined"', 'noise = "pooled"', "contradicts"),
        ('noise = "log"', "", "not above zero on line 25"),
        ("sigma = 1", 'loss = "cauchy"', "Write 'huber'"),
        ('sigma = "-5%"', "", "percentage above zero"),
        ('sigma = "SD"', "", "has no column 'SD'"),
        ('sigma = "0.1 * q"', "", "unknown symbol 'q'"),
        ('sigma = "0.1 * B"', "", "uses the column 'B'"),
        ('sigma = "s * A"', "", "the unknown 's', which nothing else uses"),
    ],
)
def test_a_noise_that_cannot_be_meant_is_refused(tmp_path, field, fields, message):
    columns, unknowns = {"A": [*decay(TRUTH)[:23], 0], "B": X}, "A0 = [1, 1000]\nk = [0.01, 2]\ns = [0, 1]"
    with pytest.raises(InputError, match=message):
        model(tmp_path, columns, stated(field), fields, unknowns)


@pytest.mark.parametrize("size", [3, 12])
def test_intervals_on_a_bound_are_those_of_the_bounded_problem(size):
    """With 12 parameters the profiles are those of the linearised model, which here is the model."""
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(60, size))
    matrix[:, 1] = matrix[:, 0] + 0.2 * rng.normal(size=60)
    y = matrix @ [-1.5, *[3.0] * (size - 1)] + rng.normal(size=60)
    result = fit(lambda p: matrix @ p - y, [(0, 50)] * size, absolute_sigma=True, seed=0)

    def rise(i, value):
        return optimize.nnls(np.delete(matrix, i, 1), y - value * matrix[:, i])[1] ** 2 - result.fun

    assert result.on_bound == [result.names[0]]
    assert result.intervals[0, 0] == pytest.approx(0, abs=1e-6)
    ends = [(0, result.intervals[0, 1]), *((i, end) for i in (1, 2) for end in result.intervals[i])]
    assert [rise(*each) for each in ends] == pytest.approx([3.8415] * 5, rel=0.01)
    assert result.stderr[1] < 0.2  # 0.7 if the first were free


def test_a_fit_that_is_stopped_in_its_first_search_chooses_no_form(tmp_path):
    result = fit(two_columns(tmp_path), seed=0, callback=lambda each: each.nfev > 200)
    assert result.noise.form.tolist() == ["constant", "constant"]


@pytest.mark.parametrize(
    ("name", "estimates", "errors"),
    [
        ("unequal-sizes/model.toml", [0.2003, 0.1481], [0.0005, 0.0017]),
        ("proportional-error/model.toml", [79, 1.39, 2.04, 0.0897], None),
        ("proportional-error/plain.toml", [79, 1.39, 2.04, 0.0897], None),
    ],
)
def test_the_reference_cases(name, estimates, errors):
    result = fit(get(str(shared_file(f"cases/fits/{name}"))), seed=0)
    assert (np.abs(result.x - estimates) < 0.3 * result.stderr).all()
    assert errors is None or result.stderr == pytest.approx(errors, abs=5e-5)
