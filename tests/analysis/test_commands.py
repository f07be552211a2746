"""compare, export and import, on a real workspace with a real study."""

import csv
import io
import re
import tomllib

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

from eacop import InputError
from eacop.app.cli import app
from eacop.app.cli.results import FileFormat
from eacop.experiments import Study, control
from eacop.experiments.analysis.table import Table
from eacop.experiments.exchange.exporting import FORMATS
from eacop.experiments.report import comparison_sections
from eacop.experiments.report.section import Section
from eacop.problems import get
from eacop.solvers import SOLVERS
from eacop.storage import results
from support.run_tables import AWKWARD_NAMES, awkward_runs
from support.workspaces import in_process, run_study


@pytest.fixture(scope="module")
def workspace(shared_workspace):
    workspace = shared_workspace
    with in_process():  # for the imports too, which would each start a logger
        run_study(workspace, Study("real", ["lm/05"], ["eacop", "multistart"], runs=3, max_evals=400))
        control.import_study(workspace, "awkward", awkward_runs())
        yield workspace


@pytest.fixture
def eacop(workspace):
    def invoke(*arguments):
        environment = {"EACOP_HOME": str(workspace.home)}
        result = CliRunner().invoke(app, list(map(str, arguments)), env=environment, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return invoke


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_csv_has_a_row_a_run_at_full_precision(eacop, workspace):
    exported, stored = (
        rows(eacop("export", "real", "--format", "csv")),
        results.runs_table(workspace, ["real"]),
    )
    required = "problem method run seed status evaluations objective violation gap solved seconds"
    assert list(exported[0])[:11] == required.split()
    assert [float(row["objective"]) for row in exported] == stored.objective.tolist()
    assert [int(row["seed"]) for row in exported] == stored.seed.tolist()
    assert {(row["problem"], row["status"], row["evaluations"]) for row in exported} == {
        ("lm/05", "finished", "400")
    }


@pytest.mark.parametrize(("study", "kind"), [("real", "csv"), ("awkward", "csv"), ("awkward", "xlsx")])
def test_export_then_import_gives_the_same_comparison(eacop, tmp_path, study, kind):
    file = tmp_path / f"runs.{kind}"
    eacop("export", study, "--output", file)
    eacop("import", file, "--name", f"{study} {kind}")
    assert eacop("compare", f"{study} {kind}") == eacop("compare", study)


def test_imported_curves_rank_the_same_at_an_earlier_budget(eacop, tmp_path):
    eacop("export", "real", "--format", "curves", "--output", tmp_path / "curves.csv")
    eacop("import", tmp_path / "curves.csv")
    early = eacop("compare", "real", "--budget", 70)
    assert eacop("compare", "curves", "--budget", 70) == early
    assert "after 70 evaluations" in early


def test_a_foreign_optimiser_is_ranked_beside_ours(eacop, tmp_path):
    (tmp_path / "theirs.csv").write_text("Evals;Yield\n400;0,5\n400;1,5\n400;2,5\n")
    eacop(
        "import",
        tmp_path / "theirs.csv",
        "--column",
        "objective=yield",
        "--problem",
        "Shubert",
        "--method",
        "Guess",
    )
    assert re.search(r"Shubert +3 +Guess +0\.5 +1\.5 ", eacop("compare", "real", "theirs"))


def test_a_preview_stores_nothing(eacop, workspace, tmp_path):
    (tmp_path / "look.csv").write_text("problem,method,objective\np,a\x1b[31m,1\np,b,2\n")
    shown = eacop("import", tmp_path / "look.csv", "--preview")
    assert "2 runs of 2 methods on 1 problem" in shown
    assert "\x1b" not in shown
    assert "look" not in [study.name for study in control.list_studies(workspace)]


def test_compare_prints_names_as_typed(eacop):
    shown = eacop("compare", "awkward", "--full")
    assert all(
        name in shown for name in [*AWKWARD_NAMES, "@profit;<i> ↑", "Pairwise tests", "Expected running time"]
    )


def test_filters_and_their_mistakes(eacop, tmp_path):
    assert {row["method"] for row in rows(eacop("export", "real", "--method", "EACOP"))} == {"eacop"}
    with pytest.raises(InputError, match="Did you mean 'multistart'"):
        eacop("compare", "real", "--method", "multistrat")
    with pytest.raises(InputError, match="Did you mean 'real'"):
        eacop("export", "reall")
    with pytest.raises(InputError, match="Cannot write"):
        eacop("export", "real", "--output", tmp_path / "nowhere" / "runs.csv")
    with pytest.raises(InputError, match="imported results"):
        eacop("export", "awkward", "--format", "toml")


def test_exported_solutions_evaluate_to_their_objective(eacop, workspace):
    best = rows(eacop("export", "real", "--format", "solutions"))[:2]
    value = get("lm/05").evaluate([float(row["value"]) for row in best]).objective
    assert [row["variable"] for row in best] == ["x1", "x2"]
    assert np.allclose(
        [value[0], float(best[0]["objective"])], results.runs_table(workspace, ["real"]).objective.min()
    )


def test_the_exported_study_reruns_to_the_same_numbers(eacop, workspace, tmp_path):
    text = eacop("export", "real", "--format", "toml")
    assert tomllib.loads(text)["name"] == "real"
    (tmp_path / "again.toml").write_text(text.replace('"real"', '"again"'))
    run_study(workspace, Study.from_toml(tmp_path / "again.toml"))
    first, second = (rows(eacop("export", name, "--format", "curves")) for name in ("real", "again"))
    assert first == second


def test_tables_and_figures(eacop, tmp_path):
    assert set(FileFormat) == set(FORMATS)
    assert "| Rank | Method |" in eacop("export", "real", "--format", "markdown")
    assert eacop("export", "awkward", "--format", "latex").replace("\n", "").isascii()
    eacop("export", "awkward", "--output", tmp_path / "tables.xlsx")
    book = openpyxl.load_workbook(tmp_path / "tables.xlsx")
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= {"s", "n", "b"}
    eacop("export", "real", "--format", "svg", "--output", tmp_path / "figures")
    kinds = [path.name.split("-")[1] for path in sorted((tmp_path / "figures").glob("*.svg"))]
    assert kinds == ["runtime", "rank", "convergence", "final", "local"]


def test_figures_as_pdf_files_or_as_the_pages_of_one(eacop, tmp_path):
    eacop("export", "real", "--method", "eacop", "--format", "pdf", "--output", tmp_path / "figures")
    eacop("export", "real", "--method", "eacop", "--output", tmp_path / "all.pdf")
    single = [path.read_bytes() for path in (tmp_path / "figures").glob("*.pdf")]
    assert [content[:5] for content in single] == [b"%PDF-"] * 4
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "all.pdf").read_bytes())) == 4


