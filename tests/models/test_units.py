"""Units that differ are converted or refused."""

import random
from itertools import combinations

import numpy as np
import pytest

from eacop import InputError, rules
from eacop.problems.data import units
from eacop.problems.fields import DoubtError
from eacop.problems.models.equations.problem import read_through
from support.data_files import data_of, points, read
from support.model_files import write


def measured(folder, header, unit):
    data = read(folder, f"time,{header}\n1,500\n", f'observables."{header}" = "X"', {"X": unit})
    assert data.warnings == ()
    return points(data)[0][3]


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        *[("ppb", "ppm", 0.5), ("fM", "pM", 0.5), ("MJ", "kJ", 5e5), ("kcal", "kJ", 2092), ("t", "kg", 5e5)],
        *[("Torr", "atm", 500 / 760), ("F", "°C", 260), ("mS/cm", "S/m", 50), ("1/M", "1/mM", 0.5)],
        *[("U/L", "U/mL", 0.5), ("nkat/L", "U/L", 30), ("cP", "Pa s", 0.5), ("mt", "kg", 5e5)],
        # Capitals, which the model's unit explains.
        *[("UM", "mM", 0.5), ("ML", "L", 0.5), ("M/H", "mM/h", 5e5), ("M/H", "km/h", 0.5)],
        *[("KWH", "MJ", 1800), ("kpa", "bar", 5), ("MPA", "MPa", 500), ("Mg/L", "g/L", 0.5)],
        # Words that cancel, or that say what an amount is of.
        *[("IU/L", "IU/mL", 0.5), ("mIU/mL", "IU/mL", 0.5), ("copies/mL", "copies/µL", 0.5)],
        *[("mg DW/L", "g/L", 0.5), ("mgDW/L", "g DW/L", 0.5), ("mg N/L", "g/L", 0.5), ("NL/h", "Nm3/h", 0.5)],
        *[("10^6 cells/mL", "cells/mL", 5e8), ("×10⁻³ M", "mM", 500), ("mg/100 g", "g/kg", 5)],
        *[("wt%", "g/g", 5), ("µg DW/L".upper(), "mg/L", 0.5), ("u/l", "U/mL", 0.5)],
        # Remarks.
        *[(each, "g/L", 500) for each in ("HPLC", "glucose", "X", "b", "off-line", "reactor A", "n=3")],
    ],
)
def test_a_column_is_converted(tmp_path, source, target, expected):
    assert measured(tmp_path, f"X ({source})", target) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("source", "target"),
    [
        *[("g", "mg/L"), ("t", "mol"), ("mM", "g/L"), ("mm", "mM")],
        *[("AU", "g/L"), ("AU", "%"), ("g/L", "a.u."), ("ppm", "mg/L")],
        *[("NTU", "g/L"), ("furlong", "g/L"), ("normalized", "g/L"), ("x1000", "g/L"), ("copies", "g")],
        *[("log CFU/mL", "log CFU/L"), ("dBm", "mW"), ("barg", "bar"), ("NL/h", "L/h"), ("mol%", "g/g")],
        *[("g DW/L", "g WW/L"), ("pfu/mL", "ffu/mL"), ("mg/kg d", "mg/kg"), ("rad/s", "rpm")],
    ],
)
def test_units_that_do_not_fit_are_refused(tmp_path, source, target):
    with pytest.raises(InputError) as refusal:
        measured(tmp_path, f"X ({source})", target)
    assert f"is in {source}, which cannot be converted to the model's {target}." in str(refusal.value)
    assert refusal.value.location.keys == ("states", "X", "unit")


@pytest.mark.parametrize(
    ("header", "target", "readings"),
    [
        ("X (ML)", "m3", "1e-06 m3 or 1000 m3"),
        ("X (gal)", "L", "3.78541 L or 4.54609 L"),
        ("X (ppt)", "ppm", "1e-06 ppm or 1000 ppm"),
        ("X (MPA)", "Pa", "0.001 Pa or 1e.06 Pa"),
        ("X(t)", "kg", "1000 kg or 1 kg"),
    ],
)
def test_a_unit_with_two_readings_is_refused(tmp_path, header, target, readings):
    with pytest.raises(InputError, match=f"could be {readings}"):
        measured(tmp_path, header, target)


