"""The commands that seek the best recipe and the next experiment."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eacop import storage
from eacop.app.cli.arguments import Name, SearchEvals, SearchTime, Seed
from eacop.app.cli.console import err, say
from eacop.app.cli.results import Force, print_section
from eacop.experiments.formatting import count, printable
from eacop.system import command

if TYPE_CHECKING:
    from eacop.experiments.report.section import Section

_HELP = """{}

It rests on the newest fit of the model, which is fitted first if need be. The search ends by itself, and is
stored as a study.

\b
Examples:
{}"""


def _command(task: str, summary: str, *examples: str) -> Callable[..., None]:
    def seek(
        model: Annotated[str, typer.Argument(metavar="MODEL", help=f"A model file with a [{task}] table.")],
        fit: Annotated[str | None, typer.Option(metavar="STUDY", help="Rest on this fit instead.")] = None,
        name: Name = None,
        output: Annotated[
            list[Path] | None,
            typer.Option(
                "--output", "-o", help="A report (.html, .xlsx), or its first table (.csv). Repeatable."
            ),
        ] = None,
        seed: Seed = None,
        max_evals: SearchEvals = None,
        max_time: SearchTime = None,
        force: Force = False,
    ) -> None:
        from eacop.app.cli.watch import conclude, import_meanwhile, search
        from eacop.experiments import control
        from eacop.experiments.exchange.destinations import report_format
        from eacop.experiments.study.fits import planned_study

        formats = {report_format(path, force, "csv") for path in output or ()}
        workspace = storage.Workspace.open()
        import_meanwhile("solutions", figures=bool(formats - {"csv"}))
        with err.status("Starting") as spinner:
            plan = control.plan_study(
                workspace,
                planned_study(model, task, fit, name, seed or 0, max_evals, max_time),
                lambda now: spinner.update(f"Fitting first: {count(now.evaluations, 'evaluation')}"),
            )
        status = search(workspace, plan, numbered=name is None)
        conclude(workspace, status, lambda: _show(workspace, status.name, task, output or [], force))

    seek.__doc__ = _HELP.format(summary, "\n".join(f"  eacop {example}" for example in examples))
    return seek


def _show(workspace: "storage.Workspace", name: str, task: str, output: list[Path], force: bool) -> None:
    """Exits with 1 if nothing meets the limits."""
    from eacop.experiments.analysis.comparison import Comparison
    from eacop.experiments.report import findings, solutions

    report = solutions.planned_report(Comparison.find(workspace, [name]))
    _print(report)
    for path in output:
        from eacop.experiments.exchange.exporting import export_planned  # slow, so only if needed

        export_planned(report, path, force)
        err.print(f"Wrote {path}")
    if not any(findings.handout(chapter.subsections) for chapter in report.subsections):
        raise SystemExit(1)
    if not output:
        what, file = ("sheet to fill in", "sheet") if task == "design" else ("set points", "recipe")
        err.print(f"For the {what} in Excel: {command(f'export --output {file}.xlsx', name)}")


def _print(report: "Section") -> None:
    """A terminal is read from its last line, so each result follows its tables, and a trade-off them all."""
    chapters = [each for each in report.subsections if each.subsections]
    for chapter in chapters:
        result, *parts = chapter.subsections
        if len(chapters) > 1:
            say(f"\n{printable(chapter.title)}", style="bold underline")
            parts = parts[:1]  # the files and the page have the rest
        print_section(replace(result, tables=[table for part in (result, *parts) for table in part.tables]))
    print_section(replace(report, subsections=[each for each in report.subsections if each not in chapters]))


optimize = _command(
    "control",
    "Find the best recipe, and print its set points and how sure it is.",
    "optimize fed_batch.toml --output recipe.xlsx",
    'optimize "fed_batch.toml:Y_min=0.25 0.29 0.33"',
)
design = _command(
    "design",
    "Find the experiment that would teach most, and give a sheet to fill in.",
    "design fed_batch.toml --output sheet.xlsx",
)
