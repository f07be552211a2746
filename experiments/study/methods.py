"""Moved to `eacop.experiments.study.definition`."""

from eacop.experiments.study.definition import Method, as_methods, file_label, sweep

__all__ = ["Method", "as_methods", "file_label", "sweep"]
