"""A method file, run in a process of its own: it cannot reach the problem, and can always be ended."""

import inspect
import math
import os
import secrets
import sys
import traceback
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import fields, is_dataclass
from enum import Enum
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from eacop import rules
from eacop.errors import InputError, MethodError, suggest
from eacop.evaluation.evaluator import Evaluator, Stop
from eacop.plugins.placeholders import LeftOutError
from eacop.plugins.proxy import EvaluatorGate, EvaluatorProxy, Facts, Request, as_solver
from eacop.plugins.scripts import (
    Scope,
    describe_error,
    place_in_stack,
    read_source,
    run_source,
    seed_global_generators,
)
from eacop.processes.child import SCRIPT_ENVIRONMENT, Child, ChildEndedError, Deadline, Owner
from eacop.result import StopReason
from eacop.solvers.base import Setting, Solver, options_class

_LOOK_SECONDS = 0.2
_UNWIND_SECONDS = 2.0


class Reply(Enum):
    """How a command to the method's process ended."""

    DONE, FAILED, LACKS_FILE = range(3)


class StalledError(MethodError):
    """A method has gone on for too long without evaluating."""


class Description(NamedTuple):
    """A method file as plain data. `libraries` has the versions of those that it imports."""

    name: str
    summary: str
    settings: tuple[Setting, ...]
    needs_residuals: bool
    libraries: dict[str, str]

    def solver(self, search: Callable[..., None] = lambda *arguments: None) -> Solver:
        options = options_class(self.settings)
        return Solver(
            self.name, self.name, self.summary, options, search, needs_residuals=self.needs_residuals
        )


def method_path(given: str | os.PathLike[str]) -> Path:
    path = Path(given).expanduser().resolve()
    if not path.is_file():
        nearby = [other.name for other in path.parent.glob("*.py")]
        raise InputError(f"There is no method file {path}.{suggest(path.name, nearby)}")
    return path


class MethodProcess:
    """Loads a method file and searches with it, any number of times, until it is closed.

    Args:
        echo: Print here what the method prints.

    Attributes:
        patience: The seconds for which a search may ask for no evaluation.
        growing: Whether that limit grows with the pauses that the search has made.
        on_wait: Called at least a few times a second while the method is busy.
        repeatable: Seed Python's and NumPy's global generators from the run's own.
        gate: That of the latest search.
    """

    def __init__(self, *, echo: bool = False) -> None:
        self.patience, self.growing = math.inf, False
        self.on_wait: Callable[[], None] = lambda: None
        self.repeatable = True
        self.gate: EvaluatorGate
        self._path, self._echo = Path(), echo
        self._child = Child(__name__, SCRIPT_ENVIRONMENT, echo=echo)

    @property
    def alive(self) -> bool:
        return self._child.alive

    def close(self) -> None:
        self._child.close()

    def load(self, path: Path, seconds: float = math.inf) -> Description:
        """Run the file, in a new process if the last one has ended.

        Raises:
            InputError: It is no usable method, or takes longer than `seconds`.
        """
        self._path = path
        if not self.alive:
            self._child = Child(__name__, SCRIPT_ENVIRONMENT, echo=self._echo)
        return self._command(seconds, "load", path, [str(Path(entry).absolute()) for entry in sys.path])

    def check(self, options: Mapping[str, Any], seconds: float) -> None:
        """Let the file's own dataclass judge some options."""
        self._command(seconds, "check", options)

    def search(self, evaluator: Evaluator, rng: np.random.Generator, options: Any) -> None:
        """The `search` of the loaded file, as a `Solver` needs it."""
        if not self.alive:  # the run starts again, and its first search had to be killed
            self.load(self._path)
        self.gate = gate = EvaluatorGate(evaluator)
        values = ((item, getattr(options, item.name)) for item in fields(options))
        given = {item.name: value for item, value in values if value is not item.default}
        seed = int(deepcopy(rng).integers(2**32)) if self.repeatable else secrets.randbits(32)
        try:
            self._child.send(("search", (gate.facts, rng, given, seed)))
            self._serve(evaluator, gate)
        except BaseException as error:
            self.close()
            if not isinstance(error, MethodError) or gate.ending is None:
                raise
        gate.close()

    def _serve(self, evaluator: Evaluator, gate: EvaluatorGate) -> None:
        """Answer the method's requests until it returns. If it will not, its process is ended."""
        pause = Deadline(self.patience, growing=self.growing)
        while not gate.late_calls:
            match message := self._receive():
                case None:
                    pass
                case (Reply.LACKS_FILE, failure):  # this overrides any other ending
                    gate.ending = _failure(MethodError, *failure)
                    return
                case (Reply.FAILED, failure) if gate.ending is None:
                    raise _failure(MethodError, *failure)
                case (Reply(), _):
                    return
                case _:
                    before = evaluator.nfev
                    self._child.send(gate.answer(message))
                    if gate.ending is not None:
                        pause = Deadline(_UNWIND_SECONDS)
                    elif evaluator.nfev > before:
                        pause.renew()
                    else:
                        self.on_wait()
            if gate.ending is not None:
                if pause.passed():
                    gate.late_calls += 1
            elif evaluator.out_of_time():
                gate.ending = (
                    Stop(StopReason.TIME) if evaluator.nfev else self._stalled("within the time limit")
                )
                break
            elif pause.passed():
                raise self._stalled(f"for {pause.seconds:.3g} s")
        self.close()

    def _command(self, seconds: float, command: str, *arguments: Any) -> Any:
        self._child.send((command, arguments))
        deadline = Deadline(seconds)
        while (message := self._receive()) is None:
            if deadline.passed():
                raise InputError(
                    f"{self._abort()}The method had not loaded after {seconds:g} s. If it is just slow, "
                    "raise stall_time."
                )
        reply, content = message
        if reply is not Reply.DONE:
            raise _failure(InputError, *content)
        return content

    def _receive(self) -> Any:
        """The next message, or None if there is none for a moment."""
        try:
            message = self._child.receive(_LOOK_SECONDS)
        except ChildEndedError as ending:
            if self._child.pid is None:
                raise MethodError(f"A method's process does not start. {self._child.last_line}") from None
            raise MethodError(f"{self._place()}The method {ending}.") from None
        if message is None:
            self.on_wait()
        return message

    def _stalled(self, how_long: str) -> StalledError:
        return StalledError(
            f"{self._abort()}The method asked for no evaluation {how_long}, so it seems to loop without "
            "evaluating. Call the evaluator in every pass of the loop. If it is just slow, raise stall_time."
        )

    def _abort(self) -> str:
        """End a method that hangs, and give its place."""
        self._child.abort()
        return self._place()

    def _place(self) -> str:
        return place_in_stack(self._child.stack, self._path.parent) or f"{self._path.name}: "


