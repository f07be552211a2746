"""A model goes through the form and back into its file, which changes only where the model does."""

import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eacop import InputError, minimize
from eacop.problems import get
from eacop.problems.models.editor.document import open_draft
from eacop.problems.models.editor.draft import EQUATIONS
from eacop.problems.models.editor.proposals import propose
from eacop.problems.models.editor.trial import ModelTrial, model_text
from eacop.problems.models.folder import EXAMPLES as OFFERED
from eacop.problems.models.folder import ModelFolder
from support.checks import checking_here
from support.forms import DECAY, faults, form_of, place
from support.model_files import write

COMMENTED = """\
# A tank, by J. M.
Name = 'Tank'
format = 1
description = \"\"\"After
[1]
\"\"\"

[constants]
spare = 3.0   # for later
"µ" = "2"

# What is sought
[Unknowns]
k = [1e-3, 1_0]  # per hour
a = {LOWER=0.10,upper=1,scale="LOG10", integer = false}
b.lower = 1
b.upper = 2  # a guess

[Unknowns.c]
lower = 0    # never negative
upper = 5

[states]
V = 1  # the volume

[definitions]
area = 4

[rates]
V = "u - k*V*a*b*c/area·µ"   # leak

# Morning
[[events]]
time = [
    0.5,  # early
    1,    # late
]
set = { V = "V+1" }

# Evening
[[events]]
time = 1.5
[events.set]
V = 0

# The goal
[control]
end_time = 2
maximise = "V"
end_constraints = ["V <= 5", "V >= 1"]
inputs = { u = [0, 1] }"""


@pytest.fixture
def folder(tmp_path):
    return ModelFolder(tmp_path / "models")


@pytest.fixture(scope="module")
def tank(tmp_path_factory):
    return write(tmp_path_factory.mktemp("models"), {"tank.toml": COMMENTED})


def names_under(path):
    return sorted(each.name for each in path.rglob("*") if each.is_file())


def assert_survives(folder, path):
    """Into its own file to the byte, and into a new one with the same values."""
    form, text = propose(open_draft(folder, path)), path.read_text(encoding="utf-8")
    assert model_text(form, text) == text
    assert values(model_text(form)) == values(text)


def values(text):
    def plain(value):
        if isinstance(value, dict) and [*value] == ["lower", "upper"]:
            return [*value.values()]
        if isinstance(value, dict):
            return value["column"] if [*value] == ["column"] else {key: plain(value[key]) for key in value}
        if isinstance(value, list):
            return plain(value[0]) if len(value) == 1 else list(map(plain, value))
        return 0 if value == "0" else value

    return plain(tomllib.loads(text))


def edited(path, cells):
    draft = open_draft(ModelFolder(path.parent), path)
    for address, value in cells.items():
        propose(draft).enter(place(address), value)
    return propose(draft)


