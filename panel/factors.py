"""Factors and loadings from the SVD of Π."""

import numpy as np

from ..reference.arrays import Array, svd


def factorise(pi: Array, rank: int) -> tuple[Array, Array, Array]:
    """(factors g, loadings λ, singular values), with g'g = I and λ = Πg, as in the corollary.

    Each factor's sign makes its loadings sum to a positive number. Where they cancel, the first
    sizeable loading is positive.
    """
    left, values, right = svd(pi)
    left, values, right = left[:, :rank], values[:rank], right[:rank]
    sums, sizes = left.sum(axis=0), np.abs(left)
    first = left[np.argmax(sizes > sizes.max(axis=0) / 2, axis=0), np.arange(rank)]
    signs = np.sign(np.where(np.abs(sums) > 1e-4 * sizes.sum(axis=0), sums, first))
    return right.T * signs, left * values * signs, values
