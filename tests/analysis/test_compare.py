"""`compare`, on a study whose figures can be worked out by hand."""

import zipfile

import pandas as pd
import pytest
from plotly.graph_objects import Figure

from eacop import InputError
from eacop.experiments import compare, control
from support.run_tables import runs_of, trace

NAME = "<b>ours</b>"
# "quick" is ahead until 500 evaluations, when "deep" overtakes it.
CURVES = {"quick": trace((1, 9), (5, 2)), "deep": trace((1, 5), (500, 0)), "<i>poor": trace((1, 7))}


@pytest.fixture(scope="module", autouse=True)
def _study(shared_workspace):
    methods = {name: [curve.objective[-1]] * 3 for name, curve in CURVES.items()}
    runs = runs_of({f"p{n}": methods for n in range(8)}, best_known=0.0, budget=1000, evaluations=1000)
    runs = runs.assign(solver="eacop", options=[{"nchange": len(name)} for name in runs.method])
    with pytest.MonkeyPatch.context() as patch, shared_workspace.lock("coordinator").held(0):
        patch.setenv("EACOP_HOME", str(shared_workspace.home))
        control.import_study(shared_workspace, NAME, runs, [CURVES[name] for name in runs.method])
        yield


def test_verdict_and_tables():
    comparison = compare(NAME)
    assert comparison.verdict.startswith("deep leads across 8 problems with a mean rank of 1.00, and the")
    assert comparison.ranking[["method", "mean_rank"]].values.tolist() == [
        ["deep", 1],
        ["quick", 2],
        ["<i>poor", 3],
    ]
    # Eight wins of eight have a two-sided chance of 2 / 256, and there are three pairs.
    first = comparison.pairwise.iloc[0]
    assert (first.method, first.rival, first.p, first.p_holm) == ("deep", "quick", 2 / 256, 6 / 256)
    assert comparison.per_problem.query("problem == 'p3'").best.tolist() == [0, 2, 7]
    assert comparison.running_times(gap=2).query("problem == 'p0'").ert.tolist() == [5, 500, float("inf")]
    assert comparison.friedman[:2] == (8, 16)  # its largest value, problems x (methods - 1)
    assert len(comparison.runs) == 72
    assert comparison.tables()["Ranking"]["First places"].tolist() == [8, 0, 0]


def test_budget_and_filters():
    comparison = compare(NAME, problems="p[01]", methods=["quick", "DEEP"], budget=100)
    assert comparison.verdict.startswith("quick leads across 2 problems after 100 evaluations")


def test_changing_a_table_changes_no_later_one():
    comparison = compare(NAME)
    ranking = comparison.ranking
    ranking.loc[0, "method"] = "mine"
    assert comparison.ranking.method[0] == "deep"


def test_figures_have_titles_and_the_data():
    comparison = compare(NAME)
    curves = comparison.plot_convergence("p2")
    assert curves.layout.title.text == "Convergence on p2"
    assert {line.name: line.y[-1] for line in curves.data if line.name}["quick"] == 2
    assert comparison.plot_boxes(scale="objective").layout.yaxis.title.text == "Objective"
    assert comparison.plot_heat_map().data[0].text[0] == ["1", "2", "3"]
    assert comparison.plot_sweep("eacop", "nchange").data[0].y.tolist() == [1, 2, 3]
    for figure in (comparison.plot_boxes(), comparison.plot_ranks(), comparison.plot_runtime_distribution()):
        assert isinstance(figure, Figure)
        assert figure.data


def test_exports(tmp_path):
    comparison = compare(NAME, problems="p0")
    for name, kind in {"runs.csv": None, "tables.TEX": None, "curves.csv": "curves", "f.zip": "svg"}.items():
        comparison.export(tmp_path / name, kind)
    assert pd.read_csv(tmp_path / "runs.csv").objective.tolist() == comparison.runs.objective.tolist()
    assert r"\begin{longtable}" in (tmp_path / "tables.TEX").read_text()
    assert 500 in pd.read_csv(tmp_path / "curves.csv").evaluations.tolist()
    assert "convergence-on-p0.svg" in str(zipfile.ZipFile(tmp_path / "f.zip").namelist())


def test_a_notebook_shows_the_verdict_and_ranking_with_names_as_text():
    comparison = compare(NAME)
    shown = comparison._repr_html_()
    assert "deep leads across 8 problems" in shown
    assert "&lt;i&gt;poor</td>" in shown
    assert "<i>" not in shown
    assert repr(comparison).startswith(comparison.verdict)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: compare(), "name of each study"),
        (lambda: compare([NAME]), "name of each study"),
        (lambda: compare("nothing"), "no study 'nothing'"),
        (lambda: compare(NAME, methods="quik"), "Did you mean 'quick'"),
        (lambda: compare(NAME, budget=0), "at least 1"),
        (lambda: compare(NAME).plot_boxes("p*"), "one problem, and 8 match"),
        (lambda: compare(NAME).plot_boxes(scale="log"), "Use 'gap' or"),
        (lambda: compare(NAME).plot_local_solutions(), "nothing to draw"),
        (lambda: compare(NAME, methods="deep").plot_ranks(), "two methods"),
        (lambda: compare(NAME).plot_sweep("de", "strategy"), "was not varied"),
        (lambda: compare(NAME).export("x", "latx"), "Did you mean 'latex'"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
