"""Park and Ramirez's secreted protein reactor."""

import math

from eacop.arrays import Floats
from eacop.problem import Outcome
from eacop.problems.suites.bio.fed_batch import Batches, Reactor
from eacop.problems.suites.bio.panels import PlottedQuantity


def _rates(t: float, y: Floats, p: Floats, u: Floats, out: Floats) -> None:
    secreted, total, cells, glucose, volume = y[0], y[1], y[2], y[3], y[4]
    growth = 21.87 * glucose / ((glucose + 0.4) * (glucose + 62.5))
    expression = glucose * math.exp(-5 * glucose) / (0.1 + glucose)
    secretion = 4.75 * growth / (0.12 + growth)
    dilution = u[0] / volume
    out[0] = secretion * (total - secreted) - dilution * secreted
    out[1] = expression * cells - dilution * total
    out[2] = (growth - dilution) * cells
    out[3] = -7.3 * growth * cells + dilution * (20 - glucose)
    out[4] = u[0]


def _outcome(batches: Batches) -> Outcome:
    secreted, *_, volume = batches.final
    return Outcome(secreted * volume)


REACTOR = Reactor(
    _rates,
    _outcome,
    hours=15,
    initial=(0, 0, 1, 5, 1),
    states=(
        PlottedQuantity("Secreted protein", "units/L"),
        PlottedQuantity("Total protein", "units/L"),
        PlottedQuantity("Cells", "g/L"),
        PlottedQuantity("Glucose", "g/L"),
        PlottedQuantity("Volume", "L"),
    ),
    feeds=(PlottedQuantity("Feed", "L/h", (0, 2)),),
)

build = REACTOR.problem
