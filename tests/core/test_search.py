import gc
import pickle
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eacop import EacopWarning, InputError, NothingEvaluatedError, Outcome, Search, minimize
from eacop.search import logbook
from eacop.solvers import SOLVERS
from support.shared import ROOT

BOX = [(300, 400), (0, 2), (-1, 1)]
LAB = {"names": ["T", "solvent", "pH"], "categories": {"solvent": ["water", "ethanol", "acetone"]}}
SAVED = Path(__file__).parent / "searches"

pytestmark = pytest.mark.filterwarnings("ignore::eacop.EacopWarning")


def misses(x):
    return np.array([(x[0] - 371.3) / 50, x[1] - 1, x[2] - 0.3 * x[1], 0.1])


def bowl(x):
    return float(np.square(misses(x)).sum())


def constrained(x):
    return Outcome(bowl(x), ineq=[x[2] + x[1] - 1.1])


def failing(x):
    return np.nan if x[0] < 335 else bowl(x)


def three_digits(x):
    return np.array([float(f"{value:.3g}") for value in x])


def drive(search, fun, rounds=10**6):
    asked = []
    while len(asked) < rounds and (x := search.ask()) is not None:
        asked.append(x)
        search.tell(x, fun(x))
    return np.array(asked)


def assert_as_minimize(make, **keywords):
    evaluated, fun = [], make()
    expected = minimize(lambda x: (evaluated.append(x), fun(x))[1], BOX, seed=3, **keywords)
    search = Search(BOX, seed=3, **keywords)
    assert np.array_equal(drive(search, make()), evaluated)
    found = search.result()
    assert np.array_equal(found.x, expected.x)
    for name in ("fun", "nfev", "failures", "reason", "message", "trace", "warnings"):
        assert found[name] == expected[name]


@pytest.mark.parametrize("method", SOLVERS)
def test_one_at_a_time_it_asks_what_minimize_evaluates(method):
    residuals = SOLVERS[method].needs_residuals
    assert_as_minimize(
        lambda: misses if residuals else bowl, method=method, max_evals=70, residuals=residuals
    )


@pytest.mark.parametrize(
    ("fun", "keywords"),
    [
        (constrained, {}),
        (failing, {"x0": [[350, 1, 0], [310, 1, 0]]}),
        (bowl, LAB),
        (bowl, {"target": 0.02}),
        (bowl, {"sense": "max", "options": {"batch": 4}}),
        (bowl, {"known": pd.DataFrame({"x1": [350, 360], "x2": 1, "x3": 0, "objective": [0.3, 0.2]})}),
        (bowl, {"method": lambda evaluator, rng: evaluator(rng.random((7, 3)))}),
    ],
)
def test_so_it_does_with_any_keywords(fun, keywords):
    assert_as_minimize(lambda: fun, max_evals=50, **keywords)


def test_so_it_does_with_noise():
    def make():
        rng = np.random.default_rng(0)
        return lambda x: bowl(x) + 0.01 * rng.standard_normal()

    assert_as_minimize(make, max_evals=60)


@pytest.mark.parametrize("method", ["eacop-plus", "de", "dual-annealing"])
def test_batches_are_full_and_distinct_and_keep_the_budget(method):
    search, sizes = Search(BOX, max_evals=30, seed=0, method=method), []
    while (points := search.ask(4)) is not None:
        sizes.append(len(np.unique(points, axis=0)))
        for x in points[::-1]:
            search.tell(x, bowl(x))
    assert sizes == [4] * 7 + [2]
    assert (search.result().nfev, search.result().reason) == (30, "budget")


@pytest.mark.parametrize("setting", [np.copy, three_digits])
def test_four_at_a_time_beat_random_points(setting):
    ours, random = [], []
    for seed in range(5):
        search = Search(BOX, max_evals=40, seed=seed)
        while (points := search.ask(4)) is not None:
            points = list(map(setting, points))
            search.tell(points, list(map(bowl, points)))
        assert search.result().fun == bowl(search.result().x)
        ours.append(search.result().fun - 0.01)
        random.append(min(map(bowl, np.random.default_rng(seed).uniform(*np.transpose(BOX), (40, 3)))) - 0.01)
    assert np.median(ours) < np.median(random) / 20


@pytest.mark.parametrize("keywords", [{"residuals": True, "max_evals": 60}, {"max_evals": 5000}])
def test_differences_that_are_lost_in_rounding_give_way_to_a_surrogate(keywords):
    search = Search(BOX, seed=0, **keywords)
    for _ in range(60 if "residuals" in keywords else 150):
        x = three_digits(search.ask())
        search.tell(x, misses(x) if "residuals" in keywords else bowl(x))
    assert search.result().fun < 0.0102


