"""The model form, without its page."""

import re
from pathlib import Path

from eacop.problems import get
from eacop.problems.models.editor.draft import FIT, Draft, Place
from eacop.problems.models.editor.form import EQUATIONS
from eacop.problems.models.editor.proposing import propose
from eacop.problems.models.editor.trial import ModelTrial
from eacop.problems.models.editor.writing import ModelText
from eacop.problems.models.folder import ModelFolder
from support import reaction
from support.model_files import write


def table(header, rows):
    return "\n".join(",".join(map(str, row)) for row in [header, *rows])


DECAY = "time,A\n0,1\n1,0.61\n2,0.37\n"
KINETICS = table(reaction.HEADER, reaction.rows())


def form_of(equations, data=DECAY, cells=(), kind=FIT, folder=None):
    """`cells` go by a field, or by a table, a row and a field, joined with slashes."""
    draft = Draft(folder or ModelFolder(Path("unused")), kind)
    draft[EQUATIONS] = equations
    if data and kind == FIT:
        draft.replace_data(("d.csv", data.encode()))
    for address, value in dict(cells).items():
        draft[place(address)] = value
    return propose(draft)


def place(address):
    *where, field = address.split("/")
    return Place(field, *where)


def bounds(form, name):
    return tuple(form.number(Place(field, "names", name)) for field in ("lower", "upper"))


def problem_of(form, folder):
    """As it would be saved, but without the check in a process of its own."""
    assert ModelTrial(form).faults == {}
    (folder / "d.csv").write_bytes(form.draft.uploads["d.csv"])
    return get(write(folder, {"m.toml": str(ModelText(form, str))}))


def answered(form, words):
    """The form once its one question has got the answer with these words."""
    trial = ModelTrial(form)
    [(where, question)] = trial.faults.items()
    assert not re.search(r"toml|fit\.\w|[a-z]_[a-z]{4}| = \"", " ".join([question, *trial.answers[where]]))
    [cells] = (cells for answer, cells in trial.answers[where].items() if cells and re.search(words, answer))
    for cell, value in cells.items():
        form.enter(cell, value)
    return propose(form.draft)
