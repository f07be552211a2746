import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eacop import InputError
from eacop.problems.expressions.compiler import function
from eacop.problems.expressions.graph import Graph
from eacop.problems.expressions.operations import INTERNAL, OPERATIONS
from eacop.problems.expressions.parser import parse, parse_relations
from eacop.problems.models.equations.system import Formulas
from eacop.problems.simulation import Simulator

VALUES = {"S": 2.0, "E": 3.0, "I": 5.0, "lambda": 7.0, "μ": 0.5, "exp": 11.0}
MEANINGS = {
    "S^E": 8,
    "S**E": 8,
    "-S^2": -4,
    "(-S)^3": -8,
    "S^-1": 0.5,
    "S^E^2": 512,
    "S^μ": math.sqrt(2),
    "lambda * I - E - S": 30,
    "I / S / S + 1/2": 1.75,
    "2e1 + .5 - -1.": 21.5,
    "µ × S² − 1": 1,
    "exp * exp(1)": 11 * math.e,
    "log(I) + LN(S)": math.log(10),
    "log10(I * S) + log2(S)": 2,
    "sqrt(abs(S - exp)) * sign(-S)": -3,
    "sin(μ) + 2 * cos(μ) + 4 * tan(μ)": math.sin(0.5) + 2 * math.cos(0.5) + 4 * math.tan(0.5),
    "sinh(μ) + 2 * cosh(μ) + 4 * tanh(μ)": math.sinh(0.5) + 2 * math.cosh(0.5) + 4 * math.tanh(0.5),
    "asin(μ) + 2 * acos(μ) + 4 * atan(μ)": 5 * math.pi / 6 + 4 * math.atan(0.5),
    "floor(-μ) + 10 * ceil(μ) + 100 * mod(-I, E)": 109,
    "min(I, S, E) + 10 * max(S, E)": 32,
    "if(S > E, log(-S), I)": 5,
    "(S < E) + (S <= S) + (S >= E) + (S == 2) + (S != 2)": 3,
    "(S < E < I) + 2 * (S < I < E)": 1,
    "S < E or S > E and S > I": 1,
}


@pytest.mark.parametrize("text", MEANINGS)
def test_a_formula_means_what_a_modeller_means(text):
    with np.errstate(invalid="ignore"):
        assert parse(text, "here").evaluate(VALUES) == pytest.approx(MEANINGS[text], rel=1e-14)


def test_compiled_formulas_mean_the_same_and_cover_the_allow_list():
    formulas = Formulas([parse(text, "here") for text in MEANINGS], {})
    used = {step.operation for each in formulas.expressions for step in each.steps if isinstance(step, tuple)}
    assert used == OPERATIONS.keys() - INTERNAL.keys()
    graph = Graph({})
    rates = function(graph, graph.add(formulas.expressions, {}), "t", p=list(VALUES))
    integrals = Simulator(rates, [1.0]).run(np.zeros(len(MEANINGS)), np.array([list(VALUES.values())]))
    np.testing.assert_allclose(integrals.states[0, 0], list(MEANINGS.values()), rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "'__import__' is not a function"),
        ("S.real", "unexpected '.'"),
        ("S[0]", r"unexpected '\['"),
        ("lambda: 1", "unexpected ':'"),
        ("2 S", r"To multiply, write \*"),
        ("k (S + 1)", r"to multiply, write \*"),
        ("0,5 * S", "decimals with a point"),
        ("sqr(S)", "Did you mean 'sqrt'"),
        ("(S + 1", "lacks a closing bracket"),
        ("S +", "ends too early"),
        (" ", "is empty"),
        ("log(S, 2)", "gives log 2 values, but it takes 1"),
        ("min(S)", "gives min 1 values"),
        ("1e999", "too large"),
        ("integral(S)", "belongs in an objective"),
        ("(" * 51 + "S" + ")" * 51, "nested more than 50"),
        ("-" * 1000 + "S", "nested more than 50"),
        ("S+" * 2500 + "S", "longer than 5,000"),
    ],
    ids=lambda value: value[:20],
)
def test_anything_else_is_refused_with_a_reason(text, message):
    with pytest.raises(InputError, match=message):
        parse(text, "here")


def test_formulas_at_the_limits_are_accepted():
    assert parse("abs(" * 50 + "S" + ")" * 50, "here").evaluate(VALUES) == 2
    assert parse("+".join("S" * 2000), "here").evaluate(VALUES) == 4000


@given(st.lists(st.sampled_from([*"S2+-*/^(),<=.", " and ", "min(", "if(", "e", "²", "٣"]), max_size=12))
def test_any_text_is_either_a_formula_or_an_input_error(tokens):
    try:
        expression = parse("".join(tokens), "here")
    except InputError:
        return
    with np.errstate(all="ignore"):
        assert np.ndim(expression.evaluate(dict.fromkeys(expression.names, 1.5))) == 0


def test_a_chain_gives_one_constraint_a_comparison():
    relations = parse_relations("4 >= S = 0.5", "here")
    assert [(each.excess.evaluate(VALUES), each.equality) for each in relations] == [(-2, False), (1.5, True)]
