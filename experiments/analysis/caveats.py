"""What a reader must know about a table of graded runs before trusting any figure made from it."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from eacop.errors import listing
from eacop.experiments.analysis.grading import BEST_FOUND, magnitude
from eacop.experiments.formatting import FAILURES_MAY_HIDE, count, failed_evaluations
from eacop.solvers import SOLVERS

# By the start of their ids, the problems that each method was tuned on.
_TUNED_ON = {
    "eacop-plus": {
        "lm/": "LM",
        "cec2005/": "CEC'2005",
        "bbob/": "some instances of BBOB",
        "bio/": "some of the built-in process models",
    }
}


def failure_notes(runs: pd.DataFrame) -> Iterator[str]:
    if len(failing := runs[runs.failures > 0]):
        spent = failing.evaluations.sum(skipna=False)
        yield (
            f"{failed_evaluations(failing.failures.sum(), spent)} in {count(len(failing), 'run')} on "
            f"{listing(failing.case.unique())}. {FAILURES_MAY_HIDE}"
        )
    if runs.failed_sometime.any():
        where = listing(cases_where(runs, runs.failed_sometime))
        yield f"Some evaluations failed on {where}. How many had by then is not recorded. {FAILURES_MAY_HIDE}"


def revision_notes(runs: pd.DataFrame) -> Iterator[str]:
    known = runs[runs.revision.notna()]
    for solver, own in known.groupby("solver", sort=False):
        present = SOLVERS[solver].revision if solver in SOLVERS else None
        if own.revision.nunique() > 1:
            parts = (f"revision {number} made {tally(made)}" for number, made in own.groupby("revision"))
            yield f"These runs mix revisions of {solver}, which search differently: {'; '.join(parts)}."
        elif present is not None and own.revision.iloc[0] != present:
            yield (
                f"These runs of {solver} are of its revision {own.revision.iloc[0]}. "
                f"A new study uses revision {present}, which searches differently."
            )
    own_models = runs[(runs.release != "") & ~runs.built_in]
    if mixed := cases_where(own_models, own_models.groupby("case").release.transform("nunique") > 1):
        releases = sorted(own_models.release[own_models.case.isin(mixed)].unique())
        yield (
            f"Runs on {listing(mixed)} mix releases {listing(releases)} of eacop, which may handle a model "
            "differently. Run the study again to compare like with like."
        )


def warning_notes(runs: pd.DataFrame) -> Iterator[str]:
    """One example for each kind of warning, which is told by its first sentence."""
    warned = runs.loc[runs.warnings != "", ["case", "warnings"]]
    warned = warned.assign(text=[text.splitlines() for text in warned.warnings]).explode("text")
    for _, alike in warned.groupby([text.partition(". ")[0] for text in warned.text], sort=False):
        example = ", for example" if alike.text.nunique() > 1 else ""
        where = listing(alike.case.unique())
        yield f"Warning from {count(len(alike), 'run')} on {where}{example}: {alike.text.iloc[0]}"


def residual_notes(runs: pd.DataFrame) -> Iterator[str]:
    """A method that sees a fit's residuals knows much more than one that sees their sum of squares."""
    if "saw_residuals" not in runs or runs.method.nunique() < 2:
        return
    known = runs[runs.saw_residuals.notna() & runs.case.isin(runs.case[runs.saw_residuals.fillna(False)])]
    cases = defaultdict(list)
    for case, own in known.groupby("case", sort=False):
        saw = own.groupby("method", sort=False).saw_residuals.any()
        cases[listing(saw.index[saw], most=8), listing(saw.index[~saw], most=8)].append(case)
    for (informed, blind), where in cases.items():
        others = f", while {blind} saw only the objective" if blind else ""
        yield f"On {listing(where)}, {informed} saw the residuals{others}."


def reference_notes(runs: pd.DataFrame) -> Iterator[str]:
    """What is kept apart, and what gaps are measured from."""
    versions = runs.version.groupby(runs.problem_name).transform("nunique") > 1
    if versions.any():
        yield f"Versions of a model are kept apart: {listing(cases_where(runs, versions))}."
    if (mixed := runs.reweighted & runs.problem.isin(runs.problem[~runs.reweighted])).any():
        yield f"Fits that weigh the data otherwise are kept apart: {listing(cases_where(runs, mixed))}."
    files = runs[runs.method_version != ""].drop_duplicates(["method", "method_version"])
    if len(edited := files[files.groupby("solver").method_version.transform("nunique") > 1]):
        made = edited.groupby("method_version", sort=False).method
        parts = (f"version {str(version)[:8]} is {listing(methods, most=2)}" for version, methods in made)
        yield f"Versions of a method are kept apart: {'; '.join(parts)}."
    if found := cases_where(runs, runs.gap_from == BEST_FOUND):
        when = " by the end of the runs" if runs.went_on.any() else ""
        yield f"No optimum is known for {listing(found)}, so gaps are from the best found{when}."
    # Best known values are often printed to six digits, so only a clear margin is news.
    margin = np.maximum(runs.precision, 1e-5 * magnitude(runs))
    better = runs.sign * runs.reference - runs.cost > margin
    if better.any():
        yield f"Runs beat the best known value on {listing(cases_where(runs, better))}. Their gap is 0."


def tuning_notes(runs: pd.DataFrame) -> list[str]:
    """A method has an advantage on the problems that it was tuned on."""
    notes = []
    for solver, suites in _TUNED_ON.items():
        ids = runs.problem[(runs.solver == solver) & runs.built_in].unique()
        if met := [title for start, title in suites.items() if any(ref.startswith(start) for ref in ids)]:
            notes.append(f"{solver} was tuned on {listing(met, most=len(met))}, which may favour it here.")
    return notes


def cases_where(table: pd.DataFrame, mask: pd.Series) -> list[str]:
    return list(table.case[mask].unique())


def tally(runs: pd.DataFrame) -> str:
    return listing(
        (f"{number:,} of {method}" for method, number in runs.method.value_counts().items()), most=6
    )
