"""One compiled formula for the whole suite: a weighted blend of shifted, transformed base functions.

A base function takes the transformed point z four coordinates at a time. `z` is padded with zeros to whole
lanes and beyond. Every term but those of the ring sums vanishes at 0.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.problems.simulation.jit import helper, kernel
from eacop.problems.suites.simd import (
    WIDTH,
    Lanes,
    filled,
    floor,
    load,
    sin_pi_squared,
    sqrt,
    store,
    total,
    unpacked,
    where,
)

_INDEX = np.arange(1.0, 65)
_GRIEWANK_TURNS = 1 / (2 * np.pi * np.sqrt(_INDEX))


class Base(IntEnum):
    SPHERE = 0
    LARGEST = 1
    ROSENBROCK = 2
    GRIEWANK = 3
    ACKLEY = 4
    RASTRIGIN = 5
    WEIERSTRASS = 6
    F8F2 = 7
    SCAFFER = 8
    STEP_RASTRIGIN = 9
    STEP_SCAFFER = 10


@helper
def base_value(base: int, z: Floats, size: int) -> float:
    """The function `base` of the first `size` elements of `z`, which it may overwrite."""
    if base >= Base.STEP_RASTRIGIN:
        _round_to_halves(z, size)
        base = Base.RASTRIGIN.value if base == Base.STEP_RASTRIGIN else Base.SCAFFER.value
    if base == Base.WEIERSTRASS:
        return _weierstrass(z, size)
    if base == Base.LARGEST:
        largest = 0.0
        for i in range(size):
            largest = max(largest, abs(z[i]))
        return largest
    if base == Base.ROSENBROCK or base >= Base.F8F2:
        return _ring_sum(base, z, size)

    squares = filled(0)
    for i in range(0, size, WIDTH):
        squares += load(z, i) * load(z, i)
    sphere = total(squares)
    if base == Base.SPHERE:
        return sphere
    if base == Base.GRIEWANK:
        cosines = filled(1)
        for i in range(0, size, WIDTH):
            cosines *= 1 - 2 * sin_pi_squared(load(z, i) * load(_GRIEWANK_TURNS, i))
        a, b, c, d = unpacked(cosines)
        return 1 - a * b * c * d + sphere / 4000

    ripples = filled(0)
    for i in range(0, size, WIDTH):
        ripples += sin_pi_squared(load(z, i))
    if base == Base.RASTRIGIN:
        return sphere + 20 * total(ripples)
    funnel = 20 - 20 * math.exp(-0.2 * math.sqrt(sphere / size))
    return funnel + (math.e - math.exp(1 - 2 * total(ripples) / size))


@helper
def _round_to_halves(z: Floats, size: int) -> None:
    for i in range(0, size, WIDTH):
        value = load(z, i)
        rounded = 0.5 * floor(2 * abs(value) + 0.5)
        store(z, i, where(abs(value) < 0.5, value, where(value < 0, -rounded, rounded)))


@helper
def _weierstrass(z: Floats, size: int) -> float:
    """The sum over k = 0 to 20 of (1 - cos(2π 3^k z)) / 2^k, to which the suite's formula reduces.

    With d = 2 cos θ, tripling the angle is d (d² - 3). That multiplies rounding errors by up to nine,
    so the series is cut into three runs of seven terms, each started from a true cosine.
    """
    sums = filled(0)
    for i in range(0, size, WIDTH):
        value = load(z, i)
        a = 2 - 4 * sin_pi_squared(value)
        b = 2 - 4 * sin_pi_squared(value * 3.0**7)
        c = 2 - 4 * sin_pi_squared(value * 3.0**14)
        weight, terms = 0.5, filled(2 - 0.5**20)
        for _ in range(7):
            terms -= weight * (a + 0.5**7 * b + 0.5**14 * c)
            a, b, c = a * (a * a - 3), b * (b * b - 3), c * (c * c - 3)
            weight /= 2
        sums += terms
    return total(sums)


@helper
def _ring_sum(base: int, z: Floats, size: int) -> float:
    """A sum over pairs of neighbours. All but Rosenbrock's also pair the last with the first."""
    z[size] = z[0]
    pairs = size - 1 if base == Base.ROSENBROCK else size
    sums = filled(0)
    for i in range(0, pairs, WIDTH):
        term = _pair_term(base, load(z, i), load(z, i + 1))
        sums += where(load(_INDEX, i) > pairs, 0, term)
    return total(sums)


@helper
def _pair_term(base: int, u: Lanes, v: Lanes) -> Lanes:
    if base == Base.SCAFFER:
        square = u * u + v * v
        damping = 1 + 0.001 * square
        return 0.5 + (sin_pi_squared(sqrt(square) * (1 / math.pi)) - 0.5) / (damping * damping)
    valley = 100 * (u * u - v) * (u * u - v) + (u - 1) * (u - 1)
    if base == Base.ROSENBROCK:
        return valley
    return valley * valley * (1 / 4000) + 2 * sin_pi_squared(valley * (0.5 / math.pi))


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
