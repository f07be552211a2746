"""BBOB's runtime distributions and running times, against values worked out by hand."""

import numpy as np
import pytest

from eacop import InputError
from eacop.experiments import compare, control
from eacop.experiments.report import figures
from support.run_tables import runs_of, trace

# The 51 targets are 10 ** (2 - k / 5), so a gap of 2 reaches 9 of them, and one of 200 none.
SOLVED_AT_100, SOLVED_AT_300 = trace((1, 200), (20, 2), (100, 0)), trace((1, 200), (300, 0))
STUCK, LOST = trace((1, 200), (40, 2)), trace((1, 200))
CURVES = {
    "bbob/f01-i01-d02": {"a": SOLVED_AT_100, "b": LOST},
    "bbob/f01-i02-d02": {"a": STUCK, "b": LOST},
    "bbob/f15-i01-d02": {"a": STUCK, "b": SOLVED_AT_300},
    "bbob/f01-i01-d10": {"a": SOLVED_AT_300, "b": SOLVED_AT_100},
    "lm/01": {"a": SOLVED_AT_100, "b": SOLVED_AT_100},
}


@pytest.fixture(scope="module")
def comparison(shared_workspace):
    finals = {ref: {name: [own.objective[-1]] for name, own in each.items()} for ref, each in CURVES.items()}
    runs = runs_of(finals, best_known=0.0, solved_at=1e-8)
    curves = [CURVES[ref][name] for ref, name in zip(runs.problem, runs.method, strict=True)]
    with shared_workspace.lock("coordinator").held(0):
        control.import_study(shared_workspace, "s", runs, curves)
        yield lambda **rules: compare("s", workspace=shared_workspace, **rules)


def shares(figure, method, *efforts):
    (line,) = (line for line in figure.data if line.name == method)
    return [line.y[np.searchsorted(line.x, effort, side="right") - 1] for effort in efforts]


def test_a_distribution_pools_instances_and_weighs_functions_equally(comparison):
    figure = comparison().plot_bbob_distribution(2)
    assert figure.layout.xaxis.title.text == "Evaluations / dimension"
    # Each of f1's two instances weighs a quarter, and f15's one a half.
    expected = [0, 9 / 51 / 4, 9 / 51, 1 / 4 + 3 / 4 * 9 / 51]
    assert shares(figure, "a", 9, 15, 40, 60) == pytest.approx(expected)
    assert shares(figure, "b", 140, 170) == pytest.approx([0, 1 / 2])
    assert figure.data[0].x[-1] == 1000 / 2


def test_a_distribution_keeps_to_its_group_and_dimension(comparison):
    assert shares(comparison().plot_bbob_distribution(2, "Separable"), "a", 500) == pytest.approx([30 / 51])
    assert shares(comparison().plot_bbob_distribution(10), "a", 28, 34) == pytest.approx([0, 1])


def test_running_times_charge_the_misses_of_every_instance(comparison):
    times = comparison().bbob_running_times()
    assert times[["function", "dimension", "method", "successes", "ert"]].values.tolist() == [
        [1, 2, "a", 1, 100 + 1000],
        [1, 2, "b", 0, np.inf],
        [1, 10, "a", 1, 300],
        [1, 10, "b", 1, 100],
        [15, 2, "a", 0, np.inf],
        [15, 2, "b", 1, 300],
    ]
    assert comparison().bbob_running_times(gap=10).ert[0] == (20 + 40) / 2
    assert comparison(budget=200).bbob_running_times().ert[:3].tolist() == [100 + 200, np.inf, np.inf]


def test_running_time_against_dimension(comparison):
    figure = comparison().plot_bbob_scaling(1)
    a, b = figure.data
    assert (a.x.tolist(), a.y.tolist()) == ([2, 10], [1100 / 2, 300 / 10])
    assert np.array_equal(b.y, [np.nan, 10], equal_nan=True)
    assert figure.layout.title.subtitle.text == "No success: b (dimension 2)."


def test_the_report_holds_the_views(comparison, tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "image", lambda chart, kind: b"")  # drawing is slow
    comparison(problems="bbob/f01-i01*").export(tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in ("BBOB in 2 variables", "BBOB in 10 variables", "f1 Sphere, gap 1e-08", "BBOB running time"):
        assert text in report


def test_mistakes_are_named(comparison):
    with pytest.raises(InputError, match="Choose 2 or 10"):
        comparison().plot_bbob_distribution()
    with pytest.raises(InputError, match="Choose 'separable' or 'multimodal, global structure'"):
        comparison().plot_bbob_distribution(2, "easy")
    with pytest.raises(InputError, match="no run on a BBOB problem"):
        comparison(problems="lm/01").plot_bbob_scaling()
