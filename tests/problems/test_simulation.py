import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from eacop import InputError
from eacop.problems.simulation import Simulator

METHODS = ("auto", "non-stiff", "stiff")


def van_der_pol(t, y, p, u, out):
    out[0] = y[1]
    out[1] = p[0] * (1 - y[0] ** 2) * y[1] - y[0]


def robertson(t, y, p, u, out):
    out[0] = -0.04 * y[0] + 1e4 * y[1] * y[2]
    out[2] = 3e7 * y[1] ** 2
    out[1] = -out[0] - out[2]


def follower(t, y, p, u, out):
    """From 0 the solution is sin(t), however stiff p makes it."""
    out[0] = -p[0] * (y[0] - math.sin(t)) + math.cos(t)


def both_ways(t, y, p, u, out):
    out[0], out[1] = y[0], -y[0]


def linear(t, y, p, u, out):
    for i in range(3):
        out[i] = p[3 * i] * y[0] + p[3 * i + 1] * y[1] + p[3 * i + 2] * y[2]


def tank(t, y, p, u, out):
    out[0] = u[0] - u[1]


def level_and_root(t, y, p, u, out):
    out[0], out[1] = y[0] + u[0], math.sqrt(y[0])


def power(t, y, p, u, out):
    out[0] = p[0] * y[0] ** p[1]


def by_scipy(rates, initial, times, parameters=()):
    def slope(t, y):
        out = np.empty(len(y))
        rates(t, y, parameters, (), out)
        return out

    return solve_ivp(slope, (0, times[-1]), initial, "LSODA", times, rtol=1e-12, atol=1e-16).y.T


@pytest.mark.parametrize("method", METHODS)
def test_a_mild_oscillator_against_scipy(method):
    times = np.linspace(0, 20, 9)
    found = Simulator(van_der_pol, times, method=method).run([2, 0], np.array([[1.0]]))
    assert found.states[0] == pytest.approx(by_scipy(van_der_pol, [2, 0], times, [1]), abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "stiff"])
def test_stiff_kinetics_against_scipy(method):
    times = 10.0 ** np.arange(-3, 8)
    found = Simulator(robertson, times, method=method, atol=[1e-10, 1e-15, 1e-10]).run([1, 0, 0])
    assert found.states[0] == pytest.approx(by_scipy(robertson, [1, 0, 0], times), rel=1e-5)
    assert found.steps[0] < 1500


def test_auto_copes_when_stiffness_comes_and_goes():
    simulator, stiffness = Simulator(van_der_pol, [1000.0]), np.array([[500.0]])
    assert simulator.run([2, 0], stiffness).states[0] == pytest.approx(
        by_scipy(van_der_pol, [2, 0], [1000], [500]), rel=1e-5
    )
    assert replace(simulator, method="non-stiff").run([2, 0], stiffness).steps[0] == -1


@pytest.mark.parametrize("method", ["non-stiff", "stiff"])
def test_both_methods_are_of_fifth_order(method):
    # With tolerances this loose the output times alone set the steps.
    def error(steps):
        simulator = Simulator(follower, np.linspace(0, 2, steps + 1), method=method, rtol=1, atol=1e6)
        return abs(simulator.run([0], np.array([[1.0]])).states[0, -1, 0] - math.sin(2))

    assert 4.5 < math.log2(error(8) / error(16)) < 6


@settings(max_examples=30)
@given(st.lists(st.floats(-4, 5), min_size=9, max_size=9))
def test_any_network_of_first_order_reactions_matches_the_matrix_exponential(exponents):
    matrix = 10 ** np.reshape(exponents, (3, 3))
    matrix -= np.diag(matrix.sum(axis=0))
    found = Simulator(linear, [0.5]).run([1, 0, 0], matrix.reshape(1, 9))
    assert found.states[0, 0] == pytest.approx(expm(0.5 * matrix)[:, 0], abs=1e-7)


def test_times_come_in_any_order_and_may_repeat():
    times = np.array([3, 1, 3, 2, 1.5])
    found = Simulator(follower, times, start=1).run([math.sin(1)], np.array([[2.0]]))
    assert found.states[0, :, 0] == pytest.approx(np.sin(times), abs=1e-7)


