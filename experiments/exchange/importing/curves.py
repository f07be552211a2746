"""Which rows are one run, and the best-so-far curve that they make."""

import numpy as np
import pandas as pd

from eacop.evaluation.incumbent import ranked
from eacop.experiments.exchange.importing.columns import CELL, ResultColumns, is_optuna, whole
from eacop.experiments.exchange.importing.conditions import Conditions
from eacop.experiments.exchange.importing.layouts import CHECKPOINTS, EVALUATIONS_PER_VARIABLE
from eacop.experiments.exchange.importing.options import ImportDoubtError, ImportOptions
from eacop.experiments.formatting import count
from eacop.experiments.study.limits import check_runs
from eacop.problems.data import fold
from eacop.problems.data.numerals import looks_numeric
from eacop.result import Trace

ROW = "row"
"""Chosen as the step, this stands for the order of the rows."""

_RUN = [*CELL, "run"]
# A number for each row's run, and its step if there is one.
_Runs = tuple[pd.Series, pd.Series | None]
# Other words, such as iteration and trial, are also used for repeats.
_ONLY_STEPS = {"step", "generation", "gen", "ngen", "milestone", "checkpoint", "epoch"}
_ONE_EVALUATION_EACH = {"number", "trial", "trialnumber", "trialindex", "trialid"}


def number_runs(
    rows: pd.DataFrame, columns: ResultColumns, options: ImportOptions, conditions: Conditions
) -> None:
    """Give each row its `run`, and its `step` within the run if something else than evaluations counts it."""
    step, labels = _steps(columns, options), _labels(rows, columns)
    found = None if labels is None else _labelled(rows, columns, options, conditions, labels, step)
    run, step = found or _unlabelled(
        rows, columns, options, _key(rows, *conditions.repeats(), *_studies(columns)), step
    )
    numbered = found is not None and "run" in columns.headers
    # The generation in which each run found its best would differ from run to run.
    stepped = step is not None and (
        "step" in options.columns
        or (step.groupby(run).transform("min").groupby(_key(rows)).nunique() == 1).all()
    )
    conditions.by_design(run, numbered, bool(stepped))
    rows["step"] = np.nan if step is None else step
    rows["run"] = run.groupby(_key(rows)).rank(method="dense").astype(int)
    if numbered:  # the table's own numbers are kept if they count from 1 and tell the runs apart
        own = columns.whole_or_missing("run").fillna(0).astype(int)
        if own.between(1, 10**6).all() and _key(rows, own).nunique() == run.nunique():
            rows["run"] = own


def _labelled(
    rows: pd.DataFrame,
    columns: ResultColumns,
    options: ImportOptions,
    conditions: Conditions,
    labels: pd.Series,
    step: pd.Series | None,
) -> _Runs | None:
    """The runs that the labels name. None if the labels are seeds that several runs share."""
    keys = [labels, *conditions.repeats()]
    if step is not None and (step.isna().any() or (step.groupby(_key(rows, *keys)).nunique() == 1).all()):
        step = None  # as the iterations that each run took
    progress = rows.evaluations if step is None else step
    conditions.by_doubles([*keys, progress], stepped=step is not None)
    run = _key(rows, *keys)
    if step is not None:
        return _restarts(run, step, columns), step
    doubles = _key(rows, run, progress).duplicated() | (run.duplicated() & progress.isna())
    if "run" not in columns.headers:
        return None if doubles.any() else (run, None)
    header, seed = columns.headers["run"], columns.headers.get("seed")
    if doubles.any() and seed and _key(rows, run, columns.text("seed")).is_unique:
        raise ImportDoubtError(
            f"{columns.table.name}: the numbers in column {header!r} start again for each {seed!r}.",
            {
                "each seed is one run, and those are its steps": ImportOptions({"step": header, "run": seed}),
                "each row is a run of its own": ImportOptions(split={seed: "run"}),
            },
        )
    advice = "An earlier row has that run too. Number the runs apart, or give each row's evaluations or step."
    columns.refuse("run", doubles, advice)
    guessed = fold(header) == "trial" and not options.columns.keys() & {"run", "step"}
    if guessed and run.is_unique and _is_monotonic(rows, _key(rows)):
        raise _steps_or_runs(columns, header)
    return run, None


