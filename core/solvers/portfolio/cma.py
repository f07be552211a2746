"""One run of active CMA-ES in plain NumPy. It spends about an eighth of pycma's time on each point.

Symbols and equation numbers are those of Hansen's "The CMA Evolution Strategy: A Tutorial" (2016).
"""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.evaluation.batch import Evaluating
from eacop.evaluation.space import Space
from eacop.solvers.base import Candidate

# A full matrix takes some dim² evaluations to learn. Beyond this many variables only its diagonal is.
FULL_UP_TO = 100

# `fold` bends the cube within this distance of its faces.
_MARGIN = 0.05
# A wider distribution would only be folded back into the cube.
_WIDEST = 0.4
# A run has converged at this relative spread of its values, this standard deviation, or 1 / this condition.
_FLAT, _NARROWEST, _SINGULAR = 1e-12, 1e-14, 1e-15
# A run counts as so many noise levels from the best value. A small one then stops once noise is all it sees.
_NOISY_DISTANCE = 15


def default_population(dim: int) -> int:
    return 4 + int(3 * math.log(dim))  # equation 48


def integer_floor(space: Space) -> Floats:
    """(dim,) the least standard deviations that keep integer variables moving; 0 for the others."""
    return space.integer_step * min(0.3, 0.15 + 0.5 / max(int(space.integer.sum()), 1))


