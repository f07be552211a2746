"""Every kind of file that a comparison is exported as, for pages, commands and notebooks alike."""

import io
import re
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple, get_args

from eacop.errors import InputError, suggest
from eacop.experiments.analysis.rivals import Rivals
from eacop.experiments.analysis.selection import Selection
from eacop.experiments.analysis.table import Table
from eacop.experiments.exchange import csv_files, ioh_files
from eacop.experiments.execution.status import list_studies
from eacop.experiments.report import contents, fit_topics, html_report, solutions
from eacop.experiments.report.documents import markdown
from eacop.experiments.report.figures.chart import Kind
from eacop.experiments.report.latex import latex
from eacop.experiments.report.workbook import xlsx
from eacop.experiments.study.fits import FIT
from eacop.experiments.study.stored import study_toml


class Format(NamedTuple):
    title: str
    summary: str
    ending: str
    make: Callable[[Selection], bytes]


def file_stem(title: str) -> str:
    """A title as a file name that is safe on every system."""
    return re.sub(r"[\W_]+", "-", title).strip("-").lower()[:60] or "results"


def has_plan(selection: Selection) -> bool:
    """Whether the selection is one study that was run here, and so can be written as TOML."""
    planned = {study.name for study in list_studies(selection.studies.workspace) if not study.imported}
    return len(selection.studies.names) == 1 and selection.studies.names[0] in planned


def _runs(selection: Selection) -> bytes:
    return csv_files.as_csv(csv_files.run_records(selection.comparison.runs)).encode()


def _curves(selection: Selection) -> bytes:
    return b"".join(
        piece.encode() for piece in csv_files.curves_csv(selection.comparison.runs, selection.traces)
    )


def _points(selection: Selection) -> bytes:
    return csv_files.as_csv(csv_files.best_points(selection)).encode()


def _document(write: Callable[[list[Table], list[str]], str], selection: Selection) -> bytes:
    return write(contents.all_tables(selection), contents.sentences(selection)).encode()


def _report(selection: Selection) -> bytes:
    if _is_one_fit(selection):
        return fit_file(selection.title, Rivals.of(selection), "html")
    return html_report.report(selection)


def _workbook(selection: Selection) -> bytes:
    if _is_one_fit(selection):
        return fit_file(selection.title, Rivals.of(selection), "xlsx")
    runs = Table("Runs", csv_files.run_records(selection.comparison.runs))
    chapters = solutions.chapters(selection, exact=True)
    return xlsx([*contents.all_tables(selection), runs], contents.sentences(selection), chapters)


def _is_one_fit(selection: Selection) -> bool:
    """Whether it is a study that was launched as a fit, and has no methods to compare."""
    fits = [(study.name,) for study in list_studies(selection.studies.workspace) if study.preset == FIT]
    return selection.studies.names in fits and len(selection.comparison.methods) == 1


def _study(selection: Selection) -> bytes:
    if len(selection.studies.names) > 1:
        raise InputError("A TOML file holds one study. Export them one at a time.")
    return study_toml(selection.studies.workspace, selection.studies.names[0]).encode()


def _figures(kind: Kind, selection: Selection) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, chart in enumerate(contents.all_charts(selection), 1):
            archive.writestr(f"{number:03}-{file_stem(chart.title)}.{kind}", contents.image(chart, kind))
    return stream.getvalue()


FORMATS = {
    "csv": Format("Runs (CSV)", "One row per run, at full precision.", ".csv", _runs),
    "curves": Format("Curves (CSV)", "One row per improvement in each run.", "-curves.csv", _curves),
    "solutions": Format(
        "Best points (CSV)", "Each method's best on each problem.", "-solutions.csv", _points
    ),
    "ioh": Format("IOHprofiler", "The curves in its format, in a zip.", "-ioh.zip", ioh_files.ioh_zip),
    "markdown": Format("Markdown", "The verdict and every table.", ".md", partial(_document, markdown)),
    "latex": Format("LaTeX", "The same, for booktabs and longtable.", ".tex", partial(_document, latex)),
    "xlsx": Format("Excel workbook", "The same, the runs and the solutions.", ".xlsx", _workbook),
    "html": Format("Report (HTML)", "One file that opens offline.", ".html", _report),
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


def export(selection: Selection, path: Path, name: str | None = None) -> None:
    """Write the format `name`, or else the one that the path ends in.

    Figures and IOHprofiler's files go into a folder or a zip. Figures may also be the pages of a .pdf file.
    """
    name = (name or _BY_SUFFIX.get(path.suffix.lower(), "csv")).lower()
    if name not in FORMATS:
        raise InputError(f"format is {name!r}.{suggest(name, FORMATS)} Choose from {', '.join(FORMATS)}.")
    if name == "pdf" and path.suffix.lower() == ".pdf":
        _write(path, contents.pdf_pages(contents.all_charts(selection)))
        return
    unzip = name in ("ioh", *get_args(Kind)) and path.suffix.lower() != ".zip"
    if name == "ioh":
        _check_unused(path)
    _write(path, FORMATS[name].make(selection), unzip)


def fit_file(title: str, rivals: Rivals, name: str) -> bytes:
    """The report on some fits, in the format "html" or "xlsx"."""
    chapters = fit_topics.chapters(rivals, exact=name == "xlsx")
    return xlsx([], [], chapters) if name == "xlsx" else html_report.document(title, chapters)


def fit_format(path: Path) -> str:
    """The format of a fit's report, if one can be written there."""
    if (name := _BY_SUFFIX.get(path.suffix.lower())) not in ("html", "xlsx"):
        raise InputError(f"A fit's report cannot be called {path.name}. End its name in .html or .xlsx.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}, because its folder does not exist. Choose another path.")
    return name


def export_fits(title: str, rivals: Rivals, path: Path) -> None:
    _write(path, fit_file(title, rivals, fit_format(path)))


def _check_unused(path: Path) -> None:
    """Readers take in a whole folder, so they would mix older files with the new ones."""
    try:
        used = any(path.iterdir()) if path.is_dir() else path.exists()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
    if used:
        raise InputError(f"{path} already exists and is not empty. Choose another path, or delete it first.")


def _write(path: Path, content: bytes, unzip: bool = False) -> None:
    try:
        if unzip:
            zipfile.ZipFile(io.BytesIO(content)).extractall(path)
        else:
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
