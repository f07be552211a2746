"""A stored study shows its categories' labels, also once its model no longer loads."""

import io
from html import escape

import pytest
from openpyxl import load_workbook

from eacop.experiments import Study, compare
from eacop.experiments.report.figures.across_runs import scatter_chart
from eacop.storage.mlflow import history
from eacop.storage.mlflow.listing import OBJECTIVE, Listing
from support.model_files import write
from support.stored_runs import logged
from support.workspaces import run_in_process

BEST = "=<b>oil"
MODEL = """
import os
from eacop import Problem
assert not os.path.exists({broken!r})
named = {{"names": ["T", "solvent"], "categories": {{"solvent": ["water", {best!r}, "10"]}}}}
problem = Problem(lambda x: x[0] + abs(x[1] - 1), [(0, 1), (0, 2)], **named)
"""


@pytest.mark.slow
@pytest.mark.parametrize("loads", [True, False])
def test_exports_and_mlflow_show_the_label_as_text(workspace, tmp_path, loads):
    broken = tmp_path / "broken"
    path = write(tmp_path / "model", {"column.py": MODEL.format(broken=str(broken), best=BEST)})
    run_in_process(workspace, Study("study", path, "de", runs=1, max_evals=200), mlflow=True)
    if not loads:
        broken.touch()
    comparison = compare("study", workspace=workspace)
    points = comparison.best_points()
    assert points[["variable", "label"]].to_numpy().tolist() == [["T", ""], ["solvent", BEST]]

    for name in ("report.html", "report.xlsx"):
        comparison.export(tmp_path / name)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"<td>{escape(BEST)}</td>" in page
    assert ("Only the stored point can be shown" in page) != loads
    book = load_workbook(io.BytesIO((tmp_path / "report.xlsx").read_bytes()))
    assert {cell.data_type for sheet in book for row in sheet for cell in row if cell.value == BEST} == {"s"}

    [run] = logged(workspace, "study")
    assert (run.data.metrics["parameter.solvent"], run.data.tags["eacop.parameter.solvent"]) == (1, BEST)
    solvent = history.SearchField("metrics", "parameter.solvent")
    listed = Listing(workspace, history.Query((run.info.experiment_id,)), [solvent, OBJECTIVE])
    assert scatter_chart(listed.runs, solvent, OBJECTIVE).x.categories == [BEST]
