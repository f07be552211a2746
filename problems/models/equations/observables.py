"""Which columns of a data file measure what, with their replicates, detection limits and weights."""

import re
from collections.abc import Collection
from difflib import get_close_matches
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from eacop.errors import InputError
from eacop.problems.data import DataTable, rules, units
from eacop.problems.data.layout import BRACKETS, MAX_COLUMNS, loosely, without_unit
from eacop.problems.data.numerals import is_value, looks_numeric
from eacop.problems.data.units import Conversion
from eacop.problems.expressions.parser import Expression
from eacop.problems.fields import DoubtError, InFile, Message, mention
from eacop.problems.models.equations.datafile import DataFile, quoted
from eacop.problems.models.equations.readings import Readings, read_readings, sigma_formula, stated_noise
from eacop.problems.models.equations.system import System
from eacop.problems.models.spec import Fit, Observable

_REPLICATE = r"(?:rep(?:licate|eat)?|r|run|trial|#)[\s_.-]*"
_NUMBERED = (
    re.compile(
        rf"(?i)(?P<name>.*?[^\s_.-])(?:[\s_.-]+[(\[]?|[(\[]|(?=rep|#))(?:{_REPLICATE})?(?P<number>\d\d?)[)\]]?"
    ),
    re.compile(rf"(?i){_REPLICATE}(?P<number>\d\d?)[\s_.-]+(?P<name>.+)"),
)
_BY_POSITION = re.compile(r"(.+)\.\.\.\d+")  # how R tells equal names apart
_ANOTHER = re.compile(r"(?i)[\s_.]*[1-9]\d*$|[\s_.]+([a-d]|i+|(dup|trip|rep)(licate)?)$")


class Measured(NamedTuple):
    label: str
    formula: Expression
    replicates: list[Readings]
    noise: str
    sigma: Expression | None


def read_observables(file: DataFile, fit: Fit, system: System) -> list[Measured]:
    """By default, a column measures the state of its name. Every other role must have been given out."""
    entries, table = fit.observables, file.table
    formulas = {key: fields.parsed("formula") for key, fields in entries.items()}
    system.check_names(formulas.values())
    formulas = formulas or {name: Expression((name,)) for name in system.units}
    for name in fit.unused:
        file.use(name, "is not to be fitted")
    owners = _owners(file, fit, system, list(formulas))
    observables: dict[str, Measured] = {}
    for key, formula in formulas.items():
        if columns := [column for column, owner in sorted(owners.items()) if owner == key]:
            observable = _observable(file, key, columns, fit, formula, system)
            label = table.columns[columns[0]] if observable.label in observables else observable.label
            while label in observables:
                label += "'"
            observables[label] = observable._replace(label=label)
        elif entries:
            raise entries[key].at().error(f"names the column {table.column(key)!r} a second time.")
    if not observables:
        raise fit.at("observables").error(
            f"is missing, and no column of {table.name} ({', '.join(table.columns)}) is named as a state. "
            "Say what each column measures",
            InFile(', as in Biomass = "X"'),
            ".",
        )
    if (not entries or file.is_long) and (alike := _resemblances(file, list(formulas), owners.values())):
        doubt = f"Some data are named much like an observable. In {table.name}, they are {quoted(alike)}."
        remedy = [
            "If they are, correct their names, or say what they measure under ",
            mention("fit.observables"),
            ".",
        ]
        _ask_if_unused(file, fit, doubt, alike, remedy)
    after = [
        column + 1 for column in owners if table.columns[column + 1 : column + 2] == (f"column {column + 2}",)
    ]
    free = [each for each in after if each not in file.roles]
    if unnamed := [table.columns[each] for each in free if any(map(looks_numeric, table.cells[each]))]:
        doubt = (
            f"Numbers without a name stand beside measured ones. In {table.name}, they are {quoted(unnamed)}."
        )
        _ask_if_unused(file, fit, doubt, unnamed, "If they are replicates, repeat the name above each.")
    return list(observables.values())


def named_columns(table: DataTable, name: str, unit: str) -> list[int]:
    """The columns that measure a state by default: those of its name, and their replicates."""
    every, found = range(len(table.columns)), table.matching(name)
    found += [each for each in _replicates(table, name, every, bool(found)) if each not in found]
    return found or _ending_in_unit(table, name, every, unit)[:1]


def _owners(file: DataFile, fit: Fit, system: System, keys: list[str]) -> dict[int, str]:
    """The key that each measured column belongs to."""
    table, given = file.table, fit.observables
    owners: dict[int, str] = {}
    passed = {file.time, *map(table.position, fit.unused)}
    for key in keys:
        found = [each for each in table.matching(key) if given or each not in passed]
        headers = {table.columns[column] for column in found}
        if len(headers) > 1:
            if set(found) <= set(_numbered(table, key)):
                continue  # as in A (1) and A (2)
            table.find(key)  # which refuses them
        exact = key in {*headers, *map(without_unit, headers)}
        owners |= {column: key for column in found if exact or column not in owners}

    # A column that has another role, or another of the model's names, is no replicate.
    fields = (value for each in given.values() for value in (each.weight, each.sigma, each.limit))
    others = [value for value in fields if isinstance(value, str)]
    taken = {*file.roles, *(column for name in others for column in table.matching(name))}
    names = {*system.units, *system.definitions, *system.inputs, *(each.name for each in system.unknowns)}
    bare = list(map(without_unit, table.columns))
    for key in keys:
        free = {column for column, name in enumerate(bare) if name == key or name not in names}
        free -= {*taken, *owners}
        has_first = key in owners.values()
        found = _replicates(table, key, free, has_first)
        if not (found or has_first):
            found = _ending_in_unit(table, key, free, system.units.get(key, ""))[:1]
        owners |= dict.fromkeys(found, key)
    return owners


