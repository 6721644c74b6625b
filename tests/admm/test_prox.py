"""Each proximal operator against its definition, solved by CVXPY."""

import cvxpy as cp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from latentqr.admm.prox import prox_check_loss, shrink_singular_values, shrink_tall, soft_threshold

POINTS = arrays(float, (4, 3), elements=st.integers(-30, 30).map(lambda k: k / 10))
STEPS = st.sampled_from([1.0, 1e-4, 0.3, 2.5, 20.0])


def assert_is_prox(candidate, a, penalty):
    """The objective is strongly convex, so no worse than CVXPY's means the same point."""
    v = cp.Variable(a.shape)
    goal = penalty(v) + cp.sum_squares(v - a) / 2
    best = cp.Problem(cp.Minimize(goal)).solve("CLARABEL")
    assert np.abs(candidate - v.value).max() < 5e-3
    v.value = candidate
    assert goal.value <= best + 1e-9


@given(POINTS, STEPS, st.sampled_from([0.5, 0.1, 0.8]))
def test_check_loss(a, step, tau):
    candidate = prox_check_loss(a, tau, step)
    assert_is_prox(candidate, a, lambda v: step * cp.sum(tau * cp.pos(v) + (1 - tau) * cp.neg(v)))


@given(POINTS, STEPS)
def test_weighted_soft_threshold(a, step):
    levels = step * np.array([0.0, 0.5, 2.0])
    assert_is_prox(soft_threshold(a, levels), a, lambda v: cp.sum(cp.abs(v) @ levels))


@given(POINTS, STEPS)
def test_nuclear_norm_by_both_routes(a, step):
    for candidate in (shrink_singular_values(a, step), shrink_tall(a, step)[0]):
        assert_is_prox(candidate, a, lambda v: step * cp.normNuc(v))


def test_the_gram_route_keeps_small_singular_values_beside_a_huge_one():
    rotation = np.linalg.qr(np.arange(9.0).reshape(3, 3) ** 2)[0]
    shrunk, rank = shrink_tall(np.diag([1e9, 2.0, 0.5]) @ rotation, 1.0)
    assert rank == 2 and np.allclose(shrunk[1], rotation[1], atol=1e-6)
