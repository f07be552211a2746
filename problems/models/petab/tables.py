"""The PEtab tables of both formats, read row by row with the place of each."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any, TypeVar

import libsbml
import sympy
from petab.v1.math import sympify_petab

from eacop import rules
from eacop.errors import InputError, suggest
from eacop.problems.data import DataTable, read_table, units
from eacop.problems.models.petab import priors
from eacop.problems.models.petab.manifest import Manifest
from eacop.problems.models.petab.spelling import Spelling
from eacop.problems.models.sbml.files import read_xml, unsupported
from eacop.text import read_bytes

Value = float | str
"""A number or an id."""

WIDE_RANGE = 100
"""Without a parameterScale, positive bounds that differ by this factor are searched on a log scale."""

_ID = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_NUMBER = re.compile(r"[-+\u2212]?[\d.,'\s]+([eE][-+\u2212]?\d+)?")
_OVERRIDES = ("observableParameters", "noiseParameters")
_SCALES = ("lin", "log", "log10")
_NOISES = ("normal", "laplace")
_PRIOR_COLUMNS = {
    1: ("objectivePriorType", "objectivePriorParameters"),
    2: ("priorDistribution", "priorParameters"),
}
_PLACEHOLDERS = ("observablePlaceholders", "noisePlaceholders")
_QUALITATIVE = re.compile(r"\w+-censored|ordinal|semiquantitative")

MAX_FORMULA_LENGTH = 20_000
MAX_NESTING = 50


@dataclass(frozen=True)
class Formula:
    """An expression, or a tuple of several."""

    expression: sympy.Basic

    def __reduce__(self) -> tuple[type["Formula"], tuple[sympy.Basic]]:
        return Formula, (self.expression,)

    @cached_property
    def names(self) -> list[str]:
        return sorted(map(str, self.expression.free_symbols))

    @cached_property
    def function(self) -> Callable[..., Any]:
        """It takes a number or an array for each of `names`."""
        symbols = sorted(self.expression.free_symbols, key=str)
        return sympy.lambdify(symbols, self.expression, "numpy", dummify=True)


@dataclass(frozen=True)
class Parameter:
    """`lower` and `upper` bound the search. They are `narrowed` if a prior has moved the table's bounds."""

    where: str
    id: str
    estimated: bool
    nominal: float
    log_scale: bool = False
    lower: float = math.nan
    upper: float = math.nan
    narrowed: bool = False
    prior: priors.Prior | None = None


@dataclass(frozen=True)
class Condition:
    where: str
    id: str
    name: str
    values: dict[str, Value | Formula]


@dataclass(frozen=True)
class Experiment:
    """`periods` rise in time, each with the conditions that start it. -inf is pre-equilibration."""

    where: str
    periods: dict[float, tuple[str, ...]]


@dataclass(frozen=True)
class Observable:
    """`placeholders` are the names for a measurement's observableParameters, and for its noiseParameters."""

    where: str
    id: str
    name: str
    formula: str
    noise: str
    transformation: str
    distribution: str
    placeholders: tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Measurement:
    """`experiment` is its id in format 2, and the pre-equilibration and the condition in format 1."""

    where: str
    observable: str
    experiment: tuple[str, ...]
    time: float
    value: float
    overrides: tuple[tuple[Value, ...], ...]


WithId = TypeVar("WithId", Parameter, Condition, Observable)


def by_id(entries: Iterator[WithId]) -> dict[str, WithId]:
    found: dict[str, WithId] = {}
    for entry in entries:
        if not entry.id:
            raise InputError(f"{entry.where} has no id. Give it one, or delete the row.")
        if found.setdefault(entry.id, entry) is not entry:
            raise InputError(f"{entry.where}: {entry.id!r} is already defined in {found[entry.id].where}.")
    return found


