"""What a reader must know before trusting a ranking."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from eacop.experiments.analysis.curves import UNRECORDED
from eacop.experiments.analysis.grading import magnitude
from eacop.experiments.analysis.identity import BEST_FOUND, NO_POINT_YET, WITH_RESULT
from eacop.experiments.analysis.ranked_runs import RankedRuns
from eacop.experiments.formatting import FAILURES_MAY_HIDE, count, failed_evaluations, listing
from eacop.solvers import SOLVERS


def notes(comparison: RankedRuns) -> list[str]:
    """Sentences on everything that limits the comparison, the weightiest first."""
    return [
        *timing_notes(comparison),
        *cautions(comparison.runs),
        *_residuals(comparison.runs),
        *_effort(comparison),
        *_absences(comparison),
        *_references(comparison),
        *_evidence(comparison),
    ]


def cautions(runs: pd.DataFrame) -> list[str]:
    """The runs' failed evaluations and warnings, and what has changed in eacop between them or since."""
    return [*failure_notes(runs), *_warnings(runs), *revision_notes(runs)]


def failure_notes(runs: pd.DataFrame) -> Iterator[str]:
    if len(failing := runs[runs.failures > 0]):
        spent = failing.evaluations.sum(skipna=False)
        yield (
            f"{failed_evaluations(failing.failures.sum(), spent)} in {count(len(failing), 'run')} on "
            f"{listing(failing.case.unique())}. {FAILURES_MAY_HIDE}"
        )
    if runs.failed_sometime.any():
        where = listing(_cases_where(runs, runs.failed_sometime))
        yield f"Some evaluations failed on {where}. How many had by then is not recorded. {FAILURES_MAY_HIDE}"


def timing_notes(comparison: RankedRuns) -> Iterator[str]:
    if len(comparison.untimed):
        yield (
            "Runs that were imported or stored without their times cannot be compared by time, "
            f"and are left out: {_tally(comparison.untimed)}."
        )
    if comparison.untimed_cases:
        yield f"Left out too, since a method has no timed run there: {listing(comparison.untimed_cases)}."
    if comparison.clock != "seconds" or comparison.runs.empty:
        return
    yield "Times depend on the machine and on its load. Compare only runs made under like conditions."
    if comparison.seconds is None:
        yield "The ranking is of the final results, however long they took."
    elif len(comparison.ended_early):
        yield f"Ended before that time, and ranked by their final results: {_tally(comparison.ended_early)}."


def revision_notes(runs: pd.DataFrame) -> Iterator[str]:
    known = runs[runs.revision.notna()]
    for solver, own in known.groupby("solver", sort=False):
        present = SOLVERS[solver].revision if solver in SOLVERS else None
        if own.revision.nunique() > 1:
            parts = (f"revision {number} made {_tally(made)}" for number, made in own.groupby("revision"))
            yield f"These runs mix revisions of {solver}, which search differently: {'; '.join(parts)}."
        elif present is not None and own.revision.iloc[0] != present:
            yield (
                f"These runs of {solver} are of its revision {own.revision.iloc[0]}. "
                f"A new study uses revision {present}, which searches differently."
            )
    own_models = runs[(runs.release != "") & ~runs.built_in]
    if mixed := _cases_where(own_models, own_models.groupby("case").release.transform("nunique") > 1):
        releases = sorted(own_models.release[own_models.case.isin(mixed)].unique())
        yield (
            f"Runs on {listing(mixed)} mix releases {listing(releases)} of eacop, which may handle a model "
            "differently. Run the study again to compare like with like."
        )


def _warnings(runs: pd.DataFrame) -> Iterator[str]:
    """One example for each kind of warning, which is told by its first sentence."""
    warned = runs.loc[runs.warnings != "", ["case", "warnings"]]
    warned = warned.assign(text=[text.splitlines() for text in warned.warnings]).explode("text")
    for _, alike in warned.groupby([text.partition(". ")[0] for text in warned.text], sort=False):
        example = ", for example" if alike.text.nunique() > 1 else ""
        where = listing(alike.case.unique())
        yield f"Warning from {count(len(alike), 'run')} on {where}{example}: {alike.text.iloc[0]}"


def _residuals(runs: pd.DataFrame) -> Iterator[str]:
    """A method that sees a fit's residuals knows much more than one that sees their sum of squares."""
    if "saw_residuals" not in runs or runs.method.nunique() < 2:
        return
    known = runs[runs.saw_residuals.notna() & runs.case.isin(runs.case[runs.saw_residuals.fillna(False)])]
    cases = defaultdict(list)
    for case, own in known.groupby("case", sort=False):
        saw = own.groupby("method", sort=False).saw_residuals.any()
        cases[listing(saw.index[saw], most=8), listing(saw.index[~saw], most=8)].append(case)
    for (informed, blind), where in cases.items():
        others = f", while {blind} saw only the objective" * bool(blind)
        yield f"On {listing(where)}, {informed} saw the residuals{others}."


