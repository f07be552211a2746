import numpy as np
import pytest

from eacop import InputError, minimize
from eacop.experiments.report.figures.landscape import landscape, replay
from eacop.experiments.study.definition import sweep
from eacop.problems import get


def test_a_sweep_crosses_the_settings_and_leaves_out_defaults():
    methods = sweep(
        "eacop", {"nchange": ["5", "5.0", "none"], "population": ["6", "8"], "go_beyond": ["true"]}
    )
    assert [method.options for method in methods] == [
        {"nchange": nchange, "population": size} for nchange in (5, None) for size in (6, 8)
    ]
    assert [method.label for method in sweep("eacop", {"nchange": []})] == ["eacop"]


def test_a_huge_sweep_is_refused():
    with pytest.raises(InputError, match="at most"):
        sweep("eacop", {"nchange": range(100), "population": range(4, 200, 2)})


def test_the_contours_have_a_row_for_each_value_of_the_second_variable():
    contours = landscape(get("Booth"), seed=0).data[2]
    row, column = np.unravel_index(contours.customdata.argmin(), contours.customdata.shape)
    assert (contours.x[column], contours.y[row]) == pytest.approx((1, 3), abs=0.1)


def test_the_replay_is_the_run_that_minimize_makes():
    problem = get("example/illustration")
    last = replay(problem, seed=4, iterations=10)[-1]
    result = minimize(problem, method="eacop", seed=4, max_evals=last.evaluations)
    assert (last.best, last.members[0].tolist()) == (result.fun, result.x.tolist())
