"""Draws the lines, labels and heat maps of an HTML report as SVG.

A report may hold hundreds of charts, and Matplotlib takes some fifty times as long over each.
"""

import math
import textwrap
import unicodedata
from collections.abc import Iterator
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from eacop.arrays import Floats
from eacop.experiments.formatting import printable
from eacop.experiments.report.figures.chart import (
    BAND_OPACITY,
    GRID_COLOUR,
    HEAT_COLOURS,
    Axis,
    Chart,
    Heat,
    Label,
    Line,
    numeral,
    stacked,
)
from eacop.experiments.report.figures.thinning import corners

# In pixels. The reader's font is unknown, so a letter is taken to be as wide as in a wide one.
_FONT, _LETTER, _ROW, _EDGE, _SAMPLE = 11, 6.8, 15, 8, 26
# Paths are written in whole steps, of which a pixel has so many.
_STEPS = 5
_DASHES = {"solid": (), "dash": (3.7, 1.6), "dot": (1, 1.65), "dashdot": (6.4, 1.6, 1, 1.6)}
_ANCHORS = {"left": "start", "center": "middle", "right": "end"}


def can_draw(chart: Chart) -> bool:
    return all(isinstance(mark, Line | Heat | Label) for mark in chart.marks)


def svg(chart: Chart) -> bytes:
    """The chart grows by the room that its names and its legend take."""
    lines = [mark for mark in chart.marks if isinstance(mark, Line)]
    heat = any(isinstance(mark, Heat) for mark in chart.marks)
    x = _Scale(chart.x, [line.x for line in lines], chart.width // 90)
    y = _Scale(chart.y, [each for line in lines for each in (line.y, *(line.band or ()))], chart.height // 45)
    left = _EDGE + (_ROW + 4) * bool(chart.y.title) + y.widest + 6
    across = max(chart.width - left - 3 * _EDGE, chart.width / 2, (34 if heat else 16) * x.categories)
    width = left + across + 3 * _EDGE
    upright = x.categories * (x.widest + 4) > across
    names = 6 + (x.widest if upright else x.tallest) + (_ROW + 2) * bool(chart.x.title)

    title = _wrapped(chart.title, (width - 2 * _EDGE) / 1.3)
    parts = [_text(_EDGE, _EDGE + _ROW * len(title) / 2, title, "start", 'font-size="13" font-weight="bold"')]
    legend, top = _legend(chart, lines, left, width, 2 * _EDGE + _ROW * len(title))
    top += names if heat else 0
    bottom = top + chart.height - 75
    x.ends, y.ends = (left, left + across), (top, bottom) if heat else (bottom, top)
    for value, name in x.ticks:
        at, room = float(x(value)), 5 + (0 if upright else x.tallest / 2)
        parts += [] if x.categories else [_rule(f"M{at:.1f} {top}V{bottom}", GRID_COLOUR)]
        anchor = ("start" if heat else "end") if upright else "middle"
        parts.append(_text(at, top - room if heat else bottom + room, name, anchor, upright=upright))
    for value, name in y.ticks:
        parts += [] if y.categories else [_rule(f"M{left} {y(value):.1f}h{across}", GRID_COLOUR)]
        parts.append(_text(left - 6, float(y(value)), name, "end"))
    if not (heat or chart.x.hidden):
        parts.append(_rule(f"M{left} {top}V{bottom}h{across}", "#000"))
    height = bottom + (0 if heat else names)
    parts.append(_text(left + across / 2, height - _ROW / 2, [chart.x.title]))
    parts.append(_text(_EDGE + _ROW / 2, (top + bottom) / 2, [chart.y.title], upright=True))

    parts.append(f'<clipPath id="c"><path d="M{left} {top}V{bottom}h{across}V{top}"/></clipPath>')
    parts.append(f'<g clip-path="url(#c)"><g transform="scale({1 / _STEPS})" stroke-linejoin="round">')
    parts += [_band(line, x, y) for line in lines if line.band]
    parts += [_line(line, x(line.x), y(line.y)) for line in lines]
    parts.append("</g></g>")
    for mark in chart.marks:
        if isinstance(mark, Heat):
            parts += _cells(mark, x, y)
        elif isinstance(mark, Label):
            parts.append(_text(float(x(mark.x)), float(y(mark.y)), [mark.text], _ANCHORS[mark.align]))
    remark = _wrapped(chart.remark, width - 2 * _EDGE)
    parts.append(_text(width / 2, height + 4 + _ROW * len(remark) / 2, remark, more='fill="#5a6572"'))
    height += _ROW * len(remark) + _EDGE
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:.0f} {height:.0f}" '
        f'width="{0.8 * width:.0f}pt" height="{0.8 * height:.0f}pt" font-family="sans-serif" '
        f'font-size="{_FONT}"><rect width="100%" height="100%" fill="#fff"/>{legend}{"".join(parts)}</svg>'
    ).encode()


