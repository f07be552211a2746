"""Everything that the command line and the pages do to studies."""

import re
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from itertools import count
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from eacop.errors import EacopError, EacopWarning, InputError
from eacop.experiments.exchange.importing.storing import import_study
from eacop.experiments.execution import head_start, startup
from eacop.experiments.execution.logger import description
from eacop.experiments.execution.status import Status, list_studies, status, wait
from eacop.experiments.execution.supervisor import most_local_workers
from eacop.experiments.study import limits, planning
from eacop.experiments.study.basis import PLANNED, NotFittedError
from eacop.experiments.study.definition import AnyMethod, Study, as_methods
from eacop.experiments.study.fits import FIT, default_budget, plan_fit, planned_study, with_task
from eacop.experiments.study.method_files import MethodFiles, prepare
from eacop.experiments.study.planning import Plan
from eacop.experiments.study.stored import (
    check_runnable,
    current_refs,
    definition,
    for_new_study,
    launched_refs,
    problem_refs,
    read_again,
    snapshots_of,
    source_of,
    stored_study,
    study_toml,
)
from eacop.problems import select
from eacop.problems.models import Snapshot, check
from eacop.processes import warm
from eacop.storage import edits, results
from eacop.storage.database import backlog, studies
from eacop.storage.database.values import NewRun, ProblemRecord, RunStatus, StudyInfo, StudyState
from eacop.storage.mlflow import mirror
from eacop.storage.redaction import without_spaces
from eacop.storage.workspace import Workspace

__all__ = [
    "Status",
    "StudyInfo",
    "annotate",
    "cancel",
    "catch_up",
    "delete_runs",
    "delete_study",
    "extend",
    "fit_again",
    "free_name",
    "import_study",
    "info",
    "list_studies",
    "log_again",
    "plan_again",
    "resume",
    "run_again",
    "source_of",
    "status",
    "stored_study",
    "study_toml",
    "submit",
    "submit_fit",
    "submit_planned",
    "wait",
]

OnFit = Callable[[Status], object] | None

LONGER = 5
_STOP_SECONDS = 30
_MOST_CLUSTER_WORKERS, _MOST_PER_RUN = 10_000, 256


def submit(
    workspace: Workspace,
    study: Study | Plan,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    workers_per_run: int | None = None,
    numbered: bool = False,
    on_fit: OnFit = None,
) -> str:
    """Queue a study, and return its name while it runs in the background.

    Args:
        study: A study, or its plan if that has been made already.
        workers: The most workers at once. By default one per core, or all that the cluster takes.
        scheduler: The address of a Dask scheduler, to run there and not on this machine.
        workers_per_run: How many of them share one run's batches. By default the option `batch`, or else 1.
        numbered: If the name is taken, put a number after it instead of refusing.
        on_fit: Told the status of a fit that has to be made first, a few times a second.

    Warns:
        EacopWarning: For each rule that a method file breaks. A plan has them as `method_files.warnings`.
    """
    if not numbered:
        with workspace.reading() as db:
            studies.check_unused(db, (study.study if isinstance(study, Plan) else study).name)
    choices = _execution(workers, scheduler, workers_per_run)
    plan = study if isinstance(study, Plan) else plan_study(workspace, study, on_fit)
    files = plan.method_files
    if plan is not study:
        _warn(files.warnings)
    snapshots = {each.digest: for_new_study(workspace, each) for each in plan.snapshots}
    with startup.handing_over(workspace, lambda: head_start.begin(workspace, named.name)) as db:
        for snapshot in files.snapshots:
            studies.add_snapshot(db, asdict(snapshot))
        problems = _with_snapshots(db, plan.problems, snapshots)
        named = replace(plan.study, name=_free_name(db, plan.study.name)) if numbered else plan.study
        _enqueue(db, named, list(planning.new_runs(named, problems, files.records)), choices)
    return named.name


def submit_fit(
    workspace: Workspace,
    *models: str | Path,
    name: str | None = None,
    seed: int = 0,
    max_evals: int | None = None,
    max_time: float | None = None,
) -> str:
    """Queue the fit of a model, and of any rivals for the same data. Returns the study's name.

    By default that is the models' own, with a number after it if it is taken.
    """
    return submit(workspace, plan_fit(models, name, seed, max_evals, max_time), numbered=name is None)


