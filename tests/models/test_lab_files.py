"""Whole models whose data files were once misread, against the values that the data were made from."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import least_squares, minimize

from eacop import InputError
from eacop.experiments.exchange.importing.columns import KNOWN_HEADERS
from eacop.experiments.exchange.importing.reading import read_runs
from eacop.problems import get
from eacop.problems.data import read_table
from support.model_files import value, write

FILES = Path(__file__).parent / "lab_files"
PARENT_AND_METABOLITE = [100.532, 0.0994565, 0.0101988, 0.504179]


def model(name):
    return get(FILES / f"{name}.toml")


def best_near(problem, x):
    """The minimum, searched from a few percent beside `x`."""
    start = np.full(len(x), 1.03)
    options = {"xatol": 1e-6, "fatol": np.inf}
    return x * minimize(lambda z: value(problem, *z * x), start, method="Nelder-Mead", options=options).x


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("temperature_as_time2", "'time_h' is the time"),
        ("commented_row", "Left out as a comment: line 4"),
        ("savetxt_spaces", "separated by spaces"),
        ("total_row", "Left out as a summary ('Mean'): line 5"),
        ("mg_for_g", "converted from mg/L to g/L"),
        ("units_row_dash", "Line 2 holds units"),
        ("r_write_table", "not used: 'row names'"),
    ],
)
def test_a_decay(name, note):
    problem = model(name)
    right = sum((10 * math.exp(-time / 2) - A) ** 2 for time, A in [(1, 6.07), (2, 3.68), (4, 1.35)])
    assert value(problem, 0.5) == pytest.approx(right, rel=1e-3)
    assert note in " ".join(problem.notes)
    assert problem.warnings == []


@pytest.mark.parametrize("name", ["minutes_csv", "clock_csv", "dates_xlsx"])
def test_growth_in_hours(name):
    assert value(model(name), 0.35, 1.2) < 1e-12


@pytest.mark.parametrize(
    ("name", "within"), [("wide", 2e-5), ("long", 2e-5), ("side_by_side", 2e-5), ("below", 0.02)]
)
def test_a_parent_and_its_metabolite(name, within):
    found = best_near(model(name), np.array(PARENT_AND_METABOLITE))
    np.testing.assert_allclose(found, PARENT_AND_METABOLITE, rtol=within)


def test_a_misspelt_experiment_is_named():
    with pytest.raises(InputError, match="'high' and 'hihg'"):
        model("misspelt_experiment")


def test_a_logged_temperature_is_an_input_and_no_condition(tmp_path):
    with pytest.raises(InputError, match=r"give it under fit\.inputs"):
        model("logged_temperature")
    text = (FILES / "logged_temperature.toml").read_text().replace("conditions", "inputs")
    problem = get(write(tmp_path, {"model.toml": text, "batch.csv": (FILES / "batch.csv").read_bytes()}))
    true = np.array([0.02, 60_000])
    np.testing.assert_allclose(best_near(problem, true), true, rtol=0.01)


def test_a_condition_needs_no_constant():
    problem = model("temperature_column")
    assert "in 2 experiments: 'T = 320', 'T = 350'" in " ".join(problem.notes)
    assert math.isfinite(value(problem, 0.05, 0.02, 5e4, 5e4))


def test_a_curve_without_states():
    x, y = np.loadtxt(FILES / "curve.csv", delimiter=",", skiprows=1).T
    start = [0.00568656, 6143.81, 343.459]
    best = least_squares(lambda b: b[0] * np.exp(b[1] / (x + b[2])) - y, start, x_scale=start).x
    np.testing.assert_allclose(best, start, rtol=1e-5)
    assert value(model("no_states"), *best) == pytest.approx(56.63797, rel=1e-6)


def test_points_between_thousands():
    cells = read_table(FILES / "thousands_points.csv").numbers("Cells")
    assert cells.tolist() == [1100, 2350, 3720, 8210, 950, 3125, 11250, 41900]


def test_imported_results_with_summaries():
    table = read_table(FILES / "import_summary_rows.csv", expect=KNOWN_HEADERS)
    imported = read_runs(table)
    assert imported.runs.objective.tolist() == [1, 3, 1.5]
    assert re.search(r"comment: line 7.*'mean', 'std'\): lines 4-5", " ".join(imported.notes))
