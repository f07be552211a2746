"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import sys

import typer

from eacop.app.cli.dashboard import dashboard
from eacop.errors import EacopError

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(dashboard)
try:
    from eacop.app.cli import results

    app.command()(results.compare)
    app.command()(results.export)
    app.command("import")(results.import_results)
except ImportError:
    pass


@app.callback(invoke_without_command=True)
def _start(context: typer.Context) -> None:
    """A workbench for global optimisation of process models."""
    if context.invoked_subcommand is None:
        dashboard()


def main() -> None:
    try:
        app(prog_name="eacop")
    except EacopError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
