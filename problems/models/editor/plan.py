"""The short form of a planned run, which writes [control] or [design] into a saved model.

Each constant, input and initial value has a role in the run: it is chosen over time, chosen once, or fixed.
Its cells lie where the model form has them, whichever table they are written to.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from eacop.errors import InputError, suggest
from eacop.fitting.estimates import Estimates
from eacop.problems.expressions.parser import NAME, canonical, names_in, parse, parse_relations
from eacop.problems.fields import NOWHERE, Keys
from eacop.problems.models import folder, spec
from eacop.problems.models.editor import notation
from eacop.problems.models.editor.document import Document, cells_of, open_goal
from eacop.problems.models.editor.draft import (
    CHOSEN,
    CONSTANT,
    DESIGN,
    ENTRIES,
    INPUT,
    RECIPE,
    UNKNOWN,
    Draft,
)
from eacop.problems.models.editor.form import Form
from eacop.problems.models.editor.notation import as_text, number_or_text
from eacop.problems.models.editor.proposals import PREDEFINED, questions, read_commas
from eacop.problems.models.editor.proposals.past import read_past
from eacop.problems.models.editor.rewriting import ModelFile
from eacop.problems.models.editor.trial import ModelTrial, replace_text
from eacop.problems.models.equations.data.conditions import is_misspelling
from eacop.problems.models.variant import Variant
from eacop.text import read_text

LATEST, OBJECTIVE, ROLES = ("latest",), ("objective",), ("roles",)

_RANGE = re.compile(r"[\d.]+ *(to|[-–:]|\.\.+) *[\d.]+")
_NO_SPAN = "", "", ""
_MOST_SAMPLES, _DESIGN_STEPS = 8, 4


def open_plan(models: folder.ModelFolder, path: Path, kind: str) -> Draft:
    """A draft of one of the `PLANS`, filled in if the file has that table."""
    draft = Draft(models, kind, models.label(path))
    if (plan := getattr(draft.begin(), draft.task)) is None:
        draft["new"] = True
        return draft
    draft[draft.task] = cells_of(plan)
    open_goal(draft)
    for key, value in plan.initial.items():
        name = canonical(key)
        draft["constants", name] = draft["saved", name, "value"] = as_text(value)
        draft["roles", name] = CONSTANT
    for key, each in (getattr(plan, plan.decided) | plan.inputs).items():
        name = canonical(key)
        role = INPUT if isinstance(each, spec.Input) else CHOSEN if key in plan.inputs else UNKNOWN
        draft[draft.entry(name, role)], draft["roles", name], draft["saved", name] = cells_of(each), role, {}
    end = canonical(draft[draft.task, "end_time"])
    if draft["roles", end] == UNKNOWN and (bounds := draft["unknowns", end])["lower"] and bounds["upper"]:
        draft["end"], draft[draft.task, "end_time"], draft[LATEST] = end, bounds["lower"], bounds["upper"]
    return draft


class PlanForm(Form):
    """A draft of one of the `PLANS`, with what the model and its experiments propose for it.

    Attributes:
        own: The values that the model gives its states and constants, as they would be typed.
        end: The name of the end time, for when it is chosen or a formula uses it.
        mentioned: The names in the objective, the limits and the end time.
    """

    def __init__(self, draft: Draft, estimates: Estimates | None) -> None:
        super().__init__(draft)
        self.model, self.estimates, path = draft.saved(), estimates, draft.folder.root / draft.model
        estimated = tuple(zip(estimates.names, estimates.x, strict=True)) if estimates else ()
        self.past = read_past(path, folder.stamp(path), estimated)
        self._measured = self.model.fit.observables if self.model.fit else {}
        self._known = {*self.saved_names, *self._measured, *self.past.spans, *PREDEFINED}
        self.own = self._own_values()
        in_use = {*self._known, *self.table("saved"), self[self.task, "end_time"]}
        self.end: str = self["end"] or ("end_of_run" if "tf" in in_use else "tf")
        self._propose_goal()
        read_commas(self)
        self.mentioned = self._mentioned()
        self.names = self._names()
        for name in self.names:
            self.offer(("roles", name), self._likely_role(name))
            self._propose_value(name)
            self._propose_bounds(name)
        if self["new"] and self.kind == DESIGN and self.with_role(CHOSEN):
            self.offer((DESIGN, "steps"), str(_DESIGN_STEPS))
        questions.look_over(self)
        self.faults |= dict(self._own_faults())

    @property
    def is_curve(self) -> bool:
        return not (self.model.states or self.model.algebraic)

    @property
    def has_time(self) -> bool:
        formulas = [*self.model.definitions.values(), *(each.formula for each in self._measured.values())]
        return not self.is_curve or not {"t", "time"}.isdisjoint(names_in(as_text(formulas)))

    @property
    def outputs(self) -> list[str]:
        """What an objective is likely to be made of."""
        if not self.is_curve:
            return [*self.model.states, *self.model.algebraic]
        curves = self._measured.items()
        return [key if NAME.fullmatch(key) else as_text(each.formula) for key, each in curves]

    @property
    def sweeps(self) -> dict[str, list[Any]]:
        """The fixed names that were given several values."""
        listed = {name: notation.numbers(self.of(name, "value")) for name in self.with_role(CONSTANT)}
        return {name: values for name, values in listed.items() if len(values) > 1}

    def is_state(self, name: str) -> bool:
        return name in map(canonical, self.model.states)

    def matters(self, name: str) -> bool:
        """Whether the run is likely to be about this name."""
        is_in_goal = name in self.mentioned and not self.is_state(name)
        return is_in_goal or name not in self.own or name in self.past.spans or name in self.table("saved")

    def _own_values(self) -> dict[str, str]:
        fixed = self.estimates.fixed if self.estimates else {}
        values = {name: each.initial for name, each in self.model.states.items()}
        values |= {name: fixed.get(name, value) for name, value in self.model.constants.items()}
        return {canonical(name): as_text(value) for name, value in values.items()}

    def _fill(self, cell: Keys, value: str) -> None:
        """Unlike an `offer`, it also stands in a cell that was emptied."""
        self[cell] = self[cell] or value

    def _propose_goal(self) -> None:
        self.offer(("sense",), "maximize")
        if self.has_time and self.past.end:
            self._fill((self.task, "end_time"), f"{self.past.end:.4g}")
        if self.kind == DESIGN:
            self._fill((DESIGN, "samples"), str(min(self.past.samples, _MOST_SAMPLES)))
        elif self.is_curve and self.outputs:
            self.offer(OBJECTIVE, self.outputs[0])

    def _mentioned(self) -> list[str]:
        """Not those of a mistyped formula, whose fault they would hide."""
        names = []
        for text in self[OBJECTIVE], self[self.task, "end_time"]:
            with suppress(InputError):
                parse(text, NOWHERE, {})
                names += names_in(text)
        for text in (self["constraints", row, "text"] for row in self.rows("constraints")):
            with suppress(InputError):
                list(parse_relations(text, NOWHERE, {}))
                names += names_in(text)
        return names

    def _names(self) -> list[str]:
        """A name that the model lacks is the run's own, for as long as the goal or the file uses it."""
        new = [name for name in self.mentioned if name not in self._known]
        rest = self.others() | {"values": list(self.table("constants").values())}
        used = {*self._known, *names_in(tomli_w.dumps(rest, multiline_strings=True))}
        saved = [name for name in self.table("saved") if name in used]
        names = dict.fromkeys([*new, *self.own, *self.past.spans, *saved])
        return [name for name in names if name != self.end]

    def _is_open(self, name: str) -> bool:
        """Whether a proposal may differ from the model's value. A saved run keeps its meaning."""
        return bool(self["new"]) or name not in self.own

    def _likely_role(self, name: str) -> str:
        """What the experiments varied is chosen, but a recipe that has inputs begins with only those."""
        _, least, most = self.past.spans.get(name, _NO_SPAN)
        if least == most or name in self.past.fitted or not self._is_open(name):
            return CONSTANT
        if self.is_curve or not self.past.inputs:
            return UNKNOWN
        if name in self.past.inputs:
            return CHOSEN
        return UNKNOWN if self.kind == DESIGN else CONSTANT

    def _propose_value(self, name: str) -> None:
        """The model's, unless that lies outside those of the experiments and so only holds their place."""
        value = self.own.get(name, "")
        if name in self.past.spans:
            first, least, most = self.past.spans[name]
            self.notes[name] = f"The experiments had {least}{'' if least == most else f' to {most}'}."
            number = number_or_text(value)
            is_usual = bool(value) if isinstance(number, str) else float(least) <= number <= float(most)
            value = first if self._is_open(name) and not is_usual else value
        elif name not in self._known:
            alike = [each for each in self._known if is_misspelling(each.lower(), name.lower(), rare=False)]
            self.notes[name] = f"The model has no {name}, so it is new.{suggest(name, alike)}"
        self._fill(("constants", name), value)

    def _propose_bounds(self, name: str) -> None:
        if self.role(name) in (CHOSEN, UNKNOWN):
            self.offer(self.cell(name, "unit"), self.past.units.get(name, ""))
            _, least, most = self.past.spans.get(name, _NO_SPAN)
            if least != most and not self.of(name, "values"):
                self.offer(self.cell(name, "lower"), least)
                self.offer(self.cell(name, "upper"), most)

    def _own_faults(self) -> Iterator[tuple[Keys, str]]:
        end = self.task, "end_time"
        if _RANGE.fullmatch(self[end]):
            yield (
                end,
                "The end time looks like a range. Type one number, and the other as the latest end time.",
            )
        if (self.number(*LATEST) or math.inf) < (self.number(*end) or 0):
            yield LATEST, "The latest end time lies before the end time, which is then the earliest."
        for name in filter(self.is_state, self.with_role(CHOSEN, INPUT)):
            yield ("roles", name), f"{name} is a state, so only its initial value can be chosen."
        for name in self.with_role(CONSTANT):
            is_mistyped = any(isinstance(each, str) for each in self.sweeps.get(name, ()))
            if is_mistyped or _RANGE.fullmatch(self.of(name, "value")):  # 1-2 would be a difference
                remedy = "Type one number, or several as in 1; 1.5; 2, or give it another role."
                yield ("constants", name), f"Value of {name} is {self.of(name, 'value')!r}. {remedy}"


