"""The next experiment: closed forms, an independent optimum, and the way back through the sheet."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

from eacop import fit, minimize
from eacop.errors import EacopWarning, InputError
from eacop.problems import get
from support.model_files import write

pytestmark = pytest.mark.filterwarnings("ignore::eacop.errors.EacopWarning")

K, VMAX, KM = 0.4, 10.0, 8.0
DECAY = """time_unit = "h"
[states]
A = {start}
[unknowns]
k = [0.01, 5]
{more}
[rates]
A = "-k * A"
[fit]
data = "data.csv"
observables = {{ A = {{ formula = "A", {noise} }} }}
[design]
{design}
"""
ENZYME = """[unknowns]
Vmax = [0.1, 100]
Km = [0.1, 100]
[fit]
data = "data.csv"
observables = { v = { formula = "Vmax * S / (Km + S)", sigma = 1e-4 } }
[design]
"""


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def decay(folder, design, times, noise="sigma = 0.01", amplitude=False, scatter=1.0, **columns):
    start, more = ('"A0"', "A0 = [0.1, 10]") if amplitude else (2, "")
    model = DECAY.format(start=start, more=more, noise=noise, design=design)
    data = csv(t=times, A=2 * np.exp(-K * np.array(times)) * scatter, **columns)
    return write(folder, {"model.toml": model, "data.csv": data})


def designed(path, **keywords):
    fitted = fit(get(path), seed=0)
    return fitted, minimize(get(path, task="design", fit=fitted), seed=0, **keywords)


def refitted(path, sheet, name="next.xlsx"):
    (sheet.to_excel if name.endswith("xlsx") else sheet.to_csv)(path.parent / name, index=False)
    path.write_text(path.read_text("utf-8").replace("[fit]\n", f'[fit]\nmore_data = ["{name}"]\n'), "utf-8")
    return fit(get(path), seed=0)


def expected(plan):
    return plan.tables["Standard errors"]["Expected"].to_numpy()


def test_a_decay_is_sampled_at_its_time_constant(tmp_path):
    fitted, plan = designed(decay(tmp_path, "samples = 2\nend_time = 20", [0.1, 0.2, 9]))
    assert plan.x == pytest.approx([1 / K] * 2, rel=2e-3)
    information = fitted.stderr[0] ** -2 + 2 * (2 / K / np.e / 0.01) ** 2
    assert expected(plan) == pytest.approx([information**-0.5], rel=1e-3)
    assert plan.fun == pytest.approx(np.log(information * fitted.stderr[0] ** 2), rel=1e-3)
    assert plan.tables["Standard errors"]["Now"].tolist() == fitted.stderr.tolist()
    assert plan.tables["Sheet"]["t"].tolist() == [2.5, 2.5]
    assert "replicates" in " ".join(plan.findings.sentences)


def test_with_an_unknown_amplitude_a_decay_is_also_sampled_at_the_start(tmp_path):
    path = decay(tmp_path, "samples = 2\nend_time = 10", [24, 25, 26], "sigma = 1e-8", amplitude=True)
    assert designed(path)[1].x == pytest.approx([0, 1 / K], abs=0.01)


def test_michaelis_menten_is_sampled_at_the_most_substrate_and_near_km(tmp_path):
    substrate = np.array([0.01, 0.02, 0.04])
    files = {"model.toml": ENZYME + "samples = 4\nconditions = { S = [0, 100] }"}
    path = write(tmp_path, files | {"data.csv": csv(S=substrate, v=VMAX * substrate / (KM + substrate))})
    fitted, plan = designed(path)
    assert get(path, task="design", fit=fitted).names == ("S_1", "S_2", "S_3", "S_4")
    assert plan.x == pytest.approx([KM * 100 / (2 * KM + 100)] * 2 + [100] * 2, rel=2e-3)
    sheet = plan.tables["Sheet"]
    assert list(sheet) == ["S", "v", "Experiment"]
    sheet["v"] = VMAX * sheet["S"] / (KM + sheet["S"])
    assert refitted(path, sheet, "next.csv").stderr == pytest.approx(expected(plan), rel=1e-3)


def test_the_integrated_form_starts_with_the_most_substrate(tmp_path):
    from scipy.special import lambertw

    def left(t, start):
        return KM * lambertw(start / KM * np.exp((start - VMAX * t) / KM)).real

    model = ENZYME.replace('v = { formula = "Vmax * S / (Km + S)"', 'S = { formula = "S"').replace(
        "[fit]", '[states]\nS = "S0"\n[rates]\nS = "-Vmax * S / (Km + S)"\n[fit]\nconditions = { S0 = "S0" }'
    )
    times = np.array([0.1, 0.3, 0.5])
    files = {"model.toml": model + "samples = 2\nend_time = 10\nconditions = { S0 = [1, 40] }"}
    path = write(tmp_path, files | {"data.csv": csv(t=times, S0=5, S=left(times, 5))})
    _, plan = designed(path)
    assert plan.x[2] == 40
    sheet = plan.tables["Sheet"]
    sheet["S"] = left(sheet["t"].to_numpy(), sheet["S0"].to_numpy())
    assert refitted(path, sheet).stderr == pytest.approx(expected(plan), rel=1e-3)


def test_it_matches_a_search_of_every_design_on_a_grid_when_the_data_already_say_much(tmp_path):
    times = [0, 0, 0, 0.3, 7]
    _, plan = designed(decay(tmp_path, "samples = 3\nend_time = 10", times, amplitude=True))

    def information(t):
        rows = np.stack([-2 * t * np.exp(-K * t), np.exp(-K * t)], axis=-1) / 0.01
        return rows.swapaxes(-1, -2) @ rows

    now = information(np.array(times, float))
    designs = np.array([*itertools.combinations_with_replacement(np.arange(0, 6, 0.05), 3)])
    gains = np.linalg.slogdet(now + information(designs))[1] - np.linalg.slogdet(now)[1]
    assert plan.x == pytest.approx(designs[gains.argmax()], abs=0.05)
    assert plan.x[0] > 1  # unlike without those data
    assert plan.fun == pytest.approx(gains.max(), abs=2e-3)


def test_it_determines_what_the_data_leave_open_and_warns_of_what_it_cannot(tmp_path):
    model = """[constants]
