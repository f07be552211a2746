"""A comparison as one HTML file, with no script and nothing to fetch."""

import base64
from importlib.resources import files

from jinja2 import Environment
from markupsafe import Markup

import eacop
from eacop.app.compare import contents
from eacop.app.compare.markup import TABLE_CSS, html_table
from eacop.app.compare.source import Scene
from eacop.app.figures.chart import Chart
from eacop.app.figures.comparison import convergence_chart, styles_of
from eacop.app.figures.printed import image


def report(scene: Scene) -> str:
    comparison, styles = scene.comparison, styles_of(scene.comparison)
    template = files("eacop.app.compare").joinpath("report.html").read_text(encoding="utf-8")
    environment = Environment(autoescape=True, trim_blocks=True)
    environment.filters |= {"as_html": lambda table: Markup(html_table(table, styles)), "as_url": _data_url}
    curves = (convergence_chart(comparison, case, scene.traces) for case in comparison.cases)
    return environment.from_string(template).render(
        title=scene.title,
        version=eacop.__version__,
        runs=len(comparison.runs),
        sentences=contents.sentences(scene),
        tables=contents.tables(scene),
        overall=contents.overall_charts(scene),
        curves=[chart for chart in curves if chart.marks],
        table_css=Markup(TABLE_CSS),
    )


def _data_url(chart: Chart) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(image(chart, "svg")).decode()
