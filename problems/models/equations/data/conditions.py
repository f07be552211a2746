"""The experiments of a fit: their rows, what each of them sets, and their measured inputs."""

import re
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from itertools import combinations, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eacop import rules
from eacop.arrays import Floats, Ints
from eacop.errors import InputError, suggest
from eacop.problems.data import Columns, DataTable, fold
from eacop.problems.data.headers import caseless, quoted
from eacop.problems.data.measurements import read_measurements, rows_by_column, rows_by_values
from eacop.problems.data.row_filters import marked_rows
from eacop.problems.data.times import Timeline, time_column
from eacop.problems.expressions.parser import Expression, canonical
from eacop.problems.fields import DoubtError, FieldError, Location, Message, mention
from eacop.problems.models.equations.data import time_units
from eacop.problems.models.equations.data.further import Stated
from eacop.problems.models.equations.experiment import Data, Signal
from eacop.problems.models.equations.system import System
from eacop.problems.models.kinds import beside
from eacop.problems.models.spec import Fit, Input, Table, expression, is_number, number
from eacop.text import Source

MAX_EXPERIMENTS = 500

_OF_THE_FILE = ("file", "sheet", "time", "encoding", "decimal")
_USE_INPUTS = ("If it changes during an experiment, give it under ", mention("fit.inputs"), " instead.")
# What tells the members of a series apart, as in run 1, batch B, pH7a, +Fe or phase II.
_SERIAL = re.compile(
    r"\d+|[+-](?![^\W_])|\B[+-]|(?<![^\W\d_])(?:[IVX]+|[^\W\d_])(?![^\W\d_])|(?<=[a-z])[A-Z]$"
)


def is_misspelling(a: str, b: str, *, rare: bool = True) -> bool:
    """Whether two names differ by a further letter, two swapped, or a wrong one if a name is `rare`."""
    (a, series), (b, other_series) = _parts(a), _parts(b)
    if series != other_series:
        return False
    a, b = sorted((a, b), key=len)
    start = _shared_start(a, b)
    end = _shared_start(a[start:][::-1], b[start:][::-1])
    old, new = a[start : len(a) - end], b[start : len(b) - end]
    if len(new) == 2:
        return old == new[::-1]
    return not new or (len(new) == 1 and len(b) > 2 and (rare or not old))


def _shared_start(a: str, b: str) -> int:
    return next((at for at, letter in enumerate(a) if letter != b[at]), len(a))


@lru_cache(maxsize=2 * MAX_EXPERIMENTS)
def _parts(name: str) -> tuple[str, list[str]]:
    return fold(name), [mark.casefold() for mark in _SERIAL.findall(name)]


def _own_settings(fit: Fit, name: str) -> list[tuple[str, Input | float | str, Location]]:
    """What `[fit.experiments]` gives one experiment: each name, its value, and its field."""
    return [
        (key, value, fit.at("experiments", experiment, key))
        for experiment, settings in fit.experiments.items()
        if caseless(experiment) == caseless(name)
        for key, value in settings.items()
    ]


