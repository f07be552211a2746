"""A file that holds [fit], [control] and [design] goes through forms that each edit a part of it."""

import tomllib

import pytest

from eacop import InputError
from eacop.problems.models.editor.document import open_draft
from eacop.problems.models.editor.draft import EQUATIONS
from eacop.problems.models.editor.proposals import propose
from eacop.problems.models.editor.trial import ModelTrial, change_fit, copy_into, model_text
from eacop.problems.models.folder import ModelFolder
from support.checks import checking_here
from support.forms import answered, faults
from support.model_files import write

FITTED = """\
# A tank
time_unit = "h"

[states]
A = { initial = 1, unit = "g" }

[constants]
L = 2  # the feed's strength

[unknowns]
k = [0.01, 5]

[rates]
A = "F * L - k * A"

[fit]
data = "d.csv"
experiment = "run"

[fit.inputs]
F = { column = "feed", hold = true }

[fit.experiments]
a = { A = 1 }
b = { A = 3 }
"""
PLANS = """
# The goal
[control]
end_time = "tf"
shape = "linear"
confidence = "99%"
maximize = "A / tf"  # in g/h
path_constraints = "A <= A_max"
unknowns = { tf = { lower = 1, upper = 4, unit = "h" } }
initial = { A_max = 1.5, A = 0.5 }
inputs = { F = { lower = 0, upper = 1, start = [0, 0.5], max_rate = 0.5, unit = "L/h" } }

[design]
samples = 3
end_time = 5
conditions = { A = [1, 2] }
inputs = { F = { file = "planned.csv", column = "F" } }
"""
DATA = "run,time,A,feed\na,0,1,0\na,1,0.61,0\na,2,0.36,0\nb,0,3,0.5\nb,1,2.6,0.5\nb,3,2.23,0.5\n"
FILES = {"d.csv": DATA, "planned.csv": "time,F\n0,0\n5,1\n"}


@pytest.fixture
def folder(tmp_path):
    with checking_here():
        yield ModelFolder(tmp_path / "models")


@pytest.fixture
def tank(folder):
    return write(folder.root / "tank", {"tank.toml": FITTED + PLANS, **FILES})


def test_the_model_form_keeps_the_plans_also_those_that_are_changed_meanwhile(folder, tank):
    draft = open_draft(folder, tank)
    draft["unknowns", "k", "upper"] = "6"
    tank.write_text(text := tank.read_text().replace("samples = 3", "samples = 4"))
    assert ModelTrial(propose(draft)).save() == tank
    assert tank.read_text() == text.replace("0.01, 5", "0.01, 6")


def test_a_model_that_is_saved_as_a_new_one_takes_its_plans_and_their_files(folder, tank):
    draft = open_draft(folder, tank)
    tank.write_text(FITTED.replace("L = 2", "L = 3"))
    copy = ModelTrial(propose(draft)).save()
    values = tomllib.loads(copy.read_text())
    assert (values["control"]["initial"], values["design"]["samples"]) == ({"A_max": 1.5, "A": 0.5}, 3)
    assert (copy.parent / "planned.csv").read_text() == FILES["planned.csv"]


def test_a_name_that_a_plan_uses_is_asked_about_and_renamed_there_too(folder, tank):
    draft = open_draft(folder, tank)
    draft[EQUATIONS], draft["states", "B", "initial"] = "dB/dt = F * 2 - k * B", "1"
    draft["fit", "observables", "A", "formula"], draft["settings"] = "B", {}
    [question] = faults(propose(draft)).values()
    assert "best recipe, in the same file, uses A, which the model no longer has" in question
    text = model_text(answered(propose(draft), "now called B"), tank.read_text())
    assert text.endswith(PLANS.replace("A ", "B ").replace("[1, 2]", "{ lower = 1, upper = 2 }"))


def test_the_plain_control_form_keeps_the_run_s_own_values(folder):
    text = FITTED.partition("[fit]")[0] + PLANS.partition("[design]")[0].replace('confidence = "99%"', "")
    form = propose(open_draft(folder, write(folder.root, {"m.toml": text})))
    assert (faults(form), form.names, model_text(form, text)) == ({}, ["F", "k", "L"], text)


def test_fields_of_a_fit_are_changed_only_if_the_model_then_reads(tank):
    before = sorted(tank.parent.iterdir()), tank.read_text()
    with pytest.raises(InputError, match=r"tank\.toml.*batch"):
        change_fit(tank, {"experiment": "batch"}, ("more.csv", DATA.encode()))
    assert (sorted(tank.parent.iterdir()), tank.read_text()) == before
    change_fit(tank, {"validate": ["b"]})
    assert tank.read_text() == before[1].replace('"run"\n', '"run"\nvalidate = "b"\n')
    change_fit(tank, {"validate": []}, ("d.csv", b"run,time,A,feed\nc,0,1,0\nc,1,0.6,0\n"))
    assert tank.read_text() == before[1].replace('"run"\n', '"run"\nmore_data = "d-2.csv"\n')


def test_a_model_from_elsewhere_is_copied_once_with_its_data(folder, tmp_path):
    write(tmp_path, {"d.csv": DATA})
    source = write(tmp_path / "mine", {"tank.toml": FITTED.replace("d.csv", "../d.csv")})
    copy = copy_into(folder, source, "1")
    assert (folder.entries(), copy.read_text(), copy.with_name("d.csv").read_text()) == ([copy], FITTED, DATA)
    copy.write_text(FITTED + PLANS)
    assert copy_into(folder, source, "1").read_text() == FITTED + PLANS
