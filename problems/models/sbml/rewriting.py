"""Changes to an SBML model that keep its meaning, and let both integrators simulate it rightly."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import libsbml

from eacop.errors import InputError, suggest
from eacop.files import write_atomically
from eacop.problems.models.sbml import mathml
from eacop.problems.models.sbml.files import Sources, unsupported
from eacop.problems.models.sbml.mathml import add_parameter, add_rule, compose, symbol

# The ids that the model gains. Those with {} take an id, or an event's number.
INITIAL = "eacop_initial_{}"
IS_TRUE, WAS_TRUE = "eacop_is_true_{}", "eacop_was_true_{}"
FIRST, LAST, ORIGIN = "eacop_first", "eacop_last", "eacop_origin"
HELD, TIMED_HELD = "eacop_held", "eacop_timed_held"
_TIME = "eacop_time"

RATE = "eacop_rate_of_"
"""With an id after it, the rule for how fast that id changes."""

# Before level 3 version 2, rateOf is exported as a function without a value, and marked so.
_MARK = 'definition="http://en.wikipedia.org/wiki/Derivative"'
# The derivative of each operation. The slots hold its arguments, and then their derivatives.
_POWER = "{1} * {0}^({1} - 1) * {2} + piecewise(0, {3} == 0, {0}^{1} * ln({0}) * {3})"
_SLOPES = {
    (libsbml.AST_PLUS, 2): "{2} + {3}",
    (libsbml.AST_MINUS, 1): "-{1}",
    (libsbml.AST_MINUS, 2): "{2} - {3}",
    (libsbml.AST_TIMES, 2): "{2} * {1} + {0} * {3}",
    (libsbml.AST_DIVIDE, 2): "({2} - {0} / {1} * {3}) / {1}",
    (libsbml.AST_POWER, 2): _POWER,
    (libsbml.AST_FUNCTION_POWER, 2): _POWER,
    (libsbml.AST_FUNCTION_EXP, 1): "exp({0}) * {1}",
    (libsbml.AST_FUNCTION_LN, 1): "{1} / {0}",
}

MAX_SUBMODELS = 1000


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


def submodels(model: Any) -> list[Any]:
    plugin = model.getPlugin("comp")
    return [*plugin.getListOfSubmodels()] if plugin else []


def merge_submodels(path: Path, documents: Mapping[Path, Any], sources: Sources) -> None:
    """Flatten what the comp package defines. What a submodel `s` calls `x` gets the id `s__x`."""
    main = documents[path]
    for model in _used_models(path, documents, sources):
        _follow_time(model)
        for species in model.getListOfSpecies():  # libsbml would drop the submodel's own factor
            species.setConversionFactor(species.getConversionFactor() or model.getConversionFactor())
    # libsbml opens external models itself, so it is given only the names of our checked copies.
    with tempfile.TemporaryDirectory(prefix="eacop-") as scratch:
        copies = {file: Path(scratch, f"{i}.xml") for i, file in enumerate(documents)}
        for file, document in documents.items():
            for external in _definitions(document)[1]:
                external.setSource(copies[sources[file][external.getSource()]].name)
            if not document.setLevelAndVersion(main.getLevel(), main.getVersion(), False):
                raise InputError(f"{file.name} cannot be converted. Export it at the level of {path.name}.")
            write_atomically(copies[file], libsbml.writeSBMLToString(document).encode())
        main.setLocationURI(f"file:{copies[path].as_posix()}")
        main.getErrorLog().clearLog()
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("performValidation", False)  # most breaches of SBML's rules do no harm
        options.addOption("basePath", scratch)
        failed = main.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS
    errors = [each for each in map(main.getError, range(main.getNumErrors())) if each.isError()]
    if failed or errors:
        causes = " ".join(each.getMessage().strip().splitlines()[-1].strip() for each in errors[:3])
        raise InputError(f"{path.name}: its submodels cannot be merged. Correct the model. {causes}".strip())


def _definitions(document: Any) -> tuple[list[Any], list[Any]]:
    """The models in a file, of which the main one comes first, and its external model definitions."""
    if not (plugin := document.getPlugin("comp")):
        return [document.getModel()], []
    models = [document.getModel(), *plugin.getListOfModelDefinitions()]
    return models, [*plugin.getListOfExternalModelDefinitions()]


def _used_models(path: Path, documents: Mapping[Path, Any], sources: Sources) -> list[Any]:
    """The models that serve as submodels. libsbml crashes on a circle, and is slow on very many copies."""
    models: dict[tuple[Path, str], Any] = {}
    parts: dict[tuple[Path, str], list[tuple[Path, str]]] = {}
    for file, document in documents.items():
        own, externals = _definitions(document)
        for model in own:
            models[file, model.getId()] = model
            parts[file, model.getId()] = [(file, each.getModelRef()) for each in submodels(model)]
        for each in externals:
            other = sources[file][each.getSource()]
            parts[file, each.getId()] = [(other, each.getModelRef() or documents[other].getModel().getId())]
    used = [(path, documents[path].getModel().getId())]
    for file, name in used:  # it grows meanwhile
        if (file, name) not in parts:
            known = [each for other, each in parts if other == file]
            raise InputError(f"{file.name} has no model {name!r} to use as a submodel.{suggest(name, known)}")
        used += [each for each in dict.fromkeys(parts[file, name]) if each not in used]
    copies: dict[tuple[Path, str], int] = {}
    try:
        for key in TopologicalSorter({key: parts[key] for key in used}).static_order():
            copies[key] = sum(copies[part] + (key in models) for part in parts[key])
    except CycleError as error:
        circle = " -> ".join(name or file.name for file, name in error.args[1])
        raise InputError(f"{path.name}: models contain each other in a circle: {circle}.") from None
    if copies[used[0]] > MAX_SUBMODELS:
        raise InputError(f"{path.name} has more than the limit of {MAX_SUBMODELS:,} submodels in all.")
    return [models[key] for key in used[1:] if key in models]


def write_out_rates(file: str, model: Any) -> None:
    """Replace each rateOf by rules, which any integrator knows. One computed from itself leaves a circle."""
    rates = _Rates(file, model)
    for element, tree in _formulas_with_rates(model):
        local = element.getListOfLocalParameters() if isinstance(element, libsbml.KineticLaw) else ()
        element.setMath(rates.replaced(tree, {each.getId() for each in local}))
    rates.add_rules()


def _follow_time(model: Any) -> None:
    """Take a submodel's rates by its own `time`. On merging, libsbml converts that, but not rateOf."""
    for element, tree in _formulas_with_rates(model):
        element.setMath(mathml.replace(tree, _is_rate, lambda rate: compose(f"{{0}} / {RATE}(time)", rate)))