EVENING = "\n# Evening\n[[events]]\ntime = 1.5\n[events.set]\nV = 0\n"
MORNING = COMMENTED[COMMENTED.index("\n# Morning") : COMMENTED.index(EVENING)]
EDITS = [
    ({}, {}),
    ({"unknowns.k.upper": "2,5"}, {"1_0]": "2.5]"}),
    ({"unknowns.a.lower": "0.2"}, {"=0.10,": "=0.2,"}),
    ({"unknowns.b.upper": "3"}, {"b.upper = 2": "b.upper = 3"}),
    (
        {"unknowns.c.lower": "1", "unknowns.c.unit": "m"},
        {"0    #": "1    #", "upper = 5": 'upper = 5\nunit = "m"'},
    ),
    ({"unknowns.k.start": "1"}, {"[1e-3, 1_0]": "{ lower = 0.001, upper = 10, start = 1 }"}),
    ({"states.V.unit": "L"}, {"V = 1  #": 'V = { initial = 1, unit = "L" }  #'}),
    ({"constants.μ": "7"}, {'"2"': "7"}),
    ({"roles.spare": "unused"}, {"spare = 3.0   # for later\n": ""}),
    ({"name": "Tank – µ"}, {"'Tank'": '"Tank – µ"'}),
    ({"time_unit": "h"}, {'[1]\n"""\n': '[1]\n"""\ntime_unit = "h"\n'}),
    ({"events.1.time": "0.5; 1.25"}, {"1,    # late": "1.25,    # late"}),
    ({"events.2.set": "V = 2"}, {"V = 0\n": "V = 2\n"}),
    ({"events.1.time": "", "events.1.set": ""}, {MORNING: ""}),
    (
        {"events.3.time": "2", "events.3.set": "V = 3"},
        {EVENING: EVENING + "\n[[events]]\ntime = 2\nset = { V = 3 }\n"},
    ),
    ({"constraints.1.text": ""}, {'"V <= 5", ': ""}),
    ({"objective": "2 * V"}, {'maximise = "V"': 'maximise = "2 * V"'}),
    ({"control.inputs.u.upper": "4"}, {"[0, 1]": "[0, 4]"}),
    ({"simulation.rtol": "1e-6"}, {"[0, 1] }": "[0, 1] }\n\n[simulation]\nrtol = 1e-06"}),
    (
        {"equations": "dV/dt = u - k*V*a*b*c/area*μ  # a leak\narea = 5  # in m²"},
        {"# leak": "# a leak", "area = 4": "area = 5  # in m²"},
    ),
]


@pytest.mark.parametrize(("cells", "changes"), EDITS, ids=[" ".join(cells) for cells, _ in EDITS])
def test_an_edit_changes_nothing_else_in_the_file(tank, cells, changes):
    expected = COMMENTED
    for old, new in changes.items():
        assert expected.count(old) == 1
        expected = expected.replace(old, new)
    form = edited(tank, cells)
    assert (faults(form), model_text(form, COMMENTED)) == ({}, expected)


@settings(max_examples=20)
@given(st.lists(st.sampled_from([cells for cells, _ in EDITS]), max_size=5))
def test_any_edits_together_give_the_same_model_in_the_old_layout_as_in_a_new_one(tank, edits):
    draft = open_draft(ModelFolder(tank.parent), tank)
    for address, value in (item for cells in edits for item in cells.items()):
        draft[place(address)] = value
    if not faults(form := propose(draft)):
        text = model_text(form, COMMENTED)
        assert "# What is sought\n[Unknowns]" in text
        again = edited(write(tank.parent, {"again.toml": text}), {})
        assert values(model_text(again)) == values(model_text(form))


def test_dotted_keys_and_inline_tables_keep_their_places_and_lose_no_comment(folder):
    text = """\
states = { V = 1 }
definitions = { q = "2 * V" }
rates.V = "u * q"  # old
control.end_time = 1
control.maximize = "V"
[control.inputs]
u = [0, 1]
"""
    form = edited(write(folder.root, {"m.toml": text}), {"equations": "dV/dt = u  # new\nq = 2 * V  # spare"})
    expected = text.replace('"u * q"  # old', '"u"  # new').replace("[control.", "# q: spare\n[control.")
    assert model_text(form, text) == expected


def test_an_entry_is_removed_from_among_deeply_dotted_keys(folder):
    text = """
        unknowns.a = [0, 1]
        fit.data = "d.csv"
        fit.observables.A = "a"
        fit.observables.B.formula = "a"
        fit.observables.B.sigma = 1
    """
    form = edited(write(folder.root, {"m.toml": text}), {"fit.observables.B.formula": ""})
    assert tomllib.loads(model_text(form, text))["fit"] == {"data": "d.csv", "observables": {"A": "a"}}


def test_any_typed_text_gives_a_valid_file():
    odd = "a\"\\\x00\x7f'[x]"
    form = form_of(f"dA/dt = -k * A  # {odd}", cells={"description": odd, "settings.1.experiment": odd})
    model = tomllib.loads(model_text(form))
    assert (model["description"], model["fit"]["experiments"]) == (odd, {odd: {}})


