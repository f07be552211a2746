"""Families of small design problems with choices, written for this project.

Each function makes one instance from a generator. A label's properties are drawn at random, so the order of
the labels means nothing. A model returns its cost, its inequalities and perhaps its equalities.
"""

from typing import NamedTuple

import design_problems
import numpy as np

from eacop import Outcome, Problem


class Labels(NamedTuple):
    count: int


class Whole(NamedTuple):
    low: int
    high: int


def _problem(fun, *variables):
    """A variable is a pair of bounds, `Whole`, `Labels` or a list of sizes."""
    labels = {i: list("ABCDEFGHIJKL"[: v.count]) for i, v in enumerate(variables) if isinstance(v, Labels)}
    sizes = {i: v for i, v in enumerate(variables) if isinstance(v, list)}
    bounds = [(0, v.count - 1) if i in labels else (v[0], v[-1]) for i, v in enumerate(variables)]

    def quietly(X):
        with np.errstate(all="ignore"):
            cost, *rows = fun(*(x.astype(int) if i in labels else x for i, x in enumerate(X.T)))
        return Outcome(cost, *(np.column_stack(each) if each else None for each in rows))

    whole = [isinstance(v, Whole) for v in variables]
    return Problem(
        quietly, bounds, vectorized=True, integrality=whole, categories=labels, allowed_values=sizes
    )


def absorber(rng):
    """Kremser's equation. The solvents that absorb best cost most, and the column floods."""
    henry = rng.uniform(0.5, 2.5, 6)
    price, height = rng.uniform(0.7, 1.3, 6) / henry, rng.uniform(0.4, 0.9, 3)

    def fun(liquid, t, diameter, stages, solvent, packing):
        a = liquid / (henry[solvent] * np.exp((t - 300) / 40))
        slip = (a - 1) / (a ** (stages + 1) - 1)
        load = (1 + 0.3 * liquid) / (diameter**2 * height[packing] ** 0.7)
        cost = 9 * diameter**1.5 * (stages * height[packing] + 3) + 60 * price[solvent] * liquid
        return np.where(load > 5, np.nan, cost + 0.04 * (320 - t) ** 2), [slip - 0.005, load - 1]

    return _problem(fun, (0.5, 8), (280, 320), (0.6, 3), Whole(3, 30), Labels(6), Labels(3))


def reactor(rng):
    """A to B to C. Each catalyst has its own best temperature, and a hot reactor runs away."""
    centre, side, price = rng.uniform(440, 540, 8), rng.uniform(0.03, 0.15, 8), rng.uniform(1, 3, 8)

    def fun(t, time, pressure, catalyst):
        warmth = 1 / centre[catalyst] - 1 / t
        k1, k2 = np.exp(7000 * warmth) * pressure**0.5 / 3, side[catalyst] * np.exp(11000 * warmth)
        a = 1 / (1 + k1 * time)
        b = (1 - a) / (1 + k2 * time)
        cost = (20 + price[catalyst] * time**0.8 + 0.3 * pressure + 0.02 * (t - 400)) / b
        return np.where(k1 > 40, np.nan, cost), [a - 0.15, k1 * a - 0.2]

    return _problem(fun, (420, 560), (0.5, 30), (1, 30), Labels(8))


def vessel(rng):
    """Plates come in standard thicknesses, and the constraints in their own units."""
    strength, volume = rng.uniform(90, 220, 4), rng.uniform(15, 30)
    price = strength / 150 * rng.uniform(0.85, 1.2, 4)

    def fun(radius, length, shell, head, steel):
        metal = 2 * np.pi * radius * length * shell + 9 * radius**2 * head * 2
        held = np.pi * radius**2 * (length + 4 / 3 * radius)
        stresses = [2.5e3 * radius / shell - strength[steel], 1.3e3 * radius / head - strength[steel]]
        return 8 * price[steel] * metal + 2 * shell**2 * length, [*stresses, 1e3 * (volume - held)]

    plates = [5, 6, 8, 10, 12, 14, 16, 18, 20, 22, 25, 28, 32, 36, 40, 50, 60]
    return _problem(fun, (0.3, 2.5), (1, 10), plates, plates, Labels(4))


