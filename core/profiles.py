"""A control problem's structure, by which a search refines its profiles and sees its limits as smooth."""

from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints

# A peak that stands out from the ends of its step by less than this share of their difference is rounding.
_ROUNDING = 1e-6


class Profiles(NamedTuple):
    """Variables that are one input at successive times, and the limits that hold at all of those times.

    The first inequalities are these path constraints, each as its peak over the whole time. Beside the
    objective, in a `Misfit`, the model gives them as (points, steps * 3 * paths): at the start of each step,
    at its peak, and at its end.

    Attributes:
        variables: (inputs, steps) their places.
        jumps: For each path constraint, whether it can jump from one step to the next.
        scales: (paths,) by what the model divides each peak to make its inequality.
    """

    variables: Ints
    jumps: tuple[bool, ...]
    scales: Floats

    def stepwise(self, given: Floats, units: Floats) -> Floats:
        """(points, inequalities) smooth inequalities that together say what the path constraints say.

        The peak of a step has a kink where it moves from one end to the other, which is just where a limit
        that is followed puts it. So the ends count by themselves, and a peak only if it lies between them.
        """
        table = given.reshape(len(given), -1, 3, len(self.jumps)) / (self.scales * units)
        starts, peaks, ends = table.transpose(2, 0, 3, 1)
        is_between = peaks - np.maximum(starts, ends) > _ROUNDING * np.abs(ends - starts)
        blocks = [
            starts[:, :, 0],
            starts[:, list(self.jumps), 1:],
            np.where(is_between, peaks, (starts + ends) / 2),
            ends,
        ]
        return np.hstack([block.reshape(len(given), -1) for block in blocks])
