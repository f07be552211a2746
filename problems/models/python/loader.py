"""Running a model file, and wrapping its functions so that they work anywhere."""

import os
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from eacop.errors import InputError
from eacop.model import as_functions
from eacop.plugins.scripts import Scope, read_source, run_source
from eacop.problem import Problem
from eacop.problems.models.archive import is_executable
from eacop.problems.models.python import source


def read(path: Path) -> Problem:
    text = read_source(path)
    names = source.names({path: text}, path).inputs
    absolute = {name for name in names if Path(name).is_absolute() and os.path.isfile(name)}
    problem = _Script(path, text).wrapped()
    problem.notes = [
        f"{name} is named by its absolute path, so runs use it as it is then, not a frozen copy."
        for name in sorted(absolute)
        if not is_executable(Path(name))
    ]
    return problem


class _Script:
    """A model file that has been run. In another process it is run again, so nothing in it needs pickling."""

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text = path, text
        self.scope = Scope(path.parent)
        self.problem = self._run()
        model = self.problem.model
        self.functions = {
            "fun": [model.fun],
            "ineq": as_functions(model.ineq),
            "eq": as_functions(model.eq),
            "view": [self.problem.view] if self.problem.view else [],
        }

    def __reduce__(self) -> tuple[Callable[..., "_Script"], tuple[Path, str]]:
        return _run_again, (self.path, self.text)

    def wrapped(self) -> Problem:
        scoped: dict[str, Any] = {
            role: [_Scoped(self, role, i) for i in range(len(functions))]
            for role, functions in self.functions.items()
        }
        problem = copy(self.problem)
        problem.model = replace(
            problem.model, fun=scoped["fun"][0], ineq=scoped["ineq"] or None, eq=scoped["eq"] or None
        )
        problem.view = scoped["view"][0] if scoped["view"] else None
        return problem

    def _run(self) -> Problem:
        with self.scope:
            module = run_source(self.path, self.text, "model")
        problem = getattr(module, "problem", None)
        if not isinstance(problem, Problem):
            found = "does not define" if problem is None else f"has a {type(problem).__name__} as its"
            raise InputError(
                f"{self.path.name} {found} `problem`. Add `problem = Problem(fun, bounds)` at the top level "
                "of the file, with `from eacop import Problem`."
            )
        return problem


@lru_cache(maxsize=4)
def _run_again(path: Path, text: str) -> _Script:
    return _Script(path, text)


class _Scoped:
    """One of a script's functions, called in the script's scope."""

    def __init__(self, script: _Script, role: str, index: int) -> None:
        self._script, self._role, self._index = script, role, index

    @property
    def __wrapped__(self) -> Callable[..., Any]:
        return self._script.functions[self._role][self._index]

    def __call__(self, *arguments: Any) -> Any:
        with self._script.scope:
            return self.__wrapped__(*arguments)
