"""Dense linear systems, and Newton's method for the algebraic variables, which are the last of the states."""

import numpy as np

from eacop.problems.simulation.jit import helper, out_of_line, routine, shifted, short_loops
from eacop.problems.simulation.model import Equations, Hybrid, Pointer, call, rates


@helper
def factorise(a: Pointer, n: int, pivots: Pointer) -> None:
    """LU with partial pivoting, in place, with the diagonal inverted. LAPACK is slower at these sizes."""
    short_loops()
    for k in range(n):
        pivot, row = k, shifted(a, k * n)
        for i in range(k + 1, n):
            if abs(a[i * n + k]) > abs(a[pivot * n + k]):
                pivot = i
        pivots[k], other = pivot, shifted(a, pivot * n)
        if pivot != k:
            for j in range(k, n):
                row[j], other[j] = other[j], row[j]
        row[k] = 1 / row[k]
        for i in range(k + 1, n):
            other = shifted(a, i * n)
            other[k] = factor = other[k] * row[k]
            if factor != 0:
                for j in range(k + 1, n):
                    other[j] -= factor * row[j]


@helper
def solve(a: Pointer, n: int, pivots: Pointer, b: Pointer) -> None:
    short_loops()
    for k in range(n):
        value = b[pivots[k]]
        b[pivots[k]] = b[k]
        b[k] = value
        for i in range(k + 1, n):
            b[i] -= a[i * n + k] * value
    for k in range(n - 1, -1, -1):
        value, row = b[k], shifted(a, k * n)
        for j in range(k + 1, n):
            value -= row[j] * b[j]
        b[k] = value * row[k]


ROOM = 4
"""The rows of `Hybrid.newton` that come before the matrix."""

_ITERATIONS = 60
_HALVINGS = 100
_CONVERGED = 1e-11


@routine
def residual_slopes(model: Equations, hybrid: Hybrid, t: float, y: Pointer, j: int, out: Pointer) -> None:
    """The exact derivatives of the residuals by y[j]. A difference loses a small term beside large ones."""
    out_of_line()
    for i in range(model.size):
        hybrid.argument[i], hybrid.argument[model.size + i] = y[i], 1.0 * (i == j)
    call(model, hybrid.derivative, t, hybrid.argument, out)


@routine
def make_consistent(
    model: Equations,
    hybrid: Hybrid,
    room: Pointer | None,
    t: float,
    y: Pointer,
    earlier: Pointer,
    out: Pointer,
) -> bool:
    """Move the algebraic variables in `y` onto their equations, leaving the rates in `out`.

    A solution with the signs of `earlier` is preferred, since balances often have a negative root as well.
    `room` is `hybrid.newton`, given apart so that numba leaves all this out where it is None.
    """
    if room is None:
        return True
    out_of_line()
    given, first = room, model.size - hybrid.algebraic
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
def _newton(model: Equations, hybrid: Hybrid, t: float, y: Pointer, out: Pointer, keep_signs: bool) -> bool:
    """Steps are damped until the next correction is smaller, which no scaling of the equations affects."""
    out_of_line()
    m, first = hybrid.algebraic, model.size - hybrid.algebraic
    room = hybrid.newton
    old, step, following = shifted(room, m), shifted(room, 2 * m), shifted(room, 3 * m)
    matrix = shifted(room, ROOM * m)
    for _ in range(_ITERATIONS):
        for j in range(m):
            old[j] = y[first + j]
            residual_slopes(model, hybrid, t, y, first + j, out)
            for i in range(m):
                matrix[i * m + j] = out[first + i] + 0.0 * out[first + i]  # an infinite slope is no use
        factorise(matrix, m, hybrid.pivots)
        if _correction(model, hybrid, t, y, out, step):
            return True
        size, damping, negligible = _size(step, old, step, m), 1.0, True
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
            if _size(following, old, step, m) < size:
                break
            if halving == _HALVINGS or (negligible and halving == 3):
                return negligible  # only rounding is left
            damping /= 2
    return False


@routine
def _correction(model: Equations, hybrid: Hybrid, t: float, y: Pointer, out: Pointer, step: Pointer) -> bool:
    """Fill in Newton's step from `y`, and say whether the equations hold exactly."""
    out_of_line()
    rates(model, t, y, out)
    m, exact = hybrid.algebraic, True
    for i in range(m):
        step[i] = -out[model.size - m + i]
        exact &= step[i] == 0
    solve(shifted(hybrid.newton, ROOM * m), m, hybrid.pivots, step)
    return exact


@routine
def _size(change: Pointer, old: Pointer, step: Pointer, count: int) -> float:
    out_of_line()
    total = 0.0
    for i in range(count):
        total += abs(change[i]) / (abs(old[i]) + abs(step[i]) + 1e-300)
    return total
