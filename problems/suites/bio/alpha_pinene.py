"""The thermal isomerisation of α-pinene: five first-order rate constants fitted to measurements."""

from dataclasses import replace

import numpy as np

from eacop.arrays import Floats
from eacop.measurements import Measurements
from eacop.model import Misfit
from eacop.problem import Problem
from eacop.problems.simulation import Simulator
from eacop.problems.suites.entry import Entry, described
from eacop.views import Panel, Series

_SPECIES = ("α-pinene", "dipentene", "allo-ocimene", "pyronene", "dimer")

# Fuguitt and Hawkins's measurements: minutes, then the percentage of each species.
_TABLE = np.array(
    [
        [0, 100, 0, 0, 0, 0],
        [1230, 88.35, 7.3, 2.3, 0.4, 1.75],
        [3060, 76.4, 15.6, 4.5, 0.7, 2.8],
        [4920, 65.1, 23.1, 5.3, 1.1, 5.8],
        [7800, 50.4, 32.9, 6, 1.5, 9.3],
        [10680, 37.5, 42.7, 6, 1.9, 12],
        [15030, 25.9, 49.1, 5.9, 2.2, 17],
        [22620, 14, 57.4, 5.1, 2.6, 21],
        [36420, 4.5, 63.1, 3.8, 2.9, 25.7],
    ]
)
TIMES, MEASURED = _TABLE[:, 0], _TABLE[:, 1:]

# The published box starts at 0, which a log scale cannot. At this rate 0.04% reacts in the whole experiment.
_SLOWEST = 1e-8


def _rates(t: float, y: Floats, p: Floats, u: Floats, out: Floats) -> None:
    pinene, ocimene, dimer = y[0], y[2], y[4]
    out[0] = -(p[0] + p[1]) * pinene
    out[1] = p[0] * pinene
    out[2] = p[1] * pinene - (p[2] + p[3]) * ocimene + p[4] * dimer
    out[3] = p[2] * ocimene
    out[4] = p[3] * ocimene - p[4] * dimer


SIMULATOR = Simulator(_rates, TIMES)


def _misfit(x: Floats) -> Misfit:
    residuals = SIMULATOR.run(MEASURED[0], x).states - MEASURED
    # The first row is the initial state, and no measurement.
    return Misfit((residuals**2).sum(axis=(1, 2)), residuals[:, 1:])


def _compared(x: Floats) -> tuple[Floats, Floats]:
    residuals = _misfit(x[None]).residuals.ravel()
    return MEASURED[1:].ravel() + residuals, residuals


def _view(x: Floats) -> list[Panel]:
    times = np.linspace(0, TIMES[-1], 301)
    fitted = replace(SIMULATOR, times=times).run(MEASURED[0], np.atleast_2d(x)).states[0]
    series = []
    for name, curve, measured in zip(_SPECIES, fitted.T, MEASURED.T, strict=True):
        series += [Series(name, times, curve), Series(name, TIMES.copy(), measured.copy(), "points")]
    return [Panel("fit", "Fit against the measurements", "Time (min)", "Share (%)", tuple(series))]


def build(entry: Entry) -> Problem:
    problem = described(
        entry,
        _misfit,
        [(_SLOWEST, 1)] * 5,
        log_scale=True,
        names=["p1", "p2", "p3", "p4", "p5"],
        units=["1/min"] * 5,
        view=_view,
        residuals=True,
    )
    values, times = MEASURED[1:].ravel(), TIMES[1:].repeat(len(_SPECIES))
    species, weights, limits = (
        _SPECIES * len(TIMES[1:]),
        np.ones(len(values)),
        np.zeros(len(values), np.int64),
    )
    problem.measurements = Measurements(
        values, species, [""] * len(values), times, "Time (min)", weights, limits, _compared
    )
    return problem
