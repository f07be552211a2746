"""Figures that others published. None of them was measured here, and they are always labelled so.

Sources: Egea, Martí and Banga, "An evolutionary method for complex-process optimization" (the paper),
and the entrants of the CEC'2005 competition, credited in `published_cec2005.csv`.
"""

from importlib.resources import files
from typing import NamedTuple

import pandas as pd

RUNS = 25
LM_PROBLEMS = 40
LM_BUDGET = 50_000
CEC_BUDGET_PER_VARIABLE = 10_000
NEVER_SOLVED = (8, 13, 14, 16, 17, 18, 19, 20, 21, 22, 23, 24)


class LmCounts(NamedTuple):
    """The three indexes of the paper's section 3.1. None where the paper gives no figure.

    Attributes:
        different: Problems solved in at least one run.
        total: Runs solved, of 40 x 25.
        best_run: The most problems solved within one repeat.
        best_run_times: How many of the 25 repeats solved that many.
    """

    different: int
    total: int | None = None
    best_run: int | None = None
    best_run_times: int | None = None


LM_COUNTS = {
    "EACOP": LmCounts(36, 761, 33, 2),
    "EACOP, nchange = 27": LmCounts(36, 761, 32, 4),
    "Directed tabu search (Hedar and Fukushima)": LmCounts(32),
    "Scatter search (Laguna and Martí)": LmCounts(30),
}

# By dimension: the mean, over the never-solved functions, of the best gap in 25 runs.
TABLE_4 = {
    10: {
        "L-CMA-ES": 202.7,
        "DE": 203.4,
        "L-SaDE": 205.6,
        "SPC-PNX": 206.0,
        "EACOP": 208.3,
        "DMS-L-PSO": 244.4,
        "EDA": 249.8,
        "G-CMA-ES": 256.0,
        "BLX-GL50": 257.2,
        "K-PCX": 257.4,
        "CoEVO": 268.2,
        "BLX-MA": 306.2,
    },
    30: {
        "EACOP": 385.1,
        "L-CMA-ES": 392.6,
        "G-CMA-ES": 402.1,
        "BLX-MA": 407.2,
        "EDA": 408.1,
        "BLX-GL50": 408.6,
        "SPC-PNX": 410.4,
        "DE": 412.6,
        "K-PCX": 419.3,
        "CoEVO": 549.2,
    },
}

# (best, mean) of 10 runs on the authors' own wastewater (5) and drying (6) models. Our two models are
# reconstructions, so these values are not comparable with ours; only the order of the methods is.
TABLE_5 = {
    "DE": (1537.8, 1537.8),
    "G-CMA-ES": (1537.8, 1540.7),
    "SSm": (1537.8, 1538.2),
    "EACOP": (1537.8, 1537.8),
}
TABLE_6 = {
    "DE": (0.1986, 0.1944),
    "G-CMA-ES": (0.1995, 0.1975),
    "SSm": (0.1979, 0.1962),
    "EACOP": (0.2001, 0.1991),
}


def cec2005_errors() -> pd.DataFrame:
    """One column per entrant, indexed by statistic ("best" or "mean"), dimension (10 or 30) and function."""
    with files("eacop.experiments.paper").joinpath("published_cec2005.csv").open(encoding="utf-8") as table:
        return pd.read_csv(table, comment="#", index_col=[0, 1, 2])