def submit_planned(
    workspace: Workspace,
    ref: str | Path,
    task: str,
    *,
    fit: str | None = None,
    name: str | None = None,
    seed: int = 0,
    max_evals: int | None = None,
    max_time: float | None = None,
    on_fit: OnFit = None,
) -> str:
    """Queue the search for a model's best recipe or its next experiment. Returns the study's name.

    Args:
        ref: The model file, with any values to set or to sweep, as in "model.toml:V_max=2 3 4".
        task: "control" or "design".
        fit: The study whose estimates it rests on. By default the newest finished fit of the model's present
            equations and data. If there is none, the model is fitted first, which this call waits for.
        on_fit: Told the status of that fit, a few times a second.
    """
    study = planned_study(ref, task, fit, name, seed, max_evals, max_time)
    return submit(workspace, study, numbered=name is None, on_fit=on_fit)


def plan_study(workspace: Workspace, study: Study, on_fit: OnFit = None) -> Plan:
    """Check a study, after fitting each model that it needs a fit of. `on_fit` follows those fits."""
    fitted: set[Path] = set()
    with warm.sharing():
        while True:
            try:
                return planning.plan(study, workspace)
            except NotFittedError as lacking:
                if (path := lacking.path) in fitted:  # it has been edited meanwhile
                    raise
            fitted.add(path)
            fit = plan_fit([path], f"{path.stem} fit" if path.stem == study.name else None)
            ended = wait(workspace, submit(workspace, fit, numbered=True), on_fit, logged=False)
            if not ended.finished:
                cause = ended.failures[0].error if ended.failures else ended.message
                raise InputError(f"{path.name} has to be fitted first, but the fit gave no result. {cause}")


def plan_again(workspace: Workspace, name: str, on_fit: OnFit = None) -> str:
    """Repeat a study with its models as they are now, and their newest fits. Returns the new study's name."""
    study = stored_study(workspace, name)
    refs = list(current_refs(workspace, name).values())
    if study.preset in PLANNED:  # the file may have gained a [fit] since
        refs = [each for ref in refs for each in with_task(ref, study.preset)]
    return submit(workspace, replace(study, problems=tuple(refs)), numbered=True, on_fit=on_fit)


def fit_again(
    workspace: Workspace,
    run_id: int,
    *,
    rivals: Sequence[str | Path] = (),
    longer: bool = False,
    current: bool = False,
) -> str:
    """Fit a run's model and its rivals again. Returns the new study's name.

    Args:
        rivals: More models for the same data.
        longer: Allow five times the evaluations and the time.
        current: Take the models as they are now, and not as the study keeps them. Beside new rivals they
            always are, or a rival could win against a mistake that has since been corrected.
    """
    run = results.run_detail(workspace, run_id)
    before = stored_study(workspace, run.study)
    refs = (current_refs if current or rivals else problem_refs)(workspace, run.study)
    fitted = list(refs.values()) if before.preset == FIT else [refs[run.problem]]
    if rivals and {*select(rivals)} <= {*fitted}:
        raise InputError("That model is fitted here already. Choose another as its rival.")
    if before.preset != FIT:
        return submit_fit(workspace, *fitted, *rivals)
    factor = LONGER if longer else 1
    max_evals = before.max_evals and min(factor * before.max_evals, limits.MAX_EVALS)
    max_time = before.max_time and factor * before.max_time
    with workspace.reading() as db:
        default = default_budget(studies.problems_of(db, studies.find(db, run.study).id))
    if (max_evals, max_time) == (default, None):
        max_evals = None  # the models may have more parameters now
    plan = plan_fit([*fitted, *rivals], None if rivals else before.name, before.seed, max_evals, max_time)
    return submit(workspace, plan, numbered=True)


