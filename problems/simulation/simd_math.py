"""Elementary functions of `Lanes`, as polynomials accurate to a few units in the last place."""

import math

from eacop.problems.simulation.jit import helper
from eacop.problems.simulation.simd import Lanes, nearest, two_to_the, unpacked, where

_EXP = tuple(1 / math.factorial(k) for k in range(13))
_SINE = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10))
_LN2 = math.log(2)


@helper
def least(a: Lanes, b: Lanes) -> Lanes:
    """The smaller in each lane; NaN where `a` is."""
    return where(b < a, b, a)


@helper
def greatest(a: Lanes, b: Lanes) -> Lanes:
    """The larger in each lane; NaN where `a` is."""
    return where(b > a, b, a)


@helper
def total(x: Lanes) -> float:
    a, b, c, d = unpacked(x)
    return (a + b) + (c + d)


@helper
def exp(x: Lanes) -> Lanes:
    """The exponential, levelling off beyond ±700."""
    x = least(greatest(x, -700.0), 700.0)
    whole = nearest(x * (1 / _LN2))
    r = x - whole * _LN2
    # Three short chains of the Taylor series, which the processor runs side by side.
    c, square = _EXP, r * r
    fourth = square * square
    low = c[0] + c[1] * r + square * (c[2] + c[3] * r)
    middle = c[4] + c[5] * r + square * (c[6] + c[7] * r)
    high = c[8] + c[9] * r + square * (c[10] + c[11] * r + square * c[12])
    return (low + fourth * (middle + fourth * high)) * two_to_the(whole)


@helper
def sin_pi_squared(x: Lanes) -> Lanes:
    """sin²(πx), which is (1 - cos 2πx) / 2."""
    r = x - nearest(x)
    c, square = _SINE, r * r
    fourth = square * square
    even = c[0] + fourth * (c[2] + fourth * (c[4] + fourth * (c[6] + fourth * c[8])))
    odd = c[1] + fourth * (c[3] + fourth * (c[5] + fourth * (c[7] + fourth * c[9])))
    sine = r * (even + square * odd)
    return sine * sine
