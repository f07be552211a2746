import math
import shutil
import zipfile

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import curve_fit

from eacop import InputError, fit, minimize
from eacop.problems import get, models
from support.model_files import EXAMPLES, value

pytest.importorskip("roadrunner")
from support.petab_problems import (
    LOG_ROOT_2PI,
    OBSERVABLES,
    PARAMETERS,
    ROWS,
    YAML,
    K,
    add,
    kinetics,
    petab_problem,
    with_settings,
)

K1 = "k1 | log10 | 0.001 | 100 | 1 | 1\n"


def exact(t, k1=0.5, k2=0.2, a=3.0, b=1.0):
    steady = (a + b) * k2 / (k1 + k2)
    return steady + (a - steady) * math.exp(-(k1 + k2) * t)


def unit_noise(*simulated):
    """The objective when every measurement is 0 and every noise is 1."""
    return pytest.approx(-stats.norm.logpdf(simulated).sum(), rel=1e-6)


def test_conditions_set_parameters_species_and_compartments(tmp_path):
    path = petab_problem(
        tmp_path,
        parameters=PARAMETERS + "start | lin | 0 | 9 | 1 | 1\n" + K1,
        conditions="conditionId | k2 | A | a0 | cell\nc | 0.3 | NaN | start | 5\nd | k1 | 7 | 1\ne",
        measurements=f"{ROWS}\ny | d | 2 | 0\ny | c | 1 | 0\ny | e | 0 | 0\ny | c | 0.5 | 0\ny | c | 1 | 0",
    )
    problem, c = get(path), {"k2": 0.3, "a": 8}
    assert (problem.names, problem.log_scale.tolist()) == (("start", "k1"), [False, True])
    assert value(problem, 4, 0.5) == unit_noise(
        exact(2, k2=0.5, a=7), exact(1, **c), 3, exact(0.5, **c), exact(1, **c)
    )


def test_preequilibration_carries_over_all_but_what_the_condition_resets(tmp_path):
    path = petab_problem(
        tmp_path,
        parameters=PARAMETERS + K1,
        conditions="conditionId | k2 | B | a0\nrest | 0.0001 | 5 | 1\nkeep | 2 | NaN | 9\nreset | 2 | 6 | 9",
        measurements=f"{ROWS} | preequilibrationConditionId\n"
        "y | keep | 0.5 | 0 | rest\ny | reset | 0.5 | 0 | rest\n"
        "y | reset | inf | 0 | rest\ny | keep | inf | 0",
    )
    a = 7 * 0.0001 / 0.0003  # reached only after some 50,000 time units
    rates = {"k1": 0.0002, "k2": 2}
    assert value(get(path), 0.0002) == unit_noise(
        exact(0.5, a=a, b=7 - a, **rates),
        exact(0.5, a=a, b=6, **rates),
        exact(math.inf, a=a, b=6, **rates),
        exact(math.inf, a=18, **rates),
    )
    assert [panel.x_label for panel in get(path).view(np.array([1.0]))] == ["Time", "Fitted"]


def test_a_concentration_reset_after_preequilibration_is_for_the_volume_reached(tmp_path):
    def swelling(model):
        growing(model)
        add(model.getRule("cell"), Math="k1 * (10 - cell)")

    rows = f"{ROWS} | preequilibrationConditionId\ny | c | 1 | 0 | rest"
    path = petab_problem(tmp_path, swelling, conditions="conditionId | A\nrest\nc | 4", measurements=rows)
    assert value(get(path), 0.5) == unit_noise(4)


def test_a_model_without_a_steady_state_fails_the_point(tmp_path):
    def produce(model):
        add(model.getReaction("swap").getKineticLaw(), Math="k1")

    assert math.isnan(
        value(get(petab_problem(tmp_path, produce, measurements=f"{ROWS}\ny | c | inf | 0")), 1)
    )


@pytest.mark.parametrize("distribution", ["normal", "laplace"])
@pytest.mark.parametrize(
    ("transformation", "transform", "slope"),
    [("lin", float, 1), ("log", math.log, 1 / 2.5), ("log10", math.log10, 1 / 2.5 / math.log(10))],
)
def test_transformations_and_distributions(tmp_path, distribution, transformation, transform, slope):
    path = petab_problem(
        tmp_path,
        observables=f"{OBSERVABLES} | observableTransformation | noiseDistribution\n"
        f"y | A | 0.3 | {transformation} | {distribution}",
        measurements=f"{ROWS}\ny | c | 1 | 2.5",
    )
    law = {"normal": stats.norm, "laplace": stats.laplace}[distribution]
    density = law.pdf(transform(2.5), transform(exact(1)), 0.3) * slope
    assert value(get(path), 0.5) == pytest.approx(-math.log(density), abs=1e-6)


