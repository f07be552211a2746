"""Moved to `eacop.experiments.execution.logger`."""

from eacop.experiments.execution.logger import description

__all__ = ["description"]
