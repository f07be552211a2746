"""From the folders and archives that IOHprofiler and COCO write, to runs with their curves."""

import posixpath
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from eacop.errors import InputError
from eacop.experiments.exchange.importing.logs.files import LogFiles, is_folder_or_archive
from eacop.experiments.exchange.importing.logs.indexes import is_index, listings
from eacop.experiments.exchange.importing.logs.pairing import PairedRun, paired_runs
from eacop.experiments.exchange.importing.logs.recognising import Recognised, recognise
from eacop.experiments.exchange.importing.reading import Imported
from eacop.experiments.formatting import count, listing
from eacop.experiments.study.limits import MAX_METHODS, checked_name
from eacop.storage.results import COLUMNS
from eacop.text import Source, read_bytes

_ARCHIVES = (".zip", ".tgz", ".tar", ".gz")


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


def read_logs(source: Source | LogFiles, method: str = "") -> Imported:
    """Read every run that IOHprofiler or COCO logged into a folder, a zip or a tar archive, at any depth.

    Args:
        source: A path, an archive's name and content, or the files in either.
        method: One name for all runs, in place of their algorithms' own.
    """
    files = source if isinstance(source, LogFiles) else LogFiles(source)
    notes: list[str] = []
    paired = sorted(paired_runs(files, listings(files), notes), key=lambda run: run.listing.function)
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

    recognised = recognise(paired, notes)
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
