"""The cost of a point of the CEC'2005 functions, beside `optproblems`.

Usage: python benchmarks/cec2005.py
"""

from functools import partial

import numpy as np
from optproblems import cec2005 as plain
from side_by_side import best_seconds

from eacop.problems import get

BATCH, TARGET = 306, 50


def compare(number: int, size: int) -> str:
    # A run keeps one generator for its noise; `evaluate` would make a new one on every call.
    problem = get(f"cec2005/f{number:02}-d{size}", noise=False)
    reference = getattr(plain, f"F{number}")(size)
    points = np.random.default_rng(0).uniform(problem.lower, problem.upper, (BATCH, size))
    lists = points[:20].tolist()
    theirs, batched, alone = best_seconds(
        lambda: [reference.objective_function(x) for x in lists],
        partial(problem.evaluate, points),
        lambda: [problem.evaluate(x) for x in points],
        repeats=9,
    )
    theirs, batched, alone = 1e6 * theirs / len(lists), 1e6 * batched / BATCH, 1e6 * alone / BATCH
    ours = "".join(f"{cost:10.2f}{theirs / cost:8.0f}x" for cost in (batched, alone))
    return f"{problem.name:12}{theirs:12.0f}{ours}"


if __name__ == "__main__":
    print(f"µs per evaluation. Target: {TARGET}x in batches of {BATCH} on F16, F18, F21 and F24 at 30-D.")
    print(f"{'':12}{'optproblems':>12}{'batched':>10}{'':9}{'alone':>10}")
    for size in (30, 10):
        for number in (16, 18, 21, 24):
            print(compare(number, size))