def resume(
    workspace: Workspace,
    name: str,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    workers_per_run: int | None = None,
    retry_failed: bool = False,
) -> None:
    """Do the runs that are missing, and log those that MLflow lacks.

    Where to run defaults to the study's last choice; an empty scheduler means this machine.
    """
    study = info(workspace, name)
    if study.state != StudyState.FINISHED or retry_failed:
        check_runnable(workspace, name)
    choices = _execution(workers, scheduler, workers_per_run, study)
    with suppress(EacopError):  # runs do not wait for MLflow
        if not mirror.holds(workspace, study):
            mirror.queue_missing(workspace, study)
    with startup.handing_over(workspace) as db:
        study = studies.find(db, name)
        studies.change(db, study.id, backlog_error="", **choices)
        if not study.imported:
            studies.reopen(db, study, [RunStatus.CANCELLED, *([RunStatus.FAILED] if retry_failed else [])])


def extend(
    workspace: Workspace,
    name: str,
    *,
    runs: int | None = None,
    methods: Sequence[AnyMethod] | MethodFiles = (),
    max_evals: int | None = None,
    max_time: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    workers_per_run: int | None = None,
) -> int:
    """Raise a study's repeats or its limits, or add `methods`. Returns how many runs are new or go on.

    `runs`, `max_evals` and `max_time` are new totals. A run that ended at a limit that is raised goes on from
    its kept evaluations, or is made again if it has none.
    Cancelled runs stay cancelled. A method that the study has, under whatever label, is not added again.
    A method file that has been edited since the study took it is added as a new method, beside the old one.
    """
    check_runnable(workspace, name)
    choices = _execution(workers, scheduler, workers_per_run, info(workspace, name))
    files = methods if isinstance(methods, MethodFiles) else prepare_methods(workspace, name, methods)
    if files is not methods:
        _warn(files.warnings)
    with startup.handing_over(workspace) as db:
        study = studies.find(db, name)
        old, stored = definition(study), studies.methods_of(db, study.id)
        more, _ = planning.additions(old, stored, files)
        new = replace(old, runs=old.runs if runs is None else runs, methods=(*old.methods, *more.methods))
        if new.runs < old.runs:
            raise InputError(
                f"{old.name!r} already has {old.runs} repeats. Give the new total, not the increase."
            )
        problems = studies.problems_of(db, study.id)
        new = planning.with_larger_limits(new, problems, max_evals, max_time)
        going_on = 0
        if (new.max_evals, new.max_time) != (old.max_evals, old.max_time):
            going_on = studies.raise_limits(db, study, new.max_evals, new.max_time)
        labels = {method.label for method in old.methods}
        for snapshot in more.snapshots:
            studies.add_snapshot(db, asdict(snapshot))
        planned = planning.new_runs(new, problems, [*stored, *more.records])
        added = [each for each in planned if each.run > old.runs or each.method.method not in labels]
        studies.add_runs(db, study, added)
        studies.change(db, study.id, spec=new.to_dict(), **choices)
        if added or going_on:
            studies.reopen(db, study, [])
    return len(added) + going_on


def repeated_methods(workspace: Workspace, name: str, files: MethodFiles) -> list[str]:
    """A sentence for each of these methods that `extend` leaves out, because the study has it."""
    with workspace.reading() as db:
        study = studies.find(db, name)
        return planning.additions(definition(study), studies.methods_of(db, study.id), files)[1]


def prepare_methods(workspace: Workspace, name: str, methods: Sequence[AnyMethod]) -> MethodFiles:
    """Check methods that are to `extend` a study."""
    study = stored_study(workspace, name)
    files = prepare(as_methods(methods), study)
    if any(solver.needs_residuals for solver in files.solvers):
        planning.check_methods(
            study, files.solvers, [check(snapshot) for snapshot in snapshots_of(workspace, name)]
        )
    return files


def submit_or_continue(
    workspace: Workspace, plan: Plan, workers: int | None = None, scheduler: str | None = None
) -> None:
    """Submit the study. If an earlier call did, add only what is missing and carry on."""
    study = plan.study
    if study.name not in {known.name for known in list_studies(workspace)}:
        submit(workspace, plan, workers=workers, scheduler=scheduler)
        return
    earlier = stored_study(workspace, study.name)
    if replace(earlier, methods=study.methods, runs=study.runs) != study:
        raise InputError(f"A different study is already called {study.name!r}. Give this one another --name.")
    if plan.method_files.records or study.runs > earlier.runs or not {*study.methods} <= {*earlier.methods}:
        runs = max(study.runs, earlier.runs)
        extend(
            workspace, study.name, runs=runs, methods=plan.method_files, workers=workers, scheduler=scheduler
        )
    resume(workspace, study.name, workers=workers, scheduler=scheduler)


