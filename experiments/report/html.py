"""A report as one HTML file with nothing to fetch, and its parts for pages and notebooks."""

import base64
import hashlib
from html import escape
from importlib.resources import files

import numpy as np
from jinja2 import Environment, StrictUndefined
from markupsafe import Markup

from eacop.charts.chart import Chart, Line
from eacop.experiments.analysis.table import MOST_ROWS, Table
from eacop.experiments.report import figures
from eacop.experiments.report.section import Section

LONG_TABLE_ROWS = 30
# Matplotlib takes a tenth of a second for a chart, but plotly.js adds 5 MB to a file.
_MOST_IMAGES = 16
# What a point and a vertex take in SVG, and the most for a chart. A fuller one takes less room as pixels.
_POINT_BYTES, _VERTEX_BYTES, _MOST_BYTES, _DPI = 110, 75, 150_000, 130
_DRAW_WHEN_SEEN = """
const waiting = new Set(document.querySelectorAll("[data-figure]"));
const draw = place => {
  if (!waiting.delete(place)) return;
  const config = {displayModeBar: false, responsive: true};
  Plotly.newPlot(place, {...JSON.parse(place.dataset.figure), config});
};
const seen = entries => entries.forEach(entry => entry.isIntersecting && draw(entry.target));
const observer = new IntersectionObserver(seen, {rootMargin: "400px"});
waiting.forEach(place => observer.observe(place));
addEventListener("beforeprint", () => waiting.forEach(draw));
"""

# Greys are translucent, so that they suit light and dark backgrounds.
TABLE_CSS = """
.results { overflow-x: auto; }
div.results table { border-collapse: collapse; table-layout: auto; width: 100%; font-size: 0.93rem; }
.results th, .results td { padding: 0.42rem 0.45rem; border-bottom: 1px solid #8883; text-align: right; }
.results td { white-space: nowrap; font-variant-numeric: tabular-nums; }
.results th { font-weight: 600; font-size: 0.85rem; vertical-align: bottom; border-color: #8887; }
div.results table .name { text-align: left; white-space: normal; overflow-wrap: anywhere; min-width: 9rem; }
.results .rank { width: 2.6rem; }
.results .opens td { border-top: 1px solid #8889; }
.results .ahead td { font-weight: 600; background: #8881; }
.results.scrolling { max-height: 78vh; overflow-y: auto; }
.results.scrolling th { position: sticky; top: 0; background: #8882; backdrop-filter: blur(2rem); }
.results .swatch { display: inline-block; padding: 0.35em; border-radius: 50%; margin-right: 0.5em; }
"""
HIGHLIGHT_CSS = "font-weight: 600; background-color: rgba(136, 136, 136, 0.14)"
_VERDICT_CSS = """
.verdict { border-left: 4px solid #2b8cce; background: #2b8cce1a; border-radius: 4px; padding: 0.6rem 1rem; }
.verdict p { margin: 0; font-size: 1.12rem; font-weight: 600; overflow-wrap: anywhere; }
.verdict ul { margin: 0.25rem 0 0; padding-left: 1.1rem; font-size: 0.88rem; opacity: 0.85; }
"""


def html(report: Section, may_script: bool = False) -> bytes:
    """With `may_script`, a report of many charts leaves it to the browser to draw them as they are seen."""
    template = files("eacop.experiments.report").joinpath("report.html").read_text(encoding="utf-8")
    # Otherwise Jinja would take a fault in drawing a section's charts for their absence.
    environment = Environment(autoescape=True, trim_blocks=True, undefined=StrictUndefined)
    environment.filters |= {"as_html": _marked_up, "as_url": _data_url}
    script = ""
    if may_script and sum(len(section.charts) for section in report.walk()) > _MOST_IMAGES:
        from plotly.offline import get_plotlyjs

        from eacop.charts.interactive import as_json

        script, environment.filters["as_json"] = get_plotlyjs() + _DRAW_WHEN_SEEN, as_json
    page = environment.from_string(template).render(
        report=report,
        most_rows=MOST_ROWS,
        table_css=Markup(TABLE_CSS),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return page.encode(errors="replace")


def html_verdict(section: Section) -> str:
    caveats = "".join(f"<li>{escape(caveat)}</li>" for caveat in section.caveats)
    body = f"<p>{escape(section.verdict)}</p>" + (f"<ul>{caveats}</ul>" if caveats else "")
    return f'<style>{_VERDICT_CSS}</style><div class="verdict" role="status">{body}</div>'


def html_table(table: Table, scrolling: bool = False) -> str:
    """It needs `TABLE_CSS`. A `scrolling` table keeps its headings in view."""
    headings, rows = list(table.frame.columns), table.rows()
    classes = dict.fromkeys(table.names, ' class="name"') | {"Rank": ' class="rank"'}
    grouped = headings[0] in ("Problem", "Function") and "Method" in headings

    def cell(heading: str, text: str) -> str:
        colour = table.colours.get(text) if heading in ("Method", "Against") else None
        swatch = f'<span class="swatch" style="background:{colour}"></span>' if colour else ""
        return f"<td{classes.get(heading, '')}>{swatch}{escape(text)}</td>"

    def row(texts: list[str], above: list[str], highlighted: bool) -> str:
        kinds = ["ahead"] if highlighted else []
        if grouped and texts[0] != above[0]:
            kinds.append("opens")
        start = f'<tr class="{" ".join(kinds)}">' if kinds else "<tr>"
        return start + "".join(map(cell, headings, texts)) + "</tr>"

    head = "".join(f"<th{classes.get(heading, '')}>{escape(heading)}</th>" for heading in headings)
    body = "".join(map(row, rows, rows[:1] + rows, table.highlighted()))
    return (
        f'<div class="{"results scrolling" if scrolling else "results"}">'
        f'<table aria-label="{escape(table.title)}"><thead><tr>{head}</tr></thead>'
        f"<tbody>{body}</tbody></table></div>"
    )


def _marked_up(table: Table) -> Markup:
    return Markup(html_table(table, scrolling=len(table.frame) > LONG_TABLE_ROWS))


def _data_url(chart: Chart) -> str:
    lines = [mark for mark in chart.marks if isinstance(mark, Line)]
    size = sum(
        np.size(line.x) * (_POINT_BYTES if line.shape == "points" else _VERTEX_BYTES) for line in lines
    )
    if size > _MOST_BYTES:
        return "data:image/png;base64," + base64.b64encode(figures.image(chart, "png", _DPI)).decode()
    return "data:image/svg+xml;base64," + base64.b64encode(figures.image(chart, "svg")).decode()
