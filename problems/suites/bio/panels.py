"""Charts that several process models draw."""

from typing import NamedTuple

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


def state_panel(
    state: PlottedQuantity, time_label: str, times: Floats, values: Floats | dict[str, Floats]
) -> Panel:
    """One trajectory, or several by name."""
    curves = values if isinstance(values, dict) else {state.name: values}
    series = tuple(Series(name, times, curve) for name, curve in curves.items())
    return Panel("state", state.name, time_label, state.label, series, state.limits)
