"""What surrounds every page."""

from pathlib import Path
from typing import Any
from urllib.parse import urljoin

import streamlit as st

from eacop.app.web import navigation
from eacop.app.web.widgets.basics import reporting_errors
from eacop.system import freeze_new_libraries

_ASSETS = Path(__file__).parent / "assets"


def show() -> None:
    freeze_new_libraries()  # Streamlit collects garbage after every click
    # First, or Streamlit fetches the page's icon from Google to use as the favicon.
    st.set_page_config(page_icon=_ASSETS / "icon.svg", layout="wide")
    menu = {heading: [navigation.page(name) for name in pages] for heading, pages in navigation.MENU.items()}
    menu[""] += _ways_out()
    current = st.navigation(menu, position="top")
    st.set_page_config(page_title=f"{current.title} · eacop")
    st.logo(_ASSETS / "logo.svg", size="large")
    st.html(_ASSETS / "style.css")
    st.container(key="script").html(_ASSETS / "scripts.html", unsafe_allow_javascript=True)
    with reporting_errors():
        current.run()


def _ways_out() -> list[Any]:
    """The manual opens in a tab of its own, for which Streamlit wants a whole address."""
    manual = urljoin(st.context.url or "http://localhost", st.secrets["help_path"])
    return [
        st.Page(manual, title="Help", icon=":material/help:"),
        st.Page(
            _sign_out, title="Sign out", icon=":material/logout:", url_path=st.secrets["sign_out_path"][1:]
        ),
    ]


def _sign_out() -> None:
    st.title("Sign out", anchor=False)
    st.write("This ends the sign-in in every tab of this browser. Studies go on.")
    st.html('<form class="sign-out" method="post"><button>Sign out</button></form>')
