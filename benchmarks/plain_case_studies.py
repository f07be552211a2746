"""The two case studies in straightforward numba, a point at a time.

They are the baseline of `simulation.py`, and a second implementation to check the built-in ones against.
"""

import numpy as np
from numba import njit

compiled = njit(cache=True, error_model="numpy")


@compiled
def _plant(z, d, influent, set_point, gain, out, magnitudes):
    error = z[7] - set_point
    u = min(1950.0, max(130.0, 780 + gain * (error + z[12] / d[7])))
    q, w = (1300 + u, 2070.0), (u + 10, 810.0)
    x_mixed, s_mixed = (w[0] * z[5] + 30 * z[11]) / (w[0] + 30), (w[0] * z[1] + 30 * z[7]) / (w[0] + 30)
    x_in = ((1300 * 80 + u * x_mixed) / q[0], (1290 * z[3] + 780 * z[11]) / q[1])
    s_in = ((1300 * influent + u * s_mixed) / q[0], (1290 * z[1] + 780 * z[7]) / q[1])
    sludge = 0.0
    for j in range(2):
        k, volume, area = 6 * j, d[j], d[2 + j]
        x, s, c, top, middle, bottom = z[k], z[k + 1], z[k + 2], z[k + 3], z[k + 4], z[k + 5]
        uptake, loss = 0.1824 * s * x / (300 + s), 5e-5 * x * x / s + 1.3333e-4 * x
        from_top = 3.1563 * top * np.exp(-7.8567e-4 * top)
        from_middle = 3.1563 * middle * np.exp(-7.8567e-4 * middle)
        out[k] = 0.5948 * uptake - loss + q[j] / volume * (x_in[j] - x)
        out[k + 1] = -uptake + 0.2 * loss + q[j] / volume * (s_in[j] - s)
        out[k + 2] = 0.7 * d[4 + j] * (8 - c) - 1e-4 * uptake - q[j] / volume * c
        out[k + 3] = ((q[j] - w[j]) / area * (middle - top) - from_top) / 2
        out[k + 4] = q[j] / area * (x - middle) + from_top - from_middle
        out[k + 5] = (w[j] / area * (middle - bottom) + from_middle) / 0.5
        magnitudes[j], magnitudes[4 + j] = volume / q[j], q[j] / area
        magnitudes[2 + j] = q[j] * s_in[j] / (volume * x)
        sludge += volume * x + 0.5 * area * bottom
    out[12], out[13] = error, error * error
    magnitudes[6], magnitudes[7] = sludge / (24 * 40 * x_mixed), u / 1300


@compiled
def _steady_state(d):
    z = np.array([2000.0, 60, 2, 100, 600, 6000, 1000, 30, 2, 50, 300, 3000, 0, 0])
    rates, nudged, matrix, unused, pace = np.empty(14), np.empty(14), np.empty((12, 12)), np.empty(8), 1.0
    for _ in range(400):
        _plant(z, d, 366.67, 0.0, 0.0, rates, unused)
        if (np.abs(rates[:12]) / (1 + np.abs(z[:12]))).max() < 1e-12:
            break
        for k in range(12):
            kept, nudge = z[k], 1e-7 * (1 + abs(z[k]))
            z[k] += nudge
            _plant(z, d, 366.67, 0.0, 0.0, nudged, unused)
            z[k] = kept
            for i in range(12):
                matrix[i, k] = (i == k) / pace - (nudged[i] - rates[i]) / nudge
        change, gentle = np.linalg.solve(matrix, rates[:12]), True
        for i in range(12):
            gentle &= i % 6 == 2 or abs(change[i]) <= z[i] / 2
        for i in range(12 if gentle else 0):
            z[i] += change[i]
        pace *= 2 if gentle else 0.25
    return z


@compiled
def wastewater(d):
    """The cost, and the least and the greatest of each magnitude."""
    z, k, trial = _steady_state(d), np.zeros((4, 14)), np.empty(14)
    now, least, greatest, set_point = np.empty(8), np.full(8, np.inf), np.full(8, -np.inf), z[7]
    _plant(z, d, 376.67, set_point, d[6], k[0], now)
    for _ in range(1680):
        for stage in range(1, 4):
            for i in range(14):
                trial[i] = z[i] + (0.1 if stage == 3 else 0.05) * k[stage - 1, i]
            _plant(trial, d, 376.67, set_point, d[6], k[stage], now)
        for i in range(14):
            z[i] += 0.1 / 6 * (k[0, i] + 2 * k[1, i] + 2 * k[2, i] + k[3, i])
        _plant(z, d, 376.67, set_point, d[6], k[0], now)
        for i in range(8):
            least[i], greatest[i] = min(least[i], now[i]), max(greatest[i], now[i])
    economic = 2e-5 * (d[0] ** 2 + d[1] ** 2) + 1e-5 * (d[2] ** 2 + d[3] ** 2) + 12 * (d[4] ** 2 + d[5] ** 2)
    return 1000 * z[13] + economic, least, greatest


