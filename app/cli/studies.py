"""Commands that look at studies, stop them and remove them."""

from typing import TYPE_CHECKING, Annotated

import typer

from eacop import storage
from eacop.app.cli.arguments import StudyName
from eacop.app.cli.console import out, print_rows, say
from eacop.errors import EacopError
from eacop.experiments.formatting import (
    FAILURES_MAY_HIDE,
    count,
    duration,
    failed_evaluations,
    moment,
    printable,
)

if TYPE_CHECKING:
    from eacop.storage import Workspace


def status(
    name: Annotated[str | None, typer.Argument(help="A study. By default, list them all.")] = None,
) -> None:
    """Show how far studies have got."""
    from eacop.app.cli.watch import print_failures
    from eacop.experiments import control

    workspace = storage.Workspace.open()
    if name is None:
        studies = control.list_studies(workspace)
        if studies:
            rows = [(s.name, s.state, f"{s.runs:,}", moment(s.created)) for s in studies]
            print_rows(("Study", "State", "Runs", "Created"), rows)
        else:
            out.print("No studies yet. Start one with: eacop run --problem Branin")
        say(f"Workspace: {workspace.home}")
        say(f"MLflow:    {workspace.shown_tracking_uri}")
        return
    now = control.status(workspace, name)
    counts = {
        state: getattr(now, state) for state in ("finished", "running", "queued", "failed", "cancelled")
    }
    left = f", about {duration(now.seconds_left)} left" if now.active and now.seconds_left is not None else ""
    say(f"{now.name}: {now.state}, {now.fraction:.0%}{left}")
    out.print(f"Runs: {', '.join(f'{n:,} {state}' for state, n in counts.items() if n)}, of {now.total:,}")
    out.print(f"Evaluations: {now.evaluations:,}")
    print_failed_evaluations(workspace, name, now.evaluations)
    if now.backlog:
        out.print(f"MLflow backlog: {now.backlog:,}")
    print_failures(now)
    say(now.message)


def print_failed_evaluations(workspace: "Workspace", name: str, evaluations: int) -> None:
    """How many of a study's `evaluations` failed, if any did, and why the first one did."""
    from eacop.storage import results
    from eacop.storage.database import studies

    with workspace.reading() as db:
        by_run = results.failed_evaluations(db, studies.find(db, name).id)
    if by_run:
        failed = failed_evaluations(sum(by_run.values()), evaluations)
        say(f"Warning: {failed}, in {count(len(by_run), 'run')}. {FAILURES_MAY_HIDE}", style="yellow")
        if cause := results.run_detail(workspace, min(by_run)).traceback.strip():
            say(f"The first failure: {printable(cause.splitlines()[-1])}")


def cancel(name: StudyName) -> None:
    """Stop a study, keeping its results so far."""
    from eacop.experiments import control

    workspace = storage.Workspace.open()
    control.cancel(workspace, name)
    say(control.status(workspace, name).message)


def log(name: StudyName) -> None:
    """Send MLflow the runs of a study that it lacks, as when its store is new or was lost."""
    from eacop.experiments import control
    from eacop.storage.mlflow.settings import import_lightly

    workspace = storage.Workspace.open()
    import_lightly()
    missing = control.log_again(workspace, name, wait=True)
    now = control.status(workspace, name)
    if now.backlog_error:
        raise EacopError(now.backlog_error)
    say(f"MLflow at {workspace.shown_tracking_uri} is up to date. Runs sent: {missing:,}.")


def delete(name: StudyName, yes: Annotated[bool, typer.Option("--yes", help="Do not ask.")] = False) -> None:
    """Delete a study and its runs, in MLflow too."""
    from eacop.experiments import control
    from eacop.storage.mlflow.settings import import_lightly

    workspace = storage.Workspace.open()
    runs = count(control.status(workspace, name).total, "run")
    if not yes:
        typer.confirm(f"Delete {name} and its {runs}?", abort=True)
    import_lightly()
    say(f"Deleted {name} and its {runs}. {control.delete_study(workspace, name)}".strip())
