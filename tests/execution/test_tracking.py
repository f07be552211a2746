"""`track`: calls of `minimize` and `fit` that are stored as studies."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest

from eacop import EacopError, EacopWarning, InputError, examples, fit, minimize
from eacop.experiments import Study, compare, control, fit_report
from eacop.experiments.execution import coordinator
from eacop.problems import get
from eacop.storage import results
from eacop.storage.database import studies
from eacop.storage.mlflow import connection
from support.kernels import started_kernel
from support.workspaces import eventually, in_process, without_logger

BOX = [(-2, 2), (-2, 2)]


def bowl(x):
    return (x[0] - 1) ** 2 + 3 * x[1] ** 2


@pytest.fixture
def home(workspace, monkeypatch):
    monkeypatch.setenv("EACOP_HOME", str(workspace.home))
    return workspace


@pytest.fixture
def quiet(home):
    """No coordinator has to start, and studies run in this process."""
    with in_process():
        yield without_logger(home)


def runs_of(workspace, name):
    ids = results.runs_table(workspace, [name]).run_id
    return [results.run_detail(workspace, run_id) for run_id in sorted(ids)]


@pytest.mark.parametrize("more", [{}, {"method": "de", "options": {"population": 8}}, {"x0": [0, 1]}])
def test_a_call_is_stored_as_it_ran(quiet, more):
    plain = minimize(bowl, BOX, max_evals=150, seed=3, **more)
    result = minimize(bowl, BOX, max_evals=150, seed=3, track=" Column design ", **more)
    assert (plain.study, result.study) == (None, "Column design")
    assert result.trace == plain.trace
    [run] = runs_of(quiet, "Column design")
    assert (run.problem_name, run.seed, run.budget, run.status) == ("bowl", 3, 150, "finished")
    assert (run.objective, run.x.tolist(), run.trace) == (plain.fun, plain.x.tolist(), plain.trace)
    assert (run.solver, run.options) == (more.get("method", "eacop-plus"), more.get("options", {}))
    assert control.status(quiet, "Column design").complete


def test_the_other_keywords_work_as_they_do_without_it(quiet, tmp_path):
    earlier = minimize(bowl, BOX, max_evals=20, seed=0)
    for name, more in [("known", {"known": earlier}), ("workers", {"workers": 2})]:
        plain, kept = (minimize(bowl, BOX, max_evals=40, seed=1, track=each, **more) for each in (None, name))
        assert plain.trace == kept.trace == runs_of(quiet, name)[0].trace
    first = minimize(bowl, BOX, max_evals=40, checkpoint=tmp_path / "run.checkpoint")
    minimize(bowl, BOX, max_evals=40, checkpoint=tmp_path / "run.checkpoint", track="again")
    assert [(run.seed, run.objective) for run in runs_of(quiet, "again")] == [(first.seed, first.fun)]


def test_a_loop_makes_a_comparison_and_nothing_is_overwritten(quiet):
    calls = []

    def counted(x):
        calls.append(x)
        return bowl(x)

    def blind(evaluator, rng):
        evaluator(rng.random((40, 2)))

    def call(fun=counted, max_evals=40, **more):
        return minimize(fun, BOX, max_evals=max_evals, track="s", **more).study

    assert {call(method=method, seed=seed) for method in ("de", blind) for seed in (5, 6)} == {"s"}
    assert len(calls) == 160
    assert [call(method="de", seed=5), call(max_evals=50), call(bowl), call(seed=9)] == [
        "s 2",
        "s 3",
        "s 4",
        "s",
    ]
    stored = [(run.method, run.run, run.seed) for run in runs_of(quiet, "s")]
    assert stored == [("de", 1, 5), ("de", 2, 6), ("blind", 1, 5), ("blind", 2, 6), ("eacop-plus", 1, 9)]
    assert len(compare("s", workspace=quiet).ranking) == 3
    again = {(run.method, run.seed): run.objective for run in runs_of(quiet, control.run_again(quiet, "s"))}
    assert all(again[run.method, run.seed] == run.objective for run in runs_of(quiet, "s"))


def test_another_kind_of_study_is_left_alone(quiet):
    control.submit(quiet, Study("s", "Branin", "de", runs=1, max_evals=30))
    assert minimize(get("Branin"), max_evals=30, track="s").study == "s 2"
    assert [(run.problem, run.version) for run in runs_of(quiet, "s 2")] == [("lm/01", "")]


def test_bad_input_is_refused_before_anything_is_evaluated_or_stored(quiet, tmp_path, monkeypatch):
    def never(x):
        pytest.fail("It was evaluated.")

    for name in ("", True, "a\nb"):
        with pytest.raises(InputError, match=r"^track is"):
            minimize(never, BOX, track=name)
    with pytest.raises(InputError, match="x0"):
        minimize(never, BOX, x0=[9, 9], track="s")
    assert not control.list_studies(quiet)
    (tmp_path / "file").touch()
    monkeypatch.setenv("EACOP_HOME", str(tmp_path / "file" / "home"))
    with pytest.raises(EacopError, match="EACOP_HOME"):
        minimize(never, BOX, track="s")


def test_a_result_that_cannot_be_stored_is_returned(quiet):
    def delete(progress):
        if control.list_studies(quiet):
            control.delete_study(quiet, "s")

    with pytest.warns(EacopWarning, match="could not be stored in the study 's'. It has been deleted"):
        result = minimize(bowl, BOX, max_evals=40, seed=0, callback=delete, track="s")
    assert (result.study, result.fun) == (None, minimize(bowl, BOX, max_evals=40, seed=0).fun)


def test_a_function_that_cannot_be_pickled_is_tracked(quiet, tab):
    with closing(sqlite3.connect(":memory:")) as link:

        def call(shift, seed):
            def simulated(x):
                return link.execute("SELECT ? + ?", (x[0] ** 2 + (x[1] != 1), shift)).fetchone()[0]

            choice = {"names": ["T", "solvent"], "categories": {"solvent": ["water", "ethanol", "oil"]}}
            return minimize(simulated, [(-1, 1), (0, 2)], max_evals=40, seed=seed, track="s", **choice)

        assert [call(0, 0).study, call(0, 1).study, call(1, 2).study] == ["s", "s", "s 2"]
    assert runs_of(quiet, "s")[0].label(1) == "ethanol"
    page = tab("/solutions", study="s")
    assert "cannot pickle 'sqlite3.Connection'" in page.text
    assert "Every evaluation" in page.text
    with pytest.raises(InputError, match="Its errors need its function, which could not be stored"):
        fit_report("s", workspace=quiet)
    for change in (control.run_again, lambda *study: control.extend(*study, runs=3)):
        with pytest.raises(InputError, match="'simulated' could not be stored, so only the notebook"):
            change(quiet, "s")


def test_no_coordinator_touches_a_call_that_goes_on(quiet):
    states = set()

    def meddle(progress):
        control.resume(quiet, "s")
        coordinator.run_here(quiet)
        status = control.status(quiet, "s")
        states.add((status.state, status.running, status.queued))

    result = minimize(bowl, BOX, max_evals=20, callback=meddle, track="s")
    assert states == {("running", 1, 0)}
    assert runs_of(quiet, "s")[0].objective == result.fun


def test_an_interrupted_call_keeps_its_best_point_and_can_be_resumed(quiet):
    def interrupt(progress):
        if progress.nfev >= 20:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        minimize(bowl, BOX, method="de", max_evals=200, seed=1, callback=interrupt, track="s")
    coordinator.run_here(quiet)
    [run], result = runs_of(quiet, "s"), caught.value.result
    assert (run.status, run.objective, result.study) == ("cancelled", result.fun, "s")
    control.resume(quiet, "s")
    [run] = runs_of(quiet, "s")
    assert (run.status, run.evaluations) == ("finished", 200)
    assert run.objective < result.fun


def test_cancelling_the_study_interrupts_the_call(quiet):
    def cancel(progress):
        with quiet.writing() as db:
            studies.cancel(db, studies.find(db, "s"))

    with pytest.raises(KeyboardInterrupt):
        minimize(bowl, BOX, max_time=120, callback=cancel, track="s")
    assert control.status(quiet, "s").cancelled == 1


def test_a_call_that_fails_is_stored_as_failed(quiet):
    with pytest.raises(EacopError):
        minimize(lambda x: 1 / 0, BOX, max_evals=30, track="s")
    [failure] = control.status(quiet, "s").failures
    assert "ZeroDivisionError" in failure.error


def test_a_fit_is_reported_with_its_errors(quiet):
    t = np.arange(6.0)
    y = 1 + 2 * t + np.array([0.1, -0.2, 0.05, 0.1, -0.1, 0.05])
    found = fit(lambda p: p[0] * t + p[1] - y, [(-5, 5)] * 2, names=["slope", "level"], seed=0, track="Line")
    stored = fit_report(found.study, workspace=quiet).result
    line, covariance = np.polyfit(t, y, 1, cov=True)
    assert stored.names == ("slope", "level")
    assert stored.x == pytest.approx(line)
    assert stored.stderr == pytest.approx(np.diag(covariance) ** 0.5, 1e-4)


@pytest.mark.filterwarnings("ignore::eacop.EacopWarning")
def test_a_model_file_is_stored_with_its_variant_as_it_was_loaded(quiet, tmp_path):
    folder = Path(shutil.copytree(Path(examples.__file__).parent / "fed_batch", tmp_path / "model"))
    path = folder / "fed_batch.toml"
    found = fit(get(path), max_evals=400, seed=0, track="Fit")
    problem = get(path, task="control", fit=found)
    recipe = minimize(problem, max_evals=30, seed=0, track="Recipe")
    stored = control.source_of(quiet, runs_of(quiet, "Recipe")[0].run_id).load()
    assert stored.evaluate(recipe.x).objective[0] == pytest.approx(recipe.fun, rel=1e-4)
    assert Study("s", problem, "de").problems == (f"{path}:task=control,fit=Fit",)
    with pytest.raises(InputError, match="rests on a fit that is not stored"):
        Study("s", get(path, task="control", fit=replace(found, study=None)), "de")
    path.write_text(f"{path.read_text()}\n# edited")
    with pytest.raises(InputError, match=r"fed_batch\.toml has changed since this problem was loaded"):
        minimize(problem, track="Recipe")


def test_a_kernel_reaches_mlflow_and_leaves_nothing_running_when_it_is_killed(home, tmp_path):
    with started_kernel(tmp_path) as kernel:
        kernel.run("import os, threading, time\nfrom eacop import minimize\ncentre = 1")
        cell = kernel.run(
            "minimize(lambda x: (x[0] - centre) ** 2 + 7, [(-2, 2)], max_evals=99, track='Done').study"
        )
        assert cell.text == "'Done'"
        slow = "lambda x: time.sleep(0.05) or x[0] ** 2, [(-2, 2)], max_time=600, track='Killed'"
        pid = kernel.run(f"threading.Thread(target=lambda: minimize({slow})).start()\nos.getpid()").text
        eventually(
            lambda: len(control.list_studies(home)) == 2 and control.status(home, "Killed").evaluations
        )
        psutil.Process(int(pid)).kill()
        eventually(lambda: not control.status(home, "Killed").active)
    [killed] = runs_of(home, "Killed")
    assert killed.status == "cancelled"
    assert killed.objective == killed.x[0] ** 2
    eventually(lambda: control.status(home, "Done").complete)
    with connection.connect(home) as client:
        logged = client.get_run(runs_of(home, "Done")[0].mlflow_run_id)
    assert logged.data.metrics["objective"] == pytest.approx(7)
