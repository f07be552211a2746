"""An SBML model, checked for what cannot be simulated faithfully and prepared for fast resetting."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import libsbml

from eacop.errors import InputError
from eacop.problems.models.sbml import mathml, rewriting
from eacop.problems.models.sbml.files import Sources, read_xml, unsupported
from eacop.problems.models.sbml.switches import Indicator, Switch, SwitchFinder

_PACKAGES = {"comp", "layout", "render", "groups", "l3v2extendedmath"}


@dataclass(frozen=True)
class Quantity:
    """A species, compartment or parameter that can be given a value.

    Attributes:
        selector: RoadRunner's name for what its id means in formulas: "[S]" for a concentration.
        initial: The selector that the model's own initial value is for, and that value or its selector.
        is_state: It changes over time, so pre-equilibration carries it over.
        compartment: That of a concentration; otherwise empty.
    """

    selector: str
    initial: tuple[str, float | str]
    is_state: bool
    compartment: str


@dataclass(frozen=True)
class Sbml:
    """A prepared model.

    Attributes:
        name: The file's name.
        text: The SBML to simulate.
        quantities: What can be set, each after everything that its initial value depends on.
        selectors: Everything that a formula may read, including what rules assign.
        needs: What each id's initial value is computed from.
        sizing: The compartments, and whatever their sizes are computed from.
        added: The parameters that only the conditions introduce.
        switches: The rules that tell when an input switches.
        indicators: The rules that tell how close the states are to a switch.
        events: What to call each event. Those that only locate a switch have no name.
        timed_events: The events whose triggers read the time.
        triggering: The states with a rate that any trigger reads.
    """

    name: str
    text: str
    quantities: dict[str, Quantity]
    selectors: dict[str, str]
    needs: dict[str, list[str]]
    sizing: set[str]
    added: set[str]
    switches: list[Switch]
    indicators: list[Indicator]
    events: list[str]
    timed_events: list[str]
    triggering: list[str]

    def states_behind(self, name: str) -> set[str]:
        """The states that an id stands for, or that its rule is computed from."""
        found, waiting = set(), [name]
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += [] if name in self.quantities else self.needs.get(name, [])
        return {name for name in found if name in self.quantities and self.quantities[name].is_state}


def open_sbml(path: Path, sources: Sources, notes: list[str]) -> Any:
    """The model as one document of level 3 version 2. A merging of submodels is added to `notes`."""
    documents = {file: _document(file) for file in sources}
    document = documents[path]
    if parts := [each.getId() for each in rewriting.submodels(document.getModel())]:
        rewriting.merge_submodels(path, documents, sources)
        notes.append(f"The submodels were merged. What {parts[0]} calls x has the id {parts[0]}__x.")
    _check_unique(path.name, document.getModel())
    if feature := next(_unsupported_features(document.getModel()), None):
        raise unsupported(path.name, feature)
    rewriting.upgrade(path.name, document)
    return document


def ids(model: Any) -> set[str]:
    """Those of everything that has a value, local parameters included."""
    found = _elements(model)
    for reaction in model.getListOfReactions():
        local = reaction.getKineticLaw().getListOfLocalParameters()
        found += [reaction, *local, *reaction.getListOfReactants(), *reaction.getListOfProducts()]
    return {each.getId() for each in found if each.isSetId()}


def read_sbml(
    path: Path, document: Any, targets: set[str], named: set[str], aliases: Mapping[str, str]
) -> Sbml:
    """Prepare a model for tables that set `targets`, use the ids `named`, and give `aliases` to others."""
    model = document.getModel()
    rewriting.expose_local_parameters(path.name, model, aliases)
    rewriting.expose_stoichiometry(model, named | _assigned_ids(model))
    added = targets - {each.getId() for each in (*_elements(model), *model.getListOfReactions())}
    for name in sorted(added):
        mathml.add_parameter(model, name)
    rewriting.write_out_rates(path.name, model)
    in_order(path.name, dependencies(model))  # the search for switches needs rules without a circle
    reactions = {reaction.getId(): reaction.getId() for reaction in model.getListOfReactions()}
    events = [event.getId() or f"number {i + 1}" for i, event in enumerate(model.getListOfEvents())]
    finder = SwitchFinder(model, _continuous(model), _states(model))
    triggers = [event.getTrigger().getMath() for event in model.getListOfEvents()]
    timed = [name for name, tree in zip(events, triggers, strict=True) if finder.reads_time(tree)]
    triggering = sorted({name for tree in triggers for name in finder.continuous_in(tree)})
    states = _states(model) | {rewriting.WAS_TRUE.format(i) for i in range(len(events))}
    rewriting.remember_triggers(model)
    switches, indicators = finder.add_switches()
    finder.let_states_run_out()

    needs = dependencies(model)
    order = in_order(path.name, needs)
    sizing = {compartment.getId() for compartment in model.getListOfCompartments()}
    for name in reversed(order):
        sizing.update(needs.get(name, ()) if name in sizing else ())
    found = {element.getId(): _quantity(model, element, states) for element in _elements(model)}
    selectors = {name: quantity.selector for name, quantity in found.items()} | reactions
    ruled = {rule.getVariable() for rule in model.getListOfRules() if rule.isAssignment()}
    quantities = {name: found[name] for name in order if name in found and name not in ruled}

    reads_time = [name in timed for name in events]
    events += [""] * (model.getNumEvents() - len(events))
    if switches or events:
        rewriting.confine_time(model, reads_time)
    rewriting.turn_initial_assignments_into_rules(model)
    text = libsbml.writeSBMLToString(document)
    switching = switches, indicators, events, timed, triggering
    return Sbml(path.name, text, quantities, selectors, needs, sizing, added, *switching)


def in_order(where: str, needs: Mapping[str, Collection[str]]) -> list[str]:
    try:
        return list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = re.sub(rf"{rewriting.RATE}(\w+)", r"rateOf(\1)", " -> ".join(error.args[1]))
        raise InputError(f"{where}: values depend on each other in a circle: {circle}.") from None


def _document(path: Path) -> Any:
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{read_xml(path)}')
    for error in map(document.getError, range(document.getNumErrors())):
        unreadable = error.isXML() or error.getErrorId() == libsbml.DisallowedMathTypeAttributeValue
        if error.isFatal() or (error.isError() and (unreadable or document.getModel() is None)):
            raise InputError(f"{path.name}, line {error.getLine()}: {' '.join(error.getMessage().split())}")
    if document.getModel() is None:
        raise InputError(f"{path.name} holds no SBML model.")
    if document.getLevel() < 2:
        raise unsupported(path.name, "SBML level 1")
    packages = {document.getPlugin(i).getPackageName() for i in range(document.getNumPlugins())}
    packages.update(map(document.getUnknownPackagePrefix, range(document.getNumUnknownPackages())))
    for name in sorted(packages - _PACKAGES):
        raise unsupported(path.name, f"the SBML package {name!r}")
    return document


def _check_unique(file: str, model: Any) -> None:
    """RoadRunner crashes on some repetitions. Most other breaches of SBML's rules do no harm."""
    rules = [rule for rule in model.getListOfRules() if not rule.isAlgebraic()]
    for what, names in (
        ("definition", [each.getId() for each in (*_elements(model), *model.getListOfReactions())]),
        ("initial assignment", [each.getSymbol() for each in model.getListOfInitialAssignments()]),
        ("rule", [rule.getVariable() for rule in rules]),
    ):
        for name, count in Counter(names).items():
            if count > 1:
                raise InputError(f"{file} has more than one {what} of {name!r}. Keep one of them.")


