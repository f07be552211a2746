"""What the experiments so far were like, which is what the short form proposes for a planned run."""

from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np

from eacop.arrays import Floats
from eacop.problems.models import spec
from eacop.problems.models.equations.data import read_data
from eacop.problems.models.equations.experiment import Data
from eacop.problems.models.equations.system import System, value_of


@dataclass(frozen=True)
class Past:
    """A model without data has none of it.

    Attributes:
        spans: The first, least and greatest value of each name that the experiments set, as it is typed.
        fitted: The names whose values the fit has estimated, so that an experimenter cannot set them.
        units: The model's, by name, with that of the time under "t".
        samples: Those of a typical experiment.
    """

    spans: dict[str, tuple[str, str, str]] = field(default_factory=dict)
    fitted: frozenset[str] = frozenset()
    units: dict[str, str] = field(default_factory=dict)
    inputs: tuple[str, ...] = ()
    end: float = 0.0
    samples: int = 0


@lru_cache(maxsize=4)  # a form asks again after every field
def read_past(path: Path, stamp: object, estimated: tuple[tuple[str, float], ...]) -> Past:
    """`stamp` is here only to key the cache."""
    model = spec.open_model(path)
    if model.fit is None:
        return Past()
    system, data = read_data(path, model.fit, System(model))
    fitted = {name for name, values in _values(system, data, {}).items() if np.isnan(values).any()}
    spans = {}
    for name, values in _values(system, data, dict(estimated)).items():
        if np.isfinite(values).all():
            shown = ".3g" if name in fitted else ".6g"
            spans[name] = f"{values[0]:{shown}}", f"{values.min():{shown}}", f"{values.max():{shown}}"
    units = {name: unit or written for name, (written, unit) in data.units.items()}
    units |= {name: unit for name, unit in (system.supplied_units | system.units).items() if unit}
    return Past(
        spans,
        frozenset(fitted),
        units | {"t": system.time_unit},
        tuple(system.inputs),
        end=max(each.times.max() for each in data.experiments),
        samples=int(np.median([len(each.times) for each in data.experiments])),
    )


def _values(system: System, data: Data, estimated: dict[str, float]) -> dict[str, Floats]:
    """Those of all experiments, by name. One that needs more than is `estimated` is NaN."""
    own = system.initial | {name: system.definitions[name] for name in system.constants}
    varied = [name for name in own if any(name in each.settings for each in data.experiments)]
    found: dict[str, list[float]] = {}
    for each in data.experiments:
        formulas, definitions = own | each.settings, system.definitions_with(each.settings)
        columns = {name: value_of(formulas[name], definitions, estimated) for name in varied}
        columns |= {name: signal.values for name, signal in each.inputs.items()} | each.columns
        for name, column in columns.items():
            found.setdefault(name, []).extend(np.ravel(column))
    return {name: np.array(values) for name, values in found.items()}
