"""The tables of a fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from eacop.arrays import Floats
from eacop.experiments.analysis.fits import FittedRun, ModelSelection
from eacop.experiments.analysis.table import MOST_ROWS, Table, headed
from eacop.fitting import FitResult
from eacop.fitting.bands import curve_frame
from eacop.fitting.profiles import Profile
from eacop.problems.models.fits import Residuals
from eacop.views import Panel

_CURVE_ROWS, _WORKBOOK_CURVE_ROWS, _LARGEST_RESIDUALS = 1_500, 30_000, 500
_CURVE_HEADINGS = {"quantity": "Quantity", "curve": "Curve", "axis": "Axis", "position": "Position"}
_CURVE_HEADINGS |= {"value": "Value", "lower": "Lower 95%", "upper": "Upper 95%"}


def parameter_table(fit: FittedRun) -> Table:
    profiles = dict(fit.profiles)
    texts = pd.DataFrame(fit.result.rows(list(profiles.values())))
    return Table("Parameters", texts, in_full=lambda: _parameter_numbers(fit.result, profiles, texts))


def _parameter_numbers(result: FitResult, profiles: dict[str, Profile], texts: pd.DataFrame) -> Table:
    """With a column for each end of an interval. The numbers are shown as they are in `texts`."""
    profiled = np.array(
        [profiles[name].interval if name in profiles else [np.nan] * 2 for name in result.names]
    )
    numbers = {
        "Estimate": {
            "Estimate": np.array(_values(result, result.x), dtype=object if result.categories else float)
        },
        "Standard error": {"Standard error": result.stderr},
        "95% interval": dict(zip(("Lower 95%", "Upper 95%"), result.intervals.T, strict=True)),
        "95% profile interval": dict(
            zip(("Lower 95%, profile", "Upper 95%, profile"), profiled.T, strict=True)
        ),
    }
    frame, shown = pd.DataFrame(), pd.DataFrame()
    for heading, column in texts.items():
        if heading not in numbers:
            frame[heading] = shown[heading] = column
        for end, (own_heading, values) in enumerate(numbers.get(str(heading), {}).items()):
            shown[own_heading] = [text.partition(" to ")[2 * end] for text in column]
            frame[own_heading] = np.where(column == "", np.nan, values)
    return Table("Parameters", frame, shown=shown.to_numpy().tolist())


def _values(result: FitResult, x: Floats) -> list[float | str]:
    return [result.categories[i][int(at)] if i in result.categories else at for i, at in enumerate(x)]


def optima_table(result: FitResult) -> Table:
    points = {"This fit": result} | {f"Optimum {i}": each for i, each in enumerate(result.other_optima, 2)}
    columns = {heading: [*_values(result, point.x), point.fun] for heading, point in points.items()}
    frame = pd.DataFrame({"Parameter": [*result.names, "Objective"], **columns})
    caption = "Other searches ended at these values, which fit about as well."
    return Table("Other optima", frame, caption, digits=[4] * len(result.names) + [6])


def correlations(result: FitResult) -> tuple[list[str], Floats]:
    """The names and the matrix, without the parameters that have no standard error."""
    [known] = np.nonzero(np.isfinite(result.correlation.diagonal()))
    return [result.names[i] for i in known], result.correlation[np.ix_(known, known)]


def correlation_matrix(result: FitResult) -> Table:
    names, matrix = correlations(result)
    frame = pd.concat([pd.Series(names, name=""), pd.DataFrame(matrix, columns=names)], axis=1)
    return Table("Correlations", frame, formats=dict.fromkeys(names, ".3f"))


def strongest_correlations(result: FitResult, most: int = 10) -> Table:
    names, matrix = correlations(result)
    pairs = sorted(zip(*np.triu_indices(len(names), 1), strict=True), key=lambda pair: -abs(matrix[pair]))
    rows = [(f"{names[i]} and {names[j]}", matrix[i, j]) for i, j in pairs[:most]]
    frame = pd.DataFrame(rows, columns=["Pair", "Correlation"])
    return Table("Strongest correlations", frame, formats={"Correlation": ".3f"})


def residual_frame(fit: FittedRun) -> pd.DataFrame:
    if (data := fit.assessment.residuals) is None:
        residuals = fit.result.residuals
        return pd.DataFrame({"number": np.arange(1, len(residuals) + 1), "residual": residuals})
    columns = {"quantity": data.observables, "experiment": data.experiments, "position": data.positions}
    numbers = {"measured": data.measured, "fitted": data.fitted, "residual": data.differences}
    marks = {"below_limit": data.censored < 0, "above_limit": data.censored > 0}
    marks["outlier"] = np.isin(np.arange(len(data.measured)), fit.result.outliers)
    return pd.DataFrame(
        {**columns, **numbers, **marks, **({} if data.lines is None else {"line": data.lines})}
    )


def residual_table(fit: FittedRun) -> Table:
    """Of very many, the largest of each quantity."""
    frame, data = residual_frame(fit), fit.assessment.residuals
    if len(frame) <= MOST_ROWS:
        return _residual_table(frame, data)
    quantities = pd.factorize(frame.quantity)[0] if data else np.zeros(len(frame), dtype=int)
    each = max(_LARGEST_RESIDUALS // (quantities.max() + 1), 1)
    order = np.argsort(-frame.residual.abs().to_numpy())
    largest = order[pd.Series(order).groupby(quantities[order]).cumcount() < each]
    caption = (
        f"These are the {each:,} largest{' of each quantity' if quantities.any() else ''}. "
        f"The Excel report holds all {len(frame):,} residuals."
    )
    shown = _residual_table(frame.iloc[largest].reset_index(drop=True), data)
    return replace(shown, caption=caption, in_full=lambda: _residual_table(frame, data))


def _residual_table(frame: pd.DataFrame, data: Residuals | None) -> Table:
    if data is not None:
        marks = ["below_limit", "above_limit", "outlier"]
        notes = np.select([frame[mark] for mark in marks], ["detection limit", "upper limit", "outlier"], "")
        frame = frame.drop(columns=marks).assign(note=notes)
    frame = frame.loc[:, (frame != "").any()].rename(columns=str.capitalize)
    if data is not None:
        frame = frame.rename(columns={"Residual": data.label, "Line": "Line in the file"})
    return _along("Residuals", frame, data.axis if data else "")


def curve_table(title: str, panels: Sequence[Panel]) -> Table:
    def thinned(points: int) -> Table:
        frame = headed(curve_frame(panels, max(points, 3)), _CURVE_HEADINGS)
        if (frame.Curve == frame.Quantity).all():
            del frame["Curve"]
        axis = frame.pop("Axis").iloc[0] if frame.Axis.nunique() == 1 else ""
        return _along(title, frame, axis)

    lengths = [len(series.x) for panel in panels for series in panel.series if series.band]
    curves = len(lengths) or 1
    shown = thinned(min(_CURVE_ROWS // curves, 21))
    whole = len(shown.frame) == sum(lengths)
    caption = "" if whole else "These are a few points of each curve. The Excel report holds more."
    return replace(shown, caption=caption, in_full=lambda: thinned(_WORKBOOK_CURVE_ROWS // curves))


def validation_table(result: FitResult) -> Table:
    headings = {
        "experiment": "Experiment",
        "observable": "Quantity",
        "time": "Position",
        "measured": "Measured",
    }
    headings |= {"predicted": "Predicted", "lower": "Lower 95%", "upper": "Upper 95%", "inside": "Inside"}
    frame, axes = result.validation, {each.axis for each in result.validations}
    frame = headed(frame.assign(inside=np.where(frame.inside, "yes", "no")), headings)
    whole = _along("Held-out measurements", frame, "" if len(axes) > 1 else axes.pop())
    if len(frame) <= MOST_ROWS:
        return whole
    caption = f"These are the first {MOST_ROWS:,}. The Excel report holds all {len(frame):,}."
    shown = replace(whole, frame=whole.frame[:MOST_ROWS], digits=[4] * MOST_ROWS)
    return replace(shown, caption=caption, in_full=lambda: whole)


def model_selection_table(selection: ModelSelection) -> Table:
    found = [selection.fits[i].result for i in selection.table.index]
    table = selection.table.assign(agreed=[f"{each.agreed:,} of {each.searches:,}" for each in found])
    headings = {"model": "Model", "parameters": "Parameters", "objective": "Objective", "aic": "AIC"}
    headings |= {"delta_aic": "ΔAIC", "weight": "Weight", "agreed": "Searches that agreed"}
    if not all(each.likelihood.is_plain for each in found):
        del headings["objective"]  # it is not what these fits minimised
    caption = (
        "The AIC weighs how well a model fits against its number of parameters, and lower is better. A model "
        "within 2 of the best is about as good, and one beyond 10 has almost no support."
    )
    return Table(
        "Rival models", headed(table, headings), caption, {"AIC": ".2f", "ΔAIC": ".2f", "Weight": ".3f"}
    )


def _along(title: str, frame: pd.DataFrame, axis: str) -> Table:
    """Head the positions with their axis."""
    axis = axis if axis and axis not in frame else "Position"
    return Table(
        title, frame.rename(columns={"Position": axis}), formats={axis: "g"}, digits=[4] * len(frame)
    )
