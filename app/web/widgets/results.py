"""The parts of a report on a page: sections, tables and charts."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from mimetypes import guess_type
from typing import Any, get_args

import pandas as pd
import streamlit as st
from plotly.graph_objects import Figure

from eacop.app.web import navigation
from eacop.app.web.widgets import address
from eacop.app.web.widgets.basics import empty_state, plain, show_warnings
from eacop.charts import interactive
from eacop.charts.chart import NEUTRAL, SMALL_HEIGHT, Chart, Kind
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.table import Table
from eacop.experiments.analysis.trade_offs import TradeOff
from eacop.experiments.exchange.exporting import file_stem
from eacop.experiments.formatting import MISSING
from eacop.experiments.report.comparison_sections import trade_off
from eacop.experiments.report.figures import image
from eacop.experiments.report.html import (
    HIGHLIGHT_CSS,
    LONG_TABLE_ROWS,
    MOST_ROWS,
    TABLE_CSS,
    html_table,
    html_verdict,
)
from eacop.experiments.report.section import Section
from eacop.experiments.report.trade_offs import trade_off_chart

_CHARTS_A_PAGE, _COLUMN_PIXELS = 9, 175
_LETTER_PIXELS, _FITS_ANY_LIST = 6.8, 18
# Beyond this, pandas takes seconds over a highlighted grid.
_MOST_HIGHLIGHTED_CELLS = 100_000
_RING = {"symbol": "circle-open", "size": 17, "line": {"width": 2}, "color": NEUTRAL}


def show_section(section: Section, columns: int | None = None, longest_plain: int = 200) -> None:
    """Without its title, which is the view's. Its charts stand in so many `columns`."""
    if section.unavailable:
        empty_state(section.title, plain(section.unavailable))
        return
    if section.verdict:
        st.html(html_verdict(section))
    show_warnings(section.warnings)
    for table in section.tables:
        if table.title != section.title:
            st.subheader(plain(table.title), anchor=False)
        with st.container(width=_COLUMN_PIXELS * max(len(table.frame.columns), 3)):
            show_table(table, longest_plain=longest_plain)
    if section.sentences:
        st.write(plain(" ".join(section.sentences)))
    if section.charts and section.chart_caption:
        st.caption(plain(section.chart_caption))
    show_charts(section.charts, section.title.lower().replace(" ", "_"), columns)
    for table in section.details:
        with st.expander(plain(f"{table.title} as a table"), icon=":material/table:"):
            show_table(table)


def show_table(table: Table, longest_plain: int = LONG_TABLE_ROWS) -> None:
    """A short table in full; a long one in a grid that scrolls, sorts and searches."""
    if len(table.frame) <= longest_plain:
        st.html(f"<style>{TABLE_CSS}</style>{html_table(table)}")
    else:
        _show_grid(table)
    if table.caption:
        st.caption(plain(table.caption))


def show_sortable(table: Table) -> None:
    """The one long table of a view: in full, unless the reader asks for the grid."""
    if not LONG_TABLE_ROWS < len(table.frame) <= MOST_ROWS:
        show_table(table)
        return
    st.caption(plain(table.caption))
    if address.tick(st.toggle, "Sort and search", "grid"):
        _show_grid(table)
    else:
        st.html(f"<style>{TABLE_CSS}</style>{html_table(table, scrolling=True)}")


def show_trade_off(comparison: Comparison, shown: int | None = None) -> None:
    """Choosing a point opens its run on the Solutions page, which gives the run that it has `shown`."""
    with st.spinner("Checking the points"):
        section = trade_off(comparison)
    if section.unavailable:
        if shown is None:
            show_section(section)
        return
    points = pd.concat([each.points for each in comparison.trade_offs]).set_index("run_id")
    # On the Solutions page there is one study, and any run on a point stands for that point.
    shown_case = comparison.runs.case[comparison.runs.run_id == shown]
    current, chosen = next(iter(points.index[points.case.isin(shown_case)].tolist()), None), None
    several = len(comparison.trade_offs) > 1
    for place, (each, table) in enumerate(zip(comparison.trade_offs, section.tables, strict=True)):
        left, right = st.columns([6, 5], gap="large")
        with left:
            if several:
                st.markdown(f"**{plain(each.model)}**")
            # Each choice has its own key, since a chart would take a second click on a point for unselecting.
            chosen = _clicked_run(each, current, f"trade_off_{place}_{current}") or chosen
        with right:
            show_table(replace(table, ahead=(each.points.run_id == current).tolist()))
    titles = (points.case if several else points.label).to_dict()
    picker = partial(left.selectbox, "Solution for", titles, format_func=titles.__getitem__)
    if shown is None:
        chosen = picker(index=None, placeholder="Click a point, or choose it here") or chosen
    else:
        picker(**address.bind("id", current, key="trade_off_point", clears=["problem"]))
    if chosen:
        navigation.go_to("solutions", study=points.study[chosen], id=chosen)


