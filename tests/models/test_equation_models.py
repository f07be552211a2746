import math

import numpy as np
import pytest

from eacop import InputError, minimize
from eacop.problems import get, models
from eacop.problems.models import kinds
from support.model_files import value, write

DECAY = """\
[states]
A = "A0"
[constants]
A0 = 10
boost = 1
[unknowns]
k = { lower = 0.01, upper = 10, scale = "log" }
[rates]
A = "-boost * k * A"
[fit]
data = "data.csv"
"""
TANK = """\
[states]
V = 0
[rates]
V = "u - 2 * t"
[control]
end_time = 2
steps = 2
maximize = "V"
[control.inputs]
u = [0, 5]
"""


def model(folder, text, data="time,A\n1,5\n"):
    return write(folder, {"model.toml": text, "data.csv": data})


def test_unsorted_repeated_and_missing_rows(tmp_path):
    problem = get(model(tmp_path, DECAY, "t,a,note\n2,3,x\n0,9,\n1,,\n2,4,\n,,only a note\n1,6,\n"))
    expected = sum((10 * math.exp(-0.5 * t) - a) ** 2 for t, a in [(2, 3), (0, 9), (2, 4), (1, 6)])
    assert value(problem, 0.5) == pytest.approx(expected, rel=1e-6)


def test_experiments_observables_and_weights(tmp_path):
    text = f"""{DECAY}
        experiment = "run"
        weight = "w"
        conditions = {{ boost = "Enzyme" }}
        experiments = {{ Second = {{ A = "2 * k" }}, first = {{ A0 = 4 }} }}
        [fit.observables]
        signal = {{ formula = "k * A + t", weight = 3 }}
        made = {{ formula = "A0 - A", sigma = "sd" }}
    """
    data = "run,time,signal,made,sd,w,enzyme\nfirst,1,2,3,0.5,1,2\nsecond,2,1,,,2,3\nFirst ,3,,4,2,5,\n"
    problem = get(model(tmp_path, text, data))
    expected = (
        3 * (0.5 * 4 * math.exp(-1) + 1 - 2) ** 2
        + ((4 - 4 * math.exp(-1) - 3) / 0.5) ** 2
        + 2 * 3 * (0.5 * math.exp(-3) + 2 - 1) ** 2
        + 5 * ((4 - 4 * math.exp(-3) - 4) / 2) ** 2
    )
    assert value(problem, 0.5) == pytest.approx(expected, rel=1e-6)
    signal, _, state = problem.view(np.array([0.5]))
    assert [(each.name, each.style) for each in signal.series] == [
        (name, style) for name in ("first", "second") for style in ("line", "points")
    ]
    assert (state.kind, state.series[1].y[-1]) == ("state", pytest.approx(math.exp(-3), rel=1e-6))


def test_conditions_alone_separate_the_experiments(tmp_path):
    problem = get(model(tmp_path, DECAY + 'conditions = { A = "dose" }', "dose,time,A\n2,1,0\n3,1,0\n"))
    assert value(problem, 1) == pytest.approx(13 * math.exp(-2), rel=1e-6)


def test_nanomolar_states_keep_their_accuracy(tmp_path):
    problem = get(model(tmp_path, DECAY.replace("A0 = 10", "A0 = 1e-12"), "time,A\n3,0\n"))
    assert value(problem, 1) == pytest.approx(1e-24 * math.exp(-6), rel=1e-5, abs=0)


def test_a_short_pulse_is_not_stepped_over(tmp_path):
    text = DECAY.replace("-boost * k * A", "if(t > 5 * A0 and time < 50.001, 1000 * k, 0)")
    assert value(get(model(tmp_path, text, "time,A\n100,10\n")), 2) == pytest.approx(4, rel=1e-4)


def test_a_blow_up_fails_only_its_own_point(tmp_path):
    problem = get(model(tmp_path, DECAY.replace("-boost * k * A", "k * A^2")))
    np.testing.assert_allclose(problem.evaluate([[0.05], [5]]).objective, [225, np.nan], rtol=1e-6)


