"""The stored fit that a best recipe or a next experiment rests on: finding it, and whether it still holds."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path, PurePath
from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.errors import InputError
from eacop.experiments.study.stored import origin_of, problems_of, snapshot_of
from eacop.fitting import Search, assess
from eacop.fitting.estimates import Estimates
from eacop.problem import Problem
from eacop.problems.models import Snapshot
from eacop.problems.models.asking import ask
from eacop.problems.models.scope import Scope, scopes
from eacop.storage import results
from eacop.storage.database import studies
from eacop.storage.database.values import ProblemRecord, RunDetail, RunStatus, StudyInfo
from eacop.storage.workspace import Workspace

PLANNED = ("control", "design")
"""The tasks that plan a run. Each is also the `preset` of a study that stops by itself, as a fit does."""

# Estimates are the same within this share of a standard error, or of the value.
_SHARE_OF_ERROR, _SHARE_OF_VALUE = 0.05, 1e-4
_MOST_RUNS_ASSESSED = 8


class NotFittedError(InputError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path.name} has no finished fit of its present equations and data. Fit it first.")
        self.path = path


class Basis(NamedTuple):
    """`run_id` is None if the fit has been deleted. `superseded` is a sentence, or empty."""

    study: str
    run_id: int | None
    superseded: str


class _Stored(NamedTuple):
    """A study's problem that is a fit, or that keeps the estimates of one."""

    study: StudyInfo
    problem: ProblemRecord
    snapshot: Snapshot
    scope: Scope

    @property
    def fit(self) -> object:
        """The same for the problems of a sweep that rest on one fit."""
        return kept.origin if (kept := self.snapshot.variant.estimates) else self.problem


def estimates_of(workspace: Workspace, fit: str | None, path: str | Path) -> Estimates:
    """Those of the named study, or else of the newest finished fit of the model's present equations and data.

    A study that rests on a fit may be named in its place, since it outlasts the fit.

    Raises:
        NotFittedError: None is named, and there is none.
    """
    path = Path(path)
    if (scope := scopes(path).get("fit")) is None:
        raise InputError(f"{path.name} has no [fit] table, so it rests on no fit. Leave the fit out.")
    found = _named(workspace, fit, path, scope) if fit else _newest(workspace, path, scope)
    if found is None:
        raise NotFittedError(path)
    if found.snapshot.variant.estimates:
        return found.snapshot.variant.estimates
    runs = _runs(workspace, found)
    if not (finished := _best(runs)):
        cause = next((f"failed. {run.error}" for run in runs if run.status == RunStatus.FAILED), None)
        cause = cause or "has not finished. Wait for it, resume it, or fit the model again."
        raise InputError(f"The fit {found.study.name!r} {cause}")
    return _assessed(workspace, found.snapshot, found.study.uid, tuple(run.run_id for run in finished))


def basis_of(workspace: Workspace, run_id: int) -> Basis | None:
    """The fit that a run rests on, if any."""
    run = results.run_detail(workspace, run_id)
    [problem, *_] = (each for each in problems_of(workspace, run.study) if each.problem == run.problem)
    if not problem.path or not (estimates := (own := snapshot_of(workspace, problem)).variant.estimates):
        return None
    origin, path = estimates.origin, origin_of(workspace, problem)
    with workspace.reading() as db:
        fit = results.surviving(db, origin)
        then = scopes(Snapshot(**studies.snapshot(db, fit.version)) if fit else own)["fit"]
    now: Scope | None = None
    with suppress(InputError):
        now = scopes(path).get("fit") if path.is_file() else then
    sentence, rests = "", f"This rests on the fit {origin['study']!r}"
    if now != then:
        changed = "data or settings" if now and now.equations == then.equations else "equations"
        sentence = f"{rests}, which is superseded: the model's {changed} have changed since."
    if now and (newest := _newest(workspace, path, now)):
        best = _best(_runs(workspace, newest))[0]
        if best.run_id > origin["run_id"] and _differ(estimates, best):
            sentence = f"{rests}, which is superseded by {best.study!r}, a newer fit with other estimates."
    return Basis(origin["study"], fit.run_id if fit else None, sentence)


