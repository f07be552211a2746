import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eacop import InputError
from eacop.experiments.analysis.comparison import Comparison, Rules
from eacop.experiments.analysis.grading import matching
from eacop.experiments.report import tables
from support.run_tables import CANCELLED, FAILED, QUEUED, infeasible, order, runs_of, together


def compare(problems, precision=None, **shared):
    return Comparison(runs_of(problems, **shared), Rules(precision=precision))


def cell(comparison, method):
    return comparison.per_problem.set_index("method").loc[method]


def test_summary_of_one_problem():
    row = cell(compare({"p": {"a": [1.0, 2.0, 6.0]}}, best_known=1.0, solved_at=2.0), "a")
    assert (row.best, row["mean"], row["median"], row.worst) == (1, 3, 2, 6)
    assert row["std"] == pytest.approx(7**0.5)
    assert (row.best_gap, row.gap, row.mean_gap, row.solved, row.judged) == (0, 1, 2, 2, 3)


def test_maximisation_reverses_everything():
    comparison = compare(
        {"p": {"low": [1.0, 2.0], "high": [8.0, 9.0]}}, sense="max", best_known=10, solved_at=9
    )
    row = cell(comparison, "high")
    assert order(comparison) == {"high": 1, "low": 2}
    assert (row.best, row.worst, row.gap, row.solved) == (9, 8, 1.5, 1)


def test_mean_ranks_share_tied_places():
    comparison = compare(
        {
            "p": {"a": [1], "b": [2], "c": [3]},
            "q": {"a": [5], "b": [5], "c": [4]},
            "r": {"a": [0], "b": [1], "c": [1]},
        }
    )
    ranking = comparison.ranking.set_index("method")
    assert ranking.mean_rank.to_dict() == pytest.approx({"a": 4.5 / 3, "c": 6.5 / 3, "b": 7 / 3})
    assert ranking.first_places.to_dict() == {"a": 2, "c": 1, "b": 0}


@pytest.mark.parametrize(
    ("best_known", "first", "second", "tie"),
    [
        (0, 1e-30, 9e-9, True),
        (0, 0, 2e-8, False),
        (-450, -450, -450 + 5e-9, True),
        (-450, -450, -450 + 1e-7, False),  # a bias hides nothing
        (360, 860.0000001, 860.00002, True),  # one local optimum, 500 above the global one
        (0.224865, 0.22479, 0.22480, False),
        (np.nan, 1e12, 1e12 + 0.001, True),  # rounding error
    ],
)
def test_what_ties(best_known, first, second, tie):
    ranks = order(compare({"lm/01": {"a": [first], "b": [second]}}, best_known=best_known))
    assert ranks == {"a": 1, "b": 1 if tie else 2}


@pytest.mark.parametrize("best_known", [np.nan, 0.0])
@pytest.mark.parametrize("unit", [1e-3, 1e-9, 1e-20])
def test_a_model_in_small_units_is_ranked_as_in_any_others(unit, best_known):
    values = {"a": [0.01 * unit], "same": [0.010000001 * unit], "b": [unit], "c": [1.001 * unit]}
    comparison = compare({"fit": values}, best_known=best_known)
    assert order(comparison) == {"a": 1, "same": 1, "b": 3, "c": 4}
    assert len({row[3] for row in tables.problem_table(comparison).rows()}) == 3
    assert comparison.least_gap < 0.01 * unit


