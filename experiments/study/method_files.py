"""The method files of a study: frozen like its Python models, checked, and with their options understood."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from eacop.errors import InputError
from eacop.experiments.study import limits
from eacop.experiments.study.definition import Method, Study, as_methods
from eacop.method_check import PATIENCE_SECONDS, MethodCheck, check_method
from eacop.optimize import run_solver
from eacop.plugins.method_process import method_path, read_method
from eacop.plugins.proxy import proxied
from eacop.plugins.scripts import LOAD_SECONDS, Scope, seconds_to_load
from eacop.problem import Problem
from eacop.problems.models.python import dependencies
from eacop.problems.models.snapshot import Snapshot, freeze
from eacop.solvers import get_solver
from eacop.solvers.base import Solver
from eacop.storage.database.values import MethodRecord


@dataclass(frozen=True)
class MethodFiles:
    """Some methods, ready to be queued.

    Attributes:
        methods: All of them, built in or not. The options of a file now have their types.
        solvers: What each distinct solver says of itself. Those of files cannot search.
        records: One for each method that is a file.
        warnings: The rules that the files break, though they can run.
    """

    methods: tuple[Method, ...]
    solvers: tuple[Solver, ...]
    records: tuple[MethodRecord, ...]
    snapshots: tuple[Snapshot, ...]
    warnings: tuple[str, ...]

    def beside(self, stored: Sequence[MethodRecord]) -> "MethodFiles":
        """As an addition to a study: an edited file is a new method, and an unchanged one is none."""
        taken, new = {record.method: record for record in stored}, {r.method: r for r in self.records}
        methods, records = [], []
        for method in self.methods:
            if record := new.get(method.label):
                record = versioned(record, stored)
                if taken.get(record.method) == record:
                    continue
                records.append(record)
            methods.append(replace(method, label=record.method) if record else method)
        return replace(self, methods=tuple(methods), records=tuple(records))


def versioned(record: MethodRecord, stored: Sequence[MethodRecord]) -> MethodRecord:
    """With its version in its label, if another version has that label."""
    if all(
        old.method_version in ("", record.method_version) for old in stored if old.method == record.method
    ):
        return record
    suffix = f" (version {record.method_version[:8]})"
    return replace(record, method=record.method[: limits.MAX_NAME - len(suffix)] + suffix)


def prepare(methods: Sequence[Method], study: Study) -> MethodFiles:
    """Freeze and check the files among `methods`, under the time limits of `study`.

    Raises:
        InputError: One cannot be loaded, lacks an option, or would only ever crash or stall.
    """
    solvers: dict[str, Solver] = {}
    snapshots: dict[str, Snapshot] = {}
    warnings: list[str] = []
    for name in dict.fromkeys(method.solver for method in methods):
        alike = [method for method in methods if method.solver == name]
        if not alike[0].is_file:
            solvers[name] = get_solver(name)
            solvers[name].check_installed()
            continue
        options = [method.options for method in alike]
        snapshots[name], check = examine(name, options, study.stall_time, study.max_time)
        # Whoever sets a time limit may know that the method is slow, and the limit ends each run anyway.
        is_limited = check.stalls and (study.stall_time or study.max_time)
        if check.description is None or not (check.launchable or is_limited):
            raise InputError(f"{Path(name).name} cannot be launched. {check.error}")
        solvers[name] = check.description.solver()
        warnings += (f"{Path(name).name}: {remark}" for remark in (*check.faults, *check.notes))

    typed = as_methods(_typed(method, solvers[method.solver]) for method in methods)
    records = (record_of(m, solvers[m.solver], snapshots[m.solver]) for m in typed if m.is_file)
    return MethodFiles(typed, (*solvers.values(),), (*records,), (*snapshots.values(),), (*warnings,))


def examine(
    path: str | Path,
    options: Sequence[Mapping[str, object]] = ({},),
    stall_time: float | None = None,
    max_time: float | None = None,
) -> tuple[Snapshot, MethodCheck]:
    """Freeze a method file, and check the frozen copy, since that is what a study would run."""
    load_limit = seconds_to_load(stall_time, max_time)
    snapshot = take(path, load_limit)
    patience = min(stall_time or math.inf, PATIENCE_SECONDS)
    with TemporaryDirectory(prefix="eacop-", ignore_cleanup_errors=True) as folder:
        return snapshot, check_method(snapshot.unpack(Path(folder).resolve()), options, load_limit, patience)


def take(path: str | Path, load_limit: float = LOAD_SECONDS) -> Snapshot:
    path = method_path(path)
    return freeze(path, *dependencies.find(path, load_limit, _search_briefly))


def _search_briefly(path: Path) -> Iterator[None]:
    with Scope(path.parent):
        solver, _ = read_method(path)
        yield
        bowl = Problem(lambda x: x - 0.3, [(0, 1)] * 3, vectorized=True, residuals=True)
        run_solver(bowl, proxied(solver), max_evals=300, seed=0)


def _typed(method: Method, solver: Solver) -> Method:
    if not method.is_file:
        return method
    return Method(method.solver, solver.parsed(method.options), method.label if method.has_own_label else "")


def record_of(method: Method, solver: Solver, snapshot: Snapshot) -> MethodRecord:
    """The defaults count as options, because nothing can look them up later. JSON has no infinity."""
    every = vars(solver.settings(method.options)).items()
    settings = {name: value for name, value in every if not isinstance(value, float) or math.isfinite(value)}
    return MethodRecord(method.label, solver.name, settings, settings, None, snapshot.digest)