def _replicates(table: DataTable, key: str, free: Collection[int], has_first: bool) -> list[int]:
    """Replicates count from 0 or 1 without a gap, unlike wavelengths or temperatures."""
    numbers = {column: number for column, number in _numbered(table, key).items() if column in free}
    counted = {*numbers.values(), *[1] * has_first} - {0}
    if len(numbers) + has_first < 2 or not counted or len(counted) != max(counted):
        return []
    return [column for column, number in numbers.items() if number or not has_first]


def _ending_in_unit(table: DataTable, key: str, free: Collection[int], unit: str) -> list[int]:
    """The columns that are headed like A_mg_L, where that can be converted to the `unit` of A."""
    return [
        column
        for column in sorted(free if unit else ())
        for stem, ending in units.suffixes(table.columns[column], unit)
        if loosely(stem) == loosely(key) and units.conversions(ending, unit)
    ]


def _numbered(table: DataTable, key: str) -> dict[int, int]:
    """The number of each column that is headed like A_1, A.1, A (g/L).1 or A rep 2 (g/L)."""
    numbers: dict[int, int] = {}
    for column, header in enumerate(table.columns):
        names, number = _as_replicate(header[:200])
        if loosely(key) in names:
            numbers[column] = len(numbers) + 1 if number is None else number
    return numbers


@lru_cache(maxsize=MAX_COLUMNS)
def _as_replicate(header: str) -> tuple[set[str], int | None]:
    """The names that a header would be a replicate of, and its number if it has one."""
    if found := _BY_POSITION.fullmatch(header):
        return {loosely(found[1]), loosely(without_unit(found[1]))}, None
    for pattern, text in product(_NUMBERED, (header, without_unit(header))):
        if found := pattern.fullmatch(text):
            return {loosely(found["name"]), loosely(without_unit(found["name"]))}, int(found["number"])
    return set(), None


def _observable(
    file: DataFile, key: str, columns: list[int], fit: Fit, formula: Expression, system: System
) -> Measured:
    table, fields = file.table, fit.observables.get(key) or Observable(formula=key)
    stated = [re.sub(rf"(?i){_REPLICATE}\d+", "", table.unit(column)) for column in columns]
    if len(set(stated) - {""}) > 1 and not all(map(units.may_be_unit, filter(None, stated))):
        raise InputError(
            f"{table.name} has several columns for {key!r}, marked {quoted(stated)}. Give those that are not "
            "replicates other names."
        )
    unit = _unit_of(formula, system) or next(filter(units.may_be_unit, stated), "")
    what = " ".join(str(fields.formula).split())
    replicates, converted, sigma = [], False, sigma_formula(table, key, fields, formula, system)
    side_by_side = len(columns) > 1 and not file.is_long
    for column in columns:
        convert, words = file.conversion(column, unit, of=what)
        file.use(column, f"measures {what}{' as a replicate' * side_by_side}{words}")
        replicates.append(read_readings(file, column, fields, convert, unit, sigma is not None))
        converted |= convert != Conversion()
    label = table.columns[columns[0]]
    if converted or len(columns) > 1 or (table.units[columns[0]] and unit):
        label = (BRACKETS.sub("", key).strip() or key) + f" ({unit})" * bool(unit)
    return Measured(label, formula, replicates, stated_noise(fit, fields), sigma)


def _unit_of(formula: Expression, system: System) -> str:
    """The unit of a state, or of a sum of states that share it. Any other formula may itself convert."""
    found, waiting, seen = set(), [formula], set()
    while waiting:
        for term in waiting.pop().terms():
            name = term.steps[0] if len(term.steps) == 1 else None
            if name not in system.definitions or name in system.constants:
                found.add(system.units.get(str(name), ""))
            elif name not in seen:
                seen.add(name)
                waiting.append(system.definitions[str(name)])
    return found.pop() if len(found) == 1 else ""


def _resemblances(file: DataFile, names: list[str], measured: Collection[str]) -> list[str]:
    """The unused columns of numbers that look like a replicate of one of the names, or like one misspelt."""
    # In long format, a name may be misspelt on some rows alone.
    alike, missed = [], [each for each in names if file.is_long or each not in measured]
    for column, header in enumerate(file.table.columns):
        name = without_unit(header)[:200]
        stems = [_ANOTHER.sub("", name), *(stem for stem, _ in units.suffixes(name))]
        is_free = column not in file.roles and any(map(is_value, file.table.cells[column]))
        if is_free and (
            loosely(stems[0]) in map(loosely, names)
            or any(loosely(stem) in map(loosely, missed) for stem in stems)
            or get_close_matches(loosely(name), list(map(loosely, missed)), cutoff=0.8)
        ):
            alike.append(header)
    return alike


def _ask_if_unused(file: DataFile, fit: Fit, doubt: str, headers: list[str], remedy: Message) -> None:
    answer = fit.at("unused").answer("they are not to be fitted", [*fit.unused, *headers])
    rules.refuse(DoubtError(doubt, [answer], remedy), file.warnings)
