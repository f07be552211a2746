"""The command that stores results from elsewhere."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eacop import storage
from eacop.app.cli.results import print_summary
from eacop.errors import InputError
from eacop.experiments.wording import printable
from eacop.system import command

if TYPE_CHECKING:
    from eacop.experiments.exchange.importing.reading import Imported

_PREVIEWED_PROBLEMS = 200


def import_results(
    file: Annotated[
        Path,
        typer.Argument(help="A CSV, TSV or xlsx table, or IOHprofiler's or COCO's folder, zip or tgz."),
    ],
    name: Annotated[str | None, typer.Option(help="The new study's name. By default the file's.")] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIELD=HEADER", help="Which column holds a field, such as objective=Cost. Repeatable."
        ),
    ] = None,
    problem: Annotated[str, typer.Option(help="The problem of every row.")] = "",
    method: Annotated[str, typer.Option(help="The method of every run.")] = "",
    sense: Annotated[str, typer.Option(metavar="min|max", help="The sense of every problem.")] = "",
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook.")] = None,
    preview: Annotated[
        bool, typer.Option("--preview", help="Show what would be imported, and store nothing.")
    ] = False,
) -> None:
    """Store another optimiser's results, or an exported study, so that they can be compared.

    A table needs a problem, a method and an objective. Usual column names are recognised.
    IOHprofiler's and COCO's results come with their curves, and those on BBOB compare with eacop's own.
    """
    from eacop.experiments import control
    from eacop.experiments.exchange.importing import logs

    if logs.holds_logs(file):
        for flag, value in {"column": column, "problem": problem, "sense": sense, "sheet": sheet}.items():
            if value:
                raise InputError(
                    f"--{flag} is for tables, and {file} is a folder or an archive. Leave it out."
                )
        imported = logs.read_logs(file, method)
    else:
        imported = _table_runs(file, sheet, column, {"problem": problem, "method": method, "sense": sense})
    print("\n".join(map(printable, imported.notes)), file=sys.stderr)
    if preview:
        print(imported.summary)
        comparison = imported.comparison()
        print_summary(comparison, by_problem=len(comparison.cases) <= _PREVIEWED_PROBLEMS)
        return
    workspace, name = storage.Workspace.open(), (logs.bare_name(file) if name is None else name).strip()
    control.import_study(workspace, name, imported.runs, imported.traces)
    print(f"Imported as {name!r}: {imported.summary} Rank them with: {command('compare', name)}")


def _table_runs(
    file: Path, sheet: str | None, columns: list[str] | None, fixed: dict[str, str]
) -> "Imported":
    from eacop.experiments.exchange.importing.columns import KNOWN_HEADERS, match_columns
    from eacop.experiments.exchange.importing.reading import read_runs
    from eacop.problems.tables import read_table

    table = read_table(file, expect=KNOWN_HEADERS, sheet=sheet)
    mapping = match_columns(table, dict(map(_field_and_header, columns or [])))
    imported = read_runs(table, mapping, fixed)
    renamed = [f"{field} from {header!r}" for field, header in mapping.items() if header != field]
    imported.notes[:0] = [*table.notes, *([f"Taking {', '.join(renamed)}."] if renamed else [])]
    return imported


def _field_and_header(option: str) -> tuple[str, str | None]:
    field, equals, header = option.partition("=")
    if not equals:
        raise InputError(f"--column is {option!r}. Write FIELD=HEADER, such as objective=Cost.")
    return field.strip().lower(), header.strip() or None