def _clicked_run(trade_off: TradeOff, current: int | None, key: str) -> int | None:
    """Draws the chart with a ring to click around each point. Only the `current` one can be seen."""
    if not (chart := trade_off_chart(trade_off)).marks:
        return None
    points = trade_off.points
    figure = interactive.figure(chart).update_traces(hoverinfo="skip", hovertemplate=None)
    figure.add_scatter(
        x=trade_off.settings.iloc[:, 0].tolist(),
        y=points.optimum.tolist(),
        text=list(map(interactive.plotly_text, points.label)),
        mode="markers",
        marker=_RING | {"opacity": (points.run_id == current).astype(float).tolist()},
        hovertemplate="%{y:.5~g} at %{text}<extra>Click to see</extra>",
        showlegend=False,
    )
    clicked = plot(figure, key, on_select="rerun", selection_mode="points").selection.points
    if chart.remark:
        st.caption(plain(chart.remark))
    return int(points.run_id[clicked[0]["point_index"]]) if clicked else None


def plot(figure: Chart | Figure, key: str, **more: Any) -> Any:
    return st.plotly_chart(
        interactive.figure(figure) if isinstance(figure, Chart) else figure,
        key=key,
        config={
            "displaylogo": False,
            "modeBarButtonsToRemove": ["select2d", "lasso2d", "autoScale2d", "sendChartToCloud"],
            "toImageButtonOptions": {"format": "png", "filename": key, "scale": 2},
        },
        **more,
    )


def show_chart(chart: Chart, key: str, caption: str = "") -> None:
    """A chart with a caption (Markdown) and buttons that save it."""
    plot(chart, key)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption(f"{caption} {plain(chart.remark)}", width="stretch")
        with st.container(horizontal=True, width="content", wrap=False):
            for kind in get_args(Kind):
                name, make = f"{file_stem(chart.title)}.{kind}", partial(image, chart, kind)
                download(kind.upper(), make, name, key=f"{key}-{kind}", type="tertiary")


def download(label: str, make: Callable[[], bytes], name: str, **more: Any) -> None:
    """The file is made only when the button is pressed."""
    st.download_button(
        label, make, name, guess_type(name)[0], icon=":material/download:", on_click="ignore", **more
    )


def show_charts(charts: Sequence[Chart], key: str, columns: int | None = None, if_empty: str = "") -> None:
    """Charts side by side under their titles, a page at a time. All but the small ones can be saved."""
    if len(charts) > _CHARTS_A_PAGE:
        pages, name = math.ceil(len(charts) / _CHARTS_A_PAGE), f"{key}_page"
        page = int(address.read(name, [str(each + 1) for each in range(pages)], "1"))
        st.pagination(pages, **address.bind(name, page, default=1))
        charts = charts[(page - 1) * _CHARTS_A_PAGE :][:_CHARTS_A_PAGE]
    columns = columns or (2 if len(charts) == 4 else min(len(charts), 3))
    for place, chart in enumerate(charts):
        if place % columns == 0:
            row = st.columns(columns, gap="medium")
        with row[place % columns]:
            st.markdown(f"**{plain(chart.title)}**")
            if not chart.marks:
                st.info(if_empty or "There is nothing to draw.")
            elif chart.height != SMALL_HEIGHT:
                show_chart(chart, f"{key}_{place}")
            else:
                plot(chart, f"{key}_{place}")
                if chart.remark:
                    st.caption(plain(chart.remark))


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
    ahead = pd.Series(table.highlighted(), frame.index).map({True: HIGHLIGHT_CSS, False: ""})
    highlighted = ahead.any() and frame.size <= _MOST_HIGHLIGHTED_CELLS
    grid = frame.style.apply(lambda _: ahead).format(thousands=",") if highlighted else frame
    st.dataframe(grid, hide_index=True, column_config=columns, height=520, placeholder=MISSING)
