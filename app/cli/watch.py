"""Following a study in the terminal."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module

import typer
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from eacop.app.cli.console import err, say
from eacop.experiments import control
from eacop.experiments.control import Status
from eacop.experiments.formatting import count, duration
from eacop.experiments.study.planning import Plan
from eacop.storage import Workspace
from eacop.system import command


def import_meanwhile(report: str, figures: bool = False) -> None:
    """A report needs pandas, and its `figures` Matplotlib. Both can load while the models are run."""

    def load() -> None:
        import_module(f"eacop.experiments.report.{report}")
        if figures:
            import_module("eacop.experiments.report.figures.printed")

    threading.Thread(target=load).start()


def follow(workspace: Workspace, name: str, detach: bool, show: Callable[[], object]) -> None:
    """Wait until every run is stored, and then `conclude`. Exits instead if detached or interrupted."""
    if detach:
        say(f"{name} goes on in the background. Follow it with: {command('status', name)}")
        raise typer.Exit
    columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
    with interruptible(name), Progress(*columns, console=err) as bar:
        task = bar.add_task("", total=1)
        status = control.wait(
            workspace,
            name,
            lambda now: bar.update(task, completed=now.fraction, description=_brief(now)),
            logged=False,
        )
    conclude(workspace, status, show)


def search(workspace: Workspace, plan: Plan, numbered: bool) -> Status:
    """Submit a study whose searches end by themselves, and wait for them."""
    for model, check in plan.checks.items():
        # The runs repeat the check's warnings.
        for line in filter(None, (check.error, *check.notes)):
            err.print(f"{model}: {line}")
    name = control.submit(workspace, plan, numbered=numbered)
    err.print(*plan.notes, f"The search is kept as the study {name!r}.", sep="\n")
    with interruptible(name), err.status("Starting") as spinner:
        return control.wait(
            workspace,
            name,
            lambda now: spinner.update(f"Searching: {count(now.evaluations, 'evaluation')}"),
            logged=False,
        )


@contextmanager
def interruptible(name: str) -> Iterator[None]:
    """Ctrl-C ends the waiting, and not the study."""
    try:
        yield
    except KeyboardInterrupt:
        err.print(f"{name} goes on in the background. To stop it: {command('cancel', name)}")
        raise typer.Exit(130) from None


def conclude(workspace: Workspace, status: Status, show: Callable[[], object]) -> None:
    """Once the runs have stopped, `show` their results, wait until they are logged, and say what went wrong.

    Exits if the study was cut short or has no result.
    """
    has_result = status.state == "finished" and status.finished
    fault = None
    try:
        print_failures(status)
        if has_result:
            show()
    except (Exception, SystemExit) as error:  # as when the reader of a pipe has seen enough
        fault = error
    with interruptible(status.name), err.status("Logging to MLflow") as spinner:
        status = control.wait(
            workspace, status.name, lambda now: spinner.update(f"{now.backlog:,} still to log to MLflow")
        )
    if fault is not None:
        raise fault
    if not status.complete or status.failed:
        err.print(status.message)
    if not has_result:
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
    return ", ".join(parts)
