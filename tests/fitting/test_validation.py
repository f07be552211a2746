"""Held-out experiments: their predictions, intervals and verdicts."""

import numpy as np
import pytest
from scipy import stats

from eacop import fit
from eacop.problems import get
from support.model_files import write

pytestmark = pytest.mark.filterwarnings("ignore::eacop.errors.EacopWarning")

LINE = 'unknowns = { a = [-9, 9], b = [-9, 9] }\n[fit]\nobservables.y = { formula = "a + b * x", %s }\n'
DECAY = """
states = { A = 10, B = 0 }
unknowns = { k = { lower = 0.01, upper = 3, scale = "log" }, A2 = [1, 50] }
rates = { A = "-k * A", B = "k * A" }
[fit]
experiments = { E1 = {}, E2 = { A = "A2" } }
"""
TIMES = np.linspace(0.5, 8, 12)


def fitted(folder, model, header, runs, validate='"E2"'):
    """`runs` gives each experiment's columns."""
    rows = [
        ",".join(map(str, [name, *row]))
        for name, columns in runs.items()
        for row in zip(*columns, strict=True)
    ]
    model += f'data = "data.csv"\nexperiment = "run"\nvalidate = {validate}\n'
    return fit(
        get(write(folder, {"model.toml": model, "data.csv": "\n".join([f"run,{header}", *rows])})), seed=0
    )


def decay(rng, start=10.0, k=0.3, gain=1.0):
    a = start * np.exp(-k * TIMES)
    return TIMES, a + 0.1 * rng.standard_normal(12), gain * (start - a) + 0.1 * rng.standard_normal(12)


@pytest.mark.parametrize("noise", ['noise = "constant"', "sigma = 0.3"])
def test_a_line_has_the_textbooks_prediction_interval(tmp_path, noise):
    rng, x, new = np.random.default_rng(0), np.arange(8.0), np.array([2.0, 9, 20])
    y, later = (1 + 2 * each + 0.3 * rng.standard_normal(len(each)) for each in (x, new))
    result = fitted(tmp_path, LINE % noise, "x,y", {"E1": (x, y), "E2": (new, later)})
    line = stats.linregress(x, y)
    scatter = np.sqrt(np.square(y - line.intercept - line.slope * x).sum() / 6)
    size = 0.3 * stats.norm.ppf(0.975) if "sigma" in noise else scatter * stats.t.ppf(0.975, 6)
    half = size * np.sqrt(1 + 1 / 8 + (new - x.mean()) ** 2 / np.square(x - x.mean()).sum())
    table, predicted = result.validation, line.intercept + line.slope * new
    assert list(table) == [
        "experiment",
        "observable",
        "time",
        "measured",
        "predicted",
        "lower",
        "upper",
        "inside",
    ]
    assert table[["time", "measured", "predicted", "lower", "upper"]].to_numpy() == pytest.approx(
        np.column_stack([new, later, predicted, predicted - half, predicted + half]), rel=1e-4
    )
    assert table.inside.tolist() == (abs(later - predicted) < half).tolist()
    [curve] = (each for each in result.validations[0].panels[0].series if each.band)
    assert np.interp(new, curve.x, curve.band[1]) == pytest.approx(table.upper)


def test_a_held_out_experiment_plays_no_part_and_gives_its_own_unknown(tmp_path):
    rng = np.random.default_rng(1)
    first, second = decay(rng), decay(rng, 25.0)
    result = fitted(tmp_path, DECAY + 'noise = "pooled"\n', "t,A,B", {"E1": first, "E2": second})
    model = DECAY.replace(", A2 = [1, 50]", "").replace(', E2 = { A = "A2" }', "")
    alone = fitted(tmp_path, model + 'noise = "pooled"\n', "t,A,B", {"E1": first}, "[]")
    assert result.names == ("k",)
    assert (*result.x, *result.stderr, result.aic) == pytest.approx((*alone.x, *alone.stderr, alone.aic))
    assert alone.validation.empty
    shape = np.append(left := np.exp(-result.x[0] * TIMES), 1 - left)
    own = shape @ np.concatenate(second[1:]) / (shape @ shape)
    assert result.validations[0].own == {"A2": pytest.approx(own, rel=1e-5)}
    assert f"No fitted experiment uses A2. It was estimated as {own:.4g} from E2" in repr(result)
    curves = result.predict(experiment="E2", until=10).query("quantity == 'A'")
    assert curves.value.to_numpy() == pytest.approx(own * np.exp(-result.x[0] * curves.position), rel=1e-4)
    assert curves.upper.iloc[0] > curves.value.iloc[0]


def test_a_right_model_seldom_fails_although_its_misses_are_correlated(tmp_path):
    """Far beyond the fitted points, all of an experiment's misses have the same cause."""
    rng, x, new, passed = np.random.default_rng(2), np.linspace(0, 1, 8), np.linspace(9, 10, 20), []
    for _ in range(40):
        runs = {
            name: (at, 1 + 2 * at + 0.3 * rng.standard_normal(len(at)))
            for name, at in [("E1", x), ("E2", new)]
        }
        passed.append(fitted(tmp_path, LINE % 'noise = "constant"', "x,y", runs).validations[0].passed)
    assert passed.count(False) <= stats.binom.ppf(0.9999, 40, 0.05)
    assert None not in passed


