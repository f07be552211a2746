import gc
import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import pytest

from eacop import InputError
from eacop.problems.data import numerals, units
from eacop.problems.models.equations import files
from eacop.problems.models.equations.data.conditions import read_signal
from eacop.problems.models.equations.system import System
from eacop.problems.models.spec import open_model
from support.data_files import points, read, workbook
from support.model_files import EXAMPLES, write

TIMES, VALUES = [0, 1.5, 30], [6.07, 3.68, 1.35]
CLEAN = "time,A\n0,6.07\n1.5,3.68\n30,1.35\n"
BATCHES = "Batch,time,A\na,0,6.07\na,1.5,3.68\na,30,1.35\n"
BY_BATCH = 'experiment = "Batch"\n'
TWO = {"A": "g/L", "B": "g/L"}


def csv(header, times=TIMES, values=VALUES):
    return header + "\n" + "".join(f"{time},{value}\n" for time, value in zip(times, values, strict=True))


def sheet(times):
    return workbook(Data=[["Time", "A"], *zip(times, VALUES, strict=True)])


def series(data):
    return [(time, value) for _, _, time, value in points(data)]


def said(data):
    return " ".join(data.notes)


def short(value):
    return value[:40] if isinstance(value, str) else "bytes"


MINUTES, MILLIGRAMS = [0, 90, 1800], [6070, 3680, 1350]
SAME_AS_CLEAN = [
    *(
        (csv(f"{name},A", MINUTES), "from min")
        for name in ("Time (min)", "time_min", "t / min", "Time..min.")
    ),
    *(
        (csv(f"{name},A", MINUTES), "to h")
        for name in ("TIME [MIN]", "Minutes", "Zeit in Minuten", "T (min)")
    ),
    (csv("time,A\nd,", [0, 0.0625, 1.25]), "from d to h"),
    (csv("time,A\nmin,mg/L", MINUTES, MILLIGRAMS), "from mg/L to g/L"),
    (csv("time,A\n-,[mg/L]", TIMES, MILLIGRAMS), "from mg/L to g/L"),
    ("id,time,A,pH\nUnit,h,g/L,-\nx,0,6.07,7\nx,1.5,3.68,7\nx,30,1.35,7\n", "Line 2 holds units"),
    *(
        (csv(f"time,{name}", TIMES, MILLIGRAMS), "to g/L")
        for name in ("A (mg/l)", "A [µg mL⁻¹]", "A_mg_L", "A (mg/L) (HPLC)", "A (g/m^3)")
    ),
    *((csv(f"time,A ({text})"), "measures A") for text in ("HPLC", "obs", "a", "g L-1", "mg/mL", "MS")),
    ("time_h,T (°C),A\n0,30,6.07\n1.5,31,3.68\n30,32,1.35\n", "'time_h' is the time"),
    ("t (°C),Hours,A\n30,0,6.07\n31,1.5,3.68\n32,30,1.35\n", "'Hours' is the time"),
    ("T,t,A\n30,0,6.07\n31,1.5,3.68\n32,30,1.35\n", "'t' is the time"),
    (csv("Time,A", ["0:00:00", "01:30:00", "30:00:00"]), "elapsed time, in h"),
    (csv("Time,A", ["0 days 00:00:00", "0 days 01:30:00", "1 days 06:00:00"]), "elapsed"),
    (csv("Time (h:mm),A", ["0:00", "1:30", "30:00"]), "elapsed"),
    (csv("Time,A\nmm:ss,", ["0:00", "90:00", "1800:00"]), "elapsed"),
    (sheet([timedelta(hours=time) for time in TIMES]), "elapsed"),
    (sheet([(time / 24, "h:mm:ss") for time in TIMES]), "elapsed"),
    (sheet([datetime(2026, 3, 4, 9) + timedelta(hours=time) for time in TIMES]), "earliest row"),
    (csv("Date,A", ["2026-02-28T09:00", "2026-02-28T10:30", "2026-03-01T15:00"]), "year first"),
    (csv("Time,A", ["2026-03-28 09:00+01:00", "2026-03-28 09:30Z", "2026-03-29 16:00+0200"]), "dates"),
    (csv("Time,A", ["12/03/2026 09:00", "12/03/2026 10:30", "13/03/2026 15:00"]), "day first"),
    (csv("Time,A", ["3/12/26 11:00 AM", "3/12/26 12:30 PM", "3/13/26 5:00 PM"]), "month first"),
    (csv("Time,A", ["04.03.2026 09:00", "04.03.2026 10:30", "05.03.2026 15:00"]), "day first"),
    (csv("Time (mm/dd/yyyy),A", ["3/4/2026 9:00", "3/4/2026 10:30", "3/5/2026 15:00"]), "month first"),
    (csv("Time,A", ["04-Mar-2026 09:00", "04-Mar-2026 10:30", "05-Mar-2026 15:00"]), "by name"),
    (csv("Date,Time,A", ["2026-03-04,9:00", "2026-03-04,10:30", "2026-03-05,15:00"]), "gives the day"),
    (CLEAN + "#40,99\n# 50,98\n", "a comment: lines 5-6"),
    (CLEAN + "# cloudy, foamy, stopped\n", "a comment: line 5"),
    (CLEAN + "time,A\n", "repeating the column names: line 5"),
    (CLEAN + "40,\n", "No value is fitted from line 5"),
    (CLEAN + "Mittelwert,3.7\nSumme,11.1\nStd. Dev.,2\nn,3\n", "'Std. Dev.', 'n'): lines 5-8"),
    (CLEAN + "Max,6.07\n", "summary ('Max'): line 5"),
    ("Rep,time,A\n1,0,6.07\nAvg,0,6\n1,1.5,3.68\nAvg,1.5,4\n1,30,1.35\n", "summary ('Avg'): lines 3, 5"),
    ("# time A\n0.0e+00 6.07e+00\n1.5e+00 3.68e+00\n# 2 9\n3.0e+01 1.35e+00 \n", "line 4"),
    ("# Growth, by J. Doe\n# time (min),A (g/L)\n0 6.07\n90 3.68\n1800 1.35\n", "from min to h"),
    ("# " + CLEAN, "'time' is the time"),
    ('"time" "A"\n"1" 0 6.07\n"2" 1.5 3.68\n"7" 30 1.35\n"8" 40 NA\n', "not used: 'row names'"),
    ('"","time","A"\n"1",0,6.07\n"2",1.5,3.68\n"3",30,1.35\n', "not used: 'column 1'"),
    ("time,variable,value\n0,A,6.07\n0,pH,7\n1.5,a,3.68\n30,A,1.35\n", "Variables that are not used: 'pH'"),
    ("what,time_h,conc,unit\nA,0,6070,mg/L\nA,1.5,3.68,g/L\nA,30,1.35,g/L\n", "'unit' holds units"),
    ("name,time,value,Units\nA,0,6070,mg/L\nA,1.5,3680,\nA,30,1350,\n", "from mg/L to g/L"),
    ("time,unit,A,A_unit\n0,min,6070,mg/L\n90,min,3680,mg/L\n1800,min,1350,mg/L\n", "from min to h"),
    (csv("time,A\n# min,mg/L", MINUTES, MILLIGRAMS), "Line 2 holds units"),
    (csv("min,mg/L\ntime,A", MINUTES, MILLIGRAMS), "Line 1 holds units"),
    ("id,time,A\nname,min,g/L\nx,0,6.07\nx,90,3.68\nx,1800,1.35\n", "from min to h"),
    (csv("Czas (min after feeding),[A] (% w/v)", MINUTES, [0.607, 0.368, 0.135]), "from % w/v to g/L"),
    (csv("Time (mm:ss),A", ["0:00.0", "90:00.0", "1800:00.0"]), "elapsed"),
    (csv("T,A"), "'T' is the time"),
    ("t,Day,A\n0,1,6.07\n1.5,1,3.68\n30,2,1.35\n", "'t' is the time"),
    ("time\tA\n1\t0\t6.07\n2\t1.5\t3.68\n3\t30\t1.35\n", "not used: 'row names'"),
    (BATCHES + "// a,3,99\n%a,4,99\n", "a comment: lines 5-6"),
    (BATCHES + "Σ,31.5,11.1\nMean of all,10.5,3.7\n%CV,1,2\n", "'%CV'): lines 5-7"),
    (CLEAN + "40,n.d.\n", "'n.d.' on line 5, which is read as not determined"),
    ("species,time,y (mg/L)\nA,0,6070\nA,1.5,3680\nA,30,1350\n", "'y (mg/L)' holds the values"),
]


