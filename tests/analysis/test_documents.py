import io
import re
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest

from eacop.charts import interactive
from eacop.charts.chart import Axis, Chart, Line
from eacop.experiments.analysis.comparison import Comparison, Rules
from eacop.experiments.analysis.table import Table
from eacop.experiments.report import markup, workbook
from eacop.experiments.report.figures import comparison as charts
from eacop.experiments.report.figures import printed
from eacop.experiments.report.section import Section
from support.run_tables import AWKWARD_NAMES, awkward_runs, runs_of, trace

TABLE = Table(
    "T: 1/2",
    pd.DataFrame(
        {"Method": ["=1+1", "[a]_b|c & 5% \\x\n<i>"], "Value": [1 / 3, np.nan], "Runs": [1200, 2**62]}
    ),
    "Note",
    {"Value": ".2f"},
)


def test_markdown():
    lines = markup.markdown(Section("", tables=[TABLE])).splitlines()
    assert lines[2:5] == ["| Method | Value | Runs |", "| :-- | --: | --: |", "| =1+1 | 0.33 | 1,200 |"]
    assert lines[5].startswith(r"| \[a\]\_b\|c \& 5% \\x \<i\> | – |")


def test_a_workbook_keeps_numbers_as_numbers_and_text_as_text():
    book = openpyxl.load_workbook(io.BytesIO(workbook.xlsx(Section("", verdict="=verdict", tables=[TABLE]))))
    sheet = book.worksheets[0]
    assert (sheet["A2"].value, sheet["A2"].data_type) == ("=1+1", "s")
    assert [sheet[cell].value for cell in ("B2", "B3", "C2", "C3")] == [
        pytest.approx(1 / 3),
        None,
        1200,
        str(2**62),
    ]
    assert book["Notes"]["A2"].data_type == "s"


def svg_texts(chart):
    return [
        element.text for element in ElementTree.fromstring(printed.image(chart, "svg")).iter() if element.text
    ]


@pytest.mark.filterwarnings("error")
def test_every_figure_shows_names_as_typed_in_both_renderers():
    comparison = Comparison(awkward_runs())
    traces = {
        run.run_id: trace((1, 50), (70, run.objective)) for run in comparison.runs_on("007").itertuples()
    }
    for chart in (
        charts.convergence_chart(comparison, "007", traces),
        charts.box_chart(comparison, "007"),
        charts.heat_map(comparison, "gap"),
        charts.rank_diagram(comparison),
    ):
        texts = svg_texts(chart)
        assert all(any(name in text for text in texts) for name in AWKWARD_NAMES), chart.title
        described = repr(interactive.figure(chart).to_dict())
        assert "&lt;b&gt;" in described
        assert "<b>" not in described


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("precision", [1e-8, 0.0])
def test_a_log_axis_survives_a_gap_of_zero(precision):
    comparison = Comparison(runs_of({"p": {"_a": [0.0]}}, best_known=0.0), Rules(precision=precision))
    chart = charts.convergence_chart(comparison, "p", {0: trace((1, 1.0), (100, 0.0))})
    assert chart.y.log
    assert chart.marks[0].y[[0, -1]].tolist() == [1, 1e-8]
    assert {"Gap (floor 1e-08)", "_a"} <= set(svg_texts(chart))
    assert printed.image(charts.box_chart(comparison, "p"), "png").startswith(b"\x89PNG")


def test_a_method_keeps_its_colour_when_others_are_filtered_out():
    runs = runs_of({"p": {name: [1.0] for name in "abcdefg"}})
    styles = charts.styles_of(Comparison(runs))
    for name in "abcdefg":
        box = charts.box_chart(Comparison(runs, Rules(methods=(name,))), "p").marks[0]
        assert box.style == styles[name]


def test_a_sweep_draws_the_setting_none_as_a_level_line():
    methods = {
        str(n): [{"objective": value, "options": {"nchange": n}}] for n, value in ((5, 2), (9, 1), (None, 3))
    }
    comparison = Comparison(runs_of({"p": methods}, solver="eacop"))
    points, level = charts.sweep_chart(comparison, "eacop", "nchange").marks
    assert (points.x.tolist(), points.y.tolist()) == ([5, 9], [2, 1])
    assert (level.name, level.y) == ("eacop, nchange = none", [3, 3])


@pytest.mark.parametrize(
    ("ends", "log", "numbers"),
    [
        ((0, 1.2e7), False, {"2e6", "1e7"}),
        ((2100, 8000), True, {"4000", "6000"}),
        ((0, 1.2e-8), False, {"4e−9"}),
    ],
)
def test_every_number_on_a_printed_axis_reads_by_itself(ends, log, numbers):
    chart = Chart("", Axis(log=log), Axis(), [Line(ends, [0, 1])])
    assert numbers <= set(re.findall(r">([^<>]+)</text>", printed.image(chart, "svg").decode()))
