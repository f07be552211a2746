"""A slow model's run goes on where it stopped."""

import inspect

import numpy as np
import pytest

from eacop import EacopWarning, InputError, Outcome, Problem, fit, minimize
from eacop.evaluation import journal
from eacop.optimize import run_solver
from eacop.solvers import SOLVERS
from support.searching import BLACK_BOX

BOX = [(-2, 3)] * 3


@pytest.fixture
def file(tmp_path, monkeypatch):
    """A checkpoint, while every model counts as slow."""
    for limit in ("SLOW_SECONDS", "_SECONDS_PER_BYTE", "_LEAST_SECONDS"):
        monkeypatch.setattr(journal, limit, 0.0)
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    return tmp_path / "run.checkpoint"


def rugged(x):
    return (np.square(x) + 3 * np.sin(7 * x)).sum(axis=-1)


def fragile(x):
    if x[0] > 2:
        raise ArithmeticError("diverged")
    return Outcome(rugged(x), ineq=[x[1] + x[2]])


class Mortal:
    """Counts the points that it has answered, and is killed once they are so many."""

    def __init__(self, fun, life=np.inf):
        self.fun, self.life, self.points = fun, life, 0

    def __call__(self, x, *noise):
        if self.points >= self.life:
            raise KeyboardInterrupt
        self.points += len(np.atleast_2d(x))
        return self.fun(x, *noise)


def killed(file, fun=rugged, life=150, **keywords):
    with pytest.raises(KeyboardInterrupt):
        minimize(Mortal(fun, life), BOX, **{"max_evals": 200, "seed": 1, "checkpoint": file} | keywords)
    return sum(len(record.points) for record in journal.read(file.read_bytes().partition(b"\n")[2])[0])


@pytest.mark.filterwarnings("ignore:The model is noisy")
@pytest.mark.parametrize(
    ("fun", "keywords"),
    [
        *((rugged, {"method": method}) for method in BLACK_BOX),
        (rugged, {"vectorized": True}),
        (rugged, {"options": {"batch": 8}, "x0": [1, 1, 1]}),
        (rugged, {"integrality": [1, 0, 1]}),
        (fragile, {}),
        (np.cos, {"residuals": True}),
        (lambda x, noise: rugged(x) + noise, {"noisy": True}),
    ],
)
def test_a_killed_run_resumes_to_the_same_bits(file, fun, keywords):
    kept = killed(file, fun, **keywords)
    resumed = minimize(model := Mortal(fun), BOX, max_evals=200, checkpoint=file, **keywords)
    whole = minimize(fun, BOX, max_evals=200, seed=1, **keywords)
    assert kept >= 100
    assert 0 < model.points - (200 - kept) <= 25  # these show that the model is the same
    assert (resumed.x.tobytes(), resumed.trace) == (whole.x.tobytes(), whole.trace)
    assert (resumed.seed, resumed.message, resumed.warnings) == (1, whole.message, whole.warnings)
    assert resumed.first_failure.splitlines()[-1:] == whole.first_failure.splitlines()[-1:]


@pytest.mark.parametrize("method", ["eacop-plus", "de", inspect.getfile(SOLVERS["de"].search)])
def test_a_replay_that_diverges_says_so_and_keeps_the_best_point(file, method):
    kept = killed(file, method="eacop")
    records = journal.read(file.read_bytes().partition(b"\n")[2])[0]
    best = min(record.attempt[0].objective.min() for record in records)
    with pytest.warns(EacopWarning, match=f"not be resumed exactly.* of its {kept} kept"):
        result = minimize(model := Mortal(rugged), BOX, method=method, max_evals=200, checkpoint=file)
    assert result.nfev == 200
    assert 0 < model.points - (200 - kept) <= 25
    assert result.fun <= best
    assert best in result.trace.objective