class _Scale:
    """An axis's range and ticks. Once it has its `ends` in pixels, it turns values into pixels."""

    ends: tuple[float, float]

    def __init__(self, axis: Axis, values: list[ArrayLike], most_ticks: int) -> None:
        self._log, self.categories = axis.log, len(axis.categories)
        known = self._straight(np.concatenate([[], *values]))
        known = known[np.isfinite(known)]
        if axis.limits:
            low, high = self._straight(axis.limits)
        elif axis.categories:
            low, high = -0.5, self.categories - 0.5
        else:
            low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
            margin = 0.05 * (high - low if high - low > 1e-13 * abs(high) else abs(high) or 1.0)
            low, high = low - margin, high + margin
        self._low, self._span = low, high - low or 1.0

        ticks: list[float] = list(axis.ticks or range(self.categories))
        first, last = math.ceil(low), math.floor(high)
        if not ticks and axis.log and first < last:
            stride = (last - first) // (most_ticks + 2) + 1
            ticks = [10.0**power for power in range(first, min(last, 308) + 1) if power % stride == 0]
        elif not ticks:
            ticks = _round_numbers(*((10**low, 10**high) if axis.log else (low, high)), most_ticks)
        names = axis.categories or [f"{tick:.0%}" if axis.percent else numeral(tick) for tick in ticks]
        rows = [stacked(printable(name)).split("\n") for name in names]
        self.ticks = [] if axis.hidden else list(zip(ticks, rows, strict=True))
        self.widest = max((_width(row) for _, name in self.ticks for row in name), default=0)
        self.tallest = _ROW * max((len(name) for _, name in self.ticks), default=0)

    def __call__(self, values: ArrayLike) -> Floats:
        shares = (self._straight(values) - self._low) / self._span
        return self.ends[0] + (self.ends[1] - self.ends[0]) * shares.clip(-1e3, 1e3)

    def _straight(self, values: ArrayLike) -> Floats:
        """NaN for what the axis has no place for."""
        with np.errstate(all="ignore"):
            straight = np.log10(np.asarray(values, float)) if self._log else np.asarray(values, float)
        return np.where(np.isfinite(straight), straight.clip(-1e307, 1e307), np.nan)