def _key(rows: pd.DataFrame, *more: pd.Series) -> pd.Series:
    """A number for each problem, method and combination of `more`, in the order of the table."""
    return rows.groupby([*(rows[key] for key in CELL), *more], sort=False, dropna=False).ngroup()


def _labels(rows: pd.DataFrame, columns: ResultColumns) -> pd.Series | None:
    labels = columns.text("run" if "run" in columns.headers else "seed")
    if (labels == "").any():
        return None
    cell = _key(rows)
    # One seed throughout may be the whole experiment's, or a placeholder such as -1.
    if "run" not in columns.headers and (labels.groupby(cell).nunique() == 1).all():
        spent, gained = (
            each.groupby(cell).diff() for each in (rows.evaluations, -rows.sign * rows.objective)
        )
        if whole(labels[0]) is None or not ((spent > 0) & (gained >= 0))[cell.duplicated()].all():
            return None
    return labels


def _studies(columns: ResultColumns) -> list[pd.Series]:
    names = ("study", "study name", "study id") if is_optuna(columns.table) else ()
    return [columns.levels(column) for name in names for column in columns.table.matching(name)]


def _steps(columns: ResultColumns, options: ImportOptions) -> pd.Series | None:
    if "step" not in columns.headers:
        return None
    if options.columns.get("step") or is_optuna(columns.table):
        step = columns.numbers("step")
        columns.refuse("step", step.isna(), "Every row needs one.")
        return step
    texts = columns.text("step")
    if all(map(looks_numeric, texts.unique())):
        return columns.numbers("step")
    return pd.to_numeric(texts, errors="coerce").astype(float)


def _stretches(group: pd.Series, starts: pd.Series) -> pd.Series:
    """A number for each stretch of a group's rows, in the order of the table."""
    return group.groupby([group, starts.groupby(group).cumsum()], sort=False).ngroup()


def _restarts(group: pd.Series, step: pd.Series, columns: ResultColumns, named: bool = True) -> pd.Series:
    """A number for each run. Its rows may be in any order if it is `named` and has each step only once."""
    change = step.groupby(group).diff()
    several = pd.concat([group, step], axis=1).duplicated().groupby(group).transform("any")
    if not named:
        several |= (change < 0).groupby(group).transform("mean") < 0.25
    again = several & (change < 0)
    run = _stretches(group, again)
    midway = again & (step > step.groupby(group).transform("min") + 1) & (run.map(run.value_counts()) < 4)
    columns.refuse(
        "step",
        midway | ((change == 0) & is_optuna(columns.table)),
        "The rows of several runs are mixed. Add a column that numbers the runs, or choose it as the run.",
    )
    return run


def _only_improves(cost: pd.Series, run: pd.Series) -> bool:
    """Whether the cost never rises within a run, and falls too often for that to be chance."""
    change = cost.groupby(run).diff()
    falls = (change < 0).groupby(run).cumsum()[change < 0]  # n values have n! orders
    return not (change > 0).any() and np.log(falls + 1.0).sum() > np.log(100)


def _is_monotonic(rows: pd.DataFrame, run: pd.Series) -> bool:
    cost = rows.sign * rows.objective
    return _only_improves(cost, run) or (rows.assumed.all() and _only_improves(-cost, run))


def _steps_or_runs(columns: ResultColumns, header: str, doubt: str = "") -> ImportDoubtError:
    doubt = doubt or f"column {header!r} counts up from row to row, as in the log of a run"
    answers = {
        "the rows are steps of one run": ImportOptions({"step": header}),
        "each row is a run of its own": ImportOptions({"step": None}),
    }
    return ImportDoubtError(f"{columns.table.name}: {doubt}.", answers)