def test_every_report_states_its_protocol(eacop, tmp_path):
    eacop("export", "real", "awkward", "--budget", 70, "--output", tmp_path / "report.xlsx")
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    facts = {(study, item): details for study, item, details in book["Protocol"].values}
    assert facts["real", "Budget"] == "400 evaluations per run"
    assert facts["real", "Repeats"] == "3 for each problem and method"
    assert facts["real", "Seed"].startswith("0, ")
    assert f"numpy {np.__version__}" in facts["real", "Software"]
    assert facts["awkward", "Seed"] == facts["awkward", "Software"] == "not stated"
    methods = {name: rest for name, *rest in book["Methods"].values}
    assert methods["eacop"][0] == f"revision {SOLVERS['eacop'].revision}"
    assert "nchange=22" in methods["eacop"][1]
    assert "judged as they stood after 70 evaluations" in str(list(book["Notes"].values))
    for kind in ("html", "latex", "markdown"):
        report = eacop("export", "real", "--method", "eacop", "--format", kind)
        assert all(text in report for text in ("400 evaluations per run", "nchange=22", np.__version__))


def test_a_real_study_is_compared_by_time_and_an_imported_one_is_not(eacop, workspace):
    seconds = results.runs_table(workspace, ["real"]).seconds
    assert "No run produced a result within 1e-09 s" in eacop("compare", "real", "--seconds", 1e-9)
    late = rows(eacop("export", "real", "--seconds", 2 * seconds.max()))
    assert [row["objective"] for row in late] == [row["objective"] for row in rows(eacop("export", "real"))]
    assert "Expected seconds" in eacop("compare", "real", "--by-time", "--full")
    for arguments, message in {
        ("awkward", "--by-time"): "imported or stored without their times",
        ("real", "--seconds", 0): "Give a positive number",
        ("real", "--seconds", 1, "--budget", 10): "A budget counts evaluations",
    }.items():
        with pytest.raises(InputError, match=message):
            eacop("compare", *arguments)


def test_a_new_section_reaches_every_output(eacop, tmp_path, monkeypatch):
    table = Table("Spread", pd.DataFrame({"Deviation": [0.125]}))
    added = {"Spread": lambda comparison: Section("Spread", tables=[table], sentences=["It is small."])}
    monkeypatch.setattr(comparison_sections, "SECTIONS", added)
    eacop("export", "real", "--output", tmp_path / "report.xlsx")
    outputs = [eacop("export", "real", "--format", kind) for kind in ("html", "latex", "markdown")]
    outputs.append(eacop("compare", "real", "--full"))
    outputs.append(str([list(sheet.values) for sheet in openpyxl.load_workbook(tmp_path / "report.xlsx")]))
    assert all("0.125" in output and "It is small." in output for output in outputs)
