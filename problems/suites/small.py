"""The paper's illustration function, and three small constrained examples."""

from typing import Any

import numpy as np

from eacop.arrays import Floats
from eacop.problem import Outcome, Problem, success_value
from eacop.problems.suites.entry import PAPER, Entry, described

_MEIGO = "Example {} of the MEIGO toolbox."


def _illustration(x: Floats) -> Floats:
    a, b = x.T
    bowl = 2 + 0.01 * (b - a**2) ** 2 + (1 - a) ** 2 + 2 * (2 - b) ** 2
    return bowl + 7 * np.sin(0.5 * a) * np.sin(0.7 * a * b)


def _quartic(x: Floats) -> Outcome:
    a, b = x.T
    g1 = b - 2 * a**4 + 8 * a**3 - 8 * a**2 - 2
    g2 = b - 4 * a**4 + 32 * a**3 - 88 * a**2 + 96 * a - 36
    return Outcome(-a - b, np.column_stack([g1, g2]))


def _reactors_in_series(x: Floats) -> Outcome:
    a1, a2, b1, b2, v1, v2 = x.T
    k1, k3 = 0.09755988, 0.0391908
    k2, k4 = 0.99 * k1, 0.9 * k3
    balances = [
        b2 - b1 + a2 - a1 + k4 * b2 * v2,
        a1 - 1 + k1 * a1 * v1,
        a2 - a1 + k2 * a2 * v2,
        b1 + a1 - 1 + k3 * b1 * v1,
    ]
    return Outcome(-b2, np.sqrt(v1) + np.sqrt(v2) - 4, np.column_stack(balances))


def _mixed_integer(x: Floats) -> Outcome:
    a, b, c, d = x.T
    limits = [
        a**2 + b**2 + c**2 + d**2 + a + b - c - d - 8,
        a**2 + b**2 + 2 * c**2 + 2 * d**2 - b - d - 10,
        a**2 + 2 * b**2 + c**2 + 2 * b - c - d - 5,
    ]
    return Outcome(2 * a**2 + b**2 + c**2 + d**2 - 21 * a - 5 * b - 5 * c + 7 * d, np.column_stack(limits))


_DEFINITIONS: dict[str, dict[str, Any]] = {
    "example/illustration": {"fun": _illustration, "bounds": [(-6, 6), (-2, 7)]},
    "example/quartic": {"fun": _quartic, "bounds": [(0, 3), (0, 4)], "constraint_names": ["g1", "g2"]},
    "example/reactors-in-series": {
        "fun": _reactors_in_series,
        "bounds": [(0, 1)] * 4 + [(0, 16)] * 2,
        "names": ["A in reactor 1", "A in reactor 2", "B in reactor 1", "B in reactor 2", "V1", "V2"],
        "constraint_names": [
            "capital cost",
            "balance of B, reactor 2",
            "balance of A, reactor 1",
            "balance of A, reactor 2",
            "balance of B, reactor 1",
        ],
    },
    "example/mixed-integer": {
        "fun": _mixed_integer,
        "bounds": [(0, 10)] * 4,
        "integrality": [False, True, True, True],
        "constraint_names": ["g1", "g2", "g3"],
    },
}


def _entry(slug: str, name: str, best: float, description: str, source: str, *tags: str) -> Entry:
    id = f"example/{slug}"
    return Entry(
        id=id,
        name=name,
        suite="example",
        dimension=len(_DEFINITIONS[id]["bounds"]),
        description=description,
        source=source,
        best_known=best,
        solved_at=success_value(best),
        budget=10_000,
        constrained="constrained" in tags,
        tags=tags,
    )


ENTRIES = (
    _entry(
        "illustration",
        "Illustration function",
        -1.4565258194894417,
        "The function with several minima on which the paper draws the steps of eacop.",
        f"{PAPER}, section 2.",
        "multimodal",
    ),
    _entry(
        "quartic",
        "Quartic constraints",
        -5.5080132716,
        "A linear objective under two quartic constraints, both active at the optimum.",
        _MEIGO.format(2),
        "constrained",
    ),
    _entry(
        "reactors-in-series",
        "Reactors in series",
        -0.3888114343,
        "Size two reactors for the most intermediate product, under four mass balances (equalities) and a "
        "cost limit. A local optimum lies close by, at -0.3881.",
        _MEIGO.format(3),
        "constrained",
        "equalities",
    ),
    _entry(
        "mixed-integer",
        "Mixed-integer quadratic",
        6 - 21 * 5**0.5,
        "One continuous and three integer variables under three quadratic constraints.",
        _MEIGO.format(4),
        "constrained",
        "integer",
    ),
)


def build(entry: Entry, noise: bool) -> Problem:
    return described(entry, **_DEFINITIONS[entry.id])
