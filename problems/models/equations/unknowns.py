"""What is sought in a model's task, and what is given."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eacop import checks
from eacop.errors import InputError, suggest
from eacop.problems.expressions.parser import Expression, canonical
from eacop.problems.fields import InFile, Location, Part, mention
from eacop.problems.models import spec
from eacop.problems.models.variant import Variant

# A search may pass a soft bound by this factor on a log scale, and otherwise by this many times the range.
_BEYOND_SOFT = 1e4


@dataclass(frozen=True)
class Unknown:
    """A quantity to search for: a parameter, or a control."""

    name: str
    lower: float
    upper: float
    log_scale: bool
    integer: bool
    start: float | None
    unit: str
    values: tuple[float, ...] = ()
    soft: str = ""

    @classmethod
    def read(cls, key: str, given: spec.Unknown) -> "Unknown":
        name, log_scale, values = canonical(key), given.scale == "log", tuple(given.values)
        lower, upper, where = np.array([given.lower]), np.array([given.upper]), given.at()
        try:
            checks.check_ranges([name], lower, upper, np.array([given.integer]), np.array([log_scale]))
            if values:
                where = given.at("values")
                checks.value_list(name, values, given.lower, given.upper, given.integer)
        except InputError as error:
            raise where.error(f": {error}") from None
        starts = [] if given.start is None else np.ravel(given.start).tolist()
        for start in starts:
            if not given.lower <= start <= given.upper:
                bounds = f"({given.lower:g}, {given.upper:g})"
                raise given.at("start").error(f"is {start:g}, outside its bounds {bounds}. Move it inside.")
        start = starts[0] if starts else None
        return cls(
            name, given.lower, given.upper, log_scale, given.integer, start, given.unit, values, given.soft
        )

    @property
    def limits(self) -> tuple[float, float]:
        """The bounds that hold. A `soft` one only says where the searches start."""
        below, above = (_BEYOND_SOFT * (self.soft in (side, "both")) for side in ("lower", "upper"))
        if self.log_scale:
            return self.lower / (below or 1), self.upper * (above or 1)
        return self.lower - below * (self.upper - self.lower), self.upper + above * (self.upper - self.lower)

    @property
    def typical(self) -> float:
        if self.start is not None:
            return self.start
        return math.sqrt(self.lower * self.upper) if self.log_scale else (self.lower + self.upper) / 2


def variables(unknowns: Sequence[Unknown]) -> dict[str, Any]:
    """The keywords that describe these variables to `Problem`."""
    started = any(each.start is not None for each in unknowns)
    return {
        "bounds": [each.limits for each in unknowns],
        "start_bounds": [(each.lower, each.upper) for each in unknowns],
        "names": [each.name for each in unknowns],
        "units": [each.unit for each in unknowns],
        "log_scale": [each.log_scale for each in unknowns],
        "integrality": [each.integer for each in unknowns],
        "allowed_values": {i: each.values for i, each in enumerate(unknowns) if each.values},
        "x0": [min(max(each.typical, each.lower), each.upper) for each in unknowns] if started else None,
    }


class TaskNames:
    """Which names are constants and which are unknowns in one task.

    An input or a decision takes the place of a constant of its name. A value in the `variant` comes before
    one in the plan's `initial`, and that before the fit's.

    Attributes:
        initial: The initial values that differ from those under [states].
        fields: Where the constants and unknowns are declared.
        new: The constants and decisions that only the plan names.
        observables: What the fit measures, which a plan's formulas may use by name.
        absent: Why each name that only another task has is without a value here, as the end of a message.
    """

    def __init__(self, model: spec.Model, task: spec.Fit | spec.Planned, variant: Variant, free: bool):
        plan = task if isinstance(task, spec.Planned) else None
        estimates = variant.estimates if plan else None
        states, inputs = set(map(canonical, model.states)), set(map(canonical, task.inputs))
        parameters = {canonical(key): each for key, each in model.unknowns.items()}
        decided = {canonical(key): each for key, each in getattr(plan, plan.decided).items()} if plan else {}
        given = plan.parsed_table("initial") if plan else {}
        if plan:
            _check_choices(model, plan)

        elsewhere = [each for other in model.tasks.values() if other is not task for each in _own(other)]
        self.observables: dict[str, Expression] = {}
        if plan and model.fit:
            observed = {canonical(key): each.parsed("formula") for key, each in model.fit.observables.items()}
            formulas = [*observed.values(), *({} if states else model.parsed_table("definitions")).values()]
            read = {name for each in formulas for name in each.names}
            self.observables = {name: each for name, each in observed.items() if name not in read}
            known = map(
                canonical, [*model.constants, *model.definitions, *model.algebraic, "t", "time", "pi"]
            )
            elsewhere += [model.fit.at("columns", name) for name in read - {*known, *states, *parameters}]
        self.absent: dict[str, Sequence[Part]] = {
            name_of(each): _without_value(each, task) for each in elsewhere
        }
        written = {name: each for name, each in model.parsed_table("constants").items() if name not in inputs}
        settable = {*written, *parameters, *states, *decided, *given, *(self.absent if plan else ())} - inputs
        values = {canonical(name): value for name, value in variant.values.items()}
        for name in sorted(values.keys() - settable):
            hint = suggest(name, settable) or f" It can set {', '.join(sorted(settable)[:20])}."
            raise model.at().error(
                f"has no constant, state or unknown {name!r} in [{name_of(task.at())}].{hint}"
            )
        if estimates:
            kept = settable - {*decided, *given, *states}
            fitted = {} if free else dict(zip(estimates.names, estimates.x, strict=True))
            found = estimates.fixed | {name: x for name, x in fitted.items() if name in parameters}
            values = {name: value for name, value in found.items() if name in kept} | values

        fields = {name: each.where for name, each in written.items() if name not in decided}
        # A name that stands twice is listed twice, and so refused.
        self.fields = [*fields.values(), *(each.at() for each in parameters.values())]
        self.fields += [each.at() for name, each in decided.items() if name not in states]
        declared = {*fields, *parameters, *decided, *states}
        self.new = [name for name in given if name not in declared and name not in self.absent]
        self.new += [name for name in decided if name not in {*states, *written, *self.absent}]
        given |= {name: Expression((value,), model.at("constants", name)) for name, value in values.items()}
        self.fields += [each.where for name, each in given.items() if name not in declared]

        self.unknowns = [Unknown.read(name, each) for name, each in decided.items() if name not in given]
        self.initial = {name: each for name, each in given.items() if name in states}
        for place, each in enumerate(self.unknowns):
            if each.name in states:
                self.unknowns[place] = replace(each, name=f"initial {each.name}")
                self.initial[each.name] = Expression((f"initial {each.name}",))
        self.constants = {name: written[name] for name in fields}
        self.constants |= {name: each for name, each in given.items() if name not in states}
        for name, parameter in parameters.items():
            if name in given:
                continue
            if plan and model.fit and not (estimates and name in estimates.names):
                self.fields.remove(parameter.at())
                self.absent[name] = _not_fitted(name, plan, estimates is not None)
            elif estimates and name in estimates.names:
                # Tolerances and checks should suit the fit, and not all that it might have been.
                x = estimates.x[estimates.names.index(name)]
                self.unknowns.append(replace(Unknown.read(name, parameter), lower=x, upper=x, start=x))
            else:
                self.unknowns.append(Unknown.read(name, parameter))


def _check_choices(model: spec.Model, plan: spec.Planned) -> None:
    """Refuse a name that the plan decides or sets, if something else already gives it its value."""
    taken = {canonical(key): "has a formula of its own" for key in (*model.definitions, *model.algebraic)}
    for table in ("initial", plan.decided, "inputs"):
        if table == plan.decided and model.fit:
            taken = dict.fromkeys(map(canonical, model.unknowns), "is a parameter of the fit") | taken
        if table == "inputs":
            taken = dict.fromkeys(map(canonical, model.states), "is a state, which follows its rate") | taken
        for key in getattr(plan, table):
            if why := taken.get(canonical(key)):
                raise plan.at(table, key).error(f"{why}, so it cannot stand here too. Remove one of the two.")
            taken[canonical(key)] = f"is already in {name_of(plan.at())}.{table}"


def _own(task: spec.Fit | spec.Planned) -> Iterator[Location]:
    """Where a task declares names."""
    tables = ("initial", task.decided) if isinstance(task, spec.Planned) else ("conditions", "columns")
    return (task.at(table, key) for table in ("inputs", *tables) for key in getattr(task, table))


def _without_value(field: Location, task: spec.Fit | spec.Planned) -> Sequence[Part]:
    name, table = name_of(field), name_of(task.at())
    remedy: list[Part] = ["Give it the value that it had in the experiments, as a constant."]
    if isinstance(task, spec.Planned):
        chosen = "inputs" if field.keys[1] == "inputs" else task.decided
        remedy = ["Give it a value in ", mention(f"{table}.initial"), ", or bounds in "]
        remedy += [mention(f"{table}.{chosen}"), "."]
    return [f"needs {name}, which has no value in [{table}]. ", *remedy]


def _not_fitted(name: str, plan: spec.Planned, has_fit: bool) -> Sequence[Part]:
    if has_fit:
        remedy = "Fit this model again, or give it a value in ", mention(f"{name_of(plan.at())}.initial"), "."
        return [f"needs the parameter {name}, which that fit does not have. ", *remedy]
    verb = "design" if isinstance(plan, spec.Design) else "optimize"
    how = f" Use the command `eacop {verb}`, or in Python give fit=fit(get(...))."
    return [f"needs the parameter {name}, so the model must be fitted first.", InFile(how)]


def name_of(field: Location) -> str:
    return canonical(field.keys[-1])
