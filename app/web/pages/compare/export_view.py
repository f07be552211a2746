"""The view that hands out files. Each is made only when its button is pressed."""

from functools import partial
from mimetypes import guess_type

import streamlit as st

from eacop.app.web.widgets.markdown import plain
from eacop.experiments.analysis.selection import Selection
from eacop.experiments.exchange import csv_files, ioh_files
from eacop.experiments.exchange.exporting import FORMATS, file_stem, has_plan

_GROUPS = {
    "Report and study": ("html", "toml"),
    "Data": ("csv", "curves", "solutions", "ioh"),
    "Tables": ("markdown", "latex", "xlsx"),
    "Figures": ("svg", "png", "pdf"),
}


def export(selection: Selection) -> None:
    obstacles = {"ioh": ioh_files.obstacle(selection), "solutions": csv_files.points_obstacle(selection)}
    remarks = {"solutions": csv_files.points_remark(selection)}
    for column, (heading, names) in zip(st.columns(len(_GROUPS), border=True), _GROUPS.items(), strict=True):
        column.subheader(heading, anchor=False)
        for name in names:
            kind = FORMATS[name]
            obstacle = obstacles.get(name, "")
            column.download_button(
                kind.title,
                partial(kind.make, selection),
                file_stem(selection.title) + kind.ending,
                guess_type(f"results{kind.ending}")[0],
                icon=":material/download:",
                on_click="ignore",
                disabled=bool(obstacle) or (name == "toml" and not has_plan(selection)),
                width="stretch",
            )
            column.caption(plain(obstacle or remarks.get(name, "")) or kind.summary)
    st.caption("Files follow the choices above. The figures of a large study take a while to draw.")
