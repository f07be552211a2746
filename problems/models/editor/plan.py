"""The short form of a planned run, which writes [control] or [design] into a saved model.

Each constant, input and initial value has a role in the run: it is chosen over time, chosen once, or fixed.
Its cells lie where the model form has them, whichever table they are written to.
"""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from eacop.errors import InputError, suggest
from eacop.fitting.estimates import Estimates
from eacop.problems.expressions.parser import NAME, Expression, canonical, names_in, parse, parse_relations
from eacop.problems.fields import NOWHERE, Keys, Location
from eacop.problems.models import folder, spec
from eacop.problems.models.editor import notation
from eacop.problems.models.editor.document import Document, cells_of, open_goal
from eacop.problems.models.editor.draft import (
    CHOSEN,
    CONSTANT,
    DESIGN,
    INPUT,
    RECIPE,
    UNKNOWN,
    Draft,
    values_of,
)
from eacop.problems.models.editor.form import Answers, Form
from eacop.problems.models.editor.notation import as_text, number_or_text
from eacop.problems.models.editor.proposals import PREDEFINED, questions, read_commas
from eacop.problems.models.editor.rewriting import ModelFile
from eacop.problems.models.editor.trial import ModelTrial, replace_text
from eacop.problems.models.equations.data import read_data
from eacop.problems.models.equations.data.conditions import is_misspelling
from eacop.problems.models.equations.system import System, value_of
from eacop.problems.models.variant import Variant
from eacop.text import read_text

LATEST, OBJECTIVE, ROLES = ("latest",), ("objective",), ("roles",)

_RANGE = re.compile(r"(\d+\.?\d*) *(?:to|[-–:]|\.\.+) *(\d+\.?\d*)")
_SWEPT_VALUES, _MOST_SAMPLES, _DESIGN_STEPS = 5, 8, 4


def open_plan(models: folder.ModelFolder, path: Path, kind: str) -> Draft:
    """A draft of one of the `PLANS`, filled in if the file has that table."""
    draft = Draft(models, kind, models.label(path))
    if (plan := getattr(draft.begin(), draft.task)) is None:
        draft["new"] = True
        return draft
    draft[draft.task] = cells_of(plan)
    open_goal(draft)
    for table, role in ((plan.decided, UNKNOWN), ("inputs", CHOSEN), ("initial", CONSTANT)):
        for key, each in getattr(plan, table).items():
            name, own = canonical(key), INPUT if isinstance(each, spec.Input) else role
            draft[draft.entry(name, own)] = as_text(each) if role == CONSTANT else cells_of(each)
            draft["roles", name], draft["saved", name, "roles"] = own, [own]
    end = canonical(draft[draft.task, "end_time"])
    if draft["roles", end] == UNKNOWN and (bounds := draft["unknowns", end])["lower"] and bounds["upper"]:
        draft["end"], draft[draft.task, "end_time"], draft[LATEST] = end, bounds["lower"], bounds["upper"]
    return draft


@dataclass
class _Experience:
    """What the experiments so far were like.

    Attributes:
        values: Those of each constant, initial value, input and column of a curve, in the model's units.
        fitted: The names whose values the fit has estimated for some experiment.
        units: By name, with that of the time under "t".
    """

    values: dict[str, list[float]] = field(default_factory=dict)
    fitted: set[str] = field(default_factory=set)
    units: dict[str, str] = field(default_factory=dict)
    inputs: Sequence[str] = ()
    end: float = 0.0
    samples: int = 0


@lru_cache(maxsize=4)  # a form asks again after every field
def _experience(path: Path, stamp: object, estimated: tuple[tuple[str, float], ...]) -> _Experience:
    model, past = spec.open_model(path), _Experience()
    if model.fit is None:
        return _Experience(units={"t": model.time_unit})
    system, data = read_data(path, model.fit, System(model))
    own = system.initial | {name: system.definitions[name] for name in system.constants}
    varied = [name for name in own if any(name in each.settings for each in data.experiments)]
    for experiment in data.experiments:
        definitions = system.definitions_with(experiment.settings)
        columns = {name: each.values for name, each in experiment.inputs.items()} | experiment.columns
        for name in varied:
            formula = experiment.settings.get(name, own[name])
            columns[name] = np.ravel(value_of(formula, definitions, dict(estimated)))
            past.fitted |= {name} if np.isnan(value_of(formula, definitions)) else set()
        for name, column in columns.items():
            if np.isfinite(column).all():
                past.values.setdefault(name, []).extend([column[0], column.min(), column.max()])
    past.units = {name: unit or written for name, (written, unit) in data.units.items()}
    past.units |= {name: unit for name, unit in (system.supplied_units | system.units).items() if unit}
    past.units["t"], past.inputs = system.time_unit, system.inputs
    past.end = max(each.times.max() for each in data.experiments)
    past.samples = int(np.median([len(each.times) for each in data.experiments]))
    return past


