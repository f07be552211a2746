"""Every kind of file that a comparison is exported as, for the page and the command line alike."""

import io
import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

from eacop.app.compare import contents
from eacop.app.compare.source import Scene
from eacop.errors import InputError
from eacop.experiments import control
from eacop.experiments.analysis.table import Table
from eacop.experiments.exchange import documents, records
from eacop.experiments.exchange.latex import latex


class Format(NamedTuple):
    title: str
    summary: str
    ending: str
    mime: str
    make: Callable[[Scene], bytes]


def file_stem(title: str) -> str:
    """A title as a file name that is safe on every system."""
    return re.sub(r"[\W_]+", "-", title).strip("-").lower()[:60] or "results"


def has_plan(scene: Scene) -> bool:
    """Whether the scene is one study that was run here, and so can be written as TOML."""
    planned = {study.name for study in control.list_studies(scene.source.workspace) if not study.imported}
    return len(scene.source.studies) == 1 and scene.source.studies[0] in planned


def _runs(scene: Scene) -> bytes:
    return records.as_csv(records.run_records(scene.comparison.runs)).encode()


def _curves(scene: Scene) -> bytes:
    return b"".join(piece.encode() for piece in records.curves_csv(scene.comparison.runs, scene.traces))


def _solutions(scene: Scene) -> bytes:
    from eacop.experiments.exchange.points import best_points

    final = Scene(scene.source, replace(scene.rules, budget=None))
    return records.as_csv(best_points(scene.source.workspace, final.comparison.runs)).encode()


def _document(write: Callable[[list[Table], list[str]], str], scene: Scene) -> bytes:
    return write(contents.tables(scene), contents.sentences(scene)).encode()


def _workbook(scene: Scene) -> bytes:
    runs = Table("Runs", records.run_records(scene.comparison.runs))
    return documents.xlsx([*contents.tables(scene), runs], contents.sentences(scene))


def _study(scene: Scene) -> bytes:
    if len(scene.source.studies) > 1:
        raise InputError("A TOML file holds one study. Export them one at a time.")
    return control.study_toml(scene.source.workspace, scene.source.studies[0]).encode()


def _report(scene: Scene) -> bytes:
    from eacop.app.compare.report import report

    return report(scene).encode()


def _figures(kind: Literal["svg", "png"], scene: Scene) -> bytes:
    from eacop.app.figures.printed import image

    charts = contents.overall_charts(scene)
    charts += [chart for case in scene.comparison.cases for chart in contents.problem_charts(scene, case)]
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
