"""The 24 noiseless BBOB functions, in any instance and dimension. Only evaluating one needs `ioh`."""

import math
import re
from collections.abc import Iterable
from fnmatch import filter as matches
from functools import lru_cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from eacop.errors import InputError, missing_extra
from eacop.model import Floats
from eacop.problem import Problem
from eacop.problems.suites.entry import Entry, described

# The usual ones, for which a group or a wildcard stands.
INSTANCES = tuple(range(1, 16))
DIMENSIONS = (2, 3, 5, 10, 20, 40)

ALL_INSTANCES = range(10_000)
ALL_DIMENSIONS = range(2, 101)
PRECISION = 1e-8
BOUND = 5

GROUPS = {
    "separable": range(1, 6),
    "moderate conditioning": range(6, 10),
    "high conditioning": range(10, 15),
    "multimodal, global structure": range(15, 20),
    "multimodal, weak structure": range(20, 25),
}

_DEFINITIONS = (
    ("Sphere", "A round bowl, which shows how fast a method can converge at best."),
    ("Separable ellipsoid", "A bowl with condition 1e6, whose axes are those of the variables."),
    ("Separable Rastrigin", "A regular grid of local minima, along the axes of the variables."),
    ("Büche-Rastrigin", "Rastrigin's grid of local minima, made asymmetric."),
    ("Linear slope", "A plane, with the optimum in a corner of the box."),
    ("Attractive sector", "One minimum, from which a single cone rises gently and the rest steeply."),
    ("Step ellipsoid", "A rotated bowl made of plateaus, so that the gradient is zero almost everywhere."),
    ("Rosenbrock", "A long, bent valley."),
    ("Rotated Rosenbrock", "Rosenbrock's bent valley, rotated."),
    ("Rotated ellipsoid", "A rotated bowl with condition 1e6."),
    ("Discus", "A rotated bowl, in which one direction is a thousand times more sensitive than the others."),
    ("Bent cigar", "A smooth and very narrow valley."),
    ("Sharp ridge", "A valley whose floor is a sharp edge."),
    ("Different powers", "A bowl whose directions differ ever more in sensitivity towards the optimum."),
    ("Rotated Rastrigin", "Rastrigin's grid of local minima, rotated and distorted."),
    ("Weierstrass", "A rugged, repetitive landscape with several global optima."),
    ("Schaffer F7", "Ripples whose frequency and height vary, with condition 10."),
    ("Ill-conditioned Schaffer F7", "Ripples whose frequency and height vary, with condition 1,000."),
    ("Griewank-Rosenbrock", "Rosenbrock's valley, covered with local minima."),
    ("Schwefel", "The best local minima lie far apart, near the corners of the box."),
    ("Gallagher 101 peaks", "101 basins of unrelated position and depth."),
    ("Gallagher 21 peaks", "21 ill-conditioned basins of unrelated position and depth."),
    ("Katsuura", "A highly rugged and repetitive landscape, with very many global optima."),
    ("Lunacek bi-Rastrigin", "Two funnels covered with local minima. The wider one is the worse."),
)
FUNCTIONS = {number: name for number, (name, _) in enumerate(_DEFINITIONS, 1)}

# What ioh calls them in its files.
_IOH_NAMES = """
    Sphere Ellipsoid Rastrigin BuecheRastrigin LinearSlope AttractiveSector StepEllipsoid Rosenbrock
    RosenbrockRotated EllipsoidRotated Discus BentCigar SharpRidge DifferentPowers RastriginRotated
    Weierstrass Schaffers10 Schaffers1000 GriewankRosenbrock Schwefel Gallagher101 Gallagher21 Katsuura
    LunacekBiRastrigin
"""
IOH_NAMES = dict(enumerate(_IOH_NAMES.split(), 1))

_SOURCE = (
    "Hansen, Finck, Ros and Auger, Real-Parameter Black-Box Optimization Benchmarking 2009: Noiseless "
    "Functions Definitions. Evaluated by the ioh package."
)
_ID = re.compile(r"bbob/f([0-9]{2})-i([0-9]{2,4})-d([0-9]{2,3})")


class Identity(NamedTuple):
    """Which BBOB problem an id stands for. `group` is a key of `GROUPS`, and `name` is the function's."""

    function: int
    instance: int
    dimension: int
    group: str
    name: str


def problem_id(function: int, instance: int, dimension: int) -> str:
    return f"bbob/f{function:02}-i{instance:02}-d{dimension:02}"


