"""The form's widgets. Each shows one cell, and stores what is entered in the draft at once."""

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import streamlit as st

from eacop.app.web.widgets import address
from eacop.app.web.widgets.basics import plain, reporting_errors
from eacop.errors import listing
from eacop.problems.fields import Keys
from eacop.problems.models.editor.draft import EQUATIONS, PLANS, Draft
from eacop.problems.models.editor.form import entry_of, title
from eacop.problems.models.editor.trial import ModelTrial

# Streamlit's time for a redraw grows with the square of the number of widgets.
_ROWS_A_PAGE = 10
_MARK = "outline: 2px solid #e5484d; outline-offset: -1px; border-radius: 0.45rem"
_BOXES = "[data-testid$=RootElement], [data-testid=stFileUploaderDropzone], div:has(> input[role=combobox])"


class FormColumn(NamedTuple):
    """A column of a table. It is a text box, unless it has `options`, or a value for a `tick`.

    `options` may map each value to its title. A column without a `field` shows why the row was proposed.
    """

    field: str
    width: float = 2
    example: str = ""
    options: Sequence[str] | Mapping[Any, str] | None = None
    tick: bool | str = False
    title: str = ""


def keep(draft: Draft) -> None:
    with reporting_errors():
        draft.keep()
    if draft.kind not in PLANS:  # whose address must still open the form once the draft has been saved
        address.clear("new", "edit", "model")
    address.write("draft", draft.id)


