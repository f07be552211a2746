"""Expected values are worked out from the definitions, or by listing every arrangement."""

import math
from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from eacop.experiments.analysis import rank_tests, significance
from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.significance import holm
from eacop.experiments.report import tables
from eacop.experiments.report.figures.comparison import rank_diagram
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


def twice_the_smaller_tail(null, observed):
    return min(1, 2 * np.mean(np.array(null) <= observed), 2 * np.mean(np.array(null) >= observed))


def test_friedman():
    test = single_runs([(1, 2, 3)] * 8 + [(2, 1, 3)] * 2).friedman
    # 12 N / (k (k + 1)) * sum((R - 2)²) with R = 1.2, 1.8, 3.
    assert test.statistic == pytest.approx(10 * (0.64 + 0.04 + 1))
    assert test.p < 0.001


def test_friedman_on_three_problems_with_one_winner_and_a_tie():
    comparison = single_runs([(1, 2, 2)] * 3)
    test = comparison.friedman
    # The same one of three methods wins thrice with chance 1/9. The χ² approximation gives 0.0498.
    assert (test.statistic, test.p) == pytest.approx((6, 1 / 9))
    assert "no difference" in tables.friedman_sentence(comparison)


def test_friedman_s_sampled_p_is_close_to_the_listed_one():
    ranks = stats.rankdata([(1, 2, 3), (1, 3, 2), (1, 1, 2), (2, 1, 3), (1, 2, 2), (1, 2, 3)], axis=1)
    spreads = np.square(np.array(list(product(*map(permutations, ranks)))).sum(axis=1)).sum(axis=1)
    exact = np.mean(spreads >= np.square(ranks.sum(axis=0)).sum())
    assert rank_tests.friedman(ranks)[1] == pytest.approx(exact, abs=5 * math.sqrt(exact / 20_000))


def test_friedman_corrects_for_ties():
    # Mean ranks 1.5, 1.5, 3 give 6; each problem's tie scales that by 1 / (1 - 6/24).
    assert single_runs([(1, 1, 2)] * 4).friedman.statistic == pytest.approx(8)


@settings(max_examples=40)
@given(st.sets(st.sampled_from(list(combinations("abcdef", 2)))))
def test_two_methods_share_a_group_exactly_if_they_are_not_told_apart(apart):
    pairs = pd.DataFrame(combinations("abcdef", 2), columns=["method", "rival"])
    pairs["better"] = [pair[0] if pair in apart else "" for pair in combinations("abcdef", 2)]
    groups = significance.groups(pairs, list("abcdef"))
    assert {pair for group in groups for pair in combinations(group, 2)} == set(
        combinations("abcdef", 2)
    ) - apart


def test_the_diagram_joins_no_method_to_a_leader_that_beats_them_all():
    # Nemenyi's critical difference here is 1.48, which would join a to b.
    comparison = single_runs([(1, 2, 3, 4)] * 5 + [(1, 2, 4, 3)] * 5)
    assert "significantly better than every other method" in comparison.verdict
    assert comparison.groups == [["c", "d"]]
    joins = [
        mark.x.tolist() for mark in rank_diagram(comparison).marks if getattr(mark, "shape", "") == "markers"
    ]
    assert joins == [[3.5, 3.5]]


def test_friedman_when_all_tie_or_too_little_is_known():
    comparison = single_runs([(1, 1, 1)] * 3)
    assert (comparison.friedman.p, comparison.groups) == (1, [["a", "b", "c"]])
    assert single_runs([(1, 2)] * 5).friedman is None
    assert single_runs([(1, 2, 3)]).friedman is None


def test_mann_whitney_and_effect_on_one_problem():
    pair = compare({"p": {"a": [1, 2, 3, 5], "b": [4, 6, 7, 8]}}).pairwise.iloc[0]
    # One of 16 pairs is inverted; 2 of the 70 arrangements have at most one, on each side.
    assert (pair.effect, pair.p) == pytest.approx((15 / 16, 4 / 70))
    assert (pair.wins, pair.significant_wins) == (1, 0)


def test_four_of_25_runs_at_the_optimum_against_none():
    comparison = compare({"p": {"a": [0] * 4 + [1] * 21, "b": [1] * 25}})
    assert comparison.pairwise.p.item() == pytest.approx(2 * math.comb(25, 4) / math.comb(50, 4))
    assert "not significant (p = 0.11 against b)" in comparison.verdict


SAMPLE = st.lists(st.integers(0, 5), min_size=1, max_size=6)


@settings(max_examples=60)
@given(SAMPLE, SAMPLE)
def test_mann_whitney_is_exact_whatever_the_ties(ours, theirs):
    ranks = stats.rankdata(ours + theirs)
    null = [sum(chosen) for chosen in combinations(ranks, len(ours))]
    effect = np.mean([(a < b) + (a == b) / 2 for a in ours for b in theirs])
    expected = effect, twice_the_smaller_tail(null, ranks[: len(ours)].sum())
    assert np.ravel(rank_tests.mann_whitney(np.array([ours]), np.array([theirs]))) == pytest.approx(expected)


@pytest.mark.parametrize(("runs", "shift", "within"), [(51, 8.5, 1e-9), (150, 12.5, 0.25)])
def test_large_samples_without_ties_agree_with_scipy(runs, shift, within):
    ours = np.arange(runs, dtype=float)
    expected = stats.mannwhitneyu(ours, ours + shift, method="exact" if runs < 100 else "asymptotic").pvalue
    assert rank_tests.mann_whitney(ours[None], ours[None] + shift)[1] == pytest.approx(expected, rel=within)


