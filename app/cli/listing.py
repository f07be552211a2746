"""Commands that describe what can be run."""

from typing import Annotated

import typer

from eacop.app.cli.console import out, print_rows, say
from eacop.errors import InputError
from eacop.experiments.wording import number
from eacop.problems.catalogue import GROUPS, entry, select
from eacop.solvers import SOLVERS


def problems(
    patterns: Annotated[
        list[str] | None, typer.Argument(help="Ids, names, groups or patterns. By default, list the groups.")
    ] = None,
) -> None:
    """List the built-in problems, or describe one."""
    if not patterns:
        print_rows(("Group", "Problems", "What"), [(k, str(len(g.ids)), g.title) for k, g in GROUPS.items()])
        out.print("List a group with 'eacop problems lm'; describe a problem with 'eacop problems Branin'.")
        return
    chosen = [entry(ref) for ref in select(patterns)]
    print_rows(
        ("Id", "Name", "Variables", "Best known", "Budget"),
        [
            (e.id, e.name, str(e.dimension), f"{e.sense} {number(e.best_known, 9)}", f"{e.budget:,}")
            for e in chosen
        ],
    )
    if len(chosen) == 1:
        out.print(f"\n{chosen[0].description}\n\nSource: {chosen[0].source}")


def methods() -> None:
    """List the methods and their settings."""
    for solver in SOLVERS.values():
        out.print(solver.name, style="bold")
        out.print(solver.summary)
        settings = solver.describe().values()
        print_rows(
            ("Setting", "Default", "Meaning"), [(s.name, str(s.default).lower(), s.help) for s in settings]
        )
        out.print()


def check(model: Annotated[str, typer.Argument(help="A .py, .toml or PEtab .yaml file.")]) -> None:
    """Evaluate a model once, to see that it works and how long it takes."""
    from eacop.problems import models

    checked = models.check(model)
    if checked.error:
        raise InputError(checked.error)
    for line in (checked.summary(), *checked.remarks()):
        say(line)
