"""Draws a chart with Matplotlib, as SVG, PNG or PDF. It needs no browser and no display."""

import io
import re
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter, PercentFormatter

from eacop.charts.chart import (
    BAND_OPACITY,
    BOX_OPACITY,
    HEAT_COLOURS,
    SMALL_WIDTH,
    Axis,
    Box,
    Chart,
    Heat,
    Histogram,
    Kind,
    Label,
    Line,
    Mark,
    stacked,
)
from eacop.experiments.formatting import printable

_PIXELS_PER_INCH = 90
_BESIDE = {"loc": "outside right upper"}
_DASHES = {"solid": "-", "dash": "--", "dot": ":", "dashdot": "-."}
_STYLE: dict[Any, Any] = {
    # A dollar sign in a name must not start mathematics.
    "text.parse_math": False,
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "eacop",
    # Publishers refuse the Type 3 fonts of the default.
    "pdf.fonttype": 42,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e4e7eb",
}
# Without a date, the same chart gives the same bytes.
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
# Matplotlib's settings are global, and every browser tab has its own thread.
_DRAWING = threading.Lock()


def image(chart: Chart, kind: Kind, dpi: int = 200) -> bytes:
    stream = io.BytesIO()
    with _drawing():
        _figure(chart).savefig(stream, format=kind, dpi=dpi, metadata=_UNDATED.get(kind))
    return stream.getvalue()


def pages(charts: Iterable[Chart]) -> bytes:
    """One PDF file with a page for each chart."""
    stream = io.BytesIO()
    with _drawing(), PdfPages(stream, metadata=_UNDATED["pdf"]) as document:
        for chart in charts:
            document.savefig(_figure(chart))
    return stream.getvalue()


@contextmanager
def _drawing() -> Iterator[None]:
    with _DRAWING, mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        yield


def _figure(chart: Chart) -> Figure:
    inches = chart.width / _PIXELS_PER_INCH, chart.height / _PIXELS_PER_INCH
    figure = Figure(figsize=inches, dpi=200, layout=(layout := ConstrainedLayoutEngine()))
    axes = figure.add_subplot()
    axes.set_title(printable(chart.title), loc="left", fontweight="bold")
    if chart.remark:
        figure.supxlabel(printable(chart.remark), size=8, wrap=True)
    axes.set(xscale="log" if chart.x.log else "linear", yscale="log" if chart.y.log else "linear")
    drawn = [(_draw(axes, mark), mark) for mark in chart.marks]
    _format_axis(axes, "x", chart.x)
    _format_axis(axes, "y", chart.y)
    named = {
        mark.name: artist
        for artist, mark in drawn
        if artist and isinstance(mark, Line | Histogram) and mark.name
    }
    if len(named) > 1 or (named and chart.legend):
        # A small chart has no room beside it, so a legend that fits into one line goes above.
        above = chart.width == SMALL_WIDTH and sum(len(name) + 8 for name in named) < 80
        place: Any = {"loc": "outside upper right", "ncols": len(named)} if above else _BESIDE
        figure.legend(named.values(), map(printable, named), frameon=False, **place)
    # Left to `savefig`, the layout would cost a further drawing of the whole figure.
    layout.execute(figure)
    figure.set_layout_engine(None)
    return figure


def _format_axis(axes: Axes, which: str, axis: Axis) -> None:
    ruler = axes.xaxis if which == "x" else axes.yaxis
    ruler.set_label_text(printable(axis.title))
    if axis.limits:
        axes.set(**{f"{which}lim": axis.limits})
    if axis.hidden:
        axes.set_axis_off()
    elif axis.categories:
        names = [stacked(printable(name)) for name in axis.categories]
        crowded = which == "x" and max(map(len, "\n".join(names).split("\n"))) * len(names) > 80
        ruler.set_ticks(range(len(names)), names, rotation=90 if crowded else 0)
    else:
        ruler.grid(True)
        low, high = sorted(ruler.get_view_interval())
        # A log axis without two powers of ten would have hardly a number on it.
        if axis.log and np.floor(np.log10(high)) <= np.ceil(np.log10(low)):
            ruler.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        noise = 0 if axis.log else 1e-9 * (high - low)
        numerals = FuncFormatter(lambda value, _: _numeral(value if abs(value) > noise else 0.0))
        ruler.set_major_formatter(PercentFormatter(1.0, decimals=0) if axis.percent else numerals)
        ruler.set_minor_formatter(NullFormatter())
    if axis.ticks:
        ruler.set_ticks(axis.ticks)


def _numeral(value: float) -> str:
    """A tick that reads by itself, where Matplotlib would write 0.2 and put 1e7 into a corner."""
    if value and not 1e-3 <= abs(value) < 1e6:
        text = re.sub(r"\.?0*e\+?(-?)0*", r"e\1", f"{value:.11e}")
    else:
        text = format(value, "z,.12g" if abs(value) >= 1e4 else "z.12g")
    return text.replace("-", "−")


def _draw(axes: Axes, mark: Mark) -> Artist | None:
    """Returns what stands for the mark in a legend."""
    match mark:
        case Line(x, y, _, style, shape, width, band):
            if band:
                step: Any = "post" if shape == "steps" else None
                axes.fill_between(x, *band, step=step, color=style.colour, alpha=BAND_OPACITY, linewidth=0)
            return axes.plot(
                x,
                y,
                color=style.colour,
                linestyle="" if shape == "points" else _DASHES[style.dash],
                linewidth=0.8 * width,
                drawstyle="steps-post" if shape == "steps" else "default",
                marker="o" if shape in ("markers", "points") else "",
                markersize=max(4, 2 * width),
            )[0]
        case Box(position, values, _, style):
            pen = {"color": style.colour}
            fill = {"facecolor": to_rgba(style.colour, BOX_OPACITY), "edgecolor": style.colour}
            axes.boxplot(
                values,
                positions=[position],
                widths=0.5,
                patch_artist=True,
                showfliers=False,
                manage_ticks=False,
                boxprops=fill,
                medianprops=pen,
                whiskerprops=pen,
                capprops=pen,
            )
            offsets = np.linspace(-0.15, 0.15, len(values) + 2)[1:-1]
            axes.plot(position + offsets, values, ".", color=style.colour, markersize=4)
        case Histogram(edges, counts, _, style, below):
            return axes.stairs(
                below + counts, edges, baseline=below, fill=True, color=style.colour, alpha=0.8
            )
        case Heat(shades, texts):
            colours = LinearSegmentedColormap.from_list("heat", HEAT_COLOURS)
            rows, columns = (np.arange(size + 1) - 0.5 for size in shades.shape)
            axes.pcolormesh(
                columns, rows, shades, cmap=colours, vmin=0, vmax=1, edgecolors="white", linewidth=1
            )
            axes.invert_yaxis()
            axes.xaxis.tick_top()
            for row, column in np.ndindex(shades.shape):
                axes.text(column, row, texts[row][column], ha="center", va="center", size=8, in_layout=False)
        case Label(x, y, text, align):
            axes.text(x, y, printable(text), ha=align, va="center")
    return None
