"""Measured inputs, which vary in time: from a column of the data file, or of another file."""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.errors import InputError, suggest
from eacop.problems.data import rules
from eacop.problems.expressions.parser import canonical
from eacop.problems.models.equations import time_units
from eacop.problems.models.equations.datafile import DataFile, quoted
from eacop.problems.models.equations.experiment import Signal
from eacop.problems.models.equations.grouping import by_column, is_slip, own_settings, same
from eacop.problems.models.equations.marks import drop_marked
from eacop.problems.models.equations.system import System
from eacop.problems.models.equations.timeline import Timeline, time_column
from eacop.problems.models.kinds import beside
from eacop.problems.models.spec import Fit, Input, is_number, number

_OF_THE_FILE = ("file", "sheet", "time", "encoding", "decimal")


class Log(NamedTuple):
    """A file with its times, and the rows of each experiment. The name "" stands for every experiment."""

    file: DataFile
    timeline: Timeline
    rows: dict[str, Ints]


def read_signal(path: Path, fields: Input, key: str, system: System) -> tuple[Signal, DataFile]:
    """An entry of `[control.inputs]` that names a file, and that file. Dates count from the earliest."""
    if fields.file is None:
        raise fields.at("file").error("is missing. Name the file that holds the input.")
    column = key if fields.column is None else fields.column
    log = _open(beside(path, fields.file), fields, column, system.time_unit)
    values = log.file.read(column, f"is the input {key}", fields.unit, key)
    if not system.time_unit:
        time_units.check(system, log.timeline.unit, log.file.units, log.file.warnings)
    signal = _signal(log, log.rows[""], log.timeline.times(log.rows[""]), values, fields, key)
    return signal, log.file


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
    """The inputs of each experiment of a fit. `data` is the file of its measurements."""

    def __init__(self, path: Path, fit: Fit, system: System, data: Log) -> None:
        self._path, self._fit, self._system, self._data = path, fit, system, data
        self._logs: dict[tuple[str, ...], Log] = {}
        self._values: dict[tuple[DataFile, str, str], Floats] = {}
        self.units: dict[str, str] = {}
        self._sources: dict[tuple[str, str], str] = {}
        self.signals = {
            name: {canonical(key): self._read(name, key) for key in fit.inputs} for name in data.rows
        }

    @property
    def files(self) -> list[DataFile]:
        return [log.file for log in self._logs.values()]

    def warnings(self, ends: dict[str, float]) -> list[str]:
        """Refuse an input that is unknown for much of the time up to `ends`. A stored run is only warned."""
        start, warnings = self._system.start_time, list[str]()
        for key in self._system.inputs:
            read = [name for name in ends if (name, key) in self._sources]
            if short := [name for name in read if not covers(self.signals[name][key], start, ends[name])]:
                name = short[0]
                first, last = self.signals[name][key].times[[0, -1]]
                rules.refuse(
                    f"An input does not cover the simulated time. In {self._sources[name, key]}, {key} runs "
                    f"from {first:g} to {last:g}, and the simulation from {start:g} to {ends[name]:g}"
                    f"{f' (experiment {quoted(short)})' * bool(name)}. Check the unit and the origin of its "
                    "times. If they are right, add a row with its value at each end that is missing.",
                    warnings,
                )
        return warnings

    def _read(self, name: str, key: str) -> Signal:
        fields = self._entry(name, key)
        if not isinstance(fields, Input):
            return Signal(np.array([self._system.start_time]), np.array([fields]), True)
        column = key if fields.column is None else fields.column
        log = self._log(fields, column)
        if (log.file, column, key) not in self._values:
            # Without a unit of its own, an input has that of its first column in every experiment.
            unit = fields.unit or self.units.get(key, "")
            role = f"is the input {key} ({'held' if fields.hold else 'linear'} between rows)"
            self._values[log.file, column, key] = log.file.read(column, role, unit, key)
            self.units[key] = unit or log.file.units[canonical(key)][1]
        rows = next((rows for each, rows in log.rows.items() if same(each) in ("", same(name))), None)
        if rows is None:
            raise InputError(
                f"{log.file.table.name} has no rows for the experiment {name!r}, only for {quoted(log.rows)}."
                + (suggest(name, log.rows) or f" Add them, or give it its own {key} under fit.experiments.")
            )
        times = log.timeline.times(rows, (self._data.timeline, self._data.rows[name]))
        label = key + f" in the experiment {name!r}" * bool(name)
        signal = _signal(log, rows, times, self._values[log.file, column, key], fields, label)
        if log is not self._data or np.ptp(signal.values):  # one value beside all samples holds throughout
            self._sources[name, canonical(key)] = log.file.table.name
        return signal

    def _entry(self, name: str, key: str) -> Input | float:
        """An experiment's entry says only what differs, but another file is read in its own way."""
        general = self._fit.inputs[key]
        own = [each for each in own_settings(self._fit, name) if canonical(each[0]) == canonical(key)]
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

    def _log(self, fields: Input, column: str) -> Log:
        if fields.given().keys().isdisjoint(_OF_THE_FILE):
            return self._data
        how = tuple(getattr(fields, each) or "" for each in _OF_THE_FILE)
        if how in self._logs and not self._logs[how].file.table.matching(column):
            how += (column,)  # it may be on another sheet
        if how not in self._logs:
            path = beside(self._path, self._fit.data if fields.file is None else fields.file)
            if fields.file is None:
                shared = {key: value for key, value in self._fit.given().items() if key in _OF_THE_FILE[3:]}
                fields = Input.read(shared | fields.given(), fields.at())
            self._logs[how] = _open(
                path, fields, column, self._data.timeline.unit, self._fit, self._data.rows
            )
        return self._logs[how]


def _open(
    path: Path,
    fields: Input,
    column: str,
    unit: str,
    fit: Fit | None = None,
    names: Collection[str] = (),
) -> Log:
    experiment, time = (fit.experiment or "", fit.time or "") if fit else ("", "")
    file = DataFile(path, fields, [column], experiment, names, measurements=False)
    # The marks in the data file concern its measurements.
    if fit is None or path.name != Path(fit.data).name:
        drop_marked(file, fields, column, fit)
    rows = by_column(file, experiment) if file.table.find(experiment) else {"": np.arange(len(file.table))}
    known = {"", *map(same, names)}
    if others := [name for name in rows if same(name) not in known]:
        file.remarks.append(f"The rows of {quoted(others)} in {file.table.name} belong to no experiment.")
        if alike := [name for name in others if any(is_slip(name, each) for each in names)]:
            rules.refuse(
                f"In {file.table.name}, {quoted(alike)} is named nearly as an experiment of the data. "
                "Correct the name, or start those rows with # to leave them out.",
                file.warnings,
            )
    if fields.time is None and file.table.find(time):
        position = file.table.position(time)
    else:
        position = time_column(file, fields, [column])
    return Log(file, Timeline(file, position, unit, rows), rows)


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