class Inputs:
    def __init__(self, trial: ModelTrial) -> None:
        self.trial, self.form, self.draft = trial, trial.form, trial.form.draft

    def key(self, cell: Keys) -> str:
        """Only letters and digits, since it is also a class in CSS."""
        return "cell" + hashlib.sha256(repr((self.draft.id, *cell)).encode()).hexdigest()[:16]

    def text(self, cell: Keys, example: str = "", **options: Any) -> None:
        st.text_input(placeholder=example, autocomplete="off", **self.bound(cell), **options)

    def choice(self, cell: Keys, offered: Iterable[Any], example: str = "", **options: Any) -> None:
        """It can be cleared if it has an `example`. A value that is not on offer is kept."""
        titles = offered if isinstance(offered, Mapping) else {each: each for each in offered}
        st.selectbox(
            options=list(dict.fromkeys([*titles, *filter(None, [self.form[cell]])])),
            index=None if example else 0,
            format_func=lambda value: titles.get(value, value),
            placeholder=example,
            **self.bound(cell, lambda value: None if value == "" else value),
            **options,
        )

    def several(
        self, cell: Keys, offered: Iterable[str], example: str, titles: Mapping[str, str] = {}
    ) -> None:
        """Any number of the values on offer, and of those that have `titles`."""
        bound = self.bound(cell, lambda value: [value] if value and isinstance(value, str) else list(value))
        st.multiselect(
            options=list(dict.fromkeys([*offered, *titles, *st.session_state[bound["key"]]])),
            format_func=lambda value: titles.get(value, value),
            placeholder=example,
            **bound,
        )

    def tick(self, cell: Keys, meaning: bool | str, **options: Any) -> None:
        bound = self.bound(cell, lambda value: value == meaning, lambda ticked: meaning if ticked else "")
        st.checkbox(**bound | options)

    def bound(
        self,
        cell: Keys,
        shown: Callable[[Any], Any] = str,
        stored: Callable[[Any], Any] = lambda value: "" if value is None else value,
    ) -> dict[str, Any]:
        """The keywords that tie a widget to a cell. `shown` and `stored` convert between their values."""
        # One entry for all cells, since Streamlit goes through the whole state for each widget.
        draft, state, latest = self.draft, st.session_state, st.session_state.setdefault("cells", {})
        name = self.key(cell)
        value = shown(draft[cell] or self.form[cell])
        # A new proposal gets a new widget, since the browser may yet send the old one's value as if typed.
        turn, before = latest.get(name, (0, value))
        turn += before != value
        latest[name], key = (turn, value), f"{name}-{turn}"
        state.setdefault(key, value)  # setting it every time would wipe out what is being typed just now

        def enter() -> None:
            if latest[name][0] == turn:
                latest[name] = turn, state[key]
            elif state[key] == value:
                return
            self._enter({cell: stored(state[key])})

        return {"label": plain(self.form.label(cell)), "key": key, "on_change": enter}

    def table(
        self,
        cell_at: Callable[[str, str], Keys],
        rows: Mapping[str, str],
        columns: Sequence[FormColumn],
        heading: str = "",
        width: float = 2,
    ) -> None:
        """`rows` gives each row's title in Markdown. With a `heading`, these make a first column.

        Args:
            cell_at: Gives the cell of a row and a field.
        """
        first = next(iter(rows))
        titles = [each.title or (each.field and title(cell_at(first, each.field))) for each in columns]
        widths = [each.width for each in columns]
        if heading:
            titles, widths = [heading, *titles], [width, *widths]
        faults = {}
        for row in rows:
            entries = {entry_of(cell_at(row, each.field)) for each in columns}
            faults[row] = [each for each in self.form.faults if entry_of(each) in entries]
        table = st.container(gap="xxsmall")
        shown = self.page_of(list(rows), *(each.field for each in columns))
        if pages := {i // _ROWS_A_PAGE + 1 for i, row in enumerate(rows) if faults[row] and row not in shown}:
            st.error(
                f"See the marked fields on page {listing(list(map(str, sorted(pages))))}.",
                icon=":material/error:",
            )
        with table:
            header = st.columns(widths, gap="xsmall", vertical_alignment="bottom")
            for box, text in zip(header, titles, strict=True):
                box.caption(text)
            for row in shown:
                cells = [cell_at(row, each.field) for each in columns]
                with st.container(gap="xxsmall", key=self.key(("row", *entry_of(cells[0])))):
                    boxes = list(st.columns(widths, gap="xsmall", vertical_alignment="center"))
                    if heading:
                        boxes.pop(0).markdown(rows[row])
                    for box, cell, column in zip(boxes, cells, columns, strict=True):
                        with box:
                            self._cell(cell, row, column, with_example=row == first or bool(heading))
                    self.show_faults(*faults[row])

    def page_of(self, rows: Sequence[str], *table: str) -> Sequence[str]:
        """The rows to draw, with buttons for the others if there are many. The words name the table."""
        if len(rows) <= _ROWS_A_PAGE:
            return rows
        page = st.pagination(math.ceil(len(rows) / _ROWS_A_PAGE), key=self.key(("page", *table)))
        return rows[(page - 1) * _ROWS_A_PAGE :][:_ROWS_A_PAGE]

    def growing(self, table: str, columns: Sequence[FormColumn]) -> None:
        """A list that always ends in one blank row. Emptying a row removes it from the model."""
        rows = list(self.form.table(table))
        if not rows or rows[-1] in self.form.rows(table):
            rows.append(str(max((int(row) for row in rows if row.isdecimal()), default=0) + 1))
        self.table(lambda row, field: (table, row, field), dict.fromkeys(rows, ""), columns)

    def fields(self, examples: Mapping[Keys, str], each_row: int = 4) -> None:
        """Single text fields side by side."""
        for number, (cell, example) in enumerate(examples.items()):
            if number % each_row == 0:
                row = st.columns(each_row, gap="small")
            with row[number % each_row]:
                self.text(cell, example)
        self.show_faults(*examples)

    def show_faults(self, *cells: Keys) -> None:
        faults, answers = self.form.faults, self.form.answers
        for cell in filter(faults.__contains__, cells):
            if cell not in answers:
                st.error(plain(faults[cell]), icon=":material/error:")
                continue
            with st.container(border=True, gap="xsmall"):
                st.info(plain(faults[cell]), icon=":material/help:")
                buttons = st.container(horizontal=True, gap="xsmall")
                for answer, entered in answers[cell].items():
                    # With this key, a click never answers another question than the one that was shown.
                    key = self.key((*cell, answer, repr(entered)))
                    if entered:
                        buttons.button(plain(answer), key, on_click=self._enter, args=(entered,))
                    else:
                        st.caption(plain(answer))

    def expander(self, heading: str, *contents: Keys, filled: bool = False) -> Any:
        """It opens for a fault in its `contents`, which are tables and single fields, and then stays open."""
        opened = f"{self.draft.id} {heading}"
        if filled or any(cell[: len(each)] == each for cell in self.form.faults for each in contents):
            st.session_state[opened] = True
        return st.expander(heading, st.session_state.get(opened, False))

    def style(self) -> str:
        """Proposed values are in italics, and a cell with a fault has a red frame."""
        faulty = [EQUATIONS if cell[:1] == EQUATIONS else cell for cell in self.form.faults]
        return (
            f"<style>{self._classes(self.form.proposed)} input {{ font-style: italic }} "
            f"{self._classes(faulty)} :is({_BOXES}) {{ {_MARK} }}</style>"
        )

    def _enter(self, values: Mapping[Keys, Any]) -> None:
        for cell, value in values.items():
            self.form.enter(cell, value)
        keep(self.draft)

    def _classes(self, cells: Iterable[Keys]) -> str:
        return f":is({', '.join(f'[class*=st-key-{self.key(cell)}]' for cell in cells)})"

    def _cell(self, cell: Keys, row: str, column: FormColumn, with_example: bool) -> None:
        hidden: Any = {"label_visibility": "collapsed"}
        if not column.field:
            if note := self.form.notes.get(row):
                st.caption(plain(note))
        elif column.tick:
            self.tick(cell, column.tick, **hidden)
        elif column.options is not None:
            self.choice(cell, column.options, column.example, **hidden)
        elif column.field == "initial" and (equation := self.form.initial_equation(row)):
            st.caption(f"On line {equation.line}")
        else:
            self.text(cell, column.example if with_example else "", **hidden)


def section(heading: str, advice: str) -> None:
    with st.container(gap=None):
        st.markdown(f"**{heading}**")
        st.caption(advice)
