"""A design as a person carries it out: rounded, with what it should gain, and a sheet for the results."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.model import Model
from eacop.problem import FEASIBLE_WITHIN
from eacop.problems.data import units
from eacop.problems.expressions.parser import Expression
from eacop.problems.models.equations.data.sampling import moments
from eacop.problems.models.equations.design import Design, Plan
from eacop.problems.models.equations.experiment import Experiment, Signal
from eacop.problems.models.equations.recipe import labelled
from eacop.problems.models.equations.system import value_of
from eacop.views import Findings, Panel, Series

# All rounding together may cost this much of the D-efficiency.
_ROUNDING_LOSS = 0.01
_CURVE_POINTS, _MOST_NAMED = 401, 3


def findings(design: Design, x: Floats) -> Findings:
    plan, estimates, x = design.plan, design.plan.estimates, _rounded(design, x)
    now, value = np.array(estimates.stderr), np.array(estimates.x)
    narrow = design.predict(x, None, design.information.narrow.points, design.highest_accuracy)
    after = design.information.errors(narrow)
    widths = {each.name: (each.log_scale, each.upper - each.lower) for each in plan.fit.unknowns}
    stays = []
    for i in map(estimates.names.index, estimates.undetermined):
        is_log, width = widths.get(estimates.names[i], (False, 0.0))
        if 2 * after[i] > (math.log(100) * value[i] if is_log else width):
            stays.append(estimates.names[i])
            after[i] = np.inf if now[i] == np.inf else after[i]
    if not estimates.noise_is_known:
        after[after < np.inf] = np.nan
    with np.errstate(all="ignore"):
        errors = {"Parameter": estimates.names, "Estimate": value, "Now": now, "Expected": after}
        errors |= {"Relative now": now / np.abs(value), "Relative expected": after / np.abs(value)}
    experiment = _experiment(design, x)
    tables: dict[str, dict[str, Any]] = {"Standard errors": errors, "Sheet": _sheet(plan, experiment)}
    if plan.goal.recipe.inputs:
        tables["Set points"] = plan.goal.recipe.table(design.run_of(x), plan.axes[0].upper)
    warnings = [
        f"Even after this experiment, the data will not determine {_listed(stays)}. Allow other conditions "
        "or more samples, measure something else, or fix a parameter."
    ]
    sentences = _gains(design, errors, stays), *_instructions(design, x, experiment)
    return Findings(None, sentences, tuple(warnings if stays else ()), tables, tuple(view(design, x)))


def view(design: Design, x: Floats) -> list[Panel]:
    """The inputs, each observable with its samples, and the other states."""
    plan, x, fitted = design.plan, np.ravel(x), design.information.narrow.points[:1]
    others = design.control.view(design.run_of(x)) if plan.is_timed else []
    samples, panels = design.samples(x), []
    for axis, own in zip(plan.axes, samples, strict=True):
        fine = np.union1d(own, np.linspace(axis.lower, axis.upper, _CURVE_POINTS))
        label = plan.system.time_label if plan.is_timed else plan.data.axes.get(axis.name, axis.name)
        drawn = [("Samples", own, samples, "points")]
        drawn += [("Expected", fine, fine[None], "line")] if len(plan.axes) == 1 else []
        values = [design.predict(x, at, fitted, design.accuracy)[0] for _, _, at, _ in drawn]
        for j, name in enumerate(design.noise.labels):
            series = (Series(a, b, y[:, j], style) for (a, b, _, style), y in zip(drawn, values, strict=True))  # type: ignore[arg-type]
            title = name if len(plan.axes) == 1 else f"{name} against {axis.name}"
            panels.append(Panel("fit", title, label, name, tuple(series)[::-1]))
    shown = [each.steps for each in design.noise.formulas]
    states = [each for each in others if each.kind == "state" and ((each.title,) not in shown or each.limits)]
    return [*(each for each in others if each.kind == "control"), *panels, *states]


def _rounded(design: Design, x: Floats) -> Floats:
    """Each variable in turn is as round as the gain and the limits allow, and no sample is left at a jump."""
    plan, model, x = design.plan, Model(design, None, None, vectorized=True), design.in_order(x)
    found, variables = model(x[None]), plan.variables
    best, violation = found.objective.item(), max(found.violation().item(), FEASIBLE_WITHIN)
    loss = _ROUNDING_LOSS * min(best, len(design.parameters))
    samples, places = design.samples(x), np.arange(len(x))
    for i, each in enumerate(variables):
        if each.integer or each.values or not each.lower < each.upper:
            continue
        name, together = each.name, places == i
        if i < design.first:  # replicates stay together
            own = samples[:, i % plan.samples, None]
            alike = np.isclose(samples, own, rtol=0.002, atol=1e-6 * (each.upper - each.lower)).all(axis=0)
            together[i - i % plan.samples :][: plan.samples] = alike
            name = plan.axes[i // plan.samples].name
        for value in _round_numbers(x[i], each.lower, each.upper, _conversion(plan, name)):
            found = model((tried := np.where(together, value, x))[None])
            holds = found.objective.item() >= best - loss * (i + together.sum()) / len(x)
            holds &= found.violation().item() <= violation
            if holds and not (i < design.first and _is_at_jump(design, tried, value)):
                x = tried
                break
    return design.in_order(x)


def _round_numbers(value: float, lower: float, upper: float, convert: units.Conversion) -> Iterator[float]:
    """Those near a value, from the roundest. They are round in the sheet's unit."""
    scale, offset = convert
    first = math.floor(math.log10((upper - lower) * scale / 10))
    for spacing in np.outer(10.0 ** np.arange(first, first - 8, -1), [1, 0.5]).ravel():
        near = (round((value * scale + offset) / spacing) + np.array([0, -1, 1])) * spacing
        near = [float(f"{each:.13g}") for each in ((near - offset) / scale).clip(lower, upper)]
        yield from sorted(set(near), key=lambda each: abs(each - value))


