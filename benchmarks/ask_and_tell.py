"""How a `Search` of 40 evaluations fares with several points at a time, and with rounded settings."""

import numpy as np

from eacop import Search
from eacop.problems import get

# None of these served to choose the search's rules.
FUNCTIONS, BUDGET, SEEDS = (3, 5, 7, 9, 12, 13, 17, 22), 40, range(5)
SETTINGS = {
    "exact": float,
    "three digits": lambda v: float(f"{v:.3g}"),
    "1% of the range": lambda v: round(v, 1),
}


def searched(problem, seed, count, setting):
    search = Search(list(zip(problem.lower, problem.upper, strict=True)), max_evals=BUDGET, seed=seed)
    while (points := search.ask(count)) is not None:
        points = np.vectorize(setting)(points)
        search.tell(points, problem.evaluate(points).objective)
    return search.result().fun


def sampled(problem, seed):
    points = np.random.default_rng(seed).uniform(problem.lower, problem.upper, (BUDGET, problem.dimension))
    return problem.evaluate(points).objective.min()


def mean_gap(best, *arguments):
    problems = [get(f"bbob/f{f:02}-i01-d{d:02}") for f in FUNCTIONS for d in (2, 3, 5)]
    gaps = [best(problem, seed, *arguments) - problem.best_known for problem in problems for seed in SEEDS]
    return f"{np.exp(np.log(np.maximum(gaps, 1e-3)).mean()):.2g}"


if __name__ == "__main__":
    print("random points:", mean_gap(sampled))
    for count in (1, 4):
        print(
            f"{count} at a time:", {name: mean_gap(searched, count, each) for name, each in SETTINGS.items()}
        )
