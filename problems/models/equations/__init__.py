"""Differential equations written as text in a TOML file, with data to fit or controls to choose."""

from pathlib import Path

from eacop.problem import Problem
from eacop.problems.models.kinds import beside
from eacop.problems.models.spec import open_model
from eacop.problems.models.variant import AS_WRITTEN, Variant

__all__ = ["files", "read"]


def read(path: Path, variant: Variant = AS_WRITTEN) -> Problem:
    from eacop.problems.models.equations.problem import build

    return build(path, variant)


def files(path: Path) -> list[Path]:
    return list(dict.fromkeys(beside(path, name) for name in open_model(path).files))
