"""The view that hands out files. Each is made only when its button is pressed."""

from functools import partial

import streamlit as st

from eacop.app.compare.files import FORMATS, file_stem, has_plan
from eacop.app.compare.source import Scene

_GROUPS = {
    "Report and study": ("html", "toml"),
    "Data": ("csv", "curves", "solutions"),
    "Tables": ("markdown", "latex", "xlsx"),
    "Figures": ("svg", "png"),
}


def export(scene: Scene) -> None:
    for column, (heading, names) in zip(st.columns(len(_GROUPS), border=True), _GROUPS.items(), strict=True):
        column.subheader(heading, anchor=False)
        for name in names:
            kind = FORMATS[name]
            column.download_button(
                kind.title,
                partial(kind.make, scene),
                file_stem(scene.title) + kind.ending,
                kind.mime,
                icon=":material/download:",
                on_click="ignore",
                disabled=name == "toml" and not has_plan(scene),
                width="stretch",
            )
            column.caption(kind.summary)
    st.caption("Files follow the choices above. The figures of a large study take a while to draw.")