def ids(
    functions: Iterable[int] = FUNCTIONS,
    instances: Iterable[int] = INSTANCES,
    dimensions: Iterable[int] = DIMENSIONS,
) -> tuple[str, ...]:
    """Every combination, in COCO's order."""
    functions, instances = list(functions), list(instances)
    return tuple(problem_id(f, i, d) for d in dimensions for f in functions for i in instances)


def identify(problem_id: str) -> Identity | None:
    """What an id such as "bbob/f01-i01-d10" stands for, or None if it is not a BBOB problem's."""
    if not (found := _ID.fullmatch(problem_id)):
        return None
    function, instance, dimension = map(int, found.groups())
    if not exists(function, instance, dimension):
        return None
    group = next(group for group, members in GROUPS.items() if function in members)
    return Identity(function, instance, dimension, group, FUNCTIONS[function])


def exists(function: int, instance: int, dimension: int) -> bool:
    return function in FUNCTIONS and instance in ALL_INSTANCES and dimension in ALL_DIMENSIONS


def matching(glob: str) -> list[str]:
    """The ids that fit a pattern. An instance or a dimension is a usual one unless it is spelt out."""
    glob = re.sub(r"(?<=[fid])0*([0-9]+)(?=-[id*]|$)", lambda number: number[1].zfill(2), glob)

    def spelt_out(letter: str, usual: Iterable[int], allowed: range) -> Iterable[int]:
        field = re.search(rf"{letter}((?:[0-9]|\[[0-9-]+\])+)(?=-|$)", glob)
        return map(int, matches((f"{n:02}" for n in allowed), field[1])) if field else usual

    instances = spelt_out("i", INSTANCES, ALL_INSTANCES)
    return matches(ids(FUNCTIONS, instances, spelt_out("d", DIMENSIONS, ALL_DIMENSIONS)), glob)


@lru_cache(maxsize=4096)
def entry(function: int, instance: int, dimension: int) -> Entry:
    which = identify(problem_id(function, instance, dimension))
    if which is None:
        raise InputError(
            f"BBOB has no function {function}, instance {instance} in dimension {dimension}. "
            f"Choose a function from 1 to {len(FUNCTIONS)}, an instance up to {ALL_INSTANCES[-1]:,} and a "
            f"dimension from {ALL_DIMENSIONS[0]} to {ALL_DIMENSIONS[-1]}."
        )
    best = optimum(function, instance)
    return Entry(
        id=problem_id(function, instance, dimension),
        name=f"BBOB f{function} {which.name} (i{instance}, {dimension}-D)",
        suite="bbob",
        dimension=dimension,
        description=_DEFINITIONS[function - 1][1],
        source=_SOURCE,
        best_known=best,
        solved_at=best + PRECISION,
        budget=10_000 * dimension,
        tags=(which.group,),
    )


@lru_cache(maxsize=4096)
def optimum(function: int, instance: int) -> float:
    """The least value, a Cauchy number drawn as the suite draws it, so that it is known without `ioh`."""
    seed = {4: 3, 18: 17}.get(function, function) + 10_000 * instance
    hundredths = math.floor(10_000 * _normal(seed) / _normal(seed + 1) + 0.5)
    return min(1000.0, max(-1000.0, hundredths / 100))


def _normal(seed: int) -> float:
    """Box and Muller's transform of two numbers from Park and Miller's generator, with a shuffle table."""
    modulus = 2**31 - 1
    stream = [seed := seed * 16_807 % modulus for _ in range(42)]
    table = stream[39:7:-1]
    drawn = [table[0]]
    for refill in stream[40:]:
        slot = drawn[-1] // 67_108_865
        drawn.append(table[slot])
        table[slot] = refill
    return math.sqrt(-2 * math.log(drawn[1] / modulus)) * math.cos(2 * math.pi * drawn[2] / modulus)


def library() -> ModuleType:
    try:
        import ioh
    except ImportError as error:
        raise missing_extra("BBOB", "bbob") from error
    return ioh


class _IohFunction:
    """Travels to a worker as its three numbers, because ioh's problems cannot be pickled."""

    def __init__(self, *numbers: int) -> None:
        self._numbers = numbers
        self._evaluate = library().get_problem(*numbers)

    def __call__(self, X: Floats) -> Floats:
        return np.array(self._evaluate(X.tolist()))

    def __reduce__(self) -> tuple[Any, ...]:
        return _IohFunction, self._numbers


def build(entry: Entry, noise: bool) -> Problem:
    numbers = map(int, re.findall("[0-9]+", entry.id))
    return described(entry, _IohFunction(*numbers), [(-BOUND, BOUND)] * entry.dimension)