def parameters(manifest: Manifest) -> Iterator[Parameter]:
    first = manifest.version == 1
    required = ("parameterId", "parameterScale", "estimate") if first else ("parameterId", "estimate")
    kind, arguments = _PRIOR_COLUMNS[manifest.version]
    numeric = ("lowerBound", "upperBound", "nominalValue")
    optional = [*numeric, kind, arguments, *(() if first else ("parameterScale", "objectivePriorType"))]
    optional += ["parameterName", "initializationPriorType", "initializationPriorParameters"]
    for table in _tables(manifest, manifest.parameters, required, optional):
        _refuse_format_1(table, manifest, "objectivePriorType")
        numbers = [table.numbers(name).tolist() if table.find(name) else None for name in numeric]
        for row, cells in enumerate(_rows(table, "parameterId", "parameterScale", kind, arguments)):
            (name, scaled, prior_kind, prior_arguments), where = cells, table.where(row)
            lower, upper, nominal = (math.nan if each is None else each[row] for each in numbers)
            scale = _choice(table, row, "parameterScale", _SCALES)
            if not _is_estimated(table, row, name):
                if math.isnan(nominal):
                    raise InputError(f"{where}: {name!r} is not estimated, so it needs a nominalValue.")
                yield Parameter(where, name, False, nominal)
                continue
            given = [table.number(row, arguments, part) for part in _parts(prior_arguments)]
            prior = priors.read(where, manifest.version, prior_kind, given, scale, (lower, upper))
            low, high = prior.bounds if prior else (lower, upper)
            log_scale = scale != "lin" if first or scaled else 0 < WIDE_RANGE * low <= high
            narrowed = low > lower or high < upper
            yield Parameter(where, name, True, nominal, log_scale, low, high, narrowed, prior)


def conditions(manifest: Manifest, ids: Set[str]) -> Iterator[Condition]:
    """`ids` are all that the model and the other tables know."""
    return _conditions_by_column(manifest, ids) if manifest.version == 1 else _conditions_by_row(manifest)


def _conditions_by_column(manifest: Manifest, ids: Set[str]) -> Iterator[Condition]:
    for path in manifest.conditions:
        table = read_table(path, expect=["conditionId"])
        targets = Spelling(manifest.notes, manifest.warnings).targets(table, ids)
        for row, (name, title, *cells) in enumerate(_rows(table, "conditionId", "conditionName", *targets)):
            given = {
                target: _value(table, row, header, cell)
                for (header, target), cell in zip(targets.items(), cells, strict=True)
            }
            values = {target: value for target, value in given.items() if not _is_nan(value)}
            yield Condition(table.where(row), name, title or name, {**values})


def _conditions_by_row(manifest: Manifest) -> Iterator[Condition]:
    found: dict[str, Condition] = {}
    columns = ("conditionId", "targetId", "targetValue")
    for table in _tables(manifest, _filled(manifest.conditions), columns, ["conditionName"]):
        for row, (name, target, cell) in enumerate(_rows(table, *columns)):
            where = table.where(row)
            if not (name and target and cell):
                raise InputError(
                    f"{where} has an empty cell. Give a conditionId, a targetId and a targetValue."
                )
            values = found.setdefault(name, Condition(where, name, name, {})).values
            if target in values:
                raise InputError(f"{where}: condition {name!r} sets {target!r} twice. Delete one row.")
            plain = _ID.fullmatch(cell) or _NUMBER.fullmatch(cell)
            values[target] = (
                _value(table, row, "targetValue", cell) if plain else parse(f"{where}: targetValue", cell)
            )
    yield from found.values()


def experiments(manifest: Manifest, measured: Sequence[Measurement]) -> dict[tuple[str, ...], Experiment]:
    """Format 1 has no table of them: each pair of conditions that is measured makes one."""
    found: dict[tuple[str, ...], Experiment] = {}
    if manifest.version == 1:
        for each in measured:
            before, condition = each.experiment
            periods: dict[float, tuple[str, ...]] = {-math.inf: (before,)} if before else {}
            found.setdefault(each.experiment, Experiment(each.where, periods | {0.0: (condition,)}))
        return found
    for table in _tables(manifest, _filled(manifest.experiments), ("experimentId", "time", "conditionId")):
        times = _times(table, manifest)
        for row, (name, condition) in enumerate(_rows(table, "experimentId", "conditionId")):
            if not name or times[row] == math.inf:
                raise InputError(
                    f"{table.where(row)} needs an experimentId, and a time that is a number or -inf."
                )
            periods = found.setdefault((name,), Experiment(table.where(row), {})).periods
            periods[times[row]] = periods.get(times[row], ()) + ((condition,) if condition else ())
    found["",] = Experiment(manifest.path.name, {0.0: ()})
    return {name: Experiment(each.where, dict(sorted(each.periods.items()))) for name, each in found.items()}


def aliases(manifest: Manifest) -> dict[str, str]:
    """The model's id for each id that the mapping table introduces. Its other rows only annotate."""
    tables = _tables(manifest, _filled(manifest.mappings), ["petabEntityId"], ["modelEntityId", "name"])
    rows = (cells for table in tables for cells in _rows(table, "petabEntityId", "modelEntityId"))
    return {name: entity for name, entity in rows if entity not in ("", name)}


