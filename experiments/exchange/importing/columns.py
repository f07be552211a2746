"""Which column of someone's table holds what."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from eacop.errors import InputError, suggest
from eacop.experiments.exchange.importing.cells import whole
from eacop.problems.data import DataTable, clock, units
from eacop.problems.data.layout import fold, without_unit
from eacop.problems.data.numerals import CLOCK


class Field(NamedTuple):
    """What a column can hold, and the headers that are taken for it besides its own name."""

    meaning: str
    aliases: tuple[str, ...] = ()


_GENERAL_FIELDS = {
    "problem": Field(
        "The problem's name, or a built-in id such as lm/01",
        ("problem id", "problem name", "function", "function name", "func", "function id", "func id",
         "fid", "benchmark", "test function", "instance", "task", "case", "model"),
    ),
    "method": Field(
        "The optimiser's name",
        ("method name", "algorithm", "algorithm name", "algo", "alg", "optimiser", "optimizer", "solver",
         "optimizer name", "optimiser name", "solver name"),
    ),
    "objective": Field(
        "The best objective value of the run; empty if it failed",
        ("objective value", "best objective", "final objective", "obj", "fun", "fval", "best f", "f best",
         "best value", "final value", "best fitness", "best cost", "best y", "fitness", "cost", "loss",
         "best", "f(x)", "value", "result", "score", "raw y", "f", "f min", "best so far"),
    ),
    "gap": Field(
        "In place of the objective: its distance from the optimum, which CEC calls the error",
        ("error", "errors", "err", "final error", "best error", "error value", "function error", "abs error",
         "absolute error", "optimality gap", "regret", "simple regret", "f-f*", "f(x)-f*", "f(x)-f(x*)",
         "f-fopt", "delta f"),
    ),
    "run": Field("The repeat's number", ("repeat", "repetition", "rep", "replicate", "trial", "run id")),
    "evaluations": Field(
        "Evaluations spent",
        ("evals", "n evals", "nfev", "nfe", "fes", "fevals", "function evaluations", "n eval", "evaluation",
         "eval", "num evals", "elapsed budget"),
    ),
    "step": Field(
        "What counts the rows of one run, such as its generations or trials",
        ("generation", "gen", "n gen", "milestone", "checkpoint", "epoch", "iteration", "iter", "n iter",
         "nit", "it", "trial number", "trial index", "trial id", "trial"),
    ),
    "budget": Field("Evaluations allowed", ("max evals", "max evaluations", "max fes")),
    "violation": Field("The largest constraint violation", ("constraint violation", "maxcv", "cv min")),
    "feasible": Field("Whether the result is feasible: true or false"),
    "status": Field("finished, failed or cancelled", ("state",)),
    "sense": Field("min or max", ("direction",)),
    "best_known": Field("The problem's optimum", ("optimum", "f opt", "optimal value")),
    "seconds": Field("Run time, in seconds unless the header gives a unit"),
    "seed": Field("The run's seed", ("random seed",)),
    "dimension": Field("The number of variables", ("dim", "dimensions", "dims", "n dim", "n var", "n vars")),
}  # fmt: skip
# In other people's tables these words mean other things, such as the optimiser's own version.
EXPORT_FIELDS = {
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
    "failures": Field("How many evaluations failed"),
}
EXPORT_HEADERS = {"problem", "version", "sense", "method", "run", "status"}
_RUN_TIME = re.compile(r"(run|running|cpu|wall|wallclock|elapsed|total)?time|elapsed|duration")
_TRIAL_STATES = {"COMPLETE", "PRUNED", "FAIL", "RUNNING", "WAITING"}
# Headers that mean a field only in one program's tables.
_OPTUNA = {"step": ("number",), "method": ("sampler", "user attrs sampler"), "seed": ("user attrs seed",)}
_NEVERGRAD = {"problem": ("name", "function class")}
FIELDS = _GENERAL_FIELDS | EXPORT_FIELDS
GAP_HEADERS = ("gap", *FIELDS["gap"].aliases)
KNOWN_HEADERS = [header for name, field in FIELDS.items() for header in (name, *field.aliases)]


def match_columns(table: DataTable, chosen: Mapping[str, str | None] | None = None) -> dict[str, str]:
    """The header for each field that has one: as `chosen` (None for no column), or else by its name."""
    chosen = chosen or {}
    for name in chosen.keys() - FIELDS.keys():
        raise InputError(
            f"There is no field {name!r}.{suggest(name, FIELDS)} The fields are: {', '.join(FIELDS)}."
        )
    mapping = {name: table.column(header) for name, header in chosen.items() if header}
    if {"objective", "gap"} <= mapping.keys() and mapping["objective"] != mapping["gap"]:
        raise InputError("Both an objective and a gap are chosen. Keep one of them.")
    if "gap" in mapping:
        mapping.pop("objective", None)
    special = _OPTUNA if is_optuna(table) else _NEVERGRAD if table.matching("optimizer name") else {}
    for name, field in (FIELDS if is_export(table) else _GENERAL_FIELDS).items():
        if name in chosen or (name in ("objective", "gap") and mapping.keys() & {"objective", "gap"}):
            continue
        aliases = [name, *field.aliases, *special.get(name, ()), *_likely(table, name)]
        if name == "step":
            aliases = [
                alias for alias in (*special.get(name, ()), *aliases) if len(table.matching(alias)) == 1
            ]
        if name == "objective" and "gap" in chosen:
            aliases += GAP_HEADERS
        # The evaluations may be the steps too.
        taken = [header for other, header in mapping.items() if (name, other) != ("evaluations", "step")]
        if header := next(
            (found for found in map(table.find, aliases) if found and found not in taken), None
        ):
            mapping[name] = header
    if "seconds" not in {*chosen, *mapping}:
        free = [column for column, header in enumerate(table.columns) if header not in mapping.values()]
        if timed := [column for column in free if _is_run_time(table, column)]:
            mapping["seconds"] = table.columns[timed[0]]
    return mapping


def value_header(chosen: Mapping[str, str | None]) -> str | None:
    """What the user calls the numbers of a matrix or of a wide table, which have no header of their own."""
    named = chosen.get("gap") or chosen.get("objective")
    return named if named and fold(named) in map(fold, ("value", *GAP_HEADERS)) else None


def is_export(table: DataTable) -> bool:
    return EXPORT_HEADERS.issubset(header.casefold() for header in table.columns)


def is_optuna(table: DataTable) -> bool:
    """Whether the rows are trials, as Optuna's `trials_dataframe` or its dashboard lists them."""
    if not table.matching("number"):
        return False
    states = {cell.upper() for column in table.matching("state") for cell in table.cells[column]}
    own = any(words(header)[:1] in (["params"], ["param"], ["datetime"]) for header in table.columns)
    return own or bool(states and states - {""} <= _TRIAL_STATES)


