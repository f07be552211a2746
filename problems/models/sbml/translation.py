"""A prepared SBML model as a graph of operations, which can be compiled."""

import math
from collections.abc import Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import libsbml

from eacop.problems.expressions.graph import Simplifying, Varies
from eacop.problems.expressions.operations import OPERATIONS
from eacop.problems.models.sbml import mathml
from eacop.problems.models.sbml.model import Sbml, dependencies, in_order
from eacop.problems.simulation.functions import MOST_NODES, SHIFT

TIME = "the time"  # no id can be spelt so

_MOST_STATES = 100  # as with MOST_NODES


def _by_type(prefix: str, **meanings: Any) -> dict[int, Any]:
    return {getattr(libsbml, f"AST_{prefix}{name}"): meaning for name, meaning in meanings.items()}


_CONSTANTS = _by_type("CONSTANT_", E=math.e, PI=math.pi, TRUE=1.0, FALSE=0.0)
_RELATIONS = _by_type("RELATIONAL_", LT="<", LEQ="<=", GT=">", GEQ=">=", EQ="==", NEQ="!=")
# These take any number of arguments. Each has its operation for two, and its value for none.
_CHAINS = {
    **_by_type("", PLUS=("+", 0.0), TIMES=("*", 1.0)),
    **_by_type("FUNCTION_", MIN=("fmin", math.nan), MAX=("fmax", math.nan)),
    **_by_type("LOGICAL_", AND=("and", 1.0), OR=("or", 0.0), XOR=("!=", 0.0)),
}
_QUOTIENT = "if(a / b < 0, ceil(a / b), floor(a / b))"
_OF_ONE = {
    **_by_type("", MINUS="-a", LOGICAL_NOT="a == 0"),
    **_by_type("FUNCTION_", ABS="abs(a)", EXP="exp(a)", LN="ln(a)", FLOOR="floor(a)", CEILING="ceil(a)"),
    **_by_type("FUNCTION_", SIN="sin(a)", COS="cos(a)", TAN="tan(a)", LOG="log10(a)", ROOT="sqrt(a)"),
    **_by_type("FUNCTION_", SINH="sinh(a)", COSH="cosh(a)", TANH="tanh(a)", SECH="1 / cosh(a)"),
    **_by_type("FUNCTION_", ARCSIN="asin(a)", ARCCOS="acos(a)", ARCTAN="atan(a)"),
}
_OF_TWO = {
    **_by_type("", MINUS="a - b", DIVIDE="a / b", POWER="a^b", LOGICAL_IMPLIES="a == 0 or b"),
    **_by_type("FUNCTION_", POWER="a^b", LOG="log10(b) / log10(a)", ROOT="b^(1 / a)"),
    **_by_type("FUNCTION_", QUOTIENT=_QUOTIENT, REM=f"a - b * {_QUOTIENT}"),
}


class Untranslatable(Exception):
    """The model is left to libroadrunner. The message is a clause that says why."""


