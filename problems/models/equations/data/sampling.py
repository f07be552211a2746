"""When the samples were taken: how long after the start, and on which side of an event at their time."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eacop import rules
from eacop.arrays import Floats, Ints, Mask
from eacop.errors import suggest
from eacop.problems.data import Columns, DataTable, fold, units, without_unit
from eacop.problems.data.numerals import is_set
from eacop.problems.data.times import Timeline
from eacop.problems.expressions.parser import TIME, Expression
from eacop.problems.fields import Answer, DoubtError, mention
from eacop.problems.models.equations.events import Event
from eacop.problems.models.equations.experiment import Experiment
from eacop.problems.models.equations.system import Formulas, System, value_of
from eacop.problems.models.spec import Fit

# As a share of the times: far more than their rounding, and far less than any tolerance of a simulation.
_MARGIN = 1e-10
_TRIALS = 64
_SIDES = {
    "before": re.compile(
        r"(?i)\b(pre(dos|feed|bolus|inj)\w*|pre|before|prior|trough|vor(her)?|avant|antes)\b"
    ),
    "after": re.compile(r"(?i)\b(post(dos|feed|bolus|inj)\w*|post|after|peak|nach(her)?|après|después)\b"),
}
_YEAR = re.compile(r"(calendar)?year|yr|jahr|année|año|anno|ano|jaar|år|rok|год|年")


def check_origin(file: Columns, timeline: Timeline, system: System, times: Floats) -> None:
    """For a model that gives no start time, refuse times that seem not to count from zero."""
    first, last = float(np.fmin.reduce(times)), float(np.fmax.reduce(times))
    table, column, span = file.table, timeline.column, last - first
    unit, name = table.time_unit(column), table.columns[column]
    short = units.is_time(unit) and not units.same(unit, "yr")
    remedy = "If it starts at any other time, give that."
    if timeline.begins_late:
        sign = f"may hold times of day, as it begins {first:g} {timeline.unit} after midnight"
        remedy = "Or put the date before each time, and each experiment starts at its first row."
    elif not system.units or not first > span:
        return
    elif _YEAR.fullmatch(fold(without_unit(name))) or (first >= 1000 and last <= 2200 and span and not short):
        sign = f"may hold calendar years, from {table.cells[column][int(np.nanargmin(times))]} on"
    elif span and first > (10 if first >= 1000 else 100) * span:
        sign = f"runs from {first:.10g} to {last:.10g}, far from 0"
        remedy += " If those numbers stand for dates, write them as dates."
    else:
        return
    answers = [Answer("the model starts at time 0", ("start_time",), 0.0)]
    if system.units:
        answers.insert(
            0, Answer("the initial values hold at the first of these times", ("start_time",), first)
        )
    doubt = DoubtError(
        f"The start of the model is in doubt. Column {name!r} of {table.name} {sign}.", answers, remedy
    )
    rules.refuse(doubt, file.warnings)


def before_start(file: Columns, fit: Fit, system: System, times: Floats) -> list[int]:
    """The rows that lie before the start, if the model says to leave them out."""
    ignore = fit.before_start and system.units
    if rows := np.flatnonzero(times < system.start_time).tolist() if ignore else []:
        file.notes.append(f"Before the start, and not fitted: {file.table.name_rows(rows)}.")
    return rows


def check_start(table: DataTable, fit: Fit, system: System, times: Floats, used: Mask) -> None:
    start = system.start_time
    if system.units and (rows := np.flatnonzero(used & (times < start)).tolist()):
        raise DoubtError(
            f"{table.name}, {table.name_rows(rows)} {'have' if rows[1:] else 'has'} a time before the start, "
            f"{start:g}, at which the initial values hold.",
            [fit.at("before_start").answer("such samples are a baseline, to be left out", "ignore")],
            f"To fit them, the model must start at {times[rows].min():.15g}, from the values that held then, "
            f"and whatever is added at {start:g}, such as a dose, must be an event "
            "in place of an initial value.",
        )


def at_events(
    file: Columns,
    fit: Fit,
    system: System,
    observables: Sequence[Expression],
    experiments: Sequence[Experiment],
    rows: Sequence[Ints],
) -> list[Experiment]:
    """The experiments, with each sample on its side of a jump in what it measures. `rows` are the table's."""
    if rules.earlier():
        return list(experiments)
    table = file.table
    jumps = [moments(system, observables, each) for each in experiments]
    doubtful = sorted({int(row) for own, at in zip(rows, jumps, strict=True) for row in own[~np.isnan(at)]})
    sides = _stated_sides(file, fit, doubtful)
    for side in _SIDES:
        if own_rows := [row for row in doubtful if sides[row] == side]:
            file.notes.append(f"Taken just {side} the event at their time: {table.name_rows(own_rows)}.")
    placed = []
    for experiment, own, at in zip(experiments, rows, jumps, strict=True):
        early = np.array([sides.get(row) == "before" for row in own.tolist()])
        shifts = at - experiment.times - early * _margin(system, experiment.times)
        placed.append(replace(experiment, shifts=np.nan_to_num(shifts)) if doubtful else experiment)
    return placed


