"""Ramps, rate limits, starting profiles and set points, against closed forms and SciPy."""

import pickle
from itertools import product

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from eacop import InputError, fit, minimize
from eacop.problems import get
from eacop.problems.models.solutions import evaluated
from support.model_files import EXAMPLES, write

TANK = """
time_unit = "h"
states = { h = 1 }
rates = { h = "sqrt(u) - 0.5 * h" }
[control]
shape = "linear"
end_time = 3
steps = 3
maximize = "h + u"
inputs = { u = { lower = 0, upper = 4, unit = "L/h" } }
"""
# From rest to rest over 1 m. With |u'| <= 1 and u free at both ends, u falls along one line: T^3 / 12 = 1.
TRIP = """
states = { x = 0, v = 0 }
rates = { x = "v", v = "u" }
[control]
shape = "linear"
end_time = "T"
steps = 10
minimize = "T"
end_constraints = ["x = 1", "v = 0"]
unknowns = { T = { lower = 0.5, upper = 10, unit = "s" } }
inputs = { u = { lower = -5, upper = 5, max_rate = 1 } }
"""
SURFACE = """
constants = { peak = 80 }
definitions = { y = "peak - (T - 60)^2 / 10 - 5 * (pH - 7)^2" }
[control]
maximize = "y"
end_constraints = ["T <= 50"]
unknowns = { T = { lower = 20, upper = 90, unit = "°C" }, pH = [4, 9] }
"""


def model(folder, text, *changes, **files):
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return get(write(folder, {"model.toml": text, **{f"{name}.csv": each for name, each in files.items()}}))


@pytest.mark.parametrize("free", [False, True], ids=["fixed end", "free end"])
@pytest.mark.parametrize("more", [False, True], ids=["plain", "a logged input and an event"])
def test_ramps_are_simulated_as_scipy_does(tmp_path, free, more):
    changes = ["[control]", 'start_time = 1\n[control]\npath_constraints = ["h <= 0"]']
    changes += ["end_time = 3", 'end_time = "T"\nunknowns.T = [2, 4]'] * free
    if more:
        changes += ["0.5 * h", "leak * h", "inputs = {", 'inputs = { leak = { file = "leak.csv" },']
        changes += ["start_time", 'events = [{ time = 1.7, set = { h = "h + u" } }]\nstart_time']
    logged = [0, 1.2, 2, 2.1, 4], [0.1, 0.9, 0.2, 2, 1]
    rows = "".join(f"{t},{leak}\n" for t, leak in zip(*logged, strict=True))
    problem = pickle.loads(pickle.dumps(model(tmp_path, TANK, *changes, leak=f"time,leak\n{rows}")))
    points = np.random.default_rng(0).uniform(problem.lower, problem.upper, (3, problem.dimension))
    points[0, 1:3] = 0  # where rounding must not make the root undefined
    found = problem.evaluate(points)
    for x, objective, peak in zip(points, found.objective, found.ineq[:, 0], strict=True):
        end = x[-1] if free else 3

        def feed(t, x=x, end=end):
            return np.interp(t, np.linspace(1, end, 4), x[:4])

        def rate(t, h):
            return np.sqrt(feed(t)) - (np.interp(t, *logged) if more else 0.5) * h

        settings = {"rtol": 1e-9, "atol": 1e-10, "max_step": 0.005}
        before = solve_ivp(rate, (1, 1.7), [1], **settings).y[0]
        after = solve_ivp(rate, (1.7, end), [before[-1] + more * feed(1.7)], **settings).y[0]
        assert objective == pytest.approx(after[-1] + x[3], rel=1e-6)
        assert peak == pytest.approx(max(*before, *after), rel=1e-4)


