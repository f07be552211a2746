"""Columns that hold no field, but tell rows apart: budgets, noise levels, or a method's settings.

Pooling such rows would rank a method by the conditions that it happened to be run under.
"""

import re

import numpy as np
import pandas as pd

from eacop.errors import InputError, listing
from eacop.experiments.exchange.importing.columns import CELL, ResultColumns, is_export, trial_columns, words
from eacop.experiments.exchange.importing.options import ImportDoubtError, ImportOptions
from eacop.problems.data import fold, times
from eacop.problems.data.numerals import CLOCK, DATE

_SPLITS = ("problem", "method", "run", "budget")
CLOCK_WORDS = {
    *("time", "times", "timestamp", "date", "datetime", "day", "elapsed", "duration", "runtime", "walltime"),
    *("seconds", "secs", "cpu", "pseudotime", "zeit", "datum", "dauer", "laufzeit"),
}
SPREAD_WORDS = {"std", "sd", "stdev", "stddev", "deviation", "variance", "iqr", "sem"}
# What a run found, how it ended, and where it was kept.
_INCIDENTAL = CLOCK_WORDS | SPREAD_WORDS | {
    "note", "notes", "comment", "comments", "remark", "remarks", "bemerkung", "kommentar", "message",
    "reason", "termination", "stop", "exit", "flag", "status", "success", "successful", "converged", "solved",
    "hit", "error", "gap", "x", "best", "final", "opt", "solution", "mean", "avg", "average", "median",
    "worst", "rank", "nit", "njev", "nhev", "iterations", "generations", "restarts", "host", "hostname",
    "node", "machine", "worker", "pid", "job", "session", "path", "memory", "seed", "rng", "individual",
    "particle", "member",
}  # fmt: skip
_OF_THE_PROBLEM = {
    *("noise", "noisy", "instance", "iid", "rotation", "rotated", "shift", "shifted"),
    *("dim", "dimension", "dimensions", "suite", "dataset"),
}
_EFFORT = re.compile(
    r"(time|evals?|evaluation)?budget|.*limit|timeout|max(imum)?(iter|gen|time|eval|fes|fev|nfe|trial).*|ntrials"
)
_SETTING = re.compile(
    r"n?pop(ulation)?(size)?|np|swarm(size)?|n?particles|cr|f|(mutation|crossover)(rate)?|recombination"
    r"|strategy|variant|config(uration)?|settings?|options|sampler|pruner|version|solver|algorithm"
)
_SHORT_CURVE = 5


def kind_of(header: str) -> str:
    """What a header speaks of: "problem", "effort", "method", "incidental", or nothing that we know."""
    said = words(header)
    if _EFFORT.fullmatch("".join(said)):
        return "effort"
    if _OF_THE_PROBLEM.intersection(said) and not {"seed", "best", "final"}.intersection(said):
        return "problem"
    if _INCIDENTAL.intersection(said):
        return "incidental"
    return "method" if _SETTING.fullmatch(fold(header)) else ""