class Grouping:
    """The experiments of one file: by their column, or else by the values of the conditions.

    Args:
        units: The unit of each name that columns give, which the first column of each settles.

    Attributes:
        rows: Each experiment's rows, in the order of the names.
    """

    def __init__(
        self, file: Columns, fit: Fit, system: System, stated: Mapping[str, Stated], units: dict[str, str]
    ) -> None:
        self._file, self._table, self._fit, self._system = file, file.table, fit, system
        self._stated, self._units = stated, units
        self._columns, self._conditions = {}, {}
        for key, given in fit.conditions.items():
            name, field = canonical(key), given.at("unit")
            if name in stated and not file.table.matching(given.column):
                continue
            unit = given.unit or units.get(key, "")
            if given.unit is None and name in system.units:
                unit, field = system.units[name] or unit, mention(f"states.{key}.unit")
            self._columns[key] = file.named(given.column, given.at("column"))
            self._conditions[key] = file.read(self._columns[key], f"sets {key}", unit, name, field)
            units[key] = file.units[name][1]
            if name in system.initial:  # its measured column may have another unit
                file.units[f"initial {name}"] = file.units[name]
        self._naming = file.assign("experiment")
        self.rows = self._by_conditions() if self._naming is None else rows_by_column(file, self._naming)
        if len(self.rows) > MAX_EXPERIMENTS:
            cause = [" Each value of a condition makes one. ", *_USE_INPUTS] if self._naming is None else []
            raise FieldError(
                f"{file.table.name} has {len(self.rows):,} experiments; the limit is {MAX_EXPERIMENTS}.",
                *cause,
            )

    def settings(self, name: str) -> dict[str, Expression]:
        settings, system, rows = {}, self._system, self.rows[name]
        stated = {key: each for key, each in self._stated.items() if each.is_given(self._table, rows)}
        for key, values in self._conditions.items():
            if canonical(key) not in stated:
                single = self._single(name, self._columns[key], values)
                settings[canonical(key)] = Expression((single,), self._fit.at("conditions", key))
        for key, value, where in _own_settings(self._fit, name):
            if canonical(key) in system.inputs:
                continue
            if isinstance(value, Input):
                raise where.error(
                    f"is a table, as only an input may be. List {key} under ", mention("fit.inputs"), "."
                )
            settings[canonical(key)] = expression(value, where)
        for key, (column, hold) in stated.items():
            if hold is None:
                unit = system.units.get(key) or self._units.get(key, "")
                values = self._file.read(column, f"sets {key}", unit)
                settings[key] = Expression((self._single(name, column, values),))
        settable = [*system.constants, *system.initial]
        for target, formula in settings.items():
            if target not in settable:
                raise formula.where.error(f"is not a constant or a state.{suggest(target, settable)}")
        system.check_fixed(settings.values())
        return settings

    def _single(self, name: str, column: int, values: Floats) -> float:
        values = np.unique(values[self.rows[name]])
        values = values[~np.isnan(values)]
        if len(values) != 1:
            raise FieldError(
                f"{self._table.name}: experiment {name!r} has {len(values)} values in the column "
                f"{self._table.columns[column]!r}. A condition takes one value for each experiment.",
                *((" ", *_USE_INPUTS) if len(values) else ()),
            )
        return float(values[0])

    def check(self, times: Floats, dated: bool) -> None:
        """Refuse experiments that may not be the intended ones, unless the model lists them.

        Args:
            times: (rows,)
            dated: Whether they count from each experiment's earliest row.
        """
        experiments, file = self._fit.experiments, self._table.name
        listed = set(map(caseless, experiments))
        for name, rows in self.rows.items():
            if any(each.is_given(self._table, rows) for each in self._stated.values()):
                listed.add(caseless(name))
        unlisted = [name for name in self.rows if caseless(name) not in listed]
        if self._naming is None and self._conditions:
            if self._system.units and not listed and self._follows_time(times):
                self._ask(
                    f"A condition seems to change along time. Each of the {len(self.rows):,} values of "
                    f"{quoted(self._conditions)} in {file} would be an experiment, "
                    "at that value from the start.",
                    unlisted[:1],
                    "each value is an experiment of its own",
                    _USE_INPUTS,
                )
            return
        sizes, own = {name: len(rows) for name, rows in self.rows.items()}, any(experiments.values())
        alike = [
            (a, b)
            for a, b in combinations(self.rows, 2)
            if is_misspelling(a, b, rare=not 0.5 < sizes[a] / sizes[b] < 2)
            and not {caseless(a), caseless(b)} <= listed
        ]
        shown = "; ".join(f"{a!r} and {b!r}" for a, b in alike[:10])
        # Otherwise a row is simulated alike under either name.
        if alike and (own or dated or self._system.inputs):
            self._ask(
                f"Some experiments have nearly the same name. In {file}, they are {shown}.",
                (name for name in unlisted if any(name in pair for pair in alike)),
                "they are different experiments",
                "If not, correct the name that is misspelt.",
            )
        elif alike:
            self._file.notes.append(f"Experiments that are kept apart, though named much alike: {shown}.")
        unlisted = [name for name in unlisted if not any(name in pair for pair in alike)]
        series = {_SERIAL.sub("", name) for name in self.rows if sizes[name] > 1}
        lone = [name for name in unlisted if sizes[name] == 1 and _SERIAL.sub("", name) not in series]
        if unlisted and sum(map(bool, experiments.values())) > 1:
            self._ask(
                f"Some experiments have no settings, while others have. In {file}, they are "
                f"{quoted(unlisted)}.",
                unlisted,
                "they take the model's own values",
                "If not, give them theirs, or correct a name that is misspelt.",
            )
        elif lone and 2 * len(lone) <= len(self._table) - len(lone) >= 2 * (len(self.rows) - len(lone)):
            self._ask(
                f"Some experiments have a single row, while others have several. In {file}, they are "
                f"{quoted(lone)}.",
                lone,
                "they are experiments",
                "Correct a name that is misspelt, and start a row with # if it is a summary.",
            )
        elif unlisted and own:
            self._file.notes.append(f"Experiments that take the model's own values: {quoted(unlisted)}.")

    def _ask(self, doubt: str, names: Iterable[str], reading: str, remedy: Message) -> None:
        answer = self._fit.at("experiments").answer(reading, {name: {} for name in names})
        rules.refuse(DoubtError(doubt, [answer], remedy), self._file.warnings)

    def _by_conditions(self) -> dict[str, Ints]:
        for column in self._columns.values():
            self._table.numbers(column, required=True)
        return rows_by_values(self._conditions, len(self._table))

    def _follows_time(self, times: Floats) -> bool:
        """Whether most experiments are one moment, or each takes over where another ends."""
        distinct = [np.unique(times[rows][~np.isnan(times[rows])]) for rows in self.rows.values()]
        spans = sorted((each[0], each[-1]) for each in distinct if len(each))
        if len(spans) < 2 or len(np.unique(np.concatenate(distinct))) < 3:
            return False
        return (
            2 * sum(first == last for first, last in spans) > len(spans)
            or all(earlier[1] <= later[0] for earlier, later in pairwise(spans))
            or bool((np.diff(times) > 0).all())
        )