def test_a_rare_unit_is_found_wherever_it_stands(tmp_path):
    for header in ("X_ppb", "X in ppb", "X (ppb) (HPLC)", "X (ppb; HPLC)"):
        assert measured(tmp_path, header, "ppm") == 0.5
    for content in (
        "time,X_U_L\n1,500\n",
        "time,X\nh,U/L\n1,500\n",
        "time,X,unit\n1,500,U/L\n",
        "time,X (HPLC),X_unit\n1,500,U/L\n",
        "time,X_1 (U/L),X_2 (U/mL)\n1,500,0.5\n",
        "time,name,value,unit\n1,X,500,U/L\n2,X,0.5,U/mL\n",
    ):
        assert {each[3] for each in points(read(tmp_path, content, states={"X": "U/mL"}))} == {0.5}
    assert measured(tmp_path, "X_in", "m") == measured(tmp_path, "X (WT) (m)", "m") == 500
    assert measured(tmp_path, "X(t)", "g/L") == 500
    glucose = read(tmp_path, "time,Glucose (S)\n1,5\n", 'observables.Glucose = "S"', {"S": "g/L"})
    assert points(glucose)[0][3] == 5
    with pytest.raises(InputError, match="is in mM, which cannot"):
        measured(tmp_path, "X_mM", "g/L")


@pytest.mark.parametrize("unit", ["ppm", ""])
def test_sigmas_and_limits_in_columns_have_their_own_units(tmp_path, unit):
    fit = 'observables.X = { formula = "X", sigma = "sd", limit = "lod" }'
    content = "time,X (ppm),sd (ppb),lod (ppb)\n1,2,500,100\n2,BLQ,500,100\n"
    [only] = read(tmp_path, content, fit, {"X": unit}).experiments
    assert (only.measured.ravel().tolist(), only.weights.ravel().tolist()) == ([2, 0.1], [4, 4])
    with pytest.raises(InputError, match="is in IU, which cannot"):
        read(tmp_path, content.replace("sd (ppb)", "sd (IU)"), fit, {"X": unit})


def test_conditions_and_inputs_are_converted(tmp_path):
    fit = 'conditions.A = "dose"\ninputs.Q = { unit = "kJ" }\nexperiment = "run"\n'
    fit += 'inputs.P = {}\nexperiments = { a = {}, b.P.file = "other.csv" }'
    content = "run,time,A,dose (ppb),Q (kcal),P (kcal)\na,1,1,500,1,1\nb,1,1,500,1,1\n"
    a, b = read(tmp_path, content, fit, {"A": "ppm"}, other="time,P (cal)\n0,2000\n").experiments
    assert (a.settings["A"].steps, a.inputs["Q"].values[0], b.inputs["P"].values[0]) == ((0.5,), 4.184, 2)


@pytest.mark.parametrize("unit", ["mn", "dy", "m", "hs", "DAS", "godziny"])
def test_an_unknown_unit_of_time_is_refused(tmp_path, unit):
    with pytest.raises(InputError, match=f"is in {unit}, which cannot be .* model's h.*time_unit"):
        read(tmp_path, f"time ({unit}),A\n60,1\n")


def test_any_text_is_converted_there_and_back_or_not_at_all():
    rng = random.Random(0)
    words = [
        "mg",
        "g",
        "L",
        "ML",
        "M",
        "h",
        "IU",
        "mIU",
        "DW",
        "°C",
        "F",
        "%",
        "10^6",
        "1",
        "m3",
        "(",
        "dB",
        "",
    ]
    texts = [rng.choice(["/", " ", "*", ""]).join(rng.choices(words, k=rng.randint(1, 3))) for _ in range(80)]
    pairs = [
        (a, b, there) for a, b in combinations(sorted(set(texts)), 2) if (there := units.conversion(a, b))
    ]
    assert len(pairs) > 20
    for a, b, there in pairs:
        assert units.conversion(b, a)(there(np.array([7.0]))) == pytest.approx(7, rel=1e-6)


def decay(folder, head="", rate="-k * X", unit="1/h", fit="", column="F"):
    model = f"""{head}
        states.X = {{ initial = 10, unit = "L" }}
        rates.X = "{rate}"
        unknowns.k = {{ lower = 0, upper = 5, unit = "{unit}" }}
        unknowns.d = {{ lower = 0, upper = 5, unit = "1/min" }}
        [fit]
        data = "data.csv"
        {fit}"""
    if "d" not in rate:
        model = model.replace("unknowns.d", "# ")
    files = {"model.toml": model, "data.csv": f"time (min),X,{column}\n0,10,1\n120,3,1\n"}
    return data_of(write(folder, files))


