"""A page of runs as a table."""

from typing import Any

import pandas as pd
import streamlit as st

from eacop.app.web.widgets.results import wide_enough
from eacop.experiments.formatting import MISSING, digits_apart, moment, number
from eacop.experiments.report.figures.across_runs import VIOLATION
from eacop.problems.catalogue import entries
from eacop.storage.mlflow.history import LoggedRun, Query, SearchField
from eacop.storage.mlflow.listing import as_number, field_label
from eacop.storage.mlflow.names import NOTE, is_reserved

_FIGURES = {key: key.capitalize() for key in ("objective", "violation", "gap", "solved", "evaluations")}
_FIGURES |= {"failures": "Failed evaluations", "seconds": "Seconds"}
_NAMES = ("Study", "Problem", "Method", "Name")
_HEADER, _ROW = 36, 33
# What the title, the filters and the pager take of the window's height.
_AROUND = "19.75rem"
_ROWS_ABOVE_DETAIL = 7
# Streamlit has no height that follows the window. The table's toolbar lies above its container.
_STYLE = """<style>
div:has(> .st-key-history_table) { height: %s; flex: none; }
div:has(> .st-key-history_table), .st-key-history_table, .st-key-history_table > div { overflow: visible; }
</style>"""


def show(
    runs: list[LoggedRun], query: Query, experiments: dict[str, str], key: str, ticked: list[str]
) -> list[LoggedRun]:
    """Fills the window, or leaves room for the detail of the runs that are ticked. Returns those."""
    rows = [row for row, run in enumerate(runs) if run.id in ticked]
    elsewhere = len(ticked) > len(rows)
    rows = st.session_state[key].selection.rows if key in st.session_state else rows
    whole = _HEADER + _ROW * len(runs) + 1
    least = min(whole, _HEADER + _ROW * _ROWS_ABOVE_DETAIL + 1)
    height = f"{least}px" if rows or elsewhere else f"clamp({least}px, 100vh - {_AROUND}, {whole}px)"
    st.html(_STYLE % height)
    frame = _frame(runs, query, experiments)
    with st.container(key="history_table", height=least, border=False):
        event = st.dataframe(
            _styled(frame),
            column_config=wide_enough(frame, _NAMES),
            hide_index=True,
            height="stretch",
            placeholder="",
            on_select="rerun",
            selection_default={"selection": {"rows": rows}},
            key=key,
        )
    return [runs[row] for row in event.selection.rows]


def _frame(runs: list[LoggedRun], query: Query, experiments: dict[str, str]) -> pd.DataFrame:
    """Numbers stay numbers, so that a click on a heading sorts them as such."""
    studies = {key: name for name, key in experiments.items()}
    names = {entry.id: entry.name for entry in entries()}
    columns: dict[str, list[Any]] = {
        "Study": [studies.get(run.experiment_id, "") for run in runs]
        if len(query.experiment_ids) > 1
        else [],
        "Problem": [names.get(problem := run.params.get("problem", ""), problem) for run in runs],
        "Method": [run.params.get("method", "") for run in runs],
        "Run": _numbers_if_all([run.params.get("run") for run in runs]),
        "Name": ["" if "run" in run.params else run.name for run in runs],
        "Status": list(map(_status, runs)),
    }
    usual = {SearchField("metrics", key): heading for key, heading in _FIGURES.items()}
    for field in [*query.fields, *usual]:
        heading = usual.get(field, field_label(field))
        if field.kind != "attributes" and field.key not in ("problem", "method", "run"):
            values = [run.value(field) for run in runs]
            columns.pop(heading, None)
            columns[heading] = _numbers_if_all(values) if field.kind == "params" else values
    if not any(run.infeasible for run in runs) and VIOLATION not in query.fields:
        del columns["Violation"]
    columns["Solved"] = [{0.0: "no", 1.0: "yes"}.get(solved, "") for solved in columns["Solved"]]
    columns["Started"] = [moment(run.started) for run in runs]
    columns["Tags"] = [
        ", ".join(f"{k}={v}" if v else k for k, v in run.tags.items() if not is_reserved(k)) for run in runs
    ]
    columns["Note"] = [run.tags.get(NOTE, "") for run in runs]
    filled = {name: cells for name, cells in columns.items() if set(cells) - {None, "", MISSING}}
    return pd.DataFrame(filled)


def _status(run: LoggedRun) -> str:
    words = [run.status.lower()] * (run.status != "FINISHED" or not run.infeasible)
    return ", ".join(words + ["infeasible"] * run.infeasible)


def _numbers_if_all(texts: list[Any]) -> list[Any]:
    """Unless one is no number, or has more digits than a browser keeps."""
    numbers = [as_number(text) for text in texts]
    exact = (n is not None and abs(n) < 2**53 for n, text in zip(numbers, texts, strict=True) if text)
    return numbers if all(exact) else texts


def _styled(frame: pd.DataFrame) -> Any:
    def shown(heading: str) -> Any:
        if heading in ("Evaluations", "Failed evaluations"):
            return "{:,.0f}"
        if (frame[heading].dropna() % 1 == 0).all() and frame[heading].abs().max() < 2**53:
            return "{:.0f}"
        digits = 3 if heading in ("Violation", "Gap", "Seconds") else min(digits_apart(frame[heading]), 9)
        return lambda value: number(value, digits)

    return frame.style.format({name: shown(name) for name in frame.select_dtypes("number")}, na_rep="")
