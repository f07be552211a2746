"""A model with all three tasks, whose best recipe has a closed form."""

import math

import pytest

# A = u / k + (A0 - u / k) exp(-k t) grows with the feed u, so the best recipe feeds as much as it may.
TANK = """name = "Tank"
[states]
A = { initial = "A0", unit = "g" }
[constants]
A0 = 5
loss = 0
g = 3
u_max = 2
volume = 1
[unknowns]
k = [0.01, 5]
[definitions]
profit = "g * A"
[rates]
A = "u - (k + loss) * A"
[fit]
data = "data.csv"
inputs = { u = 1 }
[control]
end_time = 2
steps = 1
maximize = "profit"
path_constraints = ["u <= u_max"]
inputs = { u = [0, 4] }
[design]
samples = 1
end_time = "6 * volume"
inputs = { u = [0, 4] }
"""
FIT_ALONE = TANK.partition("[control]")[0].replace("g = 3\n", "").replace('profit = "g * A"\n', "")


def data(k):
    return "time,A\n" + "".join(f"{t},{level(1, k, t) + 1e-3 * (-1) ** t:.9f}\n" for t in range(1, 9))


def level(feed, k, time):
    return feed / k + (5 - feed / k) * math.exp(-k * time)


def best(u_max, k=0.5):
    return pytest.approx(3 * level(u_max, k, 2), rel=2e-3)