def trial_columns(table: DataTable) -> set[int]:
    """The columns in which Optuna describes a single trial, whatever its parameters are called."""
    own = {
        at for at, header in enumerate(table.columns) if re.match(r"(?i)params?([_ ]|$)|system_attrs", header)
    }
    return own if own and is_optuna(table) else set()


def words(header: str) -> list[str]:
    """The words of "bestX_1" are best and x."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold())


def _likely(table: DataTable, field: str) -> list[str]:
    """Headers that hold the field, to judge by the rest of the table."""
    if field == "dimension" and len(found := table.matching("d")) == 1:
        among_letters = table.matching("c") or table.matching("e")
        counts = all(whole(cell) for cell in set(table.cells[found[0]]) if cell)
        return ["d"] if counts and not among_letters else []
    if field == "objective" and is_optuna(table):  # a study may give its one metric a name
        return [header for header in table.columns if header.startswith("value_")]
    return []


def _is_run_time(table: DataTable, column: int) -> bool:
    """A column called time that does not show its unit could be in any, and is not taken."""
    name = without_unit(table.columns[column])
    named = any(_RUN_TIME.fullmatch(fold(stem)) for stem in (name, *dict(units.suffixes(name))))
    return named and (units.is_time(table.time_unit(column)) or clock.holds(CLOCK, table, column))
