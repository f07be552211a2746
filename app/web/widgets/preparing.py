"""Getting comparisons ready while the list of studies is being read, so that they open at once."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import streamlit as st

from eacop.app.web.widgets import basics
from eacop.errors import InputError
from eacop.experiments.analysis import bbob
from eacop.experiments.analysis.selection import SELECTIONS_KEPT, Selection, StoredStudies
from eacop.experiments.analysis.sweeps import swept_options
from eacop.experiments.overview import MOST_RANKED
from eacop.experiments.paper.measures import beside_published
from eacop.experiments.report.figures.chart import Axis, Chart, Line
from eacop.experiments.report.html_tables import html_verdict
from eacop.storage import Workspace
from eacop.storage.database.values import StudyInfo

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
                    empty_views(selection)


@lru_cache(maxsize=SELECTIONS_KEPT)
def empty_views(selection: Selection) -> set[str]:
    """The views of the Compare page that have nothing to show."""
    comparison = selection.comparison
    on_bbob, several = bbob.pooled(comparison.runs), len(comparison.cases) > 1
    worth_showing = {
        "Problems": several,  # the Overview holds one problem's table
        "Heat map": several,
        "Curves": any(map(selection.traces.get, comparison.runs.run_id.tolist())),
        "BBOB groups": len(on_bbob),
        "BBOB dimensions": bbob.in_several_dimensions(on_bbob),
        "Significance": len(comparison.pairwise),
        "Sweeps": swept_options(comparison.runs),
        "Published": beside_published(comparison.runs),
    }
    return {name for name, found in worth_showing.items() if not found}
