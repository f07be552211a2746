"""Between what is typed into a form and the values of a model file. What is unclear stays for the check."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import tomli_w

from eacop.errors import InputError
from eacop.notation import plain_number, split_numbers
from eacop.problems.data.numerals import is_ambiguous, parse
from eacop.problems.expressions.operations import FUNCTIONS

_NUMBER = r"\d[\d.]*(?:[eE][+-]?\d+)?"
_PIECE = re.compile(rf"#.*|(?<![\w.])(?:(?P<joined>{_NUMBER}(?:,{_NUMBER})+)|(?P<called>\w+)\s*\()|[(),]")
_SPACED = re.compile(r"[\d.,]*\d(?: +[\d.,]*\d)+")
_PLAIN, _LIST, _ARGUMENTS = range(3)


class Reading(NamedTuple):
    """A typed text with decimal points in place of decimal commas.

    Attributes:
        doubtful: The first part of it that has several meanings, if any has.
        choices: For each of those, the text as it was typed, but with that meaning spelt out.
    """

    text: str
    doubtful: str = ""
    choices: Mapping[str, str] = {}


def read(text: str, listed: bool = False) -> Reading:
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
    meanings = [plain_number(joined, mark) for mark in ",."] * (context != _ARGUMENTS)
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
        number = parse(text, "," if "," in text else ".")
        return text if number is None else number
    return text


def setting(text: str) -> Any:
    """A number, a formula, or a table in braces."""
    with suppress(tomllib.TOMLDecodeError):
        if text.strip().startswith("{"):
            return tomllib.loads(f"value = {text}")["value"]
    return number_or_text(text)


def times(text: str) -> Any:
    """One time, or a list such as 0; 12.5; 24 or 0, 12.5, 24."""
    items = numbers(text)
    return items[0] if len(items) == 1 else items


def numbers(text: str) -> list[Any]:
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
    """The reverse of `setting` and `times`."""
    if isinstance(value, list):
        return "; ".join(map(str, value))
    return toml_line("x", value).removeprefix("x = ") if isinstance(value, Mapping) else str(value)


def toml_line(key: str, value: Any) -> str:
    """`tomli_w` alone would give every unknown a table of its own."""
    if isinstance(value, Mapping):
        inside = ", ".join(toml_line(*item) for item in value.items())
        return toml_line(key, 0)[:-1] + (f"{{ {inside} }}" if inside else "{}")
    return tomli_w.dumps({key: value}).strip()


def _items(text: str) -> list[str]:
    """Split a text that has been `read` at semicolons, and at commas outside brackets."""
    depth, cuts = 0, []
    for place, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if character == ";" or (character == "," and not depth):
            cuts.append(place)
    items = (text[a + 1 : b] for a, b in pairwise([-1, *cuts, len(text)]))
    return [item for item in items if item.strip()]
