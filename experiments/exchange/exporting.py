"""Every kind of file that a comparison is exported as, for the page and the command line alike."""

import io
import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

from eacop.errors import InputError
from eacop.experiments.analysis.selection import Selection
from eacop.experiments.analysis.table import Table
from eacop.experiments.exchange import csv_files
from eacop.experiments.execution.status import list_studies
from eacop.experiments.report import contents, documents
from eacop.experiments.report.latex import latex
from eacop.experiments.study.stored import study_toml


class Format(NamedTuple):
    title: str
    summary: str
    ending: str
    mime: str
    make: Callable[[Selection], bytes]


def file_stem(title: str) -> str:
    """A title as a file name that is safe on every system."""
    return re.sub(r"[\W_]+", "-", title).strip("-").lower()[:60] or "results"


def has_plan(selection: Selection) -> bool:
    """Whether the selection is one study that was run here, and so can be written as TOML."""
    planned = {study.name for study in list_studies(selection.source.workspace) if not study.imported}
    return len(selection.source.studies) == 1 and selection.source.studies[0] in planned


def _runs(selection: Selection) -> bytes:
    return csv_files.as_csv(csv_files.run_records(selection.comparison.runs)).encode()


def _curves(selection: Selection) -> bytes:
    return b"".join(
        piece.encode() for piece in csv_files.curves_csv(selection.comparison.runs, selection.traces)
    )


def _solutions(selection: Selection) -> bytes:
    from eacop.experiments.exchange.csv_files import best_points

    final = Selection(selection.source, replace(selection.rules, budget=None))
    return csv_files.as_csv(best_points(selection.source.workspace, final.comparison.runs)).encode()


def _document(write: Callable[[list[Table], list[str]], str], selection: Selection) -> bytes:
    return write(contents.all_tables(selection), contents.sentences(selection)).encode()


def _workbook(selection: Selection) -> bytes:
    runs = Table("Runs", csv_files.run_records(selection.comparison.runs))
    return documents.xlsx([*contents.all_tables(selection), runs], contents.sentences(selection))


def _study(selection: Selection) -> bytes:
    if len(selection.source.studies) > 1:
        raise InputError("A TOML file holds one study. Export them one at a time.")
    return study_toml(selection.source.workspace, selection.source.studies[0]).encode()


def _report(selection: Selection) -> bytes:
    from eacop.experiments.report.html_report import report

    return report(selection).encode()


def _figures(kind: Literal["svg", "png"], selection: Selection) -> bytes:
    from eacop.experiments.report.figures.printed import image

    charts = contents.overall_charts(selection)
    charts += [
        chart for case in selection.comparison.cases for chart in contents.problem_charts(selection, case)
    ]
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, chart in enumerate(charts, 1):
            archive.writestr(f"{number:03}-{file_stem(chart.title)}.{kind}", image(chart, kind))
    return stream.getvalue()


_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
FORMATS = {
    "csv": Format("Runs (CSV)", "A row a run, at full precision.", ".csv", "text/csv", _runs),
    "curves": Format(
        "Curves (CSV)", "A row for each improvement in each run.", "-curves.csv", "text/csv", _curves
    ),
    "solutions": Format(
        "Best points (CSV)",
        "Each method's best final point on each problem.",
        "-solutions.csv",
        "text/csv",
        _solutions,
    ),
    "markdown": Format(
        "Markdown",
        "The verdict and every table.",
        ".md",
        "text/markdown",
        partial(_document, documents.markdown),
    ),
    "latex": Format(
        "LaTeX",
        "The same, for booktabs and longtable.",
        ".tex",
        "text/x-tex",
        partial(_document, latex),
    ),
    "xlsx": Format("Excel workbook", "The same, and the runs.", ".xlsx", _XLSX, _workbook),
    "html": Format("Report (HTML)", "One file that opens offline.", ".html", "text/html", _report),
    "toml": Format(
        "Study (TOML)", "Reruns one study of ours to the same numbers.", ".toml", "application/toml", _study
    ),
    "svg": Format(
        "Figures (SVG)", "Every figure, in a zip.", "-svg.zip", "application/zip", partial(_figures, "svg")
    ),
    "png": Format(
        "Figures (PNG)", "The same, at 200 dpi.", "-png.zip", "application/zip", partial(_figures, "png")
    ),
}