def test_results_that_are_refused_can_still_be_read_and_corrected():
    search = Search([(0, 10)], max_evals=3, seed=0)
    search.tell([[1], [2], [5]], [Outcome(-1, [0]), Outcome(-2, [0]), Outcome(-5, [1])])
    with pytest.raises(InputError, match="only the values 0 and 1"):
        search.result()
    corrected = search.evaluations.assign(g1=lambda table: 2 * table.g1 - 1)
    assert Search([(0, 10)], known=corrected).result().x == [2]


def test_the_manuals_example_finds_the_best_yield():
    section = (ROOT / "docs" / "costly.md").read_text(encoding="utf-8").partition("## Ask and tell")[2]
    exec(section.partition("```python")[2].partition("```")[0], names := {})
    assert names["search"].result().x == pytest.approx([352, 6.5], rel=1e-3)


ACTIONS = st.sampled_from(
    ["ask", "ask 3", "oldest", "newest", "rounded", "fail", "unasked", "repeat", "pickle"]
)


@settings(max_examples=25)
@given(st.lists(ACTIONS, min_size=10, max_size=50), st.sampled_from(["eacop-plus", "de"]), st.booleans())
def test_whatever_happens_no_result_is_lost_and_a_copy_asks_the_same(actions, method, has_choice):
    search, twin = (
        Search(BOX, max_evals=200, seed=1, method=method, **LAB if has_choice else {}) for _ in "ab"
    )
    told, rng = [], np.random.default_rng(0)
    for action in actions:
        pending = search.pending
        if action == "pickle":
            twin = pickle.loads(pickle.dumps(twin))
        elif action.startswith("ask") or not len(pending):
            count = 3 if action == "ask 3" else 1
            assert np.array_equal(search.ask(count), twin.ask(count))
            assert len(np.unique(search.pending, axis=0)) == len(pending) + count
        else:
            x = {
                "newest": pending[-1],
                "rounded": three_digits(pending[0]),
                "unasked": [rng.uniform(300, 400), 1, 0.5],
                "repeat": told[-1][:3] if told else pending[0],
            }.get(action, pending[0])
            told.append([*x, np.nan if action == "fail" else bowl(x)])
            search.tell(x, told[-1][3])
            twin.tell(x, told[-1][3])
    if np.isfinite(objectives := [row[3] for row in told]).any():
        assert np.array_equal(search.result().evaluations.objective, objectives, equal_nan=True)
        assert search.result().fun == np.nanmin(objectives)


def test_a_point_may_come_back_by_name_with_labels_and_rounded():
    search = Search([(300, 399.96), *BOX[1:]], x0=[[399.96, 1, 0.123456], [350.93, 2, 0]], **LAB)
    search.ask(2)
    search.tell(pd.Series({"ph": 0, "T": 351, "solvent": "Acetone", "operator": "A"}), "2.5")
    search.tell(pd.DataFrame({"T": [400], "solvent": "ethanol", "pH": 0.123}), pd.Series([1.5]))
    assert not len(search.pending)
    assert search.result().variables == {"T": 399.96, "solvent": "ethanol", "pH": 0.123}
    assert search.result().reason == "waiting"


def test_a_good_point_that_was_never_asked_for_is_followed_up():
    search = Search([(0, 10)] * 2, max_evals=40, seed=0)

    def well(x):
        return min(1 + np.square(x - 3).sum() / 100, np.square(x - 9).sum())

    drive(search, well, 15)
    search.tell([9.3, 9.4], 0.25)
    drive(search, well)
    assert search.result().fun < 0.1


@pytest.mark.parametrize("method", ["eacop-plus", "de"])
def test_an_experiment_that_is_never_told_holds_nothing_up(method):
    search = Search(BOX, max_evals=40, seed=0, method=method)
    lost = search.ask()
    assert len(drive(search, bowl)) == 39
    assert np.array_equal(search.pending, [lost])
    assert search.result().fun < (0.011 if method == "eacop-plus" else 1)


def test_few_designs_are_each_tried_once():
    search, asked = Search([(0, 2), (0, 2)], integrality=True, seed=0), []
    while (points := search.ask(4)) is not None:
        asked += points.tolist()
        search.tell(points, Outcome(points.sum(axis=1), ineq=0.5 - points[:, :1]))
    assert len(np.unique(asked, axis=0)) == 9 == len(asked) - 1  # one is the test for noise
    assert (search.result().x.tolist(), search.result().reason) == ([1, 0], "all seen")


