"""The tables of a model's TOML file, read with messages that name the line and the field."""

import json
import math
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from eacop.errors import InputError, suggest
from eacop.problems.data import fold, rules
from eacop.problems.expressions.parser import Expression, parse
from eacop.system import command
from eacop.text import read_text, read_toml

FORMAT = 1

FIELDS = {
    "state": ("initial", "unit"),
    "unknown": ("lower", "upper", "scale", "start", "unit", "integer", "values", "soft"),
    "algebraic": ("equation", "guess", "unit"),
    "event": ("time", "every", "until", "when", "at_start", "set"),
    "observable": ("formula", "weight", "sigma", "noise", "limit"),
    "input": (
        "column",
        "file",
        "hold",
        "unit",
        "time",
        "sheet",
        "encoding",
        "decimal",
        "ignore",
        "summaries",
    ),
    "condition": ("column", "unit"),
    "fit": (
        *("data", "sheet", "encoding", "decimal", "variable", "value", "ignore", "at_event", "noise", "loss"),
        *("time", "experiment", "weight", "observables", "conditions", "experiments", "inputs", "columns"),
        *("summaries", "before_start", "unused"),
    ),
    "control": ("end_time", "steps", "inputs", "maximize", "minimize", "end_constraints", "path_constraints"),
    "simulation": ("rtol", "atol", "max_step", "max_steps"),
}

# What a bare value or list stands for, as in X = 1 or k = [0, 10].
_SHORT_FOR = {
    "state": ("initial",),
    "algebraic": ("equation",),
    "unknown": ("lower", "upper"),
    "observable": ("formula",),
    "input": ("column",),
    "condition": ("column",),
}
_REQUIRED: Any = object()
_SECTIONS = (
    *("states", "rates", "algebraic", "events", "constants", "unknowns", "definitions"),
    *("fit", "control", "simulation"),
)
_HEAD = ("format", "name", "description", "source", "time_unit", "start_time", "best_known", "budget")
_SPELLINGS = {"maximise": "maximize", "minimise": "minimize"}


class Answer(NamedTuple):
    """One reading of doubtful input, as a clause, and the value of the field `keys` that chooses it."""

    reading: str
    keys: tuple[str, ...]
    value: str | float | list[str] | dict[str, dict[str, Any]]

    def __str__(self) -> str:
        *table, key = self.keys
        place = f"under [{'.'.join(table)}]" if table else "at the top of the model"
        value = self.value
        if isinstance(value, dict):
            names = ", ".join(f"{json.dumps(name, ensure_ascii=False)} = {{}}" for name in list(value)[:10])
            return f"If {self.reading}, add {names} under [{'.'.join(self.keys)}]."
        written = f"{value:.15g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
        return f"If {self.reading}, add {key} = {written} {place}."


class DoubtError(InputError):
    """Input that has several readings. The form offers the `answers`. No field can give the `remedy`."""

    def __init__(self, doubt: str, answers: Sequence[Answer], remedy: str = "") -> None:
        super().__init__(doubt, answers, remedy)
        self.doubt, self.answers, self.remedy = doubt, answers, remedy

    def __str__(self) -> str:
        return " ".join(map(str, [self.doubt, *self.answers, self.remedy])).strip()

    def refuse(self, warnings: list[str]) -> None:
        """Like `rules.refuse`."""
        if not rules.earlier():
            raise self
        warnings.append(str(self))


