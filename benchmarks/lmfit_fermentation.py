"""The fermentation example as a user would fit it with lmfit and SciPy. `first_answer.py` times it."""

import sys
from pathlib import Path

import lmfit
import numpy as np
import pandas as pd
from scipy.integrate import odeint

SUBSTRATE = {"low": 5.0, "high": 20.0}
SIGMA = np.array([0.05, 0.1])

data = pd.read_csv(Path(sys.argv[1]).with_name("batches.csv"))
batches = [
    (SUBSTRATE[name], rows["Time (h)"].to_numpy(float), rows[["Biomass (g/L)", "Glucose (g/L)"]].to_numpy())
    for name, rows in data.groupby("Batch")
]


def rates(y, _, mu_max, ks, biomass_yield):
    growth = mu_max * y[1] / (ks + y[1]) * y[0]
    return growth, -growth / biomass_yield


def residuals(parameters):
    values = tuple(parameters.valuesdict().values())
    return np.concatenate(
        [((odeint(rates, [0.1, s0], t, values) - measured) / SIGMA).ravel() for s0, t, measured in batches]
    )


start = lmfit.create_params(
    mu_max={"value": 0.3, "min": 0.01, "max": 2},
    Ks={"value": 1.0, "min": 0.01, "max": 20},
    Y={"value": 0.55, "min": 0.1, "max": 1},
)
print(lmfit.fit_report(lmfit.minimize(residuals, start, nan_policy="omit", scale_covar=False)), flush=True)
