"""Commands that look at studies, stop them and remove them."""

from typing import Annotated

import typer

from eacop.app.cli.arguments import StudyName


def status(
    name: Annotated[str | None, typer.Argument(help="A study. By default, list them all.")] = None,
) -> None:
    """Show how far studies have got."""
    from eacop.app.cli.console import out, print_rows
    from eacop.app.cli.watch import print_failures
    from eacop.experiments import control
    from eacop.experiments.wording import duration, moment
    from eacop.storage import Workspace

    workspace = Workspace.open()
    if name is None:
        studies = control.list_studies(workspace)
        if studies:
            rows = [(s.name, s.state, f"{s.runs:,}", moment(s.created)) for s in studies]
            print_rows(("Study", "State", "Runs", "Created"), rows)
        else:
            out.print("No studies yet. Start one with: eacop run --problem Branin")
        out.print(f"Workspace: {workspace.home}", soft_wrap=True)
        out.print(f"MLflow:    {workspace.shown_tracking_uri}", soft_wrap=True)
        return
    now = control.status(workspace, name)
    counts = {
        state: getattr(now, state) for state in ("finished", "running", "queued", "failed", "cancelled")
    }
    left = f", about {duration(now.seconds_left)} left" if now.active and now.seconds_left is not None else ""
    out.print(f"{now.name}: {now.state}, {now.fraction:.0%}{left}", soft_wrap=True)
    out.print(f"Runs: {', '.join(f'{n:,} {state}' for state, n in counts.items() if n)}, of {now.total:,}")
    out.print(f"Evaluations: {now.evaluations:,}")
    if now.backlog:
        out.print(f"MLflow backlog: {now.backlog:,}")
    print_failures(now)
    out.print(now.message, soft_wrap=True)


def cancel(name: StudyName) -> None:
    """Stop a study, keeping its results so far."""
    from eacop.app.cli.console import out
    from eacop.experiments import control
    from eacop.storage import Workspace

    workspace = Workspace.open()
    control.cancel(workspace, name)
    out.print(control.status(workspace, name).message, soft_wrap=True)


def log(name: StudyName) -> None:
    """Send MLflow the runs of a study that it lacks, as when its store is new or was lost."""
    from eacop.app.cli.console import out
    from eacop.errors import EacopError
    from eacop.experiments import control
    from eacop.storage import Workspace

    workspace = Workspace.open()
    missing = control.log_again(workspace, name, wait=True)
    now = control.status(workspace, name)
    if now.backlog_error:
        raise EacopError(now.backlog_error)
    out.print(
        f"MLflow at {workspace.shown_tracking_uri} is up to date. Runs sent: {missing:,}.", soft_wrap=True
    )


def delete(name: StudyName, yes: Annotated[bool, typer.Option("--yes", help="Do not ask.")] = False) -> None:
    """Delete a study and its runs, in MLflow too."""
    from eacop.app.cli.console import out
    from eacop.experiments import control
    from eacop.experiments.wording import count
    from eacop.storage import Workspace

    workspace = Workspace.open()
    runs = count(control.status(workspace, name).total, "run")
    if not yes:
        typer.confirm(f"Delete {name} and its {runs}?", abort=True)
    out.print(
        f"Deleted {name} and its {runs}. {control.delete_study(workspace, name)}".strip(), soft_wrap=True
    )
