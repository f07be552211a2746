"""SBML's rateOf, in both integrators, against closed forms."""

import math

import pytest

pytest.importorskip("roadrunner")

import libsbml

from eacop import InputError
from support.petab_problems import add, assert_simulates, kinetics, measured

TIMES = (0.0, 0.5, 2.0)
V2 = {"level": (3, 2)}


def course(function):
    return {time: function(time) for time in TIMES}


def decay(edit=None, **more):
    """A = 3 exp(-t) in a compartment of size 2."""
    return kinetics({"A": "-k * A"}, {"A": 3}, size=2, edit=edit, **V2 | more)


def rate_rule(model, name, formula):
    add(model.createRateRule(), Variable=name, Math=formula)


@pytest.mark.parametrize(
    ("edit", "size"),
    [
        (None, lambda t: -3 * math.exp(-t)),
        (
            lambda model: model.getSpecies("A").setHasOnlySubstanceUnits(True),
            lambda t: -12 * math.exp(-2 * t),
        ),
        (lambda model: model.getSpecies("A").setBoundaryCondition(True), lambda t: 0.0),
        (lambda model: model.setConversionFactor("two"), lambda t: -6 * math.exp(-2 * t)),
        (
            lambda model: model.getReaction(0).getProduct(0).setStoichiometry(3),
            lambda t: -9 * math.exp(-3 * t),
        ),
    ],
    ids=["concentration", "amount", "boundary", "conversion factor", "stoichiometry"],
)
def test_the_rate_of_a_species(tmp_path, edit, size):
    problem = assert_simulates(tmp_path, decay(edit, rules={"r": "rateOf(A)"}, two=2), course(size), "r")
    assert not problem.simulated.why_not_compiled or size(0) == 0


@pytest.mark.parametrize("kind", ["rate", "assignment"])
def test_a_growing_compartment_dilutes(tmp_path, kind):
    def edit(model):
        model.getCompartment(0).setConstant(False)
        if kind == "rate":
            rate_rule(model, "cell", "cell / 2")
        else:
            add(model.createAssignmentRule(), Variable="cell", Math="2 * exp(time / 2)")

    model = decay(edit, rules={"r": "rateOf(A)"})
    assert_simulates(tmp_path, model, course(lambda t: -4.5 * math.exp(-1.5 * t)), "r")


def test_rates_of_parameters(tmp_path):
    model = decay(lambda model: rate_rule(model, "p", "k * p"), rules={"r": "rateOf(p) + 5 * rateOf(k)"}, p=2)
    assert_simulates(tmp_path, model, course(lambda t: 2 * math.exp(t)), "r")


def test_the_rate_of_what_a_rule_computes(tmp_path):
    rules = {"q": "ln(A) - A^2 * time * k / (1 + time) + 2^-time", "r": "rateOf(q)"}

    def slope(t):
        return -1 - 9 * math.exp(-2 * t) * (1 / (1 + t) ** 2 - 2 * t / (1 + t)) - math.log(2) * 2**-t

    assert_simulates(tmp_path, decay(rules=rules), course(slope), "r")


def test_a_rate_in_a_rate_law_and_in_an_initial_assignment(tmp_path):
    model = kinetics(
        {"A": "-k * A", "B": "-2 * rateOf(A)"},
        {"A": 3},
        size=2,
        edit=lambda model: add(model.createInitialAssignment(), Symbol="B", Math="-rateOf(A)"),
        **V2,
    )
    problem = assert_simulates(tmp_path, model, course(lambda t: 6 + 6 * (1 - math.exp(-2 * t))), "B", k=2)
    assert not problem.simulated.why_not_compiled


def test_a_local_parameter_hides_what_has_its_id(tmp_path):
    def edit(model):
        add(model.getReaction("to_B").getKineticLaw().createLocalParameter(), Id="A", Value=7)

    model = kinetics({"A": "-k * A", "B": "1 + rateOf(A)"}, {"A": 3}, edit=edit, **V2)
    assert_simulates(tmp_path, model, course(lambda t: t), "B")


def test_a_rate_in_an_event(tmp_path):
    model = decay(events=[{"when": "rateOf(A) > -1", "p": "time + rateOf(A)"}], p=0)
    assert_simulates(tmp_path, model, {1.0: 0.0, 2.0: math.log(3) - 1}, "p")


def test_a_rate_in_nested_functions(tmp_path):
    def edit(model):
        add(model.createFunctionDefinition(), Id="speed", Math="lambda(x, abs(rateOf(x)))")
        add(model.createFunctionDefinition(), Id="f", Math="lambda(A, k, A * speed(k))")

    model = decay(edit, rules={"r": "f(k, A) + speed(2 * A)"})
    assert_simulates(tmp_path, model, course(lambda t: 9 * math.exp(-t)), "r")


@pytest.mark.parametrize("level", [(2, 4), (3, 1)])
def test_the_function_that_stands_for_it_in_older_levels(tmp_path, level):
    document, options = (
        libsbml.readSBMLFromString(decay(rules={"r": "rateOf(A)"})),
        libsbml.ConversionProperties(),
    )
    options.addOption("replaceRateOf", True)
    document.convert(options)
    document.setLevelAndVersion(*level, False)
    model = libsbml.writeSBMLToString(document)
    assert "symbols/rateOf" not in model
    assert_simulates(tmp_path, model, course(lambda t: -3 * math.exp(-t)), "r")


@pytest.mark.parametrize(
    ("rates", "rules", "cause"),
    [
        ({"A": "rateOf(A) / 2"}, {}, r"circle: .*rateOf\(A\)"),
        ({"A": "r", "B": "rateOf(A)"}, {"r": "rateOf(B)"}, r"circle: .*rateOf\(B\)"),
        ({"A": "-A"}, {"r": "rateOf(r)"}, r"rateOf of rateOf\(r\)"),
        ({"A": "-A"}, {"r": "rateOf(q)", "q": "floor(A)"}, r"the rateOf of floor\(A\)"),
        ({"A": "-A"}, {"r": "rateOf(nothing)"}, "the rateOf of 'nothing'"),
        ({"A": "-A"}, {"r": "rateOf(to_A)"}, "the rateOf of 'to_A'"),
    ],
)
def test_what_has_no_rate_is_refused(tmp_path, rates, rules, cause):
    with pytest.raises(InputError, match=cause):
        measured(tmp_path, kinetics(rates, rules=rules, **V2), {1.0: 0.0})
