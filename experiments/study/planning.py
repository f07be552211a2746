"""From a study to its runs: the problems as they are today, a seed for each repeat, and the total size."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any

from eacop.errors import InputError
from eacop.experiments.formatting import count, distinct_tails, duration
from eacop.experiments.study.definition import Method, Study
from eacop.experiments.study.method_files import MethodFiles, prepare
from eacop.experiments.study.variants import Resolved, Resolver, title
from eacop.optimize import DEFAULT_BUDGET
from eacop.plugins.scripts import LOAD_SECONDS, seconds_to_load
from eacop.problems import models
from eacop.problems.catalogue import check_installed, entry, is_model_file
from eacop.problems.models import Check, Snapshot, kinds
from eacop.problems.references import ModelRef, single
from eacop.processes import warm
from eacop.solvers import batch_width, get_solver
from eacop.solvers.base import Solver
from eacop.storage.database.values import MethodRecord, NewRun, ProblemRecord
from eacop.storage.workspace import Workspace
from eacop.system import cores

NOISE_OFF = "noise off"


@dataclass(frozen=True)
class Plan:
    """A study whose model files and method files have been frozen and checked.

    Attributes:
        checks: What evaluating each model file showed, by the problem's id in the study.
        notes: Which task and which fit were taken.
    """

    study: Study
    problems: tuple[ProblemRecord, ...]
    snapshots: tuple[Snapshot, ...]
    checks: Mapping[str, Check]
    method_files: MethodFiles
    notes: tuple[str, ...] = ()


def plan(study: Study, workspace: Workspace | None = None) -> Plan:
    """Take a snapshot of each model file and method file, and check that it can run.

    Args:
        workspace: Where fits are looked for. By default the one that the dashboard and the commands use.

    Raises:
        InputError: A file cannot be loaded, a model fails wherever it is tried or does not suit a method,
            or a method never evaluates.
        NotFittedError: A model has to be fitted first.
    """
    resolver = Resolver(
        workspace, lambda path: models.take(path, _load_limit(study, path)), study.preset == "fit"
    )
    problems, snapshots, checks = {}, [], {}
    with warm.sharing():
        own = {ref: resolver.resolve(single(ref)) for ref in study.problems if is_model_file(ref)}
        ids = _ids(own)
        for ref in study.problems:
            if ref not in own:
                check_installed(found := entry(ref))
                problems[ref] = problem_record(
                    ref, found, NOISE_OFF if found.noisy and not study.noise else ""
                )
                continue

            whole, _, snapshot = own[ref]
            check = checks[str(ids[ref])] = models.check(snapshot, load_limit=_load_limit(study, whole.path))
            if not check.launchable:
                raise InputError(f"{ids[ref]} cannot be launched. {check.error}")
            record = problem_record(str(ids[ref]), check.info, snapshot.digest)
            record = replace(record, problem_name=title(record.problem_name, ids[ref]))
            problems[str(whole)] = replace(record, path=whole.path, load_seconds=check.load_seconds)
            snapshots.append(snapshot)
    files = prepare(study.methods, study)
    study = replace(study, problems=tuple(problems), methods=files.methods)
    check_methods(study, files.solvers, list(checks.values()))
    return Plan(study, tuple(problems.values()), tuple(snapshots), checks, files, tuple(resolver.notes))


def check_methods(study: Study, solvers: Sequence[Solver], checks: Sequence[Check]) -> None:
    """Refuse a method that cannot search one of the problems. `checks` are those of the model files."""
    built_in = [entry(ref) for ref in study.problems if not is_model_file(ref)]
    for problem in built_in + [check.info for check in checks if check.info]:
        for solver in solvers:
            solver.check_suits(problem.name, problem.residuals)


def new_runs(
    study: Study, problems: Sequence[ProblemRecord], stored: Sequence[MethodRecord] = ()
) -> Iterator[NewRun]:
    """The study's runs, one repeat after another, so that early results already compare every method.

    Args:
        stored: The records of its method files; and if it is being extended, those of all its methods so far.
    """
    by_label = {record.method: record for record in stored}
    methods = [by_label.get(m.label) or method_record(m) for m in study.methods]
    for run in range(1, study.runs + 1):
        for problem in problems:
            name = PurePosixPath(single(problem.problem).path).name if problem.path else problem.problem
            seed, budget = run_seed(study.seed, name, run), run_budget(study, problem.customary_budget)
            yield from (NewRun(problem, method, run, seed, budget, study.max_time) for method in methods)


def additions(
    study: Study, stored: Sequence[MethodRecord], files: MethodFiles
) -> tuple[MethodFiles, list[str]]:
    """Those of the methods that would give the study new results, and a sentence on each of the others."""
    by_label, offered = {r.method: r for r in stored}, {r.method: r for r in files.records}

    def search(method: Method, record: MethodRecord | None) -> tuple[Any, ...]:
        return search_key(record if record and method.is_file else method_record(method))

    labels = {search(method, by_label.get(method.label)): method.label for method in study.methods[::-1]}
    new, repeated = {}, []
    for method in files.methods:
        if twin := labels.get(key := search(method, offered.get(method.label))):
            alias = "" if twin == method.label else f", as {twin}"
            repeated.append(f"The study already has {method.label}{alias}.")
        else:
            labels[key], new[method.label] = method.label, method
    records = tuple(record for record in files.records if record.method in new)
    return replace(files, methods=tuple(new.values()), records=records).beside(stored), repeated


def search_key(record: MethodRecord) -> tuple[Any, ...]:
    """What decides a method's results. Neither its label does, nor whether a default was spelled out."""
    return record.method_version or record.solver, *sorted(record.settings.items())


