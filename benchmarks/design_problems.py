"""Families of constrained design problems with random data, written for this project.

Each function makes one instance from a generator. They are posed as engineers pose them, with balances as
equalities in SI units, and their optima are not known.
"""

import numpy as np

from eacop import Outcome, Problem


def _problem(fun, *groups, integers=0):
    """`groups` are (count, lower, upper), and the last `integers` variables are whole."""
    bounds = np.concatenate([np.transpose([np.full(n, low), np.full(n, high)]) for n, low, high in groups])
    integrality = np.arange(len(bounds)) >= len(bounds) - integers

    def quietly(X):
        with np.errstate(all="ignore"):
            objective, ineq, eq = fun(*np.split(X, np.cumsum([n for n, _, _ in groups])[:-1], axis=1))
        return Outcome(objective, *(np.column_stack(rows) if rows else None for rows in (ineq, eq)))

    return Problem(quietly, bounds, vectorized=True, integrality=integrality)


def exchanger_train(rng, k=3, multiplied_out=False):
    """A cold stream passes k exchangers and a heater. Duties are in watts, and areas have no tight bound."""
    hot = np.sort(rng.uniform(420, 720, k))
    hot_flow, cold_flow, u = rng.uniform(6e3, 2e4, k), rng.uniform(8e3, 1.2e4), rng.uniform(150, 900, k)

    def fun(area, duty, cold_out, hot_out):
        cold_in = np.column_stack([np.full(len(area), 300.0), cold_out[:, :-1]])
        a, b = hot - cold_out, hot_out - cold_in
        if multiplied_out:
            transfer = duty * (np.log(np.abs(a) + 1e-9) - np.log(np.abs(b) + 1e-9)) - u * area * (a - b)
        else:
            transfer = duty - u * area * (a - b) / np.log(a / b)
        balances = [duty - cold_flow * (cold_out - cold_in), duty - hot_flow * (hot - hot_out), transfer]
        cost = 40 * (area**0.6).sum(axis=1) + 8e-4 * cold_flow * (750 - cold_out[:, -1])
        return cost, [5 - a, 5 - b] if multiplied_out else [], balances

    return _problem(fun, (k, 0, 2000), (k, 0, 4e6), (k, 300, hot), (k, 300, hot))


def exchanger_train_multiplied_out(rng):
    return exchanger_train(rng, 3, multiplied_out=True)


def split_exchangers(rng):
    """A cold stream is split between two exchangers and mixed again, and must reach its temperature."""
    hot, hot_flow = rng.uniform(560, 700, 2), rng.uniform(8e3, 2e4, 2)
    u, goal = rng.uniform(200, 800, 2), rng.uniform(470, 520)

    def fun(area, share, duty, cold_out, hot_out):
        a, b = np.abs(hot - cold_out) + 1e-9, np.abs(hot_out - 300) + 1e-9
        balances = [
            share.sum(axis=1) - 1,
            (share * cold_out).sum(axis=1) / goal - 1,
            duty - 1e4 * share * (cold_out - 300),
            duty - hot_flow * (hot - hot_out),
            duty - u * area * (a - b) / np.log(a / b),
        ]
        return 40 * (area**0.6).sum(axis=1), [], balances

    return _problem(fun, (2, 0, 300), (2, 0, 1), (2, 0, 5e6), (2, 300, 900), (2, 100, 900))


def tight_exchangers(rng):
    """Two exchangers in series with a fixed total duty, and logarithms that are guarded."""
    hot, u = np.array([rng.uniform(430, 480), rng.uniform(640, 700)]), rng.uniform(1e2, 4e2, 2)
    total = rng.uniform(2.2e6, 2.8e6)

    def fun(area, mean, duty, cold, hot_out):
        cold_in = np.column_stack([np.full(len(area), 300.0), cold[:, 0]])
        a, b = hot - cold, hot_out - cold_in
        balances = [
            u * area * mean - duty,
            duty - 1e4 * (cold - cold_in),
            duty - 1e4 * (hot - hot_out) * [1.0, 0.9],
            mean * (np.log(np.abs(a) + 1e-9) - np.log(np.abs(b) + 1e-9)) - (a - b),
            duty.sum(axis=1) - total,
        ]
        return 40 * (area**0.6).sum(axis=1), [], balances

    return _problem(fun, (2, 0, 400), (2, 0, 300), (2, 0, 3e6), (2, 300, 800), (2, 300, 800))


