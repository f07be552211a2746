"""Figures. Most are defined once as a `Chart`, which Plotly or Matplotlib then draws."""

from collections.abc import Iterable

from eacop.charts.chart import Chart, Kind


def image(chart: Chart, kind: Kind, dpi: int = 200) -> bytes:
    from eacop.experiments.report.figures import printed  # here, since Matplotlib takes a second to import

    return printed.image(chart, kind, dpi)


def pdf_pages(charts: Iterable[Chart]) -> bytes:
    from eacop.experiments.report.figures import printed

    return printed.pages(charts)
