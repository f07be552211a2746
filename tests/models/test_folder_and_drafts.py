import shutil
import tomllib

import numpy as np
import pytest

from eacop import InputError
from eacop.problems import get
from eacop.problems.models.checking import first_point
from eacop.problems.models.draft import Draft
from eacop.problems.models.equations import typed
from eacop.problems.models.folder import EXAMPLES as OFFERED
from eacop.problems.models.folder import ModelFolder
from support.model_files import EXAMPLES, python_model, write


@pytest.fixture
def folder(tmp_path):
    return ModelFolder(tmp_path / "models")


def names_under(path):
    return sorted(each.name for each in path.rglob("*") if each.is_file())


def test_every_example_is_offered_and_only_models_are_listed(folder):
    copies = [folder.add_example(example) for example in OFFERED]
    write(folder.root, {"study.toml": "problems = []", "notes.yaml": "a: 1", ".hidden/m.py": "problem = 1"})
    assert folder.entries() == sorted(copies)
    assert sorted(OFFERED) == [ModelFolder(EXAMPLES).label(path) for path in ModelFolder(EXAMPLES).entries()]
    with pytest.raises(InputError, match="has no model"):
        folder.find("../models/reactor/reactor.py")


def test_adding_never_overwrites_and_removing_spares_other_models(folder):
    first, second = (folder.add_example("reactor/reactor.py") for _ in range(2))
    assert (first.parent.name, second.parent.name) == ("reactor", "reactor-2")
    sibling = shutil.copy(first, first.with_name("variant.py"))
    folder.remove(first)
    folder.remove(second)
    assert folder.entries() == [sibling]
    assert names_under(folder.root) == ["arrhenius.json", "kinetics.py", "variant.py"]


def test_no_code_comes_in_through_a_zip_or_a_data_file(folder, tmp_path):
    source = shutil.copytree(EXAMPLES / "enzyme", tmp_path / "source")
    write(source, {"extra.py": python_model("f = sum")})

    def zipped():
        shutil.make_archive(tmp_path / "p", "zip", source)
        return "p.zip", (tmp_path / "p.zip").read_bytes()

    model = folder.add_petab(zipped())
    assert names_under(folder.root) == names_under(EXAMPLES / "enzyme")
    (source / "enzyme.yaml").write_text(model.read_text().replace("model.xml", "extra.py"))
    with pytest.raises(InputError, match=r"names 'extra\.py'"):
        folder.add_petab(zipped())
    with pytest.raises(InputError, match="is not a table"):
        folder.add_data(model, ("data.csv.PY. ", b"problem = 1"))
    assert folder.entries() == [model]


def test_data_stay_beside_the_model_and_replace_nothing(folder):
    model = folder.add_equations("../Up/there")
    uploads = [("../../d.csv", b"1"), ("C:\\x\\d.csv", b"2"), ("d.csv", b"1")]
    assert [folder.add_data(model, upload) for upload in uploads] == ["d.csv", "d-2.csv", "d.csv"]
    assert names_under(folder.root / "up-there") == ["d-2.csv", "d.csv", "up-there.toml"]


def test_python_must_define_a_problem(folder):
    with pytest.raises(InputError, match="defines `problem"):
        folder.add_python([("helper.py", b"x = 1")])
    model = folder.add_python([("helper.py", b"x = 1"), ("m.py", b"problem = 1")])
    with pytest.raises(InputError, match="left as it is"):
        folder.save_text(model, "")
    assert model.read_text() == "problem = 1"


@pytest.mark.parametrize("example", [name for name in OFFERED if name.endswith(".toml")])
def test_reopening_and_saving_keeps_the_model(folder, example):
    path = folder.add_example(example)
    original, before = path.read_text(encoding="utf-8"), get(path)
    Draft.open(path).save(folder)
    assert tomllib.loads(path.read_text(encoding="utf-8")) == tomllib.loads(original)
    assert path.with_suffix(".toml.bak").exists() == ("#" in original)
    x = first_point(before)
    np.testing.assert_array_equal(get(path).evaluate(x).objective, before.evaluate(x).objective)


def test_every_field_of_the_format_survives_the_form(folder):
    text = """
        name = "1984"
        start_time = -1.5
        states = { "μ" = { initial = "2 * a", unit = "1" }, B = 0 }
        constants = { a = 1e-9 }
        unknowns = { n = { lower = 1, upper = 9, scale = "log", start = 2, integer = true } }
        rates = { "μ" = "n", B = "0" }
        simulation = { rtol = 1e-6, atol = 1e-9, max_steps = 100 }
        [fit]
        data = "d.csv"
        sheet = "2024"
        encoding = "cp1250"
        decimal = ","
        time = "1"
        experiment = "run"
        weight = "w"
        observables = { 'OD "600"' = { formula = "B", weight = 0.5, sigma = "sd 2" }, b = "B" }
        conditions = { a = "7" }
        experiments = { "run 1" = { B = 3, a = "n" } }
    """
    path = write(folder.root, {"m.toml": text})
    assert tomllib.loads(Draft.open(path).to_toml()) == tomllib.loads(text)


@pytest.mark.parametrize(
    "goal",
    [
        """[fit]
        data = "d.csv"
        variable = "species"
        value = "1"
        observables = { A = { formula = "A", limit = 0.5 } }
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
        rates = { A = "z" }
        algebraic = { z = "z = A", w = { equation = "w^2 = A", guess = -1, unit = "M" } }
        simulation = { max_step = 0.5 }
        events = [
            { time = [0, 1.5, "max(lag, 2)"], set = { A = "min(A, 1)", B = 0 } },
            { time = "lag", every = 24, until = "3 * 24", set = { A = "if(A == 1, 2,3)" } },
            { when = "A < 1", set = { A = 2 } },
        ]
    """
    path = write(folder.root, {"m.toml": text + goal})
    assert tomllib.loads(Draft.open(path).to_toml()) == tomllib.loads(text + goal)


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("0,5", 0.5),
        ("0, 5", [0, 5]),
        ("0,12,24", [0, 12, 24]),
        ("0,5; 12,5;", [0.5, 12.5]),
        ("0,5, 12", [0.5, 12]),
        ("max(a,1), lag", ["max(a,1)", "lag"]),
    ],
)
def test_typed_times(text, times):
    assert typed.times(text) == times


def test_typed_changes_must_each_name_a_state():
    assert typed.assignments("A = min(A, 1), V = 0,5") == {"A": "min(A, 1)", "V": 0.5}
    with pytest.raises(InputError, match="has the change 'A \\+ 1'"):
        typed.assignments("A + 1")


def test_a_draft_notices_an_edit_by_hand_and_refuses_repeated_names(folder):
    path = folder.add_example("ethanol/ethanol.toml")
    draft = Draft.open(path)
    draft.rows["states"].append({"name": " X"})
    with pytest.raises(InputError, match="'X' is there twice"):
        draft.save(folder)
    assert not draft.is_stale
    path.write_text("")
    assert draft.is_stale
