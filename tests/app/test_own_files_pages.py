"""Editing on My methods and My models, in two tabs and beside an editor, without a browser."""

from typing import NamedTuple

import pytest

from support.model_files import python_model, write
from support.pages import Tab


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


class Editor(Tab):
    def __init__(self, kind):
        super().__init__(f"/{kind.noun}s?{kind.noun}=mine/mine.py")

    def edit(self, text):
        self.app.toggle[0].set_value(True)
        self.draw().app.text_area[0].set_value(text)
        self.draw()


@pytest.fixture
def put(workspace, tab):
    """Writes the one file of a kind."""
    return lambda kind, text: write(workspace.home / f"{kind.noun}s" / "mine", {"mine.py": text})


@pytest.mark.parametrize("kind", [METHOD, MODEL], ids=lambda kind: kind.noun)
def test_a_text_that_crashes_is_neither_saved_nor_passed_nor_launched(put, kind):
    path, tab = put(kind, kind.working), Editor(kind)
    saved = path.read_text()
    assert tab.said("success")
    assert not tab.find("Launch a study").disabled
    tab.edit(kind.crashing)
    for label in ("Save and check", "Check again"):
        tab.press(label)
        assert "mine.py, line" in tab.said("error")
        assert (tab.said("success"), tab.find("Launch a study").disabled) == ("", True)
    tab.press("Discard changes")
    assert (path.read_text(), tab.app.text_area[0].value) == (saved, saved)

    put(kind, kind.crashing)
    tab.press("Launch a study")
    assert "NameError" in tab.said("error")
    assert tab.find("Launch a study").disabled


def test_each_tab_saves_its_own_text_and_none_undoes_what_it_has_not_seen(put):
    path, first, second, idle = put(METHOD, METHOD.working), Editor(METHOD), Editor(METHOD), Editor(METHOD)
    first.edit(METHOD.working + "# first")
    second.edit(METHOD.working + "# second")
    first.press("Save and check")
    second.press("Save and check")
    idle.press("Delete for good")
    assert path.read_text().endswith("# first")
    assert "changed elsewhere" in idle.said("toast")

    assert second.app.code[0].value.endswith("# first")
    second.press("Replace the file with this text")
    assert path.read_text().endswith("# second")
    assert path.with_suffix(".py.bak").read_text().endswith("# first")

    first.edit(METHOD.working + "# late")
    path.unlink()
    first.press("Save and check")
    assert not path.exists()
    assert first.app.code[0].value.endswith("# late")
    assert not first.press("Discard this text").app.code


def test_a_misnamed_function_is_named_and_can_be_mended(put):
    path, tab = put(METHOD, METHOD.working.replace("search", "serach")), Editor(METHOD)
    assert "defines no method. Add `def search(" in tab.said("error")
    tab.edit(METHOD.working)
    tab.press("Save and check")
    assert (path.read_text(), tab.said("error")) == (METHOD.working, "")
