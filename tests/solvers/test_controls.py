"""eacop-plus on controls of many steps, against optima in closed form."""

import numpy as np
import pytest

from eacop import EacopWarning, minimize
from eacop.evaluation import journal
from eacop.optimize import PLAN_OPTIONS
from eacop.problems import get
from eacop.problems.models.solutions import evaluated
from eacop.profiles import Profiles
from eacop.solvers.portfolio import refinement
from support.model_files import write

# Bryson and Denham's problem. Its continuous optimum is 4 / (9 limit), with u rising from -6 to 0 and back.
BOUNCE = """
states = { x = 0, v = 1 }
rates = { x = "v", v = "u" }
[control]
end_time = 1
steps = 100
minimize = "integral(u^2 / 2)"
path_constraints = ["x <= 1 / 9"]
end_constraints = ["x = 0", "v = -1"]
inputs = { u = [-20, 10] }
"""
# Full power for 2 s, 2 s at the speed limit, and full brakes for 1 s: 2 + 4 + 1 = 7 m in 5 s.
TRIP = """
states = { x = 0, v = 0 }
rates = { x = "v", v = "power - brake" }
unknowns = { T = [1, 20] }
[control]
end_time = "T"
steps = 60
minimize = "T"
path_constraints = ["v <= 2", "power + brake <= 2"]
end_constraints = ["x = 7", "v = 0"]
inputs = { power = [0, 1], brake = [0, 3] }
"""
# The level is best at its limit from the first step on, so the integral is 1 less half a step.
LEVEL = """
states = { h = 0 }
rates = { h = "u" }
[control]
end_time = 1
steps = 20
maximize = "integral(h)"
path_constraints = ["h <= 1"]
inputs = { u = [-5, 40] }
"""


def model(folder, text, **files):
    return get(write(folder, {"model.toml": text, **{f"{name}.csv": each for name, each in files.items()}}))


@pytest.mark.parametrize("steps", [100, 300])
@pytest.mark.parametrize("seed", range(3))
def test_a_limit_is_followed_smoothly_and_holds_between_the_steps(tmp_path, steps, seed):
    result = minimize(model(tmp_path, BOUNCE.replace("100", str(steps))), max_evals=10 * steps, seed=seed)
    assert result.feasible
    assert result.fun == pytest.approx(4, rel=4e-4)
    middles = (np.arange(steps) + 0.5) / steps
    assert result.x == pytest.approx(np.minimum(3 - 18 * np.abs(middles - 0.5), 0), abs=0.15)
    u, h = result.x.repeat(50), 1 / steps / 50
    v = 1 + h * u.cumsum()
    assert (h * (v - h * u / 2)).cumsum().max() <= 1 / 9 + 1.001e-5


@pytest.mark.parametrize("run", [{}, {"options": {"batch": 8}}, {"x0": [0.5] * 120 + [10]}], ids=str)
def test_two_inputs_with_a_joint_limit_and_a_free_end_time(tmp_path, run):
    result = minimize(model(tmp_path, TRIP), max_evals=30_000, target=5.001, seed=0, **run)
    assert result.success
    assert result.fun > 4.999
    assert result.nfev < (15_000 if "options" in run else 2000)


def test_users_see_each_path_constraint_as_one(tmp_path):
    problem = model(tmp_path, TRIP)
    result = minimize(problem, max_evals=200, seed=0)
    solution = evaluated(problem, result.x)
    assert [each.name for each in solution.constraints[:2]] == [
        "v <= 2 throughout",
        "power + brake <= 2 throughout",
    ]
    assert (len(solution.constraints), solution.residuals, result.saw_residuals) == (4, 0, False)


def test_a_peak_counts_by_itself_only_between_the_ends_of_its_step():
    rising, arch = [[0, 10], [2, 14], [2, 14]], [[2, 30], [5, 30], [1, 20]]
    found = Profiles(np.arange(2)[None], (False, True), np.array([1, 2])).stepwise(
        np.ravel([rising, arch])[None], np.array([1, 5])
    )
    first, second = [0, 1, 2, 5, 1], [1, 1.2, 1.4, 3, 2.5, 2]
    assert sorted(found[0]) == pytest.approx(sorted(first + second))


@pytest.mark.parametrize("end", ["1", '"T"'])
def test_a_measured_input_leaves_one_peak_to_each_step(tmp_path, end):
    text = LEVEL.replace("u = [-5, 40]", 'u = [-5, 40], leak = { file = "leak.csv" }').replace(
        '"u"', '"u - leak"'
    )
    text = ("unknowns = { T = [0.5, 1] }" if "T" in end else "") + text.replace(
        "end_time = 1", f"end_time = {end}"
    )
    times = [0, 0.013, 0.15, 0.31, 0.32, 0.77, 1]
    problem = model(tmp_path, text, leak="time,leak\n" + "\n".join(f"{t},2" for t in times))
    assert minimize(problem, max_evals=400, seed=0).fun == pytest.approx(0.975, rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "optimum"),
    [
        ("steps = 20", "steps = 1", 0.5),
        ("h <= 1", "1e-7 * h <= 1e-7 * (1 + 0 * t)", 0.975),
        ("u = [-5, 40]", "w = [3, 3], u = [-5, 40]", 0.975),
        ('rates = { h = "u" }', 'rates = { h = "n * u / 8" }\nunknowns.n = { values = [1, 2, 8] }', 0.975),
        ('rates = { h = "u" }', 'rates = { h = "u" }\nevents = [{ time = 0.5, set = { h = 0 } }]', 0.95),
    ],
    ids=["one step", "tiny units", "a fixed input", "a listed unknown", "an event"],
)
def test_other_kinds_of_control(tmp_path, old, new, optimum):
    result = minimize(model(tmp_path, LEVEL.replace(old, new)), max_evals=2000, seed=0)
    assert result.feasible
    assert result.fun == pytest.approx(optimum, rel=2e-4)


