"""The form's widgets. Each shows one cell, and stores what is entered in the draft at once."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import streamlit as st

from eacop.app.web.widgets.basics import reporting_errors
from eacop.app.web.widgets.markdown import plain
from eacop.problems.models.editor.draft import Draft, Place
from eacop.problems.models.editor.form import FIELD_LABELS, Form
from eacop.problems.models.editor.trial import ModelTrial

_MARK = "outline: 2px solid #e5484d; outline-offset: -1px; border-radius: 0.45rem"
_BOXES = "[data-testid$=RootElement], [data-testid=stFileUploaderDropzone], div:has(> input[role=combobox])"


class FormColumn(NamedTuple):
    """A column of a table. It is a text box, unless it has `options` or is a `tick` box.

    `options` may map each value to its title.
    """

    field: str
    width: float = 2
    example: str = ""
    options: Sequence[str] | Mapping[str, str] | None = None
    tick: bool = False
    title: str = ""


def keep(draft: Draft) -> None:
    with reporting_errors():
        draft.keep()
    st.query_params.from_dict({"draft": draft.id})


class Inputs:
    def __init__(self, trial: ModelTrial) -> None:
        self.trial, self.form, self.draft = trial, trial.form, trial.form.draft

    def key(self, place: Place) -> str:
        """Only letters and digits, since it is also a class in CSS."""
        return "cell" + hashlib.sha256(repr((self.draft.id, *place)).encode()).hexdigest()[:16]

    def text(self, place: Place, example: str = "", **options: Any) -> None:
        st.text_input(placeholder=example, autocomplete="off", **self.bound(place, str), **options)

    def choice(self, place: Place, offered: Iterable[str], example: str = "", **options: Any) -> None:
        """It can be cleared if it has an `example`. A value that is not on offer is kept."""
        titles = offered if isinstance(offered, Mapping) else {each: each for each in offered}
        st.selectbox(
            options=list(dict.fromkeys([*titles, *filter(None, [self.form[place]])])),
            index=None if example else 0,
            format_func=lambda value: titles.get(value, value),
            placeholder=example,
            **self.bound(place, lambda value: value or None),
            **options,
        )

    def columns(self, place: Place, example: str, also: Mapping[str, str] | None = None) -> None:
        """Any number of the data's columns, and of the values in `also`, which have titles."""
        titles = also or {}
        bound = self.bound(place, lambda value: [value] if value and isinstance(value, str) else list(value))
        st.multiselect(
            options=list(dict.fromkeys([*headers(self.form), *titles, *st.session_state[bound["key"]]])),
            format_func=lambda value: titles.get(value, value),
            placeholder=example,
            **bound,
        )

    def bound(self, place: Place, shown: Any) -> dict[str, Any]:
        """The keywords that tie a widget to a cell. `shown` turns the cell's value into the widget's."""
        draft, state, latest = self.draft, st.session_state, f"{self.key(place)} shows"
        value = shown(draft[place] or self.form[place])
        # A new proposal gets a new widget, since the browser may yet send the old one's value as if typed.
        turn, before = state.get(latest, (0, value))
        turn += before != value
        state[latest], key = (turn, value), f"{self.key(place)}-{turn}"
        state.setdefault(key, value)  # setting it every time would wipe out what is being typed just now

        def enter() -> None:
            if state[latest][0] == turn:
                state[latest] = turn, state[key]
            elif state[key] == value:
                return
            self.form.enter(place, "" if state[key] is None else state[key])
            keep(draft)

        return {"label": plain(self.form.label(place)), "key": key, "on_change": enter}

    def table(
        self,
        table: str,
        rows: Mapping[str, str],
        columns: Sequence[FormColumn],
        heading: str = "",
        width: float = 2,
    ) -> None:
        """`rows` gives each row's title in Markdown. With a `heading`, these make a first column."""
        widths = [*[width] * bool(heading), *(column.width for column in columns)]
        titles = [column.title or FIELD_LABELS[table].get(column.field, "") for column in columns]
        with st.container(gap="xxsmall"):
            header = st.columns(widths, gap="xsmall", vertical_alignment="bottom")
            for cell, title in zip(header, [*filter(None, [heading]), *titles], strict=True):
                cell.caption(title)
            for number, (row, title) in enumerate(rows.items()):
                with st.container(gap="xxsmall", key=self.key(Place("", table, row))):
                    cells = st.columns(widths, gap="xsmall", vertical_alignment="center")
                    if heading:
                        cells[0].markdown(title)
                    for cell, column in zip(cells[bool(heading) :], columns, strict=True):
                        with cell:
                            self._cell(Place(column.field, table, row), column, not number or bool(heading))
                    self.show_faults(*(each for each in self.trial.faults if each[1:] == (table, row)))

    def growing(self, table: str, columns: Sequence[FormColumn]) -> None:
        """A list that always ends in one blank row. Emptying a row removes it from the model."""
        rows = list(self.form.cells.get(table, {}))
        if not rows or rows[-1] in self.form.rows(table):
            rows.append(str(max((int(row) for row in rows if row.isdecimal()), default=0) + 1))
        self.table(table, dict.fromkeys(rows, ""), columns)

    def fields(self, examples: Mapping[str, str], each_row: int = 4) -> None:
        """Single text fields side by side."""
        for number, (field, example) in enumerate(examples.items()):
            if number % each_row == 0:
                row = st.columns(each_row, gap="small")
            with row[number % each_row]:
                self.text(Place(field), example)
        self.show_faults(*map(Place, examples))

    def show_faults(self, *places: Place) -> None:
        for place in filter(self.trial.faults.__contains__, places):
            if place not in self.trial.answers:
                st.error(plain(self.trial.faults[place]), icon=":material/error:")
                continue
            with st.container(border=True, gap="xsmall"):
                st.info(plain(self.trial.faults[place]), icon=":material/help:")
                buttons = st.container(horizontal=True, gap="xsmall")
                for answer, cells in self.trial.answers[place].items():
                    # With this key, a click never answers another question than the one that was shown.
                    key = self.key(place._replace(field=repr((place.field, answer, cells))))
                    if cells:
                        buttons.button(plain(answer), key, on_click=self._answer, args=(cells,))
                    else:
                        st.caption(plain(answer))

    def _answer(self, cells: Mapping[Place, Any]) -> None:
        for place, value in cells.items():
            self.form.enter(place, value)
        keep(self.draft)

    def expander(self, title: str, *contents: str, filled: bool = False) -> Any:
        """It opens for a fault in its `contents`, which are tables and single fields, and then stays open."""
        opened = f"{self.draft.id} {title}"
        faulty = any((each.table or each.field) in contents for each in self.trial.faults)
        if faulty or filled:
            st.session_state[opened] = True
        return st.expander(title, st.session_state.get(opened, False))

    def style(self) -> str:
        """Proposed values are in italics, and a cell with a fault has a red frame."""
        faulty = [each._replace(row="") if not each.table else each for each in self.trial.faults]
        return (
            f"<style>{self._classes(self.form.proposed)} input {{ font-style: italic }} "
            f"{self._classes(faulty)} :is({_BOXES}) {{ {_MARK} }}</style>"
        )

    def _classes(self, places: Iterable[Place]) -> str:
        return f":is({', '.join(f'[class*=st-key-{self.key(place)}]' for place in places)})"

    def _cell(self, place: Place, column: FormColumn, with_example: bool) -> None:
        hidden: Any = {"label_visibility": "collapsed"}
        if not column.field:
            if note := self.form.notes.get((place.table, place.row)):
                st.caption(plain(note))
        elif column.tick:
            st.checkbox(**self.bound(place, bool), **hidden)
        elif column.options is not None:
            self.choice(place, column.options, column.example, **hidden)
        elif place.field == "initial" and (equation := self.form.initial_equation(place.row)):
            st.caption(f"On line {equation.line}")
        else:
            self.text(place, column.example * with_example, **hidden)


def headers(form: Form) -> tuple[str, ...]:
    return () if form.sheet is None else form.sheet.table.columns


def section(title: str, advice: str) -> None:
    with st.container(gap=None):
        st.markdown(f"**{title}**")
        st.caption(advice)
