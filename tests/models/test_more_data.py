"""Further data files, columns that say how an experiment was run, and experiments that are held out."""

import numpy as np
import pytest

from eacop.errors import InputError
from eacop.problems import get
from support.data_files import data_of, points, read, workbook
from support.model_files import write

FIRST = "Time (h),A (mg/L),B (g/L)\n1,900,0.1\n2,800,0.2\n"
AB = {"A": "g/L", "B": "g/L"}
MORE = 'more_data = ["next.csv"]\n'

TANK = """time_unit = "h"
[states]
A = { initial = 1, unit = "g/L" }
[constants]
F = 0.5
c = 1
[unknowns]
k = [0.01, 5]
[rates]
A = "c * F - k"
[fit]
data = "data.csv"
"""


def modelled(folder, fit, **files):
    """The model's value at each measurement, for k = 0.1, by experiment and time."""
    files = {name.replace("_", "."): content for name, content in files.items()}
    data = get(write(folder, {"model.toml": TANK + fit, "data.csv": "t,A\n1,1\n2,1\n", **files})).measurements
    return dict(
        zip(
            zip(data.experiments, data.positions, strict=True), data.compared(np.array([0.1]))[0], strict=True
        )
    )


def test_a_further_file_has_its_own_order_case_units_and_only_some_columns(tmp_path):
    data = read(tmp_path, FIRST, MORE, AB, next="b (mg/L);TIME (min)\n300,5;30\n")
    assert points(data) == [
        *(("data", 0, 1.0, 0.9), ("data", 0, 2.0, 0.8), ("data", 1, 1.0, 0.1), ("data", 1, 2.0, 0.2)),
        ("next", 1, 0.5, pytest.approx(0.3005)),
    ]
    assert list(data.observables) == ["A (g/L)", "B (g/L)"]
    assert data.places == {"data": "data.csv, line", "next": "next.csv, line"}


def test_without_units_in_the_model_the_first_file_sets_them_and_a_sigma_keeps_its_unit(tmp_path):
    fit = MORE + 'observables = { A = { formula = "A", sigma = 50 } }'
    for unit, value, sigma in (("", 700, 50), ("g/L", 0.7, 0.05)):
        data = read(tmp_path, FIRST, fit, {"A": unit}, next="Time (h),A (g/L)\n3,0.7\n")
        assert data.experiments[1].measured[0, 0] == pytest.approx(value)
        assert [each.weights[0, 0] for each in data.experiments] == pytest.approx([sigma**-2] * 2)


def test_a_further_file_may_bring_an_observable_and_be_wide_beside_a_long_one(tmp_path):
    fit = MORE + 'variable = "what"\nvalue = "y"\nobservables = { A = "A", B = "B" }'
    data = read(tmp_path, "t,what,y\n1,A,0.9\n2,A,0.8\n", fit, AB, next="t,B\n1,0.3\n")
    assert points(data) == [("data", 0, 1.0, 0.9), ("data", 0, 2.0, 0.8), ("next", 1, 1.0, 0.3)]


@pytest.mark.parametrize(
    ("header", "at_1", "at_4"),
    [("step: F", 3 - 0.1, 3 + 2 * 2 * 3 - 0.4), ("Ramp: f", 3 + 1.5 - 0.1, 3 + 2 * 3 + 2 * 2 * 3 - 0.4)],
)
def test_a_sheet_gives_initial_values_constants_and_the_course_of_a_constant(tmp_path, header, at_1, at_4):
    rows = [
        ["Experiment", "Time (h)", "A", "initial: A (mg/L)", "set: c", header],
        ["New", 0, None, 3000, 2, 0],
    ]
    rows += [["New", 1, 5], ["New", 2, None, None, None, 3], ["New", 4, 6, None, None, 3]]
    sheet = workbook(Sheet=rows)
    new = {("New", 1): at_1, ("New", 4): at_4}
    assert modelled(tmp_path, 'more_data = "next.xlsx"', next_xlsx=sheet) == pytest.approx(
        {("data", 1): 1.4, ("data", 2): 1.8} | new
    )
    assert modelled(tmp_path, 'experiment = "Experiment"', data_csv=sheet) == pytest.approx(new)


def test_pasted_rows_keep_their_own_columns_and_the_others_keep_the_models(tmp_path):
    data = "Run,t,A,initial: A,step: F\nE1,1,1,,\nE1,2,1,,\nE2,0,,2,1\nE2,1,1,,\n"
    fit = 'experiment = "Run"\ninputs = { F = { file = "feed.csv", hold = true } }'
    found = modelled(tmp_path, fit, data_csv=data, feed_csv="Run,t,F\nE1,0,0.2\n")
    assert found == pytest.approx({("E1", 1): 1.1, ("E1", 2): 1.2, ("E2", 1): 2.9})


