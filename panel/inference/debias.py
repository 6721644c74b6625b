"""From a smoothed fit to slopes without their leading biases, and each cell's influence."""

from dataclasses import dataclass

import numpy as np

from ...reference.arrays import Array
from .smooth import Newton, Point

# Curvature that only keeps a block invertible where all its cells are far from the kink.
_FLOOR = 1e-3
# A cell's score is inflated for its leverage, which counts up to this value.
_MOST_LEVERAGE = 0.8


@dataclass(frozen=True)
class Debiased:
    """Chosen combinations of θ. `influence` and `information` are (k, N), by observed cell.

    An estimate's error is about the sum of its influences. `information` is each cell's part of
    its variance if the cells were alike, and `left` the share of it that the factors leave.
    """

    estimates: Array
    influence: Array
    information: Array
    left: Array


def debias(point: Point, wanted: Array, dynamic: bool) -> Debiased:
    """The estimates ``wanted @ θ``. With `dynamic`, a covariate depends on earlier noise."""
    newton, seen = Newton(point, _FLOOR), point.sample.observed.ravel()
    z, inverse, omega = newton.z, newton.inverse, point.omega.ravel()
    smoothing = z @ (point.e.ravel() * omega) / 2
    ridge = newton.shadows @ np.concatenate([p.ravel() for p in point.latent.pull(point.ridge)])
    theta = point.theta + inverse @ (smoothing - ridge)

    directions = inverse @ z
    leverage = omega * (newton.projection.variances().ravel() + np.sum(z * directions, axis=0))
    psi = point.u.ravel() / (1 - np.minimum(leverage, _MOST_LEVERAGE))
    reach = (wanted @ directions)[:, seen]
    design = point.sample.program.cells.design
    plain = np.linalg.solve((design.T * newton.projection.omega.ravel()) @ design, wanted.T)
    left = np.sum(wanted * plain.T, axis=1) / np.sum(wanted @ inverse * wanted, axis=1)
    information = (reach * point.sample.c.ravel()[seen]) ** 2
    return Debiased(wanted @ theta, reach * psi[seen], information, left)
