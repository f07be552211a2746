"""With nothing but equations and data, the form's proposals lead to the true parameters."""

import numpy as np
import pytest

from eacop import EacopWarning, fit
from eacop.problems.models.editor.document import open_draft
from eacop.problems.models.editor.proposals import propose
from eacop.problems.models.editor.trial import ModelTrial
from eacop.problems.models.folder import ModelFolder
from support.forms import KINETICS, answered, bounds, faults, form_of, place, problem_of, table

R, E, K0 = 8.314462618, 60_000, 4e8
CELSIUS = np.array([20, 30, 40, 50, 60, 70])
X = np.arange(1, 9)


def wobbly(values):
    """Off by 0.1%, up and down in turn."""
    return values * (1 + 0.001 * (-1) ** np.arange(len(values)))


def rates(header="T (°C)", temperatures=CELSIUS, energy=E):
    k = K0 * np.exp(-energy / R / (CELSIUS + 273.15))
    return table([header, "k"], zip(temperatures, wobbly(k), strict=True))


def curve(y, x=X):
    return table(["x", "y"], zip(x, wobbly(y), strict=True))


def fitted(form, folder):
    result = fit(problem_of(form, folder), seed=0)
    return dict(zip(result.names, result.x, strict=True))


@pytest.mark.parametrize(
    ("law", "energy"),
    [
        ("TK = T + 273.15\nk = A * exp(-Ea / (R * TK))", E),
        ("k = A * e^(-Ea / (R * T))", E),
        ("k = A * e**(-Ea / R / (273,15 + T))", E),
        ("k = A * 2.71828^(-Ea / (Rg * Temp))", E),
        ("k = A * EXP(-Ea / RT)", E),
        ("k = A * exp^(-Ea / (R * T_K))", E),
        ("k = A / exp(Ea / (R_gas * theta))", E),
        ("T0 = 273.15; Tabs = T + T0; RT = R * Tabs; x = -Ea / RT; k = A * exp(x)", E),
        ("invT = 1 / T; k = A * exp(-Ea / R * invT)", E),
        ("k = A * exp(-Ea * 1000 / (8.314 * T))", E / 1000),
        ("R = 8.314e-3; k = A * exp(-Ea / (R * T))", E / 1000),
        ("k = A * exp(-Ea / (kB * T))", E / 96_485.3),
        ("k = exp(lnA - Ea / (R * T))", E),
        ("k = 10^(A - Ea / T)", E / R / np.log(10)),
        ("k = A * exp(Ea / T)", -E / R),
        ("TK = T + 273.15; k = A * e^(-Ea / R * (1 / TK - 1 / Tref))", E),
        ("k = A * exp(Ea / R * (1 / T - 1 / T_ref))", -E),
        ("k = A * exp(Ea * (T - T0) / (R * T * T0))", E),
        ("k = A * exp(-Ea / R * (1 / (T + 273.15) - 1 / (Tref + 273.15)))", E),
    ],
)
def test_an_arrhenius_law_may_be_typed_in_many_ways(tmp_path, law, energy):
    found = fitted(form_of(law, rates()), tmp_path)
    assert (len(found), found["Ea"]) == (2, pytest.approx(energy, rel=0.01))


@pytest.mark.parametrize(
    ("header", "temperatures"),
    [
        ("T (K)", CELSIUS + 273.15),
        ("Temperature [°F]", CELSIUS * 1.8 + 32),
        ("T", CELSIUS),
        ("t (°c)", CELSIUS),
    ],
)
def test_a_temperature_is_converted_to_what_the_equations_need(tmp_path, header, temperatures):
    form = form_of("TK = T + 273.15; k = A * exp(-E / (R * TK))", rates(header, temperatures))
    assert fitted(form, tmp_path) == pytest.approx({"A": K0, "E": E}, rel=0.05)


def test_a_temperature_without_a_unit_that_is_too_cold_for_kelvin_is_asked_about(tmp_path):
    law = "T_ref = 25  # T\nk = A * exp(-E / R * (1/T - 1/T_ref))"
    form = form_of(law.replace("25", "298.15"), rates("T"))
    assert fitted(answered(form, "°C"), tmp_path)["E"] == pytest.approx(E, rel=0.01)
    form = form_of("k = A * exp(-E / RT)", rates("T"))
    assert fitted(answered(form, "°C"), tmp_path)["E"] == pytest.approx(E, rel=0.01)
    assert ModelTrial(answered(form_of("k = A * exp(-E / T)", rates("T")), "in K")).is_ready
    at_25 = K0 * np.exp(-E / R / 298.15)
    assert fitted(answered(form_of(law, rates()), "°C"), tmp_path) == pytest.approx(
        {"A": at_25, "E": E}, 0.01
    )


def test_a_temperature_is_converted_wherever_it_comes_from():
    law, cell = "dA/dt = -k * exp(-E / (R * T)) * A", place("fit.conditions.T.unit")
    chosen = {"roles.T": "column", "fit.conditions.T.column": "Bath (°C)"}
    assert form_of(law, KINETICS.replace("T (°C)", "Bath (°C)"), chosen)[cell] == "K"
    assert form_of(law, cells={"roles.T": "input", "fit.inputs.T.file": "log.csv"}).of("T", "unit") == "K"