def _stated_sides(file: Columns, fit: Fit, rows: list[int]) -> dict[int, str]:
    table, stated, field = file.table, fit.at_event or "", fit.at("at_event")
    if fold(stated) in _SIDES:
        return dict.fromkeys(rows, fold(stated))
    if fit.at_event is not None:
        if not table.find(stated):
            hint = suggest(stated, [*_SIDES, *table.columns])
            raise field.error(f"is {stated!r}. Give 'before', 'after' or a column of {table.name}.{hint}")
        column = file.use(table.position(stated), "says whether a sample was taken before or after an event")
        sides = _sides(table, column, rows)
        for row in (row for row in rows if not sides[row]):
            raise table.error(row, column, "does not say when the sample was taken. Write before or after.")
        return sides
    if not rows:
        return {}
    telling = [
        header
        for column, header in enumerate(table.columns)
        if column not in file.uses and all(_sides(table, column, rows).values())
    ]
    remedy = "If they differ, name a column in ", mention("fit.at_event"), " that says before or after."
    raise DoubtError(
        f"{table.name}, {table.name_rows(rows)}: at the very time of such a sample, an event or a jump of an "
        "input changes what it measures.",
        [
            *(field.answer(f"column {each!r} says when each was taken", each) for each in telling),
            *(field.answer(f"all were taken just {side} it", side) for side in _SIDES),
        ],
        "" if telling else remedy,
    )


def _sides(table: DataTable, column: int, rows: Collection[int]) -> dict[int, str]:
    """What the column says of each row, in words or as a flag under a header such as "predose"."""

    def side_in(text: str) -> str:
        found = [side for side, words in _SIDES.items() if words.search(re.sub(r"[_\d]", " ", text))]
        return found[0] if len(found) == 1 else ""

    cells, headed = table.cells[column], side_in(table.columns[column])
    flags: dict[bool | None, str] = {True: headed, False: ({*_SIDES} - {headed}).pop()} if headed else {}
    return {row: side_in(cells[row]) or flags.get(is_set(cells[row]), "") for row in rows}


def _margin(system: System, times: Floats) -> Floats:
    return _MARGIN * np.maximum(abs(times), 0.01 * (times.max() - system.start_time) or 1.0)


