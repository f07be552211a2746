"""Take in another optimiser's results, from a table or a benchmarking platform's logs, after a preview."""

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets import state
from eacop.app.web.widgets.basics import empty_state
from eacop.app.web.widgets.markdown import plain
from eacop.app.web.widgets.results import show_table
from eacop.experiments import control
from eacop.experiments.exchange.importing import logs
from eacop.experiments.exchange.importing.columns import FIELDS, KNOWN_HEADERS, match_columns
from eacop.experiments.exchange.importing.reading import Imported, read_runs
from eacop.experiments.report.figures.one_problem import styles_of
from eacop.experiments.report.tables import ranking_table
from eacop.problems.tables import DataTable, read_table

_MAIN_FIELDS = ("problem", "method", "objective", "run", "evaluations")
_SENSES = {"As the table says": "", "Minimised": "min", "Maximised": "max"}
_EXAMPLE = """problem,method,run,objective,evaluations
Branin,My optimiser,1,0.397901,5000
Branin,My optimiser,2,0.397887,5000
Easom,My optimiser,1,-0.99998,5000"""


def render() -> None:
    st.title("Import results", anchor=False)
    upload = st.file_uploader(
        "A table of runs (CSV, TSV or xlsx), or results from IOHprofiler or COCO (zip or tgz)",
        max_upload_size=100,
    )
    if upload is None:
        empty_state(
            "Rank any optimiser beside ours",
            "Give a table with one row per run, and at least its problem, its method and its best objective. "
            "Several rows for one run, each with its evaluations, are read as a convergence curve. "
            "Columns may have other names. Or give the folder that IOHprofiler or COCO wrote, packed as one "
            "archive. Its runs on BBOB then compare with those that you make here.",
        )
        st.code(_EXAMPLE, language=None)
        return

    source = upload.name, upload.getvalue()
    imported = (_from_logs if logs.holds_logs(source) else _from_table)(upload.file_id, source)
    _preview(imported)

    with st.form("import", border=False), st.container(horizontal=True, vertical_alignment="bottom"):
        suggested = control.free_name(state.workspace(), logs.bare_name(source)[:60] or "Imported")
        name = st.text_input("Name of the new study", suggested, width=420).strip()
        confirmed = st.form_submit_button("Import", type="primary")
    if confirmed:
        control.import_study(state.workspace(), name, imported.runs, imported.traces)
        navigation.go_to("compare", study=name)


def _from_logs(file_id: str, source: tuple[str, bytes]) -> Imported:
    method = st.text_input(
        "One method for all runs",
        placeholder="The algorithms' own names",
        key=f"import-{file_id}-one-method",
        width=420,
    )
    return _read_logs(file_id, method, source)


def _from_table(file_id: str, source: tuple[str, bytes]) -> Imported:
    table = _read_table(file_id, source)
    st.subheader("What was read", anchor=False)
    st.dataframe(table.preview(5), hide_index=True)
    st.caption(plain(" ".join([f"Rows: {len(table):,}.", *table.notes])))
    st.subheader("Columns", anchor=False)
    chosen, fixed = _pick_columns(table, file_id)
    return read_runs(table, match_columns(table, chosen), fixed)


@st.cache_resource(max_entries=1, ttl=3600, show_spinner="Reading the runs")
def _read_logs(file_id: str, method: str, _source: tuple[str, bytes]) -> Imported:
    return logs.read_logs(_source, method)


@st.cache_resource(max_entries=1, ttl=3600, show_spinner="Reading the table")
def _read_table(file_id: str, _source: tuple[str, bytes]) -> DataTable:
    return read_table(_source, expect=KNOWN_HEADERS)


def _pick_columns(table: DataTable, file_id: str) -> tuple[dict[str, str | None], dict[str, str]]:
    """The header chosen for each field, and the values given for all rows."""
    guessed = match_columns(table)

    def pick(field: str) -> str | None:
        return st.selectbox(
            f"{field.replace('_', ' ').capitalize()} column",
            [None, *table.columns],
            index=table.columns.index(guessed[field]) + 1 if field in guessed else 0,
            format_func=lambda header: header or "(no column)",
            help=FIELDS[field].meaning,
            key=f"import-{file_id}-{field}",
        )

    chosen, fixed = {}, {}
    *places, last = st.columns(len(_MAIN_FIELDS) + 1)
    for field, place in zip(_MAIN_FIELDS, places, strict=True):
        with place:
            chosen[field] = pick(field)
            if field in ("problem", "method") and not chosen[field]:
                fixed[field] = st.text_input(f"One {field} for all rows", key=f"import-{file_id}-one-{field}")
    fixed["sense"] = _SENSES[last.selectbox("The objective is", list(_SENSES), key=f"import-{file_id}-all")]
    others = [field for field in FIELDS if field not in _MAIN_FIELDS]
    with st.expander(f"More columns ({sum(field in guessed for field in others)} recognised)"):
        grid = st.columns(len(_MAIN_FIELDS) + 1)
        for number, field in enumerate(others):
            with grid[number % len(grid)]:
                chosen[field] = pick(field)
    return chosen, fixed


def _preview(imported: Imported) -> None:
    comparison = imported.comparison()
    st.subheader("Preview", anchor=False)
    st.write(plain(f"{imported.summary} {comparison.verdict}"))
    if imported.notes:
        st.info(plain("\n".join(imported.notes)))
    show_table(ranking_table(comparison), styles_of(comparison))
