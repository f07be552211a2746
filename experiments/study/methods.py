"""A solver with its options, under the label by which a study knows it."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from eacop.errors import InputError, suggest
from eacop.experiments.study import limits
from eacop.solvers import get_solver

_KEYS = ("solver", "options", "label")
# A comma that starts no new option belongs to the label.
_NEXT_OPTION = re.compile(r",(?=\s*[\w-]+\s*=)")


@dataclass(frozen=True)
class Method:
    """One column of a study.

    Args:
        solver: A method of `minimize`.
        options: The settings that differ from its defaults, as values or as text.
        label: What tables call it. By default the solver, followed by any options.
    """

    solver: str
    options: Mapping[str, Any] = field(default_factory=dict, hash=False)
    label: str = ""

    def __post_init__(self) -> None:
        solver = get_solver(self.solver)
        settings = solver.settings(self.options)
        options = {name: value for name, value in vars(settings).items() if name in (self.options or {})}
        object.__setattr__(self, "solver", solver.name)
        object.__setattr__(self, "options", options)
        label = self.label or self._spelled()[: limits.MAX_NAME]
        object.__setattr__(self, "label", limits.checked_name("A method's label", label))

    @classmethod
    def parse(cls, text: str) -> "Method":
        """Read the command line's form, as in "eacop:nchange=10,go_beyond=false,label=Mine"."""
        solver, _, listed = text.partition(":")
        options: dict[str, str] = {}
        for item in filter(str.strip, _NEXT_OPTION.split(listed.rstrip(", "))):
            name, equals, value = (part.strip() for part in item.partition("="))
            name = name.lower().replace("-", "_")
            if not equals or name in options:
                fault = "is given twice" if equals else "has no value"
                raise InputError(
                    f"In {text!r}, option {name!r} {fault}. The form is 'eacop:nchange=10,go_beyond=false'."
                )
            options[name] = value
        label = options.pop("label", "")
        return cls(solver, options, label)

    def to_dict(self) -> dict[str, Any]:
        """The form in a study file, where "none" stands for None."""
        options = {name: "none" if value is None else value for name, value in self.options.items()}
        label = {} if self.label == self._spelled() else {"label": self.label}
        return {"solver": self.solver, **label, **({"options": options} if options else {})}

    def _spelled(self) -> str:
        options = ",".join(f"{name}={str(value).lower()}" for name, value in self.options.items())
        return f"{self.solver}:{options}" if options else self.solver


def as_methods(given: Any) -> tuple[Method, ...]:
    """Methods from `Method`s, their text or their tables, without repeats and with distinct labels."""
    listed = given if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else [given]
    by_label: dict[str, Method] = {}
    for method in (method for item in listed for method in _expanded(item)):
        if by_label.setdefault(method.label, method) != method:
            raise InputError(f"Two different methods have the label {method.label!r}. Give each its own.")
        _check_count(len(by_label))
    return tuple(by_label.values())


def sweep(solver: str, values: Mapping[str, Sequence[Any]]) -> tuple[Method, ...]:
    """A method for each combination of the options' values.

    An option with no values, or with only its default, is left out, and so stays out of the labels.
    """
    settings = get_solver(solver).describe()
    parsed = {name: list(dict.fromkeys(map(settings[name].parse, given))) for name, given in values.items()}
    varied = {name: given for name, given in parsed.items() if given not in ([], [settings[name].default])}
    return as_methods({"solver": solver, "options": varied})


def _expanded(item: Any) -> list[Method]:
    if isinstance(item, Method):
        return [item]
    if isinstance(item, str):
        return [Method.parse(item)]
    if not isinstance(item, Mapping) or "solver" not in item:
        raise InputError(f"A method is {item!r}. Give a name such as 'eacop', or a table with a 'solver'.")
    for key in item.keys() - _KEYS:
        raise InputError(
            f"A method has no field {key!r}.{suggest(str(key), _KEYS)} Put its settings under 'options'."
        )
    options = item.get("options") or {}
    swept = isinstance(options, Mapping) and any(isinstance(value, list) for value in options.values())
    return _combinations(item["solver"], options, item.get("label", "")) if swept else [Method(**item)]


def _combinations(solver: str, options: Mapping[str, Any], label: str) -> list[Method]:
    """A method for each combination of the options that are lists."""
    if label or [] in options.values():
        raise InputError(
            f"A sweep of {solver!r} needs at least one value for each option, and takes no label."
        )
    choices = [value if isinstance(value, list) else [value] for value in options.values()]
    _check_count(math.prod(map(len, choices)))
    return [Method(solver, dict(zip(options, values, strict=True))) for values in product(*choices)]


def _check_count(count: int) -> None:
    if count > limits.MAX_METHODS:
        raise InputError(f"A study takes at most {limits.MAX_METHODS} methods. Split it into several.")
