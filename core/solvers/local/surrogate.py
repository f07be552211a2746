"""A descent on a quadratic surrogate, which spends one evaluation for a step where BFGS spends a gradient.

The surrogate is a Bayesian regression on the nearest points. Distant ones count for less, since what a
quadratic misses grows with the cube of the distance. The trust region is an ellipsoid that gradually takes
the shape of the surrogate's contours, so that a narrow valley comes to look round.

Under noise the region stays wide enough for the signal to show. Once a step would gain less than the noise,
the centre follows the surrogate, and the points go to the region's rim, where they say most about it.
"""

import math
from collections import deque

import numpy as np

from eacop.arrays import Floats
from eacop.evaluation.batch import Evaluating
from eacop.solvers.base import Candidate
from eacop.solvers.local.qp import damping_for, elastic_step

SURROGATE_UP_TO, NOISY_UP_TO = 15, 30

# The prior variances, in units of the trust region: of the slope, of equal curvature along every axis, of
# any other curvature, of the cubic terms, and of the rest.
_SLOPE, _ROUND, _CURVED, _CUBIC, _REST = 100.0, 1.0, 1.0, 0.02, 0.01
_POINTS_PER_COEFFICIENT, _MOST_POINTS = 2.5, 120
# A step is fair or good if it gains these shares of what was predicted. A poor one shrinks the region.
_FAIR, _GOOD, _SHRINK = 0.1, 0.7, 0.85
# In radii: a step this short has found the surrogate's minimum.
_SHORT = 0.1
# Each point takes the region this share of the way to the contours' shape, over the number of variables.
# One iteration takes it no further than the second.
_RESHAPE, _MOST_RESHAPE = 1.5, 0.8
# A descent is abandoned once it gains less than this share of its gap to the incumbent.
_SHARE_OF_GAP = 0.01
_SMALLEST_RADIUS, _MOST_ELONGATION, _ROUNDING = 1e-11, 1e5, 1e-14
_HUGE = 1e100
# A point further than so many radii says little about the slope.
_STALE = 6.0
# The other points of a batch lie about this share of the step's length from its end.
_SPREAD = 0.7

# In noise levels: a gain that a step can show, the least rise to the rim, a real difference, and an outlier.
_VISIBLE, _LEAST_RISE, _REAL, _OUTLIER = 0.5, 6.0, 2.0, 3.5
# The range of the factor on the prior of what a quadratic misses, and the largest radius.
_MISFITS, _WIDEST_NOISY = (1e-4, 1e3), 0.5
# The centre takes this share of a step that cannot be seen. Each fit then gets a new point for so many that
# have brought no real gain, so that a long stay takes little time.
_TRUSTED, _STAY_PER_POINT = 0.7, 40
# The leading descent stays for half of the budget left, unless the noise is below this share of the cost.
# Others stay for so many points for each coefficient.
_SLIGHT, _STAY = 1e-6, 2
# Points nearer than the first that differ by this share of those so many times further off show jitter.
_JITTER_WITHIN, _JITTER_SHARE, _FURTHER = 0.01, 0.3, 4.0
_MOST_JITTER = 3e-3  # of the first points' spread; more is a rugged landscape


