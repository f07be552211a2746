"""The fits of one study, and which of its models the data prefer."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from eacop.errors import EacopError, InputError
from eacop.experiments.analysis.fits import FittedRun, fitted_run
from eacop.experiments.analysis.selection import Selection
from eacop.experiments.formatting import listing
from eacop.experiments.study.fits import check_same_data
from eacop.problems.catalogue import entries, is_model_file
from eacop.storage import Workspace
from eacop.system import cores

# By Burnham and Anderson's rule of thumb, a model within this much of the best AIC is well supported too.
_CLOSE_AIC = 2.0
_MOST_ENDS = 8


@dataclass(frozen=True, eq=False)
class Rivals:
    """`absent` says why the other models of the study have no fit."""

    fits: Sequence[FittedRun]
    absent: Sequence[str] = ()

    @classmethod
    def of(cls, selection: Selection) -> "Rivals":
        """From the best run on each of the problems that may be fits."""
        workspace, runs = selection.studies.workspace, selection.comparison.runs
        if runs.went_on.any():
            raise InputError("A fit's report is of whole runs. Leave out the budget or the seconds.")
        built_in = [entry.id for entry in entries() if entry.residuals]
        best = selection.best_runs(runs.case[[is_model_file(ref) or ref in built_in for ref in runs.problem]])
        with ThreadPoolExecutor(cores()) as pool:
            found = list(
                pool.map(lambda case: _best_fit(workspace, runs[runs.case == case], best[case], case), best)
            )
        fits = [each for each in found if isinstance(each, FittedRun)]
        absent = [each for each in found if isinstance(each, str)]
        if not fits:
            raise InputError(absent[0] if absent else f"{selection.title!r} holds no run on a fit.")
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
        unseen = any(fit.assessment.info.data is None for fit in self.fits)
        lead = "If the models share their data, " * unseen + f"{best} has the lowest AIC"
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
    """Runs that weighed the data by their noise did not seek the `lowest` objective, so their AIC decides."""
    runs = runs[runs.reweighted & (runs.status == "finished")].sort_values("objective")
    ends = runs.run_id.groupby(runs.objective.map("{:.3g}".format), sort=False).first()
    found = [_fit_or_cause(workspace, each, label) for each in ends.tolist()[:_MOST_ENDS] or [lowest]]
    return min(found, key=lambda fit: fit.result.aic if isinstance(fit, FittedRun) else np.inf)


def _fit_or_cause(workspace: Workspace, run_id: int, label: str) -> FittedRun | str:
    try:
        return fitted_run(workspace, run_id, label)
    except EacopError as error:
        return f"There is no fit of {label}. {error}"
