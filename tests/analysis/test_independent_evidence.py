"""What the tests take as independent, and that a pair's p is its own. SciPy gives the expected values."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from eacop.experiments.analysis import rank_tests, significance
from eacop.experiments.analysis.comparison import Comparison, Rules
from eacop.experiments.report import tables
from eacop.problems.suites import bbob
from support.run_tables import order, runs_of, together, trace


def on_bbob(gaps):
    """From {(function, instance, dimension): {method: gaps}}."""
    entries = {numbers: bbob.entry(*numbers) for numbers in gaps}
    rows = {
        entry.id: {
            method: [
                {
                    "objective": entry.best_known + gap,
                    "best_known": entry.best_known,
                    "problem_name": entry.name,
                }
                for gap in own
            ]
            for method, own in gaps[numbers].items()
        }
        for numbers, entry in entries.items()
    }
    return Comparison(runs_of(rows))


def p_of(comparison, *pair):
    pairs = comparison.pairwise
    return pairs.p[pairs.method.isin(pair) & pairs.rival.isin(pair)].item()


WIN, LOSS = {"a": [1.0], "b": [2.0]}, {"a": [2.0], "b": [1.0]}


@pytest.mark.parametrize("dimensions", [[5], [2, 5, 10]])
def test_two_functions_prove_nothing_in_any_number_of_instances_and_dimensions(dimensions):
    comparison = on_bbob({(f, i, d): WIN for f in (1, 2) for i in range(1, 16) for d in dimensions})
    pair = comparison.pairwise.iloc[0]
    assert (pair.problems, pair.wins, pair.significant_wins, pair.p, pair.better) == (2, 2, 2, 0.5, "")
    assert "a leads across 2 functions with a mean rank of 1.00, but there are too few" in comparison.verdict
    assert any("count as one problem" in note for note in comparison.notes)


def test_across_functions_wilcoxon_sees_each_function_s_effect_on_its_pooled_gaps():
    gaps = np.random.default_rng(1).random((9, 3, 15, 2)) + np.array([0, 0.1, 0.2])[:, None, None]
    comparison = on_bbob(
        {(f + 1, i + 1, 2): dict(zip("abc", gaps[f, :, i], strict=True)) for f in range(9) for i in range(15)}
    )
    samples = gaps.reshape(9, 3, 30)
    leads = [stats.mannwhitneyu(own[1], own[0]).statistic - 450 for own in samples]
    assert p_of(comparison, "a", "b") == pytest.approx(stats.wilcoxon(leads).pvalue)
    mean_ranks = stats.rankdata(
        stats.rankdata(gaps.swapaxes(1, 2).reshape(135, 6), axis=1).reshape(9, 15, 3, 2).sum(axis=3), axis=2
    ).sum(axis=1)
    assert comparison.friedman.problems == 9
    assert comparison.friedman.statistic == pytest.approx(stats.friedmanchisquare(*mean_ranks.T).statistic)


def test_the_instances_of_a_single_function_are_its_repeats():
    ours, theirs = np.random.default_rng(0).random((2, 15)) + np.array([[0], [0.4]])
    comparison = on_bbob({(1, i + 1, 5): {"a": [ours[i]], "b": [theirs[i]], "c": [9]} for i in range(15)})
    expected = stats.mannwhitneyu(ours, theirs, method="exact").pvalue
    assert p_of(comparison, "a", "b") == pytest.approx(expected)
    assert comparison.verdict.startswith("a leads on BBOB f1 Sphere with")
    assert (set(comparison.pairwise.problems), comparison.friedman) == ({1}, None)


def test_more_runs_on_an_easy_instance_win_nothing():
    easy, hard = {"a": [1.0] * 20, "b": [1.0] * 2}, {"a": [9.0] * 2, "b": [9.0] * 20}
    assert p_of(on_bbob({(1, 1, 2): easy, (1, 2, 2): hard, (1, 3, 2): {"b": [50.0] * 9}}), "a", "b") == 1


def test_a_function_s_many_instances_do_not_outvote_other_functions():
    comparison = on_bbob({(1, i, 2): WIN for i in range(1, 16)} | {(f, 1, 2): LOSS for f in (2, 3)})
    assert order(comparison) == {"b": 1, "a": 2}
    assert comparison.ranking.mean_rank.tolist() == pytest.approx([4 / 3, 5 / 3])


@pytest.mark.parametrize(
    ("names", "families"),
    [
        (["f1 OneMax (instance 1, 16-D)", "f1 OneMax (instance 2, 64-D)", "f2 (instance 1, 16-D)"], 2),
        (["bbob_f001_i01_d02", "bbob_f001_i02_d10", "bbob_f002_i01_d02"], 2),
        (["CEC F9 Rastrigin (10-D)", "CEC F9 Rastrigin (30-D)", "CEC F10 Rastrigin (10-D)"], 2),
        (["F1_10D", "F1_30D", "F2 dim=10", "F2 dim=30", "F1 (10-D, noise level=0.1)"], 2),
        (["CEC (10-D, function=1)", "CEC (30-D, function=1)", "CEC (10-D, function=2)", "T=1", "a T=2"], 4),
        (["Ethanol (10 steps)", "Ethanol (20 steps)", "Penicillin (10 steps)"], 2),
        (["Shekel(5)", "Shekel(7)", "d1", "d2", "i1", "grid1", "grid2", "pipe_d2.5", "pipe_d3.5"], 9),
        (["tank_d1.py", "tank_d2.py"], 2),
    ],
)
def test_which_problems_are_one_function(names, families):
    assert Comparison(runs_of(dict.fromkeys(names, WIN))).pairwise.problems.item() == families


def test_instances_without_a_known_optimum_are_compared_one_by_one():
    problems = {f"f1 (instance {i})": {"a": [100.0 * i], "b": [100.0 * i + 1]} for i in range(8)}
    assert p_of(Comparison(runs_of(problems)), "a", "b") == stats.binomtest(8, 8).pvalue


@pytest.mark.parametrize(("functions", "dimensions", "liking"), [(8, 1, 2.0), (6, 2, 2.0), (1, 1, 0.0)])
def test_equal_methods_are_called_different_at_most_5_percent_of_the_time(functions, dimensions, liking):
    """Each function suits one method or the other. Counted singly, its instances would raise false alarms."""
    rng, trials, instances = np.random.default_rng(0), 120, 8
    shape = trials * functions, dimensions, instances
    suits = liking * rng.normal(size=(shape[0], 1, 1, 2))
    gaps = np.exp(suits + rng.normal(size=(*shape, 1)) + rng.normal(size=(*shape, 2)))
    problems = {
        f"{f} (i{i}, {d}-D)": {"a": gaps[f, d, i, :1], "b": gaps[f, d, i, 1:]}
        for f, d, i in np.ndindex(shape)
    }
    tests = Comparison(runs_of(problems, best_known=0.0)).problem_tests
    # Each trial gets methods of its own, so that one call tests them all.
    trial = (tests.family.astype(int) // functions).astype(str)
    apart = tests.assign(method=tests.method + trial, rival=tests.rival + trial)
    pairs = significance.pairwise(apart, [f"{name}{each}" for each in range(trials) for name in "ab"])
    assert len(pairs) == trials
    alarms = (pairs.p < 0.05).sum()
    most = stats.binom.isf(1e-4, trials, 0.05)
    assert alarms <= most
    if liking:
        wins = (gaps[..., 0] < gaps[..., 1]).reshape(trials, -1)
        assert sum(stats.binomtest(own.sum(), len(own)).pvalue < 0.05 for own in wins) > 2 * most


A, B = [1.0, 1.1, 1.2, 1.3, 1.4], [2.0, 2.1, 2.2, 2.3, 2.4]


@pytest.mark.parametrize(
    ("third", "shared", "rules"),
    [
        (list(np.arange(1, 2.5, 0.04)), {}, {"precision": 0.05}),  # it links all results by a chain of ties
        ([-1e9], {}, {}),  # it makes every gap, and so its millionth, vast
        ([{"objective": 2.9, "reason": "target"}], {"best_known": 0.0, "solved_at": 3.0}, {}),
    ],
)
def test_a_third_method_makes_no_ties_between_two_others(third, shared, rules):
    runs = runs_of({"p": {"a": A, "b": B, "c": third}}, **shared)
    comparison = Comparison(runs, Rules(**rules))
    expected = pytest.approx(stats.mannwhitneyu(A, B).pvalue)
    assert p_of(comparison, "a", "b") == expected
    assert p_of(Comparison(runs, Rules(methods=("a", "b"), **rules)), "a", "b") == expected


def test_what_a_third_method_did_not_run_or_time_still_counts_for_two_others():
    both = runs_of({f"p{n}": WIN for n in range(8)})
    runs = together(both, runs_of({"p0": {"c": [3.0]}, "p1": {"c": [3.0]}}))
    shared = Comparison(runs, Rules(shared_only=True))
    assert (shared.cases, p_of(shared, "a", "b")) == (["p0", "p1"], 2 / 2**8)
    assert any("every problem that both ran" in note for note in shared.notes)
    curves = {run.run_id: trace((1, run.objective)) for run in runs.itertuples()}
    assert p_of(Comparison(runs, Rules(shared_only=True, budget=10), curves), "a", "b") == 2 / 2**8
    timed = {key: type(c)(c.evaluations, c.objective, c.violation, np.ones(1)) for key, c in curves.items()}
    del timed[17]
    by_time = Comparison(runs, Rules(by_time=True), timed)
    assert (by_time.untimed_cases, p_of(by_time, "a", "b")) == (["p1"], 2 / 2**8)


def test_a_sampled_p_does_not_depend_on_which_method_comes_first():
    ours, theirs = np.random.default_rng(0).random((2, 1, 150))
    assert rank_tests.mann_whitney(ours, theirs)[1] == rank_tests.mann_whitney(theirs, ours)[1]
    leads = np.random.default_rng(0).normal(size=600)
    assert rank_tests.signed_rank(leads)[1] == rank_tests.signed_rank(-leads[::-1])[1]


def test_more_methods_move_the_threshold_and_not_the_p_that_is_read():
    rivals = [3.5, 6, 7, 8, 9]  # two of 25 pairs are inverted: 4 of 252 arrangements, on each side
    runs = runs_of({"p": {"a": [1, 2, 3, 4, 5], "b": rivals, "c": rivals}})
    comparison, two = Comparison(runs), Comparison(runs, Rules(methods=("a", "b")))
    assert two.verdict.endswith("it is significantly better than b (p = 0.032).")
    assert comparison.verdict.endswith("(p = 0.032 against b, and among 3 pairs it takes p < 0.017).")
    table = tables.pair_table(comparison)
    assert table.frame.p[0] == tables.pair_table(two).frame.p[0] == pytest.approx(8 / 252)
    assert "significant below 0.017" in table.caption


def test_any_choice_of_methods_gives_a_pair_the_same_p_and_the_threshold_is_holm_s():
    rng = np.random.default_rng(0)
    problems = {
        f"p{n}": {m: rng.integers(4, size=3) + k / 2 for k, m in enumerate("abcd") if rng.random() < 0.9}
        for n in range(14)
    }
    comparison = Comparison(runs_of(problems), Rules(precision=0.6))
    shared = Comparison(runs_of(problems), Rules(precision=0.6, shared_only=True))
    for pair in combinations("abcd", 2):
        alone = Comparison(
            runs_of({p: {m: own[m] for m in pair if m in own} for p, own in problems.items()}),
            Rules(precision=0.6),
        )
        assert p_of(alone, *pair) == p_of(comparison, *pair) == p_of(shared, *pair)
    pairs = comparison.pairwise
    assert (pairs.p < significance.threshold(pairs)).tolist() == (pairs.p_holm < 0.05).tolist()
