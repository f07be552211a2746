"""The manual's Python runs, and its links lead somewhere."""

import re
import shlex

import numpy as np
import pytest
from scipy.optimize import curve_fit

from eacop.experiments import compare
from support.commands import eacop
from support.shared import ROOT
from support.workspaces import in_process, without_logger

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_examples(page):
    names = {}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        exec(block, names)
    return names


def run_command(line):
    """A study gets two repeats and a tenth of its budget. The later flags win."""
    _, command, *arguments = shlex.split(line)
    eacop(command, *arguments, *(["--runs", 2, "--max-evals", 200] if command == "run" else []))


def test_the_python_page_finds_the_best_tank():
    radius = (5 / np.pi) ** (1 / 3)  # the least surface for a volume of 10, where height = 2 × radius
    assert run_examples(ROOT / "docs" / "python.md")["result"].x == pytest.approx(
        [radius, 2 * radius], rel=1e-2
    )


@pytest.mark.filterwarnings("ignore::eacop.EacopWarning")
def test_the_page_on_costly_models_runs_from_top_to_bottom(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_examples(ROOT / "docs" / "costly.md")["second"].nfev == 10


def test_the_fitting_page_agrees_with_scipy():
    names = run_examples(ROOT / "docs" / "fitting.md")
    best, _ = curve_fit(lambda t, start, k: start * np.exp(-k * t), names["t"], names["y"])
    assert names["result"].x == pytest.approx(best, rel=1e-5)


def test_the_readme_reaches_the_optimum():
    assert run_examples(ROOT / "README.md")["result"].fun < 1e-6


@in_process()
def test_the_way_in_for_comparing_optimisers(workspace, tmp_path, monkeypatch):
    page = ROOT / "docs" / "compare-optimisers.md"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EACOP_HOME", str(workspace.home))
    for command in re.findall(r"```sh\n(.*?)\n```", page.read_text(encoding="utf-8")):
        run_command(command)
    comparison = run_examples(page)["comparison"]
    assert comparison.runs.groupby("method").size().to_dict() == {"de": 18, "eacop": 18, "eacop-plus": 18}
    assert comparison.verdict.partition(",")[0] in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "tables.tex").exists()


@in_process()
def test_the_way_from_a_method_file_to_latex(workspace, tmp_path, monkeypatch):
    page = ROOT / "docs" / "own-methods.md"
    text = page.read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EACOP_HOME", str(workspace.home))
    source = re.findall(r"```python\n(.*?)```", text, re.DOTALL)[0]
    check, run, extend, export = re.findall(r"```sh\n(.*?)\n```", text)
    for command, width in [(check, "0.3"), (run, "0.3"), (extend, "0.1"), (export, "0.1")]:
        (tmp_path / "steps.py").write_text(source.replace("0.3", width))
        run_command(command)
    assert compare("mine").runs.groupby("method").size().tolist() == [18] * 5
    assert "steps (version" in (tmp_path / "tables.tex").read_text(encoding="utf-8")
    assert run_examples(page)["result"].nfev == 500


@in_process()
def test_the_notebooks_page_tracks_a_loop_and_studies_its_own_method(workspace, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("EACOP_HOME", str(without_logger(workspace).home))
    assert len(run_examples(ROOT / "docs" / "notebooks.md")["ranking"]) == 2
    assert compare("Column design").runs.groupby("method").size().tolist() == [3, 3]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_a_page_names_exist(page):
    folders = "core|problems|storage|experiments|app|tests|benchmarks"
    paths = re.findall(rf"(?<![\w/.])(?:{folders})/[\w/]+\.py", page.read_text(encoding="utf-8"))
    assert [path for path in paths if not (ROOT / path).exists()] == []
