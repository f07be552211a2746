"""Leaving out of a chart what no eye could see in it, so that its size does not grow with the data."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.charts.chart import SERIES_COLOURS, Chart, Line, Style

_MOST_SERIES, _MOST_POINTS, _MOST_VERTICES = 2 * len(SERIES_COLOURS), 3_000, 10_000
# Across and up a chart. A cell is half as wide as a dot, and a step is a fraction of a pixel.
_CELLS, _STEPS = (160, 80), (1_200, 600)
_PLAIN_ROUNDS = 8


def thinned(chart: Chart) -> Chart:
    """For a chart of lines on linear axes. Its remark says what was done. A small chart stays as it is."""
    lines, remarks = [mark for mark in chart.marks if isinstance(mark, Line)], [chart.remark]
    points = sum(np.size(line.x) for line in lines if line.shape == "points")
    vertices = sum(np.size(line.x) for line in lines) - points
    names = {line.name for line in lines if line.name}
    if merged := len(names) > _MOST_SERIES:
        remarks.append(f"All {len(names):,} series have one colour.")
        lines = [*_joined([line for line in lines if line.name]), *(line for line in lines if not line.name)]
    if vertices > _MOST_VERTICES:
        frame = _Frame(lines)
        lines = [_simplified(line, frame) if line.shape == "line" else line for line in lines]
    dots = [line for line in lines if line.shape == "points"]
    if points > _MOST_POINTS:
        dots = _uncovered(dots, _Frame(lines))
        remarks.append(f"Of {points:,} points, those that lie under others are left out.")
    if merged or points > _MOST_POINTS:  # the curves go on top, and stand out from the cloud by being darker
        lines = [*dots, *(_darker(line) for line in lines if line.shape != "points")]
    return replace(chart, marks=lines, remark=" ".join(filter(None, remarks)))


def corners(x: Floats, y: Floats) -> Mask:
    """The vertices of a line that keep it within a distance of 1, by Douglas and Peucker's method.

    All stretches are split at once. Ends and gaps are kept.
    """
    known = np.isfinite(x) & np.isfinite(y)
    inner = np.append(False, known[:-1]) & known & np.append(known[1:], False)
    kept = ~inner & (known | np.append(False, known[:-1]))
    z, undecided, rounds = np.where(known, x, 0) + 1j * np.where(known, y, 0), np.flatnonzero(inner), 0
    while len(undecided):
        firsts = np.flatnonzero(kept[undecided - 1])
        sizes = np.diff(firsts, append=len(undecided))
        before, after = undecided[firsts] - 1, undecided[firsts] + sizes
        chord, offset = (z[after] - z[before]).repeat(sizes), z[undecided] - z[before].repeat(sizes)
        along = (offset * chord.conj()).real / np.maximum(chord.real**2 + chord.imag**2, 1e-12)
        distance = abs(offset - along.clip(0, 1) * chord)
        worst = np.maximum.reduceat(distance, firsts)
        farthest = np.maximum.reduceat(np.where(distance == worst.repeat(sizes), undecided, 0), firsts)
        kept[farthest[worst > 1]] = True
        # An oscillation would lose only one of its peaks in each round.
        if (rounds := rounds + 1) > _PLAIN_ROUNDS:
            kept[((before + after) // 2)[worst > 1]] = True
        undecided = undecided[(worst > 1).repeat(sizes) & ~kept[undecided]]
    return kept


class _Frame:
    """The box around some lines."""

    def __init__(self, lines: list[Line]) -> None:
        x, y = (np.concatenate([getattr(line, name) for line in lines]).astype(float) for name in "xy")
        known = np.isfinite(x) & np.isfinite(y)
        self._ranges = [(v.min(), np.ptp(v) or 1.0) if len(v) else (0.0, 1.0) for v in (x[known], y[known])]

    def scaled(self, x: object, y: object, sizes: tuple[int, int]) -> list[Floats]:
        axes = zip((x, y), self._ranges, sizes, strict=True)
        return [(np.asarray(values, dtype=float) - low) / span * size for values, (low, span), size in axes]


def _joined(lines: list[Line]) -> list[Line]:
    """One line for each shape, with gaps between its parts. Every renderer is slow over many."""
    alike = defaultdict(list)
    for line in lines:
        alike[line.shape, line.band is None].append(line)

    def chain(parts: list) -> Floats:
        return np.concatenate([each for part in parts for each in (part, [np.nan])])

    joined = []
    for (shape, _), parts in alike.items():
        bands = [part.band for part in parts if part.band]
        band = (chain([low for low, _ in bands]), chain([high for _, high in bands])) if bands else None
        x, y = chain([part.x for part in parts]), chain([part.y for part in parts])
        sizes = [np.size(part.x) + 1 for part in parts]
        names = np.array([part.name for part in parts], dtype=object).repeat(sizes)
        joined.append(Line(x, y, "", Style(SERIES_COLOURS[0], "solid"), shape, 1.0, band, names))
    return joined


def _simplified(line: Line, frame: _Frame) -> Line:
    (x, y), *band = (frame.scaled(line.x, each, _STEPS) for each in (line.y, *(line.band or ())))
    if band and not (band[1][1] - band[0][1] > 1).any():  # the line covers it
        line, band = replace(line, band=None), []
    return _only(line, np.any([corners(*edge) for edge in ((x, y), *band)], axis=0))


def _uncovered(dots: list[Line], frame: _Frame) -> list[Line]:
    """In each cell the point that is drawn last, and the extremes of each line."""
    taken, found = np.zeros(np.add(_CELLS, 1), dtype=bool), []
    for line in reversed(dots):
        x, y = frame.scaled(line.x, line.y, _CELLS)
        kept, rows = np.zeros(len(x), dtype=bool), np.flatnonzero(np.isfinite(x) & np.isfinite(y))
        if len(rows):
            owners = np.full(taken.shape, -1)
            np.maximum.at(owners, (x[rows].astype(int), y[rows].astype(int)), rows)
            kept[owners[(owners >= 0) & ~taken]] = True
            kept[rows[[pick(values[rows]) for values in (x, y) for pick in (np.argmin, np.argmax)]]] = True
            taken |= owners >= 0
        found.append(_only(line, kept))
    return found[::-1]


def _only(line: Line, kept: Mask) -> Line:
    return replace(
        line,
        x=np.asarray(line.x)[kept],
        y=np.asarray(line.y)[kept],
        band=line.band and (line.band[0][kept], line.band[1][kept]),
        names=None if line.names is None else line.names[kept],
    )


def _darker(line: Line) -> Line:
    colour = "#" + bytes(channel * 3 // 5 for channel in bytes.fromhex(line.style.colour[1:])).hex()
    return replace(line, style=Style(colour, line.style.dash))