_GAP = np.diff(5e-4 * (1 - (1 - np.arange(17) / 16) ** 2))
_W = np.convolve(_GAP, [0.5, 0.5])
_GAMMA = 1 - 0.5**0.5


@compiled
def _newton_step(y, base, air, h, work):
    """Correct `y` towards y = base + h f(y), and say whether that was the last correction needed."""
    below, diagonal, above, r, c = work[0], work[1], work[2], work[3], work[4]
    T, j, water = y[17], 2e-4 * (y[16] - 0.02), 0.0
    for i in range(17):
        diagonal[i], r[i], c[i] = _W[i], _W[i] * (y[i] - base[i]), 0.0
        water += _W[i] * y[i]
    for i in range(16):
        m, cold = (y[i] + y[i + 1]) / 2, (1 / T - 1 / 323) / 8.314
        energy = (1e5 + 1.9e5 * m) / (1 + 10 * m)
        g = h * np.exp(-(34.2 + 138 * m) / (1 + 6.74 * m) - energy * cold) / _GAP[i]
        flux = g * (y[i] - y[i + 1])
        by_m = flux * ((34.2 * 6.74 - 138) / (1 + 6.74 * m) ** 2 + 8.1e5 * cold / (1 + 10 * m) ** 2) / 2
        by_t = flux * energy / (8.314 * T * T)
        r[i], c[i], diagonal[i] = r[i] + flux, c[i] + by_t, diagonal[i] + by_m + g
        r[i + 1], c[i + 1], diagonal[i + 1] = r[i + 1] - flux, c[i + 1] - by_t, diagonal[i + 1] - by_m + g
        above[i], below[i + 1] = by_m - g, -by_m - g
    r[16], diagonal[16] = r[16] + h * j / 375, diagonal[16] + h * 2e-4 / 375
    for i in range(1, 17):
        factor = below[i] / diagonal[i - 1]
        diagonal[i] -= factor * above[i - 1]
        r[i], c[i] = r[i] - factor * r[i - 1], c[i] - factor * c[i - 1]
    latent, capacity = 2.501e6 - 2361 * (T - 273.15), 375 * (1400 * 5e-4 + 4185 * water)
    residual, slope = (
        capacity * (T - base[17]) - h * (30 * (air - T) - latent * j),
        capacity + h * (30 - 2361 * j),
    )
    for i in range(16, -1, -1):
        r[i], c[i] = (r[i] - above[i] * r[i + 1]) / diagonal[i], (c[i] - above[i] * c[i + 1]) / diagonal[i]
        row = 375 * 4185 * _W[i] * (T - base[17]) + (i == 16) * h * latent * 2e-4
        residual, slope = residual - row * r[i], slope - row * c[i]
    y[17] -= residual / slope
    done = abs(residual / slope) < 1e-4
    for i in range(17):
        correction = r[i] - c[i] * (residual / slope)
        y[i] -= correction
        done &= abs(correction) < 1e-6
    return done


@compiled
def drying(u):
    """The retention and the final mean moisture."""
    y, start, base, lost, work = np.full(18, 2.0), np.empty(18), np.empty(18), np.zeros(17), np.zeros((5, 18))
    y[17] = 298.15
    for interval in range(40):
        steps = 32 if interval < 2 else 4
        for _ in range(steps):
            for i in range(18):
                start[i] = y[i]
            for weight in (1 - _GAMMA, _GAMMA):
                for i in range(18):
                    base[i] = start[i] + (1 - _GAMMA) / _GAMMA * (y[i] - start[i])
                for _ in range(30):
                    if _newton_step(y, base, u[interval] + 273.15, _GAMMA * 1875 / steps, work):
                        break
                for i in range(17):
                    m, T = y[i], y[17]
                    ln_k = 17.936 * m - 2.245e8 / T**3 - 33.33 * m**3 + 5921 * m**2 / T - 1.585e6 * m / T**2
                    lost[i] += weight * 1875 / steps / 60 * np.exp(ln_k + 4.711e8 * m**3 / T**3 - 2.339)
    return (_W * np.exp(-lost)).sum() / 5e-4, (_W * y[:17]).sum() / 5e-4
