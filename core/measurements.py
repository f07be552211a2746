"""What the residuals of a fit stand for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from eacop.arrays import Floats, Ints, Mask

Sigma = Literal["estimated", "given", "modelled"]
"""How a problem's own objective knows the noise of its data.

It is "estimated" from the scatter of the residuals, or "given" by dividing each by its standard deviation.
Either way the objective is their sum of squares. If it is "modelled", the objective is a negative
log-likelihood, whose curvature is about that of the residuals' sum of squares.
"""

FORMS = ("constant", "proportional", "combined", "log")
"""The forms of noise whose size a fit can estimate."""


class NoiseModel(NamedTuple):
    """What a model says of its noise, and what `fit` needs to weigh the measurements itself.

    Attributes:
        stated: For each observable, one of the `FORMS`; "given" if its sigma is known; "pooled" if it shares
            one constant noise with the others so marked; or "" to have the form chosen.
        huber: Whether outliers count less.
        varying: (rows,) those whose sigma is a formula.
        raw: The problem's `Simulated` function with other residuals: the differences from the data times
            the roots of the weights, also at a limit; and after them the sigmas of the `varying` rows.
    """

    stated: Mapping[str, str]
    huber: bool
    varying: Mask
    raw: Any


@dataclass(frozen=True, eq=False)
class Measurements:
    """The data of a fit, with one entry (rows,) for each measured value that counts.

    Attributes:
        observables: Each row's measured quantity, as its chart is titled.
        experiments: Each row's experiment, or "" if there is only one.
        positions: Each row's time, or its place along the column that a curve is drawn against.
        axis: What the positions are, with their unit.
        weights: The factor on each squared difference; 1 if the noise is modelled.
        censored: -1 where the value is a limit that the reading lay below, 1 where it lay above, and else 0.
        compared: From a point (variables,) to the model's values, and their differences from the data in
            the units of the objective: weighted, or divided by the noise.
        lines: Each row's line in its data file.
        places: By experiment, what stands before the number of a line, as in "data.csv, line".
        noise: Without one, `fit` minimises the residuals as they are.
        held_out: Makes a `Problem` of each experiment that is to be predicted, by its name.
    """

    values: Floats
    observables: Sequence[str]
    experiments: Sequence[str]
    positions: Floats
    axis: str
    weights: Floats
    censored: Ints
    compared: Callable[[Floats], tuple[Floats, Floats]]
    lines: Ints | None = None
    places: Mapping[str, str] = field(default_factory=dict)
    noise: NoiseModel | None = None
    held_out: Mapping[str, Callable[[], Any]] = field(default_factory=dict)