def _formulas_with_rates(model: Any) -> Iterator[tuple[Any, Any]]:
    """Each element that uses rateOf, and its formula with the functions written out.

    rateOf becomes a call of RATE, since libsbml silently discards a formula in which it has no bare id.
    """
    functions = [each for each in model.getListOfFunctionDefinitions() if each.isSetMath()]
    for function in functions:
        marked = _MARK in function.getAnnotationString()
        function.setMath(compose(f"lambda(x, {RATE}(x))") if marked else _as_call(function.getMath()))
    hidden = any(_uses_rate(function.getMath()) for function in functions)
    for element in mathml.formulas(model):
        if hidden or _uses_rate(element.getMath()):
            tree = _without_functions(model, _as_call(element.getMath()))
            if _uses_rate(tree):
                yield element, tree


class _Rates:
    def __init__(self, file: str, model: Any) -> None:
        self._file, self._model = file, model
        self._wanted: list[str] = []
        shares = [each for reaction in model.reactions for each in (*reaction.reactants, *reaction.products)]
        self._steady = {each.getId() for each in (*model.parameters, *model.compartments, *shares)}
        self._steady -= {rule.getVariable() for rule in model.getListOfRules() if rule.isSetMath()}

    def replaced(self, tree: Any, local: set[str]) -> Any:
        """A copy without rateOf. The `local` parameters are constant, whatever else has their ids."""
        return mathml.replace(tree, _is_rate, lambda rate: self._slope(rate.getChild(0), local))

    def add_rules(self) -> None:
        for name in self._wanted:  # it grows meanwhile
            mathml.add_rule(self._model, RATE + name, self._rate(name))

    def _slope(self, tree: Any, local: set[str]) -> Any:
        """SBML allows only an id here, but functions and conversion factors put formulas in its place."""
        kind, parts = tree.getType(), mathml.children(tree)
        if kind == libsbml.AST_NAME_TIME:
            return compose("1")
        if not any(self._may_move(node, local) for node in mathml.nodes(tree)):
            return compose("0")
        if kind == libsbml.AST_NAME:
            if (name := tree.getName()).startswith(RATE):
                raise unsupported(self._file, f"the rateOf of rateOf({name.removeprefix(RATE)})")
            if name not in self._wanted:
                self._wanted.append(name)
            return symbol(RATE + name)
        if kind in (libsbml.AST_PLUS, libsbml.AST_TIMES) and len(parts) != 2:
            pair = f"({{0}}) {tree.getCharacter()} ({{1}})"
            return self._slope(reduce(lambda a, b: compose(pair, a, b), parts), local)
        if (kind, len(parts)) not in _SLOPES:
            remedy = (
                "SBML allows it only for what reactions or a rate rule change. Write the rate as a formula."
            )
            raise unsupported(self._file, f"the rateOf of {libsbml.formulaToL3String(tree)[:100]}", remedy)
        return compose(_SLOPES[kind, len(parts)], *parts, *(self._slope(part, local) for part in parts))

    def _may_move(self, node: Any, local: set[str]) -> bool:
        if node.getType() == libsbml.AST_NAME:
            return node.getName() not in local and node.getName() not in self._steady
        return node.getType() == libsbml.AST_NAME_TIME

    def _rate(self, name: str) -> Any:
        model = self._model
        if (rule := model.getRule(name)) and rule.isSetMath():
            tree = rule.getMath()
            return tree if rule.isRate() else self._slope(_without_functions(model, tree), set())
        if not (species := model.getSpecies(name)):
            raise unsupported(
                self._file, f"the rateOf of {name!r}", "Name a species, compartment or parameter."
            )
        rate, compartment = self._net_rate(species), model.getCompartment(species.getCompartment())
        has_size = compartment is not None and compartment.getSpatialDimensionsAsDouble() != 0
        if species.getHasOnlySubstanceUnits() or not has_size:
            return rate
        size = symbol(compartment.getId())
        return compose("({0} - {1} * {2}) / {3}", rate, symbol(name), self._slope(size, set()), size)

    def _net_rate(self, species: Any) -> Any:
        """How fast the reactions change its amount."""
        total = libsbml.ASTNode(libsbml.AST_PLUS)
        for reaction in () if species.getBoundaryCondition() else self._model.getListOfReactions():
            for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
                for each in references:
                    if each.getSpecies() == species.getId():
                        count = sign * each.getStoichiometry()
                        total.addChild(compose(f"{count!r} * {{0}}", symbol(reaction.getId())))
        if not total.getNumChildren():
            return compose("0")
        factor = species.getConversionFactor() or self._model.getConversionFactor()
        return compose("{0} * {1}", total, symbol(factor)) if factor else total


def _uses_rate(tree: Any) -> bool:
    return any(map(_is_rate, mathml.nodes(tree)))


def _is_rate(node: Any) -> bool:
    own = node.getType() == libsbml.AST_FUNCTION and node.getName() == RATE
    return (own or node.getType() == libsbml.AST_FUNCTION_RATE_OF) and node.getNumChildren() == 1


def _as_call(tree: Any) -> Any:
    return mathml.replace(tree, _is_rate, lambda rate: compose(f"{RATE}({{0}})", rate.getChild(0)))


def _without_functions(model: Any, tree: Any) -> Any:
    tree = tree.deepCopy()
    libsbml.SBMLTransforms.replaceFD(tree, model.getListOfFunctionDefinitions())
    return tree
