"""Stored fits: all that is known about a run's best point, and which of a study's models the data prefer."""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import islice

import numpy as np
import pandas as pd

from eacop.errors import EacopError, InputError, listing
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.study.basis import best_fit, search_of
from eacop.experiments.study.fits import check_same_data
from eacop.experiments.study.pickling import UNPICKLABLE
from eacop.experiments.study.stored import source_of
from eacop.fitting import FIT_OPTIONS, FitResult
from eacop.fitting.profiles import Profile
from eacop.problem import FEASIBLE_WITHIN
from eacop.problems.catalogue import entries, is_model_file
from eacop.problems.models import Snapshot, fits, kinds
from eacop.problems.models.checking import reads_alike
from eacop.problems.models.fits import Assessment, Prediction
from eacop.problems.models.scenarios import Scenario
from eacop.storage import Workspace, results
from eacop.storage.database.values import RunDetail, RunStatus
from eacop.system import cores

_REPEATS_WITHIN = 1e-6

# By Burnham and Anderson's rule of thumb, a model within this much of the best AIC is well supported too.
_CLOSE_AIC = 2.0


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
        return [*_stored_run_warnings(self), *self.result.warnings, *islice(of_profiles, 1)]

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
    if isinstance(source, Snapshot) and UNPICKLABLE in source.files:
        raise InputError(
            "Its errors need its function, which could not be stored. Solutions shows its point."
        )
    return FittedRun(run.problem_name, run, source, fits.assessment(source, run.x, search_of(run)))


def _stored_run_warnings(fit: FittedRun) -> Iterator[str]:
    """What can go wrong only with a stored run, which any method or an earlier release may have made."""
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


@dataclass(frozen=True, eq=False)
class ModelSelection:
    """The fits of a study's models, to be compared by AIC. `absent` says why the other models have none."""

    fits: Sequence[FittedRun]
    absent: Sequence[str] = ()

    @classmethod
    def of(cls, comparison: Comparison) -> "ModelSelection":
        """From the best run on each of the problems that may be fits."""
        workspace, runs = comparison.studies.workspace, comparison.runs
        if runs.went_on.any():
            raise InputError("A fit's report is of whole runs. Leave out the budget or the seconds.")
        built_in = [entry.id for entry in entries() if entry.residuals]
        best = comparison.best_runs(
            runs.case[[is_model_file(ref) or ref in built_in for ref in runs.problem]]
        )
        with ThreadPoolExecutor(cores()) as pool:
            found = list(
                pool.map(lambda case: _best_fit(workspace, runs[runs.case == case], best[case], case), best)
            )
        fits = [each for each in found if isinstance(each, FittedRun)]
        absent = [each for each in found if isinstance(each, str)]
        if not fits:
            raise InputError(absent[0] if absent else f"{comparison.studies.title!r} holds no run on a fit.")
        return cls(fits, absent)

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each model, best first.

        Raises:
            InputError: The models were fitted to different data.
        """
        check_same_data({fit.label: fit.assessment.info for fit in self.fits})
        table = pd.DataFrame(
            {
                "model": fit.label,
                "parameters": len(fit.profiled_names) + int(np.isnan(fit.result.stderr).sum()),
                "objective": fit.result.fun,
                "aic": fit.result.aic,
            }
            for fit in self.fits
        )
        # A perfect fit has an AIC of minus infinity.
        delta = (table.aic - table.aic.min()).mask(table.aic == table.aic.min(), 0.0)
        support = np.exp(-delta / 2)
        return table.assign(delta_aic=delta, weight=support / support.sum()).sort_values("aic", kind="stable")

    @property
    def verdict(self) -> str:
        best, *close = self.table.model[self.table.delta_aic < _CLOSE_AIC]
        lead = f"{best} has the lowest AIC"
        if any(fit.assessment.info.data is None for fit in self.fits):
            lead = f"If the models share their data, {lead}"
        if close:
            return f"{lead}, but the data support {listing(close)} about as well."
        return f"{lead}, and {self.table.weight.iloc[0]:.0%} of the Akaike weight."

    @property
    def warnings(self) -> list[str]:
        notes = check_same_data({fit.label: fit.assessment.info for fit in self.fits})
        if unsettled := [fit.label for fit in self.fits if not fit.settled]:
            notes.append(
                f"Few searches agreed on the fit of {listing(unsettled)}. A better fit would lower that AIC, "
                "so search longer before you choose."
            )
        if len({fit.result.likelihood.kind for fit in self.fits}) > 1:
            notes.append("The models treat the noise differently, so the AIC judges that choice as well.")
        return notes


def _best_fit(workspace: Workspace, runs: pd.DataFrame, lowest: int, label: str) -> FittedRun | str:
    weighed = runs.run_id[runs.reweighted & (runs.status == "finished")].tolist()
    try:
        return fitted_run(workspace, best_fit(workspace, weighed).run_id if weighed else lowest, label)
    except EacopError as error:
        return f"There is no fit of {label}. {error}"
