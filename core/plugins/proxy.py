"""The evaluator as a user's method sees it: the same calls, with nothing of the problem behind them."""

import inspect
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace
from types import FrameType
from typing import Any, NamedTuple, NoReturn, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from eacop.arrays import Floats
from eacop.errors import InputError, MethodError
from eacop.evaluation.evaluator import Batch, Evaluator, Stop
from eacop.evaluation.space import Space
from eacop.result import StopReason
from eacop.solvers.base import Setting, Solver, options_class

Request = tuple[str, tuple[Any, ...]]
"""The name of one of the evaluator's methods, and its arguments."""

_ROUNDING = 1e-9
_ONE_THREAD = (
    "The evaluator can be called only from the thread and process that got it. Turn the library's own "
    "workers off, and pass the evaluator a batch of points instead."
)


class Facts(NamedTuple):
    """All that a method is told before it begins."""

    space: Space
    starts: Floats
    max_evals: int
    has_residuals: bool
    likelihood: bool
    nfev: int
    constrained: bool


class EvaluatorProxy:
    """Has the public attributes and methods of `Evaluator`. Its attributes are copies, and change nothing.

    Args:
        ask: Takes a request to `EvaluatorGate.answer`, and brings back the reply.
    """

    def __init__(self, facts: Facts, ask: Callable[[Request], Any]) -> None:
        self.space, self.starts, self.max_evals, self.has_residuals, self.likelihood = facts[:5]
        self.nfev, self.constrained = facts.nfev, facts.constrained
        self._ask = ask
        self._dim = facts.space.dim
        self._owner = os.getpid(), threading.get_ident()

    @property
    def remaining(self) -> int:
        return self.max_evals - self.nfev

    def __call__(self, unit: ArrayLike) -> Any:
        return self._relay("__call__", self._points(unit))

    def evaluate(self, unit: ArrayLike) -> Batch:
        return self._relay("evaluate", np.atleast_2d(self._points(unit)))

    def with_residuals(self, unit: ArrayLike) -> tuple[Batch, Floats]:
        if not self.has_residuals:
            raise InputError("This problem has no residuals. Look at evaluator.has_residuals first.")
        return self._relay("with_residuals", np.atleast_2d(self._points(unit)))

    def keep_local_solution(self, unit: ArrayLike, cost: float, violation: float) -> None:
        self._relay(
            "keep_local_solution", self._points(unit).reshape(self._dim), float(cost), float(violation)
        )

    def __getattr__(self, name: str) -> NoReturn:
        offered = ", ".join(sorted(known for known in dir(self) if not known.startswith("_")))
        raise AttributeError(
            f"The evaluator has no {name!r}. It has {offered}. Each of the evaluator.space.dim variables "
            "runs from 0 to 1."
        )

    def __deepcopy__(self, memo: object) -> "EvaluatorProxy":
        """Libraries copy their objective, and a copy must share the budget."""
        return self

    def __reduce__(self) -> NoReturn:
        raise InputError(_ONE_THREAD)

    def _points(self, unit: Any) -> Floats:
        try:
            points = np.array(unit, dtype=float, ndmin=1)
            if points.ndim <= 2 and points.shape[-1] == self._dim:
                return points
            given = f"an array of shape {points.shape}"
        except (TypeError, ValueError):
            given = f"a {type(unit).__name__} that is no array of numbers"
        raise InputError(
            f"The evaluator was given {given}. Give it one point, of shape ({self._dim},), or one point in "
            f"each row, of shape (points, {self._dim})."
        )

    def _relay(self, name: str, *arguments: Any) -> Any:
        if self._owner != (os.getpid(), threading.get_ident()):
            raise InputError(_ONE_THREAD)
        answer, self.nfev, self.constrained = self._ask((name, arguments))
        if isinstance(answer, StopReason):
            raise Stop(answer)
        return answer


