"""Which columns of a data file measure what, with their replicates, detection limits and noise."""

import re
from collections.abc import Collection, Mapping
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from eacop import rules
from eacop.arrays import Floats, Ints
from eacop.errors import InputError
from eacop.notation import plain_number
from eacop.problems.data import Columns, measurements, units, without_unit
from eacop.problems.data.headers import BRACKETS, REPLICATE_WORD, loosely, quoted
from eacop.problems.data.numerals import LIMIT, UNDETECTED, is_value, looks_numeric
from eacop.problems.data.units import Conversion
from eacop.problems.expressions.parser import Apply, Expression, canonical
from eacop.problems.fields import DoubtError, FieldError, InFile, Location, Message, mention
from eacop.problems.models.equations.experiment import Data
from eacop.problems.models.equations.system import Formulas, System
from eacop.problems.models.spec import Fit, Observable

# Endings that may mark a replicate, though not surely enough to read the column as one unasked.
_ANOTHER = re.compile(r"(?i)[\s_.]*[1-9]\d*$|[\s_.]+([a-d]|i+|(dup|trip|rep)(licate)?)$")


class Readings(NamedTuple):
    """(rows,) of one column, as in `Experiment`."""

    measured: Floats
    weights: Floats
    censored: Ints
    limits: Floats


class Measured(NamedTuple):
    """An observable in one file. `convert` brings its `columns` to the `unit`."""

    label: str
    formula: Expression
    replicates: list[Readings]
    noise: str
    sigma: Expression | None
    unit: str
    convert: Conversion
    columns: list[int]

    @property
    def limit(self) -> float:
        """The stated detection limit, or NaN."""
        limits = self.replicates[0].limits
        return np.nan if np.isnan(limits).all() else float(np.nanmedian(limits))


def read_observables(
    file: Columns, fit: Fit, system: System, earlier: Mapping[str, Measured]
) -> dict[str, Measured]:
    """By default, a column measures the state of its name. Every other role must have been given out.

    One of several files may have only some of them. Each keeps the label and unit of its `earlier` column.
    """
    entries, table = fit.observables, file.table
    formulas = {key: fields.parsed("formula") for key, fields in entries.items()}
    system.check_names(formulas.values())
    formulas = formulas or {name: Expression((name,)) for name in system.units}
    for name in fit.unused:
        file.use(file.named(name, fit.at("unused")), "is not to be fitted")
    owners = _owners(file, fit, system, list(formulas))
    observables: dict[str, Measured] = {}
    for key, formula in formulas.items():
        if columns := [column for column, owner in sorted(owners.items()) if owner == key]:
            observable = _observable(file, key, columns, fit, formula, system, earlier.get(key))
            labels = [each.label for other, each in {**earlier, **observables}.items() if other != key]
            label = table.columns[columns[0]] if observable.label in labels else observable.label
            while label in labels:
                label += "'"
            observables[key] = observable._replace(label=earlier[key].label if key in earlier else label)
        elif entries and (table.matching(key) or not fit.more_data):
            header = table.columns[file.named(key, entries[key].at())]
            raise entries[key].at().error(f"names the column {header!r} a second time.")
    if not observables and (entries or earlier):
        raise InputError(f"{table.name} has none of the measured columns, {quoted(earlier or entries)}.")
    if not observables:
        raise fit.at("observables").error(
            f"is missing, and no column of {table.name} ({', '.join(table.columns)}) is named as a state. "
            "Say what each column measures",
            InFile(', as in Biomass = "X"'),
            ".",
        )
    is_open = not entries or file.is_long or len(observables) < len(entries)
    if is_open and (alike := _resemblances(file, list(formulas), owners.values())):
        doubt = f"Some data are named much like an observable. In {table.name}, they are {quoted(alike)}."
        remedy = "If they are, correct their names, or say what they measure under "
        _ask_if_unused(file, fit, doubt, alike, (remedy, mention("fit.observables"), "."))
    after = [
        column + 1 for column in owners if table.columns[column + 1 : column + 2] == (f"column {column + 2}",)
    ]
    free = [each for each in after if each not in file.uses]
    if unnamed := [table.columns[each] for each in free if any(map(looks_numeric, table.cells[each]))]:
        doubt = (
            f"Numbers without a name stand beside measured ones. In {table.name}, they are {quoted(unnamed)}."
        )
        _ask_if_unused(file, fit, doubt, unnamed, "If they are replicates, repeat the name above each.")
    return observables


