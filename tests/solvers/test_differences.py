"""Finite differences against derivatives in closed form."""

import numpy as np
import pytest

from eacop.solvers.local.differences import accurate, central, forward

pytestmark = pytest.mark.filterwarnings("error")

MATRIX = np.array([[1.0, -2.0, 0.5], [0.3, 0.7, -1.0]])
Z = np.array([0.0, 0.4, 1.0])
EXACT = np.exp(MATRIX @ Z)[:, None] * MATRIX


def function(points):
    assert ((points >= 0) & (points <= 1)).all()
    return np.exp(points @ MATRIX.T)


def changes(moves):
    return function(Z + moves) - function(Z)


def failing_upwards(moves):
    """The second variable cannot grow."""
    return np.where(moves[:, 1:2] > 0, np.nan, changes(moves))


def test_every_scheme_stays_within_the_bounds_and_has_its_order():
    assert forward(changes, Z, 1e-8) == pytest.approx(EXACT, rel=1e-6)
    jacobian, _ = central(changes, Z, 1e-5)
    assert jacobian == pytest.approx(EXACT, rel=1e-4)
    assert jacobian[:, 1] == pytest.approx(EXACT[:, 1], rel=1e-8)
    found = accurate(function, Z, function(Z), np.arange(3), np.ones(3), np.array([[0] * 3, [1] * 3]), np.inf)
    assert found.matrix == pytest.approx(EXACT, rel=1e-8)
    assert (found.errors < 1e-6).all()


def test_a_failed_step_is_left_out_or_taken_the_other_way():
    assert forward(failing_upwards, Z, 1e-8) == pytest.approx(EXACT * [1, 0, 1], rel=1e-6)
    assert forward(failing_upwards, Z, 1e-8, retry=True) == pytest.approx(EXACT, rel=1e-6)
    jacobian, worked = central(failing_upwards, Z, 1e-5)
    assert jacobian == pytest.approx(EXACT, rel=1e-4)
    assert worked[:, 1].tolist() == [False, True]
