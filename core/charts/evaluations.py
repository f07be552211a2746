"""The charts of all of a run's evaluations."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from eacop.arrays import Floats, Ints, Mask
from eacop.charts import chart
from eacop.charts.chart import PLAIN, SERIES_COLOURS, Axis, Chart, Label, Line, Style, spans_decades
from eacop.evaluation_table import EvaluationTable, Variable
from eacop.importance import importance

_BLUE, _AMBER, _GREEN, _RED = (Style(SERIES_COLOURS[i], "solid") for i in (0, 2, 3, 9))
_SMALL: dict[str, Any] = {"height": chart.SMALL_HEIGHT, "width": chart.SMALL_WIDTH}
_MOST_DOTS, _MOST_LINES, _MOST_LABELLED, _MOST_BARS = 600, 200, 10, 12


def variable_charts(table: EvaluationTable) -> list[Chart]:
    """The objective against each variable. Failed points stand in a row above the rest."""
    if table.failed.all():
        return []
    (objective, values, outliers), (rows, left_out) = _objective(table), _sample(table, _MOST_DOTS)
    low, high = objective.lower, objective.upper
    top = high * (high / low) ** 0.1 if objective.log else high + (0.1 * (high - low) or 1)
    y = np.where(table.failed, top, values)
    up, remark, charts = _axis(objective), f"{outliers} {left_out}".strip(), list[Chart]()
    for i in table.free:
        variable, dots = table.variables[i], _dots(table, rows, _places(table, i), y)
        charts.append(
            Chart(variable.name, _axis(variable), up, dots, remark="" if charts else remark, **_SMALL)
        )
    return charts


def parallel_charts(table: EvaluationTable) -> list[Chart]:
    """A line for each evaluation, through its variables and its objective."""
    if table.failed.all():
        return []
    (objective, values, outliers), (rows, left_out) = _objective(table), _sample(table, _MOST_LINES)
    axes = [*(table.variables[i] for i in table.free), objective]
    heights = np.column_stack([table.unit[:, table.free], objective.scaled(values), values + np.nan])
    places, marks = np.arange(len(axes) + 1), list[Line | Label]()
    for name, style, own in _kinds(table, rows, tenth=True):
        width = 3.5 if name == "Best" else 1.0 if len(own) < 40 else 0.5
        marks.append(Line(np.tile(places, len(own)), heights[own].ravel(), name, style, "rules", width))
    upright = np.tile([0, 1, np.nan], len(axes))
    marks.append(Line(places[:-1].repeat(3), upright, shape="rules", width=1.0))
    for place, axis in enumerate(axes if len(axes) <= _MOST_LABELLED else ()):
        texts = axis.labels or (f"{axis.lower:.4g}", f"{axis.upper:.4g}")
        spots = np.linspace(0, 1, len(texts)) + 0.04 * np.sign(np.arange(len(texts)) - 0.5)
        marks += [Label(place + 0.01, *each, "left") for each in zip(spots.tolist(), texts, strict=True)]
    across = Axis(categories=[axis.name for axis in axes], limits=(-0.2, len(axes) - 0.6))
    up, remark = (
        Axis("Position in range", percent=True, limits=(-0.09, 1.09)),
        f"{outliers} {left_out}".strip(),
    )
    return [Chart("A line for each evaluation", across, up, marks, 430, remark, width=900)]


def failure_charts(table: EvaluationTable) -> list[Chart]:
    """Over the two variables that best tell the failed points from the rest."""
    if not table.failed.any() or len(table.free) < 2:
        return []
    (_, first, where), (_, second, _), *_ = sorted(
        (_where_it_fails(table, i) for i in table.free), reverse=True
    )
    x, y, (rows, left_out) = _places(table, first), _places(table, second), _sample(table, _MOST_DOTS)
    axes = _axis(table.variables[first]), _axis(table.variables[second])
    return [
        Chart("Failed evaluations", *axes, _dots(table, rows, x, y), remark=f"{where} {left_out}".strip())
    ]


def importance_charts(table: EvaluationTable) -> list[Chart]:
    found = importance(table)
    shown = sorted(table.free, key=lambda i: found.shares[i])[-_MOST_BARS:]
    shares, marks = found.shares[shown].tolist(), list[Line | Label]()
    for place, share in enumerate(shares):
        marks.append(Line([0, share], [place, place], style=PLAIN if found.is_doubtful else _BLUE, width=16))
        marks.append(Label(share + 0.01, place, f"{share:.0%}", "left"))
    across = Axis("Share of the objective's variation", percent=True, limits=(0, 1.1))
    up = Axis(categories=[table.variables[i].name for i in shown], limits=(-0.6, len(shown) - 0.4))
    rest = f"The other variables have {1 - sum(shares):z.0%}." if len(table.free) > _MOST_BARS else ""
    return [Chart(f"Importance ({found})", across, up, marks, 130 + 28 * len(shown), rest, legend=False)]


VIEWS: dict[str, Callable[[EvaluationTable], list[Chart]]] = {
    "variables": variable_charts,
    "parallel": parallel_charts,
    "failures": failure_charts,
    "importance": importance_charts,
}


def _objective(table: EvaluationTable) -> tuple[Variable, Floats, str]:
    """Its axis, the values (points,) within that, and a remark on the outliers at its ends."""
    values, best = table.objective, table.objective[table.ranked[0]]
    low, high = np.nanmin(values), np.nanmax(values)
    usual = values[table.distinct]
    if not (log := spans_decades(values)):
        first, third = np.quantile(usual, [0.25, 0.75], method="nearest")
        if reach := 4 * max(third - first, abs(np.median(usual) - best)):
            low, high = min(max(low, first - reach), best), max(min(high, third + reach), best)
    axis = Variable("Objective", "", low, high, log, False, ())
    beyond = np.count_nonzero((values < low) | (values > high))
    remark = f"Objectives beyond {low:.4g} to {high:.4g} are drawn at those limits." if beyond else ""
    return axis, values.clip(low, high), remark


def _sample(table: EvaluationTable, most: int) -> tuple[Ints, str]:
    """The rows to draw, best first: the best, the most distinct, and some from every stage of the run."""
    count, ranked = len(table.points), table.ranked
    if count <= most:
        return ranked, ""
    failed = np.flatnonzero(table.failed)
    some = failed[:: 1 + 8 * len(failed) // most], np.linspace(0, count - 1, most // 3, dtype=int)
    rows = np.concatenate([ranked[:1], table.distinct[: most // 2], *some])
    rows = ranked[np.isin(ranked, rows)]
    return rows, f"Of {count:,} evaluations, {len(rows):,} are drawn."


def _kinds(table: EvaluationTable, rows: Ints, tenth: bool = False) -> Iterator[tuple[str, Style, Ints]]:
    feasible, failed = rows[table.feasible[rows]], table.failed[rows]
    good, usual = len(feasible) // 10 * tenth, "Feasible" if table.values.constraints.size else "Worked"
    kinds = {
        usual: (PLAIN if tenth else _BLUE, feasible[good:]),
        "Infeasible": (_AMBER, rows[~table.feasible[rows] & ~failed]),
        "Failed": (_RED, rows[failed]),
        "Best tenth": (_BLUE, feasible[:good]),
        "Best": (_GREEN, feasible[:1]),
    }
    return ((name, style, own) for name, (style, own) in kinds.items() if len(own))


def _dots(table: EvaluationTable, rows: Ints, x: Floats, y: Floats) -> list[Line]:
    """The best is large, and so needs no room in the legend."""
    return [
        Line(x[own], y[own], name, style, "points")
        if name != "Best"
        else Line(x[own], y[own], "", style, "points", 4.0, names=np.array([name]))
        for name, style, own in _kinds(table, rows)
    ]


def _axis(variable: Variable) -> Axis:
    if variable.labels:
        return Axis(variable.name, categories=variable.labels, limits=(-0.5, len(variable.labels) - 0.5))
    return Axis(variable.name + (variable.unit and f" ({variable.unit})"), variable.log)


def _places(table: EvaluationTable, i: int) -> Floats:
    """The points of a category stand a little apart, so that they can be counted."""
    jitter: Any = np.random.default_rng(i).uniform(-0.18, 0.18, len(table.points))
    return table.points[:, i] + (jitter if table.variables[i].labels else 0)


def _where_it_fails(table: EvaluationTable, i: int) -> tuple[float, int, str]:
    """The label or the limit of a variable that best sets the failures apart, with their correlation."""
    variable, x, failed = table.variables[i], table.points[:, i], table.failed
    regions: dict[str, Mask] = {f"is {label}": x == place for place, label in enumerate(variable.labels)}
    for limit in () if regions else np.quantile(x[failed], np.linspace(0, 1, 41), method="nearest"):
        regions |= {f"is {limit:.4g} or more": x >= limit, f"is {limit:.4g} or less": x <= limit}
    with np.errstate(all="ignore"):
        scores = np.nan_to_num(np.corrcoef([failed, *regions.values()])[0, 1:])
    where, inside = list(regions.items())[scores.argmax()]
    there, elsewhere = (f"{failed[own].sum():,} of {own.sum():,}" for own in (inside, ~inside))
    found = f"Where {variable.name} {where}, {there} evaluations failed, and elsewhere {elsewhere}."
    return scores.max(), i, found if scores.max() > 0.4 else "No one variable sets the failures apart."
