"""Large charts and tables stay small and true."""

import base64
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial import KDTree

from eacop.charts import interactive
from eacop.charts.chart import Axis, Chart, Line
from eacop.charts.panels import panel_chart
from eacop.charts.thinning import corners
from eacop.experiments.report.html import html
from eacop.experiments.report.section import Section
from eacop.views import Panel, Series
from support.dashboard import chromium, find_chromium, new_page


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


def test_a_full_chart_is_given_as_pixels_and_a_plain_one_as_lines():
    rng = np.random.default_rng(0)
    jagged = chart_of(Series(f"run {n}", np.arange(200.0), rng.normal(size=200)) for n in range(300))
    (first, picture), (second, _) = images(jagged, chart_of([Series("a", np.arange(3), np.arange(3))]))
    assert (first, second) == ("png", "svg")
    assert len(picture) < 200_000


@pytest.mark.skipif(not find_chromium(), reason="needs Chromium")
def test_many_charts_are_drawn_offline_as_they_are_seen_and_before_printing(tmp_path):
    name = '</script><img src="x">'
    marks = [Line(np.arange(3), np.array([1.5, np.nan, 4]), name)]
    charts = [Chart(f"{name} {n}", Axis("Time"), Axis(), marks) for n in range(20)]
    (tmp_path / "r.html").write_bytes(html(Section("Report", draw=lambda: charts), may_script=True))
    with chromium() as browser:
        page, requests = new_page(browser), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "r.html").as_uri())
        assert page.locator(".legendtext").first.text_content() == name
        assert page.locator(".xtitle").first.text_content() == "Time"
        values = page.evaluate("[...document.querySelector('[data-figure]').calcdata[0]].map(p => p.y)")
        assert (values[0], values[2]) == (1.5, 4)
        assert page.locator(".legendtext").count() < 20
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert (page.locator(".legendtext").count(), page.locator("img").count()) == (20, 0)
        assert requests == [page.url]


def test_ranking_loads_neither_scipy_nor_a_plotting_library():
    code = """
import sys, numpy as np
from eacop.experiments.analysis import rank_tests
from eacop.experiments.report import comparison_sections, fit_sections
rank_tests.friedman(np.array([[1.0, 2, 3]] * 9)), rank_tests.mann_whitney(np.eye(3), np.eye(3) + 1)
print(sorted({"scipy", "matplotlib", "plotly"} & sys.modules.keys()))
"""
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True).strip() == "[]"