class Translation:
    """The graph's inputs are the time and the ids that can be set. A species' id stands for its amount.

    Attributes:
        defaults: The value that each of those ids has in the file. The simulator sets every species.
        rates: The node for how fast each state changes.
        selectors: The node for each selector.
        amounts: The species and the compartment for the selector of each concentration.
    """

    def __init__(self, sbml: Sbml) -> None:
        if any(sbml.events):  # the others only restart libroadrunner
            raise Untranslatable("the model has events")
        self._document = libsbml.readSBMLFromString(sbml.text)
        self._model = model = self._document.getModel()
        self._sbml, self._symbols = sbml, dict[str, int]()
        self._rules = {rule.getVariable(): rule for rule in model.getListOfRules()}
        changes = self._changes()
        rated = [name for name, rule in self._rules.items() if rule.isRate()]
        states = dict.fromkeys([*changes, *rated], Varies.STATES)
        if not states:
            raise Untranslatable("nothing in the model has a rate")
        if len(states) > _MOST_STATES:
            raise Untranslatable(f"the model has more than {_MOST_STATES} states")
        self.graph = Simplifying({TIME: Varies.TIME, SHIFT: Varies.TIME} | states, MOST_NODES)
        self.selectors = {"time": self.graph.leaf(TIME)}
        self.defaults: dict[str, float] = {}
        self.amounts: dict[str, tuple[str, str]] = {}
        for name in in_order(sbml.name, dependencies(model)):
            self._symbols[name] = self._define(name)
            self.selectors[sbml.selectors.get(name, name)] = self._symbols[name]
        self.rates = {name: self._net_rate(name, terms) for name, terms in changes.items()}
        self.rates |= {name: self._ruled_rate(name) for name in rated}
        for node in self.graph.needed(self.rates.values()):
            operation = self.graph.nodes[node].operation
            # The error estimate of a long step cannot be trusted across a jump that was not located first.
            if operation and not OPERATIONS[operation].slope and Varies.STATES in self.graph.varies[node]:
                raise Untranslatable("a state can make a rate jump")

    def _changes(self) -> dict[str, dict[str, float]]:
        """For each species that reactions change, its net stoichiometry in each of them."""
        changes: dict[str, dict[str, float]] = {}
        for reaction in self._model.getListOfReactions():
            for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
                for reference in references:
                    species = self._model.getSpecies(name := reference.getSpecies())
                    if species is not None and species.getBoundaryCondition():
                        continue
                    if species is None or species.getConstant() or name in self._rules:
                        raise Untranslatable(f"a reaction changes {name!r}, which SBML does not allow")
                    if math.isnan(count := reference.getStoichiometry()):
                        raise Untranslatable(f"a stoichiometry of {name!r} is not given")
                    terms = changes.setdefault(name, {})
                    terms[reaction.getId()] = terms.get(reaction.getId(), 0.0) + sign * count
        return changes

    def _define(self, name: str) -> int:
        """What an id means in formulas."""
        model, graph, rule = self._model, self.graph, self._rules.get(name)
        if rule is not None and rule.isAssignment():
            node = self._formula(rule.getMath(), self._symbols)
        elif (reaction := model.getReaction(name)) is not None:
            law = reaction.getKineticLaw()
            local = {each.getId(): graph.leaf(each.getValue()) for each in law.getListOfLocalParameters()}
            node = self._formula(law.getMath(), self._symbols | local)
        elif (species := model.getSpecies(name)) is not None:
            node = self._species(name, species)
        elif (parameter := model.getParameter(name)) is not None:
            node, self.defaults[name] = graph.leaf(name), parameter.getValue()
        elif (compartment := model.getCompartment(name)) is not None:
            node, self.defaults[name] = graph.leaf(name), compartment.getSize()
        else:
            raise Untranslatable(f"{name!r} is not a species, compartment, parameter or reaction")
        if model.getCompartment(name) is not None and graph.varies[node]:
            raise Untranslatable(f"the size of {name!r} varies")
        return node

    def _species(self, name: str, species: Any) -> int:
        compartment = species.getCompartment()
        if self._model.getCompartment(compartment).getSpatialDimensionsAsDouble() == 0:
            raise Untranslatable(f"{compartment!r} has no dimensions")
        self.amounts[f"[{name}]"], self.defaults[name] = (name, compartment), math.nan
        amount = self.selectors[name] = self.graph.leaf(name)
        text = "a * (1 / b)" if self.graph.varies[amount] else "a / b"  # a product is quicker
        self.selectors[f"[{name}]"] = self.graph.formula(text, a=amount, b=self._symbols[compartment])
        return self.selectors[self._sbml.selectors[name]]

    def _net_rate(self, name: str, terms: Mapping[str, float]) -> int:
        graph, total = self.graph, self.graph.leaf(0.0)
        for reaction, count in terms.items():
            total = graph.formula("a + n * r", a=total, n=graph.leaf(count), r=self._symbols[reaction])
        factor = self._model.getSpecies(name).getConversionFactor() or self._model.getConversionFactor()
        return graph.apply("*", [total, self._symbols[factor]]) if factor else total

    def _ruled_rate(self, name: str) -> int:
        rate = self._formula(self._rules[name].getMath(), self._symbols)
        compartment = self._sbml.quantities[name].compartment
        return self.graph.apply("*", [rate, self._symbols[compartment]]) if compartment else rate

    def _formula(self, tree: Any, symbols: Mapping[str, int]) -> int:
        if tree is None:
            raise Untranslatable("a formula is empty")
        stack: list[int] = []
        for node in reversed([*mathml.nodes(tree)]):
            first = len(stack) - node.getNumChildren()
            stack[first:] = [self._node(node, stack[first:], symbols)]
        return stack[0]

    def _node(self, node: Any, parts: list[int], symbols: Mapping[str, int]) -> int:
        graph, kind = self.graph, node.getType()
        if node.isNumber() or kind in _CONSTANTS:
            return graph.leaf(_CONSTANTS.get(kind, float(node.getValue())))
        if kind == libsbml.AST_NAME_TIME:
            return graph.leaf(TIME)
        if kind == libsbml.AST_NAME and node.getName() in symbols:
            return symbols[node.getName()]
        if kind == libsbml.AST_FUNCTION and (function := self._model.getFunctionDefinition(node.getName())):
            names = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
            if len(names) == len(parts):
                return self._formula(function.getBody(), dict(zip(names, parts, strict=True)))
        if kind == libsbml.AST_FUNCTION_PIECEWISE:
            value = parts[-1] if len(parts) % 2 else graph.leaf(math.nan)
            for piece, condition in reversed([*zip(parts[::2], parts[1::2], strict=False)]):
                value = graph.apply("if", [condition, piece, value])
            return value
        if kind in _RELATIONS:
            parts = [graph.apply(_RELATIONS[kind], [*pair]) for pair in pairwise(parts)]
            kind = libsbml.AST_LOGICAL_AND
        if kind == libsbml.AST_LOGICAL_XOR:
            parts = [graph.formula("a != 0", a=each) for each in parts]
        if kind in _CHAINS:
            operation, empty = _CHAINS[kind]
            return reduce(lambda a, b: graph.apply(operation, [a, b]), parts or [graph.leaf(empty)])
        if kind == libsbml.AST_FUNCTION_ROOT and len(parts) == 2 and graph.nodes[parts[0]].leaf == 2:
            parts = parts[1:]
        if text := {1: _OF_ONE, 2: _OF_TWO}.get(len(parts), {}).get(kind):
            return graph.formula(text, **dict(zip("ab", parts, strict=False)))
        raise Untranslatable(f"the model uses {node.getName() or libsbml.formulaToL3String(node)!r}")
