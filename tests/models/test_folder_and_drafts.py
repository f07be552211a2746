import shutil
import tomllib

import pytest

from eacop import InputError, minimize
from eacop.problems import get
from eacop.problems.models.editor import typed
from eacop.problems.models.editor.draft import FIT, Draft, Place
from eacop.problems.models.editor.form import DATA, EQUATIONS
from eacop.problems.models.editor.opening import open_draft
from eacop.problems.models.editor.proposing import propose
from eacop.problems.models.editor.trial import ModelTrial
from eacop.problems.models.editor.writing import ModelText
from eacop.problems.models.folder import EXAMPLES as OFFERED
from eacop.problems.models.folder import MethodFolder, ModelFolder, Verdict, digest, stamp
from support.forms import form_of
from support.model_files import EXAMPLES, python_model, write


@pytest.fixture
def folder(tmp_path):
    return ModelFolder(tmp_path / "models")


def names_under(path):
    return sorted(each.name for each in path.rglob("*") if each.is_file())


def verdict(path):
    return Verdict(f"{path.name}, line 1: broken" * ("broken" in path.read_text()))


def save(folder, path, text, check=verdict):
    folder.save_text(path, text, check, digest(path), digest(path))


def through_the_form(folder, path):
    return tomllib.loads(str(ModelText(propose(open_draft(folder, path)), str)))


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
    with pytest.raises(InputError, match="have the same name"):
        folder.add_python([("a/m.py", b"problem = 1"), ("b/m.py", b"problem = 2")])
    model = folder.add_python([("helper.py", b"x = 1"), ("m.py", b"problem = 1")])
    with pytest.raises(InputError, match="left as it is"):
        save(folder, model, "")
    assert model.read_text() == "problem = 1"


@pytest.mark.parametrize("example", [name for name in OFFERED if name.endswith(".toml")])
def test_reopening_and_saving_keeps_the_model(folder, example):
    path = folder.add_example(example)
    assert ModelTrial(propose(open_draft(folder, path))).is_ready
    assert through_the_form(folder, path) == tomllib.loads(path.read_text(encoding="utf-8"))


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
    assert through_the_form(folder, path) == tomllib.loads(path.read_text())

    draft[Place("values", "names", "d")] = "2,5; DN32"
    assert "Allowed values of d is 'DN32'" in ModelTrial(propose(draft)).faults[Place("values", "names", "d")]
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
    assert through_the_form(folder, path) == tomllib.loads(text)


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
    assert through_the_form(folder, path) == tomllib.loads(text + goal)


def test_typed_changes_must_each_name_a_state():
    assert typed.assignments("A = min(A, 1), V = 0.5") == {"A": "min(A, 1)", "V": 0.5}
    with pytest.raises(InputError, match="has the change 'A \\+ 1'"):
        typed.assignments("A + 1")


def test_models_are_listed_by_name_and_duplicated_under_another(folder):
    curve, tank = map(folder.add_example, ("michaelis_menten/michaelis_menten.toml", "reactor/reactor.py"))
    nameless = write(folder.root, {"z.toml": "[states]\nname = 1"})
    copies = list(map(folder.duplicate, (curve, curve, tank, nameless)))
    assert list(folder.titles().values()) == [
        *("Michaelis–Menten curve" + ending for ending in ("", " (copy 2)", " (copy)")),
        *("Stirred tank (reactor/reactor-copy.py)", "Stirred tank (reactor/reactor.py)", "z", "z (copy)"),
    ]
    assert through_the_form(folder, copies[0])["fit"] == through_the_form(folder, curve)["fit"]
    assert tomllib.loads(copies[3].read_text()) == {"name": "z (copy)", "states": {"name": 1}}
    folder.remove(curve)
    assert ModelTrial(propose(open_draft(folder, copies[0]))).is_ready


def test_a_text_that_breaks_a_working_file_is_not_saved(folder):
    model = folder.add_python([("m.py", b"problem = 1")])
    with pytest.raises(InputError, match=r"would stop working\. m\.py, line 1"):
        save(folder, model, "problem = broken")
    assert (names_under(folder.root), model.read_text()) == (["m.py"], "problem = 1")
    model.write_text("problem = broken")
    for text in ("problem = less_broken", "problem = hardly_broken", "problem = 2"):
        save(folder, model, text)
    # A check also fails for a file that is only slow, so neither of the two failing texts is lost.
    assert {path.name: path.read_text() for path in model.parent.iterdir()} == {
        "m.py": "problem = 2",
        "m.py.bak": "problem = broken",
        "m.py-2.bak": "problem = less_broken",
    }


