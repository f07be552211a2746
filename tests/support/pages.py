"""The whole dashboard in the test's own process, under Streamlit's AppTest.

Only a browser shows layout, the back button, text that is still being typed and pages that redraw themselves.
"""

import html
import logging
import re
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch
from urllib.parse import parse_qs, urlencode, urlsplit

import streamlit as st
from streamlit.components.v2.component_manager import BidiComponentManager
from streamlit.runtime.media_file_manager import MediaFileManager
from streamlit.testing.v1 import AppTest
from streamlit.util import AttributeDictionary, calc_hash

from eacop.app.web import script
from eacop.app.web.navigation import PAGES
from support.checks import checking_here

SCRIPT = Path(script.__file__).with_name("eacop_dashboard.py")
PRESSED = ("button", "download_button", "page_link")
CHOSEN = ("selectbox", "multiselect", "radio", "button_group")

# It warns whenever a test reads a session's state.
logging.getLogger("streamlit.runtime.scriptrunner_utils.script_run_context").disabled = True


@contextmanager
def pages_of(workspace):
    """Within the block, tabs show this workspace."""
    st.cache_resource.clear()
    with (
        patch.dict("os.environ", EACOP_HOME=str(workspace.home)),
        checking_here(),
        # These would take a fifth of the time. AppTest polls the page's thread, which it then joins anyway,
        # and each new tab searches all installed packages for components, of which we use none.
        patch("streamlit.testing.v1.local_script_runner.require_widgets_deltas", lambda *_: None),
        patch.object(BidiComponentManager, "discover_and_register_components"),
    ):
        yield Tab
    st.cache_resource.clear()


def as_shown(text):
    """Markdown or HTML, roughly as it is read."""
    return re.sub(r"\\(.)|:small\[\]|\*\*", lambda found: found[1] or "", text)


class Tab:
    """One tab of a browser. Each action redraws the page, and fails if that raised an exception."""

    def __init__(self, address="/", **query):
        self.app = AppTest.from_file(SCRIPT)
        self.app.secrets.update(loopback=True, help_path="/help/dashboard.md", sign_out_path="/sign-out")
        self._files = {}
        parts = urlsplit(address)
        self._go(parts.path[1:], parse_qs(parts.query) | query)

    @property
    def path(self):
        drawn = self.app._finished_page_script_hash
        return next(f"/{path}" for name, (*_, path) in PAGES.items() if calc_hash(path or name) == drawn)

    @property
    def address(self):
        return f"{self.path}?{urlencode(self.app.query_params, doseq=True)}".rstrip("?")

    @property
    def text(self):
        """All that the page says, but for its grids and charts."""
        texts = []
        for element in list(self.app)[1:]:
            if element.type == "html":
                texts.append(html.unescape(re.sub(r"(?s)<(style|script)>.*?</\1>|<.*?>", " ", element.value)))
            else:
                texts += (as_shown(getattr(element.proto, name, "")) for name in ("label", "body", "text"))
        return " ".join(" ".join(texts).split())

    def said(self, kind):
        """The texts of one kind of element, such as "error" or "toast"."""
        return " ".join(as_shown(each.value) for each in self.app.get(kind))

    def controls(self, *kinds):
        return [(as_shown(each.proto.label), each) for each in self.app if each.type in kinds]

    def find(self, label, *kinds):
        """The last control with this label, so that one in a dialog comes before one on its page."""
        controls = dict(self.controls(*kinds or PRESSED))
        assert label in controls, f"{self.address} has no {label!r}, but {list(controls)}.\n{self.text}"
        return controls[label]

    def draw(self):
        with self._keeping_files("add"), self._keeping_files("add_deferred"):
            self.app.run()
        assert not self.app.exception, "\n".join([*self.app.exception[0].stack_trace, self.said("exception")])
        return self

    def reload(self):
        """Starts a new session, which knows only the address."""
        Tab.__init__(self, self.address)
        return self

    def open(self, title):
        """As by a click in the menu."""
        return self._go(next(path for shown, _, path in PAGES.values() if shown == title), {})

    def press(self, label):
        control = self.find(label)
        if control.type == "page_link":
            return self._go(control.proto.page, parse_qs(control.proto.query_string))
        control.click()
        return self.draw()

    def download(self, label):
        button = self.find(label, "download_button").proto
        assert not button.disabled
        content = self._files[button.deferred_file_id or button.url]
        content = content() if callable(content) else content
        return content.encode() if isinstance(content, str) else content

    def fill(self, label, text):
        """Types without leaving the field, so that the text arrives with the next action."""
        self.find(label, "text_input", "text_area").set_value(str(text))
        return self

    def type(self, label, text):
        return self.fill(label, text).draw()

    def switch(self, label, on=True):
        self.find(label, "checkbox", "toggle").set_value(on)
        return self.draw()

    def choose(self, label, option):
        """Picks the option that has this text, or else the first that holds it."""
        control = self.find(label, *CHOSEN)
        matches = sorted(
            (each for each in control.options if option in each), key=lambda each: each != option
        )
        assert matches, f"{label!r} offers {control.options}."
        (control.set_value if control.type == "radio" else control.select)(matches[0])
        return self.draw()

    def upload(self, label, files):
        uploader = self.find(label, "file_uploader")
        uploader.set_value([(name, content, "application/octet-stream") for name, content in files.items()])
        return self.draw()

    def tick(self, *rows):
        """Selects these rows of the first grid, and no others."""
        selected = AttributeDictionary(selection={"rows": list(rows)})
        self.app.session_state[self.app.dataframe[0].key] = selected
        return self.draw()

    def _go(self, path, query):
        # AppTest has a public way only to pages that are files, and ours are functions.
        self.app._page_hash = calc_hash(path or "home")
        self.app.query_params = query
        return self.draw()

    def _keeping_files(self, method):
        """AppTest does not keep what a download button would send."""
        original = getattr(MediaFileManager, method)

        def keep(manager, content, *arguments, **keywords):
            name = original(manager, content, *arguments, **keywords)
            self._files[name] = content
            return name

        return patch.object(MediaFileManager, method, keep)
