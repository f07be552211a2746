"""Equations as they are typed, one to a line: dA/dt = -k * A, k = 2 * a, or A(0) = 1."""

import re
from typing import NamedTuple

from eacop.errors import InputError
from eacop.problems.expressions.parser import NAME, Expression, canonical, parse
from eacop.problems.models.editor import typed

RATE, INITIAL, DEFINITION = "rate", "initial", "definition"
MAX_LINES = 500

_LEFT_SIDES = [
    (kind, re.compile(pattern.replace("NAME", f"({NAME.pattern})")))
    for kind, pattern in (
        (RATE, r"d\s*\(?\s*NAME\s*\)?\s*/\s*dt"),
        (RATE, r"d\s*/\s*dt\s*\(?\s*NAME\s*\)?"),
        (RATE, r"NAME\s*['’′]"),
        (INITIAL, r"NAME\s*\(\s*0\s*\)"),
        (DEFINITION, r"NAME"),
    )
]
_CONCENTRATION = re.compile(rf"\[\s*({NAME.pattern})\s*\]")
_GOES_ON = tuple("+-*/^(,=")


class Equation(NamedTuple):
    """One equation, or with a `fault`, what could be made of it.

    Attributes:
        line: Where it begins, counted from 1.
        text: The right side, as the model file gets it.
        comments: Those above it and beside it.
    """

    line: int
    kind: str
    name: str
    text: str
    formula: Expression | None = None
    fault: str = ""
    comments: tuple[str, ...] = ()


def read_equations(text: str) -> list[Equation]:
    """A line goes on in the next after an operator, or if the next begins with one."""
    pieces: list[tuple[int, str, list[str]]] = []
    waiting: list[str] = []
    for number, line in enumerate(text.splitlines(), start=1):
        code, _, comment = line.partition("#")
        waiting += filter(None, [comment.strip()])
        for piece in filter(None, map(canonical, code.split(";"))):
            if pieces and _continues(pieces[-1][1], piece):
                first, before, comments = pieces.pop()
                pieces.append((first, f"{before} {piece}", comments + waiting))
            else:
                pieces.append((number, piece, waiting))
            waiting = []
    if pieces:
        pieces[-1][2].extend(waiting)
    if len(pieces) > MAX_LINES:
        return [Equation(1, "", "", "", fault=f"The form takes {MAX_LINES} equations. Write a model file.")]
    equations: list[Equation] = []
    for number, piece, comments in pieces:
        equations.append(_equation(number, piece, equations)._replace(comments=tuple(comments)))
    return equations


def _continues(before: str, piece: str) -> bool:
    return not _left_side(piece)[0] and (before.endswith(_GOES_ON) or piece.startswith(_GOES_ON))


def _left_side(piece: str) -> tuple[str, str]:
    left, sign, _ = piece.partition("=")
    left = _CONCENTRATION.sub(r" \1 ", left).strip()
    for kind, pattern in _LEFT_SIDES:
        if sign and (found := pattern.fullmatch(left)):
            return kind, found[1]
    return "", ""


def _equation(line: int, piece: str, earlier: list[Equation]) -> Equation:
    (kind, name), where = _left_side(piece), f"Line {line}"
    if not kind:
        fault = (
            f"{where}: {piece[:80]!r} is not an equation. Write it as in dA/dt = -k * A, or as in k = 2 * a."
        )
        return Equation(line, "", "", "", fault=fault)
    text = _CONCENTRATION.sub(r"\1", piece.partition("=")[2]).strip()
    for other in earlier:
        if other.name == name and {kind, other.kind} != {RATE, INITIAL}:
            remedy = f" For an initial value, write {name}(0) = …" if kind != other.kind else ""
            fault = f"{where}: {name} has an equation on line {other.line} already.{remedy}"
            return Equation(line, "", "", text, fault=fault)
    if not text:
        return Equation(line, kind, name, text, fault=f"{where} has nothing after its = sign.")
    try:
        return Equation(line, kind, name, text, parse(str(typed.number_or_text(text)), where))
    except InputError as error:
        return Equation(line, kind, name, text, fault=str(error))
