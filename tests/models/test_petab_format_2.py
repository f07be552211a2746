"""PEtab format 2, and the priors of both formats, against closed forms."""

import math
import pickle

import numpy as np
import pytest

from eacop import InputError
from eacop.problems import get
from support.model_files import value

pytest.importorskip("roadrunner")
from support.petab_problems import LOG_ROOT_2PI, OBSERVABLES, PARAMETERS, add, kinetics, petab_problem

YAML = """format_version: 2.0.0
model_files: {m: {location: model.xml, language: sbml}}
""" + "".join(
    f"{name}_files: [{name}s.tsv]\n"
    for name in ("parameter", "condition", "experiment", "observable", "measurement", "mapping")
)
HEADERS = {
    "parameters": "parameterId | lowerBound | upperBound | nominalValue | estimate | priorDistribution | "
    "priorParameters",
    "conditions": "conditionId | targetId | targetValue",
    "experiments": "experimentId | time | conditionId",
    "observables": "observableId | observableFormula | noiseFormula | noiseDistribution | "
    "observablePlaceholders | noisePlaceholders",
    "measurements": "observableId | experimentId | time | measurement | observableParameters | "
    "noiseParameters",
    "mappings": "petabEntityId | modelEntityId",
}
ROWS = {"parameters": "k | 0.001 | 100 | 1 | true", "observables": "y | A | 1", "measurements": "y | | 0 | 1"}
INFLOW = kinetics({"A": "feed - k * A"}, {"A": 1}, feed=0)


def format_2(folder, model=INFLOW, yaml=YAML, headers=None, **rows):
    headers = HEADERS | (headers or {})
    tables = {name: f"{header}\n{(ROWS | rows).get(name, '')}" for name, header in headers.items()}
    return get(petab_problem(folder, model=model, yaml=yaml, **tables))


def assert_course(folder, expected, k=1, formula="A", **rows):
    """Experiment e gives {time: value} to within 1e-5."""
    measurements = "\n".join(f"y | e | {time} | {number!r}" for time, number in expected.items())
    problem = format_2(folder, measurements=measurements, observables=f"y | {formula} | 0.001", **rows)
    assert not problem.simulated.design.settings.least_accuracy
    value(problem, 3 * k)
    assert value(problem, k) == pytest.approx(len(expected) * (LOG_ROOT_2PI + math.log(0.001)), abs=5e-5)
    return problem


def test_periods_change_the_model_before_what_is_measured_at_their_start(tmp_path):
    at_2 = 3 * math.exp(-2) + 2 * math.exp(-1)
    problem = assert_course(
        tmp_path,
        {-1: 3, 0: 3 * math.exp(-1) + 2, 1: at_2, 2: 4 + (at_2 - 4) * math.exp(-1), math.inf: 4},
        conditions="start | A | 3\ndose | A | A + 2 * k\nfed | feed | 4",
        experiments="e | 0 | dose\ne | -1 | start\ne | 1 | fed",
    )
    assert value(pickle.loads(pickle.dumps(problem)), 2) == value(problem, 2)
    curve = problem.view(np.array([1.0]))[0].series[0]
    assert (curve.x[0], curve.y[0]) == (-1, 3)


def test_changes_that_begin_together_all_read_the_old_values(tmp_path):
    rows = {"conditions": "a | A | feed + 5\nb | feed | A", "experiments": "e | 0\ne | 1 | a\ne | 1 | b"}
    assert_course(tmp_path, {1: 5 + 10 * math.exp(-1)}, formula="A + 10 * feed", **rows)


def test_preequilibration_carries_over_parameters_too(tmp_path):
    rows = {"conditions": "rest | feed | 4\ndose | A | 2 * A", "experiments": "e | -inf | rest\ne | 5 | dose"}
    assert_course(tmp_path, {5: 4, 6: 2 + 2 * math.exp(-2)}, k=2, **rows)


def test_a_change_triggers_an_event(tmp_path):
    model = kinetics({"A": "0 * k"}, {"A": 1}, events=[{"when": "A > 5", "A": "A / 2"}])
    rows = {"conditions": "dose | A | 8", "experiments": "e | 0\ne | 1 | dose"}
    assert_course(tmp_path, {0.5: 1, 1: 4, 2: 4}, model=model, **rows)


