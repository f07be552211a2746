"""The values of a measured column, with their detection limits and what the model says of their noise."""

import re
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.errors import InputError
from eacop.notation import plain_number
from eacop.problems.data import DataTable, rules, units
from eacop.problems.data.numerals import LIMIT, UNDETECTED
from eacop.problems.data.units import Conversion
from eacop.problems.expressions.parser import Apply, Expression, canonical
from eacop.problems.fields import InFile
from eacop.problems.models.equations.datafile import DataFile, finite
from eacop.problems.models.equations.experiment import Data
from eacop.problems.models.equations.system import Formulas, System
from eacop.problems.models.spec import Fit, Observable


class Readings(NamedTuple):
    """(rows,) of one column, as in `Experiment`."""

    measured: Floats
    weights: Floats
    censored: Ints


def stated_noise(fit: Fit, fields: Observable) -> str:
    """As in `NoiseModel.stated`. Weights say how the observables compare, so these then share one noise."""
    if fields.noise and fit.noise:
        raise fields.at("noise").error(
            "contradicts one noise for all columns", InFile(' (noise = "pooled")'), ". Keep one of them."
        )
    if fields.sigma is not None:
        return "given" if fields.weight is None and fit.weight is None else "pooled"
    return fields.noise or (
        "pooled" if fit.noise or any(each.weight for each in fit.observables.values()) else ""
    )


def sigma_formula(
    table: DataTable, key: str, fields: Observable, formula: Expression, system: System
) -> Expression | None:
    """The sigma, if it follows the model."""
    text = fields.sigma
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
        table.column(text)  # which refuses it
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
                'noise estimated, remove both, and write noise = "constant", "proportional" or "combined".'
            )


def read_readings(
    file: DataFile, column: int, fields: Observable, convert: Conversion, unit: str, sigma_is_formula: bool
) -> Readings:
    """A sigma or a limit is in the unit of the measured column, unless it is a column with its own."""
    table, header = file.table, file.table.columns[column]

    def per_row(key: str, default: float) -> tuple[Floats, Conversion]:
        value = getattr(fields, key)
        if not isinstance(value, str):
            if value is not None and key != "weight" and convert != Conversion():
                file.remarks.append(
                    f"The {key} of {header!r} is in that column's unit, and is converted with it."
                )
            return np.full(len(table), default if value is None else value), convert
        other, own, words = table.position(value), convert, ""
        if key != "weight" and units.may_be_unit(file.unit(other, unit)):
            own, words = file.conversion(other, unit)
        return finite(table, file.use(other, f"is the {key} of {header!r}{words}")), own

    limits, own = per_row("limit", np.nan)
    measured, censored = _with_limits(file, column, convert, own(limits))
    if fields.noise == "log" and len(rows := np.flatnonzero(measured <= 0)):
        raise InputError(
            f"Column {header!r} of {table.name} is not above zero on {table.name_rows(rows.tolist())}, so "
            'its noise cannot be "log". Write a detection limit there, as in <0.5, clear those cells, or '
            'choose noise = "combined".'
        )
    sigma = np.ones(len(table))
    with np.errstate(all="ignore"):
        if fields.sigma is not None and not sigma_is_formula:
            sigma, own = per_row("sigma", 1.0)
            sigma = sigma * own.scale
        return Readings(measured, per_row("weight", 1.0)[0] / (sigma * np.abs(sigma)), censored)


def _with_limits(file: DataFile, column: int, convert: Conversion, limits: Floats) -> tuple[Floats, Ints]:
    """The values, and where they are limits. `limits` stand for those that a cell does not state."""
    table, header = file.table, file.table.columns[column]
    cells, censored = list(table.cells[column]), np.zeros(len(table), dtype=np.int64)
    unstated = np.zeros(len(table), dtype=bool)
    for row, cell in enumerate(cells):
        if sign := LIMIT.match(cell):
            cells[row], censored[row] = cell[sign.end() :], -1 if sign["below"] else 1
        elif UNDETECTED.fullmatch(cell):
            cells[row], censored[row], unstated[row] = "", -1, True
    if undecided := [row for row, cell in enumerate(cells) if cell.lower() in ("nd", "n.d.")]:
        file.remarks.append(
            f"Column {header!r} has {cells[undecided[0]]!r} on {table.name_rows(undecided)}, which is read "
            "as not determined. If it means not detected, write the limit, as in <0.5."
        )
    measured = convert(finite(table.with_cells(column, cells) if censored.any() else table, column))
    measured[unstated] = limits[unstated]
    if rows := np.flatnonzero(unstated & np.isnan(measured)).tolist():
        # What could not be detected lies under all that could.
        detected = measured[(censored == 0) & (measured > 0)]
        reading = "left out"
        if len(detected) and not rules.earlier():
            measured[rows], reading = detected.min(), "read as less than the column's least value"
        file.remarks.append(
            f"Column {header!r} has {table.cells[column][rows[0]]!r} on {table.name_rows(rows)}, which is "
            f"{reading}. If you know the limit, write it, as in <0.5, or give the observable a limit."
        )
    censored[np.isnan(measured)] = 0
    for side, words in ((-1, "below its detection limit"), (1, "above its upper limit")):
        if rows := np.flatnonzero(censored == side).tolist():
            file.remarks.append(
                f"Column {header!r} is {words} on {table.name_rows(rows)}. Such a value counts as censored."
            )
    return measured, censored
