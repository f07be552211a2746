"""One model: its check, its text, and what to do with it."""

from contextlib import suppress
from pathlib import Path

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.pages.models.library import kind_badge, open_model
from eacop.app.web.widgets.basics import plain, reporting_errors
from eacop.app.web.widgets.one_click import start_fit
from eacop.app.web.widgets.own_code import Editor, show_remarks
from eacop.app.web.widgets.run_view import show_constraints, show_panels, show_variables
from eacop.app.web.widgets.state import checked
from eacop.errors import InputError
from eacop.experiments.formatting import duration, number
from eacop.optimize import DEFAULT_BUDGET
from eacop.problems import models
from eacop.problems.models.editor.document import open_draft
from eacop.problems.models.editor.draft import TEXT, Draft
from eacop.problems.models.folder import ModelFolder


def show(folder: ModelFolder, path: Path) -> None:
    # These keep their places whatever they hold, so that the text below is not drawn anew under the hand.
    heading, verdict, details = st.container(), st.container(), st.container()
    editor = Editor(folder, path)
    with verdict:
        check = checked(path)
    with heading:
        st.subheader(plain(check.info.name if check.info else folder.title(path)), anchor=False)
        description = check.info.description if check.info else ""
        st.markdown(f"{kind_badge(path)} {plain(description)}")
        _actions(editor, folder, path, check)
        if any(draft.kind != TEXT for draft in Draft.of_model(folder, path)):
            st.info("This is the model as it was saved. Press **Edit** to go on with your unsaved changes.")
    with verdict, reporting_errors():
        if editor.unsaved:
            editor.show_unsaved()
        else:
            _verdict(check)
    with details:
        _report(check)
    editor.show_source(opened=not check.launchable)
    if check.point is not None:
        show_panels(check.point.panels)
        variables, constraints = st.columns([6, 5], gap="large")
        with variables:
            show_variables(check.point)
        with constraints:
            show_constraints(check.point)


def _actions(editor: Editor, folder: ModelFolder, path: Path, check: models.Check) -> None:
    fits = check.launchable and check.info is not None and check.info.residuals and not check.info.noisy
    with st.container(horizontal=True), reporting_errors():
        why = "Find the parameters that fit the data best, and how well they are known."
        if fits and editor.button("Fit", type="primary", icon=":material/show_chart:", help=why):
            start_fit(path)
        if editor.button(
            "Launch a study",
            type="secondary" if fits else "primary",
            icon=":material/rocket_launch:",
            disabled=not check.launchable,
        ):
            navigation.go_to("launch", problem=str(path))
        if _fits_the_form(folder, path, check) and editor.button("Edit", icon=":material/edit:"):
            navigation.go_to("models", edit=folder.label(path))
        why = "Make a copy to change, such as a rival model for the same data."
        if editor.button("Duplicate", icon=":material/content_copy:", help=why):
            open_model(folder, folder.duplicate(path))
        editor.check_button()
        if editor.delete_button():
            navigation.go_to("models")


def _fits_the_form(folder: ModelFolder, path: Path, check: models.Check) -> bool:
    """A file that is not even laid out as a model can be mended only as text."""
    if path.suffix.lower() != ".toml":
        return False
    with suppress(InputError):
        return check.launchable or bool(open_draft(folder, path))
    return False


def _verdict(check: models.Check) -> None:
    if check.error:
        (st.warning if check.launchable else st.error)(plain(check.error))
    elif check.point is not None and not check.warnings:
        st.success("The model works. Below is one trial point, not yet optimised.", icon=":material/check:")


def _report(check: models.Check) -> None:
    if check.point is not None and check.info is not None:
        budget = check.info.budget or DEFAULT_BUDGET
        constraints = check.point.constraints
        met = sum(constraint.state != "violated" for constraint in constraints)
        figures = {
            f"Objective, to {check.info.sense}imise": number(check.point.objective),
            "Variables": f"{check.info.dimension:,}",
            "Constraints met": f"{met:,} of {len(constraints):,}" if constraints else "None set",
            "Time per evaluation": duration(check.seconds),
            f"Time for {budget:,} evaluations": duration(check.duration(budget)),
        }
        for column, (label, value) in zip(st.columns(len(figures)), figures.items(), strict=True):
            column.metric(label, value)
    show_remarks(check, opened=True)
