"""The equations of the reconstructed drying slab, simulated four air profiles at a time.

Moisture diffuses to the face of a slab of one temperature, while ascorbic acid decays in place. The
scheme is part of the benchmark: finite volumes on 17 nodes, and fixed steps of the two-stage L-stable
diagonally implicit Runge-Kutta method. Units are SI; moisture is kg of water per kg of dry solid.
"""

import math

import numpy as np

from eacop.arrays import Floats
from eacop.problems.jit import helper, kernel
from eacop.problems.lane_math import exp, total
from eacop.problems.lanes import WIDTH, Lanes, filled, load, scratch, store, where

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


@helper
def _diffusivity(m: Lanes, coldness: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """D, the derivative of ln D by moisture, and the activation energy. `coldness` is (1/T - 1/T_r) / R."""
    first, second = 1 + _B3 * m, 1 + _B6 * m
    both = 1 / (first * second)
    per_first, per_second = both * second, both * first
    energy = (_B4 + _B5 * m) * per_second
    slope = (_B1 * _B3 - _B2) * per_first * per_first + (_B4 * _B6 - _B5) * coldness * per_second * per_second
    return exp(-(_B1 + _B2 * m) * per_first - energy * coldness), slope, energy


@helper
def _add_loss(y: Lanes, seconds: float, lost: Lanes) -> None:
    """Add to minus the logarithm of the acid left at each node. Its rate law is in 1/min."""
    cold = 1 / y[_T]
    cubed = cold * cold * cold
    c0, c1, c2, c3 = _A7 + _A2 * cubed, _A1 + _A5 * cold * cold, _A4 * cold, _A3 + _A6 * cubed
    for i in range(_NODES):
        lost[i] += seconds / 60 * exp(c0 + y[i] * (c1 + y[i] * (c2 + y[i] * c3)))


@helper
def _newton_correction(
    y: Lanes, base: Lanes, air: Lanes, reach: float, rows: Lanes, correction: Lanes
) -> None:
    """What to subtract from `y` towards y = base + reach f(y).

    The Jacobian is tridiagonal but for the temperature's row and column. One sweep of Thomas's
    algorithm solves for the residual and for that column; the heat balance then joins the two.
    """
    upper, by_heat = 0, _NODES
    cold = 1 / y[_T]
    coldness, warming = (cold - 1 / _REFERENCE_TEMPERATURE) / _GAS_CONSTANT, cold * cold / _GAS_CONSTANT
    evaporation = _MASS_TRANSFER * (y[_FACE] - _EQUILIBRIUM_MOISTURE)

    # Water that leaves a node during `reach`, and its derivatives by this node, the next, and temperature.
    for i in range(_FACE):
        diffusivity, slope, energy = _diffusivity(0.5 * (y[i] + y[i + 1]), coldness)
        conductance = diffusivity * (reach * _PER_GAP[i])
        flux = conductance * (y[i] - y[i + 1])
        correction[i], rows[by_heat + i] = flux, flux * energy * warming
        rows[2 * _NODES + i], rows[upper + i] = (
            0.5 * slope * flux + conductance,
            0.5 * slope * flux - conductance,
        )
    correction[_FACE], rows[2 * _NODES + _FACE] = (
        reach / _DENSITY * evaporation,
        filled(reach * _MASS_TRANSFER / _DENSITY),
    )
    rows[by_heat + _FACE] = rows[upper + _FACE] = filled(0)

    carried = carried_heat = carried_pivot = water = filled(0)
    for i in range(_NODES):
        flux, heat, own, following = correction[i], rows[by_heat + i], rows[2 * _NODES + i], rows[upper + i]
        per_pivot = 1 / (_WEIGHTS[i] + own + carried_pivot)
        correction[i] = (_WEIGHTS[i] * (y[i] - base[i]) + flux + carried) * per_pivot
        rows[by_heat + i], rows[upper + i] = (heat + carried_heat) * per_pivot, following * per_pivot
        carried, carried_heat = own * correction[i] - flux, own * rows[by_heat + i] - heat
        carried_pivot = own * following * per_pivot - following
        water += _WEIGHTS[i] * y[i]

    water_change = water_by_heat = plain = heated = filled(0)
    for i in range(_FACE, -1, -1):
        plain, heated = correction[i] - rows[upper + i] * plain, rows[by_heat + i] - rows[upper + i] * heated
        correction[i], rows[by_heat + i] = plain, heated
        water_change += _WEIGHTS[i] * plain
        water_by_heat += _WEIGHTS[i] * heated

    latent = _LATENT_HEAT - _LATENT_SLOPE * (y[_T] - KELVIN)
    capacity, rise = _DENSITY * (_SOLID_HEAT * _HALF_THICKNESS + _WATER_HEAT * water), y[_T] - base[_T]
    residual = capacity * rise - reach * (_HEAT_TRANSFER * (air - y[_T]) - latent * evaporation)
    by_water, by_face = _DENSITY * _WATER_HEAT * rise, reach * _MASS_TRANSFER * latent
    diagonal = capacity + reach * (_HEAT_TRANSFER - _LATENT_SLOPE * evaporation)
    residual -= by_water * water_change + by_face * correction[_FACE]
    correction[_T] = residual / (diagonal - by_water * water_by_heat - by_face * rows[by_heat + _FACE])
    for i in range(_NODES):
        correction[i] -= rows[by_heat + i] * correction[_T]


@helper
def _solve_stage(y: Lanes, base: Lanes, air: Lanes, reach: float, rows: Lanes, correction: Lanes) -> None:
    """Newton's method from `y`. A lane that has converged waits unchanged; one that never does is NaN."""
    active = filled(1)
    for _ in range(_MAX_ITERATIONS):
        _newton_correction(y, base, air, reach, rows, correction)
        large = abs(correction[_T]) > _TEMPERATURE_TOLERANCE
        for i in range(_NODES):
            large += abs(correction[i]) > _MOISTURE_TOLERANCE
        for i in range(_SIZE):
            y[i] -= where(active, correction[i], 0)
        active = where(large, active, 0)
        if total(active) == 0:
            return
    y[_T] = where(active, math.nan, y[_T])


@helper
def _report(y: Lanes, lost: Lanes, history: Floats, row: int, point: int) -> None:
    acid = water = filled(0)
    for i in range(_NODES):
        acid += _WEIGHTS[i] * exp(-lost[i])
        water += _WEIGHTS[i] * y[i]
    store(history, (row, RETENTION, point), acid / _HALF_THICKNESS)
    store(history, (row, MEAN_MOISTURE, point), water / _HALF_THICKNESS)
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
    rows, correction = scratch(3 * _NODES), scratch(_SIZE)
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
                    _solve_stage(y, base, air, _GAMMA * step, rows, correction)
                    _add_loss(y, weight * step, lost)
        _report(y, lost, history, row, point)
