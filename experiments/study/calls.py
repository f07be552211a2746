"""The problem and the method of a call that is tracked, frozen as a study's are."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from eacop.errors import InputError
from eacop.experiments.study import method_files, planning
from eacop.experiments.study.definition import Method
from eacop.experiments.study.objects import spelled
from eacop.experiments.study.pickling import name_of, pickled
from eacop.experiments.study.stored import for_new_study
from eacop.experiments.study.variants import title
from eacop.problem import Problem
from eacop.problems.catalogue import entry
from eacop.problems.models import kinds
from eacop.problems.models.snapshot import Snapshot, freeze, take
from eacop.problems.origins import Origin, origin
from eacop.problems.references import single
from eacop.solvers import is_method_file
from eacop.solvers.base import Solver
from eacop.storage.database.values import MethodRecord, ProblemRecord
from eacop.storage.workspace import Workspace

# A function that counts its calls is still the same. By its digest after a call, its script from before.
_scripts: dict[str, Path] = {}


class Call(NamedTuple):
    ref: str
    problem_record: ProblemRecord
    method: Method
    method_record: MethodRecord
    snapshots: list[Snapshot]


@contextmanager
def frozen(
    workspace: Workspace, problem: Problem, given: Any, solver: Solver, options: Any
) -> Iterator[Call]:
    """`given` is the method as the caller named it. A function that cannot be pickled is left out."""
    snapshots: list[Snapshot] = []
    objects: list[tuple[Any, Path]] = []

    def script_of(each: Any) -> str:
        made = pickled(each, name_of(each))
        if not ((path := _scripts.get(made.digest)) and path.exists()):
            with workspace.database.explained():
                path = made.save()
        objects.append((each, path))
        snapshots.append(freeze(path, list(path.parent.glob("[!.]*.*"))))
        return str(path)

    if (made := origin(problem)) and made.variant is None:
        ref, quiet = made.ref, entry(made.ref).noisy and not made.noise
        record = planning.problem_record(ref, problem, planning.NOISE_OFF if quiet else "")
    else:
        if made:
            snapshots.append(for_new_study(workspace, _as_loaded(made)))
        whole = single(ref := spelled(made) if made else script_of(problem))
        short = whole._replace(path=Path(whole.path).name, fit="")
        record = planning.problem_record(str(short), problem, snapshots[0].digest)
        record = replace(record, problem_name=title(name_of(problem), short), path=whole.path)

    if is_method_file(given):
        snapshots.append(method_files.take(given))
    elif isinstance(given, Solver) or callable(given):
        given = script_of(given)
    method = Method(given, solver.parsed(options))
    if method.is_file:
        its = method_files.record_of(method, replace(solver, name=Path(method.solver).name), snapshots[-1])
    else:
        its = planning.method_record(method)
    try:
        yield Call(ref, record, method, its, snapshots)
    finally:
        with suppress(Exception):
            _scripts.update((pickled(each, name_of(each)).digest, path) for each, path in objects)


def _as_loaded(made: Origin) -> Snapshot:
    """A Python model may write to its own inputs, so only its code is looked at."""
    assert made.variant is not None
    snapshot = take(made.ref, variant=made.variant)
    root = Path(made.ref).parents[snapshot.entry.count("/")]
    for name in (name for name in snapshot.files if kinds.is_python(name) or not kinds.is_python(made.ref)):
        if made.loaded < (root / name).stat().st_mtime <= time.time():
            raise InputError(f"{name} has changed since this problem was loaded. Load it again with get().")
    return snapshot