class Log(NamedTuple):
    """A file with its times, and the rows of each experiment. The name "" stands for every experiment."""

    file: Columns
    timeline: Timeline
    rows: dict[str, Ints]


def read_signal(path: Path, fields: Input, key: str, system: System) -> tuple[Signal, Columns]:
    """An entry of `[control.inputs]` that names a file, and that file. Dates count from the earliest."""
    if fields.file is None:
        raise fields.at("file").error("is missing. Name the file that holds the input.")
    column = key if fields.column is None else fields.column
    log = _open(beside(path, fields.file), fields, column, system.time_unit)
    values = _read_input(log.file, fields, key, f"is the input {key}", fields.unit)
    if not system.time_unit:
        time_units.check(system, log.timeline.unit, log.file.units, log.file.warnings)
    signal = _signal(log, log.rows[""], log.timeline.times(log.rows[""]), values, fields, key)
    return signal, log.file


def read_log(source: Source, key: str, data: Data, system: System, experiment: str, end: float) -> Signal:
    """The course of an input for a prediction, read as those of the fit are, or as its header says."""
    fit = (data.fields or Fit.read({})).model_copy(update={"data": ""})
    log = _open(source, Input.read({}), key, data.units.get("time", ("", system.time_unit))[1], fit)
    table, fields = log.file.table, _log_column(log.file, fit, key)
    values = _read_input(log.file, fields, key, "is the input", data.units.get(key, ("", fields.unit))[1])
    rows, *others = log.rows.values()
    if others:
        if caseless(experiment) not in (runs := {caseless(name): at for name, at in log.rows.items()}):
            raise InputError(
                f"{table.name} has {quoted(log.rows)}. Start from one of those, or keep just one."
            )
        rows = runs[caseless(experiment)]
    signal = _signal(log, rows, log.timeline.times(rows), values, fields, key)
    if not covers(signal, system.start_time, end):
        raise InputError(_uncovered(table.name, key, signal, system.start_time, end))
    return signal


def _log_column(file: Columns, fit: Fit, key: str) -> Input:
    """The column that is named as the input or as in the fit, or else the only one beside the time."""
    table, general = file.table, {canonical(name): each for name, each in fit.inputs.items()}.get(key)
    usual = general if isinstance(general, Input) else Input.read({})
    for kind, hold in (("step", True), ("ramp", False)):
        if header := table.find(f"{kind}: {key}"):
            return Input.read({"column": header, "hold": hold, "unit": usual.unit})
    free = [table.columns[each] for each in file.unused() if each in table.numeric_columns]
    header = table.find(key, usual.column or key) or (free[0] if len(free) == 1 else table.column(key))
    return Input.read({"column": header, "hold": usual.hold, "unit": usual.unit})


def _uncovered(file: str, key: str, signal: Signal, start: float, end: float, which: str = "") -> str:
    return (
        f"An input does not cover the simulated time. In {file}, {key} runs from {signal.times[0]:g} to "
        f"{signal.times[-1]:g}, and the simulation from {start:g} to {end:g}{which}. Check the unit and the "
        "origin of its times. If they are right, add a row with its value at each end that is missing."
    )


