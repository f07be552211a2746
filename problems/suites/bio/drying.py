"""The reconstructed drying slab, simulated four air profiles at a time.

Moisture diffuses to the face of a slab of one temperature, while ascorbic acid decays in place. The
scheme is part of the benchmark: finite volumes on 17 nodes, and fixed steps of the two-stage L-stable
diagonally implicit Runge-Kutta method. Units are SI; moisture is kg of water per kg of dry solid.
"""

import math

import numpy as np

from eacop.arrays import Floats
from eacop.problem import Outcome, Problem
from eacop.problems.simulation.jit import helper, kernel
from eacop.problems.suites.bio.panels import PlottedQuantity, state_panel
from eacop.problems.suites.entry import Entry, described
from eacop.problems.suites.simd import WIDTH, Lanes, columns, exp, filled, load, scratch, store, total, where
from eacop.views import Findings, Panel, Series

KELVIN = 273.15
INTERVALS, INTERVAL_SECONDS = 40, 1875.0
STEPS_PER_INTERVAL = np.array([32, 32] + [4] * (INTERVALS - 2))

# What `simulate` reports of a moment.
RETENTION, MEAN_MOISTURE, CENTRE_MOISTURE, FACE_MOISTURE, SLAB_TEMPERATURE, REPORTED = range(6)

_A1, _A2, _A3, _A4, _A5, _A6, _A7 = 17.936, -2.245e8, -33.33, 5921.0, -1.585e6, 4.711e8, -2.339
_B1, _B2, _B3, _B4, _B5, _B6 = 34.2, 138.0, 6.74, 100_000.0, 190_000.0, 10.0
_GAS_CONSTANT, _REFERENCE_TEMPERATURE = 8.314, 323.0
_WATER_HEAT, _SOLID_HEAT, _LATENT_HEAT, _LATENT_SLOPE = 4185.0, 1400.0, 2.501e6, 2361.0
_HALF_THICKNESS, _DENSITY = 5e-4, 375.0
_HEAT_TRANSFER, _MASS_TRANSFER, _EQUILIBRIUM_MOISTURE = 30.0, 2e-4, 0.02
_FRESH_MOISTURE, _FRESH_TEMPERATURE = 2.0, 298.15

# A state holds the moisture at each node from the centre to the face, then the temperature.
_FACE, _NODES, _T, _SIZE = 16, 17, 17, 18
_GAPS = np.diff(_HALF_THICKNESS * (1 - np.linspace(1, 0, _NODES) ** 2))
_PER_GAP = 1 / _GAPS
_WEIGHTS = np.convolve(_GAPS, [0.5, 0.5])

_GAMMA = 1 - math.sqrt(0.5)
_MOISTURE_TOLERANCE, _TEMPERATURE_TOLERANCE, _MAX_ITERATIONS = 1e-6, 1e-4, 30

# For each node: a flux, and its derivatives by its own moisture, the next one and the temperature.
_Rows = tuple[Lanes, Lanes, Lanes, Lanes]


@helper
def _add_loss(y: Lanes, seconds: float, lost: Lanes) -> None:
    """Add to minus the logarithm of the acid left at each node. Its rate law is in 1/min."""
    cold = 1 / y[_T]
    cubed = cold * cold * cold
    c0, c1, c2, c3 = _A7 + _A2 * cubed, _A1 + _A5 * cold * cold, _A4 * cold, _A3 + _A6 * cubed
    for i in range(_NODES):
        lost[i] += seconds / 60 * exp(c0 + y[i] * (c1 + y[i] * (c2 + y[i] * c3)))


@helper
def _fluxes(y: Lanes, reach: float, rows: _Rows) -> None:
    """The water that leaves each node outwards in `reach` seconds, and its derivatives."""
    flux, by_own, by_next, by_heat = rows
    cold = 1 / y[_T]
    coldness, warming = (cold - 1 / _REFERENCE_TEMPERATURE) / _GAS_CONSTANT, cold * cold / _GAS_CONSTANT
    # Three short loops, since the processor overlaps their turns better than those of one long one.
    # The first leaves ln D and its derivatives in the rows.
    for i in range(_FACE):
        m = 0.5 * (y[i] + y[i + 1])
        first, second = 1 + _B3 * m, 1 + _B6 * m
        both = 1 / (first * second)
        per_first, per_second = both * second, both * first
        energy = (_B4 + _B5 * m) * per_second
        flux[i], by_heat[i] = -(_B1 + _B2 * m) * per_first - energy * coldness, energy * warming
        by_own[i] = 0.5 * (_B1 * _B3 - _B2) * per_first * per_first
        by_own[i] += 0.5 * (_B4 * _B6 - _B5) * coldness * per_second * per_second
    for i in range(_FACE):
        flux[i] = exp(flux[i])
    for i in range(_FACE):
        conductance = flux[i] * (reach * _PER_GAP[i])
        flux[i] = conductance * (y[i] - y[i + 1])
        by_own[i], by_next[i] = by_own[i] * flux[i] + conductance, by_own[i] * flux[i] - conductance
        by_heat[i] *= flux[i]
    by_own[_FACE] = filled(reach * _MASS_TRANSFER / _DENSITY)
    flux[_FACE] = by_own[_FACE] * (y[_FACE] - _EQUILIBRIUM_MOISTURE)
    by_next[_FACE] = by_heat[_FACE] = filled(0)


