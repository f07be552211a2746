"""Moved to `eacop.scipy_compat`."""

from eacop.scipy_compat import SCIPY_ADVICE

__all__ = ["SCIPY_ADVICE"]