def resting_on(workspace: Workspace, fit: str) -> list[StudyInfo]:
    """The studies that rest on this fit, newest first."""
    with workspace.reading() as db:
        uid, every = studies.find(db, fit).uid, studies.every(db)

    def rests(study: StudyInfo) -> bool:
        own = (snapshot_of(workspace, each) for each in problems_of(workspace, study.name) if each.path)
        return any(each.variant.estimates and each.variant.estimates.origin["uid"] == uid for each in own)

    return [study for study in every if "fit=" in str(study.spec) and rests(study)]


def _stored(workspace: Workspace, study: StudyInfo, file: str = "") -> Iterator[_Stored]:
    for problem in problems_of(workspace, study.name):
        if problem.path and file in ("", PurePath(problem.path).name):
            snapshot = snapshot_of(workspace, problem)
            with suppress(InputError):  # an earlier release may have accepted what is now refused
                if scope := scopes(snapshot).get("fit"):
                    yield _Stored(study, problem, snapshot, scope)


def _newest(workspace: Workspace, path: Path, scope: Scope) -> _Stored | None:
    """A copy of the file in another folder is the same model."""
    with workspace.reading() as db:
        fits = [study for study in studies.every(db) if study.preset == "fit"]
    for each in (each for study in fits for each in _stored(workspace, study, path.name)):
        as_today = not (each.snapshot.variant or each.snapshot.earlier)
        if as_today and each.scope == scope and _best(_runs(workspace, each)):
            return each
    return None


def _named(workspace: Workspace, name: str, path: Path, scope: Scope) -> _Stored:
    with workspace.reading() as db:
        study = studies.find(db, name)
    held = [each for each in _stored(workspace, study) if each.snapshot.variant.holds_fit]
    if not (alike := [each for each in held if each.scope.equations == scope.equations]):
        if any(PurePath(each.problem.path).name == path.name for each in held):
            raise InputError(
                f"The fit {study.name!r} was made with other equations or constants than {path.name} has "
                "now. Fit the model again. A value for the planned run alone belongs in its initial values."
            )
        raise InputError(f"{study.name!r} is no fit of {path.name}. Name one that is, or leave it out.")

    def distance(each: _Stored) -> tuple[bool, ...]:
        return each.scope != scope, each.problem.path != str(path), bool(each.snapshot.variant)

    nearest, *others = (each for each in alike if distance(each) == min(map(distance, alike)))
    if any(each.fit != nearest.fit for each in others):
        raise InputError(f"{study.name!r} holds several fits of {path.name}. Fit the one you mean by itself.")
    return nearest


def _runs(workspace: Workspace, fit: _Stored) -> list[RunDetail]:
    with workspace.reading() as db:
        return results.runs_on(db, fit.study.id, fit.problem.problem)


def _best(runs: Sequence[RunDetail]) -> list[RunDetail]:
    finished = [run for run in runs if run.status == RunStatus.FINISHED and run.x is not None]
    return sorted(finished, key=lambda run: run.objective or 0.0)[:_MOST_RUNS_ASSESSED]


@lru_cache(maxsize=16)
def _assessed(workspace: Workspace, snapshot: Snapshot, uid: str, run_ids: tuple[int, ...]) -> Estimates:
    runs = [results.run_detail(workspace, run_id) for run_id in run_ids]
    place, estimates = ask(snapshot, _estimates, [(run.x, Search(noise=run.noise)) for run in runs])[0]
    return replace(estimates, origin={"study": runs[place].study, "uid": uid, "run_id": run_ids[place]})


def _estimates(problem: Problem, ends: Sequence[tuple[Floats, Search]]) -> Iterator[tuple[int, Estimates]]:
    """Runs that weighed the data by their noise did not seek the lowest objective, so their AIC decides."""
    fits = [assess(problem, x, search) for x, search in ends]
    place = int(np.argmin([each.aic for each in fits]))
    yield place, Estimates.of(fits[place], problem.values)


def _differ(estimates: Estimates, run: RunDetail) -> bool:
    """What the data do not determine differs from seed to seed."""
    if run.x is None or list(run.parameters) != estimates.names:
        return True
    errors = np.array([np.linalg.norm(row) for row in estimates.root])
    apart = abs(run.x - estimates.x) > _SHARE_OF_ERROR * errors + _SHARE_OF_VALUE * abs(run.x)
    return bool(apart[~np.isin(estimates.names, estimates.undetermined)].any())
