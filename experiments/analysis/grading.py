"""Which runs may be pooled, what their gaps are measured from, and their order within a problem.

Every ranking and test starts from a table of runs that has been through `identify` and `grade`.
"""

import math
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Any, Literal

import numpy as np
import pandas as pd

from eacop.arrays import Ints
from eacop.errors import InputError, listing, suggest
from eacop.problem import success_value
from eacop.problems.catalogue import entry, is_built_in, is_model_file

Patterns = str | Iterable[str]

BEST_KNOWN = "best known"
BEST_FOUND = "best found"
WITH_RESULT = ("feasible", "infeasible")
# The status of a run that is rewound to a time before its first result. It has lost, and is not just absent.
NO_POINT_YET = "no point yet"
_PENDING = ("queued", "running")
_NUMBERS = (
    "best_known",
    "solved_at",
    "budget",
    "max_time",
    "evaluations",
    "objective",
    "violation",
    "seconds",
    "failures",
)
# What a problem's name says of its instance, size or setting, as in "f1 (i3, 10-D)" or "f1_i03_d10".
_INSTANCE = r"(?:i|iid|inst|instance)[ _=]?\d+"
_VARIANT = rf"{_INSTANCE}|(?:d|dim|dimension)[ _=]?\d+|\d+-?d|\d+ steps|noise off"
# Import adds "(budget=50)" and the like for any column that tells rows apart, even one of functions.
_VARIANT += r"|(?!\s*(?:f|fid|fun\w*|problem\w*|name)\b)[^,()=]+=[^,()]*(?=[^(]*\))"

PRECISION = 1e-8
# A user's objective may be in any units, so small values tie only if they agree to this share.
_SHARE_OF_VALUE = 1e-6
# Runs that stall in one local optimum agree to about this share of their gap.
_SHARE_OF_GAP = 1e-6
# Below this share of a value, a difference is rounding error.
_ROUNDING = 1e-12
# The relative gain in the objective that a unit of violation can plausibly buy.
_GAIN_PER_VIOLATION = 10
_FEASIBLE, _INFEASIBLE, _NO_RESULT = range(3)


def identify(runs: pd.DataFrame) -> pd.DataFrame:
    """Add the columns that depend on the whole table, so that filtering it later changes no label or gap.

    Returns:
        The runs with `case` (a label for each problem and version), `method` (qualified by study where
        pooling would be wrong), `sign` (1 to minimise, -1 to maximise), `reference` and `gap_from` (the value
        that gaps are measured from, and its kind) and `target` (`solved_at`, or else within 0.1% of
        the best found) and `built_in`. Cases share a `family` if they are instances, sizes or settings of
        one function, and a `pool` if they are instances of it in one size, each with a known optimum.
        `went_on`, `improved_later` and `failed_sometime` are False until a run is rewound.
    """
    # A table that awaits import may lack these.
    runs = runs.assign(method_version=runs.get("method_version", ""), failures=runs.get("failures"))
    runs = runs.reset_index(drop=True).astype(dict.fromkeys(_NUMBERS, float))
    runs["reweighted"] = runs.reweighted.fillna(False).astype(bool) if "reweighted" in runs else False
    runs["sign"] = np.where(runs.sense == "max", -1.0, 1.0)
    runs["case"] = _case_labels(runs)
    runs["method"] = _method_labels(runs)

    found = (runs.sign * runs.objective).where(outcomes(runs) == "feasible")
    costs = pd.DataFrame(
        {"found": found, "known": runs.sign * runs.best_known, "at": runs.sign * runs.solved_at}
    )
    best = costs.groupby(runs.case).transform("min")
    reference = best.known.fillna(best.found)
    near_reference = reference.map({value: success_value(value) for value in reference.dropna().unique()})
    runs["reference"] = runs.sign * reference
    runs["gap_from"] = np.where(best.known.notna(), BEST_KNOWN, BEST_FOUND)
    runs["target"] = runs.sign * best["at"].fillna(near_reference.astype(float))
    runs["has_target"] = best["at"].notna() | best.known.notna()
    runs["built_in"] = runs.problem.isin(list(filter(is_built_in, runs.problem.unique())))
    cases = runs.drop_duplicates("case")
    named = [case for case, ref in zip(cases.case, cases.problem, strict=True) if not is_model_file(ref)]
    pools = {case: f"{pool}, pooled" for case in named if (pool := _without(_INSTANCE, case)) != case}
    families = {case: _without(_VARIANT, case) for case in named}
    for column, labels in (("family", families), ("pool", pools)):
        runs[column] = runs.case.map({case: labels.get(case, case) for case in cases.case})
    runs["pool"] = runs.pool.where(best.known.notna(), runs.case)
    return runs.assign(went_on=False, improved_later=False, failed_sometime=False)


