"""Merged into experiments.report.figures.comparison."""

from eacop.experiments.report.figures.comparison import styles_of

__all__ = ["styles_of"]
