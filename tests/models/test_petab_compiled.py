"""The compiled integrator of SBML models, against closed forms, SciPy and libroadrunner."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from eacop import InputError
from support.model_files import value

pytest.importorskip("roadrunner")
import libsbml

from eacop.problems.expressions import compiler
from eacop.problems.models.sbml import compiled, translation
from support.petab_problems import add, assert_simulates, kinetics, measured, with_settings

DECAY = {1: math.exp(-1), 5: math.exp(-5)}
COMPILED = "eacop's compiled integrator does the simulations, and libroadrunner checks the best points."

SMOOTH = {
    **{f"{name}(X)": getattr(math, name) for name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"{name}(X)": getattr(math, name) for name in ("asin", "acos", "atan", "sqrt", "log10")},
    "ln(X)": math.log,
    "log(3, X)": lambda x: math.log(x, 3),
    "root(3, X)": lambda x: x ** (1 / 3),
    "sech(X)": lambda x: 1 / math.cosh(x),
    "X^2.5 - X^3 + 2^X - X^X": lambda x: x**2.5 - x**3 + 2**x - x**x,
    "pi / (exponentiale + X) * -X": lambda x: -math.pi / (math.e + x) * x,
    "abs(X - 2)": lambda x: 2 - x,
    "min(X, 3)": lambda x: x,
    "max(0, X)": lambda x: x,
}
JUMPING = {
    "min(3, X, 2) * max(0, 1, X)": lambda x: min(x, 2) * max(1, x),
    "floor(-X) + 10 * ceil(X)": lambda x: math.floor(-x) + 10 * math.ceil(x),
    "rem(-7 * X, 2)": lambda x: math.fmod(-7 * x, 2),
    "piecewise(1, X < 0.5, 2, X <= 1.5, 3)": lambda x: 1 if x < 0.5 else 2 if x <= 1.5 else 3,
    "piecewise(1, X > 1 && !(X >= 2), 0)": lambda x: 1 < x < 2,
    "piecewise(1, X == 1.5 || X != X, 0)": lambda x: x == 1.5,
    "piecewise(1, xor(X > 1, X > 2), 0)": lambda x: 1 < x <= 2,
}


def observed(problem, k=1.0, **changes):
    objective = problem.simulated
    return objective.simulate(np.array([k]), replace(objective.design.settings, **changes)).outputs


def robertson(folder):
    rates = {
        "A": "1e4 * B * C - 0.04 * k * A",
        "B": "0.04 * k * A - 1e4 * B * C - 3e7 * B^2",
        "C": "3e7 * B^2",
    }
    problem = measured(folder, kinetics(rates, {"A": 1}, size=3), dict.fromkeys([0.4, 40, 4e4], 0))
    assert COMPILED in problem.notes
    return problem


def test_every_function_has_its_value(tmp_path):
    for functions, points in ((SMOOTH, [0.3, 0.8]), (JUMPING, [0.3, 1.5, 2, 2.7])):
        rules = {f"f{i}": formula.replace("X", "k") for i, formula in enumerate(functions)}
        model = kinetics({"A": "1"}, rules=rules, level=(3, 2))
        problem = measured(tmp_path / str(len(rules)), model, {1: 0}, " + ".join(rules))
        assert COMPILED in problem.notes
        for k in points:
            found = dict(zip(problem.simulated.likelihood.outputs, observed(problem, k)[0, 1:], strict=True))
            expected = [f(k) for f in functions.values()]
            np.testing.assert_allclose([found[name] for name in rules], expected, rtol=1e-13)


def test_every_function_has_its_slope(tmp_path):
    """A stiff method with a wrong Jacobian loses its order, and would run out of steps."""
    names = [f"X{i}" for i in range(len(SMOOTH))]
    rates = {
        name: f"1e4 * k * (0.5 + 0.1 * sin(time) + 0.1 * ({formula}) - X)".replace("X", name)
        for name, formula in zip(names, SMOOTH, strict=True)
    }
    model = kinetics(rates, dict.fromkeys(names, 0.5), level=(3, 2))
    problem = measured(tmp_path, model, {0.01: 0, 3: 0}, " + ".join(names))
    assert COMPILED in problem.notes
    reference = observed(problem, compiled=False, rtol=1e-12, atol=1e-14)
    np.testing.assert_allclose(observed(problem, max_steps=150), reference, rtol=1e-7)


@pytest.mark.parametrize("k", [0.01, 30])
def test_a_stiff_model_agrees_with_scipy(tmp_path, k):
    def rates(_, y):
        back, joined = 1e4 * y[1] * y[2] - 0.04 * k * y[0], 3e7 * y[1] ** 2
        return back, -back - joined, joined

    exact = solve_ivp(rates, (0, 4e4), [1, 0, 0], "LSODA", [0.4, 40, 4e4], rtol=1e-12, atol=1e-16).y[0]
    np.testing.assert_allclose(observed(robertson(tmp_path), k, max_steps=300)[:, 1], exact, rtol=1e-6)


def test_results_are_smooth_and_do_not_depend_on_earlier_ones(tmp_path):
    problem, points = robertson(tmp_path), np.geomspace(0.01, 50, 40)
    forwards = [observed(problem, k)[:, 1] for k in points]
    errors = []
    for k, here in zip(points[::-1], forwards[::-1], strict=True):
        np.testing.assert_array_equal(observed(problem, k)[:, 1], here)
        near, far = ((observed(problem, k * (1 + step))[:, 1] - here) / step for step in (1e-7, 1e-4))
        errors.append(np.abs(near - far).max())
    assert np.median(errors) < 1e-4  # noise as large as the tolerance would give 0.1


def test_a_tangled_network_agrees_with_libroadrunner(tmp_path):
    """Its factors fill in, and its compartments, conversion factor and kinds of species all differ."""
    count = 12

    def vary(model):
        add(model.createCompartment(), Id="nucleus", Constant=False, SpatialDimensions=3)
        add(model.createAssignmentRule(), Variable="nucleus", Math="0.2 * k")
        model.getSpecies("S1").setCompartment("nucleus")
        model.getSpecies("S2").setHasOnlySubstanceUnits(True)
        model.getSpecies("S3").setConversionFactor("factor")
        model.getSpecies("S4").setBoundaryCondition(True)
        add(model.createRateRule(), Variable="S4", Math="S0 - S4")
        model.getReaction(5).getProduct(0).setStoichiometry(2.5)

    rates = {
        f"S{i}": f"{10.0 ** (i % 6 - 1)} * (k * S{(5 * i + 1) % count} / (1 + S{(i + 3) % count}) - S{i}^2)"
        for i in range(count)
    }
    model = kinetics(rates, dict.fromkeys(rates, 1), size=2, edit=vary, factor=3)
    problem = measured(tmp_path, model, dict.fromkeys([0.1, 10, math.inf], 0), " + ".join(rates))
    assert COMPILED in problem.notes
    for k in (0.05, 1, 20):
        reference = observed(problem, k, compiled=False, rtol=1e-12, atol=1e-14)
        np.testing.assert_allclose(observed(problem, k), reference, rtol=1e-6)


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("1e6 * time^2 * exp(-100 * time)", 2),
        ("exp(-((time - 700) / 0.1)^2)", 0.1 * math.sqrt(math.pi)),
        ("piecewise(1, rem(time, 24) > 23.9, 0)", 4.1),
    ],
)
@pytest.mark.parametrize("speed", [0.001, 1e6], ids=["mild", "stiff"])
def test_neither_method_misses_a_pulse(tmp_path, pulse, area, speed):
    model = kinetics({"A": f"k * {pulse}", "B": f"{speed} * (A - B)"}, level=(3, 2))
    assert COMPILED in assert_simulates(tmp_path, model, {1000: area}).notes


def test_a_rate_whose_slope_is_infinite_at_the_start(tmp_path):
    model = kinetics({"A": "sqrt(B)", "B": "k"})
    assert COMPILED in assert_simulates(tmp_path, model, {9: 18}).notes


@pytest.mark.parametrize("rate", ["-A / (k + A)", "-A^2 / (k^2 + A^2)"])
def test_a_saturated_rate_stops_when_its_substrate_is_used_up(tmp_path, rate):
    problem = measured(tmp_path, kinetics({"A": rate}, {"A": 1}), {3: 0}, noise=1)
    for k in (1e-13, 1e-11, 1e-10, 3e-6, 1e-5, 1e-4):
        assert abs(observed(problem, k)[0, 1]) + abs(observed(problem, k, compiled=False)[0, 1]) < 1e-6


@pytest.mark.parametrize("start", [-1, 0, 1])
def test_a_state_in_a_saturated_rate_may_be_negative(tmp_path, start):
    model = kinetics({"A": "-k", "B": "A / (1 + A^2)"}, {"A": start})
    assert_simulates(tmp_path, model, {3: math.log((1 + start**2) / (1 + (start - 3) ** 2)) / 2}, "B")


def test_a_state_may_change_its_sign(tmp_path):
    model = kinetics({"A": "k * B", "B": "-A"}, {"A": 1})
    assert COMPILED in assert_simulates(tmp_path, model, {100: math.cos(100)}).notes


def test_a_state_that_leaves_a_domain_fails_with_its_time(tmp_path):
    problem = measured(tmp_path, kinetics({"A": "-k", "B": "sqrt(A)"}, {"A": 2}), {3: 0})
    assert math.isnan(value(problem, 1))
    assert "gave up near time 2. Check whether" in problem.simulated.failure(np.ones(1))


def growing_cell(model):
    model.getCompartment("cell").setConstant(False)
    add(model.createRateRule(), Variable="cell", Math="0")


@pytest.mark.parametrize(
    ("rate", "more", "cause"),
    [
        ("-k * A", {"events": [{"when": "time > 9", "A": "1"}]}, "the model has events"),
        ("piecewise(-k * A, A > 0, 0)", {}, "a state can make a rate jump"),
        ("-k * A * factorial(1)", {}, "the model uses 'factorial'"),
        ("-k * A", {"edit": growing_cell}, "the size of 'cell' varies"),
    ],
)
def test_what_is_not_compiled_is_left_to_libroadrunner(tmp_path, rate, more, cause):
    problem = assert_simulates(tmp_path, kinetics({"A": rate}, {"A": 1}, **more), DECAY)
    assert f"libroadrunner does the simulations, because {cause}." in problem.notes


@pytest.mark.parametrize(
    ("limit", "cause"), [("_MOST_STATES", "more than 0 states"), ("MOST_NODES", "large")]
)
def test_a_large_model_is_left_to_libroadrunner(tmp_path, monkeypatch, limit, cause):
    monkeypatch.setattr(translation, limit, 0)
    problem = assert_simulates(tmp_path, kinetics({"A": "-k * A"}, {"A": 1}), DECAY)
    assert cause in problem.simulated.why_not_compiled


def test_a_wrong_translation_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setitem(translation._OF_ONE, libsbml.AST_FUNCTION_EXP, "a")
    model = kinetics({"A": "-k * A * exp(c - 2)"}, {"A": 1}, c=2)
    assert "differs from it on 'to_A'" in assert_simulates(tmp_path, model, DECAY).simulated.why_not_compiled


def test_the_careful_simulation_and_the_setting_use_libroadrunner(tmp_path, monkeypatch):
    model = kinetics({"A": "-k * A"}, {"A": 1})
    problem = measured(tmp_path / "a", model, DECAY)
    expected = value(problem, 1)
    monkeypatch.setattr(compiled.CompiledIntegrator, "advance", None)
    assert problem.simulated.carefully(np.ones(1)).objective == pytest.approx(expected)
    chosen = assert_simulates(tmp_path / "b", model, DECAY, yaml=with_settings(compiled="false"))
    assert "libroadrunner does the simulations, because the settings ask for it." in chosen.notes
    with pytest.raises(InputError, match="compiled must be true or false"):
        measured(tmp_path / "c", model, DECAY, yaml=with_settings(compiled=2))


def test_no_id_reaches_the_generated_code_or_is_taken_for_one_of_its_names(tmp_path, monkeypatch):
    texts, parse = [], compiler.llvm.parse_assembly
    monkeypatch.setattr(compiler.llvm, "parse_assembly", lambda text: parse(texts.append(text) or text))
    model = kinetics(
        {"A": "-k * A * telltale * (a - b) / (t + da)"}, {"A": 1}, telltale=2, a=5, b=3, t=1, da=3
    )
    assert COMPILED in assert_simulates(tmp_path, model, DECAY).notes
    assert texts
    assert not any("telltale" in text for text in texts)
