"""Differential equations written as text in a TOML file, with data to fit or controls to choose."""

from pathlib import Path

from eacop.problem import Problem
from eacop.problems.models.kinds import beside
from eacop.problems.models.spec import open_model

__all__ = ["files", "read"]


def read(path: Path) -> Problem:
    from eacop.problems.models.equations.problem import build

    return build(path)


def files(path: Path) -> list[Path]:
    return list(dict.fromkeys(beside(path, name) for name in open_model(path).files))
