"""Working off the backlog, so that MLflow holds each run exactly once.

Every step can be repeated. A run that may have been created before a crash is looked up by its key
first, and MLflow ignores parameters and metrics that it already has.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from eacop.errors import EacopError
from eacop.storage import backlog, mlflow_runs, results, tracking
from eacop.storage import mlflow_names as names
from eacop.storage.backlog import Action, Entry
from eacop.storage.records import RunDetail
from eacop.storage.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment, Run

_BATCH = 40
_PATIENCE_SECONDS = 45


def catch_up(workspace: Workspace) -> bool:
    """Work off the backlog, a batch of each study in turn, and note on a study why that failed.

    Returns:
        Whether MLflow took everything.
    """
    try:
        apply_edits(workspace)
    except EacopError as error:
        with workspace.writing() as db:
            backlog.note_error(db, str(error))
        return False
    refused = set()
    while True:
        with workspace.reading() as db:
            waiting = [uid for uid in backlog.studies_to_log(db) if uid not in refused]
        if not waiting:
            return not refused
        for uid in waiting:
            try:
                _log_some(workspace, uid)
            except EacopError as error:
                refused.add(uid)
                with workspace.writing() as db:
                    backlog.note_error(db, str(error), uid)


def apply_edits(workspace: Workspace) -> None:
    """Pass on all notes, tags and deletions.

    Raises:
        EacopError: MLflow cannot be reached. The rest stays in the backlog.
    """
    while _work_off(workspace, lambda db: backlog.edits(db, _BATCH)):
        pass


def _log_some(workspace: Workspace, study_uid: str) -> None:
    def entries(db: Any) -> list[Entry]:
        # A study's deletion has to come before any run of its successor of the same name.
        return backlog.edits(db, _BATCH) or backlog.runs_to_log(db, study_uid, _BATCH)

    _work_off(workspace, entries)


def _work_off(workspace: Workspace, choose: Callable[[Any], Sequence[Entry]]) -> bool:
    with tracking.connect(workspace) as client, workspace.lock("mlflow").held(_PATIENCE_SECONDS):
        with workspace.writing() as db:
            entries = choose(db)
            runs = results.details(db, {entry.run_id for entry in entries if entry.run_id})
            doubtful = backlog.attempted_runs(db, entries)
            backlog.mark_attempted(db, entries)
        if not entries:
            return False
        batch = _Batch(client, workspace, doubtful)
        for entry in entries:
            batch.apply(entry, runs.get(entry.run_id))
        with workspace.writing() as db:
            backlog.clear(db, entries, batch.mlflow_run_ids)
            for uid in {entry.study_uid for entry in entries}:
                backlog.note_error(db, "", uid)
    return True


class _Batch:
    """Some entries on their way to MLflow. The `doubtful` runs may be there without our knowing their ids."""

    def __init__(self, client: "MlflowClient", workspace: Workspace, doubtful: set[int]) -> None:
        self.mlflow_run_ids: dict[int, str] = {}
        self._client = client
        self._workspace = workspace
        self._doubtful = doubtful
        self._experiment_id: str | None = None

    def apply(self, entry: Entry, run: RunDetail | None) -> None:
        if entry.action == Action.DELETE_STUDY:
            self._delete_study(entry)
            return
        theirs = self._find(entry, run)
        if entry.action == Action.LOG:
            if run is not None and run.status in mlflow_runs.STATUSES:
                self._log(run, theirs)
        elif theirs is not None and entry.action == Action.DELETE_RUN:
            self._client.delete_run(theirs.info.run_id)
        elif theirs is not None and run is not None:
            self._retag(theirs, mlflow_runs.annotations(run), entry.dropped_tags or [])
        if theirs is not None:
            self.mlflow_run_ids[entry.run_id] = theirs.info.run_id

    def _find(self, entry: Entry, run: RunDetail | None) -> "Run | None":
        """The run in MLflow, unless it was never logged or has been deleted there."""
        from mlflow.exceptions import MlflowException

        known = self.mlflow_run_ids.get(entry.run_id) or (run or entry).mlflow_run_id
        if known:
            try:
                found = self._client.get_run(known)
            except MlflowException as error:
                if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                    raise
            else:
                return found if found.info.lifecycle_stage == "active" else None
        if entry.run_id not in self._doubtful and entry.action != Action.DELETE_RUN:
            return None
        experiment = self._client.get_experiment_by_name(entry.study_name)
        matches = self._search(experiment, names.RUN_KEY, mlflow_runs.key(entry.study_uid, entry.run_id))
        return matches[0] if matches else None

    def _log(self, run: RunDetail, theirs: "Run | None") -> None:
        from mlflow.entities import Metric, Param

        ended = round((run.updated or 0) * 1000)
        tags = mlflow_runs.tags(run)
        if theirs is None:
            began = max(ended - round((run.seconds or 0) * 1000), 1)
            theirs = self._client.create_run(self._experiment(run), began, tags, mlflow_runs.title(run))
        else:
            self._retag(theirs, tags, [names.ERROR])
        run_id = self.mlflow_run_ids[run.run_id] = theirs.info.run_id
        self._client.log_batch(
            run_id,
            metrics=[Metric(name, value, ended, step) for name, value, step in mlflow_runs.metrics(run)],
            params=[Param(name, value) for name, value in mlflow_runs.params(run).items()],
            synchronous=True,
        )
        self._client.set_terminated(run_id, mlflow_runs.STATUSES[run.status], ended)

    def _retag(self, theirs: "Run", tags: dict[str, str], dropped: Sequence[str]) -> None:
        from mlflow.entities import RunTag

        for name in (set(dropped) - tags.keys()) & theirs.data.tags.keys():
            self._client.delete_tag(theirs.info.run_id, name)
        self._client.log_batch(
            theirs.info.run_id, tags=[RunTag(*tag) for tag in tags.items()], synchronous=True
        )

    def _experiment(self, run: RunDetail) -> str:
        """The id of the experiment named like the study, which is created if need be."""
        if self._experiment_id is None:
            experiment = self._client.get_experiment_by_name(run.study)
            if experiment is not None and experiment.lifecycle_stage == "active":
                self._experiment_id = experiment.experiment_id
            else:
                if experiment is not None:
                    self._discard(experiment)
                folder = self._workspace.home / "artifacts" / run.study_uid
                artifacts = None if tracking.is_server(self._workspace) else folder.as_uri()
                self._experiment_id = self._client.create_experiment(
                    run.study, artifacts, {names.STUDY_KEY: run.study_uid}
                )
        return self._experiment_id

    def _delete_study(self, entry: Entry) -> None:
        """Runs that others logged to the experiment are theirs, and keep it alive."""
        experiment = self._client.get_experiment_by_name(entry.study_name)
        if experiment is None or experiment.lifecycle_stage != "active":
            return
        if experiment.tags.get(names.STUDY_KEY) == entry.study_uid and not self._shared(experiment, entry):
            self._discard(experiment)
            return
        while ours := self._search(experiment, names.STUDY_KEY, entry.study_uid):
            for run in ours:
                self._client.delete_run(run.info.run_id)

    def _shared(self, experiment: "Experiment", entry: Entry) -> bool:
        filters = (f"tags.`{names.STUDY_KEY}` IS NULL", f"tags.`{names.STUDY_KEY}` != '{entry.study_uid}'")
        return any(self._client.search_runs([experiment.experiment_id], f, max_results=1) for f in filters)

    def _discard(self, experiment: "Experiment") -> None:
        """MLflow keeps a deleted experiment's name taken, and renames only active ones."""
        number = experiment.experiment_id
        if experiment.lifecycle_stage != "active":
            self._client.restore_experiment(number)
        self._client.rename_experiment(number, f"{experiment.name} (deleted {number})")
        self._client.delete_experiment(number)

    def _search(self, experiment: "Experiment | None", tag: str, value: str) -> list["Run"]:
        """Active runs by one of our own tags, whose values are never users' text."""
        if experiment is None:
            return []
        return self._client.search_runs([experiment.experiment_id], f"tags.`{tag}` = '{value}'")
