import numpy as np
import pytest

from eacop.problems import get


@pytest.mark.parametrize(
    ("slug", "x", "objective", "constraints"),
    [
        ("quartic", (2.5, 3.5), -6, (-1.625, 1.25)),
        (
            "reactors-in-series",
            (0.8, 0.5, 0.2, 0.4, 3, 5),
            -0.4,
            (-0.0318812149, -0.02945656, 0.034143712, -0.058539297, 0.02351448),
        ),
        ("mixed-integer", (3, 4, 5, 1), -41, (44, 62, 63)),
    ],
)
def test_values(slug, x, objective, constraints):
    found = get(f"example/{slug}").evaluate(x)
    assert found.objective[0] == pytest.approx(objective)
    assert [*found.ineq[0], *found.eq[0]] == pytest.approx(constraints, abs=1e-9)


@pytest.mark.parametrize(
    ("slug", "x"),
    [
        ("quartic", (2.3295201975, 3.1784930741)),
        ("reactors-in-series", (0.77151584, 0.51699247, 0.20419216, 0.38881143, 3.03556819, 5.09726254)),
        ("mixed-integer", (5**0.5, 0, 1, 0)),
    ],
)
def test_the_best_known_point_is_feasible(slug, x):
    problem = get(f"example/{slug}")
    found = problem.evaluate(x)
    assert found.feasible[0]
    assert found.objective[0] == pytest.approx(problem.best_known, abs=1e-8)


def test_a_fine_grid_agrees_on_the_illustration_functions_minimum():
    problem = get("example/illustration")
    grid = np.stack(np.meshgrid(np.linspace(-6, 6, 801), np.linspace(-2, 7, 801)), axis=-1).reshape(-1, 2)
    assert 0 <= problem.evaluate(grid).objective.min() - problem.best_known < 2e-3
    assert problem.evaluate([0, 0]).objective[0] == 11
