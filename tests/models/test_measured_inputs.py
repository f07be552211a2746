"""Inputs that vary in time, in fits and in control problems."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from eacop import InputError, minimize
from eacop.problems import get
from support.model_files import fitted_to, value, write

ARRHENIUS = """
    states = { A = 1 }
    unknowns = { k_ref = { lower = 1e-4, upper = 1, scale = "log" }, E = [1e4, 2e5] }
    rates = { A = "-k_ref * exp(-E / 8.314 * (1 / T - 1 / 320)) * A" }
    [fit]
"""
LOG = "time,feed\n0,1\n2,3\n2,0\n2.001,50\n2.002,0\n10,4\n"


def arrhenius_data(times, temperatures):
    def rate(t):
        return 0.02 * np.exp(-60_000 / 8.314 * (1 / np.interp(t, times, temperatures) - 1 / 320))

    return np.exp(-np.cumsum([0, *map(lambda a, b: quad(rate, a, b)[0], times, times[1:])]))


def test_a_logged_temperature_gives_the_activation_energy(tmp_path):
    times = np.arange(0, 101, 10.0)
    temperatures = 300 + 0.4 * times + 3 * np.sin(times)
    columns = {"A": arrhenius_data(times, temperatures), "Temperature": temperatures}
    problem = fitted_to(tmp_path, ARRHENIUS + 'inputs = { T = "Temperature" }', times, **columns)
    result = minimize(problem, max_evals=3000, seed=0)
    assert (result.x, result.warnings) == (pytest.approx([0.02, 60_000], rel=1e-3), ())
    assert [panel.title for panel in problem.view(result.x)] == ["A", "T"]


def test_each_experiment_has_its_own_input_from_a_column_a_file_or_a_number(tmp_path):
    times, ramp = np.array([0, 20, 60.0]), np.array([300, 330, 325.0])
    courses = {"logged": ramp, "filed": ramp[::-1], "steady": 0 * ramp + 310}
    rows = [
        f"{name},{t},{float(a)!r},{temperature if name == 'logged' else ''}"
        for name, course in courses.items()
        for t, a, temperature in zip(times, arrhenius_data(times, course), course, strict=True)
    ]
    fields = """data = "data.csv"
    experiment = "run"
    inputs = { T = "T" }
    experiments = { logged = {}, filed = { T = { file = "log.csv" } }, steady = { T = 310 } }
    """
    files = {
        "model.toml": ARRHENIUS + fields,
        "data.csv": "\n".join(["run,time,A,T", *rows]),
        "log.csv": "time,T\n0,325\n20,330\n60,300\n",
    }
    assert value(get(write(tmp_path, files)), 0.02, 60_000) == pytest.approx(0, abs=1e-14)


def tank(folder, end, hold=False, log=LOG):
    text = f"""
        states = {{ V = 0 }}
        unknowns = {{ last = [1, 10] }}
        rates = {{ V = "feed * u + 0 * last" }}
        [control]
        end_time = "{end}"
        steps = 2
        maximize = "V + feed"
        inputs.u = [0, 2]
        inputs.feed = {{ file = "log.csv", hold = {str(hold).lower()} }}
    """
    return get(write(folder, {"model.toml": text, "log.csv": log}))


@pytest.mark.parametrize("end", [6, "last"])
def test_a_control_problem_follows_jumps_and_spikes_of_its_input(tmp_path, end):
    def expected(first, second, last):
        slope = 4 / 7.998
        early, late = ((t - 2.002) ** 2 * slope / 2 for t in (last / 2, last))
        return first * (4 + 0.05 + early) + second * (late - early) + slope * (last - 2.002)

    points = [(1, 2, 6), (0.5, 0.25, 6 if end == 6 else 9)]
    found = tank(tmp_path, end).evaluate(points).objective
    assert found == pytest.approx([expected(*point) for point in points], rel=1e-7)


def test_a_held_input_keeps_its_value_until_the_next_row(tmp_path):
    assert value(tank(tmp_path, 10, hold=True), 1, 1, 1) == pytest.approx(2 + 0.05 + 4)


def test_an_input_that_covers_little_of_the_time_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"The rows of feed run from 0 to 0\.1"):
        tank(tmp_path, 6, log="time,feed\n0,1\n0.1,1\n")
    problem = tank(tmp_path, 6, log="time,feed\n0,1\n0.1,1\n6,1\n")
    assert value(problem, 1, 1, 1) == pytest.approx(7)


def test_an_input_drives_an_event_and_an_algebraic_equation(tmp_path):
    text = """
        states = { A = 0, n = 0 }
        algebraic = { z = "z^3 + z = T" }
        unknowns = { k = [0, 2] }
        rates = { A = "z - k * A + n", n = "0" }
        events = [{ when = "T > 5", set = { n = "n + 1" } }]
        [fit]
        inputs = { T = "T" }
    """
    times, levels = [0, 1, 2, 3, 4], [0, 10, 0, 10, 10]

    def rate(t, y):
        z = max(np.roots([1, 0, 1, -np.interp(t, times, levels)]).real.round(14))
        return z - 0.7 * y + (t > 0.5) + (t > 2.5)

    expected = solve_ivp(rate, (0, 4), [0], t_eval=times, rtol=1e-9, atol=1e-11, max_step=0.05).y[0]
    assert value(fitted_to(tmp_path, text, times, A=expected, T=levels), 0.7) < 1e-11
