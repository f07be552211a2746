"""Changes to an SBML model that keep its meaning, and let RoadRunner simulate it quickly and rightly."""

from collections.abc import Mapping, Sequence
from typing import Any

import libsbml

from eacop.errors import InputError
from eacop.problems.models.petab import mathml
from eacop.problems.models.petab.manifest import unsupported
from eacop.problems.models.petab.mathml import add_parameter, add_rule, compose, symbol

# The ids that the model gains. Those with {} take an id, or an event's number.
INITIAL = "eacop_initial_{}"
IS_TRUE, WAS_TRUE = "eacop_is_true_{}", "eacop_was_true_{}"
FIRST, LAST, ORIGIN = "eacop_first", "eacop_last", "eacop_origin"
HELD, TIMED_HELD = "eacop_held", "eacop_timed_held"
_TIME = "eacop_time"


def upgrade(file: str, document: Any) -> None:
    """Level 3 version 2 has one way to say everything: stoichiometryMath, for one, becomes a rule."""
    plugins = map(document.getPlugin, range(document.getNumPlugins()))
    for name, uri in [(each.getPackageName(), each.getURI()) for each in plugins]:
        if name != "l3v2extendedmath":
            document.disablePackage(uri, name)
    if not document.setLevelAndVersion(3, 2, False):
        raise InputError(f"{file} cannot be converted to SBML level 3 version 2. Export it at that level.")


def expose_local_parameters(file: str, model: Any, aliases: Mapping[str, str]) -> None:
    """Make each aliased `reaction.parameter` a parameter of the whole model."""
    for alias, entity in aliases.items():
        reaction, _, name = entity.partition(".")
        law = model.getReaction(reaction) and model.getReaction(reaction).getKineticLaw()
        if (
            not law
            or not law.getLocalParameter(name)
            or model.getElementBySId(alias) not in (None, law.getLocalParameter(name))
        ):
            remedy = (
                f"Map a new id to a reaction.parameter of {file}, and call everything else by its own id."
            )
            raise unsupported("The mapping table", f"{alias!r} for {entity!r}", remedy)
        add_parameter(model, alias, law.removeLocalParameter(name).getValue())
        law.renameSIdRefs(name, alias)


def expose_stoichiometry(model: Any, wanted: set[str]) -> None:
    """Make each `wanted` stoichiometry a parameter, in the rate of a reaction of its own.

    RoadRunner miscounts one that varies if the reaction names its species twice, as in A -> n A.
    """
    for reaction in list(model.getListOfReactions()):
        for sign, references in (("-", reaction.getListOfReactants()), ("", reaction.getListOfProducts())):
            for name in [each.getId() for each in references if each.isSetId() and each.getId() in wanted]:
                reference, share = references.remove(name), model.createReaction()
                add_parameter(model, name, reference.getStoichiometry())
                share.setId(f"eacop_share_{name}")
                share.setReversible(True)
                product = share.createProduct()
                product.setSpecies(reference.getSpecies())
                product.setStoichiometry(1.0)
                product.setConstant(True)
                rate = compose(f"{sign}{{0}} * {{1}}", symbol(name), symbol(reaction.getId()))
                share.createKineticLaw().setMath(rate)


def remember_triggers(model: Any) -> None:
    for i, event in enumerate(model.getListOfEvents()):
        event.setId(event.getId() or f"eacop_event_{i}")  # RoadRunner cannot report one without an id
        add_parameter(model, WAS_TRUE.format(i), float(event.getTrigger().getInitialValue()))


def confine_time(model: Any, timed: Sequence[bool]) -> None:
    """Let the formulas see only the times from FIRST to LAST, and let the triggers be held.

    The integrator steps past the end of a stretch and interpolates, and must not meet the next switch there.
    RoadRunner fires an event only if its trigger turns true while it integrates, so a trigger that was made
    true from outside keeps its earlier value while HELD is 1. A last event ends that at the time FIRST.
    TIMED_HELD holds only the events that are `timed`. The integrator's own clock shows 0 at the time ORIGIN.

    Events past those of `timed` only keep a level up to date. They are not held, and the last event does that
    for them.
    """
    for element in mathml.formulas(model):
        tree = element.getMath().deepCopy()
        for node in mathml.nodes(tree):
            if node.getType() == libsbml.AST_NAME_TIME:
                node.setType(libsbml.AST_NAME)
                node.setName(_TIME)
                node.setDefinitionURL("")
        element.setMath(tree)
    for name in (FIRST, LAST, ORIGIN, HELD, TIMED_HELD):
        add_parameter(model, name, 0.0)
    add_rule(model, _TIME, compose(f"min(max(time + {ORIGIN}, {FIRST}), {LAST})"))
    events = list(model.getListOfEvents())
    for i, event in enumerate(events[: len(timed)]):
        trigger, holds = event.getTrigger(), f"{HELD} + {TIMED_HELD}" if timed[i] else HELD
        held = f"{holds} > 0 && {WAS_TRUE.format(i)} > 0"
        trigger.setMath(compose(f"({held}) || ({holds} == 0 && {{0}})", trigger.getMath()))
        trigger.setInitialValue(True)
        add_rule(model, IS_TRUE.format(i), compose("piecewise(1, {0}, 0)", trigger.getMath()))
    if events:
        release = mathml.add_event(model, compose(f"time >= {FIRST} - {ORIGIN}"), HELD, compose("0"))
        release.getTrigger().setInitialValue(False)
        for event in events[len(timed) :]:
            release.addEventAssignment(event.getEventAssignment(0))


def turn_initial_assignments_into_rules(model: Any) -> None:
    """RoadRunner recompiles a model to change an initial value, so the simulator copies them from rules."""
    while model.getNumInitialAssignments():
        assignment = model.removeInitialAssignment(0)
        if assignment.isSetMath():
            add_rule(model, INITIAL.format(assignment.getSymbol()), assignment.getMath())
    # RoadRunner wants some value for everything. The simulator replaces it before each simulation.
    for parameter in model.getListOfParameters():
        if not parameter.isSetValue():
            parameter.setValue(1.0)
    for compartment in model.getListOfCompartments():
        if not compartment.isSetSize():
            compartment.setSize(1.0)
    for species in model.getListOfSpecies():
        if not (species.isSetInitialAmount() or species.isSetInitialConcentration()):
            species.setInitialAmount(1.0)