class Conditions:
    """Splits the problems or methods of `rows`, in place, or asks. Each column is dealt with once."""

    def __init__(self, rows: pd.DataFrame, columns: ResultColumns, options: ImportOptions) -> None:
        self._rows, self._columns, self._table = rows, columns, columns.table
        self._overridden = [
            columns.headers.get(field) for field in ("problem", "method") if getattr(options, field)
        ]
        self._progress = [columns.headers.get(field) for field in ("evaluations", "step")]
        self._chosen = {self._table.position(header): field for header, field in options.split.items()}
        for field in set(self._chosen.values()) - set(_SPLITS):
            raise InputError(f"A column cannot split {field!r}. Use {listing(_SPLITS, word='or')}.")
        free = {*columns.unused(), *map(self._table.position, filter(None, self._overridden))}
        self._ours = is_export(self._table)  # its runs are told apart already
        free = set() if self._ours else free - trial_columns(self._table)
        self._open = [
            column for column in sorted(free - self._chosen.keys()) if len(set(self._table.cells[column])) > 1
        ]
        self.used = {self._table.columns[column] for column in self._chosen}

    def repeats(self) -> list[pd.Series]:
        """The columns that were said to tell only runs apart."""
        pooled = [at for at, field in self._chosen.items() if field == "run"]
        return [self._columns.levels(at) for at in pooled if self._table.columns[at] not in self._progress]

    def by_name(self) -> None:
        """Split as the user chose, and by whatever is called a budget or a property of the problem."""
        rows = self._rows
        for column, field in self._chosen.items():
            if field == "budget" and self._table.columns[column] not in self._progress:
                field = "problem"
            if field in ("problem", "method"):
                self._split(field, column, self._columns.levels(column), [field])
        if (budget := self._free("budget")) is not None:
            stated = rows.budget.map("{:.0f}".format).where(rows.budget.notna(), "")
            self._split("problem", budget, stated, CELL)
        for column in list(self._open):
            if (kind := self._kind(column)) in ("problem", "effort"):
                levels = self._columns.levels(column)
                if 2 * levels.nunique() <= len(levels) or levels.str.len().max() <= 6:  # not a measurement
                    # Methods may differ in their effort, which Compare points out, but not in their problem.
                    self._split("problem", column, levels, CELL if kind == "effort" else CELL[:2])

    def by_doubles(self, keys: list[pd.Series], stepped: bool) -> None:
        """Find what tells apart the rows of a problem and method that have the same `keys`."""

        def doubles(*more: pd.Series) -> int:
            parts = [*(self._rows[key] for key in CELL), *keys, *more]
            return int(pd.concat(parts, axis=1, ignore_index=True).duplicated().sum())

        if not doubles():
            return
        turns = {"method": 0, "incidental": 2}
        columns = sorted(self._open, key=lambda column: turns.get(self._kind(column), 1))
        if stepped:
            columns = [column for column in columns if self._kind(column) != "incidental"]
        found = {column: self._columns.levels(column) for column in columns}
        found = {at: levels for at, levels in found.items() if levels.nunique() <= max(2, len(levels) / 2)}
        if not doubles(*found.values()):
            for column, levels in found.items():
                if doubles(levels) < doubles():
                    self._settle(column, levels)

    def by_design(self, run: pd.Series, numbered: bool, stepped: bool) -> None:
        """Find columns that were varied on purpose between the runs, or between rows that only seem one run.

        Args:
            run: A number for each run of the table.
            numbered: Whether the table names its runs.
            stepped: Whether a column is known to count the rows of a run.
        """
        first = ~run.duplicated()
        cost = self._rows.sign * self._rows.objective
        for column in list(self._open):
            if self._kind(column) == "incidental":
                continue
            levels = self._columns.levels(column)
            cell = self._rows.groupby(CELL, sort=False).ngroup()
            if first.all() or (levels == levels.groupby(run).transform("first")).all():
                best = cost.groupby(run).transform("min")
                runs = pd.DataFrame({"cell": cell, "label": levels, "cost": best})[first]
                if _is_designed(runs, numbered, self._kind(column) == "method"):
                    self._settle(column, levels)
            elif not stepped and _is_crossed_with(levels, run, cost):
                raise self._doubt(column, levels)

    def by_evaluations(self, runs: pd.DataFrame) -> None:
        """Split `runs` whose evaluations fall into a few budgets that the table does not state."""
        source = "evaluations" if "evaluations" in self._columns.headers else "step"
        if (column := self._free(source)) is None:
            return
        ended = runs[(runs.status == "finished") & (runs.evaluations > 0) & runs.budget.isna()]
        levels = pd.Series("", runs.index, dtype=str)
        for problem, own in ended.assign(budget=_budgets(ended)).dropna(subset="budget").groupby("problem"):
            budgets = np.unique(own.budget)
            exact = (own.evaluations == own.budget).all()
            shared = (own.groupby("method").budget.nunique() == len(budgets)).all()
            if not (exact and shared) and self._chosen.get(column) != "budget":
                header, shown = self._table.columns[column], listing(f"{each:,.0f}" for each in budgets)
                raise ImportDoubtError(
                    f"{self._table.name}: runs on {own.problem_name.iloc[0]} end near {shown} evaluations.",
                    {
                        "those are budgets, to be ranked one by one": ImportOptions(split={header: "budget"}),
                        "some runs just stopped sooner": ImportOptions(split={header: "run"}),
                    },
                )
            at = runs.index[runs.problem == problem]
            places = np.searchsorted(budgets[:-1], runs.evaluations[at].fillna(np.inf))
            levels[at] = [f"{budgets[place]:.0f}" for place in places]
        self._qualify(runs, "problem", "budget", levels, levels != "")

    def _free(self, field: str) -> int | None:
        """The field's column, unless the user has said what it splits."""
        column = self._columns.roles.get(field)
        is_free = column is not None and not self._ours and self._chosen.get(column, "budget") == "budget"
        return column if is_free else None

    def _kind(self, column: int) -> str:
        header = self._table.columns[column]
        if times.holds(DATE, self._table, column) or times.holds(CLOCK, self._table, column):
            return "incidental"
        return "" if header in self._overridden else kind_of(header)

    def _settle(self, column: int, levels: pd.Series) -> None:
        """Split by a usual setting of a method, and ask about any other column."""
        if self._kind(column) != "method":
            raise self._doubt(column, levels)
        self._split("method", column, levels, CELL)

    def _doubt(self, column: int, levels: pd.Series) -> ImportDoubtError:
        header = self._table.columns[column]
        varies = levels.groupby([self._rows[key] for key in CELL]).transform("nunique") > 1
        row = self._rows.loc[varies.idxmax()]
        own = levels[(self._rows.problem == row.problem) & (self._rows.method == row.method)].unique()
        answers = {
            "they are different problems or conditions": ImportOptions(split={header: "problem"}),
            "they are different settings of the method": ImportOptions(split={header: "method"}),
            "they are repeats, to be pooled": ImportOptions(split={header: "run"}),
        }
        if pd.to_numeric(levels, errors="coerce").notna().all():
            answers["they are steps within one run"] = ImportOptions({"step": header})
        shown = listing(repr(level[:40]) for level in own)
        return ImportDoubtError(
            f"{self._table.name}: the rows of {row.method} on {row.problem_name} differ in column "
            f"{header!r}, which holds {shown}.",
            answers,
        )

    def _split(self, field: str, column: int, levels: pd.Series, within: list[str]) -> None:
        """Split each problem or method for which the levels differ among rows that are alike `within`."""
        rows = self._rows
        varies = levels.groupby([rows[key] for key in within]).transform("nunique") > 1
        if varies.any():
            header = self._table.columns[column]
            self._qualify(rows, field, header, levels, rows[field].isin(rows[field][varies]) & (levels != ""))
            self._open = [other for other in self._open if other != column]
            self.used.add(header)

    def _qualify(self, rows: pd.DataFrame, field: str, label: str, levels: pd.Series, at: pd.Series) -> None:
        """Rename some rows' problem or method, as from "Sphere (10-D)" to "Sphere (10-D, budget=50)"."""
        if not at.any():
            return
        names = rows.problem_name[at] if field == "problem" else rows.method[at]
        opened = (names + " (").str.replace(r"( \([^()]*)\) \($", r"\1, ", regex=True)
        qualified = opened + label + "=" + levels[at] + ")"
        for target in ("problem", "problem_name") if field == "problem" else ("method",):
            rows.loc[at, target] = qualified
        self._columns.notes.append(f"Kept apart by {label!r}: {listing(qualified.unique())}.")


