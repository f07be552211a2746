"""The choices above the comparison: budget, filters, what counts as a tie, and how charts look."""

from contextlib import suppress

import pandas as pd
import streamlit as st

from eacop.app.web.widgets import address
from eacop.errors import InputError
from eacop.experiments.analysis.curves import round_budgets, round_times
from eacop.experiments.analysis.selection import Selection, StoredStudies
from eacop.experiments.report.figures.chart import Look
from eacop.notation import read_number, read_whole_number

_FULL = "full"
_CLOCKS = {"evaluations": "Evaluations", "seconds": "Seconds"}
_PRECISIONS = {"auto": "Automatic", "0": "Exact"} | {f"{10.0**p:g}": f"{10.0**p:g}" for p in range(-15, 1)}
_X_AXES = {"log": "Log", "linear": "Linear"}
_Y_AXES = {"auto": "Automatic"} | _X_AXES


def pick_selection(studies: StoredStudies) -> Selection:
    runs, slider = studies.runs, st.container()
    # As in `compare`, giving seconds is enough.
    if "seconds" in st.query_params and "clock" not in st.query_params:
        address.write("clock", "seconds")
    by_time = address.choose(st.selectbox, "Counted in", "clock", _CLOCKS, width=135) == "seconds"
    with slider:
        limit = _pick_limit(runs, by_time)

    offered = {"problems": runs.case.unique().tolist(), "methods": runs.method.unique().tolist()}
    active = sum(bool(address.read_all(name, set(labels))) for name, labels in offered.items())
    active += sum(map(address.is_on, ("shared_only", "solved_tie")))
    active += address.read("precision", _PRECISIONS, "auto") != "auto"
    label = f"Filters and ties ({active})" if active else "Filters and ties"
    with st.popover(label, icon=":material/tune:", key="compare_rules"), st.container(width=420):
        cases = address.choose_some("Problems", "problems", offered["problems"])
        methods = address.choose_some("Methods", "methods", offered["methods"])
        shared_only = address.tick(
            st.checkbox,
            "Only problems that every method ran",
            "shared_only",
            help="Otherwise a method ranks last on a problem that it did not run. No p depends on this.",
        )
        precision = address.choose(
            st.selectbox,
            "Precision",
            "precision",
            _PRECISIONS,
            help="Objectives closer than this tie. Automatic is 1e-8, or less for your models' small values.",
        )
        solved_tie = address.tick(
            st.checkbox,
            "All solved runs tie",
            "solved_tie",
            help="Getting further past the problem's target then earns nothing.",
        )
    return Selection(
        studies,
        tuple(cases),
        tuple(methods),
        budget=None if by_time or limit is None else int(limit),
        precision=None if precision == "auto" else float(precision),
        solved_tie=solved_tie,
        shared_only=shared_only,
        seconds=limit if by_time else None,
        by_time=by_time,
    )


def pick_look() -> Look:
    with st.popover("Axes and bands", icon=":material/stacked_line_chart:", key="compare_look"):
        x = address.choose(st.segmented_control, "Horizontal axis", "x", _X_AXES, required=True)
        y = address.choose(st.segmented_control, "Vertical axis", "y", _Y_AXES, required=True)
        bands = address.tick(st.toggle, "Bands between the quartiles", "bands", default=True)
    return Look(bands, x == "log", None if y == "auto" else y == "log")


def _pick_limit(runs: pd.DataFrame, by_time: bool) -> float | None:
    """The slider has round stops, and one more at whatever the address asks for."""
    name, kind = ("seconds", read_number) if by_time else ("budget", read_whole_number)
    rounded = round_times(runs) if by_time else round_budgets(runs)
    stops = {float(stop): f"{stop:.12g}" for stop in rounded}
    largest = (runs.seconds if by_time else runs.budget.fillna(runs.evaluations)).max()
    with suppress(InputError):
        if 0 < (stop := kind(name, asked := st.query_params.get(name, ""))) < largest:
            stops[stop] = asked
    titles = {stops[stop]: f"{stop:,.12g}{' s' * by_time}" for stop in sorted(stops)} | {_FULL: "Full"}
    if stops:
        chosen = address.choose(st.select_slider, "Budget", name, titles, _FULL)
    else:
        chosen = address.read(name, titles, _FULL)
    return None if chosen == _FULL else next(stop for stop, text in stops.items() if text == chosen)