def test_overrides_differ_from_row_to_row(tmp_path):
    path = petab_problem(
        tmp_path,
        parameters=PARAMETERS
        + K1
        + "k2 | lin | | | 0.2 | 0\ngain | log | 0.1 | 9 | 1 | 1\nfloor | lin | | | 0.4 | 0",
        conditions="conditionId | shift\nc | 3",
        observables=f"{OBSERVABLES}\n"
        "y | observableParameter1_y * A^2 + observableParameter2_y * time + shift | "
        "floor + noiseParameter1_y * y",
        measurements=f"{ROWS} | observableParameters | noiseParameters\n"
        "y | c | 1 | 5 | gain;1 | 0.1\ny | c | 1 | 6 | 0,5 ; k1 | gain",
    )
    y = np.array([2 * exact(1) ** 2 + 1, 0.5 * exact(1) ** 2 + 0.5]) + 3
    expected = -stats.norm.logpdf([5, 6], y, 0.4 + y * [0.1, 2]).sum()
    assert value(get(path), 0.5, 2) == pytest.approx(expected, rel=1e-6)


def chained_assignments(model):
    add(model.createInitialAssignment(), Symbol="a0", Math="twice + B")
    add(model.createParameter(), Id="twice", Constant=False)
    add(model.createAssignmentRule(), Variable="twice", Math="2 * k1")


def amounts(model):
    model.getSpecies("B").setInitialAmount(6)
    model.getSpecies("A").setHasOnlySubstanceUnits(True)
    add(model.getReaction("swap").getKineticLaw(), Math="k1 * A - cell * k2 * B")


def clock(model):
    add(model.createParameter(), Id="clock", Value=0, Constant=False)
    add(model.createInitialAssignment(), Symbol="clock", Math="k1")
    add(model.createRateRule(), Variable="clock", Math="k2")


def species_with_a_rate_rule(model):
    model.removeReaction("swap")
    add(model.createRateRule(), Variable="A", Math="-k1 * A")


def held_constant(model):
    model.getSpecies("A").setBoundaryCondition(True)


def growing(model):
    model.removeReaction("swap")
    model.getCompartment("cell").setConstant(False)
    add(model.createRateRule(), Variable="cell", Math="k1")


def pulse(model):
    add(
        model.getReaction("swap").getKineticLaw(),
        Math="piecewise(cell * 1000 * k1, time > 0.6 && time < 0.601, 0)",
    )