@pytest.mark.parametrize(("content", "note"), SAME_AS_CLEAN, ids=short)
def test_a_lab_file_gives_the_clean_values_and_says_how(tmp_path, content, note):
    data = read(tmp_path, content)
    assert series(data) == list(zip(TIMES, VALUES, strict=True))
    assert note in said(data)
    assert data.warnings == ()


@pytest.mark.parametrize(
    ("content", "fit", "message"),
    [
        ("T (K),A\n30,1\n", "", r"fit\.time is missing.*'T \(K\)', 'A'"),
        ("T (°C),A\n30,1\n", 'time = "t"', "no column 't'"),
        ("T (°C),A\n30,1\n", 'time = "T"', "is in °C, which cannot be converted to the model's h"),
        ("t,time_h,A\n30,1,1\n", "", "one of 't', 'time_h'"),
        ("t,Hours,A\n30,1,1\n", "", "one of 't', 'Hours'"),
        ("Date,A\n46085.5,1\n", "", r"fit\.time is missing"),
        ("time,A,unit\n1,1,mM\n", "", "is in mM, which cannot be converted"),
        ("time,A,unit\n1,1,g/L\n2,1,mg/L\n", "", "gives 'A' several units"),
        ("name,time,value,unit\nA,1,1,g/L\nA,2,1,mg/L\nA,3,1,\n", "", "line 4.*has no unit"),
        ("time,A (mM)\n1,1\n", "", "is in mM, which cannot be converted to the model's g/L"),
        ("time,A (OD600)\n1,1\n", "", "is in OD600"),
        ("time (h),A\nmin,g/L\n1,1\n", "", "also has the unit 'min'"),
        ("time,A\n0:00,1\n1:30,2\n", "", r"hours and minutes, or minutes and seconds.*'time \(h:mm\)'"),
        ("time,A\n0:00:00,1\n1.5,2\n", "", "line 3: '1.5'.*not a duration"),
        ("time,A\n03/04/2026,1\n04/04/2026,2\n", "", "day and month cannot be told apart"),
        ("time,A\n13/04/2026,1\n04/14/2026,2\n", "", "line 3.*unlike the others"),
        ("time,A\n25.03.04,1\n25.03.05,2\n", "", "Write the year in full"),
        ("time,A\n2026-03-04,1\nsoon,2\n", "", "line 3: 'soon'.*not a date"),
        ("time,A\n2026-03-04 13:00 PM,1\n", "", "impossible hour"),
        (CLEAN + "blank,2\n", "", "line 5: 'blank'.*not a number"),
        ("0 1\n1 2\n", "", "has no column names"),
        ("time,A,time.1,A.1\n1,5,2,4\n", "", "two columns of times"),
        ("time,A (mean),A (SD)\n1,5,1\n", "", "2 columns that could be 'A'"),
        ("time,A,A\nh,mean,SD\n1,5,1\n", "", "marked 'mean', 'SD'"),
        ("time,A1,A2\n1,5,1\n", "", "no column of data.csv.*is named as a state"),
        ("time,A_260,A_280\n1,5,1\n", "", "is named as a state"),
        ("name,time,y,dose\nA,1,5,1\n", "", r"fit\.value is missing.*long format"),
        ("name,time,value\nA,1,5\n,2,4\n", "", "line 3.*has no name in column 'name'"),
        ("Batch,time,A\nMean,1,5\nSD,1,1\n", BY_BATCH, "no rows of values.*'Mean', 'SD'"),
        (
            "Batch,time,A,T\na,1,5,3\na,2,4,4\n",
            BY_BATCH + 'conditions = { T = "T" }',
            r"2 values.*fit\.inputs",
        ),
        (BATCHES, BY_BATCH + 'experiments.a.T = { file = "x" }', r"List T under fit\.inputs"),
    ],
    ids=short,
)
def test_doubt_is_refused_with_its_cause(tmp_path, content, fit, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content, fit)


