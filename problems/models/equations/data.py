"""The `[fit]` table and its data file: which numbers were measured, when, and under what conditions."""

from pathlib import Path

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.errors import InputError, suggest
from eacop.problems.models.equations.document import Section
from eacop.problems.models.equations.experiment import Data, Experiment
from eacop.problems.models.equations.expressions import Expression, canonical
from eacop.problems.models.equations.system import System
from eacop.problems.models.kinds import beside
from eacop.problems.tables import DataTable, read_table
from eacop.problems.tables.numerals import looks_numeric

MAX_EXPERIMENTS = 500
MAX_MEASURED_ROWS = 100_000


def read_data(path: Path, fit: Section, system: System) -> Data:
    table = _table(path, fit, system)
    time = table.column(fit.text("time")) if "time" in fit else table.find("time", "t")
    if time is None:
        raise fit.error(
            "time", f"is missing. Name the time column, one of {', '.join(map(repr, table.columns))}."
        )
    observables, weights = _observables(fit, table, system, time)
    measured = np.column_stack([_finite(table, column) for column in observables])
    if "weight" in fit:
        weights *= _finite(table, fit.text("weight"))[:, None]
    times = _finite(table, time)
    _check_rows(table, times, measured, weights, system.start_time)
    experiments = []
    for name, rows in _groups(fit, table).items():
        settings = _settings(fit, table, system, name, rows)
        rows = rows[~np.isnan(measured[rows]).all(axis=1)]
        # Sorting by the values too makes the objective independent of the rows' order, to the last bit.
        rows = rows[np.lexsort((*measured[rows].T, times[rows]))]
        if len(rows):
            below = np.zeros(measured[rows].shape, dtype=bool)
            experiments.append(Experiment(name, settings, times[rows], measured[rows], weights[rows], below))
    return Data(observables, experiments, tuple(_notes(fit, table, time, observables, measured, experiments)))


def _table(path: Path, fit: Section, system: System) -> DataTable:
    expect = [fit.text("time", "time"), "t", *(fit.section("observables").values or system.initial)]
    expect += [fit.text(key) for key in ("experiment", "weight") if key in fit]
    expect += [name for name in fit.section("experiments") if not name.isascii()]  # to tell the code page
    options = {key: fit.text(key) for key in ("sheet", "encoding", "decimal") if key in fit}
    table = read_table(beside(path, fit.text("data")), expect=expect, **options)
    if len(table) > MAX_MEASURED_ROWS:
        raise InputError(f"{table.name} has more than the limit of {MAX_MEASURED_ROWS:,} rows for a fit.")
    return table


def _observables(
    fit: Section, table: DataTable, system: System, time: str
) -> tuple[dict[str, Expression], Floats]:
    """The formulas and the weights. By default, a column measures the state of its name."""
    given = fit.section("observables")
    formulas, weights = {}, []
    for key in given:
        fields = given.entry(key, "observable")
        if table.column(key) in formulas:
            raise given.error(key, f"names the column {table.column(key)!r} a second time.")
        formulas[table.column(key)] = fields.formula("formula")
        with np.errstate(divide="ignore"):
            sigma = _per_row(fields, "sigma", table)
            weights.append(_per_row(fields, "weight", table) / (sigma * np.abs(sigma)))
    if formulas:
        system.check_names(formulas.values())
        return formulas, np.column_stack(weights)
    for state in system.initial:
        column = table.find(state)
        if column is not None and column != time and (column not in formulas or column == state):
            formulas[column] = Expression((state,))
    if not formulas:
        raise fit.error(
            "observables",
            f"is missing, and no column of {table.name} ({', '.join(table.columns)}) is named as a state. "
            'Say what each column measures, as in Biomass = "X".',
        )
    return formulas, np.ones((len(table), len(formulas)))


def _per_row(fields: Section, key: str, table: DataTable) -> Floats:
    """A number, or the name of a column."""
    value = fields.values.get(key)
    if isinstance(value, str) and not looks_numeric(value):
        return _finite(table, value)
    return np.full(len(table), fields.number(key, 1.0, positive=key == "sigma"))


