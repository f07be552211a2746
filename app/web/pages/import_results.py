"""Take in another optimiser's results, from a table or a benchmarking platform's logs, after a preview."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets import state
from eacop.app.web.widgets.basics import empty_state, plain
from eacop.app.web.widgets.results import show_table
from eacop.errors import listing
from eacop.experiments import control
from eacop.experiments.exchange.importing import logs
from eacop.experiments.exchange.importing.columns import EXPORT_FIELDS, FIELDS, ResultColumns
from eacop.experiments.exchange.importing.logs.files import LogFiles
from eacop.experiments.exchange.importing.opening import holds_table, open_table, opened, sheets_of
from eacop.experiments.exchange.importing.options import ImportDoubtError, ImportOptions
from eacop.experiments.exchange.importing.reading import Imported, read_runs
from eacop.experiments.report.tables import problem_table, ranking_table
from eacop.problems.data import DataTable, workbook
from eacop.text import Source

T = TypeVar("T")

_MAIN_FIELDS = ("problem", "method", "objective", "gap", "run", "evaluations")
_NAME_HELP = {
    "problem": "Any name, an id such as cec2005/f09-d10, or cec2005 for that suite's numbered functions.",
    "method": "The optimiser's name, if the table does not state it.",
}
_SPLITS = {
    "problem": "Columns that tell problems apart",
    "method": "Columns that tell methods apart",
    "run": "Columns that only tell repeats apart",
}
_PREVIEWED_ROWS = 12
_SENSES = {"As the table says": "", "Minimised": "min", "Maximised": "max"}
_EXAMPLE = """problem,method,run,objective,evaluations
Branin,My optimiser,1,0.397901,5000
Branin,My optimiser,2,0.397887,5000
Easom,My optimiser,1,-0.99998,5000"""


def render() -> None:
    st.title("Import results", anchor=False)
    upload = st.file_uploader(
        "A table of runs (CSV, TSV or xlsx), or results from IOHprofiler, COCO or CEC (zip or tgz)",
        max_upload_size=100,
    )
    if upload is None:
        empty_state(
            "Rank any optimiser beside ours",
            "Give a table with one row per run, and at least its problem, its method and its best objective. "
            "Columns may have other names. Optuna's trials, Nevergrad's and CEC's results, logs by iteration "
            "and sheets with a column for each method are read as they are. "
            "Or give the folder that IOHprofiler or COCO wrote, packed as one "
            "archive. Its runs on BBOB then compare with those that you make here.",
        )
        st.code(_EXAMPLE, language=None)
        return

    source = upload.name, upload.getvalue()
    contents = _opened(upload.file_id, source)
    is_workbook = isinstance(contents, tuple) and contents[1].startswith(workbook.SIGNATURE)
    encoding = "" if is_workbook else _pick_encoding(upload.file_id)
    imported = (_from_table if holds_table(contents) else _from_logs)(upload.file_id, contents, encoding)
    _preview(imported)

    with st.form("import", border=False), st.container(horizontal=True, vertical_alignment="bottom"):
        suggested = control.free_name(state.workspace(), logs.bare_name(source)[:60] or "Imported")
        name = st.text_input("Name of the new study", suggested, width=420).strip()
        confirmed = st.form_submit_button("Import", type="primary")
    if confirmed:
        control.import_study(state.workspace(), name, imported.runs, imported.traces)
        navigation.go_to("compare", study=name)


def _pick_encoding(file_id: str) -> str:
    return st.text_input(
        "Encoding",
        placeholder="UTF-8, UTF-16 or Windows-1252",
        help="Name any other, such as cp1250, cp1251 or shift_jis.",
        key=f"import-{file_id}-encoding",
        width=420,
    ).strip()


def _from_logs(file_id: str, source: Source | LogFiles, encoding: str) -> Imported:
    method = st.text_input(
        "One method for all runs",
        placeholder="The algorithms' own names",
        key=f"import-{file_id}-one-method",
        width=420,
    )
    return _read_logs(file_id, method, encoding, source)


def _from_table(file_id: str, source: Source | LogFiles, encoding: str) -> Imported:
    options = ImportOptions(sheets=_pick_sheets(file_id, source), encoding=encoding)
    table, options = _asking(file_id, lambda said: _open_table(file_id, said.flags(), source, said), options)
    st.subheader("What was read", anchor=False)
    st.dataframe(table.preview(5), hide_index=True)
    st.caption(plain(" ".join([f"Rows: {len(table):,}.", *table.notes])))
    st.subheader("Columns", anchor=False)
    key = f"import-{file_id}-{hash(table.columns)}"
    options |= _pick_columns(table, key)
    return _asking(key, partial(read_runs, table), options)[0]


def _asking(key: str, read: Callable[[ImportOptions], T], options: ImportOptions) -> tuple[T, ImportOptions]:
    """Put each doubt to the user. A question stays on the page, so that its answer can be changed."""
    asked = set()
    while True:
        try:
            return read(options), options
        except ImportDoubtError as error:
            remedies = tuple(each.flags() for each in error.answers.values())
            if remedies in asked:  # the answer is at odds with a choice above
                raise
            asked.add(remedies)
            with st.container(border=True):
                st.write("**This can be read in more than one way.**")
                answer = st.radio(
                    plain(f"{error.doubt} Which is right?"),
                    list(error.answers),
                    index=None,
                    format_func=lambda reading: plain(reading[0].upper() + reading[1:]),
                    key=f"{key}-doubt-{hash(remedies)}",
                )
            if answer is None:
                st.stop()
            options |= error.answers[answer]


@st.cache_resource(max_entries=1, ttl=3600, show_spinner="Opening the file")
def _opened(file_id: str, _source: tuple[str, bytes]) -> Source | LogFiles:
    return opened(_source)


@st.cache_resource(max_entries=1, ttl=3600, show_spinner="Reading the runs")
def _read_logs(file_id: str, method: str, encoding: str, _source: Source | LogFiles) -> Imported:
    return logs.read_logs(_source, method, encoding)


@st.cache_resource(max_entries=1, ttl=3600, show_spinner="Reading the table")
def _open_table(file_id: str, flags: str, _source: Source | LogFiles, _options: ImportOptions) -> DataTable:
    return open_table(_source, _options)


@st.cache_resource(max_entries=1, ttl=3600, show_spinner="Reading the sheets")
def _sheets_of(file_id: str, _file: tuple[str, bytes]) -> tuple[list[str], list[str]]:
    return sheets_of(_file)


def _pick_sheets(file_id: str, source: Source | LogFiles) -> tuple[str, ...]:
    titles, likely = _sheets_of(file_id, source) if isinstance(source, tuple) else ([], [])
    if len(titles) < 2:
        return ()
    sheets = st.multiselect(
        "Sheets that hold the runs",
        titles,
        default=likely if len(likely) == 1 else None,
        placeholder="Choose one or more",
        key=f"import-{file_id}-sheets",
        width=640,
    )
    if not sheets:
        st.info(plain(f"The workbook has the sheets {listing(titles, most=8)}. Choose which to read."))
        st.stop()
    return tuple(sheets)


def _pick_columns(table: DataTable, key: str) -> ImportOptions:
    """Whatever the user set otherwise than it was guessed."""
    guessed, chosen = ResultColumns(table).headers, {}

    def pick(field: str) -> None:
        header = st.selectbox(
            f"{field.replace('_', ' ').capitalize()} column",
            [None, *table.columns],
            index=table.columns.index(guessed[field]) + 1 if field in guessed else 0,
            format_func=lambda header: header or "(no column)",
            help=FIELDS[field].meaning,
            key=f"{key}-{field}",
        )
        if header != guessed.get(field):
            chosen[field] = header

    names = {}
    for field, place in zip(_MAIN_FIELDS, st.columns(len(_MAIN_FIELDS)), strict=True):
        with place:
            pick(field)
            if field in _NAME_HELP:
                names[field] = st.text_input(
                    f"One {field} for all rows", help=_NAME_HELP[field], key=f"{key}-one-{field}"
                )
            elif field == "objective":
                sense = _SENSES[st.selectbox("The objective is", list(_SENSES), key=f"{key}-all")]
    hidden = {*_MAIN_FIELDS, *(EXPORT_FIELDS.keys() - guessed.keys())}
    others = [field for field in FIELDS if field not in hidden]
    with st.expander(f"More columns ({sum(field in guessed for field in others)} recognised)"):
        for start in range(0, len(others), len(_MAIN_FIELDS)):
            for field, place in zip(others[start:], st.columns(len(_MAIN_FIELDS)), strict=False):
                with place:
                    pick(field)
        split: dict[str, str] = {}
        for (field, label), place in zip(_SPLITS.items(), st.columns(len(_SPLITS)), strict=True):
            headers = place.multiselect(label, table.columns, key=f"{key}-split-{field}")
            split |= dict.fromkeys(headers, field)
    return ImportOptions(chosen, split, names["problem"], names["method"], sense)


def _preview(imported: Imported) -> None:
    comparison = imported.comparison()
    st.subheader("Preview", anchor=False)
    st.write(plain(f"{imported.summary} {comparison.verdict}"))
    if imported.notes:
        st.info(plain("\n".join(imported.notes)))
    show_table(ranking_table(comparison))
    if len(comparison.per_problem) <= _PREVIEWED_ROWS:
        show_table(problem_table(comparison))