def observables(manifest: Manifest) -> Iterator[Observable]:
    columns = ("observableId", "observableName", "observableFormula", "noiseFormula")
    required = ("observableId", "observableFormula", "noiseFormula")
    optional = ["observableName", "noiseDistribution", "observableTransformation"]
    optional += _PLACEHOLDERS if manifest.version == 2 else ()
    for table in _tables(manifest, manifest.observables, required, optional):
        _refuse_format_1(table, manifest, "observableTransformation")
        for row, cells in enumerate(_rows(table, *columns, *_PLACEHOLDERS)):
            name, title = cells[:2]
            formula, noise = (_with_decimal_point(table, row, text) for text in cells[2:4])
            if manifest.version == 1:
                scale = _choice(table, row, "observableTransformation", _SCALES)
                law = _choice(table, row, "noiseDistribution", _NOISES)
                slots = tuple(_numbered(kind, name, f"{formula} {noise}") for kind in ("observable", "noise"))
            else:
                laws = tuple(prefix + each for prefix in ("", "log-", "log10-") for each in _NOISES)
                scale, _, law = _choice(table, row, "noiseDistribution", laws).rpartition("-")
                slots = tuple(map(_parts, cells[4:]))
            yield Observable(
                table.where(row), name, title or name, formula, noise, scale or "lin", law, slots
            )


def measurements(manifest: Manifest, observables: Mapping[str, Observable]) -> Iterator[Measurement]:
    first = manifest.version == 1
    ids = ("preequilibrationConditionId", "simulationConditionId") if first else ("experimentId",)
    required = ("observableId", ids[-1], "time", "measurement")
    optional = ("preequilibrationConditionId", *_OVERRIDES, "datasetId", "replicateId", "modelId")
    for table in _tables(manifest, manifest.measurements, required, optional):
        _refuse_format_1(table, manifest, "preequilibrationConditionId")
        if doubt := next(_without_effect(table, manifest, observables), None):
            rules.refuse(doubt, manifest.warnings)
        times, values = _times(table, manifest), table.numbers("measurement").tolist()
        for row, cells in enumerate(_rows(table, "observableId", *_OVERRIDES, *ids)):
            overrides = tuple(_values(table, row, *pair) for pair in zip(_OVERRIDES, cells[1:3], strict=True))
            yield Measurement(table.where(row), cells[0], cells[3:], times[row], values[row], overrides)


def _without_effect(
    table: DataTable, manifest: Manifest, observables: Mapping[str, Observable]
) -> Iterator[str]:
    """Columns of the measurement table that count in other versions of PEtab, or in other tools."""
    noise = ("observableTransformation", "noiseDistribution")
    columns = ("observableId", "experimentId", "simulationConditionId", "measurementType", *noise)
    for row, (name, experiment, condition, kind, *cells) in enumerate(_rows(table, *columns)):
        if manifest.version == 2 and condition and not experiment:
            yield (
                f"{table.where(row)}: format 2 has no simulationConditionId. Give the experimentId of an "
                "experiment with that condition, or delete the column."
            )
        if _QUALITATIVE.fullmatch(kind):
            yield (
                f"{table.where(row)}: eacop cannot fit the measurementType {kind!r}. Delete the row, or "
                "empty that cell to have it fitted as an ordinary value."
            )
        for column, cell in zip(noise, cells, strict=True):
            own = observables.get(name) if cell else None
            if own and not set(cell.lower().split("-")) <= {own.transformation, own.distribution}:
                yield (
                    f"{table.where(row)}: {column} is {cell!r}, but only the table of observables counts, "
                    "which says otherwise. Say it there, or delete the column."
                )


def _times(table: DataTable, manifest: Manifest) -> list[float]:
    """PEtab's times are in the model's unit, so a header must not state another than the model does."""
    if units.is_time(stated := table.time_unit(table.position("time"))):
        seconds, conversion = _seconds(manifest.sbml), units.conversion(stated, "s")
        if seconds and conversion and not math.isclose(seconds, conversion.scale, rel_tol=0.02):
            rules.refuse(
                f"{table.name} gives its times in {stated}, but {manifest.sbml.name} counts time in units of "
                f"{seconds:g} s. Convert the times, or correct the model's unit of time.",
                manifest.warnings,
            )
    return table.numbers("time", required=True).tolist()


def _seconds(sbml: Path) -> float | None:
    """The model's unit of time, if it declares one."""
    document = libsbml.readSBMLFromString(read_xml(sbml))
    if (model := document.getModel()) is None:
        return None
    definition = model.getUnitDefinition(model.getTimeUnits() or "time")
    if definition is None or not definition.isVariantOfTime():
        return 1.0 if model.getTimeUnits() == "second" else None
    return math.prod(each.getMultiplier() * 10.0 ** each.getScale() for each in definition.getListOfUnits())