def test_path_and_end_constraints_and_integrals(tmp_path):
    goal = """minimize = "V + integral(u^2)"
        path_constraints = ["-1 <= V <= 2"]
        end_constraints = ["V = 1", "integral(u) >= 3 * t"]"""
    problem = get(model(tmp_path, TANK.replace('maximize = "V"', goal)))
    result = problem.evaluate([[1, 3]])
    # V is t - t² up to t = 1, and then 3t - t² - 2: it peaks at 1/4 inside each step.
    np.testing.assert_allclose(result.objective, [10], atol=1e-7)
    np.testing.assert_allclose(result.ineq, [[-1, -1.75, 2]], atol=1e-7)
    np.testing.assert_allclose(result.eq, [[-1]], atol=1e-7)
    assert problem.constraint_names[2:] == ("integral(u) >= 3 * t at the end", "V = 1 at the end")
    assert (problem.names, problem.sense) == (("u 1", "u 2"), "min")


def test_a_batch_that_changes_one_step_at_a_time_keeps_its_events_and_stiffness(tmp_path):
    text = TANK.replace("steps = 2", 'steps = 12\npath_constraints = ["W <= 1"]').replace(
        'V = 0\n[rates]\nV = "u - 2 * t"', 'V = 0\nW = 0\n[rates]\nV = "u - Z"\nW = "1e5 * (max(V, 0.2) - W)"'
    )
    events = (
        '[[events]]\nwhen = "V > 0.7"\nset = { V = 0 }\n[[events]]\ntime = 0.3\nevery = 0.5\nset = { W = 0 }'
    )
    for algebraic in ('[algebraic]\nZ = "Z^3 + Z = V"', '[definitions]\nZ = "sqrt(V)"'):
        problem = get(model(tmp_path, f"{text}{events}\n{algebraic}"))
        points = np.linspace(1, 4, 12) + 0.5 * np.eye(12)
        together, alone = problem.evaluate(points), [problem.evaluate(x) for x in points]
        assert len(set(together.objective[together.feasible])) == 12
        assert together.objective.tolist() == [each.objective.item() for each in alone]
        assert together.ineq.tolist() == [each.ineq[0].tolist() for each in alone]


def test_two_controls_and_a_free_end_time(tmp_path):
    text = TANK.replace("end_time = 2", 'end_time = "T"').replace("u - 2 * t", "u * w - 2 * t")
    problem = get(model(tmp_path, f"start_time = 1\n{text}w = [0, 9]\n[unknowns]\nT = [2, 9]"))
    assert problem.names == ("u 1", "u 2", "w 1", "w 2", "T")
    assert value(problem, 1, 2, 3, 4, 5) == pytest.approx(2 * 3 + 2 * 8 - (25 - 1))
    u, _, volume = problem.view(np.array([1.0, 2, 3, 4, 5]))
    assert (u.series[0].x.tolist(), u.series[0].y.tolist()) == ([1, 3, 5], [1, 2, 2])
    assert (volume.series[0].x[-1], volume.series[0].y[-1]) == pytest.approx((5, -2))


def test_workers_and_snapshots_give_the_same_result(tmp_path):
    path = write(tmp_path, {"m/model.toml": DECAY.replace("data.csv", "../Data.csv"), "data.csv": "t,A\n1,5"})
    snapshot = models.take(path)
    alone = minimize(get(path), method="eacop", max_evals=300, seed=0)
    (tmp_path / "data.csv").write_text("t,A\n1,6")
    shared = minimize(snapshot.load(tmp_path / "cache"), method="eacop", max_evals=300, seed=0, workers=2)
    assert shared.fun == alone.fun
    assert shared.x[0] == pytest.approx(math.log(2), rel=0.01)
    assert models.take(path).digest != snapshot.digest


@pytest.mark.parametrize("line", ["format = 2", 'format = "2"', "Format = 2"])
def test_a_newer_format_is_named_before_its_unknown_fields(tmp_path, line):
    with pytest.raises(InputError, match="is newer than this release reads"):
        kinds.load(model(tmp_path, f"{line}\nnovelty = 1\n{DECAY}"))


