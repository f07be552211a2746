"""Charts that several process models draw."""

from typing import NamedTuple

import numpy as np

from eacop.arrays import Floats
from eacop.views import Panel, Series


class PlottedQuantity(NamedTuple):
    """Something to plot, with the limits to draw across its chart."""

    name: str
    unit: str
    limits: tuple[float, ...] = ()

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


def control_panel(control: PlottedQuantity, time_label: str, duration: float, values: Floats) -> Panel:
    """A control that is constant on equal steps."""
    edges = np.linspace(0, duration, len(values) + 1)
    profile = Series(control.name, edges, np.append(values, values[-1]), "steps")
    return Panel("control", control.name, time_label, control.label, (profile,), control.limits)


def state_panel(
    state: PlottedQuantity, time_label: str, times: Floats, values: Floats | dict[str, Floats]
) -> Panel:
    """One trajectory, or several by name."""
    curves = values if isinstance(values, dict) else {state.name: values}
    series = tuple(Series(name, times, curve) for name, curve in curves.items())
    return Panel("state", state.name, time_label, state.label, series, state.limits)
