"""The figures written here come from independent integrations at a relative tolerance of 1e-12 or so."""

import json
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from eacop import minimize
from eacop.problems import get, select
from eacop.problems.models import built_in
from eacop.problems.models.built_in import PINENE_DATA
from eacop.problems.models.equations.system import Formulas, System
from eacop.problems.models.spec import open_model
from support.shared import shared_file

# fmt: off
BEST = {
    "alpha-pinene": (5.925849e-05, 2.963402e-05, 2.047284e-05, 0.0002744679, 3.99795e-05),
    "ethanol-10": (0.790326, 0, 0.826511, 1.768325, 2.337775, 3.176959, 4.426028, 5.418166, 11.344945,
                   5.096145),
    "lee-ramirez-q2.5-10": (0.002397, 0.004537, 0.007972, 0.014639, 0.0256, 0.057831, 0.090194, 0.182154,
                            0.171224, 0.253707, 0, 0, 0, 0, 0.000426, 0.016899, 0.015664, 0.055313, 0, 0),
    "park-ramirez-10": (0.174531, 0.285306, 0.453349, 0.655677, 1.435752, 2, 0.055094, 0.767983, 0.775024,
                        0.987266),
    "penicillin-10": (4.932898, 36.539738, 8.285122, 8.694474, 8.913151, 9.051276, 9.161158, 9.259775,
                      9.353711, 9.445055),
    "wastewater": (5937.048, 5175.0, 2605.975, 2016.393, 0.1850311, 0.1907685, 1276.585, 3.589882),
    "catalyst-blend": [0.666081, 0.673501, 0.67627] + [0.9] * 7,
    "stirred-tank-10": (3.360215, 1.842216, 1.140689, 0.736986, 0.479154, 0.30503, 0.184247, 0.100345,
                        0.043962, 0.010049),
    "pathway": [1, 1, 2, 1, 2, 1] * 3 + [0.1, 1, 0.1] * 3 + [1] * 9,
    "drying": [60] * 35 + [89.35503] + [95] * 4,
}
# fmt: on


def reference(name):
    return json.loads(shared_file(f"problems/{name}.json").read_text())


@pytest.mark.parametrize("slug", BEST)
def test_the_best_known_point_is_feasible_and_gives_the_best_known_value(slug):
    problem = get(f"bio/{slug}")
    found = problem.evaluate(problem.points_within("best", BEST[slug]))
    assert found.feasible[0]
    assert found.objective[0] == pytest.approx(problem.best_known, rel=3e-7)


@pytest.mark.parametrize(
    ("slug", "x", "objective", "ineq"),
    [
        ("alpha-pinene", [0.5] * 5, 47581.445, []),
        ("pathway", 1.1 * np.array(BEST["pathway"]), 7.299583227, []),
        ("pathway-wide", [500, 500, 5.05, 500, 5.05, 500] * 3 + [500] * 18, 1179.936509, []),
        ("catalyst-blend", [0.6, 0.9] * 5, 7.467782199, []),
        ("stirred-tank-10", [0, 5] * 5, 1.097691573, []),
        ("ethanol-10", [12, 0] * 5, 26880.2795, [134]),
        ("lee-ramirez-10", [0.1] * 10 + [0.01] * 10, 4.368492287, []),
        ("lee-ramirez-q2.5-20", [0.5] * 40, -10.15441341, []),
        ("park-ramirez-10", [2, 0] * 5, 1.91034218, []),
        ("penicillin-40", [11] * 40, 80.99073283, [-10.24770213, -16.19405232, -0.096]),
        ("penicillin-10", [30, 0] * 5, 51.46735163, [14.06161196, 15.31448883, 0.96]),
    ],
)
def test_reactors_away_from_the_optimum(slug, x, objective, ineq):
    found = get(f"bio/{slug}").evaluate(x)
    assert found.objective[0] == pytest.approx(objective, rel=1e-6)
    assert found.ineq[0] == pytest.approx(ineq, abs=1e-6)


@pytest.mark.parametrize(
    ("first_stages", "published"),
    [((0.6651, 0.6721), 10.0527), ((0.6637,), 9.9047), ((0.9, 0.6724, 0.6755), 9.8805)],
)
def test_the_catalysts_published_local_optima(first_stages, published):
    blend = [*first_stages, *[0.9] * (10 - len(first_stages))]
    assert get("bio/catalyst-blend").evaluate(blend).objective[0] == pytest.approx(published, abs=5e-5)


