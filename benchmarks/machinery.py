"""What storing and logging add to a study, and how the coordinator scales.

    python benchmarks/machinery.py              # beside a bare pool, at the size that the target is for
    python benchmarks/machinery.py --runs 120   # a short version, in which start-up weighs more
    python benchmarks/machinery.py --more       # also one worker, the coordinator's growth, and MLflow alone

Each study starts in a new workspace, so its time includes creating both databases.
"""

import argparse
import multiprocessing
import os
import statistics
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import psutil

from eacop import minimize
from eacop.problems import get
from eacop.system import collect_garbage_rarely

if TYPE_CHECKING:
    from eacop.storage import Workspace

PROBLEMS = 40
BUDGET = 50_000


@dataclass
class Usage:
    """Seconds until `stored` and `logged`, CPU seconds of each process and of this one, and peak memory."""

    stored: float = 0.0
    logged: float = 0.0
    waiting: float = 0.0
    megabytes: float = 0.0
    _total: float = 0.0
    _cpu: dict[tuple[str, int], float] = field(default_factory=dict)

    def sample(self, coordinator: psutil.Process) -> None:
        with suppress(psutil.Error, IndexError):
            self.megabytes = max(self.megabytes, coordinator.memory_info().rss / 2**20)
            family = [coordinator, *coordinator.children(recursive=True)]
            self._total = max(self._total, sum(sum(process.cpu_times()[:4]) for process in family))
            for process in family:
                module = process.cmdline()[-1].rpartition(".")[2]  # a guard counts with its child
                kind = "coordinator" if process is coordinator else module
                self._cpu[kind, process.pid] = sum(process.cpu_times()[:2])

    def cpu(self, kind: str) -> float:
        return sum(seconds for (of, _), seconds in self._cpu.items() if of == kind)

    def workers_cpu(self) -> float:
        """Workers end between two samples, so their time comes from a total that includes ended children."""
        return self._total - self.cpu("coordinator") - self.cpu("logger")


def optimise(job: tuple[str, int]) -> float:
    return minimize(get(job[0]), method="eacop", max_evals=BUDGET, seed=job[1]).fun


def bare_pool(jobs: list[tuple[str, int]]) -> tuple[float, float]:
    """Wall-clock and CPU seconds of the same optimisations on two processes that store nothing."""
    began, cpu = time.perf_counter(), sum(os.times()[2:4])
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(optimise, jobs))
    return time.perf_counter() - began, sum(os.times()[2:4]) - cpu


@contextmanager
def new_workspace() -> Iterator["Workspace"]:
    from eacop.storage import Workspace

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:
        stores = f"sqlite:///{home}/eacop.db", f"sqlite:///{home}/mlflow.db"
        with closing(Workspace.open(home, *stores)) as workspace:
            yield workspace


def run_study(runs: int, budget: int, workers: int, until_logged: bool = True) -> Usage:
    from eacop.experiments import Study, control

    usage, began, cpu = Usage(), time.perf_counter(), time.process_time()
    with new_workspace() as workspace:
        study = Study("benchmark", "lm/*", "eacop", runs=runs // PROBLEMS, max_evals=budget)
        control.submit(workspace, study, workers=workers)
        [coordinator] = [p for p in psutil.Process().children() if "coordinator" in p.cmdline()[-1]]
        while (status := control.wait(workspace, study.name, timeout=1, logged=False)).active:
            usage.sample(coordinator)
        usage.stored = time.perf_counter() - began
        usage.sample(coordinator)
        while until_logged and not (status := control.wait(workspace, study.name, timeout=0.5)).settled:
            usage.sample(coordinator)
        usage.logged, usage.waiting = time.perf_counter() - began, time.process_time() - cpu
        if status.finished != runs or (until_logged and not status.complete):
            raise SystemExit(status.message)
        with suppress(psutil.Error):
            coordinator.terminate()
            coordinator.wait()
    return usage


def overhead(runs: int, with_one_worker: bool) -> None:
    from eacop.experiments.study.planning import run_seed

    ids = [f"lm/{number:02}" for number in range(1, PROBLEMS + 1)]
    jobs = [(problem, run_seed(0, problem, run + 1)) for run in range(runs // PROBLEMS) for problem in ids]
    # A shared machine's speed drifts, so the pool runs both before and after.
    before, two, after = bare_pool(jobs), run_study(runs, BUDGET, workers=2), bare_pool(jobs)
    bare_wall, bare_cpu = map(statistics.mean, zip(before, after, strict=True))
    print(f"{runs:,} LM runs of {BUDGET:,} evaluations")
    print(f"  bare pool of 2: {bare_wall:.1f} s; stored: {two.stored:.1f} s; logged: {two.logged:.1f} s")
    print(f"  until stored / bare pool: {two.stored / bare_wall:.2f} (target: at most 1.1)")
    print(f"  until logged / bare pool: {two.logged / bare_wall:.2f}")
    print(f"  workers' CPU / bare pool's: {two.workers_cpu() / bare_cpu:.2f} (target: at most 1.03)")
    costs = {"bare": bare_cpu, "worker": two.workers_cpu()}
    costs |= {kind: two.cpu(kind) for kind in ("coordinator", "logger")}
    costs["command"] = two.waiting
    listed = ", ".join(f"{kind} {1000 * seconds / runs:.1f}" for kind, seconds in costs.items())
    print(f"  CPU ms per run, start-up included: {listed}")
    if with_one_worker:
        one = run_study(runs, BUDGET, workers=1, until_logged=False)
        print(f"  1 worker / 2 workers, until stored: {one.stored / two.stored:.2f} (target: at least 1.8)")


def least_logging(runs: int) -> None:
    """What MLflow's client takes for a run that holds next to nothing, with the logger's own tuning."""
    from eacop.storage.mlflow import connection

    with new_workspace() as workspace:
        collect_garbage_rarely()
        connection.tune_for_logging(workspace)
        with connection.connect(workspace) as client:
            from mlflow.entities import Metric, Param

            began = time.process_time()
            for _ in range(runs):
                run = client.create_run("0").info.run_id
                client.log_batch(
                    run, [Metric("objective", 1.0, 1, 0)], [Param("seed", "0")], synchronous=True
                )
                client.set_terminated(run)
            each = (time.process_time() - began) / runs
    print(f"MLflow's CPU for a run of one metric and one parameter, without its start: {1000 * each:.1f} ms")


def growth(runs: int) -> None:
    few, many = (run_study(count, budget=10, workers=2, until_logged=False) for count in (runs, 10 * runs))
    print(f"{runs:,} and {10 * runs:,} runs of 10 evaluations")
    print(f"  coordinator's peak memory: {few.megabytes:.0f} MB and {many.megabytes:.0f} MB (target: flat)")
    each = (many.cpu("coordinator") - few.cpu("coordinator")) / (9 * runs)
    print(f"  coordinator's CPU for each further run: {1000 * each:.2f} ms")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=1000, help=f"a multiple of {PROBLEMS}")
    parser.add_argument("--more", action="store_true")
    asked = parser.parse_args()
    size = max(asked.runs // PROBLEMS, 1) * PROBLEMS
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    overhead(size, asked.more)
    if asked.more:
        growth(size)
        least_logging(size)
