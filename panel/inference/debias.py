"""From a smoothed fit to slopes without their leading biases, and each cell's influence."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ...reference.arrays import Array
from .lags import Lags, lost_score
from .smooth import Newton, Point

# Curvature that only keeps a block invertible where all its cells are far from the kink.
_FLOOR = 1e-3
# A cell's score is inflated for its leverage, which counts up to this value.
_MOST_LEVERAGE = 0.8
# The pull towards the median is a first-order term, and means nothing beyond this share.
_MOST_PULL = 0.5


@dataclass(frozen=True)
class Debiased:
    """k combinations of θ at one quantile.

    An estimate's error is about the sum of its `influence`, which is ``reach * psi``. These run
    over the N observed cells. `left` is the share of an estimate's information that the factors
    leave, and `load` the latent part's parameters for each cell.
    """

    tau: float
    estimates: Array
    influence: Array
    reach: Array
    psi: Array
    left: Array
    load: float

    @property
    def pull(self) -> float:
        """The share by which noise in the latent part draws slopes towards the median's.

        Noise of variance v moves a normal quantile σz by vz/(2σ). That falls as σ grows, so it
        flattens the slope of a column that moves σ by the share v/(2σ²).
        """
        return self.load * self.tau * (1 - self.tau) * np.pi * float(np.exp(ndtri(self.tau) ** 2))


def debias(point: Point, wanted: Array, lags: Lags) -> Debiased:
    """The estimates ``wanted @ θ``, less the biases of smoothing, the ridge and lagged outcomes."""
    newton, seen = Newton(point, _FLOOR), point.sample.observed.ravel()
    z, inverse, omega = newton.z, newton.inverse, point.omega.ravel()
    directions = inverse @ z
    latent = omega * newton.projection.variances().ravel()
    leverage = latent + omega * np.einsum("jn,jn->n", z, directions)
    psi = point.u.ravel() / (1 - np.minimum(leverage, _MOST_LEVERAGE))

    score = z @ (point.e.ravel() * omega) / 2
    score -= newton.shadows @ np.concatenate([p.ravel() for p in point.latent.pull(point.ridge)])
    if lags.steps:
        score += lost_score(point, newton.projection, psi.reshape(point.e.shape), lags)
    estimates = wanted @ (point.theta + inverse @ score)

    design = point.sample.program.cells.design
    plain = np.linalg.solve((design.T * newton.projection.omega.ravel()) @ design, wanted.T)
    left = np.sum(wanted * plain.T, axis=1) / np.sum(wanted @ inverse * wanted, axis=1)
    reach, psi = (wanted @ directions)[:, seen], psi[seen]
    return Debiased(point.tau, estimates, reach * psi, reach, psi, left, latent[seen].mean())


def without_pull(found: Debiased, median: Debiased) -> Debiased:
    """Stretch each slope's distance from the median's. One that does not vary with τ stays."""
    share = min(found.pull, _MOST_PULL)
    return replace(
        found,
        estimates=found.estimates + share * (found.estimates - median.estimates),
        influence=found.influence + share * (found.influence - median.influence),
    )