def test_a_constant_that_a_column_overrides_stays(folder):
    text = """
        states = { A = 1, B = 1 }
        constants = { T = 300, F = 1 }
        unknowns = { k = { lower = 0, upper = 1 } }
        rates = { A = "-k * T * F * G * A", B = 0 }
        fit = { data = "d.csv", conditions = { T = "Bath" }, inputs = { F = { hold = true }, G = 2 } }
    """
    assert_survives(folder, write(folder.root, {"m.toml": text}))


@checking_here()
def test_saving_keeps_the_bytes_of_an_unchanged_file_and_the_line_ends_of_a_changed_one(folder):
    text = 'name = "µ"  # mine\r\nunknowns.a = [0, 2]\r\n[fit]\r\ndata = "d.csv"\r\nobservables.A = "a^t"\r\n'
    path = write(folder.root, {"m.toml": "", "d.csv": DECAY})
    path.write_bytes(text.encode("utf-8-sig"))
    ModelTrial(edited(path, {})).save()
    assert path.read_bytes() == text.encode("utf-8-sig")
    ModelTrial(edited(path, {"unknowns.a.upper": "3"})).save()
    assert (path.read_bytes(), names_under(folder.root)) == (
        text.replace("2]", "3]").encode(),
        ["d.csv", "m.toml"],
    )


@pytest.mark.parametrize("example", [name for name in OFFERED if name.endswith(".toml")])
def test_reopening_and_saving_keeps_the_model(folder, example):
    path = folder.add_example(example)
    assert ModelTrial(propose(open_draft(folder, path))).is_ready
    assert_survives(folder, path)


def test_allowed_values_need_no_bounds_in_the_file_or_the_form(folder):
    text = """
        states = { V = 0 }
        rates = { V = "u * d" }
        unknowns = { d = { values = [40, 2.5, 32], unit = "mm" } }
        [control]
        end_time = 2
        steps = 2
        minimize = "(V - 95)^2"
        inputs = { u = { values = [0, 1, 2] } }
    """
    path = write(folder.root, {"pipe.toml": text})
    result = minimize(get(path), seed=0)
    assert (result.fun, result.x[2], result.nfev) == (pytest.approx(1), 32, 27)
    draft = open_draft(folder, path)
    assert ModelTrial(propose(draft)).is_ready
    assert_survives(folder, path)

    draft["unknowns", "d", "values"] = "2,5; DN32"
    assert "Allowed values of d is 'DN32'" in faults(propose(draft))["unknowns", "d", "values"]
    with pytest.raises(
        InputError, match=r"line 3, unknowns.d.values: .* allowed value 40, outside its bounds"
    ):
        get(write(folder.root, {"pipe.toml": text.replace('unit = "mm"', "upper = 35")}))
    with pytest.raises(InputError, match=r"line 3, unknowns.d.values has 2,5, which may be one number or"):
        get(write(folder.root, {"pipe.toml": text.replace("2.5", "2,5")}))


def test_every_field_of_the_format_survives_the_form(folder):
    text = """
        name = "1984"
        start_time = -1.5
        states = { "μ" = { initial = "2 * a", unit = "1" }, B = 0 }
        constants = { idle = 1e-9, b = "2 * c", c = 3 }
        unknowns = { n = { lower = 1, upper = 9, scale = "log", start = 2, integer = true, soft = "upper" } }
        rates = { "μ" = "n * b", B = "0" }
        simulation = { rtol = 1e-6, atol = 1e-9, max_steps = 100 }
        [fit]
        data = "d.csv"
        sheet = "2024"
        encoding = "cp1250"
        decimal = ","
        time = "1"
        experiment = "run"
        weight = "w"
        ignore = ["MDV", "1"]
        unused = "B2"
        at_event = "before"
        before_start = "ignore"
        summaries = "keep"
        noise = "pooled"
        loss = "huber"
        observables = { 'OD "600"' = { formula = "B", weight = 0.5, sigma = "sd 2" }, b = "B" }
        conditions = { a = "7", B = { column = "B0", unit = "g" } }
        experiments = { "run 1" = { B = 3, a = "n" } }
    """
    path = write(folder.root, {"m.toml": text})
    assert_survives(folder, path)


