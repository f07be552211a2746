"""How long a command takes to print its answer into a pipe, beside a user's script with lmfit.

    python benchmarks/first_answer.py            # the fermentation example and tiny studies
    python benchmarks/first_answer.py --others   # also the other examples, which have no peer

The figures are medians of wall-clock seconds, over rounds that start the programs in turn. The round before
them, which fills the caches of Python and numba, is not counted.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parent / "examples"
FERMENTATION = str(EXAMPLES / "fermentation" / "fermentation.toml")
EACOP = [sys.executable, "-P", "-m", "eacop.app.cli"]
TINY = ["--runs", "1", "--max-evals", "100"]
PEER, FIT = "lmfit and SciPy, fermentation", "eacop fit, fermentation"

# Each has a command, and text that follows its answer.
MAIN = {
    PEER: ([sys.executable, str(HERE / "lmfit_fermentation.py"), FERMENTATION], "[[Correlations]]"),
    FIT: ([*EACOP, "fit", FERMENTATION], "The objective is"),
    "eacop run, tiny, Branin": ([*EACOP, "run", "-p", "Branin", *TINY], "Mean rank over"),
    "eacop run, 2 methods x 3 tiny runs": (
        [*EACOP, "run", "-p", "Branin", "-m", "eacop-plus", "-m", "de", "--runs", "3", "--max-evals", "100"],
        "Mean rank over",
    ),
    "eacop run, tiny, a Python model": (
        [*EACOP, "run", "-p", str(EXAMPLES / "reactor" / "reactor.py"), *TINY],
        "Mean rank over",
    ),
}
OTHERS = {
    f"eacop fit, {name}": ([*EACOP, "fit", str(EXAMPLES / name)], "The objective is")
    for name in ("dosing/dosing.toml", "michaelis_menten/michaelis_menten.toml", "enzyme/enzyme.yaml")
} | {
    f"eacop run, tiny, {name}": (
        [*EACOP, "run", "-p", str(EXAMPLES / name), *TINY],
        "Mean rank over",
    )
    for name in ("ethanol/ethanol.toml", "enzyme/enzyme.yaml")
}


def timed(command: list[str], cue: str, home: Path) -> tuple[float, float]:
    """The seconds until the answer, and until the command has ended."""
    began, answered, lines = time.perf_counter(), None, []
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
    with subprocess.Popen(command, env=os.environ | {"EACOP_HOME": str(home)}, **streams) as process:
        for line in process.stdout:
            lines.append(line)
            if answered is None and cue in line:
                answered = time.perf_counter() - began
    if process.returncode or answered is None:
        raise SystemExit("".join(lines))
    ended = time.perf_counter() - began
    time.sleep(0.5)  # for the coordinator to end, so that it neither helps nor hinders the next
    return answered, ended


def compare(programs: dict[str, tuple[list[str], str]], rounds: int) -> None:
    times = defaultdict(list)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for command, cue in programs.values():
            timed(command, cue, Path(folder, "used"))
        for turn in range(rounds):
            for place, (name, (command, cue)) in enumerate(programs.items()):
                times[name, "used"].append(timed(command, cue, Path(folder, "used")))
                times[name, "new"].append(timed(command, cue, Path(folder, f"{turn}-{place}")))
    medians = {key: [*map(statistics.median, zip(*each, strict=True))] for key, each in times.items()}
    print(f"{'seconds to the answer (and to the end)':50}  used workspace   new workspace")
    for name in programs:
        cells = (f"{medians[name, home][0]:7.2f} ({medians[name, home][1]:4.1f})" for home in ("used", "new"))
        print(f"{name:50}", *cells, sep="  ")
    ratios = (f"{medians[FIT, home][0] / medians[PEER, home][0]:.2f} {home}" for home in ("used", "new"))
    print(f"eacop fit / lmfit: {', '.join(ratios)} (target: at most 1). A tiny run's target is 1.5 s.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--others", action="store_true")
    asked = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    compare(MAIN | OTHERS if asked.others else MAIN, asked.rounds)
