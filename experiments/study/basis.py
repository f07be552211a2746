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
from eacop.experiments.study.stored import origin_of, problems_of, snapshot_of, source_of
from eacop.fitting import SearchSummary, assess
from eacop.fitting.estimates import Estimates
from eacop.problem import Problem
from eacop.problems.models import Snapshot
from eacop.problems.models.asking import ask
from eacop.problems.models.fits import assessment
from eacop.problems.models.scope import Scope, scopes
from eacop.storage import results
from eacop.storage.database import queue, studies
from eacop.storage.database.values import ProblemRecord, RunDetail, StudyInfo
from eacop.storage.workspace import Workspace

PLANNED = ("control", "design")
"""The tasks that plan a run. Each is also the `preset` of a study that stops by itself, as a fit does."""

# Estimates are the same within this share of a standard error, or of the value.
_SHARE_OF_ERROR, _SHARE_OF_VALUE = 0.05, 1e-4
_MOST_ENDS = 8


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
    if not (finished := _finished(workspace, found)):
        with workspace.reading() as db:
            failed = queue.failures(db, found.study.id, limit=1)
        cause = f"failed. {failed[0].error}" if failed else "has not finished. Wait for it, or resume it."
        raise InputError(f"The fit {found.study.name!r} {cause}")
    best = best_fit(workspace, finished)
    return _assessed(workspace, best.run_id, best.updated)


def best_fit(workspace: Workspace, run_ids: Sequence[int]) -> RunDetail:
    """The best of some finished runs on one fit.

    Runs that weighed the data by their noise did not seek the lowest objective, so their AIC decides.
    """
    with workspace.reading() as db:
        runs = sorted(results.details(db, run_ids).values(), key=lambda run: run.objective or 0.0)
    ends: dict[str, RunDetail] = {}
    for run in runs:
        if run.noise is not None:
            ends.setdefault(f"{run.objective:.3g}", run)
    if len(ends) < 2:
        return runs[0]

    def aic(run: RunDetail) -> float:
        assert run.x is not None
        return assessment(source_of(workspace, run.run_id), run.x, search_of(run)).result.aic

    return min(list(ends.values())[:_MOST_ENDS], key=aic)


def search_of(run: RunDetail) -> SearchSummary:
    spent = run.evaluations or 0, run.seconds or 0.0, run.seed or 0
    return SearchSummary(*spent, run.message, run.local_solutions, run.warnings, run.noise)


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
        best = best_fit(workspace, _finished(workspace, newest))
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
        if as_today and each.scope == scope and _finished(workspace, each):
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


def _finished(workspace: Workspace, fit: _Stored) -> list[int]:
    with workspace.reading() as db:
        return results.finished_on(db, fit.study.id, fit.problem.problem)


@lru_cache(maxsize=16)
def _assessed(workspace: Workspace, run_id: int, updated: float | None) -> Estimates:
    """`updated` is here only to key the cache."""
    run = results.run_detail(workspace, run_id)
    estimates = ask(source_of(workspace, run_id), _estimates, run.x, search_of(run))[0]
    return replace(estimates, origin={"study": run.study, "uid": run.study_uid, "run_id": run_id})


def _estimates(problem: Problem, x: Floats, search: SearchSummary) -> Iterator[Estimates]:
    yield Estimates.of(assess(problem, x, search), problem.values)


def _differ(estimates: Estimates, run: RunDetail) -> bool:
    """What the data do not determine differs from seed to seed."""
    if run.x is None or list(run.parameters) != estimates.names:
        return True
    errors = np.nan_to_num(estimates.stderr)
    apart = abs(run.x - estimates.x) > _SHARE_OF_ERROR * errors + _SHARE_OF_VALUE * abs(run.x)
    return bool(apart[~np.isin(estimates.names, estimates.undetermined)].any())
