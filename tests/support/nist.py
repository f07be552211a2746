"""NIST's certified nonlinear regressions, as global problems."""

import re
from typing import NamedTuple

import numpy as np
from numpy import arctan, cos, exp, pi, sin

from eacop import Problem


def _cycle(x, period, a, b):
    return a * cos(2 * pi * x / period) + b * sin(2 * pi * x / period)


def _peak(x, height, centre, width):
    return height * exp(-(((x - centre) / width) ** 2))


def _rational(x, *b):
    degree = len(b) // 2
    above = sum(c * x**i for i, c in enumerate(b[: degree + 1]))
    return above / (1 + sum(c * x**i for i, c in enumerate(b[degree + 1 :], start=1)))


_FAMILIES = {
    "Bennett5": lambda x, a, b, c: a * (b + x) ** (-1 / c),
    "BoxBOD Misra1a": lambda x, a, b: a * (1 - exp(-b * x)),
    "Chwirut1 Chwirut2": lambda x, a, b, c: exp(-a * x) / (b + c * x),
    "DanWood": lambda x, a, b: a * x**b,
    "ENSO": lambda x, *b: b[0] + _cycle(x, 12, *b[1:3]) + _cycle(x, *b[3:6]) + _cycle(x, *b[6:]),
    "Eckerle4": lambda x, a, b, c: a / b * exp(-0.5 * ((x - c) / b) ** 2),
    "Gauss1 Gauss2 Gauss3": lambda x, *b: b[0] * exp(-b[1] * x) + _peak(x, *b[2:5]) + _peak(x, *b[5:]),
    "Hahn1 Kirby2 Thurber": _rational,
    "Lanczos1 Lanczos2 Lanczos3": lambda x, *b: sum(b[i] * exp(-b[i + 1] * x) for i in (0, 2, 4)),
    "MGH09": lambda x, a, b, c, d: a * (x**2 + x * b) / (x**2 + x * c + d),
    "MGH10": lambda x, a, b, c: a * exp(b / (x + c)),
    "MGH17": lambda x, a, b, c, d, e: a + b * exp(-x * d) + c * exp(-x * e),
    "Misra1b": lambda x, a, b: a * (1 - (1 + b * x / 2) ** -2),
    "Misra1c": lambda x, a, b: a * (1 - (1 + 2 * b * x) ** -0.5),
    "Misra1d": lambda x, a, b: a * b * x / (1 + b * x),
    "Nelson": lambda x, z, a, b, c: a - b * x * exp(-c * z),
    "Rat42": lambda x, a, b, c: a / (1 + exp(b - c * x)),
    "Rat43": lambda x, a, b, c, d: a / (1 + exp(b - c * x)) ** (1 / d),
    "Roszman1": lambda x, a, b, c, d: a - b * x - arctan(c / (x - d)) / pi,
}
MODELS = {name: model for names, model in _FAMILIES.items() for name in names.split()}


class Case(NamedTuple):
    problem: Problem
    certified: np.ndarray
    deviations: np.ndarray
    solved_at: float


def read(path):
    """Each box runs from 0 to five times the farthest of the two starts and the certified value."""
    text = path.read_text()
    table = np.loadtxt(re.findall(r"^\s*b\d+ =(.*)", text, re.MULTILINE))
    y, *x = np.loadtxt(text.splitlines()[60:]).T
    y = np.log(y) if path.stem == "Nelson" else y
    least = float(re.search(r"Residual Sum of Squares:(.*)", text)[1])

    def residuals(points):
        with np.errstate(all="ignore"):
            return MODELS[path.stem](*x, *points.T[:, :, None]) - y

    bounds = [(5 * min(0, *row), 5 * max(0, *row)) for row in table[:, :3]]
    problem = Problem(residuals, bounds, vectorized=True, residuals=True)
    return Case(problem, table[:, 2], table[:, 3], max(1.000001 * least, 1e-18))