@helper
def _eliminate(y: Lanes, base: Lanes, rows: _Rows) -> None:
    """Thomas's algorithm on the water balances, for two right-hand sides.

    `flux` turns into the correction at constant temperature, and `by_heat` into its change per kelvin.
    """
    flux, by_own, by_next, by_heat = rows
    carried = carried_heat = carried_pivot = filled(0)
    for i in range(_NODES):
        leaving, heat, following = flux[i], by_heat[i], by_next[i]
        per_pivot = 1 / (_WEIGHTS[i] + by_own[i] + carried_pivot)
        flux[i] = (_WEIGHTS[i] * (y[i] - base[i]) + leaving + carried) * per_pivot
        by_heat[i], by_next[i] = (heat + carried_heat) * per_pivot, following * per_pivot
        carried, carried_heat = by_own[i] * flux[i] - leaving, by_own[i] * by_heat[i] - heat
        carried_pivot = by_own[i] * following * per_pivot - following
    for i in range(_FACE - 1, -1, -1):
        flux[i] -= by_next[i] * flux[i + 1]
        by_heat[i] -= by_next[i] * by_heat[i + 1]


@helper
def _over_slab(values: Lanes) -> Lanes:
    """The integral from the centre to the face."""
    result = filled(0)
    for i in range(_NODES):
        result += _WEIGHTS[i] * values[i]
    return result


@helper
def _temperature_correction(y: Lanes, base: Lanes, air: Lanes, reach: float, rows: _Rows) -> Lanes:
    """Newton's correction from the heat balance, once the moistures are eliminated."""
    plain, _, _, by_heat = rows
    evaporation = _MASS_TRANSFER * (y[_FACE] - _EQUILIBRIUM_MOISTURE)
    latent, rise = _LATENT_HEAT - _LATENT_SLOPE * (y[_T] - KELVIN), y[_T] - base[_T]
    capacity = _DENSITY * (_SOLID_HEAT * _HALF_THICKNESS + _WATER_HEAT * _over_slab(y))
    residual = capacity * rise - reach * (_HEAT_TRANSFER * (air - y[_T]) - latent * evaporation)
    diagonal = capacity + reach * (_HEAT_TRANSFER - _LATENT_SLOPE * evaporation)
    by_water, by_face = _DENSITY * _WATER_HEAT * rise, reach * _MASS_TRANSFER * latent
    residual -= by_water * _over_slab(plain) + by_face * plain[_FACE]
    return residual / (diagonal - by_water * _over_slab(by_heat) - by_face * by_heat[_FACE])


@helper
def _solve_stage(y: Lanes, base: Lanes, air: Lanes, reach: float, rows: _Rows) -> None:
    """Solve y = base + reach f(y) by Newton's method from `y`.

    The Jacobian is tridiagonal but for the temperature's row and column. A lane that has converged
    waits unchanged, and one that never does becomes NaN.
    """
    plain, _, _, by_heat = rows
    active = filled(1)
    for _ in range(_MAX_ITERATIONS):
        _fluxes(y, reach, rows)
        _eliminate(y, base, rows)
        cooling = _temperature_correction(y, base, air, reach, rows)
        y[_T] -= where(active, cooling, 0)
        large = abs(cooling) > _TEMPERATURE_TOLERANCE
        for i in range(_NODES):
            correction = plain[i] - by_heat[i] * cooling
            y[i] -= where(active, correction, 0)
            large += abs(correction) > _MOISTURE_TOLERANCE
        active = where(large, active, 0)
        if total(active) == 0:
            return
    y[_T] = where(active, math.nan, y[_T])


