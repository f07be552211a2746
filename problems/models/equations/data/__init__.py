"""The `[fit]` table and its data files: which numbers were measured, when, and under what conditions."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path, PurePath

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.errors import InputError, suggest
from eacop.problems.data import Columns, DataTable, row_filters, without_unit
from eacop.problems.data.headers import MAX_CELLS, caseless, quoted
from eacop.problems.data.measurements import read_measurements
from eacop.problems.data.times import Timeline, time_column
from eacop.problems.expressions.parser import canonical
from eacop.problems.fields import InFile, Part, mention
from eacop.problems.models.equations.data import further, sampling, time_units
from eacop.problems.models.equations.data.conditions import FitInputs, Grouping, Log, mentioned
from eacop.problems.models.equations.data.held_out import hold_out
from eacop.problems.models.equations.data.observables import Measured, read_observables
from eacop.problems.models.equations.experiment import Data, Experiment, Signal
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


def read_data(path: Path, fit: Fit, system: System) -> tuple[System, Data]:
    """The data, and the system for them. Columns may add to its inputs, and `validate` take unknowns away."""
    wanted = list(fit.observables or system.units)
    if not fit.data:
        raise fit.at("data").error("is missing. Name the file that holds the measurements.")
    if not wanted:
        example = InFile(', as in y = "a * x"')
        raise fit.at("observables").error("is missing. Without states, give the curve to fit", example, ".")
    units: dict[str, str] = {}
    first = _DataFile(open_data(beside(path, fit.data), fit, wanted), fit, system, wanted, units)
    opened = (further.open_further(path, name, fit, wanted) for name in fit.more_data)
    parts = [first, *(_DataFile(*each, system, wanted, units, first.file.table) for each in opened)]
    inputs = FitInputs(path, system, _names(parts, fit), units)
    observables: dict[str, Measured] = {}
    for part in parts:
        observables = part.read(inputs, observables)
    for key in fit.observables.keys() - observables.keys():
        first.file.named(key, fit.at("observables", key))  # which refuses it
    data = _joined(fit, parts, inputs, list(observables.values()), units)
    system, experiments = further.with_shared_inputs(system, data.experiments)
    system, data = hold_out(replace(data, experiments=experiments), fit, system)
    notes = [*first.file.description, *_summary(data, system), *first.notes]
    notes += [note for part in parts[1:] for note in (*part.file.description, *part.notes)]
    notes += [note for each in inputs.files for note in each.description]
    return system, replace(data, notes=tuple(notes))


def _joined(
    fit: Fit, parts: list["_DataFile"], inputs: FitInputs, observables: list[Measured], units: dict[str, str]
) -> Data:
    labels, experiments, places = [each.label for each in observables], [], dict[str, str]()
    for part in parts:
        own = [each.label for each in part.observables]
        experiments += [each.rearranged(own, labels) for each in part.experiments]
        places |= dict.fromkeys(part.grouping.rows, part.file.table.where(0).rpartition(" ")[0])
    files = [*(part.file for part in parts), *inputs.files]
    warnings = [warning for each in files for warning in each.warnings]
    warnings += inputs.warnings({each.name: each.times[-1] for each in experiments})
    return Data(
        observables={each.label: each.formula for each in observables},
        experiments=experiments,
        notes=(),
        warnings=tuple(dict.fromkeys(warnings)),
        axes={canonical(key): f"{key} ({unit})" for key, unit in units.items() if unit} | parts[0].axes,
        noise={each.label: each.noise for each in observables},
        sigmas={each.label: each.sigma for each in observables if each.sigma},
        huber=fit.loss == "huber",
        places=places,
        units={name: pair for each in reversed(files) for name, pair in each.units.items()},
        headers=parts[0].headers(),
        limits={each.label: each.limit for each in observables if each.limit < np.inf},
        fields=fit,
    )


class _DataFile:
    """One file of measurements. `fit` has the fields that hold for it. See `Grouping` on `units`."""

    def __init__(
        self,
        file: Columns,
        fit: Fit,
        system: System,
        wanted: list[str],
        units: dict[str, str],
        first: DataTable | None = None,
    ) -> None:
        self.file, self._fit, self._system, self._wanted, self._units = file, fit, system, wanted, units
        self._stated = further.stated_columns(file.table, fit, system, wanted, first)
        file.uses |= {each.column: [] for each in self._stated.values()}  # so that they get no other role
        self._ignored = marked_rows(file, fit, [*wanted, *system.columns])
        self.grouping = grouping = Grouping(file, fit, system, self._stated, units)
        if fit.more_data and "experiment" not in file.roles and (first or "" in grouping.rows):
            stem = PurePath(file.table.name).stem
            grouping.rows = {f"{stem}, {name}" if name else stem: at for name, at in grouping.rows.items()}
        self.experiments: list[Experiment] = []
        self.notes: list[str] = []

    def read(self, inputs: FitInputs, known: dict[str, Measured]) -> dict[str, Measured]:
        """Find its `experiments`. Returns the `known` observables, and then those that it adds."""
        file, fit, system, grouping = self.file, self._fit, self._system, self.grouping
        times, signals = self._times(inputs)
        ignored = self._ignored + sampling.before_start(file, fit, system, times)
        settings = {name: grouping.settings(name) for name in grouping.rows}
        # Only now, as such rows may still hold inputs and conditions.
        table = file.table = file.table.cleared(ignored, range(len(file.table.columns)))
        arguments, self.axes = {}, {}
        for name, (column, unit) in _curve_columns(file, fit, system).items():
            field = fit.at("columns", name, "unit")
            self.axes[name] = f"{name} ({unit})" if unit else table.columns[column]
            arguments[name] = file.read(
                column, f"gives {name}", unit or self._units.get(name, ""), name, field
            )
            self._units[name] = file.units[name][1]
        weighting = file.assign("weight")
        row_weights = np.ones(len(table)) if weighting is None else file.read(weighting, "weights the rows")
        observables = read_observables(file, fit, system, known)
        self.observables = list(observables.values())
        measured, weights, censored = _stacked(table, self.observables, row_weights)
        _check_rows(table, measured, weights, {"time": times} | arguments)
        used = np.asarray(~np.isnan(measured).all(axis=(0, 2)))
        sampling.check_start(table, fit, system, times, used)

        experiments, sources, lines = [], [], np.array(table.lines)
        for name, rows in grouping.rows.items():
            replicate, row = np.nonzero(~np.isnan(measured[:, rows]).all(axis=2))
            at = replicate, rows[row]
            # Sorting by the values too makes the objective independent of the rows' order, to the last bit.
            keys = (*censored[at].T, *measured[at].T, *(each[at[1]] for each in (*arguments.values(), times)))
            order = np.lexsort(keys)
            at = replicate[order], at[1][order]
            if len(order):
                own = {key: values[at[1]] for key, values in arguments.items()}
                cells = times[at[1]], measured[at], weights[at], censored[at]
                experiments.append(Experiment(name, settings[name], *cells, signals[name], own, lines[at[1]]))
                sources.append(at[1])
        formulas = [each.formula for each in self.observables]
        self.experiments = sampling.at_events(file, fit, system, formulas, experiments, sources)
        if len(empty := np.setdiff1d(np.flatnonzero(~used), ignored)):
            self.notes.append(f"No value is fitted from {table.name_rows(empty.tolist())}.")
        if idle := [name for name, rows in grouping.rows.items() if not used[rows].any()]:
            self.notes.append(f"Experiments that have no measured value are left out: {quoted(idle)}.")
        return known | {key: each for key, each in observables.items() if key not in known}

    def headers(self) -> dict[str, str]:
        """As in `Data`."""
        file, table, fit = self.file, self.file.table, self._fit
        fields = [fit.weight, fit.at_event]
        for observable in fit.observables.values():
            fields += [
                x for x in (observable.weight, observable.sigma, observable.limit) if isinstance(x, str)
            ]
        keys = {at: f"column: {header}" for header in filter(None, fields) for at in table.matching(header)}
        for key, each in (*fit.inputs.items(), *fit.conditions.items()):
            name = f"initial {canonical(key)}" if key in self._system.initial else canonical(key)
            if not isinstance(each, float):
                keys |= dict.fromkeys(table.matching(each.column or key), name)
        keys |= {at: name for name, (at, _) in _curve_columns(file, fit, self._system).items()}
        keys |= {at: role for role, at in file.roles.items() if role in ("experiment", "time")}
        keys |= {each.columns[0]: each.label for each in self.observables}
        headers = {
            key: f"{table.columns[at]} ({table.unit(at)})" if table.units[at] else table.columns[at]
            for at, key in sorted(keys.items())
            if file.uses.get(at)
        }
        headers |= {each.label: each.label for each in self.observables if each.columns[1:]}
        if "time" in headers and "time" not in file.units:  # it holds dates or clock times
            headers["time"] = self._system.time_label
        return headers

    def _times(self, inputs: FitInputs) -> tuple[Floats, dict[str, dict[str, Signal]]]:
        """Each row's time, and each experiment's inputs."""
        file, fit, system, groups = self.file, self._fit, self._system, self.grouping.rows
        times, dated = np.zeros(len(file.table)), False
        signals: dict[str, dict[str, Signal]] = {name: {} for name in groups}
        uses_time = TIME in Formulas(system.curves, system.definitions).inputs
        uses_time |= any(each.hold is not None for each in self._stated.values())
        if system.units or system.inputs or fit.time is not None or uses_time:
            file.notes += time_units.imply(system)
            unit = system.time_unit or self._units.get(TIME, "")
            timeline = Timeline(file, time_column(file, self._wanted), unit, groups)
            self._units[TIME], dated = timeline.unit, bool(timeline.dates)
            for rows in groups.values():
                times[rows] = timeline.times(rows)
            log = Log(file, timeline, groups)
            signals = {name: inputs.signals(fit, log, self._stated, name) for name in groups}
            for each in (file, *inputs.files):
                time_units.check(system, timeline.unit, each.units, file.warnings)
            if not system.start_is_given:
                sampling.check_origin(file, timeline, system, times)
        self.grouping.check(times, dated)
        return times, signals


def _names(parts: list[_DataFile], fit: Fit) -> list[str]:
    """The experiments of all files. Each is in one file, and those that the model lists are among them."""
    names, files = [], dict[str, str]()
    for part in parts:
        for name in part.grouping.rows:
            if other := files.get(caseless(name)):
                raise fit.at("more_data").error(
                    f": the experiment {name!r} is in {other} and also in {part.file.table.name}. Give the "
                    "later one another name, or put all its rows into one file."
                )
            files[caseless(name)] = part.file.table.name
            names.append(name)
    for key in fit.experiments:
        if caseless(key) not in files:
            hint: list[Part] = [" Name its column in ", mention("fit.experiment"), "."]
            if fit.experiment is not None or fit.more_data:
                hint = [suggest(key, names)]
            where = " or ".join(part.file.table.name for part in parts)
            raise fit.at("experiments", key).error(f"is not an experiment in {where}.", *hint)
    return names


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
            measured[i, :, j], weights[i, :, j], censored[i, :, j], _ = readings
    with np.errstate(all="ignore"):
        return measured, weights * row_weights[:, None], censored


def _check_rows(table: DataTable, measured: Floats, weights: Floats, needed: dict[str, Floats]) -> None:
    present = ~np.isnan(measured)
    if not present.any():
        raise InputError(
            f"{table.name} holds no measured value in the columns that are fitted. Fill them in, and save it."
        )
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


def _summary(data: Data, system: System) -> Iterator[str]:
    def counted(experiments: list[Experiment]) -> str:
        count = sum(int((~np.isnan(each.measured)).sum()) for each in experiments)
        return "1 value" if count == 1 else f"{count:,} values"

    names = [each.name for each in data.experiments]
    where = "1 experiment" if len(names) == 1 else f"{len(names)} experiments"
    if any(names):
        where += f": {quoted(names)}"
    yield f"Fitting {counted(data.experiments)} of {', '.join(data.observables)} in {where}."
    for whole, held in data.held_out:
        own = [each.name for each in whole.unknowns if each not in system.unknowns]
        name, alone = held.experiments[0].name, f" It alone gives {', '.join(own)}." if own else ""
        yield f"Predicting {counted(held.experiments)} in {name!r}, which is held out.{alone}"
