"""A design as a person carries it out: in round numbers, with what it should gain and what to do."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.errors import listing
from eacop.model import Model
from eacop.problem import FEASIBLE_WITHIN
from eacop.problems.models.equations import sheet
from eacop.problems.models.equations.data.sampling import moments
from eacop.problems.models.equations.design import Design
from eacop.problems.models.equations.experiment import Experiment
from eacop.problems.models.equations.recipe import labelled
from eacop.problems.models.equations.unknowns import Unknown
from eacop.views import Findings, Panel, Series

# All rounding together may cost this much of the D-efficiency.
_ROUNDING_LOSS = 0.01
_CURVE_POINTS, _MOST_NAMED, _MOST_LISTED = 401, 3, 12


def findings(design: Design, x: Floats) -> Findings:
    setup, estimates, x = design.setup, design.setup.estimates, _rounded(design, x)
    values = design.predict(x, design.samples(x), design.information.narrow.points, design.highest_accuracy)
    now, expected, sizes = np.array(estimates.stderr), design.information.errors(values), np.abs(estimates.x)
    with np.errstate(all="ignore"):
        errors = {"Parameter": estimates.names, "Estimate": estimates.x, "Now": now, "Expected": expected}
        errors |= {"Relative now": now / sizes, "Relative expected": expected / sizes}
    experiment = sheet.as_experiment(design, x)
    tables = {"Standard errors": errors, "Sheet": sheet.table(setup, experiment)}
    if setup.goal.recipe.inputs:
        tables["Set points"] = setup.goal.recipe.table(design.run_of(x), setup.axes[0].upper)
    remaining = _still_undetermined(design, expected)
    warning = (
        f"Even after this experiment, the data will not determine {listing(remaining)}. Allow other "
        "conditions or more samples, measure something else, or fix a parameter."
    )
    return Findings(
        sentences=(_headline(design, errors, remaining), *_instructions(design, x, experiment)),
        warnings=(warning,) if remaining else (),
        tables=tables,
        panels=tuple(view(design, x)),
        goal="information gain (log-determinant)",
    )


def view(design: Design, x: Floats) -> list[Panel]:
    """The inputs, each observable with its samples, and the other states."""
    setup, x, fitted = design.setup, np.ravel(x), design.information.narrow.points[:1]
    samples, measured = design.samples(x), []
    [at_samples] = design.predict(x, samples, fitted, design.accuracy)
    for axis, own in zip(setup.axes, samples, strict=True):
        label = setup.fit.time_label if setup.is_timed else setup.data.axes.get(axis.name, axis.name)
        fine = np.union1d(own, np.linspace(axis.lower, axis.upper, _CURVE_POINTS))
        curves = design.predict(x, fine[None], fitted, design.accuracy)[0] if len(setup.axes) == 1 else None
        for j, name in enumerate(design.noise.labels):
            line = () if curves is None else (Series("Expected", fine, curves[:, j]),)
            points = Series("Samples", own, at_samples[:, j], "points")
            measured.append(
                Panel("fit", name if line else f"{name} by {axis.name}", label, name, (*line, points))
            )
    others = design.control.view(design.run_of(x)) if setup.is_timed else []
    shown = [each.steps for each in design.noise.formulas]
    states = [each for each in others if each.kind == "state" and (each.limits or (each.title,) not in shown)]
    return [*(each for each in others if each.kind == "control"), *measured, *states]


def _rounded(design: Design, x: Floats) -> Floats:
    """Each variable in turn is as round as the gain and the limits allow."""
    model, x = Model(design, None, None, vectorized=True), design.in_order(x)
    found = model(x[None])
    loss = _ROUNDING_LOSS * min(found.objective.item(), len(design.parameters)) / len(x)
    violation = max(found.violation().item(), FEASIBLE_WITHIN)
    for i, variable in enumerate(design.setup.variables):
        replicate = [x[i - 1]] if i < design.first and i % design.setup.samples else []
        for value in (*replicate, *_round_numbers(x[i], variable)):
            tried = np.where(np.arange(len(x)) == i, value, x)
            there = model(tried[None])
            is_good = there.objective >= found.objective - loss and there.violation() <= violation
            if is_good and not (i < design.first and _is_at_jump(design, tried, value)):
                x, found = tried, there
                break
    return design.in_order(x)


def _round_numbers(value: float, variable: Unknown) -> Iterator[float]:
    """Those on either side of a value, from the roundest."""
    if variable.integer or variable.values or variable.lower == variable.upper:
        return
    coarsest = math.floor(math.log10((variable.upper - variable.lower) / 10))
    for power in range(coarsest, coarsest - 7, -1):
        for spacing in (10.0**power, 10.0**power / 2):
            near = np.clip((round(value / spacing) + np.array([0, -1, 1])) * spacing, *variable.limits)
            yield from sorted((float(f"{each:.13g}") for each in near), key=lambda each: abs(each - value))


def _is_at_jump(design: Design, x: Floats, time: float) -> bool:
    """Whether the fit would have to ask on which side of an event such a sample was taken."""
    experiment = sheet.as_experiment(design, x)
    found = moments(design.setup.fit, list(design.setup.data.observables.values()), experiment)
    return not np.isnan(found[experiment.times == time]).all()


def _still_undetermined(design: Design, errors: Floats) -> list[str]:
    """As in a fit, those whose intervals are wider than their bounds, or than a factor of 100."""
    estimates, found = design.setup.estimates, []
    for each in design.setup.fit.unknowns:
        if each.name in estimates.undetermined:
            i = estimates.names.index(each.name)
            widest = math.log(100) * estimates.x[i] if each.log_scale else each.upper - each.lower
            found += [each.name] if 2 * errors[i] > widest else []
    return found


def _headline(design: Design, errors: dict[str, Any], remaining: list[str]) -> str:
    estimates, count = design.setup.estimates, design.setup.samples
    subject = "This sample is" if count == 1 else f"These {count} samples are"
    if not estimates.noise_is_known:
        return f"{subject} expected to teach most. The data so far are too few to say how much."
    cuts = {}
    for name in (each.name for each in design.parameters if each.name not in estimates.undetermined):
        row = {header: column[estimates.names.index(name)] for header, column in errors.items()}
        change = f"{row['Now']:.2g} to {row['Expected']:.2g}"
        if row["Relative now"] < 0.99:
            change = f"{100 * row['Relative now']:.2g}% to {100 * row['Relative expected']:.2g}%"
        if row["Expected"] < 0.99 * row["Now"]:
            cuts[f"of {name} from {change}"] = row["Expected"] / row["Now"]
    determined = [name for name in estimates.undetermined if name not in remaining]
    gains = [f"determine {listing(determined)}"] if determined else []
    if cuts:
        gains.append(f"cut the standard error {listing(sorted(cuts, key=cuts.__getitem__)[:_MOST_NAMED])}")
    return f"{subject} expected to {', and to '.join(gains) or 'add almost nothing to the data'}."


def _instructions(design: Design, x: Floats, experiment: Experiment) -> Iterator[str]:
    setup, fit, given = design.setup, design.setup.fit, []
    numbers = {name: float(formula.evaluate({})) for name, formula in experiment.settings.items()}
    shared = fit.columns.keys() - {each.name for each in setup.axes}
    numbers |= {name: own[0] for name, own in experiment.columns.items() if name in shared}
    for name, value in numbers.items():
        words = ["initial" * (name in fit.initial), name, f"= {value:g}", fit.units.get(name, "")]
        given += [" ".join(words).strip()] if math.isfinite(value) else []
    given += ["the inputs as in the set points"] if setup.goal.recipe.inputs else []
    yield f"Run the experiment {experiment.name!r}{' with ' * bool(given)}{listing(given, _MOST_LISTED)}."

    counts = Counter(" / ".join(f"{each:g}" for each in sample) for sample in design.samples(x).T)
    places = [f"{place} ({count} times)" if count > 1 else place for place, count in counts.items()]
    axes = " / ".join(labelled(each.name, each.unit) for each in setup.axes)
    yield f"Measure {listing(design.noise.labels, _MOST_LISTED)} at {axes} = {listing(places, _MOST_LISTED)}."
    if len(counts) < setup.samples:
        yield "Repeats are replicates: take separate samples, and do not just measure one sample again."
    estimated = {name for each in setup.data.experiments for name, own in each.settings.items() if own.names}
    assumed = [name for name in fit.initial if name in estimated and math.isfinite(numbers.get(name, np.nan))]
    if assumed:
        yield f"The design counts on the initial {listing(assumed)} being exact, so set that with care."
    if following := [name for name, value in numbers.items() if math.isnan(value)]:
        yield (
            f"The sheet has no number for {listing(following)}, since that follows a parameter. Give "
            f"{experiment.name!r} its formula under [fit.experiments]."
        )
