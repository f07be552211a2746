"""Which rows of a data file form an experiment, and what each experiment sets."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache
from itertools import combinations, pairwise

import numpy as np

from eacop.arrays import Floats, Ints
from eacop.errors import InputError, suggest
from eacop.problems.data import fold, rules
from eacop.problems.expressions.parser import Expression, canonical
from eacop.problems.fields import DoubtError, FieldError, Location, Message, mention
from eacop.problems.models.equations.datafile import DataFile, quoted
from eacop.problems.models.equations.system import System
from eacop.problems.models.spec import Fit, Input, expression

MAX_EXPERIMENTS = 500

_USE_INPUTS = ("If it changes during an experiment, give it under ", mention("fit.inputs"), " instead.")
# What tells the members of a series apart, as in run 1, batch B, pH7a, +Fe or phase II.
_SERIAL = re.compile(
    r"\d+|[+-](?![^\W_])|\B[+-]|(?<![^\W\d_])(?:[IVX]+|[^\W\d_])(?![^\W\d_])|(?<=[a-z])[A-Z]$"
)


def same(label: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split())


def is_slip(a: str, b: str, *, rare: bool = True) -> bool:
    """Whether two names differ by a further letter, two swapped, or a wrong one if a name is `rare`."""
    (a, series), (b, other_series) = _parts(a), _parts(b)
    if series != other_series:
        return False
    a, b = sorted((a, b), key=len)
    start = _shared_start(a, b)
    end = _shared_start(a[start:][::-1], b[start:][::-1])
    old, new = a[start : len(a) - end], b[start : len(b) - end]
    if len(new) == 2:
        return old == new[::-1]
    return not new or (len(new) == 1 and len(b) > 2 and (rare or not old))


def _shared_start(a: str, b: str) -> int:
    return next((at for at, letter in enumerate(a) if letter != b[at]), len(a))


@lru_cache(maxsize=2 * MAX_EXPERIMENTS)
def _parts(name: str) -> tuple[str, list[str]]:
    return fold(name), [mark.casefold() for mark in _SERIAL.findall(name)]


def by_column(file: DataFile, name: str) -> dict[str, Ints]:
    """The rows of each experiment that the column names."""
    labels = file.table.text(file.use(name, "names the experiments"))
    if "" in labels:
        raise InputError(
            f"{file.table.where(labels.index(''))} names no experiment. Repeat the name in every row."
        )
    return _rows(labels)


def by_conditions(conditions: Mapping[str, Floats], rows: int) -> dict[str, Ints]:
    """The rows of each experiment, where those with the same values form one."""
    columns = {key: values.tolist() for key, values in conditions.items()}
    return _rows(
        [", ".join(f"{key} = {values[row]:.15g}" for key, values in columns.items()) for row in range(rows)]
    )


def own_settings(fit: Fit, name: str) -> list[tuple[str, Input | float | str, Location]]:
    """What `[fit.experiments]` gives one experiment: each name, its value, and its field."""
    return [
        (key, value, fit.at("experiments", experiment, key))
        for experiment, settings in fit.experiments.items()
        if same(experiment) == same(name)
        for key, value in settings.items()
    ]


class Grouping:
    """The experiments of a fit: by their column, or else by the values of the conditions.

    Attributes:
        rows: Each experiment's rows, in the order of the names.
        units: The unit of each condition's values, if that is known.
    """

    def __init__(self, file: DataFile, fit: Fit, system: System) -> None:
        self._file, self._table, self._fit, self._system = file, file.table, fit, system
        self._columns, self._conditions, self.units = {}, {}, {}
        for key, given in fit.conditions.items():
            unit = system.units.get(canonical(key), "") if given.unit is None else given.unit
            self._columns[key] = given.column
            self._conditions[key] = file.read(self._columns[key], f"sets {key}", unit, key)
            self.units[key] = file.units[canonical(key)][1]
        self.rows = self._by_conditions() if fit.experiment is None else by_column(file, fit.experiment)
        if len(self.rows) > MAX_EXPERIMENTS:
            cause = [" Each value of a condition makes one. ", *_USE_INPUTS] if fit.experiment is None else []
            raise FieldError(
                f"{file.table.name} has {len(self.rows):,} experiments; the limit is {MAX_EXPERIMENTS}.",
                *cause,
            )
        for key in fit.experiments:
            if same(key) not in map(same, self.rows):
                hint = [" Name its column in ", mention("fit.experiment"), "."]
                if fit.experiment is not None:
                    hint = [suggest(key, self.rows)]
                raise fit.at("experiments", key).error(f"is not an experiment in {file.table.name}.", *hint)

    def settings(self, name: str) -> dict[str, Expression]:
        settings, system = {}, self._system
        for key, column in self._conditions.items():
            values = np.unique(column[self.rows[name]])
            values = values[~np.isnan(values)]
            if len(values) != 1:
                raise FieldError(
                    f"{self._table.name}: experiment {name!r} has {len(values)} values in the column "
                    f"{self._columns[key]!r}. A condition takes one value for each experiment.",
                    *((" ", *_USE_INPUTS) if len(values) else ()),
                )
            settings[canonical(key)] = Expression((float(values[0]),), self._fit.at("conditions", key))
        for key, value, where in own_settings(self._fit, name):
            if canonical(key) in system.inputs:
                continue
            if isinstance(value, Input):
                raise where.error(
                    f"is a table, as only an input may be. List {key} under ", mention("fit.inputs"), "."
                )
            settings[canonical(key)] = expression(value, where)
        settable = [*system.constants, *system.initial]
        for target, formula in settings.items():
            if target not in settable:
                raise formula.where.error(f"is not a constant or a state.{suggest(target, settable)}")
        system.check_fixed(settings.values())
        return settings

    def check(self, times: Floats, dated: bool) -> None:
        """Refuse experiments that may not be the intended ones, unless the model lists them.

        Args:
            times: (rows,)
            dated: Whether they count from each experiment's earliest row.
        """
        experiments, file = self._fit.experiments, self._table.name
        listed = set(map(same, experiments))
        unlisted = [name for name in self.rows if same(name) not in listed]
        if self._fit.experiment is None:
            if self._system.units and not listed and self._follows_time(times):
                self._ask(
                    f"A condition seems to change along time. Each of the {len(self.rows):,} values of "
                    f"{quoted(self._conditions)} in {file} would be an experiment, "
                    "at that value from the start.",
                    unlisted[:1],
                    "each value is an experiment of its own",
                    _USE_INPUTS,
                )
            return
        sizes, own = {name: len(rows) for name, rows in self.rows.items()}, any(experiments.values())
        alike = [
            (a, b)
            for a, b in combinations(self.rows, 2)
            if is_slip(a, b, rare=not 0.5 < sizes[a] / sizes[b] < 2) and not {same(a), same(b)} <= listed
        ]
        shown = "; ".join(f"{a!r} and {b!r}" for a, b in alike[:10])
        # Otherwise a row is simulated alike under either name.
        if alike and (own or dated or self._system.inputs):
            self._ask(
                f"Some experiments have nearly the same name. In {file}, they are {shown}.",
                (name for name in unlisted if any(name in pair for pair in alike)),
                "they are different experiments",
                "If not, correct the name that is misspelt.",
            )
        elif alike:
            self._file.remarks.append(f"Experiments that are kept apart, though named much alike: {shown}.")
        unlisted = [name for name in unlisted if not any(name in pair for pair in alike)]
        series = {_SERIAL.sub("", name) for name in self.rows if sizes[name] > 1}
        lone = [name for name in unlisted if sizes[name] == 1 and _SERIAL.sub("", name) not in series]
        if unlisted and sum(map(bool, experiments.values())) > 1:
            self._ask(
                f"Some experiments have no settings, while others have. In {file}, they are "
                f"{quoted(unlisted)}.",
                unlisted,
                "they take the model's own values",
                "If not, give them theirs, or correct a name that is misspelt.",
            )
        elif lone and 2 * len(lone) <= len(self._table) - len(lone) >= 2 * (len(self.rows) - len(lone)):
            self._ask(
                f"Some experiments have a single row, while others have several. In {file}, they are "
                f"{quoted(lone)}.",
                lone,
                "they are experiments",
                "Correct a name that is misspelt, and start a row with # if it is a summary.",
            )
        elif unlisted and own:
            self._file.remarks.append(f"Experiments that take the model's own values: {quoted(unlisted)}.")

    def _ask(self, doubt: str, names: Iterable[str], reading: str, remedy: Message) -> None:
        answer = self._fit.at("experiments").answer(reading, {name: {} for name in names})
        rules.refuse(DoubtError(doubt, [answer], remedy), self._file.warnings)

    def _by_conditions(self) -> dict[str, Ints]:
        for column in self._columns.values():
            self._table.numbers(column, required=True)
        return by_conditions(self._conditions, len(self._table))

    def _follows_time(self, times: Floats) -> bool:
        """Whether most experiments are one moment, or each takes over where another ends."""
        distinct = [np.unique(times[rows][~np.isnan(times[rows])]) for rows in self.rows.values()]
        spans = sorted((each[0], each[-1]) for each in distinct if len(each))
        if len(spans) < 2 or len(np.unique(np.concatenate(distinct))) < 3:
            return False
        return (
            2 * sum(first == last for first, last in spans) > len(spans)
            or all(earlier[1] <= later[0] for earlier, later in pairwise(spans))
            or bool((np.diff(times) > 0).all())
        )


def _rows(labels: list[str]) -> dict[str, Ints]:
    groups: dict[str, list[int]] = {}
    names: dict[str, str] = {}
    for row, label in enumerate(labels):
        groups.setdefault(names.setdefault(same(label), label), []).append(row)
    return {name: np.array(groups[name]) for name in sorted(groups, key=same)}
