"""A fed-batch penicillin fermenter, with limits that hold at all times."""

import numpy as np

from eacop.arrays import Floats
from eacop.problem import Outcome
from eacop.problems.suites.bio.fed_batch import Batches, Reactor
from eacop.problems.suites.bio.panels import PlottedQuantity

_MAX_BIOMASS, _MAX_SUBSTRATE, _MAX_VOLUME = 40.0, 25.0, 10.0


def _rates(t: float, y: Floats, p: Floats, u: Floats, out: Floats) -> None:
    biomass, penicillin, substrate, volume = y[0], y[1], y[2], y[3]
    growth = 0.11 * substrate / (0.006 * biomass + substrate)
    production = 0.0055 * substrate / (0.0001 + substrate + 10 * substrate**2)
    maintenance = 0.029 * substrate / (0.0001 + substrate)
    dilution = u[0] / (500 * volume)
    out[0] = (growth - dilution) * biomass
    out[1] = production * biomass - (0.01 + dilution) * penicillin
    out[2] = dilution * (500 - substrate) - biomass * (growth / 0.47 + production / 1.2 + maintenance)
    out[3] = u[0] / 500


def _watch(t: float, y: Floats, p: Floats, u: Floats, out: Floats) -> None:
    out[0], out[1] = y[0], y[2]


def _outcome(batches: Batches) -> Outcome:
    _, penicillin, _, volume = batches.final
    biomass, substrate = batches.peaks
    excess = [biomass - _MAX_BIOMASS, substrate - _MAX_SUBSTRATE, volume - _MAX_VOLUME]
    return Outcome(penicillin * volume, np.column_stack(excess))


REACTOR = Reactor(
    _rates,
    _outcome,
    hours=132,
    initial=(1.5, 0, 0, 7),
    states=(
        PlottedQuantity("Biomass", "g/L", (_MAX_BIOMASS,)),
        PlottedQuantity("Penicillin", "g/L"),
        PlottedQuantity("Substrate", "g/L", (_MAX_SUBSTRATE,)),
        PlottedQuantity("Volume", "L", (_MAX_VOLUME,)),
    ),
    feeds=(PlottedQuantity("Feed", "g/h", (0, 50)),),
    constraint_names=("biomass ≤ 40 g/L", "substrate ≤ 25 g/L", "final volume ≤ 10 L"),
    watch=_watch,
    watched=2,
)

build = REACTOR.problem
