"""The simulation settings of an SBML model, as a PEtab problem gives them."""

import math
from dataclasses import dataclass, replace
from typing import Any

from eacop.errors import InputError, suggest

PLACE = "`extensions: eacop:` in the YAML file"

_RANGES = {
    "rtol": (1e-14, 0.1),
    "atol": (1e-100, 1e100),
    "max_step": (1e-100, 1e100),
    "max_steps": (1, 10_000_000),
}
NUMBERS = tuple(_RANGES)
_FLAGS = ("compiled", "preequilibration_events")
NAMES = (*NUMBERS, *_FLAGS)

# For each accuracy above 0: the factor on the tolerances, and the fewest steps in a period.
_STRICTER = ((1e-1, 0), (1e-2, 2000), (1e-3, 5000))
HIGHEST_ACCURACY = len(_STRICTER) - 1

DEPTHS = ((1.0, 1.0), (1e-15, 1.0), (1e-30, 1.0), (1e-120, 1.0), (1e-120, 1e-30))
"""The factors on atol for the states that can grow from almost nothing, and for the others."""


@dataclass(frozen=True)
class Settings:
    """How closely to integrate.

    Attributes:
        rtol: The relative tolerance.
        atol: The absolute tolerance for a state of size 1 or more. Smaller states get less in proportion.
        max_step: The longest step.
        max_steps: The most steps or events between two measurements, and the most switches in a period.
        min_steps: Each period is crossed in at least this many steps.
        compiled: Use our own integrator if the model allows that, and otherwise libroadrunner.
        preequilibration_events: Whether events that read the time fire during pre-equilibration.
        depth: The place among `DEPTHS`.
        least_accuracy: What the nominal values were found to need.
    """

    rtol: float = 1e-8
    atol: float = 1e-10
    max_step: float = math.inf
    max_steps: int = 20_000
    min_steps: int = 0
    compiled: bool = True
    preequilibration_events: bool | None = None
    depth: int = 2
    least_accuracy: int = 0

    def stricter(self, accuracy: int) -> "Settings":
        """For an accuracy from 0, which changes nothing, to one past `HIGHEST_ACCURACY`."""
        if not accuracy:
            return self
        tighter, min_steps = _STRICTER[accuracy - 1]
        return replace(
            self,
            rtol=max(self.rtol * tighter, _RANGES["rtol"][0]),
            atol=self.atol * tighter,
            max_steps=10 * self.max_steps + min_steps,
            min_steps=min_steps,
            depth=len(DEPTHS) - 1,
        )


def read_settings(file: str, given: dict[Any, Any]) -> Settings:
    values: dict[str, Any] = {}
    for key, value in given.items():
        name = str(key).lower()
        if name in ("version", "required"):
            continue
        if name not in NAMES:
            raise InputError(
                f"{file}: the extension eacop has no setting {key!r}. It has {', '.join(NAMES)}."
                f"{suggest(name, NAMES)}"
            )
        if name in _FLAGS:
            if not isinstance(value, bool):
                raise InputError(f"{file}: {name} must be true or false.")
            values[name] = value
            continue
        try:
            number = math.nan if isinstance(value, bool) else float(value)  # YAML reads 1e-8 as text
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        (low, high), whole = _RANGES[name], name == "max_steps"
        if not low <= number <= high or (whole and number % 1):
            kind = "whole number" if whole else "number"
            raise InputError(f"{file}: {name} must be a {kind} from {low:g} to {high:g}.")
        values[name] = int(number) if whole else number
    return Settings(**values)
