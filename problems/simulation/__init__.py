"""Integrating ordinary differential equations, and compiling with numba."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from eacop.problems.simulation.simulator import Simulation, Simulator

__all__ = ["Simulation", "Simulator"]

# Not every compiled problem needs the integrators.
__getattr__, __dir__, _ = lazy_loader.attach(__name__, submod_attrs={"simulator": __all__})
