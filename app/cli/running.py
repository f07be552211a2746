"""Commands that start runs."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eacop import storage
from eacop.app.cli.arguments import (
    Detach,
    MaxEvals,
    Methods,
    Scheduler,
    Seed,
    StudyName,
    Workers,
    WorkersPerRun,
    number_option,
    whole_option,
)
from eacop.app.cli.console import err, print_table
from eacop.app.cli.results import print_comparison
from eacop.errors import InputError
from eacop.problems.catalogue import is_model_file
from eacop.problems.references import single
from eacop.solvers import DEFAULT_METHOD

if TYPE_CHECKING:
    from eacop.experiments import Study
    from eacop.experiments.study.planning import Plan
    from eacop.storage import Workspace


def run(
    file: Annotated[
        Path | None, typer.Argument(metavar="[STUDY.toml]", help="A study file. Flags override its values.")
    ] = None,
    name: Annotated[str | None, typer.Option("--name", "-n", help="By default 'study', numbered.")] = None,
    problems: Annotated[
        list[str] | None,
        typer.Option(
            "--problem",
            "-p",
            help="An id, a name, a pattern such as 'lm/*', a group or a model file, with any values to "
            "sweep as in 'model.toml:V_max=2 3 4'. Repeat for more; 'eacop problems' lists them.",
        ),
    ] = None,
    methods: Methods = None,
    runs: Annotated[
        int | None, whole_option("Repeats of each method on each problem. By default 25.")
    ] = None,
    max_evals: MaxEvals = None,
    max_time: Annotated[float | None, number_option("Seconds per run.")] = None,
    seed: Seed = None,
    stop_when_solved: Annotated[bool | None, typer.Option(help="End a run once it is solved.")] = None,
    noise: Annotated[
        bool | None, typer.Option(help="Noise in the noisy CEC'2005 functions. On by default.")
    ] = None,
    stall_time: Annotated[
        float | None, number_option("Seconds after which an evaluation fails as hung, or a method does.")
    ] = None,
    max_memory: Annotated[int | None, whole_option("Megabytes that a run may hold.")] = None,
    workers: Workers = None,
    workers_per_run: WorkersPerRun = None,
    scheduler: Scheduler = None,
    detach: Detach = False,
) -> None:
    """Run methods on problems, and rank them.

    \b
    Examples:
      eacop run --name first --problem "lm/*" --method eacop --method de --runs 5
      eacop run --problem reactor.py --max-evals 5000
      eacop run --problem "lm/*" --method my_method.py --method de
      eacop run --problem "model.toml:V_max=2 3 4" --runs 3
      eacop run study.toml
    """
    from eacop.app.cli.watch import import_meanwhile
    from eacop.experiments import Study, control

    if file is None and not problems:
        raise InputError('Name a problem, as in --problem Branin or --problem "lm/*", or give a study file.')
    flags = _given(
        name=name,
        problems=problems,
        methods=methods,
        runs=runs,
        max_evals=max_evals,
        max_time=max_time,
        seed=seed,
        stop_when_solved=stop_when_solved,
        noise=noise,
        stall_time=stall_time,
        max_memory=max_memory,
    )
    workspace = storage.Workspace.open()
    if file is None:
        study = Study(**{"name": "study", "methods": [DEFAULT_METHOD], **flags})
    else:
        study = replace(Study.from_toml(file), **flags)
    if not detach and any(map(is_model_file, study.problems)):
        import_meanwhile("comparison_sections")
    plan = _checked(workspace, study)
    name = control.submit(
        workspace,
        plan,
        workers=workers,
        scheduler=scheduler,
        workers_per_run=workers_per_run,
        numbered=file is None and name is None,
    )
    _announce(name, plan, workers, workers_per_run)
    _follow_and_rank(workspace, name, detach)


def resume(
    name: StudyName,
    retry_failed: Annotated[bool, typer.Option("--retry-failed", help="Also run failed runs again.")] = False,
    workers: Workers = None,
    workers_per_run: WorkersPerRun = None,
    scheduler: Scheduler = None,
    detach: Detach = False,
) -> None:
    """Finish what is missing of a study, in MLflow too."""
    from eacop.experiments import control
    from eacop.storage.mlflow.settings import import_lightly

    workspace = storage.Workspace.open()
    if control.status(workspace, name).done:  # MLflow will be asked whether it still has those runs
        import_lightly()
    control.resume(
        workspace,
        name,
        workers=workers,
        scheduler=scheduler,
        workers_per_run=workers_per_run,
        retry_failed=retry_failed,
    )
    _say_if_outdated(workspace, name)
    _follow_and_rank(workspace, name, detach)


def extend(
    name: StudyName,
    runs: Annotated[int | None, whole_option("The new total of repeats.")] = None,
    methods: Methods = None,
    max_evals: Annotated[int | None, whole_option("The new total of evaluations per run.")] = None,
    max_time: Annotated[float | None, number_option("The new total of seconds per run.")] = None,
    workers: Workers = None,
    workers_per_run: WorkersPerRun = None,
    scheduler: Scheduler = None,
    detach: Detach = False,
) -> None:
    """Add repeats or methods to a study, or give it a larger budget.

    With a larger budget, a costly model's runs go on from their kept evaluations. A method file that you have
    edited is added beside its earlier version. Cancelled runs wait for `eacop resume`.
    """
    from eacop.experiments import control

    workspace = storage.Workspace.open()
    files = control.prepare_methods(workspace, name, methods or ())
    for sentence in (*files.warnings, *control.repeated_methods(workspace, name, files)):
        err.print(sentence)
    added = control.extend(
        workspace,
        name,
        runs=runs,
        methods=files,
        max_evals=max_evals,
        max_time=max_time,
        workers=workers,
        scheduler=scheduler,
        workers_per_run=workers_per_run,
    )
    if not added:
        err.print(
            "No run is new or can go on. Raise --runs or the limit that ended them, or give a --method."
        )
    _say_if_outdated(workspace, name)
    _follow_and_rank(workspace, name, detach)


def reproduce(
    protocol: Annotated[str, typer.Argument(metavar="lm|nchange|cec2005|bioprocess", show_default=False)],
    name: Annotated[str | None, typer.Option("--name", "-n", help="By default reproduce-PROTOCOL.")] = None,
    methods: Methods = None,
    runs: Annotated[int | None, whole_option("Repeats. By default the paper's.")] = None,
    max_evals: MaxEvals = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    detach: Detach = False,
) -> None:
    """Run one of the paper's experiments, and show ours beside the published figures.

    It is an ordinary study. Repeat the command to carry on after an interruption, to add a method,
    or to print the tables again.
    """
    from eacop.app.cli.watch import follow
    from eacop.experiments import control
    from eacop.experiments.paper import presets
    from eacop.experiments.paper.reproduction import report

    preset = presets.protocol(protocol)
    flags = _given(methods=methods, runs=runs, max_evals=max_evals, seed=seed)
    study = replace(preset.study(name or f"reproduce-{preset.key}"), **flags)
    workspace = storage.Workspace.open()
    _announce(study.name, plan := _checked(workspace, study), workers)
    control.submit_or_continue(workspace, plan, workers, scheduler)
    follow(workspace, study.name, detach, lambda: [*map(print_table, report(workspace, study.name))])


def _given(**flags: Any) -> dict[str, Any]:
    return {key: value for key, value in flags.items() if value is not None}


def _checked(workspace: "Workspace", study: "Study") -> "Plan":
    """Check the study's models and method files, and say how they fared."""
    from eacop.experiments import control

    with err.status("Checking") as spinner:
        plan = control.plan_study(
            workspace, study, lambda now: spinner.update(f"Fitting first: {now.evaluations:,} evaluations")
        )
    lines = [*plan.notes]
    for model, check in plan.checks.items():
        lines += [f"{model}: {line}" for line in (check.summary(), check.error) if line]
        lines += [f"{single(model).path}: {line}" for line in check.remarks()]
    for line in dict.fromkeys([*lines, *plan.method_files.warnings]):
        err.print(line)
    return plan


def _announce(name: str, plan: "Plan", workers: int | None, workers_per_run: int | None = None) -> None:
    from eacop.experiments.study.planning import job_summary

    err.print(f"{name}: {job_summary(plan.study, list(plan.checks.values()), workers, workers_per_run)}")


def _say_if_outdated(workspace: "Workspace", name: str) -> None:
    from eacop.experiments.study.stored import changes

    if sentence := changes(workspace, name):
        err.print(f"{sentence} It goes on with the outdated copy. To use the change, start a new study.")


def _follow_and_rank(workspace: "Workspace", name: str, detach: bool) -> None:
    from eacop.app.cli.watch import follow, import_meanwhile

    if not detach:
        import_meanwhile("comparison_sections")
    follow(workspace, name, detach, lambda: print_comparison(name))