@np.errstate(all="ignore")
def moments(system: System, observables: Sequence[Expression], experiment: Experiment) -> Floats:
    """(rows,) the time of a jump in what a row measures, if it is the row's own time, and otherwise NaN."""
    times, found = experiment.times, np.full(len(experiment.times), np.nan)
    if not (system.events or experiment.inputs):
        return found
    definitions, margin = system.definitions_with(experiment.settings), _margin(system, times)
    definitions = {name: each for name, each in definitions.items() if name not in experiment.inputs}
    jumps: list[tuple[Floats, Mapping[str, Expression]]] = [
        (at, event.changes) for event in system.events for at in _nearest(event, definitions, times, margin)
    ]
    for name, signal in experiment.inputs.items():
        steps = (np.diff(signal.values) != 0) & (signal.hold | (np.diff(signal.times) == 0))
        if len(changes := signal.times[1:][steps]):
            nearest = changes[np.searchsorted((changes[1:] + changes[:-1]) / 2, times)]
            jumps.append((nearest, {name: Expression((np.pi,))}))
    measured = ~np.isnan(experiment.measured) & (experiment.weights > 0)
    for at, new_values in jumps:
        same = (abs(at - times) < margin / 2) | _is_rounded(times, at) | _is_rounded(at, times)
        if (same := same & (at >= system.start_time - margin / 2)).any():
            changed = _changed(system, definitions, experiment.inputs, observables, new_values, at[same])
            found = np.where(same & measured[:, changed].any(axis=1), np.fmax(at, system.start_time), found)
    return found


def _nearest(
    event: Event, definitions: Mapping[str, Expression], times: Floats, margin: Floats
) -> Iterator[Floats]:
    """Of each of the event's series of times that are known beforehand, the nearest to each row."""
    if event.condition:
        before, after = (
            value_of(event.condition, definitions, {TIME: times + by * margin}) for by in (-0.25, 0.25)
        )
        yield np.where(after > before, times + margin / 4, np.nan)
    for time in event.times:
        first = value_of(time, definitions)
        every = value_of(event.every, definitions) if event.every else np.nan
        until = value_of(event.until, definitions) if event.until else np.nan
        repeats = np.fmin(np.round((times - first) / every), np.floor((until + margin - first) / every))
        yield first + np.nan_to_num(np.maximum(repeats, 0) * every)


def _is_rounded(short: Floats, long: Floats) -> Mask:
    """As 0.333 is of a third, but not 12 of 12.001."""
    is_endless = ~np.isclose(long, np.round(long, 8), rtol=1e-12, atol=0)
    rounded = np.any([short == np.round(long, digits) for digits in range(2, 9)], axis=0)
    return is_endless & rounded & (abs(short - long) < 0.011 * abs(long))


def _changed(
    system: System,
    definitions: Mapping[str, Expression],
    inputs: Collection[str],
    observables: Sequence[Expression],
    new_values: Mapping[str, Expression],
    times: Floats,
) -> Mask:
    """Which observables a jump changes, at any of a number of arbitrary states.

    Their names would not tell: a dose may be 0, and drawing off a sample leaves a concentration as it is.
    """
    random = np.random.default_rng(0)
    before: dict[str, Any] = {TIME: random.choice(times, _TRIALS)}
    before |= {name: 10 ** random.uniform(-3, 3, _TRIALS) for name in (*system.units, *inputs)}
    before |= {name: random.uniform(0.1, 10, _TRIALS) for name in system.columns}
    before |= {each.name: random.uniform(each.lower, each.upper, _TRIALS) for each in system.unknowns}
    after = before | {name: value_of(formula, definitions, before) for name, formula in new_values.items()}

    def differs(formula: Expression) -> bool:
        old, new = (value_of(formula, definitions, each) for each in (before, after))
        if np.isnan(old).all():
            return any(after[name] is not before[name] for name in Formulas([formula], definitions).inputs)
        return not np.allclose(old, new, rtol=1e-12, atol=0, equal_nan=True)

    moving = list(system.algebraic.values())
    while disturbed := [each for each in moving if differs(each.residual)]:
        moving = [each for each in moving if each not in disturbed]
        names = Formulas([each.residual for each in disturbed], definitions).inputs & system.algebraic.keys()
        after |= {name: 1.5 * before[name] for name in names}
    return np.array([differs(each) for each in observables])