def test_the_pathways_two_boxes():
    for slug, box in (("pathway", [1e-6, 500]), ("pathway-wide", [1e-12, 1e6])):
        problem = get(f"bio/{slug}")
        assert Counter(zip(problem.lower, problem.upper, strict=True)) == {tuple(box): 30, (0.1, 10): 6}


@pytest.mark.parametrize("name", ["ethanol", "lee_ramirez", "park_ramirez", "penicillin"])
def test_reactor_trajectories_end_where_scipys_do(name):
    model, problem = open_model(Path(built_in.__file__).with_name(f"{name}.toml")), get(f"{name}-10")
    system, x = System(model), np.random.default_rng(0).uniform(problem.lower, problem.upper)
    rates, names = Formulas(system.rates.values(), system.definitions), [*system.rates, *system.controls]

    def slope(t, y, u):
        return rates(dict(zip(names, [*y, *u], strict=True)))

    y, edges = [each.initial for each in model.states.values()], np.linspace(0, model.control.end_time, 11)
    for span, u in zip(pairwise(edges), x.reshape(-1, 10).T, strict=True):
        y = solve_ivp(slope, span, y, "LSODA", args=(u,), rtol=1e-10, atol=1e-12).y[:, -1]
    ends = [panel.series[0].y[-1] for panel in problem.view(x) if panel.kind == "state"]
    assert ends == pytest.approx(y, rel=1e-6, abs=1e-8)


def test_a_reactors_variables_and_charts_have_the_names_that_studies_have_stored():
    problem = get("bio/lee-ramirez-q5-20")
    assert problem.names[19:21] == ("Glucose feed 20", "Inducer feed 1")
    first, *_, last = problem.view(problem.upper)
    assert (first.y_label, last.title, last.series[0].name) == (
        "Glucose feed (L/h)",
        *["Recovery factor"] * 2,
    )


def test_alpha_pinene_matches_the_matrix_exponential_over_its_box():
    points = np.vstack([10 ** np.random.default_rng(0).uniform(-8, 0, (20, 5)), np.zeros(5)])
    for p, found in zip(points, get("bio/alpha-pinene").evaluate(points).objective, strict=True):
        rates = np.zeros((5, 5))
        rates[[1, 2, 3, 4, 2], [0, 0, 2, 2, 4]] = p
        rates -= np.diag(rates.sum(axis=0))
        states = [100 * expm(rates * t)[:, 0] for t in PINENE_DATA[:, 0]]
        assert found == pytest.approx(((states - PINENE_DATA[:, 1:]) ** 2).sum(), rel=1e-7)


def test_alpha_pinene_is_fitted():
    problem = get("bio/alpha-pinene")
    assert minimize(problem, method="eacop", max_evals=10_000, seed=0).fun <= problem.solved_at


@pytest.mark.parametrize(
    ("x", "objective", "violation", "worst"),
    [
        (
            (5940, 5176, 2605, 2016, 0.186, 0.191, 1277, 3.584),
            1419.903966,
            0,
            "Residence time 2 ≥ 2.5 h at rest",
        ),
        (
            (6000, 5500, 2000, 2000, 0.1, 0.25, 0, 50),
            11316.15925,
            0.3359664,
            "Oxygen in tank 1 ≥ 2 mg/L at 168 h",
        ),
        (
            (1500, 1500, 1000, 1000, 0, 0, 50, 0.5),
            634548.2799,
            19.637573,
            "Mass load 1 ≤ 0.06 1/h at all times",
        ),
    ],
)
def test_wastewater(x, objective, violation, worst):
    problem = get("bio/wastewater")
    found = problem.evaluate(x)
    assert found.objective[0] == pytest.approx(objective, rel=1e-6)
    assert found.violation[0] == pytest.approx(violation, abs=1e-6)
    assert problem.constraint_names[found.ineq.argmax()] == worst


def test_the_wastewater_optimum_rests_on_five_of_272_constraints():
    ineq = get("bio/wastewater").evaluate(BEST["wastewater"]).ineq[0]
    assert len(ineq) == 272
    assert list(np.flatnonzero(ineq > -1e-6) + 1) == [3, 17, 19, 133, 193]