def narrowed(study: Study, chosen: Sequence[NewRun], refs: Mapping[str, str]) -> Study:
    """The smallest study that holds some of a study's runs. `refs` name their problems, by id."""
    labels = {new.method.method for new in chosen}
    return replace(
        study,
        problems=tuple(refs[new.problem.problem] for new in chosen),
        methods=tuple(method for method in study.methods if method.label in labels),
        runs=max(new.run for new in chosen),
    )


def run_seed(study_seed: int, problem: str, run: int) -> int:
    """The seed that all methods share for one repeat. Stored studies rely on it, so it never changes.

    Args:
        problem: A built-in problem's id, or a model file's name without its folder or options.
    """
    digest = hashlib.sha256(f"{study_seed}/{problem}/{run}".encode(errors="replace")).digest()
    return int.from_bytes(digest[:4], "big")


def with_larger_limits(
    study: Study, problems: Sequence[ProblemRecord], max_evals: int | None, max_time: float | None
) -> Study:
    """A limit that is None stays as it is. One that would end some run sooner is refused."""
    given = {
        key: value for key, value in (("max_evals", max_evals), ("max_time", max_time)) if value is not None
    }
    new = replace(study, **given)  # type: ignore[arg-type]
    budget = max(run_budget(study, each.customary_budget) or 0 for each in problems)
    for key, before, unit in (("max_evals", budget, "evaluations"), ("max_time", study.max_time, "seconds")):
        if key in given and not (before and getattr(new, key) >= before):
            now = f"{before:,.12g}" if before else "unlimited"
            raise InputError(f"{study.name!r} allows a run {now} {unit}. That total can only be raised.")
    return new


def run_budget(study: Study, default: int | None) -> int | None:
    if study.max_evals is not None or study.max_time is not None:
        return study.max_evals
    return default or DEFAULT_BUDGET


def _ids(own: Mapping[str, Resolved]) -> dict[str, ModelRef]:
    """With as many folders as it takes to tell the files apart, and with the fit if there are several."""
    tails = distinct_tails(list({each.whole.path for each in own.values()}))
    fits = {(each.whole.path, each.whole.fit) for each in own.values() if each.whole.fit}
    several = len(fits) > len(dict(fits))
    return {
        ref: short._replace(path=tails[whole.path], fit=whole.fit if several else "")
        for ref, (whole, short, _) in own.items()
    }


def problem_record(problem: str, facts: Any, version: str) -> ProblemRecord:
    return ProblemRecord(
        *(problem, facts.name, version, facts.sense, facts.dimension),
        *(facts.best_known, facts.solved_at, facts.budget),
    )


def method_record(method: Method) -> MethodRecord:
    solver = get_solver(method.solver)
    settings = vars(solver.settings(method.options))
    return MethodRecord(method.label, method.solver, dict(method.options), settings, solver.revision)


def _load_limit(study: Study, path: str) -> float:
    """Seconds that a model may take to load. Only a user's own code can hang there."""
    return seconds_to_load(study.stall_time, study.max_time) if kinds.is_python(path) else LOAD_SECONDS


def job_summary(
    study: Study, checks: Sequence[Check] = (), workers: int | None = None, workers_per_run: int | None = None
) -> str:
    """How many runs and evaluations a study makes, and how long its models take, given their `checks`."""
    repeats = len(study.methods) * study.runs
    own = (check.info.budget if check.info else None for check in checks)
    defaults = [next(own, None) if is_model_file(ref) else entry(ref).budget for ref in study.problems]
    evaluations = repeats * sum(run_budget(study, default) or 0 for default in defaults)
    factors = (
        count(len(defaults), "problem"),
        count(len(study.methods), "method"),
        count(study.runs, "repeat"),
    )
    size = f"{' × '.join(factors)} = {count(repeats * len(defaults), 'run')}"
    size += f", up to {count(evaluations, 'evaluation')}." if evaluations else "."
    if not (seconds := [_run_seconds(study, check) for check in checks if check.seconds is not None]):
        return size
    most = workers or max(cores(), workers_per_run or 1)
    per_run = workers_per_run or min(
        most, *(batch_width(each.solver, each.options) for each in study.methods)
    )
    workers = min(most, per_run * repeats * len(seconds))
    total = duration(max(repeats * sum(seconds) / workers, max(seconds) / per_run))
    return f"{size} Evaluating your models will take about {total} on {count(workers, 'worker')}."


def _run_seconds(study: Study, check: Check) -> float:
    budget = run_budget(study, check.info.budget if check.info else None)
    limits = (study.max_time, None if budget is None else check.duration(budget))
    return min(limit for limit in limits if limit is not None)
