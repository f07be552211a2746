"""From the folders and archives that IOHprofiler and COCO write, to runs with their curves."""

import math
import posixpath
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from eacop.errors import InputError, listing
from eacop.experiments.exchange.importing.logs.curves import PairedRun, paired_runs
from eacop.experiments.exchange.importing.logs.files import LogFiles, is_folder_or_archive
from eacop.experiments.exchange.importing.logs.indexes import RunList, Writer, is_index, listings
from eacop.experiments.exchange.importing.options import with_remedies
from eacop.experiments.exchange.importing.reading import Imported
from eacop.experiments.formatting import count
from eacop.experiments.study.limits import MAX_METHODS, checked_name
from eacop.problem import Sense
from eacop.problems.suites import bbob
from eacop.storage.database.values import ProblemRecord
from eacop.storage.results import COLUMNS
from eacop.text import Source, read_bytes

_ARCHIVES = (".zip", ".tgz", ".tar", ".gz")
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


def holds_logs(source: Source) -> bool:
    """Whether this is for `read_logs`, and not a table."""
    name = Path(source[0] if isinstance(source, tuple) else source).name
    if is_folder_or_archive(source):
        return True
    if name.lower().endswith((".json", ".info")) and is_index(*read_bytes(source)):
        raise InputError(f"{name} only lists runs. Give the folder that holds it, or a zip of that folder.")
    return False


def bare_name(source: Source) -> str:
    """A folder's name, or a file's without its ending."""
    if isinstance(source, tuple):
        return Path(source[0]).stem.removesuffix(".tar")
    path = Path(source).expanduser()
    return path.resolve().name if path.is_dir() else bare_name((path.name, b""))


@with_remedies()
def read_logs(source: Source | LogFiles, method: str = "", encoding: str = "") -> Imported:
    """Read every run that IOHprofiler or COCO logged into a folder, a zip or a tar archive, at any depth.

    Args:
        source: A path, an archive's name and content, or the files in either.
        method: One name for all runs, in place of their algorithms' own.
        encoding: That of the files that list the runs, unless it is UTF-8, UTF-16 or Windows-1252.
    """
    files = source if isinstance(source, LogFiles) else LogFiles(source)
    notes: list[str] = []
    paired = sorted(
        paired_runs(files, listings(files, encoding), notes), key=lambda run: run.listing.function
    )
    packed = [path for path in files.paths if path.lower().endswith(_ARCHIVES)]
    if not paired:
        remedy = f"Import the archives in it one at a time: {listing(packed)}." if packed else ""
        raise InputError(
            f"{files.name} holds no runs that IOHprofiler or COCO listed in a .json or .info file. "
            + (remedy or "Give the folder that the logger wrote, or give a table as a file of its own.")
        )
    if packed:
        notes.append(f"Archives inside it were not opened: {listing(packed)}.")
    formats = listing(dict.fromkeys(run.listing.writer.value for run in paired))
    notes.insert(0, f"Read in {formats} format.")

    recognised = _recognise(paired, notes)
    runs = pd.DataFrame(map(_row, paired, recognised))
    runs["method"] = runs["solver"] = _methods(files, paired, runs, method, notes)
    runs["run"] = runs.groupby(["problem", "version", "sense", "method"]).cumcount() + 1
    if unclosed := sum(run.listed.evaluations is None for run in paired):
        notes.append(f"Never closed by the logger, and so taken as cancelled: {count(unclosed, 'run')}.")
    traces = [
        replace(run.curve, objective=run.curve.objective + found.shift) if run.curve else None
        for run, found in zip(paired, recognised, strict=True)
    ]
    return Imported(_completed(runs), traces, notes)


def _row(run: PairedRun, found: Recognised) -> dict[str, object]:
    ended = "finished" if run.curve else "failed"
    return vars(found.problem) | {
        "status": "cancelled" if run.listed.evaluations is None else ended,
        "error": "" if run.curve else "No value was logged.",
        "evaluations": run.evaluations,
        "objective": run.curve.objective[-1] + found.shift if run.curve else np.nan,
        "violation": 0.0 if run.curve else np.nan,
        "feasible": bool(run.curve),
        "warnings": found.warnings,
        "options": {},
    }


def _completed(runs: pd.DataFrame) -> pd.DataFrame:
    """With the columns of stored runs."""
    runs = runs.assign(reason="", method_version="", release="", study="", run_id=runs.index)
    for name in ("problem", "problem_name"):
        for text in runs[name].unique():
            checked_name("A problem's name", text)
    return runs.reindex(columns=list(COLUMNS)).astype(COLUMNS)


def _methods(
    files: LogFiles, paired: Sequence[PairedRun], runs: pd.DataFrame, given: str, notes: list[str]
) -> pd.Series:
    """Each run's algorithm, with its folder where namesakes in several folders meet on a problem.

    Those may be more repeats, but just as well other settings or a copy of the same runs.
    """
    names = pd.Series([run.listing.algorithm.strip() or "Unnamed" for run in paired])
    if given.strip():
        if names.nunique() > 1:
            notes.append(f"Taken as one method: {listing(names.unique())}.")
        names[:] = given.strip()
    else:
        folders = pd.Series([posixpath.dirname(run.listing.index) or files.name for run in paired])
        meet = folders.groupby([names, runs.problem, runs.version]).transform("nunique") > 1
        if meet.any():
            notes.append(
                f"Told apart by folder, as several ran the same problem under one name: "
                f"{listing(names[meet].unique())}. Name one method for all runs to pool them."
            )
            names = names.mask(names.isin(names[meet]), names + " (" + folders + ")")
    if names.nunique() > MAX_METHODS:
        raise InputError(
            f"{files.name} holds more than {MAX_METHODS} methods. Import its parts one at a time."
        )
    for name in names.unique():
        checked_name("An algorithm's name", name)
    return names


def _recognise(runs: Sequence[PairedRun], notes: list[str]) -> list[Recognised]:
    """Which problem each run was made on. Both loggers write BBOB's values less the optimum."""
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
