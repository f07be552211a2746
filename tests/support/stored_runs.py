"""Studies put straight into the database, and what MLflow holds of them."""

from dataclasses import replace

import numpy as np

from eacop import Trace
from eacop.experiments import Study
from eacop.experiments.study import planning
from eacop.storage import results
from eacop.storage.database import queue, studies
from eacop.storage.database.values import RunReport, RunStatus
from eacop.storage.mlflow import connection


def report(objective=0.5, **changes):
    """A finished run that improved at 1, 10 and 400 of its 1,000 evaluations."""
    trace = Trace(np.array([1, 10, 400]), objective + np.array([9.0, 3.0, 0.0]), np.zeros(3))
    whole = RunReport(
        RunStatus.FINISHED, 1000, 0.25, objective, 0.0, np.array([0.1, 1 / 3]), trace, (), "budget"
    )
    return replace(whole, **{"versions": {"eacop": "0.1.0"}, **changes})


def queued_study(workspace, name="study", runs=3):
    """Queue runs of EACOP on Branin without starting a coordinator. Returns their ids."""
    study = Study(name, "lm/01", "eacop:nchange=7", runs=runs, max_evals=1000)
    with workspace.writing() as db:
        stored = studies.create(db, name, study.to_dict())
        studies.add_runs(db, stored, list(planning.new_runs(study, planning.plan(study).problems)))
        studies.reopen(db, stored, [])
    return results.runs_table(workspace, [name]).run_id.tolist()


def store(workspace, reports):
    with workspace.writing() as db:
        return queue.record(db, reports)


def finished_study(workspace, name="study", runs=3):
    ids = queued_study(workspace, name, runs)
    store(workspace, {run_id: report(0.5 + i) for i, run_id in enumerate(ids)})
    return ids


def logged(workspace, name, deleted_too=False):
    """A study's runs in MLflow."""
    with connection.connect(workspace) as client:
        experiment = client.get_experiment_by_name(name)
        if experiment is None:
            return []
        return client.search_runs([experiment.experiment_id], run_view_type=3 if deleted_too else 1)


def assert_logged_once(workspace, name):
    """MLflow holds each finished run once, whole, with the stored objective, and nothing else."""
    table = results.runs_table(workspace, [name])
    ours = [(r.problem, r.method, str(r.run), r.objective, "FINISHED") for r in table.itertuples()]
    theirs = [
        (
            *map(run.data.params.get, ("problem", "method", "run")),
            run.data.metrics.get("objective"),
            run.info.status,
        )
        for run in logged(workspace, name, deleted_too=True)
    ]
    assert sorted(theirs) == sorted(ours)
