"""The list of commands."""

from typing import Annotated

import typer

import eacop
from eacop.app.cli import fitting, importing, listing, planning, results, running, serving, studies

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "terminal_width": 110},
)
for command in (
    serving.dashboard,
    fitting.fit,
    running.run,
    studies.status,
    studies.cancel,
    running.resume,
    running.extend,
    studies.log,
    serving.mlflow,
    studies.delete,
    results.compare,
    results.export,
    running.reproduce,
    listing.problems,
    listing.methods,
    listing.check,
):
    app.command()(command)
app.command("optimize")(planning.optimize)
app.command("optimise", hidden=True)(planning.optimize)
app.command("design")(planning.design)
app.command("import")(importing.import_results)


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    """A workbench for global optimisation of process models. Without a command, opens the dashboard.

    Studies are kept in the folder that EACOP_HOME names, by default in your user data folder.
    """
    if version:
        print(f"eacop {eacop.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        serving.dashboard()
