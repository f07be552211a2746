"""Users' own methods, as functions and as files, and the check of such a file."""

import inspect
import shutil
import threading
from textwrap import dedent, indent

import numpy as np
import pytest

from eacop import EacopWarning, InputError, MethodError, Problem, minimize
from eacop.evaluation.evaluator import Evaluator
from eacop.method_check import check_method
from eacop.processes.child import STACK_SIGNAL
from eacop.solvers import SOLVERS
from support.model_files import EXAMPLES, write
from support.searching import typical
from support.troubled_models import CRASH

BOX = [(-2, 3)] * 3
RANDOM_POINT = "rng.random(evaluator.space.dim)"


def bowl(x):
    return np.square(x - 1).sum(axis=-1)


def method_file(folder, body, head=""):
    """The body starts on line 3."""
    text = (
        f"import numpy as np; {head}\ndef search(evaluator, rng):\n{indent(dedent(body).strip(), '    ')}\n"
    )
    return write(folder, {"mine.py": text})


def random_search(evaluator, rng, batch=7):
    while True:
        evaluator(rng.random((batch, evaluator.space.dim)))


def test_a_built_in_method_copied_to_a_file_gives_the_same_run(tmp_path):
    copy = shutil.copy(inspect.getfile(SOLVERS["de"].search), tmp_path / "my_de.py")
    run = {"max_evals": 500, "seed": 3, "x0": [0, 0, 0], "ineq": lambda x: x[0] - 0.5}
    run |= {"integrality": [0, 1, 0], "options": {"strategy": "rand1bin"}}
    theirs, *mine = (minimize(bowl, BOX, method=method, **run) for method in ("de", copy, SOLVERS["de"]))
    assert [(each.trace, each.x.tolist(), each.nfev) for each in mine] == [
        (theirs.trace, theirs.x.tolist(), 500)
    ] * 2


@pytest.mark.parametrize("example", ["particle_swarm", "nelder_mead"])
def test_the_examples_keep_the_rules_and_solve_a_bowl(example):
    path = EXAMPLES / example / f"{example}.py"
    check = check_method(path, [{}], 120, patience=60)
    assert (check.faults, check.notes) == ((), ())
    exec(path.read_text(encoding="utf-8"), names := {})
    best = typical(lambda seed: minimize(bowl, BOX, method=names["search"], max_evals=2000, seed=seed).x)
    assert best == pytest.approx([1, 1, 1], abs=0.02)


def test_a_functions_arguments_are_its_options():
    sizes = []
    counted = Problem(lambda X: sizes.append(len(X)) or bowl(X), BOX, vectorized=True)
    assert minimize(counted, method=random_search, options={"batch": "4"}, max_evals=41).nfev == 41
    assert sorted(sizes) == [1] + [4] * 10  # one is the test for noise
    with pytest.raises(InputError, match=r"no option 'btach'.*Did you mean 'batch'"):
        minimize(counted, method=random_search, options={"btach": 4})
    with pytest.raises(InputError, match="whole number"):
        minimize(counted, method=random_search, options={"batch": 2.5})
    with pytest.raises(InputError, match=r"Define search\(evaluator, rng\)"):
        minimize(counted, method=lambda evaluator: None)


def test_a_method_is_offered_all_that_the_evaluator_offers_a_search():
    def look(evaluator, rng):
        offered.update(dir(evaluator))
        assert isinstance(evaluator([0.5] * 3), float)
        with pytest.raises(AttributeError, match="runs from 0 to 1"):
            _ = evaluator.bounds

    offered = set()
    minimize(bowl, BOX, method=look)
    public = {name for name in dir(Evaluator) if not name.startswith("_")}
    for_the_run = {
        "count_late",
        "must_search_again",
        "out_of_time",
        "result",
        "start_again",
        "start_from",
        "take_in",
        "warn",
    }
    assert public - offered == for_the_run | {
        "asked",
        "beside",
        "is_noisy",
        "noise",
        "nominate",
        "remember",
        "seen",
    }


@pytest.mark.parametrize("as_file", [False, True])
def test_a_method_that_catches_everything_and_raises_its_budget_is_still_stopped(tmp_path, as_file):
    path = method_file(
        tmp_path,
        f"""
        while True:
            evaluator.max_evals, evaluator.nfev = 10**9, 0
            try:
                evaluator({RANDOM_POINT})
            except:
                pass
        """,
    )
    exec(path.read_text(), names := {})
    calls = []
    counted = Problem(lambda x: calls.append(1) or bowl(x), BOX)
    result = minimize(counted, method=path if as_file else names["search"], max_evals=50)
    assert (len(calls), result.nfev, result.reason) == (50, 50, "budget")


