"""The short form that leads from a fit to the best recipe, or to the next experiment."""

import math
from contextlib import suppress
from pathlib import Path

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.pages.models import form
from eacop.app.web.pages.models.inputs import FormColumn, Inputs, section
from eacop.app.web.pages.models.library import open_model
from eacop.app.web.widgets import one_click
from eacop.app.web.widgets.basics import plain, reporting_errors
from eacop.app.web.widgets.state import workspace
from eacop.errors import InputError, listing
from eacop.experiments.study.basis import estimates_of
from eacop.fitting.estimates import Estimates
from eacop.problems.fields import Keys
from eacop.problems.models.editor.draft import CHOSEN, CONSTANT, CONTROL, DESIGN, INPUT, UNKNOWN, Draft
from eacop.problems.models.editor.plan import LATEST, ROLES, PlanForm, PlanTrial


def show(draft: Draft) -> None:
    source, path = draft.saved(), draft.folder.root / draft.model
    title = "The next experiment" if draft.kind == DESIGN else "The best recipe"
    heading = st.container(horizontal=True, vertical_alignment="center")
    heading.subheader(f"{title} for {plain(draft.folder.title(path))}", anchor=False)
    basis, estimates = _basis(draft["basis"], path)
    if source.fit and not estimates:
        st.info(
            "This needs a finished fit of the model as it is now. What you have entered is kept meanwhile."
        )
        one_click.fit_button(path)
        return
    plan = PlanForm(draft, estimates)
    inputs, style = Inputs(PlanTrial(plan)), st.empty()
    style.html(inputs.style())
    if estimates:
        with heading:
            fit = estimates.origin["study"]
            navigation.link("fits", f"With the parameters of “{plain(fit)}” →", study=fit)
    form.show_state(draft)
    left, right = st.columns(2, gap="large")
    with left:
        _goal(inputs, plan)
    with right:
        _limits(inputs, plan)
    with st.container(border=True):
        _chosen(inputs, plan)
        _fixed(inputs, plan)
    _submit(inputs, plan, basis)
    form.show_preview(inputs)
    style.html(inputs.style())


def _basis(asked: str, path: Path) -> tuple[str, Estimates | None]:
    """The study that led here. If it has gone or no longer suits the model, the newest fit that does."""
    for study in (asked, ""):
        with suppress(InputError):
            return study, estimates_of(workspace(), study or None, path)
    return "", None


def _goal(inputs: Inputs, plan: PlanForm) -> None:
    times: dict[Keys, str] = {(plan.task, "end_time"): "e.g. 24"} if plan.has_time else {}
    unit = f" Times are in {plan.past.units['t']}." if times and plan.past.units.get("t") else ""
    if plan.kind == DESIGN:
        section("Samples", plain(f"Each measures all that the fit does.{unit}"))
        inputs.fields({(DESIGN, "samples"): "", **times}, each_row=2)
        return
    names = [*plan.outputs, *plan.model.definitions, *(plan.past.spans if plan.is_curve else ())][:12]
    if times:
        names, times = [*names, "the end time t"], times | {LATEST: "to choose it between the two"}
    section("Goal", plain(f"A formula of {listing(names, most=len(names))}.{unit}"))
    form.show_objective(inputs, "" if plan.is_curve else f"e.g. {names[0]} / t")
    inputs.fields(times, each_row=2)


def _limits(inputs: Inputs, plan: PlanForm) -> None:
    name = next(filter(str.isidentifier, reversed(plan.outputs)), "V")
    advice = f"For a trade-off, write a name, as in `{name} <= {name}_max`, and give it several values below."
    section("Limits", "They are optional." if plan.kind == DESIGN else advice)
    form.show_limits(inputs, f"e.g. {name} <= 2", in_time=not plan.is_curve)
    cell = CONTROL, "confidence"
    if plan.task == CONTROL and (plan.estimates or plan[cell]):
        why = "The recipe keeps a margin for the uncertainty of the fitted parameters."
        label = f"Hold the limits with {100 * (plan.number(*cell) or 0.95):g}% probability"
        inputs.tick(cell, plan[cell] or "0.95", label=label, help=why)
        inputs.show_faults(cell)


