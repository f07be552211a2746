"""Reading and writing the formulas of an SBML model, which libsbml holds as trees."""

from collections.abc import Callable, Iterator
from typing import Any

import libsbml


def formulas(model: Any) -> list[Any]:
    """Every element that holds a formula of the model's quantities."""
    found = [*model.getListOfRules(), *model.getListOfInitialAssignments()]
    found += [reaction.getKineticLaw() for reaction in model.getListOfReactions()]
    for event in model.getListOfEvents():
        found += [
            event.getTrigger(),
            event.getDelay(),
            event.getPriority(),
            *event.getListOfEventAssignments(),
        ]
    return [element for element in found if element is not None and element.isSetMath()]


def children(node: Any) -> list[Any]:
    return [node.getChild(i) for i in range(node.getNumChildren())]


def nodes(math: Any) -> Iterator[Any]:
    waiting = [] if math is None else [math]
    while waiting:
        node = waiting.pop()
        yield node
        waiting += children(node)


def names(math: Any) -> list[str]:
    return [node.getName() for node in nodes(math) if node.getType() == libsbml.AST_NAME]


def compose(template: str, *parts: Any) -> Any:
    """The formula `template`, with trees in place of {0}, {1} and so on."""
    slots = [f"eacop_part_{i}" for i in range(len(parts))]
    math = libsbml.parseL3Formula(template.format(*slots))
    for slot, part in zip(slots, parts, strict=True):
        math.replaceArgument(slot, part)
    return math


def symbol(name: str) -> Any:
    """Not parsed, since the parser reads an id such as `pi` as a constant."""
    node = libsbml.ASTNode(libsbml.AST_NAME)
    node.setName(name)
    return node


def replace(math: Any, test: Callable[[Any], bool], by: Callable[[Any], Any]) -> Any:
    """A copy with `by(node)` in place of each node that passes `test`, inner ones first."""
    holder = compose("-{0}", math)
    for parent in reversed([*nodes(holder)]):
        for i, child in enumerate(children(parent)):
            if test(child):
                parent.replaceChild(i, by(child), True)
    return holder.getChild(0).deepCopy()


def add_parameter(model: Any, name: str, value: float | None = None) -> None:
    parameter = model.createParameter()
    parameter.setId(name)
    parameter.setConstant(False)
    if value is not None:
        parameter.setValue(value)


def add_rule(model: Any, name: str, math: Any) -> None:
    """A new parameter that always has the value of `math`."""
    add_parameter(model, name)
    rule = model.createAssignmentRule()
    rule.setVariable(name)
    rule.setMath(math)


def add_event(model: Any, when: Any, name: str, value: Any) -> Any:
    """A new event that sets one parameter."""
    event = model.createEvent()
    event.setId(f"{name}_event")
    event.setUseValuesFromTriggerTime(False)
    trigger, assignment = event.createTrigger(), event.createEventAssignment()
    trigger.setMath(when)
    trigger.setInitialValue(True)
    trigger.setPersistent(True)
    assignment.setVariable(name)
    assignment.setMath(value)
    return event
