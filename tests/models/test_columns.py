"""The mapping from roles to columns, the fields that its errors name, and files in other encodings."""

from dataclasses import replace

import pytest

from eacop import InputError
from eacop.problems.data import Columns, read_table
from eacop.problems.fields import DoubtError, FieldError
from eacop.problems.models import snapshot
from support.data_files import points, read
from support.model_files import write


def columns_of(text, **given):
    return Columns(read_table(("data.csv", text.encode())), given)


def test_a_role_gets_the_column_that_is_given_or_else_the_first_free_one_that_is_proposed():
    columns = columns_of("Cost (EUR),best,T,note\n1,2,3,x\n", gap="BEST", time=None)
    assert columns.assign("gap", "cost") == 1
    assert columns.assign("objective", "value", "best", "cost") == 0
    assert columns.assign("time", "T") is None
    assert columns.assign("error", "best") is None
    assert columns.assign("error", "best", shares=["gap"]) == 1
    assert columns.unused() == [2, 3]


def test_a_header_that_fits_two_columns_is_refused():
    with pytest.raises(InputError, match=r"2 columns that could be 'A': 'A \(g\)', 'A \(kg\)'"):
        columns_of("A (g),A (kg)\n1,2\n").assign("mass", "A")


def test_values_are_converted_and_described():
    columns = columns_of("m (g),note\n1500,x\n")
    assert columns.read(columns.assign("mass", "m"), "is the mass", "kg").tolist() == [1.5]
    assert columns.description[1:] == [
        "Column 'm (g)' is the mass, converted from g to kg.",
        "Columns that are not used: 'note'.",
    ]


@pytest.mark.parametrize(
    ("fit", "field"),
    [
        *((f'{key} = "Z"', f"fit.{key}") for key in ("time", "experiment", "weight", "variable", "ignore")),
        ('unused = ["Z"]', "fit.unused"),
        ('observables.Z = "A"', "fit.observables.Z"),
        *(
            (f'observables.A = {{ formula = "A", {key} = "Z" }}', f"fit.observables.A.{key}")
            for key in ("sigma", "weight", "limit")
        ),
        ('conditions.A = "Z"', "fit.conditions.A.column"),
        ('inputs.F = "Z"', "fit.inputs.F.column"),
    ],
)
def test_a_missing_column_is_a_fault_of_the_field_that_names_it(tmp_path, fit, field):
    with pytest.raises(FieldError, match="has no column 'Z'") as refusal:
        read(tmp_path, "time,A\n0,1\n", fit)
    assert refusal.value.location.keys == tuple(field.split("."))


def test_an_ambiguous_number_is_asked_about(tmp_path):
    with pytest.raises(DoubtError) as asked:
        read(tmp_path, "time\tA\n0\t1,234\n")
    assert [each[1:] for each in asked.value.answers] == [(("fit", "decimal"), mark) for mark in ".,"]
    assert points(read(tmp_path, "time\tA\n0\t1,234\n", 'decimal = ","')) == [("", 0, 0, 1.234)]


def test_the_data_and_an_input_each_name_their_encoding(tmp_path):
    data, log = "время,A\n0,1\n2,3\n".encode("cp1251"), "time,流量\n0,5\n2,7\n".encode("cp932")
    fit = 'time = "время"\ninputs.F = { file = "log.csv", column = "流量" }'
    for field, settled in [
        (("fit", "encoding"), lambda text: f'encoding = "cp1251"\n{text}'),
        (("fit", "inputs", "F", "encoding"), lambda text: text.replace(" }", ', encoding = "shift_jis" }')),
    ]:
        with pytest.raises(FieldError, match="Give the file's encoding") as refusal:
            read(tmp_path, data, fit, log=log)
        assert refusal.value.location.keys == field
        fit = settled(fit)
    (experiment,) = read(tmp_path, data, fit, log=log).experiments
    assert (experiment.measured.ravel().tolist(), experiment.inputs["F"].values.tolist()) == ([1, 3], [5, 7])


@pytest.mark.parametrize(("name", "encoding"), [("stężenie", "cp1250"), ("вес", "cp1251"), ("濃度", "cp932")])
def test_a_study_of_an_earlier_release_keeps_its_code_page(tmp_path, name, encoding):
    model = f'unknowns.k = [0, 9]\n[fit]\ndata = "data.csv"\nobservables."{name}" = "k * x"'
    files = {"model.toml": model, "data.csv": f"x,{name}\n1,2\n2,5\n".encode(encoding)}
    stored = snapshot.take(write(tmp_path, files))
    with pytest.raises(InputError, match="encoding"):
        stored.load(tmp_path / "cache")
    problem = replace(stored, earlier=True).load(tmp_path / "cache")
    assert problem.measurements.values.tolist() == [2, 5]