def _round_numbers(low: float, high: float, most: int) -> list[float]:
    if not (least := (high - low) / (most + 1)) > 1e-300:
        return [low]
    power = 10.0 ** math.floor(math.log10(least))
    step = next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= least)
    return [number * step for number in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _legend(chart: Chart, lines: list[Line], left: float, width: float, top: float) -> tuple[str, float]:
    """In rows above the axes. Also returns where it ends."""
    named = {line.name: line for line in lines if line.name}
    if len(named) < (1 if chart.legend else 2):
        return "", top
    parts, at, middle = [], left, top + _ROW / 2 - 4
    for name, line in named.items():
        if at > left and at + _SAMPLE + _width(name) > width:
            at, middle = left, middle + _ROW
        x = at + np.array([0, _SAMPLE - 5] if line.shape != "points" else [_SAMPLE - 9], dtype=float)
        parts.append(f'<g transform="scale({1 / _STEPS})">{_line(line, x, np.full(len(x), middle))}</g>')
        parts.append(_text(at + _SAMPLE, middle, [name], "start"))
        at += _SAMPLE + _width(name) + _EDGE
    return "".join(parts), middle + _ROW / 2 + 4


def _line(line: Line, x: Floats, y: Floats) -> str:
    pen, drawn = f'fill="none" stroke="{line.style.colour}"', ""
    if line.shape != "points":
        thickness = line.width * _STEPS
        dashes = " ".join(f"{length * thickness:g}" for length in _DASHES[line.style.dash]) or "none"
        path = _path(*_vertices(line, x, y))
        drawn = f'<path {pen} stroke-width="{thickness:g}" stroke-dasharray="{dashes}" d="{path}"/>'
    if line.shape in ("points", "markers"):  # a dot is a stroke without length
        dots = "".join(f"m{right} {down}h0" for right, down in _moves(x, y))
        drawn += f'<path {pen} stroke-width="{6 * _STEPS}" stroke-linecap="round" d="{dots}"/>'
    return drawn


def _band(line: Line, x: _Scale, y: _Scale) -> str:
    assert line.band
    along, low, high = x(line.x), y(line.band[0]), y(line.band[1])
    [ends] = np.nonzero(np.diff(np.isfinite(along + low + high), prepend=False, append=False))
    outline = [np.empty((2, 0))]
    for piece in map(slice, ends[::2], ends[1::2]):
        if abs(high[piece] - low[piece]).max() > line.width / 2:  # or else its line covers it
            there, back = (np.array(_vertices(line, along[piece], edge[piece])) for edge in (low, high))
            outline += [there, back[:, ::-1], np.full((2, 1), np.nan)]
    return f'<path fill="{line.style.colour}" opacity="{BAND_OPACITY}" d="{_path(*np.hstack(outline))}"/>'


def _vertices(line: Line, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    if line.shape != "steps":
        kept = corners(_STEPS * x, _STEPS * y)
        return x[kept], y[kept]
    changes = np.ones(len(y), dtype=bool)
    changes[1:-1] = y[1:-1] != y[:-2]
    return x[changes].repeat(2)[1:], y[changes].repeat(2)[:-1]


def _path(x: Floats, y: Floats) -> str:
    """Broken at NaN."""
    known = np.isfinite(x + y)
    joined = np.append(False, known[:-1])[: len(x)][known].tolist()
    moves = zip(joined, _moves(x, y), strict=True)
    return "".join(f"{' ' if drawn else 'm'}{right} {down}" for drawn, (right, down) in moves)


def _moves(x: Floats, y: Floats) -> list[list[int]]:
    """From the origin to the first known point, and from each to the next."""
    points = np.column_stack([x, y])[np.isfinite(x + y)]
    return np.diff((_STEPS * points).round().astype(int), axis=0, prepend=0).tolist()


def _cells(heat: Heat, x: _Scale, y: _Scale) -> Iterator[str]:
    strong, faint = (np.array(list(bytes.fromhex(colour[1:]))) for colour in HEAT_COLOURS)
    colours = (strong + np.nan_to_num(heat.shades).clip(0, 1)[..., None] * (faint - strong)).round()
    down, across = (scale(np.arange(n + 1) - 0.5) for scale, n in zip((y, x), heat.shades.shape, strict=True))
    wide, high = across[1] - across[0], down[1] - down[0]
    box = f"m.5 .5h{wide - 1:.1f}v{high - 1:.1f}h{1 - wide:.1f}"
    for (row, column), shade in np.ndenumerate(heat.shades):
        if not math.isnan(shade):
            colour = colours[row, column].astype(np.uint8).tobytes().hex()
            yield f'<path fill="#{colour}" d="M{across[column]:.1f} {down[row]:.1f}{box}"/>'
        yield _text(across[column] + wide / 2, down[row] + high / 2, [heat.texts[row][column]])


def _rule(path: str, colour: str) -> str:
    return f'<path fill="none" stroke="{colour}" d="{path}"/>'


def _text(
    x: float, y: float, rows: list[str], anchor: str = "middle", more: str = "", upright: bool = False
) -> str:
    """Rows of text that are centred on a height."""
    more += f' transform="rotate(-90 {x:.0f} {y:.0f})"' if upright else ""
    first = y - _ROW * (len(rows) - 1) / 2 + 0.35 * _FONT
    return "".join(
        f'<text x="{x:.0f}" y="{first + _ROW * number:.0f}" text-anchor="{anchor}" {more}>'
        f"{escape(printable(row), quote=False)}</text>"
        for number, row in enumerate(rows)
        if row
    )


def _width(text: str) -> int:
    return math.ceil(sum(_FONT if unicodedata.east_asian_width(each) in "WF" else _LETTER for each in text))


def _wrapped(text: str, pixels: float) -> list[str]:
    return textwrap.wrap(printable(text), int(pixels * len(text) / _width(text))) if text else []