def _unlabelled(
    rows: pd.DataFrame,
    columns: ResultColumns,
    options: ImportOptions,
    cell: pd.Series,
    step: pd.Series | None,
) -> _Runs:
    """The runs of a table that does not name them. A log's steps start again for each run of a `cell`."""
    each_row = pd.Series(rows.index), None
    if "step" in options.columns:
        return each_row if step is None else (_restarts(cell, step, columns, is_optuna(columns.table)), step)
    if step is not None and is_optuna(columns.table):
        if (step.groupby(cell).min() > 1).any() and cell.duplicated().any():  # perhaps each study's best
            raise _steps_or_runs(columns, columns.headers["step"], "the trials do not start at 0")
        return _restarts(cell, step, columns), step
    if step is not None and (step.groupby(cell).diff() == 1).mean() > 0.5:
        columns.refuse("step", step.isna(), "The other rows count up. Number it, or start the row with #.")
    if step is not None and (run := _logged_runs(rows, columns, cell, step, "step")) is not None:
        return run, step
    if (run := _logged_runs(rows, columns, cell, rows.evaluations, "evaluations")) is not None:
        return run, None
    _ask_if_logged(rows, columns, cell)
    return each_row


def _logged_runs(
    rows: pd.DataFrame, columns: ResultColumns, cell: pd.Series, counter: pd.Series, field: str
) -> pd.Series | None:
    """The runs, if the counter goes through each of them and does not just say how long each was."""
    if counter.isna().any():
        return None
    run = _stretches(cell, counter.groupby(cell).diff() <= 0)
    first, last, length = counter.groupby(run).first(), counter.groupby(run).last(), run.groupby(run).size()
    if length.median() < 2 or (last < 2 * first)[length > 1].any():
        return None
    header, from_one = columns.headers[field], (first <= 1).all()
    same_start = (first.groupby(cell.groupby(run).first()).nunique() == 1).all()
    if same_start and from_one and (field == "evaluations" or fold(header) in _ONLY_STEPS):
        return run
    if _is_monotonic(rows, run) and (same_start or length.min() > 5):
        return run
    if same_start and (from_one or length.max() > 5 or (field == "step" and len(length) > cell.nunique())):
        raise _steps_or_runs(columns, header)
    return None


def _ask_if_logged(rows: pd.DataFrame, columns: ResultColumns, cell: pd.Series) -> None:
    """Values that only improve, as a column of any name rises or with no such column, may be a log too."""
    table, cost = columns.table, rows.sign * rows.objective
    change = cost.groupby(cell).diff()
    if (change > 0).mean() > 0.2 or not (change < 0).any():
        return
    timed = [columns.roles["seconds"]] if "seconds" in columns.roles else []
    for column in [*columns.unused(), *timed]:
        counter = pd.to_numeric(pd.Series(table.cells[column]).str.replace(",", "."), errors="coerce")
        run = _stretches(cell, ~(counter.groupby(cell).diff() > 0))
        if run.value_counts().median() >= 5 and _only_improves(cost, run):
            raise _steps_or_runs(columns, table.columns[column])
    if cell.value_counts().median() >= 10 and (change == 0).any() and _only_improves(cost, cell):
        raise _steps_or_runs(
            columns, ROW, "each value is at least as good as the one above, as in the log of a run"
        )


def count_evaluations(rows: pd.DataFrame, columns: ResultColumns) -> None:
    """Give the steps their evaluations, where those follow from the table."""
    if rows.step.isna().all():
        return
    header = columns.headers["step"]
    percent = rows.step * (100 if rows.step.max() == 1 else 1)
    if "evaluations" in columns.headers:
        spent = rows.sort_values("step", kind="stable").groupby(_RUN).evaluations
        if (spent.diff() < 0).any() or (spent.nunique() == 1).all():
            rows["evaluations"] = np.nan
            columns.notes.append(
                f"Column {columns.headers['evaluations']!r} does not grow with the steps, and is not used."
            )
    elif fold(header) in _ONE_EVALUATION_EACH:
        rows["evaluations"] = rows.step.round() + (rows.step.min() == 0 or is_optuna(columns.table))
    elif fold(header) == "milestone" and set(percent.round(6)) in map(set, CHECKPOINTS.values()):
        if rows.budget.isna().any() and rows.dimension.notna().all():
            rows["budget"] = rows.budget.fillna(EVALUATIONS_PER_VARIABLE * rows.dimension)
            columns.notes.append(
                "The checkpoints were taken as CEC's, from 1% to 100% of "
                f"{EVALUATIONS_PER_VARIABLE:,} evaluations for each variable."
            )
        rows["evaluations"] = (rows.budget * percent / 100).round()


