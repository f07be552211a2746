"""SBML's rateOf, written out as ordinary rules so that neither integrator needs to know it."""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import libsbml

from eacop.problems.models.petab import mathml
from eacop.problems.models.petab.manifest import unsupported
from eacop.problems.models.petab.mathml import compose, symbol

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


def write_out(file: str, model: Any) -> None:
    """Replace each rateOf. A rate that is computed from itself leaves a circle of rules."""
    rates = _Rates(file, model)
    for element, tree in _formulas_with_rates(model):
        local = element.getListOfLocalParameters() if isinstance(element, libsbml.KineticLaw) else ()
        element.setMath(rates.replaced(tree, {each.getId() for each in local}))
    rates.add_rules()


def follow_time(model: Any) -> None:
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
            self._wanted += [name] * (name not in self._wanted)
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
