"""The experiments of a `Search`: those that were handed out, and the results that came back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.known import Known
from eacop.evaluation.space import Space
from eacop.model import Values
from eacop.problem import FEASIBLE_WITHIN, Sense
from eacop.search.reading import ROUNDING

# In the unit cube: a point this near a pending one is taken for it; and how far a filler lies from the best.
_NEAR, _FILLER_STEPS = 0.06, (0.03, 0.3)
_DRAWS_NEAR, _DRAWS = 200, 2000


@dataclass(eq=False)
class Experiment:
    """`x` is as `asked` until it is told. The `leg` that asked is 0 for a filler, and None if none did."""

    number: int
    asked: Floats
    x: Floats
    leg: int | None
    values: Values | None = None


class Campaign:
    """All experiments in the order of their asking, and the `told` ones in the order of their results.

    Attributes:
        pending: By their numbers, which are their places in `all`.
        is_coarse: Whether different points were set alike, so that the finest steps are lost in rounding.
        repeats_agree: None until a point has been repeated.
    """

    def __init__(self, space: Space, sense: Sense, known: Known | None) -> None:
        self.all: list[Experiment] = []
        self.told: list[Experiment] = []
        self.pending: dict[int, Experiment] = {}
        self.best: Experiment | None = None
        self.repeats_agree: bool | None = None
        self.is_coarse = False
        self._space, self._sign, self._rank = space, 1 if sense == "min" else -1, (np.inf, np.inf)
        self._taken = {x.tobytes() for x in (known.points if known else ())}
        self._first_results: dict[bytes, tuple[Floats, Floats]] = {}

    def add(self, x: Floats, leg: int | None) -> int:
        number = len(self.all)
        self.pending[number] = Experiment(number, x, x, leg)
        self.all.append(self.pending[number])
        self._taken.add(x.tobytes())
        return number

    def finish(self, number: int, x: Floats, values: Values) -> None:
        self.told.append(done := self.pending.pop(number))
        done.x, done.values = x, values
        if np.isfinite(row := np.column_stack(values[:3])).all():
            first, asked = self._first_results.setdefault(x.tobytes(), (row, done.asked))
            if first is not row:
                self.is_coarse |= done.leg is not None and bool((asked != done.asked).any())
                self.repeats_agree = self.repeats_agree is not False and np.allclose(first, row, 1e-6, 0)
            rank = max(values.violation().item(), FEASIBLE_WITHIN), self._sign * values.objective.item()
            if rank < self._rank:
                self.best, self._rank = done, rank

    def has_reached(self, target: float | None) -> bool:
        return target is not None and self._rank <= (FEASIBLE_WITHIN, self._sign * target)

    def nearest(self, x: Floats) -> tuple[float, int | None]:
        """How far away the pending experiment is that this point stands for, and its number."""
        space, pending = self._space, np.reshape([each.x for each in self.pending.values()], (-1, len(x)))
        gaps = np.abs(space.to_unit(pending) - space.to_unit(x[None]))
        rounded = np.isclose(pending, x, ROUNDING, 0)[:, space.free]
        alike = np.where(space.integer, gaps == 0, (gaps <= _NEAR) | rounded).all(axis=1)
        numbers = np.array(list(self.pending), dtype=int)[alike].tolist()
        return min(zip(gaps.max(axis=1, initial=0)[alike], numbers, strict=True), default=(np.inf, None))

    def fillers(self, seed: int) -> Iterator[Floats]:
        """Points that have not been `add`ed: around the best, and if those are used up, anywhere."""
        space, rng = self._space, np.random.default_rng([seed, len(self.all)])
        for draw in range(_DRAWS):
            unit = space.uniform(rng, 1)
            if self.best and draw < _DRAWS_NEAR:
                reach = np.exp(rng.uniform(*np.log(_FILLER_STEPS)))
                near = space.to_unit(self.best.x[None]) + reach * rng.standard_normal(space.dim)
                unit = np.where(space.categorical & (rng.random(space.dim) < 2 * reach), unit, near)
            if (x := space.to_natural(unit)[0] + 0.0).tobytes() not in self._taken:
                yield x


def results(told: Sequence[Experiment]) -> tuple[Floats, Values]:
    return np.array([each.x for each in told]), Values.join([each.values for each in told if each.values])