def gearbox(rng):
    """Everything is discrete."""
    ratio, strength = rng.uniform(5, 8), rng.uniform(150, 450, 5)
    price = (strength / 300) ** 0.7 * rng.uniform(0.8, 1.25, 5)

    def fun(a, b, c, d, module, width, steel):
        stress = 9e5 * (b / a) / (module**2 * c * width * (0.48 - 2.9 / c))
        cost = 1e-5 * price[steel] * module**2 * width * (a**2 + b**2 + c**2 + d**2) + 5
        return cost, [stress / strength[steel] - 1, ratio - b * d / (a * c), width - 12 * module]

    teeth, modules = [Whole(14, 30), Whole(30, 80)] * 2, [2, 2.5, 3, 4, 5, 6, 8]
    return _problem(fun, *teeth, modules, [20, 25, 32, 40, 50, 63, 80], Labels(5))


def shell_and_tube(rng):
    wall, price = rng.uniform(1e-4, 6e-4, 4), rng.uniform(0.9, 1.1, 4)
    mixing, drag = rng.uniform(0.8, 1.3, 3), rng.uniform(0.7, 1.5, 3)

    def fun(length, baffles, tubes, bore, passes, layout, metal):
        inside = 0.03 * passes / (tubes * bore**2 * np.pi / 4)
        shell = 1.5 * bore * np.sqrt(tubes)
        outside, area = 0.1 / (shell * baffles), np.pi * bore * length * tubes
        films = bore**0.2 / (1800 * inside**0.8) + bore**0.4 / (700 * mixing[layout] * outside**0.6)
        drops = passes * (0.03 * length / bore + 2.5) * 500 * inside**2
        across = 60 * drag[layout] * outside**2 * length / baffles * shell / bore
        cost = 900 * price[metal] * (3e-4 / wall[metal]) ** 0.2 * area**0.7 + 0.04 * (drops + across)
        return cost, [9e4 - area / (films + wall[metal]), drops - 7e4, across - 5e4, length / shell - 12]

    bores = [0.012, 0.016, 0.02, 0.025, 0.032]
    return _problem(fun, (1, 8), (0.1, 1), Whole(40, 600), bores, [1, 2, 4, 6], Labels(3), Labels(4))


def spring(rng):
    """Few points are feasible, and the constraints span many decades."""
    load, sag = rng.uniform(0.8, 1.2, 2)

    def fun(wire, coil, turns):
        shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4)) + 1 / (5108 * wire**2)
        limits = [1 - sag * coil**3 * turns / (71785 * wire**4), load * shear - 1, (wire + coil) / 1.5 - 1]
        return (turns + 2) * coil * wire**2, [*limits, 1 - 140 * wire / (coil**2 * turns)]

    return _problem(fun, (0.04, 0.2), (0.25, 1.3), (2, 15))


def blend(rng):
    """Six shares add up to one, and an additive changes how they mix."""
    octane, vapour, boost = rng.uniform(82, 102, 6), rng.uniform(3, 14, 6), rng.uniform(0, 3, (5, 6))
    price = 0.05 * octane - 0.06 * vapour + rng.uniform(-3.1, -2.9, 6)

    def fun(*variables):
        x, additive = np.transpose(variables[:6]), variables[6]
        quality = (x * (octane + boost[additive])).sum(axis=1) - 4 * x[:, 0] * x[:, 1]
        limits = [octane.mean() + 2 - quality, (x @ vapour**1.25) ** 0.8 - vapour.mean()]
        return x @ price + 0.4 * (x**2).sum(axis=1) + 0.03 * boost.mean(1)[additive], limits, [x.sum(1) - 1]

    return _problem(fun, *[(0, 0.6)] * 6, Labels(5))


