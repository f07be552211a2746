"""Merged into experiments.exchange.csv_files."""

from eacop.experiments.exchange.csv_files import guard, unguard

__all__ = ["guard", "unguard"]