def _is_at_jump(design: Design, x: Floats, time: float) -> bool:
    """Whether the fit would have to ask on which side of an event a sample was taken."""
    plan = design.plan
    if not (plan.is_timed and (plan.fit.events or plan.fit.inputs)):
        return False
    experiment = _experiment(design, x)
    found = moments(plan.fit, list(plan.data.observables.values()), experiment)
    return not np.isnan(found[experiment.times == time]).all()


def _conversion(plan: Plan, name: str) -> units.Conversion:
    """To the unit of the name's own column in the data."""
    written, unit = plan.data.units.get(name, ("", "")) if name in plan.data.headers else ("", "")
    return (written and unit and units.conversion(unit, written)) or units.Conversion()


def _experiment(design: Design, x: Floats) -> Experiment:
    """As the fit is to see it. A setting that follows a parameter is NaN."""
    plan, system, fit = design.plan, design.plan.system, design.plan.fit
    chosen = {each.name: value for each, value in zip(plan.conditions, x[design.first :], strict=False)}
    own = dict(zip((each.name for each in plan.axes), design.samples(x), strict=True))
    times = own.pop("time") if plan.is_timed else np.zeros(plan.samples)

    def value(name: str) -> float:
        return float(value_of(system.initial.get(name, Expression((name,))), system.definitions, chosen))

    inputs = plan.goal.recipe.signals(design.run_of(x), plan.axes[0].upper) if plan.is_timed else {}
    inputs |= plan.measured
    for name in fit.inputs:
        inputs.setdefault(name, Signal(np.array([system.start_time]), np.array([value(name)]), True))
    differing = {name for each in plan.data.experiments for name in each.settings}
    planned, settings = system.definitions | system.initial, {}
    for name, formula in ({name: fit.definitions[name] for name in fit.constants} | fit.initial).items():
        is_own = name in chosen or planned.get(name, formula).steps != formula.steps
        if is_own or (name in differing - inputs.keys() and math.isfinite(value(name))):
            settings[name] = Expression((value(name),))
    columns = {name: own.get(name, np.full(plan.samples, value(name))) for name in fit.columns}
    ones = np.ones((plan.samples, len(plan.data.observables)))
    return Experiment(_new_name(plan), settings, times, ones, ones, 0 * ones.astype(int), inputs, columns)


def _new_name(plan: Plan) -> str:
    """The next in the series, if the experiments are numbered."""
    numbered = [
        found.groups() for name in plan.data.places if (found := re.fullmatch(r"([^\d=]*)(\d+)", name))
    ]
    stem, last = max(numbered, key=lambda each: int(each[1]), default=("New ", "0"))
    return f"{stem}{int(last) + 1:0{len(last)}}"


