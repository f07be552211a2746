"""Commands that describe what can be run."""

from pathlib import Path
from typing import Annotated

import typer

from eacop.app.cli.console import out, print_rows, say
from eacop.errors import InputError, listing
from eacop.experiments.formatting import number
from eacop.problems.catalogue import GROUPS, entry, is_model_file, select
from eacop.problems.references import ModelRef
from eacop.solvers import SOLVERS
from eacop.solvers.base import Solver


def problems(
    patterns: Annotated[
        list[str] | None, typer.Argument(help="Ids, names, groups or patterns. By default, list the groups.")
    ] = None,
) -> None:
    """List the built-in problems or those of a model file, or describe one."""
    if not patterns:
        print_rows(("Group", "Problems", "What"), [(k, str(len(g.ids)), g.title) for k, g in GROUPS.items()])
        out.print("List a group with 'eacop problems lm'; describe a problem with 'eacop problems Branin'.")
        return
    if all(map(is_model_file, patterns)):
        from eacop.experiments.study.variants import tasks_of

        say("\n".join(_short(ref) for file in patterns for ref in tasks_of(file)))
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
        _describe(solver)
        out.print()
    out.print("A method of your own is a file: try it with 'eacop check my_method.py'.")


def check(
    model: Annotated[
        str, typer.Argument(metavar="FILE", help="A model (.py, .toml or PEtab .yaml), or a method (.py).")
    ],
) -> None:
    """Try a model at one point, or a method of your own on small problems, and say what is wrong."""
    from eacop.experiments.study.method_files import examine
    from eacop.problems.models.folder import seems_a_method

    if not seems_a_method(model):
        _check_model(model)
        return

    snapshot, tried = examine(model)
    if tried.description is None:
        raise InputError(tried.faults[0])
    _describe(tried.description.solver())
    out.print(f"\nVersion {snapshot.version}, made of {listing(snapshot.files)}.")
    for line in (*(tried.faults or [tried.summary()]), *tried.notes):
        say(line)
    if tried.faults:
        raise typer.Exit(1)


def _check_model(model: str) -> None:
    from eacop.experiments.study.variants import check_tasks
    from eacop.problems import models

    checks = check_tasks(model) if is_model_file(model) else [(ModelRef(model), models.check(model))]
    for ref, checked in checks:
        if not checked.error:
            if len(checks) > 1:
                say(_short(ref), style="bold")
            say("\n".join(filter(None, (checked.summary(), *checked.remarks()))))
    if faults := dict.fromkeys(checked.error for _, checked in checks if checked.error):
        raise InputError("\n".join(faults))


def _short(ref: ModelRef) -> str:
    return str(ref._replace(path=Path(ref.path).name))


def _describe(solver: Solver) -> None:
    out.print(solver.name, style="bold")
    if solver.summary:
        out.print(solver.summary)
    if settings := solver.describe().values():
        print_rows(("Setting", "Default", "Meaning"), [(s.name, s.spelled_default, s.help) for s in settings])
