"""One compiled formula for the whole suite: a weighted blend of shifted, transformed base functions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.problems.simulation.jit import helper, kernel
from eacop.problems.suites.cec2005.bases import Base, base_value
from eacop.problems.suites.simd import WIDTH, filled, load, store, total

# Columns of a matrix that are multiplied together, in four independent chains of additions.
_BLOCK = 4 * WIDTH


class Component(NamedTuple):
    """`scale * base((x - centre) @ matrix + lift) * (1 + noise * |N|) + floor`, weighted by nearness."""

    base: Base
    centre: Floats
    matrix: Floats
    lift: float = 0.0
    scale: float = 1.0
    noise: float = 0.0
    floor: float = 0.0
    width: float = math.inf


_BASE, _LIFT, _SCALE, _NOISE, _FLOOR, _WIDTH = range(6)


class Blend:
    """Maps (points, variables), and optionally a normal number per point, to (points,)."""

    def __init__(self, components: Sequence[Component]) -> None:
        self._size = components[0].matrix.shape[1]
        self._centres = _padded([c.centre for c in components], WIDTH)
        self._matrices = _padded([c.matrix for c in components], _BLOCK)
        self._table = np.array([(c.base, c.lift, c.scale, c.noise, c.floor, c.width) for c in components])
        self._room = self._centres.shape[1] + self._matrices.shape[2] + WIDTH

    def __call__(self, x: Floats, normal: Floats | None = None) -> Floats:
        rows = np.zeros((len(self._table) + 2, len(x)))
        if normal is not None:
            rows[-2] = normal
        x = np.ascontiguousarray(x)
        _blend(x, self._size, self._centres, self._matrices, self._table, rows, np.zeros(self._room))
        return rows[-1]


def _padded(arrays: list[Floats], multiple: int) -> Floats:
    """Stack, and pad the rows with zeros. They start on a cache line, so that no load straddles two."""
    *shape, length = np.shape(arrays)
    shape.append(length + -length % multiple)
    memory = np.zeros(math.prod(shape) + 8)
    padded = memory[-memory.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)
    padded[..., :length] = arrays
    return padded


@helper
def _weigh(x: Floats, centres: Floats, table: Floats, rows: Floats, point: int, padded: Floats) -> None:
    """Put each component's share of `point` in its row."""
    count, size = len(table), x.shape[1]
    for i in range(size):
        padded[i] = x[point, i]
    largest = 0.0
    for k in range(count):
        squares = filled(0)
        for i in range(0, size, WIDTH):
            offset = load(padded, i) - load(centres, (k, i))
            squares += offset * offset
        rows[k, point] = math.exp(-total(squares) / (2 * size * table[k, _WIDTH] * table[k, _WIDTH]))
        largest = max(largest, rows[k, point])
    damping, weights = 1 - largest**10, 0.0
    for k in range(count):
        if rows[k, point] != largest:
            rows[k, point] *= damping
        weights += rows[k, point]
    for k in range(count):
        rows[k, point] = 1 / count if weights == 0 else rows[k, point] / weights


@helper
def _transform(x: Floats, centre: Floats, matrix: Floats, z: Floats) -> None:
    for j in range(0, matrix.shape[1], _BLOCK):
        a = b = c = d = filled(0)
        for i in range(len(x)):
            offset = x[i] - centre[i]
            a += offset * load(matrix, (i, j))
            b += offset * load(matrix, (i, j + WIDTH))
            c += offset * load(matrix, (i, j + 2 * WIDTH))
            d += offset * load(matrix, (i, j + 3 * WIDTH))
        store(z, j, a)
        store(z, j + WIDTH, b)
        store(z, j + 2 * WIDTH, c)
        store(z, j + 3 * WIDTH, d)


@kernel("void(f8[:, ::1], i8, f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1], f8[::1])")
def _blend(
    x: Floats, size: int, centres: Floats, matrices: Floats, table: Floats, rows: Floats, room: Floats
) -> None:
    """`rows` has one row for each component's weights, one of normal numbers, and one for the result."""
    count, z = len(table), room[centres.shape[1] :]
    for point in range(len(x)):
        _weigh(x, centres, table, rows, point, room)
    # One component at a time keeps its matrix in the fastest cache.
    for k in range(count):
        for point in range(len(x)):
            _transform(x[point], centres[k], matrices[k], z)
            if table[k, _LIFT]:
                for i in range(size):
                    z[i] += table[k, _LIFT]
            value = table[k, _SCALE] * base_value(int(table[k, _BASE]), z, size)
            value *= 1 + table[k, _NOISE] * abs(rows[count, point])
            rows[count + 1, point] += rows[k, point] * (value + table[k, _FLOOR])