@pytest.mark.parametrize(("gain", "direction"), [(0.8, "high"), (1.2, "low")])
def test_a_wrong_model_fails_in_the_quantity_and_direction_that_is_wrong(tmp_path, gain, direction):
    rng, model = np.random.default_rng(3), DECAY.replace('"A2"', "10").replace(", A2 = [1, 50]", "")
    result = fitted(tmp_path, model, "t,A,B", {"E1": decay(rng), "E2": decay(rng, gain=gain)})
    [found] = result.validations
    assert "The model fails its validation. It does not predict E2." in result.warnings[-1]
    assert found.passed is False
    assert found.verdict.startswith("The model does not predict E2.")
    assert f"Its B is too {direction} on the whole" in found.verdict


def test_a_wrong_course_fails_although_its_mean_is_right(tmp_path):
    rng, x = np.random.default_rng(4), np.linspace(-3, 3, 15)
    runs = {"E1": (x, x + 0.1 * rng.standard_normal(15)), "E2": (x, 1.5 * x)}
    [found] = fitted(tmp_path, LINE % "sigma = 0.1", "x,y", runs).validations
    assert "Its y misses by more than the noise." in found.verdict


def test_a_noise_that_the_fit_cannot_tell_from_a_constant_one_may_be_proportional(tmp_path):
    x, wobble = np.linspace(1, 1.5, 8), 1 + 0.05 * np.tile([1, -1, -1, 1], 2)
    runs = {"E1": (x, x * wobble), "E2": (20 * x, 20 * x * wobble)}
    model = 'unknowns.a = [0, 9]\n[fit]\nobservables.y = { formula = "a * x"%s }\n'
    [found] = fitted(tmp_path, model % "", "x,y", runs).validations
    assert found.passed
    assert "y agrees in E2 only if its noise is proportional" in found.notes[0]
    assert not fitted(tmp_path, model % ', noise = "constant"', "x,y", runs).validations[0].passed


def test_data_without_noise_pass(tmp_path):
    runs = {name: (TIMES, start * np.exp(-0.3 * TIMES)) for name, start in [("E1", 10), ("E2", 45)]}
    result = fitted(tmp_path, DECAY, "t,A", runs)
    assert (result.validations[0].passed, result.validation.inside.all()) == (True, True)


def test_a_curve_of_several_columns_is_drawn_against_its_prediction(tmp_path):
    x, z = np.random.default_rng(8).random((2, 20))
    model = LINE.replace("a + b", "a * z + b") % "sigma = 0.1"
    result = fitted(tmp_path, model, "x,z,y", {"E1": (x, z, x + 2 * z), "E2": (z, x, z + 2 * x)})
    diagonal, points = result.validations[0].panels[0].series
    assert (points.x, diagonal.band[1]) == (
        pytest.approx(points.y),
        pytest.approx(np.sort(result.validation.upper)),
    )


def test_limits_and_a_log_normal_noise_shape_the_intervals(tmp_path):
    rng, x = np.random.default_rng(5), np.arange(1.0, 13)
    runs = {
        "E1": (x, (1 + x) * np.exp(0.1 * rng.standard_normal(12))),
        "E2": ([1, 2, 3], ["<50", ">1", ">50"]),
    }
    table = fitted(tmp_path, LINE % 'noise = "log"', "x,y", runs).validation
    assert table.inside.tolist() == [True, True, False]
    assert (table.lower * table.upper).to_numpy() == pytest.approx(table.predicted**2)


def test_what_the_fit_cannot_know_is_not_judged(tmp_path):
    rng = np.random.default_rng(6)
    runs = {"E1": (*decay(rng)[:2], [""] * 12), "E2": (TIMES[:1], [9], [""]), "E3": decay(rng, gain=3)}
    result = fitted(tmp_path, DECAY, "t,A,B", runs, '["E2", "E3"]')
    single, other = result.validations
    assert (single.passed, single.own) == (None, {"A2": pytest.approx(9 * np.exp(0.5 * result.x[0]))})
    assert other.notes[0] == "The fitted data do not show the noise of B, so that is not judged in E3."
    assert "Its B" not in other.verdict
    assert list(result.noise.index) == ["A"]

    model = LINE.replace("b * x", "b * max(x - 5, 0)") % "sigma = 0.1"
    [found] = fitted(
        tmp_path, model, "x,y", {"E1": ([1, 2, 3], [1, 1.1, 0.9]), "E2": ([4, 7], [1, 50])}
    ).validations
    assert (found.passed, found.rows["upper"][1]) == (True, np.inf)
    assert "sets no limit to some predictions of y" in found.notes[0]


@pytest.mark.parametrize("start", ["A2", "20"])
def test_an_experiment_that_cannot_be_simulated_fails_with_the_cause(tmp_path, start):
    model = DECAY.replace('"-k * A"', '"-k * A + c * A^2"').replace("states", "constants.c = 0\nstates")
    model = model.replace('A = "A2"', f'A = "{start}", c = 9')
    rng = np.random.default_rng(7)
    result = fitted(tmp_path, model, "t,A,B", {"E1": decay(rng), "E2": decay(rng)})
    assert result.validations[0].passed is False
    assert "The simulation of 'E2' failed at time" in result.validations[0].verdict
    assert not result.validation.inside.any()
