"""The process in which a method file runs. It is never given the problem."""

import faulthandler
import inspect
import os
import signal
import sys
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from multiprocessing.connection import Connection, Listener
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from eacop.errors import InputError
from eacop.evaluation.evaluator import Stop
from eacop.plugins.functions import as_solver
from eacop.plugins.proxy import EvaluatorProxy, Facts, Request
from eacop.processes.child import Send
from eacop.scripts import faults
from eacop.scripts.running import read_source, run_source
from eacop.scripts.scope import Scope
from eacop.scripts.watching import LeftOutError
from eacop.seeds import seed_global_generators
from eacop.solvers.base import Setting, Solver, options_class

DONE, FAILED, LACKING = "done", "failed", "lacking a file"
# Makes the process print where it is. Windows has no such signal.
WHERE = getattr(signal, "SIGUSR1", None)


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


def read(path: Path) -> tuple[Solver, Description]:
    """Run a method file in this process, within its `Scope`."""
    module = run_source(path, read_source(path), "method")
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
    """Each public method is a command of the owner's."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._folder: Path | None = None

    def serve(self) -> None:
        while True:
            command, arguments = self._connection.recv()
            try:
                reply = DONE, getattr(self, command)(*arguments)
            except Stop:
                reply = DONE, None
            except BaseException as error:
                cause = faults.describe(error, self._folder, "method")
                reply = (
                    LACKING if isinstance(error, LeftOutError) else FAILED,
                    (cause, traceback.format_exc()),
                )
            self._connection.send(reply)

    def load(self, path: Path, import_path: list[str]) -> Description:
        """The file and its neighbours run afresh for every run, so that none inherits another's state."""
        sys.path[:], self._folder, self._scope = import_path, path.parent, Scope(path.parent)
        seed_global_generators()
        with self._scope:
            self._solver, description = read(path)
        return description

    def check(self, options: Mapping[str, Any]) -> None:
        with self._scope:
            self._solver.settings(options)

    def search(self, facts: Facts, rng: np.random.Generator, options: Mapping[str, Any], seed: int) -> None:
        seed_global_generators(seed)
        with self._scope:
            evaluator: Any = EvaluatorProxy(facts, self._ask)
            self._solver.search(evaluator, rng, self._solver.settings(options))

    def _ask(self, request: Request) -> Any:
        self._connection.send(request)
        return self._connection.recv()


def answer(key: bytes, send: Send) -> None:
    """A child's usual messages pass three threads, which is too slow for one point at a time."""
    if WHERE is not None:
        faulthandler.register(WHERE, all_threads=False)
    with Listener(authkey=key) as listener:
        send((listener.address, os.getpid()))
        connection = listener.accept()
    with suppress(EOFError, OSError):
        _Host(connection).serve()
