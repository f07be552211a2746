"""Runs in the format of IOHprofiler: a folder for each method, with an index and data for each function."""

import io
import json
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eacop.errors import InputError, listing
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.curves import Traces, feasible_costs
from eacop.experiments.formatting import count, spelt
from eacop.problems.suites import bbob
from eacop.result import Trace

# The release of ioh whose files these follow.
_FORMAT_VERSION = "0.3.22"
# Above ioh's own numbers, and within the 16 bits that iohinspector allows.
_OWN_NUMBERS = range(10_000, 2**16)


class _Place(NamedTuple):
    """Where a problem's runs go, and what is taken off their values."""

    function: int
    name: str
    instance: int = 1
    dimension: int = 0
    suite: str = "eacop"
    shift: float = 0.0


def obstacle(comparison: Comparison) -> str:
    """Why these runs cannot be written, if they cannot."""
    runs = _written(comparison)
    if comparison.rules.by_time:
        return "IOHprofiler's format counts evaluations, not time. Compare by evaluations to export it."
    if runs.empty:
        return "No run has ended yet, so there is nothing to write in IOHprofiler's format."
    if len(lacking := runs[runs.outcome.isin(["feasible", "infeasible"]) & ~(runs.evaluations >= 1)]):
        return (
            f"Runs of {listing(lacking.method.unique())} do not state their evaluations, which IOHprofiler's "
            "format needs. Leave those methods out, or import them with their evaluations."
        )
    return ""


def remarks(comparison: Comparison) -> list[str]:
    """What the format cannot say about these runs."""
    runs, traces = _written(comparison), comparison.traces
    feasible = runs[runs.outcome == "feasible"]
    kinds = {
        "Left out, as they have not ended or were never made": len(comparison.runs) - len(runs),
        "Written with an infinite value throughout, as they failed or are missing": (
            runs.outcome.isin(["failed", "missing"]).sum()
        ),
        "Written with an infinite value throughout, as they found no feasible point": (
            (runs.outcome == "infeasible").sum()
        ),
        "Written with an infinite value until their last evaluation, as they have no curve": (
            sum(not traces.get(run_id) for run_id in feasible.run_id.tolist())
        ),
    }
    return [f"{what}: {count(number, 'run')}." for what, number in kinds.items() if number]


def ioh_zip(comparison: Comparison) -> bytes:
    if reason := obstacle(comparison):
        raise InputError(reason)
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for path, text in _files(_written(comparison), comparison.traces):
            archive.writestr(path, text)
        if sentences := remarks(comparison):
            archive.writestr("README.txt", "\n".join(sentences) + "\n")
    return stream.getvalue()


def _written(comparison: Comparison) -> pd.DataFrame:
    runs = comparison.runs
    return runs[runs.counted]


def _files(runs: pd.DataFrame, traces: Traces) -> Iterator[tuple[str, str]]:
    # A lost run is charged a full budget, as in our own running times.
    full_budget = runs.budget.fillna(runs.groupby("case").evaluations.transform("max")).fillna(1)
    spent = runs.evaluations.mask(runs.outcome.isin(["failed", "missing"]), full_budget)
    places = _places(runs)
    runs = runs.assign(spent=spent.clip(lower=1), function=[places[case].function for case in runs.case])
    folders = {method: f"{n}-{_file_name(method)}" for n, method in enumerate(runs.method.unique(), 1)}
    for (method, _), own in runs.groupby(["method", "function"], sort=False):
        records = list(own.itertuples())
        place = places[records[0].case]
        stem = f"f{place.function}_{_file_name(place.name)}"
        scenarios = []
        for dimension in sorted({places[run.case].dimension for run in records}):
            path = f"data_{stem}/IOHprofiler_f{place.function}_DIM{dimension}.dat"
            entries, blocks = zip(
                *(
                    _run(run, traces.get(run.run_id), places[run.case])
                    for run in records
                    if places[run.case].dimension == dimension
                ),
                strict=True,
            )
            scenarios.append({"dimension": dimension, "path": path, "runs": entries})
            yield f"{folders[method]}/{path}", "".join(blocks)
        index = _index(records[0], place) | {"scenarios": scenarios}
        yield f"{folders[method]}/IOHprofiler_{stem}.json", json.dumps(index, indent=1, allow_nan=False)


def _places(runs: pd.DataFrame) -> dict[str, _Place]:
    """Problems outside BBOB get numbers from their ids, so that separate exports can be read together."""
    places: dict[str, _Place] = {}
    free = len(_OWN_NUMBERS)
    taken = set[int]()
    for run in runs.drop_duplicates("case").itertuples():
        known = bbob.identify(run.problem)
        if known and (run.sense, run.version) == ("min", ""):
            function, instance, dimension = known[:3]
            shift = bbob.optimum(function, instance)
            places[run.case] = _Place(function, bbob.IOH_NAMES[function], instance, dimension, "BBOB", shift)
            continue
        if len(taken) == free:
            raise InputError(f"IOHprofiler's format has room for {free:,} problems. Choose fewer.")
        slot = zlib.crc32(f"{run.problem} {run.version} {run.sense}".encode()) % free
        while slot in taken:
            slot = (slot + 1) % free
        taken.add(slot)
        dimension = 0 if pd.isna(run.dimension) else int(run.dimension)
        places[run.case] = _Place(_OWN_NUMBERS[slot], run.case, dimension=dimension)
    return places


def _index(run: Any, place: _Place) -> dict[str, Any]:
    """Options are not written as experiment attributes, because iohinspector runs those as Python."""
    options = "".join(f", {name}={spelt(value)}" for name, value in (run.options or {}).items())
    index = {
        "version": _FORMAT_VERSION,
        "suite": place.suite,
        "function_id": place.function,
        "function_name": place.name,
        "maximization": run.sense == "max",
        "algorithm": {"name": run.method, "info": f"{run.solver}{options}; from eacop {version('eacop')}"},
        "attributes": ["evaluations", "raw_y"],
    }
    if place.suite != "BBOB":
        index["eacop"] = {name: getattr(run, name) for name in ("problem", "problem_name", "version")} | {
            name: _finite(getattr(run, name)) for name in ("best_known", "solved_at")
        }
    return index


def _run(run: Any, trace: Trace | None, place: _Place) -> tuple[dict[str, Any], str]:
    """A run's entry in the index, and its rows."""
    spent, rows = int(run.spent), {1: run.sign * math.inf}  # readers find where a run starts by that 1
    if run.outcome == "feasible":
        if trace:
            known = np.isfinite(feasible_costs(trace, run.sign)) & (trace.evaluations <= spent)
            values = trace.objective[known] - place.shift
            rows.update(zip(trace.evaluations[known].tolist(), values.tolist(), strict=True))
        rows[spent] = run.objective - place.shift
    best = rows.setdefault(spent, rows[1])
    best_at = next(at for at, value in rows.items() if value == best)
    entry = {
        "instance": place.instance,
        "evals": spent,
        "best": {"evals": best_at, "y": _finite(best), "x": []},
    }
    return entry, "evaluations raw_y\n" + "".join(f"{at} {value!r}\n" for at, value in rows.items())


def _finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _file_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", text).strip("-")[:40] or "unnamed"