def test_a_clock_that_starts_late():
    found = Simulator(tank, [1.7e9 + 10], start=1.7e9).run([0], controls=np.array([[[1.0, 0]]]))
    assert found.states[0, 0, 0] == pytest.approx(10, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_controls_switch_exactly_and_are_watched(method):
    simulator = Simulator(tank, [1, 2, 4], switches=[1, 3], watch=level_and_root, watched=2, method=method)
    found = simulator.run([1], controls=np.array([[[3, 0], [0, 1], [0.5, 0]], [[0, 2], [1, 0], [1, 0]]]))
    assert found.states[..., 0] == pytest.approx(np.array([[4, 3, 2.5], [-1, 0, 2]]), abs=1e-9)
    assert found.peaks[0] == pytest.approx([7, 2])
    # The second level went below zero for a while, where its root is not a number.
    assert np.isnan(found.peaks[1, 1])


def test_each_interval_has_its_own_ends_and_peak():
    simulator = Simulator(follower, [4], switches=[1, 2], watch=both_ways, watched=2, stepwise=True)
    [peaks] = simulator.run([0], np.array([[0.0]])).peaks
    one, two, four = np.sin([1, 2, 4])
    assert peaks[:, :, 0] == pytest.approx(
        np.array([[0, one, one], [one, 1, two], [two, two, four]]), abs=1e-6
    )
    assert peaks[:, 1, 1] == pytest.approx([0, -one, -four], abs=1e-6)


def test_points_that_share_their_first_controls_give_what_they_give_alone():
    simulator = Simulator(
        tank, [2.5, 6], switches=range(1, 6), watch=level_and_root, watched=2, stepwise=True
    )
    rng = np.random.default_rng(0)
    controls = np.tile(rng.uniform([1, 0], [2, 1], (6, 2)), (40, 1, 1))
    controls[np.arange(40), np.sort(rng.integers(6, size=(4, 10))).ravel(), rng.integers(2, size=40)] += 0.5
    controls[[5, 22], 1] = np.nan
    initial = 1.0 + (np.arange(40)[:, None] // 13)
    together = simulator.run(initial, controls=controls)
    for row in range(40):
        for found, alone in zip(together, simulator.run(initial[row], controls=controls[[row]]), strict=True):
            np.testing.assert_array_equal(found[row], alone[0])


@pytest.mark.parametrize(
    ("method", "stiffness"), [("non-stiff", 0), ("stiff", 0), ("auto", 1e3), ("auto", 1e9)]
)
def test_peaks_between_steps_are_found(method, stiffness):
    simulator = Simulator(follower, [6], watch=both_ways, watched=2, method=method)
    assert simulator.run([0], np.array([[stiffness]])).peaks[0] == pytest.approx([1, 1], abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_hopeless_points_fail_and_spare_the_others(method):
    blows_up, not_a_number, overflows, decays = [1, 2], [np.nan, 1], [1e300, 1], [-1, 1]
    simulator = Simulator(power, [0, 2], method=method, watch=both_ways, watched=2)
    found = simulator.run([1], np.array([blows_up, not_a_number, overflows, decays]))
    assert list(found.steps[:3]) == [-1] * 3
    assert np.isnan(found.states[:3]).all()
    assert np.isnan(found.peaks[:3]).all()
    assert found.states[3, 1, 0] == pytest.approx(math.exp(-2))


def test_the_step_limit_leaves_out_steps_forced_by_output_times():
    mild = np.array([[1.0]])
    assert Simulator(van_der_pol, [20], max_steps=50).run([2, 0], mild).steps[0] == -1
    assert Simulator(van_der_pol, np.linspace(0, 1, 1000), max_steps=50).run([2, 0], mild).steps[0] >= 999


@pytest.mark.parametrize(
    "mistake",
    [{"times": []}, {"times": [-1]}, {"switches": [2, 1]}, {"method": "fast"}, {"atol": 0}, {"watched": 1}],
    ids=str,
)
def test_mistakes_are_named(mistake):
    with pytest.raises(InputError, match=next(iter(mistake))):
        Simulator(tank, **{"times": [3]} | mistake)


def test_initial_states_are_for_all_points_or_for_each():
    simulator, rates = Simulator(power, [1]), np.array([[-1.0, 1]] * 3)
    assert simulator.run([[1], [2], [3]], rates).states.ravel() * math.e == pytest.approx([1, 2, 3])
    with pytest.raises(InputError, match="initial has shape"):
        simulator.run([[1], [2]], rates)


def test_controls_must_fit_the_switches():
    with pytest.raises(InputError, match="controls has shape"):
        Simulator(tank, [3], switches=[1]).run([0], controls=np.zeros((1, 3, 2)))