def _failure(kind: type[Exception], cause: str, traceback: str) -> Exception:
    error = kind(cause)
    error.add_note(traceback)
    return error


def read_method(path: Path) -> tuple[Solver, Description]:
    """Run a method file in this process, within its `Scope`."""
    with rules.reading(as_earlier=True):  # any encoding will do, since a stored file cannot be saved anew
        text = read_source(path)
    module = run_source(path, text, "method")
    method = getattr(module, "SOLVER", getattr(module, "search", None))
    if not (is_dataclass(method.options) if isinstance(method, Solver) else callable(method)):
        raise InputError(
            f"{path.name} defines no method. Add `def search(evaluator, rng):` at the top level of the file, "
            "or a `SOLVER = Solver(...)` whose options are a dataclass."
        )
    solver = as_solver(method, path.name)  # type: ignore[arg-type]
    summary = str(solver.summary or (module.__doc__ or "").strip().partition("\n")[0])
    settings, needs_residuals = tuple(solver.describe().values()), bool(solver.needs_residuals)
    return solver, Description(path.name, summary, settings, needs_residuals, _libraries(module))


def _libraries(module: ModuleType) -> dict[str, str]:
    origins = (inspect.getmodule(value) for value in vars(module).values())
    tops = {origin.__name__.partition(".")[0] for origin in origins if origin and origin is not module}
    versions = {top: getattr(sys.modules.get(top), "__version__", "") for top in sorted(tops)}
    return {top: str(v) for top, v in versions.items() if v and top not in sys.stdlib_module_names}


class _Host:
    """The child's side of a `MethodProcess`. Each public method is one of its commands."""

    folder: Path | None = None
    owner: Owner

    def load(self, path: Path, import_path: list[str]) -> Description:
        """The file and its neighbours run afresh for every run, so that none inherits another's state."""
        sys.path[:], self.folder, self._scope = import_path, path.parent, Scope(path.parent)
        seed_global_generators()
        with self._scope:
            self._solver, description = read_method(path)
        return description

    def check(self, options: Mapping[str, Any]) -> None:
        with self._scope:
            self._solver.settings(options)

    def search(self, facts: Facts, rng: np.random.Generator, options: Mapping[str, Any], seed: int) -> None:
        seed_global_generators(seed)
        with self._scope:
            evaluator: Any = EvaluatorProxy(facts, self.owner.ask)
            self._solver.search(evaluator, rng, self._solver.settings(options))


_host = _Host()


def answer(request: Request, owner: Owner) -> None:
    (command, arguments), _host.owner = request, owner
    try:
        reply = Reply.DONE, getattr(_host, command)(*arguments)
    except Stop:
        reply = Reply.DONE, None
    except BaseException as error:
        kind = Reply.LACKS_FILE if isinstance(error, LeftOutError) else Reply.FAILED
        reply = kind, (describe_error(error, _host.folder, "method"), traceback.format_exc())
    owner(reply)
