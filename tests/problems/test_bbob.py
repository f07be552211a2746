import sys

import numpy as np
import pytest

from eacop import InputError, minimize
from eacop.experiments import Study
from eacop.experiments.study.planning import plan
from eacop.problems import get, select
from eacop.problems.catalogue import entry
from eacop.problems.suites import bbob


@pytest.fixture
def cocoex():
    return pytest.importorskip("cocoex")


@pytest.mark.parametrize("function", bbob.FUNCTIONS)
def test_values_are_cocos_at_and_away_from_the_optimum(function, cocoex):
    for instance, dimension in ((1, 2), (15, 5), (0, 7), (9999, 40)):
        ours = get(bbob.problem_id(function, instance, dimension))
        theirs = cocoex.BareProblem("bbob", function, dimension, instance)
        points = np.random.default_rng(function).uniform(-5, 5, (5, dimension))
        assert ours.evaluate(points).objective == pytest.approx([theirs(x) for x in points], rel=1e-10)
        assert ours.evaluate(theirs.best_parameter()).objective[0] == pytest.approx(
            ours.best_known, abs=1e-10
        )
        assert ours.solved_at - ours.best_known == pytest.approx(1e-8, rel=1e-4)
    for instance in range(120):
        theirs = cocoex.BareProblem("bbob", function, 2, instance)
        assert bbob.optimum(function, instance) == pytest.approx(theirs.best_value(), abs=1e-12)


def test_the_group_is_cocos_suite_in_its_order(cocoex):
    suite = cocoex.Suite("bbob", "instances: 1-15", "")
    assert select("bbob") == select("bbob/*") == [entry(id).id for id in suite.ids()]


@pytest.mark.parametrize(
    ("pattern", "functions", "instances", "dimensions"),
    [
        ("bbob/*-i01-d05", range(1, 25), [1], [5]),
        ("BBOB/*-i1-d5", range(1, 25), [1], [5]),
        ("bbob/f8-*", [8], range(1, 16), [2, 3, 5, 10, 20, 40]),
        ("bbob/f1[0-4]-i7[1-5]-d30", range(10, 15), range(71, 76), [30]),
        ("bbob/f2?-i101-d0[2-4]", range(20, 25), [101], [2, 3, 4]),
        ("bbob-d05", range(1, 25), range(1, 16), [5]),
        ("bbob f3 i200 d100", [3], [200], [100]),
        ("BBOB f21 Gallagher 101 peaks (i2, 3-D)", [21], [2], [3]),
    ],
)
def test_patterns_reach_usual_and_spelt_out_problems(pattern, functions, instances, dimensions):
    expected = [(f, i, d) for d in dimensions for f in functions for i in instances]
    assert [bbob.identify(id)[:3] for id in select(pattern)] == expected


def test_other_patterns_leave_bbob_out():
    assert not any(map(bbob.identify, select(["*", "*-d10", "*sphere*"])))
    assert bbob.identify("bbob/f10-i03-d20") == (10, 3, 20, "high conditioning", "Rotated ellipsoid")
    assert bbob.identify("bbob/f25-i03-d20") is None


@pytest.mark.parametrize(
    ("typed", "hint"),
    [
        ("bbob/f25-i01-d10", "1 to 24"),
        ("bbob/f01-i01-d1", "2 to 100"),
        ("bbob/f01-i10000-d2", "9,999"),
        ("bbob/f01", "'bbob/f01-i01-d10'"),
        ("bbob/*-d101", "'bbob/f01-i01-d10'"),
    ],
)
def test_a_problem_outside_the_suite_is_refused(typed, hint):
    with pytest.raises(InputError, match=hint):
        select(typed)


def test_the_sphere_is_solved():
    sphere = get("bbob/f01-i01-d05")
    assert minimize(sphere, method="cma-es", target=sphere.solved_at, seed=0).fun <= 79.48 + 1e-8


def test_without_ioh_problems_are_listed_but_not_launched(monkeypatch):
    monkeypatch.setitem(sys.modules, "ioh", None)
    assert entry("bbob/f01-i01-d10").best_known == 79.48
    with pytest.raises(InputError, match=r"\.\[bbob\]"):
        get("bbob/f01-i01-d10")
    with pytest.raises(InputError, match=r"\.\[bbob\]"):
        plan(Study("s", ["bbob/f01-i01-d10"], ["de"]))
