"""Between what is typed into a form and the values of a model file. What is unclear stays for the check."""

import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import tomli_w

from eacop.errors import InputError
from eacop.problems.tables.numerals import is_ambiguous, parse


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
    """One time, or a list such as 0; 12,5; 24 or 0, 12.5, 24."""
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
    """Split at semicolons, or else at commas outside brackets. A lone one between digits is decimal."""
    if ";" in text:
        return [item for item in text.split(";") if item.strip()]
    depth, commas = 0, []
    for place, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if character == "," and not depth:
            commas.append(place)
    plain = [place for place in commas if not re.fullmatch(r"\d,\d", text[place - 1 : place + 2])]
    cuts = plain if plain or len(commas) == 1 else commas
    items = (text[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True))
    return [item for item in items if item.strip()]
