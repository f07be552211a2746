"""What users' own models cost: equations beside the built-in models, and PEtab beside bare libroadrunner.

Usage: python benchmarks/models.py [FOLDER]

FOLDER holds the PEtab problem Boehm_JProteomeRes2014, which is not ours to ship.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from side_by_side import best_seconds

from eacop import Problem
from eacop.problems import get
from eacop.problems.tables import read_table
from eacop.space import Space

ROOT = Path(__file__).resolve().parents[1]
BOEHM = "Boehm_JProteomeRes2014"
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


def bare_boehm(folder: Path, names: tuple[str, ...]):
    """The same likelihood written by hand for this one problem, at the same tolerances."""
    import roadrunner

    runner = roadrunner.RoadRunner(str(folder / f"model_{BOEHM}.xml"))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-8, 1e-10
    runner.timeCourseSelections = ["[STAT5A]", "[STAT5B]", "[pApA]", "[pApB]", "[pBpB]"]
    data = read_table(folder / f"measurementData_{BOEHM}.tsv")
    times, measured = data.numbers("time")[:16].tolist(), data.numbers("measurement").reshape(3, 16)
    rates = [(i, name) for i, name in enumerate(names) if not name.startswith("sd_")]
    noise = [names.index(name) for name in data.text("noiseParameters")[::16]]
    runner["ratio"], c = 0.693, 0.107

    def likelihood(x: np.ndarray) -> float:
        for i, name in rates:
            runner[name] = x[i]
        runner.reset()
        a, b, aa, ab, bb = np.array(runner.simulate(times=times)).T
        total_a, total_b = ab + c * (a + 2 * aa), ab + (1 - c) * (b + 2 * bb)
        shares = (ab + 2 * c * aa) / total_a, (ab + 2 * (1 - c) * bb) / total_b, total_a / (total_a + total_b)
        sigma = x[noise, None]
        return 0.5 * np.sum(np.log(2 * np.pi * sigma**2) + ((100 * np.array(shares) - measured) / sigma) ** 2)

    return likelihood


def petab(folder: Path) -> None:
    problem, table = get(folder / f"{BOEHM}.yaml"), read_table(folder / f"parameters_{BOEHM}.tsv")
    x = table.numbers("nominalValue")[table.numbers("estimate") == 1]
    bare = bare_boehm(folder, problem.names)
    np.testing.assert_allclose(problem.evaluate(x).objective, bare(x), atol=1e-3)
    points = np.tile(x, (100, 1))
    ours, theirs = best_seconds(
        partial(problem.evaluate, points), lambda: list(map(bare, points)), repeats=15
    )
    print(f"\nBoehm at its nominal point: {10 * ours:.2f} ms; bare libroadrunner: {10 * theirs:.2f} ms.")
    print(f"Ratio {ours / theirs:.2f}x. Target: near 1x.")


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
    boehm = Path(sys.argv[1]) if sys.argv[1:] else ROOT.parent / "shared" / "problems" / "petab" / BOEHM
    if boehm.exists():
        petab(boehm)
    else:
        print(f"\nPEtab is skipped: give the folder of {BOEHM}, from the Benchmark-Models-PEtab collection.")
