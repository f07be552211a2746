import csv
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from eacop.experiments import Study, control
from support.dashboard import choose, dashboard, settle, visit
from support.run_tables import AWKWARD_NAMES, awkward_runs, runs_of, trace
from support.workspaces import eventually


@pytest.fixture(scope="module")
def workspace(shared_workspace):
    workspace = shared_workspace
    # "quick" is ahead until 500 evaluations, when "deep" overtakes it.
    methods = {"quick": [2.0] * 2, "deep": [0.0] * 2, "poor": [7.0] * 2}
    runs = runs_of(
        {f"lm/{n:02}": methods for n in range(1, 41)}, best_known=0.0, budget=50_000, evaluations=50_000
    )
    runs["solver"] = "eacop"
    runs["options"] = [{"nchange": len(name) + ord(name[0])} for name in runs.method]
    curves = {"quick": trace((1, 9), (5, 2)), "deep": trace((1, 5), (500, 0)), "poor": trace((1, 7))}
    control.import_study(workspace, "race", runs, [curves[method] for method in runs.method])
    sphere = runs_of(
        {f"bbob/f01-i01-d{n:02}": {"quick": [2.0], "deep": [0.0]} for n in (2, 10)}, best_known=0.0
    )
    control.import_study(workspace, "sphere", sphere, [curves[method] for method in sphere.method])
    control.import_study(workspace, "awkward", awkward_runs())
    return workspace


@pytest.fixture(scope="module")
def url(workspace):
    with dashboard(workspace.home) as running:
        yield running.url.rstrip("/")


def verdict(page):
    return page.locator(".verdict p")


def ranked(page):
    return page.get_by_role("table", name="Ranking").locator("td.name")


def open_view(page, name):
    page.get_by_role("radio", name=name, exact=True).click()
    settle(page)


def tabs(page):
    return page.get_by_role("radiogroup", name="Tab").get_by_role("radio")


def drawn(page):
    """The first chart's kinds of axes, and how many bands it has."""
    return page.locator(".js-plotly-plot").first.evaluate(
        "plot => [plot.layout.xaxis.type, plot.layout.yaxis.type, plot.data.filter(t => t.fill).length]"
    )


def download(page, button):
    with page.expect_download() as started:
        page.get_by_role("button", name=button).first.click()
    return started.value.path()


def test_verdict_ranking_and_curves_fit_the_first_screen_and_follow_the_controls(page, url):
    visit(page, f"{url}/compare?study=race")
    expect(verdict(page)).to_contain_text(
        "deep leads across 40 problems with a mean rank of 1.00, and the evidence"
    )
    expect(ranked(page)).to_have_text(["deep", "quick", "poor"])
    expect(page.locator(".js-plotly-plot .legendtext")).to_have_text(["quick", "deep", "poor"])
    expect(page.locator(".js-plotly-plot")).to_be_in_viewport(ratio=1)
    assert download(page, "PNG").read_bytes().startswith(b"\x89PNG")

    page.get_by_role("slider").press("Home")
    expect(verdict(page)).to_contain_text("quick leads across 40 problems after 10 evaluations")
    page.get_by_role("button", name="Filters and ties").click()
    choose(page, "Methods", "poor")
    expect(ranked(page)).to_have_text(["poor"])


def test_the_list_of_studies_has_plotly_loaded_unseen_before_a_comparison_needs_it(page, url):
    visit(page, url)
    expect(page.locator(".js-plotly-plot")).to_be_attached()
    expect(page.locator(".js-plotly-plot")).to_be_hidden()


def test_the_address_holds_the_whole_view(page, url):
    visit(page, f"{url}/compare?study=race&budget=123&methods=quick&methods=deep&methods=gone&y=log")
    expect(page.get_by_text("“methods=gone” does not apply here.")).to_be_visible()
    expect(verdict(page)).to_contain_text("quick leads across 40 problems after 123 evaluations")
    expect(tabs(page)).to_have_text(
        ["Overview", "By problem", "Running time", "Significance", "Sweeps", "Export"]
    )
    assert drawn(page) == ["log", "log", 2]

    page.get_by_role("slider").press("ArrowLeft")
    expect(verdict(page)).to_contain_text("after 100 evaluations")
    choose(page, "Problem", "lm/07")
    page.get_by_role("button", name="Axes and bands").click()
    page.get_by_role("radiogroup", name="Horizontal axis").get_by_text("Linear").click()
    settle(page)
    page.get_by_text("Bands between the quartiles").click()
    expect(page.get_by_text("Median of the best so far.")).to_be_visible()
    visit(page, page.url)
    expect(verdict(page)).to_contain_text("quick leads across 40 problems after 100 evaluations")
    expect(ranked(page)).to_have_text(["quick", "deep"])
    expect(page.get_by_role("heading", name="Results on lm/07")).to_be_visible()
    assert drawn(page) == ["linear", "log", 0]

    open_view(page, "By problem")
    expect(page.locator("tr.ahead td:nth-child(3)")).to_have_text(["quick"] * 40)
    page.go_back()
    expect(page.get_by_role("heading", name="Results on lm/07")).to_be_visible()
    choose(page, "Counted in", "Seconds")
    expect(page.locator(".verdict")).to_contain_text("imported or stored without their times")