@pytest.mark.parametrize(
    "names",
    [
        ("#1", "#2"),
        ("control", "#1"),
        ("min", "max"),
        ("std", "hot"),
        ("Mean",),
        ("Total N", "pH 7"),
        ("run 1", "run 2"),
        ("batch A", "batch B"),
        ("Fe+", "Fe-"),
        ("phase I", "phase II"),
        ("hot", "pot"),
    ],
    ids=str,
)
def test_names_that_only_resemble_something_are_experiments(tmp_path, names):
    data = read(tmp_path, "Batch,time,A\n" + "".join(f"{name},1,5\n{name},2,4\n" for name in names), BY_BATCH)
    assert {each.name: len(each.times) for each in data.experiments} == dict.fromkeys(names, 2)
    assert all(repr(name) in said(data) for name in names)
    assert data.warnings == ()


def test_remarks_among_experiments_are_left_out_unless_the_model_lists_them(tmp_path):
    content = BATCHES + "#a,3,99\n#b,1,9\na Total,31.5,11.1\nMean,10.5,3.7\n"
    assert {name for name, *_ in points(read(tmp_path, content, BY_BATCH))} == {"a"}
    data = read(tmp_path, content, BY_BATCH + 'experiments = { a = {}, mean = {}, "#b" = {} }')
    assert [each.name for each in data.experiments] == ["#b", "a", "Mean"]


