"""A stored run on a fit, with all that is known about its best point."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import islice

from eacop.errors import InputError
from eacop.experiments.study.stored import source_of
from eacop.fitting import FIT_OPTIONS, FitResult, Search
from eacop.fitting.profiles import Profile
from eacop.problem import FEASIBLE_WITHIN
from eacop.problems.models import Snapshot, fits, kinds
from eacop.problems.models.checking import reads_alike
from eacop.problems.models.fits import Assessment, Prediction
from eacop.problems.models.scenarios import Scenario
from eacop.storage import Workspace, results
from eacop.storage.database.values import RunDetail, RunStatus

_REPEATS_WITHIN = 1e-6


@dataclass(frozen=True, eq=False)
class FittedRun:
    """`profiles` grows as they are computed, and is shared by all who look at the same run."""

    label: str
    run: RunDetail
    source: str | Snapshot
    assessment: Assessment
    profiles: dict[str, Profile] = field(default_factory=dict)
    predictions: tuple[Prediction, ...] = ()

    @property
    def result(self) -> FitResult:
        return self.assessment.result

    @property
    def settled(self) -> bool:
        """Whether enough searches agreed that more search is unlikely to help."""
        return self.result.agreed >= FIT_OPTIONS["agreement"]

    @property
    def warnings(self) -> list[str]:
        of_profiles = filter(None, map(self.result.profile_warning, list(self.profiles.values())))
        return [*_doubts(self), *self.result.warnings, *islice(of_profiles, 1)]

    @property
    def profiled_names(self) -> list[str]:
        """The parameters that have a profile: all but the fixed ones and the integers."""
        return [self.result.names[i] for i in self.result.linearisation.free]

    def compute_profiles(self, on_progress: Callable[[], object] = tuple) -> None:
        """`on_progress` is called a few times a second. It may raise an exception to stop."""

        def keep(found: list[Profile]) -> None:
            self.profiles.update((profile.name, profile) for profile in found)
            on_progress()

        if missing := [name for name in self.profiled_names if name not in self.profiles]:
            fits.profiles(self.source, self.result, missing, keep)

    def predicting(self, scenario: Scenario) -> "FittedRun":
        """The same with one more prediction."""
        made = fits.prediction(self.source, self.assessment, scenario)
        return replace(self, predictions=(*self.predictions, made))


def fitted_run(workspace: Workspace, run_id: int, label: str = "") -> FittedRun:
    """It takes some evaluations of the model for each parameter, so the last few are kept.

    Raises:
        EacopError: The run has no result, its problem is not a fit, or its model fails.
    """
    run = results.run_detail(workspace, run_id)
    return replace(_assessed(workspace, run_id, run.updated), label=label or run.problem_name)


@lru_cache(maxsize=16)
def _assessed(workspace: Workspace, run_id: int, updated: float | None) -> FittedRun:
    """`updated` is here only to key the cache."""
    run, source = results.run_detail(workspace, run_id), source_of(workspace, run_id)
    if run.status == RunStatus.FAILED:
        raise InputError(f"The run on {run.problem} failed. {run.error}")
    if run.x is None or run.status not in (RunStatus.FINISHED, RunStatus.CANCELLED):
        raise InputError(f"The run on {run.problem} has no result yet. Wait for it, or resume its study.")
    spent = run.evaluations or 0, run.seconds or 0.0, run.seed or 0
    search = Search(*spent, run.message, run.local_solutions, run.warnings, run.noise)
    return FittedRun(run.problem_name, run, source, fits.assessment(source, run.x, search))


def _doubts(fit: FittedRun) -> Iterator[str]:
    """Those that only a stored run can raise, since any method may have made it, and long ago."""
    run, result = fit.run, fit.result
    if isinstance(fit.source, Snapshot) and fit.source.earlier and not reads_alike(fit.source):
        yield (
            "This fit is shown as an earlier release read its data. Today they are read otherwise, or "
            "refused, so it may be wrong. Fit the model again."
        )
    if run.status == RunStatus.CANCELLED:
        yield "The search was stopped early, so a better fit may exist. Resume it to find out."
    elif not result.searches and len(result.linearisation.free):
        yield "This run kept no independent searches, so a better fit may exist. Search longer."
    if (run.violation or 0) > FEASIBLE_WITHIN:
        yield f"This is no valid fit, because it violates a constraint by {run.violation:.3g}. Search longer."
    if not math.isclose(run.objective or 0, result.fun, rel_tol=_REPEATS_WITHIN, abs_tol=result.resolution):
        python = isinstance(fit.source, Snapshot) and kinds.is_python(fit.source.entry)
        remedy = (
            "Make it give the same answer every time, and fit it again."
            if python
            else "The simulation has been improved since, so fit the model again."
        )
        yield (
            f"The model does not repeat the stored result. The run found {run.objective:.8g}, and the same "
            f"point now gives {result.fun:.8g}. {remedy}"
        )