@pytest.mark.parametrize("steps", [10, 100])
@pytest.mark.parametrize("shape", ["linear", "constant"])
def test_a_rate_limit_is_reached_and_kept_with_a_free_end_time(tmp_path, shape, steps):
    problem = model(tmp_path, TRIP, "linear", shape, "steps = 10", f"steps = {steps}")
    result = minimize(problem, max_evals=30 * steps + 500, seed=0)
    # Steps that fall evenly cover less than the line through their middles.
    covered = (1 - (shape == "constant") / steps**2) / 12
    assert result.feasible
    assert result.fun == pytest.approx(covered ** (-1 / 3), rel=2e-5)
    assert np.abs(np.diff(result.x[:-1])).max() * steps / result.fun <= 1 + 1.001e-7
    [limit, *others] = evaluated(problem, result.x, scaled=True).constraints
    assert limit.name.startswith("u changes by at most 1 per unit of time")
    assert (limit.state, len(others)) == ("active", 2)


def test_any_method_ends_within_a_rate_limit(tmp_path):
    problem = model(tmp_path, TANK, "steps = 3", "steps = 50", "upper = 4", "upper = 4, max_rate = 0.1")
    assert minimize(problem, method="de", max_evals=200, seed=0).feasible


def test_whole_values_keep_a_rate_limit_too(tmp_path):
    changes = "linear", "constant", "upper = 4", "upper = 4, integer = true, max_rate = 1", "h + u", "h - u"
    problem = model(tmp_path, TANK, *changes)
    gentle = [x for x in product(range(5), repeat=3) if np.abs(np.diff(x)).max() <= 1]
    best = max(gentle, key=lambda x: np.sqrt(x) @ np.exp([-1, -0.5, 0]) * 2 * (1 - np.exp(-0.5)) - x[2])
    assert tuple(minimize(problem, seed=0).x) == best


@pytest.mark.parametrize(
    ("shape", "start", "expected"),
    [
        ("linear", "2", [2] * 5),
        ("linear", "[0, 4]", [0, 1, 2, 3, 4]),
        ("linear", "[0, 1, 2, 3, 4, 3, 2, 1, 0]", [0, 2, 4, 2, 0]),
        ("constant", "[1, 3]", [1, 1, 3, 3]),
        ("constant", "[4, 1, 0, 2]", [4, 1, 0, 2]),
    ],
)
def test_a_starting_profile_is_spread_over_the_time_and_evaluated_first(tmp_path, shape, start, expected):
    changes = "linear", shape, "steps = 3", "steps = 4", "upper = 4", f"upper = 4, start = {start}"
    assert minimize(model(tmp_path, TANK, *changes), max_evals=1).x == pytest.approx(expected)


def test_set_points_are_given_as_a_controller_takes_them(tmp_path):
    ramps = model(tmp_path, TANK).findings(np.array([4 - 1e-13, 3, 2, 1e-14]))
    assert (ramps.goal, list(ramps.tables)) == ("h + u", ["Set points"])
    assert {header: list(column) for header, column in ramps.tables["Set points"].items()} == {
        "Time (h)": [0, 1, 2, 3],
        "u (L/h)": [4, 3, 2, 0],
    }
    problem = model(tmp_path, TRIP, "linear", "constant", "steps = 10", "steps = 2")
    tables = minimize(problem, x0=[1, -1, 5], max_evals=1).tables
    assert tables["Set points"].to_dict("list") == {
        "From (time)": [0, 2.5],
        "To (time)": [2.5, 5],
        "u": [1, -1],
    }
    assert tables["Other decisions"].to_numpy().tolist() == [["T", 5, "s"]]


@pytest.mark.parametrize("name", ["ethanol-10", "lee-ramirez-q5-10", "catalyst-blend", "drying"])
def test_built_in_controls_have_the_set_points_of_their_charts(name):
    problem = get(f"bio/{name}")
    result = minimize(problem, max_evals=2, seed=0)
    table = result.tables["Set points"]
    panels = [each for each in problem.view(result.x) if each.kind == "control"]
    assert list(table.columns[2:]) == [each.y_label for each in panels]
    assert table.iloc[:, 2:].to_numpy().T.ravel() == pytest.approx(result.x)
    assert table.iloc[:, 1].to_numpy() == pytest.approx(panels[0].series[0].x[1:])