def cma_es(
    evaluator: Evaluating,
    rng: np.random.Generator,
    mean: Floats,
    sigma: float,
    size: int,
    incumbent: float = math.inf,
    gap: float = 0.0,
) -> Iterator[Candidate]:
    """Run until convergence, yielding the best point so far after each generation.

    Args:
        mean: (dim,) centre of the first generation.
        sigma: Its standard deviation.
        size: Offspring in a generation.
        incumbent: The best value that the search has found so far.
        gap: The run is abandoned once its values vary by less than this share of their distance from that.
    """
    space = evaluator.space
    strategy = Strategy(unfold(mean), sigma, size)
    floor = integer_floor(space) if space.integer.any() else None
    window = 5 + 10 * space.dim // size
    leaders: deque[float] = deque(maxlen=window)
    medians: list[float] = []
    best = None
    while True:
        points = fold(strategy.ask(rng))
        batch = evaluator.evaluate(points)
        order = batch.value.argsort()
        leader, median = float(batch.value[order[0]]), float(batch.value[order[size // 2]])
        if best is None or leader < best.value:
            best = Candidate.at(order[0], points, batch)
        strategy.tell(order)
        if floor is not None:
            strategy.widen_to(floor)

        yield best

        leaders.append(leader)
        medians.append(median)
        if strategy.degenerate:
            return
        if len(leaders) == window:
            worst = max(leaders) if floor is not None else max(*leaders, median)
            distance = max(best.value - incumbent, _NOISY_DISTANCE * evaluator.noise)
            tolerance = max(_FLAT * abs(best.value), gap * distance)
            if not worst - min(leaders) > tolerance:
                return
        # Stagnation: the later half of a long stretch of generations is no better than the earlier half.
        if len(medians) == 2 * (40 + 3 * window):
            earlier, later = np.sort(np.reshape(medians, (2, -1)))[:, len(medians) // 4]
            if later >= earlier:
                return
            del medians[: len(medians) // 2]


class Strategy:
    """The search distribution: mean + sigma × scales × N(0, C)."""

    def __init__(self, mean: Floats, sigma: float, size: int) -> None:
        n = len(mean)
        self.mean, self.sigma, self._scales = mean.copy(), sigma, np.ones(n)
        self.degenerate = False
        self._size, self._mu, self._full = size, size // 2, n <= FULL_UP_TO

        speed = 1.0 if self._full else (n + 2) / 3  # a diagonal is learnt faster (Ros and Hansen, 2008)

        weights = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))  # equation 49
        good, bad = weights[: self._mu], weights[self._mu :]
        mu_eff = good.sum() ** 2 / (good @ good)
        c_sigma = (mu_eff + 2) / (n + mu_eff + 3)  # equation 55, with 3 in place of 5
        d_sigma = 1 + c_sigma + 2 * max(0.0, math.sqrt((mu_eff - 1) / (n + 1)) - 1)  # equation 55
        c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)  # equation 56
        c_1 = speed * 2 / ((n + 1.3) ** 2 + mu_eff)  # equation 57
        c_mu = speed * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff)  # equation 58, 1.75 for 2
        c_mu = min(0.99 - c_1, c_mu)

        alpha_mu = 1 + c_1 / c_mu  # equation 50
        alpha_mu_eff = 1 + 2 * bad.sum() ** 2 / (bad @ bad) / (mu_eff + 2)  # equation 51
        alpha_posdef = (1 - c_1 - c_mu) / (n * c_mu) * speed  # equation 52
        good /= good.sum()  # equation 53, on both halves of `weights`
        bad *= min(alpha_mu, alpha_mu_eff, alpha_posdef) / -bad.sum()

        self._weights, self._mu_eff, self._c_sigma, self._d_sigma = weights, mu_eff, c_sigma, d_sigma
        self._c_c, self._c_1, self._c_mu = c_c, c_1, c_mu
        self._decay = 1 - c_1 - c_mu * weights.sum()
        self._expected_length = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))

        self._p_sigma, self._p_c = np.zeros(n), np.zeros(n)
        self._C = np.eye(n) if self._full else np.ones(n)
        self._root = self._C.copy()
        self._generation = 0
        self._refresh_every = max(1, round(1 / (n * (c_1 + c_mu)))) if self._full else 1

    def ask(self, rng: np.random.Generator) -> Floats:
        """(size, dim) offspring."""
        self._z = rng.standard_normal((self._size, len(self.mean)))
        self._y = self._z @ self._root if self._full else self._z * self._root
        return self.mean + self._y * (self.sigma * self._scales)

    def tell(self, order: Ints) -> None:
        """Learn from the last offspring, given their rows from best to worst."""
        n, mu, c_sigma, c_c = len(self.mean), self._mu, self._c_sigma, self._c_c
        z, y, weights = self._z.take(order, axis=0), self._y.take(order, axis=0), self._weights.copy()
        step = weights[:mu] @ y[:mu]  # equation 41
        self.mean += step * (self.sigma * self._scales)  # equation 42
        self._generation += 1

        self._p_sigma *= 1 - c_sigma  # equation 43
        self._p_sigma += math.sqrt(c_sigma * (2 - c_sigma) * self._mu_eff) * (weights[:mu] @ z[:mu])
        length = math.sqrt(self._p_sigma @ self._p_sigma) / self._expected_length
        self.sigma *= math.exp(min(1.0, c_sigma / self._d_sigma * (length - 1)))  # equation 44
        self._p_c *= 1 - c_c  # equation 45
        if length < (1.4 + 2 / (n + 1)) * math.sqrt(1 - (1 - c_sigma) ** (2 * self._generation)):
            self._p_c += math.sqrt(c_c * (2 - c_c) * self._mu_eff) * step

        weights[mu:] *= n / np.vecdot(z[mu:], z[mu:])  # equation 46
        weights *= self._c_mu
        self._C *= self._decay  # equation 47
        if self._full:
            self._C += (y.T * weights) @ y + (self._c_1 * self._p_c)[:, None] * self._p_c
        else:
            self._C += weights @ (y * y) + self._c_1 * self._p_c**2
        if self._generation % self._refresh_every == 0:
            self._refresh()

    def deviations(self) -> Floats:
        """(dim,) standard deviations along the variables."""
        return self.sigma * self._scales * np.sqrt(np.abs(self._C.diagonal() if self._full else self._C))

    def widen_to(self, floor: Floats) -> None:
        self._scales *= np.maximum(1.0, floor / self.deviations())

    def _refresh(self) -> None:
        """Take the square root of C. It changes slowly, so this need not happen every generation."""
        variances, axes = np.linalg.eigh(self._C) if self._full else (self._C, None)
        widest = self.deviations().max()
        self.degenerate = not (variances.min() > _SINGULAR * variances.max() and widest > _NARROWEST)
        if self.degenerate:
            return
        self._root = np.sqrt(variances) if axes is None else (axes * np.sqrt(variances)) @ axes.T
        self.sigma *= min(1.0, _WIDEST / widest)


def fold(points: Floats) -> Floats:
    """Map all of space smoothly onto the unit cube: mirrored at its faces, and unchanged well inside.

    An optimum on a bound becomes an ordinary smooth one.
    """
    if points.min() >= _MARGIN and points.max() <= 1 - _MARGIN:
        return points
    width = 1 + 2 * _MARGIN
    offset = np.abs((points - 0.5 - width / 2) % (2 * width) - width) - width / 2
    bend = np.maximum(np.abs(offset) - (0.5 - _MARGIN), 0.0)
    return 0.5 + offset - np.copysign(bend * bend / (4 * _MARGIN), offset)


def unfold(point: Floats) -> Floats:
    """A point that `fold` maps to `point`."""
    offset = point - 0.5
    depth = np.maximum(0.5 - np.abs(offset), 0.0)
    bent = 0.5 + np.copysign(0.5 + _MARGIN - np.sqrt(4 * _MARGIN * depth), offset)
    return np.where(depth < _MARGIN, bent, point)
