"""Expected values are worked out from the definitions, or are Demšar's (2006) tabulated ones."""

import math

import pytest

from eacop.experiments.analysis import Comparison
from eacop.experiments.analysis.significance import holm
from support.run_tables import FAILED, QUEUED, infeasible, runs_of


def compare(problems, **shared):
    return Comparison(runs_of(problems, **shared))


def single_runs(rows):
    return compare(
        {f"p{n}": {"abcd"[m]: [value] for m, value in enumerate(row)} for n, row in enumerate(rows)}
    )


def test_holm():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])
    assert holm([0.6, 0.7]) == pytest.approx([1, 1])


def test_friedman_and_the_critical_difference():
    test = single_runs([(1, 2, 3)] * 8 + [(2, 1, 3)] * 2).friedman
    # 12 N / (k (k + 1)) * sum((R - 2)²) with R = 1.2, 1.8, 3; with two degrees of freedom p = exp(-χ²/2).
    assert test.statistic == pytest.approx(10 * (0.64 + 0.04 + 1))
    assert test.p == pytest.approx(math.exp(-8.4))
    assert test.critical_difference == pytest.approx(2.343 * math.sqrt(12 / 60), abs=1e-3)
    assert test.groups() == [["a", "b"]]


def test_friedman_corrects_for_ties():
    # Mean ranks 1.5, 1.5, 3 give 6; each problem's tie scales that by 1 / (1 - 6/24).
    assert single_runs([(1, 1, 2)] * 4).friedman.statistic == pytest.approx(8)


def test_groups_may_overlap():
    test = single_runs([(1, 2, 3, 4)] * 6).friedman
    assert test.critical_difference == pytest.approx(2.569 * math.sqrt(20 / 36), abs=1e-3)
    assert test.groups() == [["a", "b"], ["b", "c"], ["c", "d"]]


def test_friedman_when_all_tie_or_too_little_is_known():
    test = single_runs([(1, 1, 1)] * 3).friedman
    assert (test.p, test.groups()) == (1, [["a", "b", "c"]])
    assert single_runs([(1, 2)] * 5).friedman is None
    assert single_runs([(1, 2, 3)]).friedman is None


def test_mann_whitney_and_effect_on_one_problem():
    pair = compare({"p": {"a": [1, 2, 3, 5], "b": [4, 6, 7, 8]}}).pairwise.iloc[0]
    # One of 16 pairs is inverted; 2 of the 70 arrangements have at most one, on each side.
    assert (pair.effect, pair.p) == pytest.approx((15 / 16, 4 / 70))
    assert (pair.wins, pair.clear_wins) == (1, 0)


def test_large_samples_use_the_normal_approximation():
    pair = compare({"p": {"a": list(range(0, 20, 2)), "b": list(range(5, 25, 2))}}).pairwise.iloc[0]
    # U = 72 of 100, with variance 10 * 10 * 21 / 12 and a continuity correction.
    assert (pair.effect, pair.p) == pytest.approx((0.72, math.erfc(21.5 / math.sqrt(2 * 175))))


def test_three_identical_runs_against_three_are_not_significant():
    assert compare({"p": {"a": [0] * 3, "b": [1] * 3}}).pairwise.p.item() == pytest.approx(0.1)


def test_signed_rank_test_across_problems_with_holm():
    pairs = single_runs([(1, 2, 3)] * 8 + [(1, 1, 1)]).pairwise
    assert pairs.p.tolist() == pytest.approx([2 / 2**8] * 3)
    assert pairs.p_holm.tolist() == pytest.approx([6 / 2**8] * 3)


def test_win_tie_loss():
    low, high = [1, 2, 3, 4, 5], [6, 7, 8, 9, 10]
    problems = {"w": (low, high), "w2": (low, high), "t": (low, [1.5, 2, 3, 4, 5]), "l": ([FAILED] * 5, high)}
    pair = compare({name: {"a": a, "b": b} for name, (a, b) in problems.items()}).pairwise.iloc[0]
    assert (pair.wins, pair.ties, pair.losses, pair.clear_wins, pair.clear_losses) == (3, 0, 1, 2, 1)


LOW, MIXED, HIGH = list(range(10)), [n + 0.5 for n in range(10)], list(range(20, 30))


@pytest.mark.parametrize(
    ("problems", "expected"),
    [
        ({}, "There are no results to compare."),
        ({"p": {"a": [QUEUED]}}, "No run has finished yet."),
        ({"p": {"a": [FAILED], "b": [FAILED]}}, "No run produced a result"),
        ({"p": {"a": [1.25]}}, "a made 1 run on p and reached 1.25. It is the only method"),
        ({"p": {"a": [infeasible(1, 1)]}}, "found no feasible point"),
        ({"p": {"a": [infeasible(1, 1)], "b": [infeasible(1, 2)]}}, "No run is feasible"),
        ({"p": {"a": LOW, "b": LOW}}, "a and b tie on p, at a precision of 1e-08."),
        (
            {"p": {"a": [1], "b": [2]}, "q": {"a": [2], "b": [1]}},
            "a and b have the same mean rank across 2 problems",
        ),
        ({"p": {"a": LOW, "b": LOW, "c": HIGH}}, "a and b share the lead on p"),
        ({"p": {"a": [1, 2], "b": [3, 4]}}, "a leads on p, but there are too few runs"),
        (
            {"p": {"a": LOW, "b": MIXED}},
            "a leads on p, but its lead is not significant (p = 0.73 against b).",
        ),
        (
            {"p": {"a": LOW, "b": HIGH}},
            "the evidence supports it: it is significantly better than b (p < 0.001).",
        ),
        ({"p": {"a": LOW, "b": MIXED, "c": HIGH}}, "is significantly better than c, but not than b."),
        (
            {name: {"a": LOW, "b": HIGH} for name in "pqr"},
            "too few problems to show a significant lead in general. "
            "Against b it is significantly better on 3 problems and worse on none.",
        ),
        (
            {name: {"a": [1], "b": [2]} for name in "pqrstu"},
            "a leads across 6 problems with a mean rank of 1.00, and the evidence supports it",
        ),
    ],
)
def test_verdict(problems, expected):
    assert expected in compare(problems).verdict
