"""Beyond one machine: a real Dask scheduler with separate workers, and a real MLflow server."""

import inspect
import json
import shutil
import subprocess
from contextlib import ExitStack, suppress
from urllib.request import urlopen

import psutil
import pytest

from eacop import EacopError
from eacop.experiments import Study, control
from eacop.solvers import SOLVERS
from eacop.storage import results
from support.databases import UNDER_WINE, refusing_port, running
from support.model_files import write
from support.slow_model import SlowModel, kept_evaluations
from support.stored_runs import assert_logged_once, logged
from support.tank import TANK, best, data
from support.troubled_models import STUCK, TroubledModel, assert_all_end, assert_undisturbed, is_alive
from support.workspaces import (
    PATIENCE,
    close_workspace,
    eventually,
    in_process,
    log_here,
    new_workspace,
    processes_of,
    without_logger,
)

pytestmark = pytest.mark.slow

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


def need_dask():
    if UNDER_WINE:
        pytest.skip("Dask waits for a coarse tick of Windows' clock, which never comes under Wine.")
    pytest.importorskip("distributed")


class Cluster:
    """A scheduler, and workers that share no folder. Only what a test has killed is started again."""

    LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")

    def __init__(self, stack, new_folder):
        self._stack, self._new_folder = stack, new_folder
        self.scheduler, self._nodes = None, []

    def nodes(self, count):
        """The processes of at least so many live workers."""
        if not (self.scheduler and is_alive(self.scheduler)):
            self._start_scheduler()
        self._nodes = list(filter(is_alive, self._nodes))
        while len(self._nodes) < count:
            folder = self._new_folder("node")
            own = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "EACOP_HOME"), str(folder))
            arguments = [self.address, *self.LOOPBACK, "--nthreads", 1, "--no-nanny"]
            node = running("dask", "worker", *arguments, cwd=folder, env=own, **QUIET)
            self._nodes.append(self._stack.enter_context(node))
        return self._nodes

    def _start_scheduler(self):
        card = self._new_folder("scheduler") / "scheduler.json"

        def address():
            with suppress(OSError, ValueError):
                return json.loads(card.read_text())["address"]

        arguments = [*self.LOOPBACK, "--port", 0, "--scheduler-file", card]
        self.scheduler = self._stack.enter_context(running("dask", "scheduler", *arguments, **QUIET))
        self.address, self._nodes = eventually(address), []


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    need_dask()
    with ExitStack() as stack:
        yield Cluster(stack, tmp_path_factory.mktemp)


def test_a_slow_run_is_shared_by_a_cluster_and_survives_the_worker_that_leads_it(
    workspace, tmp_path, cluster
):
    without_logger(workspace)
    nodes, address = cluster.nodes(2), cluster.address
    model = SlowModel(tmp_path)
    model.hold_at(100)
    study = Study("study", model.path, "eacop-plus:batch=4", runs=1, max_evals=140)
    control.submit(workspace, study, scheduler=address)
    model.held()
    eventually(lambda: kept_evaluations(workspace) >= 90)
    families = {node: psutil.Process(node.pid).children(recursive=True) for node in nodes}
    assert all({str(each.pid) for each in family} & {*model.simulations()} for family in families.values())

    [leader] = (node for node in nodes if any("execution.worker" in p.cmdline()[-1] for p in families[node]))
    leader.kill()
    assert_all_end(families[leader])
    model.hold_at(1000)
    assert control.wait(workspace, "study", timeout=PATIENCE).complete
    assert_undisturbed(workspace, "study", 1)
    assert len(model.simulations()) < 140 + 50


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(workspace, tmp_path, cluster):
    without_logger(workspace)
    victim, address = cluster.nodes(2)[0], cluster.address
    model = TroubledModel(tmp_path, spared=1)
    study = Study("study", [model.path, "lm/01"], "eacop", runs=3, max_evals=300)
    control.submit(workspace, study, scheduler=address)
    shutil.rmtree(model.path.parent)
    model.in_trouble(2)
    assert not processes_of(workspace, "execution.worker")
    eventually(
        lambda: results.runs_table(workspace, ["study"]).query("status == 'running'").evaluations.any()
    )

    orphans = psutil.Process(victim.pid).children(recursive=True)
    victim.kill()
    assert_all_end(orphans)
    model.calm()
    assert control.wait(workspace, "study", timeout=PATIENCE).complete
    assert_undisturbed(workspace, "study", 6)

    copy = shutil.copy(inspect.getfile(SOLVERS["de"].search), tmp_path / "mine.py")
    control.submit(workspace, Study("own", "lm/01", [copy, "de"], runs=1, max_evals=300), scheduler=address)
    copy.unlink()
    assert control.wait(workspace, "own", timeout=PATIENCE).complete
    mine, built_in = (results.run_detail(workspace, i) for i in results.runs_table(workspace, ["own"]).run_id)
    assert (mine.method, mine.trace) == ("mine", built_in.trace)
    eventually(lambda: not processes_of(workspace), "the coordinator to leave")
    log_here(workspace)
    assert_logged_once(workspace, "study")