def test_large_samples_of_two_outcomes_agree_with_fisher_and_separated_ones_get_a_tiny_p():
    ours, theirs = (np.arange(300)[None] >= solved for solved in (140, 115))
    expected = stats.fisher_exact([[140, 160], [115, 185]]).pvalue
    assert rank_tests.mann_whitney(ours, theirs)[1] == pytest.approx(expected)
    assert 0 < rank_tests.mann_whitney(np.arange(200)[None], np.arange(200, 400)[None])[1] < 1e-12


@settings(max_examples=50)
@given(st.lists(st.integers(-3, 3), max_size=9))
def test_the_signed_rank_test_is_exact_whatever_the_ties(differences):
    signs = np.sign([value for value in differences if value])
    ranks = stats.rankdata([abs(value) for value in differences if value])
    null = [ranks @ flipped for flipped in product((-1, 1), repeat=len(ranks))]
    expected = np.sign(ranks @ signs), twice_the_smaller_tail(null, ranks @ signs)
    assert rank_tests.signed_rank(np.array(differences)) == pytest.approx(expected)


@pytest.mark.parametrize(("wins", "losses", "within"), [(15, 5, 1e-9), (320, 280, 0.2)])
def test_equal_wins_and_losses_give_the_sign_test(wins, losses, within):
    p = single_runs([(1, 2)] * wins + [(2, 1)] * losses).pairwise.p.item()
    assert p == pytest.approx(stats.binomtest(wins, wins + losses).pvalue, rel=within)


def test_many_narrow_wins_outweigh_a_few_wide_losses():
    narrow, wide = {"a": LOW, "b": MIXED}, {"a": HIGH, "b": LOW}
    comparison = compare({f"p{n}": narrow if n < 22 else wide for n in range(25)})
    assert comparison.pairwise.effect.item() < 0.5
    assert "the evidence supports it: it is significantly better than b" in comparison.verdict


def test_a_leader_that_loses_to_the_runner_up_is_said_to():
    comparison = single_runs([(2, 1, 3, 4)] * 22 + [(1, 4, 2, 3)] * 8)
    assert comparison.ranking.method.tolist()[:2] == ["a", "b"]
    assert "a leads" in comparison.verdict
    assert "but it is significantly worse than b in a direct comparison" in comparison.verdict
    assert tables.pair_table(comparison).frame["Significantly better"][0] == "b"


@pytest.mark.parametrize(
    ("problems", "methods", "runs", "solved"),
    [(1, 2, 25, 0.08), (1, 6, 12, 0.0), (1, 6, 20, 0.5), (12, 4, 3, 0.3), (5, 3, 12, 0.2)],
)
def test_equal_methods_are_called_different_at_most_5_percent_of_the_time(problems, methods, runs, solved):
    """Without Holm's correction, six methods on one problem would be in about a third of the trials."""
    rng, names, trials = np.random.default_rng(0), list("abcdef"[:methods]), 150
    shape = trials * problems, methods, runs
    values = np.where(
        rng.random(shape) < solved, 0, 1 + rng.integers(1 if solved == 0.08 else 30, size=shape)
    )
    problem_tests = compare(
        {str(case): dict(zip(names, own, strict=True)) for case, own in enumerate(values)}
    ).problem_tests

    def assert_rare(found):
        assert np.sum(found) <= stats.binom.isf(1e-4, len(found), 0.05)

    assert_rare((problem_tests.p_holm < 0.05).groupby(problem_tests.pool).any())
    # Each trial gets methods of its own, so that one call tests them all.
    trial = ":" + (problem_tests.pool.astype(int) // problems).astype(str)
    apart = problem_tests.assign(method=problem_tests.method + trial, rival=problem_tests.rival + trial)
    pairs = significance.pairwise(apart, [f"{name}:{each}" for each in range(trials) for name in names])
    assert len(pairs) == trials * math.comb(methods, 2)
    assert_rare(pairs.p.groupby(pairs.method.str[2:]).agg(lambda p: holm(p).min() < 0.05))


def test_friedman_calls_equal_methods_different_at_most_5_percent_of_the_time():
    ranks = stats.rankdata(np.random.default_rng(0).integers(2, size=(300, 3, 3)), axis=2)
    assert sum(rank_tests.friedman(table)[1] < 0.05 for table in ranks) <= stats.binom.isf(1e-4, 300, 0.05)


def test_significant_wins_are_corrected_for_a_problem_s_pairs_and_the_verdict_for_its_problems_too():
    low, high = [1, 2, 3, 4], [5, 6, 7, 8]  # p = 2/70, which three tests turn into 0.086
    assert compare({"p": {"a": low, "b": high}}).pairwise.significant_wins.sum() == 1
    assert compare({"p": {"a": low, "b": high, "c": high}}).pairwise.significant_wins.sum() == 0
    assert "significantly better" not in compare({key: {"a": low, "b": high} for key in "pqr"}).verdict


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
    assert (pair.wins, pair.ties, pair.losses, pair.significant_wins, pair.significant_losses) == (
        3,
        0,
        1,
        2,
        1,
    )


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
        ({"p": {"a": LOW, "b": LOW}}, "a and b tie on p."),
        (
            {"p": {"a": [1], "b": [2]}, "q": {"a": [2], "b": [1]}},
            "a and b have the same mean rank across 2 problems",
        ),
        ({"p": {"a": LOW, "b": LOW, "c": HIGH}}, "a and b share the lead on p"),
        ({"p": {"a": [1, 2], "b": [3, 4]}}, "a leads on p, but there are too few runs"),
        (
            {"p": {"a": LOW, "b": MIXED}},
            "a leads on p, but its lead is not significant (p = 0.74 against b).",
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
