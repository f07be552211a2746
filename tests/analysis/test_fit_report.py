"""A fit from its study to its reports, against SciPy on the model's closed form."""

from html import escape
from types import SimpleNamespace

import numpy as np
import openpyxl
import pytest
from scipy import optimize, stats

from eacop import EacopWarning, InputError, fit
from eacop.experiments import Study, compare, control, fit_report
from eacop.experiments.report import fit_tables
from eacop.experiments.study.fits import check_same_data, plan_fit
from eacop.problems import get
from eacop.problems.models.fits import FitInfo
from eacop.problems.models.scenarios import Scenario
from eacop.storage import results
from eacop.storage.mlflow import history
from support.checks import checking_here
from support.model_files import python_model, write
from support.workspaces import in_process, run_in_process

NAME = "=SUM(1) <script>x</script>"
TIME, START = np.tile([1.0, 2, 4, 6, 9], 2), np.repeat([20.0, 10.0], 5)
LEVEL = START * np.exp(-0.3 * TIME) + 0.5 + 0.2 * np.sin(np.arange(10) ** 2)
DATA = "time,Batch,=Level\n" + "\n".join(
    f"{t},{'high' if start == 20 else 'low'},{y}" for t, start, y in zip(TIME, START, LEVEL, strict=True)
)
DECAY = f"""
    name = "{NAME}"
    states = {{ A = "A0" }}
    constants = {{ A0 = 1 }}
    unknowns = {{ k = [0.01, 2], b = [-5, 5] }}
    rates = {{ A = "-k * A" }}
    [fit]
    data = "data.csv"
    experiment = "Batch"
    observables = {{ "=Level" = "A + b" }}
    experiments = {{ high = {{ A0 = 20 }}, low = {{ A0 = 10 }} }}
"""
# Without the offset. Its second parameter does nothing.
RIVAL = python_model(
    f"""
    import numpy as np
    t, start, y = np.array({np.array([TIME, START, LEVEL]).tolist()})
    f = lambda x: start * np.exp(-x[0] * t) - y
    """,
    "[(0.01, 2), (0, 1)], residuals=True, name='Plain', names=['=k', '<idle/>']",
)
DESIGN = """
    from eacop import Problem
    from eacop.views import Panel, Series
    problem = Problem(
        lambda x: x[0] + x[1],
        [(0, 4), (1, 4)],
        ineq=lambda x: [2 - x[0], x[1] - 3],
        names=["feed", "heat"],
        view=lambda x: [Panel("control", "Feed profile", "Time", "Feed", (Series("u", [0, 1], x),))],
    )
"""


def decay(t, k, b=0.0, start=START):
    return start * np.exp(-k * t) + b


def squares(*x):
    return ((decay(TIME, *x) - LEVEL) ** 2).sum()


X, COVARIANCE = optimize.curve_fit(decay, TIME, LEVEL, [0.3, 0.5], xtol=1e-14, ftol=1e-14)
QUANTILE = stats.t.ppf(0.975, 8)


def assert_curve(frame, start):
    frame = frame[frame.quantity == "=Level"]
    assert len(frame) > 100
    t = frame.position.to_numpy()
    slopes = np.column_stack([-t * decay(t, X[0], 0, start), np.ones(len(t))])
    half = QUANTILE * np.sqrt(((slopes @ COVARIANCE) * slopes).sum(axis=1))
    assert frame.value.to_numpy() == pytest.approx(decay(t, *X, start), rel=1e-4)
    assert ((frame.upper - frame.lower) / 2).to_numpy() == pytest.approx(half, rel=2e-3)


@pytest.fixture(scope="module", autouse=True)
def _quick_checks():
    with checking_here():
        yield


