"""Imported studies whose winner depends on the budget."""

from eacop.experiments import control
from support.run_tables import runs_of, trace

# "quick" is ahead until 500 evaluations, when "deep" overtakes it.
CURVES = {"quick": trace((1, 9), (5, 2)), "deep": trace((1, 5), (500, 0)), "poor": trace((1, 7))}


def import_race(workspace):
    """The study "race" on the 40 LM problems, and "sphere" on one BBOB function in two dimensions."""
    methods = {"quick": [2.0] * 2, "deep": [0.0] * 2, "poor": [7.0] * 2}
    race = runs_of(
        {f"lm/{n:02}": methods for n in range(1, 41)}, best_known=0.0, budget=50_000, evaluations=50_000
    )
    race["solver"] = "eacop"
    race["options"] = [{"nchange": len(name) + ord(name[0])} for name in race.method]
    sphere = runs_of(
        {f"bbob/f01-i01-d{n:02}": {"quick": [2.0], "deep": [0.0]} for n in (2, 10)}, best_known=0.0
    )
    for name, runs in {"race": race, "sphere": sphere}.items():
        control.import_study(workspace, name, runs, [CURVES[method] for method in runs.method])
