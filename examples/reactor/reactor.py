"""A Python model: the temperature and residence time of a stirred tank in which A -> B -> waste."""

from kinetics import rate_constants

from eacop import Outcome, Problem

FEED = 2.0  # mol/L of A


def operate(x):
    """One simulation gives the objective and the constraint."""
    temperature, residence_time = x
    forming, decaying = rate_constants(temperature)
    a = FEED / (1 + forming * residence_time)
    b = forming * residence_time * a / (1 + decaying * residence_time)
    return Outcome(objective=b, ineq=[a - 0.1 * FEED])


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
)
