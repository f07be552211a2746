import numpy as np
import pytest

from eacop import minimize
from eacop.errors import InputError
from eacop.solvers.baselines import ssm
from eacop.solvers.baselines.ssm import DistanceFilter, LocalPhase, MeritFilter, Points
from support.searching import typical, unit_evaluator


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def on_a_line(positions, values):
    return Points.fresh(np.array(positions, dtype=float)[:, None], np.array(values, dtype=float))


def test_the_first_four_diverse_points_lie_in_one_quarter_each(rng):
    diversifier = ssm.Diversifier(unit_evaluator(np.sum, 5).space, rng)
    points = np.concatenate([diversifier.draw(3), diversifier.draw(11)])
    assert (points[:4] // 0.25 == np.arange(4)[:, None]).all()
    later = points[4:] // 0.25
    assert (diversifier.counters == 1 + (later[:, :, None] == np.arange(4)).sum(axis=0)).all()


def test_a_part_is_chosen_in_inverse_proportion_to_its_counter(rng):
    diversifier = ssm.Diversifier(unit_evaluator(np.sum, 8000).space, rng)
    diversifier.draw(4)
    diversifier.counters[:] = [1, 2, 4, 4]
    shares = np.bincount((diversifier.draw(1)[0] // 0.25).astype(int)) / 8000
    assert shares == pytest.approx([0.5, 0.25, 0.125, 0.125], abs=0.02)


def test_the_first_refset_is_half_best_and_half_farthest():
    diverse = on_a_line([0.0, 0.1, 0.2, 0.5, 0.95, 1.0], [1, 0, 2, 5, 3, 9])
    assert ssm.first_refset(diverse, 4).x.ravel().tolist() == [0.1, 0.0, 1.0, 0.5]


def test_the_most_novel_direction_points_away_from_the_members():
    members = np.array([[0.5, 0.5], [0.9, 0.5]])
    candidates = np.array([[1.0, 0.6], [0.1, 0.5], [0.15, 0.5], [0.5, 0.9]])
    assert ssm.most_novel(members, candidates, 2) == [1, 3]


def test_only_pairs_with_a_new_member_are_combined():
    pairs = ssm.new_pairs(np.array([False, True, False, False]))
    assert list(zip(*pairs, strict=True)) == [(0, 1), (1, 2), (1, 3)]


@pytest.mark.parametrize(
    ("ranks", "expected"), [((0, 1), {"ABCD"}), ((1, 2), {"ABD"}), ((2, 3), {"AB", "BD"})]
)
def test_the_parents_halves_decide_the_boxes(rng, ranks, expected):
    pair, box = ssm.boxes(rng, np.full(30, ranks[0]), np.full(30, ranks[1]), half=2)
    assert {"".join("ABCD"[b + 1] for b in box[pair == i]) for i in range(30)} == expected


@pytest.mark.parametrize(("box", "low"), [(-1, 0.3), (0, 0.4), (1, 0.5), (2, 0.6)])
def test_children_fill_their_box(rng, box, low):
    children = ssm.sample(rng, np.full((2000, 1), 0.4), np.full((2000, 1), 0.6), np.full(2000, box))
    assert [children.min(), children.max()] == pytest.approx([low, low + 0.1], abs=1e-3)


def test_an_outlying_corner_is_clipped_half_the_time(rng):
    # Box A is [-0.1, 0.1]: left alone, half of its children land on the bound.
    children = ssm.sample(rng, np.full((8000, 1), 0.1), np.full((8000, 1), 0.5), np.full(8000, -1))
    assert children.min() == 0
    assert (children == 0).mean() == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize(("half", "goes_beyond"), [(1, True), (0, False)])
def test_only_a_parent_of_the_better_half_triggers_go_beyond(rng, half, goes_beyond):
    evaluator = unit_evaluator(lambda X: X[:, 0], 1)
    pairs = np.zeros(20, dtype=int), np.ones(20, dtype=int)
    children = ssm.offspring(evaluator, rng, on_a_line([0.6, 0.8], [0.6, 0.8]), *pairs, half)
    assert children.values.tolist() == children.x.ravel().tolist()
    assert (children.x.min() < 0.5) == (evaluator.nfev > len(children)) == goes_beyond


def test_the_update_filters_by_distance_and_by_flatness():
    pool = on_a_line([0.5, 0.5005, 0.9, 0.1, 0.1001, 0.3, 0.7], [-10, -9, -9.9999, 1, 2, 3, 4])
    members, stored = ssm.update(pool, 3, tolx=1e-3, tolf=1e-4)
    assert members.x.ravel().tolist() == [0.5, 0.1, 0.3]
    assert stored.x.ravel().tolist() == [0.5005]


def test_the_flat_zone_filter_works_at_zero():
    members, _ = ssm.update(on_a_line([0.1, 0.5, 0.9], [0, 0, 1e-9]), 3, tolx=1e-3, tolf=1e-4)
    assert members.values.tolist() == [0, 1e-9]


def test_twenty_failures_raise_the_merit_threshold():
    merit = MeritFilter()
    merit.lower_to(-4.0)
    assert not any(merit.passes(-3.5) for _ in range(20))
    assert merit.threshold == pytest.approx(-3.0)
    assert merit.passes(-3.5)


def test_twenty_rejections_shrink_a_basin():
    distance = DistanceFilter(1)
    distance.add(start=np.array([0.7]), optimum=np.array([0.5]))
    assert distance.passes(np.array([0.75]))
    assert not any(distance.passes(np.array([0.32])) for _ in range(20))
    assert distance.radii == pytest.approx([0.16])
    assert distance.passes(np.array([0.32]))


def test_overlapping_basins_shrink_and_close_optima_count_as_one():
    distance = DistanceFilter(1)
    distance.add(np.array([0.0]), np.array([0.2]))
    distance.add(np.array([0.75]), np.array([0.55]))
    assert distance.radii == pytest.approx([0.2 * 0.9**2] * 2)
    distance.add(np.array([0.56]), np.array([0.555]))
    assert len(distance.optima) == 2


def test_local_searches_wait_their_turn_and_start_from_the_best_point():
    evaluator = unit_evaluator(lambda X: np.square(X[:, 0] - 0.3), 1)
    local = LocalPhase(evaluator, first=3, every=50)
    points = np.array([[0.9], [0.4]])
    assert local.consider(points, evaluator(points)) is None
    assert local.consider(points, evaluator(points)).x == pytest.approx([0.3], abs=1e-6)
    assert local.consider(points, np.array([-1.0, -1.0])) is None
    evaluator(np.zeros((50, 1)))
    assert local.consider(points[1:], np.array([-1.0])) is None  # inside the known basin
    assert local.consider(points, np.array([-1.0, -1.0])) is not None


def test_the_local_search_can_be_switched_off():
    def valley(X):
        return (100 * (X[:, 1:] - X[:, :-1] ** 2) ** 2 + (1 - X[:, :-1]) ** 2).sum(axis=1)

    def best(**options):
        run = {"method": "ssm", "vectorized": True, "max_evals": 1500, "options": options}
        return typical(lambda seed: minimize(valley, [(-2, 2)] * 3, seed=seed, **run).fun)

    assert best() < 1e-8
    assert best(local_search=False) > 1e-6


def test_an_odd_refset_is_refused():
    with pytest.raises(InputError, match="even"):
        ssm.SOLVER.settings({"refset": 7})
