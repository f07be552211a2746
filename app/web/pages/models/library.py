"""The models in the workspace, the ways to add one, and one model with its check and its text."""

from contextlib import suppress
from pathlib import Path
from typing import NoReturn

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.basics import plain, reporting_errors
from eacop.app.web.widgets.one_click import ICONS, PLAN_BUTTONS, start_fit, start_planned
from eacop.app.web.widgets.own_code import UPLOAD_MEGABYTES, Editor, show_remarks, upload_python
from eacop.app.web.widgets.run_view import show_constraints, show_panels, show_variables
from eacop.app.web.widgets.state import checked
from eacop.errors import InputError
from eacop.experiments.formatting import duration, moment, number
from eacop.optimize import DEFAULT_BUDGET
from eacop.problems import models
from eacop.problems.models import spec
from eacop.problems.models.editor.document import open_draft
from eacop.problems.models.editor.draft import CONTROL, FIT, PLANS, TEXT, Draft
from eacop.problems.models.editor.proposals import proposed_name
from eacop.problems.models.folder import EXAMPLES, ModelFolder
from eacop.problems.references import KINDS

_KIND_NAMES = {"python": "Python", "equations": "Equations", "petab": "PEtab"}


def show(folder: ModelFolder) -> None:
    _listing(folder)
    _drafts(folder)
    st.subheader("Add a model", anchor=False)
    equations, petab, python = (column.container(border=True, height="stretch") for column in st.columns(3))
    with equations:
        st.markdown("**Equations**")
        st.caption("Start from a spreadsheet or a template, or type your rate equations.")
        if st.button("Fit parameters to data", icon=":material/scatter_plot:", width="stretch"):
            navigation.go_to("models", new="fit")
        if st.button("Optimise controls", icon=":material/tune:", width="stretch"):
            navigation.go_to("models", new="control")
    with petab, reporting_errors():
        st.markdown("**PEtab with SBML**")
        st.caption("A zip of one problem: its YAML file, model and tables.")
        upload = st.file_uploader(
            "PEtab zip", "zip", label_visibility="collapsed", max_upload_size=UPLOAD_MEGABYTES
        )
        if upload is not None:
            open_model(folder, folder.add_petab((upload.name, upload.getvalue())))
    with python, reporting_errors():
        _python(folder)
    st.subheader("Or copy an example", anchor=False)
    with st.container(horizontal=True), reporting_errors():
        for example, title in EXAMPLES.items():
            if st.button(title, key=f"example_{example}"):
                open_model(folder, folder.add_example(example))


def open_model(folder: ModelFolder, path: Path) -> NoReturn:
    navigation.go_to("models", model=folder.label(path))


def _kind_badge(path: Path) -> str:
    return f":gray-badge[{_KIND_NAMES[KINDS[path.suffix.lower()]]}]"


def _listing(folder: ModelFolder) -> None:
    entries = folder.titles()
    lead = "These are the models in" if entries else "No models yet. Add one below, or put its files into"
    st.caption(f"{lead} {plain(folder.root)}")
    if not entries:
        return
    with st.container(border=True, gap="xsmall"):
        for path, title in entries.items():
            name, file, changed, launch = st.columns([5, 6, 3, 2], vertical_alignment="center")
            with name:
                navigation.link("models", f"**{plain(title)}**", model=folder.label(path))
            file.markdown(f"{_kind_badge(path)} :small[{plain(folder.label(path))}]")
            changed.caption(f"Changed {moment(path.stat().st_mtime)}")
            with launch:
                navigation.link("launch", "Launch →", problem=str(path))


def _drafts(folder: ModelFolder) -> None:
    if not (drafts := Draft.listed(folder)):
        return
    st.subheader("Not saved yet", anchor=False)
    with st.container(border=True, gap="xsmall"):
        for draft in drafts:
            name, what, changed, discard = st.columns([5, 6, 3, 2], vertical_alignment="center")
            title = folder.title(draft.path) if draft.path else draft["name"] or proposed_name(draft)
            with name:
                address = {"model": draft.model} if draft.kind == TEXT else {"draft": draft.id}
                navigation.link("models", f"**{plain(title.strip())}**", **address)
            part = f"[{draft.task}] in " if draft.kind in PLANS else ""
            what.caption(f"Changes to {plain(part + draft.path.name)}" if draft.path else "A new model")
            changed.caption(f"Changed {moment(draft.changed)}")
            with discard.popover("Discard", type="tertiary", key=f"ask_{draft.id}"):
                st.button("Discard for good", key=f"discard_{draft.id}", on_click=draft.discard)


def _python(folder: ModelFolder) -> None:
    st.markdown("**Python**")
    if added := upload_python(folder, "A file that defines `problem`, and the files that it uses."):
        open_model(folder, added)


def show_model(folder: ModelFolder, path: Path) -> None:
    # These keep their places whatever they hold, so that the text below is not drawn anew under the hand.
    heading, verdict, details = st.container(), st.container(), st.container()
    editor = Editor(folder, path)
    with verdict:
        check = checked(path)
    with heading:
        st.subheader(plain(check.info.name if check.info else folder.title(path)), anchor=False)
        description = check.info.description if check.info else ""
        st.markdown(f"{_kind_badge(path)} {plain(description)}")
        _actions(editor, folder, path, check)
        if any(draft.kind in (FIT, CONTROL) for draft in Draft.of_model(folder, path)):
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
    row, below = st.container(horizontal=True), st.container()
    with row, reporting_errors():
        why = "Find the parameters that fit the data best, and how well they are known."
        if fits and editor.button("Fit", type="primary", icon=":material/show_chart:", help=why):
            start_fit(path)
        tasks = spec.open_model(path).tasks if check.launchable and path.suffix.lower() == ".toml" else {}
        for task in filter(tasks.__contains__, PLAN_BUTTONS):
            label, why = PLAN_BUTTONS[task]
            why += " The model is fitted first, unless it has been." if fits else ""
            if editor.button(label, type="secondary" if fits else "primary", icon=ICONS[task], help=why):
                with below, reporting_errors():
                    start_planned(path, task)
        if editor.button(
            "Launch a study",
            type="secondary" if fits or tasks else "primary",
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
