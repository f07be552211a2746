"""The step of a Gauss-Newton method within a trust region and a box."""

import math

import numpy as np

from eacop.arrays import Floats, Mask

_LEAST_DAMPING = 1e-24


class Quadratic:
    """The change of the cost, 2 gradient·p + |jacobian p|², for steps p between `low` and `high`."""

    def __init__(self, jacobian: Floats, gradient: Floats, low: Floats, high: Floats) -> None:
        self._root = np.asarray(np.linalg.qr(jacobian, mode="r"))
        self._gradient, self._low, self._high = gradient, low, high
        self._free = ~(((low >= 0) & (gradient >= 0)) | ((high <= 0) & (gradient <= 0)))
        self._spectra: dict[bytes, tuple[Floats, Floats]] = {}
        self._moving, self._damping = self._free, 0.0

    def gain(self, step: Floats, pull: Floats | float = 0.0) -> float:
        """How far a step lowers the cost, if the gradient is greater by `pull`."""
        return -float(2 * (self._gradient + pull) @ step + np.square(self._root @ step).sum())

    def step(self, radius: float) -> Floats:
        """Go towards the least value within the radius. A variable that meets its limit stays there."""
        step, moving = np.zeros(len(self._gradient)), self._free.copy()
        while moving.any():
            held = np.where(moving, 0.0, step)
            curvatures, axes = self._spectrum(moving)
            slopes = axes @ (self._gradient + self._root.T @ (self._root @ held))[moving]
            left = math.sqrt(max(radius**2 - held @ held, 0.01 * radius**2))
            self._moving, self._damping = moving.copy(), _damping(curvatures, slopes, left)
            move = np.zeros(len(step))
            move[moving] = -(slopes / (curvatures + self._damping)) @ axes - step[moving]
            room = np.where(move > 0, self._high, self._low) - step
            shares = np.divide(room, move, out=np.ones(len(step)), where=np.abs(move) > np.abs(room))
            step += shares.min() * move
            if shares.min() == 1:
                break
            moving &= shares > shares.min()
        return step

    def corrected(self, step: Floats, pull: Floats) -> Floats:
        """The latest step, had the gradient been greater by `pull`."""
        curvatures, axes = self._spectrum(self._moving)
        moved = step.copy()
        moved[self._moving] -= (axes @ pull[self._moving] / (curvatures + self._damping)) @ axes
        return moved.clip(self._low, self._high)

    def _spectrum(self, moving: Mask) -> tuple[Floats, Floats]:
        if (key := moving.tobytes()) not in self._spectra:
            _, values, axes = np.linalg.svd(self._root[:, moving])
            self._spectra[key] = np.append(values**2, np.zeros(len(axes) - len(values))), axes
        return self._spectra[key]


def _damping(curvatures: Floats, slopes: Floats, radius: float) -> float:
    """The least addition to the curvatures that keeps the step within about the radius (Moré 1978)."""
    least = max(_LEAST_DAMPING * curvatures.max(), 1e-280)
    damping = max(least, float((np.abs(slopes) / radius - curvatures).max()))
    for _ in range(30):
        step = slopes / (curvatures + damping)
        length = math.sqrt(step @ step)
        if length <= 1.05 * radius:
            break
        damping += (length / radius - 1) / float(np.square(step / length) @ (1 / (curvatures + damping)))
    return damping