def test_isothermal_runs_raise_no_warning(tmp_path):
    content = "time,A,T\n" + "".join(f"{time},1,{T}\n" for T in (20, 30) for time in (1, 2, 3))
    assert read(tmp_path, content, 'conditions = { T = "T" }').warnings == ()


@pytest.mark.parametrize(
    "header",
    [
        "A,A",
        "A,A.1",
        "A_1,A_2",
        "A rep 1,A rep 2",
        "A (1),A (2)",
        "A (rep 1),A (rep 2)",
        "rep1_A,rep2_A",
        "A...2,A...3",
        "A (g/L),A (g/L).1",
        "a_R1 [g/L],a_R2 [g/L]",
    ],
)
@pytest.mark.parametrize("fit", ["", 'observables = { A = "A" }'])
def test_replicate_columns_are_further_rows(tmp_path, header, fit):
    data = read(tmp_path, f"time,{header}\n1,5,6\n2,,3\n", fit)
    assert series(data) == [(1, 5), (1, 6), (2, 3)]
    assert "Each of 2 columns" in said(data)


def test_a_column_with_another_role_is_no_replicate(tmp_path):
    data = read(tmp_path, "time,A,A_1,A_0\n1,5,6,7\n", 'conditions = { A = "A_0" }', {"A": "", "A1": ""})
    assert points(data) == [("A = 7", 0, 1, 5), ("A = 7", 1, 1, 6)]
    sigma = 'observables.A = { formula = "A", sigma = "A_1" }'
    assert series(read(tmp_path, "time,A,A_1\n1,5,6\n", sigma)) == [(1, 5)]


