"""An SBML model, checked for what cannot be simulated faithfully and prepared for fast resetting.

RoadRunner recompiles a model to change an initial value. So each initial assignment becomes a rule
for a new parameter, and the simulator copies those values to their targets, in order of dependence.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import libsbml

from eacop.errors import InputError
from eacop.problems.models.petab.manifest import unsupported
from eacop.problems.text import read_text

_HARMLESS_PACKAGES = {"layout", "render", "groups", "l3v2extendedmath"}
_INITIAL = "eacop_initial_"


@dataclass(frozen=True)
class Quantity:
    """A species, compartment or parameter that can be given a value.

    Attributes:
        selector: RoadRunner's name for what its id means in formulas: "[S]" for a concentration.
        initial: The selector that the model's own initial value is for, and that value or its selector.
        is_state: It changes over time, so pre-equilibration carries it over.
    """

    selector: str
    initial: tuple[str, float | str]
    is_state: bool


@dataclass(frozen=True)
class Sbml:
    """A prepared model.

    Attributes:
        name: The file's name.
        text: The SBML to simulate.
        quantities: What can be set, each after everything that its initial value depends on.
        selectors: Everything that a formula may read, including what rules assign.
        sizing: The compartments, and whatever their sizes are computed from.
    """

    name: str
    text: str
    quantities: dict[str, Quantity]
    selectors: dict[str, str]
    sizing: set[str]


def read_sbml(path: Path) -> Sbml:
    document = _document(path)
    model = document.getModel()
    if feature := next(_unsupported_features(document), None):
        raise unsupported(path.name, feature)
    needs = _dependencies(model)
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = " -> ".join(error.args[1])
        raise InputError(f"{path.name}: initial values depend on each other in a circle: {circle}.") from None
    sizing = {compartment.getId() for compartment in model.getListOfCompartments()}
    for name in reversed(order):
        sizing.update(needs.get(name, ()) if name in sizing else ())
    assigned = {rule.getVariable() for rule in model.getListOfRules() if rule.isAssignment()}
    elements = [*model.getListOfParameters(), *model.getListOfCompartments(), *model.getListOfSpecies()]
    found = {element.getId(): _quantity(model, element) for element in elements}
    selectors = {name: quantity.selector for name, quantity in found.items()}
    selectors |= {reaction.getId(): reaction.getId() for reaction in model.getListOfReactions()}
    _turn_initial_assignments_into_rules(model)
    quantities = {name: found[name] for name in order if name in found and name not in assigned}
    return Sbml(path.name, libsbml.writeSBMLToString(document), quantities, selectors, sizing)


def _document(path: Path) -> Any:
    text = re.sub(r"\A\s*<\?xml[^>]*\?>", "", read_text(path))
    if "<!DOCTYPE" in text:
        raise InputError(f"{path.name} has a DOCTYPE, which SBML does not allow. Remove it.")
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{text}')
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isFatal() or (error.isError() and (error.isXML() or document.getModel() is None)):
            raise InputError(f"{path.name}, line {error.getLine()}: {' '.join(error.getMessage().split())}")
    if document.getModel() is None:
        raise InputError(f"{path.name} holds no SBML model.")
    return document


def _unsupported_features(document: Any) -> Iterator[str]:
    model = document.getModel()
    if document.getLevel() < 2:
        yield "SBML level 1"
    packages = [document.getPlugin(i).getPackageName() for i in range(document.getNumPlugins())]
    packages += map(document.getUnknownPackagePrefix, range(document.getNumUnknownPackages()))
    yield from (f"the SBML package {name!r}" for name in packages if name not in _HARMLESS_PACKAGES)
    yield from (f"events ({event.getId() or 'one without an id'})" for event in model.getListOfEvents())
    yield from ("algebraic rules" for rule in model.getListOfRules() if rule.isAlgebraic())
    for reaction in model.getListOfReactions():
        if not list(_nodes(reaction.getKineticLaw())):
            yield f"a reaction without a rate law ({reaction.getId()})"
        if reaction.isSetFast() and reaction.getFast():
            yield f"fast reactions ({reaction.getId()})"
        for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            name = reference.getId()
            if name and (model.getRule(name) or model.getInitialAssignment(name)):
                yield f"assigned stoichiometry ({name})"
    formulas = [*model.getListOfRules(), *model.getListOfInitialAssignments()]
    formulas += [*model.getListOfFunctionDefinitions(), *map(libsbml.Reaction.getKineticLaw, model.reactions)]
    special = {libsbml.AST_FUNCTION_DELAY: "delays", libsbml.AST_FUNCTION_RATE_OF: "rateOf"}
    for formula in formulas:
        yield from (special[node.getType()] for node in _nodes(formula) if node.getType() in special)


def _nodes(element: Any) -> Iterator[Any]:
    waiting = [element.getMath()] if element is not None and element.isSetMath() else []
    while waiting:
        node = waiting.pop()
        yield node
        waiting.extend(map(node.getChild, range(node.getNumChildren())))


def _dependencies(model: Any) -> dict[str, list[str]]:
    """What each id's value at time 0 is computed from."""
    needs: dict[str, list[str]] = {each.getId(): [] for each in (*model.parameters, *model.compartments)}
    needs |= {species.getId(): [species.getCompartment()] for species in model.getListOfSpecies()}
    formulas = [(each.getSymbol(), each) for each in model.getListOfInitialAssignments()]
    formulas += [(rule.getVariable(), rule) for rule in model.getListOfRules() if rule.isAssignment()]
    formulas += [(reaction.getId(), reaction.getKineticLaw()) for reaction in model.getListOfReactions()]
    for target, formula in formulas:
        symbols = (node.getName() for node in _nodes(formula) if node.getType() == libsbml.AST_NAME)
        needs.setdefault(target, []).extend(symbols)
    return needs


def _quantity(model: Any, element: Any) -> Quantity:
    name = selector = element.getId()
    is_state = model.getRateRule(name) is not None
    initial: tuple[str, float | str]
    if isinstance(element, libsbml.Species):
        is_state = True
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
        initial = selector, _INITIAL + name
    return Quantity(selector, initial, is_state)


def _turn_initial_assignments_into_rules(model: Any) -> None:
    while model.getNumInitialAssignments():
        assignment = model.removeInitialAssignment(0)
        if assignment.isSetMath():
            parameter, rule = model.createParameter(), model.createAssignmentRule()
            parameter.setId(_INITIAL + assignment.getSymbol())
            parameter.setConstant(False)
            rule.setVariable(parameter.getId())
            rule.setMath(assignment.getMath())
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
