"""The reconstructed activated-sludge plant, simulated four designs at a time.

Two stages, each an aerated tank and a three-layer settler. A PI controller moves the recycle to
tank 1 to hold the effluent substrate after a step in the influent. Units: h, m, m³/h and mg/L.
"""

import math

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.problem import Outcome, Problem
from eacop.problems.simulation.jit import helper, kernel
from eacop.problems.suites.bio.panels import PlottedQuantity, state_panel
from eacop.problems.suites.entry import Entry, described
from eacop.problems.suites.simd import (
    WIDTH,
    Lanes,
    columns,
    exp,
    filled,
    greatest,
    least,
    load,
    scratch,
    store,
    total,
    where,
)
from eacop.views import Panel, Series

# A stage's states: biomass, substrate and oxygen in the tank; biomass in the settler's three layers.
X, S, C, TOP, MIDDLE, BOTTOM = range(6)
STAGE, PLANT = 6, 12
INTEGRAL, SQUARED_ERROR, STATES = 12, 13, 14
MAGNITUDES = 8

STEP, STEPS = 0.1, 1680

_UPTAKE, _YIELD, _HALF_SATURATION = 0.1824, 0.5948, 300.0
_STARVATION, _DECAY, _RELEASED = 5e-5, 1.3333e-4, 0.2
_TRANSFER, _OXYGEN_DEMAND, _SATURATION = 0.7, 1e-4, 8.0
_SETTLING, _HINDRANCE = 3.1563, -7.8567e-4
_TOP_HEIGHT, _MIDDLE_HEIGHT, _BOTTOM_HEIGHT = 2.0, 1.0, 0.5
INFLUENT, _INFLUENT_BIOMASS, _INFLUENT_SUBSTRATE, _DISTURBANCE = 1300.0, 80.0, 366.67, 10.0
_RECYCLE, _LEAST_RECYCLE, _MOST_RECYCLE = 780.0, 130.0, 1950.0
_RECYCLE_2, _PASSED_BACK, _PURGE = 780.0, 30.0, 40.0
_OVERFLOW_1 = INFLUENT - _PURGE + _PASSED_BACK
_FLOW_2, _UNDERFLOW_2 = _OVERFLOW_1 + _RECYCLE_2, _RECYCLE_2 + _PASSED_BACK

# A design as the equations use it: the eight variables, then 1/V and 1/A of each stage.
_VOLUME, _AREA, _AERATION, _GAIN, _RESET, _PER_VOLUME, _PER_AREA, _DESIGN = 0, 2, 4, 6, 7, 8, 10, 12

_GUESS = np.array([2000.0, 60, 2, 100, 600, 6000, 1000, 30, 2, 50, 300, 3000])
_RUNGE_KUTTA_REACH = np.array([0.5, 0.5, 1, 0]) * STEP
_RUNGE_KUTTA_WEIGHT = np.array([1, 2, 2, 1]) * STEP / 6


@helper
def _inflows(z: Lanes, u: Lanes, influent_substrate: float) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes]:
    """Biomass and substrate that enter tank 1 and tank 2, in g/h, and the biomass of the purge."""
    underflow = u + (_PURGE - _PASSED_BACK)
    share = 1 / (u + _PURGE)
    biomass = (underflow * z[BOTTOM] + _PASSED_BACK * z[STAGE + BOTTOM]) * share
    substrate = (underflow * z[S] + _PASSED_BACK * z[STAGE + S]) * share
    return (
        INFLUENT * _INFLUENT_BIOMASS + u * biomass,
        INFLUENT * influent_substrate + u * substrate,
        _OVERFLOW_1 * z[TOP] + _RECYCLE_2 * z[STAGE + BOTTOM],
        _OVERFLOW_1 * z[S] + _RECYCLE_2 * z[STAGE + S],
        biomass,
    )


