"""Solving small dense linear systems."""

from eacop.arrays import Floats, Ints
from eacop.problems.simulation.jit import helper, short_loops


@helper
def factorise(a: Floats, pivots: Ints) -> None:
    """LU with partial pivoting, in place, with the diagonal inverted. LAPACK is slower at these sizes."""
    short_loops()
    n = len(a)
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if abs(a[i, k]) > abs(a[pivot, k]):
                pivot = i
        pivots[k] = pivot
        if pivot != k:
            for j in range(k, n):
                a[k, j], a[pivot, j] = a[pivot, j], a[k, j]
        a[k, k] = 1 / a[k, k]
        for i in range(k + 1, n):
            factor = a[i, k] * a[k, k]
            a[i, k] = factor
            if factor != 0:
                for j in range(k + 1, n):
                    a[i, j] -= factor * a[k, j]


@helper
def solve(a: Floats, pivots: Ints, b: Floats) -> None:
    short_loops()
    n = len(a)
    for k in range(n):
        value = b[pivots[k]]
        b[pivots[k]] = b[k]
        b[k] = value
        for i in range(k + 1, n):
            b[i] -= a[i, k] * value
    for k in range(n - 1, -1, -1):
        value = b[k]
        for j in range(k + 1, n):
            value -= a[k, j] * b[j]
        b[k] = value * a[k, k]
