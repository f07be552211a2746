"""Arguments and options that several commands share."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import typer

from eacop.errors import InputError
from eacop.notation import read_number, read_whole_number, reading_note
from eacop.solvers import SOLVERS


def whole_option(help: str, low: float = -math.inf) -> Any:
    """A flag that reads a count as the dashboard's fields do."""
    return typer.Option(help=help, metavar="INTEGER", parser=lambda text: _read(read_whole_number, low, text))


def number_option(help: str) -> Any:
    return typer.Option(help=help, metavar="NUMBER", parser=lambda text: _read(read_number, -math.inf, text))


def _read(read: Callable[[str, str, float], float], low: float, text: str) -> float:
    try:
        number = read("It", text, low)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None
    if note := reading_note(text, number):
        typer.echo(note, err=True)
    return number


StudyName = Annotated[str, typer.Argument(metavar="NAME", help="The study's name.", show_default=False)]
Methods = Annotated[
    list[str] | None,
    typer.Option(
        "--method",
        "-m",
        help=f"One of {', '.join(SOLVERS)}, or a .py file of your own, with any settings as in "
        "'eacop:nchange=10,go_beyond=false'. Repeat for more.",
    ),
]
MaxEvals = Annotated[int | None, whole_option("Evaluations per run. By default each problem's own.")]
Name = Annotated[str | None, typer.Option("--name", "-n", help="By default the model's, numbered.")]
SearchEvals = Annotated[int | None, whole_option("End each search after this many evaluations.")]
SearchTime = Annotated[float | None, number_option("End each search after this many seconds.")]
Seed = Annotated[int | None, whole_option("Every run's seed derives from this one. By default 0.")]
Workers = Annotated[int | None, whole_option("Processes to run at once. By default one per core.")]
WorkersPerRun = Annotated[
    int | None,
    whole_option("How many of them share one run. By default the method's option batch, or else 1."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead of this machine.")
]
Detach = Annotated[
    bool, typer.Option("--detach", help="Return at once; the study goes on in the background.")
]