@helper
def _stage_rates(
    j: int,
    design: Lanes,
    z: Lanes,
    flow: Lanes,
    underflow: Lanes,
    biomass_in: Lanes,
    substrate_in: Lanes,
    out: Lanes,
) -> None:
    at = j * STAGE
    x, s, c, top, middle, bottom = (
        z[at + X],
        z[at + S],
        z[at + C],
        z[at + TOP],
        z[at + MIDDLE],
        z[at + BOTTOM],
    )
    uptake = _UPTAKE * s * x / (_HALF_SATURATION + s)
    loss = (_STARVATION * x / s + _DECAY) * x
    per_volume, per_area = design[_PER_VOLUME + j], design[_PER_AREA + j]
    out[at + X] = _YIELD * uptake - loss + (biomass_in - flow * x) * per_volume
    out[at + S] = _RELEASED * loss - uptake + (substrate_in - flow * s) * per_volume
    aeration = _TRANSFER * design[_AERATION + j] * (_SATURATION - c)
    out[at + C] = aeration - _OXYGEN_DEMAND * uptake - flow * per_volume * c

    from_top = _SETTLING * top * exp(_HINDRANCE * top)
    from_middle = _SETTLING * middle * exp(_HINDRANCE * middle)
    out[at + TOP] = ((flow - underflow) * per_area * (middle - top) - from_top) / _TOP_HEIGHT
    out[at + MIDDLE] = (flow * per_area * (x - middle) + from_top - from_middle) / _MIDDLE_HEIGHT
    out[at + BOTTOM] = (underflow * per_area * (middle - bottom) + from_middle) / _BOTTOM_HEIGHT


@helper
def _plant_rates(design: Lanes, z: Lanes, u: Lanes, influent_substrate: float, out: Lanes) -> None:
    biomass_1, substrate_1, biomass_2, substrate_2, _ = _inflows(z, u, influent_substrate)
    _stage_rates(0, design, z, INFLUENT + u, u + (_PURGE - _PASSED_BACK), biomass_1, substrate_1, out)
    _stage_rates(1, design, z, filled(_FLOW_2), filled(_UNDERFLOW_2), biomass_2, substrate_2, out)


@helper
def _recycle(design: Lanes, z: Lanes, set_point: Lanes) -> Lanes:
    wanted = _RECYCLE + design[_GAIN] * (z[STAGE + S] - set_point + z[INTEGRAL] / design[_RESET])
    return least(greatest(wanted, _LEAST_RECYCLE), _MOST_RECYCLE)


@helper
def _magnitudes(design: Lanes, z: Lanes, u: Lanes, influent_substrate: float) -> tuple[Lanes, ...]:
    """Residence time, mass load and hydraulic load of each stage; sludge age; recycle ratio."""
    _, substrate_1, _, substrate_2, purged = _inflows(z, u, influent_substrate)
    in_tank_1, in_tank_2 = design[_VOLUME] * z[X], design[_VOLUME + 1] * z[STAGE + X]
    settled = _BOTTOM_HEIGHT * (design[_AREA] * z[BOTTOM] + design[_AREA + 1] * z[STAGE + BOTTOM])
    return (
        design[_VOLUME] / (INFLUENT + u),
        design[_VOLUME + 1] / _FLOW_2,
        substrate_1 / in_tank_1,
        substrate_2 / in_tank_2,
        (INFLUENT + u) * design[_PER_AREA],
        _FLOW_2 * design[_PER_AREA + 1],
        (in_tank_1 + in_tank_2 + settled) / (24 * _PURGE * purged),
        u / INFLUENT,
    )


@helper
def _solve(system: Lanes) -> None:
    """Gauss-Jordan elimination on columns of `PLANT` rows; the last turns into the solution.

    There is no pivoting, which lanes could not share. The plant is stable, so the diagonal is strong.
    """
    for k in range(PLANT):
        per_pivot = 1 / system[k * PLANT + k]
        for column in range(k + 1, PLANT + 1):
            factor = system[column * PLANT + k] * per_pivot
            for row in range(PLANT):
                system[column * PLANT + row] -= factor * system[k * PLANT + row]
            system[column * PLANT + k] = factor


@helper
def _settle(design: Lanes, z: Lanes, rates: Lanes, system: Lanes) -> None:
    """Put the steady state in `z`, or NaN, by pseudo-transient continuation, which keeps it positive."""
    for i in range(PLANT):
        z[i] = filled(_GUESS[i])
    last, pace, moving = PLANT * PLANT, filled(1), filled(1)
    for _ in range(400):
        _plant_rates(design, z, filled(_RECYCLE), _INFLUENT_SUBSTRATE, rates)
        moving = filled(0)
        for i in range(PLANT):
            system[last + i] = rates[i]
            moving = where(abs(rates[i]) < 1e-12 * (1 + abs(z[i])), moving, 1)
        if total(moving) == 0:
            return
        for k in range(PLANT):
            kept, nudge = z[k], 1e-7 * (1 + abs(z[k]))
            z[k] += nudge
            _plant_rates(design, z, filled(_RECYCLE), _INFLUENT_SUBSTRATE, rates)
            z[k] = kept
            for i in range(PLANT):
                system[k * PLANT + i] = (system[last + i] - rates[i]) / nudge
            system[k * PLANT + k] += 1 / pace
        _solve(system)
        gentle = moving
        for i in range(PLANT):
            if i % STAGE != C:
                gentle = where(abs(system[last + i]) > 0.5 * z[i], 0, gentle)
        for i in range(PLANT):
            z[i] += where(gentle, system[last + i], 0)
        pace *= where(gentle, 2, 0.25)
    for i in range(PLANT):
        z[i] = where(moving, math.nan, z[i])


