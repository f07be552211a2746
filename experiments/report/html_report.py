"""A comparison as one HTML file, with no script and nothing to fetch."""

import base64
from importlib.resources import files

from jinja2 import Environment
from markupsafe import Markup

import eacop
from eacop.experiments.analysis.selection import Selection
from eacop.experiments.report import contents
from eacop.experiments.report.figures.chart import Chart
from eacop.experiments.report.figures.one_problem import convergence_chart, styles_of
from eacop.experiments.report.html_tables import TABLE_CSS, html_table


def report(selection: Selection) -> bytes:
    comparison, styles = selection.comparison, styles_of(selection.comparison)
    template = files("eacop.experiments.report").joinpath("report.html").read_text(encoding="utf-8")
    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters |= {"as_html": lambda table: Markup(html_table(table, styles)), "as_url": _data_url}
    curves = (convergence_chart(comparison, case, selection.traces) for case in comparison.cases)
    page = environment.from_string(template).render(
        title=selection.title,
        version=eacop.__version__,
        runs=len(comparison.runs),
        sentences=contents.sentences(selection),
        tables=contents.all_tables(selection),
        overall=contents.overall_charts(selection),
        curves=[chart for chart in curves if chart.marks],
        table_css=Markup(TABLE_CSS),
    )
    return page.encode()


def _data_url(chart: Chart) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(contents.image(chart, "svg")).decode()
