"""Integrating ordinary differential equations, and compiling models with numba."""

from typing import TYPE_CHECKING

from eacop.lazy import lazy_exports

if TYPE_CHECKING:
    from eacop.problems.simulation.simulator import Simulation, Simulator

__all__ = ["Simulation", "Simulator"]

# Not every compiled problem needs the integrators.
__getattr__ = lazy_exports(__name__, Simulation="simulator", Simulator="simulator")