def test_a_mix_of_revisions_or_releases_is_stated():
    def run(revision, release="0.2.0"):
        return {"objective": 1.0, "revision": revision, "release": release}

    pooled = compare({"lm/01": {"eacop": [run(1, "0.1.0"), run(2), run(2)], "de": [2.0] * 3}})
    assert "different revisions" in pooled.verdict
    assert [note for note in pooled.notes if "mix" in note] == [
        "These runs mix revisions of eacop, which search differently: "
        "revision 1 made 1 of eacop; revision 2 made 2 of eacop."
    ]
    old, new = (runs_of({f"p{n}": {"eacop": [run(n)]}}, study=f"s{n}") for n in (1, 2))
    assert Comparison(together(old, new)).methods == ["eacop [s1]", "eacop [s2]"]
    assert "A new study uses revision 2" in Comparison(old).notes[0]
    assert not any("revision" in note for note in Comparison(new).notes)
    assert "mix releases 0.1.0 and 0.2.0" in compare({"mine": {"de": [run(1, "0.1.0"), run(1)]}}).notes[0]


def test_the_runs_warnings_are_told_once_for_each_kind():
    runs = [{"objective": 1.0, "warnings": text} for text in ("Noisy. By 1.", "Noisy. By 2.\nOdd.", "")]
    assert compare({"p": {"a": runs}}).notes[:2] == [
        "Warning from 2 runs on p, for example: Noisy. By 1.",
        "Warning from 1 run on p: Odd.",
    ]


def test_precision_is_adjustable():
    problems = {"p": {"a": [0.0], "b": [1e-20], "c": [0.005]}}
    assert order(compare(problems, 0.01)) == {"a": 1, "b": 1, "c": 1}
    assert order(compare(problems, 0.0)) == {"a": 1, "b": 2, "c": 3}
    with pytest.raises(InputError, match="precision is -1"):
        compare(problems, -1)


def test_feasible_then_less_violating_then_failed():
    methods = {"failed": [FAILED], "far": [infeasible(-9, 2)], "near": [infeasible(-1, 0.1)], "poor": [1e9]}
    comparison = compare({"p": methods})
    assert order(comparison) == {"poor": 1, "near": 2, "far": 3, "failed": 4}
    assert np.isnan(cell(comparison, "near").best)
    assert comparison.runs.reference.eq(1e9).all()


@pytest.mark.parametrize("lost", [FAILED, CANCELLED, infeasible(-5, 1)])
def test_one_lucky_run_among_lost_ones_does_not_lead(lost):
    comparison = compare({"p": {"lucky": [0.0, lost, lost], "steady": [1.0, 1.0, 1.0]}}, best_known=0)
    row = cell(comparison, "lucky")
    assert order(comparison) == {"steady": 1, "lucky": 2}
    assert (row.solved, row.judged) == (1, 3)
    assert np.isnan([row["mean"], row["median"], row.gap]).all()
    assert any("2 of lucky" in note for note in comparison.notes)


def test_skipping_hard_problems_does_not_pay_and_proves_nothing():
    hard = {f"hard {n}": {"all": [5.0] * 9} for n in range(9)}
    runs = runs_of({"easy": {"all": [1.0] * 9, "picky": [0.0] * 9}} | hard)
    comparison = Comparison(runs)
    assert order(comparison) == {"all": 1, "picky": 2}
    assert "but it is significantly worse than picky in a direct comparison" in comparison.verdict
    few = {"easy": {"all": [1.0], "picky": [0.0]}} | hard
    assert "but it is not ahead of picky on the problems that both ran" in compare(few).verdict
    assert any("picky on 9 problems" in note for note in comparison.notes)
    assert order(Comparison(runs, Rules(shared_only=True))) == {"picky": 1, "all": 2}


def test_repeats_that_were_cancelled_for_everyone_are_left_out():
    comparison = compare({"p": {"a": [1.0, CANCELLED, CANCELLED], "b": [2.0, CANCELLED, CANCELLED]}})
    assert cell(comparison, "a")["median"] == 1
    assert any("Left out" in note and "4 runs" in note for note in comparison.notes)


def test_a_problem_waits_for_every_method_under_way():
    comparison = compare(
        {
            "p": {
                "a": [2.0, QUEUED],
                "b": [1.0, {"status": "running", "objective": 9.0}],
                "later": [QUEUED] * 2,
            },
            "q": {"a": [1.0, QUEUED], "b": [QUEUED] * 2, "later": [QUEUED] * 2},
        }
    )
    assert comparison.ranks.to_dict("index") == {"p": {"a": 2, "b": 1}}
    assert comparison.verdict.startswith("So far, with 3 of 12 runs done: b leads on p")


