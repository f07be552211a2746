import json
from math import cos, e, exp, pi, sin, sqrt

import numpy as np
import pytest
from scipy.optimize import minimize, rosen

from eacop.problems import get
from support.shared import shared_file

# Table 2 of the paper, for the problems whose optimum is not at the origin. Powell's is, despite the table.
OPTIMA = {
    1: (9.42478, 2.475),
    3: pi,
    4: (0, -1),
    5: (-7.7083, -7.0835),
    6: (3, 0.5),
    7: (1, 3),
    9: (0.08984, -0.712659),
    14: (0.114614, 0.555649, 0.852547),
    19: (1, 2, 3, 4),
    20: (1, 1 / 2, 1 / 3, 1 / 4),
    21: (1, 2, 2, 3),
    22: (0.20169, 0.150011, 0.47687, 0.275332, 0.311652, 0.6573),
    24: [i * (7 - i) for i in range(1, 7)],
    25: [i * (11 - i) for i in range(1, 11)],
    37: [2 ** -(1 - 0.5**i) for i in range(25)],
    **dict.fromkeys((10, 23), 420.9687),
    **dict.fromkeys((11, 15, 29, 34, 38), 1),
    **dict.fromkeys((16, 17, 18), 4),
}

# Worked out from the formulas, with every variable equal to the first number.
AWAY = {
    "Branin": (0, 56 - 10 / (8 * pi)),
    "B2": (1, 3.6),
    "Easom": (2, -(cos(2) ** 2) * exp(-2 * (2 - pi) ** 2)),
    "Goldstein and Price": (1, 28 * 67),
    "Shubert": (0, sum(j * cos(j) for j in range(1, 6)) ** 2),
    "Beale": (2, 3.5**2 + 8.25**2 + 16.625**2),
    "Booth": (1, 20),
    "Matyas": (1, 0.04),
    "SixHumpCamelback": (2, 16 - 33.6 + 64 / 3 + 4 - 16 + 64),
    "Schwefel(6)": (-4, 6 * (418.9829 + 4 * sin(2))),
    "Rosenbrock(20)": (-2, rosen(np.full(20, -2))),
    "Zakharov(10)": (1, 10 + 27.5**2 + 27.5**4),
    "Colville": (2, 401 + 361 + 20.2 + 19.8),
    "Perm(4,0.5)": (0, 12**2 + 32**2 + 102**2 + 356**2),
    "Perm0(4,10)": (0, sum(sum((i + 10) / i**k for i in range(1, 5)) ** 2 for k in range(1, 5))),
    "Powersum": (2, 0 + 2**2 + 12**2 + 50**2),
    "Trid(6)": (3, 24 - 45),
    "Rastrigin(10)": (0.5, 202.5),
    "Griewank(10)": (2, 1.01 - np.prod([cos(2 / sqrt(i)) for i in range(1, 11)])),
    "Sum Squares(10)": (2, 220),
    "Powell(24)": (2, 6 * (22**2 + 2**4)),
    "Dixon and Price(25)": (2, 1 + 36 * 324),
    "Levy(30)": (3, 1 + 29 / 4 * (1 + 10 * cos(1) ** 2) + 1 / 4),
    "Sphere(30)": (2, 120),
    "Ackley(30)": (0.5, 20 + e - 20 * exp(-0.1) - 1 / e),
}


def value(problem, x):
    return problem.evaluate(np.broadcast_to(x, problem.dimension)).objective[0]


@pytest.mark.parametrize("number", range(1, 41))
def test_the_printed_optimum_is_solved_and_next_to_the_true_one(number):
    problem = get(f"lm/{number:02}")
    x = problem.points_within("optimum", np.broadcast_to(OPTIMA.get(number, 0), problem.dimension))[0]
    assert value(problem, x) <= problem.solved_at
    polished = minimize(lambda x: value(problem, x), x, method="SLSQP", tol=1e-14)
    assert min(polished.fun, value(problem, x)) == pytest.approx(problem.best_known, abs=1e-8)


@pytest.mark.parametrize("name", AWAY)
def test_values_away_from_the_optimum(name):
    x, expected = AWAY[name]
    assert value(get(name), x) == pytest.approx(expected, rel=1e-12)


def test_success_is_judged_on_the_printed_optimum():
    assert get("Schwefel(2)").solved_at == 0.001
    assert get("Goldstein and Price").solved_at == pytest.approx(3.003)
    assert get("Trid(6)").solved_at == pytest.approx(-49.95)


def test_reference_values():
    for case in json.loads(shared_file("problems/lm.json").read_text()):
        problem = get(f"lm/{case['number']:02}")
        assert (problem.name, problem.best_known) == (case["name"], case["f_opt"])
        assert (list(problem.lower), list(problem.upper)) == (case["lower"], case["upper"])
        for point in [*case["points"], {"x": case["x_opt"], "f": case["f_opt"]}]:
            assert value(problem, point["x"]) == pytest.approx(point["f"], rel=1e-10, abs=1e-10)