class Plan(Form):
    """A draft of one of the `PLANS`, with what the model and its experiments propose for it.

    Attributes:
        initials: The states.
        terms: What an objective may be made of.
        own: The values that the model gives its constants and states, as they would be typed.
        prominent: The fixed names that the run is likely to be about.
        end: The name of the end time, for when it is chosen or a formula uses it.
        sweeps: The names that were given several values.
    """

    def __init__(self, draft: Draft, estimates: Estimates | None) -> None:
        super().__init__(draft)
        model, self.estimates = draft.saved(), estimates
        estimated = tuple(zip(estimates.names, estimates.x, strict=True)) if estimates else ()
        self.past = _experience(path := draft.folder.root / draft.model, folder.stamp(path), estimated)
        self.initials = [canonical(key) for key in model.states]
        self.own = {canonical(key): as_text(each.initial) for key, each in model.states.items()}
        fixed = estimates.fixed if estimates else {}
        self.own |= {canonical(key): as_text(fixed.get(key, each)) for key, each in model.constants.items()}
        self.is_static = not (model.states or model.algebraic)
        measured = model.fit.observables if model.fit else {}
        curves = [key if NAME.fullmatch(key) else as_text(each.formula) for key, each in measured.items()]
        self.terms = [*self.initials, *model.algebraic, *curves * self.is_static, *model.definitions]
        self._taken = {*self.saved_names, *measured, *self.past.values, *PREDEFINED}
        free = (name for name in ("tf", "t_end") if name not in {*self._taken, *self.table("saved")})
        self.end: str = self["end"] or next(free, "end_of_run")

        formulas = values_of([model.definitions, model.rates, model.algebraic, model.events, measured])
        used = set(_names_within(formulas))
        self.is_timed = not (self.is_static and used.isdisjoint(("t", "time")))
        self._propose_goal()
        read_commas(self)
        self._find_names(used)
        for name in self.names:
            self._propose(name)
        listed = {name: notation.numbers(self.of(name, "value")) for name in self.with_role(CONSTANT)}
        self.sweeps = {name: values for name, values in listed.items() if values[1:]}
        if self["new"] and self.kind == DESIGN and self.with_role(CHOSEN):
            self.offer((DESIGN, "steps"), str(_DESIGN_STEPS))
        questions.look_over(self)
        self._look_over()

    def _propose_goal(self) -> None:
        self.offer(("sense",), "maximize")
        if self.is_static and self.estimates and self.kind == RECIPE:
            self.offer(OBJECTIVE, self.terms[0])
        if self.is_timed and self.past.end:
            self._fill((self.task, "end_time"), f"{self.past.end:.4g}")
        if self.kind == DESIGN:
            self._fill((DESIGN, "samples"), str(min(self.past.samples, _MOST_SAMPLES)))

    def _fill(self, cell: Keys, value: str) -> None:
        """Unlike an `offer`, it also stands in a cell that was emptied."""
        self[cell] = self[cell] or value

    def _find_names(self, used: set[str]) -> None:
        """A name that the model lacks is the run's own. One in a mistyped formula would hide that fault."""
        texts = [(_relations, self["constraints", row, "text"]) for row in self.rows("constraints")]
        texts += [(parse, self[OBJECTIVE]), (parse, self[self.task, "end_time"])]
        self.mentioned: dict[str, None] = {}
        for read, text in texts:  # which grows by the values of the constants that are met
            with suppress(InputError):
                read(text, NOWHERE, {})
                met = dict.fromkeys(name for name in names_in(text) if name not in self.mentioned)
                texts += [(parse, self["constants", name]) for name in met]
                self.mentioned |= met
        values = [self["constants", name] or own for name, own in self.own.items()]
        used |= {*self.mentioned, *_names_within(values)}
        used |= self._taken & {*self.table("saved")}
        supplied = filter(used.__contains__, [*self.past.inputs, *self.past.values, *self.table("saved")])
        new = [name for name in self.mentioned if name not in self._taken]
        self.names = [name for name in dict.fromkeys([*new, *self.own, *supplied]) if name != self.end]
        first = {*self.mentioned} - {*self.initials} | {*self.table("saved"), *self.past.values}
        self.prominent = [name for name in self.names if name in first or name not in self.own]

    def _propose(self, name: str) -> None:
        seen = [f"{each:.{3 if name in self.past.fitted else 6}g}" for each in self.past.values.get(name, ())]
        low, high = min(seen, key=float, default=""), max(seen, key=float, default="")
        may_differ = self["new"] or name not in self.own  # a saved run keeps its meaning
        if low != high and may_differ and name not in self.past.fitted:
            if name in self.past.inputs and not self.is_static:
                self.offer(("roles", name), CHOSEN)
            elif self.kind == DESIGN or not self.past.inputs or self.is_static:
                self.offer(("roles", name), UNKNOWN)
        is_end = name == self[self.task, "end_time"] and name not in self.own
        self.offer(("roles", name), UNKNOWN if is_end else CONSTANT)
        own = self.own.get(name, "")
        if seen:
            self.notes[name] = f"The experiments had {low if low == high else f'{low} to {high}'}."
            usual = number_or_text(own)
            is_usual = usual if isinstance(usual, str) else float(low) <= usual <= float(high)
            own = seen[0] if may_differ and not is_usual else own
        elif name not in self._taken:
            alike = [each for each in self._taken if is_misspelling(each.lower(), name.lower(), rare=False)]
            self.notes[name] = f"The model has no {name}, so it is a new constant.{suggest(name, alike)}"
        self._fill(("constants", name), own)
        if self.role(name) in (CHOSEN, UNKNOWN):
            self.offer(self.cell(name, "unit"), self.past.units.get(name, ""))
            if low != high and not self.of(name, "values"):
                self.offer(self.cell(name, "lower"), low)
                self.offer(self.cell(name, "upper"), high)

    def _look_over(self) -> None:
        end = self.task, "end_time"
        if not self[LATEST] and (found := _RANGE.fullmatch(self[end])):
            between = {f"Choose it between {found[1]} and {found[2]}": {end: found[1], LATEST: found[2]}}
            self.ask(end, "The end time looks like a range.", between)
        if (self.number(*LATEST) or np.inf) < (self.number(*end) or 0):
            self.faults[LATEST] = "The latest end time lies before the end time, which is then the earliest."
        for name in self.with_role(CONSTANT):
            if found := _RANGE.fullmatch(self.draft[cell := ("constants", name)].strip()):
                spread = np.linspace(float(found[1]), float(found[2]), _SWEPT_VALUES)
                values = "; ".join(f"{each:.6g}" for each in spread)
                chosen: dict[Keys, str] = {("roles", name): UNKNOWN}
                chosen |= {("unknowns", name, "lower"): found[1], ("unknowns", name, "upper"): found[2]}
                answers: Answers = {f"Try {values}": {cell: values}, "Choose it within that": chosen}
                self.ask(cell, f"The value of {name} looks like a range.", answers)
        for name in self.with_role(CHOSEN, INPUT):
            if name in self.initials:
                self.faults["roles", name] = f"{name} is a state, so only its initial value can be chosen."
        for name, values in self.sweeps.items():
            if wrong := [each for each in values if isinstance(each, str)]:
                fault = f"The values of {name} hold {wrong[0]!r}. Give numbers, as in 1; 1.5; 2."
                self.faults.setdefault(("constants", name), fault)