@pytest.mark.parametrize(
    ("x", "value", "message"),
    [
        ([405, 1, 0], 1, "widen the bounds"),
        ([350, "oil", 0], 1, "one of its categories"),
        ([350, 1], 1, "3 variables"),
        ([350, 1, 0], "high", "Give a number, an Outcome"),
        ([350, 1, 0], Outcome(1, [0.1]), "number of values in ineq"),
        ([[350, 1, 0], [360, 1, 0]], 1, "2 points, and 1 values"),
        ([[350, 1, 0], [360, 1, 0]], [0.1, [1, 2]], "cannot be used"),
    ],
)
def test_a_mistake_is_refused_and_changes_nothing(x, value, message):
    search = Search(BOX, seed=0, **LAB)
    with pytest.raises(NothingEvaluatedError, match="No result has been told"):
        search.result()
    drive(search, bowl, 3)
    before = pickle.dumps(search)
    with pytest.raises(InputError, match=message):
        search.tell(x, value)
    assert pickle.dumps(search) == before


@pytest.mark.parametrize("keyword", ["workers", "eval_time", "ineq", "callback", "track"])
def test_keywords_that_make_no_sense_are_refused(keyword):
    with pytest.raises(InputError, match=f"takes no {keyword}"):
        Search(BOX, **{keyword: 2})


def test_a_checkpoint_is_taken_up_with_its_seed_and_its_pending_points(tmp_path):
    def opened():
        return Search(BOX, max_evals=30, checkpoint=tmp_path / "lab")

    asked, first = [], opened()
    while (x := opened().ask()) is not None:
        assert np.array_equal(opened().pending, [x])
        first.tell(x, bowl(x))  # one that has been open all along catches up
        asked.append(x)
    assert np.array_equal(asked, drive(Search(BOX, max_evals=30, seed=opened().result().seed), bowl))


@pytest.mark.parametrize("change", [{"method": "de"}, {"max_evals": 90}, {"log_scale": [1, 0, 0]}])
def test_a_replay_that_diverges_goes_on_from_all_results(tmp_path, change):
    keywords = {"max_evals": 20, "seed": 0, "checkpoint": tmp_path / "lab"}
    before = drive(search := Search(BOX, **keywords), bowl, 12)
    out = search.ask()
    drive(search := Search(BOX, **keywords | change), bowl, 5)
    search.tell(out, bowl(out))
    table = search.result().evaluations
    assert np.array_equal(table.iloc[:12, :3], before)
    assert len(table) == 18


def test_a_checkpoint_survives_a_crash_and_a_full_disk_and_is_never_overwritten(tmp_path, monkeypatch):
    file = tmp_path / "lab"
    drive(Search(BOX, seed=0, checkpoint=file), bowl, 5)
    file.write_bytes(file.read_bytes()[:-9])
    search = Search(BOX, checkpoint=file)
    [x] = search.pending

    def full(file, content):
        file.write(content[:60])
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.warns(EacopWarning, match="No space left"):  # noqa: PT031
        patch.setattr(logbook, "append", full)
        search.tell(x, -1)
    search.ask()
    assert Search(BOX, checkpoint=file).result().fun == -1
    whole = file.read_bytes()
    for bounds, keywords, content, message in [
        (BOX, {"seed": 1}, whole, "of seed 0"),
        (BOX, {"sense": "max"}, whole, "minimises over x1, x2, x3"),
        ([(300, 301), *BOX[1:]], {}, whole, "Give bounds that hold"),
        (BOX, {}, whole[:200] + b"?" + whole[201:], "damaged"),
        (BOX, {}, b"T,yield\n", "not that of a Search"),
    ]:
        file.write_bytes(content)
        with pytest.raises(InputError, match=message):
            Search(bounds, checkpoint=file, **keywords)
        assert file.read_bytes() == content


@pytest.mark.parametrize("kind", ["pickle", "checkpoint"])
def test_format_1_still_opens(tmp_path, kind):
    """Both have ten results of `constrained`, one failure and one pending point."""
    file = Path(shutil.copy(SAVED / f"format-1.{kind}", tmp_path))
    search = pickle.loads(file.read_bytes()) if kind == "pickle" else Search(BOX, checkpoint=file, **LAB)
    found = search.result()
    assert (found.seed, found.nfev, found.failures, len(search.pending)) == (7, 11, 1, 1)
    assert found.fun == pytest.approx(bowl(found.x))
    assert len(drive(search, constrained, 5)) == 5


def test_many_rounds_make_one_run_and_leave_no_thread():
    starts = []

    def method(evaluator, rng):
        starts.append(threading.current_thread())
        while True:
            evaluator(rng.random(3))

    search = Search(BOX, max_evals=2000, method=method)
    drive(search, bowl, 1000)
    del search
    gc.collect()
    assert [each.is_alive() for each in starts] == [False]


def test_a_program_ends_with_searches_under_way():
    code = (
        f"from eacop import Search; all = [Search({BOX}, method=m) for m in ('eacop-plus', 'l-shade')]\n"
        "for s in all * 40: X = s.ask(2); s.tell(X, X[:, 2] ** 2)"
    )
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=120)
    assert (ended.returncode, ended.stderr) == (0, b"")
