"""Arguments and options that several commands share."""

from typing import Annotated

import typer

from eacop.solvers import SOLVERS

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
MaxEvals = Annotated[int | None, typer.Option(help="Evaluations per run. By default each problem's own.")]
Seed = Annotated[int | None, typer.Option(help="Every run's seed derives from this one. By default 0.")]
Workers = Annotated[int | None, typer.Option(help="Processes to run at once. By default one per core.")]
WorkersPerRun = Annotated[
    int | None,
    typer.Option(help="How many of them share one run. By default the method's option batch, or else 1."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead of this machine.")
]
Detach = Annotated[
    bool, typer.Option("--detach", help="Return at once; the study goes on in the background.")
]