def _owners(file: Columns, fit: Fit, system: System, keys: list[str]) -> dict[int, str]:
    """The key that each measured column belongs to."""
    table, given = file.table, fit.observables
    owners: dict[int, str] = {}
    passed = {file.roles.get("time"), *map(table.position, fit.unused)}
    for key in keys:
        found = [each for each in table.matching(key) if given or each not in passed]
        headers = {table.columns[column] for column in found}
        if len(headers) > 1:
            if set(found) <= set(table.numbered(key)):
                continue  # as in A (1) and A (2)
            file.named(key, fit.at("observables", key))  # which refuses them
        exact = key in {*headers, *map(without_unit, headers)}
        owners |= {column: key for column in found if exact or column not in owners}

    # A column that has another role, or another of the model's names, is no replicate.
    fields = (value for each in given.values() for value in (each.weight, each.sigma, each.limit))
    others = [value for value in fields if isinstance(value, str)]
    taken = {*file.uses, *(column for name in others for column in table.matching(name))}
    names = {*system.units, *system.definitions, *system.inputs, *(each.name for each in system.unknowns)}
    bare = list(map(without_unit, table.columns))
    for key in keys:
        free = {column for column, name in enumerate(bare) if name == key or name not in names}
        free -= {*taken, *owners}
        has_first = key in owners.values()
        found = measurements.replicates(table, key, free, has_first)
        if not (found or has_first):
            found = measurements.ending_in_unit(table, key, free, system.units.get(key, ""))[:1]
        owners |= dict.fromkeys(found, key)
    return owners


def _observable(
    file: Columns,
    key: str,
    columns: list[int],
    fit: Fit,
    formula: Expression,
    system: System,
    earlier: Measured | None,
) -> Measured:
    table, fields = file.table, fit.observables.get(key) or Observable.read(key)
    stated = [re.sub(rf"(?i){REPLICATE_WORD}\d+", "", table.unit(column)) for column in columns]
    if len(set(stated) - {""}) > 1 and not all(map(units.may_be_unit, filter(None, stated))):
        raise InputError(
            f"{table.name} has several columns for {key!r}, marked {quoted(stated)}. Give those that are not "
            "replicates other names."
        )
    unit = _unit_of(formula, system) or next(filter(units.may_be_unit, stated), "")
    unit = (earlier and earlier.unit) or unit
    what = " ".join(str(fields.formula).split())
    replicates, converted, sigma = [], False, _sigma_formula(file, key, fields, formula, system)
    use = f"measures {what} as a replicate" if len(columns) > 1 and not file.is_long else f"measures {what}"
    is_state = canonical(what) in system.units and canonical(what) not in system.algebraic
    field = mention(f"states.{what}.unit") if is_state else ""
    for column in columns:
        convert, words = file.conversion(column, unit, of=canonical(what), field=field)
        file.use(column, use + words)
        given_in = earlier.convert if earlier else convert
        replicates.append(_readings(file, column, fields, convert, given_in, unit, sigma is not None))
        converted |= convert != Conversion()
    label = table.columns[columns[0]]
    if converted or len(columns) > 1 or (table.units[columns[0]] and unit):
        name = BRACKETS.sub("", key).strip() or key
        label = f"{name} ({unit})" if unit else name
    return Measured(label, formula, replicates, _stated_noise(fit, fields), sigma, unit, convert, columns)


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


