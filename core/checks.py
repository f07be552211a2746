"""Validation of the arguments that describe a problem or a run."""

import math
from collections.abc import Mapping, Sequence, Set
from numbers import Integral, Real
from typing import Any

import numpy as np

from eacop.arrays import Floats, Mask
from eacop.errors import InputError, suggest
from eacop.labels import Categories, positions

_AS_PAIRS = "For a vector of lows and one of highs, write list(zip(lows, highs))."


def whole_number(field: str, value: Any, least: int) -> int:
    """Accept 50000 and 5e4 alike."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not least <= value < math.inf or value != int(value):
        raise InputError(f"{field} is {value!r}. Give a whole number of at least {least}.")
    return int(value)


def finite_number(field: str, value: Any, *, positive: bool = False) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not math.isfinite(value) or (positive and value <= 0):
        raise InputError(f"{field} is {value!r}. Give a {'positive' if positive else 'finite'} number.")
    return float(value)


def bound_pairs(field: str, bounds: Any) -> tuple[Floats, Floats]:
    """Split (low, high) pairs, or SciPy's `Bounds`, into two vectors."""
    try:
        if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        pairs = np.array(list(bounds), dtype=float)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or len(pairs) == 0:
        hint = f" {_AS_PAIRS}" if pairs.ndim == 2 and len(pairs) == 2 else ""
        raise InputError(
            f"{field} must hold one (low, high) pair for each variable, as in [(0, 1), (-5, 5)].{hint}"
        )
    if len(pairs) == 2 and _may_be_transposed(bounds, pairs):
        if (pairs[:, 0] > pairs[:, 1]).any():
            raise InputError(
                f"{field} is read as a (low, high) pair for each variable, and one is reversed. {_AS_PAIRS}"
            )
        as_pairs, transposed = ([*map(tuple, each.tolist())] for each in (pairs, pairs.T))
        raise InputError(
            f"{field} could be a (low, high) pair for each variable, or the lows and then the highs. Write a "
            f"list of tuples: {as_pairs} for the first, or {transposed} for the second. {_AS_PAIRS}"
        )
    return pairs[:, 0].copy(), pairs[:, 1].copy()


def _may_be_transposed(bounds: Any, pairs: Floats) -> bool:
    """Whether the rows would also do as lows and highs, and are written as those usually are."""
    if not isinstance(bounds, Sequence | np.ndarray) or not (pairs[0] <= pairs[1]).all():
        return False
    if pairs[0, 1] == pairs[1, 0] or (pairs[0] == pairs[1]).all():  # the same box, or else a single point
        return False
    if isinstance(bounds, list) and isinstance(bounds[0], tuple):
        return False
    if isinstance(bounds, np.ndarray):
        two_vectors = pairs[0].max() < pairs[1].min()
    else:
        two_vectors = isinstance(bounds, tuple) or isinstance(bounds[0], np.ndarray)
    return bool(two_vectors or (pairs[:, 0] >= pairs[:, 1]).any())


def labels(field: str, given: Sequence[str], size: int) -> tuple[str, ...]:
    if isinstance(given, str) or len(given) != size:
        raise InputError(f"{field} must list one text for each of the {size} variables; got {given!r}.")
    return tuple(str(label) for label in given)


def in_order(field: str, given: Any, names: Sequence[str]) -> Any:
    """The values of a DataFrame, a Series or a dictionary in the order of `names`. Others are left alone."""
    if isinstance(given, list | tuple):
        return [in_order(field, each, names) if hasattr(each, "keys") else each for each in given]
    keys = list(given.keys()) if hasattr(given, "keys") else []
    if all(isinstance(key, Integral) for key in keys):
        return given
    found = {name: _spelled(name, [key for key in keys if key == name or key not in names]) for name in names}
    if not any(found.values()) and tuple(names) == numbered(len(names)):  # there is only their order to go by
        return np.array([given[key] for key in keys], dtype=object).T
    for name, matches in found.items():
        if len(matches) != 1 or names.count(name) > 1:
            raise InputError(
                f"{field} has {'several values' if matches else 'no value'} for the variable {name!r}. It "
                f"names {', '.join(map(repr, keys))}. Name each variable once, or give plain numbers in "
                "the variables' order."
            )
    return np.array([given[key] for [key] in found.values()], dtype=object).T


def _spelled(name: str, keys: list[Any]) -> list[Any]:
    alike = [key for key in keys if str(key).strip().casefold() == name.casefold()]
    return [key for key in alike if key == name] or alike


def numbered(size: int) -> tuple[str, ...]:
    """The names of variables that were given none."""
    return tuple(f"x{i + 1}" for i in range(size))


def mask(field: str, given: Any, names: Sequence[str]) -> Mask:
    """One flag per variable; a single flag applies to all."""
    flags, size = np.asarray(False if given is None else in_order(field, given, names)), len(names)
    if flags.shape not in ((), (size,)) or not np.isin(flags, (0, 1)).all():
        raise InputError(f"{field} must hold True or False for each of the {size} variables; got {given!r}.")
    return np.broadcast_to(flags, size).astype(bool)


