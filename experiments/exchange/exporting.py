"""Every kind of file that a comparison is exported as, for pages, commands and notebooks alike."""

import io
import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, cast, get_args

import pandas as pd

from eacop.charts.chart import Chart, Kind
from eacop.errors import InputError, suggest
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.fits import ModelSelection
from eacop.experiments.analysis.table import Table
from eacop.experiments.exchange import csv_files, destinations, ioh_files
from eacop.experiments.execution.status import list_studies
from eacop.experiments.report import comparison_sections, figures, findings, fit_sections, solutions
from eacop.experiments.report.html import html
from eacop.experiments.report.markup import latex, markdown
from eacop.experiments.report.section import Section
from eacop.experiments.report.workbook import xlsx
from eacop.experiments.study.basis import PLANNED
from eacop.experiments.study.fits import FIT
from eacop.experiments.study.stored import study_toml
from eacop.files import is_stream
from eacop.system import find_scratch_space

_MOST_SHEET_ROWS = 2**20


class Format(NamedTuple):
    title: str
    summary: str
    ending: str
    make: Callable[[Comparison], bytes]


def file_stem(title: str) -> str:
    """A title as a file name that is safe on every system."""
    return re.sub(r"[\W_]+", "-", title).strip("-").lower()[:60] or "results"


def has_plan(comparison: Comparison) -> bool:
    """Whether the comparison is one study that was run here, and so can be written as TOML."""
    planned = {study.name for study in list_studies(comparison.studies.workspace) if not study.imported}
    return len(comparison.studies.names) == 1 and comparison.studies.names[0] in planned


def _runs(comparison: Comparison) -> bytes:
    return csv_files.as_csv(csv_files.run_records(comparison.runs)).encode()


def _curves(comparison: Comparison) -> bytes:
    return b"".join(piece.encode() for piece in csv_files.curves_csv(comparison.runs, comparison.traces))


def _points(comparison: Comparison) -> bytes:
    return csv_files.as_csv(csv_files.best_points(comparison)).encode()


def evaluations_file(frame: pd.DataFrame, name: str) -> bytes:
    """In the format "csv" or "xlsx"."""
    if name == "csv":
        return csv_files.as_csv(frame).encode()
    if len(frame) >= _MOST_SHEET_ROWS:
        raise InputError(f"A sheet cannot hold {len(frame):,} evaluations. Export them as CSV.")
    return xlsx(Section("Evaluations", tables=[Table("Evaluations", frame)]))


def _evaluations(comparison: Comparison, name: str = "csv") -> bytes:
    return evaluations_file(csv_files.evaluations(comparison), name)


def _text(write: Callable[[Section], str], comparison: Comparison) -> bytes:
    return write(comparison_sections.report(comparison)).encode()


def _full_report(name: str, comparison: Comparison) -> bytes:
    """With the solutions, in the format "html" or "xlsx"."""
    if (preset := _sole_task(comparison)) in PLANNED:
        return report_file(solutions.planned_report(comparison), name)
    if preset == FIT:
        return fit_file(comparison.studies.title, ModelSelection.of(comparison), name)
    report = comparison_sections.report(comparison, solutions.chapters(comparison))
    if name == "html":
        return html(report, may_script=True)
    runs = Section("Runs", tables=[Table("Runs", csv_files.run_records(comparison.runs))])
    return xlsx(replace(report, subsections=[*report.subsections, runs]))


def _sole_task(comparison: Comparison) -> str:
    """The preset of a single study, such as a fit, that has no methods to compare."""
    name, *others = comparison.studies.names
    if others or len(comparison.methods) != 1 or comparison.when:  # its report cannot show an earlier budget
        return ""
    return next((each.preset for each in list_studies(comparison.studies.workspace) if each.name == name), "")


def _study(comparison: Comparison) -> bytes:
    if len(comparison.studies.names) > 1:
        raise InputError("A TOML file holds one study. Export them one at a time.")
    return study_toml(comparison.studies.workspace, comparison.studies.names[0]).encode()


def _named_charts(kind: Kind, comparison: Comparison) -> dict[str, Chart]:
    charts = enumerate(comparison_sections.all_charts(comparison), 1)
    return {f"{number:03}-{file_stem(chart.title)}.{kind}": chart for number, chart in charts}


def _figures(kind: Kind, comparison: Comparison) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, chart in _named_charts(kind, comparison).items():
            archive.writestr(name, figures.image(chart, kind))
    return stream.getvalue()