def test_long_format_with_named_columns_sigmas_and_an_input(tmp_path):
    fit = """variable = "what"
        value = "y"
        inputs = { T = "Temp" }
        observables = { Sugar = { formula = "A", sigma = "sd" }, Total = "A + B" }"""
    content = "what,time,y,sd\nSugar,1,5,0.5\nTotal,2,7,\nTemp,0,30,\nTemp,2,40,\n"
    data = read(tmp_path, content, fit, TWO)
    assert points(data) == [("", 0, 1, 5), ("", 1, 2, 7)]
    (only,) = data.experiments
    assert (only.weights[0, 0], only.inputs["T"].values.tolist()) == (4, [30, 40])


def test_detection_limits(tmp_path):
    content = "time;A (mg/L)\n1;<0,5\n2;≤ 2\n3;BLQ\n4;3,5\n5;n.d.\n"
    data = read(tmp_path, content, 'observables.A = { formula = "A", limit = 1 }')
    assert series(data) == [(1, 0.0005), (2, 0.002), (3, 0.001), (4, 0.0035)]
    assert data.experiments[0].censored[:, 0].tolist() == [-1, -1, -1, 0]
    assert "detection limit on lines 2-4" in said(data)


@pytest.mark.parametrize(
    ("source", "target", "value", "expected"),
    [
        ("µM", "mM", 1500, 1.5),
        ("mM", "mol/L", 20, 0.02),
        ("M", "mmol/l", 2, 2000),
        ("°C", "K", 25, 298.15),
        ("C", "K", 0, 273.15),
        ("deg F", "ºC", 212, 100),
        ("%", "g/g", 5, 0.05),
        ("mOD", "OD600", 250, 0.25),
        ("cells/mL", "cells/L", 3, 3000),
        ("mL/min", "L/h", 50, 3),
        ("g/(L h)", "mg L-1 d-1", 1, 24000),
        ("mbar", "kPa", 1013, 101.3),
        ("rpm", "1/s", 120, 2),
        ("min", "hours", 246, 4.1),
    ],
)
def test_units_mean_what_a_laboratory_means(source, target, value, expected):
    assert units.conversion(source, target)(np.array([value])) == pytest.approx(expected, rel=1e-12)


def test_a_mole_fraction_is_no_mass_fraction():
    assert units.conversion("mmol/mol", "g/g") is None


@pytest.mark.parametrize(("sigma", "column"), [('"sd"', "sd"), ('"sd"', "sd (mg/L)"), ("500", "x")])
def test_sigma_is_converted_with_its_measurement(tmp_path, sigma, column):
    fit = f'observables.A = {{ formula = "A", sigma = {sigma} }}'
    (only,) = read(tmp_path, f"time,A (mg/L),{column}\n1,6000,500\n", fit).experiments
    assert (only.measured[0, 0], only.weights[0, 0]) == pytest.approx((6, 4))


def test_a_temperature_is_shifted_but_its_sigma_is_not(tmp_path):
    fit = 'observables.T = { formula = "T", sigma = "sd" }'
    (only,) = read(tmp_path, "time,T (°C),sd (°C)\n1,25,0.5\n", fit, {"T": "K"}).experiments
    assert (only.measured[0, 0], only.weights[0, 0]) == pytest.approx((298.15, 4))


def test_only_states_and_their_sums_have_a_known_unit(tmp_path):
    fit = 'observables = { total = "A + B", scaled = "1000 * A", C_L = "B" }\nconditions = { A = "dose" }'
    data = read(tmp_path, "time,total (mg/L),scaled (mg/L),C_L,dose (mg/L)\n1,500,500,500,500\n", fit, TWO)
    (only,) = data.experiments
    assert (only.measured.tolist(), only.settings["A"].steps) == ([[0.5, 500, 500]], (0.5,))
    assert list(data.observables) == ["total (g/L)", "scaled (mg/L)", "C_L"]