def test_a_delayed_event_outlasts_a_period(tmp_path):
    model = kinetics({"A": "feed * k"}, events=[{"when": "time > 1", "delay": "2", "feed": "0"}], feed=1)
    rows = {"conditions": "more | feed | 2", "experiments": "e | 0\ne | 2 | more"}
    assert_course(tmp_path, {5: 4}, model=model, **rows)


def test_a_resized_compartment_keeps_its_concentrations(tmp_path):
    rows = {"conditions": "swell | cell | 4", "experiments": "e | 0\ne | 1 | swell"}
    assert_course(tmp_path, {2: 4 * math.exp(-2)}, formula="A * cell", **rows)


def test_a_condition_may_introduce_a_parameter(tmp_path):
    assert_course(tmp_path, {0: 7}, formula="A * gain", conditions="c | gain | 7", experiments="e | 0 | c")


def test_the_mapping_table_reaches_a_local_parameter(tmp_path):
    def make_local(model):
        model.removeParameter("k")
        add(model.getReaction(0).getKineticLaw().createLocalParameter(), Id="rate", Value=9)

    model = kinetics({"A": "-rate * A"}, {"A": 1}, edit=make_local)
    assert_course(
        tmp_path, {1: math.exp(-2)}, k=2, model=model, mappings="k | to_A.rate", experiments="e | 0"
    )


def test_placeholders_and_log_normal_noise(tmp_path):
    problem = format_2(
        tmp_path,
        observables="y | gain * A + offset | sigma | log-normal | gain;offset | sigma",
        measurements="y | | 0 | 2 | k;1 | 0.5",
    )
    assert value(problem, 3) == pytest.approx(LOG_ROOT_2PI + math.log(0.5 * 2) + 2 * math.log(2) ** 2)


def test_wide_positive_bounds_are_searched_on_a_log_scale_unless_a_column_says(tmp_path):
    rows = "k | 0.001 | 100 | 1 | true\nfeed | 1 | 9 | 1 | true"
    assert format_2(tmp_path / "a", parameters=rows).log_scale.tolist() == [True, False]
    header = {"parameters": "parameterScale | " + HEADERS["parameters"]}
    chosen = format_2(tmp_path / "b", headers=header, parameters="lin | " + rows.replace("\n", "\nlog10 | "))
    assert chosen.log_scale.tolist() == [False, True]


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        ("parameterScaleUniform | -3;2", 1 / 5),
        ("parameterScaleUniform | ", 1),
        ("uniform | 1;21", 1 / 20),
        ("normal | 8;2", math.exp(-0.5 - LOG_ROOT_2PI) / 2),
        ("laplace | 8;2", math.exp(-1) / 4),
        ("logNormal | 0;1", math.exp(-0.5 * math.log(10) ** 2 - LOG_ROOT_2PI) / 10),
        ("logLaplace | 0;2", 10**-0.5 / 4 / 10),
        ("parameterScaleNormal | 0;0.5", math.exp(-2 - LOG_ROOT_2PI) / 0.5),
        ("parameterScaleLaplace | 0;0.5", math.exp(-2)),
    ],
)
def test_the_priors_of_format_1(tmp_path, prior, density):
    header = "objectivePriorType | objectivePriorParameters | " + PARAMETERS
    rows = "observableId | simulationConditionId | time | measurement\ny | c | 0 | 1"
    parameters = f"{header}{prior} | k | log10 | 0.001 | 100 | 1 | 1"
    problem = get(petab_problem(tmp_path, model=INFLOW, parameters=parameters, measurements=rows))
    assert value(problem, 10) == pytest.approx(LOG_ROOT_2PI - math.log(density))
    assert problem.upper[0] == (21 if prior.startswith("uniform") else 100)


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        ("uniform | 0;4", 1 / 3),
        ("log-uniform | 1;4", 1 / 2 / math.log(4)),
        ("normal | 3;1", math.exp(-0.5 - LOG_ROOT_2PI) / math.erf(math.sqrt(2))),
        ("cauchy | 3;2", 1 / 2.5 / (math.pi / 2)),
        ("exponential | 2", math.exp(-1) / 2 / (math.exp(-0.5) - math.exp(-2.5))),
        ("chisquare | 2", math.exp(-1) / 2 / (math.exp(-0.5) - math.exp(-2.5))),
        ("gamma | 2;1", 2 * math.exp(-2) / (2 * math.exp(-1) - 6 * math.exp(-5))),
        ("rayleigh | 1", 2 * math.exp(-2) / (math.exp(-0.5) - math.exp(-12.5))),
    ],
)
def test_the_priors_of_format_2_are_truncated_and_make_the_others_uniform(tmp_path, prior, density):
    problem = format_2(tmp_path, parameters=f"k | 1 | 5 | 2 | true | {prior}\nfeed | 0 | 7 | 1 | true")
    assert value(problem, 2, 1) == pytest.approx(LOG_ROOT_2PI - math.log(density / 7))


