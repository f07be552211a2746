"""A Python file that defines `problem = Problem(...)`."""

from eacop.problems.models.python.loader import read

__all__ = ["read"]
