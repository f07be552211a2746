"""`fit_report`: what the Fits page shows, from Python."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from plotly.graph_objects import Figure

from eacop.charts import interactive
from eacop.errors import EacopWarning, InputError, suggest
from eacop.evaluation.accuracy import settle
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.fits import FittedRun, ModelSelection, fitted_run
from eacop.experiments.exchange import exporting
from eacop.experiments.report import fit_sections, fit_tables
from eacop.fitting import FitResult
from eacop.fitting.bands import curve_frame
from eacop.problems import get
from eacop.problems.models.scenarios import Scenario
from eacop.storage import Workspace


def fit_report(
    study: str | int, model: str | None = None, *, workspace: Workspace | None = None
) -> "FitReport":
    """The fit that a stored study found.

    Args:
        study: The study's name, or the id of one run on a fit.
        model: Which of several models, by its name or its file's. By default the first.
        workspace: By default the one that the dashboard and the command line use.
    """
    workspace = workspace or Workspace.open()
    if not isinstance(study, str):
        fit = fitted_run(workspace, study)
        return FitReport(fit.run.study, ModelSelection([fit]), 0)
    selection = ModelSelection.of(Comparison.find(workspace, [study]))
    places = {name: i for i, fit in enumerate(selection.fits) for name in (fit.run.problem, fit.label)}
    if model is not None and model not in places:
        raise InputError(
            f"{study!r} has no fit of {model!r}.{suggest(model, places)} {' '.join(selection.absent)}".strip()
        )
    return FitReport(study, selection, 0 if model is None else places[model])


class FitReport:
    """The result of `fit_report`. Its figures and files hold the profiles and predictions made so far."""

    def __init__(self, title: str, selection: ModelSelection, place: int) -> None:
        self._title, self._selection, self._place = title, selection, place

    @cached_property
    def result(self) -> FitResult:
        """As `eacop.fit` gives it. Its model is loaded into this process."""
        source = self._fit.source
        problem = get(source) if isinstance(source, str) else source.load()
        settle(problem, self._fit.result.x)
        return replace(
            self._fit.result, problem=problem, warnings=tuple(self._fit.warnings), study=self._title
        )

    @property
    def validation(self) -> pd.DataFrame:
        """One row for each held-out measurement, as in `FitResult.validation`."""
        return self._fit.result.validation

    def rivals(self) -> pd.DataFrame:
        """One row for each model of the study, with the lowest AIC first. Refused if their data differ."""
        for warning in fit_sections.model_selection(self._selection).warnings:
            warnings.warn(warning, EacopWarning, stacklevel=2)
        return self._selection.table.reset_index(drop=True)

    def residuals(self) -> pd.DataFrame:
        """One row for each measurement."""
        return fit_tables.residual_frame(self._fit)

    def curves(self) -> pd.DataFrame:
        """One row for each point of each fitted curve, with its 95% confidence band."""
        return curve_frame(self._fit.assessment.panels)

    def profiles(self) -> pd.DataFrame:
        """The 95% profile interval of each parameter. It can take minutes."""
        self._fit.compute_profiles()
        intervals = {name: profile.interval for name, profile in self._fit.profiles.items()}
        return pd.DataFrame.from_dict(intervals, "index", columns=["lower", "upper"]).rename_axis("parameter")

    def predict(
        self,
        values: Mapping[str, Any] | None = None,
        *,
        until: float | None = None,
        experiment: str | None = None,
    ) -> pd.DataFrame:
        """As `FitResult.predict`."""
        fits = list(self._selection.fits)
        fits[self._place] = self._fit.predicting(Scenario(values or {}, until, experiment))
        self._selection = replace(self._selection, fits=fits)
        return curve_frame(self._fit.predictions[-1].panels)

    def plot(self) -> Figure:
        """As `FitResult.plot`."""
        return self.result.plot()

    def figures(self) -> dict[str, list[Figure]]:
        """Plotly figures, under the titles of their sections."""
        figures: dict[str, list[Figure]] = {}
        for section in fit_sections.chapter(self._fit).subsections:
            for chart in section.charts:
                figures.setdefault(section.title, []).append(interactive.standalone(chart))
        return figures

    def export(self, path: str | Path, *, force: bool = False) -> None:
        """Write the report of the whole study, to a file that ends in .html or .xlsx.

        Without `force`, only an unchanged export is replaced.
        """
        exporting.export_fits(self._title, self._selection, Path(path).expanduser(), force)

    def __repr__(self) -> str:
        return repr(replace(self._fit.result, warnings=tuple(self._fit.warnings)))

    @property
    def _fit(self) -> FittedRun:
        return self._selection.fits[self._place]
