"""Studies, Compare and Solutions: what they show, and that their addresses hold the view."""

import csv
import io
import json
from contextlib import closing

import pandas as pd
import pytest

from eacop.experiments import Study, control
from support.pages import Tab, pages_of
from support.races import import_race
from support.run_tables import awkward_runs
from support.workspaces import new_workspace, run_in_process


@pytest.fixture(scope="module", autouse=True)
def workspace(shared_workspace):
    """With the coordinator's lock held, nothing is sent to MLflow."""
    with shared_workspace.lock("coordinator").held(0), pages_of(shared_workspace):
        import_race(shared_workspace)
        control.import_study(shared_workspace, "awkward", awkward_runs())
        yield shared_workspace


def drawn(page):
    """The first chart's kinds of axes, and how many bands it has."""
    figure = json.loads(page.app.get("plotly_chart")[0].proto.spec)
    kinds = [figure["layout"][axis].get("type", "linear") for axis in ("xaxis", "yaxis")]
    return [*kinds, sum("fill" in trace for trace in figure["data"])]


def test_the_address_holds_the_whole_comparison():
    page = Tab("/compare?study=race&budget=123&methods=quick&methods=deep&methods=gone&y=log")
    assert "“methods=gone” does not apply here." in page.said("toast")
    assert "quick leads across 40 problems after 123 evaluations" in page.text
    tabs = ["Overview", "By problem", "Running time", "Sweeps", "Significance", "Export"]
    assert page.find("Tab", "button_group").options == tabs
    assert drawn(page) == ["log", "log", 2]

    page.find("Budget", "select_slider").set_value("100")
    page.draw().choose("Problem", "lm/07").choose("Horizontal axis", "Linear")
    page.switch("Bands between the quartiles", False).reload()
    for words in ("quick leads across 40 problems after 100 evaluations", "Results on lm/07"):
        assert words in page.text
    assert page.find("Methods", "multiselect").value == ["quick", "deep"]
    assert drawn(page) == ["linear", "log", 0]
    assert "imported or stored without their times" in page.choose("Counted in", "Seconds").text


@pytest.mark.parametrize(
    ("view", "evidence"),
    {
        "Problems": "Ranks follow all runs",
        "Heat map": "lm/40",
        "Curves": "Problems 1 to 6 of 40",
        "Spread": "A dot is a run",
        "Significance": "Friedman's test over 40 problems: the methods differ",
        "Fixed target": "100.0%",
        "Sweeps": "Lower is better",
        "Published": "761",
    }.items(),
)
def test_every_released_view_opens_from_its_address(view, evidence):
    page = Tab("/compare", study="race", view=view)
    assert any(evidence in str(each) for each in (page.text, *page.app.selectbox, *charts(page)))


def charts(page):
    return [chart.proto.spec.replace("\\u002f", "/") for chart in page.app.get("plotly_chart")]


def test_bbob_has_its_own_views_and_an_empty_view_says_why():
    page = Tab("/compare?study=sphere&view=Fixed+target").choose("View", "BBOB groups")
    page.choose("Dimension", "10-D")
    assert "BBOB in 10 variables: separable" in page.text
    assert "f1 Sphere 10 deep 1 1 100% 500" in page.text
    assert "No success: quick (dimension 2, 10)." in page.choose("View", "BBOB dimensions").text
    assert "1. Problems" in Tab("/compare?study=sphere&view=Sweeps").press("Launch a study →").text


def test_awkward_names_are_exported():
    table = Tab("/compare?study=awkward&view=Export").download("Runs (CSV)").decode()
    assert len(list(csv.DictReader(io.StringIO(table)))) == len(awkward_runs())


def test_the_solutions_page_keeps_its_problem_and_run():
    page = Tab("/solutions?study=race").choose("Problem", "lm/07").reload()
    page.choose("Run, best first", "poor, run 2").reload()
    shown = [page.find(label, "selectbox") for label in ("Problem", "Run, best first")]
    assert [box.options[box.index] for box in shown] == ["lm/07", "poor, run 2: 7"]


def test_studies_are_found_by_their_problems_and_methods():
    page = Tab("/?search=BBOB+deep")
    assert ("1 study" in page.text, "sphere" in page.text, "race" in page.text) == (True, True, False)
    page.app.text_input[0].set_value("bbob poor")
    assert "No study matches" in page.draw().text


def test_every_page_takes_an_imported_study(workspace):
    runs = pd.DataFrame({"problem": ["theirs"], "method": ["=SUM(A1)"], "objective": [1.5]})
    control.import_study(workspace, "imported", runs)
    for path in ("/progress", "/solutions", "/history"):
        page = Tab(path, study="imported")
        assert page.said("error") + page.said("warning") == ""


def test_a_solution_shows_controls_states_and_active_constraints(tmp_path):
    with closing(new_workspace(tmp_path)) as workspace, pages_of(workspace):
        run_in_process(
            workspace, Study("reactor", ["bio/ethanol-10"], ["multistart"], runs=1, max_evals=1000)
        )
        page = Tab("/solutions?study=reactor")
    for words in ("Control profile", "State trajectories", "Variables", "Constraints", "1 active"):
        assert words in page.text