def matching(runs: pd.DataFrame, kind: Literal["case", "method"], patterns: Patterns) -> tuple[str, ...]:
    """The labels of the problems or methods meant by names, ids or patterns, in any letter case."""
    noun, aliases = ("problem", ["problem", "problem_name"]) if kind == "case" else ("method", ["solver"])
    known = runs.drop_duplicates(kind)
    names = [
        (name, label)
        for column in (kind, *aliases)
        for name, label in zip(known[column], known[kind], strict=True)
    ]
    if kind == "case":
        built_in = known[known.built_in]
        names += [
            (alias, label)
            for ref, label in zip(built_in.problem, built_in.case, strict=True)
            for alias in entry(ref).aliases
        ]
    labels = []
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        exact = [label for label in known[kind] if label.casefold() == pattern.casefold()]
        found = exact or [label for name, label in names if fnmatchcase(name.casefold(), pattern.casefold())]
        if not found:
            hint = (
                suggest(pattern, (name for name, _ in names))
                or f" There are {listing(known[kind], most=10)}."
            )
            raise InputError(f"There is no {noun} {pattern!r} in these results.{hint}")
        labels += found
    return tuple(dict.fromkeys(labels))


def in_study(method: Any, study: Any) -> Any:
    """The label of one study's method, for texts or for columns of them."""
    return method + " [" + study + "]"


def outcomes(runs: pd.DataFrame) -> pd.Series:
    """Each run as "pending", "failed", "feasible", "infeasible" or "missing" (cancelled without a result)."""
    has_value = np.isfinite(runs.objective)
    kinds = {
        "pending": runs.status.isin(_PENDING),
        "failed": (runs.status == "failed") | ((runs.status == "finished") & ~has_value),
        "feasible": has_value & runs.feasible,
        "infeasible": has_value,
    }
    return pd.Series(np.select(list(kinds.values()), list(kinds), "missing"), runs.index, dtype=str)


def _case_labels(runs: pd.DataFrame) -> pd.Series:
    """The problem's name, lengthened only as far as it takes to tell problems and versions apart."""
    keys = ["problem", "version", "sense", "reweighted"]
    cases = runs.drop_duplicates(keys)[[*keys, "problem_name"]]
    label = cases.problem_name.where(cases.problem_name != "", cases.problem)
    version = cases.version.str.replace(r"^([0-9a-f]{8})[0-9a-f]+$", r"version \1", regex=True)
    fitted = cases.reweighted.map({True: "weighed by its noise", False: ""}).astype(str)
    for key, detail in zip(keys, (cases.problem, version, cases.sense, fitted), strict=True):
        clash = cases[key].groupby(label).transform("nunique") > 1
        label = label.mask(clash & (detail != ""), label + " (" + detail + ")")
    copy = label.groupby(label).cumcount()
    cases["case"] = label.mask(copy > 0, label + " #" + (copy + 1).astype(str))
    return runs[keys].merge(cases, how="left", on=keys).case


def _without(parts: str, name: str) -> str:
    """A name less the matching items in its brackets, and less its matching words but the first."""
    name = re.sub(rf"(?<=[(,]) ?(?:{parts})(?=[,)])", "", name, flags=re.IGNORECASE)
    name = re.sub(r" ?\(,*\)|(?<=\(),+ ?|,+(?=[,)])", "", name)
    return re.sub(rf"(?<=\w)[ _/-](?:{parts})(?![^\W_]|\.\d)", "", name, flags=re.IGNORECASE)


def _method_labels(runs: pd.DataFrame) -> pd.Series:
    """Name the study where a label's settings or versions differ, or it meets a problem in several studies.

    Two studies may share seeds, and pooling them would count one run twice.
    """
    if runs.study.nunique() < 2:
        return runs.method
    cells = runs.drop_duplicates(["study", "case", "method"])
    repeated = cells.method[cells.duplicated(["case", "method"])]
    settings = (cells.options.map(str) + cells.method_version).groupby(cells.method).nunique()
    revisions = runs.groupby(["method", "study"]).revision.max().groupby(level=0).nunique()
    clash = runs.method.isin({*repeated, *settings.index[settings > 1], *revisions.index[revisions > 1]})
    return runs.method.mask(clash, in_study(runs.method, runs.study))


def grade(runs: pd.DataFrame, precision: float | None = None, solved_tie: bool = False) -> pd.DataFrame:
    """Judge identified runs.

    Args:
        runs: From `identify`.
        precision: Results closer than this tie. Zero compares them exactly. By default it is 1e-8 on
            built-in problems, and elsewhere the lesser of that and a millionth of the result.
        solved_tie: Solved runs tie on every problem, not only where some stopped on being solved.

    Returns:
        The runs with `outcome`, `gap` and `cost` (NaN unless feasible), `solved` (missing without a known
        target), `counted` (whether it is ranked), `precision` (as it applies to the run) and `level`
        (lower is better, equal is a tie).
    """
    if precision is not None and not (math.isfinite(precision) and precision >= 0):
        raise InputError(f"precision is {precision}. Give zero or a positive number, such as 1e-8.")
    runs = runs.assign(outcome=outcomes(runs))
    feasible = runs.outcome == "feasible"
    runs["gap"] = (runs.sign * (runs.objective - runs.reference)).clip(lower=0).abs().where(feasible)
    runs["cost"] = _credited_cost(runs).where(feasible)
    on_target = feasible & (runs.sign * runs.objective <= runs.sign * runs.target)
    runs["solved"] = on_target.astype("boolean").where(runs.has_target & (runs.outcome != "pending"))
    runs["counted"] = _counted(runs)
    size = runs.objective.abs().where(feasible, runs.violation)
    by_units = (_SHARE_OF_VALUE * size).clip(upper=PRECISION).fillna(PRECISION).mask(runs.built_in, PRECISION)
    runs["precision"] = by_units if precision is None else precision
    rows, level = levels(runs, np.arange(len(runs)), pd.factorize(runs.case)[0], precision == 0, solved_tie)
    runs["level"] = level[np.argsort(rows)]
    return runs