def _is_designed(runs: pd.DataFrame, numbered: bool, is_setting: bool) -> bool:
    """Whether the levels of the runs look planned, or else plainly go with the results."""
    runs = runs[runs.groupby("cell").label.transform("nunique") > 1]
    if runs.empty or ((runs.label == "").any() and not is_setting):
        return False
    sizes = runs.groupby(["cell", "label"]).size()
    by_cell, distinct = sizes.groupby("cell"), runs.label.nunique()
    if sizes.max() == 1:  # a sweep without repeats, unless the levels only name or measure the runs
        crossed = by_cell.ngroups > 1 and (by_cell.size() == distinct).all()
        named = is_setting and runs.label.str.fullmatch(r".{1,5}|.*[a-df-zA-DF-Z].*").all()
        return not numbered and (named or (crossed and not _is_numbering(runs.label)))
    if 2 * distinct > len(runs):
        return False
    blocks = (runs.label != runs.groupby("cell").label.shift()).groupby(runs.cell).sum()
    regular = (by_cell.min() > 1) & ((by_cell.min() == by_cell.max()) | (blocks == by_cell.size()))
    if is_setting or regular.all():
        return True
    is_measured = distinct > 10 or runs.label.str.contains(r"[.,]\d{4}").any()
    return not is_measured and _chance_of_effect(runs) < 0.01