class EvaluatorGate:
    """The evaluator's side. Once the run has ended, it stays ended, whatever the method catches.

    Attributes:
        ending: What ended the run: `Stop`, or an error that is not the method's.
        late_calls: Requests for evaluations after that.
        outside: Points that lay outside the unit cube.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._first = evaluator.asked
        self.facts = Facts(*deepcopy([getattr(evaluator, name) for name in Facts._fields]))
        self.ending: BaseException | None = None
        self.late_calls = 0
        self.outside = 0

    def answer(self, request: Request) -> tuple[Any, int, bool]:
        """The answer, or the reason to stop; and the evaluator's `nfev` and `constrained`."""
        (name, arguments), evaluator = request, self._evaluator
        if name == "keep_local_solution":
            evaluator.keep_local_solution(*arguments)
            return None, evaluator.nfev, evaluator.constrained
        if self.ending is not None:
            self.late_calls += 1
        else:
            try:
                return self._evaluate(name, *arguments), evaluator.nfev, evaluator.constrained
            except BaseException as ending:
                self.ending = ending
        reason = self.ending.reason if isinstance(self.ending, Stop) else StopReason.CALLBACK
        return reason, evaluator.nfev, evaluator.constrained

    def close(self) -> None:
        """After the search: raise whatever ended the run."""
        if self.outside:
            self._evaluator.warn(
                f"The method left the bounds. {self.outside:,} of its points were moved back onto them. A "
                "method searches the unit cube, so keep every variable between 0 and 1, as with x.clip(0, 1)."
            )
        if self.ending is not None:
            raise self.ending
        if self._evaluator.asked == self._first:
            raise MethodError(
                "The method returned without evaluating any point. Call evaluator(x) for each point that it "
                "tries; what search returns is not used."
            )

    def _evaluate(self, name: str, points: Floats) -> Any:
        distance = np.abs(points - 0.5)
        if not distance.max(initial=0.0) <= 0.5 + _ROUNDING:
            evaluated = np.atleast_2d(distance)[: self._evaluator.remaining]
            self.outside += int(np.count_nonzero(~(evaluated.max(axis=1) <= 0.5 + _ROUNDING)))
        return getattr(self._evaluator, name)(points)


def as_solver(method: Solver | Callable[..., object], name: str) -> Solver:
    """A function's arguments after `evaluator` and `rng` become its options."""
    if isinstance(method, Solver):
        _parameters(method.search, name, "evaluator", "rng", "options")
        return replace(method, name=name)
    hints: dict[str, Any] = {}
    with suppress(NameError, TypeError):  # a partial or a callable object, or a name imported only for mypy
        hints = get_type_hints(method)
    offered = (
        Setting.of(parameter.name, hints.get(parameter.name), parameter.default)
        for parameter in _parameters(method, name, "evaluator", "rng")
        if parameter.default is not parameter.empty
    )

    def search(evaluator: Evaluator, rng: np.random.Generator, options: Any) -> None:
        method(evaluator, rng, **vars(options))

    summary = " ".join((inspect.getdoc(method) or "").split("\n\n")[0].split())
    return Solver(name, name, summary, options_class(filter(None, offered)), search)


def proxied(solver: Solver) -> Solver:
    """The same solver, searching through a proxy."""

    def search(evaluator: Evaluator, rng: np.random.Generator, options: Any) -> None:
        gate, top, tracer = EvaluatorGate(evaluator), inspect.currentframe(), sys.gettrace()

        def ask(request: Request) -> Any:
            reply = gate.answer(request)
            if gate.late_calls and gate.ending:
                _raise_again_once_caught(gate.ending, top)
            return reply

        try:
            solver.search(EvaluatorProxy(gate.facts, ask), rng, options)  # type: ignore[arg-type]
        except BaseException:
            if gate.ending is None:  # otherwise it is the stop, perhaps as a library has reworded it
                raise
        finally:
            if gate.late_calls:
                sys.settrace(tracer)
        gate.close()

    return replace(solver, search=search)


def _parameters(search: Callable[..., object], name: str, *passed: str) -> list[inspect.Parameter]:
    """Those that follow the `passed` ones."""
    try:
        signature = inspect.signature(search)
        bound = signature.bind(*passed).arguments
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} cannot be called as search({', '.join(passed)}): {error}. Define "
            "search(evaluator, rng), with a default for any further argument; or a SOLVER with "
            "search(evaluator, rng, options)."
        ) from None
    return [parameter for parameter in signature.parameters.values() if parameter.name not in bound]


def _raise_again_once_caught(ending: BaseException, top: FrameType | None) -> None:
    """A loop around a bare `except` would never end, but what is raised in its handler gets out."""

    def trace(frame: FrameType, event: str, argument: object) -> Any:
        if event == "line":
            raise ending
        return trace

    frame = inspect.currentframe()
    while frame is not None and frame is not top:
        if frame.f_globals.get("__package__") != __package__:
            frame.f_trace = trace
        frame = frame.f_back
    sys.settrace(lambda *event: None)
