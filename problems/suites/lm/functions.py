"""The formulas of the LM problems. Each maps (points, variables) to (points,)."""

import numpy as np

from eacop.arrays import Floats

_HARTMANN_C = np.array([1, 1.2, 3, 3.2])
_HARTMANN_A = {
    3: np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]]),
    6: np.array(
        [
            [10, 3, 17, 3.5, 1.7, 8],
            [0.05, 10, 17, 0.1, 8, 14],
            [3, 3.5, 1.7, 10, 17, 8],
            [17, 8, 0.05, 10, 0.1, 14],
        ]
    ),
}
_HARTMANN_P = {
    3: np.array(
        [
            [0.3689, 0.1170, 0.2673],
            [0.4699, 0.4387, 0.7470],
            [0.1091, 0.8732, 0.5547],
            [0.03815, 0.5743, 0.8828],
        ]
    ),
    6: np.array(
        [
            [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886],
            [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991],
            [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650],
            [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381],
        ]
    ),
}
_SHEKEL_A = np.array(
    [
        [4, 4, 4, 4],
        [1, 1, 1, 1],
        [8, 8, 8, 8],
        [6, 6, 6, 6],
        [3, 7, 3, 7],
        [2, 9, 2, 9],
        [5, 5, 3, 3],
        [8, 1, 8, 1],
        [6, 2, 6, 2],
        [7, 3.6, 7, 3.6],
    ]
)
_SHEKEL_C = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5])


def _index(x: Floats) -> Floats:
    return np.arange(1.0, x.shape[1] + 1)


def _powers(x: Floats) -> Floats:
    """(points, k, variables): x to the powers k = 1 to 4, without the cost of `pow`."""
    square = x * x
    return np.stack([x, square, square * x, square * square], axis=1)


def branin(x: Floats) -> Floats:
    a, b = x.T
    valley = b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def b2(x: Floats) -> Floats:
    a, b = x.T
    return a**2 + 2 * b**2 - 0.3 * np.cos(3 * np.pi * a) - 0.4 * np.cos(4 * np.pi * b) + 0.7


def easom(x: Floats) -> Floats:
    return -np.cos(x).prod(axis=1) * np.exp(-sphere(x - np.pi))


def goldstein_price(x: Floats) -> Floats:
    a, b = x.T
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    return first * (30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2))


def shubert(x: Floats) -> Floats:
    j = np.arange(1.0, 6)
    return (j * np.cos((j + 1) * x[..., None] + j)).sum(axis=2).prod(axis=1)


def beale(x: Floats) -> Floats:
    a, b = x.T
    return (1.5 - a + a * b) ** 2 + (2.25 - a + a * b**2) ** 2 + (2.625 - a + a * b**2 * b) ** 2


def booth(x: Floats) -> Floats:
    a, b = x.T
    return (a + 2 * b - 7) ** 2 + (2 * a + b - 5) ** 2


def matyas(x: Floats) -> Floats:
    a, b = x.T
    return 0.26 * (a**2 + b**2) - 0.48 * a * b


def six_hump_camelback(x: Floats) -> Floats:
    a2, b2 = (x * x).T
    return (4 - 2.1 * a2 + a2**2 / 3) * a2 + x[:, 0] * x[:, 1] + 4 * (b2 - 1) * b2


def schwefel(x: Floats) -> Floats:
    return 418.9829 * x.shape[1] - (x * np.sin(np.sqrt(np.abs(x)))).sum(axis=1)


def rosenbrock(x: Floats) -> Floats:
    head = x[:, :-1]
    return 100 * sphere(head**2 - x[:, 1:]) + sphere(head - 1)


def zakharov(x: Floats) -> Floats:
    square = (0.5 * _index(x) * x).sum(axis=1) ** 2
    return sphere(x) + square + square**2


def sphere(x: Floats) -> Floats:
    return (x * x).sum(axis=-1)


def hartmann(x: Floats) -> Floats:
    size = x.shape[1]
    distance = (_HARTMANN_A[size] * (x[:, None] - _HARTMANN_P[size]) ** 2).sum(axis=2)
    return -(_HARTMANN_C * np.exp(-distance)).sum(axis=1)


def colville(x: Floats) -> Floats:
    a, b, c, d = x.T
    valleys = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1)


def shekel(wells: int, x: Floats) -> Floats:
    return -(1 / (_SHEKEL_C[:wells] + sphere(x[:, None] - _SHEKEL_A[:wells]))).sum(axis=1)


def perm(x: Floats) -> Floats:
    i = _index(x)
    return sphere(((_powers(i[None]) + 0.5) * (_powers(x / i) - 1)).sum(axis=2))


def perm0(x: Floats) -> Floats:
    i = _index(x)
    return sphere(((i + 10) * (_powers(x) - _powers(1 / i[None]))).sum(axis=2))


def powersum(x: Floats) -> Floats:
    return sphere(_powers(x).sum(axis=2) - (8, 18, 44, 114))


def trid(x: Floats) -> Floats:
    return sphere(x - 1) - (x[:, 1:] * x[:, :-1]).sum(axis=1)


def rastrigin(x: Floats) -> Floats:
    return 10 * x.shape[1] + (x * x - 10 * np.cos(2 * np.pi * x)).sum(axis=1)


def griewank(x: Floats) -> Floats:
    return 1 + sphere(x) / 4000 - np.cos(x / np.sqrt(_index(x))).prod(axis=1)


def sum_squares(x: Floats) -> Floats:
    return (_index(x) * x * x).sum(axis=1)


def powell(x: Floats) -> Floats:
    a, b, c, d = (x[:, start::4] for start in range(4))
    return sphere(a + 10 * b) + 5 * sphere(c - d) + sphere((b - 2 * c) ** 2) + 10 * sphere((a - d) ** 2)


def dixon_price(x: Floats) -> Floats:
    return (x[:, 0] - 1) ** 2 + (_index(x)[1:] * (2 * x[:, 1:] ** 2 - x[:, :-1]) ** 2).sum(axis=1)


def levy(x: Floats) -> Floats:
    y = 1 + (x - 1) / 4
    head, last = y[:, :-1], y[:, -1]
    middle = ((head - 1) ** 2 * (1 + 10 * np.sin(np.pi * head + 1) ** 2)).sum(axis=1)
    return np.sin(np.pi * y[:, 0]) ** 2 + middle + (last - 1) ** 2 * (1 + np.sin(2 * np.pi * last) ** 2)


def ackley(x: Floats) -> Floats:
    size = x.shape[1]
    ripple = np.cos(2 * np.pi * x).sum(axis=1) / size
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(sphere(x) / size)) - np.exp(ripple)
