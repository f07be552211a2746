"""Air drying of a slab for the most ascorbic acid: objective, constraint and charts. A reconstruction."""

import numpy as np

from eacop.arrays import Floats
from eacop.problem import Outcome, Problem
from eacop.problems.suites.bio import drying_slab as slab
from eacop.problems.suites.bio.panels import PlottedQuantity, control_panel, state_panel
from eacop.problems.suites.entry import Entry, described
from eacop.problems.suites.simd import columns
from eacop.views import Panel

_DRY_ENOUGH = 0.1
_AIR = PlottedQuantity("Air temperature", "°C", (60, 95))


def _simulate(x: Floats, moments: int) -> Floats:
    air = columns(x)
    history = np.empty((moments, slab.REPORTED, air.shape[1]))
    slab.simulate(air, history)
    return history[..., : len(x)]


def _evaluate(x: Floats) -> Outcome:
    end = _simulate(x, 1)[0]
    return Outcome(end[slab.RETENTION], end[slab.MEAN_MOISTURE] - _DRY_ENOUGH)


def _view(x: Floats) -> list[Panel]:
    air, label = np.atleast_2d(np.asarray(x, dtype=float)), "Time (min)"
    seconds = np.repeat(slab.INTERVAL_SECONDS / slab.STEPS_PER_INTERVAL, slab.STEPS_PER_INTERVAL)
    minutes = np.cumsum([0, *seconds]) / 60
    history = _simulate(air, len(minutes))[..., 0].T
    moisture = {
        "Mean": history[slab.MEAN_MOISTURE],
        "Centre": history[slab.CENTRE_MOISTURE],
        "Face": history[slab.FACE_MOISTURE],
    }
    return [
        control_panel(_AIR, label, minutes[-1], air[0]),
        state_panel(
            PlottedQuantity("Ascorbic acid left", "fraction"), label, minutes, history[slab.RETENTION]
        ),
        state_panel(PlottedQuantity("Moisture", "kg/kg dry solid", (_DRY_ENOUGH,)), label, minutes, moisture),
        state_panel(
            PlottedQuantity("Slab temperature", "°C"), label, minutes, history[slab.SLAB_TEMPERATURE]
        ),
    ]


def build(entry: Entry) -> Problem:
    return described(
        entry,
        _evaluate,
        [_AIR.limits] * slab.INTERVALS,
        names=[f"{_AIR.name} {step + 1}" for step in range(slab.INTERVALS)],
        units=[_AIR.unit] * slab.INTERVALS,
        constraint_names=[f"final mean moisture ≤ {_DRY_ENOUGH} kg/kg"],
        # Well above the constraint's multiplier, 3.31 at the best known point, so the penalty is exact.
        penalty_weight=100,
        view=_view,
    )
