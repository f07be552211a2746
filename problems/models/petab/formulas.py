"""The formulas in PEtab tables. The petab library parses them by its grammar, so no text is run as Python."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import sympy
from petab.v1.math import sympify_petab

from eacop.errors import InputError

MAX_FORMULA_LENGTH = 20_000
MAX_NESTING = 50


@dataclass(frozen=True)
class Formula:
    """An expression, or a tuple of several."""

    expression: sympy.Basic

    def __reduce__(self) -> tuple[type["Formula"], tuple[sympy.Basic]]:
        return Formula, (self.expression,)

    @cached_property
    def names(self) -> list[str]:
        return sorted(map(str, self.expression.free_symbols))

    @cached_property
    def function(self) -> Callable[..., Any]:
        """It takes a number or an array for each of `names`."""
        symbols = sorted(self.expression.free_symbols, key=str)
        return sympy.lambdify(symbols, self.expression, "numpy", dummify=True)


def parse(what: str, text: str) -> Formula:
    nesting = max(accumulate((character == "(") - (character == ")") for character in text), default=0)
    if len(text) > MAX_FORMULA_LENGTH or nesting > MAX_NESTING:
        raise InputError(
            f"{what} is past the limit of {MAX_FORMULA_LENGTH:,} characters or {MAX_NESTING} levels."
        )
    try:
        expression = sympify_petab(" ".join(text.split()).replace("**", "^"))
    except ZeroDivisionError:
        expression = sympy.zoo
    except (ValueError, TypeError, ArithmeticError, AssertionError, RecursionError) as error:
        raise InputError(f"{what} cannot be read. {str(error)[:300] or type(error).__name__}") from None
    if expression.has(sympy.zoo, sympy.I):
        raise InputError(f"{what} divides by zero or takes the root of a negative number. Correct it.")
    return Formula(expression)
