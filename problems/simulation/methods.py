"""One step of each method.

Dormand and Prince's explicit 5(4) pair takes equations that are not stiff. Steinebach's Rodas5P, a linearly
implicit 5(4) pair, takes stiff and algebraic ones.
"""

import numpy as np

from eacop.arrays import Floats
from eacop.problems.simulation.algebraic import factorise, residual_slopes, solve
from eacop.problems.simulation.jit import helper, shifted, short_loops
from eacop.problems.simulation.model import (
    Curve,
    Dense,
    Equations,
    Hybrid,
    Pointer,
    Sparse,
    Work,
    call,
    rates,
    scaled_norm,
)
from eacop.problems.simulation.switches import may_switch


@helper
def explicit_step(model: Equations, work: Work, t: float, h: float) -> tuple[float, float]:
    """Fill in the new states and their slopes.

    Returns:
        The error in units of the tolerance, and `h` times an estimate of the largest eigenvalue.
    """
    short_loops()
    n, (y, k1, new, k7, k2) = model.size, work
    k3, k4, k5 = shifted(k2, n), shifted(k2, 2 * n), shifted(k2, 3 * n)
    k6, z = shifted(k2, 4 * n), shifted(k2, 5 * n)
    for i in range(n):
        z[i] = y[i] + h / 5 * k1[i]
    rates(model, t + h / 5, z, k2)
    for i in range(n):
        z[i] = y[i] + h * (3 / 40 * k1[i] + 9 / 40 * k2[i])
    rates(model, t + 0.3 * h, z, k3)
    for i in range(n):
        z[i] = y[i] + h * (44 / 45 * k1[i] - 56 / 15 * k2[i] + 32 / 9 * k3[i])
    rates(model, t + 0.8 * h, z, k4)
    for i in range(n):
        early = 19372 / 6561 * k1[i] - 25360 / 2187 * k2[i] + 64448 / 6561 * k3[i]
        z[i] = y[i] + h * (early - 212 / 729 * k4[i])
    rates(model, t + 8 / 9 * h, z, k5)
    for i in range(n):
        early = 9017 / 3168 * k1[i] - 355 / 33 * k2[i] + 46732 / 5247 * k3[i]
        z[i] = y[i] + h * (early + 49 / 176 * k4[i] - 5103 / 18656 * k5[i])
    rates(model, t + h, z, k6)
    for i in range(n):
        early = 35 / 384 * k1[i] + 500 / 1113 * k3[i] + 125 / 192 * k4[i]
        new[i] = y[i] + h * (early - 2187 / 6784 * k5[i] + 11 / 84 * k6[i])
    rates(model, t + h, new, k7)

    # The last two stages are taken at the same time, so their difference probes the Jacobian.
    rise, run = 0.0, 1e-300
    for i in range(n):
        weight = 1 / (model.atol[i] + model.rtol * abs(y[i]))
        rise += (weight * (k7[i] - k6[i])) ** 2
        run += (weight * (new[i] - z[i])) ** 2
        early = 71 / 57600 * k1[i] - 71 / 16695 * k3[i] + 71 / 1920 * k4[i]
        z[i] = h * (early - 17253 / 339200 * k5[i] + 22 / 525 * k6[i] - k7[i] / 40)
    return scaled_norm(model, z, y, new), h * (rise / run) ** 0.5


@helper
def explicit_curve(model: Equations, work: Work, curve: Curve, h: float) -> None:
    """Shampine's interpolant over the step just taken."""
    short_loops()
    n, (y, k1, new, k7, stages) = model.size, work
    for i in range(n):
        quartic = h * (
            -12715105075 / 11282082432 * k1[i]
            + 87487479700 / 32700410799 * stages[n + i]
            - 10690763975 / 1880347072 * stages[2 * n + i]
            + 701980252875 / 199316789632 * stages[3 * n + i]
            - 1453857185 / 822651844 * stages[4 * n + i]
            + 69997945 / 29380423 * k7[i]
        )
        change = new[i] - y[i]
        curve.c0[i] = h * k1[i] - change
        curve.c1[i] = change - h * k7[i] - curve.c0[i] + quartic
        curve.c2[i] = -quartic


STAGES = 8


def _lower_triangle(*rows: list[float]) -> Floats:
    return np.array([row + [0.0] * (STAGES - len(row)) for row in ([], *rows)])


# Stage s solves (1/(hγ) - J) k_s = f(t + h NODE_s, y + Σ A_sj k_j) + Σ C_sj k_j / h + h GAMMA_SUM_s df/dt.
_GAMMA = 0.21193756319429014
_NODE = np.array([0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1, 1, 1])
_GAMMA_SUM = np.array(
    [_GAMMA, -2 * _GAMMA, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0, 0, 0]
)
_A6 = [-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946]
# fmt: off
_A = _lower_triangle(
    [3.0],
    [2.849394379747939, 0.45842242204463923],
    [-6.954028509809101, 2.489845061869568, -10.358996098473584],
    [2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641],
    _A6,
    [*_A6, 1.0],
    [*_A6, 1.0, 1.0],
)
_C = _lower_triangle(
    [-14.155112264123755],
    [-17.97296035885952, -2.859693295451294],
    [147.12150275711716, -1.41221402718213, 71.68940251302358],
    [165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306],
    [24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471],
    [30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
     -28.087943162872662],
    [37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
     -54.66780262877968, -9.48861652309627],
)
_INTERPOLANT = np.array([
    [25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
     0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493],
    [-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
     20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372],
    [11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
     -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722],
])
# fmt: on
RODAS5P = _GAMMA, _NODE, _GAMMA_SUM, _A, _C

_ROOT_EPSILON = 1.5e-8