def _tables(
    manifest: Manifest, paths: Sequence[Path], required: Sequence[str], optional: Sequence[str] = ()
) -> Iterator[DataTable]:
    for path in paths:
        table = Spelling(manifest.notes, manifest.warnings).columns(
            read_table(path, expect=required), required, optional
        )
        for name in required:
            table.column(name)
        yield table


def _filled(paths: Sequence[Path]) -> list[Path]:
    """Tools write the optional tables of format 2 even when they hold only their column names."""
    return [path for path in paths if len(read_bytes(path)[1].strip(b" \t\r\n\0").splitlines()) > 1]


def _rows(table: DataTable, *names: str) -> Iterator[tuple[str, ...]]:
    """The text of some columns. An absent column is empty, as is the "nan" that data frames write."""
    columns = (table.text(name) if table.find(name) else [""] * len(table) for name in names)
    for cells in zip(*columns, strict=True):
        yield tuple("" if cell.lower() == "nan" else cell for cell in cells)


def _choice(table: DataTable, row: int, column: str, allowed: tuple[str, ...]) -> str:
    """One of the `allowed` words, the first of which is the default."""
    cell = table.cell(row, column).lower() if table.find(column) else ""
    if cell not in (*allowed, "", "nan"):
        remedy = f"Use {' or '.join(allowed)}.{suggest(cell, allowed)}"
        raise unsupported(table.where(row), f"{column} {cell!r}", remedy)
    return cell if cell in allowed else allowed[0]


def _values(table: DataTable, row: int, column: str, cell: str) -> tuple[Value, ...]:
    values = tuple(_value(table, row, column, part) for part in _parts(cell))
    if any(map(_is_nan, values)):
        raise InputError(f"{table.where(row)}: {cell!r} has an empty part. Give a number or an id for each.")
    return values


def _value(table: DataTable, row: int, column: str, cell: str) -> Value:
    if _ID.fullmatch(cell) and cell.lower() not in ("nan", "inf"):
        return cell
    return table.number(row, column, cell)


def _parts(cell: str) -> tuple[str, ...]:
    return tuple(part.strip() for part in cell.split(";")) if cell else ()


def _is_estimated(table: DataTable, row: int, name: str) -> bool:
    cell = table.cell(row, "estimate").lower()
    number = (
        table.number(row, "estimate", cell) if _NUMBER.fullmatch(cell) else {"false": 0, "true": 1}.get(cell)
    )
    if number not in (0, 1):
        raise InputError(f"{table.where(row)}: estimate of {name!r} must be 0 or 1, or false or true.")
    return bool(number)


def _numbered(kind: str, observable: str, text: str) -> tuple[str, ...]:
    """Format 1's placeholders. They are counted in the text, since simplification may remove one."""
    numbers = re.findall(rf"\b{kind}Parameter([1-9]\d{{0,2}})_{re.escape(observable)}\b", text)
    return tuple(f"{kind}Parameter{i + 1}_{observable}" for i in range(max(map(int, numbers), default=0)))


def _refuse_format_1(table: DataTable, manifest: Manifest, column: str) -> None:
    """PEtab ignores unknown columns, but one that was left from format 1 was meant to count."""
    if manifest.version == 2 and any(cell not in ("", "lin") for (cell,) in _rows(table, column)):
        raise InputError(
            f"{table.name} fills the column {column!r}, which format 2 does not have. "
            "Write the table as format 2 asks, or delete the column."
        )


def _with_decimal_point(table: DataTable, row: int, formula: str) -> str:
    if "," in formula and _NUMBER.fullmatch(formula):
        return repr(table.number(row, "formula", formula))
    return formula


def _is_nan(value: Value) -> bool:
    return isinstance(value, float) and math.isnan(value)


def parse(what: str, text: str) -> Formula:
    """The petab library parses it by its grammar, so no text is run as Python."""
    nesting = max(accumulate((character == "(") - (character == ")") for character in text), default=0)
    if len(text) > MAX_FORMULA_LENGTH or nesting > MAX_NESTING:
        raise InputError(
            f"{what} is past the limit of {MAX_FORMULA_LENGTH:,} characters or {MAX_NESTING} levels."
        )
    try:
        expression = sympify_petab(" ".join(text.split()).replace("**", "^"))
    except ZeroDivisionError:
        expression = sympy.zoo
    except (ValueError, TypeError, ArithmeticError, AssertionError, RecursionError) as error:
        raise InputError(f"{what} cannot be read. {str(error)[:300] or type(error).__name__}") from None
    if expression.has(sympy.zoo, sympy.I):
        raise InputError(f"{what} divides by zero or takes the root of a negative number. Correct it.")
    return Formula(expression)