class _PlanDocument(Document):
    _form: PlanForm

    def _write(self) -> None:
        table = spec.Design if self.task == DESIGN else spec.Control
        self._goal(table)
        places = {UNKNOWN: table.decided, CHOSEN: "inputs", INPUT: "inputs"}
        for name in self._form.names:
            if (role := self._form.role(name)) == CONSTANT:
                self._value(name)
            else:
                self._copy(ENTRIES[role], (self.task, places[role], name), self.entry(name, role))
        self._end_time((self.task, table.decided, self._form.end))

    def _value(self, name: str) -> None:
        """Only one that differs from the model's, or that the file has. A sweep leaves it as it was."""
        form, cell = self._form, ("constants", name)
        own, saved = form.own.get(name, ""), form["saved", name, "value"]
        text = (saved or own or as_text(form.sweeps[name][0])) if name in form.sweeps else form[cell]
        if number_or_text(text) != number_or_text(own) or (saved and form.draft[cell]):
            self._put((self.task, "initial", name), number_or_text(text), cell)

    def _end_time(self, decision: Keys) -> None:
        form, end = self._form, (self.task, "end_time")
        if form[LATEST]:
            self._copy(spec.Unknown, decision, ("unknowns", form.end))
            self._put((*decision, "lower"), self[end], end)
            self._put((*decision, "upper"), number_or_text(form[LATEST]), LATEST)
            self[end] = form.end
        elif form.end in form.mentioned:
            self._put((self.task, "initial", form.end), self[end], end)
            self[end] = form.end


class PlanTrial(ModelTrial):
    form: PlanForm
    document = _PlanDocument

    def _variant(self) -> Variant:
        return Variant(self.form.task, estimates=self.form.estimates)

    def _missing(self) -> Iterator[tuple[Keys, str]]:
        form = self.form
        if form.kind == RECIPE and not form[OBJECTIVE]:
            yield OBJECTIVE, "Type the objective."
        needs_a_choice = form.estimates and (form.kind == RECIPE or not form.has_time)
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
