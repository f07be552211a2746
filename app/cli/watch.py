"""Following a study in the terminal."""

from collections.abc import Iterator
from contextlib import contextmanager

import typer
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from eacop.app.cli.console import err, say
from eacop.experiments import control
from eacop.experiments.control import Status
from eacop.experiments.formatting import count, duration
from eacop.storage import Workspace
from eacop.system import command


def follow(workspace: Workspace, name: str, detach: bool) -> None:
    """Wait until every run is stored and logged. Exits instead if detached, interrupted or cut short."""
    if detach:
        say(f"{name} goes on in the background. Follow it with: {command('status', name)}")
        raise typer.Exit
    columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
    with interruptible(name), Progress(*columns, console=err) as bar:
        task = bar.add_task("", total=1)
        status = control.wait(
            workspace, name, lambda now: bar.update(task, completed=now.fraction, description=_brief(now))
        )
        bar.update(task, completed=status.fraction, description=_brief(status))
    conclude(status)


@contextmanager
def interruptible(name: str) -> Iterator[None]:
    """Ctrl-C ends the waiting, and not the study."""
    try:
        yield
    except KeyboardInterrupt:
        err.print(f"{name} goes on in the background. To stop it: {command('cancel', name)}")
        raise typer.Exit(130) from None


def conclude(status: Status) -> None:
    """Say what went wrong with a settled study, and exit if it was cut short or has no result."""
    print_failures(status)
    if not status.complete or status.failed:
        err.print(status.message)
    if status.state != "finished" or not status.finished:
        raise typer.Exit(1)


def print_failures(status: Status) -> None:
    for failure in status.failures:
        runs = count(failure.runs, "run")
        say(f"Failed: {runs} of {failure.method} on {failure.problem}: {failure.error}")


def _brief(status: Status) -> str:
    parts = [f"{status.done:,} of {count(status.total, 'run')}"]
    if status.failed:
        parts.append(f"{status.failed:,} failed")
    if status.active and status.seconds_left is not None:
        parts.append(f"{duration(status.seconds_left)} left")
    elif not status.active and status.backlog:
        parts.append(f"{status.backlog:,} still to log to MLflow")
    return ", ".join(parts)
