"""Editing on My methods and My models, in two tabs and beside an editor, without a browser."""

from typing import NamedTuple

import pytest
from streamlit.testing.v1 import AppTest

from eacop.app.web import navigation
from eacop.app.web.widgets import state
from support.model_files import python_model, write
from support.workspaces import PATIENCE


class Kind(NamedTuple):
    noun: str
    working: str
    crashing: str


METHOD = Kind(
    "method",
    "def search(evaluator, rng):\n    while True: evaluator(rng.random((300, evaluator.space.dim)))\n",
    "def search(evaluator, rng):\n    oops\n",
)
MODEL = Kind("model", python_model("f = sum"), python_model("f = lambda x: oops"))


class Tab:
    def __init__(self, kind):
        script = f"from eacop.app.web.pages.{kind.noun}s import render; render()"
        self.app = AppTest.from_string(script, default_timeout=PATIENCE)
        self.app.secrets["loopback"] = True
        self.app.query_params[kind.noun] = "mine/mine.py"
        self.draw()

    def draw(self):
        assert not self.app.run().exception

    def type(self, text):
        self.app.toggle[0].set_value(True)
        self.draw()
        self.app.text_area[0].set_value(text)
        self.draw()

    def button(self, label):
        return next(button for button in self.app.button if button.label == label)

    def press(self, label):
        self.button(label).click()
        self.draw()

    def said(self, level):
        return " ".join(each.value for each in getattr(self.app, level)).replace("\\", "")


@pytest.fixture
def put(workspace, monkeypatch):
    """Writes the one file of a kind."""
    monkeypatch.setattr(state.Workspace, "open", lambda: workspace)
    monkeypatch.setattr(navigation, "go_to", lambda name, **_: pytest.fail(f"It went on to {name}."))
    state.workspace.clear()
    yield lambda kind, text: write(workspace.home / f"{kind.noun}s" / "mine", {"mine.py": text})
    state.workspace.clear()


@pytest.mark.parametrize("kind", [METHOD, MODEL], ids=lambda kind: kind.noun)
def test_a_text_that_crashes_is_neither_saved_nor_passed_nor_launched(put, kind):
    path, tab = put(kind, kind.working), Tab(kind)
    saved = path.read_text()
    assert tab.said("success")
    assert not tab.button("Launch a study").disabled
    tab.type(kind.crashing)
    for label in ("Save and check", "Check again"):
        tab.press(label)
        assert "mine.py, line" in tab.said("error")
        assert (tab.said("success"), tab.button("Launch a study").disabled) == ("", True)
    tab.press("Discard changes")
    assert (path.read_text(), tab.app.text_area[0].value) == (saved, saved)

    put(kind, kind.crashing)
    tab.press("Launch a study")
    assert "NameError" in tab.said("error")
    assert tab.button("Launch a study").disabled


def test_each_tab_saves_its_own_text_and_none_undoes_what_it_has_not_seen(put):
    path, first, second, idle = put(METHOD, METHOD.working), Tab(METHOD), Tab(METHOD), Tab(METHOD)
    first.type(METHOD.working + "# first")
    second.type(METHOD.working + "# second")
    first.press("Save and check")
    second.press("Save and check")
    idle.press("Delete for good")
    assert path.read_text().endswith("# first")
    assert "changed elsewhere" in idle.said("toast")

    assert second.app.code[0].value.endswith("# first")
    second.press("Replace the file with this text")
    assert path.read_text().endswith("# second")
    assert path.with_suffix(".py.bak").read_text().endswith("# first")

    first.type(METHOD.working + "# late")
    path.unlink()
    first.press("Save and check")
    assert not path.exists()
    assert first.app.code[0].value.endswith("# late")


def test_a_misnamed_function_is_named_and_can_be_mended(put):
    path, tab = put(METHOD, METHOD.working.replace("search", "serach")), Tab(METHOD)
    assert "defines no method. Add `def search(" in tab.said("error")
    tab.type(METHOD.working)
    tab.press("Save and check")
    assert (path.read_text(), tab.said("error")) == (METHOD.working, "")