def test_a_run_without_inputs_chooses_its_charge_and_its_end(tmp_path):
    """B peaks at ln 2 with a quarter of the charge."""
    text = """
    states = { A = 1, B = 0 }
    rates = { A = "-A", B = "A - 2 * B" }
    [control]
    end_time = "tf"
    maximize = "B"
    unknowns = { tf = [0.1, 5], A = [1, 8] }
    """
    result = minimize(model(tmp_path, text), seed=0)
    assert (result.reason, result.fun) == ("solver", pytest.approx(2))
    assert result.tables["Set points"].set_index("Name")["Value"].to_dict() == pytest.approx(
        {"tf": np.log(2), "initial A": 8}, rel=1e-3
    )


def test_a_model_without_states_needs_no_end_time(tmp_path):
    problem = model(tmp_path, SURFACE)
    result = minimize(problem, seed=0)
    assert (result.reason, problem.constraint_names) == ("solver", ("T <= 50",))
    assert [result.fun, *result.x] == pytest.approx([70, 50, 7], rel=1e-4)


def test_a_fitted_curve_is_optimised_by_the_name_of_its_observable(tmp_path):
    folder = EXAMPLES / "michaelis_menten"
    text = next(folder.glob("*.toml")).read_text(encoding="utf-8") + '[control]\nmaximize = "Rate - S / 10"\n'
    files = {"model.toml": text + "unknowns.S = [0, 50]", "assay.csv": (folder / "assay.csv").read_bytes()}
    found = fit(get(path := write(tmp_path, files)), seed=0)
    (fastest, half), best = found.x, minimize(get(path, task="control", fit=found), seed=0)
    assert best.x[0] == pytest.approx(np.sqrt(10 * fastest * half) - half, rel=1e-3)
    write(tmp_path, {"model.toml": text + "unknowns.T = [0, 50]"})
    with pytest.raises(InputError, match=r"needs S, which has no .*control.initial.*control.unknowns"):
        get(path, task="control", fit=found)


@pytest.mark.parametrize(
    ("text", "old", "new", "complaint"),
    [
        (TANK, "upper = 4", "upper = 4, integer = true", "u takes only whole values.*Use steps"),
        (TANK, "lower = 0, upper = 4", "values = [0, 4]", "u takes only listed values"),
        (TANK, "upper = 4", "upper = 4, start = [1, 5]", "start is 5, outside its bounds"),
        (TANK, "upper = 4", "upper = 4, max_rate = 0", "max_rate is 0.*above zero"),
        (TANK, "end_time = 3", "", "end_time is missing"),
        (TANK, "steps = 3", "initial.H = 2", "initial.H is not a constant or a state.*'h'"),
        (TANK, "steps = 3", "unknowns.H = [1, 2]", "unknowns.H is not a constant or a state.*'h'"),
        (TANK, "steps = 3", "initial.h = 2\nunknowns.h = [1, 2]", "unknowns.h is already in control.initial"),
        (TANK, "steps = 3", "initial.u = 2", "inputs.u is already in control.initial"),
        (TANK, "inputs = {", "inputs = { h = [0, 1],", "inputs.h is a state"),
        (SURFACE, "unknowns = {", "unknowns = { y = [0, 1],", "unknowns.y has a formula of its own"),
        (TANK, "steps = 3", 'initial.h = "u"', "depends on u, which changes over time"),
        (SURFACE, '"y"', '"y - t"', "end_time is missing, and the goal depends on the time"),
        (SURFACE, '"y"', '"integral(y)"', "end_time is missing, and the goal depends on the time"),
        (SURFACE, "unknowns", "inputs", "no end time.*control.unknowns"),
        (SURFACE, "unknowns = {", "initial = { T = 1, pH = 7 } #", "nothing to choose"),
    ],
    ids=lambda value: value[:20].strip(),
)
def test_misuse_is_refused_with_its_cause(tmp_path, text, old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        model(tmp_path, text, old, new)
