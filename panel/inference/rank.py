"""Finding the factors: a convex start at the median, then one factor more or fewer at a time."""

from dataclasses import replace

import numpy as np

from ...oracle.solve import solve_quietly
from ...reference.arrays import Array, spectral_norm, svd
from .latent import Latent
from .sample import Sample
from .smooth import FINE, ROUGH, Point, bandwidth, minimise, settle

# The convex fits only start a local search, so a loose gap will do.
START_GAP = 1e-3
# ν2 of the two starts as multiples of the noise level: with the covariates, and without.
WITH, _WITHOUT = 1.05, 0.95
# The noise level is the largest spectral norm among this many shifted copies of the scores.
_COPIES = 20
# A factor is added where the scores' norm is this many times the noise level s.
_ABOVE = 1.1
# At the median one last factor is added from this multiple. A factor too weak to be proved can
# still bias a slope, and one too many costs little, except beside a lagged outcome.
_DOUBTFUL = 1.0
# At the median it is also added where it lowers the loss by this many times s²/mean(ω). One
# that the start found is dropped where it gains less than the second figure.
_ADD, _KEEP = 1.5, 0.6
# There are at least this many cells in an average entity and period for each factor.
_CELLS_EACH = 4


def cap(sample: Sample) -> int:
    """The highest rank that the search will reach."""
    return int(sample.shortest // _CELLS_EACH)


def at_median(sample: Sample, lags: Array, rank: int | None, seed: int) -> Point:
    """The smoothed fit at τ = 0.5, at the given rank or at the one that the data ask for.

    ``x @ lags`` are the lagged outcomes.
    """
    point = settle(_start(sample, lags, cap(sample) if rank is None else rank))
    if rank is None:
        point = _grown(_pruned(point, seed), seed, by_loss=True, doubtful=not lags.size)
    while rank is not None and point.rank < rank:
        point = settle(_with_one_more(point))
    return _finished(point)


def at_quantile(median: Point, tau: float, grow: bool, seed: int) -> Point:
    """The fit at another τ. Its loadings and factors may move, but around the median's.

    A tail alone sees the factors so dimly that what it misses of them would pass to the slopes.
    """
    point = settle(replace(median, tau=tau, latent=median.latent.held()))
    return _finished(_grown(point, seed, by_loss=False) if grow else point)


def _finished(point: Point) -> Point:
    return minimise(replace(point, h=bandwidth(point)), FINE)


def _start(sample: Sample, lags: Array, most: int) -> Point:
    """Covariates can soak a factor up and hide it, so look with them and without them.

    Lagged outcomes stay in both fits, or their dynamics would pass for factors.
    """
    level = 0.5 * sample.noise / sample.program.n_observed
    theta, nu2 = np.zeros(sample.x.shape[2]), WITH * level if most else np.inf
    program = sample.program.replace(tau=0.5, nu1=0.0, nu2=nu2)
    if program.cell_weights is not None:
        program = program.replace(cell_weights=np.where(sample.observed, sample.c, 1.0))
    best = solve_quietly(program, tol=START_GAP)
    theta[:] = best.theta
    if best.rank < most:
        bare = program.replace(
            x=sample.x @ lags, weights=np.zeros(lags.shape[1]), nu2=_WITHOUT * level
        )
        other = solve_quietly(bare, tol=START_GAP)
        if other.rank > best.rank:
            best, theta[:] = other, lags @ other.theta
    rows, columns = sample.no_factors.rows, sample.no_factors.columns
    if best.entity_effects is not None:
        rows = best.entity_effects[:, None]
    if best.time_effects is not None:
        columns = best.time_effects[:, None]
    latent = Latent.of_effects(rows, columns).with_factors(*_leading(best.pi, min(best.rank, most)))
    return Point(sample, 0.5, 1.0, theta, latent)


def _leading(matrix: Array, rank: int) -> tuple[Array, Array]:
    """A and B of equal size, whose product is the matrix's best approximation of that rank."""
    if not rank:
        return matrix[:, :0], matrix.T[:, :0]
    left, values, right = svd(matrix)
    roots = np.sqrt(values[:rank])
    return left[:, :rank] * roots, right[:rank].T * roots


def _with_one_more(point: Point) -> Point:
    a, b = _leading(point.u / max(point.density, 0.1 / point.h), 1)
    latent = point.latent
    return replace(
        point, latent=latent.with_factors(np.hstack([latent.a, a]), np.hstack([latent.b, b]))
    )


def _pruned(point: Point, seed: int) -> Point:
    while point.rank:
        least = _KEEP * noise_level(point, seed) ** 2 / point.density
        latent = point.latent
        fewer = replace(point, latent=latent.with_factors(latent.a[:, :-1], latent.b[:, :-1]))
        fewer = minimise(fewer, ROUGH)
        if fewer.fall_to(point) > least:
            break
        point = fewer
    return point


def _grown(point: Point, seed: int, by_loss: bool, doubtful: bool = False) -> Point:
    while point.rank < cap(point.sample):
        level, norm = noise_level(point, seed), spectral_norm(point.u)
        plain = norm > _ABOVE * level
        if not (plain or by_loss):
            break
        more = minimise(_with_one_more(point), ROUGH)
        if not plain and point.fall_to(more) <= _ADD * level**2 / point.density:
            spare = doubtful and more.rank < cap(point.sample)
            return more if spare and norm > _DOUBTFUL * level else point
        point = settle(more)
    return point


def noise_level(point: Point, seed: int) -> float:
    """The scores' spectral norm without what entities share, but with their serial dependence.

    Each entity's scores are shifted in a circle among its own cells. A factor that is constant
    over time would survive that, so each entity's mean goes first.
    """
    sample, rng = point.sample, np.random.default_rng(seed)
    seen, counts = sample.observed, sample.observed.sum(axis=1)
    entity, starts = np.nonzero(seen)[0], np.cumsum(counts) - counts
    scores = point.u[seen] / sample.c[seen]
    scores -= (np.bincount(entity, scores) / counts)[entity]
    # An entity's draw follows from its data, so that renaming entities changes nothing.
    places = np.argsort(np.argsort(sample.y.sum(axis=1), kind="stable"))
    first, length = starts[entity], counts[entity]
    within, copy, norms = np.arange(entity.size) - first, np.zeros(seen.shape), []
    for draws in rng.random((_COPIES, len(seen)))[:, places]:
        copy[seen] = scores[first + (within + (draws * counts).astype(int)[entity]) % length]
        norms.append(spectral_norm(copy * sample.c))
    return max(norms)
