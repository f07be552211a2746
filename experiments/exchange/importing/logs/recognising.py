"""Which problem each logged run was made on. Both loggers write BBOB's values less the optimum."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from eacop.errors import InputError
from eacop.experiments.exchange.importing.logs.indexes import RunList, Writer
from eacop.experiments.exchange.importing.logs.pairing import PairedRun
from eacop.experiments.formatting import listing
from eacop.problem import Sense
from eacop.problems.suites import bbob
from eacop.storage.database.values import ProblemRecord

_UNNAMED_SUITES = ("", "unknown_suite", "no suite")
# ioh logs these functions without the penalty that BBOB adds outside the box.
_PENALISED = (4, 16, 17, 18, 23)
_OUTSIDE = (
    "The best point lies outside the box. ioh logs this function without BBOB's penalty for that, "
    "so the value is too good."
)
_ROUNDED = "The curve was logged with few decimals. Small gaps may have been reached earlier than it shows."

_SAME, _UNCHECKED, _DIFFERENT = (
    "Taken as eacop's BBOB problems, with each optimum added to the logged gaps: {}.",
    "Taken as eacop's BBOB problems by their numbers and names alone, with each optimum added to the logged "
    "gaps: {}. Results on SBOX-COST look the same. With the bbob extra installed, best points are checked.",
    "Kept apart from eacop's BBOB problems, as the logged values are not those of these functions: {}.",
)
_OTHER = "Not in the catalogue, so the values are kept as they were logged: {}."


class Recognised(NamedTuple):
    """A run's problem, and what to add to the logged values to get its objective."""

    problem: ProblemRecord
    shift: float = 0.0
    warnings: str = ""


def recognise(runs: Sequence[PairedRun], notes: list[str]) -> list[Recognised]:
    by_index = defaultdict(list)
    for run in runs:
        if run.listing.writer is Writer.IOH and _claims_bbob(run):
            by_index[run.listing.index].append(run)
    checked = {index: _by_best_points(own) for index, own in by_index.items()}

    found, functions = [], defaultdict[str, dict[str, None]](dict)
    for run in runs:
        each = run.listing
        if each.problem:
            found.append(Recognised(each.problem))
            continue
        verdict = (checked.get(each.index) or _by_optimum(run)) if _claims_bbob(run) else _OTHER
        found.append(_as_bbob(run) if verdict in (_SAME, _UNCHECKED) else _as_logged(run))
        functions[verdict][_function_label(each).removeprefix("bbob ")] = None
    notes += [verdict.format(listing(labels)) for verdict, labels in functions.items()]
    return found


def _numbers(run: PairedRun) -> tuple[int, int, int]:
    return run.listing.function, run.listed.instance, run.listing.dimension


def _claims_bbob(run: PairedRun) -> bool:
    each = run.listing
    if each.maximised or each.problem or not bbob.exists(*_numbers(run)):
        return False
    named = each.function_name.replace("_", "").lower() == bbob.IOH_NAMES[each.function].lower()
    return each.suite.lower() == "bbob" or (named and each.suite.lower() in _UNNAMED_SUITES)


def _by_optimum(run: PairedRun) -> str:
    if run.optimum is None:
        return _SAME
    # Optima have two decimals, so this tells them apart however few digits were written.
    return _SAME if abs(run.optimum - bbob.optimum(*_numbers(run)[:2])) < 0.004 else _DIFFERENT


def _by_best_points(runs: Sequence[PairedRun]) -> str:
    """ioh seldom names the suite, and has another with BBOB's names. One point in each dimension tells."""
    samples = {run.listing.dimension: run for run in runs if _inside(run) and math.isfinite(run.listed.best)}
    try:
        ioh = bbob.library()
    except InputError:
        samples = {}
    for run in samples.values():
        gap = ioh.get_problem(*_numbers(run))(list(run.listed.x)) - bbob.optimum(*_numbers(run)[:2])
        if not math.isclose(gap, run.listed.best, rel_tol=1e-6, abs_tol=1e-6):
            return _DIFFERENT
    return _SAME if samples or runs[0].listing.suite.lower() == "bbob" else _UNCHECKED


def _inside(run: PairedRun) -> bool:
    return len(run.listed.x) == run.listing.dimension and all(abs(x) <= bbob.BOUND for x in run.listed.x)


def _as_bbob(run: PairedRun) -> Recognised:
    entry = bbob.entry(*_numbers(run))
    problem = ProblemRecord(
        entry.id, entry.name, "", "min", entry.dimension, entry.best_known, entry.solved_at
    )
    warnings = []
    if run.listed.x and not _inside(run) and run.listing.function in _PENALISED:
        warnings.append(_OUTSIDE)
    if run.listing.writer is Writer.OLD_IOH and run.rounding > max(bbob.PRECISION, run.listed.best):
        warnings.append(_ROUNDED)
    return Recognised(problem, bbob.optimum(*_numbers(run)[:2]), "\n".join(warnings))


def _as_logged(run: PairedRun) -> Recognised:
    each = run.listing
    name = f"{_function_label(each)} (instance {run.listed.instance}, {each.dimension}-D)"
    best_known, solved_at = (0.0, bbob.PRECISION) if each.writer is Writer.COCO else (None, None)
    sense: Sense = "max" if each.maximised else "min"
    return Recognised(ProblemRecord(name, name, "", sense, each.dimension or None, best_known, solved_at))


def _function_label(each: RunList) -> str:
    """Without ioh's suite, which it states or not depending on how its logger was attached."""
    suite = each.suite if each.writer is Writer.COCO or not each.function_name else ""
    return " ".join(filter(None, [suite, f"f{each.function}", each.function_name]))