def _chosen(inputs: Inputs, plan: PlanForm) -> None:
    section("What is chosen", "The search stays within these bounds. Change a role to choose something else.")
    bounds = [FormColumn("lower", 1.8), FormColumn("upper", 1.8)]
    if any(plan.of(name, "values") for name in plan.with_role(CHOSEN, UNKNOWN)):
        bounds.append(FormColumn("values", 2, "any"))
    if over_time := plan.with_role(CHOSEN):
        _table(inputs, plan, over_time, *bounds, *form.PROFILE)
        with st.container(width=520):
            form.show_steps(inputs)
    _table(inputs, plan, plan.with_role(UNKNOWN), *bounds, FormColumn("start", 2.6, "optional"))
    if ROLES in inputs.trial.missing:
        st.info(inputs.trial.missing[ROLES], icon=":material/info:")


def _fixed(inputs: Inputs, plan: PlanForm) -> None:
    fixed, logged, value = plan.with_role(CONSTANT), plan.with_role(INPUT), FormColumn("value", 3.6)
    if fixed or logged:
        section("What is fixed", "Several values, as in `1; 1.5; 2`, give a result for each: a trade-off.")
    _table(inputs, plan, list(filter(plan.matters, fixed)), value)
    _table(inputs, plan, logged, FormColumn("file", 3.6), FormColumn("column", 2.6))
    if rest := [name for name in fixed if not plan.matters(name)]:
        is_needed = ROLES in inputs.trial.missing or not plan.sweeps.keys().isdisjoint(rest)
        cells = (("constants", name) for name in rest)
        with inputs.expander("More initial values and constants", *cells, filled=is_needed):
            _table(inputs, plan, rest, value)


def _table(inputs: Inputs, plan: PlanForm, names: list[str], *columns: FormColumn) -> None:
    if not names:
        return
    roles = {CHOSEN: "Chosen over time", UNKNOWN: "Chosen once", CONSTANT: "Fixed"}
    if plan.is_curve:
        roles = {UNKNOWN: "Chosen", CONSTANT: "Fixed"}
    if any(plan[plan.task, "inputs", name, "file"] for name in names):
        roles[INPUT] = "From a file"
    titles = {}
    for name in names:
        unit, when = plan.past.units.get(name), " at the start" if plan.is_state(name) else ""
        titles[name] = f"**{plain(name)}**{when}" + (f" ({plain(unit)})" if unit else "")
    note = FormColumn("", 13 - sum(each.width for each in columns))
    inputs.table(plan.cell, titles, [FormColumn("role", 3.2, "", roles), *columns, note], "Name", 2.8)


def _submit(inputs: Inputs, plan: PlanForm, basis: str) -> None:
    draft, count = plan.draft, math.prod(map(len, plan.sweeps.values()))
    what = "next experiment" if plan.kind == DESIGN else "best recipe"
    with st.container(horizontal=True, vertical_alignment="center"):
        label = f"Find the {what}" if count == 1 else f"Find the {count:,} {what}s"
        find = st.button(label, f"find_{draft.id}", type="primary", icon=one_click.ICONS[plan.task])
        discard = st.button("Discard changes", f"discard_{draft.id}", type="tertiary")
        st.caption(f"This also saves the form as [{plan.task}] in {plain(draft.model)}.")
    with st.container(), reporting_errors():
        if discard:
            draft.discard()
            if plan.estimates:
                navigation.go_to("fits", study=plan.estimates.origin["study"])
            open_model(draft.folder, draft.folder.root / draft.model)
        if find:
            with st.spinner("Saving"):
                path = inputs.trial.save()
            swept = ",".join(f"{name}={' '.join(map(str, each))}" for name, each in plan.sweeps.items())
            one_click.start_planned(f"{path}:{swept}" if swept else path, plan.task, basis, draft.discard)
