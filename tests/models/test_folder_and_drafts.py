import shutil
import tomllib
from pathlib import Path

import pytest

from eacop import InputError
from eacop.problems.models.editor.document import open_draft
from eacop.problems.models.editor.draft import DATA, EQUATIONS, FIT, TEXT, Draft
from eacop.problems.models.editor.proposals import propose
from eacop.problems.models.editor.trial import ModelTrial, model_text
from eacop.problems.models.folder import EXAMPLES as OFFERED
from eacop.problems.models.folder import MethodFolder, ModelFolder, Verdict, digest, stamp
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


def test_models_are_listed_by_name_and_duplicated_under_another(folder):
    curve, tank = map(folder.add_example, ("michaelis_menten/michaelis_menten.toml", "reactor/reactor.py"))
    nameless = write(folder.root, {"z.toml": "[states]\nname = 1"})
    copies = list(map(folder.duplicate, (curve, curve, tank, nameless)))
    assert list(folder.titles().values()) == [
        *("Michaelis–Menten curve" + ending for ending in ("", " (copy 2)", " (copy)")),
        *("Stirred tank (reactor/reactor-copy.py)", "Stirred tank (reactor/reactor.py)", "z", "z (copy)"),
    ]
    assert copies[0].read_text().splitlines()[1:] == curve.read_text().splitlines()[1:]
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


def test_the_drafts_of_an_earlier_release_open_whole(folder):
    """Release c4dd150 stored them, and `meant` holds the files that it would have saved."""
    stored = Path(__file__).parent / "earlier_drafts"
    shutil.copytree(stored / "models", folder.root)
    new, edit, text = (Draft.resume(folder, letter.rjust(12, "0")) for letter in "abc")
    assert (text.kind, text.model, text[TEXT]) == (TEXT, "tank/tank.toml", "# begun anew\n")
    for draft in new, edit:
        draft.keep()
        form = propose(Draft.resume(folder, draft.id))
        assert ModelTrial(form).is_ready
        meant = (stored / "meant" / f"{draft.id}.toml").read_text()
        assert tomllib.loads(model_text(form, meant)) == tomllib.loads(meant)
    assert (new["unknowns", "k", "lower"], list(new.uploads).count("log.csv")) == ("0,25", 1)


def test_a_title_follows_an_edit_that_keeps_the_size_of_the_file(tmp_path):
    path, titles = tmp_path / "model.toml", []
    for name in ("First", "Other"):
        path.write_text(f'name = "{name}"\n[states]\nA = 1\n')
        titles.append(ModelFolder(tmp_path).title(path))
    assert titles == ["First", "Other"]