@helper
def _advance(design: Lanes, z: Lanes, set_point: Lanes, trial: Lanes, change: Lanes, rates: Lanes) -> None:
    """One step of the classical Runge-Kutta method."""
    for i in range(STATES):
        trial[i], change[i] = z[i], filled(0)
    for stage in range(4):
        u, error = _recycle(design, trial, set_point), trial[STAGE + S] - set_point
        _plant_rates(design, trial, u, _INFLUENT_SUBSTRATE + _DISTURBANCE, rates)
        rates[INTEGRAL], rates[SQUARED_ERROR] = error, error * error
        for i in range(STATES):
            change[i] += _RUNGE_KUTTA_WEIGHT[stage] * rates[i]
            trial[i] = z[i] + _RUNGE_KUTTA_REACH[stage] * rates[i]
    for i in range(STATES):
        z[i] += change[i]


@kernel("void(f8[:, ::1], i8[::1], f8[:, :, ::1], f8[:, :, ::1])")
def simulate(designs: Floats, recorded: Ints, history: Floats, extremes: Floats) -> None:
    """Simulate the columns of `designs`, from their steady states.

    Args:
        designs: (8, points)
        recorded: The increasing numbers of the steps to report. The last is `STEPS`.
        history: (recorded, states + 1, points) gets the states, then the recycle.
        extremes: (3, magnitudes, points) gets the magnitudes at rest, at their least and at their greatest.
    """
    design, z, system = scratch(_DESIGN), scratch(STATES), scratch(PLANT * (PLANT + 1))
    trial, change, rates = scratch(STATES), scratch(STATES), scratch(STATES)
    for point in range(0, designs.shape[1], WIDTH):
        for i in range(_PER_VOLUME):
            design[i] = load(designs, (i, point))
        for i in range(_DESIGN - _PER_VOLUME):
            design[_PER_VOLUME + i] = 1 / design[i]
        _settle(design, z, rates, system)
        z[INTEGRAL] = z[SQUARED_ERROR] = filled(0)
        set_point, row = z[STAGE + S], 0
        for step in range(STEPS + 1):
            if step:
                _advance(design, z, set_point, trial, change, rates)
            u = _recycle(design, z, set_point)
            magnitudes = _magnitudes(design, z, u, _INFLUENT_SUBSTRATE + (_DISTURBANCE if step else 0.0))
            for i in range(MAGNITUDES):
                low = high = magnitudes[i]
                if step == 0:
                    store(extremes, (0, i, point), low)
                elif step > 1:
                    low = least(low, load(extremes, (1, i, point)))
                    high = greatest(high, load(extremes, (2, i, point)))
                store(extremes, (1, i, point), low)
                store(extremes, (2, i, point), high)
            if step == recorded[row]:
                for i in range(STATES):
                    store(history, (row, i, point), z[i])
                store(history, (row, STATES, point), u)
                row += 1


