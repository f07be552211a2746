"""Counts, lists, numbers and times as they appear in sentences and tables."""

import math
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import PurePath

import numpy as np
from numpy.typing import ArrayLike

MISSING = "–"
FAILURES_MAY_HIDE = "A better point may lie where the model fails."

_FEWEST_DIGITS, _MOST_DIGITS = 6, 12


def number(value: float | None, digits: int = 6) -> str:
    if value is None or math.isnan(value):
        return MISSING
    return f"{value + 0.0:.{digits}g}"


def duration(seconds: float | None) -> str:
    if seconds is None or not math.isfinite(seconds):
        return MISSING
    for limit, unit, size in ((1e-3, "µs", 1e-6), (1, "ms", 1e-3), (90, "s", 1), (5400, "min", 60)):
        if seconds < limit:
            return f"{seconds / size:.{0 if seconds >= 9.95 * size else 1}f} {unit}"
    return f"{seconds / 3600:.1f} h" if seconds < 172_800 else f"{seconds / 86_400:,.0f} days"


def moment(epoch_seconds: float | None) -> str:
    """A date and time, in the time zone of the machine that runs eacop."""
    return (
        MISSING if epoch_seconds is None else time.strftime("%Y-%m-%d %H:%M", time.localtime(epoch_seconds))
    )


def count(amount: float, noun: str) -> str:
    return f"{int(amount):,} {noun}{'' if amount == 1 else 's'}"


def failed_evaluations(failures: float, evaluations: float | None) -> str:
    """As in "12 of 300 evaluations failed"."""
    if evaluations is None or not evaluations >= failures:
        return f"{count(failures, 'evaluation')} failed"
    return f"{int(failures):,} of {count(evaluations, 'evaluation')} failed"


def spelt(setting: object) -> str:
    """An option's value as people type it."""
    return str(setting).lower() if setting is None or isinstance(setting, bool) else str(setting)


def printable(text: str) -> str:
    """Without control characters, which would drive a terminal or break an XML file."""
    if text.isprintable():
        return text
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


def distinct_tails(paths: Sequence[str]) -> dict[str, str]:
    """Each file's name, with as many folders as it takes to tell it from the others."""
    names: dict[str, str] = {}
    depth = 0
    while len(names) < len(paths):
        depth += 1
        tails = {path: "/".join(PurePath(path).parts[-depth:]) for path in paths if path not in names}
        counts = Counter(tails.values())
        names |= {path: tail for path, tail in tails.items() if counts[tail] == 1}
    return names