def test_a_cluster_sweeps_a_constant_with_the_estimates_of_a_local_fit(workspace, tmp_path, cluster):
    without_logger(workspace)
    cluster.nodes(1)
    model = write(tmp_path / "tank", {"tank.toml": TANK, "data.csv": data(0.5)})
    study = Study("sweep", f"{model}:u_max=1 3", "eacop-plus", runs=1, max_evals=300)
    control.submit(workspace, study, scheduler=cluster.address)
    shutil.rmtree(model.parent)
    assert control.wait(workspace, "sweep", timeout=PATIENCE).complete
    assert results.runs_table(workspace, ["sweep"]).objective.tolist() == [best(1), best(3)]


def test_remote_runs_stop_with_their_study_and_a_lost_cluster_can_be_left(workspace, tmp_path, cluster):
    without_logger(workspace)
    cluster.nodes(1)
    address, scheduler = cluster.address, cluster.scheduler
    model = TroubledModel(tmp_path, STUCK, after=100)

    def stuck():
        processes = model.in_trouble(3)
        for cue in model.cues.glob("*.pid"):
            cue.unlink()
        eventually(lambda: control.status(workspace, "study").evaluations)
        return processes

    control.submit(workspace, Study("study", model.path, "eacop", runs=1, max_evals=300), scheduler=address)
    processes = stuck()
    control.cancel(workspace, "study")
    assert_all_end(processes)
    assert results.runs_table(workspace, ["study"]).objective.notna().all()

    control.resume(workspace, "study")
    processes = stuck()
    processes_of(workspace, "execution.coordinator")[0].kill()
    assert_all_end(processes)

    control.resume(workspace, "study")
    processes = stuck()
    scheduler.kill()
    assert_all_end(processes)
    status = control.wait(workspace, "study", timeout=PATIENCE)
    assert status.state == "interrupted"
    assert address in status.message

    model.calm()
    control.resume(workspace, "study", scheduler="")
    assert control.wait(workspace, "study", timeout=PATIENCE).complete
    assert_undisturbed(workspace, "study", 1)
    log_here(workspace)
    assert_logged_once(workspace, "study")


@pytest.mark.parametrize("per_run", [1, 2])
def test_a_point_that_hangs_on_a_cluster_fails_alone(workspace, tmp_path, cluster, per_run):
    without_logger(workspace)
    cluster.nodes(2)
    body = "import time\nf = lambda x: time.sleep(600) if x[0] == 0.75 else x[0]\n"
    text = f"from eacop import Problem\n{body}problem = Problem(f, [(0, 1)], x0=[[0.5], [0.75]])"
    study = Study("study", write(tmp_path, {"hangs.py": text}), "eacop", runs=1, max_evals=12, stall_time=1)
    control.submit(workspace, study, scheduler=cluster.address, workers_per_run=per_run)
    assert control.wait(workspace, "study", timeout=PATIENCE).complete
    [run_id] = results.runs_table(workspace, ["study"]).run_id
    run = results.run_detail(workspace, run_id)
    assert run.evaluations == 12
    assert run.message.endswith("At x1 = 0.75, the model did not answer within 1 s.")


def test_a_scheduler_that_does_not_answer_is_refused(workspace, monkeypatch):
    need_dask()
    monkeypatch.setattr("eacop.experiments.execution.cluster.CONNECT_SECONDS", 0.5)
    with refusing_port() as port, pytest.raises(EacopError, match="No Dask scheduler answers"):
        control.submit(workspace, Study("a", "lm/01", "eacop"), scheduler=f"tcp://127.0.0.1:{port}")
    assert control.list_studies(workspace) == []


def test_an_mlflow_server_that_was_down_is_caught_up(tmp_path):
    with ExitStack() as stack:
        with refusing_port() as port:
            workspace = new_workspace(tmp_path, tracking_uri=f"http://ada:hunter2@127.0.0.1:{port}")
            stack.callback(close_workspace, workspace)
            control.submit(workspace, Study("study", "lm/01", "eacop", runs=3, max_evals=200))
            status = control.wait(workspace, "study", timeout=PATIENCE)
        assert (status.finished, status.backlog, status.settled) == (3, 3, True)
        assert f"MLflow at http://ada:***@127.0.0.1:{port} cannot be used" in status.message

        def healthy():
            with suppress(OSError), urlopen(f"http://127.0.0.1:{port}/health") as answer:
                return answer.status == 200

        arguments = ["--backend-store-uri", f"sqlite:///{tmp_path}/mlflow.db", "--port", port, "--workers", 1]
        lean = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
        stack.enter_context(running("mlflow", "server", *arguments, cwd=tmp_path, env=lean, **QUIET))
        eventually(healthy, "the MLflow server")
        eventually(lambda: not processes_of(workspace), "the coordinator to leave")
        with in_process(mlflow=True):
            control.resume(workspace, "study")
        status = control.status(workspace, "study")
        assert status.complete, status.backlog_error
        assert_logged_once(workspace, "study")
        assert control.annotate(workspace, 1, note="Seen", tags={"a": "b"}) == ""
        assert control.delete_study(workspace, "study") == ""
        assert logged(workspace, "study") == []
        assert not [
            path for path in tmp_path.rglob("*") if path.is_file() and b"hunter2" in path.read_bytes()
        ]
