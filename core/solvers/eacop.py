"""EACOP: section 2 of Egea, Martí and Banga, "An evolutionary method for complex-process optimization".

Equation and algorithm numbers are the paper's. Where it is silent we clip a go-beyond point to the bounds,
keep the last improving point of its chain, and replace a stuck best member like any other.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.errors import InputError
from eacop.evaluation.batch import Evaluating
from eacop.evaluation.evaluator import Evaluator
from eacop.solvers.base import Solver, setting


@dataclass(frozen=True)
class Options:
    nchange: int | None = setting(
        22, "Iterations without improvement after which a member is replaced; none for never.", low=0
    )
    population: int | None = setting(
        None,
        "Members, an even number; none for the smallest b with b² − b ≥ 10 × variables.",
        low=4,
        high=200,
    )
    go_beyond: bool = setting(True, "Follow each improving direction further (Algorithm 1).")
    clip: str = setting(
        "corners",
        "What is kept within the bounds: the corners of the box in which a child is drawn, as in the paper, "
        "or the children themselves, which puts many on a bound.",
        choices=("corners", "children"),
    )

    def __post_init__(self) -> None:
        if self.population is not None and self.population % 2:
            raise InputError(f"Option 'population' is {self.population}. Give an even number.")


@dataclass
class Population:
    """Members (b, dim), their values (b,), and for how many iterations each has not improved (b,)."""

    members: Floats
    values: Floats
    stuck: Ints

    def sort(self) -> None:
        """Equation 8: the best first."""
        order = self.values.argsort(kind="stable")
        self.members, self.values, self.stuck = self.members[order], self.values[order], self.stuck[order]

    def replace(self, rows: Ints, members: Floats, values: Floats) -> None:
        self.members[rows], self.values[rows], self.stuck[rows] = members, values, 0


def search(evaluator: Evaluator, rng: np.random.Generator, options: Options) -> None:
    for _ in generations(evaluator, rng, options):
        pass


def generations(evaluator: Evaluator, rng: np.random.Generator, options: Options) -> Iterator[Population]:
    """Algorithm 2. Yields the population, which is then changed in place, before each iteration."""
    population = initial_population(
        evaluator, rng, options.population or population_size(evaluator.space.dim)
    )
    while True:
        yield population
        iterate(population, evaluator, rng, options)


def iterate(
    population: Population, evaluator: Evaluating, rng: np.random.Generator, options: Options
) -> None:
    """One pass of Algorithm 2's loop."""
    population.sort()
    size, dim = population.members.shape
    children = combine(population.members, rng.random((size, size - 1, dim)), options.clip)
    child_values = evaluator(children.reshape(-1, dim)).reshape(size, size - 1)

    # The (1+1) update of section 2.3: a member gives way only to the best of its own children.
    improved = (child_values.min(axis=1) < population.values).nonzero()[0]
    population.stuck += 1
    if len(improved):
        best = improved, child_values[improved].argmin(axis=1)
        heirs, heir_values = children[best], child_values[best]
        if options.go_beyond:
            heirs, heir_values = go_beyond(evaluator, rng, population.members[improved], heirs, heir_values)
        population.replace(improved, heirs, heir_values)

    if options.nchange is not None:
        stuck = (population.stuck > options.nchange).nonzero()[0]
        if len(stuck):
            newcomers = evaluator.space.uniform(rng, len(stuck))
            population.replace(stuck, newcomers, evaluator(newcomers))


def population_size(dim: int) -> int:
    """Table 1: the first even b with b² − b ≥ 10 × dim."""
    size = 4
    while size * size - size < 10 * dim:
        size += 2
    return size


def initial_population(evaluator: Evaluator, rng: np.random.Generator, size: int) -> Population:
    """Section 2.1: from a Latin hypercube, the best half by quality and the other half at random."""
    affordable = min(10 * evaluator.space.dim, evaluator.remaining)
    diverse = evaluator.space.latin_hypercube(rng, max(affordable, size))
    diverse = np.concatenate([evaluator.starts, diverse])
    return chosen_from(diverse, evaluator(diverse), rng, size)


def chosen_from(diverse: Floats, values: Floats, rng: np.random.Generator, size: int) -> Population:
    ranked, half = values.argsort(kind="stable"), size // 2
    chosen = np.concatenate([ranked[:half], rng.choice(ranked[half:], size - half, replace=False)])
    return Population(diverse[chosen], values[chosen], np.zeros(size, dtype=np.int64))


def combine(members: Floats, r: Floats, clip: str = "corners") -> Floats:
    """Equations 9 to 14: b − 1 children for each sorted member, from uniform numbers r (b, b − 1, dim).

    The corners c1 = x − d(1 + αβ) and c2 = x + d(1 − αβ) are 2d apart, which saves passes over memory.
    """
    partners, offset = _pairing(len(members))
    parents = members[:, None, :]
    span = members.take(partners, axis=0)
    span -= parents  # 2d, equation 11
    if clip == "children":
        span *= r - offset
        span += parents
        return span.clip(0.0, 1.0, out=span)
    c1 = parents - span * offset  # equation 9
    c2 = np.add(c1, span, out=span)  # equation 10
    # The paper defines both as points "within the search space".
    c1.clip(0.0, 1.0, out=c1)
    c2.clip(0.0, 1.0, out=c2)
    c2 -= c1
    c2 *= r
    return np.add(c1, c2, out=c1)  # equation 14


@lru_cache(maxsize=8)
def _pairing(size: int) -> tuple[Ints, Floats]:
    """For each member i, its partners j ≠ i (b, b − 1) and their (1 + αβ)/2 (b, b − 1, 1)."""
    i = np.arange(size)[:, None]
    j = np.arange(size - 1) + (np.arange(size - 1) >= i)
    alpha = np.sign(j - i)  # equation 12
    beta = (np.abs(j - i) - 1) / (size - 2)  # equation 13
    return j, ((1 + alpha * beta) / 2)[:, :, None]


def go_beyond(
    evaluator: Evaluating, rng: np.random.Generator, parents: Floats, children: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """Algorithm 1, with all chains advancing together. Returns each one's last improving point and value."""
    ends, end_values = children.copy(), values.copy()
    chains = np.arange(len(children))
    improvement, shrink = 1, 1.0  # `shrink` is the paper's Λ
    while True:
        beyond = children + (children - parents) * (rng.random(children.shape) / shrink)
        beyond_values = evaluator(beyond.clip(0.0, 1.0, out=beyond))
        better = (beyond_values < values).nonzero()[0]
        if not len(better):
            break
        parents, children = children.take(better, axis=0), beyond.take(better, axis=0)
        chains, values = chains[better], beyond_values[better]
        ends[chains], end_values[chains] = children, values
        improvement += 1
        if improvement == 2:
            improvement, shrink = 0, shrink / 2
    return ends, end_values


SOLVER = Solver(
    name="eacop",
    label="EACOP",
    summary="The evolutionary method of Egea, Martí and Banga, as published: no local search.",
    options=Options,
    search=search,
    revision=2,
)
