"""Studies of problems and methods that exist only in memory."""

import pickletools
import shutil
import sqlite3
import sys
from pathlib import Path

import numpy as np
import pytest

from eacop import EacopError, InputError, Problem, examples, minimize
from eacop.experiments import Method, Study, control
from eacop.problems import get
from eacop.solvers import SOLVERS
from eacop.storage import results
from support.kernels import started_kernel
from support.workspaces import in_process, run_in_process, without_logger

BOX = [(-2, 2), (-2, 2)]
CELL = """
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.optimize import NonlinearConstraint

from eacop import Outcome, Problem
from eacop.solvers.base import Solver, setting

table = pd.DataFrame({"centre": [0.5, CENTRE]})

@dataclass(frozen=True)
class Options:
    width: int = setting(10, "Points in a batch.", low=1)

@lru_cache
def offset():
    return 3.0

def cost(x, scale):
    return Outcome(scale * np.sum((x - table.centre.to_numpy()) ** 2) + offset(), ineq=[x[0] - 1])

def search(evaluator, rng, options):
    while True:
        evaluator(rng.random((options.width, evaluator.space.dim)))

problem = Problem(
    cost, [(-2, 2), (0, 2)], args=(2,), names=["T", "solvent"], categories={"solvent": ["a", "b", "c"]},
    constraints=NonlinearConstraint(lambda x: x[0], 0.75, np.inf), name="Column / 2",
)
solver = Solver("scatter", "Scatter", "At random.", Options, search)
"""


def cell(centre=1, file="cell-1.py"):
    names = {"__name__": "__main__"}
    exec(compile(CELL.replace("CENTRE", str(centre)), file, "exec"), names)
    return names["problem"], names["solver"]


def blind(evaluator, rng, width=5):
    while True:
        evaluator(rng.random((width, evaluator.space.dim)))


def test_a_cell_is_one_version_until_it_is_edited():
    first, again, edited = (Study("s", *each) for each in (cell(), cell(file="cell-2.py"), cell(centre=2)))
    assert first == again
    assert first.methods == edited.methods
    assert first.problems != edited.problems


def test_what_is_stored_names_only_public_parts():
    study = Study("s", *cell())
    for script in (study.problems[0], study.methods[0].solver):
        steps = pickletools.genops(Path(script).with_name("objects.pickle").read_bytes())
        modules = {word for _, word, _ in steps if isinstance(word, str) and word.startswith("eacop")}
        assert modules <= {"eacop", "eacop.solvers.base"}
        assert not Path(script).stat().st_mode & 0o077 or sys.platform == "win32"


def test_a_study_gives_what_the_objects_give_and_outlasts_their_files(workspace):
    problem, solver = cell()
    methods = [Method(solver, {"width": 7}), Method(blind, label="Mine"), SOLVERS["de"]]
    study = Study("s", [problem], methods, runs=1, max_evals=60)
    run_in_process(workspace, study)
    shutil.rmtree(Path(study.problems[0]).parents[1])
    with in_process():
        control.extend(workspace, "s", runs=2)
    runs = results.runs_table(workspace, ["s"])
    assert {*runs.problem_name} == {"Column / 2"}
    assert len(runs) == 6
    calls = {"scatter:width=7": (solver, {"width": 7}), "Mine": (blind, {}), "de": ("de", {})}
    for run in runs.itertuples():
        method, options = calls[run.method]
        direct = minimize(problem, method=method, options=options, max_evals=60, seed=int(run.seed))
        assert run.objective == direct.fun


def test_namesakes_are_numbered_and_hide_no_library():
    def numpy(evaluator, rng):
        evaluator(np.full(2, 0.5))

    problems = [Problem(lambda x, c=c: x @ x + c, BOX) for c in (1, 2)]
    study = Study("s", problems, [lambda e, r: e(np.zeros(2)), lambda e, r: e(np.ones(2)), numpy])
    assert [get(ref).name for ref in study.problems] == ["objective", "objective 2"]
    assert [get(ref).evaluate([0, 0]).objective[0] for ref in study.problems] == [1, 2]
    assert [method.label for method in study.methods] == ["method 1", "method 2", "numpy_"]


def test_what_came_from_get_is_its_reference(tmp_path):
    path = Path(shutil.copy(Path(examples.__file__).parent / "ethanol" / "ethanol.toml", tmp_path))
    assert Study("s", [get("Branin"), get(path)], "de").problems == ("lm/01", str(path))
    narrowed = get("Branin")
    narrowed.upper[0] = narrowed.start_upper[0] = 0
    assert get(Study("s", narrowed, "de").problems[0]).upper[0] == 0
    with pytest.raises(InputError, match="Give noise=False to the study"):
        Study("s", get("cec2005/f04-d10", noise=False), "de")


def test_what_cannot_be_stored_is_refused_at_once():
    link, earlier = sqlite3.connect(":memory:"), minimize(lambda x: x @ x, BOX, max_evals=20)
    with pytest.raises(InputError, match=r"'objective' cannot be stored.*sqlite3.Connection.*open files"):
        Study("s", Problem(lambda x: link.total_changes, BOX), "de")
    with pytest.raises(InputError, match="it uses a Result of eacop"):
        Study("s", "lm/01", lambda evaluator, rng: evaluator(earlier.x))
    link.close()


def test_another_python_gets_the_names_and_the_cause(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys.implementation, "cache_tag", "cpython-39")
        [ref] = Study("s", cell()[0], "de").problems
    assert get(ref).categories == {1: ("a", "b", "c")}
    with pytest.raises(EacopError, match="stored by cpython-39, and no other Python can load them"):
        get(ref).evaluate([0, 0])


def test_a_study_from_a_kernel_goes_on_without_it(workspace, tmp_path, monkeypatch):
    monkeypatch.setenv("EACOP_HOME", str(without_logger(workspace).home))
    (helper := tmp_path / "plant.py").write_text(
        "SHIFT = 0.25\ndef loss(x):\n    return sum((x - SHIFT) ** 2)\n"
    )
    code = """
import plant
from eacop import Problem
from eacop.experiments import Study, control
from eacop.storage import Workspace

floor = 5

def centre(evaluator, rng):
    evaluator([0.5, 0.5])

problem = Problem(lambda x: plant.loss(x) + floor, [(-2, 2)] * 2, name="Plant")
study = Study("Cells", [problem], [centre], runs=1)
study.to_toml()
"""
    with started_kernel(tmp_path) as kernel:
        assert kernel.run(code).text == kernel.run(f"# again\n{code}").text
        kernel.run("control.submit(Workspace.open(), study)")
    helper.unlink()
    control.extend(workspace, "Cells", runs=2)
    assert control.wait(workspace, "Cells").finished == 2
    runs = results.runs_table(workspace, ["Cells"])
    assert runs[["problem_name", "method", "objective"]].values.tolist() == [["Plant", "centre", 5.125]] * 2