def _finite(table: DataTable, column: str) -> Floats:
    values = table.numbers(column)
    for row in np.flatnonzero(np.isinf(values))[:1]:
        raise InputError(f"{table.where(row)}: {table.column(column)!r} is infinite. Give a number, or none.")
    return values


def _check_rows(table: DataTable, times: Floats, measured: Floats, weights: Floats, start: float) -> None:
    present = ~np.isnan(measured)
    if not present.any():
        raise InputError(f"{table.name} holds no measured value in the columns that are fitted.")
    for faulty, complaint in (
        (present & np.isnan(times)[:, None], "has a measurement but no time. Fill it in, or delete the row."),
        (present & (times < start)[:, None], f"has a time before the start, {start:g}. Lower start_time."),
        (
            present & ~((weights >= 0) & (weights < np.inf)),
            "needs a weight of at least 0, and a sigma above 0.",
        ),
    ):
        if faulty.any():
            raise InputError(f"{table.where(int(faulty.any(axis=1).argmax()))} {complaint}")


def _groups(fit: Section, table: DataTable) -> dict[str, Ints]:
    """The rows of each experiment: by its column, or else by the values of the conditions."""
    conditions = fit.section("conditions")
    if "experiment" in fit:
        labels = table.text(fit.text("experiment"))
    else:
        columns = {key: table.numbers(conditions.text(key), required=True).tolist() for key in conditions}
        labels = [
            ", ".join(f"{key} = {values[row]:.15g}" for key, values in columns.items())
            for row in range(len(table))
        ]
    groups: dict[str, list[int]] = {}
    names: dict[str, str] = {}
    for row, label in enumerate(labels):
        if not label and "experiment" in fit:
            raise InputError(f"{table.where(row)} names no experiment. Repeat the name in every row.")
        groups.setdefault(names.setdefault(_same(label), label), []).append(row)
    if len(groups) > MAX_EXPERIMENTS:
        raise InputError(f"{table.name} has {len(groups):,} experiments; the limit is {MAX_EXPERIMENTS}.")
    for key in fit.section("experiments"):
        if _same(key) not in names:
            hint = suggest(key, groups) if "experiment" in fit else " Name its column in fit.experiment."
            raise fit.section("experiments").error(key, f"is not an experiment in {table.name}.{hint}")
    return {name: np.array(groups[name]) for name in sorted(groups, key=_same)}


def _same(label: str) -> str:
    return " ".join(label.casefold().split())


def _settings(fit: Section, table: DataTable, system: System, name: str, rows: Ints) -> dict[str, Expression]:
    settings = {}
    conditions, experiments = fit.section("conditions"), fit.section("experiments")
    for key in conditions:
        values = _finite(table, conditions.text(key))[rows]
        values = np.unique(values[~np.isnan(values)])
        if len(values) != 1:
            raise InputError(
                f"{table.name}: experiment {name!r} has {len(values)} values in the column "
                f"{conditions.text(key)!r}. A condition takes one value for each experiment."
            )
        settings[canonical(key)] = Expression((float(values[0]),), conditions.where(key))
    for own in (experiments.section(key) for key in experiments if _same(key) == _same(name)):
        settings |= {canonical(key): own.formula(key) for key in own}
    settable = [*system.constants, *system.initial]
    for target, expression in settings.items():
        if target not in settable:
            raise InputError(f"{expression.where} is not a constant or a state.{suggest(target, settable)}")
    system.check_fixed(settings.values())
    return settings


def _notes(
    fit: Section,
    table: DataTable,
    time: str,
    observables: dict[str, Expression],
    measured: Floats,
    experiments: list[Experiment],
) -> list[str]:
    count, present = len(experiments), int((~np.isnan(measured)).sum())
    notes = [
        f"{table.name}: {' '.join(table.notes)}",
        f"Fitting {present:,} values of {', '.join(observables)} in {count} experiment{'s' * (count > 1)}.",
    ]
    named = {time, *observables, *(table.find(text) for text in _texts(fit.values))}
    if ignored := [column for column in table.columns if column not in named]:
        notes.append(f"Columns that are not used: {', '.join(ignored)}.")
    return notes


def _texts(value: object) -> list[str]:
    if isinstance(value, dict):
        return [text for inner in value.values() for text in _texts(inner)]
    return [value] if isinstance(value, str) else []
