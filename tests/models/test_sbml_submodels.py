"""SBML models with submodels, in both integrators, against closed forms."""

import math
import shutil

import pytest

pytest.importorskip("roadrunner")

import libsbml

from eacop import InputError
from eacop.problems import get
from eacop.problems.models import snapshot
from support.model_files import value
from support.petab_problems import PARAMETERS, add, assert_simulates, kinetics, measured, petab_problem


def course(function):
    return {time: function(time) for time in (0.0, 0.5, 2.0)}


DECAY = course(lambda t: 3 * math.exp(-t))


def part(edit=None, level=(3, 2), **more):
    """A = 3 exp(-k t), as a model with the id `part`."""

    def named(model):
        model.setId("part")
        if edit:
            edit(model)

    return kinetics({"A": "-k * A"}, {"A": 3}, size=2, edit=named, level=level, **more)


def whole(inner=None, edit=None, source=None, ref="part", **submodel):
    """A model with the constants k = 1 and two = 2, and with `part` as its submodel s."""
    document = libsbml.SBMLDocument(libsbml.CompPkgNamespaces(3, 2, 1))
    document.setPackageRequired("comp", True)
    model, definitions = add(document.createModel(), Id="whole"), document.getPlugin("comp")
    if source:
        add(definitions.createExternalModelDefinition(), Id="part", Source=source)
    else:
        own = libsbml.readSBMLFromString(inner or part())
        own.enablePackage(libsbml.CompExtension.getXmlnsL3V1V1(), "comp", True)
        definitions.addModelDefinition(libsbml.ModelDefinition(own.getModel()))
    for name, number in {"k": 1, "two": 2}.items():
        add(model.createParameter(), Id=name, Value=number, Constant=True)
    add(model.getPlugin("comp").createSubmodel(), Id="s", ModelRef=ref, **submodel)
    replaces(model.getParameter("k"), IdRef="k")
    if edit:
        edit(model)
    return libsbml.writeSBMLToString(document)


def replaces(element, **reference):
    add(element.getPlugin("comp").createReplacedElement(), SubmodelRef="s", **reference)


def definition(model):
    return model.getSBMLDocument().getPlugin("comp").getModelDefinition(0)


def test_tables_name_the_ids_of_each_copy(tmp_path):
    model = whole(edit=lambda top: add(top.getPlugin("comp").createSubmodel(), Id="t", ModelRef="part"))
    problem = assert_simulates(
        tmp_path,
        model,
        course(lambda t: 3 * math.exp(-t) + 5 * math.exp(-4 * t)),
        "s__A + t__A",
        conditions="conditionId | t__A\nc | 5",
        parameters=PARAMETERS + "k | lin | 0 | 9 | 1 | 1\nt__k | lin | | | 4 | 0",
    )
    assert not problem.simulated.why_not_compiled
    assert any("s__x" in note for note in problem.notes)


def test_a_submodels_own_id_leads_to_the_merged_one(tmp_path):
    with pytest.raises(InputError, match=r"no symbol 'A'\. Did you mean 's__A'"):
        measured(tmp_path, whole(), DECAY, "A")


def test_a_replacement_through_a_port_with_a_conversion_factor(tmp_path):
    def edit(top):
        add(definition(top).getPlugin("comp").createPort(), Id="way_in", IdRef="x")
        add(definition(top).createRateRule(), Variable="x", Math="-k * x^2")
        x = add(top.createParameter(), Id="X", Value=2, Constant=False)
        replaces(x, PortRef="way_in", ConversionFactor="two")

    model = whole(part(x=7, rules={"r": "rateOf(x)"}), edit)
    assert_simulates(tmp_path, model, course(lambda t: 2 / (1 + t) - 1 / (1 + t) ** 2), "X + s__r")


def test_a_membrane_needs_no_size(tmp_path):
    inner = part(lambda model: add(model.createCompartment(), Id="wall", Size=math.nan, Constant=True))
    assert_simulates(tmp_path, whole(inner), DECAY, "s__A")
    with pytest.raises(InputError, match="gives 's__cell' no value"):
        measured(
            tmp_path, whole(part(lambda model: model.getCompartment(0).setSize(math.nan))), DECAY, "s__A"
        )


def test_a_deletion(tmp_path):
    def edit(top):
        add(top.getPlugin("comp").getSubmodel(0).createDeletion(), IdRef="to_A")

    assert_simulates(tmp_path, whole(edit=edit), course(lambda t: 3.0), "s__A")


def test_a_submodel_keeps_its_own_time(tmp_path):
    def edit(model):
        add(model.createFunctionDefinition(), Id="speed", Math="lambda(x, -rateOf(x))")

    inner = part(edit, rules={"r": "rateOf(A) + time + 10 * speed(A)"})
    expected = course(lambda t: 27 * math.exp(-t / 2) + t / 2)
    assert_simulates(tmp_path, whole(inner, TimeConversionFactor="two"), expected, "s__r")