@pytest.mark.parametrize(
    ("edit", "formula", "expected"),
    [
        (chained_assignments, "A + twice", exact(1, a=4) + 1),
        (amounts, "A", exact(1, a=3, b=6)),
        (clock, "clock", 0.7),
        (species_with_a_rate_rule, "A", 3 * math.exp(-0.5)),
        (held_constant, "A + B", 3 + 7.5 - 6.5 * math.exp(-0.2)),
        (growing, "A", 3 * 2 / 2.5),
        (pulse, "A", 2.5),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_sbml_constructs(tmp_path, edit, formula, expected):
    problem = get(petab_problem(tmp_path, edit, observables=f"{OBSERVABLES}\ny | {formula} | 1"))
    value(problem, 7)  # an earlier point must leave nothing behind
    assert value(problem, 0.5) == unit_noise(expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"edit": lambda m: add(m.createEvent(), Id="dose")}, r"an event without a trigger \(dose\)"),
        ({"edit": lambda m: add(m.createAlgebraicRule(), Math="A - B")}, "algebraic rules"),
        ({"edit": lambda m: m.getReaction(0).setFast(True)}, "fast reactions"),
        ({"edit": lambda m: add(m.getReaction(0).getKineticLaw(), Math="k1 * delay(A, 1)")}, "delays"),
        (
            {"edit": lambda m: add(m.getReaction(0).getKineticLaw(), Math="k1 * k9")},
            "cannot be simulated.*k9",
        ),
        ({"edit": lambda m: add(m.createParameter(), Id="A")}, "more than one definition of 'A'"),
        ({"edit": lambda m: m.getParameter("a0").unsetValue()}, "gives 'a0' no value"),
        ({"yaml": YAML.replace("version: 1", "version: 3.0.0")}, "format_version 3.0.0"),
        ({"yaml": YAML + "extensions: {sciml: {}}"}, "the extension 'sciml'"),
        ({"yaml": with_settings(rtoll=1)}, "no setting 'rtoll'.*Did you mean 'rtol'"),
        ({"yaml": with_settings(rtol=0)}, "rtol must be a number from"),
        ({"yaml": with_settings(max_steps=2.5)}, "max_steps must be a whole number"),
        ({"yaml": YAML + "rtol: 1e-6"}, "settings go under `extensions: eacop:`"),
        ({"yaml": YAML.replace("[model.xml]", "[model.xml, model.xml]")}, "several SBML models"),
        ({"edit": lambda m: m.getReaction(0).unsetKineticLaw()}, "without a rate law"),
        ({"yaml": "a: ["}, "not valid YAML"),
        ({"parameters": f"objectivePriorType | {PARAMETERS}normal | {K1}"}, "needs the parameters 'mean;"),
        ({"parameters": PARAMETERS + "k1 | log10 | 0 | 1 | 1 | 1"}, r"line 2: Variable 'k1'.*log scale"),
        ({"parameters": PARAMETERS + K1 + "nan | lin | 0 | 1 | 1 | 1"}, "line 3 has no id"),
        ({"parameters": PARAMETERS + K1 + K1}, "line 3: 'k1' is already defined"),
        ({"parameters": PARAMETERS + K1 + "k_2 | lin | | | 1 | 0"}, "'k_2'. Did you mean 'k2'"),
        ({"conditions": "conditionId | k_1\nc | 1"}, "no species, compartment or parameter 'k_1'"),
        ({"conditions": "conditionId | k1\nc | 1"}, "set by the condition and also estimated"),
        ({"conditions": "conditionId | a0\nc | big"}, "line 2: there is no parameter 'big'"),
        ({"observables": f"{OBSERVABLES}\ny | Z | 1"}, "there is no symbol 'Z'"),
        ({"observables": f"{OBSERVABLES}\ny | __import__('os') | 1"}, "cannot be read"),
        ({"observables": f"{OBSERVABLES}\ny | A | noiseParameter1_y"}, "noiseParameters has 0 values"),
        ({"observables": f"{OBSERVABLES} | noiseDistribution\ny | A | 1 | t"}, "noiseDistribution 't'"),
        ({"observables": f"{OBSERVABLES} | observableTransformation\ny | A | 1 | log"}, "0 is impossible"),
        ({"measurements": f"{ROWS}\ny | d | 1 | 0"}, "there is no condition 'd'"),
        (
            {
                "conditions": "conditionId | cell\nc | 1\nd | 2",
                "measurements": f"{ROWS} | preequilibrationConditionId\ny | c | 1 | 0 | d",
            },
            "compartment size that changes after pre-equilibration",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_is_unsupported_or_wrong_is_refused_by_name(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        get(petab_problem(tmp_path, **changes))


def test_tables_saved_by_a_spreadsheet_in_a_zip(tmp_path):
    folder = shutil.copytree(EXAMPLES / "enzyme", tmp_path / "enzyme")
    for path in folder.glob("*.tsv"):
        text = path.read_text().replace("\t", ";").replace(".", ",").replace("\n", "\r\n\r\n")
        path.write_bytes(f"Enzyme assay\r\n{text}".encode("utf-16"))
    archive = shutil.make_archive(tmp_path / "packed", "zip", tmp_path, "enzyme")
    x = (1, 2, 0.1, 0.1)
    assert value(get(archive), *x) == value(get(EXAMPLES / "enzyme" / "enzyme.yaml"), *x)


def test_a_zip_cannot_name_files_outside_itself(tmp_path):
    with zipfile.ZipFile(tmp_path / "p.zip", "w") as archive:
        archive.writestr("p.yaml", YAML.replace("model.xml", "../model.xml"))
    with pytest.raises(InputError, match="points outside its folder"):
        get(tmp_path / "p.zip")


def test_workers_on_a_snapshot_give_the_same_result(tmp_path):
    path = EXAMPLES / "enzyme" / "enzyme.yaml"
    alone = minimize(get(path), method="eacop", max_evals=200, seed=0)
    shared = minimize(models.take(path).load(tmp_path), method="eacop", max_evals=200, seed=0, workers=2)
    assert shared.fun == alone.fun


def test_noise_and_scaling_need_no_new_simulation_and_get_their_errors(tmp_path, monkeypatch):
    times, rng = np.linspace(0.2, 4, 30), np.random.default_rng(0)
    data = 5 * np.exp(-0.7 * times) + rng.normal(0, 0.1, 30)
    path = petab_problem(
        tmp_path,
        model=kinetics({"A": "-k * A"}, {"A": 1}),
        parameters=PARAMETERS + K + "gain | lin | 0 | 20 | 1 | 1\nsd | log10 | 0.001 | 10 | 1 | 1",
        observables=f"{OBSERVABLES}\ny | gain * A | sd",
        measurements=ROWS + "".join(f"\ny | c | {t} | {y}" for t, y in zip(times, data, strict=True)),
    )
    problem = get(path)
    assert problem.cheap.tolist() == [False, True, True]
    expected, covariance = curve_fit(lambda t, k, gain: gain * np.exp(-k * t), times, data)
    sd = np.sqrt(np.mean((expected[1] * np.exp(-expected[0] * times) - data) ** 2))
    result = fit(problem, seed=0)
    assert result.x == pytest.approx([*expected, sd], rel=1e-3)
    assert result.stderr == pytest.approx([*np.sqrt(covariance.diagonal() * 28 / 30), sd / 60**0.5], rel=1e-2)
    fitted, residuals = problem.measurements.compared(result.x)
    assert residuals == pytest.approx((fitted - data) / result.x[2])

    monkeypatch.setattr(problem.simulated.experiments, "trajectories", None)
    assert value(problem, result.x[0], 0, 1) == pytest.approx(data @ data / 2 + 30 * LOG_ROOT_2PI)