def covers(signal: Signal, start: float, end: float) -> bool:
    """Whether a signal's rows reach to about one of their steps from both ends.

    One that is held, or has a single row, has no end.
    """
    step = np.median(np.diff(signal.times)) if len(signal.times) > 1 else 0.0
    slack = np.clip(step, 0.05 * (end - start), 0.25 * (end - start))
    last = (
        np.inf if (signal.hold or len(signal.times) == 1) and signal.times[-1] >= start else signal.times[-1]
    )
    return bool(signal.times[0] <= start + slack and last >= end - slack)


class FitInputs:
    """The inputs of the experiments, whose `names` are those of all files. See `Grouping` on `units`."""

    def __init__(self, path: Path, system: System, names: Collection[str], units: dict[str, str]) -> None:
        self._path, self._system, self._names, self._units = path, system, names, units
        self._logs: dict[tuple[str, ...], Log] = {}
        self._values: dict[tuple[Columns, str, str], Floats] = {}
        self._sources: dict[tuple[str, str], tuple[str, Signal]] = {}

    def signals(self, fit: Fit, data: Log, stated: Mapping[str, Stated], name: str) -> dict[str, Signal]:
        """Those of one experiment. `data` is the file of its measurements."""
        keys, table = {canonical(key): key for key in fit.inputs}, data.file.table
        entries = {key: _entry(fit, name, key) for key in fit.inputs}
        for key, each in stated.items():
            if each.hold is not None and each.is_given(table, data.rows[name]):
                unit = self._system.supplied_units.get(key, "")
                fields = {"column": table.columns[each.column], "hold": each.hold, "unit": unit}
                entries[keys.get(key, key)] = Input.read(fields, fit.at("inputs", key))
        return {canonical(key): self._read(fit, data, name, key, each) for key, each in entries.items()}

    @property
    def files(self) -> list[Columns]:
        return [log.file for log in self._logs.values()]

    def warnings(self, ends: dict[str, float]) -> list[str]:
        """Refuse an input that is unknown for much of the time up to `ends`. A stored run is only warned."""
        start, warnings = self._system.start_time, list[str]()
        for key in dict.fromkeys(key for _, key in self._sources):
            read = [name for name in ends if (name, key) in self._sources]
            if short := [name for name in read if not covers(self._sources[name, key][1], start, ends[name])]:
                name, (source, signal) = short[0], self._sources[short[0], key]
                which = f" (experiment {quoted(short)})" if name else ""
                rules.refuse(_uncovered(source, key, signal, start, ends[name], which), warnings)
        return warnings

    def _read(self, fit: Fit, data: Log, name: str, key: str, fields: Input | float) -> Signal:
        if not isinstance(fields, Input):
            return Signal(np.array([self._system.start_time]), np.array([fields]), True)
        column = key if fields.column is None else fields.column
        log = self._log(fit, data, fields, column)
        if (log.file, column, key) not in self._values:
            # Without a unit of its own, an input has that of its first column in every experiment.
            unit = fields.unit or self._units.get(key, "")
            role = f"is the input {key} ({'held' if fields.hold else 'linear'} between rows)"
            self._values[log.file, column, key] = _read_input(log.file, fields, key, role, unit)
            self._units[key] = unit or log.file.units[canonical(key)][1]
        rows = next((rows for each, rows in log.rows.items() if caseless(each) in ("", caseless(name))), None)
        if rows is None:
            remedy = [f" Add them, or give it its own {key} under ", mention("fit.experiments"), "."]
            hint = suggest(name, log.rows)
            raise FieldError(
                f"{log.file.table.name} has no rows for the experiment {name!r}, only for ",
                f"{quoted(log.rows)}.",
                *([hint] if hint else remedy),
            )
        times = log.timeline.times(rows, (data.timeline, data.rows[name]))
        label = f"{key} in the experiment {name!r}" if name else key
        signal = _signal(log, rows, times, self._values[log.file, column, key], fields, label)
        if log is not data or np.ptp(signal.values):  # one value beside all samples holds throughout
            self._sources[name, canonical(key)] = log.file.table.name, signal
        return signal

    def _log(self, fit: Fit, data: Log, fields: Input, column: str) -> Log:
        if fields.given().keys().isdisjoint(_OF_THE_FILE):
            return data
        name = fit.data if fields.file is None else fields.file
        how = (name, *(getattr(fields, each) or "" for each in _OF_THE_FILE))
        if how in self._logs and not self._logs[how].file.table.matching(column):
            how += (column,)  # it may be on another sheet
        if how not in self._logs:
            if fields.file is None:
                shared = {key: value for key, value in fit.given().items() if key in _OF_THE_FILE[3:]}
                fields = Input.read(shared | fields.given(), fields.at())
            path = beside(self._path, name)
            self._logs[how] = _open(path, fields, column, data.timeline.unit, fit, self._names)
        return self._logs[how]


