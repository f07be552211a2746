"""The `[fit]` table and its data file: which numbers were measured, when, and under what conditions."""

from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.errors import InputError, suggest
from eacop.problems.data import Columns, DataTable, row_filters, without_unit
from eacop.problems.data.headers import MAX_CELLS, quoted
from eacop.problems.data.measurements import read_measurements
from eacop.problems.data.times import Timeline, time_column
from eacop.problems.expressions.parser import canonical
from eacop.problems.fields import InFile
from eacop.problems.models.equations.data import sampling, time_units
from eacop.problems.models.equations.data.conditions import FitInputs, Grouping, Log, mentioned
from eacop.problems.models.equations.data.observables import Measured, read_observables
from eacop.problems.models.equations.experiment import Data, Experiment
from eacop.problems.models.equations.system import TIME, Formulas, System
from eacop.problems.models.kinds import beside
from eacop.problems.models.spec import Fit
from eacop.text import Source


def open_data(source: Source, fit: Fit, wanted: Collection[str]) -> Columns:
    """The data file, which should hold the `wanted` quantities."""
    return read_measurements(source, fit, wanted, fit.experiment or "", list(fit.experiments))


def marked_rows(file: Columns, fit: Fit, wanted: Collection[str]) -> list[int]:
    """The rows whose measurements do not count."""
    rows = row_filters.marked_rows(file, fit.ignore, mentioned(file.table, fit, wanted))
    if rows and (fit.inputs or fit.conditions):
        file.notes.append("Their inputs and conditions still count.")
    return rows


def read_data(path: Path, fit: Fit, system: System) -> Data:
    wanted = list(fit.observables or system.units)
    if not fit.data:
        raise fit.at("data").error("is missing. Name the file that holds the measurements.")
    if not wanted:
        example = InFile(', as in y = "a * x"')
        raise fit.at("observables").error("is missing. Without states, give the curve to fit", example, ".")
    file = open_data(beside(path, fit.data), fit, wanted)
    ignored = marked_rows(file, fit, [*wanted, *system.columns])
    grouping = Grouping(file, fit, system)
    uses_time = TIME in Formulas(system.curves, system.definitions).inputs
    times, inputs, dated = np.zeros(len(file.table)), None, False
    if system.units or system.inputs or fit.time is not None or uses_time:
        file.notes += time_units.imply(system)
        timeline = Timeline(file, time_column(file, wanted), system.time_unit, grouping.rows)
        for rows in grouping.rows.values():
            times[rows] = timeline.times(rows)
        inputs = FitInputs(path, fit, system, Log(file, timeline, grouping.rows))
        for each in (file, *inputs.files):
            time_units.check(system, timeline.unit, each.units, file.warnings)
        dated = bool(timeline.dates)
        if not system.start_is_given:
            sampling.check_origin(file, timeline, system, times)
    grouping.check(times, dated)
    ignored += sampling.before_start(file, fit, system, times)
    # Only now, as such rows may still hold inputs and conditions.
    table = file.table = file.table.cleared(ignored, range(len(file.table.columns)))
    columns = _curve_columns(file, fit, system)
    arguments = {
        name: file.read(column, f"gives {name}", unit, name, fit.at("columns", name, "unit"))
        for name, (column, unit) in columns.items()
    }
    weighting = file.assign("weight")
    row_weights = np.ones(len(table)) if weighting is None else file.read(weighting, "weights the rows")
    observables = read_observables(file, fit, system)
    measured, weights, censored = _stacked(table, observables, row_weights)
    _check_rows(table, measured, weights, {"time": times} | arguments)
    sampling.check_start(table, fit, system, times, np.any(~np.isnan(measured), axis=0).any(axis=1))

    experiments, sources, lines = [], [], np.array(table.lines)
    for name, rows in grouping.rows.items():
        settings = grouping.settings(name)
        replicate, row = np.nonzero(~np.isnan(measured[:, rows]).all(axis=2))
        at = replicate, rows[row]
        # Sorting by the values too makes the objective independent of the rows' order, to the last bit.
        keys = (*censored[at].T, *measured[at].T, *(each[at[1]] for each in (*arguments.values(), times)))
        order = np.lexsort(keys)
        at = replicate[order], at[1][order]
        if len(order):
            signals = inputs.signals[name] if inputs else {}
            own = {key: values[at[1]] for key, values in arguments.items()}
            cells = measured[at], weights[at], censored[at]
            experiments.append(Experiment(name, settings, times[at[1]], *cells, signals, own, lines[at[1]]))
            sources.append(at[1])
    formulas = [each.formula for each in observables]
    experiments = sampling.at_events(file, fit, system, formulas, experiments, sources)

    files = [file, *(inputs.files if inputs else [])]
    notes = [*file.description, *_summary(table, observables, experiments, measured, grouping, ignored)]
    notes += [note for other in files[1:] for note in other.description]
    warnings = [warning for each in files for warning in each.warnings]
    warnings += inputs.warnings({each.name: each.times[-1] for each in experiments}) if inputs else []
    supplied = grouping.units | (inputs.units if inputs else {})
    labels = {canonical(key): f"{key} ({unit})" for key, unit in supplied.items() if unit}
    labels |= {
        name: f"{name} ({unit})" if unit else table.columns[at] for name, (at, unit) in columns.items()
    }
    return Data(
        {each.label: each.formula for each in observables},
        experiments,
        tuple(notes),
        tuple(dict.fromkeys(warnings)),
        labels,
        {each.label: each.noise for each in observables},
        {each.label: each.sigma for each in observables if each.sigma},
        fit.loss == "huber",
        table.where(0).rpartition(" ")[0],
        {name: pair for each in reversed(files) for name, pair in each.units.items()},
    )


