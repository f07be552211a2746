"""What a solver is: a search function and a frozen dataclass of its settings. And what all solvers share."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, make_dataclass
from importlib.util import find_spec
from types import UnionType
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin, get_type_hints

import numpy as np

from eacop import checks
from eacop.arrays import Floats
from eacop.errors import InputError, missing_extra, suggest
from eacop.evaluation.batch import Batch, Evaluating
from eacop.evaluation.evaluator import Evaluator
from eacop.notation import check_single, read_number, read_whole_number
from eacop.problem import FEASIBLE_WITHIN
from eacop.scipy_compat import SCIPY_ADVICE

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

    @classmethod
    def of(cls, name: str, hint: Any, default: Any, declared: Mapping[str, Any] = {}) -> "Setting | None":
        """From a type hint, or else from the default. None if a form could not hold such a value."""
        if isinstance(default, np.generic):
            default = default.item()
        union = get_origin(hint) in (Union, UnionType)
        kinds = [
            kind for kind in (get_args(hint) if union else [hint or type(default)]) if kind is not type(None)
        ]
        kind = float if float in kinds else next(iter(kinds), None)
        limits = dict(setting(default, "").metadata)
        if get_origin(kind) is Literal and all(isinstance(choice, str) for choice in get_args(kind)):
            kind, limits["choices"] = str, get_args(kind)
        if kind not in (bool, int, float, str) or not isinstance(default, int | float | str | None):
            return None
        limits |= {key: value for key, value in declared.items() if key in limits and value != ()}
        return cls(name, kind, default is None or type(None) in get_args(hint), default, **limits)

    @property
    def spelled_default(self) -> str:
        return self.default if isinstance(self.default, str) else str(self.default).lower()

    def parse(self, value: Any) -> Any:
        """Check a value, or its spelling as text; "none" stands for None where TOML and flags have none."""
        field = f"Option {self.name!r}"
        if isinstance(value, str):
            value = self._from_text(value.strip())
        if value is None and self.optional:
            return None
        if self.kind is bool:
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"{field} is {value!r}. Use true or false.")
            return bool(value)
        if self.kind is str:
            if not isinstance(value, str) or (self.choices and value not in self.choices):
                remedy = f"Choose from {', '.join(self.choices)}" if self.choices else "Give text"
                raise InputError(f"{field} is {value!r}. {remedy}.")
            return value
        number = checks.finite_number(field, value)
        if not self.low <= number <= self.high or (self.kind is int and not number.is_integer()):
            wanted = "a whole number" if self.kind is int else "a number"
            if self.high < math.inf:
                wanted += f", {self.low:g} to {self.high:g}"
            elif self.low > -math.inf:
                wanted += f", at least {self.low:g}"
            raise InputError(f"{field} is {number:g}. Give {wanted}.")
        return self.kind(number)

    def _from_text(self, text: str) -> Any:
        if self.optional and text.lower() == "none":
            return None
        if self.kind is bool:
            return _FLAGS.get(text.lower(), text)
        if self.kind is str:
            return _spelled_as(text, self.choices)
        field = f"Option {self.name!r}"
        check_single(field, text)
        return (read_whole_number if self.kind is int else read_number)(field, text, self.low, self.high)


def options_class(settings: Iterable[Setting]) -> type[Any]:
    """The dataclass that these settings describe."""
    declared = [
        (
            s.name,
            s.kind | None if s.optional else s.kind,
            setting(s.default, s.help, low=s.low, high=s.high, choices=s.choices),
        )
        for s in settings
    ]
    return make_dataclass("Options", declared, frozen=True)


def _spelled_as(typed: str, known: Iterable[str]) -> str:
    """The known name that `typed` is in another letter case, unless that leaves a doubt."""
    alike = [name for name in known if name.casefold() == typed.casefold()]
    return alike[0] if len(alike) == 1 else typed


class Extra(NamedTuple):
    """An optional part of the installation, and the library that it brings."""

    name: str
    library: str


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
        needs_residuals: It cannot search a problem that gives only an objective.
        extra: What must be installed for it, beyond eacop itself.
    """

    name: str
    label: str
    summary: str
    options: type[Any]
    search: Callable[[Evaluator, np.random.Generator, Any], None]
    revision: int = 1
    needs_residuals: bool = False
    extra: Extra | None = None

    def check_installed(self) -> None:
        if self.extra and find_spec(self.extra.library) is None:
            raise missing_extra(f"The method {self.name!r}", self.extra.name)

    def check_suits(self, problem: str, has_residuals: bool) -> None:
        self.check_installed()
        if self.needs_residuals and not has_residuals:
            raise InputError(
                f"The method {self.name!r} needs residuals, and {problem} gives only an objective. Choose "
                "another method, or let a Python model return its residuals, with residuals=True."
            )

    def describe(self) -> dict[str, Setting]:
        hints = get_type_hints(self.options)
        described = (
            Setting.of(item.name, hints[item.name], item.default, item.metadata)
            for item in fields(self.options)
            if item.init and item.default is not MISSING
        )
        return {each.name: each for each in described if each}

    def settings(self, given: Mapping[str, Any] | None = None) -> Any:
        """The options dataclass, with `given` checked and laid over the defaults."""
        return self.options(**self.parsed(given))

    def parsed(self, given: Mapping[str, Any] | None) -> dict[str, Any]:
        """The given options as checked values, in the order of their declaration."""
        if not isinstance(given, Mapping | None):
            raise InputError(f"options is {given!r}. Give a dictionary of settings.")
        known = self.describe()
        spelled = {_spelled_as(str(name), known): value for name, value in (given or {}).items()}
        if len(spelled) < len(given or {}):
            raise InputError(f"An option of {self.name!r} is given twice, in different spellings. Keep one.")
        for name in spelled.keys() - known.keys():
            hint = f" {SCIPY_ADVICE[name]}" if name in SCIPY_ADVICE else suggest(name, known)
            listed = f"Its options are: {', '.join(known)}." if known else "It has no options."
            raise InputError(f"Method {self.name!r} has no option {name!r}.{hint} {listed}")
        return {name: known[name].parse(spelled[name]) for name in known if name in spelled}


