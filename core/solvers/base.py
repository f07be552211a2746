"""What a solver is: a search function, and a frozen dataclass of its settings."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, get_args, get_type_hints

import numpy as np

from eacop import checks
from eacop.errors import InputError, suggest
from eacop.evaluator import Evaluator
from eacop.keywords import SCIPY_ADVICE

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def setting(
    default: Any, help: str, *, low: float = -math.inf, high: float = math.inf, choices: Sequence[str] = ()
) -> Any:
    """Declare a field of an options dataclass. Forms and the command line are built from these."""
    return field(
        default=default, metadata={"help": help, "low": low, "high": high, "choices": tuple(choices)}
    )


@dataclass(frozen=True)
class Setting:
    """One adjustable setting. `kind` is bool, int, float or str; `optional` admits None."""

    name: str
    kind: type
    optional: bool
    default: Any
    help: str
    low: float
    high: float
    choices: tuple[str, ...]

    def parse(self, value: Any) -> Any:
        """Check a value, or its spelling as text; "none" stands for None where TOML and flags have none."""
        field = f"Option {self.name!r}"
        if isinstance(value, str):
            value = self._from_text(value.strip().lower())
        if value is None and self.optional:
            return None
        if self.kind is bool:
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"{field} is {value!r}. Use true or false.")
            return bool(value)
        if self.kind is str:
            if value not in self.choices:
                raise InputError(f"{field} is {value!r}. Choose from {', '.join(self.choices)}.")
            return value
        number = checks.finite_number(field, value)
        if not self.low <= number <= self.high or (self.kind is int and not number.is_integer()):
            wanted = "a whole number" if self.kind is int else "a number"
            span = f"at least {self.low:g}" if self.high == math.inf else f"{self.low:g} to {self.high:g}"
            raise InputError(f"{field} is {number:g}. Give {wanted}, {span}.")
        return self.kind(number)

    def _from_text(self, text: str) -> Any:
        if self.optional and text == "none":
            return None
        if self.kind is bool:
            return _FLAGS.get(text, text)
        try:
            return text if self.kind is str else float(text)
        except ValueError:
            return text


@dataclass(frozen=True)
class Solver:
    """A registry entry.

    Attributes:
        name: What people type, and what pages and tables show.
        label: Its spelling in print, which may be typed too.
        summary: A sentence on the method, which says so if it is a reconstruction.
        options: A frozen dataclass whose fields are made with `setting`.
        search: Minimises through the evaluator until that stops it.
        revision: Raised whenever a seed would give another result than before. Each run records it.
        earlier: For each older revision that is kept, the options that bring it back.
        needs_residuals: It cannot search a problem that gives only an objective.
    """

    name: str
    label: str
    summary: str
    options: type[Any]
    search: Callable[[Evaluator, np.random.Generator, Any], None]
    revision: int = 1
    earlier: Mapping[int, Mapping[str, Any]] = field(default_factory=dict, hash=False)
    needs_residuals: bool = False

    def check_suits(self, problem: str, has_residuals: bool) -> None:
        if self.needs_residuals and not has_residuals:
            raise InputError(
                f"The method {self.name!r} needs residuals, and {problem} gives only an objective. Choose "
                "another method, or let a Python model return its residuals, with residuals=True."
            )

    def at_revision(self, wanted: int | None, options: Mapping[str, Any]) -> tuple[int, dict[str, Any]]:
        """The revision that can be run, which is the `wanted` one if it is kept, and the options for it."""
        old_rules = self.earlier.get(wanted or self.revision)
        if wanted is None or old_rules is None or any(options.get(k, v) != v for k, v in old_rules.items()):
            return self.revision, dict(options)
        return wanted, {**options, **old_rules}

    def describe(self) -> dict[str, Setting]:
        hints = get_type_hints(self.options)
        described = {}
        for item in fields(self.options):
            kinds = get_args(hints[item.name]) or (hints[item.name],)
            optional = type(None) in kinds
            described[item.name] = Setting(item.name, kinds[0], optional, item.default, **item.metadata)
        return described

    def settings(self, given: Mapping[str, Any] | None = None) -> Any:
        """The options dataclass, with `given` checked and laid over the defaults."""
        if not isinstance(given, Mapping | None):
            raise InputError(f"options is {given!r}. Give a dictionary of settings.")
        known = self.describe()
        for name in (given or {}).keys() - known.keys():
            hint = f" {SCIPY_ADVICE[name]}" if name in SCIPY_ADVICE else suggest(str(name), known)
            raise InputError(
                f"Method {self.name!r} has no option {name!r}.{hint} Its options are: {', '.join(known)}."
            )
        return self.options(**{name: known[name].parse(value) for name, value in (given or {}).items()})
