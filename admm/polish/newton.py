"""The linear system of one polishing step, solved by elimination.

With cell weights D from the loss and E from the bound on Π, and dΠ = dA B' + A dB', write
H = D ∘ (X dθ + dΠ) for the fall in U, and K = H + E ∘ dΠ for the fall in G. Then

    X'H + ridge ∘ dθ                           = f_θ
    K B + λ dA − G dB                          = Q B
    K'A − G'dA + G'G dB/λ + curvature(dB)      = Q'A + f_B

Each row of dA meets only its own r×r block, so dA is eliminated row by row. What is left is
a positive definite system of size Tr + p.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dsyrk

from ...reference.arrays import Array
from ..linear import Cholesky, refined

# Rows are taken in chunks of about this many numbers, which stay in the processor's cache.
_CHUNK = 2**17
# Each row's block gains this share of its diagonal, so that rounding cannot make it singular.
_SHIFT = 1e-15


@dataclass(frozen=True)
class Weights:
    """The parts of the system that do not depend on the form of Π."""

    x: Array
    d: Array
    e: Array | None
    ridge: Array

    def theta_block(self, weights: Array) -> Array:
        """X' diag(weights) X + diag(ridge)."""
        n, periods, p = self.x.shape
        block, roots = np.diag(self.ridge), np.sqrt(weights)[:, :, None]
        for rows in _chunks(n, periods * p) if p else []:
            part = (self.x[rows] * roots[rows]).reshape(-1, p)
            block += part.T @ part
        return block

    def times(self, theta: Array) -> Array:
        return (self.x.reshape(self.d.size, theta.size) @ theta).reshape(self.d.shape)

    def correlate(self, matrix: Array) -> Array:
        return matrix.ravel() @ self.x.reshape(self.d.size, self.ridge.size)

    def fall_in_g(self, h: Array, pi: Array) -> Array:
        return h if self.e is None else h + self.e * pi