def run_again(
    workspace: Workspace, name: str, new_name: str | None = None, *, run_ids: Sequence[int] | None = None
) -> str:
    """Repeat a study, or some of its runs, with the same files and seeds. Returns the new study's name.

    Like any new study, it reads the data by today's rules, and uses today's revision of each method.
    """
    check_runnable(workspace, name)
    with workspace.reading() as db:
        problems = studies.problems_of(db, studies.find(db, name).id)
        chosen = results.details(db, () if run_ids is None else run_ids).values()
    if run_ids is not None:
        problems = [each for each in problems if each.problem in {run.problem for run in chosen}]
    snapshots = {each.version: read_again(workspace, each) for each in problems if each.earlier and each.path}
    refs = launched_refs(workspace, name)
    with startup.handing_over(workspace) as db:
        source = studies.find(db, name)
        preset = source.preset if source.preset in (FIT, *PLANNED) else ""
        study = replace(definition(source), name=new_name or _free_name(db, source.name), preset=preset)
        problems = _with_snapshots(db, studies.problems_of(db, source.id), snapshots)
        files = [record for record in studies.methods_of(db, source.id) if record.method_version]
        seeds = studies.seeds(db, source.id)  # a tracked run has that of its call
        planned = [
            new._replace(seed=seeds.get((new.problem.problem, new.method.method, new.run), new.seed))
            for new in planning.new_runs(study, problems, files)
        ]
        if run_ids is not None:
            wanted = {(run.problem, run.method, run.run) for run in chosen if run.study == source.name}
            planned = [new for new in planned if (new.problem.problem, new.method.method, new.run) in wanted]
            if not planned:
                raise InputError(f"None of these runs is in {source.name!r}. They may have been deleted.")
            study = planning.narrowed(study, planned, refs)
        _enqueue(db, study, planned, _execution(None, None, None, source))
    return study.name


def cancel(workspace: Workspace, name: str) -> None:
    """Stop a study's runs, keeping their best points so far. It can be resumed."""
    with workspace.writing() as db:
        studies.cancel(db, studies.find(db, name))
    deadline = time.monotonic() + _STOP_SECONDS
    while status(workspace, name).running and time.monotonic() < deadline:
        time.sleep(0.1)


def catch_up(workspace: Workspace) -> None:
    """Work off MLflow's backlog in the background, if there is one."""
    with workspace.reading() as db:
        if not backlog.pending(db):
            return
    with startup.handing_over(workspace):
        pass


def log_again(workspace: Workspace, name: str, *, wait: bool = False) -> int:
    """Send MLflow the runs of a study that it lacks, and return how many those are.

    Args:
        wait: Send them from this process, and not in the background.

    Raises:
        EacopError: MLflow cannot be reached.
    """
    study = info(workspace, name)
    mirror.queue_missing(workspace, study)
    with workspace.writing() as db:
        studies.change(db, study.id, backlog_error="")
        missing = backlog.size(db, study.uid)
    if wait:
        mirror.catch_up(workspace, description)
    else:
        catch_up(workspace)
    return missing


def info(workspace: Workspace, name: str) -> StudyInfo:
    """A study's entry in the list of studies."""
    with workspace.reading() as db:
        return studies.find(db, name)


def check_present(workspace: Workspace, study: StudyInfo) -> None:
    """Refuse a study that has been deleted since it was read, even if another now has its name."""
    with workspace.reading() as db:
        if studies.by_uid(db, study.uid) is None:
            raise InputError(f"The study {study.name!r} that was shown here has been deleted.")


def free_name(workspace: Workspace, wanted: str) -> str:
    """`wanted`, with a number after it if a study has that name."""
    with workspace.reading() as db:
        return _free_name(db, wanted)


