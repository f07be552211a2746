"""A Python model: the temperature and residence time of a stirred tank in which A -> B -> waste."""

import numpy as np
from kinetics import rate_constants

from eacop import Outcome, Problem
from eacop.views import Panel, Series

FEED = 2.0  # mol/L of A


def outlet(temperature: float, residence_time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The concentrations of A and B at steady state."""
    forming, decaying = rate_constants(temperature)
    a = FEED / (1 + forming * residence_time)
    return a, forming * residence_time * a / (1 + decaying * residence_time)


def operate(x: np.ndarray) -> Outcome:
    """One simulation gives the objective and the constraint."""
    a, b = outlet(*x)
    return Outcome(objective=b, ineq=[a - 0.1 * FEED])


def view(x: np.ndarray) -> list[Panel]:
    """Optional: charts of a solution, for the dashboard."""
    times = np.linspace(0, 2 * x[1], 100)
    a, b = outlet(x[0], times)
    curves = Series("A", times, a), Series("B", times, b)
    return [Panel("state", f"Outlet at {x[0]:.0f} K", "Residence time (min)", "mol/L", curves)]


problem = Problem(
    operate,
    [(300, 400), (0.1, 60)],
    names=["Temperature", "Residence time"],
    units=["K", "min"],
    log_scale=[False, True],
    sense="max",
    constraint_names=["at least 90% of A converted"],
    name="Stirred tank",
    description="The most product B from consecutive reactions. The constants are made up.",
    budget=2_000,
    view=view,
)
