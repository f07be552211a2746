import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from eacop import InputError
from eacop.problems import get
from support.model_files import fitted_to, value, write


def test_robertsons_kinetics_against_scipy(tmp_path):
    def slopes(t, y):
        forward, onward = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return -forward, forward - onward, onward

    times = 10.0 ** np.arange(-4, 7)
    A, B, C = solve_ivp(slopes, (0, times[-1]), [1, 0, 0], "LSODA", times, rtol=1e-12, atol=1e-16).y
    text = """
        states = { A = 1, B = 0 }
        algebraic = { C = { equation = "A + B + C = 1", guess = 0 } }
        unknowns = { k = [0, 1] }
        rates = { A = "1e4 * B * C - k * A", B = "k * A - 1e4 * B * C - 3e7 * B^2" }
        [fit]
        observables = { A = "A", B = "1e4 * B", C = "C" }
    """
    problem = fitted_to(tmp_path, text, times, A=A, B=1e4 * B, C=C)
    assert max(value(problem, 0.04), problem.simulated.carefully(np.array([0.04]))[0]) < 1e-10


@pytest.mark.parametrize("guess", [1, 1e-7, 1e-14])
def test_a_titration_keeps_to_the_positive_root(tmp_path, guess):
    def pH(sodium):
        return brentq(
            lambda p: 10**-p + sodium - 10 ** (p - 14) - 1.8e-6 / (1.8e-5 + 10**-p), 0, 15, xtol=1e-13
        )

    times = [0, 1, 5, 9.9, 10, 10.01, 12, 30]
    text = f"""
        states = {{ Na = 0 }}
        algebraic.H = {{ equation = "H + Na = 1e-14 / H + 0.1 * Ka / (Ka + H)", guess = {guess} }}
        unknowns = {{ Ka = [1e-6, 1e-4] }}
        rates = {{ Na = 0.01 }}
        [fit]
        observables = {{ pH = "-log10(H)" }}
    """
    assert value(fitted_to(tmp_path, text, times, pH=[pH(0.01 * t) for t in times]), 1.8e-5) < 1e-12


def test_coupled_variables_that_change_sign_and_start_where_their_slopes_vanish(tmp_path):
    text = """
        states = { x = 0 }
        algebraic.a = { equation = "a^3 + b = 2 * cos(t)^3", guess = 0 }
        algebraic.b = "b = a^3"
        algebraic.c = "sinh(c) = x"
        unknowns = { k = [0, 1] }
        rates = { x = "k * (a^3 + cosh(c)^2 - 1 - x^2)" }
    """
    times = np.array([0, 0.5, 1, 1.5])
    x = np.sin(times) - np.sin(times) ** 3 / 3
    assert value(fitted_to(tmp_path, text, times, x=x, a=np.cos(times), c=np.arcsinh(x)), 1) < 1e-13
    text = text.replace("a^3 + b = 2 * cos(t)^3", "a^3 + a = b + cos(t)").replace("a^3 + cosh", "a + cosh")
    times = np.arange(12.0)
    assert value(fitted_to(tmp_path, text, times, x=np.sin(times), c=np.arcsinh(np.sin(times))), 1) < 1e-12


def test_events_and_switches_act_on_algebraic_variables_and_follow_them(tmp_path):
    text = """
        states = { x = 4, y = 0 }
        algebraic = { root = "root^2 = x", valve = "valve = if(x < 2.25, 1, 0) + (t >= 2.5)" }
        unknowns = { k = [0, 3] }
        rates = { x = "-k * root", y = "valve" }
        events = [{ when = "root < 1", set = { x = "4 * root" } }, { time = 2.25, set = { x = 9 } }]
    """
    # The root falls at the rate 1, from 2 to 1, over and over.
    columns = {"root": [1.25, 1.75, 3, 2.75], "valve": [1, 0, 0, 1], "y": [0.25, 0.5, 1, 1]}
    assert value(fitted_to(tmp_path, text, [0.75, 1.25, 2.25, 2.5], **columns), 2) < 1e-12


@pytest.mark.parametrize("end", ["2", '"T"'])
def test_in_a_control_problem(tmp_path, end):
    text = f"""
        states = {{ V = 0 }}
        algebraic = {{ q = {{ equation = "q * abs(q) = u", unit = "L/h" }} }}
        unknowns = {{ T = [1, 3] }}
        rates = {{ V = "q" }}
        [control]
        end_time = {end}
        steps = 2
        maximize = "V + 10 * q + 100 * integral(q^2)"
        path_constraints = "q <= 0"
        inputs = {{ u = [-9, 9] }}
    """
    problem = get(write(tmp_path, {"model.toml": text}))
    values = problem.evaluate([9, -4, 2])
    assert (values.objective[0], values.ineq[0, 0]) == pytest.approx((1 - 20 + 1300, 3))
    assert problem.view(np.array([9.0, -4, 2]))[-1].y_label == "q (L/h)"


def test_an_equation_without_a_solution_fails_the_point_with_the_cause(tmp_path):
    text = (
        'states = { x = 1 }\nalgebraic = { z = "z^2 = x - k" }\nunknowns = { k = [0, 3] }\nrates = { x = 0 }'
    )
    problem = fitted_to(tmp_path, text, [1], z=[0.5])
    assert value(problem, 0.75) == pytest.approx(0, abs=1e-20)
    assert math.isnan(value(problem, 2))
    assert "no solution of the algebraic equations" in problem.simulated.failure(np.array([2.0]))


@pytest.mark.parametrize(
    ("algebraic", "message"),
    [
        ('z = "x = sin(t)"', "no equation is left to determine 'z'.*index is above 1"),
        ('z = "z = x", w = "z = 2"', "no equation is left to determine 'w'"),
        ('z = "z <= x"', "is not an equation"),
        ('z = { equation = "z = x", guess = "x" }', "changes over time"),
        ('x = "x = 1"', "has the same name"),
    ],
)
def test_a_faulty_system_is_refused(tmp_path, algebraic, message):
    text = 'states = { x = 1 }\nunknowns = { k = [0, 3] }\nrates = { x = "k * z" }\n'
    text += f"algebraic = {{ {algebraic} }}"
    with pytest.raises(InputError, match=message):
        fitted_to(tmp_path, text, [1], x=[1])
