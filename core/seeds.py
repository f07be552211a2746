"""Moved to `eacop.evaluation.evaluator`."""

from eacop.evaluation.evaluator import run_generators

__all__ = ["run_generators"]
