"""Comparison of methods: pure functions on a table of runs, shared by the pages and the command line."""

from eacop.experiments.analysis.comparison import Comparison
from eacop.experiments.analysis.curves import convergence
from eacop.experiments.analysis.grading import PRECISION

__all__ = ["PRECISION", "Comparison", "convergence"]