@pytest.fixture(scope="module")
def fitted(shared_workspace, tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    model = write(folder, {"decay.toml": DECAY, "data.csv": DATA})
    rival = write(tmp_path_factory.mktemp("rival"), {"plain.py": RIVAL})
    with in_process(mlflow=True):
        name = control.submit_fit(shared_workspace, model, rival)
    assert control.status(shared_workspace, name).complete
    report = fit_report(name, workspace=shared_workspace)
    profiles, prediction = report.profiles(), report.predict({"A0": 30}, until=15)
    return SimpleNamespace(name=name, report=report, profiles=profiles, prediction=prediction)


def test_the_parameters_and_their_errors(fitted):
    result = fitted.report.result
    assert result.x == pytest.approx(X, rel=1e-4)
    assert result.stderr == pytest.approx(np.sqrt(COVARIANCE.diagonal()), rel=1e-3)
    assert result.warnings == ()


def test_it_is_an_ordinary_study_that_stops_by_itself_and_logs_its_parameters(fitted, shared_workspace):
    runs = results.runs_table(shared_workspace, [fitted.name])
    assert fitted.name == "decay vs plain"
    assert (runs.evaluations < runs.budget / 2).all()
    assert runs.saw_residuals.all()
    query = history.Query((history.experiments(shared_workspace)[fitted.name],))
    logged = {run.params["problem"]: run.metrics for run in history.search(shared_workspace, query).runs}
    assert [logged["decay.toml"][f"parameter.{name}"] for name in "kb"] == fitted.report.result.x.tolist()
    assert {"parameter._k", "parameter._idle__"} < logged["plain.py"].keys()


def test_a_result_in_python_has_the_curves_predictions_and_plot_of_a_stored_fit(fitted, tmp_path):
    result = fit(get(write(tmp_path, {"decay.toml": DECAY, "data.csv": DATA})), seed=0)
    curves = result.curves()
    assert list(curves) == list(fitted.report.curves())
    assert_curve(curves[curves.curve == "low"], 10)
    assert_curve(result.predict({"A0": 30}, until=15), 30)
    assert_curve(result.predict(experiment="low"), 10)
    with pytest.raises(InputError, match="It can change A0, A"):
        result.predict({"k": 1})
    for figure in (result.plot(), fitted.report.plot()):
        assert np.concatenate([each.y for each in figure.data if each.mode == "markers"]) == pytest.approx(
            LEVEL
        )
        assert [each.xaxis for each in figure.data if each.fill] == ["x", "x", "x2", "x2"]
        assert [each.name for each in figure.data if each.showlegend] == ["high", "low"]


def test_a_plain_function_plots_its_residuals_and_cannot_predict():
    result = fit(lambda x: decay(TIME, *x) - LEVEL, [(0.01, 2), (-5, 5)], seed=0)
    assert result.plot().data[0].y == pytest.approx(decay(TIME, *X) - LEVEL, abs=1e-4)
    assert result.curves().empty
    with pytest.raises(InputError, match="Only a model that is written as equations"):
        result.predict()


def test_the_curves_their_bands_and_the_residuals(fitted):
    curves, residuals = fitted.report.curves(), fitted.report.residuals()
    assert_curve(curves[curves.curve == "high"], 20)
    assert_curve(curves[curves.curve == "low"], 10)
    assert residuals.measured.tolist() == LEVEL.tolist()
    assert residuals.residual.to_numpy() == pytest.approx(decay(TIME, *X) - LEVEL, abs=1e-3)


def test_a_prediction_under_another_constant(fitted):
    assert fitted.prediction.position.agg(["min", "max"]).tolist() == [0, 15]
    assert_curve(fitted.prediction, 30)


def test_a_profile_ends_where_the_best_objective_left_has_risen_enough(fitted):
    left = [squares(k, np.mean(LEVEL - decay(TIME, k))) for k in fitted.profiles.loc["k"]]
    assert left == pytest.approx([squares(*X) * (1 + QUANTILE**2 / 8)] * 2, rel=1e-3)
    assert fitted.profiles.lower["k"] < X[0] < fitted.profiles.upper["k"]


def test_rivals_are_ranked_by_aic(fitted):
    with pytest.warns(EacopWarning, match="only the residuals of Plain can be seen"):
        table = fitted.report.rivals()
    plain = optimize.minimize_scalar(squares, (0.1, 0.3), tol=1e-12).fun
    aic = 10 * (np.log(2 * np.pi * np.array([squares(*X), plain]) / 10) + 1) + 2 * 3
    assert table.model.tolist() == [NAME, "Plain"]
    assert table.aic.to_numpy() == pytest.approx(aic, abs=1e-3)
    assert table.weight[1] == pytest.approx(1 / (1 + np.exp((aic[1] - aic[0]) / 2)), rel=1e-2)


def test_the_html_report_holds_every_section_and_keeps_names_as_text(fitted, tmp_path):
    fitted.report.export(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    titles = "Rival models", "Parameters", "Data and fit", "Residuals", "Profiles", "Prediction"
    assert [title for title in titles if f">{title}</h" not in page] == []
    assert f"{escape(NAME)} has the lowest AIC" in page
    assert "The data do not determine &lt;idle/&gt;" in page
    assert "<script" not in page
    assert f">{X[0]:.4f}<" in page


def test_the_workbook_holds_numbers_in_full_and_no_formula(fitted, tmp_path):
    fitted.report.export(tmp_path / "fit.xlsx")
    book, result = openpyxl.load_workbook(tmp_path / "fit.xlsx"), fitted.report.result
    expected = "k", result.x[0], result.stderr[0], *result.intervals[0], *fitted.profiles.loc["k"]
    assert list(book["1. Parameters"].values)[1] == expected
    assert book["1. Parameters"]["B2"].number_format == "0.0000"
    assert list(book["1. Predicted curves"].values)[-1][-3] == fitted.prediction.value.iloc[-1]
    assert [cell.value for cell in book["2. Parameters"]["A"]] == ["Parameter", "=k", "<idle/>"]
    assert book["2. Parameters"]["F3"].value == "not determined"
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}


def test_what_a_report_cannot_do_is_refused(fitted, shared_workspace, tmp_path):
    rival = fit_report(fitted.name, "plain.py", workspace=shared_workspace)
    for attempt, cause in [
        (lambda: rival.predict({"A0": 1}), "Only a model that is written as equations"),
        (lambda: fitted.report.predict({"k": 1}), "It can change A0, A"),
        (lambda: fitted.report.predict(until=-1), "above the start"),
        (lambda: fitted.report.predict(experiment="hihg"), "Did you mean 'high'"),
        (lambda: rival.export(tmp_path / "fit.pdf"), "End its name in .html or .xlsx"),
        (lambda: rival.export(tmp_path / "no" / "fit.html"), "its folder does not exist"),
        (lambda: fit_report(fitted.name, "plane", workspace=shared_workspace), "has no fit of 'plane'"),
    ]:
        with pytest.raises(InputError, match=cause):
            attempt()


def test_a_longer_search_uses_the_model_as_it_was(workspace, tmp_path):
    """With the coordinator's lock held, nothing runs."""
    model = write(tmp_path, {"plain.py": RIVAL})
    with workspace.lock("coordinator").held(0):
        name = control.submit_fit(workspace, model, max_evals=100)
        model.write_text("broken")
        run_id = results.runs_table(workspace, [name]).run_id[0]
        again = control.fit_again(workspace, run_id, longer=True)
        runs = results.runs_table(workspace, [name, again])
        with pytest.raises(InputError, match="has no result yet"):
            fit_report(again, workspace=workspace)
    assert runs[["study", "budget"]].to_numpy().tolist() == [["plain", 100], ["plain 2", 500]]
    assert runs.version.nunique() == 1


@pytest.mark.parametrize(
    ("models", "scenario", "cause"),
    [
        ([], None, "There is no model to fit"),
        (["Branin"], None, "gives no residuals"),
        (["alpha-pinene", "plain.py"], None, "has 40 measurements and plain.py has 10"),
        (["plain.py"], Scenario(until=3), "plain.py: Only a model that is written as equations"),
    ],
)
def test_a_fit_is_refused_before_it_runs(models, scenario, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path, {"plain.py": RIVAL}).parent)
    with pytest.raises(InputError, match=cause):
        plan_fit(models, scenario=scenario)