def _unsupported_features(model: Any) -> Iterator[str]:
    yield from ("algebraic rules" for rule in model.getListOfRules() if rule.isAlgebraic())
    for event in model.getListOfEvents():
        if not (event.isSetTrigger() and event.getTrigger().isSetMath()):
            yield f"an event without a trigger ({event.getId()})"
    for reaction in model.getListOfReactions():
        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            yield f"a reaction without a rate law ({reaction.getId()})"
        if reaction.isSetFast() and reaction.getFast():
            yield f"fast reactions ({reaction.getId()})"
    for formula in (*mathml.formulas(model), *model.getListOfFunctionDefinitions()):
        for node in mathml.nodes(formula.getMath()):
            if node.getType() == libsbml.AST_FUNCTION_DELAY:
                yield "delays"
            if not node.hasCorrectNumberArguments():
                yield f"{node.getName() or node.getOperatorName()} with a wrong number of arguments"


def _elements(model: Any) -> list[Any]:
    return [*model.getListOfParameters(), *model.getListOfCompartments(), *model.getListOfSpecies()]


def _continuous(model: Any) -> set[str]:
    rated = {rule.getVariable() for rule in model.getListOfRules() if rule.isRate()}
    return {each.getId() for each in model.getListOfSpecies() if not each.getConstant()} | rated


def _states(model: Any) -> set[str]:
    return {each.getId() for each in model.getListOfSpecies()} | _continuous(model) | _event_targets(model)


def _event_targets(model: Any) -> set[str]:
    events = model.getListOfEvents()
    return {each.getVariable() for event in events for each in event.getListOfEventAssignments()}


def _assigned_ids(model: Any) -> set[str]:
    initial = {each.getSymbol() for each in model.getListOfInitialAssignments()}
    return initial | {rule.getVariable() for rule in model.getListOfRules()} | _event_targets(model)


def dependencies(model: Any) -> dict[str, list[str]]:
    needs: dict[str, list[str]] = {each.getId(): [] for each in (*model.parameters, *model.compartments)}
    needs |= {species.getId(): [species.getCompartment()] for species in model.getListOfSpecies()}
    formulas = [(each.getSymbol(), each) for each in model.getListOfInitialAssignments()]
    formulas += [(rule.getVariable(), rule) for rule in model.getListOfRules() if rule.isAssignment()]
    formulas += [(reaction.getId(), reaction.getKineticLaw()) for reaction in model.getListOfReactions()]
    for target, formula in formulas:
        names = mathml.names(formula.getMath())
        if isinstance(formula, libsbml.KineticLaw):
            names = [name for name in names if not formula.getLocalParameter(name)]
        needs.setdefault(target, []).extend(names)
    return needs


def _quantity(model: Any, element: Any, states: set[str]) -> Quantity:
    name = selector = element.getId()
    initial: tuple[str, float | str]
    if isinstance(element, libsbml.Species):
        compartment = model.getCompartment(element.getCompartment())
        has_size = compartment is not None and compartment.getSpatialDimensionsAsDouble() != 0
        selector = f"[{name}]" if has_size and not element.getHasOnlySubstanceUnits() else name
        initial = name, element.getInitialAmount() if element.isSetInitialAmount() else math.nan
        if element.isSetInitialConcentration():
            initial = f"[{name}]", element.getInitialConcentration()
    elif isinstance(element, libsbml.Compartment):
        initial = name, element.getSize() if element.isSetSize() else 1.0
    else:
        initial = name, element.getValue() if element.isSetValue() else math.nan
    assignment = model.getInitialAssignment(name)
    if assignment is not None and assignment.isSetMath():
        initial = selector, rewriting.INITIAL.format(name)
    return Quantity(selector, initial, name in states, element.getCompartment() if selector != name else "")