def superstructure(rng, k=4):
    """Two stages of k candidate units. Binaries switch them on through big-M constraints."""
    gain, scale = rng.uniform(0.7, 0.98, 2 * k), rng.uniform(8, 40, 2 * k)
    fixed, running, demand = rng.uniform(4, 12, 2 * k), rng.uniform(0.3, 1.5, 2 * k), rng.uniform(10, 18)

    def fun(feed, on):
        out = gain * scale * np.log1p(feed / scale)
        cost = on @ fixed + feed @ running + 1.5 * feed[:, :k].sum(axis=1)
        logic = [on[:, 0] - on[:, k], on[:, 1] + on[:, k + 1] - 1]
        balances = [out[:, :k].sum(axis=1) - feed[:, k:].sum(axis=1), out[:, k:].sum(axis=1) - demand]
        return cost, [feed - 100 * on, *logic], balances

    return _problem(fun, (2 * k, 0, 60), (2 * k, 0, 1), integers=2 * k)


def large_superstructure(rng):
    return superstructure(rng, 7)


def one_of_several_reactors(rng, k=3):
    """Exactly one reactor is built. The others' feeds and volumes are forced to zero."""
    rate, top = rng.uniform(0.2, 0.7, k), rng.uniform(0.7, 0.95, k)
    fixed, per_volume = rng.uniform(4, 12, k), rng.uniform(4, 8, k)

    def fun(feed, volume, product, on):
        cost = on @ fixed + volume @ per_volume + 4 * feed.sum(axis=1)
        balances = [product + top * np.expm1(-rate * volume) * feed, product.sum(axis=1) - 12, on.sum(1) - 1]
        return cost, [volume - 15 * on, feed - 40 * on], balances

    return _problem(fun, (k, 0, 100), (k, 0, 100), (k, 0, 100), (k, 0, 1), integers=k)


def batch_plant(rng, stages=4, products=3):
    """Whole numbers of parallel vessels, their sizes, and each product's batch size and cycle time."""
    size, hours = rng.uniform(1, 6, (products, stages)), rng.uniform(2, 18, (products, stages))
    demand = rng.uniform(4e4, 1.2e5, products)

    def fun(volume, batch, cycle, units):
        fits = (size * batch[:, :, None] - volume[:, None]).reshape(len(volume), -1)
        keeps_up = (hours - cycle[:, :, None] * units[:, None]).reshape(len(volume), -1)
        return 300 * (units * volume**0.6).sum(axis=1), [fits, keeps_up, (cycle / batch) @ demand - 7000], []

    groups = (stages, 200, 3000), (products, 30, 900), (products, 1, 20), (stages, 1, 4)
    return _problem(fun, *groups, integers=stages)


def pooling(rng, feeds=4):
    """Feeds pass through two pools into three products, each with a limit on sulphur."""
    sulphur = np.sort(rng.uniform(0.5, 3.5, feeds))
    price, limit = 18 - 4 * sulphur + rng.uniform(-1, 1, feeds), np.sort(rng.uniform(*sulphur[[0, -1]], 3))
    worth, demand = 19 - 4 * limit + rng.uniform(-1, 1, 3), rng.uniform(80, 250, 3)

    def fun(into, out, quality):
        into, out = into.reshape(-1, 2, feeds), out.reshape(-1, 2, 3)
        made = out.sum(axis=1)
        limits = [made - demand, (out * quality[:, :, None]).sum(axis=1) - limit * made]
        balances = [into.sum(axis=2) - out.sum(axis=2), into @ sulphur - quality * out.sum(axis=2)]
        return into.sum(axis=1) @ price - made @ worth, limits, balances

    return _problem(fun, (2 * feeds, 0, 300), (6, 0, 300), (2, 0, 4))