def _resemblances(file: Columns, names: list[str], measured: Collection[str]) -> list[str]:
    """The unused columns of numbers that look like a replicate of one of the names, or like one misspelt."""
    # In long format, a name may be misspelt on some rows alone.
    alike, missed = [], [each for each in names if file.is_long or each not in measured]
    for column, header in enumerate(file.table.columns):
        name = without_unit(header)[:200]
        stems = [_ANOTHER.sub("", name), *(stem for stem, _ in units.suffixes(name))]
        is_free = column not in file.uses and any(map(is_value, file.table.cells[column]))
        if is_free and (
            loosely(stems[0]) in map(loosely, names)
            or any(loosely(stem) in map(loosely, missed) for stem in stems)
            or get_close_matches(loosely(name), list(map(loosely, missed)), cutoff=0.8)
        ):
            alike.append(header)
    return alike


def _ask_if_unused(file: Columns, fit: Fit, doubt: str, headers: list[str], remedy: Message) -> None:
    answer = fit.at("unused").answer("they are not to be fitted", [*fit.unused, *headers])
    rules.refuse(DoubtError(doubt, [answer], remedy), file.warnings)


def _stated_noise(fit: Fit, fields: Observable) -> str:
    """As in `NoiseModel.stated`. Weights say how the observables compare, so these then share one noise."""
    if fields.noise and fit.noise:
        raise fields.at("noise").error(
            "contradicts one noise for all columns", InFile(' (noise = "pooled")'), ". Keep one of them."
        )
    if fields.sigma is not None:
        return "given" if fields.weight is None and fit.weight is None else "pooled"
    is_pooled = fit.noise or any(each.weight for each in fit.observables.values())
    return fields.noise or ("pooled" if is_pooled else "")


def _sigma_formula(
    file: Columns, key: str, fields: Observable, formula: Expression, system: System
) -> Expression | None:
    """The sigma, if it follows the model."""
    table, text = file.table, fields.sigma
    if not isinstance(text, str) or table.find(text):
        return None
    if percent := re.fullmatch(r"\s*([^\s%]+)\s*%\s*", text):
        share = float(plain_number(percent[1], ".") or plain_number(percent[1], ",") or 0) / 100
        if not 0 < share < np.inf:
            raise fields.at("sigma").error(f'is {text!r}. Give a percentage above zero, such as "5%".')
        return Expression((share, *formula.steps, Apply("*")), fields.at("sigma"))
    known = {*system.units, *system.definitions, *system.inputs, *system.columns}
    known |= {each.name for each in system.unknowns}
    if canonical(text.strip()) not in known and not re.search(r"[*/^+]|^\s*(sqrt|abs|max|min)\(", text):
        file.named(text, fields.at("sigma"))  # which refuses it
    # The column's own name stands for the model's value of it.
    sigma = fields.parsed("sigma").given(**dict.fromkeys({canonical(key)} - known, formula))
    for name in set(sigma.names) - known:
        if table.find(name):
            raise fields.at("sigma").error(
                f"uses the column {name!r}. A formula may use the model's names only, so work out the sigma "
                "in a column of its own, and name that.",
            )
    system.check_names([sigma])
    return sigma


def check_sigmas(data: Data, system: System) -> None:
    """A sum of squares would only raise an unknown that enters nothing but a sigma."""
    others = [
        *data.observables.values(),
        *system.rates.values(),
        *system.initial.values(),
        *system.other_formulas,
    ]
    others += [formula for each in data.experiments for formula in each.settings.values()]
    idle = {each.name for each in system.unknowns} - Formulas(others, system.definitions).inputs
    for sigma in data.sigmas.values():
        for name in sorted(idle & Formulas([sigma], system.definitions).inputs):
            raise sigma.where.error(
                f"has the unknown {name!r}, which nothing else uses. To have the size of the "
                'noise estimated, remove both, and set the noise to "constant", "proportional" or "combined".'
            )


