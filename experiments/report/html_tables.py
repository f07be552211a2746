"""Tables and the verdict as HTML, the same on a page, in the report and in a notebook."""

from collections.abc import Mapping
from html import escape

from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.table import Table
from eacop.experiments.report.figures.styles import Style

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
AHEAD_CSS = "font-weight: 600; background-color: rgba(136, 136, 136, 0.14)"
_VERDICT_CSS = """
.verdict { border-left: 4px solid #2b8cce; background: #2b8cce1a; border-radius: 4px; padding: 0.6rem 1rem; }
.verdict p { margin: 0; font-size: 1.12rem; font-weight: 600; overflow-wrap: anywhere; }
.verdict ul { margin: 0.25rem 0 0; padding-left: 1.1rem; font-size: 0.88rem; opacity: 0.85; }
"""


def html_verdict(comparison: Comparison) -> str:
    notes = "".join(f"<li>{escape(note)}</li>" for note in comparison.notes)
    body = f"<p>{escape(comparison.verdict)}</p>" + (f"<ul>{notes}</ul>" if notes else "")
    return f'<style>{_VERDICT_CSS}</style><div class="verdict" role="status">{body}</div>'


def rows_ahead(table: Table) -> list[bool]:
    """Which rows stand out: first places, and our own among published ones."""
    frame = table.frame
    if table.ahead is not None:
        return list(table.ahead)
    if "Rank" in frame:
        return frame.Rank.eq(1).tolist()
    return frame.Source.eq("measured").tolist() if "Source" in frame else [False] * len(frame)


def html_table(table: Table, styles: Mapping[str, Style] | None = None, scrolling: bool = False) -> str:
    """`styles` colours the methods. A `scrolling` table keeps its headings in view."""
    headings, names = list(table.frame.columns), table.names

    def cell(tag: str, heading: str, text: str) -> str:
        style = (styles or {}).get(text) if tag == "td" and heading in ("Method", "Against") else None
        swatch = f'<span class="swatch" style="background:{style.colour}"></span>' if style else ""
        kind = ' class="name"' if heading in names else ' class="rank"' * (heading == "Rank")
        return f"<{tag}{kind}>{swatch}{escape(text)}</{tag}>"

    def row(texts: list[str], above: list[str], ahead: bool) -> str:
        cells = dict(zip(headings, texts, strict=True))
        opens = headings[0] in ("Problem", "Function") and "Method" in cells and texts[0] != above[0]
        kinds = " ".join(["ahead"] * ahead + ["opens"] * opens)
        start = f'<tr class="{kinds}">' if kinds else "<tr>"
        return start + "".join(cell("td", *item) for item in cells.items()) + "</tr>"

    head = "".join(cell("th", heading, heading) for heading in headings)
    rows = table.rows()
    body = "".join(map(row, rows, rows[:1] + rows, rows_ahead(table)))
    return (
        f'<div class="results{" scrolling" * scrolling}"><table aria-label="{escape(table.title)}">'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )
