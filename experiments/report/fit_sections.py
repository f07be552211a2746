"""What a report on a fit holds.

A new section is one function here and one entry in `SECTIONS`. It then has a view on the Fits page, and
appears in the HTML report, in the workbook and among a notebook's figures.
"""

from collections.abc import Callable
from dataclasses import replace

import eacop
from eacop.charts.panels import numbered_residuals, panel_chart
from eacop.errors import InputError, listing
from eacop.experiments.analysis.fits import FittedRun, ModelSelection
from eacop.experiments.formatting import count, duration
from eacop.experiments.report import fit_tables
from eacop.experiments.report.figures import fit_diagnostics as charts
from eacop.experiments.report.protocol import run_protocol
from eacop.experiments.report.section import Section, abridged
from eacop.problems.models.fits import Prediction
from eacop.storage.database.values import RunDetail

_BAND = (
    "The 95% confidence band shows how well each curve is known, and may be thinner than its line. Single "
    "measurements scatter more widely."
)


def report(title: str, selection: ModelSelection) -> Section:
    """The model selection, if there are several models, and then a chapter on each fit."""
    chapters = []
    for fit in selection.fits:
        own, protocol = chapter(fit), Section("Protocol", tables=[run_protocol(fit.run)])
        chapters.append(replace(own, subsections=[*own.subsections, protocol]))
    first = [model_selection(selection)] if len(chapters) + len(selection.absent) > 1 else []
    return Section(title, f"Fitted by eacop {eacop.__version__}.", subsections=[*first, *abridged(chapters)])


def chapter(fit: FittedRun) -> Section:
    sections = [make(fit) for group in SECTIONS.values() for make in group]
    if fit.profiles:
        sections.append(profiles(fit))
    sections += map(prediction, fit.predictions)
    return Section(
        fit.label, origin(fit.run), subsections=[each for each in sections if not each.unavailable]
    )


def summary(fit: FittedRun) -> Section:
    """The parameters under the model's name, for a terminal."""
    section = parameters(fit)
    tables, judged = [replace(section.tables[0], title=fit.label), *section.tables[1:]], validation(fit)
    if not judged.unavailable:
        section = replace(section, subsections=[replace(judged, sentences=judged.sentences[1:], details=())])
    return replace(section, tables=tables)


def origin(run: RunDetail) -> str:
    model = f"{run.problem} (version {run.version[:8]})" if run.version else run.problem
    spent = f"{count(run.evaluations or 0, 'evaluation')} in {duration(run.seconds)}"
    if run.failures:
        spent += f", of which {run.failures:,} failed"
    return f"{model}, run {run.run} of {run.method} with the seed {run.seed}: {spent}."


def model_selection(selection: ModelSelection) -> Section:
    section = Section("Rival models", warnings=selection.absent)
    if len(selection.fits) < 2:
        return section
    try:
        warnings = [*selection.absent, *selection.warnings]
    except InputError as refusal:
        return replace(section, warnings=[*selection.absent, str(refusal)])
    table = fit_tables.model_selection_table(selection)
    return replace(section, verdict=selection.verdict, warnings=warnings, tables=[table])


def parameters(fit: FittedRun) -> Section:
    result = fit.result
    tables = [fit_tables.parameter_table(fit)]
    tables += [fit_tables.optima_table(result)] if result.other_optima else []
    measurements = count(result.likelihood.count, "measurement")
    figures = f"The objective is {result.fun:.6g} for {measurements}, and the AIC is {result.aic:.2f}."
    return Section("Parameters", warnings=fit.warnings, tables=tables, sentences=[figures, *result.notes])


def curves(fit: FittedRun) -> Section:
    title, panels = "Data and fit", fit.assessment.panels
    if error := fit.assessment.chart_error:
        return Section(title, warnings=[f"The model's view failed, so there are no curves. {error}"])
    if not panels:
        return Section(title, sentences=["This model draws no curves. Give its Problem a view to see them."])
    table = fit_tables.curve_table("Fitted curves", panels)
    return Section(
        title,
        sentences=[_BAND],
        draw=lambda: map(panel_chart, panels),
        details=[table] if len(table.frame) else [],
    )


