"""How far rounding, a solver's tolerance or noise scatters a model's outputs, and the step that suits it.

Repeats show neither rounding nor a tolerance. Points along a short line do, as what a polynomial leaves of
them (after Moré and Wild, "Estimating computational noise", 2011).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats

# The check sets the slope over a tiny step against that over two wide ones. They may differ by this share.
_TINY, _WIDE, _AGREEING = 1e-9, 3e-3, 0.03
# The lines that are tried in turn, and the places on one. Even places could fall in step with the rounding.
_LENGTHS = np.array([5e-4, 1e-2, 0.15])
_PLACES = np.array([0.0, 0.11, 0.26, 0.35, 0.52, 0.61, 0.79, 0.87, 1.0])
# Two more degrees of a polynomial leave less than this share of a smooth output's scatter.
_SMOOTH = 0.05
# A line is too short if it scatters by the first share of its rise, or bends by less than the second, as it
# may then lie on one tread of a staircase.
_RESOLVED, _STRAIGHT = 0.15, 3e-3
# Scatter alone may bend a line by so many times its level.
_BENT_BY_CHANCE = 8
# A shorter step is as good as none, so the scatter is only that of floating point.
_SHORTEST_STEP, _LONGEST_STEP = 1e-6, 0.03
# One measurement serves for so many powers of ten of the cost.
_DECADES = 1.5


class Scatter(NamedTuple):
    """Each output's standard deviation about a smooth function, and the step for forward differences.

    Both are zero for a smooth model.
    """

    levels: Floats
    step: float = 0.0

    def of_squares(self, residuals: Floats) -> float:
        """The standard deviation of their sum of squares, if the outputs are these residuals."""
        return float(np.linalg.norm(self.levels * (2 * np.abs(residuals) + self.levels)))


MOST_EVALUATIONS = 4 + len(_LENGTHS) * (len(_PLACES) - 1)


class Roughness:
    """What the descents of one run have found. A smooth model pays three evaluations for it.

    Attributes:
        unmet: (constraints,) the levels of equalities that a descent has met as nearly as those allow, but
            never exactly. The evaluator takes them.
    """

    def __init__(self) -> None:
        self.unmet: Floats | None = None
        self._rough: dict[int, Scatter] = {}  # by the cost's magnitude
        self._smooth: Scatter | None = None
        self._doubts, self._pooled = 0, False

    def at(
        self,
        changes_of: Callable[[Floats], Floats],
        z: Floats,
        cost: float,
        scales: Floats | float = 1.0,
        *,
        pooled: bool = False,
        anew: bool = False,
    ) -> Scatter:
        """The scatter near z. It is measured if it is not known for such a cost.

        Args:
            changes_of, scales: As for `differences.forward`.
            pooled: The outputs are residuals, so one that hardly moves must not decide on the step.
            anew: What is known has proved wrong here. A smooth model is checked again ever more rarely.
        """
        self._doubts, self._pooled = self._doubts + anew, pooled
        known = self._rough.get(_magnitude(cost)) if self._rough else self._smooth
        if known and not (anew and (self._rough or self._doubts.bit_count() == 1)):
            return known
        # Unequal shares, by the golden ratio, so that the effects of the variables do not cancel.
        direction = scales * np.where(z > 0.5, -1, 1) * (0.5 + 0.618 * np.arange(len(z)) % 0.5)
        with np.errstate(all="ignore"):
            found = _measured(lambda far: changes_of(np.outer(far, direction)), self._near(cost), pooled)
        if found.step or self._rough:
            self._rough[_magnitude(cost)] = found
        else:
            self._smooth = found
        return found

    def sentence(self, cost: float) -> str:
        """For the message of a result with this cost. It is empty if the model is smooth."""
        if not (near := self._near(cost)):
            return ""
        where = "the residuals" if self._pooled else "the objective" if near.levels[0] else "a constraint"
        level = near.levels[0] if where == "the objective" else near.levels.max()
        return f" The model's output is rounded or rough, by about {level:.1g} in {where}."

    def _near(self, cost: float) -> Scatter | None:
        gaps = {abs(key - _magnitude(cost)): each for key, each in self._rough.items() if each.step}
        return gaps[min(gaps)] if gaps else None


def _magnitude(cost: float) -> int:
    return round(math.log10(abs(cost) + 1e-300) / _DECADES)


def _measured(along: Callable[[Floats], Floats], known: Scatter | None, pooled: bool) -> Scatter:
    """From the outputs' changes at some distances `along` a line, which grows while any is in doubt."""
    if known:
        lengths, doubtful = _LENGTHS * min(2 * known.step / _LENGTHS[0], 1.0), known.levels > 0
    else:
        tiny, one, two = along(np.array([_TINY, _WIDE, 2 * _WIDE]))
        error = tiny * _WIDE / _TINY - (2 * one - two / 2)
        moved = _size(abs(one) + abs(two - one), pooled) / 2
        lengths, doubtful = _LENGTHS, ~(_size(error, pooled) <= _AGREEING * moved)  # or one has failed
        if not moved.all():
            doubtful |= (moved == 0) & (_size(along(_LENGTHS[-1:])[0], pooled) > 0)
    levels = squares = np.zeros(len(doubtful))
    for length in lengths:
        if not doubtful.any():
            break
        changes = np.vstack([0 * levels, along(length * _PLACES[1:])])
        if np.isnan(changes[:, 0]).sum() > 2:
            return known or Scatter(levels)
        ((_, rise, bend), coarse), (_, fine) = _fitted(changes, 2), _fitted(changes, 4)
        rough = (fine > _SMOOTH * coarse) & (doubtful | (length == lengths[0]))
        level, rise, bend = (_size(each, pooled) for each in (fine * rough, rise, bend))
        sure = np.maximum(bend - _BENT_BY_CHANCE * level, 0.0)
        drowned = level > _RESOLVED * (rise + sure)
        square = level / np.maximum(rise / length, 2 * np.where(drowned, bend, sure) / length**2)
        rough &= 4 * square > _SHORTEST_STEP**2
        levels, squares = np.where(rough, fine, levels), np.where(rough, square, squares)
        unresolved = np.where(_size(rough, pooled), drowned, bend <= _STRAIGHT * rise)
        doubtful &= unresolved if length == lengths[0] else rise == 0
    return Scatter(levels, min(2 * math.sqrt(squares.max()), _LONGEST_STEP))


def _fitted(changes: Floats, degree: int) -> tuple[Floats, Floats]:
    """The coefficients of a polynomial about the line's middle, and the standard deviation that it leaves."""
    worked = ~np.isnan(changes[:, 0])
    powers = np.vander(_PLACES[worked] - 0.5, degree + 1, increasing=True)
    coefficients = np.linalg.pinv(powers) @ changes[worked]
    left = np.linalg.norm(changes[worked] - powers @ coefficients, axis=0)
    return coefficients, left / math.sqrt(len(powers) - degree - 1)


def _size(values: Floats, pooled: bool) -> Floats:
    return np.full(len(values), np.linalg.norm(values)) if pooled else np.abs(values)
