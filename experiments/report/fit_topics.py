"""What there is to say about a fit. `exact` asks for the tables of a workbook."""

from dataclasses import replace

from eacop.errors import InputError
from eacop.experiments.analysis.fits import FittedRun
from eacop.experiments.analysis.model_selection import Rivals
from eacop.experiments.formatting import count, duration, listing
from eacop.experiments.report import fit_tables
from eacop.experiments.report.figures import fit as figures
from eacop.experiments.report.protocol import run_protocol
from eacop.experiments.report.topics import Chapter, Topic
from eacop.problems.models.fits import Prediction
from eacop.storage.database.values import RunDetail

_BAND = (
    "The 95% confidence band shows how well each curve is known, and may be thinner than its line. Single "
    "measurements scatter more widely."
)


def chapters(rivals: Rivals, exact: bool = False) -> list[Chapter]:
    """The comparison, if there are several models, and then each fit."""
    own = [_with_protocol(chapter(fit, exact), fit.run) for fit in rivals.fits]
    if len(own) + len(rivals.absent) == 1:
        return own
    return [Chapter("", "", [comparison(rivals)]), *own]


def chapter(fit: FittedRun, exact: bool = False) -> Chapter:
    topics = [parameters(fit, exact), curves(fit, exact), residuals(fit), correlations(fit)]
    topics += [profiles(fit)] if fit.profiles else []
    topics += [prediction(each, exact) for each in fit.predictions]
    return Chapter(fit.label, origin(fit.run), topics)


def _with_protocol(account: Chapter, run: RunDetail) -> Chapter:
    return replace(account, topics=[*account.topics, Topic("Protocol", tables=[run_protocol(run)])])


def origin(run: RunDetail) -> str:
    model = run.problem + f" (version {run.version[:8]})" * bool(run.version)
    spent = f"{count(run.evaluations or 0, 'evaluation')} in {duration(run.seconds)}"
    spent += f", of which {run.failures:,} failed" * bool(run.failures)
    return f"{model}, run {run.run} of {run.method} with the seed {run.seed}: {spent}."


def comparison(rivals: Rivals) -> Topic:
    if len(rivals.fits) < 2:
        return Topic("Rival models", warnings=rivals.absent)
    try:
        warnings = [*rivals.absent, *rivals.warnings]
    except InputError as refusal:
        return Topic("Rival models", warnings=[*rivals.absent, str(refusal)])
    return Topic("Rival models", rivals.verdict, warnings, [fit_tables.rivals_table(rivals)])


def parameters(fit: FittedRun, exact: bool = False) -> Topic:
    result = fit.result
    tables = [fit_tables.parameter_table(fit, exact)]
    tables += [fit_tables.optima_table(result)] if result.other_optima else []
    measurements = count(result.likelihood.count, "measurement")
    figures = f"The objective is {result.fun:.6g} for {measurements}, and the AIC is {result.aic:.2f}."
    return Topic("Parameters", warnings=fit.warnings, tables=tables, sentences=[figures, *result.notes])


def curves(fit: FittedRun, exact: bool = False) -> Topic:
    title, panels = "Data and fit", fit.assessment.panels
    if error := fit.assessment.chart_error:
        return Topic(title, warnings=[f"The model's view failed, so there are no curves. {error}"])
    if not panels:
        return Topic(title, sentences=["This model draws no curves. Give its Problem a view to see them."])
    table = fit_tables.curve_table("Fitted curves", panels, exact)
    charts = list(map(figures.banded_chart, panels))
    return Topic(title, sentences=[_BAND], charts=charts, details=[table] if len(table.frame) else [])


def residuals(fit: FittedRun) -> Topic:
    advice = "They should scatter evenly about zero. A trend or a funnel points to a fault in the model."
    if (data := fit.assessment.residuals) is None:
        meaning = "These are the residuals as the model returns them."
        charts = [figures.numbered_residuals_chart(fit.result.residuals)]
    else:
        weighted = (
            ", divided by their noise" if data.divided else ", weighted as in the objective" * data.weighted
        )
        meaning = f"The residuals are the fitted minus the measured values{weighted}."
        charts = list(figures.residual_charts(data))
    return Topic(
        "Residuals", sentences=[meaning, advice], charts=charts, details=[fit_tables.residual_table(fit)]
    )


def correlations(fit: FittedRun) -> Topic:
    result = fit.result
    names, matrix = fit_tables.correlations(result)
    sentences = ["Near 1 or −1, a change of one parameter can be made up for by the other."]
    if len(names) < 2:
        sentences = ["Correlations need two parameters that have standard errors."]
    if absent := [name for name in result.names if name not in names]:
        sentences.append(f"Parameters without a standard error are left out: {listing(absent, most=10)}.")
    if len(names) < 2:
        return Topic("Correlations", sentences=sentences)
    tables = [fit_tables.strongest_correlations(result)] if len(names) > figures.MOST_NUMBERED_CELLS else []
    charts, details = [figures.correlation_chart(names, matrix)], [fit_tables.correlation_matrix(result)]
    return Topic("Correlations", tables=tables, sentences=sentences, charts=charts, details=details)


def profiles(fit: FittedRun) -> Topic:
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
    charts = [figures.profile_chart(each, units[each.name], height) for each in found]
    return Topic("Profiles", sentences=[meaning], charts=charts)


def prediction(made: Prediction, exact: bool = False) -> Topic:
    trust = "The band holds only if the model is still right under these conditions."
    charts = list(map(figures.banded_chart, made.panels))
    table = fit_tables.curve_table("Predicted curves", made.panels, exact)
    return Topic("Prediction", sentences=[made.description, trust], charts=charts, details=[table])
