"""Comparing by time spent, against values worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from eacop.experiments.analysis import curves, targets
from eacop.experiments.analysis.comparison import Comparison, Rules
from support.run_tables import FAILED, order, runs_of, together, trace


def timed(*entries):
    """From (seconds, evaluations, objective) entries."""
    return replace(
        trace(*(entry[1:] for entry in entries)), seconds=np.array([entry[0] for entry in entries])
    )


def by_time(runs, seconds, traces):
    return Comparison(runs, Rules(by_time=True, seconds=seconds), traces)


# "thinker" needs far fewer evaluations, and far more time.
THINKER, HASTY = timed((2.0, 1, 8), (6.0, 10, 0)), timed((0.1, 1, 9), (0.5, 400, 3), (3.0, 900, 1))
RUNS = runs_of({"p": {"thinker": [0.0], "hasty": [1.0]}}, best_known=0.0, seconds=8.0)
TRACES = {0: THINKER, 1: HASTY}


@pytest.mark.parametrize(
    ("seconds", "objectives", "first"),
    [(0.5, [np.nan, 3], "hasty"), (5.99, [8, 1], "hasty"), (6, [0, 1], "thinker"), (None, [0, 1], "thinker")],
)
def test_runs_are_rewound_by_their_own_clocks(seconds, objectives, first):
    comparison = by_time(RUNS, seconds, TRACES)
    assert np.array_equal(comparison.runs.objective, objectives, equal_nan=True)
    assert order(comparison)[first] == 1
    assert order(Comparison(RUNS, Rules(budget=400), TRACES))["thinker"] == 1


def test_a_run_without_a_point_yet_has_lost_and_one_that_has_ended_is_named():
    early = by_time(RUNS, 1, TRACES)
    assert early.verdict.startswith("hasty leads on p after 1 s")
    assert "Runs that had no point yet at that time rank last: 1 of thinker." in early.notes
    assert early.pairwise.wins.tolist() == [1]
    late = by_time(RUNS.assign(seconds=[8.0, 4.0]), 7, TRACES)
    assert "Some runs had ended before then." in late.verdict
    assert "Ended before that time, and ranked by their final results: 1 of hasty." in late.notes


def test_curves_and_running_times_in_seconds():
    runs = runs_of({"p": {"m": [0.0, 1.0, FAILED | {"seconds": 0.1}]}}, best_known=0.0, seconds=8.0)
    runs = by_time(runs, None, TRACES).runs
    # The success took 6 s and the miss 8 s. The failure is charged the longest run, or else its limit.
    assert targets.running_times(runs, TRACES, 0.5, "seconds").ert.tolist() == [6 + 8 + 8]
    assert targets.running_times(runs.assign(max_time=9.0), TRACES, 1, "seconds").ert.tolist() == [18 / 2]
    shares = targets.runtime_distribution(runs, TRACES, [1.0], "seconds")
    assert shares.share[shares.seconds < 6].unique() == pytest.approx([1 / 3])
    assert shares.share[shares.seconds >= 6].unique() == pytest.approx([2 / 3])
    curve = curves.convergence(runs, TRACES, "seconds")
    assert set(curve["median"][curve.seconds.between(2, 5.99)]) == {8}
    assert curve[["seconds", "median"]].iloc[-1].tolist() == [8, 1]


def test_runs_without_times_are_left_out_and_never_guessed():
    imported = runs_of({"p": {"theirs": [0.0, FAILED]}}, study="imported", best_known=0.0, seconds=0.001)
    comparison = by_time(together(RUNS, imported), 4, TRACES | {2: trace((1, 0))})
    assert order(comparison) == {"hasty": 1, "thinker": 2}
    assert comparison.notes[0].endswith("cannot be compared by time, and are left out: 2 of theirs.")
    assert by_time(imported, 4, {}).verdict == "These runs cannot be compared by time."


def test_a_method_does_not_rank_last_for_want_of_times():
    old = runs_of({"q": {"hasty": [0.0]}}, study="old", best_known=0.0)
    new = runs_of({"q": {"thinker": [0.0]}}, best_known=0.0, seconds=8.0)
    comparison = by_time(together(RUNS, old, new), 7, TRACES | {3: THINKER})
    assert (comparison.cases, comparison.untimed_cases) == (["p"], ["q"])
