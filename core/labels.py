"""A category's labels: showing them in place of its positions, and reading them back."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from eacop.errors import InputError, listing

Categories = Mapping[int, Sequence[str]]
Named = dict[str, float | str]


def labelled(x: Iterable[float], names: Sequence[str], categories: Categories) -> Named:
    """A point (variables,) by name, with labels in place of positions."""
    values: list[Any] = [float(value) for value in x]
    for i, labels in categories.items():
        values[i] = dict(enumerate(labels)).get(values[i], values[i])
    return dict(zip(names, values, strict=True))


def shown(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:.6g}"


def spelled(point: Named, most: int = 12) -> str:
    """As in "T = 350 and solvent = ethanol"."""
    return listing((f"{name} = {shown(value)}" for name, value in point.items()), most)


def positions(field: str, name: str, given: Sequence[Any], labels: Sequence[str], plain: bool) -> list[int]:
    """Read the values of one category. Text is a label. Numbers are all positions, or else all labels.

    Args:
        plain: They come without names, as in a result's `x`, so numbers that could be either are positions.
    """
    by_label = [position(value, labels) for value in given]
    by_number = [
        at if isinstance(value, str) and at is not None else position(value, range(len(labels)))
        for value, at in zip(given, by_label, strict=True)
    ]
    readings: list[Any] = [each for each in (by_number, by_label) if None not in each]
    if not readings:
        raise InputError(
            f"{field} gives {name!r} the value {str(given[by_number.index(None)])!r}. "
            f"Give one of its categories: {listing(map(repr, labels), 12, 'or')}."
        )
    if not plain and readings[0] != readings[-1]:
        raise InputError(
            f"{field} gives {name!r} numbers that could be its labels, or positions in their list. Give the "
            f"labels as text, such as {labels[readings[-1][0]]!r}."
        )
    return readings[0]


def position(value: Any, among: Sequence[Any]) -> int | None:
    for key in (str, _loosely):
        if len(found := [i for i, each in enumerate(among) if key(each) == key(value)]) == 1:
            return found[0]
    return None


def _loosely(value: Any) -> float | str:
    """Equal for 2 and "2.0", and for "Water " and "water"."""
    try:
        return float(value)
    except (TypeError, ValueError):
        return str(value).strip().casefold()
