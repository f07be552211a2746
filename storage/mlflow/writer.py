"""Telling MLflow of backlog entries, in steps that can all be repeated.

A run that may have been created before a crash is looked up by its key first, and MLflow ignores
parameters and metrics that it already has.
"""

import hashlib
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from eacop.storage.database.backlog import Action, BacklogEntry
from eacop.storage.database.values import RunDetail, StudyInfo
from eacop.storage.mlflow import connection, names, run_format
from eacop.storage.mlflow.variants import Described
from eacop.storage.workspace import Workspace

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment, Run

# Earlier releases kept no digest, and wrote no lines but these.
_EARLIER_DESCRIPTION = re.compile(
    r"(A study made by|Results imported into) eacop, with [\d,]+ runs?\.(\n(|    .*|### Ranking"
    r"|### Definition|The methods could not be ranked\.|No run has a result\."
    r"|This is cut short\. .* has the whole\.|eacop's Compare page .* their differences\.))*"
)
_OF_THE_OUTCOME = names.ERROR, names.WARNINGS


class MlflowWriter:
    """Sends one batch of entries. The `unconfirmed` runs may be in MLflow without our knowing their ids."""

    def __init__(self, client: "MlflowClient", workspace: Workspace, unconfirmed: set[int]) -> None:
        self.mlflow_run_ids: dict[int, str] = {}
        self.created_experiment = False
        self._client = client
        self._workspace = workspace
        self._unconfirmed = unconfirmed
        self._experiment_id: str | None = None

    def apply(self, entry: BacklogEntry, run: RunDetail | None, variant: Described) -> None:
        if entry.action == Action.DELETE_STUDY:
            self._delete_study(entry)
            return
        theirs = self._find(entry, run)
        if entry.action == Action.LOG:
            if run is not None and run.status in run_format.STATUSES:
                self._log(run, theirs, variant)
        elif theirs is not None and entry.action == Action.DELETE_RUN:
            self._client.delete_run(theirs.info.run_id)
        elif theirs is not None and run is not None:
            self._annotate(theirs, run_format.annotations(run), entry.dropped_tags or {})
        if theirs is not None:
            self.mlflow_run_ids.setdefault(entry.run_id, theirs.info.run_id)

    def describe(self, study: StudyInfo, text: str) -> None:
        """Describe the experiments that the study made, but for those whose description somebody edited."""
        ours = {names.NOTE: text, names.DESCRIPTION_DIGEST: _digest(text)}
        for experiment in self._client.search_experiments(filter_string=_has_tag(names.STUDY_KEY, study.uid)):
            now, digest = (experiment.tags.get(tag, "") for tag in ours)
            unedited = _digest(now) == digest if digest else _EARLIER_DESCRIPTION.fullmatch(now)
            renewed = ours if unedited or now in ("", text) else {}
            for tag, value in (renewed | names.EXPERIMENT_KIND).items():
                if experiment.tags.get(tag) != value:
                    self._client.set_experiment_tag(experiment.experiment_id, tag, value)

    def _find(self, entry: BacklogEntry, run: RunDetail | None) -> "Run | None":
        """The run in MLflow, unless it was never logged or has been deleted there."""
        known = self.mlflow_run_ids.get(entry.run_id) or (run or entry).mlflow_run_id
        if known and (found := lookup(self._client, known)) and found.info.lifecycle_stage == "active":
            return found
        if entry.run_id not in self._unconfirmed and entry.action != Action.DELETE_RUN:
            return None
        experiments = homes(self._client, entry.study_name, entry.study_uid)
        matches = self._search(experiments, names.RUN_KEY, run_format.key(entry.study_uid, entry.run_id))
        return matches[0] if matches else None

    def _log(self, run: RunDetail, theirs: "Run | None", variant: Described) -> None:
        from mlflow.entities import Metric, Param

        began, ended = run_format.times(run)
        tags, params = {**run_format.tags(run), **variant.tags}, {**run_format.params(run), **variant.params}
        added = run_format.annotations(run)
        # MLflow cannot change a parameter, so a run whose limits were raised is replaced, with its tags.
        if theirs and any(theirs.data.params.get(key, value) != value for key, value in params.items()):
            added |= {key: text for key, text in theirs.data.tags.items() if key not in _OF_THE_OUTCOME}
            self._client.delete_run(theirs.info.run_id)
            theirs = None
        if theirs is None:
            tags = added | tags
            theirs = self._client.create_run(self._experiment(run), began, tags, run_format.title(run))
        else:
            self._retag(theirs, tags, _OF_THE_OUTCOME)
        run_id = self.mlflow_run_ids[run.run_id] = theirs.info.run_id
        self._client.log_batch(
            run_id,
            metrics=[Metric(name, value, ended, step) for name, value, step in run_format.metrics(run)],
            params=[Param(name, value) for name, value in params.items()],
            synchronous=True,
        )
        self._client.set_terminated(run_id, run_format.STATUSES[run.status], ended)

    def _annotate(
        self, theirs: "Run", ours: dict[str, str], replaced: dict[str, str | None] | list[str]
    ) -> None:
        """Pass on what an edit changed, and spare whatever else was written in MLflow."""
        now = theirs.data.tags
        if isinstance(replaced, list):
            replaced = dict.fromkeys(ours) | {name: now.get(name) for name in replaced}
        tags = {name: ours[name] for name in replaced if name in ours}
        note = _merged(*(each.get(names.NOTE) or "" for each in (now, replaced, ours)))
        if note and names.NOTE in replaced:
            tags[names.NOTE] = note
        self._retag(theirs, tags, [name for name, value in replaced.items() if now.get(name) == value])

    def _retag(self, theirs: "Run", tags: dict[str, str], dropped: Sequence[str]) -> None:
        from mlflow.entities import RunTag

        for name in (set(dropped) - tags.keys()) & theirs.data.tags.keys():
            self._client.delete_tag(theirs.info.run_id, name)
        self._client.log_batch(
            theirs.info.run_id, tags=[RunTag(*tag) for tag in tags.items()], synchronous=True
        )

    def _experiment(self, run: RunDetail) -> str:
        if self._experiment_id is None:
            found = homes(self._client, run.study, run.study_uid)
            self._experiment_id = found[0].experiment_id if found else self._create_experiment(run)
        return self._experiment_id

    def _create_experiment(self, run: RunDetail) -> str:
        """Named like the study, unless somebody else's deleted experiment holds that name."""
        self.created_experiment = True
        self._discard_binned(run.study_uid)
        taken = self._client.get_experiment_by_name(run.study) is not None
        folder = self._workspace.home / "artifacts" / run.study_uid
        return self._client.create_experiment(
            f"{run.study} ({run.study_uid[:8]})" if taken else run.study,
            None if connection.is_server(self._workspace) else folder.as_uri(),
            {names.STUDY_KEY: run.study_uid, **names.EXPERIMENT_KIND},
        )

    def _delete_study(self, entry: BacklogEntry) -> None:
        """Runs that others logged to the experiment are theirs, and keep it alive."""
        self._discard_binned(entry.study_uid)
        for experiment in homes(self._client, entry.study_name, entry.study_uid):
            made_by_us = experiment.tags.get(names.STUDY_KEY) == entry.study_uid
            if made_by_us and not self._shared(experiment, entry):
                self._discard(experiment)
                continue
            while ours := self._search([experiment], names.STUDY_KEY, entry.study_uid):
                for run in ours:
                    self._client.delete_run(run.info.run_id)

    def _discard_binned(self, study_uid: str) -> None:
        """Free the name of an experiment that the study made, and that was then deleted in MLflow."""
        from mlflow.entities import ViewType

        made = _has_tag(names.STUDY_KEY, study_uid)
        for experiment in self._client.search_experiments(ViewType.DELETED_ONLY, filter_string=made):
            if not experiment.name.endswith(f"(deleted {experiment.experiment_id})"):
                self._discard(experiment)

    def _shared(self, experiment: "Experiment", entry: BacklogEntry) -> bool:
        filters = (f"tags.`{names.STUDY_KEY}` IS NULL", f"tags.`{names.STUDY_KEY}` != '{entry.study_uid}'")
        return any(self._client.search_runs([experiment.experiment_id], f, max_results=1) for f in filters)

    def _discard(self, experiment: "Experiment") -> None:
        """MLflow keeps a deleted experiment's name taken, and renames only active ones."""
        number = experiment.experiment_id
        if experiment.lifecycle_stage != "active":
            self._client.restore_experiment(number)
        self._client.rename_experiment(number, f"{experiment.name} (deleted {number})")
        self._client.delete_experiment(number)

    def _search(self, experiments: Sequence["Experiment"], tag: str, value: str) -> list["Run"]:
        ids = [experiment.experiment_id for experiment in experiments]
        return self._client.search_runs(ids, _has_tag(tag, value)) if ids else []