def test_runs_stopped_on_being_solved_tie_and_it_is_said():
    problems = {"p": {"a": [1e-4] * 9, "b": [9e-4] * 9, "c": [0.1] * 9}}
    known = {"best_known": 0, "solved_at": 1e-3}
    stopped = compare(problems, reason="target", **known)
    assert order(stopped) == {"a": 1, "b": 1, "c": 3}
    assert any("stopped on being solved" in note for note in stopped.notes)
    assert order(compare(problems, **known)) == {"a": 1, "b": 2, "c": 3}
    assert order(Comparison(runs_of(problems, **known), Rules(solved_tie=True))) == order(stopped)


def test_beating_the_best_known_value_wins_without_a_negative_gap():
    comparison = compare({"p": {"record": [9.0], "equal": [10.0]}}, best_known=10)
    assert order(comparison) == {"record": 1, "equal": 2}
    assert not np.signbit(comparison.runs.gap).any()
    assert any("beat the best known" in note for note in comparison.notes)


def test_bending_a_constraint_within_the_tolerance_earns_nothing():
    methods = {"exact": [-5.0], "bent": [infeasible(-5.00001, 9e-6)], "record": [infeasible(-5.1, 9e-6)]}
    assert order(compare({"p": methods}, best_known=-5)) == {"record": 1, "exact": 2, "bent": 2}


def test_gaps_from_the_best_found_are_labelled_and_survive_a_filter():
    comparison = Comparison(runs_of({"p": {"a": [3.0], "b": [5.0]}}), Rules(methods=("b",)))
    assert comparison.runs.gap.tolist() == [2]
    assert comparison.runs.solved.isna().all()
    assert "Gap from best found" in tables.problem_table(comparison).frame
    assert any("best found" in note for note in comparison.notes)


def test_versions_of_a_model_are_not_pooled():
    old = runs_of({"model": {"a": [1.0]}}, version="a" * 64, study="old")
    new = runs_of({"model": {"a": [100.0]}}, version="b" * 64, study="new")
    comparison = Comparison(together(old, new))
    assert comparison.cases == ["model (version aaaaaaaa)", "model (version bbbbbbbb)"]
    assert comparison.runs.gap.tolist() == [0, 0]
    assert any("kept apart" in note for note in comparison.notes)


def test_problems_that_share_a_name_are_not_pooled():
    comparison = compare({"x/fit.py": {"a": [1.0]}, "y/fit.py": {"a": [2.0]}}, problem_name="fit")
    assert comparison.cases == ["fit (x/fit.py)", "fit (y/fit.py)"]


def test_studies_pool_a_method_only_on_different_problems():
    first = runs_of({"p": {"a": [1.0], "b": [1.0]}}, study="one")
    second = runs_of({"p": {"a": [1.0]}, "q": {"b": [1.0]}}, study="two")
    assert Comparison(together(first, second)).methods == ["a [one]", "b", "a [two]"]


@pytest.mark.parametrize(
    ("other", "flagged"),
    [
        ({"budget": 2000}, True),
        ({"max_time": 5.0}, True),
        ({"evaluations": 10}, False),
        ({"budget": None, "evaluations": 5000}, True),
        ({"budget": None, "evaluations": 1010}, False),
        ({"budget": None, "evaluations": None}, False),
    ],
)
def test_unequal_budgets_are_flagged(other, flagged):
    comparison = compare({"p": {"a": [1.0], "b": [{"objective": 0.0} | other]}})
    assert ("unequal" in comparison.verdict) == flagged
    assert any("Budgets are unequal on p" in note for note in comparison.notes) == flagged