def separate_valleys(rng):
    """Each label has its own valley, so that one says little of another. There are no constraints."""
    centres, floors = rng.uniform(-1.5, 1.5, (5, 3)), rng.uniform(10, 13, 5)
    axes = rng.normal(size=(5, 3, 3)) + np.eye(3)

    def fun(x, y, z, label):
        away = np.einsum("pi,pij->pj", np.column_stack([x, y, z]) - centres[label], axes[label])
        return (floors[label] + np.sqrt(1 + (away**2).sum(axis=1)) * 3 + 0.3 * np.sin(2 * x),)

    return _problem(fun, *[(-3, 3)] * 3, Labels(5))


def pipeline(rng):
    """Each pump is efficient near its own speed, and cavitates well above it."""
    best, top = rng.uniform(0.6, 1.4, 10), rng.uniform(0.6, 0.85, 10)
    price = 40 * top**2 * rng.uniform(0.8, 1.2, 10)

    def fun(speed, impeller, stations, bore, pump):
        head, needed = 600 * (speed * impeller) ** 2, 60 + 1.2 / bore**5
        efficiency = top[pump] * np.exp(-2 * np.log(speed / best[pump]) ** 2)
        cost = 700 * bore**1.3 + stations * (price[pump] * (0.4 + impeller**2) + 0.12 * head / efficiency)
        return np.where(speed > 2 * best[pump], np.nan, cost), [needed - stations * head, head - 150]

    return _problem(
        fun, (0.4, 1.8), (0.2, 0.8), Whole(1, 10), [0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6], Labels(10)
    )


def welded_beam(rng):
    strength, stiffness = rng.uniform(0.6, 1.4, 4), rng.uniform(0.6, 1.2, 4)
    price, seam = np.sqrt(strength * stiffness) * rng.uniform(0.8, 1.2, 4), rng.uniform(0.7, 1.3, 3)

    def fun(h, length, t, b, metal, weld):
        radius, direct = np.hypot(length, h + t) / 2, 4243 / (h * length)
        twist = direct * (14 + length / 2) * radius / (length**2 / 6 + (h + t) ** 2 / 2)
        shear = np.sqrt(direct**2 + direct * twist * length / radius + twist**2)
        limits = [shear - 13600 * seam[weld], 504e3 / (b * t**2) - 3e4 * strength[metal], h - b]
        limits += [2.2 / (stiffness[metal] * t**3 * b) - 0.25]
        limits += [6000 - 1e5 * stiffness[metal] * t * b**3 * (1 - 0.028 * t)]
        return 1.1 * seam[weld] ** 2 * h**2 * length + 0.048 * price[metal] * t * b * (14 + length), limits

    return _problem(fun, (0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2), Labels(4), Labels(3))


def fermenter(rng):
    """Three choices, with a strain and a medium that may suit each other."""
    warm, acid, vigour = rng.uniform(28, 38, 12), rng.uniform(5, 7, 12), rng.uniform(0.6, 1, 12)
    suits = rng.uniform(0.7, 1, 4) * rng.uniform(0.92, 1.08, (12, 4))
    oxygen = rng.uniform(0.6, 1.4, 3)

    def fun(t, ph, feed, strain, medium, stirrer):
        comfort = np.exp(-(((t - warm[strain]) / 9) ** 2) - ((ph - acid[strain]) / 2) ** 2)
        rate = vigour[strain] * suits[strain, medium] * comfort * feed / (0.5 + feed + feed**2 / 8)
        return 3 * oxygen[stirrer] + feed - 60 * rate, [rate * feed - oxygen[stirrer]]

    return _problem(fun, (25, 42), (4, 8), (0.1, 6), Labels(12), Labels(4), Labels(3))


