"""How long the fed-batch example takes to store its best recipe, and those of a sweep of ten values.

    python benchmarks/planned_studies.py

The figures are wall-clock seconds until the study is queued, and until its results are stored. "Warm" keeps
a process for the models, as the dashboard and the commands do. Each study starts its own coordinator.
"""

import tempfile
import time
from contextlib import closing, nullcontext
from pathlib import Path

from eacop.experiments import control
from eacop.experiments.execution import startup
from eacop.processes import warm
from eacop.storage import Workspace, results

MODEL = Path(__file__).resolve().parent.parent / "examples" / "fed_batch" / "fed_batch.toml"
SWEEP = " ".join(f"{0.24 + step / 100:.2f}" for step in range(10))
CASES = {"fit first, and recipe": MODEL, "recipe": MODEL, "sweep of 10": f"{MODEL}:Y_min={SWEEP}"}


def main() -> None:
    for kind in ("Python", "Warm"):
        kept = (
            warm.keeping(warm.FOR_EQUATIONS + warm.FOR_FITS, renew=True) if kind == "Warm" else nullcontext()
        )
        with kept, tempfile.TemporaryDirectory() as home, closing(Workspace.open(home)) as workspace:
            for title, ref in CASES.items():
                began = time.perf_counter()
                name = control.submit_planned(workspace, ref, "control")
                queued = time.perf_counter() - began
                control.wait(workspace, name, logged=False)
                stored, runs = time.perf_counter() - began, results.runs_table(workspace, [name])
                print(
                    f"{kind:7}{title:23}queued {queued:5.2f}   stored {stored:5.2f}   "
                    f"searching {runs.seconds.sum():5.2f}   best {runs.objective.max():.5f}"
                )
                while startup.settle(workspace):
                    time.sleep(0.2)


if __name__ == "__main__":
    main()
