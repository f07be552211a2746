"""A study keeps every evaluation of a costly run, and none of a cheap one."""

import io
from types import SimpleNamespace
from unittest.mock import patch

import pandas as pd
import pytest

from eacop import minimize
from eacop.experiments import Study, compare, control, solution_report
from eacop.experiments.analysis.stored import evaluations_of
from eacop.experiments.execution import startup, worker
from eacop.problems import get
from eacop.storage import results
from support.pages import Tab, pages_of
from support.workspaces import in_process, run_in_process

MODEL = """
from pathlib import Path
from eacop import Outcome, Problem

def column(x):
    if not Path({licence!r}).exists():
        raise OSError("no licence")
    if x[0] > 380:
        raise RuntimeError(f"flooded at {{x[0]}}")
    return Outcome((x[0] - 340) ** 2 + 100 * x[1], [320 - x[0]])

problem = Problem(
    column, [(300, 400), (0, 2)], names=["T", "method"], constraint_names=["purity"],
    categories={{"method": ["<b>water", "=ethanol", "-"]}},
)
"""


@pytest.fixture
def model(tmp_path):
    (licence := tmp_path / "licence").touch()
    (path := tmp_path / "model" / "column.py").parent.mkdir()
    path.write_text(MODEL.format(licence=str(licence)))
    return str(path)


def tables(workspace, name="study"):
    return [evaluations_of(workspace, run_id) for run_id in results.ids_of_runs(workspace, name)]


def test_a_short_run_of_a_quick_model_is_stored_as_minimize_gives_it(workspace, model):
    run_in_process(workspace, Study("study", model, "de", runs=2, max_evals=60))
    seeds = results.runs_table(workspace, ["study"]).seed
    for table, seed in zip(tables(workspace), seeds, strict=True):
        expected = minimize(get(model), method="de", max_evals=60, seed=seed).evaluations
        assert table.frame().drop(columns="seconds").equals(expected.drop(columns="seconds"))
        assert table.failed.any()


def test_built_in_formulas_and_long_quick_runs_keep_nothing(workspace, model, monkeypatch):
    monkeypatch.setattr(worker, "SLOW_SECONDS", 1e9)
    run_in_process(workspace, Study("formula", "example/quartic", "de", runs=1, max_evals=60))
    run_in_process(workspace, Study("study", model, "de", runs=1, max_evals=1001))
    assert tables(workspace, "formula") + tables(workspace) == [None, None]


@pytest.mark.parametrize(
    ("nfev", "seconds", "workers", "kept"),
    [(1000, 0.01, 1, True), (5000, 10, 1, True), (50_000, 60, 1, False), (50_000, 130, 4, True)],
)
def test_the_more_evaluations_the_slower_they_must_be(nfev, seconds, workers, kept):
    assert worker.was_costly(SimpleNamespace(nfev=nfev, seconds=seconds), workers) == kept


def test_a_run_that_failed_everywhere_shows_why_and_is_tried_again_in_earnest(workspace, model, tmp_path):
    with in_process():
        with patch.object(startup, "start_coordinator"):
            control.submit(workspace, Study("study", model, "de", runs=1, max_evals=30))
        (tmp_path / "licence").unlink()
        startup.start_coordinator(workspace)
        assert tables(workspace)[0].causes.tolist() == ["OSError: no licence"] * 30
        with pages_of(workspace):
            assert "30 of 30 evaluations failed" in Tab("/solutions", study="study").text
        (tmp_path / "licence").touch()
        control.resume(workspace, "study", retry_failed=True)
    assert len((table := tables(workspace)[0]).points) == 30
    assert "OSError: no licence" not in table.causes


def test_exports_hold_every_run_and_go_back_in_as_known(workspace, model, tmp_path):
    run_in_process(workspace, Study("study", model, "de", runs=2, max_evals=40))
    whole = compare("study", workspace=workspace)
    frame = whole.evaluations()
    assert list(frame)[:6] == ["problem", "method_", "run", "T", "method", "objective"]
    assert frame.run.value_counts().to_dict() == {1: 40, 2: 40}
    assert frame["T"].tolist() == [x[0] for table in tables(workspace) for x in table.points]
    assert len(compare("study", budget=25, workspace=workspace).evaluations()) == 50
    best = solution_report("study", workspace=workspace)
    assert best.evaluations.query("feasible").objective.min() == best.fun
    for name in ("all.csv", "all.xlsx"):
        whole.export(tmp_path / name, "evaluations")
        given = minimize(get(model), known=tmp_path / name, max_evals=3).evaluations.query("known")
        assert set(zip(given["T"], given.method, strict=True)) == set(
            zip(frame["T"], frame.method, strict=True)
        )
    whole.export(tmp_path / "report.html")
    assert "RuntimeError: flooded at" in (report := (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "<b>water" not in report


def test_solutions_shows_the_evaluations_and_offers_them(workspace, model):
    run_in_process(workspace, Study("study", model, "de", runs=1, max_evals=60))
    [table] = tables(workspace)
    with pages_of(workspace):
        tab = Tab("/solutions", study="study")
        assert f"{table.failed.sum()} of 60 evaluations failed. Messages that differ" in tab.text
        assert "only where the search went" in tab.text
        assert pd.read_csv(io.BytesIO(tab.download("Evaluations (CSV)")))["T"].tolist() == pytest.approx(
            table.points[:, 0]
        )
        assert len(pd.read_excel(io.BytesIO(tab.download("Evaluations (Excel)")))) == 60
