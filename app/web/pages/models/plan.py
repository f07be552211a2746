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
from eacop.errors import InputError
from eacop.experiments.formatting import listing
from eacop.experiments.study.basis import estimates_of
from eacop.fitting.estimates import Estimates
from eacop.problems.fields import Keys
from eacop.problems.models.editor.draft import CHOSEN, CONSTANT, CONTROL, DESIGN, INPUT, UNKNOWN, Draft
from eacop.problems.models.editor.plan import LATEST, ROLES, Plan, PlanTrial

_ROLES = {CHOSEN: "Chosen over time", UNKNOWN: "Chosen once", CONSTANT: "Fixed", INPUT: "From a file"}


def show(draft: Draft) -> None:
    source, path = draft.saved(), draft.folder.root / draft.model
    title = "The next experiment" if draft.kind == DESIGN else "The best recipe"
    heading = st.container(horizontal=True, vertical_alignment="center")
    heading.subheader(f"{title} for {plain(draft.folder.title(path))}", anchor=False)
    estimates = _estimates(draft, path) if source.fit else None
    if source.fit and not estimates:
        st.info(
            "This needs a finished fit of the model as it is now. What you have entered is kept meanwhile."
        )
        one_click.fit_button(path)
        return
    plan = Plan(draft, estimates)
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
        _names(inputs, plan)
    _submit(inputs, plan)
    form.show_preview(inputs)
    style.html(inputs.style())


def _estimates(draft: Draft, path: Path) -> Estimates | None:
    """Those of the fit that led here. If it has gone or no longer suits the model, the newest that does."""
    for fit in (draft["basis"], ""):
        with suppress(InputError):
            estimates, draft["basis"] = estimates_of(workspace(), fit or None, path), fit
            return estimates
    return None


def _goal(inputs: Inputs, plan: Plan) -> None:
    times: dict[Keys, str] = {(plan.task, "end_time"): "e.g. 24"} if plan.is_timed else {}
    unit = f" Times are in {plan.past.units['t']}." if times and plan.past.units["t"] else ""
    if plan.kind == DESIGN:
        section("Samples", plain(f"Each measures all that the fit does.{unit}"))
        inputs.fields({(DESIGN, "samples"): "", **times}, each_row=2)
        return
    names = [*plan.terms[:12], *plan.prominent * plan.is_static, *["the end time t"] * plan.is_timed]
    section("Goal", plain(f"A formula of {listing(names, most=20)}.{unit}"))
    form.show_objective(inputs, f"e.g. {names[0]} / t" if times else "")
    inputs.fields(times and times | {LATEST: "to choose it between the two"}, each_row=2)


def _limits(inputs: Inputs, plan: Plan) -> None:
    name = [*plan.initials[-1:], *plan.terms, "V"][0]
    advice = f"For a trade-off, write a name, as in `{name} <= {name}_max`, and give it several values below."
    section("Limits", "They are optional." if plan.kind == DESIGN else advice)
    form.show_limits(inputs, f"e.g. {name} <= 2")
    cell = CONTROL, "confidence"
    if plan.task == CONTROL and (plan.estimates or plan[cell]):
        why = "The recipe keeps a margin for the uncertainty of the fitted parameters."
        label = f"Hold the limits with {100 * (plan.number(*cell) or 0.95):g}% probability"
        inputs.tick(cell, plan[cell] or "0.95", label=label, help=why)
        inputs.show_faults(cell)


def _names(inputs: Inputs, plan: Plan) -> None:
    is_logged = any(plan[plan.task, "inputs", name, "file"] for name in plan.names)
    offered = {CHOSEN: not plan.is_static, INPUT: is_logged}
    roles = {role: title for role, title in _ROLES.items() if offered.get(role, True)}
    if plan.kind == DESIGN and plan.is_static:
        roles[UNKNOWN] = "Chosen for each sample"

    def table(names: list[str], *columns: FormColumn) -> None:
        if names:
            note = FormColumn("", 13 - sum(each.width for each in columns))
            titles = {name: _title(plan, name) for name in names}
            inputs.table(plan.cell, titles, [FormColumn("role", 3.2, "", roles), *columns, note], "Name", 2.8)

    def bounds(role: str) -> list[FormColumn]:
        listed = [FormColumn("values", 2, "any")] * any(
            plan.of(name, "values") for name in plan.with_role(role)
        )
        return [FormColumn("lower", 1.8), FormColumn("upper", 1.8), *listed]

    section("What is chosen", "The search stays within these bounds. Change a role to choose something else.")
    table(plan.with_role(CHOSEN), *bounds(CHOSEN), *form.PROFILE)
    if plan.with_role(CHOSEN):
        with st.container(width=520):
            form.show_steps(inputs)
    table(plan.with_role(UNKNOWN), *bounds(UNKNOWN), FormColumn("start", 2.6, "optional"))
    if nothing := inputs.trial.missing.get(ROLES):
        st.info(nothing, icon=":material/info:")
    fixed, value = plan.with_role(CONSTANT), FormColumn("value", 3.6)
    first, rest = ([name for name in fixed if (name in plan.prominent) == each] for each in (True, False))
    if first or plan.with_role(INPUT):
        section("What is fixed", "Several values, as in `1; 1.5; 2`, give a result for each: a trade-off.")
    table(first, value)
    table(plan.with_role(INPUT), FormColumn("file", 3.6), FormColumn("column", 2.6))
    if rest:
        title, cells = "The other initial values and constants", (("constants", name) for name in rest)
        with inputs.expander(title, *cells, filled=bool(nothing or plan.sweeps.keys() & set(rest))):
            table(rest, value)


def _title(plan: Plan, name: str) -> str:
    unit = plan.past.units.get(name) or (plan.role(name) != CONSTANT and plan.of(name, "unit"))
    when = " at the start" if name in plan.initials else ""
    return f"**{plain(name)}**{when}" + (f" ({plain(unit)})" if unit else "")


def _submit(inputs: Inputs, plan: Plan) -> None:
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
            fit = draft["basis"] if plan.estimates else ""
            one_click.start_planned(f"{path}:{swept}" if swept else path, plan.task, fit, draft.discard)
