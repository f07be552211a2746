"""The commands that read results: compare and export."""

import sys
import warnings
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from eacop import storage
from eacop.app.cli.arguments import number_option, whole_option
from eacop.app.cli.console import print_table, say
from eacop.errors import EacopWarning, InputError
from eacop.experiments.formatting import printable

if TYPE_CHECKING:
    from eacop.experiments.analysis.comparison import Comparison
    from eacop.experiments.report.section import Section


# The formats of `exporting`, which is too slow to import for `--help`.
FileFormat = StrEnum(
    "FileFormat", "csv curves solutions evaluations ioh markdown latex xlsx html toml svg png pdf"
)

_FEW_PROBLEMS = 12

Studies = Annotated[
    list[str], typer.Argument(metavar="STUDY...", help="A study's name. Several are taken together.")
]
Problems = Annotated[
    list[str] | None,
    typer.Option("--problem", help="Only this problem: an id, a name or a pattern. Repeatable."),
]
Methods = Annotated[list[str] | None, typer.Option("--method", help="Only this method. Repeatable.")]
Budget = Annotated[int | None, whole_option("Judge runs as they stood after this many evaluations.", low=1)]
Seconds = Annotated[float | None, number_option("Judge runs as they stood after this much time.")]
ByTime = Annotated[bool, typer.Option("--by-time", help="Count effort in seconds, not in evaluations.")]
Precision = Annotated[
    float | None,
    number_option("Results closer than this tie. By default 1e-8, or less for your models' small values."),
]
SolvedTie = Annotated[bool, typer.Option("--solved-tie", help="Let all solved runs tie.")]
SharedOnly = Annotated[bool, typer.Option("--shared-only", help="Only problems that every method ran.")]
Force = Annotated[
    bool, typer.Option("--force", help="Replace a file that is not an unchanged export of eacop.")
]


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
    from eacop.experiments.report.comparison_sections import report

    limits = {"budget": budget, "seconds": seconds, "by_time": by_time}
    ties = {"precision": precision, "solved_tie": solved_tie}
    comparison = _find(studies, problem, method, shared_only=shared_only, **limits, **ties)
    if full:
        print_section(report(comparison))
        return
    few = len(comparison.cases) <= _FEW_PROBLEMS
    print_summary(comparison, by_problem=few)
    if not few and not comparison.only_trade_offs:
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
    force: Force = False,
) -> None:
    """Write a study's runs, curves, tables, figures or report, to standard output unless told where.

    csv has one row per run, curves one per improvement, and solutions holds each method's best point.
    evaluations has every evaluation of the costly runs, as CSV or in an output that ends in .xlsx.
    markdown, latex and xlsx hold the tables, and svg, png and pdf the figures. html is a report that opens
    offline, and toml reruns the study to the same numbers. ioh is the format of IOHprofiler.
    """
    from eacop.experiments.exchange import csv_files, exporting, ioh_files

    if output is None and file_format in ("ioh", "xlsx", "svg", "png", "pdf") and sys.stdout.isatty():
        raise InputError(f"The {file_format} export is not text. Say where it goes with --output.")
    limits = {"budget": budget, "seconds": seconds, "by_time": by_time}
    ties = {"precision": precision, "solved_tie": solved_tie}
    comparison = _find(studies, problem, method, shared_only=shared_only, **limits, **ties)
    with warnings.catch_warnings(action="ignore", category=EacopWarning):  # the remarks below say the same
        if output is None:
            sys.stdout.buffer.write(exporting.FORMATS[file_format or "csv"].make(comparison))
            sys.stdout.buffer.flush()
        else:
            exporting.export(comparison, output, file_format, force)
            print(f"Wrote {output}", file=sys.stderr)
    if file_format == "solutions" and (remark := csv_files.points_remark(comparison)):
        print(remark, file=sys.stderr)
    for remark in ioh_files.remarks(comparison) if file_format == "ioh" else ():
        print(remark, file=sys.stderr)


def print_comparison(study: str) -> None:
    """The verdict, its qualifications and the ranking."""
    comparison = _find([study], None, None)
    print_summary(comparison, by_problem=len(comparison.cases) == 1)


def print_summary(comparison: "Comparison", by_problem: bool) -> None:
    from eacop.experiments.report import comparison_sections as sections

    print_section(sections.summary(comparison))
    if comparison.runs.counted.any():
        if comparison.swept_models:
            print_section(sections.trade_off(comparison))
        if not comparison.only_trade_offs:
            print_section(sections.ranking(comparison))
        if by_problem and not comparison.swept_models:
            print_section(sections.by_problem(comparison))


def print_section(whole: "Section") -> None:
    """A terminal is read from its last line, so the text follows the tables, and warnings come last."""
    for section in whole.walk():
        for table in section.all_tables:
            print_table(table)
        for sentence in section.sentences:
            say(printable(sentence))
        if section.verdict:
            say(printable(section.verdict), style="bold")
        for caveat in section.caveats:
            say(f"- {printable(caveat)}")
        for warning in section.warnings:
            say(f"Warning: {printable(warning)}", style="yellow")


def _find(
    studies: list[str], problems: list[str] | None, methods: list[str] | None, **rules: Any
) -> "Comparison":
    from eacop.experiments.analysis.comparison import Comparison

    return Comparison.find(storage.Workspace.open(), studies, problems or (), methods or (), **rules)
