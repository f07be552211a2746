"""Moved to `eacop.problems.models.fits`."""

from eacop.problems.models.fits import BandedPanel, banded

__all__ = ["BandedPanel", "banded"]