def homes(client: "MlflowClient", study: str, study_uid: str) -> list["Experiment"]:
    """The active experiments that may hold a study's runs: the one of its name, and any that it made."""
    made = client.search_experiments(filter_string=_has_tag(names.STUDY_KEY, study_uid))
    named = client.get_experiment_by_name(study)
    found = {e.experiment_id: e for e in [*made, named] if e and e.lifecycle_stage == "active"}
    return list(found.values())


def lookup(client: "MlflowClient", mlflow_run_id: str) -> "Run | None":
    """A run of this store, even a deleted one."""
    from mlflow.exceptions import MlflowException

    try:
        return client.get_run(mlflow_run_id)
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return None


def logged_runs(client: "MlflowClient", study: str, study_uid: str) -> dict[str, str]:
    """MLflow's ids of a study's active runs, by their keys."""
    experiment_ids = [experiment.experiment_id for experiment in homes(client, study, study_uid)]
    found: dict[str, str] = {}
    token = None
    while experiment_ids:
        page = client.search_runs(experiment_ids, _has_tag(names.STUDY_KEY, study_uid), page_token=token)
        found |= {run.data.tags.get(names.RUN_KEY, ""): run.info.run_id for run in page}
        if not (token := page.token):
            break
    return found


def _merged(now: str, replaced: str, ours: str) -> str:
    """Our note, after any text in MLflow that its author had not seen. If both do not fit, that stays."""
    if now in (replaced, ours):
        return ours
    if own := next((known for known in (ours, replaced) if known and now.endswith(f"\n\n{known}")), ""):
        now = now.removesuffix(f"\n\n{own}")
    both = "\n\n".join(filter(None, [now, ours]))
    return both if len(both) <= run_format.LONGEST_TEXT else now


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def _has_tag(tag: str, value: str) -> str:
    """A filter on one of our own tags, whose values are never users' text."""
    return f"tags.`{tag}` = '{value}'"
