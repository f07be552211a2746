"""What the residuals of a fit stand for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from eacop.arrays import Floats, Mask

Sigma = Literal["estimated", "given", "modelled"]
"""How a fit knows the noise of its data.

It is "estimated" from the scatter of the residuals, or "given" by dividing each by its standard deviation.
Either way the objective is their sum of squares. If it is "modelled", the objective is a negative
log-likelihood, whose curvature is about that of the residuals' sum of squares.
"""


@dataclass(frozen=True, eq=False)
class Measurements:
    """The data of a fit, with one entry (rows,) for each measured value that counts.

    Attributes:
        observables: Each row's measured quantity, as its chart is titled.
        experiments: Each row's experiment, or "" if there is only one.
        positions: Each row's time, or its place along the column that a curve is drawn against.
        axis: What the positions are, with their unit.
        weights: The factor on each squared difference; 1 if the noise is modelled.
        below: The rows whose value is a detection limit.
        compared: From a point (variables,) to the model's values, and their differences from the data in
            the units of the objective: weighted, or divided by the noise.
    """

    values: Floats
    observables: Sequence[str]
    experiments: Sequence[str]
    positions: Floats
    axis: str
    weights: Floats
    below: Mask
    compared: Callable[[Floats], tuple[Floats, Floats]]
