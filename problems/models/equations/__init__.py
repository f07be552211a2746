"""Differential equations written as text in a TOML file, with data to fit or controls to choose."""

from pathlib import Path

from eacop.problem import Problem
from eacop.problems.data import fold
from eacop.problems.models.equations.document import open_model
from eacop.problems.models.kinds import beside

__all__ = ["files", "read"]


def read(path: Path) -> Problem:
    from eacop.problems.models.equations.problem import build

    return build(path)


def files(path: Path) -> list[Path]:
    model = open_model(path)
    goal = model.entry("fit" if "fit" in model else "control")
    experiments = goal.section("experiments")
    names = [goal.text("data")] if "fit" in model else []
    for table in (goal.section("inputs"), *map(experiments.section, experiments)):
        for key, value in table.values.items():
            if isinstance(value, dict) and "file" in map(fold, value):
                names.append(table.entry(key, "input").text("file"))
    return list(dict.fromkeys(beside(path, name) for name in names))
