"""The model form, without its page."""

import re
from pathlib import Path

from eacop.problems import get
from eacop.problems.models.editor.draft import EQUATIONS, FIT, Draft
from eacop.problems.models.editor.proposals import propose
from eacop.problems.models.editor.trial import ModelTrial, model_text
from eacop.problems.models.folder import ModelFolder
from support import reaction
from support.model_files import write


def table(header, rows):
    return "\n".join(",".join(map(str, row)) for row in [header, *rows])


DECAY = "time,A\n0,1\n1,0.61\n2,0.37\n"
KINETICS = table(reaction.HEADER, reaction.rows())


def form_of(equations, data=DECAY, cells=(), kind=FIT, folder=None):
    """`cells` go by their keys, joined with dots."""
    draft = Draft(folder or ModelFolder(Path("unused")), kind)
    draft[EQUATIONS] = equations
    if data and kind == FIT:
        draft.replace_data(("d.csv", data.encode()))
    for address, value in dict(cells).items():
        draft[place(address)] = value
    return propose(draft)


def place(address):
    return tuple(address.split("."))


def faults(form):
    """With those that the model's reader finds."""
    return ModelTrial(form).form.faults


def bounds(form, name):
    return form.number("unknowns", name, "lower"), form.number("unknowns", name, "upper")


def problem_of(form, folder):
    """As it would be saved, but without the check in a process of its own."""
    assert faults(form) == {}
    (folder / "d.csv").write_bytes(form.draft.uploads["d.csv"])
    return get(write(folder, {"m.toml": model_text(form)}))


def answered(form, words):
    """The form once its one question has got the answer with these words."""
    [(where, question)] = faults(form).items()
    assert not re.search(r"toml|fit\.\w|[a-z]_[a-z]{4}| = \"", " ".join([question, *form.answers[where]]))
    [cells] = (cells for answer, cells in form.answers[where].items() if cells and re.search(words, answer))
    for cell, value in cells.items():
        form.enter(cell, value)
    return propose(form.draft)
