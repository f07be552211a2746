"""Integrated design and control of a wastewater plant: cost, limits and charts. A reconstruction."""

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.problem import Outcome, Problem
from eacop.problems.suites.bio import wastewater_plant as plant
from eacop.problems.suites.bio.panels import PlottedQuantity, state_panel
from eacop.problems.suites.entry import Entry, described
from eacop.problems.suites.simd import columns
from eacop.views import Panel, Series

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
_CHECKED_STEPS = np.array([round(hours / plant.STEP) for hours in _CHECKED_HOURS])

# Each gives a pair of constraints, lower limit first.
_LIMITED = [
    *((magnitude, when) for when in ("at rest", "at all times") for magnitude in _MAGNITUDES),
    *((state, f"at {hours} h") for hours in _CHECKED_HOURS for state in _STATES),
]
_LOWER, _UPPER = np.array([quantity.limits for quantity, _ in _LIMITED]).T


def _simulate(x: Floats, recorded: Ints) -> tuple[Floats, Floats]:
    """The `history` and `extremes` of `plant.simulate`."""
    designs = columns(x)
    history = np.empty((len(recorded), plant.STATES + 1, designs.shape[1]))
    extremes = np.empty((3, plant.MAGNITUDES, designs.shape[1]))
    plant.simulate(designs, recorded, history, extremes)
    return history[..., : len(x)], extremes[..., : len(x)]


def _evaluate(x: Floats) -> Outcome:
    history, (at_rest, least, greatest) = _simulate(x, _CHECKED_STEPS)
    v1, v2, a1, a2, f1, f2 = x.T[:6] ** 2
    cost = 1000 * history[-1, plant.SQUARED_ERROR] + 2e-5 * (v1 + v2) + 1e-5 * (a1 + a2) + 12 * (f1 + f2)
    states = history[:, : plant.PLANT].reshape(-1, len(x))
    excess = np.empty((len(x), 2 * len(_LIMITED)))
    excess[:, 0::2] = 1 - np.concatenate([at_rest, least, states]).T / _LOWER
    excess[:, 1::2] = np.concatenate([at_rest, greatest, states]).T / _UPPER - 1
    return Outcome(cost, excess)


def _view(x: Floats) -> list[Panel]:
    steps = np.arange(plant.STEPS + 1)
    times, label = plant.STEP * steps.astype(float), "Time after the step in influent substrate (h)"
    history = _simulate(np.atleast_2d(np.asarray(x, dtype=float)), steps)[0][..., 0].T
    recycle = Series("Recycle to tank 1", times, history[-1])
    limits = tuple(ratio * plant.INFLUENT for ratio in _RECYCLE_RATIO.limits)
    # A limit far from its curve would flatten the response, which is a few per cent.
    states = [
        state_panel(_with_near_limits(state, values), label, times, values)
        for state, values in zip(_STATES, history[: plant.PLANT], strict=True)
    ]
    effluent = states.pop(plant.STAGE + plant.S)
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
