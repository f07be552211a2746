"""The 25 functions, assembled from base functions and the shifts and matrices of `optproblems`."""

import math
from typing import Any, NamedTuple

import numpy as np
from optproblems import cec2005 as published

from eacop.arrays import Floats
from eacop.problem import Problem
from eacop.problems.suites.cec2005 import NUMBERS
from eacop.problems.suites.cec2005.blend import Base, Blend, Component
from eacop.problems.suites.entry import Entry, described

# F1 to F14: the base function, and the range of every variable. The compositions use (-5, 5).
_SIMPLE = {
    1: (Base.SPHERE, (-100, 100)),
    2: (Base.SPHERE, (-100, 100)),
    3: (Base.SPHERE, (-100, 100)),
    4: (Base.SPHERE, (-100, 100)),
    5: (Base.LARGEST, (-100, 100)),
    6: (Base.ROSENBROCK, (-100, 100)),
    7: (Base.GRIEWANK, (-600, 600)),
    8: (Base.ACKLEY, (-32, 32)),
    9: (Base.RASTRIGIN, (-5, 5)),
    10: (Base.RASTRIGIN, (-5, 5)),
    11: (Base.WEIERSTRASS, (-0.5, 0.5)),
    12: (Base.SPHERE, (-math.pi, math.pi)),
    13: (Base.F8F2, (-3, 1)),
    14: (Base.SCAFFER, (-100, 100)),
}

# The suite gives these two no bounds, only a range to start in. Their boxes are ours, and hold the optimum.
_STARTS = {7: (0, 600), 25: (2, 5)}


class _Composition(NamedTuple):
    bases: tuple[Base, ...]
    widths: tuple[float, ...]
    stretches: tuple[float, ...]


def _twice(*bases: Base) -> tuple[Base, ...]:
    return tuple(base for base in bases for _ in range(2))


_A = _Composition(
    _twice(Base.RASTRIGIN, Base.WEIERSTRASS, Base.GRIEWANK, Base.ACKLEY, Base.SPHERE),
    (1,) * 10,
    (1, 1, 10, 10, 1 / 12, 1 / 12, 5 / 32, 5 / 32, 1 / 20, 1 / 20),
)
_B = _Composition(
    _twice(Base.ACKLEY, Base.RASTRIGIN, Base.SPHERE, Base.WEIERSTRASS, Base.GRIEWANK),
    (1, 2, 1.5, 1.5, 1, 1, 1.5, 1.5, 2, 2),
    (5 / 16, 5 / 32, 2, 1, 1 / 10, 1 / 20, 20, 10, 1 / 6, 1 / 12),
)
_B_NARROW = _Composition(_B.bases, (0.1, *_B.widths[1:]), (1 / 64, *_B.stretches[1:]))
_C = _Composition(
    _twice(Base.SCAFFER, Base.RASTRIGIN, Base.F8F2, Base.WEIERSTRASS, Base.GRIEWANK),
    (1,) * 5 + (2,) * 5,
    (1 / 4, 1 / 20, 5, 1, 5, 1, 50, 10, 1 / 8, 1 / 40),
)
_D = _Composition(
    (
        *(Base.WEIERSTRASS, Base.SCAFFER, Base.F8F2, Base.ACKLEY, Base.RASTRIGIN),
        *(Base.GRIEWANK, Base.STEP_SCAFFER, Base.STEP_RASTRIGIN, Base.SPHERE, Base.SPHERE),
    ),
    (2,) * 10,
    (10, 1 / 4, 1, 5 / 32, 1, 1 / 20, 1 / 10, 1, 1 / 20, 1 / 20),
)
_COMPOSITIONS = dict(enumerate([_A, _A, _A, _B, _B_NARROW, _B, _C, _C, _C, _D, _D], start=15))


class _Function:
    def __init__(self, number: int, size: int, bias: float) -> None:
        data = getattr(published, f"F{number}")
        self._number, self._bias = number, bias
        components = [_single(number, size, data)] if number in _SIMPLE else _composed(number, size, data)
        self._first_centre = components[0].centre
        self._blend = Blend(components)

    def __call__(self, x: Floats, normal: Floats | None = None) -> Floats:
        if self._number == 12:
            x = _harmonics(x)
        elif self._number == 23:
            halves = np.copysign(np.floor(2 * np.abs(x) + 0.5), x) / 2
            x = np.where(np.abs(x - self._first_centre) < 0.5, x, halves)
        error = self._blend(x, normal)
        if self._number == 17 and normal is not None:
            error *= 1 + 0.2 * np.abs(normal)
        return error + self._bias


def _harmonics(x: Floats) -> Floats:
    return np.concatenate([np.sin(x), np.cos(x)], axis=-1)


def _elliptic(size: int) -> Floats:
    """The factors on a matrix's columns that make the sphere the elliptic function."""
    return 1e3 ** np.linspace(0, 1, size)


def _single(number: int, size: int, data: Any) -> Component:
    base = _SIMPLE[number][0]
    if number == 12:
        matrix = np.concatenate([np.array(part, float)[:size, :size].T for part in (data.a, data.b)])
        return Component(base, _harmonics(np.array(data.alpha[:size])), matrix)
    centre = np.array(data.offsets[:size])
    matrix = np.array(getattr(data, f"matrix{size}D", np.eye(size)))
    if number in (2, 4):
        matrix = np.triu(np.ones((size, size)))
    elif number == 3:
        matrix *= _elliptic(size)
    elif number == 5:
        centre[: math.ceil(size / 4)] = -100
        centre[3 * size // 4 - 1 :] = 100
        matrix = data.A[:size, :size].T
    elif number == 8:
        centre[::2] = -32
    return Component(base, centre, matrix, lift=float(number in (6, 13)), noise=0.4 * (number == 4))


def _composed(number: int, size: int, data: Any) -> list[Component]:
    composition = _COMPOSITIONS[number]
    centres = np.array(data.offsets)[:, :size]
    matrices = np.array(getattr(data, f"matrices{size}D", [np.eye(size)] * 10))
    noise = np.zeros(10)
    if composition is _D:
        matrices[8] *= _elliptic(size)
        noise[9] = 0.1
    components = []
    for i, (base, width, stretch) in enumerate(zip(*composition, strict=True)):
        matrix = matrices[i] / stretch
        height = Blend([Component(base, np.zeros(size), matrix)])(np.full((1, size), 5.0))[0]
        components.append(
            Component(
                base, centres[i], matrix, scale=2000 / height, noise=noise[i], floor=100 * i, width=width
            )
        )
    return components


def build(entry: Entry, noise: bool) -> Problem:
    number, size = NUMBERS[entry], entry.dimension
    box = _SIMPLE[number][1] if number in _SIMPLE else (-5, 5)
    return described(
        entry,
        _Function(number, size, entry.best_known),
        [box] * size,
        start_bounds=[_STARTS.get(number, box)] * size,
        noisy=entry.noisy and noise,
    )