def test_a_model_without_a_time_unit(tmp_path):
    for content in (csv("time (min),A", MINUTES), csv("time,A", ["0:00:00", "1:30:00", "30:00:00"])):
        assert read(tmp_path, content, time_unit="").experiments[0].times.tolist() == TIMES
    with pytest.raises(InputError, match="Give time_unit"):
        read(tmp_path, "time,y\n1:00:00,1\n", 'time = "time"\nobservables.y = "k"', {}, time_unit="")


def test_pint_is_not_loaded_where_units_agree():
    code = f"""if True:
        import sys; from pathlib import Path; from support.data_files import data_of
        data = data_of(Path({str(EXAMPLES / "fermentation/fermentation.toml")!r}))
        print("in g/L" in str(data.notes), "pint" in sys.modules)"""
    output = subprocess.check_output([sys.executable, "-c", code], cwd=EXAMPLES.parent / "tests", text=True)
    assert output.split() == ["True", "False"]


def test_a_curve_fit_takes_its_symbols_from_columns(tmp_path):
    curve = 'observables = { y = "k * x + T" }'
    data = read(tmp_path, "X (mm),T,t,y\n3,30,9,7\n-1,20,9,5\n,,,\n2,,,\n", curve, {})
    (only,) = data.experiments
    assert {name: each.tolist() for name, each in only.columns.items()} == {"x": [-1, 3], "T": [20, 30]}
    assert (series(data), data.axes) == ([(0, 5), (0, 7)], {"x": "X (mm)", "T": "T"})
    assert series(read(tmp_path, "t (min),y\n-30,1\n", 'observables = { y = "k * t" }', {})) == [(-0.5, 1)]
    for content, fit, message in [
        ("x,t,y\n1,2,3\n", curve, r"unknown symbol 'T'.*no column of data\.csv"),
        ("x,y\n1,3\n", 'observables = { y = "x * X" }', "unknown symbol 'X'"),
        ("x,T,y\n1,,3\n", curve, "line 2 has a measurement but no T"),
        ("x,y\n1,3\n", "", "give the curve to fit"),
    ]:
        with pytest.raises(InputError, match=message):
            read(tmp_path, content, fit, {})


def signals(data):
    return {
        each.name: (each.inputs["T"].times.tolist(), each.inputs["T"].values.tolist(), each.inputs["T"].hold)
        for each in data.experiments
    }


def test_an_input_from_the_data_file_has_gaps_jumps_and_rows_of_its_own(tmp_path):
    content = "time,A,Temp (°C)\n0,,20\n1,5,\n2,4,30\n2,4.1,30\n2,,40\n4,3,40\n"
    data = read(tmp_path, content, 'inputs.T = { column = "Temp", unit = "K" }')
    assert signals(data) == {"": ([0, 2, 2, 4], [293.15, 303.15, 313.15, 313.15], False)}
    assert (len(points(data)), data.warnings) == (4, ())


def test_inputs_from_other_files_for_all_or_each_experiment(tmp_path):
    content = "Batch,time,A\na,2,1\nb,2,1\nc,2,1\nd,2,1\n"
    fit = f"""{BY_BATCH}inputs.T = {{ column = "Temp", file = "log.csv", hold = true }}
        experiments = {{ a = {{}}, b = {{}}, c = {{ T = 25 }}, d = {{ T = {{ file = "own.csv" }} }} }}"""
    own = "time,Temp (K)\n0,300\n"
    data = read(tmp_path, content, fit, log="t (min),Temp (°C)\n120,2\n0,1\n", own=own)
    shared = ([0, 2], [1, 2], True)
    assert signals(data) == {"a": shared, "b": shared, "c": ([0], [25], True), "d": ([0], [26.85], True)}
    assert "own.csv" in said(data)
    assert [path.name for path in files(tmp_path / "model.toml")] == ["data.csv", "log.csv", "own.csv"]
    split = signals(read(tmp_path, content, fit, log="batch,time,Temp\nA,0,1\nb,0,2\n"))
    assert (split["a"][1], split["b"][1]) == ([1], [2])


