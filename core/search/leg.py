"""An ordinary run, in a thread that is paused whenever its method waits for a result."""

import threading
from collections.abc import Iterable, Iterator
from dataclasses import replace
from queue import SimpleQueue

from eacop.arrays import Floats
from eacop.errors import NothingEvaluatedError
from eacop.evaluation.dispatch import Attempt, Dispatcher
from eacop.evaluation.evaluator import Stop
from eacop.model import Values
from eacop.optimize import AnyMethod, RunSetup, opened, search_with
from eacop.problem import Problem
from eacop.result import Result, StopReason
from eacop.search.campaign import Experiment, results

_SECONDS_TO_UNWIND = 5.0


class Leg(Dispatcher):
    """The run, and its dispatcher.

    Attributes:
        wanted: The points that the method waits for, each with its experiment if there is one yet.
        unused: The experiments whose results it has not had, by the point that was asked for.
        used: How many results it has had.
        result: What it ended with, unless every point failed.
    """

    def __init__(self, problem: Problem, method: AnyMethod, run: RunSetup) -> None:
        super().__init__(problem.model)
        self.wanted: list[tuple[Floats, Experiment | None]] = []
        self.unused: dict[bytes, list[Experiment]] = {}
        self.used, self._has_residuals = 0, problem.residuals
        self.result: Result | None = None
        self._answers: SimpleQueue[Values | None] = SimpleQueue()
        self._requests: SimpleQueue[Iterable[Floats] | BaseException] = SimpleQueue()
        self._points: Iterable[Floats] | None = None
        self._thread = threading.Thread(target=self._run, args=(problem, method, run), daemon=True)
        self._thread.start()

    @property
    def fresh(self) -> list[Floats]:
        """The wanted points that have yet to be handed out."""
        return [x for x, experiment in self.wanted if experiment is None]

    @property
    def missed(self) -> list[Experiment]:
        """The experiments that it neither has had nor waits for."""
        awaited = {experiment for _, experiment in self.wanted}
        return [each for alike in self.unused.values() for each in alike if each not in awaited]

    def advance(self, new: Iterable[Experiment]) -> None:
        """Answer the method for as long as it asks for what has been told."""
        for each in new:
            self.unused.setdefault(each.asked.tobytes(), []).append(each)
        while True:
            if self._points is None:
                if isinstance(request := self._requests.get(), BaseException):
                    raise request
                self._points = request
            queues = {x.tobytes(): iter(self.unused.get(x.tobytes(), ())) for x in self._points}
            self.wanted = [(x, next(queues[x.tobytes()], None)) for x in self._points]
            told = [each for _, each in self.wanted if each and each.values]
            if not 0 < len(told) == len(self.wanted):
                return
            for each in told:
                self.unused[key := each.asked.tobytes()].remove(each)
                if not self.unused[key]:
                    del self.unused[key]
            self._points, self.used = None, self.used + len(told)
            self._answers.put(results(told)[1])

    def end(self) -> None:
        """As if its budget were spent."""
        self._points = ()
        self._answers.put(None)
        if self._thread is not threading.current_thread():
            self._thread.join(_SECONDS_TO_UNWIND)

    def slices(self, points: Floats, noise: Floats | None) -> Iterator[Attempt]:
        self._requests.put(points + 0.0)
        if (values := self._answers.get()) is None:
            self._answers.put(None)  # for whatever else it asks on its way out
            raise Stop(StopReason.BUDGET)
        yield values if self._has_residuals else values._replace(residuals=None), None

    def _run(self, problem: Problem, method: AnyMethod, run: RunSetup) -> None:
        try:
            with opened(method) as solver:
                self.result = search_with(problem, solver, replace(run, dispatcher=self), None)
            self._requests.put(())
        except BaseException as error:
            self._requests.put(() if isinstance(error, NothingEvaluatedError) else error)