def fold_curves(rows: pd.DataFrame, columns: ResultColumns) -> tuple[pd.DataFrame, list[Trace | None]]:
    """Turn several rows of one run into its best-so-far curve, and keep the best as the run's result."""
    run = rows.groupby(_RUN, sort=False).ngroup()
    check_runs(run.nunique(), "The table's rows")
    if run.is_unique:
        return rows.copy(), [None] * len(rows)
    rows = rows.iloc[np.lexsort((rows.evaluations, rows.step, run))]
    run = run[rows.index]
    _check_sense(rows[rows.assumed & np.isfinite(rows.objective)], run, columns)
    ends = np.flatnonzero(~run.duplicated(keep="last"))
    runs = rows.iloc[ends].copy()
    values = np.split(rows[["evaluations", "objective", "violation"]].to_numpy(float), ends[:-1] + 1)
    bests = [_improvements(entries, sign) for entries, sign in zip(values, runs.sign, strict=True)]
    found = np.array([len(best) > 0 for best in bests])
    if found.any():
        runs.loc[found, ["objective", "violation"]] = np.array([best[-1, 1:] for best in bests if len(best)])
    if is_optuna(columns.table):
        runs["seconds"] = rows.seconds.groupby(run).sum(min_count=1).to_numpy()
    traces = list(map(_trace, bests))
    steps = f"steps in {columns.headers['step']!r}" if rows.step.notna().any() else "rows"
    curves = (
        "as its convergence curve" if any(traces) else "for their best value, as no evaluations are given"
    )
    columns.notes.append(
        f"The {len(rows):,} rows make {count(len(runs), 'run')}. Each run's {steps} were read {curves}."
    )
    return runs, traces


def _check_sense(rows: pd.DataFrame, run: pd.Series, columns: ResultColumns) -> None:
    """Where the sense is only assumed, the values must not look maximised. That would keep the worst."""
    run = run[rows.index]
    values = rows.objective.groupby(run)
    places = values.rank() - (values.transform("size") + 1) / 2
    order = values.cumcount() - (values.transform("size") - 1) / 2
    if not places.any():
        return
    trend = np.corrcoef(places, order)[0, 1] * np.sqrt(len(rows) - run.nunique())  # a z-score
    rising = trend > 2.3 or not (values.diff() < 0).any()
    if is_optuna(columns.table):  # it does not export its direction, but trials crowd at the better end
        height = (values.median() - values.min()) / (values.max() - values.min())
        rising = trend > 1.6 or (trend > -1.6 and height.median() > 0.6)
    if rising:
        raise ImportDoubtError(
            f"{columns.table.name} does not state the sense of its objective, and its runs look maximised.",
            {"it is maximised": ImportOptions(sense="max"), "it is minimised": ImportOptions(sense="min")},
        )


def _improvements(entries: np.ndarray, sign: float) -> np.ndarray:
    """Of (rows, 3) evaluations, objectives and violations, the rows that beat all before them."""
    entries = entries[np.isfinite(entries[:, 1])]
    place = np.argsort(ranked(sign * entries[:, 1], entries[:, 2]))
    return entries[place == np.minimum.accumulate(place)]


def _trace(entries: np.ndarray) -> Trace | None:
    if not len(entries) or np.isnan(entries[:, 0]).any():
        return None
    counts = np.maximum(entries[:, 0], 1).astype(np.int64)
    last = np.append(np.diff(counts) > 0, True)
    return Trace(counts[last], entries[last, 1], entries[last, 2])