@pytest.mark.parametrize(
    ("rows", "difference"),
    [
        ([[5, 1, 0], [7.5, 2, 0]], "different values, such as 7 in ours"),
        ([[5, 2, 0], [7, 1, 0]], "at different times"),
        ([[5, 1, 1], [7, 2, 0]], "different detection limits"),
    ],
)
def test_rivals_must_share_their_data_in_any_order(rows, difference):
    data = np.array([[5.0, 1, 0], [7, 2, 0]])
    ours = {"ours": FitInfo(2, data, {})}
    assert check_same_data(ours | {"theirs": FitInfo(2, data[::-1] * (1 + 1e-15), {})}) == []
    with pytest.raises(InputError, match=difference):
        check_same_data(ours | {"theirs": FitInfo(2, np.array(rows, dtype=float), {})})


def test_least_squares_is_refused_without_residuals(workspace):
    with workspace.lock("coordinator").held(0):
        with pytest.raises(InputError, match=r"needs residuals, and Branin .* Choose another method"):
            control.submit(workspace, Study("mixed", ["alpha-pinene", "Branin"], "least-squares"))
        control.submit(workspace, Study("mixed", ["alpha-pinene", "Branin"], "de", runs=1))
        with pytest.raises(InputError, match="needs residuals"):
            control.extend(workspace, "mixed", methods=["least-squares"])
    assert control.info(workspace, "mixed").runs == 2


def test_the_report_of_a_design_holds_its_solution(shared_workspace, tmp_path):
    model = write(tmp_path, {"design.py": DESIGN})
    run_in_process(shared_workspace, Study("design", model, "eacop-plus", 1, max_evals=500))
    comparison = compare("design", workspace=shared_workspace)
    comparison.export(tmp_path / "design.xlsx")
    book = openpyxl.load_workbook(tmp_path / "design.xlsx")
    variables, constraints = (list(book[title].values)[1:] for title in ("Variables", "Constraints"))
    assert {row[0]: row[1] for row in variables} == pytest.approx({"feed": 2, "heat": 1}, abs=1e-4)
    assert [row[:2] for row in constraints] == [("g1", "active"), ("g2", "slack")]
    comparison.export(tmp_path / "design.html")
    page = (tmp_path / "design.html").read_text(encoding="utf-8")
    assert [text for text in (">feed<", "1 active, 1 slack", 'alt="Feed profile"') if text not in page] == []


def test_a_long_table_of_residuals_shows_the_largest_and_says_where_the_rest_are():
    residuals = np.random.default_rng(0).normal(size=5_000)
    fit = SimpleNamespace(
        assessment=SimpleNamespace(residuals=None), result=SimpleNamespace(residuals=residuals)
    )
    table = fit_tables.residual_table(fit)
    assert table.frame.Residual.tolist() == sorted(residuals, key=abs, reverse=True)[:500]
    assert table.frame.Residual.tolist() == residuals[table.frame.Number - 1].tolist()
    assert "The Excel report holds all 5,000" in table.caption
    assert table.in_full().frame.Residual.tolist() == residuals.tolist()