@pytest.mark.parametrize(
    ("x", "retention", "moisture"),
    [
        ([60] * 40, 0.3034053548, 0.1241312225),
        (np.linspace(60, 95, 40), 0.1220392887, 0.0783792532),
        ([95, 60] * 20, 0.0600803649, 0.0732063986),
    ],
)
def test_drying(x, retention, moisture):
    found = get("bio/drying").evaluate(x)
    assert [found.objective[0], found.ineq[0, 0]] == pytest.approx([retention, moisture - 0.1], abs=1e-9)


@pytest.mark.parametrize("slug", BEST)
def test_corners_of_the_box_evaluate(slug):
    problem = get(f"bio/{slug}")
    corners = np.where(
        np.random.default_rng(0).random((300, problem.dimension)) < 0.5, problem.lower, problem.upper
    )
    found = problem.evaluate(corners)
    assert np.isfinite([found.objective, found.violation]).all()


@pytest.mark.parametrize("slug", BEST)
def test_a_hopeless_point_fails_alone(slug):
    problem = get(f"bio/{slug}")
    found = problem.evaluate([np.full(problem.dimension, np.nan), BEST[slug]])
    assert np.isnan(found.objective[0])
    assert found.objective[1] == problem.evaluate(BEST[slug]).objective[0]


@pytest.mark.parametrize("id", select("bio"))
def test_every_model_shows_its_solution(id):
    problem = get(id)
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper)
    panels = problem.view(x)
    assert {panel.kind for panel in panels} == ({"fit"} if problem.residuals else {"control", "state"})
    for series in (series for panel in panels for series in panel.series):
        assert np.isfinite([series.x, series.y]).all()
        assert (np.diff(series.x) > 0).all()
    profiles = [series.y[:-1] for panel in panels for series in panel.series if series.style == "steps"]
    assert not profiles or (np.concatenate(profiles) == x).all()


def test_the_drying_charts_end_at_the_objective():
    _, acid, moisture, _ = get("bio/drying").view(BEST["drying"])
    assert acid.series[0].x[-1] == pytest.approx(1250)
    assert acid.series[0].y[[0, -1]] == pytest.approx([1, 0.2248650392])
    assert moisture.series[0].y[[0, -1]] == pytest.approx([2, 0.1])


def test_reference_values_of_the_reactors():
    problems = reference("bioprocess")["problems"]
    for name in ("alpha_pinene", "ethanol", "lee_ramirez", "park_ramirez", "penicillin"):
        for case in problems[name]["fixed_points"] + problems[name]["near_optimal"]:
            problem = get(f"{name} {'q' + str(case['Q']) if case.get('Q') else ''} {case.get('steps', '')}")
            found = problem.evaluate(case["x"])
            assert found.objective[0] == pytest.approx(case["objective"], rel=3e-7)
            assert found.ineq[0] == pytest.approx(case["inequalities"], abs=1e-6)
            if case in problems[name]["near_optimal"]:
                assert problem.best_known == pytest.approx(case["objective"], rel=3e-7)


def test_reference_values_of_wastewater():
    cases = reference("wastewater")
    for case in [*cases["points"], cases["best_known"]]:
        found = get("bio/wastewater").evaluate(case["design"])
        assert found.objective[0] == pytest.approx(case["rk4_step_0p1"]["objective"], rel=1e-9)
        assert found.ineq.max() == pytest.approx(case["rk4_step_0p1"]["max_g"], abs=1e-9)
        assert found.ineq[0, :16] == pytest.approx(case["g_1_to_32"][:16], abs=1e-8)
        tolerance = 10 * case["tolerance_for_rk4"]["objective_rel"]
        assert found.ineq[0, 16:32] == pytest.approx(case["g_1_to_32"][16:], rel=tolerance, abs=tolerance)


def test_reference_values_of_drying():
    for case in reference("drying")["points"]:
        found = get("bio/drying").evaluate(case["u_celsius"])
        assert found.objective[0] == pytest.approx(case["benchmark"]["retention"], abs=1e-9)
        assert found.ineq[0, 0] == pytest.approx(case["benchmark"]["constraint"], abs=1e-9)
