"""Experiments that are added later: further data files, and columns that say how an experiment was run."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eacop import rules
from eacop.arrays import Ints
from eacop.errors import InputError, suggest
from eacop.problems.data import Columns, DataTable, fold, without_unit
from eacop.problems.data.measurements import read_measurements
from eacop.problems.data.numerals import is_missing
from eacop.problems.expressions.parser import canonical
from eacop.problems.fields import FieldError, mention
from eacop.problems.models.equations.experiment import Experiment, Signal
from eacop.problems.models.equations.system import System, value_of
from eacop.problems.models.kinds import beside
from eacop.problems.models.spec import Fit, Input

_MARKED = re.compile(r"(?i)(initial|set|step|ramp)\s*:\s*(.+)")


class Stated(NamedTuple):
    """A column that needs no field. It gives an input if `hold` says how, and else one value."""

    column: int
    hold: bool | None = None

    def is_given(self, table: DataTable, rows: Ints) -> bool:
        return not all(is_missing(table.cells[self.column][row]) for row in rows)


def open_further(path: Path, name: str, fit: Fit, wanted: Collection[str]) -> tuple[Columns, Fit]:
    """A file of `more_data`, and the fields for it. Those about the first file's layout hold if they fit."""

    def opened(*dropped: str) -> Columns:
        fields = _with(fit, **dict.fromkeys(["variable", "decimal", *dropped]))
        return read_measurements(beside(path, name), fields, wanted, fit.experiment or "", [*fit.experiments])

    file = None
    with suppress(InputError):
        file = opened() if fit.sheet else None
    table = (file := file or opened("sheet")).table
    if table.separator and not table.decimal_marks:
        file.table = replace(table, decimal=fit.decimal)
    headers = {
        "time": fit.time and table.find(fit.time),
        "experiment": table.find(*filter(None, [fit.experiment]), "Experiment", "Run", "Batch"),
    }
    file.given = {role: header for role, header in {**file.given, **headers}.items() if header}

    def present(names: Sequence[str | None], *words: str) -> list[str]:
        return [each for each in names if each and (table.matching(each) or fold(each) in words)]

    at_event = next(iter(present([fit.at_event], "before", "after")), None)
    ignore = present(fit.ignore or [], "none") or None
    return file, _with(fit, data=name, unused=present(fit.unused), ignore=ignore, at_event=at_event)


def _with(fit: Fit, **fields: Any) -> Fit:
    """With other fields. None leaves one out."""
    other = fit.model_copy(update=fields)
    other.model_fields_set.difference_update(key for key, value in fields.items() if value is None)
    return other


def stated_columns(
    file: Columns, fit: Fit, system: System, wanted: Collection[str], first: DataTable | None
) -> dict[str, Stated]:
    """By the model's names: the columns headed as in "step: F", and those that the `first` file lacks."""
    table, stated = file.table, {}
    if first:
        others = [*wanted, *system.columns, *fit.unused, *file.given.values(), "time", "t"]
        others += [each.column for each in (*fit.conditions.values(), *fit.columns.values())]
        taken = {column for name in filter(None, others) for column in table.matching(name)}
        plain: list[tuple[str, str, bool | None]] = [(name, name, None) for name in system.constants]
        plain += [(name, f"initial {name}", None) for name in system.initial]
        for key, each in fit.inputs.items():
            header, hold = (each.column or key, each.hold) if isinstance(each, Input) else (key, True)
            plain += [(canonical(key), key, hold), (canonical(key), header, hold)]
        # Of two names that differ only in letter case, the one that is spelt alike comes first.
        for name, header, hold in sorted(plain, key=lambda p: p[1] not in map(without_unit, table.columns)):
            if not first.matching(header) and {*table.matching(header)} - taken:
                stated[name] = Stated(table.position(header), hold)
                taken.add(stated[name].column)
    for column, header in enumerate(table.columns if not rules.earlier() else ()):
        found = _MARKED.fullmatch(without_unit(header))
        if not found or any(column in table.matching(each) for each in (*fit.unused, *wanted)):
            continue
        hold = {"step": True, "ramp": False}.get(found[1].lower())
        names = [*system.constants, *system.inputs, *(system.initial if hold is None else ())]
        alike = [name for name in names if name == canonical(found[2])]
        alike = alike or [name for name in names if fold(name) == fold(found[2])]
        if len(alike) != 1:
            raise FieldError(
                f"Column {header!r} of {table.name} names no constant, input or initial value of the model."
                f"{suggest(found[2], names)} If it plays no part, list it in ",
                mention("fit.unused"),
                ".",
            )
        stated[alike[0]] = Stated(column, True if hold is None and alike[0] in system.inputs else hold)
    for each in stated.values():
        file.uses[each.column] = []  # so that it is given no other role
    return stated


def share_inputs(system: System, experiments: Sequence[Experiment]) -> None:
    """A constant that varies in some experiment becomes an input, which the others hold at its value."""
    names = [name for name in system.constants if any(name in each.inputs for each in experiments)]
    for each in experiments if names else ():
        definitions = system.definitions_with(each.settings)
        for name in names:
            value = value_of(definitions[name], definitions)
            held = Signal(np.array([system.start_time]), np.array([value]), True)
            if each.inputs.setdefault(name, held) is held and np.isnan(value):
                raise definitions[name].where.error(
                    f"must be a known number in {each.name!r}, since another experiment gives it in time."
                )
            each.settings.pop(name, None)
    if names:
        system.inputs = [*system.inputs, *names]
        system.constants = [name for name in system.constants if name not in names]
        system.definitions = {name: each for name, each in system.definitions.items() if name not in names}
        fixed = [
            *system.initial.values(),
            *system.guesses,
            *map(system.definitions.__getitem__, system.constants),
        ]
        fixed += [formula for event in system.events for formula in event.schedule]
        system.check_fixed([*fixed, *(formula for each in experiments for formula in each.settings.values())])
