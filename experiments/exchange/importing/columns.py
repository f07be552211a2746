"""Which column of someone's table holds what."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from eacop.errors import InputError, suggest
from eacop.problems.tables import DataTable, clock, units
from eacop.problems.tables.layout import fold, without_unit
from eacop.problems.tables.numerals import CLOCK


class Field(NamedTuple):
    """What a column can hold, and the headers that are taken for it besides its own name."""

    meaning: str
    aliases: tuple[str, ...] = ()


_GENERAL_FIELDS = {
    "problem": Field(
        "The problem's name, or a built-in id such as lm/01",
        ("problem id", "problem name", "function", "function name", "func", "function id", "benchmark",
         "test function", "instance", "task", "case", "model"),
    ),
    "method": Field(
        "The optimiser's name",
        ("method name", "algorithm", "algorithm name", "algo", "alg", "optimiser", "optimizer", "solver"),
    ),
    "objective": Field(
        "The best objective value of the run; empty if it failed",
        ("objective value", "best objective", "final objective", "obj", "fun", "fval", "best f", "f best",
         "best value", "final value", "best fitness", "best cost", "best y", "fitness", "cost", "loss",
         "best", "f(x)", "value", "result", "score", "raw y", "f"),
    ),
    "run": Field("The repeat's number", ("repeat", "repetition", "rep", "replicate", "trial", "run id")),
    "evaluations": Field(
        "Evaluations spent", ("evals", "n evals", "nfev", "nfe", "fes", "fevals", "function evaluations")
    ),
    "budget": Field("Evaluations allowed", ("max evals", "max evaluations", "max fes")),
    "violation": Field("The largest constraint violation", ("constraint violation", "maxcv")),
    "feasible": Field("Whether the result is feasible: true or false"),
    "status": Field("finished, failed or cancelled", ("state",)),
    "sense": Field("min or max", ("direction",)),
    "best_known": Field("The problem's optimum", ("optimum", "f opt", "optimal value")),
    "seconds": Field("Run time, in seconds unless the header gives a unit"),
    "seed": Field("The run's seed", ("random seed",)),
    "dimension": Field("The number of variables", ("dim", "dimensions")),
}  # fmt: skip
# In other people's tables these words mean other things, such as the optimiser's own version.
_EXPORT_FIELDS = {
    "solved_at": Field("The objective that counts as solved"),
    "max_time": Field("Seconds allowed"),
    "reason": Field("Why the run stopped"),
    "problem_name": Field("The name to show for the problem"),
    "version": Field("The version of the problem"),
    "solver": Field("The algorithm behind several settings"),
    "options": Field("Its settings, as JSON"),
    "error": Field("Why the run failed"),
    "revision": Field("The revision of the algorithm"),
    "warnings": Field("What the run warned of"),
    "method_version": Field("The version of a method file"),
}
_IN_EVERY_EXPORT = {"problem", "version", "sense", "method", "run", "status"}
_RUN_TIME = re.compile(r"(run|running|cpu|wall|wallclock|elapsed|total)?time|elapsed|duration")
FIELDS = _GENERAL_FIELDS | _EXPORT_FIELDS
KNOWN_HEADERS = [header for name, field in FIELDS.items() for header in (name, *field.aliases)]


def match_columns(table: DataTable, chosen: Mapping[str, str | None] | None = None) -> dict[str, str]:
    """The header for each field that has one: as `chosen` (None for no column), or else by its name."""
    chosen = chosen or {}
    for name in chosen.keys() - FIELDS.keys():
        raise InputError(
            f"There is no field {name!r}.{suggest(name, FIELDS)} The fields are: {', '.join(FIELDS)}."
        )
    mapping = {name: table.column(header) for name, header in chosen.items() if header}
    for name, field in (FIELDS if is_export(table) else _GENERAL_FIELDS).items():
        if name not in chosen:
            found = (table.find(alias) for alias in (name, *field.aliases))
            if header := next(
                (header for header in found if header and header not in mapping.values()), None
            ):
                mapping[name] = header
    if "seconds" not in {*chosen, *mapping}:
        free = [column for column, header in enumerate(table.columns) if header not in mapping.values()]
        if timed := [column for column in free if _is_run_time(table, column)]:
            mapping["seconds"] = table.columns[timed[0]]
    return mapping


def is_export(table: DataTable) -> bool:
    return _IN_EVERY_EXPORT.issubset(header.casefold() for header in table.columns)


def _is_run_time(table: DataTable, column: int) -> bool:
    """A column called time that does not show its unit could be in any, and is not taken."""
    name = without_unit(table.columns[column])
    named = any(_RUN_TIME.fullmatch(fold(stem)) for stem in (name, *dict(units.suffixes(name))))
    return named and (units.is_time(table.time_unit(column)) or clock.holds(CLOCK, table, column))