def _readings(
    file: Columns,
    column: int,
    fields: Observable,
    convert: Conversion,
    given_in: Conversion,
    unit: str,
    sigma_is_formula: bool,
) -> Readings:
    """A sigma or a limit is in the unit of the measured column, unless it is a column with its own.

    A number in the model is `given_in` the unit of the first file's column.
    """
    table, header = file.table, file.table.columns[column]

    def per_row(key: str, default: float) -> tuple[Floats, Conversion]:
        value = getattr(fields, key)
        if not isinstance(value, str):
            if value is not None and key != "weight" and given_in == convert != Conversion():
                file.notes.append(
                    f"The {key} of {header!r} is in that column's unit, and is converted with it."
                )
            return np.full(len(table), default if value is None else value), given_in
        other, own, words = file.named(value, fields.at(key)), convert, ""
        if key != "weight" and units.may_be_unit(file.unit(other, unit)):
            own, words = file.conversion(other, unit)
        return file.finite(file.use(other, f"is the {key} of {header!r}{words}")), own

    limits, own = per_row("limit", np.nan)
    measured, censored = _with_limits(file, column, convert, limits := own(limits))
    if fields.noise == "log" and len(rows := np.flatnonzero(measured <= 0)):
        raise FieldError(
            f"Column {header!r} of {table.name} is not above zero on {table.name_rows(rows.tolist())}, so ",
            Location(fields.at("noise").keys),
            ' cannot be "log". Write a detection limit there, as in <0.5, clear those cells, or choose '
            '"combined".',
        )
    sigma = np.ones(len(table))
    with np.errstate(all="ignore"):
        if fields.sigma is not None and not sigma_is_formula:
            sigma, own = per_row("sigma", 1.0)
            sigma = sigma * own.scale
        return Readings(measured, per_row("weight", 1.0)[0] / (sigma * np.abs(sigma)), censored, limits)


def _with_limits(file: Columns, column: int, convert: Conversion, limits: Floats) -> tuple[Floats, Ints]:
    """The values, and where they are limits. `limits` stand for those that a cell does not state."""
    table, header = file.table, file.table.columns[column]
    cells, censored = list(table.cells[column]), np.zeros(len(table), dtype=np.int64)
    unstated = np.zeros(len(table), dtype=bool)
    texts = table.words(column)
    wordy = [row for row, cell in enumerate(cells) if cell in texts] if texts else []
    for row in wordy:
        if sign := LIMIT.match(cell := cells[row]):
            cells[row], censored[row] = cell[sign.end() :], -1 if sign["below"] else 1
        elif UNDETECTED.fullmatch(cell):
            cells[row], censored[row], unstated[row] = "", -1, True
    if undecided := [row for row in wordy if cells[row].lower() in ("nd", "n.d.")]:
        file.notes.append(
            f"Column {header!r} has {cells[undecided[0]]!r} on {table.name_rows(undecided)}, which is read "
            "as not determined. If it means not detected, write the limit, as in <0.5."
        )
    measured = convert(file.finite(column, cells if censored.any() else None))
    measured[unstated] = limits[unstated]
    if rows := np.flatnonzero(unstated & np.isnan(measured)).tolist():
        # What could not be detected lies under all that could.
        detected = measured[(censored == 0) & (measured > 0)]
        reading = "left out"
        if len(detected) and not rules.earlier():
            measured[rows], reading = detected.min(), "read as less than the column's least value"
        file.notes.append(
            f"Column {header!r} has {table.cells[column][rows[0]]!r} on {table.name_rows(rows)}, which is "
            f"{reading}. If you know the limit, write it, as in <0.5, or give the observable a limit."
        )
    censored[np.isnan(measured)] = 0
    for side, words in ((-1, "below its detection limit"), (1, "above its upper limit")):
        if rows := np.flatnonzero(censored == side).tolist():
            file.notes.append(
                f"Column {header!r} is {words} on {table.name_rows(rows)}. Such a value counts as censored."
            )
    return measured, censored
