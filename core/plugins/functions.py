"""A user's function or `Solver` as a method, in the process that defined it."""

import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from types import FrameType
from typing import Any, get_type_hints

import numpy as np

from eacop.errors import InputError
from eacop.evaluation.evaluator import Evaluator
from eacop.plugins.proxy import EvaluatorGate, EvaluatorProxy, Request
from eacop.solvers.base import Setting, Solver, options_class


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


def behind_a_gate(solver: Solver) -> Solver:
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
