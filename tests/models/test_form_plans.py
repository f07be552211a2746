"""A file that holds [fit], [control] and [design] goes through forms that each edit a part of it."""

import tomllib

import pytest

from eacop import InputError, fit, minimize
from eacop.fitting.estimates import Estimates
from eacop.problems import get
from eacop.problems.models.editor.document import open_draft
from eacop.problems.models.editor.draft import DESIGN, EQUATIONS, RECIPE
from eacop.problems.models.editor.plan import PlanForm, PlanTrial, open_plan
from eacop.problems.models.editor.proposals import propose
from eacop.problems.models.editor.trial import ModelTrial, change_fit, copy_into, model_text
from eacop.problems.models.folder import ModelFolder
from support.checks import checking_here
from support.forms import answered, faults, place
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

_estimates = {}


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
    change_fit(tank, {"validate": []}, ("d.csv", b"run,time,A,feed,initial: A\nc,0,1,0,1\nc,1,0.6,0,1\n"))
    assert tank.read_text() == before[1].replace('"run"\n', '"run"\nmore_data = "d-2.csv"\n')


def test_a_model_from_elsewhere_is_copied_once_with_its_data(folder, tmp_path):
    write(tmp_path, {"d.csv": DATA})
    source = write(tmp_path / "mine", {"tank.toml": FITTED.replace("d.csv", "../d.csv")})
    copy = copy_into(folder, source, "1")
    assert (folder.entries(), copy.read_text(), copy.with_name("d.csv").read_text()) == ([copy], FITTED, DATA)
    copy.write_text(FITTED + PLANS)
    assert copy_into(folder, source, "1").read_text() == FITTED + PLANS


def planned(folder, path, kind, cells=(), draft=None):
    """The short form once these cells have been typed."""
    if path.name not in _estimates:
        _estimates[path.name] = Estimates.of(fit(get(path), seed=0), {})
    estimates = _estimates[path.name]
    draft = draft or open_plan(folder, path, kind)
    for address, value in dict(cells).items():
        PlanForm(draft, estimates).enter(place(address), value)
    return PlanTrial(PlanForm(draft, estimates))


def table(path, name):
    return tomllib.loads(path.read_text())[name]


def test_a_goal_is_proposed_from_the_experiments_and_added_to_the_file(folder, tank):
    tank.write_text(FITTED)
    with pytest.raises(InputError, match="Type the objective"):
        planned(folder, tank, RECIPE).save()
    cells = {"objective": "A / t", "constraints.1.text": "A <= A_max", "constants.A_max": "2,5; 3"}
    trial = planned(folder, tank, RECIPE, cells | {"latest": "6", "constants.L": "2"})
    assert trial.form.sweeps == {"A_max": [2.5, 3]}
    assert trial.save().read_text().startswith(FITTED)
    assert table(tank, "control") == {
        "end_time": "tf",
        "maximize": "A / t",
        "end_constraints": "A <= A_max",
        "initial": {"A_max": 2.5},
        "inputs": {"F": {"lower": 0, "upper": 0.5}},
        "unknowns": {"tf": {"lower": 3, "upper": 6}},
    }


def test_a_design_chooses_what_the_experiments_varied(folder, tank):
    tank.write_text(FITTED)
    planned(folder, tank, DESIGN).save()
    assert table(tank, "design") == {
        "samples": 3,
        "end_time": 3,
        "steps": 4,
        "conditions": {"A": {"lower": 1, "upper": 3, "unit": "g"}},
        "inputs": {"F": {"lower": 0, "upper": 0.5}},
    }


@pytest.mark.parametrize("kind", [RECIPE, DESIGN])
def test_a_saved_plan_opens_filled_in_and_saves_to_the_byte(folder, tank, kind):
    assert planned(folder, tank, kind).save().read_text() == FITTED + PLANS


def test_an_end_time_that_is_no_longer_chosen_keeps_its_name(folder, tank):
    planned(folder, tank, RECIPE, {"latest": "", "control.end_time": "3", "constraints.1.text": ""}).save()
    control = table(tank, "control")
    assert (control["end_time"], control["initial"], "unknowns" in control) == (
        "tf",
        {"A": 0.5, "tf": 3},
        False,
    )


@pytest.mark.parametrize(
    ("cells", "fault"),
    [
        ({"objective": "a / tf"}, "Value of a is missing"),
        ({"constraints.1.text": "A < 2 g"}, "Constraint 1: "),
        ({"constraints.1.text": "A"}, "is not a constraint"),
        ({"latest": "0.5"}, "lies before the end time"),
        ({"constants.A_max": "1-2"}, "Value of A_max is '1-2'. Type one"),
        ({"constants.A_max": "100 200"}, "what does 100 200 stand for"),
        ({"latest": "", "control.end_time": "2 - 4"}, "looks like a range"),
        ({"roles.A": "control"}, "A is a state"),
        ({"constants.A_max": "1; two"}, "is '1; two'. Type one"),
        ({"control.inputs.F.max_rate": "-1"}, "Largest rate of change of F is -1"),
    ],
)
def test_a_fault_of_a_plan_is_worded_for_the_form(folder, tank, cells, fault):
    with pytest.raises(InputError, match=f"Not saved.*{fault}"):
        planned(folder, tank, RECIPE, cells).save()
    assert tank.read_text() == FITTED + PLANS


def test_a_plan_replaces_only_its_table_and_keeps_a_copy_of_one_that_it_has_not_seen(folder, tank):
    first, second, design = (open_plan(folder, tank, kind) for kind in (RECIPE, RECIPE, DESIGN))
    planned(folder, tank, RECIPE, {"control.steps": "3"}, first).save()
    assert (second.is_stale, design.is_stale) == (True, False)
    planned(folder, tank, DESIGN, {"design.samples": "4"}, design).save()
    before = tank.read_text()
    planned(folder, tank, RECIPE, {"control.steps": "5"}, second).save()
    assert (table(tank, "control")["steps"], table(tank, "design")["samples"]) == (5, 4)
    assert tank.with_suffix(".toml.bak").read_text() == before


def test_a_curve_is_optimised_over_the_range_of_its_column(folder):
    path = folder.add_example("michaelis_menten/michaelis_menten.toml")
    assert planned(folder, path, RECIPE).form["objective"] == "Rate"
    planned(folder, path, RECIPE, {"objective": "Rate - S"}).save()
    vmax, km = (fitted := fit(get(path), seed=0)).x
    best = minimize(get(path, task="control", fit=fitted), seed=0)
    assert best.x[0] == pytest.approx((vmax * km) ** 0.5 - km, rel=1e-3)

    draft = open_draft(folder, path)
    assert (propose(draft).with_role("column"), model_text(propose(draft), text := path.read_text())) == (
        ["S"],
        text,
    )
    draft["fit", "observables", "Rate", "formula"] = "Vmax + Km * c"
    draft["roles", "c"], draft["fit", "conditions", "c", "column"] = "column", "S"
    assert 'maximize = "Rate - c"' in model_text(answered(propose(draft), "now called c"), text)
