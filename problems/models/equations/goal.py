"""The `[control]` table: what may be chosen, what is wanted, and what must hold."""

from dataclasses import dataclass, replace

import numpy as np

from eacop.arrays import Floats
from eacop.problem import FEASIBLE_WITHIN, Sense
from eacop.problems.expressions.parser import Expression, Relation, parse_relations
from eacop.problems.fields import InFile
from eacop.problems.models import spec
from eacop.problems.models.equations.system import Formulas, System, Unknown

# Below this limit, the absolute tolerance on constraints would be more than 0.1% of it.
_SMALL_LIMIT = 1000 * FEASIBLE_WITHIN


@dataclass(frozen=True)
class Goal:
    """Each integral in the objective or an end constraint becomes one more state."""

    inputs: list[Unknown]
    steps: int
    end_time: Expression
    sense: Sense
    objective: Expression
    integrals: dict[str, Expression]
    at_end: list[Relation]
    on_path: list[Relation]
    scales: Floats
    """What each constraint is divided by, those on the path first."""

    @property
    def constraint_names(self) -> list[str]:
        names = [f"{each.text} throughout" for each in self.on_path]
        names += [f"{each.text} at the end" for each in self.at_end]
        pairs = zip(names, self.scales, strict=True)
        return [name if scale == 1 else f"{name}, relative to {scale:g}" for name, scale in pairs]

    @property
    def variables(self) -> list[Unknown]:
        return [
            replace(each, name=f"{each.name} {step + 1}")
            for each in self.inputs
            for step in range(self.steps)
        ]


def read_goal(control: spec.Control, system: System) -> Goal:
    sense: Sense = "min" if control.maximize is None else "max"
    integrals: dict[str, Expression] = {}
    objective = control.parsed(f"{sense}imize", integrals)
    at_end = sorted(_relations(control, "end_constraints", integrals), key=lambda each: each.equality)
    on_path = _relations(control, "path_constraints", None)
    if any(each.equality for each in on_path):
        raise control.at("path_constraints").error(
            "has an equality. Give a band instead, as in '4.9 <= S <= 5.1'."
        )
    system.check_names(
        [objective, *integrals.values(), *(each.excess for each in at_end + on_path)], integrals
    )
    end_time = control.parsed("end_time")
    system.check_fixed([end_time])
    inputs = [
        Unknown.read(key, each) for key, each in control.inputs.items() if isinstance(each, spec.Unknown)
    ]
    if not inputs and not system.unknowns:
        example = InFile(", as in u = { lower = 0, upper = 12 }")
        raise control.at("inputs").error("is empty. Give at least one control its bounds", example, ".")
    scales = np.array([_scale(each.excess, system) for each in on_path + at_end])
    return Goal(inputs, control.steps, end_time, sense, objective, integrals, at_end, on_path, scales)


def _scale(excess: Expression, system: System) -> float:
    """A constraint's limit if that is small, and otherwise 1. The limit is its largest constant term."""
    terms = (Formulas([term], system.definitions) for term in excess.terms())
    with np.errstate(all="ignore"):
        limit = max((abs(float(term({})[0])) for term in terms if not term.inputs), default=0.0)
    return limit if 0 < limit < _SMALL_LIMIT else 1.0


def _relations(control: spec.Control, key: str, integrals: dict[str, Expression] | None) -> list[Relation]:
    texts = enumerate(getattr(control, key), start=1)
    return [each for n, text in texts for each in parse_relations(text, control.at(key, n), integrals)]
