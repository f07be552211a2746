"""What users' own models cost: equations beside the built-in models."""

from functools import partial
from pathlib import Path

import numpy as np
from side_by_side import best_seconds

from eacop import Problem
from eacop.evaluation.space import Space
from eacop.problems import get

ROOT = Path(__file__).resolve().parents[1]
BATCH = 90


def one_by_one(problem: Problem, points: np.ndarray) -> None:
    for x in points:
        problem.evaluate(x)


def equations(example: str, built_in: str, optimum: list[float]) -> None:
    problems = get(ROOT / "examples" / example), get(built_in)
    space = Space(problems[1])
    anywhere = space.to_natural(space.uniform(np.random.default_rng(0), BATCH))
    for place, points in (("random points", anywhere), ("the optimum", np.tile(optimum, (BATCH, 1)))):
        np.testing.assert_allclose(*(problem.evaluate(points).objective for problem in problems), rtol=1e-5)
        tasks = [partial(call, each, points) for call in (Problem.evaluate, one_by_one) for each in problems]
        costs = 1e6 * np.reshape(best_seconds(*tasks, repeats=15), (2, 2)) / BATCH
        figures = "".join(f"{ours:10.1f}{theirs:10.1f}{ours / theirs:7.2f}x" for ours, theirs in costs)
        print(f"{built_in:18}{place:14}{figures}")


if __name__ == "__main__":
    print("µs per evaluation. Target: equations cost at most 2x the built-in model.")
    print(
        f"{'':32}{f'in batches of {BATCH}':>28}{'one by one':>28}\n{'':32}"
        + f"{'TOML':>10}{'built-in':>10}{'':8}" * 2
    )
    equations(
        "alpha_pinene/alpha_pinene.toml", "bio/alpha-pinene", [5.926e-5, 2.963e-5, 2.047e-5, 2.745e-4, 4e-5]
    )
    equations(
        "ethanol/ethanol.toml", "bio/ethanol-10", [0.79, 0, 0.83, 1.77, 2.34, 3.18, 4.43, 5.42, 11.34, 5.1]
    )
