"""Which runs may be pooled, and what their gaps are measured from."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Any, Literal

import numpy as np
import pandas as pd

from eacop.errors import InputError, suggest
from eacop.experiments.formatting import listing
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


def identify(runs: pd.DataFrame) -> pd.DataFrame:
    """Add the columns that depend on the whole table, so that filtering it later changes no label or gap.

    Returns:
        The runs with `case` (a label for each problem and version), `method` (qualified by study where
        pooling would be wrong), `sign` (1 to minimise, -1 to maximise), `reference` and `gap_from` (the value
        that gaps are measured from, and its kind) and `target` (`solved_at`, or else within 0.1% of
        the best found) and `built_in`. Cases share a `family` if they are instances, sizes or settings of
        one function, and a `pool` if they are instances of it in one size, each with a known optimum.
        `went_on`, `improved_later` and `failed_sometime` are False until `curves.rewound` sets them.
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
