"""Formulas as a modeller writes them, parsed into steps from the allow-list."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any, NamedTuple, TypeVar

from eacop.errors import suggest
from eacop.problems.expressions.operations import COMPARISONS, FUNCTIONS, OPERATIONS
from eacop.problems.fields import NOWHERE, FieldError, Location

MAX_LENGTH = 5_000
MAX_NESTING = 50

TIME = "the time"
"""Not a name that a formula can spell; `t` and `time` stand for it unless the model has its own."""

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|{NAME.pattern}|\*\*|[<>=!]=|\S")
_TYPOGRAPHY = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "²": "^2", "³": "^3", "µ": "μ"}
)
_SYNONYMS = {"**": "^", "=": "=="}

T = TypeVar("T")


class Apply(NamedTuple):
    operation: str


Step = float | str | Apply
"""A number, a name, or an operation on the values before it."""


@dataclass(frozen=True)
class Expression:
    """A formula in postfix order, so that no walk over it needs recursion. `where` is for messages."""

    steps: tuple[Step, ...]
    where: Location = NOWHERE

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(step for step in self.steps if isinstance(step, str)))

    def fold(self, leaf: Callable[[float | str], T], apply: Callable[[str, list[T]], T]) -> T:
        stack: list[T] = []
        for step in self.steps:
            if isinstance(step, Apply):
                arity = OPERATIONS[step.operation].arity
                stack[-arity:] = [apply(step.operation, stack[-arity:])]
            else:
                stack.append(leaf(step))
        return stack[0]

    def given(self, **formulas: "Expression") -> "Expression":
        """The same formula with these formulas in place of their names."""
        parts = (formulas[str(step)].steps if step in formulas else (step,) for step in self.steps)
        return Expression(tuple(chain.from_iterable(parts)), self.where)

    def terms(self) -> list["Expression"]:
        """The parts that are added or subtracted at the top level, without their signs."""

        def apply(operation: str, arguments: list[list[Expression]]) -> list[Expression]:
            steps = (*(step for whole, *_ in arguments for step in whole.steps), Apply(operation))
            whole = Expression(steps, self.where)
            is_sum = operation in ("+", "-", "negate")
            return [whole, *([term for _, *terms in arguments for term in terms] if is_sum else [whole])]

        # Each value is an expression followed by its terms.
        return self.fold(lambda leaf: 2 * [Expression((leaf,), self.where)], apply)[1:]

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        return self.fold(
            lambda leaf: values[leaf] if isinstance(leaf, str) else leaf,
            lambda operation, arguments: OPERATIONS[operation].on_arrays(*arguments),
        )


class Relation(NamedTuple):
    """A constraint: `excess` must be at most zero, or zero if it is an equality."""

    text: str
    excess: Expression
    equality: bool


def canonical(name: str) -> str:
    """The micro sign and the Greek mu look alike, and are one letter here."""
    return name.strip().translate(_TYPOGRAPHY)


def names_in(text: str) -> list[str]:
    """Each mention of a name, also in a text that does not parse."""
    tokens = [*_TOKEN.findall(canonical(text)), ""]
    named = (token for token, after in pairwise(tokens) if after != "(" or not _is_function(token))
    return [token for token in named if NAME.fullmatch(token) and token not in ("and", "or")]


def _is_function(name: str) -> bool:
    return name.lower() in (*FUNCTIONS, "integral")


def parse(text: str, where: Location = NOWHERE, integrals: dict[str, Expression] | None = None) -> Expression:
    """Parse a formula. `integral(...)` is allowed if `integrals` is given, which collects the integrands."""
    parser = _Parser(text, where, integrals)
    return Expression(tuple(parser.whole(parser.disjunction)), where)


def parse_relations(
    text: str, where: Location, integrals: dict[str, Expression] | None = None
) -> Iterator[Relation]:
    """Parse "a <= b", "a = b" or a chain such as "0 <= a <= b"."""
    parser = _Parser(text, where, integrals)
    sides, signs = parser.whole(parser.chain)
    if not signs or "!=" in signs:
        raise FieldError(
            where, f": {text!r} is not a constraint. Write it as in 'V <= 200', with <=, >= or =."
        )
    for number, ((left, right), sign) in enumerate(zip(pairwise(sides), signs, strict=True), start=1):
        excess = [*right, *left] if sign.startswith(">") else [*left, *right]
        label = text.strip() if len(signs) == 1 else f"{text.strip()} (part {number})"
        yield Relation(label, Expression((*excess, Apply("-")), where), sign == "==")


def parse_equation(text: str, where: Location) -> Expression:
    """The left side of "a = b" minus the right. A formula alone is to equal zero."""
    parser = _Parser(text, where, None)
    match parser.whole(parser.chain):
        case [side], _:
            return Expression(tuple(side), where)
        case [left, right], ["=="]:
            return Expression((*left, *right, Apply("-")), where)
    raise FieldError(where, f": {text!r} is not an equation. Write it as in 'A + B + C = 1'.")


class _Parser:
    """Recursive descent, from the loosest operator to the tightest."""

    def __init__(self, text: str, where: Location, integrals: dict[str, Expression] | None) -> None:
        if len(text) > MAX_LENGTH:
            raise FieldError(where, f" is longer than {MAX_LENGTH:,} characters. Split it into definitions.")
        self._text, self._where, self._integrals = text, where, integrals
        self._tokens = [_SYNONYMS.get(token, token) for token in _TOKEN.findall(canonical(text))][::-1]
        self._depth = 0

    def whole(self, rule: Callable[[], T]) -> T:
        result = rule()
        if self._tokens:
            raise self._unexpected()
        return result

    def disjunction(self) -> list[Step]:
        return self._joined(("or",), lambda: self._joined(("and",), self._comparison))

    def chain(self) -> tuple[list[list[Step]], list[str]]:
        sides, signs = [self._sum()], []
        while sign := self._take(*COMPARISONS):
            signs.append(sign)
            sides.append(self._sum())
        return sides, signs

    def _comparison(self) -> list[Step]:
        match self.chain():
            case [side], _:
                return side
            case [left, right], [sign]:
                return [*left, *right, Apply(sign)]
            case [left, middle, right], [first, second] if len(middle) == 1:
                return [*left, *middle, Apply(first), *middle, *right, Apply(second), Apply("and")]
        raise self._error("chains too many comparisons. Join them with 'and'")

    def _sum(self) -> list[Step]:
        return self._joined(("+", "-"), lambda: self._joined(("*", "/"), self._signed))

    def _signed(self) -> list[Step]:
        """A power binds tighter than a sign, and groups to the right: -a^b^c is -(a^(b^c))."""
        self._depth += 1
        if self._depth > MAX_NESTING + 1:
            raise self._error(f"is nested more than {MAX_NESTING} levels deep. Split it into definitions")
        if sign := self._take("+", "-"):
            steps = self._signed() + [Apply("negate")] * (sign == "-")
        else:
            steps = self._atom()
            if self._take("^"):
                steps += [*self._signed(), Apply("pow")]
        self._depth -= 1
        return steps

    def _atom(self) -> list[Step]:
        token = self._tokens[-1] if self._tokens else ""
        if self._take("("):
            steps = self.disjunction()
            self._close()
            return steps
        if re.match(r"\.?[0-9]", token):
            if math.isinf(float(token)):
                raise self._error(f"has the number {token}, which is too large")
            return [float(self._tokens.pop())]
        if not NAME.fullmatch(token):
            raise self._unexpected()
        self._tokens.pop()
        return self._call(token) if self._take("(") else [token]

    def _call(self, written: str) -> list[Step]:
        name = written.lower()
        if name == "integral":
            return self._integral()
        if name not in FUNCTIONS:
            hint = suggest(name, FUNCTIONS) or f" The functions are {', '.join(sorted(FUNCTIONS))}."
            raise FieldError(self._where, f": {written!r} is not a function; to multiply, write *.{hint}")
        arguments = [self.disjunction()]
        while self._take(","):
            arguments.append(self.disjunction())
        self._close()
        arity, repeats = FUNCTIONS[name].arity, max(1, len(arguments) - 1) if name in ("min", "max") else 1
        if len(arguments) != arity + repeats - 1:
            raise self._error(f"gives {name} {len(arguments)} values, but it takes {arity}")
        return [step for argument in arguments for step in argument] + [Apply(name)] * repeats

    def _integral(self) -> list[Step]:
        integrals, self._integrals = self._integrals, None
        if integrals is None:
            raise self._error("has an integral, which belongs in an objective or an end constraint, unnested")
        name = f"integral {len(integrals) + 1}"
        integrals[name] = Expression(tuple(self.disjunction()), self._where)
        self._close()
        self._integrals = integrals
        return [name]

    def _joined(self, operators: tuple[str, ...], operand: Callable[[], list[Step]]) -> list[Step]:
        steps = operand()
        while operator := self._take(*operators):
            steps += [*operand(), Apply(operator)]
        return steps

    def _take(self, *wanted: str) -> str:
        return self._tokens.pop() if self._tokens and self._tokens[-1] in wanted else ""

    def _close(self) -> None:
        if not self._take(")"):
            raise self._unexpected() if self._tokens else self._error("lacks a closing bracket")

    def _unexpected(self) -> FieldError:
        if not self._tokens:
            return self._error("ends too early" if self._text.strip() else "is empty")
        token = self._tokens[-1]
        hint = ". Write decimals with a point" if token == "," else ""
        if token == "(" or re.match(r"\w", token):
            hint = ". To multiply, write *"
        return self._error(f"has an unexpected {token!r}{hint}")

    def _error(self, complaint: str) -> FieldError:
        shown = self._text if len(self._text) < 120 else f"{self._text[:117]}..."
        return FieldError(self._where, f": {shown!r} {complaint}.")
