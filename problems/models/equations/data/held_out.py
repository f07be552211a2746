"""Setting aside the experiments that are to be predicted, with the unknowns that only they use."""

import copy
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from eacop.errors import suggest
from eacop.problems.data.headers import caseless, quoted
from eacop.problems.expressions.parser import Expression
from eacop.problems.fields import Part, mention
from eacop.problems.models.equations.experiment import Data, Experiment
from eacop.problems.models.equations.system import Formulas, System
from eacop.problems.models.spec import Fit


def hold_out(data: Data, fit: Fit, system: System) -> tuple[System, Data]:
    """What is left to be fitted."""
    names = {name for given in fit.validate for name in _meant(given, data, fit)}
    if not names:
        return system, data
    held = [each for each in data.experiments if each.name in names]
    fitted = [each for each in data.experiments if each.name not in names]
    if not fitted:
        raise fit.at("validate").error("holds out every experiment. Leave at least one to be fitted.")
    shared = set().union(*(_needs(system, data, each) for each in fitted))
    own = set().union(*(_needs(system, data, each) for each in held)) - shared
    held_out = [(_without(system, own - _needs(system, data, each)), data.of([each])) for each in held]
    if len(own) == len(system.unknowns) > 0:
        raise fit.at("validate").error("leaves no unknown to fit, as only those experiments use any.")
    return _without(system, own), replace(data.of(fitted), held_out=held_out)


def _meant(given: str, data: Data, fit: Fit) -> list[str]:
    """The experiment of that name, or else those of that file."""
    names = [each.name for each in data.experiments if each.weights[~np.isnan(each.measured)].any()]
    for key in (caseless, _loosely):
        if found := [name for name in names if name and key(name) == key(given)]:
            return found
    if found := [
        name for name in names if name and data.places[name].rpartition(",")[0] == PurePath(given).name
    ]:
        return found
    hint: list[Part] = [suggest(given, names) or f" The data have {quoted(names)}."]
    if names == [""]:
        hint = [" The data are one experiment. Name a column in ", mention("fit.experiment"), "."]
    raise fit.at("validate").error(f"has {given!r}, which is no experiment with measured values.", *hint)


def _loosely(name: str) -> float | str:
    with suppress(ValueError):
        return float(name)
    return "".join(caseless(name).split())


def _needs(system: System, data: Data, experiment: Experiment) -> set[str]:
    """The unknowns on which its measured values depend."""
    labels = np.compress(~np.isnan(experiment.measured).all(axis=0), list(data.observables))
    formulas = [
        table[label] for table in (data.observables, data.sigmas) for label in labels if label in table
    ]
    formulas += [experiment.settings.get(state, formula) for state, formula in system.initial.items()]
    formulas += [*system.rates.values(), *system.other_formulas]
    used = Formulas(formulas, system.definitions_with(experiment.settings)).inputs
    return used & {each.name for each in system.unknowns}


def _without(system: System, names: set[str]) -> System:
    """Those unknowns get a value, since formulas that play no part may still name them."""
    other = copy.copy(system)
    other.unknowns = [each for each in system.unknowns if each.name not in names]
    fixed = {each.name: Expression((each.typical,)) for each in system.unknowns if each.name in names}
    other.definitions = system.definitions | fixed
    return other