class Section:
    """One TOML table. Field names may be in any letter case; the modeller's own names are exact."""

    def __init__(self, file: str, lines: list[str], keys: tuple[str, ...], values: dict[str, Any]) -> None:
        self._file, self._lines, self._keys, self.values = file, lines, keys, values

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def with_fields(self, *fields: str) -> "Section":
        """The same table, refusing any other field."""
        known = {fold(field): field for field in fields}
        values = {}
        for key, value in self.values.items():
            field = known.get(_SPELLINGS.get(fold(key), fold(key)))
            if field is None or field in values:
                hint = suggest(key, fields) or f" The fields are {', '.join(fields)}."
                raise self.error(key, "is given twice." if field else f"is not a field here.{hint}")
            values[field] = value
        return Section(self._file, self._lines, self._keys, values)

    def without(self, unwanted: Callable[[str], bool]) -> "Section":
        kept = {key: value for key, value in self.values.items() if not unwanted(key)}
        return Section(self._file, self._lines, self._keys, kept)

    def where(self, key: str = "") -> str:
        keys = (*self._keys, key) if key else self._keys
        line = self._line(keys)
        return ", ".join([self._file, *[f"line {line}"] * bool(line), *[".".join(keys)] * bool(keys)])

    def line(self, key: str) -> int:
        """Counted from 1."""
        return self._line((*self._keys, key))

    def error(self, key: str, complaint: str) -> InputError:
        return InputError(f"{self.where(key)} {complaint}")

    def answer(self, reading: str, key: str, value: Any) -> Answer:
        return Answer(reading, (*self._keys, key), value)

    def entry(self, key: str, kind: str = "") -> "Section":
        """A table inside this one, with the `FIELDS` of its kind, which is by default its key."""
        return self.section(key, _SHORT_FOR.get(kind, ())).with_fields(*FIELDS[kind or key])

    def entries(self, key: str, kind: str, most: int) -> list["Section"]:
        """A list of tables inside this one, each with the `FIELDS` of its kind."""
        if not self.values.get(key):
            return []
        items = self._items(key, most)
        return [items.section(number).with_fields(*FIELDS[kind]) for number in items]

    def formulas(self, key: str, most: int) -> list[Expression]:
        """One formula, or a list of them."""
        if not isinstance(self.values.get(key), list):
            return [self.formula(key)]
        items = self._items(key, most)
        return [items.formula(number) for number in items]

    def section(self, key: str, short_for: tuple[str, ...] = ()) -> "Section":
        """A table inside this one. A bare value, or a list, stands for the fields in `short_for`."""
        value = self.values.get(key, {})
        items = value if isinstance(value, list) else [value]
        if not isinstance(value, dict):
            if len(items) != len(short_for):
                example = ", ".join(f"{field} = ..." for field in short_for) or "name = value"
                raise self.error(key, f"is {value!r}. Give a table, as in {{ {example} }}.")
            value = dict(zip(short_for, items, strict=True))
        return Section(self._file, self._lines, (*self._keys, key), value)

    def text(self, key: str, default: Any = _REQUIRED) -> str:
        return self._typed(key, str, "text in quotes", default)

    def choice(self, key: str, choices: tuple[str, ...]) -> str:
        """One of some words in any letter case, or "" if the field is missing."""
        if (word := fold(text := self.text(key, ""))) not in (*choices, ""):
            hint = suggest(text, choices) or f" Write {' or '.join(map(repr, choices))}, or leave it out."
            raise self.error(key, f"is {text!r}.{hint}")
        return word

    def flag(self, key: str) -> bool:
        return self._typed(key, bool, "true or false", False)

    def texts(self, key: str) -> list[str]:
        value = self.values.get(key, [])
        items = value if isinstance(value, list) else [value]
        if not all(isinstance(item, str) for item in items):
            raise self.error(key, f"is {value!r}. Give a list of texts in quotes.")
        return items

    def number(self, key: str, default: Any = _REQUIRED, *, positive: bool = False) -> float:
        value = self._typed(key, (int, float, str), "a number", default)
        if key not in self:
            return value
        try:
            number = float(value)
        except (ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number) or (positive and number <= 0):
            raise self.error(
                key, f"is {value!r}. Give a finite number{' above zero' * positive}, such as 0.5."
            )
        return number

    def numbers(self, key: str, most: int) -> list[float]:
        """One number, or a list of them; none if the field is missing."""
        items = self._items(key, most) if key in self else None
        return [items.number(number) for number in items] if items else []

    def count(self, key: str, default: Any, most: int) -> int:
        number = self.number(key, default)
        if key in self and (number != int(number) or not 1 <= number <= most):
            raise self.error(key, f"is {number:g}. Give a whole number from 1 to {most:,}.")
        return int(number) if key in self else default

    def formula(self, key: str, integrals: dict[str, Expression] | None = None) -> Expression:
        value = self._typed(key, (int, float, str), "a number, or a formula in quotes", _REQUIRED)
        if isinstance(value, str):
            return parse(value, self.where(key), integrals)
        return Expression((self.number(key),), self.where(key))

    def _items(self, key: str, most: int) -> "Section":
        """A list, or a single value, as a table whose keys count from 1."""
        items = self.values[key] if isinstance(self.values[key], list) else [self.values[key]]
        if not 1 <= len(items) <= most:
            raise self.error(key, f"has {len(items):,} entries. Give from 1 to {most:,}.")
        if len(items) > 2 and any(isinstance(item, int) for item in items):
            self._refuse_decimal_commas(key)
        numbered = {str(number): item for number, item in enumerate(items, start=1)}
        return Section(self._file, self._lines, (*self._keys, key), numbered)

    def _refuse_decimal_commas(self, key: str) -> None:
        """TOML would read [25, 32,5] as three numbers. Only the spaces show that two may be meant."""
        text = re.sub(r"""#.*|"[^"\n]*"|'[^'\n]*'""", "", "\n".join(self._lines[self.line(key) - 1 :]))
        listed = re.search(rf"\b{key}\s*=\s*\[([^\[\]]*)", text, re.IGNORECASE)
        for item in map(str.strip, re.split(r",\s", listed[1]) if listed else []):
            if re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", item):
                one, two = item.replace(",", "."), item.replace(",", ", ")
                raise self.error(key, f"has {item}, which may be one number or two. Write {one}, or {two}.")

    def _typed(self, key: str, kinds: type | tuple[type, ...], wanted: str, default: Any) -> Any:
        if key not in self:
            if default is _REQUIRED:
                raise self.error(key, f"is missing. Give {wanted}.")
            return default
        value = self.values[key]
        if not isinstance(value, kinds) or isinstance(value, bool) != (kinds is bool):
            raise self.error(key, f"is {value!r}. Give {wanted}.")
        return value

    def _line(self, keys: tuple[str, ...]) -> int:
        """The line that spells out most of `keys`. `tomllib` keeps no positions."""
        table: list[str] = []
        best, listed = (0, 0), 0
        for number, line in enumerate(self._lines, start=1):
            header = re.match(r"\s*\[\[?([^\]]*)\]\]?\s*(#.*)?$", line)
            parts = re.findall(r'"[^"]*"|[^\s."]+', header[1] if header else line.partition("=")[0])
            parts = [part.strip("\"'") for part in parts]
            if header and "[[" in line:
                listed += 1
                parts.append(str(listed))
            table = parts if header else table
            path = tuple(parts if header else table + parts)
            if path == keys[: len(path)] and len(path) > best[0]:
                best = (len(path), number)
        return best[1]


def open_model(path: Path) -> Section:
    values = read_toml(path)
    model = Section(path.name, read_text(path).split("\n"), (), values)
    if "problems" in model and "states" not in model:
        raise InputError(f"{path.name} is a study, not a model. Run it with: {command('run', path.name)}")
    if model.number("format", FORMAT) > FORMAT:
        raise model.error("format", f"is newer than this release reads ({FORMAT}). Upgrade eacop.")
    model = model.with_fields(*_HEAD, *_SECTIONS)
    if ("fit" in model) == ("control" in model):
        raise InputError(
            f"{path.name} needs either a [fit] table, with data, or a [control] table; not both."
        )
    return model
