"""At a smaller budget or time, nothing that is shown or exported comes from beyond it."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from eacop import EacopWarning, InputError, Trace
from eacop.experiments import Study, compare
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.exchange.exporting import FORMATS
from eacop.experiments.report.comparison_sections import all_charts
from eacop.experiments.study import planning
from eacop.result import Point, StopReason, stop_message
from eacop.storage import results
from eacop.storage.database import studies
from eacop.storage.database.values import RunStatus
from support.stored_runs import report, store

# Every figure that arose after 100 evaluations, or after 1 second, has these digits.
LATE = "777"
CUTS = [{"budget": 100}, {"seconds": 1.0}]


def ended(early, late=None, x=(1.25, 1.5), **changes):
    values = np.array([9.0, early] + [late] * (late is not None))
    size = len(values)
    curve = Trace(np.array([1, 50, 777])[:size], values, np.zeros(size), np.array([0.1, 0.5, 7.77])[:size])
    whole = report(values[-1], x=np.array(x), trace=curve, evaluations=7770, seconds=77.7)
    return replace(whole, **changes)


@pytest.fixture(scope="module")
def workspace(shared_workspace):
    """`de` leads at the cut and has its last point by then. The others go on to better theirs."""
    methods = ["de", "eacop", "multistart", "cma-es", "ssm"]
    study = Study("cut", "example/illustration", methods, runs=1, max_evals=9000)
    with shared_workspace.writing() as db:
        stored = studies.create(db, "cut", study.to_dict())
        studies.add_runs(db, stored, list(planning.new_runs(study, planning.plan(study).problems)))
        studies.reopen(db, stored, [])
    x = (0.777, 1.777)
    reports = [
        ended(2.0, message=stop_message(StopReason.BUDGET, 7770, 0, 0, 777), failures=777),
        ended(3.0, 1.777, x, warnings=("It is noisy. It gave 1.777.",)),
        ended(4.0, 2.777, x, local_solutions=(Point(np.array(x), 2.777, 0.0),)),
        ended(5.0, 3.777, x, status=RunStatus.FAILED, error="It crashed at 777."),
        ended(6.0, 4.777, x, status=RunStatus.RUNNING),
    ]
    store(
        shared_workspace,
        dict(zip(results.runs_table(shared_workspace, ["cut"]).run_id, reports, strict=True)),
    )
    return shared_workspace


def selected(workspace, methods=(), **cut):
    return Comparison.find(workspace, ["cut"], methods=methods, **cut)


@pytest.mark.parametrize("cut", CUTS)
def test_runs_and_curves_hold_nothing_later(workspace, cut):
    comparison = selected(workspace, **cut)
    for name in ("csv", "curves"):
        table = pd.read_csv(io.BytesIO(FORMATS[name].make(comparison)))
        assert (
            LATE
            not in table.drop(columns=["seed", "gap", "best_known", "solved_at"], errors="ignore").to_csv()
        )
    assert comparison.runs.status.tolist() == ["finished"] * 4 + ["running"]
    notes = " ".join(comparison.notes)
    assert LATE not in notes
    assert "It is noisy." in notes
    assert "Some evaluations failed" in notes
    *_, curves, boxes = all_charts(comparison)
    assert boxes.title.startswith("Final results")  # and no local solutions follow
    assert {line.x[-1] for line in curves.marks} == set(cut.values())


@pytest.mark.parametrize("cut", CUTS)
def test_best_points_are_those_that_had_been_found(workspace, cut):
    with pytest.warns(EacopWarning, match="left out for eacop on"):
        points = compare("cut", workspace=workspace, **cut).best_points()
    assert points[["method", "objective", "value"]].values.tolist() == [["de", 2, 1.25], ["de", 2, 1.5]]
    with pytest.raises(InputError, match="keeps only its last best point"):
        compare("cut", workspace=workspace, methods="eacop", **cut).best_points()
    assert compare("cut", workspace=workspace).best_points().value.tolist()[:2] == [0.777, 1.777]


def test_the_workbook_s_solution_is_the_best_at_that_budget_or_none(workspace):
    def book(*methods):
        content = FORMATS["xlsx"].make(selected(workspace, methods, budget=100))
        return pd.read_excel(io.BytesIO(content), sheet_name=None)

    sheets = book()
    assert sheets["Variables"].Value.tolist() == [1.25, 1.5]
    assert "of de with the seed" in sheets["Notes"].to_csv()
    assert "7,770" not in sheets["Notes"].to_csv()
    sheets = book("eacop")
    assert "Variables" not in sheets
    assert "objective is 3." in sheets["Notes"].to_csv()


def test_failed_evaluations_are_counted_wherever_the_runs_are_shown(workspace):
    comparison = compare("cut", workspace=workspace)
    assert comparison.runs.failures.tolist() == [777, 0, 0, pd.NA, pd.NA]
    assert any(note.startswith("777 of 7,770 evaluations failed in 1 run on") for note in comparison.notes)
    for title in ("Ranking", "Results by problem"):
        assert comparison.tables()[title].set_index("Method")["Failed evaluations"]["de"] == 777
