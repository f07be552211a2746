"""Comparing methods: from a table of runs to rankings, tests, curves and a verdict."""
