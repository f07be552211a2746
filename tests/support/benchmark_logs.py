"""Folders that ioh and coco-experiment really write, with every value that their problems returned."""

import io
import tarfile
import zipfile
from contextlib import chdir
from pathlib import Path

import ioh
import numpy as np
import pytest

# Written by the releases of ioh that the folders are named after.
EARLIER_IOH = Path(__file__).parents[1] / "exchange" / "earlier_ioh"


def search(evaluate, dimension, seed, evaluations=150):
    """The values met by a random walk downhill within BBOB's box."""
    rng, values = np.random.default_rng(seed), []
    best, step = rng.uniform(-4, 4, dimension), 1.0
    for _ in range(evaluations):
        x = np.clip(best + step * rng.normal(size=dimension), -5, 5)
        values.append(evaluate(x))
        best, step = (x, 1.5 * step) if values[-1] == min(values) else (best, 0.9 * step)
    return np.array(values)


def ioh_folder(folder, problems, name="walk", repeats=1, run=search, **settings):
    """Log runs on some of ioh's problems, and return their values in that order."""
    logger = ioh.logger.Analyzer(
        root=str(folder.parent), folder_name=folder.name, algorithm_name=name, **settings
    )
    values = []
    for problem in problems:
        problem.attach_logger(logger)
        for _ in range(repeats):
            values.append(run(problem, problem.meta_data.n_variables, len(values)))
            problem.reset()
        problem.detach_logger()
    logger.close()
    return values


def coco_folder(parent, suite="bbob", instances="1,2,1", functions="1,8", dimensions="1,2", run=search):
    """Log one run on each problem, with a restart midway. Returns the folder, and each id with its values."""
    cocoex = pytest.importorskip("cocoex")
    cocoex.log_level("error")
    runs = []
    with chdir(parent):
        choice = f"function_indices: {functions} dimension_indices: {dimensions}"
        observer = cocoex.Observer(
            suite if suite == "bbob-biobj" else "bbob", f'result_folder: {suite} algorithm_name: "walk, v2"'
        )
        for problem in cocoex.Suite(suite, f"instances: {instances}", choice):
            problem.observe_with(observer)
            first = run(problem, problem.dimension, len(runs), 20)
            observer.signal_restart(problem)
            runs.append((problem.id, np.append(first, run(problem, problem.dimension, 100 + len(runs)))))
            problem.free()
    return parent / observer.result_folder, runs


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for path, content in files.items():
            archive.writestr(path, content)
    return "logs.zip", stream.getvalue()


def tarred(files, mode="w:gz"):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode=mode) as archive:
        for path, content in files.items():
            member = tarfile.TarInfo(path)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return "logs.tgz", stream.getvalue()


def held(trace, counts):
    """A curve's value after each of these numbers of evaluations."""
    return trace.objective[trace.evaluations.searchsorted(counts, side="right") - 1]
