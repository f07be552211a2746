"""Moved to `eacop.experiments.execution.coordinator`."""

from eacop.experiments.execution.coordinator import StudyQueue

__all__ = ["StudyQueue"]