def test_bbob_has_its_own_views_and_an_empty_view_says_why(page, url):
    visit(page, f"{url}/compare?study=sphere&view=Fixed+target")
    open_view(page, "BBOB groups")
    open_view(page, "10-D")
    expect(page.get_by_text("BBOB in 10 variables: separable")).to_be_visible()
    expect(page.locator("tr.ahead td")).to_have_text(["f1 Sphere", "10", "deep", "1", "1", "100%", "500"])
    open_view(page, "BBOB dimensions")
    expect(page.get_by_text("No success: quick (dimension 2, 10).")).to_be_visible()
    visit(page, f"{url}/compare?study=sphere&view=Sweeps")
    page.get_by_role("link", name="Launch a study →").click()
    expect(page.get_by_text("1. Problems")).to_be_visible()


def test_the_solutions_page_keeps_its_problem_and_run(page, url):
    visit(page, f"{url}/solutions?study=race")
    choose(page, "Problem", "lm/07")
    visit(page, page.url)
    choose(page, "Run, best first", "poor, run 2")
    visit(page, page.url)
    expect(page.get_by_role("combobox", name="Problem")).to_have_value("lm/07")
    expect(page.get_by_role("combobox", name="Run, best first")).to_have_value("poor, run 2: 7")


def test_every_released_view_opens_from_its_address(page, url):
    for view, evidence in {
        "Problems": "Ranks follow all runs",
        "Heat map": "lm/40",
        "Curves": "Problems 1 to 6 of 40",
        "Spread": "A dot is a run",
        "Significance": "Friedman's test over 40 problems: the methods differ",
        "Fixed target": "100.0%",
        "Sweeps": "Lower is better",
        "Published": "Directed tabu search",
    }.items():
        visit(page, f"{url}/compare?study=race&view={quote(view)}")
        expect(
            page.get_by_text(evidence).or_(page.locator(f'input[value="{evidence}"]')).first
        ).to_be_visible()
    expect(page.get_by_role("table", name="LM problems")).to_contain_text("761")


def test_names_stay_text_on_the_page_and_in_an_offline_report(page, url, tmp_path):
    visit(page, f"{url}/compare?study=awkward")
    assert sorted(ranked(page).all_inner_texts()) == sorted(AWKWARD_NAMES)
    expect(page.locator(".verdict")).to_contain_text("No optimum is known for @profit;<i>")
    open_view(page, "Export")
    assert len(list(csv.DictReader(download(page, "Runs (CSV)").open()))) == len(awkward_runs())

    report = tmp_path / "report.html"
    report.write_bytes(download(page, "Report (HTML)").read_bytes())
    page.context.set_offline(True)
    page.goto(report.as_uri())
    assert sorted(ranked(page).all_inner_texts()) == sorted(AWKWARD_NAMES)
    assert page.locator("b, i, a, script").count() == 0
    assert min(page.locator("img").evaluate_all("images => images.map(image => image.naturalWidth)")) > 0


def test_importing_a_table_with_its_own_column_names(page, url):
    visit(page, f"{url}/import")
    content = "Plant trials\nTask;Algorithm;Ausbeute\nplant;Müller;1,5\nplant;Schmidt;2,5\n".encode("cp1252")
    page.locator("input[type=file]").set_input_files(
        {"name": "trials.csv", "mimeType": "text/csv", "buffer": content}
    )
    expect(page.get_by_text("no column that is recognisably the objective")).to_be_visible()
    choose(page, "Objective column", "Ausbeute")
    expect(ranked(page)).to_have_text(["Müller", "Schmidt"])
    choose(page, "The objective is", "Maximised")
    expect(ranked(page)).to_have_text(["Schmidt", "Müller"])
    page.get_by_role("button", name="Import", exact=True).click()
    expect(verdict(page)).to_contain_text("Schmidt leads on plant")
    assert page.url.endswith("/compare?study=trials")


def test_a_running_study_redraws_by_itself(page, url, workspace):
    control.submit(workspace, Study("endless", ["lm/40"], ["eacop"], runs=1, max_evals=10**9), workers=1)
    try:
        visit(page, f"{url}/compare?study=endless")
        expect(verdict(page)).to_have_text("No run has finished yet.")
        eventually(lambda: control.status(workspace, "endless").evaluations)
    finally:
        control.cancel(workspace, "endless")
    expect(verdict(page)).to_contain_text("It is the only method")
    expect(page.locator(".verdict")).to_contain_text("Cut short")
    expect(page.locator(".js-plotly-plot .legendtext")).to_have_text(["eacop"])
