"""A comparison or a fit as one HTML file, with no script and nothing to fetch."""

import base64
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

from jinja2 import Environment
from markupsafe import Markup

import eacop
from eacop.experiments.analysis.selection import Selection
from eacop.experiments.report import contents, solutions
from eacop.experiments.report.figures.chart import Chart
from eacop.experiments.report.figures.one_problem import convergence_chart, styles_of
from eacop.experiments.report.figures.styles import Style
from eacop.experiments.report.html_tables import TABLE_CSS, html_table
from eacop.experiments.report.topics import Chapter, abridged

_MOST_ROWS = 2_000


def report(selection: Selection) -> bytes:
    comparison = selection.comparison
    curves = (convergence_chart(comparison, case, selection.traces) for case in comparison.cases)
    return document(
        selection.title,
        solutions.chapters(selection),
        styles_of(comparison),
        runs=len(comparison.runs),
        sentences=contents.sentences(selection),
        tables=contents.all_tables(selection),
        overall=contents.overall_charts(selection),
        bbob=contents.charts_of_bbob(selection),
        curves=[chart for chart in curves if chart.marks],
    )


def document(
    title: str, chapters: Sequence[Chapter], styles: Mapping[str, Style] | None = None, **comparison: Any
) -> bytes:
    template = files("eacop.experiments.report").joinpath("report.html").read_text(encoding="utf-8")
    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters |= {"as_html": lambda table: Markup(html_table(table, styles)), "as_url": _data_url}
    page = environment.from_string(template).render(
        title=title,
        version=eacop.__version__,
        chapters=abridged(chapters),
        most_rows=_MOST_ROWS,
        table_css=Markup(TABLE_CSS),
        **comparison,
    )
    return page.encode(errors="replace")


def _data_url(chart: Chart) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(contents.image(chart, "svg")).decode()