def _relations(text: str, where: Location, integrals: dict[str, Expression]) -> object:
    return list(parse_relations(text, where, integrals))


def _names_within(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield from names_in(value)
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _names_within(each)


class _PlanDocument(Document):
    _form: Plan

    def _write(self) -> None:
        form, task = self._form, self.task
        table = spec.Design if task == DESIGN else spec.Control
        self._goal(table)
        for name in form.names:
            role, saved = form.role(name), form["saved", name, "roles"]
            if role == CONSTANT:
                value, own = [*notation.numbers(form.of(name, "value")), ""][0], form.own.get(name, "")
                if name in form.sweeps:  # the file keeps what it has
                    before = json.loads(form["opened"]).get(task, {}).get("initial", {})
                    value = before.get(name, number_or_text(own) if own else value)
                if (CONSTANT in saved and form.draft["constants", name]) or value != number_or_text(own):
                    self._put((task, "initial", name), value, ("constants", name))
            else:
                kind = {CHOSEN: spec.Chosen, INPUT: spec.Input}.get(role, spec.Unknown)
                within = table.decided if role == UNKNOWN else "inputs"
                self._copy(kind, (task, within, name), form.entry(name, role))
        end, entry = (task, "end_time"), (task, table.decided, form.end)
        if form[LATEST]:
            self._copy(spec.Unknown, entry, ("unknowns", form.end))
            self._put((*entry, "lower"), self[end], end)
            self._put((*entry, "upper"), number_or_text(form[LATEST]), LATEST)
            self._cells[entry], self[end] = LATEST, form.end
        elif form.end in form.mentioned:
            self._put((task, "initial", form.end), self[end], end)
            self[end] = form.end


class PlanTrial(ModelTrial):
    form: Plan
    document = _PlanDocument

    def _variant(self) -> Variant:
        return Variant(self.form.task, estimates=self.form.estimates)

    def _missing(self) -> Iterator[tuple[Keys, str]]:
        form = self.form
        if form.kind == RECIPE and not form[OBJECTIVE]:
            yield OBJECTIVE, "Type the objective."
        needs_a_choice = form.estimates and (form.kind == RECIPE or not form.is_timed)
        if needs_a_choice and not (form[LATEST] or form.with_role(CHOSEN, UNKNOWN)):
            yield ROLES, "Nothing is chosen yet. Give an initial value, a constant or an input another role."

    def save(self) -> Path:
        """Write the table into the file as it is now. If it was changed meanwhile, a copy is kept.

        The draft stays, since the file does not hold its sweeps.
        """
        self._require_that_it_works()
        draft = self.form.draft
        path = draft.folder.root / draft.model
        text = ModelFile(read_text(path)).with_values(_PlanDocument(self.form, str).tree)
        if draft.is_stale:
            folder.back_up(path)
        replace_text(path, text)
        draft.begin()
        return path
