"""Factors and loadings from the SVD of Π."""

from typing import NamedTuple

import numpy as np

from ..reference.arrays import Array, svd

# Loadings cancel where their sum is below this share of their sizes.
_CANCELLED = 1e-4


class Factors(NamedTuple):
    """Factors g with g'g = I, loadings λ = Πg, and the singular values."""

    series: Array
    loadings: Array
    values: Array

    @property
    def names(self) -> list[str]:
        return [f"factor {k + 1}" for k in range(self.values.size)]

    @property
    def shares(self) -> Array:
        """Each factor's share of the sum of squares of Π."""
        return self.values**2 / (np.sum(self.values**2) or 1.0)


def factorise(pi: Array, rank: int) -> Factors:
    """The leading factors, as in the paper's corollary.

    Each factor's sign makes its loadings sum to a positive number. Where they cancel, the first
    sizeable loading is positive.
    """
    left, values, right = svd(pi)
    left, values, right = left[:, :rank], values[:rank], right[:rank]
    sums, sizes = left.sum(axis=0), np.abs(left)
    first = left[np.argmax(sizes > sizes.max(axis=0) / 2, axis=0), np.arange(rank)]
    signs = np.sign(np.where(np.abs(sums) > _CANCELLED * sizes.sum(axis=0), sums, first))
    return Factors(right.T * signs, left * values * signs, values)