def compressor_train(rng):
    """Four stages with coolers, in ten variables."""
    efficiency, coolant = rng.uniform(0.7, 0.88, 4), rng.uniform(280, 305, 3)
    price, goal = 60 * efficiency**3 * rng.uniform(0.85, 1.15, 4), rng.uniform(40, 80)

    def fun(*variables):
        ratios, approach, (kind, cooling) = np.array(variables[:4]), np.array(variables[4:8]), variables[8:]
        inlet = coolant[cooling] + approach
        rise = inlet * (ratios**0.286 - 1) / efficiency[kind]
        coolers = (np.log1p(rise / approach) * np.array([[9], [7], [5], [4]])).sum(axis=0)
        cost = rise.sum(axis=0) * (1 + (305 - coolant[cooling]) / 280) + price[kind] * ratios[0] + coolers
        return cost, [goal - (ratios - 0.05).prod(axis=0), *(inlet + rise - 480)]

    return _problem(fun, *[(1.2, 5)] * 4, *[(2, 40)] * 4, Labels(4), Labels(3))


def islands(rng):
    """Two variables, and a feasible region in several pieces."""
    phase, tilt = rng.uniform(0, 6, 2), rng.uniform(0.5, 1.5)

    def fun(x, y):
        return 2 + tilt * x + y, [0.6 - np.sin(2 * x + phase[0]) * np.sin(2 * y + phase[1]), 2 - x - y]

    return _problem(fun, (0, 5), (0, 5))


def treatment_train(rng):
    """Three units in series, each chosen from the same six, and nothing else."""
    passes = rng.uniform(0.1, 0.9, (6, 2))
    price = -np.log(passes).sum(axis=1) * rng.uniform(0.7, 1.3, 6)

    def fun(first, second, third, size):
        left = (passes[first] ** 1.3 * passes[second] * passes[third] ** 0.7) ** size[:, None]
        return (1.2 * price[first] + price[second] + 0.9 * price[third] + 1) * size**0.8, [*(left.T - 0.03)]

    return _problem(fun, Labels(6), Labels(6), Labels(6), [0.5, 0.75, 1, 1.25, 1.5, 2, 2.5, 3])


def distillation(rng):
    """Gilliland's correlation has no answer below the least reflux."""
    volatility = rng.uniform(1.5, 3, 5)
    price = 45 * (volatility - 1.3) * rng.uniform(0.8, 1.2, 5)

    def fun(reflux, pressure, dose, trays, feed, entrainer):
        alpha = 1 + (volatility[entrainer] - 1) * dose / (0.3 + dose) * pressure**-0.15
        x = (reflux - 1.2 / (alpha - 1)) / (reflux + 1)
        y = 0.75 * (1 - x**0.567)
        useful = trays * (1 - 2 * (feed - 0.4) ** 2)
        impurity = 1 / (1 + alpha ** ((useful * (1 - y) - y) / 2))
        cost = 3 * trays * pressure**0.2 + (reflux + 1) * (20 + 15 / pressure) + price[entrainer] * dose
        return cost, [impurity - 0.01, 330 + 25 * np.log(pressure) + 12 * dose - 375]

    return _problem(fun, (0.5, 8), (0.5, 8), (0.1, 3), Whole(8, 60), (0.1, 0.9), Labels(5))


class Case(NamedTuple):
    """A family, its budget, the digits that its model prints and the relative noise on its cost."""

    family: object
    budget: int
    digits: int | None = None
    noise: float = 0.0


TUNED = [
    Case(absorber, 150),
    Case(reactor, 100),
    Case(vessel, 80),
    Case(gearbox, 150),
    Case(shell_and_tube, 200, digits=6),
    Case(spring, 50),
    Case(blend, 120),
    Case(separate_valleys, 150, noise=1e-3),
    Case(design_problems.batch_plant, 200),
    Case(design_problems.reactor_cascade, 150),
]
HELD_OUT = [
    Case(pipeline, 120),
    Case(welded_beam, 150, digits=6),
    Case(fermenter, 200, noise=1e-3),
    Case(compressor_train, 150),
    Case(islands, 30),
    Case(treatment_train, 60),
    Case(distillation, 100, digits=6),
    Case(design_problems.redundancy, 150),
    Case(design_problems.one_of_several_reactors, 500),
    Case(design_problems.rippled_loads, 300),
]
