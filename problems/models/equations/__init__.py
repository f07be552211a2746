"""Differential equations written as text in a TOML file, with data to fit or controls to choose."""

from pathlib import Path

from eacop.problem import Problem
from eacop.problems.models.equations.document import open_model
from eacop.problems.models.kinds import beside

__all__ = ["files", "read"]


def read(path: Path) -> Problem:
    from eacop.problems.models.equations.problem import build

    return build(path)


def files(path: Path) -> list[Path]:
    model = open_model(path)
    return [beside(path, model.entry("fit").text("data"))] if "fit" in model else []
