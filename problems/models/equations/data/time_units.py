"""The unit of a model's time, held against the units of its rates: minutes must not meet a rate in 1/h."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from eacop import rules
from eacop.problems.data import units
from eacop.problems.expressions.parser import TIME
from eacop.problems.fields import Answer, DoubtError, FieldError, mention
from eacop.problems.models.equations.system import Formulas, System

_USUAL_FACTORS = (24, 60, 1440, 3600, 86400)


class _Timed(NamedTuple):
    """A name whose `unit` is a `time` or per that, and the `formulas` that use it."""

    name: str
    unit: str
    time: str
    formulas: list[Formulas]


def imply(system: System) -> list[str]:
    """Give a model without a `time_unit` that of its unknowns, if nothing else in it could tell otherwise.

    Returns:
        A note, if that was done.
    """
    if system.time_unit or rules.earlier():
        return []
    timed = list(_timed(system, {each.name: each.unit for each in system.unknowns}))
    if not timed or any(_holds(each.formulas, _USUAL_FACTORS) for each in timed):
        return []
    # The times that the model itself names may be in the unit of the data.
    simulated = Formulas([*system.rates.values(), *system.other_formulas], system.definitions)
    name, unit, time, _ = timed[0]
    alike = all(units.same(each.time, time) for each in timed)
    if system.start_time or TIME in simulated.inputs or not alike:
        return []
    system.time_unit = time
    return [f"The model states no unit of time. Its time runs in {time}, since {name} is in {unit}."]


def check(system: System, unit: str, columns: Mapping[str, tuple[str, str]], warnings: list[str]) -> None:
    """Refuse a rate that is given in another unit of time, unless the formulas convert it.

    Args:
        unit: That of the times which were read, if it is known.
        columns: As in `Columns.units`.
    """
    stated = {each.name: each.unit for each in system.unknowns}
    stated |= {} if system.time_unit else system.supplied_units
    for name, rate, time, formulas in _timed(system, stated):
        if not unit or units.same(time, unit):
            continue
        if system.time_unit and (not units.is_time(unit) or _converts(formulas, time, unit)):
            continue
        doubt = f"The time runs in {unit}, but {name} is in {rate}."
        if system.time_unit:
            remedy = f" or the unit of {name}, or write out the factor between {unit} and {time} "
            rules.refuse(
                FieldError(f"{doubt} Correct ", mention("time_unit"), remedy, "in the formulas."), warnings
            )
        else:
            readings = {time: f"the formulas count time in {time}", unit: f"they convert {name} themselves"}
            answers = [Answer(reading, ("time_unit",), each) for each, reading in readings.items()]
            rules.refuse(DoubtError(doubt, answers), warnings)
    for name, (written, _) in columns.items():
        unstated = system.supplied_units.get(name) == "" and name not in system.units
        if unstated and (expected := _expected(system, name, written, unit)):
            complaint = (
                f"is missing, and the column of {name} is in {written}, which does not go with the model's "
                f"rates. Give the unit that the formulas expect, {expected}, and it is converted."
            )
            rules.refuse(system.supplied[name].at("unit").error(complaint), warnings)


def _timed(system: System, stated: Mapping[str, str]) -> Iterator[_Timed]:
    """Of the names whose units are `stated`, those that meet the time in a formula."""
    if times := {name: time for name, unit in stated.items() if (time := units.time_in(unit))}:
        expressions = (*system.rates.values(), *system.other_formulas, *system.curves)
        formulas = [Formulas([each], system.definitions) for each in expressions]
        formulas = [each for each in formulas if system.units or TIME in each.inputs]
        for name, time in times.items():
            if using := [each for each in formulas if _uses(each, name)]:
                yield _Timed(name, stated[name], time, using)


def _expected(system: System, name: str, written: str, unit: str) -> str:
    """The unit that a column should have, if it enters a rate with no unknown to make up for another."""
    if not ((time := units.time_in(written)) and units.is_time(unit)):
        return ""
    unknowns, expected = {each.name for each in system.unknowns}, ""
    for state, rate in system.rates.items():
        for term in rate.terms():
            if term.steps == (name,) and system.units[state]:  # as in V' = F
                flow = f"{system.units[state]}/{unit}"
                if convert := units.conversion(written, flow):
                    return "" if convert == units.Conversion() else flow
            used = Formulas([term], system.definitions)
            plain = _uses(used, name) and unknowns.isdisjoint(used.inputs)
            if plain and not (units.same(time, unit) or _converts([used], time, unit)):
                expected = unit.join(written.rsplit(time, 1))
    return expected


def _uses(formulas: Formulas, name: str) -> bool:
    return name in formulas.inputs or name in formulas.definitions


def _converts(formulas: list[Formulas], source: str, target: str) -> bool:
    return _holds(formulas, [each.scale for each in units.conversions(source, target)])


def _holds(formulas: list[Formulas], factors: Iterable[float]) -> bool:
    """Whether they have a factor, or its inverse. It may take in a prefix: 0.06 takes mL/min to L/h."""
    parts = (part for each in formulas for part in (*each.expressions, *each.definitions.values()))
    numbers = {step for part in parts for step in part.steps if isinstance(step, float)}
    wanted = [each**power * prefix for each in factors for power in (1, -1) for prefix in (1, 1e3, 1e-3)]
    return any(math.isclose(number, each, rel_tol=2e-3) for number in numbers for each in wanted)
