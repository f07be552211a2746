"""Interval arithmetic: bounds on a formula from bounds on its arguments.

On single points each function rounds exactly as the plain operation does. Where a function is undefined on a
part of an interval, that part is left out.
"""

import math

import numpy as np

from eacop.problems.simulation.jit import routine

Interval = tuple[float, float]

_EVERYTHING = (-math.inf, math.inf)


@routine
def hull(a: float, b: float, c: float, d: float) -> Interval:
    return np.fmin(np.fmin(a, b), np.fmin(c, d)), np.fmax(np.fmax(a, b), np.fmax(c, d))


@routine
def within(a: Interval, low: float, high: float) -> Interval:
    """The part of `a` that lies in a function's domain, or all of it if none does."""
    return a if a[1] < low or a[0] > high else (np.maximum(a[0], low), np.minimum(a[1], high))


@routine
def product(a: Interval, b: Interval) -> Interval:
    return hull(a[0] * b[0], a[0] * b[1], a[1] * b[0], a[1] * b[1])


@routine
def ratio(a: Interval, b: Interval) -> Interval:
    if b[0] <= 0 <= b[1] and b[0] < b[1]:
        return _EVERYTHING
    return hull(a[0] / b[0], a[0] / b[1], a[1] / b[0], a[1] / b[1])


@routine
def quotient(a: Interval, b: Interval) -> Interval:
    if b[0] <= 0 <= b[1] and b[0] < b[1]:
        return _EVERYTHING
    return hull(a[0] // b[0], a[0] // b[1], a[1] // b[0], a[1] // b[1])


@routine
def remainder(a: Interval, b: Interval) -> Interval:
    least, most = quotient(a, b)
    if least < most:
        return min(b[0], 0.0), max(b[1], 0.0)
    return hull(np.mod(a[0], b[0]), np.mod(a[0], b[1]), np.mod(a[1], b[0]), np.mod(a[1], b[1]))


@routine
def power(a: Interval, b: Interval) -> Interval:
    low, high = hull(math.pow(a[0], b[0]), math.pow(a[0], b[1]), math.pow(a[1], b[0]), math.pow(a[1], b[1]))
    if a[0] < 0 <= a[1]:
        return _EVERYTHING if b[0] < 0 else hull(low, high, 0.0, 0.0)
    return low, high


@routine
def magnitude(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])


@routine
def wave(a: Interval, first: float, last: float, crest: float) -> Interval:
    """A sine or a cosine, from its values at the ends and the place of one of its crests."""
    low, high = hull(first, last, first, last)
    if _passes(a, crest, 2 * math.pi):
        high = 1.0
    if _passes(a, crest + math.pi, 2 * math.pi):
        low = -1.0
    return low, high


@routine
def tangent(a: Interval) -> Interval:
    return _EVERYTHING if _passes(a, math.pi / 2, math.pi) else (np.tan(a[0]), np.tan(a[1]))


@routine
def equal(a: Interval, b: Interval) -> Interval:
    return 1.0 * (a[0] == b[1] and a[1] == b[0]), 1.0 * (a[0] <= b[1] and b[0] <= a[1])


@routine
def unequal(a: Interval, b: Interval) -> Interval:
    surely, possibly = equal(a, b)
    return 1.0 - possibly, 1.0 - surely


@routine
def choice(condition: Interval, a: Interval, b: Interval) -> Interval:
    surely, possibly = unequal(condition, (0.0, 0.0))
    return a if surely else hull(a[0], a[1], b[0], b[1]) if possibly else b


@routine
def _passes(a: Interval, place: float, period: float) -> bool:
    return np.floor((a[0] - place) / period) < np.floor((a[1] - place) / period)