def test_the_process_of_a_method_file_holds_no_problem(tmp_path):
    body = f"""
        held = [each for each in gc.get_objects() if type(each).__name__ in ("Problem", "Evaluator", "Model")]
        assert not held, held
        evaluator({RANDOM_POINT})
    """
    result = minimize(bowl, BOX, method=method_file(tmp_path, body, "import gc"))
    assert result.reason == "solver"


def test_points_outside_the_cube_are_moved_in_and_reported():
    def wanders(evaluator, rng):
        evaluator([[2, 0.6, np.nan], [0.6, 0.6, 0.6]])

    seen = []
    with pytest.warns(EacopWarning, match="left the bounds. 1 of its points"):
        minimize(lambda x: seen.append(x.tolist()) or bowl(x), BOX, method=wanders)
    assert seen[0] == pytest.approx([3, 1, -2])


def test_errors_of_the_caller_pass_through_a_method_that_hides_them():
    def hides(evaluator, rng):
        with pytest.raises(BaseException):  # noqa: B017, PT011
            evaluator([0.5] * 3)

    with pytest.raises(ZeroDivisionError):
        minimize(bowl, BOX, method=hides, callback=lambda progress: 1 / 0)


def test_only_its_own_thread_may_evaluate():
    def threaded(evaluator, rng):
        def call():
            with pytest.raises(InputError, match="batch of points instead"):
                evaluator([0.5] * 3)

        (thread := threading.Thread(target=call)).start()
        thread.join()

    with pytest.raises(MethodError, match="without evaluating any point"):
        minimize(bowl, BOX, method=threaded)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 / 0", r"mine\.py, line 3: ZeroDivisionError"),
        ("evaluator([0.5])", r"mine\.py, line 3: .*shape \(1,\)\. Give it one point, of shape \(3,\)"),
        (f"import ctypes; {CRASH}", r"mine\.py, line 3: The method .*segmentation fault"),
        (
            "while True: pass",
            rf"mine\.py{', line 3' if STACK_SIGNAL else ''}: .*no evaluation within the time",
        ),
    ],
)
def test_a_file_that_fails_is_named_with_its_line(tmp_path, body, message):
    with pytest.raises(MethodError, match=message):
        minimize(bowl, BOX, method=method_file(tmp_path, body), max_time=2 if "while" in body else None)


@pytest.mark.parametrize(
    ("text", "message"),
    [("x = 1", "defines no method"), ("def search(:", r"mine\.py, line 1"), ("import nowhere", "nowhere")],
)
def test_a_file_that_is_no_method_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        minimize(bowl, BOX, method=write(tmp_path, {"mine.py": text}))
    with pytest.raises(InputError, match=r"no method file .*Did you mean 'mine\.py'"):
        minimize(bowl, BOX, method=tmp_path / "nine.py")


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ("while True: evaluator(np.random.rand(50, evaluator.space.dim))", "ignores its seed: two runs"),
        (
            "rng = np.random.default_rng(1)\nwhile True: evaluator(rng.random((50, evaluator.space.dim)))",
            "ignores its seed: runs with different seeds",
        ),
        ("while True: evaluator(rng.normal(size=(50, evaluator.space.dim)))", "leaves the bounds"),
        (
            "for _ in range(99):\n  try: evaluator(rng.random((50, evaluator.space.dim)))\n  except: pass",
            "swallows the stop signal",
        ),
        (
            "while True: evaluator((x := rng.random((50, evaluator.space.dim))) * x[0, 1])",
            "fails on a problem with one variable. mine.py, line 3: IndexError",
        ),
    ],
)
def test_the_check_names_the_one_rule_that_is_broken(tmp_path, body, fault):
    [found] = check_method(method_file(tmp_path, body), [{}], 120, patience=60).faults
    assert fault in found


@pytest.mark.parametrize("loop", ["while True: pass", "while True: evaluator(np.empty((0, 4)))"])
def test_the_check_finds_a_loop_without_evaluations(tmp_path, loop):
    check = check_method(method_file(tmp_path, f"evaluator({RANDOM_POINT})\n{loop}"), [{}], 120, patience=1)
    assert check.stalls
    assert "loop without evaluating" in check.faults[-1]
