"""Each named residual is zero at a planted optimum, and grows when its condition is spoiled."""

import numpy as np
import pytest

import latentqr as lq
from latentqr.validation import planted

PLANT = planted(n=12, T=10, p=4, rank=2, support=2, bounded=True)
ANSWER = {key: getattr(PLANT, key) for key in ("theta", "pi", "dual", "bound_dual")}


def bumped(array, place, size):
    array = array.copy()
    array[place] += size
    return array


PEAK = np.unravel_index(np.abs(PLANT.pi).argmax(), PLANT.pi.shape)
LEAST = np.unravel_index(np.abs(PLANT.pi).argmin(), PLANT.pi.shape)
EDGE = np.unravel_index(PLANT.dual.argmax(), PLANT.pi.shape)
SPOILS = {
    "loss_subgradient": (lambda e: {"dual": bumped(PLANT.dual, EDGE, -e)}, EDGE),
    "l1_subgradient": (lambda e: {"theta": bumped(PLANT.theta, 3, e)}, 3),
    "spectral_norm": (lambda e: {"dual": PLANT.dual * (1 + e)}, None),
    "nuclear_alignment": (lambda e: {"pi": PLANT.pi + e * np.eye(12, 10)}, None),
    "bound_feasibility": (lambda e: {"pi": PLANT.pi * (1 + e)}, PEAK),
    "bound_alignment": (lambda e: {"bound_dual": bumped(PLANT.bound_dual, LEAST, e)}, LEAST),
}


def test_every_residual_is_zero_at_the_optimum():
    kkt = lq.certify(PLANT.problem, **ANSWER).kkt
    assert list(kkt) == list(SPOILS) and max(kkt.values()) < 1e-12


@pytest.mark.parametrize("name", SPOILS)
def test_a_residual_grows_with_its_own_fault_and_points_at_it(name):
    spoil, place = SPOILS[name]
    small, large = (lq.certify(PLANT.problem, **ANSWER | spoil(e)) for e in (1e-3, 1e-1))
    assert 1e-6 < small.kkt[name] < large.kkt[name] / 20
    (where,) = (c.where for c in large._finding.conditions if c.name == name)
    assert place is None or where in (f"column {place}", f"cell {tuple(np.ravel(place).tolist())}")


def test_the_residuals_have_no_units():
    problem, theta = PLANT.problem, PLANT.theta + 0.1
    scaled = problem.replace(
        y=1e6 * problem.y,
        x=1e-3 * problem.x,
        weights=1e-3 * problem.weights,
        bound=1e6 * problem.bound,
    )
    duals = 1.1 * PLANT.dual, PLANT.bound_dual
    first = lq.certify(problem, theta, 0.9 * PLANT.pi, *duals).kkt
    assert lq.certify(scaled, 1e9 * theta, 0.9e6 * PLANT.pi, *duals).kkt == pytest.approx(first)
