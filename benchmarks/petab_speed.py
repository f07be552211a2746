"""The processor time of a PEtab evaluation, with the default integrator and with libroadrunner.

Usage: python benchmarks/petab_speed.py FOLDER
FOLDER holds problems of the Benchmark-Models-PEtab collection, each in a folder of its own.
"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from side_by_side import best_seconds

from eacop.evaluation.space import Space
from eacop.problems import get
from eacop.problems.models.petab.objective import Objective

POINTS = 100  # more than an objective remembers


def report(path: Path) -> None:
    problems = get(path), get(path)
    designs = [problem.simulated.design for problem in problems]
    designs[1].settings = replace(designs[1].settings, compiled=False)
    space, rng = Space(problems[0]), np.random.default_rng(0)
    nominal = np.array([each.nominal for each in designs[0].estimated])
    beside_nominal = nominal * (1 + 1e-12 * rng.random((POINTS, len(nominal))))
    anywhere = space.to_natural(space.uniform(rng, POINTS))

    line = f"{path.parent.name.split('_')[0]:10}"
    for points in (beside_nominal, anywhere):
        ours, theirs = best_seconds(*(partial(each.evaluate, points) for each in problems), repeats=5)
        line += f"{1e3 * ours / POINTS:8.2f}{1e3 * theirs / POINTS:8.2f}{theirs / ours:6.1f}x"
    ours, theirs = (problem.evaluate(anywhere).objective for problem in problems)
    both = np.isfinite(ours + theirs)
    line += f"{np.sum(~np.isfinite(ours)):6}{np.sum(~np.isfinite(theirs)):4}"
    line += f"{np.abs(ours[both] / theirs[both] - 1).max():12.0e}"
    ours, theirs = best_seconds(*(partial(Objective, design) for design in designs))
    print(f"{line}{ours - theirs:11.2f}", flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print(
        f"Each pair is the default and libroadrunner. Failures and differences are at {POINTS} random points."
    )
    print(f"{'':10}{'ms at nominal values':>23}{'ms at random points':>23}  failures  difference  compile, s")
    for file in sorted(Path(sys.argv[1]).glob("*/*.yaml")):
        report(file)
