import json

import pytest

from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.paper import published
from eacop.experiments.paper.reproduction import beside_published, lm_indexes, table_4
from support.run_tables import FAILED, runs_of
from support.shared import shared_file

LM = [f"lm/{number:02}" for number in range(1, 41)]
NEVER_SOLVED = [f"cec2005/f{function:02}-d10" for function in published.NEVER_SOLVED]


def graded(problems, **shared):
    return Comparison(runs_of(problems, best_known=0.0, solved_at=0.001, **shared)).runs


def tables(runs):
    return {table.title: table.frame for table in beside_published(runs)}


@pytest.mark.parametrize("dimension", [10, 30])
def test_the_entrants_errors_add_up_to_the_papers_table_4(dimension):
    means = published.cec2005_errors().loc["best", dimension].loc[list(published.NEVER_SOLVED)].mean()
    assert means.to_dict() == pytest.approx(
        {name: published.TABLE_4[dimension][name] for name in means.index}, abs=0.11
    )


def test_the_entrants_errors_equal_the_reference():
    reference = json.loads(shared_file("problems/cec2005/published_errors.json").read_text())
    for (statistic, dimension, function), row in published.cec2005_errors().iterrows():
        assert row.to_dict() == {
            name: reference[name][statistic][str(dimension)][f"F{function}"] for name in reference
        }


def test_the_three_lm_indexes():
    runs = graded(
        {
            "lm/01": {"a": [0, 0, 0]},
            "lm/02": {"a": [0, 1, 0]},
            "lm/03": {"a": [1, FAILED, 1]},
            "other": {"a": [0]},
        }
    )
    expected = {"problems": 3, "runs": 9, "different": 2, "total": 5, "best_run": 2, "best_run_times": 2}
    assert lm_indexes(runs).iloc[0].to_dict() == {"method": "a", **expected}


def test_table_4_averages_the_best_gap():
    runs = graded(
        {"cec2005/f08-d10": {"a": [20, 22]}, "cec2005/f13-d10": {"a": [1, 3]}, "cec2005/f01-d10": {"a": [9]}}
    )
    assert table_4(runs)[["functions", "best_gap"]].iloc[0].tolist() == [2, 10.5]


def test_lm_counts_appear_only_for_the_whole_suite_at_the_papers_budget():
    whole = {problem: {"a": [0.0]} for problem in LM}
    frame = tables(graded(whole, budget=50_000))["LM problems"].set_index("Method")
    assert frame.loc["a", ["Source", "Different problems solved"]].tolist() == ["measured", 40]
    assert frame.loc["EACOP", ["Source", "Runs solved"]].tolist() == ["published", 761]
    assert not tables(graded(whole, budget=60_000))
    assert not tables(graded(dict(list(whole.items())[1:]), budget=50_000))


def test_cec_figures_appear_only_where_they_match():
    whole = {problem: {"a": [100.0] * 25 + [0.0]} for problem in NEVER_SOLVED}
    first = tables(graded(whole, budget=100_000))["Never-solved CEC'2005, N = 10"].iloc[0]
    assert first.tolist() == ["a", "measured", 100, 25]
    assert not tables(graded(whole, budget=99_000))
    assert not tables(graded(whole, budget=100_000, version="noise off"))

    one = tables(graded({"cec2005/f09-d30": {"a": [1.0, 2.0]}}, budget=300_000))
    assert list(one) == ["CEC'2005 best error, N = 30", "CEC'2005 mean error, N = 30"]
    assert one["CEC'2005 mean error, N = 30"][["Function", "a (measured)", "DE (published)"]].iloc[
        0
    ].tolist() == ["F9", 1.5, 18.5]


def test_the_reconstructed_models_are_never_set_beside_the_papers_values():
    assert not tables(graded({"bio/drying": {"eacop": [0.22]}}, budget=200_000))
