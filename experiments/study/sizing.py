"""Moved to `eacop.experiments.study.planning`."""

from eacop.experiments.study.planning import job_summary

__all__ = ["job_summary"]
