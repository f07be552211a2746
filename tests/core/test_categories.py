"""Categories: how they are described, and how their labels are shown and read."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

from eacop import Problem, fit, minimize
from eacop.errors import InputError
from eacop.experiments.report.fit_tables import optima_table
from eacop.labels import spelled
from eacop.result import Point

SOLVENTS = ["water", "Ethanol", "<b>=1+1"]
BOUNDS = [(300, 400), (0, 2)]


def cost(x):
    return (x[0] - 350) ** 2 + [5, 0, 9][int(x[1])]


def column(labels=SOLVENTS, bounds=BOUNDS, **more):
    return Problem(cost, bounds, names=["T", "solvent"], categories={"solvent": labels}, **more)


def test_results_and_callbacks_show_labels():
    told = []
    result = minimize(column(), max_evals=300, seed=0, callback=lambda now: told.append(now.variables))
    assert result.x[1] == 1
    assert result.variables == told[-1] == {"T": result.x[0], "solvent": "Ethanol"}
    assert "Ethanol" in repr(result)
    assert spelled(column().labelled(np.array([350.0, 2]))) == "T = 350 and solvent = <b>=1+1"


@pytest.mark.parametrize(
    "point",
    [
        [351.25, 1],
        [351.25, "Ethanol"],
        {"solvent": " ethanol ", "t": 351.25},
        {"solvent": 1, "T": 351.25},
        [{"solvent": "ETHANOL", "T": 351.25}],
        pd.Series({"solvent": "Ethanol", "T": 351.25}),
        pd.DataFrame({"Solvent": pd.Categorical(["Ethanol"]), "T": [351.25]}),
    ],
)
def test_a_point_may_be_given_with_labels(point):
    assert column().evaluate(point).objective.tolist() == [1.5625]
    assert column(x0=point).x0.tolist() == [[351.25, 1]]
    assert minimize(column(), x0=point, max_evals=1).x.tolist() == [351.25, 1]


@pytest.mark.parametrize(
    ("labels", "point", "position"),
    [
        ([10, 20, 40], {"T": 350, "solvent": 40.0}, 2),
        ([10, 20, 40], [350, 20], 1),
        ([1, 2, 3], {"T": 350, "solvent": "1"}, 0),
        ([1, 2, 3], np.array([350.0, 1.0]), 1),
        (["CO", "Co", "nan"], [350, "Co"], 1),
        (["CO", "Co", "nan"], [350, "nan"], 2),
    ],
)
def test_labels_may_look_like_numbers_or_like_each_other(labels, point, position):
    assert column(labels, x0=point).x0[0, 1] == position


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"x0": [350, "oil"]}, "x0 gives 'solvent' the value 'oil'. Give one of its categories: 'water', "),
        ({"x0": [350, 0.5]}, "the value '0.5'"),
        ({"labels": ["CO", "Co", "N"], "x0": [350, "co"]}, "the value 'co'"),
        ({"labels": [1, 2, 3], "x0": {"T": 350, "solvent": 1}}, "labels, or positions.*such as '1'"),
        ({"labels": "abc"}, "List them"),
        ({"labels": {"a", "b", "c"}}, "List them"),
        ({"labels": []}, "List them"),
        ({"labels": ["a", "b", " "]}, "an empty category"),
        ({"labels": ["a", "b", "a"]}, "'a' twice"),
        ({"bounds": [(300, 400), (1, 3)]}, r"give \(0, 2\)"),
        ({"bounds": [(300, 400), (3, 3)]}, r"give \(0, 2\)"),
        ({"allowed_values": {"solvent": [0, 2]}}, "allowed_values cannot narrow it"),
        ({"start_bounds": [(300, 400), (0, 1)]}, "start_bounds cannot narrow it"),
    ],
)
def test_what_is_wrong_or_unclear_is_refused(wrong, message):
    with pytest.raises(InputError, match=message):
        column(**wrong)


def test_a_category_is_named_like_any_variable_and_may_be_fixed():
    with pytest.raises(InputError, match="Did you mean 'x2'"):
        Problem(cost, BOUNDS, categories={"x22": SOLVENTS})
    fixed = minimize(cost, [(300, 400), (2, 2)], categories={1: SOLVENTS}, max_evals=5, seed=0)
    assert fixed.variables["x2"] == "<b>=1+1"


def test_a_fit_chooses_among_categories_and_gives_them_no_error():
    t, laws = np.arange(1.0, 6), {"law": ["linear", "square", "cube"]}
    data = 2 * t**2 + np.sin(t) / 10
    found = fit(
        lambda p: p[0] * t ** (p[1] + 1) - data, [(0, 5), (0, 2)], names=["k", "law"], categories=laws, seed=0
    )
    assert found.variables == {"k": pytest.approx(data @ t**2 / (t**4).sum()), "law": "square"}
    assert np.isnan(found.stderr).tolist() == [False, True]
    assert found.table().label.tolist() == ["", "square"]
    assert optima_table(replace(found, other_optima=(Point(np.array([1.0, 2]), 9, 0),))).rows()[1] == [
        "law",
        "square",
        "cube",
    ]


def test_a_checkpoint_knows_the_order_of_the_labels(tmp_path):
    def slow(x):
        time.sleep(0.15)
        return cost(x)

    run = partial(minimize, slow, BOUNDS, max_evals=8, seed=0, checkpoint=tmp_path / "kept")
    run(categories={1: SOLVENTS})
    with pytest.raises(InputError, match="bounds, kinds"):
        run(categories={1: SOLVENTS[::-1]})
