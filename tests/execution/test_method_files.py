"""Method files in studies: frozen, versioned, swept, and unable to hold a study up."""

import shutil

import pytest

from eacop import EacopWarning, InputError, minimize
from eacop.experiments import Method, Study, compare, control
from eacop.experiments.exchange.importing.reading import read_runs
from eacop.experiments.study.planning import plan
from eacop.experiments.study.stored import versions_by_study
from eacop.problems import get
from eacop.problems.data import read_table
from eacop.processes.child import STACK_SIGNAL
from eacop.storage import results
from support.model_files import write
from support.workspaces import PATIENCE, in_process, run_study, without_logger

STEPS = """
from shrink import FACTOR

def search(evaluator, rng, width=0.3, batch=20):
    best = rng.random(evaluator.space.dim)
    while True:
        points = (best + width * rng.normal(size=(batch, len(best)))).clip(0, 1)
        best, width = points[evaluator(points).argmin()], width * FACTOR
"""


def steps(factor):
    exec(STEPS.replace("from shrink import FACTOR", f"FACTOR = {factor}"), names := {})
    return names["search"]


def assert_runs_are_those_of(workspace, name, factors):
    """Each method's runs are what its code gives in this process."""
    table = results.runs_table(workspace, [name])
    assert set(table.method) == set(factors)
    for run in (results.run_detail(workspace, run_id) for run_id in table.run_id):
        again = minimize(
            get(run.problem),
            method=steps(factors[run.method]),
            options=run.options,
            max_evals=200,
            seed=run.seed,
        )
        assert (run.status, run.trace) == ("finished", again.trace)


@in_process()
def test_edit_run_again_and_compare_the_versions(workspace, tmp_path):
    path = write(tmp_path / "code", {"steps.py": STEPS, "shrink.py": "FACTOR = 1.0", "unused.py": ""})
    text = """
        name = "study"
        problems = ["lm/01"]
        runs = 2
        max_evals = 200
        methods = [{ solver = "code/steps.py", options = { width = [0.1, 0.2] } }]
    """
    run_study(workspace, Study.from_toml(write(tmp_path, {"study.toml": text})))
    first = {"steps:width=0.1": 1.0, "steps:width=0.2": 1.0}

    write(path.parent, {"unused.py": "# no part of the method"})
    assert control.extend(workspace, "study", methods=[f"{path}:width=0.1"]) == 0
    write(path.parent, {"shrink.py": "FACTOR = 0.5"})
    assert control.extend(workspace, "study", methods=[f"{path}:width=0.1"]) == 2
    shutil.rmtree(path.parent)
    control.extend(workspace, "study", runs=3)
    assert control.wait(workspace, "study", timeout=PATIENCE).finished == 9

    [(old, new)] = versions_by_study(workspace, path).values()
    factors = first | {f"steps:width=0.1 (version {new[:8]})": 0.5}
    assert old != new
    assert_runs_are_those_of(workspace, "study", factors)
    assert set(compare("study", workspace=workspace).ranking.method) == set(factors)

    compare("study", workspace=workspace).export(tmp_path / "runs.csv")
    table = read_table(tmp_path / "runs.csv")
    control.import_study(workspace, "again", read_runs(table).runs)
    assert set(results.runs_table(workspace, ["again"]).method_version) == {old, new}

    saved = Study.from_toml(write(tmp_path, {"saved.toml": control.study_toml(workspace, "study")}))
    assert {record.method_version for record in plan(saved).method_files.records} == {old, new}


def test_a_method_that_hangs_or_crashes_fails_only_its_own_runs(workspace, tmp_path):
    """The check's problems have at most four variables, so it passes."""
    without_logger(workspace)
    text = """
        import os, time

        def search(evaluator, rng, crash=False):
            while True:
                evaluator(rng.random((100, evaluator.space.dim)))
                while evaluator.space.dim > 4:
                    os._exit(3) if crash else time.sleep(0.01)
    """
    path = write(tmp_path, {"frail.py": text})
    methods = [path, Method(str(path), {"crash": True}), "de"]
    control.submit(
        workspace, Study("study", ["lm/01", "lm/26"], methods, runs=1, max_evals=300, stall_time=2)
    )
    status = control.wait(workspace, "study", timeout=PATIENCE)
    assert (status.finished, status.failed) == (4, 2)
    failed = results.runs_table(workspace, ["study"]).query("status == 'failed'")
    runs = {run.method: run for run in (results.run_detail(workspace, each) for each in failed.run_id)}
    place = "frail.py, line 7" if STACK_SIGNAL else "frail.py"
    assert f"{place}: The method asked for no evaluation for 2 s" in runs["frail"].error
    assert "code 3" in runs["frail:crash=true"].error
    assert [run.evaluations for run in runs.values()] == [100, 100]


def test_a_launch_refuses_what_cannot_run_and_warns_of_broken_rules(workspace, tmp_path):
    loose = (
        "def search(evaluator, rng):\n    while True: evaluator(2 * rng.random((99, evaluator.space.dim)))"
    )
    path = write(tmp_path, {"loose.py": loose})
    with pytest.raises(InputError, match=r"loose\.py cannot be launched.*no option 'size'"):
        control.submit(workspace, Study("study", "lm/01", f"{path}:size=3"))
    with workspace.lock("coordinator").held(0), pytest.warns(EacopWarning, match="leaves the bounds"):
        control.submit(workspace, Study("study", "lm/01", path))


@pytest.mark.parametrize("body", ["oops", "evaluator(rng.random(evaluator.space.dim)); oops", "return"])
def test_a_method_that_only_ever_crashes_is_not_launched(tmp_path, body):
    path = write(tmp_path, {"m.py": f"def search(evaluator, rng):\n    {body}"})
    with pytest.raises(InputError, match=r"m\.py cannot be launched.*(line 2: NameError|without evaluating)"):
        plan(Study("study", "lm/01", path))


def test_a_method_for_one_size_of_problem_is_launched(tmp_path):
    path = write(tmp_path, {"m.py": "def search(evaluator, rng):\n    evaluator(rng.random(2))"})
    assert [record.method for record in plan(Study("study", "lm/01", path)).method_files.records] == ["m"]


def test_files_of_one_name_and_namesakes_of_built_in_methods_get_labels_of_their_own(tmp_path):
    study = Study(
        "study", "lm/01", [tmp_path / "a" / "m.py", tmp_path / "b" / "m.py", tmp_path / "de.py", "de"]
    )
    assert [method.label for method in study.methods] == ["a/m", "b/m", "de.py", "de"]