def validation(fit: FittedRun) -> Section:
    if not (held := fit.result.validations):
        why = "No experiment is held out. One that the fit has not seen shows whether the model can predict."
        return Section("Validation", unavailable=why)
    meaning = (
        "The band is the 95% prediction interval, which holds the noise and the errors of the parameters. "
        "The verdict tests the misses together. If the model is right, one experiment in twenty still fails."
    )
    passed = sum(bool(each.passed) for each in held)
    overall = f"The model predicts {passed} of the {len(held)} held-out experiments."
    return Section(
        "Validation",
        verdict=overall if held[1:] else held[0].verdict,
        caveats=[each.verdict for each in held if held[1:]],
        sentences=[meaning, *(note for each in held for note in each.notes)],
        draw=lambda: (panel_chart(panel) for each in held for panel in each.panels),
        details=[fit_tables.validation_table(fit.result)],
    )


def residuals(fit: FittedRun) -> Section:
    advice = "They should scatter evenly about zero. A trend or a funnel points to a fault in the model."
    if (data := fit.assessment.residuals) is None:
        meaning = "These are the residuals as the model returns them."
        drawn = [panel_chart(numbered_residuals(fit.result.residuals))]
    else:
        weighted = ""
        if data.divided:
            weighted = ", divided by their noise"
        elif data.weighted:
            weighted = ", weighted as in the objective"
        meaning = f"The residuals are the fitted minus the measured values{weighted}."
        drawn = list(charts.residual_charts(data))
    return Section(
        "Residuals", sentences=[meaning, advice], draw=lambda: drawn, details=[fit_tables.residual_table(fit)]
    )


def correlations(fit: FittedRun) -> Section:
    result = fit.result
    names, matrix = fit_tables.correlations(result)
    sentences = ["Near 1 or −1, a change of one parameter can be made up for by the other."]
    if len(names) < 2:
        sentences = ["Correlations need two parameters that have standard errors."]
    if absent := [name for name in result.names if name not in names]:
        sentences.append(f"Parameters without a standard error are left out: {listing(absent, most=10)}.")
    if len(names) < 2:
        return Section("Correlations", sentences=sentences)
    tables = [fit_tables.strongest_correlations(result)] if len(names) > charts.MOST_NUMBERED_CELLS else []
    return Section(
        "Correlations",
        tables=tables,
        sentences=sentences,
        draw=lambda: [charts.correlation_chart(names, matrix)],
        details=[fit_tables.correlation_matrix(result)],
    )


def profiles(fit: FittedRun) -> Section:
    units = dict(zip(fit.result.names, fit.result.units, strict=True))
    meaning = (
        "Each profile moves one parameter and fits the others anew. Its 95% interval is where the curve "
        "stays below the dashed line, and an infinite end means that the data set no limit within the bounds."
    )
    found, height = list(fit.profiles.values()), "Objective"
    if not fit.result.likelihood.is_plain:
        best, unit, height = fit.result.fun, fit.result.likelihood.unit, "Rise of chi-square"
        found = [
            each._replace(
                objectives=(each.objectives - best) / unit, threshold=(each.threshold - best) / unit
            )
            for each in found
        ]
    drawn = [charts.profile_chart(each, units[each.name], height) for each in found]
    return Section("Profiles", sentences=[meaning], draw=lambda: drawn)


def prediction(made: Prediction) -> Section:
    trust = "The band holds only if the model is still right under these conditions."
    table = fit_tables.curve_table("Predicted curves", made.panels)
    return Section(
        "Prediction",
        sentences=[made.description, trust],
        draw=lambda: map(panel_chart, made.panels),
        details=[table],
    )


# Under the names of their views in the Fits page's address. Profiles and predictions are made on request.
SECTIONS: dict[str, list[Callable[[FittedRun], Section]]] = {
    "Overview": [parameters, curves],
    "Validation": [validation],
    "Residuals": [residuals],
    "Correlations": [correlations],
}
