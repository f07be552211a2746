"""Getting comparisons ready while the list of studies is being read, so that they open at once."""

from collections.abc import Sequence
from contextlib import suppress

import streamlit as st

from eacop.app.web.pages.compare import views
from eacop.app.web.widgets import basics
from eacop.errors import InputError
from eacop.experiments.analysis.selection import Selection, StoredStudies
from eacop.experiments.overview import MOST_RANKED
from eacop.experiments.report.figures.chart import Axis, Chart, Line
from eacop.experiments.report.html_tables import html_verdict
from eacop.storage import Workspace
from eacop.storage.record.values import StudyInfo

_ANY_CHART = Chart("", Axis(log=True), Axis(log=True), [Line([1, 2], [1, 2], "line")], height=100)


def prepare(workspace: Workspace, studies: Sequence[StudyInfo]) -> None:
    """Call it last. The browser loads Plotly, which takes longest, and the server fills its caches."""
    if not studies:
        return
    with st.container(key="unseen"):
        basics.chart(_ANY_CHART, "unseen_chart")
        pause = st.empty()
    for study in studies:
        if study.state == "finished" and study.runs <= MOST_RANKED:
            pause.empty()  # a click can end the script only where it draws
            with suppress(InputError):  # deleted meanwhile
                selection = Selection(StoredStudies.of(workspace, [study.name]))
                if selection.comparison.runs.counted.any():
                    html_verdict(selection.comparison)
                    views.empty_views(selection)