def surrogate_descent(
    evaluator: Evaluating,
    rng: np.random.Generator,
    points: Floats,
    radius: float,
    incumbent: float = math.inf,
    max_evals: float = math.inf,
    width: int = 1,
) -> Candidate:
    """Descend from the best of some `points`, such as a `star`. There must be no integers or constraints.

    Args:
        radius: About how far apart those are.
        incumbent: The best cost found so far. The descent is abandoned once it levels off above it.
        max_evals: No iteration begins after this many evaluations.
        width: How many points an iteration evaluates.
    """
    dim = points.shape[1]
    coefficients = (dim + 1) * (dim + 2) // 2
    batch = evaluator.evaluate(points)
    best, costs = Candidate.at(int(batch.cost.argmin()), points, batch), batch.cost
    shape, recent = np.eye(dim), deque([best.cost], maxlen=4 + 4 * dim // width)
    probed, jitter, stay, averaging = 0.0, 0.0, 0, _Averaging()
    while abs(best.cost) < _HUGE and radius > _SMALLEST_RADIUS and len(points) < max_evals:
        axes = radius * shape
        inverse = np.linalg.inv(axes)
        noise, count = evaluator.noise or jitter, int(_POINTS_PER_COEFFICIENT * coefficients) + stay
        offsets, rises = _nearest((points - best.x) @ inverse.T, costs - best.cost, count, noise > 0)
        if not rises.any():
            break
        if len(inward := _off_the_faces(best.x, axes, offsets)) and probed != radius:
            batch, probed = evaluator.evaluate(inward), radius
            points, costs = np.concatenate([points, inward]), np.concatenate([costs, batch.cost])
            if batch.cost.min() < best.cost:
                best = Candidate.at(int(batch.cost.argmin()), inward, batch)
            continue
        unit = float(np.abs(rises).max())
        if noise:
            base, slope, curvature = averaging.fit(offsets, rises / unit, noise / unit)
            best = best._replace(cost=best.cost + base * unit, value=best.cost + base * unit)
            stay = averaging.note(best, noise, len(points))
            if leads := max(recent) < incumbent - noise and not jitter:
                evaluator.nominate(averaging.centre())
            is_worth_it = leads and noise > _SLIGHT * abs(best.cost)
            if stay > (evaluator.remaining if is_worth_it else _STAY * coefficients):
                break
        else:
            slope, curvature = _fit(offsets, rises / unit)
        eigenvalues, directions = np.linalg.eigh(curvature)
        step = directions @ _step(
            slope @ directions, eigenvalues, best.x, axes @ directions, directions.T @ inverse
        )
        length, predicted = math.sqrt(step @ step), -float(step @ (slope + curvature @ step / 2)) * unit

        if hidden := noise > 0 and predicted < _VISIBLE * noise:
            probes = max(width, min(stay // _STAY_PER_POINT, _MOST_POINTS))
            moves = _TRUSTED * step + _rim(rng, offsets, probes)
        else:
            moves = _around(rng, step, width)
        trials = (best.x + moves @ axes.T).clip(0.0, 1.0)
        batch = evaluator.evaluate(trials)
        points, costs = np.concatenate([points, trials]), np.concatenate([costs, batch.cost])
        gain = best.cost - float(batch.cost.min())
        if hidden and gain > -math.inf:
            moves = (trials - best.x) @ inverse.T
            errors = batch.cost - best.cost - unit * np.vecdot(moves, slope + moves @ curvature / 2)
            best = best._replace(x=(best.x + _TRUSTED * axes @ step).clip(0.0, 1.0))
        elif gain > 0:
            best = Candidate.at(int(batch.cost.argmin()), trials, batch)
        elif not noise and radius < _JITTER_WITHIN and (jitter := _jitter(offsets, rises, costs)):
            radius *= _FURTHER**2
            continue
        recent.append(best.cost)
        levelled = max(predicted, recent[0] - best.cost) < _SHARE_OF_GAP * (best.cost - incumbent)
        converged = not noise and length < _SHORT and predicted < _ROUNDING * abs(best.cost)
        if converged or (levelled and len(recent) == recent.maxlen):
            break

        near = offsets[np.vecdot(offsets, offsets) < 4]
        before = radius
        if hidden and gain > -math.inf:  # the best radius is that at which the misfit equals the noise
            radius *= _SHRINK if np.median(np.abs(errors)) > _REAL * noise else 1.1
        elif gain > _FAIR * predicted > 0:
            radius *= min(max(2 * length, 0.3), 2.0 if gain > _GOOD * predicted else 1.0)
        elif gain == -math.inf or length == 0:
            radius *= max(length, 0.2) / 2
        elif length < _SHORT or np.linalg.eigvalsh(near.T @ near)[0] > 0.1:
            # Otherwise the fault may lie with too few points nearby, and the failed step has just added one.
            radius *= _SHRINK ** math.sqrt(width)
        if noise and gain > -math.inf:
            rise = unit * (np.abs(eigenvalues).mean() / 2 + math.sqrt(slope @ slope / dim))
            radius = min(max(radius, before * min(math.sqrt(_LEAST_RISE * noise / rise), 1.2)), _WIDEST_NOISY)
            eigenvalues = np.abs(eigenvalues) + noise / unit
        logs = np.log(np.maximum(np.abs(eigenvalues), 1e-4 * np.abs(eigenvalues).max()) + 1e-300)
        rate = min(_RESHAPE * width / dim, _MOST_RESHAPE) * min(len(offsets) / coefficients, 1.0)
        shape = shape @ (directions * np.exp(-rate / 2 * (logs - logs.mean()).clip(-1, 1))) @ directions.T
        if np.abs(shape).max() > _MOST_ELONGATION:
            break
    # Jitter repeats itself, so there a value that was seen is worth more than an estimate.
    return Candidate(points[costs.argmin()], costs.min(), costs.min(), 0.0) if jitter else best


class _Averaging:
    """What a descent under noise carries from one fit to the next."""

    def __init__(self) -> None:
        self._misfit, self._cost, self._since = 1.0, math.inf, 0
        self._centres: list[Floats] = []

    def fit(self, offsets: Floats, rises: Floats, noise: float) -> tuple[float, Floats, Floats]:
        """Like `_fit`, with the rise at the centre first, since its own value is only an estimate."""
        products = offsets @ offsets.T
        squares = products.diagonal()
        size = max(float(np.median(np.abs(rises) / (squares + np.sqrt(squares) + 1e-3))), noise)
        covariance = (
            1 + _covariance(products, self._misfit) + max(noise / size, 1e-6) ** 2 * np.eye(len(rises))
        )
        scales = np.outer(*[covariance.diagonal() ** -0.5] * 2)
        inverse = np.linalg.inv(covariance * scales) * scales
        weights = inverse @ rises
        for _ in range(len(rises) // 15):
            # The squared errors with which the other points predict each, in standard deviations.
            errors = (weights / size) ** 2 / (np.abs(inverse.diagonal()) + 1e-300)
            if errors[row := errors.argmax()] < _OUTLIER**2 * max(1, 2 * np.median(errors)):
                break
            inverse -= np.outer(inverse[row], inverse[row]) / inverse[row, row]
            inverse[row] = inverse[:, row] = 0
            weights = inverse @ rises
        # MacKay's update of what a quadratic misses. If that is little, distant points count in full.
        missed = _CUBIC * products**3 + np.diag(_REST * squares**3)
        ratio = weights @ missed @ weights / (size**2 * np.vdot(inverse, missed) + 1e-300)
        self._misfit = np.clip(self._misfit * min(max(ratio, 0.3), 3.0), *_MISFITS)
        return float(weights.sum()), *_derivatives(offsets, squares, weights)

    def note(self, centre: Candidate, noise: float, spent: int) -> int:
        """The evaluations since the last real gain."""
        if centre.cost < self._cost - _REAL * noise:
            self._cost, self._since, self._centres = centre.cost, spent, []
        self._centres.append(centre.x)
        return spent - self._since

    def centre(self) -> Floats:
        """The mean of the later centres since then, which rests on more points than one fit can hold."""
        return np.mean(self._centres[len(self._centres) // 2 :], axis=0)


def star(rng: np.random.Generator, start: Floats, radius: float, width: int = 1) -> Floats:
    """The start, two more along each variable, and random ones that fill the batch."""
    up, down = np.minimum(radius, 1 - start), -np.minimum(radius, start)
    up, down = np.where(up < radius / 4, down / 2, up), np.where(-down < radius / 4, up / 2, down)
    extra = radius * rng.uniform(-1, 1, (-(2 * len(start) + 1) % width, len(start)))
    return np.vstack([start, start + np.diag(up), start + np.diag(down), start + extra]).clip(0.0, 1.0)


def _nearest(offsets: Floats, rises: Floats, count: int, noisy: bool) -> tuple[Floats, Floats]:
    squares = np.vecdot(offsets, offsets)
    usable = np.flatnonzero((squares > (-1 if noisy else 1e-20)) & (rises < _HUGE))
    rows = usable[squares[usable].argsort()[: min(count, _MOST_POINTS)]]
    return offsets[rows], rises[rows]


def _jitter(offsets: Floats, rises: Floats, costs: Floats) -> float:
    """The size of a noise that no repeat shows: the nearest points differ as much as distant ones. Or 0."""
    count, squares = offsets.shape[1] + 3, np.vecdot(offsets, offsets)
    far = rises[squares > _FURTHER**2 * squares[:count][-1]][:count]
    if len(far) < count:
        return 0.0
    near, distant = np.sort([rises[:count], far])[:, count // 4].tolist()
    least, spread = 1e-9 * abs(costs.min()), np.median(costs[: 2 * count]) - costs.min()
    return near if max(_JITTER_SHARE * distant, least) < near < _MOST_JITTER * spread else 0.0


def _off_the_faces(x: Floats, axes: Floats, offsets: Floats) -> Floats:
    """A point inside each bound that x lies on, if all points nearby do too and hide the slope across it."""
    on_a_face = np.abs(x - 0.5) > 0.5 - 1e-12
    if not on_a_face.any():
        return axes[:0]
    inward = axes[on_a_face] * np.sign(0.5 - x[on_a_face, None])
    inward /= np.linalg.norm(inward, axis=1)[:, None]
    depths = offsets[np.vecdot(offsets, offsets) < _STALE**2] @ inward.T
    return (x + 0.5 * inward[~(depths > 0.05).any(axis=0)] @ axes.T).clip(0.0, 1.0)


def _fit(offsets: Floats, rises: Floats) -> tuple[Floats, Floats]:
    """The most likely slope (dim,) and curvature (dim, dim) at the centre."""
    products = offsets @ offsets.T
    covariance = _covariance(products, 1.0)
    scale = 1 / np.sqrt(covariance.diagonal())
    weights = scale * np.linalg.solve(covariance * scale * scale[:, None], rises * scale)
    return _derivatives(offsets, products.diagonal(), weights)


def _covariance(products: Floats, misfit: float) -> Floats:
    squares = products.diagonal()
    covariance = products * (_SLOPE + products * (_CURVED + misfit * _CUBIC * products))
    covariance += _ROUND * np.outer(squares, squares)
    covariance[np.diag_indices(len(squares))] *= 1 + 1e-13
    covariance[np.diag_indices(len(squares))] += misfit * _REST * squares**3
    return covariance


def _derivatives(offsets: Floats, squares: Floats, weights: Floats) -> tuple[Floats, Floats]:
    curvature = _CURVED * (offsets.T * weights) @ offsets
    curvature += _ROUND * (weights @ squares) * np.eye(offsets.shape[1])
    return _SLOPE * weights @ offsets, 2 * curvature


def _step(slopes: Floats, eigenvalues: Floats, x: Floats, axes: Floats, inverse: Floats) -> Floats:
    """The best step of about length 1 that keeps x + axes @ step in the cube, in the curvature's axes."""
    least = max(-eigenvalues[0], 0.0) + 1e-12 * max(np.abs(eigenvalues).max(), np.abs(slopes).max()) + 1e-150
    damping = damping_for(1.0, slopes, eigenvalues, least, tolerance=1.02)
    no_constraints = np.empty((0, len(x))), np.empty(0)
    for _ in range(8):
        root = axes / np.sqrt(eigenvalues + damping)
        step = inverse @ elastic_step(slopes @ inverse, root, *no_constraints, -x, 1 - x, give=0.0)[0]
        length = math.sqrt(step @ step)
        if length > 0.7 or damping < 1.1 * least:
            break
        damping = least + (damping - least) * max(length, 0.1)  # it was the bounds that kept the step short
    return step / max(length / 1.2, 1.0)


def _rim(rng: np.random.Generator, offsets: Floats, count: int) -> Floats:
    """(count, dim) random steps of length 1, to the side that has fewer points nearby."""
    steps = rng.standard_normal((count, offsets.shape[1]))
    crowded = steps @ offsets[: 2 * offsets.shape[1]].sum(axis=0)
    return steps / np.copysign(np.linalg.norm(steps, axis=1), -crowded)[:, None]


def _around(rng: np.random.Generator, step: Floats, width: int) -> Floats:
    """(width, dim) the step, a longer and a shorter one, and random ones that will inform the next fit."""
    along = np.outer([1.0, 2.0, 0.5][: (width + 2) // 3], step)
    if width == 1:
        return along
    spread = _SPREAD * max(math.sqrt(step @ step), _SHORT) / math.sqrt(len(step))
    return np.vstack([along, step + spread * rng.standard_normal((width - len(along), len(step)))])
