"""The commands that read results and move them in and out: compare, export and import."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eacop import storage
from eacop.app.cli.console import print_table, say
from eacop.errors import InputError
from eacop.experiments.wording import printable
from eacop.system import command

if TYPE_CHECKING:
    from eacop.experiments.analysis.comparison import Comparison
    from eacop.experiments.analysis.selection import Selection
    from eacop.experiments.analysis.table import Table
    from eacop.experiments.exchange.importing.reading import Imported


# The formats of `exporting`, which is too slow to import for `--help`.
FileFormat = StrEnum("FileFormat", "csv curves solutions ioh markdown latex xlsx html toml svg png pdf")

_FEW_PROBLEMS = 12
_PREVIEWED_PROBLEMS = 200

Studies = Annotated[
    list[str], typer.Argument(metavar="STUDY...", help="A study's name. Several are taken together.")
]
Problems = Annotated[
    list[str] | None,
    typer.Option("--problem", help="Only this problem: an id, a name or a pattern. Repeatable."),
]
Methods = Annotated[list[str] | None, typer.Option("--method", help="Only this method. Repeatable.")]
Budget = Annotated[
    int | None, typer.Option(min=1, help="Judge runs as they stood after this many evaluations.")
]
Seconds = Annotated[float | None, typer.Option(help="Judge runs as they stood after this much time.")]
ByTime = Annotated[bool, typer.Option("--by-time", help="Count effort in seconds, not in evaluations.")]
Precision = Annotated[
    float | None,
    typer.Option(
        help="Results closer than this tie. By default 1e-8, or less for your models' small values."
    ),
]
SolvedTie = Annotated[bool, typer.Option("--solved-tie", help="Let all solved runs tie.")]
SharedOnly = Annotated[bool, typer.Option("--shared-only", help="Only problems that every method ran.")]


def compare(
    studies: Studies,
    problem: Problems = None,
    method: Methods = None,
    budget: Budget = None,
    precision: Precision = None,
    solved_tie: SolvedTie = False,
    shared_only: SharedOnly = False,
    seconds: Seconds = None,
    by_time: ByTime = False,
    full: Annotated[
        bool,
        typer.Option(
            "--full", help="Add pairwise tests, published results, every problem and running times."
        ),
    ] = False,
) -> None:
    """Rank the methods of a study, and say whether the evidence supports the leader."""
    from eacop.experiments.report import contents

    rules = budget, precision, solved_tie, shared_only, seconds, by_time
    selection = _selection(studies, problem, method, *rules)
    if full:
        _print_account(contents.sentences(selection), contents.all_tables(selection))
        return
    few = len(selection.comparison.cases) <= _FEW_PROBLEMS
    _print_summary(selection.comparison, by_problem=few)
    if not few:
        print("\nAdd --full for every problem and the pairwise tests.")


def export(
    studies: Studies,
    file_format: Annotated[
        FileFormat | None,
        typer.Option(
            "--format", case_sensitive=False, help="By default csv, or what the output's name ends in."
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A file, or for figures and ioh a folder or a .zip.")
    ] = None,
    problem: Problems = None,
    method: Methods = None,
    budget: Budget = None,
    precision: Precision = None,
    solved_tie: SolvedTie = False,
    shared_only: SharedOnly = False,
    seconds: Seconds = None,
    by_time: ByTime = False,
) -> None:
    """Write a study's runs, curves, tables, figures or report, to standard output unless told where.

    csv has one row per run, curves one per improvement, and solutions holds each method's best point.
    markdown, latex and xlsx hold the tables, and svg, png and pdf the figures. html is a report that opens
    offline, and toml reruns the study to the same numbers. ioh is the format of IOHprofiler.
    """
    from eacop.experiments.exchange import exporting, ioh_files

    if output is None and file_format in ("ioh", "xlsx", "svg", "png", "pdf") and sys.stdout.isatty():
        raise InputError(f"The {file_format} export is not text. Say where it goes with --output.")
    rules = budget, precision, solved_tie, shared_only, seconds, by_time
    selection = _selection(studies, problem, method, *rules)
    if output is None:
        sys.stdout.buffer.write(exporting.FORMATS[file_format or "csv"].make(selection))
        sys.stdout.buffer.flush()
    else:
        exporting.export(selection, output, file_format)
        print(f"Wrote {output}", file=sys.stderr)
    for remark in ioh_files.remarks(selection) if file_format == "ioh" else ():
        print(remark, file=sys.stderr)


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
        _print_summary(comparison, by_problem=len(comparison.cases) <= _PREVIEWED_PROBLEMS)
        return
    workspace, name = storage.Workspace.open(), (logs.bare_name(file) if name is None else name).strip()
    control.import_study(workspace, name, imported.runs, imported.traces)
    print(f"Imported as {name!r}: {imported.summary} Rank them with: {command('compare', name)}")


def print_comparison(study: str) -> None:
    """The verdict, its qualifications and the ranking."""
    comparison = _selection([study], None, None).comparison
    _print_summary(comparison, by_problem=len(comparison.cases) == 1)


def _print_summary(comparison: "Comparison", by_problem: bool) -> None:
    from eacop.experiments.report.tables import problem_table, ranking_table

    tables = [ranking_table(comparison), *([problem_table(comparison)] if by_problem else [])]
    _print_account([comparison.verdict, *comparison.notes], tables if comparison.runs.counted.any() else [])


def _print_account(sentences: list[str], tables: list["Table"]) -> None:
    say(printable(sentences[0]), style="bold")
    for sentence in sentences[1:]:
        say(f"- {printable(sentence)}")
    for table in tables:
        print_table(table)


def _selection(
    studies: list[str], problems: list[str] | None, methods: list[str] | None, *rules: Any
) -> "Selection":
    from eacop.experiments.analysis.selection import Selection

    return Selection.find(storage.Workspace.open(), studies, problems or (), methods or (), *rules)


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