class Candidate(NamedTuple):
    """A unit-cube point (dim,) with what the evaluator said of it; see `Batch`."""

    x: Floats
    value: float
    cost: float
    violation: float

    @classmethod
    def at(cls, row: int, points: Floats, batch: Batch) -> "Candidate":
        numbers = batch.value[row], batch.cost[row], batch.violation[row]
        return cls(points[row].copy(), *map(float, numbers))

    @classmethod
    def best_in(cls, points: Floats, batch: Batch) -> "Candidate":
        """The one of least penalised value."""
        return cls.at(int(batch.value.argmin()), points, batch)

    @classmethod
    def best_of(cls, evaluator: Evaluating, points: Floats) -> "Candidate":
        """Evaluate (points, dim) and keep the best."""
        return cls.best_in(points, evaluator.evaluate(points))

    @classmethod
    def failed(cls, x: Floats) -> "Candidate":
        return cls(x, math.inf, math.inf, math.inf)

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE_WITHIN

    def beats(self, other: "Candidate", margin: float = 0.0) -> bool:
        """Whether this is better by more than the relative `margin`: feasibility first, then cost."""
        if other.feasible:
            return self.feasible and self.cost < other.cost - margin * abs(other.cost)
        return self.feasible or self.violation < other.violation * (1 - margin)


class View(Evaluating):
    """Passes everything on to an evaluator, so that a subclass can change one thing."""

    def __init__(self, inner: Evaluating) -> None:
        self._inner = inner
        self.space, self.constrained, self.likelihood = inner.space, inner.constrained, inner.likelihood
        self.roughness = inner.roughness

    @property
    def asked(self) -> int:
        return self._inner.asked

    @property
    def remaining(self) -> int:
        return self._inner.remaining

    @property
    def noise(self) -> float:
        return self._inner.noise

    def nominate(self, unit: Floats) -> None:
        self._inner.nominate(unit)

    def evaluate(self, unit: Floats) -> Batch:
        return self._inner.evaluate(unit)

    def with_residuals(self, unit: Floats) -> tuple[Batch, Floats]:
        return self._inner.with_residuals(unit)