def _credited_cost(runs: pd.DataFrame) -> pd.Series:
    """The objective to minimise. Passing the best known value by bending a constraint earns nothing."""
    cost, known = runs.sign * runs.objective, (runs.sign * runs.reference).where(runs.gap_from == BEST_KNOWN)
    slack = _GAIN_PER_VIOLATION * runs.violation * magnitude(runs)
    return cost.mask((cost < known) & (known - cost <= slack), known)


def magnitude(runs: pd.DataFrame) -> pd.Series:
    """The size of each run's reference value. Built-in problems are known to vary by at least 1."""
    return runs.reference.abs().clip(lower=runs.built_in.astype(float))


def ended(runs: pd.DataFrame) -> pd.Series:
    """Which graded runs were really made, whatever came of them."""
    return ~runs.outcome.isin(["pending", "missing"]) | (runs.status == NO_POINT_YET)


def _counted(runs: pd.DataFrame) -> pd.Series:
    """Pending runs wait. A missing one counts against its method, unless every method misses that repeat."""
    made = ended(runs)
    repeat_made = made.groupby([runs.study, runs.case, runs.run]).transform("any")
    return made | ((runs.outcome == "missing") & repeat_made)


def levels(runs: pd.DataFrame, rows: Ints, groups: Ints, exact: bool, solved_tie: bool) -> tuple[Ints, Ints]:
    """Sort each group of graded runs, and start a new level wherever neighbours do not tie.

    Nothing outside a group bears on its order. Instances of a pool are compared by their gaps.

    Args:
        rows: The positions of the runs. One may be in several groups.
        groups: For each of `rows`, the number of its group, from 0.

    Returns:
        The rows in the order of their groups and from the best to the worst, and the level of each.
    """

    def of(column: pd.Series, kind: type = float) -> np.ndarray:
        """Each run as it is, and then again as in a group whose solved runs tie."""
        return np.tile(column.to_numpy(kind), 2)

    tied = of(runs.solved.fillna(False), bool) & (np.arange(2 * len(runs)) >= len(runs))
    kinds = [of(runs.outcome == kind, bool) for kind in ("feasible", "infeasible")]
    tier = np.select(kinds, [_FEASIBLE, _INFEASIBLE], _NO_RESULT) - tied
    worst = np.finfo(float).max
    cost, violation = of(runs.cost), np.nan_to_num(of(runs.violation), nan=worst, posinf=worst)
    shift = of((runs.sign * runs.reference).where(runs.pool != runs.case, 0.0))
    value = np.select([tied, *kinds], [0.0, cost - shift, violation], 0.0)
    known = of(runs.gap_from == BEST_KNOWN, bool)
    share = np.maximum(_SHARE_OF_GAP * np.where(known, of(runs.gap), 0.0), _ROUNDING * abs(cost))
    tolerance = np.maximum(of(runs.precision), np.select(kinds, [share, _SHARE_OF_GAP * violation], 0.0))

    # How far below its target a run landed before it was stopped is luck.
    stopped = np.bincount(groups, of(runs.reason == "target")[rows]) > 0
    # With many methods a run is in many groups, so the runs are sorted once, and the groups by their places.
    order = np.lexsort((tolerance, value, tier))
    places = np.argsort(order)[rows + (len(runs) * (stopped | solved_tie))[groups]]
    bits = len(order).bit_length()
    keys = np.sort(groups.astype(np.int64) << bits | places)
    groups, ordered = keys >> bits, order[keys & (1 << bits) - 1]
    with np.errstate(over="ignore"):
        distance = np.diff(value[ordered])
        apart = distance > 0
        if not exact:
            apart &= distance >= tolerance[ordered[:-1]]
        if not exact and not known.all():  # those gaps are from the best of the group
            own, best = np.where(known, np.nan, cost)[ordered], np.full(len(stopped), np.inf)
            np.fmin.at(best, groups, own)
            apart &= ~(distance < (_SHARE_OF_GAP * (own - best[groups]))[:-1])
    level = np.zeros(len(rows), dtype=np.int64)
    level[1:] = np.cumsum(apart | (np.diff(tier[ordered]) != 0) | (np.diff(groups) != 0))
    return np.tile(np.arange(len(runs)), 2)[ordered], level