I = 0
[unknowns]
a = [0.1, 10]
b = [0.1, 10]
Ki = { lower = 0.1, upper = 100, scale = "log" }
[fit]
data = "data.csv"
observables = { y = { formula = "a * b * x / (1 + I / Ki)", sigma = 0.01 } }
[design]
samples = 2
conditions = { x = [0, 3], I = [0, 1000] }
"""
    path = write(tmp_path, {"model.toml": model, "data.csv": csv(x=[1, 2, 3, 4], y=[2, 4, 6, 8])})
    fitted = fit(get(path), seed=0)
    with pytest.warns(EacopWarning, match="will not determine a and b"):
        plan = minimize(get(path, task="design", fit=fitted), seed=0)
    assert plan.x[:2] == pytest.approx([3, 3])
    assert plan.x[2] == pytest.approx(fitted.x[2], rel=0.1)  # half inhibited
    assert np.isinf(expected(plan)).tolist() == [True, True, False]
    assert "determine Ki" in plan.findings.sentences[0]


@pytest.mark.parametrize("noise", ['noise = "proportional"', 'noise = "log"', 'sigma = "2%"'])
def test_a_relative_noise_favours_late_samples_but_not_those_of_nothing(tmp_path, noise):
    times, scatter = np.arange(1.0, 9), 1 + 0.02 * np.array([1, -1, -1, 1, 1, -1, 1, -1])
    assert designed(decay(tmp_path, "samples = 1\nend_time = 9", times, noise, scatter=scatter))[1].x == [9]
    _, plan = designed(decay(tmp_path, "samples = 1\nend_time = 200", times, noise, scatter=scatter))
    assert 8 <= plan.x[0] <= 8 + np.log(3.3) / K


def test_a_logarithm_is_not_sampled_far_below_the_data(tmp_path):
    path = decay(tmp_path, "samples = 1\nend_time = 60", [1, 2, 8])
    path.write_text(path.read_text().replace('A = { formula = "A"', 'y = { formula = "log10(A)"'))
    (tmp_path / "data.csv").write_text(csv(t=[1, 2, 8], y=np.log10(2 * np.exp(-K * np.array([1, 2, 8])))))
    assert 8 < designed(path)[1].x[0] <= 8 + np.log(3) / K


def test_no_sample_lies_below_a_detection_limit(tmp_path):
    _, plan = designed(decay(tmp_path, "samples = 1\nend_time = 10", [0.2, 0.4], "sigma = 0.01, limit = 1"))
    assert 1 < 2 * np.exp(-K * plan.x[0]) < 1.05


def test_sigmas_from_a_column_are_continued_as_they_follow_the_values(tmp_path):
    times = np.array([1.0, 3, 5, 8])
    path = decay(tmp_path, "samples = 1\nend_time = 8", times, 'sigma = "SD"', SD=0.1 * np.exp(-K * times))
    _, plan = designed(path)
    assert plan.x == pytest.approx([8])
    assert expected(plan) == pytest.approx([0.05 / np.linalg.norm([*times, 8])], rel=1e-3)
    assert plan.tables["Sheet"]["SD"].isna().all()


DOSED = """time_unit = "h"
[states]
A = { initial = 0, unit = "mg/L" }
[constants]
dose = 1
[unknowns]
k = [0.01, 5]
V = [0.1, 10]
[rates]
A = "-k * A"
[[events]]
time = 0
every = 6
set = { A = "A + dose / V" }
[fit]
data = "data.csv"
observables = { A = { formula = "A", sigma = 0.01 } }
conditions = { dose = "Dose" }
[design]
samples = 4
end_time = 12
conditions = { dose = [1, 3] }
"""


def dosed(t, dose):
    return sum(dose / 2 * np.exp(-K * (t - at)) * (t >= at) for at in (0, 6, 12))


def test_samples_stay_on_their_side_of_a_dose_in_a_sheet_with_the_units_of_the_data(tmp_path):
    times = np.array([3.0, 4, 5])
    data = csv(**{"Time (min)": 60 * times, "Dose": 1, "A (mg/L)": dosed(times, 1)})
    path = write(tmp_path, {"model.toml": DOSED, "data.csv": data})
    _, plan = designed(path)
    assert plan.x[[0, -1]] == pytest.approx([0, 3], abs=1e-3)
    sheet = plan.tables["Sheet"]
    assert list(sheet) == ["Time (min)", "Dose", "A (mg/L)", "Experiment"]
    assert 0 < sheet["Time (min)"][0] < 5
    sheet["A (mg/L)"] = dosed(sheet["Time (min)"] / 60, sheet["Dose"])
    assert refitted(path, sheet).stderr == pytest.approx(expected(plan), rel=1e-3)


def test_the_moment_of_an_event_that_depends_on_a_parameter_promises_nothing_infinite(tmp_path):
    path = decay(tmp_path, "samples = 2\nend_time = 5", [0.01, 0.5, 1.1])
    path.write_text(path.read_text() + '[[events]]\nwhen = "A < 1"\nset = { A = "A + 1" }\n')
    fitted, plan = designed(path)
    period = np.log(2) / K
    assert plan.x == pytest.approx([2 * period] * 2, rel=0.03)
    steepest = 2 * 2 * period / 0.01  # just after the second refill
    assert expected(plan) == pytest.approx((fitted.stderr**-2 + 2 * steepest**2) ** -0.5, rel=0.05)


TANK = """time_unit = "h"
[states]
A = { initial = 1, unit = "g/L" }
V = 1
[constants]
F = 0
[unknowns]
k = [0.01, 5]
c = [0.1, 10]
A1 = [0.1, 10]
[rates]
A = "c * F - k * A"
V = "F"
[fit]
data = "data.csv"
experiment = "Run"
observables = { A = { formula = "A", sigma = 0.01 } }
experiments = { R09 = { A = "A1", F = 0.1 } }
[design]
samples = 3
end_time = 6
steps = 3
conditions = { A = [0.5, 2] }
end_constraints = ["V <= 2.5"]
"""


@pytest.mark.parametrize(
    "inputs",
    ["inputs = { F = [0, 1] }", 'shape = "linear"\ninputs.F = { lower = 0, upper = 1, max_rate = 0.2 }'],
)
def test_a_planned_feed_keeps_its_limits_and_comes_back_through_the_sheet(tmp_path, inputs):
    from scipy.integrate import solve_ivp

    times = np.array([1.0, 2, 4, 8])
    data = csv(Run="R09", t=times, A=0.5 + 1.5 * np.exp(-K * times))
    path = write(tmp_path, {"model.toml": TANK + inputs, "data.csv": data})
    fitted = fit(get(path), seed=0)
    problem = pickle.loads(pickle.dumps(get(path, task="design", fit=fitted)))
    plan = minimize(problem, seed=0, max_evals=1500)
    assert problem.names[:5] == ("time_1", "time_2", "time_3", "initial A", "F 1")
    assert plan.feasible
    assert (np.diff(plan.x[:3]) >= 0).all()
    assert not problem.notes

    sheet, is_ramp = plan.tables["Sheet"], "linear" in inputs
    at, feed = sheet[["t", f"{'ramp' if is_ramp else 'step'}: F"]].dropna().to_numpy().T

    def rates(t, y):
        rate = np.interp(t, at, feed) if is_ramp else feed[at.searchsorted(t, "right") - 1]
        return [2 * rate - K * y[0], rate]

    start = [sheet["initial: A (g/L)"][0], 1]
    run = solve_ivp(rates, (0, 6), start, dense_output=True, rtol=1e-9, max_step=0.05).sol
    assert 2.4 < run(6)[1] <= 2.5 + 1e-5
    assert not is_ramp or np.abs(np.diff(feed)).max() <= 0.4 + 1e-6
    sampled = sheet["To do"].str.startswith("Take")
    assert (sampled.sum(), set(sheet["Run"])) == (3, {"R10"})
    sheet.loc[sampled, "A"] = run(sheet["t"][sampled])[0]
    assert refitted(path, sheet).stderr == pytest.approx(expected(plan), rel=0.01)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ("samples = 2", "end_time"),
        ("samples = 2\nend_time = 0", "end_time must be a fixed time after the start"),
        ('samples = 2\nend_time = "1 / k"', "end_time must be a fixed time"),
        ("samples = 2\nend_time = 5\nconditions = { t = [0, 1] }", "is the time"),
        ("samples = 2\nend_time = 5\nconditions = { k = [0, 1] }", "parameter of the fit"),
    ],
)
def test_a_design_that_makes_no_sense_is_refused(tmp_path, design, message):
    path = decay(tmp_path, design, [1, 2])
    with pytest.raises(InputError, match=message):
        get(path, task="design", fit=fit(get(path), seed=0))


def test_it_needs_a_fit(tmp_path):
    with pytest.raises(InputError, match="fitted first"):
        get(decay(tmp_path, "samples = 2\nend_time = 5", [1, 2]), task="design")