def test_a_method_file_that_is_slow_to_start_survives_a_replay_that_diverges(file, monkeypatch):
    monkeypatch.setattr("eacop.plugins.method_process._UNWIND_SECONDS", 1.0)
    (method := file.with_name("slow.py")).write_text(
        "import time\ndef search(evaluator, rng):\n    time.sleep(1.2)\n    evaluator(rng.random((200, 3)))"
    )
    killed(file, method="eacop")
    with pytest.warns(EacopWarning, match="not be resumed exactly"):
        assert minimize(Mortal(rugged), BOX, method=method, max_evals=200, checkpoint=file).nfev == 200


def test_a_record_that_was_cut_short_is_made_again(file):
    killed(file, method="eacop")
    file.write_bytes(file.read_bytes()[:-5])
    killed(file, life=40, method="eacop")
    result = minimize(model := Mortal(rugged), BOX, method="eacop", max_evals=200, checkpoint=file)
    assert result.trace == minimize(rugged, BOX, method="eacop", max_evals=200, seed=1).trace
    assert model.points < 100


def test_missing_and_doubled_records_do_no_harm(file):
    parts = []
    problem, solver = Problem(rugged, BOX), SOLVERS["eacop"]
    whole = run_solver(problem, solver, 200, seed=1, journal=journal.Journal(b"", parts.append))
    patchy = journal.Journal(b"".join([*parts[::2], *parts[:3]]), parts.append)
    again = run_solver(problem, solver, 200, seed=1, journal=patchy)
    assert (again.trace, again.warnings) == (whole.trace, ())


def test_the_clock_goes_on_from_where_it_was(file, monkeypatch):
    model = Mortal(rugged, life=50)
    monkeypatch.setattr("time.perf_counter", lambda: model.points)
    run = {"method": "dual-annealing", "max_time": 80, "checkpoint": file, "deterministic": True}
    with pytest.raises(KeyboardInterrupt):
        minimize(model, BOX, **run)
    model.life = np.inf
    result = minimize(model, BOX, **run)
    assert (result.reason, result.seconds, result.nfev) == ("time", 80, 80)


def test_a_cheap_model_keeps_nothing(monkeypatch):
    kept, model = [], Mortal(rugged)
    monkeypatch.setattr("time.perf_counter", lambda: model.points * 0.5e-3)
    problem = Problem(model, BOX, vectorized=True)
    run_solver(problem, SOLVERS["eacop"], 5000, journal=journal.Journal(b"", kept.append))
    assert kept == []
    monkeypatch.setattr("time.perf_counter", lambda: model.points * 2e-3)
    run_solver(problem, SOLVERS["eacop"], 5000, journal=journal.Journal(b"", kept.append))
    assert sum(len(record.points) for record in journal.read(b"".join(kept))[0]) == 5000


def test_a_fit_takes_a_checkpoint_too(file):
    first, again = (
        fit(lambda p: p - [1, 2, 2.5], BOX, absolute_sigma=True, checkpoint=file) for _ in range(2)
    )
    assert (again.seed, again.nfev) == (first.seed, first.nfev)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"fun": lambda x: rugged(x) + 1}, "made with another model"),
        ({"seed": 2}, "is of seed 1, not 2"),
        ({"max_evals": 50}, "more than max_evals"),
        ({"bounds": BOX[:2]}, "cannot take"),
        ({"bounds": [(0, 1)] * 3}, "cannot take"),
        ({"integrality": True}, "cannot take"),
    ],
)
def test_the_checkpoint_of_another_run_is_refused_untouched(file, changes, complaint):
    killed(file, method="eacop")
    before = file.read_bytes()
    with pytest.raises(InputError, match=complaint):
        minimize(**{"fun": rugged, "bounds": BOX, "max_evals": 200, "checkpoint": file} | changes)
    assert file.read_bytes() == before


def test_another_file_is_refused_untouched(file):
    file.write_text("my notes")
    for given, complaint in ((file, "not a checkpoint"), (file.parent, "cannot be opened"), (3, "path")):
        with pytest.raises(InputError, match=complaint):
            minimize(rugged, BOX, checkpoint=given)
    assert file.read_text() == "my notes"