def test_a_state_in_celsius_is_no_absolute_temperature():
    equations, data = "dT/dt = a * exp(-E / (R * T))", "time,T (°C)\n0,300\n1,320\n2,350"
    assert "write (T + 273.15)" in str(form_of(equations, data).answers[place("states.T.initial")])
    assert form_of(equations.replace("* T", "* (T + 273.15)"), data).faults == {}


def test_eyring_s_equation_gives_its_enthalpy_and_entropy(tmp_path):
    kelvin = CELSIUS + 273.15
    k = 2.083662e10 * kelvin * np.exp(-80 / R - E / R / kelvin)
    data = table(["T (°C)", "k"], zip(CELSIUS, wobbly(k), strict=True))
    form = form_of("k = kB * T / h * exp(dS / R) * exp(-dH / (R * T))", data)
    assert fitted(form, tmp_path) == pytest.approx({"dS": -80, "dH": E}, rel=0.01)


@pytest.mark.parametrize(
    ("equations", "unknowns"),
    [
        ("y = a * exp(-x / T)", ["a", "T"]),
        ("y = R * x / (T + x)", ["R", "T"]),
        ("y = a + b * x + c * x^2 + d * x^3 + e * x^4", [*"abcde"]),
        ("y = E^n * x", ["E", "n"]),
    ],
)
def test_the_same_letters_elsewhere_stay_unknown(equations, unknowns):
    form = form_of(equations, curve(X))
    assert (form.with_role("unknown"), form.faults) == (unknowns, {})


@pytest.mark.parametrize(
    ("equations", "y", "truth"),
    [
        ("y = a * e^(-k * x)", 5 * np.exp(-0.3 * X), {"a": 5, "k": 0.3}),
        ("y = a * exp(b * x)", 5 * np.exp(-0.3 * X), {"a": 5, "b": -0.3}),
        ("y = a * exp(-k * x)", -5 * np.exp(-0.3 * X), {"a": -5, "k": 0.3}),
        ("y = a * x^n", 2 * X**-0.5, {"a": 2, "n": -0.5}),
        ("y = a * x^n", 2.0 * X**7, {"a": 2, "n": 7}),
        ("y = 10^logK * x", 1e-5 * X, {"logK": -5}),
    ],
)
def test_a_truth_beyond_the_usual_range_is_found(tmp_path, equations, y, truth):
    assert fitted(form_of(equations, curve(y)), tmp_path) == pytest.approx(truth, rel=0.05)


def test_the_search_passes_a_proposed_bound_but_not_a_typed_one(tmp_path):
    # The sizes suggest that both terms of the sum count, but one is ten million times the other.
    x = 10.0 ** np.arange(-8, 1)
    form = form_of("y = a * x / (K + x)", curve(3 * x / (1e-6 + x), x))
    assert bounds(form, "K")[0] == 1e-3
    assert fitted(form, tmp_path) == pytest.approx({"a": 3, "K": 1e-6}, rel=0.01)

    reopened = propose(open_draft(ModelFolder(tmp_path), tmp_path / "m.toml"))
    assert (bounds(reopened, "K"), place("unknowns.K.lower") in reopened.proposed) == (
        bounds(form, "K"),
        True,
    )
    reopened.draft.uploads = form.draft.uploads
    reopened.enter(place("unknowns.K.lower"), "1e-5")
    with pytest.warns(EacopWarning, match="bound"):
        assert fitted(propose(reopened.draft), tmp_path)["K"] == pytest.approx(1e-5)


def test_a_physical_zero_holds(tmp_path):
    data = "time,T (K),A\n0,300,2.03\n1,300,1.2\n0,310,2.04\n1,310,0.9"
    problem = problem_of(form_of("dA/dt = -k * exp(-E / (R * T)) * A", data), tmp_path)
    assert (problem.names, (problem.lower[1:] == 0).all(), problem.lower[0] > 0) == (
        ("k", "E", "A0"),
        True,
        True,
    )
    assert (problem.upper > 1000 * problem.start_upper).all()

    draft = open_draft(ModelFolder(tmp_path), tmp_path / "m.toml")
    draft.uploads = {"d.csv": data.encode()}
    propose(draft).enter(place("unknowns.k.scale"), "")
    assert problem_of(propose(draft), tmp_path).lower.tolist() == [0, 0, 0]


@pytest.mark.parametrize(
    ("formula", "headers"),
    [("Conc", "Conc (mg/L)"), ("Conc", "conc_mg_L,Weight"), ("C", "Plasma level"), ("Conc", "Conc 1,Conc 2")],
)
def test_a_column_measures_the_formula_of_its_name(formula, headers):
    data = f"time,{headers}\n" + "".join(f"{t}{f',{8 / t}' * len(headers.split(','))}\n" for t in (1, 2, 4))
    form = form_of(f"dA/dt = -k * A; A(0) = 100; {formula} = A / V", data)
    assert [form[place(f"fit.observables.{key}.formula")] for key in form.fitted] == [formula]
    assert (faults(form), bounds(form, "V")) == ({}, (0.01, 10_000))