def test_the_unknowns_tell_the_unit_of_time(tmp_path):
    data = decay(tmp_path)
    assert (data.experiments[0].times.tolist(), data.warnings) == ([0, 2], ())
    assert "Its time runs in h, since k is in 1/h" in " ".join(data.notes)


@pytest.mark.parametrize(
    "model",
    [
        {"rate": "-k / 60 * X"},
        {"rate": "-(k + d) * X"},
        {"head": 'events = [{ time = 30, set.X = "X + 1" }]'},
        {"rate": "F - k * X", "unit": "", "fit": 'inputs.F.unit = "L/h"'},
    ],
)
def test_a_model_that_may_count_in_either_unit_must_say_which(tmp_path, model):
    with pytest.raises(DoubtError, match=r"runs in min, but . is in ./h") as refusal:
        decay(tmp_path, **model)
    assert [each[1:] for each in refusal.value.answers] == [(("time_unit",), "h"), (("time_unit",), "min")]


def test_a_rate_in_another_unit_than_the_time_needs_its_factor(tmp_path):
    minutes = 'time_unit = "min"'
    for rate in ("-k * X", "-0.693 * k * X"):
        with pytest.raises(InputError, match=r"runs in min, but k is in 1/h\. Correct time_unit"):
            decay(tmp_path, minutes, rate)
    for rate, unit in [
        ("-k / 60 * X", "1/h"),
        ("-0.01667 * k * X", "1/h"),
        ("-X / k", "Pa s"),
        ("-k", "rpm"),
    ]:
        assert decay(tmp_path, minutes, rate, unit).experiments[0].times.tolist() == [0, 120]


def test_a_measured_flow_must_go_with_the_rates(tmp_path):
    def flow(rate, column, fields=""):
        data = decay(tmp_path, 'time_unit = "h"', rate, fit=f"inputs.F = {{ {fields} }}", column=column)
        return data.experiments[0].inputs["F"].values[0]

    for rate, column, unit in [("F - k", "mL/h", "L/h"), ("F / X - k", "L/min", "L/h")]:
        with pytest.raises(InputError, match=f"is in {column}.*expect, {unit},"):
            flow(rate, f"F ({column})")
    assert flow("F - k", "F (mL/min)", 'unit = "L/h"') == 0.06
    assert flow("0.06 * F - k", "F (mL/min)") == flow("k * F", "F (mL/min)") == flow("F - k", "F (L/h)") == 1


def test_a_control_problem_does_not_mix_units_of_time(tmp_path):
    model = """
        states.X = 0
        rates.X = "u * price"
        [control]
        end_time = 2
        maximize = "X"
        inputs = { u = { lower = 0, upper = 1, unit = "kg/h" }, price.file = "price.csv" }"""
    with pytest.raises(InputError, match="runs in min, but u is in kg/h"):
        read_through(write(tmp_path, {"model.toml": model, "price.csv": "time (min),price\n0,1\n120,2\n"}))


def test_a_stored_run_keeps_its_units(tmp_path):
    with rules.reading(as_earlier=True):
        assert decay(tmp_path).experiments[0].times.tolist() == [0, 120]
        for header, unit, value in [("X (ppb)", "ppm", 500), ("X (g)", "mg/L", 500), ("X (mg)", "g", 0.5)]:
            assert points(read(tmp_path, f"time,{header}\n1,500\n", states={"X": unit}))[0][3] == value


def test_an_input_that_is_unknown_for_much_of_the_time_is_refused(tmp_path):
    def logged(log, fields=""):
        fit = f'experiment = "run"\ninputs.F = {{ file = "log.csv"{fields} }}'
        return read(tmp_path, "run,time,A\nfirst,0,1\nfirst,10,2\n", fit, log=log)

    for log in ("time,F\n0,1\n1,2\n", "time,F\n5,1\n10,2\n", "time,F\n5,1\n"):
        with pytest.raises(InputError, match="does not cover the simulated time"):
            logged(log)
    assert logged("time,F\n0,1\n1,2\n", ", hold = true").warnings == logged("time,F\n0,1\n").warnings == ()
    assert logged("time,F\n0,1\n9,2\n").warnings == ()
    with pytest.raises(InputError, match="'frist' is named nearly as an experiment"):
        logged("run,time,F\nfirst,0,1\nfrist,5,9\nfirst,10,1\n")
    with rules.reading(as_earlier=True):
        assert "does not cover" in logged("time,F\n0,1\n1,2\n").warnings[0]