FORMATS = {
    "csv": Format("Runs (CSV)", "One row per run, at full precision.", ".csv", _runs),
    "curves": Format("Curves (CSV)", "One row per improvement in each run.", "-curves.csv", _curves),
    "solutions": Format(
        "Best points (CSV)", "Each method's best on each problem.", "-solutions.csv", _points
    ),
    "evaluations": Format(
        "Evaluations (CSV)", "Every one of the costly runs.", "-evaluations.csv", _evaluations
    ),
    "ioh": Format("IOHprofiler", "The curves in its format, in a zip.", "-ioh.zip", ioh_files.ioh_zip),
    "markdown": Format("Markdown", "The verdict and every table.", ".md", partial(_text, markdown)),
    "latex": Format("LaTeX", "The same, for booktabs and longtable.", ".tex", partial(_text, latex)),
    "xlsx": Format(
        "Excel workbook", "The same, the runs and the solutions.", ".xlsx", partial(_full_report, "xlsx")
    ),
    "html": Format("Report (HTML)", "One file that opens offline.", ".html", partial(_full_report, "html")),
    "toml": Format("Study (TOML)", "Reruns one study to the same numbers.", ".toml", _study),
    "svg": Format("Figures (SVG)", "Every figure, in a zip.", "-svg.zip", partial(_figures, "svg")),
    "png": Format("Figures (PNG)", "The same, at 200 dpi.", "-png.zip", partial(_figures, "png")),
    "pdf": Format("Figures (PDF)", "The same, each ready for LaTeX.", "-pdf.zip", partial(_figures, "pdf")),
}
_BY_SUFFIX = {
    ".md": "markdown",
    ".tex": "latex",
    ".xlsx": "xlsx",
    ".html": "html",
    ".toml": "toml",
    ".pdf": "pdf",
}


def export(comparison: Comparison, path: Path, name: str | None = None, force: bool = False) -> None:
    """Write the format `name`, or else the one that the path ends in.

    Figures and IOHprofiler's files go into a folder or a zip. Figures may also be the pages of a .pdf file.
    Without `force`, only an unchanged export is replaced.
    """
    name = (name or _BY_SUFFIX.get(path.suffix.lower(), "csv")).lower()
    if name not in FORMATS:
        raise InputError(f"format is {name!r}.{suggest(name, FORMATS)} Choose from {', '.join(FORMATS)}.")
    find_scratch_space(path.parent)
    pages = name == "pdf" and path.suffix.lower() == ".pdf"
    one_file = pages or path.suffix.lower() == ".zip" or is_stream(path)
    if name == "ioh" and not one_file:
        _export_logs(comparison, path, force)
    elif name in get_args(Kind) and not one_file:
        _export_figures(cast(Kind, name), comparison, path, force)
    elif name == "evaluations" and path.suffix.lower() == ".xlsx":
        destinations.write_file(path, _evaluations(comparison, "xlsx"), force)
    else:
        destinations.check_file(path, force)
        content = (
            figures.pdf_pages(comparison_sections.all_charts(comparison))
            if pages
            else FORMATS[name].make(comparison)
        )
        destinations.write_file(path, content, force)


def _export_figures(kind: Kind, comparison: Comparison, folder: Path, force: bool) -> None:
    charts = {folder / name: chart for name, chart in _named_charts(kind, comparison).items()}
    destinations.check_folder(folder, charts, force)
    images = {path: figures.image(chart, kind) for path, chart in charts.items()}
    destinations.write_folder(folder, images, force)


def _export_logs(comparison: Comparison, folder: Path, force: bool) -> None:
    """Readers take in a whole folder, so they would mix older logs with the new ones."""
    destinations.check_folder(folder, filter(Path.is_file, folder.rglob("[!.]*")), force)
    older = [path for pattern in ("README.txt", "*/*.json", "*/*/*.dat") for path in folder.glob(pattern)]
    with zipfile.ZipFile(io.BytesIO(ioh_files.ioh_zip(comparison))) as archive:
        logs = {folder / name: archive.read(name) for name in archive.namelist()}
    destinations.write_folder(folder, logs, force, stale=older)


def fit_file(title: str, selection: ModelSelection, name: str) -> bytes:
    """The report on some fits, in the format "html" or "xlsx"."""
    report = fit_sections.report(title, selection)
    return xlsx(report) if name == "xlsx" else html(report)


def report_file(report: Section, name: str) -> bytes:
    return xlsx(report) if name == "xlsx" else html(report, may_script=True)


def export_fits(title: str, selection: ModelSelection, path: Path, force: bool = False) -> None:
    find_scratch_space(path.parent)
    name = destinations.report_format(path, force)
    destinations.write_file(path, fit_file(title, selection, name), force)


def export_planned(report: Section, path: Path, force: bool = False) -> None:
    """Write a `planned_report`. A CSV file holds only its set points or its sheet."""
    find_scratch_space(path.parent)
    name = destinations.report_format(path, force, "csv")
    destinations.write_file(path, _handouts(report) if name == "csv" else report_file(report, name), force)


def _handouts(report: Section) -> bytes:
    """Those of a sweep follow each other, under the names of their problems."""
    found = {chapter.title: findings.handout(chapter.subsections) for chapter in report.subsections}
    if not (frames := {title: findings.as_one_table(each) for title, each in found.items() if each}):
        raise InputError("No CSV file was written, because nothing was found that meets the limits.")
    table = pd.concat(frames, names=["Problem"]).reset_index("Problem", drop=len(found) == 1)
    return csv_files.as_csv(table).encode()