def test_notes_point_out_what_plays_no_part(tmp_path):
    text = DECAY.replace("[rates]", "spare = [0, 1]\n[rates]")
    notes = " ".join(kinds.load(model(tmp_path, text, "time,A,pH\n1,5,7\n")).notes)
    assert "not used: 'pH'" in notes
    assert "No formula uses the unknown 'spare'" in notes


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (DECAY, "boost * k", "bost * k", r"line 9, rates\.A: unknown symbol 'bost'\. Did you mean 'boost'"),
        (DECAY, "upper = 10", "upper = 0.001", r"line 7, unknowns\.k: Variable 'k'.*reversed"),
        (DECAY, "upper = 10", "upper = inf", r"unknowns\.k\.upper is inf"),
        (DECAY, "lower = 0.01", "lower = 0", r"Variable 'k'.*log scale"),
        (DECAY, "upper = 10", "upper = 10, start = 11", r"k.start is 11, outside"),
        (DECAY, "upper = 10", "uper = 10", r"Did you mean 'upper'"),
        (DECAY, "boost = 1", 'boost = "2 * boost"', r"constants\.boost depends on itself"),
        (DECAY, "A0 = 10", 'A0 = "t"', r"depends on the time"),
        (DECAY, "A0 = 10", "k = 10", r"unknowns\.k has the same name as .*constants\.k"),
        (DECAY, "A0 = 10", '"A 0" = 10', r"not a usable name"),
        (DECAY, 'A = "A0"', 'A = "A0"\nB = 0', r"no rate for the state 'B'"),
        (DECAY, "[fit]", 'B = "1"\n[fit]', r"rates\.B is not a state"),
        (DECAY, "data.csv", "date.csv", r"Did you mean 'data\.csv'"),
        (DECAY, "data.csv", "/data.csv", r"Give a path relative"),
        (DECAY, "[fit]", '[fit]\nobservables = { B = "A" }', r"has no column 'B'"),
        (DECAY, "[fit]", '[fit]\nconditions = { k = "A" }', r"conditions\.k is not a constant or a state"),
        (DECAY, "[fit]", "[fit]\nexperiments = { x = { A0 = 1 } }", r"experiments\.x is not an experiment"),
        (DECAY, "[states]", "start_time = 2\n[states]", r"data\.csv, line 2 has a time before the start"),
        (DECAY, "[states]", "format = 2\n[states]", r"Upgrade eacop"),
        (TANK, "[states]", "[design]\n[states]", r"design needs a \[fit\] table"),
        (TANK, "steps = 2", "steps = 1e9", r"line 7, control\.steps.*from 1 to 1,000"),
        (TANK, "end_time = 2", "end_time = 0", r"Give a time after the start"),
        (TANK, 'maximize = "V"', "", r"needs one objective"),
        (TANK, "steps = 2", 'end_constraints = "V"', r"is not a constraint"),
        (TANK, "steps = 2", 'path_constraints = "V = 1"', r"has an equality"),
        (TANK, "[0, 5]", "[5, 0]", r"Variable 'u'.*reversed"),
    ],
    ids=lambda value: value[:24],
)
def test_a_fault_names_its_line_and_variable(tmp_path, text, old, new, message):
    with pytest.raises(InputError, match=message):
        get(model(tmp_path, text.replace(old, new)))


@pytest.mark.parametrize(
    "limit",
    ["V / 1e6 <= 1e-6", "1e-6 >= V / 1e6", "V / 1e6 - 1e-6 <= 0", "V / 1e6 <= 2 * half", "V / 1e6 = 1e-6"],
)
def test_a_small_limit_is_met_relative_to_its_size(tmp_path, limit):
    text = (
        TANK.replace("steps = 2", f'steps = 2\nend_constraints = ["{limit}"]') + "[constants]\nhalf = 5e-7\n"
    )
    problem = get(write(tmp_path, {"tank.toml": text}))
    result = minimize(problem, max_evals=500, seed=0)
    assert (result.fun, result.warnings) == (pytest.approx(1, rel=2e-5), ())
    assert problem.constraint_names[0].endswith("relative to 1e-06")


def test_each_limit_has_its_own_scale_and_ordinary_ones_keep_their_units(tmp_path):
    limits = 'path_constraints = ["V / 1e6 <= 4e-6"]\nend_constraints = ["V / 1e3 = 3e-3", "V <= 0.5"]'
    values = get(write(tmp_path, {"tank.toml": TANK.replace("steps = 2", limits)})).evaluate([5] * 10)
    # V = 5t - t², which rises to 6 at the end.
    assert [*values.ineq[0], *values.eq[0]] == pytest.approx([0.5, 5.5, 1], rel=1e-5)
