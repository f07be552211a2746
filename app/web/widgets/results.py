"""Tables, charts and pickers that the views share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import pandas as pd
import streamlit as st

from eacop.app.web.widgets import address, basics
from eacop.app.web.widgets.markdown import plain
from eacop.experiments.analysis.table import Table
from eacop.experiments.exchange.exporting import file_stem
from eacop.experiments.formatting import MISSING
from eacop.experiments.report.contents import image
from eacop.experiments.report.figures.chart import Chart, Kind
from eacop.experiments.report.figures.styles import Style
from eacop.experiments.report.html_tables import AHEAD_CSS, TABLE_CSS, html_table, rows_ahead

Item = TypeVar("Item")

_IMAGE_TYPES: dict[Kind, str] = {"svg": "image/svg+xml", "png": "image/png", "pdf": "application/pdf"}
_LONGEST_PLAIN = 30
_LETTER_PIXELS, _FITS_ANY_LIST = 6.8, 18
# Beyond these, a browser takes seconds over a plain table, and pandas over a highlighted grid.
_MOST_PLAIN_ROWS, _MOST_HIGHLIGHTED_CELLS = 2_000, 100_000


def show_table(
    table: Table, styles: Mapping[str, Style] | None = None, longest_plain: int = _LONGEST_PLAIN
) -> None:
    """A short table in full; a long one in a grid that scrolls, sorts and searches."""
    if len(table.frame) <= longest_plain:
        st.html(f"<style>{TABLE_CSS}</style>{html_table(table, styles)}")
    else:
        _show_grid(table)
    if table.caption:
        st.caption(plain(table.caption))


def show_sortable(table: Table, styles: Mapping[str, Style]) -> None:
    """The one long table of a view: in full, unless the reader asks for the grid."""
    if not _LONGEST_PLAIN < len(table.frame) <= _MOST_PLAIN_ROWS:
        show_table(table, styles)
        return
    st.caption(plain(table.caption))
    if address.tick(st.toggle, "Sort and search", "grid"):
        _show_grid(table)
    else:
        st.html(f"<style>{TABLE_CSS}</style>{html_table(table, styles, scrolling=True)}")


def show_chart(chart: Chart, key: str, caption: str = "") -> None:
    """A chart with a caption (Markdown) and buttons that save it. The files are drawn only when asked for."""
    basics.chart(chart, key)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption(f"{caption} {plain(chart.remark)}", width="stretch")
        buttons = st.container(horizontal=True, width="content", wrap=False)
        for kind, mime in _IMAGE_TYPES.items():
            buttons.download_button(
                kind.upper(),
                partial(image, chart, kind),
                f"{file_stem(chart.title)}.{kind}",
                mime,
                key=f"{key}-{kind}",
                icon=":material/download:",
                type="tertiary",
                on_click="ignore",
            )


def show_chart_grid(
    charts: Sequence[Chart], key: str, if_empty: str = "", headings: Sequence[str] = ()
) -> None:
    """Charts side by side, each under its heading or else its title. Long legends need wider ones."""
    entries = max(len(chart.marks) for chart in charts)
    across = min(len(charts), 2 if entries > 5 or len(charts) == 4 else 3)
    for place, chart in enumerate(charts):
        if place % across == 0:
            row = st.columns(across, gap="medium")
        with row[place % across]:
            st.markdown(f"**{plain(headings[place] if headings else chart.title)}**")
            if chart.marks:
                show_chart(replace(chart, height=340), f"{key}-{place}")
            else:
                st.info(if_empty or "These runs hold nothing to draw.")


def switch(label: str, options: Mapping[str, str], name: str, default: str = "") -> str:
    """One of a few choices, given as value: title, and kept under `name` in the address."""
    return address.choose(
        st.segmented_control, label, name, options, default, required=True, label_visibility="collapsed"
    )


def pick_page(items: Sequence[Item], size: int, name: str, what: str = "Problems") -> Sequence[Item]:
    """One page of them, with a picker if there are several."""
    if len(items) <= size:
        return items
    titles = {
        str(page): f"{what} {start + 1} to {min(start + size, len(items))} of {len(items)}"
        for page, start in enumerate(range(0, len(items), size), 1)
    }
    page = address.choose(
        st.selectbox, f"{what} shown", name, titles, label_visibility="collapsed", width=240
    )
    return items[(int(page) - 1) * size :][:size]


def wide_enough(frame: pd.DataFrame, names: Iterable[str]) -> dict[str, Any]:
    """Columns that show the whole of these names. A grid measures only a few rows, and not beyond a limit."""
    lengths = {name: frame[name].astype(str).str.len().max() for name in names if name in frame}
    return {
        name: st.column_config.Column(width=int(24 + _LETTER_PIXELS * max(length, len(name))))
        for name, length in lengths.items()
    }


def widen_lists(options: Iterable[str]) -> None:
    """Let the lists of the page's select boxes, which are no wider than those, show the whole of these."""
    if (longest := max(map(len, options), default=0)) > _FITS_ANY_LIST:
        width = f"min({48 + _LETTER_PIXELS * longest:.0f}px, 90vw)"
        st.html(f"<style>[data-testid=stSelectboxVirtualDropdown] {{ min-width: {width} }}</style>")


def _show_grid(table: Table) -> None:
    """Columns with a format of their own stay numbers, so that they sort as numbers."""
    frame = table.frame.copy()
    columns = wide_enough(frame, table.names)
    for heading, texts in zip(table.frame, zip(*table.rows(), strict=True), strict=True):
        if (specification := table.formats.get(heading)) is not None:
            shown = {".0%": "percent", ",.0f": "%,.0f", "g": "plain"}.get(specification, f"%{specification}")
            columns[heading] = st.column_config.NumberColumn(format=shown)
        elif frame[heading].dtype.kind != "i" and heading not in table.names:
            frame[heading] = texts
            columns[heading] = st.column_config.TextColumn(alignment="right")
    ahead = pd.Series(rows_ahead(table), frame.index).map({True: AHEAD_CSS, False: ""})
    highlighted = ahead.any() and frame.size <= _MOST_HIGHLIGHTED_CELLS
    grid = frame.style.apply(lambda _: ahead).format(thousands=",") if highlighted else frame
    st.dataframe(grid, hide_index=True, column_config=columns, height=520, placeholder=MISSING)
