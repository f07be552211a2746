"""What each task of an equation model depends on, so that an edit outdates only the results it touches."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import TYPE_CHECKING, Any

from eacop.errors import InputError, suggest
from eacop.problems.expressions.parser import canonical, names_in
from eacop.problems.models import kinds
from eacop.problems.models.asking import unpacked
from eacop.problems.models.snapshot import Snapshot
from eacop.text import read_bytes

if TYPE_CHECKING:
    from eacop.problems.models.spec import Model

_WITHOUT_NAMES = ("unit", "data", "more_data", "file", "column")
_SPACED_OPERATOR = re.compile(r"\s*([-+*/^(),<>=])\s*")


@dataclass(frozen=True)
class Scope:
    """Tasks with equal scopes are the same problem, whatever else their files hold.

    Attributes:
        equations: What gives the parameters their meaning.
        setting: The task's own table and data files, the bounds and the initial values.
        names: Those whose values matter to the task.
        overruled: Those of them that every listed experiment sets itself.
    """

    equations: list[Any]
    setting: list[Any]
    names: set[str] = field(compare=False)
    overruled: set[str] = field(compare=False)


def scopes(source: Path | Snapshot) -> dict[str, Scope]:
    """By task, with the default first. Only an equation model has any."""
    if not kinds.is_equations(source.entry if isinstance(source, Snapshot) else source):
        return {}
    if isinstance(source, Snapshot):
        return _stored_scopes(source)
    from eacop.problems.models.spec import open_model  # here, since it loads pydantic

    model = open_model(source)
    return {task: _scope(source, model, task) for task in model.tasks}


def implied_task(by_task: Mapping[str, Scope], names: Collection[str], has_fit: bool = False) -> str:
    """The first task that uses all these `names`. One that is given a fit is not itself the fit."""
    tasks = [task for task in by_task if not has_fit or task != "fit"] or [*by_task, ""]
    wanted = set(map(canonical, names))
    using = (task for task in tasks if task and wanted <= by_task[task].names - by_task[task].overruled)
    return next(using, tasks[0])


def check_used(by_task: Mapping[str, Scope], task: str, names: Collection[str], file: str) -> None:
    """Refuse a value that would change nothing."""
    for name in (name for name in names if canonical(name) not in by_task[task].names):
        others = [other for other, scope in by_task.items() if canonical(name) in scope.names]
        hint = suggest(name, {each for scope in by_task.values() for each in scope.names})
        remedy = f" Only [{others[0]}] does: give task={others[0]}, or leave it out." if others else hint
        raise InputError(f"[{task}] of {file} uses no value called {name!r}.{remedy or ' Check the name.'}")


@lru_cache(maxsize=64)
def _stored_scopes(snapshot: Snapshot) -> dict[str, Scope]:
    with unpacked(snapshot) as model:
        return scopes(model.entry)


def equations_of(model: "Model", task: str = "fit") -> list[Any]:
    """As in `Scope`."""
    measured = {} if model.states else _measured(model, task)
    return _with_formulas(model, task, [model.rates, model.algebraic, model.events, measured], set())


def _scope(path: Path, model: "Model", task: str) -> Scope:
    table, fit, equations = model.task(task), model.fit if task == "fit" else None, equations_of(model, task)
    names = set(_mentions(equations)) - _supplied(model, task)
    sought = model.unknowns if table is model.task() else {}
    parts = [table, _measured(model, task), sought, model.states, model.start_time, model.simulation]
    setting = _with_formulas(model, task, parts, names)
    files = model.model_copy(update={other: None for other in model.tasks if other != task}).files
    setting += [
        model.time_unit,
        *(sha256(read_bytes(kinds.beside(path, name))[1]).digest() for name in files),
    ]
    own = [set(map(canonical, each)) for each in fit.experiments.values()] if fit else []
    return Scope(equations, setting, names, set.intersection(*own) if len(own) > 1 else set())


def _measured(model: "Model", task: str) -> Mapping[str, Any]:
    return model.fit.observables if model.fit and task != "control" else {}


def _supplied(model: "Model", task: str) -> set[str]:
    table = model.task(task)
    return set(map(canonical, [*table.inputs, *(table.conditions if table is model.fit else ())]))


def _with_formulas(model: "Model", task: str, parts: list[Any], names: set[str]) -> list[Any]:
    """Parts of the model, and the constants and definitions that they need. It adds to the `names` met."""
    formulas = {canonical(key): each for key, each in _plain(model.constants | model.definitions).items()}
    plain, supplied = _plain(parts), _supplied(model, task)
    waiting, needed = list(_mentions(plain)), {}
    while waiting:
        if (name := waiting.pop()) not in names and name not in supplied:
            names.add(name)
            if name in formulas:
                needed[name] = formulas[name]
                waiting += _mentions(formulas[name])
    return [*plain, needed]


def _plain(value: Any) -> Any:
    """Without places in the file, or spacing. A table becomes a tuple of its fields and their values."""
    if isinstance(value, str):
        return _SPACED_OPERATOR.sub(r"\1", value)
    if isinstance(value, int | float | None):
        return value
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    return list(map(_plain, value)) if isinstance(value, list) else tuple((k, _plain(v)) for k, v in value)


def _mentions(value: Any) -> Iterator[str]:
    """Every word that may be a name of the model. A few too many do no harm."""
    if isinstance(value, str):
        yield from names_in(value)
    elif isinstance(value, tuple):
        yield from _mentions([each for name, each in value if name not in _WITHOUT_NAMES])
    elif isinstance(value, dict | list):
        for each in (*value, *value.values()) if isinstance(value, dict) else value:
            yield from _mentions(each)