@pytest.mark.parametrize(
    "goal",
    [
        """[fit]
        data = "d.csv"
        variable = "species"
        value = "1"
        observables.A = { formula = "A", limit = 0.5, noise = "log" }
        observables.z = { formula = "z", sigma = "5%" }
        observables.w = { formula = "w", sigma = "0.05 * w + lag" }
        inputs = { T = "Temp", F = { column = "7", file = "f.xlsx", hold = true, sheet = "2", unit = "L/h" } }
        experiments = { a = {}, b = { T = { file = "b.csv", hold = true }, F = 3 } }""",
        """[control]
        end_time = 2
        minimize = "A"
        inputs = { u = { lower = 0, upper = 1 }, T = { column = "T", file = "log.csv", time = "clock" } }""",
    ],
)
def test_events_equations_and_inputs_survive_the_form(folder, goal):
    text = """
        states = { A = 1 }
        constants = { lag = 2 }
        rates = { A = "z * T" }
        algebraic = { z = "z = A", w = { equation = "w^2 = A", guess = -1, unit = "M" } }
        simulation = { max_step = 0.5 }
        events = [
            { time = [0, 1.5, "max(lag, 2)"], set = { A = "min(A, 1)", B = 0 } },
            { time = "lag", every = 24, until = "3 * 24", set = { A = "if(A == 1, 2,3)" } },
            { when = "A < 1", set = { A = 2 } },
            { when = "A < 2", at_start = false, set = { A = 3 } },
        ]
    """
    path = write(folder.root, {"m.toml": text + goal})
    assert_survives(folder, path)


@checking_here()
def test_only_an_edit_that_works_replaces_the_model(folder):
    path = folder.add_example("michaelis_menten/michaelis_menten.toml")
    path.write_text(original := path.read_text().replace('"mM" }', '"mM" }  # from the notebook'))
    draft, formula = open_draft(folder, path), ("fit", "observables", "Rate", "formula")
    for broken, cause in (("Vmax * S / (Km +", "ends too early"), ("sqrt(-Vmax * Km * S)", "not a number")):
        draft[formula] = broken
        with pytest.raises(InputError, match=f"Not saved.*{cause}"):
            ModelTrial(propose(draft)).save()
        assert (names_under(path.parent), path.read_text()) == (["assay.csv", path.name], original)

    draft[formula], draft[EQUATIONS] = "v", "v = Vmax * S  # far below saturation"
    late = open_draft(folder, path)
    late.tree = draft.tree
    assert ModelTrial(propose(draft)).save() == path
    assert list(tomllib.loads(path.read_text())["unknowns"]) == ["Vmax"]
    assert open_draft(folder, path)[EQUATIONS] == draft[EQUATIONS]
    assert path.with_suffix(".toml.bak").read_text() == original
    # This one began before the other was saved, so it must not replace it.
    assert names_under(ModelTrial(propose(late)).save().parent) == [
        "assay.csv",
        "michaelis-menten-curve.toml",
    ]
    assert list(folder.titles().values()) == ["Michaelis–Menten curve", "Michaelis–Menten curve (2)"]


@checking_here()
def test_no_two_models_get_one_name(folder):
    def new(**cells):
        return ModelTrial(form_of("dA/dt = -k * A", cells=cells, folder=folder))

    first, _ = new().save(), new().save()
    with pytest.raises(InputError, match="Another model is called 'D'"):
        new(name="D").save()
    draft = open_draft(folder, first)
    draft["name"] = "d (2)"
    with pytest.raises(InputError, match="Another model is called"):
        ModelTrial(propose(draft)).save()
    assert ModelTrial(propose(open_draft(folder, first))).save() == first
    for _ in range(2):
        folder.add_example("michaelis_menten/michaelis_menten.toml")
    titles = ["d", "d (2)", "Michaelis–Menten curve", "Michaelis–Menten curve (2)"]
    assert list(map(folder.title, folder.titles())) == titles