@helper
def rosenbrock_step(
    model: Equations,
    hybrid: Hybrid | None,
    dense: Dense | None,
    sparse: Sparse | None,
    work: Work,
    curve: Curve | None,
    t: float,
    h: float,
) -> tuple[float, float]:
    """Like `explicit_step`."""
    short_loops()
    n, (y, slope, new, new_slope, stages) = model.size, work
    df_dt = shifted(stages, STAGES * n)
    # The row of an algebraic variable has a residual for its rate, and no terms that are divided by h.
    differential = n if hybrid is None else n - hybrid.algebraic
    if dense is not None:
        largest_eigenvalue = _linearise(model, hybrid, work, curve, t, h, dense.matrix)
        if hybrid is not None:
            _linearise_residuals(model, hybrid, hybrid.newton, work, t, dense.matrix)
        for i in range(differential):
            dense.matrix[i * n + i] += 1 / (h * _GAMMA)
        factorise(dense.matrix, n, dense.pivots)
    if sparse is not None:
        model.controls[0] = 1 / (h * _GAMMA)
        call(model, sparse.factorise, t, y, sparse.factors)
        largest_eigenvalue, df_dt = sparse.factors[0], shifted(sparse.factors, 1)

    for s in range(STAGES):
        k = shifted(stages, s * n)
        for i in range(n):
            moved, carried = y[i], 0.0
            for j in range(s):
                moved += _A[s, j] * stages[j * n + i]
                carried += _C[s, j] * stages[j * n + i]
            if i >= differential:
                carried = 0.0
            new[i], k[i] = moved, carried / h + h * _GAMMA_SUM[s] * df_dt[i]
        if s:
            rates(model, t + h * _NODE[s], new, new_slope)
        for i in range(n):
            k[i] += new_slope[i] if s else slope[i]
        if dense is not None:
            solve(dense.matrix, n, dense.pivots, k)
        if sparse is not None:
            call(model, sparse.solve, t, sparse.factors, k)

    error = shifted(stages, (STAGES - 1) * n)
    for i in range(n):
        new[i] += error[i]
    rates(model, t + h, new, new_slope)
    return scaled_norm(model, error, y, new), h * largest_eigenvalue


@helper
def rosenbrock_curve(model: Equations, work: Work, curve: Curve) -> None:
    """The interpolant over the step just taken."""
    short_loops()
    for i in range(model.size):
        c0 = c1 = c2 = 0.0
        for s in range(STAGES):
            k = work.stages[s * model.size + i]
            c0, c1, c2 = c0 + _INTERPOLANT[0, s] * k, c1 + _INTERPOLANT[1, s] * k, c2 + _INTERPOLANT[2, s] * k
        curve.c0[i], curve.c1[i], curve.c2[i] = c0, c1, c2


@helper
def _difference(model: Equations, y: Pointer, j: int, change: float) -> float:
    """A state that hardly changes may rest where a root runs out, which a tight tolerance must resolve."""
    size = max(abs(y[j]), 100 * model.atol[j])
    least = max(2e8 * model.rtol**2, 1e-14)  # no less than _ROOT_EPSILON at the default tolerance
    return min(_ROOT_EPSILON, max(least, 0.001 * abs(change) / size)) * size


@helper
def _linearise(
    model: Equations,
    hybrid: Hybrid | None,
    work: Work,
    curve: Curve | None,
    t: float,
    h: float,
    matrix: Pointer,
) -> float:
    """Put minus the Jacobian in `matrix` and df/dt after the stages. Returns the largest eigenvalue."""
    short_loops()
    n, y, slope, spare, near_switch = model.size, work.y, work.slope, work.new, False
    df_dt = shifted(work.stages, STAGES * n)
    if hybrid is not None and curve is not None and hybrid.on_states:
        for j in range(n):
            spare[j] = y[j] + _difference(model, y, j, h * slope[j])
        near_switch = may_switch(model, hybrid, t, y, spare)
    for j in range(n):
        kept, difference = y[j], _difference(model, y, j, h * slope[j])
        # A difference across a jump would pass for extreme stiffness, and hold the state at the jump.
        if hybrid is not None and curve is not None and near_switch:
            for i in range(n):
                spare[i] = y[i] + difference * (i == j)
            if may_switch(model, hybrid, t, y, spare):
                difference = -difference
        y[j] += difference
        rates(model, t, y, spare)
        total = 0.0
        for i in range(n):
            total += spare[i]
        if total != total:  # this side lies outside the domain of a root
            y[j] = kept - (y[j] - kept)
            rates(model, t, y, spare)
        per_unit = 1 / (y[j] - kept)
        y[j] = kept
        for i in range(n):
            matrix[i * n + j] = (slope[i] - spare[i]) * per_unit
    later = t + _ROOT_EPSILON * max(h, 1e-4 * abs(t))
    rates(model, later, y, spare)
    # The trace of J² is the sum of the squared eigenvalues, whatever the units of the states.
    squares = 0.0
    for i in range(n):
        df_dt[i] = (spare[i] - slope[i]) / (later - t)
        for j in range(n):
            squares += abs(matrix[i * n + j] * matrix[j * n + i])
    return squares**0.5


@helper
def _linearise_residuals(
    model: Equations, hybrid: Hybrid, newton: Pointer | None, work: Work, t: float, matrix: Pointer
) -> None:
    """Make the rows of any algebraic equations exact."""
    if newton is None:
        return
    short_loops()
    n, slopes = model.size, work.new
    for j in range(n):
        residual_slopes(model, hybrid, t, work.y, j, slopes)
        for i in range(n - hybrid.algebraic, n):
            if np.isfinite(slopes[i]):
                matrix[i * n + j] = -slopes[i]
