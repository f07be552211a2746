"""Dense linear systems, and Newton's method for the algebraic variables, which are the last of the states."""

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.problems.simulation.jit import helper, out_of_line, routine, short_loops
from eacop.problems.simulation.model import Equations, Hybrid, call, rates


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


ROOM = 4
"""The rows of `Hybrid.newton` that come before the matrix."""

_ITERATIONS = 60
_HALVINGS = 100
_CONVERGED = 1e-11


@routine
def residual_slopes(model: Equations, hybrid: Hybrid, t: float, y: Floats, j: int, out: Floats) -> None:
    """The exact derivatives of the residuals by y[j]. A difference loses a small term beside large ones."""
    out_of_line()
    for i in range(len(y)):
        hybrid.argument[i], hybrid.argument[len(y) + i] = y[i], 1.0 * (i == j)
    call(model, hybrid.derivative, t, hybrid.argument, out)


@routine
def make_consistent(
    model: Equations, hybrid: Hybrid, t: float, y: Floats, earlier: Floats, out: Floats
) -> bool:
    """Move the algebraic variables in `y` onto their equations, leaving the rates in `out`.

    A solution with the signs of `earlier` is preferred, since balances often have a negative root as well.
    """
    out_of_line()
    given, first = hybrid.newton[0], len(y) - hybrid.algebraic
    for i in range(hybrid.algebraic):
        given[i] = y[first + i]
        if not given[i] * earlier[first + i] >= 0:
            y[first + i] = earlier[first + i]
    for keep_signs in (True, False):
        if _newton(model, hybrid, t, y, out, keep_signs):
            rates(model, t, y, out)
            return True
        for i in range(hybrid.algebraic):
            y[first + i] = given[i]
    return False


@routine
def _newton(model: Equations, hybrid: Hybrid, t: float, y: Floats, out: Floats, keep_signs: bool) -> bool:
    """Steps are damped until the next correction is smaller, which no scaling of the equations affects."""
    out_of_line()
    m, first = hybrid.algebraic, len(y) - hybrid.algebraic
    old, step, following, matrix = hybrid.newton[1], hybrid.newton[2], hybrid.newton[3], hybrid.newton[ROOM:]
    for _ in range(_ITERATIONS):
        for j in range(m):
            old[j] = y[first + j]
            residual_slopes(model, hybrid, t, y, first + j, out)
            for i in range(m):
                matrix[i, j] = out[first + i] + 0.0 * out[first + i]  # an infinite slope is no use either
        factorise(matrix, hybrid.pivots)
        if _correction(model, hybrid, t, y, out, step):
            return True
        size, damping, negligible = _size(step, old, step), 1.0, True
        if not np.isfinite(size):  # the slopes vanish here, as they often do at a guess of zero
            for i in range(m):
                y[first + i] += 1e-3 * abs(old[i]) + model.atol[first + i] * 1e4
            continue
        for i in range(m):
            negligible &= abs(step[i]) <= model.atol[first + i] + model.rtol * abs(old[i])
            if keep_signs and old[i] != 0 and step[i] / old[i] <= -1:
                damping = min(damping, -0.9 * old[i] / step[i])
        for halving in range(_HALVINGS + 1):
            for i in range(m):
                y[first + i] = old[i] + damping * step[i]
            if size <= _CONVERGED or _correction(model, hybrid, t, y, out, following):
                return True
            if _size(following, old, step) < size:
                break
            if halving == _HALVINGS or (negligible and halving == 3):
                return negligible  # only rounding is left
            damping /= 2
    return False


@routine
def _correction(model: Equations, hybrid: Hybrid, t: float, y: Floats, out: Floats, step: Floats) -> bool:
    """Fill in Newton's step from `y`, and say whether the equations hold exactly."""
    out_of_line()
    rates(model, t, y, out)
    exact = True
    for i in range(hybrid.algebraic):
        step[i] = -out[len(y) - hybrid.algebraic + i]
        exact &= step[i] == 0
    solve(hybrid.newton[ROOM:], hybrid.pivots, step)
    return exact


@routine
def _size(change: Floats, old: Floats, step: Floats) -> float:
    out_of_line()
    total = 0.0
    for i in range(len(old)):
        total += abs(change[i]) / (abs(old[i]) + abs(step[i]) + 1e-300)
    return total