def test_a_further_file_may_name_its_columns_plainly_or_use_the_logs(tmp_path):
    fit = MORE + 'experiment = "Run"\ninputs = { F = { column = "Feed", file = "feed.csv", hold = true } }'
    found = modelled(
        tmp_path,
        fit,
        data_csv="Run,t,A\nE1,1,1\nE1,2,1\n",
        next_csv="run,t,A,C,feed,Initial A\nE2,0,,3,1,2\nE2,1,1,,,\nE3,1,1,,,\nE3,2,1,,,\n",
        feed_csv="Run,t,Feed\nE1,0,0.2\nE3,0,0.6\n",
    )
    assert found == pytest.approx(
        {("E1", 1): 1.1, ("E1", 2): 1.2, ("E2", 1): 4.9, ("E3", 1): 1.5, ("E3", 2): 2}
    )


def test_a_constant_that_becomes_an_input_keeps_each_experiments_value(tmp_path):
    fit = MORE + 'conditions = { F = "Feed" }'
    found = modelled(tmp_path, fit, data_csv="Feed,t,A\n1,1,1\n2,1,1\n", next_csv="t,A,step: F\n0,,4\n1,1,\n")
    assert found == pytest.approx({("F = 1", 1): 1.9, ("F = 2", 1): 2.9, ("next", 1): 4.9})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Experiment,t,A,step: F\nNew,0,,1\nNew,1,,\n", "next.csv holds no measured value .* Fill them in"),
        ("Experiment,t,A\nDATA,1,1\n", "'DATA' is in data.csv and also in next.csv"),
        ("t,A,set: cc\n1,1,2\n", "'set: cc' of next.csv names no constant.* Did you mean 'c'"),
        ("t,A,set: c\n1,1,2\n2,1,3\n", "has 2 values in the column 'set: c'"),
        ("t,A,ramp: F\n0,,2\n1,,3\n9,1,\n", "An input does not cover the simulated time"),
        ("t,Z\n1,1\n", "next.csv has none of the measured columns, 'A'"),
    ],
)
def test_a_faulty_further_file_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        modelled(tmp_path, MORE, next_csv=content)


def test_the_headers_for_a_sheet_are_those_of_the_first_file(tmp_path):
    fit = 'experiment = "Run"\nconditions = { A = "A0" }\n'
    fit += 'observables.B = { formula = "B", sigma = "SD", limit = 50 }'
    data = read(tmp_path, "Run,Note,A0,t (min),B (mg/L),SD\nE1,x,1,5,100,3\nE1,y,1,9,200,3\n", fit, AB)
    headers = {
        "experiment": "Run",
        "initial A": "A0",
        "time": "t (min)",
        "B (g/L)": "B (mg/L)",
        "column: SD": "SD",
    }
    assert list(data.headers.items()) == list(headers.items())
    assert (data.units["time"], data.limits) == (("min", "h"), {"B (g/L)": pytest.approx(0.05)})
    assert read(tmp_path, "Date,A\n2026-03-24,1\n2026-03-25,2\n").headers == {"time": "Time (h)", "A": "A"}


def held(folder, validate, names=("E1", "E2", "E3")):
    rows = "".join(f"{name},{t},1\n" for name in names for t in (1, 2))
    fit = f'experiment = "Run"\nvalidate = {validate}\n{MORE}'
    files = {"model.toml": TANK + fit, "data.csv": f"Run,t,A\n{rows}", "next.csv": "t,A\n1,1\n"}
    return [each.experiments[0].name for _, each in data_of(write(folder, files)).held_out]


def test_experiments_are_held_out_by_name_number_or_file(tmp_path):
    assert held(tmp_path, '["e3", "E2", "E3"]') == ["E2", "E3"]
    assert held(tmp_path, '"data.csv"') == ["E1", "E2", "E3"]
    assert held(tmp_path, "[2, 3]", ["1", "2.0", "03"]) == ["03", "2.0"]
    assert held(tmp_path, '["1.1"]', ["1.1", "1.10"]) == ["1.1"]


@pytest.mark.parametrize(
    ("validate", "message"),
    [('["nest"]', "'nest', which is no experiment.* 'next'"), ('["data.csv", "next"]', "every experiment")],
)
def test_what_cannot_be_held_out_is_refused(tmp_path, validate, message):
    with pytest.raises(InputError, match=message):
        held(tmp_path, validate)