def test_an_inputs_rows_for_other_experiments_are_named(tmp_path):
    log = "Batch,time,T\nE\u0301te\u0301,0,1\nÉté,1,2\nhiver,0,4\n"
    data = read(tmp_path, "Batch,time,A\nÉté,1,1\n", BY_BATCH + 'inputs.T = { file = "log.csv" }', log=log)
    assert signals(data) == {"Été": ([0, 1], [1, 2], False)}
    assert "'hiver' in log.csv belong to no experiment" in said(data)


def test_an_inputs_dates_count_from_each_experiments_first_row(tmp_path):
    content = "Batch,Date,A\na,2026-03-01,1\na,2026-03-02,1\nb,2026-03-03,1\nb,2026-03-02,1\n"
    book = workbook(Log=[["When", "T"], [datetime(2026, 2, 28), 1], [datetime(2026, 3, 3), 2]])
    data = read(tmp_path, content, BY_BATCH + 'inputs.T = { file = "log.csv", time = "When" }', log=book)
    assert signals(data) == {"a": ([-24, 48], [1, 2], False), "b": ([-48, 24], [1, 2], False)}


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ("Batch,time,T\nb,0,1\n", "no rows for the experiment 'a', only for 'b'"),
        ("time,T\n2026-03-01,1\n", "has dates, but the measurements have none"),
        ("time,T\n0,1\n1,2\n0,3\n", "lines 2, 4: the input T.*two values at the same time"),
        ("time,T,x\n0,,1\n", "no value of the input T"),
        ("time,T\n0,1\n,2\n", "line 3 has an input but no time"),
    ],
)
def test_an_unusable_input_is_refused(tmp_path, log, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, BATCHES, BY_BATCH + 'inputs.T = { file = "log.csv" }', log=log)


def test_a_control_problems_measured_input(tmp_path):
    text = """time_unit = "h"
        states.V = 0
        rates.V = "u * price"
        [control]
        end_time = 24
        maximize = "V"
        [control.inputs]
        u = [0, 1]
        price = { file = "prices.csv", column = "EUR", hold = true }"""
    path = write(tmp_path, {"m.toml": text, "prices.csv": "Date,EUR\n2026-03-01,3\n2026-03-02,4\n"})
    model = open_model(path)
    signal, file = read_signal(path, model.control.inputs["price"], "price", System(model))
    assert (signal.times.tolist(), signal.values.tolist(), signal.hold) == ([0, 24], [3, 4], True)
    assert "Column 'EUR' is the input price." in file.description
    assert files(path) == [tmp_path / "prices.csv"]


def test_the_notes_stay_short_for_many_experiments_and_rows_left_out(tmp_path):
    rows = (f"{'#' * (time % 2)}run {run},{time},1\n" for run in range(1, 41) for time in range(50))
    data = read(tmp_path, "Batch,time,A\n" + "".join(rows), BY_BATCH)
    assert all(f"'run {run}'" in said(data) for run in range(1, 41))
    assert "lines 3, 5, 7" in said(data)
    assert "and 980 more" in said(data)
    assert len(said(data)) < 1000


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ",")])
def test_a_long_column_with_gaps_is_not_parsed_cell_by_cell(tmp_path, monkeypatch, separator, mark):
    calls, parse = [], numerals.parse
    monkeypatch.setattr(numerals, "parse", lambda *cell: calls.append(cell) or parse(*cell))
    gaps = {100: "NA", 200: "-", 300: "", 400: "n/a"}
    rows = [f"{i}{separator}{gaps.get(i, f'{i % 97}{mark}25')}" for i in range(5000)]
    found = points(read(tmp_path, "\n".join([f"time{separator}A", *rows])))
    assert found == [("", 0, i, i % 97 + 0.25) for i in range(5000) if i not in gaps]
    assert len(calls) < 100


def test_the_garbage_collector_is_on_again_after_a_refusal(tmp_path):
    with pytest.raises(InputError, match="is empty"):
        read(tmp_path, "")
    assert gc.isenabled()
