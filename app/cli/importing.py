"""The command that stores results from elsewhere."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from eacop import storage
from eacop.app.cli.results import print_summary
from eacop.errors import InputError
from eacop.experiments.formatting import printable
from eacop.system import command

_PREVIEWED_PROBLEMS = 200


def import_results(
    file: Annotated[
        Path,
        typer.Argument(
            help="A CSV, TSV or xlsx table, or a folder, zip or tgz from IOHprofiler, COCO or CEC."
        ),
    ],
    name: Annotated[str | None, typer.Option(help="The new study's name. By default the file's.")] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIELD=HEADER", help="Which column holds a field, such as objective=Cost. Repeatable."
        ),
    ] = None,
    split: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIELD=HEADER",
            help="What a further column tells apart: problem, method, or only run. Repeatable.",
        ),
    ] = None,
    problem: Annotated[
        str, typer.Option(help="The problem of every row, or cec2005 for that suite's numbered functions.")
    ] = "",
    method: Annotated[str, typer.Option(help="The method of every run.")] = "",
    sense: Annotated[str, typer.Option(metavar="min|max", help="The sense of every problem.")] = "",
    sheet: Annotated[list[str] | None, typer.Option(help="The sheet of a workbook. Repeatable.")] = None,
    runs: Annotated[
        str, typer.Option(metavar="rows|columns", help="Where a matrix without column names has its runs.")
    ] = "",
    decimal: Annotated[str, typer.Option(metavar="MARK", help="The decimal mark, if it is in doubt.")] = "",
    encoding: Annotated[
        str, typer.Option(help="Such as cp1250, unless the text is in UTF-8, UTF-16 or Windows-1252.")
    ] = "",
    preview: Annotated[
        bool, typer.Option("--preview", help="Show what would be imported, and store nothing.")
    ] = False,
) -> None:
    """Store another optimiser's results, or an exported study, so that they can be compared.

    A table needs a problem, a method and an objective. Usual column names are recognised, and so are
    the tables of Optuna, Nevergrad and the CEC competitions.
    IOHprofiler's and COCO's results come with their curves, and those on BBOB compare with eacop's own.
    """
    from eacop.experiments import control
    from eacop.experiments.exchange.importing import logs
    from eacop.experiments.exchange.importing.opening import holds_table, open_table, opened
    from eacop.experiments.exchange.importing.options import ImportOptions
    from eacop.experiments.exchange.importing.reading import read_runs

    options = ImportOptions(
        columns={field: header or None for field, header in _pairs("--column", column, "objective=Cost")},
        split={header: field for field, header in _pairs("--split", split, "problem=noise")},
        problem=problem,
        sense=sense,
        sheets=tuple(sheet or ()),
        runs=runs.lower(),
        decimal=decimal,
    )
    if holds_table(source := opened(file)):
        options |= ImportOptions(method=method, encoding=encoding)
        table = open_table(source, options)
        imported = read_runs(table, options)
        imported.notes[:0] = table.notes
    elif flags := options.flags():
        raise InputError(
            f"{flags.split()[0]} is for tables, and {file} is a folder or an archive. Leave it out."
        )
    else:
        imported = logs.read_logs(source, method, encoding)
    print("\n".join(map(printable, imported.notes)), file=sys.stderr)
    if preview:
        print(imported.summary)
        comparison = imported.comparison()
        print_summary(comparison, by_problem=len(comparison.cases) <= _PREVIEWED_PROBLEMS)
        return
    workspace, name = storage.Workspace.open(), (logs.bare_name(file) if name is None else name).strip()
    control.import_study(workspace, name, imported.runs, imported.traces)
    print(f"Imported as {name!r}: {imported.summary} Rank them with: {command('compare', name)}")


def _pairs(flag: str, options: list[str] | None, example: str) -> Iterator[tuple[str, str]]:
    for option in options or ():
        field, equals, header = option.partition("=")
        if not equals:
            raise InputError(f"{flag} is {option!r}. Write FIELD=HEADER, such as {example}.")
        yield field.strip().lower(), header.strip()
