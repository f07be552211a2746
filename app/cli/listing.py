"""Commands that describe what can be run."""

from collections.abc import Iterator
from itertools import filterfalse
from pathlib import Path
from typing import Annotated, Any

import typer

from eacop.app.cli.console import out, print_rows, say
from eacop.errors import InputError
from eacop.experiments.formatting import listing, number
from eacop.optimize import DEFAULT_BUDGET
from eacop.problems.catalogue import GROUPS, entry, is_model_file, select
from eacop.problems.references import ModelRef
from eacop.solvers import SOLVERS
from eacop.solvers.base import Solver


def problems(
    patterns: Annotated[
        list[str] | None,
        typer.Argument(help="Ids, names, groups, patterns or model files. By default, list the groups."),
    ] = None,
) -> None:
    """List the built-in problems or those of a model file, or describe one."""
    if not patterns:
        print_rows(("Group", "Problems", "What"), [(k, str(len(g.ids)), g.title) for k, g in GROUPS.items()])
        out.print("List a group with 'eacop problems lm'; describe a problem with 'eacop problems Branin'.")
        return
    chosen = [entry(ref) for ref in select(filterfalse(is_model_file, patterns))]
    rows = [_row(each.id, each.name, each) for each in chosen]
    for file in filter(is_model_file, patterns):
        rows += _rows_of_model(file)
    print_rows(("Id", "Name", "Variables", "Best known", "Budget"), rows)
    if len(chosen) == len(rows) == 1:
        out.print(f"\n{chosen[0].description}\n\nSource: {chosen[0].source}")


def _rows_of_model(file: str) -> Iterator[tuple[str, ...]]:
    from eacop.experiments.study.planning import check_tasks, titled

    for ref, checked in check_tasks(file):
        if not checked.launchable and checked.error:
            raise InputError(checked.error)
        name = titled(checked.info.name, ref) if checked.info else "It needs a fit first."
        yield _row(str(ref._replace(path=Path(ref.path).name)), name, checked.info)


def _row(problem: str, name: str, facts: Any) -> tuple[str, ...]:
    if facts is None:
        return problem, name
    best, budget = f"{facts.sense} {number(facts.best_known, 9)}", facts.budget or DEFAULT_BUDGET
    return problem, name, str(facts.dimension), best, f"{budget:,}"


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
    from eacop.experiments.study.planning import check_tasks
    from eacop.problems import models
    from eacop.problems.models.folder import seems_a_method

    if not seems_a_method(model):
        checks = check_tasks(model) if is_model_file(model) else [(ModelRef(model), models.check(model))]
        for ref, checked in checks:
            if len(checks) > 1 and not checked.error:
                say(str(ref._replace(path=Path(ref.path).name)), style="bold")
            for line in () if checked.error else filter(None, (checked.summary(), *checked.remarks())):
                say(line)
        if faults := dict.fromkeys(checked.error for _, checked in checks if checked.error):
            raise InputError("\n".join(faults))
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


def _describe(solver: Solver) -> None:
    out.print(solver.name, style="bold")
    if solver.summary:
        out.print(solver.summary)
    if settings := solver.describe().values():
        print_rows(("Setting", "Default", "Meaning"), [(s.name, s.spelled_default, s.help) for s in settings])
