"""One file with several tasks, and other values for its names."""

import math
import pickle

import pytest

from eacop import fit, minimize
from eacop.errors import InputError
from eacop.problems import get, models
from eacop.problems.models.variant import Variant
from support.model_files import python_model, value, write

# With the feed u held at 1 and k = 0.5, A = 2 + (A0 - 2) exp(-t / 2).
TANK = """
[states]
A = "A0"
[constants]
A0 = 5
price = 1
[unknowns]
k = [0.01, 5]
[definitions]
profit = "A - price * tf"
[rates]
A = "u - k * A"
[fit]
data = "data.csv"
inputs = { u = 1 }
[control]
end_time = "tf"
maximize = "profit"
steps = 1
unknowns = { tf = [0.1, 10] }
inputs = { u = [0, 4] }
"""
DATA = "time,A\n" + "".join(f"{t},{2 + 3 * math.exp(-t / 2):.12f}\n" for t in range(1, 7))


def tank(tmp_path, *changes):
    text = TANK
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return write(tmp_path, {"model.toml": text, "data.csv": DATA})


def level(start, feed, k, time):
    return feed / k + (start - feed / k) * math.exp(-k * time)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    return fit(get(tank(tmp_path_factory.mktemp("tank"))), seed=0)


def test_the_fit_is_the_default_task_and_knows_nothing_of_the_goal(fitted):
    assert fitted.names == ("k",)
    assert fitted.x == pytest.approx([0.5])


def test_the_goal_takes_the_fitted_parameters(tmp_path, fitted):
    problem = get(tank(tmp_path), task="control", fit=fitted)
    assert problem.names == ("u 1", "tf")
    # At full feed, A' = 1.5 exp(-t / 2) falls to the price at t = 2 ln 1.5.
    assert minimize(problem, seed=0, max_evals=1500).x == pytest.approx([4, 2 * math.log(1.5)], rel=1e-3)


@pytest.mark.parametrize(
    ("initial", "values", "expected"),
    [
        ("{}", {}, level(5, 3, 0.5, 2) - 2),
        ("{ A = 1 }", {}, level(1, 3, 0.5, 2) - 2),
        ("{ A0 = 2, price = 3 }", {}, level(2, 3, 0.5, 2) - 6),
        ("{ A0 = 2, k = 1 }", {"A0": 7}, level(7, 3, 1, 2) - 2),
        ("{}", {"k": 2, "A": 0}, level(0, 3, 2, 2) - 2),
    ],
)
def test_values_come_before_the_plan_and_that_before_the_fit(tmp_path, fitted, initial, values, expected):
    path = tank(tmp_path, ("steps = 1", f"steps = 1\ninitial = {initial}"))
    assert value(get(path, task="control", fit=fitted, values=values), 3, 2) == pytest.approx(expected)


def test_a_decision_may_be_a_constant_or_an_initial_value_and_may_be_fixed(tmp_path, fitted):
    path = tank(tmp_path, ("tf = [0.1, 10]", "tf = [0.1, 10], A = [0, 9], price = [0, 9]"))
    problem = get(path, task="control", fit=fitted, values={"tf": 2})
    assert problem.names == ("u 1", "initial A", "price")
    assert value(problem, 3, 9, 4) == pytest.approx(level(9, 3, 0.5, 2) - 8)


def test_what_a_fit_was_made_with_holds_in_the_plan(tmp_path):
    path = tank(tmp_path, ("A0 = 5\n", ""), ("k = [0.01, 5]", "k = [0.01, 5]\nA0 = [1, 9]"))
    found = fit(get(path, values={"k": 0.5}), seed=0)
    assert (found.names, found.x) == (("A0",), pytest.approx([5]))
    assert value(get(path, task="control", fit=found), 3, 2) == pytest.approx(level(5, 3, 0.5, 2) - 2)


def test_a_parameter_that_the_plan_does_not_use_needs_no_estimate(tmp_path, fitted):
    more = "k = [0.01, 5]", "k = [0.01, 5]\nc = [0, 1]"
    assert get(tank(tmp_path, more), task="control", fit=fitted).dimension == 2
    with pytest.raises(InputError, match="needs the parameter c, which that fit does not have"):
        get(tank(tmp_path, more, ("u - k", "c * u - k")), task="control", fit=fitted)


def test_a_fit_serves_only_the_equations_that_it_was_made_with(tmp_path, fitted):
    assert get(tank(tmp_path, ("u - k * A", "u-k*A"), ("price = 1", "price = 2")), fit=fitted).dimension == 2
    with pytest.raises(InputError, match="made with other equations or constants than model"):
        get(tank(tmp_path, ("u - k * A", "u - k * A^2")), fit=fitted)


def test_with_every_parameter_given_no_fit_is_needed(tmp_path):
    problem = get(tank(tmp_path), task="control", values={"k": 1})
    assert value(problem, 3, 2) == pytest.approx(level(5, 3, 1, 2) - 2)


def test_a_snapshot_keeps_its_variant_as_a_version_of_its_own(tmp_path):
    path = tank(tmp_path)
    plain, other = models.take(path), models.take(path, variant=Variant("control", {"k": 1.0}))
    assert (plain.files, plain.digest != other.digest) == (other.files, True)
    stored = models.Snapshot(other.name, other.entry, other.archive, other.digest)
    assert value(pickle.loads(pickle.dumps(stored)).load(), 3, 2) == pytest.approx(level(5, 3, 1, 2) - 2)


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        (
            None,
            {"task": "control", "fit": None},
            r"rates\.A needs the parameter k, so the model must be fitted",
        ),
        (None, {"task": "contrl"}, r"Did you mean 'control'"),
        (None, {"task": "design"}, r"has no \[design\] table"),
        (None, {"values": {"prize": 2}}, r"'prize' in \[control\]\. Did you mean 'price'"),
        (None, {"values": {"price": "dear"}}, r"price is 'dear'"),
        (
            ("inputs = { u = [0, 4] }", ""),
            {},
            r"needs u, which has no value in \[control\].*control\.initial",
        ),
        (("tf = [0.1, 10]", "tf = [0.1, 10], k = [0, 1]"), {}, r"unknowns\.k is a parameter of the fit"),
        (("steps = 1", "initial = { tf = 2 }"), {}, r"unknowns\.tf is already in control.initial"),
        (("steps = 1", "initial = { A00 = 2 }"), {}, r"initial\.A00 is not a constant.*Did you mean 'A0'"),
        (("inputs = { u = 1 }", ""), {"task": "fit", "fit": None}, r"u, which has no value in \[fit\]"),
    ],
)
def test_a_name_without_a_value_is_refused_with_the_remedy(tmp_path, fitted, change, keywords, message):
    path, keywords = tank(tmp_path, *filter(None, [change])), {"task": "control", "fit": fitted} | keywords
    with pytest.raises(InputError, match=message):
        get(path, **keywords)


def test_only_equations_take_values(tmp_path):
    with pytest.raises(InputError, match="not written as equations"):
        get(write(tmp_path, {"m.py": python_model("f = sum")}), values={"a": 1})
    with pytest.raises(InputError, match="built in"):
        get("branin", values={"a": 1})