def annotate(
    workspace: Workspace, run_id: int, *, note: str | None = None, tags: Mapping[str, str] | None = None
) -> str:
    """Replace a run's note, its tags or both, in both stores.

    Returns:
        Like the deletions: "", or a sentence saying why MLflow will follow only later.
    """
    with workspace.writing() as db:
        edits.annotate(db, run_id, note, tags)
    return _tell_mlflow(workspace)


def edit_annotations(
    workspace: Workspace, run_id: int, shown: Mapping[str, str], changes: edits.Changes
) -> str:
    """Like `annotate`, for a form: it refuses to replace what has changed since it was `shown`."""
    edits.revise(workspace, run_id, shown, changes)
    return _tell_mlflow(workspace)


def delete_runs(workspace: Workspace, run_ids: Sequence[int]) -> str:
    """Delete runs from both stores. Resuming their study does not bring them back."""
    with workspace.writing() as db:
        edits.delete_runs(db, run_ids)
    return _tell_mlflow(workspace)


def delete_study(workspace: Workspace, name: str) -> str:
    """Stop a study and delete it from both stores, which frees its name."""
    with workspace.writing() as db:
        edits.delete_study(db, studies.find(db, name))
    return _tell_mlflow(workspace)


def _warn(sentences: Sequence[str]) -> None:
    for sentence in sentences:
        warnings.warn(sentence, EacopWarning, stacklevel=3)


def _with_snapshots(
    db: sa.Connection, problems: Sequence[ProblemRecord], snapshots: Mapping[str, Snapshot]
) -> list[ProblemRecord]:
    """The problems as a new study's, after storing the `snapshots` that take the place of their versions."""
    for snapshot in snapshots.values():
        studies.add_snapshot(db, asdict(snapshot))
    digests = {version: snapshot.digest for version, snapshot in snapshots.items()}
    return [
        replace(each, version=digests.get(each.version, each.version), earlier=False) for each in problems
    ]


def _enqueue(db: sa.Connection, study: Study, planned: Sequence[NewRun], choices: Mapping[str, Any]) -> None:
    stored = studies.create(db, study.name, study.to_dict(), study.preset)
    studies.add_runs(db, stored, planned)
    studies.change(db, stored.id, **choices)
    studies.reopen(db, stored, [])


def _execution(
    workers: int | None, scheduler: str | None, per_run: int | None, before: StudyInfo | None = None
) -> dict[str, Any]:
    """Where a study is to run, checked. What is not given stays as it was `before`."""
    address = scheduler if scheduler is not None else before.scheduler if before else ""
    address = without_spaces(address.strip())
    most = _MOST_CLUSTER_WORKERS if address else most_local_workers()
    if workers not in (None, -1):
        workers = limits.bounded("workers", workers, 1, most)
    if per_run is not None:
        per_run = limits.bounded("workers_per_run", per_run, 1, min(most, _MOST_PER_RUN))
    if before is not None and address == before.scheduler:
        workers, per_run = workers or before.workers, per_run or before.workers_per_run
    workers = None if workers == -1 else workers
    if workers and per_run and per_run > workers:
        raise InputError(
            f"Each run is to have {per_run} workers, but the whole study only {workers}. Raise workers, or "
            "lower workers_per_run."
        )
    if scheduler and address:
        from eacop.experiments.execution.cluster import connect

        connect(address).close()
    return {"workers": workers, "scheduler": address, "workers_per_run": per_run}


def _free_name(db: sa.Connection, wanted: str) -> str:
    taken, wanted = set(studies.names(db)), wanted.strip()
    stem = unnumbered if (unnumbered := re.sub(r" \d+$", "", wanted)) in taken else wanted
    numbered = (f"{stem[: limits.MAX_NAME - 10]} {number}" for number in count(2))
    return wanted if wanted not in taken else next(name for name in numbered if name not in taken)


def _tell_mlflow(workspace: Workspace) -> str:
    try:
        mirror.apply_edits(workspace, description)
    except EacopError as error:
        return f"Done in the workspace; MLflow will follow when a study is next run or resumed. {error}"
    return ""