@pytest.mark.parametrize(
    ("objectives", "spent", "flagged"), [([0, 0], 50, False), ([0, 1], 50, True), ([0, 0], 5000, True)]
)
def test_solving_early_is_no_sign_of_a_smaller_budget(objectives, spent, flagged):
    theirs = [{"objective": value, "budget": None, "evaluations": spent} for value in objectives]
    runs = runs_of({"p": {"a": [1.0], "b": theirs}}, best_known=0.0, solved_at=1e-8)
    assert bool(Comparison(runs).unequal_budgets) == flagged


def test_tables_show_enough_digits_to_tell_close_results_apart():
    comparison = compare({"p": {"a": [20316.1001], "b": [20316.1004]}, "q": {"a": [1 / 3], "b": [2 / 3]}})
    assert [row[3] for row in tables.problem_table(comparison).rows()] == [
        "20316.1001",
        "20316.1004",
        "0.333333",
        "0.666667",
    ]


def test_filters_take_ids_names_and_patterns():
    runs = together(runs_of({"lm/01": {"de": [1]}}, problem_name="Branin"), runs_of({"lm/02": {"de": [1]}}))
    runs = Comparison(runs).runs
    assert matching(runs, "case", ["BRANIN"]) == matching(runs, "case", ["lm/01"]) == ("Branin",)
    assert matching(runs, "case", ["lm/*"]) == ("lm/02", "Branin")
    with pytest.raises(InputError, match="Did you mean 'Branin'"):
        matching(runs, "case", ["brannin"])


RUN = st.one_of(
    st.integers(-2, 2).map(float), st.sampled_from([FAILED, CANCELLED, QUEUED, infeasible(0, 1), 1e300])
)
CELLS = st.dictionaries(st.sampled_from("abc"), st.lists(RUN, min_size=1, max_size=3), min_size=1)
STUDIES = st.dictionaries(st.sampled_from("pqr"), CELLS, min_size=1)


@pytest.mark.filterwarnings("error")
@settings(max_examples=15)
@given(STUDIES, st.sampled_from([np.nan, 0.0]))
def test_any_table_gets_a_statement_and_tables_without_nan(problems, best_known):
    comparison = compare(problems, best_known=best_known)
    made = [
        tables.ranking_table(comparison),
        tables.problem_table(comparison),
        tables.pair_table(comparison),
    ]
    words = [comparison.verdict, *comparison.notes, tables.friedman_sentence(comparison)]
    words += [text for table in made for row in table.rows() for text in row]
    assert not any("nan" in text.lower() for text in words)
    assert (comparison.runs.gap.dropna() >= 0).all()


@settings(max_examples=8)
@given(STUDIES, st.randoms(use_true_random=False))
def test_row_order_and_mirroring_change_no_rank(problems, random):
    runs = runs_of(problems)
    mirrored = runs.assign(sense="max", objective=-runs.objective).sample(
        frac=1, random_state=random.randrange(99)
    )
    assert order(Comparison(mirrored)) == pytest.approx(order(Comparison(runs)), nan_ok=True)


@settings(max_examples=8)
@given(st.lists(st.integers(0, 4).map(float), min_size=9, max_size=9), st.integers(0, 2))
def test_a_failure_never_improves_a_rank(values, failing):
    methods = {"a": values[:3], "b": values[3:6], "c": values[6:]}
    before = order(compare({"p": methods}))["a"]
    methods["a"][failing] = FAILED
    assert order(compare({"p": methods}))["a"] >= before


def test_a_comparison_says_which_methods_saw_residuals():
    informed, blind = ([{"objective": 1.0, "saw_residuals": saw}] for saw in (True, False))
    runs = runs_of({"fit": {"a": informed, "b": blind, "imported": [1.0]}, "other": {"a": blind, "b": blind}})
    said = [note for note in Comparison(runs).notes if "residuals" in note]
    assert said == ["On fit, a saw the residuals, while b saw only the objective."]
