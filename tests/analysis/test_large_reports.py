"""Large charts and tables stay small and true."""

import base64
import io
import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.spatial import KDTree

from eacop.experiments.analysis.table import Table
from eacop.experiments.report.figures import inline, interactive
from eacop.experiments.report.figures.chart import Axis, Box, Chart, Line, Style
from eacop.experiments.report.figures.one_run import panel_chart
from eacop.experiments.report.figures.thinning import corners
from eacop.experiments.report.html import html
from eacop.experiments.report.section import Section
from eacop.experiments.report.workbook import xlsx
from eacop.views import Panel, Series

RED = Style("#ff0000", "solid")


def chart_of(series):
    return panel_chart(Panel("fit", "A", "Time", "A", tuple(series)))


def images(*charts):
    page = html(Section("Report", draw=lambda: charts)).decode()
    return [(kind, base64.b64decode(text)) for kind, text in re.findall(r'image/(\w+)[^,"]*,([^"]+)', page)]


@pytest.mark.parametrize("experiments", [1, 10, 400])
def test_every_point_that_is_left_out_lies_under_one_that_is_drawn(experiments):
    rng = np.random.default_rng(0)
    points = np.column_stack([rng.random(100_000), rng.standard_t(5, 100_000)])
    parts = np.split(points, experiments)
    chart = chart_of(Series(f"run {n}", *part.T, "points") for n, part in enumerate(parts))
    drawn = np.vstack([np.column_stack([line.x, line.y]) for line in chart.marks])
    pixels = np.array([420, 215]) / np.ptp(points, axis=0)
    assert len(drawn) < 10_000
    assert "100,000 points" in chart.remark
    assert KDTree(drawn * pixels).query(points * pixels)[0].max() < 4
    assert not KDTree(points).query(drawn)[0].any()
    assert (drawn.min(axis=0) == points.min(axis=0)).all()
    assert (drawn.max(axis=0) == points.max(axis=0)).all()
    assert len(inline.svg(chart)) < 100_000


def test_pointing_at_an_outlier_among_hundreds_of_experiments_names_its_own():
    x = np.arange(50.0)
    series = [
        Series(f"<run {n}>", x, np.sin(x + n) + 9 * (x == 7) * (n == 123), "points") for n in range(300)
    ]
    [trace] = interactive.figure(chart_of(series)).data
    assert trace.text[np.argmax(trace.y)] == "&lt;run 123&gt;"


@pytest.mark.parametrize("noise", [0, 30])
def test_a_simplified_curve_keeps_its_course_its_spike_and_its_gap(noise):
    x = np.linspace(0, 300, 5_000)
    y = 200 * np.sin(x / 20) + noise * np.random.default_rng(0).normal(size=len(x))
    y[1234], y[3000:3100] = 900, np.nan
    kept = corners(x, y)
    assert kept[[0, 1234, 2999, 3000, 3100, -1]].all()
    assert kept.sum() < (3_000 if noise else 100)
    [vertices], z = np.nonzero(kept), x + 1j * y
    for row in np.flatnonzero(~kept & np.isfinite(y))[::7]:
        before, after = z[vertices[vertices.searchsorted(row) - np.array([1, 0])]]
        assert abs(np.linspace(before, after, 5_000) - z[row]).min() < 1.01


def test_a_small_chart_stays_whole():
    x = np.linspace(0, 1, 400)
    chart = chart_of([Series("a", x, x), Series("a", x, x, "points")])
    assert ([len(line.x) for line in chart.marks], chart.remark) == ([400, 400], "")


@pytest.mark.parametrize(("log", "values"), [(False, [-2, 0, 4]), (True, [0.01, 1, 100])])
def test_a_report_s_points_stand_at_the_numbers_of_their_axes(log, values):
    marks = [Line([20, 30, 50], values, "<a> & $b$", RED, "points")]
    root = ElementTree.fromstring(inline.svg(Chart("T\x00", Axis(), Axis(log=log), marks)))
    texts = {each.text: each.attrib for each in root.iterfind(".//{*}text")}
    *_, dots = root.iterfind(".//{*}path[@stroke='#ff0000']")
    places = np.array(re.findall(r"m(-?\d+) (-?\d+)", dots.get("d")), dtype=float).cumsum(axis=0) / 5
    assert places[:, 0] == pytest.approx([float(texts[name]["x"]) for name in ("20", "30", "50")], abs=1)
    heights = [float(texts[str(value).replace("-", "−")]["y"]) - 4 for value in values]
    assert places[:, 1] == pytest.approx(heights, abs=1)
    assert "<a> & $b$" in texts


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    "values",
    [[], [np.nan], [0, 0], [5, 5], [1, 1 + 2e-16], [-1, np.inf], [1e-320, 1e-310], [1e-300, 1.7e308]],
)
def test_odd_values_still_make_a_chart(values, log):
    values = np.array(values, dtype=float)
    lines = [
        Line(values, values, "a", shape=shape, band=(values / 2, values)) for shape in ("steps", "markers")
    ]
    picture = inline.svg(Chart("T", Axis(log=log), Axis(log=log), lines))
    assert ElementTree.fromstring(picture) is not None
    assert not re.search(rb"nan|inf", picture)


def test_a_report_holds_box_plots_and_gives_hundreds_of_jagged_curves_as_pixels():
    rng = np.random.default_rng(0)
    jagged = chart_of(Series(f"run {n}", np.arange(200.0), rng.normal(size=200)) for n in range(300))
    boxes = Chart("Boxes", Axis(categories=["a"]), Axis(), [Box(0, np.arange(5.0), "a", RED)])
    (first, picture), (second, _) = images(jagged, boxes)
    assert (first, second) == ("png", "svg")
    assert len(picture) < 150_000


def test_a_long_sheet_reads_back_exactly():
    numbers = np.random.default_rng(0).normal(size=10_003) * 1e-7
    frame = pd.DataFrame({"=x": numbers, "n": range(10_003), "Note": " =1<2 & ", "flag": numbers > 0})
    frame["gaps"] = np.where(numbers > 0, numbers, np.nan)
    book = openpyxl.load_workbook(
        io.BytesIO(xlsx(Section("R", tables=[Table("Long", frame)]))), data_only=True
    )
    expected = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    assert list(book["Long"].values) == [tuple(frame), *expected]


def test_ranking_and_an_html_report_load_neither_scipy_nor_a_plotting_library():
    code = """
import sys, numpy as np
from eacop.experiments.analysis import rank_tests
from eacop.experiments.report import comparison_sections, fit_sections, html
from eacop.experiments.report.figures.chart import Axis, Chart, Line
rank_tests.friedman(np.array([[1.0, 2, 3]] * 9)), rank_tests.mann_whitney(np.eye(3), np.eye(3) + 1)
html.html(html.Section("R", draw=lambda: [Chart("C", Axis(), Axis(), [Line([0, 1], [0, 1])])]))
print(sorted({"scipy", "matplotlib", "plotly"} & sys.modules.keys()))
"""
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True).strip() == "[]"