def _sheet(plan: Plan, experiment: Experiment) -> dict[str, Any]:
    """A row for each sample and each change of an input, in the layout of `fit.more_data`."""
    rows: dict[tuple[float, int], dict[str, Any]] = defaultdict(dict)
    headers, fit = dict(plan.data.headers), plan.fit

    def add(name: str, times: Floats, values: Any) -> None:
        seen: Counter[float] = Counter()
        for time, value in zip(times.tolist(), values, strict=True):
            rows[time, seen[time]][name] = value
            seen[time] += 1

    headers.setdefault("experiment", "Experiment")
    for name, values in experiment.columns.items():
        add(name, experiment.times, values)
    for name, signal in experiment.inputs.items():
        logged = plan.data.experiments[0].inputs.get(name)
        if not (name in headers and logged and logged.hold == signal.hold):
            headers.pop(name, None)
            unit = plan.data.units.get(name, ("", plan.system.supplied_units.get(name, "")))[1]
            name = f"{'step' if signal.hold else 'ramp'}: {name}"
            headers[name] = labelled(name, unit)
        ends = signal.hold and len(signal.times) > 1 and signal.values[-1] == signal.values[-2]
        add(name, signal.times[: -1 if ends else None], signal.values[: -1 if ends else None])
    add("To do", experiment.times, [f"Take sample {n + 1}" for n in range(plan.samples)])
    if len(rows) > plan.samples:
        headers["To do"] = "To do"

    everywhere: dict[str, Any] = {"experiment": experiment.name}
    for name, setting in experiment.settings.items():
        key, header = (
            (f"initial {name}", f"initial: {fit.label(name)}")
            if name in fit.initial
            else (name, f"set: {name}")
        )
        headers.setdefault(key, header)
        everywhere[key] = setting.steps[0]
    filled = [{"time": key[0], "To do": "Set the input", **everywhere, **rows[key]} for key in sorted(rows)]
    columns = {name: [row.get(name, np.nan) for row in filled] for name in headers}
    return {
        header: columns[name]
        if name in ("experiment", "To do")
        else _conversion(plan, name)(np.array(columns[name]))
        for name, header in headers.items()
    }


def _gains(design: Design, errors: dict[str, Any], stays: list[str]) -> str:
    plan, names = design.plan, errors["Parameter"]
    subject = "This sample is" if plan.samples == 1 else f"These {plan.samples} samples are"
    if not plan.estimates.noise_is_known:
        return f"{subject} expected to teach most. The data so far are too few to say how much."
    gained = [name for name in plan.estimates.undetermined if name not in stays]
    with np.errstate(all="ignore"):
        ratios = errors["Expected"] / errors["Now"]
    used = [each.name for each in design.parameters if each.name not in plan.estimates.undetermined]
    cuts = []
    for i in [i for i in np.argsort(ratios) if names[i] in used and ratios[i] < 0.99][:_MOST_NAMED]:
        now, after = (f"{errors[key][i]:.2g}" for key in ("Now", "Expected"))
        if errors["Relative now"][i] < 1:
            now, after = (f"{100 * errors[key][i]:.2g}%" for key in ("Relative now", "Relative expected"))
        cuts.append(f"of {names[i]} from {now} to {after}")
    gains = [f"determine {_listed(gained)}"] if gained else []
    gains += [f"cut the standard error {_listed(cuts)}"] if cuts else []
    return f"{subject} expected to {', and to '.join(gains) or 'add almost nothing to what the data say'}."


def _instructions(design: Design, x: Floats, experiment: Experiment) -> Iterator[str]:
    plan, settings = design.plan, {name: float(each.steps[0]) for name, each in experiment.settings.items()}  # type: ignore[arg-type]
    given = [
        f"{'initial ' * (name in plan.fit.initial)}{name} = {value:g} {plan.fit.units.get(name, '')}".rstrip()
        for name, value in settings.items()
        if math.isfinite(value)
    ]
    given += ["the inputs as in the set points"] if plan.goal.recipe.inputs else []
    yield f"Run the experiment {experiment.name!r}{' with ' * bool(given)}{_listed(given)}."
    counts = Counter(", ".join(f"{each:g}" for each in sample) for sample in design.samples(x).T)
    places = [f"({at})" if len(plan.axes) > 1 else at for at in counts]
    places = [at + f" ({n} times)" * (n > 1) for at, n in zip(places, counts.values(), strict=True)]
    axes = ", ".join(labelled(each.name, each.unit) for each in plan.axes)
    yield f"Measure {_listed(design.noise.labels)}{f' at {axes} {_listed(places)}' if axes else ''}."
    if len(counts) < plan.samples:
        yield "Repeats are replicates: take separate samples, and do not measure one sample again."
    if following := [name for name, value in settings.items() if math.isnan(value)]:
        yield (
            f"The sheet has no number for {_listed(following)}, which follows a parameter. Give "
            f"{experiment.name!r} the formula under [fit.experiments]."
        )
    yield "Fill in the sheet, add it to the fit as a further data file (fit.more_data), and fit again."


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
