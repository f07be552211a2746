"""What is typed into the form's boxes: equations, numbers with decimal commas, lists and assignments.

Equations stand one to a line, as in dA/dt = -k * A, k = 2 * a, or A(0) = 1. What cannot be read here is
passed on as text, for the model's own reader to refuse.
"""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import tomlkit
from tomlkit.items import Item

from eacop.errors import InputError
from eacop.notation import plain_number, split_numbers
from eacop.problems.data.numerals import is_ambiguous
from eacop.problems.data.numerals import parse as parse_number
from eacop.problems.expressions.operations import FUNCTIONS
from eacop.problems.expressions.parser import NAME, Expression, canonical, parse
from eacop.problems.fields import FieldError, worded
from eacop.problems.models import spec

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

_NUMBER = r"\d[\d.]*(?:[eE][+-]?\d+)?"
_PIECE = re.compile(rf"#.*|(?<![\w.])(?:(?P<joined>{_NUMBER}(?:,{_NUMBER})+)|(?P<called>\w+)\s*\()|[(),]")
_SPACED = re.compile(r"[\d.,]*\d(?: +[\d.,]*\d)+")
_PLAIN, _LIST, _ARGUMENTS = range(3)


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
        return Equation(line, kind, name, text, parse(str(number_or_text(text))))
    except FieldError as error:
        return Equation(line, kind, name, text, fault=worded(error.parts, lambda _: where))


class Reading(NamedTuple):
    """A typed text with decimal points in place of decimal commas.

    Attributes:
        doubtful: The first part of it that has several meanings, if any has.
        choices: For each of those, the text as it was typed, but with that meaning spelt out.
    """

    text: str
    doubtful: str = ""
    choices: Mapping[str, str] = {}


def read_commas(text: str, listed: bool = False) -> Reading:
    """Formulas, or if `listed`, several times or values."""
    if listed and _SPACED.fullmatch(text):
        items = "; ".join(split_numbers(text))
        if ";" in items and (whole := plain_number(text, ".")):
            return Reading(items, text, {whole: whole, items: items})
        text = items
    reading = Reading(text)
    for found, context, separator in sorted(_joined(text, listed), key=lambda each: -each[0].start()):
        before, meanings = text[: found.start()], _meanings(found[0], context, separator)
        reading = reading._replace(text=before + meanings[0] + reading.text[found.end() :])
        if meanings[1:]:
            choices = {each: before + each + text[found.end() :] for each in meanings}
            reading = Reading(reading.text, found[0], choices)
    return reading


def _joined(text: str, listed: bool) -> Iterator[tuple[re.Match[str], int, str]]:
    """Digits with commas between them, what a comma may be there, and what separates items beyond doubt."""
    brackets: list[tuple[str, list[re.Match[str]]]] = [("", [])]
    for found in _PIECE.finditer(text):
        if found[0][0] == "#":
            continue
        if "," in found[0]:
            brackets[-1][1].append(found)
        elif found[0] != ")":
            brackets.append(((found["called"] or "").lower(), []))
        elif brackets[1:]:
            name, inside = brackets.pop()
            needed = FUNCTIONS[name].arity - 1 if name in FUNCTIONS else 0
            spare = sum(each[0].count(",") for each in inside) > needed
            context = _ARGUMENTS if not spare else _LIST if name in ("min", "max") else _PLAIN
            yield from ((each, context, ", ") for each in inside if each["joined"])
    context = _LIST if listed and ";" not in text else _PLAIN
    yield from ((each, context, "; ") for each in brackets[0][1] if each["joined"])


def _meanings(joined: str, context: int, separator: str) -> list[str]:
    parts = joined.split(",")
    meanings = [] if context == _ARGUMENTS else [plain_number(joined, mark) for mark in ",."]
    if context == _LIST and not any(re.match(r"0\d", part) for part in parts):
        with suppress(ValueError):
            if parts[2:] and all(a < b for a, b in pairwise(map(float, parts))):
                return [separator.join(parts)]
        meanings.append(separator.join(parts))
    if context == _LIST and parts[2:] and "." not in joined and not meanings[1]:
        meanings.append(separator.join(".".join(parts[i : i + 2]) for i in range(0, len(parts), 2)))
    return list(dict.fromkeys(filter(None, meanings))) or [joined]


def number_or_text(text: str) -> Any:
    """A number where one was typed, also with a decimal comma."""
    text = text.strip()
    if re.search(r"\d", text) and not ("," in text and is_ambiguous(text)):
        with suppress(ValueError):
            return int(text)
        number = parse_number(text, "," if "," in text else ".")
        return text if number is None else number
    return text


def setting(text: str) -> Any:
    """A number, a formula, or a table in braces."""
    with suppress(tomllib.TOMLDecodeError):
        if text.strip().startswith("{"):
            return tomllib.loads(f"value = {text}")["value"]
    return number_or_text(text)


def numbers(text: str) -> list[Any]:
    """From 0; 12.5; 24 or 0, 12.5, 24."""
    return [number_or_text(item) for item in _items(text)]


def assignments(text: str) -> dict[str, Any]:
    """From A = A + dose; V = 2."""
    changes = {}
    for item in _items(text):
        name, _, formula = map(str.strip, item.partition("="))
        if not (name and formula) or name in changes:
            raise InputError(
                f"An event has the change {item.strip()!r}. Name each state once, as in A = A + dose; V = 2."
            )
        changes[name] = number_or_text(formula)
    return changes


def as_text(value: Any) -> str:
    """The reverse of `number_or_text`, `setting`, `numbers` and `assignments`."""
    if isinstance(value, list):
        return "; ".join(map(as_text, value))
    if isinstance(value, dict):
        return "; ".join(f"{name} = {as_text(formula)}" for name, formula in value.items())
    return value if isinstance(value, str) else as_toml(value)


def as_toml(value: Any) -> str:
    """A value of the spec on one line, and in short where a modeller would write it so."""
    if isinstance(value, Item) and not isinstance(value, Mapping):
        return value.as_string()
    if isinstance(value, spec.Table):
        given = value.given()
        if len(given) == 1 and tuple(given) == value.short_for and not isinstance(value, spec.Input):
            return as_toml(*given.values())
        return as_toml(given)
    if isinstance(value, Mapping):
        pairs = [f"{tomlkit.key(key).as_string()} = {as_toml(item)}" for key, item in value.items()]
        return f"{{ {', '.join(pairs)} }}" if pairs else "{}"
    if isinstance(value, list):
        return as_toml(value[0]) if len(value) == 1 else f"[{', '.join(map(as_toml, value))}]"
    if isinstance(value, float) and float(f"{value:.15g}") == value:
        return f"{value:.15g}"
    return tomlkit.item(value).as_string()


def _items(text: str) -> list[str]:
    """Split at semicolons, and at commas outside brackets. Decimal commas must have been read."""
    depth, cuts = 0, []
    for place, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if character == ";" or (character == "," and not depth):
            cuts.append(place)
    items = (text[a + 1 : b] for a, b in pairwise([-1, *cuts, len(text)]))
    return [item for item in items if item.strip()]
