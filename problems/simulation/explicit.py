"""One step of Dormand and Prince's explicit 5(4) pair, for equations that are not stiff."""

from eacop.arrays import Floats
from eacop.problems.simulation.equations import Equations, rates, scaled_norm
from eacop.problems.simulation.jit import helper, short_loops


@helper
def explicit_step(
    model: Equations, t: float, h: float, y: Floats, k1: Floats, new: Floats, k7: Floats, stages: Floats
) -> tuple[float, float]:
    """From `y` with slope `k1`, fill in `new` and its slope `k7`.

    Returns:
        The error in units of the tolerance, and `h` times an estimate of the largest eigenvalue.
    """
    short_loops()
    k2, k3, k4, k5, k6, z = stages[0], stages[1], stages[2], stages[3], stages[4], stages[5]
    n = len(y)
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
def explicit_curve(
    h: float, y: Floats, k1: Floats, new: Floats, k7: Floats, stages: Floats, curve: Floats
) -> None:
    """Shampine's interpolant over the step just taken, in the form that `peaks.py` reads."""
    short_loops()
    for i in range(len(y)):
        quartic = h * (
            -12715105075 / 11282082432 * k1[i]
            + 87487479700 / 32700410799 * stages[1, i]
            - 10690763975 / 1880347072 * stages[2, i]
            + 701980252875 / 199316789632 * stages[3, i]
            - 1453857185 / 822651844 * stages[4, i]
            + 69997945 / 29380423 * k7[i]
        )
        change = new[i] - y[i]
        curve[0, i] = h * k1[i] - change
        curve[1, i] = change - h * k7[i] - curve[0, i] + quartic
        curve[2, i] = -quartic