def _effort(comparison: RankedRuns) -> Iterator[str]:
    runs = comparison.runs
    if comparison.unequal_budgets:
        yield (
            f"Budgets are unequal on {listing(comparison.unequal_budgets)}. "
            "Compare at a budget that every method had."
        )
    with_result = runs[runs.outcome.isin(WITH_RESULT)]
    # At a given time, being stopped by the clock is the rule, and `timing_notes` names the exceptions.
    timed_out = (with_result.reason == "time") & (comparison.seconds is None)
    short = with_result[timed_out | (with_result.status != "finished")]
    if len(short):
        yield f"Cut short by a time limit or by cancelling, and ranked as far as they got: {_tally(short)}."
    if (runs.reason == "target").any():
        yield (
            "Some runs stopped on being solved, so on those problems all solved runs tie. "
            "Expected running times tell them apart."
        )


def _absences(comparison: RankedRuns) -> Iterator[str]:
    runs, cells = comparison.runs, comparison.per_problem
    if (too_soon := runs.status == NO_POINT_YET).any():
        yield f"Runs that had no point yet at that time rank last: {_tally(runs[too_soon])}."
    for outcome, sentence in (
        ("failed", "Failed runs rank last"),
        ("missing", "Missing runs rank last"),
        ("infeasible", "Infeasible runs rank behind all feasible ones"),
    ):
        if len(affected := runs[runs.counted & (runs.outcome == outcome) & ~too_soon]):
            yield f"{sentence}: {_tally(affected)}."
    if (unrecorded := runs.status == UNRECORDED).any():
        yield f"Without a recorded value at this budget: {_tally(runs[unrecorded])}."
    if dropped := ((runs.outcome == "missing") & ~runs.counted & ~unrecorded).sum():
        yield f"Left out, because no method has a result for those repeats: {count(dropped, 'run')}."
    if (absent := comparison.not_run).any():
        gaps = (f"{method} on {count(number, 'problem')}" for method, number in absent[absent > 0].items())
        yield f"Not run, so ranked last there and left out of the tests: {listing(gaps)}."
    uneven = _cases_where(cells, cells.groupby("case").runs.transform("nunique") > 1)
    if uneven and not cells.pending.any():
        yield f"Methods have different numbers of runs on {listing(uneven)}. More runs favour the best value."


def _references(comparison: RankedRuns) -> Iterator[str]:
    runs = comparison.runs
    versions = runs.version.groupby(runs.problem_name).transform("nunique") > 1
    if versions.any():
        yield f"Versions of a model are kept apart: {listing(_cases_where(runs, versions))}."
    if (mixed := runs.reweighted & runs.problem.isin(runs.problem[~runs.reweighted])).any():
        yield f"Fits that weigh the data otherwise are kept apart: {listing(_cases_where(runs, mixed))}."
    files = runs[runs.method_version != ""].drop_duplicates(["method", "method_version"])
    if len(edited := files[files.groupby("solver").method_version.transform("nunique") > 1]):
        made = edited.groupby("method_version", sort=False).method
        parts = (f"version {str(version)[:8]} is {listing(methods, most=2)}" for version, methods in made)
        yield f"Versions of a method are kept apart: {'; '.join(parts)}."
    if found := _cases_where(runs, runs.gap_from == BEST_FOUND):
        when = " by the end of the runs" * bool(runs.went_on.any())
        yield f"No optimum is known for {listing(found)}, so gaps are from the best found{when}."
    # Best known values are often printed to six digits, so only a clear margin is news.
    margin = np.maximum(runs.precision, 1e-5 * magnitude(runs))
    better = runs.sign * runs.reference - runs.cost > margin
    if better.any():
        yield f"Runs beat the best known value on {listing(_cases_where(runs, better))}. Their gap is 0."


def _evidence(comparison: RankedRuns) -> Iterator[str]:
    if len(comparison.methods) < 2:
        return
    families = len(comparison.family_ranks)
    if 1 < families < len(comparison.ranks):
        yield "The instances and sizes of a function count as one problem in the mean ranks and in the tests."
    elif families < len(comparison.ranks):
        yield "These problems are all one function, so the tests take them as its repeats."
    unranked = comparison.tested[~comparison.tested.case.isin(comparison.cases)]
    if (unranked.groupby("case").method.nunique() > 1).any():
        yield "The test of two methods still uses every problem that both ran."


def _cases_where(table: pd.DataFrame, mask: pd.Series) -> list[str]:
    return list(table.case[mask].unique())


def _tally(runs: pd.DataFrame) -> str:
    return listing(
        (f"{number:,} of {method}" for method, number in runs.method.value_counts().items()), most=6
    )
