"""Chen and Hwang's fed-batch ethanol fermenter."""

from eacop.arrays import Floats
from eacop.problem import Outcome
from eacop.problems.suites.bio.fed_batch import Batches, Reactor
from eacop.problems.suites.bio.panels import PlottedQuantity

_MAX_VOLUME = 200.0


def _rates(t: float, y: Floats, p: Floats, u: Floats, out: Floats) -> None:
    biomass, substrate, ethanol, volume = y[0], y[1], y[2], y[3]
    growth = 0.408 * substrate / ((1 + ethanol / 16) * (0.22 + substrate))
    production = substrate / ((1 + ethanol / 71.5) * (0.44 + substrate))
    dilution = u[0] / volume
    out[0] = (growth - dilution) * biomass
    out[1] = -10 * growth * biomass + (150 - substrate) * dilution
    out[2] = production * biomass - ethanol * dilution
    out[3] = u[0]


def _outcome(batches: Batches) -> Outcome:
    _, _, ethanol, volume = batches.final
    return Outcome(ethanol * volume, volume - _MAX_VOLUME)


REACTOR = Reactor(
    _rates,
    _outcome,
    hours=54,
    initial=(1, 150, 0, 10),
    states=(
        PlottedQuantity("Biomass", "g/L"),
        PlottedQuantity("Substrate", "g/L"),
        PlottedQuantity("Ethanol", "g/L"),
        PlottedQuantity("Volume", "L", (_MAX_VOLUME,)),
    ),
    feeds=(PlottedQuantity("Feed", "L/h", (0, 12)),),
    constraint_names=("final volume ≤ 200 L",),
)

build = REACTOR.problem
