"""The official PEtab test suite, published problems and other reference data from beside the checkout."""

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

from eacop.problems import get
from support.model_files import value
from support.shared import shared_file

pytest.importorskip("roadrunner")
from support.petab_problems import each_integrator

SUITE = [f"format-1/{i:04}" for i in range(1, 21)] + [f"format-2/{i:04}" for i in range(1, 33) if i != 19]


def table(folder, pattern):
    return pd.concat(pd.read_csv(path, sep="\t") for path in sorted(folder.glob(pattern)))


def nominal_values(problem, folder):
    parameters = table(folder, "*parameters*.tsv").set_index("parameterId")
    return parameters.nominalValue[list(problem.names)].to_numpy(float)


def published(name):
    folder = shared_file(f"problems/petab/{name}")
    problem = get(folder / f"{name}.yaml")
    return folder, problem, nominal_values(problem, folder)


@pytest.mark.parametrize("case", SUITE)
def test_the_official_suite(case):
    folder = shared_file(f"problems/petab-suite/{case}")
    problem = get(folder / f"_{folder.name}.yaml")
    solution = yaml.safe_load((folder / f"_{folder.name}_solution.yaml").read_text())
    expected = -solution.get("unnorm_log_posterior", solution["llh"])
    x = nominal_values(problem, folder)
    for _ in each_integrator(problem):
        assert value(problem, *x) == pytest.approx(expected, abs=solution["tol_llh"])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("atol_nanomolar", -7.37246),
        ("stoichiometry_math", -1.38365),
        ("pulse_daily", -1.38365),
        ("comp_declared_unused", 0.918939),
        ("cell_names_sbml_parameter", 0.918939),
        ("second_order_steady", 0.918939),
        ("uniform_prior", 0.918939 + np.log(5)),
    ],
)
def test_small_problems_with_closed_forms(name, expected):
    folder = shared_file(f"cases/petab/{name}")
    problem = get(folder / "problem.yaml")
    assert value(problem, *nominal_values(problem, folder)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "nominal", "shifted"),
    [
        ("Armistead_CellDeathDis2024", -301.91618, None),
        ("Blasi_CellSystems2016", -642.826894, None),
        ("Boehm_JProteomeRes2014", 138.221997, 142.44966),
        ("Brannmark_JBC2010", 141.889114, None),
        ("Bruno_JExpBot2016", -46.688177, -39.84451),
        ("Crauste_CellSystems2017", 190.963978, None),  # converged; see docs/petab.md
        ("Elowitz_Nature2000", -63.202800, -20.32554),
        ("Fiedler_BMCSystBiol2016", -58.583902, None),
        ("Fujita_SciSignal2010", -53.083777, None),
    ],
)
def test_published_problems(name, nominal, shifted):
    _, problem, x = published(name)
    assert value(problem, *x) == pytest.approx(nominal, abs=1e-3)
    assert not problem.warnings
    if shifted:
        moved = x**0.99 * np.sqrt(problem.lower * problem.upper) ** 0.01
        assert value(problem, *moved) == pytest.approx(shifted, abs=1e-3)


@pytest.mark.parametrize("name", ["Brannmark_JBC2010", "Fiedler_BMCSystBiol2016", "Fujita_SciSignal2010"])
def test_the_integrators_agree_at_random_points(name):
    _, problem, x = published(name)
    assert not problem.simulated.why_not_compiled
    for point in np.clip(
        x * np.random.default_rng(0).lognormal(0, 1, (3, len(x))), problem.lower, problem.upper
    ):
        assert value(problem, *point) == pytest.approx(problem.simulated.carefully(point).objective, rel=1e-6)


def test_the_published_problem_with_priors():
    folder, problem, x = published("Schwen_PONE2014")
    rows = table(folder, "parameters*.tsv").dropna(subset="objectivePriorType")
    assert set(rows.objectivePriorType + rows.parameterScale) == {"parameterScaleNormallog10"}
    mean, deviation = rows.objectivePriorParameters.str.split(";", expand=True).to_numpy(float).T
    log_prior = stats.norm.logpdf(np.log10(rows.nominalValue), mean, deviation).sum()
    assert value(problem, *x) == pytest.approx(943.999299 - log_prior, abs=1e-3)


def test_the_published_problem_with_events():
    folder, problem, x = published("Liu_IFACPapersOnLine2025")
    objective = problem.simulated
    simulation = objective.simulate(x, objective.design.settings)
    ours, keys = table(folder, "measurements.tsv"), ["simulationConditionId", "time"]
    ours["simulation"] = ours.measurement + simulation.residuals * simulation.noise
    theirs = table(folder, "simulatedData*.tsv")
    np.testing.assert_allclose(
        ours.sort_values(keys).simulation, theirs.sort_values(keys).simulation, rtol=1e-6
    )


@pytest.mark.parametrize("name", ["Brannmark_JBC2010", "Elowitz_Nature2000", "Liu_IFACPapersOnLine2025"])
def test_a_point_does_not_depend_on_those_before_it(name):
    _, problem, x = published(name)
    points = np.clip(x * np.random.default_rng(0).lognormal(0, 3, (40, len(x))), problem.lower, problem.upper)
    forwards, backwards = (problem.evaluate(each).objective for each in (points, points[::-1]))
    np.testing.assert_array_equal(forwards, backwards[::-1])