def check_ranges(names: Sequence[str], lower: Floats, upper: Floats, integer: Mask, log: Mask) -> None:
    for name, low, high, is_integer, is_log in zip(names, lower, upper, integer, log, strict=True):
        variable = f"Variable {name!r} has bounds ({low:g}, {high:g})"
        if not math.isfinite(float(high) - float(low)):
            raise InputError(f"{variable}. Global search needs a finite box: give two finite bounds.")
        if low > high:
            raise InputError(f"{variable}, which are reversed. Put the lower bound first.")
        if is_log and low <= 0:
            raise InputError(
                f"{variable} on a log scale. Give a lower bound above zero, or use a linear scale."
            )
        if is_integer and math.ceil(low) > math.floor(high):
            raise InputError(f"{variable} and is an integer, but no integer lies between them. Widen them.")


def allowed_values(
    given: Any, names: Sequence[str], lower: Floats, upper: Floats, integer: Mask
) -> dict[int, Floats]:
    """The sorted values of each variable that has a list of them, by its position."""
    lists = _by_position("allowed_values", given, names, "{0: [25, 32, 40]}")
    return {i: value_list(names[i], values, lower[i], upper[i], integer[i]) for i, values in lists.items()}


def categories(given: Any, names: Sequence[str], lower: Floats, upper: Floats) -> dict[int, tuple[str, ...]]:
    """The labels of each variable that is a choice among them, by its position."""
    lists = {}
    for i, listed in _by_position("categories", given, names, '{"solvent": ["water", "ethanol"]}').items():
        variable = f"Variable {names[i]!r}"
        if not np.iterable(listed) or isinstance(listed, str | bytes | Set) or not (items := list(listed)):
            raise InputError(f'{variable} has the categories {listed!r}. List them, as in ["water", "oil"].')
        lists[i], last = tuple(map(str, items)), len(items) - 1
        for label in (label for label in lists[i] if lists[i].count(label) > 1):
            raise InputError(f"{variable} has the category {label!r} twice. Give each a label of its own.")
        if not all(label.strip() for label in lists[i]):
            raise InputError(f'{variable} has an empty category. Give it a label, such as "none".')
        if (lower[i], upper[i]) != (0, last) and not (lower[i] == upper[i] and lower[i] in range(last + 1)):
            raise InputError(
                f"{variable} has {last + 1} categories, and bounds ({lower[i]:g}, {upper[i]:g}). It holds a "
                f"position in their list, so give (0, {last}), or equal bounds to fix it."
            )
    return lists


def _by_position(field: str, given: Any, names: Sequence[str], example: str) -> dict[int, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(
            f"{field} is {given!r}. Give a dictionary from a variable's name or position to its "
            f"values, as in {example}."
        )
    lists = {}
    for key, values in (given or {}).items():
        if isinstance(key, Integral) and 0 <= int(key) < len(names):
            i = int(key)
        elif names.count(key) == 1:
            i = names.index(key)
        else:
            raise InputError(
                f"{field} names {key!r}, which is not one variable.{suggest(str(key), names)} "
                f"Give a name, or a position from 0 to {len(names) - 1}."
            )
        if i in lists:
            raise InputError(f"{field} has two lists for variable {names[i]!r}. Keep one.")
        lists[i] = values
    return lists


def value_list(name: str, given: Any, low: float, high: float, integer: bool) -> Floats:
    variable = f"Variable {name!r} has the allowed value"
    items = list(given) if np.iterable(given) and not isinstance(given, str | bytes | Mapping) else []
    if not items or not all(isinstance(item, Real) and math.isfinite(item) for item in items):
        raise InputError(f"{variable}s {given!r}. Give a list of finite numbers, as in [25, 32, 40].")
    values = np.unique(np.array(items, dtype=float)) + 0.0
    for value in values[(values < low) | (values > high)][:1]:
        raise InputError(
            f"{variable} {value:g}, outside its bounds ({low:g}, {high:g}). Leave it out, or widen them."
        )
    for value in values[integer & (values % 1 != 0)][:1]:
        raise InputError(f"{variable} {value:g}, and is an integer. Leave out one of the two.")
    return values


def as_numbers(field: str, given: Any, names: Sequence[str], choices: Categories) -> Any:
    """Points `in_order`, with positions in place of labels."""
    ordered = in_order(field, given, names)
    if not choices or (table := np.array(ordered, dtype=object, ndmin=2)).shape[1:] != (len(names),):
        return ordered
    plain = not any(hasattr(each, "keys") for each in (given if isinstance(given, list | tuple) else [given]))
    for i, listed in choices.items():
        table[:, i] = positions(field, names[i], list(table[:, i]), listed, plain)
    return table


def points_within(
    field: str, given: Any, names: Sequence[str], lower: Floats, upper: Floats, choices: Categories
) -> Floats:
    """Return one point or several as (points, variables), refusing any outside the bounds."""
    ordered = as_numbers(field, given, names, choices)
    try:
        points = np.atleast_2d(np.array(ordered, dtype=float))
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != len(names):
        raise InputError(
            f"{field} must hold one number for each of the {len(names)} variables; got {given!r}."
        )
    outside = np.argwhere(~((points >= lower) & (points <= upper)))
    if len(outside):
        row, i = outside[0]
        raise InputError(
            f"{field} puts variable {names[i]!r} at {points[row, i]:g}, outside its bounds "
            f"({lower[i]:g}, {upper[i]:g}). Move it inside, or widen the bounds."
        )
    return points