def _entry(fit: Fit, name: str, key: str) -> Input | float:
    """An experiment's entry for an input says only what differs, but another file is read in its own way."""
    general = fit.inputs[key]
    own = [each for each in _own_settings(fit, name) if canonical(each[0]) == canonical(key)]
    if not own:
        return general
    _, value, where = own[-1]
    if not isinstance(value, Input):
        if is_number(value):
            return number(value, where)
        value = Input.read(value, where)
    inherited = general.given() if isinstance(general, Input) else {}
    if value.file is not None:
        inherited = {field: each for field, each in inherited.items() if field not in _OF_THE_FILE}
    return Input.read(inherited | value.given(), where)


def _open(
    source: Source,
    fields: Input,
    column: str,
    unit: str,
    fit: Fit | None = None,
    names: Collection[str] = (),
) -> Log:
    experiment, time = (fit.experiment or "", fit.time or "") if fit else ("", "")
    file = read_measurements(source, fields, [column], experiment, names, are_samples=False)
    # The marks in the data file concern its measurements. NONMEM's never concern an input.
    if fit is None or file.table.name != Path(fit.data).name:
        taken = mentioned(file.table, fit or fields, [column, "MDV", "EVID", "AMT"])
        marked = marked_rows(file, fields.ignore, taken)
        file.table = file.table.without(marked, "marked")
    naming = file.assign("experiment", experiment)
    rows = {"": np.arange(len(file.table))} if naming is None else rows_by_column(file, naming)
    known = {"", *map(caseless, names)}
    if others := [name for name in rows if caseless(name) not in known]:
        file.notes.append(f"The rows of {quoted(others)} in {file.table.name} belong to no experiment.")
        if alike := [name for name in others if any(is_misspelling(name, each) for each in names)]:
            rules.refuse(
                f"In {file.table.name}, {quoted(alike)} is named nearly as an experiment of the data. "
                "Correct the name, or start those rows with # to leave them out.",
                file.warnings,
            )
    return Log(file, Timeline(file, time_column(file, [column], time), unit, rows), rows)


def _read_input(file: Columns, fields: Input, key: str, use: str, unit: str) -> Floats:
    column = file.named(key if fields.column is None else fields.column, fields.at("column"))
    return file.read(column, use, unit, canonical(key), fields.at("unit"))


def _signal(log: Log, rows: Ints, times: Floats, values: Floats, fields: Input, label: str) -> Signal:
    """`times` are those of the `rows`, and `values` those of the whole column."""
    table, present = log.file.table, ~np.isnan(values[rows])
    rows, times = rows[present], times[present]
    if not len(rows):
        raise InputError(f"{table.name} has no value of the input {label}. Give it at least one.")
    for row in rows[~np.isfinite(times)][:1]:
        raise InputError(f"{table.where(row)} has an input but no time. Fill it in, or delete the row.")
    order = np.argsort(times, kind="stable")
    rows, times = rows[order], times[order]
    again, changed = np.diff(times) == 0, np.diff(values[rows]) != 0
    if (np.diff(order) < 0).any():
        for at in np.flatnonzero(again & changed)[:1]:
            raise InputError(
                f"{table.name}, {table.name_rows(rows[at : at + 2].tolist())}: the input {label} has two "
                "values at the same time. Tell the experiments apart by a column, or sort the rows by time "
                "if it jumps."
            )
    kept = np.append(True, ~again | changed)
    return Signal(times[kept], values[rows[kept]], fields.hold)


def mentioned(table: DataTable, fields: Table, names: Iterable[str]) -> list[int]:
    """The columns of these names, and those that any field but `ignore` names."""
    waiting: list[object] = [*names, *(value for key, value in fields.given().items() if key != "ignore")]
    columns = []
    for each in waiting:
        if isinstance(each, str):
            columns += table.matching(each)
        elif isinstance(each, Table):
            waiting.append(each.given())
        elif isinstance(each, dict):
            waiting += [*each, *each.values()]
        elif isinstance(each, list):
            waiting += each
    return columns