@helper
def _report(y: Lanes, lost: Lanes, history: Floats, row: int, point: int) -> None:
    acid = filled(0)
    for i in range(_NODES):
        acid += _WEIGHTS[i] * exp(-lost[i])
    store(history, (row, RETENTION, point), acid / _HALF_THICKNESS)
    store(history, (row, MEAN_MOISTURE, point), _over_slab(y) / _HALF_THICKNESS)
    store(history, (row, CENTRE_MOISTURE, point), y[0])
    store(history, (row, FACE_MOISTURE, point), y[_FACE])
    store(history, (row, SLAB_TEMPERATURE, point), y[_T] - KELVIN)


@kernel("void(f8[:, ::1], f8[:, :, ::1])")
def simulate(air_celsius: Floats, history: Floats) -> None:
    """Dry a slab under each column of `air_celsius`, which is (intervals, points).

    `history` is (moments, reported, points). With one moment it gets the end; otherwise it needs one for
    the start and one for each step.
    """
    y, start, base, lost = scratch(_SIZE), scratch(_SIZE), scratch(_SIZE), scratch(_NODES)
    rows = scratch(_NODES), scratch(_NODES), scratch(_NODES), scratch(_NODES)
    for point in range(0, air_celsius.shape[1], WIDTH):
        for i in range(_NODES):
            y[i], lost[i] = filled(_FRESH_MOISTURE), filled(0)
        y[_T], row = filled(_FRESH_TEMPERATURE), 0
        for interval in range(INTERVALS):
            air = load(air_celsius, (interval, point)) + KELVIN
            step = INTERVAL_SECONDS / STEPS_PER_INTERVAL[interval]
            for _ in range(STEPS_PER_INTERVAL[interval]):
                if len(history) > 1:
                    _report(y, lost, history, row, point)
                    row += 1
                for i in range(_SIZE):
                    start[i] = y[i]
                for weight in (1 - _GAMMA, _GAMMA):
                    for i in range(_SIZE):
                        base[i] = start[i] + (1 - _GAMMA) / _GAMMA * (y[i] - start[i])
                    _solve_stage(y, base, air, _GAMMA * step, rows)
                    _add_loss(y, weight * step, lost)
        _report(y, lost, history, row, point)


_DRY_ENOUGH = 0.1
_AIR = PlottedQuantity("Air temperature", "°C", (60, 95))


def _simulate(x: Floats, moments: int) -> Floats:
    air = columns(x)
    history = np.empty((moments, REPORTED, air.shape[1]))
    simulate(air, history)
    return history[..., : len(x)]


def _evaluate(x: Floats) -> Outcome:
    end = _simulate(x, 1)[0]
    return Outcome(end[RETENTION], end[MEAN_MOISTURE] - _DRY_ENOUGH)


def _view(x: Floats) -> list[Panel]:
    air, label = np.atleast_2d(np.asarray(x, dtype=float)), "Time (min)"
    seconds = np.repeat(INTERVAL_SECONDS / STEPS_PER_INTERVAL, STEPS_PER_INTERVAL)
    minutes = np.cumsum([0, *seconds]) / 60
    history = _simulate(air, len(minutes))[..., 0].T
    edges = np.linspace(0, minutes[-1], INTERVALS + 1)
    profile = Series(_AIR.name, edges, np.append(air[0], air[0, -1]), "steps")
    moisture = {
        "Mean": history[MEAN_MOISTURE],
        "Centre": history[CENTRE_MOISTURE],
        "Face": history[FACE_MOISTURE],
    }
    return [
        Panel("control", _AIR.name, label, _AIR.label, (profile,), _AIR.limits),
        state_panel(PlottedQuantity("Ascorbic acid left", "fraction"), label, minutes, history[RETENTION]),
        state_panel(PlottedQuantity("Moisture", "kg/kg dry solid", (_DRY_ENOUGH,)), label, minutes, moisture),
        state_panel(PlottedQuantity("Slab temperature", "°C"), label, minutes, history[SLAB_TEMPERATURE]),
    ]


def _findings(x: Floats) -> Findings:
    edges = np.arange(INTERVALS + 1) * INTERVAL_SECONDS / 60
    return Findings(tables={"Set points": {"From (min)": edges[:-1], "To (min)": edges[1:], _AIR.label: x}})


def build(entry: Entry) -> Problem:
    problem = described(
        entry,
        _evaluate,
        [_AIR.limits] * INTERVALS,
        names=[f"{_AIR.name} {step + 1}" for step in range(INTERVALS)],
        units=[_AIR.unit] * INTERVALS,
        constraint_names=[f"final mean moisture ≤ {_DRY_ENOUGH} kg/kg"],
        # Well above the constraint's multiplier, 3.31 at the best known point, so the penalty is exact.
        penalty_weight=100,
        view=_view,
    )
    problem.findings = _findings
    return problem
