"""Lee and Ramirez's induced protein production, with Tholudur and Ramirez's kinetics."""

from dataclasses import replace
from functools import partial

from eacop.arrays import Floats
from eacop.problem import Outcome, Problem
from eacop.problems.suites.bio.fed_batch import Batches, Reactor
from eacop.problems.suites.bio.panels import PlottedQuantity
from eacop.problems.suites.entry import Entry

_HOURS = 10


def _rates(t: float, y: Floats, p: Floats, u: Floats, out: Floats) -> None:
    volume, cells, glucose, protein, inducer, shock, recovery = y[0], y[1], y[2], y[3], y[4], y[5], y[6]
    uptake = glucose / (14.35 + glucose + glucose**2 / 111.5)
    growth = uptake * (shock + 0.22 * recovery / (0.22 + inducer))
    production = 0.233 * uptake * (0.0005 + inducer) / (0.022 + inducer)
    adaptation = 0.09 * inducer / (0.034 + inducer)
    dilution = (u[0] + u[1]) / volume
    out[0] = u[0] + u[1]
    out[1] = (growth - dilution) * cells
    out[2] = 100 * u[0] / volume - dilution * glucose - growth * cells / 0.51
    out[3] = production * cells - dilution * protein
    out[4] = 4 * u[1] / volume - dilution * inducer
    out[5] = -adaptation * shock
    out[6] = adaptation * (1 - recovery)


def _outcome(batches: Batches, price: float = 0.0) -> Outcome:
    volume, _, _, protein, *_ = batches.final
    return Outcome(volume * protein - price * _HOURS * batches.feeds[:, :, 1].mean(axis=1))


REACTOR = Reactor(
    _rates,
    _outcome,
    hours=_HOURS,
    initial=(1, 0.1, 40, 0, 0, 1, 0),
    states=(
        PlottedQuantity("Volume", "L"),
        PlottedQuantity("Cells", "g/L"),
        PlottedQuantity("Glucose", "g/L"),
        PlottedQuantity("Protein", "g/L"),
        PlottedQuantity("Inducer", "g/L"),
        PlottedQuantity("Shock factor", ""),
        PlottedQuantity("Recovery factor", ""),
    ),
    feeds=(PlottedQuantity("Glucose feed", "L/h", (0, 1)), PlottedQuantity("Inducer feed", "L/h", (0, 1))),
)


def build(entry: Entry, price: float) -> Problem:
    return replace(REACTOR, outcome=partial(_outcome, price=price)).problem(entry)
