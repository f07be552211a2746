"""Misspelt and misplaced columns and keys of PEtab are read as they were meant, or refused."""

import math
import random

import pytest

pytest.importorskip("roadrunner")

import libsbml

from eacop import InputError, rules
from eacop.errors import EacopWarning
from eacop.problems import get
from eacop.problems.models.petab.spelling import slip_for
from support.model_files import value
from support.petab_problems import LOG_ROOT_2PI, OBSERVABLES, ROWS, YAML, add, kinetics, petab_problem

# A' = u - k A rests at 4 under the condition `before`, and then decays from there.
MODEL = kinetics({"A": "u - k * A"}, {"A": 1}, u=0)
PARAMETERS = "parameterId | parameterScale | lowerBound | upperBound | nominalValue | estimate"
TABLES = {
    "parameters": f"{PARAMETERS} | objectivePriorType | objectivePriorParameters\n"
    "k | log10 | 0.01 | 10 | 1 | 1 | normal | 3;1",
    "conditions": "conditionId | u\nc | 0\nbefore | 4",
    "observables": f"{OBSERVABLES} | observableTransformation | noiseDistribution\ny | A | 1 | log | laplace",
    "measurements": f"{ROWS} | preequilibrationConditionId\ny | c | 1 | 1 | before",
}
RIGHT = math.log(2) + abs(math.log(4) - 1) + LOG_ROOT_2PI + 2
FORMAT_2 = """format_version: 2.0.0
model_files: {m: {location: model.xml, language: sbml}}
parameter_files: [parameters.tsv]
observable_files: [observables.tsv]
measurement_files: [measurements.tsv]
"""
SECOND = {
    "yaml": FORMAT_2,
    "parameters": "parameterId | lowerBound | upperBound | estimate | priorDistribution | priorParameters\n"
    "k | -50 | 50 | true | normal | 3;1",
    "observables": f"{OBSERVABLES} | noiseDistribution\ny | A | 1 | log-laplace",
    "measurements": "observableId | experimentId | time | measurement\ny | | 1 | 1",
}


def load(folder, right="", typed="", model=MODEL, **files):
    files = {"yaml": YAML} | TABLES | files
    assert any(right in text for text in files.values())
    return get(petab_problem(folder, model=model, **{k: v.replace(right, typed) for k, v in files.items()}))


def with_column(table, header, cell, tables=TABLES):
    names, *rows = tables[table].split("\n")
    return tables | {table: "\n".join([f"{names} | {header}", *(f"{row} | {cell}" for row in rows)])}


@pytest.mark.parametrize(
    ("right", "typed"),
    [
        ("observableTransformation", "observableTransfromation"),
        ("observableTransformation", "observableTransform"),
        ("observableTransformation", "Observable_Transformation"),
        ("noiseDistribution", "noiseDistrbution"),
        ("noiseDistribution", "noiseDistributions"),
        ("preequilibrationConditionId", "preequilibriumConditionId"),
        ("preequilibrationConditionId", "preequilibrationCondition"),
        ("preequilibrationConditionId", "pre-equilibrationConditionID"),
        ("parameterScale", "paramterScale"),
        ("objectivePriorType", "objectivPriorType"),
        ("objectivePriorParameters", "objectivePriorParameter"),
        ("simulationConditionId", "simulationCondition"),
        ("| time", "| tiem"),
        ("| u", "| U"),
        ("parameter_file", "parameter_files"),
        ("measurement_files", "Measurment_file"),
    ],
)
def test_a_slip_is_read_as_it_was_meant(tmp_path, right, typed):
    problem = load(tmp_path, right, typed)
    assert value(problem, 1) == pytest.approx(RIGHT)
    assert problem.log_scale.all()
    assert any(typed.strip("| ") in note and "is read as" in note for note in problem.notes)


@pytest.mark.parametrize(
    "right", ["priorDistribution", "priorParameters", "noiseDistribution", "model_files"]
)
def test_a_slip_in_format_2(tmp_path, right):
    problem = load(tmp_path, right, right[:3] + right[4:], **SECOND)
    assert value(problem, 1) == pytest.approx(math.log(2) + 1 + LOG_ROOT_2PI + 2)


def test_any_one_slip_leads_to_its_own_name():
    names = [word for table in TABLES.values() for word in table.split("\n")[0].split(" | ") if len(word) > 9]
    rng = random.Random(0)
    for name in names * 20:
        i, letter = rng.randrange(len(name) - 1), rng.choice("aeinrst")
        middle = rng.choice(["", letter, name[i] + letter]) + name[i + 1]
        for typed in (name[:i] + middle + name[i + 2 :], name[:i] + name[i + 1] + name[i] + name[i + 2 :]):
            assert slip_for(typed, set(names)) == name


