"""Counts, lists and numbers as they appear in sentences and tables."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

_FEWEST_DIGITS, _MOST_DIGITS = 6, 12


def count(number: float, noun: str) -> str:
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"


def listing(names: Iterable[str], most: int = 3, word: str = "and") -> str:
    """Join names with commas and "and", counting those past the first few."""
    shown = list(names)
    if len(shown) > most + 1:
        shown[most:] = [f"{len(shown) - most} others"]
    return f" {word} ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def printable(text: str) -> str:
    """Without control characters, which would drive a terminal or break an XML file."""
    return "".join(character if character.isprintable() else " " for character in text)


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def digits_apart(values: ArrayLike, precision: float = 0.0) -> int:
    """Significant digits that show a difference between any two values further apart than `precision`."""
    array = np.asarray(values, dtype=float)
    ordered = np.unique(array[np.isfinite(array)])
    steps, sizes = np.diff(ordered), np.maximum(abs(ordered[1:]), abs(ordered[:-1]))
    visible = steps >= precision
    needed = np.floor(np.log10(sizes[visible])) - np.floor(np.log10(steps[visible])) + 1
    return int(np.clip(needed.max(initial=0), _FEWEST_DIGITS, _MOST_DIGITS))