def _chunks(rows: int, numbers_per_row: int) -> list[slice]:
    size = max(1, _CHUNK // max(numbers_per_row, 1))
    return [slice(start, start + size) for start in range(0, rows, size)]


class CellwiseSystem:
    """The system without factors: dΠ = 0, or at ν2 = 0, K = Q in each cell."""

    def __init__(self, weights: Weights, free_pi: bool) -> None:
        self.weights, d, e = weights, weights.d, weights.e
        self.inverse = np.zeros(d.shape)
        if free_pi and e is not None:
            self.inverse = 1 / (d + e)
            d = d * e * self.inverse
        block = weights.theta_block(d)
        self.factor = Cholesky(block, block.diagonal().copy())

    def solve(self, f_theta: Array, q: Array, rounds: int) -> tuple[Array, Array, Array]:
        """(dθ, H, dΠ)."""
        right = np.concatenate([f_theta, (q * (self.inverse > 0)).ravel()])
        solution, h, pi = refined(right, self._guess, self._image, rounds)
        return solution[: f_theta.size], h, pi

    def _guess(self, right: Array) -> list[Array]:
        w = self.weights
        f_theta, q = right[: w.ridge.size], right[w.ridge.size :].reshape(w.d.shape)
        theta = self.factor.solve(f_theta - w.correlate(w.d * self.inverse * q))
        explained = w.times(theta)
        pi = (q - w.d * explained) * self.inverse
        return [np.concatenate([theta, pi.ravel()]), w.d * (explained + pi), pi]

    def _image(self, guess: list[Array]) -> Array:
        w, (solution, h, pi) = self.weights, guess
        in_theta = w.correlate(h) + w.ridge * solution[: w.ridge.size]
        return np.concatenate([in_theta, (w.fall_in_g(h, pi) * (self.inverse > 0)).ravel()])


class FactoredSystem:
    """The system with Π = AB'. Vectors hold dA by rows, then dB by columns, then dθ."""

    def __init__(self, weights: Weights, g: Array, b: Array, radius: float, curvature: Array):
        self.weights, self.g, self.b, self.radius = weights, g, b, radius
        self.a = g @ b / radius
        self.both = weights.d if weights.e is None else weights.d + weights.e
        self.curvature = curvature + g.T @ g / radius
        n, r = self.a.shape
        blocks = (self.both @ _outer_rows(b)).reshape(n, r, r)
        blocks += (radius + _SHIFT * np.einsum("iaa->ia", blocks))[:, :, None] * np.eye(r)
        self.roots = np.linalg.inv(np.linalg.cholesky(blocks))  # root'root inverts a row's block
        self.with_theta = self.roots @ ((weights.d[:, None, :] * b.T) @ weights.x)

        matrix = self._without_a()
        sizes = matrix.diagonal().copy()
        for rows in _chunks(n, r * len(matrix) // 8):
            # In place: matrix −= C'C in the upper triangle, which is the transpose's lower one.
            dsyrk(-1.0, self._coupling(rows).T, beta=1.0, c=matrix.T, lower=1, overwrite_c=1)
        self.factor = Cholesky(matrix, sizes)

    def _without_a(self) -> Array:
        """The upper triangle of the system's block in (dB, dθ)."""
        w, (periods, r) = self.weights, self.b.shape
        size, p = self.b.size, w.ridge.size
        matrix = np.zeros((size + p, size + p))
        places = np.arange(size).reshape(r, periods).T
        in_periods = (self.both.T @ _outer_rows(self.a)).reshape(periods, r, r)
        matrix[places[:, :, None], places[:, None, :]] = in_periods
        for k in range(r):
            column = slice(k * periods, (k + 1) * periods)
            matrix[column, column] += self.curvature[k]
        with_theta = (w.d.T[:, None, :] * self.a.T) @ w.x.swapaxes(0, 1)
        matrix[:size, size:] = with_theta.swapaxes(0, 1).reshape(size, p)
        matrix[size:, size:] = w.theta_block(w.d)
        return matrix

    def _coupling(self, rows: slice) -> Array:
        """root_i times the derivative of row i's equation by (dB, dθ), for a chunk of rows."""
        roots, a, size = self.roots[rows], self.a[rows], self.b.size
        (count, r), periods = a.shape, len(self.b)
        left = np.empty((count, r, r, r + 1))
        left[..., :r] = roots[:, :, None, :] * a[:, None, :, None]
        left[..., r] = -roots
        right = np.empty((count, 1, r + 1, periods))
        right[:, 0, :r] = self.both[rows, None, :] * self.b.T
        right[:, 0, r] = self.g[rows]
        coupling = np.empty((count, r, size + self.weights.ridge.size))
        np.matmul(left, right, out=coupling[:, :, :size].reshape(count, r, r, periods))
        coupling[:, :, size:] = self.with_theta[rows]
        return coupling.reshape(count * r, -1)

    def solve(
        self, f_theta: Array, q: Array, f_b: Array, rounds: int
    ) -> tuple[Array, Array, Array, Array]:
        """(dθ, H, dΠ, dB)."""
        right = _joined(q @ self.b, q.T @ self.a + f_b, f_theta)
        solution, h, pi = refined(right, self._guess, self._image, rounds)
        _, db, theta = self._split(solution)
        return theta, h, pi, db

    def _split(self, vector: Array) -> tuple[Array, Array, Array]:
        first, second = self.a.size, self.a.size + self.b.size
        in_b = vector[first:second].reshape(self.b.T.shape).T
        return vector[:first].reshape(self.a.shape), in_b, vector[second:]

    def _guess(self, right: Array) -> list[Array]:
        a, b, w = self.a, self.b, self.weights
        f_a, f_b, f_theta = self._split(right)
        half = np.einsum("iab,ib->ia", self.roots, f_a)
        da = np.einsum("iab,ia->ib", self.roots, half)  # were dB and dθ zero
        f_b = f_b - (self.both * (da @ b.T)).T @ a + self.g.T @ da
        f_theta = f_theta - half.ravel() @ self.with_theta.reshape(a.size, f_theta.size)
        solution = self.factor.solve(np.concatenate([f_b.T.ravel(), f_theta]))
        db, theta = solution[: b.size].reshape(b.T.shape).T, solution[b.size :]

        turned = a @ db.T
        half -= np.einsum("iab,ib->ia", self.roots, (self.both * turned) @ b - self.g @ db)
        da = np.einsum("iab,ia->ib", self.roots, half - self.with_theta @ theta)
        pi = da @ b.T + turned
        return [_joined(da, db, theta), w.d * (w.times(theta) + pi), pi]

    def _image(self, guess: list[Array]) -> Array:
        w, (solution, h, pi) = self.weights, guess
        (da, db, theta), k = self._split(solution), w.fall_in_g(h, pi)
        in_a = k @ self.b + self.radius * da - self.g @ db
        in_b = k.T @ self.a - self.g.T @ da + np.einsum("kts,sk->tk", self.curvature, db)
        return _joined(in_a, in_b, w.correlate(h) + w.ridge * theta)


def _joined(in_a: Array, in_b: Array, in_theta: Array) -> Array:
    return np.concatenate([in_a.ravel(), in_b.T.ravel(), in_theta])


def _outer_rows(matrix: Array) -> Array:
    """Each row's outer product with itself, flattened."""
    return (matrix[:, :, None] * matrix[:, None, :]).reshape(len(matrix), -1)
