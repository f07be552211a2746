"""Which variables matter, on functions whose ranking is known."""

import re
import warnings

import numpy as np
import pytest

from eacop import EacopWarning, InputError, fit, minimize
from eacop.charts.evaluations import VIEWS, failure_charts, variable_charts
from eacop.charts.interactive import figure
from eacop.experiments.report.evaluations import sections
from eacop.experiments.report.figures import image
from support.shared import ROOT

NAMES = ["idle", "weak", "strong", "fixed"]


def run(function, max_evals=150, **settings):
    bounds = [(0, 1)] * 3 + [(2, 2)]
    return minimize(function, bounds, names=NAMES, max_evals=max_evals, seed=0, **settings)


def test_shares_of_evenly_spread_points_are_near_those_of_the_variance():
    def anywhere(evaluator, rng):
        evaluator(rng.random((100, 3)))

    shares = run(lambda x: x[1] + 2 * x[2], method=anywhere).importance()
    assert shares.to_dict() == pytest.approx({"strong": 0.8, "weak": 0.2, "idle": 0, "fixed": 0}, abs=0.06)
    assert shares.attrs["r2"] > 0.95
    assert "can be trusted" in shares.attrs["trust"]


@pytest.mark.parametrize(
    ("function", "sense"),
    [
        (lambda x: 40 * (x[2] - 0.3) ** 2 + 10 * (x[1] - 0.6) ** 2, "min"),
        (lambda x: -np.exp(20 * x[2] + 5 * x[1]), "max"),
        (lambda x: np.nan if x[0] > 0.7 else 5 * x[2] + x[1], "min"),
    ],
    ids=["crowded", "decades", "failing"],
)
def test_the_order_survives_crowding_decades_and_failures(function, sense):
    shares = run(function, 300, sense=sense, method="de").importance()
    assert list(shares.index[:2]) == ["strong", "weak"]
    assert shares["idle"] < 0.02


def test_categories_count_without_order_and_the_answer_repeats():
    described = {"names": ["T", "solvent"], "categories": {"solvent": list("abcdef")}, "method": "de"}
    costs = [0, 9, 1, 7, 2, 8]
    first, again = (
        minimize(lambda x: costs[int(x[1])] + x[0], [(0, 1), (0, 5)], max_evals=80, seed=0, **described)
        for _ in range(2)
    )
    assert first.importance()["solvent"] > 0.9
    assert first.importance().equals(again.importance())


def test_noise_is_not_trusted_and_too_little_is_refused():
    rng = np.random.default_rng(0)
    with pytest.warns(EacopWarning, match="Do not rely"):
        run(lambda x: rng.normal(), 60, method="de", deterministic=True).importance()
    with pytest.raises(InputError, match="this run has 6"):
        run(lambda x: x[0], 6, method="de", deterministic=True).importance()
    with pytest.raises(InputError, match="same at all"):
        run(lambda x: 1.0, 40, method="de").importance()


def test_the_manuals_example_finds_the_idle_variable(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    section = (ROOT / "docs" / "costly.md").read_text(encoding="utf-8").partition("## Every evaluation")[2]
    exec(re.findall(r"```python\n(.*?)```", section, re.DOTALL)[0], names := {})
    assert list(names["tried"].importance().index) == ["T", "reflux", "purge"]


def test_a_fit_has_the_evaluations_of_its_search():
    table = fit(
        lambda p: p - [0.3, 0.4, 0.5][:2] + np.array([[0], [0.1]]), [(0, 1)] * 2, max_evals=200
    ).evaluations
    expected = sum(
        (table[x] - centre + shift) ** 2 for x, centre in (("x1", 0.3), ("x2", 0.4)) for shift in (0, 0.1)
    )
    assert table.objective.tolist() == pytest.approx(expected.tolist())


def test_charts_find_the_failing_region_and_keep_outliers_from_flattening_the_rest():
    result = run(lambda x: np.nan if x[1] > 0.8 else 1e9 if x[0] > 0.95 else x[2] - 1, 3000, method="de")
    table, frame = result._table, result.evaluations
    [chart], failed = failure_charts(table), frame.weak[frame.error != ""]
    where = f"Where weak is {failed.min():.4g} or more, {len(failed):,} of {len(failed):,} evaluations failed"
    assert chart.remark.startswith(where)
    charts = variable_charts(table)
    assert [each.title for each in charts] == NAMES[:3]
    drawn = {mark.name: mark.y for mark in charts[0].marks}
    assert frame.objective.max() == 1e9
    assert (
        drawn[""] == result.fun == drawn["Worked"].min() < drawn["Worked"].max() < drawn["Failed"].min() < 9
    )
    assert sum(map(len, drawn.values())) <= 600
    assert all(result.plot_evaluations(view).data for view in VIEWS)


@pytest.mark.parametrize(
    ("function", "bounds", "described"),
    [
        (lambda x: x[0] or np.nan, [(0, 1)], {"integrality": [True]}),
        (lambda x: 1.0, [(2, 2), (3, 3)], {}),
        (lambda x: 0.0 if x[0] < 0.7 else np.nan, [(0, 1), (0, 0)], {"categories": {1: ["only"]}}),
        (lambda x: 1e300 * x[0] or np.nan, [(-1, 1)] * 2, {"ineq": lambda x: 2 + x[1], "sense": "max"}),
        (
            lambda x: x[0] ** 9 if x[1] else np.inf,
            [(1e-9, 1), (0, 2)],
            {"categories": {1: ["$a", "<b>", "c"]}},
        ),
    ],
    ids=["two points", "all fixed", "constant", "huge and infeasible", "decades"],
)
def test_odd_runs_are_drawn_on_pages_and_in_files(function, bounds, described):
    table = minimize(function, bounds, max_evals=25, method="de", seed=0, **described)._table
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        found = list(sections(table))
        assert found[-1].sentences
        for chart in (section.charts[0] for section in found if section.charts):
            assert figure(chart).data
            assert b"<svg" in image(chart, "svg")