def _chance_of_effect(runs: pd.DataFrame) -> float:
    """The p of Kruskal and Wallis's test, summed over each method on each problem."""
    from scipy.stats import chi2

    ranks = runs.cost.fillna(np.inf).groupby(runs.cell).rank()
    by_cell, by_label = ranks.groupby(runs.cell), ranks.groupby([runs.cell, runs.label])
    statistic = (by_label.transform("mean") - by_cell.transform("mean")) ** 2 / by_cell.transform("var")
    return float(chi2.sf(statistic.sum(), by_label.ngroups - by_cell.ngroups))


def _is_numbering(levels: pd.Series) -> bool:
    """As in 1, 2, 3 or run-0, run-1."""
    parts = pd.Series(levels.unique()).str.extract(r"^(\D*)(\d{1,9})$")
    if parts[1].isna().any() or parts[0].nunique() > 1:
        return False
    return bool((np.diff(np.sort(parts[1].astype(int))) == 1).all())


def _is_crossed_with(levels: pd.Series, run: pd.Series, cost: pd.Series) -> bool:
    """Whether every run has one row at each level, and those rows make no convincing curve."""
    sizes = run.value_counts()
    if (
        len(sizes) < 2
        or sizes.max() != levels.nunique()
        or pd.concat([run, levels], axis=1).duplicated().any()
    ):
        return False
    return not _is_numbering(levels) and (sizes.max() <= _SHORT_CURVE or (cost.groupby(run).diff() > 0).any())


def _budgets(runs: pd.DataFrame) -> pd.Series:
    """For each run, the top of its cluster of evaluations. Only problems whose clusters look like budgets.

    Those are tight, a method meets several, and it does better with more. A run that stops on being solved
    spends less and does better.
    """
    runs = runs.sort_values(["problem", "evaluations"])
    cluster = (~(runs.evaluations < 1.5 * runs.groupby("problem").evaluations.shift())).cumsum()
    spent = runs.evaluations.groupby(cluster)
    tight = (spent.transform("max") <= 1.1 * spent.transform("min")) & (spent.transform("size") > 1)
    medians = (runs.sign * runs.objective).groupby([runs.problem, runs.method, cluster]).median()
    changes = medians.groupby(["problem", "method"]).diff()
    gains, losses = (each.groupby("problem").sum() for each in (changes < 0, changes > 0))
    paying = runs.problem.isin(gains.index[gains >= losses.clip(lower=1)])
    return spent.transform("max")[paying & tight.groupby(runs.problem).transform("all")]