def separation_network(rng):
    """Two columns with bypass and recycles split three components. Flows and fractions are all variables."""
    feed, cost = rng.uniform(60, 160, 3), rng.uniform(0.5, 1.5, 2)
    goal = feed * [rng.uniform(0.6, 0.8), rng.uniform(0.35, 0.65), rng.uniform(0.15, 0.35)]

    def fun(fresh, load, fractions, recovery, routes):
        fractions, routes = fractions.reshape(-1, 2, 3), routes.reshape(-1, 4, 2)
        inlet = load[:, :, None] * fractions
        one, zero = np.ones(len(load)), np.zeros(len(load))
        up = np.stack([recovery[:, 0], 1 - recovery[:, 1], zero, one, recovery[:, 2], 1 - recovery[:, 3]], 1)
        top = inlet * up.reshape(-1, 2, 3)
        streams = np.concatenate([top, inlet - top], axis=1)
        source = fresh[:, :, None] * feed / feed.sum()
        back = np.stack([streams[:, 1] * routes[:, 1, :1], streams[:, 2] * routes[:, 2, :1]], axis=1)
        product = source[:, 2] + (streams * routes[:, :, 1:]).sum(axis=1)
        balances = [(inlet - source[:, :2] - back).reshape(len(load), -1), fractions.sum(axis=2) - 1]
        sharpness = 1 + 4 * (recovery.reshape(-1, 2, 2) - 0.85).sum(axis=2)
        limits = [routes.sum(axis=2) - 1, fresh.sum(axis=1) - feed.sum()]
        return (load**0.7 * sharpness) @ cost, limits, [*balances, product - goal]

    return _problem(fun, (3, 0, 400), (2, 0, 400), (6, 0, 1), (4, 0.85, 1), (8, 0, 1))


def reactor_cascade(rng, k=3):
    """A to B to C in k stirred tanks, under a concave limit on their volumes. B is the product."""
    first, second = rng.uniform(0.08, 0.12, k), rng.uniform(0.03, 0.05, k)

    def fun(a, b, volume):
        a_in, b_in = (np.column_stack([np.full(len(c), c0), c[:, :-1]]) for c, c0 in ((a, 1.0), (b, 0.0)))
        balances = [a_in - a - first * volume * a, b_in - b + volume * (first * a - second * b)]
        return -b[:, -1], [np.sqrt(volume).sum(axis=1) - 4.5], balances

    return _problem(fun, (k, 0, 1), (k, 0, 1), (k, 1e-6, 25))


def redundancy(rng, k=10):
    """Whole numbers of spare units in each of k stages, under limits on cost and weight."""
    failure, price, weight = rng.uniform(0.05, 0.35, k), rng.uniform(1, 9, k), rng.uniform(1, 9, k)

    def fun(units):
        limits = [(units + np.exp(units / 4)) @ price - 5.2 * price.sum(), units @ weight - 3 * weight.sum()]
        return -np.log1p(-(failure**units)).sum(axis=1), limits, []

    return _problem(fun, (k, 1, 8), integers=k)


def coupled_integers(rng, n=8):
    """A narrow valley that runs across the lattice of integers."""
    axes, centre = np.linalg.qr(rng.normal(size=(n, n)))[0], rng.integers(-12, 13, n)

    def fun(x):
        return 1 + np.square((x - centre) @ axes) @ np.geomspace(1, 1e3, n), [], []

    return _problem(fun, (n, -20, 20), integers=n)


def rippled_loads(rng, n=8):
    """Machines with rippled costs share a demand, with losses that couple them."""
    slope, ripple, period = rng.uniform(7, 9, n), rng.uniform(60, 200, n), rng.uniform(0.04, 0.09, n)
    losses = rng.uniform(0, 2e-5, (n, n))

    def fun(load):
        cost = load @ slope + 2e-3 * np.square(load).sum(axis=1) + np.square(np.sin(period * load)) @ ripple
        return cost, [], [load.sum(axis=1) - ((load @ losses) * load).sum(axis=1) - 170 * n]

    return _problem(fun, (n, 30, 330))


def rugged_on_a_shell(rng, n=10):
    """The best of many dips lies on a curved constraint."""
    phase, weight = rng.uniform(0, np.pi, n), rng.uniform(0.5, 2, n)

    def fun(x):
        dips = (1 + np.square(np.sin(2 * x + phase)).sum(axis=1)) * np.sqrt(np.square(x) @ weight)
        return dips, [0.6 * n - np.log(x).sum(axis=1)], []

    return _problem(fun, (n, 0.01, 10))


FAMILIES = [
    *(exchanger_train, exchanger_train_multiplied_out, split_exchangers, tight_exchangers),
    *(superstructure, large_superstructure, one_of_several_reactors, batch_plant),
    *(pooling, separation_network, reactor_cascade),
    *(redundancy, coupled_integers, rippled_loads, rugged_on_a_shell),
]