def test_conversion_factors_of_extent_and_of_the_submodel_itself(tmp_path):
    model = whole(part(lambda model: model.setConversionFactor("f"), f=0.25), ExtentConversionFactor="two")
    assert_simulates(tmp_path, model, course(lambda t: 3 * math.exp(-t / 2)), "s__A")


@pytest.mark.parametrize("level", [(3, 2), (3, 1), (2, 4)])
@pytest.mark.parametrize("source", ["parts/my part.xml", "file:parts/my%20part.xml", r"parts\My Part.XML"])
def test_a_submodel_in_another_file(tmp_path, source, level):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "my part.xml").write_text(part(level=level))
    assert_simulates(tmp_path, whole(source=source), DECAY, "s__A")


def test_snapshots_and_zips_hold_the_files_that_other_files_name(tmp_path):
    folder = tmp_path / "with space é"
    (folder / "parts").mkdir(parents=True)
    (folder / "inner.xml").write_text(part())
    (folder / "unused.xml").write_text(part())
    (folder / "parts" / "middle.xml").write_text(whole(source="../inner.xml"))
    expected = value(assert_simulates(folder, whole(source="parts/middle.xml"), DECAY, "s__s__A"), 2)
    frozen = snapshot.take(folder / "problem.yaml")
    packed = shutil.make_archive(tmp_path / "packed", "zip", folder)
    shutil.rmtree(folder)
    assert {name for name in frozen.files if ".xml" in name} == {"model.xml", "inner.xml", "parts/middle.xml"}
    assert value(frozen.load(tmp_path / "cache"), 2) == pytest.approx(expected)
    assert value(get(packed), 2) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("https://models.invalid/part.xml", "eacop fetches nothing"),
        ("urn:miriam:biomodels.db:BIOMD0000000001", "eacop fetches nothing"),
        ("../part.xml", "points outside its folder"),
        ("%2E%2E/part.xml", "points outside its folder"),
        ("{outside}", "Give a path relative"),
        ("file://{outside}", "Give a path relative"),
        ("missing.xml", "which is not there"),
        ("conditions.tsv", r"conditions\.tsv, line 1"),
        ("model.xml", "in a circle"),
    ],
)
def test_a_source_that_cannot_be_used(tmp_path, source, cause):
    (outside := tmp_path / "part.xml").write_text(part())
    with pytest.raises(InputError, match=cause):
        measured(tmp_path / "problem", whole(source=source.format(outside=outside.as_posix())), DECAY)


def test_other_files_do_not_matter_to_a_model_without_submodels(tmp_path):
    def edit(top):
        top.getPlugin("comp").removeSubmodel(0)
        top.getParameter("k").getPlugin("comp").removeReplacedElement(0)

    model = whole(edit=edit, source="https://models.invalid/part.xml")
    assert_simulates(tmp_path, model, {1.0: 2.0}, "two * k")


def contains_itself(top):
    add(definition(top).getPlugin("comp").createSubmodel(), Id="again", ModelRef="part")


def doubles_often(top):
    for i in range(30):
        level = add(top.getSBMLDocument().getPlugin("comp").createModelDefinition(), Id=f"m{i}")
        for name in "ab":
            add(level.getPlugin("comp").createSubmodel(), Id=name, ModelRef=f"m{i - 1}" if i else "part")
    add(top.getPlugin("comp").createSubmodel(), Id="many", ModelRef="m29")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"ref": "prat"}, "no model 'prat' to use as a submodel. Did you mean 'part'"),
        ({"edit": contains_itself}, "circle: part -> part"),
        ({"edit": doubles_often}, "limit of 1,000 submodels"),
        ({"edit": lambda top: replaces(top.getParameter("two"), IdRef="lost")}, "cannot be merged.*'lost'"),
        ({"edit": lambda top: replaces(top.getParameter("two"), PortRef="lost")}, "cannot be merged.*'lost'"),
        (
            {"edit": lambda top: add(top.getPlugin("comp").getSubmodel(0).createDeletion(), IdRef="lost")},
            "cannot be merged.*'lost'",
        ),
        ({"TimeConversionFactor": "lost"}, "'lost'"),
        ({"edit": lambda top: add(definition(top).createAlgebraicRule(), Math="A - 1")}, "algebraic rules"),
    ],
)
def test_a_faulty_composition_is_refused(tmp_path, fields, cause):
    observables = "observableId | observableFormula | noiseFormula\ny | s__A | 1"
    with pytest.raises(InputError, match=cause):
        get(petab_problem(tmp_path, model=whole(**fields), observables=observables))