def test_a_prior_gives_an_unbounded_parameter_its_range(tmp_path):
    problem = format_2(tmp_path, parameters="k | -inf | inf | 1 | true | normal | 10;1")
    assert [*problem.lower, *problem.upper] == pytest.approx([10 - 4.7534, 10 + 4.7534], abs=1e-4)
    assert value(problem, 10) == pytest.approx(2 * LOG_ROOT_2PI)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"yaml": YAML.replace("language: sbml", "language: pysb")}, "the model language 'pysb'"),
        ({"yaml": YAML.replace("{m:", "{n: {location: model.xml}, m:")}, "several models"),
        ({"yaml": YAML.replace("model_files", "models")}, "needs `model_files`"),
        ({"measurements": "y | f | 0 | 1"}, "there is no experiment 'f'"),
        ({"measurements": "y | e | 0 | 1", "experiments": "e | 0 | c"}, "there is no condition 'c'"),
        ({"measurements": "y | e | 0 | 1", "experiments": "e | 1"}, "its simulation starts at 1"),
        ({"conditions": "c | A | 1\nc | A | 2"}, "sets 'A' twice"),
        ({"conditions": "c | A"}, "line 2 has an empty cell"),
        ({"conditions": "c | A | 1 / 0"}, "divides by zero"),
        ({"conditions": "c | fed | 1"}, "'fed'. Did you mean 'feed'"),
        (
            {"conditions": "a | A | 1\nb | A | 2", "experiments": "e | 0 | a\ne | 0 | b"}
            | {"measurements": "y | e | 0 | 1"},
            "two conditions set 'A' at time 0",
        ),
        ({"conditions": "c | gain | 2", "observables": "y | gain * A | 1"}, "'gain' has no value here"),
        ({"mappings": "x | A"}, "mapping table uses 'x' for 'A'"),
        ({"parameters": "k | 1 | 5 | 2 | perhaps"}, "must be 0 or 1, or false or true"),
        ({"parameters": "k | 1 | 5 | 2 | true | norml | 0;1"}, "the prior 'norml'.*Did you mean 'normal'"),
        ({"parameters": "k | 1 | 5 | 2 | true | normal | 0;-1"}, "with a positive width"),
        ({"parameters": "k | 1 | 5 | 2 | true | uniform | 6;7"}, "allows no value between the bounds"),
        (
            {"headers": {"observables": f"{OBSERVABLES} | observableTransformation"}}
            | {"observables": "y | A | 1 | log"},
            "which format 2 does not have",
        ),
    ],
    ids=lambda given: given[:30] if isinstance(given, str) else "",
)
def test_what_is_unsupported_or_wrong_is_refused_by_name(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        format_2(tmp_path, **changes)


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        ({"when": "time >= -1.3", "A": "A + 10"}, {-1.5: 0.5, -1.3: 10.7, 1: 13}),
        ({"when": "time >= -1.5", "delay": "1", "A": "10"}, {-0.6: 1.4, 1: 11.5}),
        ({"when": "A > 0.7", "A": "0"}, {-1: 0.3, 1: 0.2}),
    ],
)
def test_events_fire_before_time_zero(tmp_path, event, expected):
    model = kinetics({"A": "k"}, events=[event])
    assert_course(tmp_path, expected, model=model, conditions="c | A | 0", experiments="e | -2 | c")


def test_a_trigger_that_a_period_makes_true_for_an_instant(tmp_path):
    model = kinetics({"A": "0", "B": "-k"}, events=[{"when": "B >= 1", "A": "A + 1"}])
    tables = {"conditions": "c | B | 0\nd | B | 1", "experiments": "e | 0 | c\ne | 5 | d"}
    assert_course(tmp_path, {4: 0, 5: 1, 6: 1}, model=model, **tables)
