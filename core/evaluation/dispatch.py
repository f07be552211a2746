"""Getting a batch of points to the model: whole or point by point, in this process or in several."""

import time
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.model import Model, Values

Attempt = tuple[Values, Exception | None]

# A slow model's batch is reported in slices this long, so that progress shows and limits bite.
_SLICE_SECONDS = 0.1
# A run's evaluations are worth keeping if they are no more than these, or take this long on average.
SHORT_RUN, SLOW_SECONDS = 10_000, 1e-3


class Dispatcher:
    """Calls the model in this process."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._made = 0
        self._began = time.perf_counter()

    def seconds(self) -> float:
        """The run's clock. On Windows, `time.monotonic` ticks only every 16 ms."""
        return time.perf_counter() - self._began

    def whole(self, points: Floats, noise: Floats | None) -> Attempt:
        """Evaluate a vectorised model's batch; an exception fails all of it."""
        return self._model.attempt(points, noise)

    def beside(self, centre: Floats, points: Floats) -> Attempt:
        return self._model.beside(centre, points)

    def slices(self, points: Floats, noise: Floats | None) -> Iterator[Attempt]:
        """Evaluate point by point, yielding consecutive slices."""
        waiting: list[Attempt] = []
        due = time.perf_counter() + _SLICE_SECONDS
        try:
            for attempt in self._attempts(points, noise):
                waiting.append(attempt)
                self._made += 1
                # Also after 1, 2, 4, ... attempts, so that a model that hangs early leaves a best point.
                if self._made.bit_count() == 1 or time.perf_counter() >= due:
                    done, waiting = waiting, []
                    yield from self._joined(done)
                    due = time.perf_counter() + _SLICE_SECONDS
        except KeyboardInterrupt:
            yield from self._joined(waiting) if waiting else ()
            raise
        if waiting:
            yield from self._joined(waiting)

    def close(self) -> None:
        """Release any processes."""

    def _joined(self, attempts: list[Attempt]) -> Iterable[Attempt]:
        """A long run of a quick model keeps no causes, so its slices have only their first exception."""
        is_kept = self._made <= SHORT_RUN or self.seconds() >= SLOW_SECONDS * self._made
        return by_cause(attempts) if is_kept else [merged(attempts)]

    def _attempts(self, points: Floats, noise: Floats | None) -> Iterator[Attempt]:
        return one_by_one(self._model, points, noise)


def one_by_one(model: Model, points: Floats, noise: Floats | None) -> Iterator[Attempt]:
    return (model.attempt(*part) for part in split(points, noise, len(points)))


def split(points: Floats, noise: Floats | None, parts: int) -> Iterator[tuple[Floats, Any]]:
    """Cut a batch and its noise into at most `parts` consecutive pieces."""
    parts = min(parts, len(points))
    edges = (np.arange(parts + 1) * len(points) // parts).tolist()
    for start, stop in pairwise(edges):
        yield points[start:stop], None if noise is None else noise[start:stop]


def by_cause(attempts: Iterable[Attempt]) -> list[Attempt]:
    """Join consecutive attempts, but leave each exception with the points that it failed."""
    return [merged(list(alike)) for _, alike in groupby(attempts, lambda attempt: id(attempt[1]))]


def merged(attempts: list[Attempt]) -> Attempt:
    first_error = next((error for _, error in attempts if error is not None), None)
    return Values.join([values for values, _ in attempts]), first_error
