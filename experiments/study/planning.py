"""From a study to its runs: the problems as they are today, a seed for each repeat, and the total size."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path, PurePath, PurePosixPath
from typing import Any, NamedTuple

from eacop.errors import InputError
from eacop.experiments.formatting import count, distinct_tails, duration, listing
from eacop.experiments.study.basis import NotFittedError, estimates_of
from eacop.experiments.study.definition import Method, Study
from eacop.experiments.study.method_files import MethodFiles, prepare
from eacop.optimize import DEFAULT_BUDGET
from eacop.plugins.scripts import LOAD_SECONDS, seconds_to_load
from eacop.problems import models
from eacop.problems.catalogue import check_installed, entry, is_model_file
from eacop.problems.models import Check, Snapshot, kinds
from eacop.problems.models.scope import check_used, implied_task, scopes
from eacop.problems.models.variant import Variant
from eacop.problems.references import ModelRef, expand, single
from eacop.processes import warm
from eacop.solvers import batch_width, get_solver
from eacop.solvers.base import Solver
from eacop.storage.database.values import MethodRecord, NewRun, ProblemRecord
from eacop.storage.workspace import Workspace
from eacop.system import cores

NOISE_OFF = "noise off"
SOUGHT = {"control": "best recipe", "design": "next experiment"}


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


class _Meant(NamedTuple):
    """What a reference means. `whole` spells out its task and its fit, and `short` only what it must."""

    whole: ModelRef
    short: ModelRef
    snapshot: Snapshot


class _Variants:
    """Settles the task and the fit of a study's references, reading each file and each fit once."""

    def __init__(self, study: Study, workspace: Workspace | None) -> None:
        self.notes: dict[str, None] = {}
        self._fitting = study.preset == "fit"
        self._taken = cache(lambda path: models.take(path, _load_limit(study, path)))
        self._estimates = cache(lambda fit, path: estimates_of(workspace or Workspace.open(), fit, path))

    def meant(self, ref: ModelRef) -> _Meant:
        snapshot, file = self._taken(ref.path), PurePath(ref.path).name
        if ref.is_plain:
            return _Meant(ref, ref, snapshot)
        kinds.check_variable(Path(ref.path))
        by_task = scopes(snapshot)
        first, implied = next(iter(by_task)), implied_task(by_task, ref.values)
        task = ref.task or (first if self._fitting else implied_task(by_task, ref.values, bool(ref.fit)))
        if task not in by_task:
            raise InputError(
                f"{file} has no [{task}] table. Add one, or choose {listing(by_task, word='or')}."
            )
        check_used(by_task, task, ref.values, file)
        if task == "fit" and ref.fit:
            raise InputError(f"A fit of {file} rests on no other fit. Leave out fit={ref.fit}.")
        if task != first and not ref.task:
            why = "A fit is named" if ref.fit else f"Only [{task}] depends on all that is set"
            self.notes[f"{file}: {why}, so the {SOUGHT[task]} is sought."] = None
        fit, estimates = ref.fit, None
        if fit or task != first:
            estimates = self._estimates(fit, ref.path)
            fit = fit or estimates.origin["study"]
            self.notes[f"{file}: The parameters are those of the fit {estimates.origin['study']!r}."] = None
        variant = Variant("" if task == first == implied else task, dict(ref.values), estimates)
        short = ref._replace(task="" if task == implied else task, fit="")
        return _Meant(ref._replace(task=variant.task, fit=fit), short, snapshot.varied(variant))


def plan(study: Study, workspace: Workspace | None = None) -> Plan:
    """Take a snapshot of each model file and method file, and check that it can run.

    Args:
        workspace: Where fits are looked for. By default the one that the dashboard and the commands use.

    Raises:
        InputError: A file cannot be loaded, a model fails wherever it is tried or does not suit a method,
            or a method never evaluates.
        NotFittedError: A model has to be fitted first.
    """
    variants, problems, snapshots, checks = _Variants(study, workspace), {}, [], {}
    with warm.sharing():
        meant = {ref: variants.meant(single(ref)) for ref in study.problems if is_model_file(ref)}
        tails = distinct_tails(list({each.whole.path for each in meant.values()}))
        fits = Counter(path for path, fit in {(m.whole.path, m.whole.fit) for m in meant.values()} if fit)
        for ref in study.problems:
            if ref not in meant:
                check_installed(found := entry(ref))
                problems[ref] = _record(ref, found, NOISE_OFF if found.noisy and not study.noise else "")
                continue

            whole, short, snapshot = meant[ref]
            short = short._replace(path=tails[whole.path], fit=whole.fit if fits[whole.path] > 1 else "")
            check = checks[str(short)] = models.check(snapshot, load_limit=_load_limit(study, whole.path))
            if not check.launchable:
                raise InputError(f"{short} cannot be launched. {check.error}")
            record = _record(str(short), check.info, snapshot.digest)
            record = replace(record, problem_name=titled(record.problem_name, short), path=whole.path)
            problems[str(whole)] = replace(record, load_seconds=check.load_seconds)
            snapshots.append(snapshot)
    files = prepare(study.methods, study)
    study = replace(study, problems=tuple(problems), methods=files.methods)
    check_methods(study, files.solvers, list(checks.values()))
    return Plan(study, tuple(problems.values()), tuple(snapshots), checks, files, tuple(variants.notes))


def check_tasks(ref: str) -> list[tuple[ModelRef, Check]]:
    """Check each task of a model file, or else each problem that its options name. Nothing is fitted.

    Until there is a fit, the check of a task that needs one has no point.
    """
    named, variants = expand(ref, Path()), _Variants(Study("check", ref, "de"), None)
    checks: list[tuple[ModelRef, Check]] = []
    with warm.sharing():
        for each in named:
            try:
                _, short, snapshot = variants.meant(each)
                checks.append((short, models.check(snapshot)))
            except NotFittedError:
                checks.append((each, _unfitted(each, checks[0][1] if checks else Check())))
            if each.is_plain and checks[0][1].info:
                named += [each._replace(task=task) for task in [*scopes(snapshot)][1:]]
    return checks


def _unfitted(ref: ModelRef, fit: Check) -> Check:
    """A goal's formulas can be read with any values of the parameters."""
    read = Check()
    if ref.task == "control" and fit.point:
        values = {each.name: each.value for each in fit.point.variables}
        read = models.check(models.take(ref.path, variant=Variant(ref.task, values)))
    note = "It can be tried once the model has been fitted."
    return read if read.cause else Check(info=read.info, notes=(note,))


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
    methods = [by_label.get(m.label) or _method_record(m) for m in study.methods]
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
        """What decides a method's results. Neither its label does, nor whether a default was spelled out."""
        if record is None or not method.is_file:
            record = _method_record(method)
        return record.method_version or record.solver, *sorted(record.settings.items())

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


def run_budget(study: Study, default: int | None) -> int | None:
    if study.max_evals is not None or study.max_time is not None:
        return study.max_evals
    return default or DEFAULT_BUDGET


def _record(problem: str, facts: Any, version: str) -> ProblemRecord:
    return ProblemRecord(
        *(problem, facts.name, version, facts.sense, facts.dimension),
        *(facts.best_known, facts.solved_at, facts.budget),
    )


def titled(name: str, ref: ModelRef) -> str:
    values = (f"{key} = {value}" for key, value in ref.spelt_values.items())
    parts = [SOUGHT.get(ref.task, ref.task), *values, ref.fit and f"from {ref.fit}"]
    details = ", ".join(filter(None, parts))
    return f"{name} ({details})" if details else name


def _method_record(method: Method) -> MethodRecord:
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
