"""A result against an option, a variable or any other field, with a point for each run."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from eacop.charts.chart import (
    NEUTRAL,
    SERIES_COLOURS,
    Axis,
    Chart,
    Line,
    Style,
    spans_decades,
)
from eacop.experiments.formatting import count
from eacop.problems.catalogue import entries
from eacop.storage.mlflow.history import LoggedRun, SearchField
from eacop.storage.mlflow.listing import OBJECTIVE, as_number, field_label, natural_key

PROBLEM, METHOD, SOLVER = (SearchField("params", key) for key in ("problem", "method", "solver"))
VIOLATION = SearchField("metrics", "violation")
# What the runs must hold besides the two fields that are plotted.
FIELDS = (PROBLEM, METHOD, SOLVER, VIOLATION)
MOST_POINTS = 10_000

_INFEASIBLE = "infeasible"
_COLOURS = [colour for colour in SERIES_COLOURS if colour != NEUTRAL]


def scatter_chart(runs: Sequence[LoggedRun], x: SearchField, y: SearchField) -> Chart:
    """The remark says which runs are left out. A field that is not always a number becomes categories."""
    finished = [run for run in runs if run.status == "FINISHED"]
    drawn = [run for run in finished if _has(run, x) and _has(run, y)]
    left_out = {
        "not finished": len(runs) - len(finished),
        "without both values": len(finished) - len(drawn),
        f"at random, to keep to {MOST_POINTS:,} points": max(len(drawn) - MOST_POINTS, 0),
    }
    if len(drawn) > MOST_POINTS:
        drawn = [drawn[i] for i in np.random.default_rng(0).choice(len(drawn), MOST_POINTS, replace=False)]
    remarks = [f"Left out {why}: {n:,}." for why, n in left_out.items() if n]
    if y == OBJECTIVE and (problems := len({run.value(PROBLEM) for run in drawn})) > 1:
        remarks += [f"These are {count(problems, 'problem')}, whose objectives do not compare. Choose one."]
    if not drawn:
        return Chart(field_label(y), Axis(), Axis(), [], remark=" ".join(remarks))

    (across, x_axis), (up, y_axis) = _placed(drawn, x), _placed(drawn, y)
    groups = _groups(drawn)
    colours = dict(zip([name for name in groups if name != _INFEASIBLE], cycle(_COLOURS)))
    styles = {name: Style(colours.get(name, NEUTRAL), "solid") for name in groups}
    marks = [Line(across[rows], up[rows], name, styles[name], "points") for name, rows in groups.items()]
    return Chart(
        field_label(y), x_axis, y_axis, marks, 420, " ".join(remarks), legend=list(groups) != ["runs"]
    )


def _has(run: LoggedRun, field: SearchField) -> bool:
    value = run.value(field)
    return isinstance(value, str) or as_number(value) is not None


def _placed(runs: Sequence[LoggedRun], field: SearchField) -> tuple[Any, Axis]:
    """Positions along an axis. A wide positive range gets a log axis, with zeros drawn at its foot."""
    title, values = field_label(field), [run.label(field.key) or run.value(field) for run in runs]
    numbers = np.array([as_number(value) for value in values], dtype=float)
    if np.isnan(numbers).any():
        places = {text: i for i, text in enumerate(sorted(set(map(str, values)), key=natural_key))}
        labels = [_problem_names().get(text, text) if field == PROBLEM else text for text in places]
        axis = Axis(title, categories=labels, limits=(-0.5, len(places) - 0.5))
        return np.array([places[str(value)] for value in values]), axis
    if field.key in ("run", "seed") or not spans_decades(numbers[numbers != 0]):
        return numbers, Axis(title)
    floor = numbers[numbers > 0].min() / 10
    note = f" (zero is drawn at {floor:.0e})" if (numbers == 0).any() else ""
    return np.maximum(numbers, floor), Axis(title + note, log=True)


def _groups(runs: Sequence[LoggedRun]) -> dict[str, list[int]]:
    """The rows of each colour: by problem, by method or by solver, whichever first tells a few apart."""
    by = next(
        (f for f in (PROBLEM, METHOD, SOLVER) if 1 < len({r.value(f) for r in runs}) <= len(_COLOURS)),
        None,
    )
    names, groups = _problem_names() if by == PROBLEM else {}, defaultdict(list)
    for row, run in enumerate(runs):
        name = str(run.value(by) or "others") if by else "runs"
        groups[_INFEASIBLE if run.infeasible else names.get(name, name)].append(row)
    return {name: groups[name] for name in sorted(groups, key=natural_key)}


def _problem_names() -> dict[str, str]:
    return {entry.id: entry.name for entry in entries()}