def test_beyond_the_finest_mesh_the_other_moves_go_on(tmp_path, monkeypatch):
    monkeypatch.setattr(refinement, "_MOST_VARIABLES", 30)
    assert minimize(model(tmp_path, BOUNCE), max_evals=4000, seed=0).fun == pytest.approx(4, rel=1e-3)


def test_coarse_searches_that_lead_to_the_best_point_agree(tmp_path):
    result = minimize(model(tmp_path, LEVEL), seed=0, options={"agreement": 3})
    assert (result.reason, result.fun) == ("solver", pytest.approx(0.975, rel=1e-4))


@pytest.mark.parametrize("seed", range(3))
def test_the_ethanol_reactor_reaches_its_published_optimum(seed):
    assert minimize(get("bio/ethanol-40"), max_evals=8000, target=20_444, seed=seed).success


@pytest.fixture
def checkpoint(tmp_path, monkeypatch):
    for name in ("SLOW_SECONDS", "_SECONDS_PER_BYTE", "_LEAST_SECONDS"):
        monkeypatch.setattr(journal, name, 0)
    return tmp_path / "run.checkpoint"


@pytest.mark.parametrize("method", ["eacop-plus", "de"])
@pytest.mark.parametrize("earlier", [False, True])
def test_a_run_resumes_also_if_it_was_kept_without_the_steps(tmp_path, checkpoint, method, earlier):
    problem, run = model(tmp_path, LEVEL), {"method": method, "max_evals": 900, "seed": 1, "x0": [0.1] * 20}
    minimize(problem, checkpoint=checkpoint, callback=lambda progress: progress.nfev > 400, **run)
    if earlier:
        kept = journal.read(checkpoint.read_bytes().partition(b"\n")[2]).records
        bare = (each._replace(attempt=(each.attempt[0]._replace(residuals=None), None)) for each in kept)
        checkpoint.write_bytes(b"eacop checkpoint 1, seed 1\n" + b"".join(map(journal.packed, bare)))
    assert minimize(problem, checkpoint=checkpoint, **run).trace == minimize(problem, **run).trace
    # The file now holds evaluations of both kinds, and another method takes them all over.
    with pytest.warns(EacopWarning, match="could not be resumed exactly"):
        assert minimize(problem, checkpoint=checkpoint, **run | {"method": "eacop"}).feasible


def test_a_limit_that_many_small_steps_move_is_judged_by_their_sum(tmp_path):
    """Each of 400 steps moves y by 1/400, so all move it by 1, and a random choice of signs by about 0.05."""
    (path := tmp_path / "model.toml").write_text(
        'states = { y = 0 }\nrates = { y = "u" }\n[control]\nend_time = 1\nsteps = 400\nmaximize = "y"\n'
        'path_constraints = ["y <= 1"]\ninputs = { u = [0, 2] }'
    )
    within, beyond = (get(path).evaluate(np.full(400, 1 + excess)) for excess in (8e-6, 2e-5))
    assert within.violation == pytest.approx(8e-6, rel=1e-3)
    assert beyond.violation == pytest.approx(2e-5, rel=1e-3)


def test_only_a_run_without_any_limit_stops_by_itself(tmp_path):
    problem = model(tmp_path, LEVEL.replace("steps = 20", "steps = 1"))
    assert minimize(problem, seed=0).nfev < 1000
    assert minimize(problem, seed=0, max_evals=2000).nfev == 2000
    assert minimize(problem, seed=0, target=2, callback=lambda now: now.nfev > 2000).reason == "callback"
    assert minimize(model(tmp_path, "budget = 2000" + LEVEL.replace("steps = 20", "steps = 1"))).nfev == 2000


@pytest.mark.parametrize(
    ("old", "new", "optimum"),
    [
        ("steps = 20", "steps = 200", 1 - 0.5 / 40),
        ('maximize = "integral(h)"', 'minimize = "(h - 0.3)^2"', 0),
        ('"h <= 1"', '"h <= 1", "h >= 50 * t"', None),
    ],
    ids=["many steps", "an optimum of zero", "no feasible point"],
)
def test_a_run_stops_by_itself_with(tmp_path, old, new, optimum):
    result = minimize(model(tmp_path, LEVEL.replace(old, new)), seed=0)
    assert (result.reason, result.feasible) == ("solver", optimum is not None)
    assert optimum is None or result.fun == pytest.approx(optimum, rel=1e-4, abs=1e-10)


def test_a_run_stops_among_a_hundred_optima_with_the_best():
    problem = get("bio/catalyst-blend")
    result = minimize(problem, seed=0, max_evals=50_000, options=PLAN_OPTIONS["control"])
    assert (result.reason, result.fun) == ("solver", pytest.approx(problem.best_known, rel=1e-5))


def test_doses_without_inputs_each_reach_their_limit(tmp_path):
    """The most drug is in the blood if each dose tops it up to the limit."""
    text = """
    states = { C = 0 }
    rates = { C = "-C" }
    events = [{ time = 0, set.C = "a" }, { time = 1, set.C = "C + b" }, { time = 2, set.C = "C + c" }]
    [control]
    end_time = 3
    maximize = "integral(C)"
    path_constraints = ["C <= 1"]
    unknowns = { a = [0, 5], b = [0, 5], c = [0, 5] }
    """
    result = minimize(model(tmp_path, text), seed=0)
    assert result.x == pytest.approx([1, 1 - np.exp(-1), 1 - np.exp(-1)], rel=1e-4)
    assert result.reason == "solver"