def _curve_columns(file: Columns, fit: Fit, system: System) -> dict[str, tuple[int, str]]:
    """The column for each name that a curve's formulas leave open, and the unit to convert it to."""
    table, columns = file.table, {}
    for key, given in fit.columns.items():
        if canonical(key) not in system.columns:
            raise given.at().error(f"is not a name that a curve leaves open.{suggest(key, system.columns)}")
        columns[canonical(key)] = file.named(given.column, given.at("column")), given.unit or ""
    declared = [*system.definitions.keys() - {TIME}, *(each.name for each in system.unknowns)]
    for name, where in system.columns.items():
        if name in columns:
            continue
        header = table.find(name)
        # A column that has exactly another name of the model is not this one's.
        if header is None or without_unit(header) in {*declared, *system.columns} - {name}:
            hint = suggest(name, [*declared, *map(without_unit, table.columns)])
            raise where.error(
                f": unknown symbol {name!r}.{hint} It is no constant, no unknown, and no column of "
                f"{table.name} ({quoted(table.columns)})."
            )
        columns[name] = table.position(header), ""
    return columns


def _stacked(
    table: DataTable, observables: list[Measured], row_weights: Floats
) -> tuple[Floats, Floats, Ints]:
    """The values, weights and limits, each (replicates, rows, observables)."""
    shape = max(len(each.replicates) for each in observables), len(table), len(observables)
    if np.prod(shape) > MAX_CELLS:
        raise InputError(f"{table.name} has too many replicates. Put them below each other, as further rows.")
    measured, weights, censored = np.full(shape, np.nan), np.ones(shape), np.zeros(shape, dtype=np.int64)
    for j, observable in enumerate(observables):
        for i, readings in enumerate(observable.replicates):
            measured[i, :, j], weights[i, :, j], censored[i, :, j] = readings
    with np.errstate(all="ignore"):
        return measured, weights * row_weights[:, None], censored


def _check_rows(table: DataTable, measured: Floats, weights: Floats, needed: dict[str, Floats]) -> None:
    present = ~np.isnan(measured)
    if not present.any():
        raise InputError(f"{table.name} holds no measured value in the columns that are fitted.")
    used = present.any(axis=(0, 2))
    unweighted = (present & ~((weights >= 0) & (weights < np.inf))).any(axis=(0, 2))
    for faulty, complaint in (
        *(
            (used & ~np.isfinite(values), f"has a measurement but no {name}. Fill it in, or delete the row.")
            for name, values in needed.items()
        ),
        (unweighted, "needs a weight of at least 0, and a sigma above 0."),
    ):
        if faulty.any():
            raise InputError(f"{table.where(int(faulty.argmax()))} {complaint}")


def _summary(
    table: DataTable,
    observables: list[Measured],
    experiments: list[Experiment],
    measured: Floats,
    grouping: Grouping,
    ignored: list[int],
) -> Iterator[str]:
    present, names = ~np.isnan(measured), [each.name for each in experiments]
    count = int(present.sum())
    values = "1 value" if count == 1 else f"{count:,} values"
    where = "1 experiment" if len(names) == 1 else f"{len(names)} experiments"
    if any(names):
        where += f": {quoted(names)}"
    yield f"Fitting {values} of {', '.join(each.label for each in observables)} in {where}."
    if len(empty := np.setdiff1d(np.flatnonzero(~present.any(axis=(0, 2))), ignored)):
        yield f"No value is fitted from {table.name_rows(empty.tolist())}."
    if idle := [name for name in grouping.rows if name not in names]:
        yield f"Experiments that have no measured value are left out: {quoted(idle)}."
