import numpy as np
import pytest

from eacop import minimize
from eacop.experiments.analysis import targets
from eacop.experiments.analysis.comparison import Comparison, Rules
from eacop.experiments.analysis.curves import budget_grid, convergence, local_histograms, round_budgets
from eacop.experiments.analysis.sweeps import sweep, swept_options
from eacop.result import Point
from support.run_tables import FAILED, order, runs_of, trace

KNOWN = {"best_known": 0.0, "solved_at": 0.1}


def at_budget(runs, budget, traces):
    return Comparison(runs, Rules(budget=budget), traces)


def test_the_ranking_at_an_earlier_budget():
    runs = runs_of({"p": {"quick": [2.0], "deep": [1.0]}})
    traces = {0: trace((1, 9), (100, 2)), 1: trace((1, 5), (500, 1))}
    assert order(at_budget(runs, 99, traces)) == {"deep": 1, "quick": 2}
    assert order(at_budget(runs, 100, traces)) == {"quick": 1, "deep": 2}
    assert order(at_budget(runs, 500, traces)) == {"deep": 1, "quick": 2}
    assert at_budget(runs, 100, traces).runs.gap.tolist() == [1, 4]
    assert "after 100 evaluations" in at_budget(runs, 100, traces).verdict


def test_rewinding_equals_the_best_of_the_points_evaluated_so_far():
    seen = []

    def sphere(x):
        seen.append(float(x @ x))
        return seen[-1]

    result = minimize(sphere, [(-5, 5)] * 8, method="eacop", max_evals=6000, seed=1)
    runs = runs_of({"p": {"a": [result.fun]}}, budget=6000, evaluations=6000)
    for budget in [*round_budgets(runs), *budget_grid(6000)[-5:]]:
        assert at_budget(runs, budget, {0: result.trace}).runs.objective.item() == min(seen[:budget])


def test_rewinding_never_credits_what_came_later():
    stopped = {"objective": 3.0, "evaluations": 20}
    runs = runs_of({"p": {"stopped": [stopped], "late": [0.0], "bare": [0.0], "crash": [FAILED]}})
    traces = {1: trace((1, -1, 0.5), (900, 0)), 3: trace((1, -9))}
    assert at_budget(runs, 50, traces).runs.outcome.tolist() == [
        "feasible",
        "infeasible",
        "missing",
        "failed",
    ]


def test_a_common_budget_removes_the_warning():
    runs = runs_of({"p": {"a": [1.0], "b": [{"objective": 0, "budget": 4321, "evaluations": 4321}]}})
    assert Comparison(runs).unequal_budgets == ["p"]
    assert not at_budget(runs, 1000, {1: trace((1, 2), (4000, 0))}).unequal_budgets


def test_curves_hold_their_last_value_and_give_quartiles():
    runs = runs_of(
        {"p": {"a": [{"objective": 4.0, "evaluations": 10}, 2.0, 1.0]}}, sense="max", best_known=5.0
    )
    traces = {0: trace((1, 0), (10, 4)), 1: trace((1, 2)), 2: trace((1, -1), (1000, 1))}
    curve = convergence(Comparison(runs).runs, traces).set_index("evaluations")
    assert curve.loc[1, ["lower", "median", "upper"]].tolist() == [1, 0, -0.5]
    assert curve.loc[1000, ["lower", "median", "upper"]].tolist() == [3, 2, 1.5]
    assert curve.loc[1000, ["gap_lower", "gap_median", "gap_upper"]].tolist() == [2, 3, 3.5]


def test_failed_and_infeasible_runs_pull_a_curve_up():
    runs = Comparison(runs_of({"p": {"a": [1.0, 3.0, FAILED]}})).runs
    curve = convergence(runs, {0: trace((1, 1)), 1: trace((1, 0, 9.0), (10, 3)), 2: trace((1, -5))})
    assert np.isnan(curve["median"].iloc[0])
    assert curve["median"].iloc[-1] == 3
    assert curve.upper.isna().all()


def test_expected_running_time():
    runs = runs_of({"p": {"a": [0.0, 0.05, 7.0, FAILED], "never": [5.0]}}, **KNOWN)
    traces = {0: trace((1, 9), (100, 0.1), (700, 0)), 1: trace((1, 0, 1.0), (300, 0.05)), 3: trace((1, 0))}
    graded = Comparison(runs).runs
    times = targets.running_times(graded, traces).set_index("method")
    assert times.loc["a", ["success_rate", "ert"]].tolist() == [0.5, (100 + 300 + 1000 + 1000) / 2]
    assert times.loc["never", "ert"] == np.inf
    assert targets.running_times(graded, traces, gap=0.01).ert[0] == 700 + 3000


def test_a_success_of_unknown_length_has_no_running_time():
    graded = Comparison(runs_of({"p": {"a": [0.0]}}, evaluations=None, budget=None, **KNOWN)).runs
    times = targets.running_times(graded, {})
    assert times.success_rate.item() == 1
    assert np.isnan(times.ert.item())
    assert targets.runtime_distribution(graded, {}).empty


def test_runtime_distribution_weighs_problems_equally_even_those_not_run():
    graded = Comparison(runs_of({"p": {"a": [0.5, 5.0], "b": [0.0]}, "q": {"a": [0.0]}}, **KNOWN)).runs
    traces = {0: trace((1, 9), (10, 0.5)), 2: trace((1, 0)), 3: trace((1, 0.5), (1000, 0))}
    shares = (
        targets.runtime_distribution(graded, traces, [1.0, 0.1]).set_index(["method", "evaluations"]).share
    )
    assert [shares["a", n] for n in (1, 10, 1000)] == pytest.approx([1 / 4, 1 / 4 + 1 / 8, 1 / 2 + 1 / 8])
    assert shares["b", 1000] == pytest.approx(1 / 2)
    summary = targets.target_summary(targets.running_times(graded, traces))
    assert summary.success_rate.tolist() == [0.5, 0.5]


def test_a_sweep_is_ordered_by_setting_and_includes_the_default():
    def run(objective, **options):
        return [{"objective": objective, "solver": "eacop", "options": options}]

    methods = {
        "x": run(3, nchange=100),
        "y": run(4, nchange=None),
        "eacop": run(1),
        "z": run(2, nchange=5),
        "de": [0],
    }
    comparison = Comparison(runs_of({"p": methods}))
    table = sweep(comparison, "eacop", "nchange")
    assert swept_options(comparison.runs) == [("eacop", "nchange")]
    assert table.setting.tolist() == [5, 22, 100, None]
    assert table.mean_rank.tolist() == [3, 2, 4, 5]


def test_local_solutions_leave_out_and_count_the_infeasible_and_the_diverged():
    points = [Point(None, value, 0.0) for value in [1.0] * 30 + [2.0] * 10 + [1e9]] + [Point(None, 0.0, 1.0)]
    found = local_histograms(Comparison(runs_of({"p": {"a": [1.0]}})).runs, {0: points})
    assert (found.edges[0], found.edges[-1], found.infeasible, found.outliers) == (1, 2, 1, 1)
    assert (found.counts["a"][0], found.counts["a"][-1]) == (30, 10)
