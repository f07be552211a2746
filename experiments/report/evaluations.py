"""What all of a run's evaluations show."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from eacop.charts import evaluations as charts
from eacop.errors import InputError
from eacop.evaluation_table import EvaluationTable
from eacop.experiments.analysis.table import Table
from eacop.experiments.report.section import Section
from eacop.importance import importance

_MOST_CAUSES = 8


def sections(table: EvaluationTable) -> Iterator[Section]:
    """One at a time, since the last may take seconds."""
    if not table.failed.all():
        caption = "The large dot is the best evaluation. " * bool(table.feasible.any())
        caption += "Failed evaluations stand in a row at the top." * bool(table.failed.any())
        draw = partial(charts.variable_charts, table)
        yield Section("The objective against each variable", draw=draw, chart_caption=caption)
        yield Section("Parallel coordinates", draw=partial(charts.parallel_charts, table))
    if table.failed.any():
        title = "Where the model fails"
        yield Section(title, tables=[_causes(table, title)], draw=partial(charts.failure_charts, table))
    try:
        draw = partial(charts.importance_charts, table)
        yield Section("Which variables matter", sentences=[importance(table).trust], draw=draw)
    except InputError as error:
        yield Section("Which variables matter", sentences=[str(error)])


def _causes(table: EvaluationTable, title: str) -> Table:
    """Messages that differ only in their numbers count as one, for which the first stands."""
    causes = pd.Series(table.causes[table.failed])
    alike = causes.groupby(causes.str.replace(r"(?<!\w)[-+]?\d[\d.]*(e[-+]?\d+)?", "", regex=True))
    counted = alike.agg(Cause="first", Evaluations="size").sort_values("Evaluations", ascending=False)
    caption = f"{len(causes):,} of {len(table.points):,} evaluations failed."
    if len(counted) < causes.nunique():
        caption += " Messages that differ only in their numbers are counted together."
    if len(counted) > _MOST_CAUSES:
        caption += f" These are the commonest of {len(counted):,} causes."
    return Table(title, counted.head(_MOST_CAUSES).reset_index(drop=True), caption, texts=["Cause"])
