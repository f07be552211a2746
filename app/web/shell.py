"""What surrounds every page."""

from pathlib import Path

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.basics import reporting_errors

_ASSETS = Path(__file__).parent / "assets"


def show() -> None:
    # First, or Streamlit fetches the page's icon from Google to use as the favicon.
    st.set_page_config(page_icon=_ASSETS / "icon.svg", layout="wide")
    menu = {heading: [navigation.page(name) for name in pages] for heading, pages in navigation.MENU.items()}
    current = st.navigation(menu, position="top")
    st.set_page_config(page_title=f"{current.title} · eacop")
    st.logo(_ASSETS / "logo.svg", size="large")
    with reporting_errors():
        current.run()