_VARIABLES = (
    PlottedQuantity("Tank volume V1", "m³", (1500, 10000)),
    PlottedQuantity("Tank volume V2", "m³", (1500, 10000)),
    PlottedQuantity("Settler area A1", "m²", (1000, 4000)),
    PlottedQuantity("Settler area A2", "m²", (1000, 4000)),
    PlottedQuantity("Aeration factor f1", "", (0, 1)),
    PlottedQuantity("Aeration factor f2", "", (0, 1)),
    PlottedQuantity("Gain Kp", "(m³/h)/(mg/L)", (0, 3000)),
    PlottedQuantity("Integral time Ti", "h", (0.5, 100)),
)
_RECYCLE_RATIO = PlottedQuantity("Recycle ratio", "", (0.5, 0.9))
_MAGNITUDES = (
    *(PlottedQuantity(f"Residence time {stage}", "h", (2.5, 8)) for stage in (1, 2)),
    *(PlottedQuantity(f"Mass load {stage}", "1/h", (0.001, 0.06)) for stage in (1, 2)),
    *(PlottedQuantity(f"Hydraulic load {stage}", "m/h", (0.1, 1.5)) for stage in (1, 2)),
    PlottedQuantity("Sludge age", "days", (3, 10)),
    _RECYCLE_RATIO,
)
_STATES = tuple(
    PlottedQuantity(f"{name} {stage}", "mg/L", limits[stage - 1])
    for stage in (1, 2)
    for name, *limits in (
        ("Biomass in tank", (500, 3000), (200, 3000)),
        ("Substrate in tank", (1, 300), (1, 125)),
        ("Oxygen in tank", (2, 8), (2, 8)),
        ("Top layer of settler", (1, 300), (1, 300)),
        ("Middle layer of settler", (30, 3000), (30, 3000)),
        ("Bottom layer of settler", (3000, 10000), (1000, 10000)),
    )
)
_CHECKED_HOURS = (0, 2, 4, 6, 9, 12, 24, 48, 96, 168)
_CHECKED_STEPS = np.array([round(hours / STEP) for hours in _CHECKED_HOURS])

# Each gives a pair of constraints, lower limit first.
_LIMITED = [
    *((magnitude, when) for when in ("at rest", "at all times") for magnitude in _MAGNITUDES),
    *((state, f"at {hours} h") for hours in _CHECKED_HOURS for state in _STATES),
]
_LOWER, _UPPER = np.array([quantity.limits for quantity, _ in _LIMITED]).T


def _simulate(x: Floats, recorded: Ints) -> tuple[Floats, Floats]:
    """The `history` and `extremes` of `simulate`."""
    designs = columns(x)
    history = np.empty((len(recorded), STATES + 1, designs.shape[1]))
    extremes = np.empty((3, MAGNITUDES, designs.shape[1]))
    simulate(designs, recorded, history, extremes)
    return history[..., : len(x)], extremes[..., : len(x)]


def _evaluate(x: Floats) -> Outcome:
    history, (at_rest, least, greatest) = _simulate(x, _CHECKED_STEPS)
    v1, v2, a1, a2, f1, f2 = x.T[:6] ** 2
    cost = 1000 * history[-1, SQUARED_ERROR] + 2e-5 * (v1 + v2) + 1e-5 * (a1 + a2) + 12 * (f1 + f2)
    states = history[:, :PLANT].reshape(-1, len(x))
    excess = np.empty((len(x), 2 * len(_LIMITED)))
    excess[:, 0::2] = 1 - np.concatenate([at_rest, least, states]).T / _LOWER
    excess[:, 1::2] = np.concatenate([at_rest, greatest, states]).T / _UPPER - 1
    return Outcome(cost, excess)


def _view(x: Floats) -> list[Panel]:
    steps = np.arange(STEPS + 1)
    times, label = STEP * steps.astype(float), "Time after the step in influent substrate (h)"
    history = _simulate(np.atleast_2d(np.asarray(x, dtype=float)), steps)[0][..., 0].T
    recycle = Series("Recycle to tank 1", times, history[-1])
    limits = tuple(ratio * INFLUENT for ratio in _RECYCLE_RATIO.limits)
    # A limit far from its curve would flatten the response, which is a few per cent.
    states = [
        state_panel(_with_near_limits(state, values), label, times, values)
        for state, values in zip(_STATES, history[:PLANT], strict=True)
    ]
    effluent = states.pop(STAGE + S)
    return [Panel("control", recycle.name, label, "Flow (m³/h)", (recycle,), limits), effluent, *states]


def _with_near_limits(state: PlottedQuantity, values: Floats) -> PlottedQuantity:
    low, high = state.limits
    near = {low: values.min() < 1.1 * low, high: values.max() > 0.9 * high}
    return state._replace(limits=tuple(limit for limit in near if near[limit]))


def build(entry: Entry) -> Problem:
    return described(
        entry,
        _evaluate,
        [variable.limits for variable in _VARIABLES],
        names=[variable.name for variable in _VARIABLES],
        units=[variable.unit for variable in _VARIABLES],
        constraint_names=[
            " ".join(f"{quantity.name} {sign} {limit:g} {quantity.unit} {when}".split())
            for quantity, when in _LIMITED
            for sign, limit in zip("≥≤", quantity.limits, strict=True)
        ],
        view=_view,
    )