@pytest.mark.parametrize(
    ("right", "typed"),
    [
        ("observableTransformation", "transformation"),
        ("observableTransformation", "scale"),
        ("observableTransformation", "observableTransformation_old"),
        ("noiseDistribution", "noise"),
        ("noiseDistribution", "noiseDistribution2"),
        ("preequilibrationConditionId", "preeq"),
        ("preequilibrationConditionId", "initialConditionId"),
        ("objectivePriorType", "priorType"),
        ("objectivePriorType", "priorDistribution"),
        ("objectivePriorParameters", "priorParameters"),
    ],
)
def test_another_name_has_two_readings(tmp_path, right, typed):
    with pytest.raises(InputError, match=f"'{typed}' could be meant as {right}, or be a remark"):
        load(tmp_path, right, typed)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        (with_column("observables", "noiseDistrbution", "normal"), "could be meant as noiseDistribution"),
        (with_column("parameters", "upperBounds", "-10"), "could be meant as upperBound"),
        (with_column("measurements", "noiseDistribution", "normal"), "only the table of observables counts"),
        (with_column("measurements", "measurementType", "left-censored"), "cannot fit the measurementType"),
        (with_column("measurements", "simulationConditionId", "c", SECOND), "format 2 has no simulationCond"),
        (
            {"conditions": "conditionId | U | u\nc | 0 | 0\nbefore | 4 | 3"},
            "no species.* 'U'. Did you mean 'u'",
        ),
        ({"conditions": "conditionId | inflow\nc | 0\nbefore | 4"}, "no species.* 'inflow'"),
        ({"conditions": "conditionId | inflow\nc |\nbefore | k"}, "no species.* 'inflow'"),
        ({"conditions": "conditionId | inflow\nc | no\nbefore | yes"}, "no species.* 'inflow'"),
        ({"conditions": "conditionId | inflow\nc | none\nbefore | 4 mM"}, "'4 mM' in column 'inflow'"),
        (
            {"yaml": f"{YAML}measurement_files: [more.tsv]"},
            "`measurement_files` has no effect where it stands",
        ),
        ({"yaml": f"{YAML}settings: {{rtol: 1e-3}}"}, "`settings` has no effect"),
        ({"yaml": f"{YAML}parameter_files: [other.tsv]"}, "could be meant as `parameter_file`"),
        ({"yaml": f"{YAML}parameter_file: parameters.tsv"}, "`parameter_file` is given twice"),
        ({"yaml": YAML.replace("measurements.tsv", "measurements.tsv, ./measurements.tsv")}, "count twice"),
        (SECOND | {"yaml": FORMAT_2.replace("language: sbml", "langauge: pysb")}, "model language 'pysb'"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_what_would_have_no_effect_is_refused(tmp_path, files, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, **files)


@pytest.mark.parametrize(
    ("table", "header", "cell"),
    [
        ("conditions", "Remarks", "done by the night shift"),
        ("measurements", "measurementSD", "0.3"),
        ("measurements", "time_h", "0.0167"),
        ("measurements", "observableTransformation", "log"),
        ("measurements", "tissue", "normal"),
        ("observables", "noiseDistribution_old", "normal"),
        ("observables", "observableUnit", "mM"),
        ("parameters", "parameterType", "scaling"),
        ("parameters", "priorReference", "a paper"),
        ("parameters", "nominalValue2", "5"),
    ],
)
def test_an_extra_column_is_named_and_ignored(tmp_path, table, header, cell):
    problem = load(tmp_path, **with_column(table, header, cell))
    assert value(problem, 1) == pytest.approx(RIGHT)
    assert f"{table}.tsv: eacop ignores the column {header!r}." in problem.notes


@pytest.mark.parametrize("keys", ["extension: {eacop", "extensions: {EACOP", "Extensions: {eacpo"])
def test_settings_under_a_misspelt_key_count(tmp_path, keys):
    problem = load(tmp_path, yaml=f"{YAML}{keys}: {{required: false, max_steps: 777}}}}")
    assert any("max_steps = 777" in note for note in problem.notes)


def test_times_must_be_in_the_unit_that_the_model_declares(tmp_path):
    def edit(model):
        unit = add(model.createUnitDefinition(), Id="hour").createUnit()
        add(unit, Kind=libsbml.UNIT_KIND_SECOND, Exponent=1, Scale=0, Multiplier=3600)
        model.setTimeUnits("hour")

    model = kinetics({"A": "u - k * A"}, {"A": 1}, u=0, edit=edit)
    assert value(load(tmp_path, "| time", "| time (h)", model), 1) == pytest.approx(RIGHT)
    with pytest.raises(InputError, match=r"times in min, but model\.xml counts time in units of 3600 s"):
        load(tmp_path, "| time", "| time (min)", model)


@pytest.mark.parametrize("typed", ["noiseDistrbution", "noise"])
def test_an_earlier_study_still_ignores_the_column(tmp_path, typed):
    with rules.reading(as_earlier=True), pytest.warns(EacopWarning, match="could be meant as"):
        problem = load(tmp_path, "noiseDistribution", typed)
    assert value(problem, 1) == pytest.approx(0.5 * (math.log(4) - 1) ** 2 + 2 * LOG_ROOT_2PI + 2)
