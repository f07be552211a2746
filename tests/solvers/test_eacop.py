"""EACOP's operators against values worked out from the paper's equations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eacop import Problem
from eacop.evaluation.evaluator import Evaluator, Limits
from eacop.solvers import eacop


class Constant:
    """A generator whose every uniform number is the same."""

    def __init__(self, value):
        self.value = value

    def random(self, shape):
        return np.full(shape, self.value)


def recording(fun, dim=1):
    batches = []

    def recorded(X):
        batches.append(X.copy())
        return fun(X)

    return Evaluator(Problem(recorded, [(0, 1)] * dim, vectorized=True), Limits(10**6)), batches


@pytest.mark.parametrize(
    ("dim", "size"),
    [(2, 6), (3, 6), (4, 8), (6, 10), (10, 12), (20, 16), (24, 16), (25, 18), (30, 18), (40, 22)],
)
def test_population_size_is_table_1(dim, size):
    assert eacop.population_size(dim) == size


def test_box_corners_by_hand():
    members = np.array([[0.5], [0.6], [0.3], [0.7]])
    c1 = eacop.combine(members, np.zeros((4, 3, 1)))[:, :, 0]
    c2 = eacop.combine(members, np.ones((4, 3, 1)))[:, :, 0]
    # The best member: α = 1, β = 0, 1/2, 1 and d = 0.05, -0.1, 0.1.
    assert c1[0] == pytest.approx([0.45, 0.65, 0.3])
    assert c2[0] == pytest.approx([0.55, 0.45, 0.5])
    # The worst: α = -1, β = 1, 1/2, 0 and d = -0.1, -0.05, -0.2.
    assert c1[3] == pytest.approx([0.7, 0.725, 0.9])
    assert c2[3] == pytest.approx([0.5, 0.625, 0.5])


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([4, 6, 12]), st.integers(1, 5))
def test_children_follow_equations_9_to_14_literally(seed, b, dim):
    rng = np.random.default_rng(seed)
    x, r = rng.random((b, dim)), rng.random((b, b - 1, dim))
    children, as_first_released = eacop.combine(x, r), eacop.combine(x, r, "children")
    for i in range(b):
        for k, j in enumerate(j for j in range(b) if j != i):
            d = (x[j] - x[i]) / 2
            alpha, beta = (1 if i < j else -1), (abs(j - i) - 1) / (b - 2)
            c1, c2 = x[i] - d * (1 + alpha * beta), x[i] + d * (1 - alpha * beta)
            clipped_child = np.clip(c1 + (c2 - c1) * r[i, k], 0, 1)
            np.testing.assert_allclose(as_first_released[i, k], clipped_child, atol=1e-14)
            c1, c2 = np.clip([c1, c2], 0, 1)
            np.testing.assert_allclose(children[i, k], c1 + (c2 - c1) * r[i, k], atol=1e-14)


@pytest.mark.parametrize(("options", "child"), [({}, 0.025), ({"clip": "children"}, 0.0)])
def test_a_box_that_crosses_a_bound_is_cut_before_the_child_is_drawn(options, child):
    evaluator, batches = recording(lambda X: X[:, 0])
    members = np.array([[0.1], [0.2], [0.3], [0.9]])
    population = eacop.Population(members, members[:, 0].copy(), np.zeros(4, dtype=int))
    eacop.iterate(population, evaluator, Constant(0.25), eacop.Options(**options))
    # The best member and the worst give c1 = -0.7 and c2 = 0.1.
    assert batches[0][2, 0] == pytest.approx(child)


def test_first_population_is_the_best_half_and_a_random_half_of_a_latin_hypercube():
    evaluator, batches = recording(lambda X: X.sum(axis=1), dim=4)
    population = eacop.initial_population(evaluator, np.random.default_rng(0), 8)
    (sample,) = batches
    assert (np.sort((sample * 40).astype(int), axis=0) == np.arange(40)[:, None]).all()
    ranks = np.searchsorted(np.sort(sample.sum(axis=1)), population.values)
    assert ranks[:4].tolist() == [0, 1, 2, 3]
    assert len(set(ranks)) == 8
    assert ranks.max() > 7
    np.testing.assert_array_equal(population.values, population.members.sum(axis=1))


def test_go_beyond_doubles_its_reach_after_steps_1_3_and_5_and_keeps_the_last_improvement():
    evaluator, batches = recording(lambda X: np.abs(X[:, 0] - 0.3))
    parent, child = np.array([[0.100]]), np.array([[0.101]])
    end, value = eacop.go_beyond(evaluator, Constant(1.0), parent, child, np.array([0.199]))
    # Steps of 1, 2, 4, 16, 64 and 512 thousandths: Λ = 1, 1/2, 1/2, 1/4, 1/4, 1/8.
    assert np.ravel(batches) == pytest.approx([0.102, 0.104, 0.108, 0.124, 0.188, 0.700])
    assert (end.item(), value.item()) == pytest.approx((0.188, 0.112))


def test_go_beyond_chains_advance_together_and_end_apart():
    evaluator, batches = recording(lambda X: np.abs(X[:, 0] - 0.5))
    parents, children = np.array([[0.3], [0.9]]), np.array([[0.5], [0.8]])
    ends, _ = eacop.go_beyond(evaluator, Constant(1.0), parents, children, np.array([0.0, 0.3]))
    assert [len(batch) for batch in batches] == [2, 1, 1]
    assert ends.ravel() == pytest.approx([0.5, 0.5])


def test_a_member_gives_way_only_to_its_own_best_child():
    evaluator, batches = recording(lambda X: X[:, 0])
    members = np.array([[0.2], [0.4], [0.6], [0.8]])
    population = eacop.Population(members, members[:, 0].copy(), np.array([5, 5, 5, 5]))
    eacop.iterate(population, evaluator, Constant(1.0), eacop.Options(go_beyond=False))
    # With r = 1 each child is c2. The best member's are 0.3, 0.3 and 0.2: none is strictly better.
    assert [len(batch) for batch in batches] == [12]
    assert population.members.ravel() == pytest.approx([0.2, 0.3, 0.3, 0.2])
    assert population.stuck.tolist() == [6, 0, 0, 0]


@pytest.mark.parametrize(("nchange", "replaced_at"), [(22, [23, 46]), (None, [])])
def test_members_are_replaced_once_their_counter_exceeds_nchange(nchange, replaced_at):
    evaluator, batches = recording(lambda X: np.zeros(len(X)), dim=2)
    generations = eacop.generations(evaluator, np.random.default_rng(0), eacop.Options(nchange=nchange))
    next(generations)
    replacements = []
    for iteration in range(1, 50):
        next(generations)
        if len(batches[-1]) == 6:
            replacements.append(iteration)
    assert replacements == replaced_at
