"""Experiments that are added later: further data files, and columns that say how an experiment was run."""

import copy
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eacop import rules
from eacop.arrays import Ints
from eacop.errors import InputError, suggest
from eacop.problems.data import Columns, DataTable, fold, without_unit
from eacop.problems.data.headers import loosely
from eacop.problems.data.measurements import read_measurements
from eacop.problems.data.numerals import is_missing
from eacop.problems.expressions.parser import canonical
from eacop.problems.fields import FieldError, mention
from eacop.problems.models.equations.experiment import Experiment, Signal
from eacop.problems.models.equations.system import System, value_of
from eacop.problems.models.kinds import beside
from eacop.problems.models.spec import Fit, Input

_HEADER = re.compile(r"(?i)(?:(?P<kind>initial|set|step|ramp)(?:\s*(?P<colon>:)\s*|\s+))?(?P<name>.+)")


class Stated(NamedTuple):
    """A column that needs no field. It gives an input if `hold` says how, and else one value."""

    column: int
    hold: bool | None = None

    def is_given(self, table: DataTable, rows: Ints) -> bool:
        return not all(is_missing(table.cells[self.column][row]) for row in rows)


def open_further(path: Path, name: str, fit: Fit, wanted: Collection[str]) -> tuple[Columns, Fit]:
    """A file of `more_data`, and the fields for it. Those about the first file's layout hold if they fit."""

    def opened(sheet: str | None) -> Columns:
        fields = _with(fit, variable=None, decimal=None, sheet=sheet)
        return read_measurements(beside(path, name), fields, wanted, fit.experiment or "", [*fit.experiments])

    try:
        file = opened(fit.sheet)
    except InputError:  # it need not have the first file's sheet
        file = opened(None)
    table = file.table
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
    table: DataTable, fit: Fit, system: System, wanted: Collection[str], first: DataTable | None
) -> dict[str, Stated]:
    """The columns that are headed as in "step: F", by the model's names.

    In a further file the name alone is enough, unless the `first` has that column too and leaves it unused.
    """
    others = [*wanted, *system.columns, *fit.unused, fit.time or "t", fit.experiment, fit.weight]
    others += [each.column for each in (*fit.conditions.values(), *fit.columns.values())]
    taken = {column for name in filter(None, others) for column in table.matching(name)}
    logged = {canonical(key): each for key, each in fit.inputs.items() if isinstance(each, Input)}
    usual = dict.fromkeys(system.inputs, True) | {name: each.hold for name, each in logged.items()}
    stated = {}
    for column, header in enumerate(table.columns if not rules.earlier() else ()):
        found = _HEADER.fullmatch(without_unit(header))
        if not found or column in taken or not (found["colon"] or (first and not first.matching(found[0]))):
            continue
        kind = (found["kind"] or "").lower()
        names = {each.column or name: name for name, each in logged.items()}
        names |= {name: name for name in (*system.constants, *system.inputs)}
        names |= {name: name for name in system.initial if kind in ("initial", "set")}
        if name := _meant(found["name"], names):
            stated[name] = Stated(column, {"step": True, "ramp": False}.get(kind, usual.get(name)))
        elif found["colon"]:
            raise FieldError(
                f"Column {header!r} of {table.name} names no constant, input or initial value of the model."
                f"{suggest(found['name'], names)} If it plays no part, list it in ",
                mention("fit.unused"),
                ".",
            )
    return stated


def _meant(spelt: str, names: Mapping[str, str]) -> str:
    """Letter case counts only where it tells two names apart."""
    alike = {name for key, name in names.items() if loosely(key) == loosely(spelt)}
    return alike.pop() if len(alike) == 1 else names.get(canonical(spelt), "")


def with_shared_inputs(system: System, experiments: list[Experiment]) -> tuple[System, list[Experiment]]:
    """A constant that varies in some experiment becomes an input, which the others hold at its value."""
    names = [name for name in system.constants if any(name in each.inputs for each in experiments)]
    if not names:
        return system, experiments
    experiments, changed = [_holding(system, each, names) for each in experiments], copy.copy(system)
    changed.inputs = [*system.inputs, *names]
    changed.constants = [name for name in system.constants if name not in names]
    changed.definitions = {name: each for name, each in system.definitions.items() if name not in names}
    fixed = [*system.initial.values(), *system.guesses, *(system.definitions[c] for c in changed.constants)]
    fixed += [formula for event in system.events for formula in event.schedule]
    changed.check_fixed([*fixed, *(formula for each in experiments for formula in each.settings.values())])
    return changed, experiments


def _holding(system: System, experiment: Experiment, names: list[str]) -> Experiment:
    definitions, inputs = system.definitions_with(experiment.settings), dict(experiment.inputs)
    for name in (name for name in names if name not in experiment.inputs):
        if np.isnan(value := value_of(definitions[name], definitions)):
            raise definitions[name].where.error(
                f"must be a known number in {experiment.name!r}, since another experiment gives its course."
            )
        inputs[name] = Signal(np.array([system.start_time]), np.array([value]), True)
    settings = {name: each for name, each in experiment.settings.items() if name not in names}
    return replace(experiment, settings=settings, inputs=inputs)
