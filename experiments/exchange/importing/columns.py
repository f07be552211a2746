"""Which column of a table of results holds what, and the values in those columns."""

import json
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eacop.errors import InputError, suggest
from eacop.experiments.exchange.csv_files import unguard
from eacop.problems.data import Columns, DataTable, fold, times, units, without_unit
from eacop.problems.data.numerals import CLOCK, NO, YES, is_ambiguous, is_missing

CELL = ["problem", "version", "method"]
"""What the runs that may be pooled have in common."""

_LARGEST_WHOLE = 2**63 - 1
_NUMPY = re.compile(r"\d\.\d{18}e[+-]\d\d")

SENSES = units.by_word(
    min="min minimise minimize minimisation minimization",
    max="max maximise maximize maximisation maximization",
)
TRUTHS = dict.fromkeys((*YES, "1", "1.0", "feasible"), "true")
TRUTHS |= dict.fromkeys((*NO, "0", "0.0", "infeasible"), "false")
STATUSES = units.by_word(
    finished="finished ok done complete completed success succeeded successful converged",
    failed="failed fail failure error crash crashed exception pruned",
    cancelled="cancelled canceled killed aborted",
    pending="queued running pending waiting scheduled",
)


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


class ResultColumns(Columns):
    """The columns of the `FIELDS`: as `given` (None for no column), or else by their headers.

    A field without a column is read as blanks. Errors name the line.
    """

    def __init__(self, table: DataTable, given: Mapping[str, str | None] | None = None) -> None:
        super().__init__(table, given)
        for name in self.given:
            if name not in FIELDS:
                hint = suggest(name, FIELDS)
                raise InputError(f"There is no field {name!r}.{hint} The fields are: {', '.join(FIELDS)}.")
            self.assign(name)
        if "gap" in self.roles and self.roles.pop("objective", self.roles["gap"]) != self.roles["gap"]:
            raise InputError("Both an objective and a gap are chosen. Keep one of them.")
        for name in FIELDS if is_export(table) else _GENERAL_FIELDS:
            is_settled = name in ("objective", "gap") and self.roles.keys() & {"objective", "gap"}
            if not (name in self.given or is_settled):
                # The evaluations may be the steps too.
                self.assign(
                    name, *self._usual_headers(name), shares=["step"] if name == "evaluations" else []
                )
        if "seconds" not in {*self.given, *self.roles}:
            for column in [column for column in self.unused() if _is_run_time(table, column)][:1]:
                self.roles["seconds"] = column

    @property
    def headers(self) -> dict[str, str]:
        """The header of each field that has a column."""
        return {field: self.table.columns[column] for field, column in self.roles.items()}

    def _usual_headers(self, field: str) -> list[str]:
        """Those that mean the field in this table, the likeliest first."""
        table = self.table
        program = _OPTUNA if is_optuna(table) else _NEVERGRAD if table.matching("optimizer name") else {}
        usual, own = [field, *FIELDS[field].aliases], list(program.get(field, ()))
        if field == "step":
            return [header for header in (*own, *usual) if len(table.matching(header)) == 1]
        if field == "dimension" and len(found := table.matching("d")) == 1:
            among_letters = table.matching("c") or table.matching("e")
            if not among_letters and all(whole(cell) for cell in set(table.cells[found[0]]) if cell):
                own.append("d")
        if field == "objective" and program is _OPTUNA:  # a study may give its one metric a name
            own += [header for header in table.columns if header.startswith("value_")]
        if field == "objective" and "gap" in self.given:
            own += GAP_HEADERS
        return [*usual, *own]

    def text(self, field: str) -> pd.Series:
        if field not in self.roles:
            return pd.Series("", range(len(self.table)), dtype=str)
        codes, cells = pd.factorize(np.array(self.table.text(self.roles[field]), dtype=object))
        # A workbook's cells have types, so ours are written without the guard.
        return pd.Series(pd.array([*map(unguard, cells)] if self.table.separator else cells, str).take(codes))

    def names(self, field: str) -> pd.Series:
        names = _per_distinct(self.text(field), _shortened).astype(str)
        self.refuse(field, names == "", "Every row needs one.")
        return names

    def numbers(self, field: str) -> pd.Series:
        if field not in self.roles:
            return pd.Series(np.full(len(self.table), np.nan))
        return pd.Series(self.table.numbers(self.roles[field]))

    def seconds(self, field: str) -> pd.Series:
        """Durations, from h:mm:ss or from the unit that the column states."""
        if field not in self.roles:
            return self.numbers(field)
        table, column, header = self.table, self.roles[field], self.headers[field]
        if times.holds(CLOCK, table, column):
            self.notes.append(f"The durations in {header!r} were converted to seconds.")
            return pd.Series(times.durations(table, column))
        unit = table.time_unit(column) or "s"
        convert = units.conversion(unit, "s")
        if convert is None:
            raise InputError(
                f"{table.name}: column {header!r} is in {unit!r}, which is no known unit of time. Write (s), "
                "(ms), (min) or (h) in its header."
            )
        if not units.same(unit, "s"):
            self.notes.append(f"Column {header!r} was converted from {unit} to seconds.")
        return pd.Series(convert(table.numbers(column)))

    def counts(self, field: str) -> pd.Series:
        values = self._grouped(self.roles[field]) if field in self.roles else self.numbers(field)
        is_whole = values.between(0, 2**53) & (values == values.round())
        self.refuse(field, values.notna() & ~is_whole, "Give a whole number, or leave it empty.")
        return values

    def _grouped(self, column: int) -> pd.Series:
        """Nobody gives a count three decimals, unless the table shows that mark to be its decimal mark."""
        table = self.table
        marks = {
            mark for cell in set(table.cells[column]) for mark in ".," if mark in cell and is_ambiguous(cell)
        }
        if not table.decimal and len(marks) == 1 and marks.isdisjoint(table.decimal_marks):
            table = replace(table, decimal="," if "." in marks else ".")
        return pd.Series(table.numbers(column))

    def levels(self, column: int) -> pd.Series:
        """Any column as labels, of which those that differ only in letter case or a final .0 are one."""
        cells = self.table.cells[column]
        spelt: dict[str, str] = {}
        labels = {}
        for cell in dict.fromkeys(cells):
            label = _shortened(str(cell)).removesuffix(".0")
            missing = is_missing(cell) and cell.casefold() != "none"
            labels[cell] = "" if missing else spelt.setdefault(label.casefold(), label)
        return pd.Series([labels[cell] for cell in cells], dtype=str)

    def whole_or_missing(self, field: str) -> pd.Series:
        """Exact integers, such as seeds, which a float would round. Anything else is missing."""
        return _per_distinct(self.text(field), whole).astype("Int64")

    def words(self, field: str, meanings: Mapping[str, str]) -> pd.Series:
        cells = _per_distinct(self.text(field), str.casefold).astype(str)
        advice = f"Write {' or '.join(dict.fromkeys(meanings.values()))}."
        self.refuse(field, (cells != "") & ~cells.isin(meanings), advice)
        return _per_distinct(cells, lambda cell: meanings.get(cell, "")).astype(str)

    def settings(self, field: str) -> pd.Series:
        """JSON objects. Any other text is a foreign optimiser's own notation, and is left out."""
        return _per_distinct(self.text(field), _json_object)

    def refuse(self, field: str, bad: pd.Series, advice: str) -> None:
        """Stop at the first `bad` row. Its index is its position in the table."""
        if bad.any():
            row = int(bad.idxmax())
            cell = self.text(field)[row]
            found = repr(cell[:60]) if cell else "empty"
            raise InputError(
                f"{self.table.where(row)}: {self.headers.get(field, field)!r} is {found}. {advice}"
            )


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


def _is_run_time(table: DataTable, column: int) -> bool:
    """A column called time that does not show its unit could be in any, and is not taken."""
    name = without_unit(table.columns[column])
    named = any(_RUN_TIME.fullmatch(fold(stem)) for stem in (name, *dict(units.suffixes(name))))
    return named and (units.is_time(table.time_unit(column)) or times.holds(CLOCK, table, column))


def _per_distinct(cells: pd.Series, read: Callable[[str], Any]) -> pd.Series:
    values = {cell: read(cell) for cell in cells.unique()}
    return pd.Series([values[cell] for cell in cells.tolist()], dtype=object)


def _json_object(cell: str) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(value := json.loads(cell), dict):
            return value
    return {}


def _shortened(cell: str) -> str:
    """NumPy writes 3 as 3.000000000000000000e+00."""
    return repr(float(cell)).removesuffix(".0") if _NUMPY.fullmatch(cell) else cell


def whole(cell: str) -> int | None:
    digits = _shortened(cell).removesuffix(".0")
    return int(digits) if digits.isdecimal() and len(digits) < 20 and int(digits) <= _LARGEST_WHOLE else None
