"""Earlier results start a search, and a checkpoint goes on under a larger budget."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from eacop import InputError, Outcome, fit, minimize
from support.searching import BLACK_BOX

NAMES, BOX = ["T", "p", "reflux"], [(300.3, 400.7), (-1.1, 2.3), (0.01, 7.0)]
LOWER, UPPER = np.transpose(BOX)


def cost(x):
    return ((x[0] - 331) / 30) ** 2 + 3 * (x[1] - 0.4) ** 2 + np.log(x[2] / 2) ** 2 + 0.01 * x[1] * x[2] + 1


def design(x):
    return Outcome(cost(x), ineq=[350 - x[0]], eq=[x[1] - 1])


class Logged:
    """Keeps the points that it was asked for."""

    def __init__(self, fun=cost):
        self.fun, self.points = fun, []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.fun(x)

    def repeats_of(self, table):
        distances = np.abs(np.array(self.points)[:, None] - np.asarray(table)[:, :3].astype(float))
        return int((distances.max(axis=2) < 1e-11).any(axis=1).sum())


def earlier(rows=30, seed=0):
    points = np.random.default_rng(seed).uniform(LOWER, UPPER, (rows, 3))
    return pd.DataFrame(points, columns=NAMES).assign(objective=list(map(cost, points)))


def run(fun=cost, **keywords):
    return minimize(fun, BOX, **{"names": NAMES, "max_evals": 20, "seed": 0} | keywords)


def from_the_starts(evaluator, rng):
    evaluator((evaluator.starts - 0.5) + 0.5)  # as libraries do, which changes last bits
    while True:
        evaluator((evaluator.starts[0] + 0.01 * rng.standard_normal(3)).clip(0, 1))


@pytest.mark.parametrize("method", [*BLACK_BOX, from_the_starts])
def test_every_method_starts_from_them_and_pays_for_none(method):
    table = earlier()
    result = run(model := Logged(), known=table, method=method, log_scale=[False, False, True])
    assert (result.nfev, len(model.points), model.repeats_of(table)) == (20, 20, 0)
    assert (result.trace.evaluations[0], result.trace.objective[0]) == (0, table.objective.min())
    assert result.fun == cost(result.x) <= table.objective.min()
    assert result.evaluations.known.tolist() == [True] * 30 + [False] * 20


def test_they_take_the_place_of_the_opening_sample():
    def gap(rows, seed):
        return run(known=earlier(rows, seed) if rows else None, max_evals=12, seed=seed).fun - 1.0078

    assert (
        np.median([gap(30, seed) for seed in range(7)]) < np.median([gap(0, seed) for seed in range(7)]) / 3
    )


def test_a_variable_that_they_never_varied_is_searched_too():
    table = earlier().assign(p=2.0)
    table["objective"] = list(map(cost, table[NAMES].to_numpy()))
    assert run(known=table, max_evals=60).x[1] == pytest.approx(0.4, abs=0.05)


@pytest.mark.parametrize("budget", [100, 3000])
def test_rounded_ones_are_not_taken_for_noise_and_do_not_stop_the_descent(budget):
    result = run(known=earlier().round(2), max_evals=budget)
    assert result.warnings == ()
    assert result.fun == pytest.approx(run(max_evals=3000).fun, abs=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_known_row_may_be_the_result_with_the_mean_of_its_repeats(sign):
    table = pd.DataFrame(
        [[310, 0, 1, sign * each] for each in (-4, np.nan, -6)], columns=[*NAMES, "objective"]
    )
    result = run(lambda x: sign * cost(x), known=table, sense="min" if sign > 0 else "max")
    assert (result.x.tolist(), result.fun, result.failures, result.warnings) == (
        [310, 0, 1],
        -5 * sign,
        0,
        (),
    )


def test_a_file_is_read_as_people_write_it(tmp_path):
    (file := tmp_path / "runs.csv").write_text(
        "Runs of March\n\nRun;Solvent;t (°C);Trays;Objective [EUR];Remark\n"
        "1; Ethanol;76,85;4;0,5;\n2;water;30;5;diverged;\n3;'=mix;40;6;2;\n4;water;500;5;0;too hot\n"
        "5;water;40;4,5;0;\n6;oil;40;4;0;\n7;water;;4;0;\n",
        encoding="utf-8",
    )
    described = {"names": ["T", "solvent", "trays"], "units": ["K", "", ""], "integrality": [0, 1, 1]}
    described |= {"categories": {"solvent": ["water", "ethanol", "=mix"]}, "known": file}
    result = minimize(lambda x: 1.0, [(300, 400), (0, 2), (1, 9)], max_evals=5, **described)
    assert result.variables == {"T": pytest.approx(350), "solvent": "ethanol", "trays": 4}
    np.testing.assert_array_equal(result.evaluations.objective[:4], [0.5, np.nan, 2, 1])
    assert "began with 3 known results. Left out 4" in result.message
    assert result.message.endswith("runs.csv, lines 7-10.")


@pytest.mark.parametrize("names", [(), ("too cold",), ("too cold", "balance")])
@pytest.mark.parametrize("form", ["result", "frame", "csv", "xlsx"])
def test_a_results_table_goes_back_in_with_its_constraints(tmp_path, form, names):
    first = run(design, constraint_names=names, max_evals=60)
    table, file = first.evaluations, tmp_path / f"runs.{form}"
    table.to_excel(file) if form == "xlsx" else table.to_csv(file)
    known = {"result": first, "frame": table}.get(form, file)
    second = run(model := Logged(design), constraint_names=names, known=known, max_evals=3)
    assert (first.feasible, second.feasible, len(model.points)) == (True, True, 3)
    assert second.fun <= first.fun + 1e-12
    np.testing.assert_allclose(second.evaluations.violation[:60], table.violation, atol=1e-12)


@pytest.mark.parametrize("keywords", [{}, {"target": 99}, {"constraint_names": ["too cold", "balance"]}])
def test_rows_that_lack_the_constraints_of_a_simulation_are_refused(keywords):
    with pytest.raises(InputError, match="cannot be judged"):
        run(model := Logged(design), known=earlier(), **keywords)
    assert len(model.points) <= 1


def test_constraints_with_functions_of_their_own_are_computed():
    table = earlier()
    result = run(known=table, ineq=lambda x: 380 - x[0], max_evals=1)
    assert result.trace.objective[0] == table.objective[table["T"] >= 380].min() > table.objective.min()


def test_a_known_row_that_reaches_the_target_ends_the_run():
    result = run(known=earlier(), target=99)
    assert (result.reason, result.nfev, result.fun) == ("target", 1, earlier().objective.min())


@pytest.mark.parametrize(
    ("known", "cause"),
    [
        (earlier().drop(columns="p"), "no column 'p'"),
        (earlier().drop(columns="objective"), "no column 'objective'"),
        (earlier().assign(T=30), "In every row, a variable"),
        (earlier().assign(objective="3 kg"), "'3 kg' in column 'objective' is not a number"),
        (earlier().assign(problem=["a", "b"] * 15), "several problems"),
        ("nowhere.csv", "nowhere.csv"),
        ([[1, 2, 3, 4]], "known is a list"),
    ],
)
def test_an_unusable_table_is_refused_before_any_evaluation(known, cause):
    with pytest.raises(InputError, match=cause):
        run(model := Logged(), known=known)
    assert not model.points


def test_an_empty_table_or_one_of_failures_is_no_obstacle():
    assert run(known=earlier(0)).trace == run().trace
    assert run(known=earlier().assign(objective=None)).nfev == 20


def test_the_manuals_example_says_what_it_prints(capsys):
    page = (Path(__file__).parents[2] / "docs" / "costly.md").read_text(encoding="utf-8")
    example = page.partition("## Earlier results")[2].split("```")[1].removeprefix("python")
    exec(example, {})
    assert example.endswith(f"# {capsys.readouterr().out}")


def test_a_fit_starts_from_them():
    times = np.arange(8.0)
    model = Logged(lambda p: p[0] * np.exp(-p[1] * times) - 3 * np.exp(-0.4 * times) - 0.01 * np.cos(times))
    table = pd.DataFrame({"A": [1, 2.9], "k": [1, 0.41]})
    table["objective"] = [np.square(model.fun(row)).sum() for row in table.to_numpy()]
    result = fit(model, [(0, 10), (0, 3)], names=["A", "k"], known=table, seed=0)
    assert model.points[0].tolist() == [2.9, 0.41]
    assert result.x == pytest.approx([3, 0.4], abs=0.02)


@pytest.mark.parametrize("method", [*BLACK_BOX, lambda evaluator, rng: evaluator(rng.random((999, 3)))])
def test_a_checkpoint_goes_on_under_a_larger_budget_and_then_resumes_exactly(tmp_path, method):
    whole, broken = ({"checkpoint": tmp_path / name, "method": method} for name in ("whole", "broken"))
    first, _ = (run(Logged(), max_evals=60, **each) for each in (whole, broken))
    longer = run(model := Logged(), max_evals=150, **whole)
    assert (longer.nfev, longer.warnings) == (150, ())
    assert "went on from 60" in longer.message
    assert 90 < len(model.points) <= 90 + 8  # a few show that the model is the same
    pd.testing.assert_frame_equal(longer.evaluations[:60][NAMES], first.evaluations[NAMES])

    run(Logged(), max_evals=150, callback=lambda progress: progress.nfev > 90, **broken)
    resumed = run(model := Logged(), max_evals=150, **broken)
    assert (resumed.trace, resumed.message, resumed.warnings) == (longer.trace, longer.message, ())
    pd.testing.assert_frame_equal(resumed.evaluations[NAMES], longer.evaluations[NAMES])
    assert len(model.points) < 60 + 8


def test_a_long_cheap_run_leaves_its_checkpoint_empty(tmp_path, monkeypatch):
    monkeypatch.setattr("time.perf_counter", lambda: 0.0)
    run(max_evals=1500, checkpoint=tmp_path / "file")
    assert (tmp_path / "file").read_bytes() == b"eacop checkpoint 2, seed 0\n"


def test_a_checkpoint_takes_a_table_that_has_grown(tmp_path):
    keywords = {"constraint_names": ["too cold", "balance"], "checkpoint": tmp_path / "file"}
    table = earlier().assign(**{"too cold": lambda rows: 350 - rows["T"], "balance": lambda rows: rows.p - 1})
    first = run(design, known=table, **keywords)
    assert run(design, known=table, **keywords).trace == first.trace
    table.loc[30] = [360, 1, 1, -7, -10, 0]
    result = run(design, known=table, max_evals=25, **keywords)
    assert (result.fun, result.nfev, result.warnings, len(result.evaluations)) == (-7, 25, (), 56)


@pytest.mark.filterwarnings("ignore:The data determine")
def test_a_fit_goes_on_from_its_checkpoint(tmp_path):
    times = np.linspace(0, 3, 20)
    keywords = {"bounds": [(0, 10)] * 4, "seed": 0, "checkpoint": tmp_path / "file"}

    def residuals(p):
        return p[0] * np.exp(-p[1] * times) + p[2] * np.sin(p[3] * times) - np.cos(times**2)

    first = fit(Logged(residuals), max_evals=120, **keywords)
    second = fit(model := Logged(residuals), max_evals=300, **keywords)
    assert "went on from" in second.message
    assert not any("resumed" in warning for warning in second.warnings)
    assert second.fun <= first.fun
    assert len(model.points) <= 300 - len(first.evaluations) + 8