def test_a_change_that_is_made_while_the_new_text_is_tried_stays(folder):
    model = folder.add_python([("m.py", b"problem = 1")])

    def slow_check(path):
        model.write_text("problem = 'from an editor'")
        return Verdict()

    with pytest.raises(InputError, match="changed elsewhere"):
        save(folder, model, "problem = 2", slow_check)
    assert model.read_text() == "problem = 'from an editor'"


@pytest.mark.parametrize(
    ("kind", "name", "text"),
    [
        (MethodFolder, "m.py", "def Search(evaluator, rng): ..."),
        (MethodFolder, "m.py", "def optimise(\n    f, rng, size=3\n): ..."),
        (ModelFolder, "m.py", "model = eacop.Problem(f, bounds)"),
        (ModelFolder, "m.toml", "[unkowns]\na = [0, 1]\n[fit]"),
    ],
)
def test_a_file_with_a_mistyped_name_is_listed_but_helpers_and_scripts_are_not(tmp_path, kind, name, text):
    folder = kind(tmp_path)
    path = write(tmp_path / "a", {name: f"{text}\nimport moves", "plot.py": "print(1)"})
    write(tmp_path / "a", {"moves.py": "def step(evaluator, rng): ...", "run.py": "from moves import step"})
    assert folder.entries() == [path] == [folder.find(f"a/{name}")]
    with pytest.raises(InputError, match=r"plot\.py is there, but is no .* must define"):
        folder.find("a/plot.py")


def test_the_stamp_follows_the_files_that_a_model_may_read(tmp_path):
    model = write(tmp_path, {"m.py": "problem = 1"})
    write(tmp_path / "data", {"d.csv": "1"})
    before = stamp(model)
    write(tmp_path / "__pycache__", {"m.pyc": ""})
    assert stamp(model) == before
    write(tmp_path / "data", {"d.csv": "12"})
    assert stamp(model) != before


def test_a_draft_is_kept_with_its_data_and_two_tabs_lose_nothing(folder):
    first = Draft(folder, FIT)
    first.replace_data(("old.csv", b"0"))
    first.keep()
    first.replace_data(("../d.csv", b"1"))
    first.keep()
    second = Draft.resume(folder, first.id)
    assert (second[DATA], second.uploads) == ("d.csv", {"d.csv": b"1"})
    for draft, text in ((first, "a = 1"), (second, "a = 2")):
        draft[EQUATIONS] = text
        draft.keep()
    assert sorted(draft[EQUATIONS] for draft in Draft.listed(folder)) == ["a = 1", "a = 2"]
    assert folder.entries() == []
    assert Draft.resume(folder, f"../.drafts/{first.id}") is None
    first.discard()
    assert [draft.id for draft in Draft.listed(folder)] == [second.id]


def test_only_an_edit_that_works_replaces_the_model(folder):
    path = folder.add_example("michaelis_menten/michaelis_menten.toml")
    path.write_text(original := path.read_text() + "# from the notebook\n")
    draft, formula = open_draft(folder, path), Place("formula", "observables", "Rate")
    for broken, cause in (("Vmax * S / (Km +", "ends too early"), ("sqrt(-Vmax * Km * S)", "not a number")):
        draft[formula] = broken
        with pytest.raises(InputError, match=f"Not saved.*{cause}"):
            ModelTrial(propose(draft)).save()
        assert (names_under(path.parent), path.read_text()) == (["assay.csv", path.name], original)

    draft[formula], draft[EQUATIONS] = "v", "v = Vmax * S  # far below saturation"
    late = open_draft(folder, path)
    late.cells = draft.cells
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


def test_no_two_models_get_one_name(folder):
    def new(**cells):
        return ModelTrial(form_of("dA/dt = -k * A", cells=cells, folder=folder))

    first, _ = new().save(), new().save()
    with pytest.raises(InputError, match="Another model is called 'D'"):
        new(name="D").save()
    draft = open_draft(folder, first)
    draft[Place("name")] = "d (2)"
    with pytest.raises(InputError, match="Another model is called"):
        ModelTrial(propose(draft)).save()
    assert ModelTrial(propose(open_draft(folder, first))).save() == first
    for _ in range(2):
        folder.add_example("michaelis_menten/michaelis_menten.toml")
    titles = ["d", "d (2)", "Michaelis–Menten curve", "Michaelis–Menten curve (2)"]
    assert list(map(folder.title, folder.titles())) == titles
