"""Reading "model.toml:V_max=2 3 4"."""

import random
from pathlib import Path

import pytest

from eacop import InputError
from eacop.experiments import Method, Study
from eacop.problems.catalogue import is_model_file
from eacop.problems.references import ModelRef, expand, single, swept


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("V=2 3 4", [2, 3, 4]),
        (" V = 2, 3; 4 ,", [2, 3, 4]),
        ("V=0,5 1,5", [0.5, 1.5]),
        ("V=2,5", [2.5]),
        ("V=100 200 300", [100, 200, 300]),
        ("V=10 000 -1e-3", [10_000, -0.001]),
        ("V=2 2.0 0 -0", [2, 0]),
    ],
)
def test_values_are_read_as_people_type_them(text, values):
    assert expand(f"m.toml:{text}") == [ModelRef("m.toml", values={"V": each}) for each in values]


def test_several_names_give_every_combination():
    found = expand("m.TOML:a=1 2,A=0,5 3,Task=Control,FIT=Run 3, again: v2.toml")
    assert [tuple(each.values.items()) for each in found] == [
        (("a", a), ("A", b)) for a in (1, 2) for b in (0.5, 3)
    ]
    assert {each[:3] for each in found} == {("m.TOML", "control", "Run 3, again: v2.toml")}


@pytest.mark.parametrize(
    "path",
    [
        r"C:\my models\a, b.toml",
        "/x/12:30/k=1,j=2.toml",
        "/old.toml:k=1/m.toml",
        "a.py:b.toml",
        "~/m.toml.toml",
    ],
)
def test_a_path_may_hold_anything(path):
    assert is_model_file(path)
    assert single(path) == ModelRef(path)
    assert single(f"{path}:k=2") == ModelRef(path, values={"k": 2})


def test_a_reference_reads_back_as_itself():
    rng = random.Random(0)
    pieces = ["a", " ", ",", "=", ":", '"', "x=1", ".toml", "fit=", "/", "\\", "µ"]
    for _ in range(2000):
        fit = "".join(rng.choices(pieces, k=rng.randrange(7))).strip()
        number = rng.choice([round(rng.uniform(0, 999), 3), rng.randrange(10**7), rng.lognormvariate(0, 30)])
        ref = ModelRef(r"C:\a b\m.toml", rng.choice(["", "design"]), fit, {"k": number, "K": -number})
        assert single(str(ref)) == ref


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("V=2,3,4", "Put spaces between"),
        ("V=1,500", "could be 1500 or 1.5"),
        ("V=", "Give a finite number"),
        ("V=inf", "Give a finite number"),
        ("V", "has no value"),
        ("V=1,V=2", "given twice"),
        ("task=,V=1", "has no value"),
        (",".join(f"k{i}=1 2 3" for i in range(50)), "the limit is 200"),
    ],
)
def test_faulty_options_are_refused(options, complaint):
    with pytest.raises(InputError, match=complaint):
        Study("s", f"m.toml:{options}", "de")


def test_a_study_file_keeps_its_sweep(tmp_path):
    (file := tmp_path / "s.toml").write_text('problems = ["lm/01", "m.toml:V=2 3"]\nmethods = ["de"]')
    study = Study.from_toml(file)
    assert study.problems == ("lm/01", *(f"{Path(tmp_path, 'm.toml').resolve()}:V={v}" for v in (2, 3)))
    file.write_text(study.to_toml())
    assert Study.from_toml(file) == study


def test_an_id_tells_its_model_and_its_values():
    assert swept("a/m.toml:task=design,S=5") == ("a/m.toml:task=design", {"S": 5})
    for other in ("lm/01", "m.toml", "imported.py: large"):
        assert swept(other) == (other, {})


def test_a_label_keeps_its_commas_and_quotes():
    assert Method.parse('eacop:label=5" pipe, wide,nchange=3') == Method(
        "eacop", {"nchange": 3}, '5" pipe, wide'
    )
