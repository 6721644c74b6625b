"""Changes to a problem that move its answer in a known way."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...reference.arrays import Array
from ...reference.problem import Problem, program_of
from ...reference.proof.primal import evaluate
from .properties import Method, at_most


@dataclass(frozen=True)
class Image:
    """The changed problem, the way back for its (θ, Π), and the factor on the objective."""

    problem: Problem
    back: Callable[[Array, Array], tuple[Array, Array]] = lambda theta, pi: (theta, pi)
    factor: float = 1.0


def _permuted(problem: Problem, axis: int) -> Image:
    order = np.random.default_rng(axis).permutation(problem.x.shape[axis])[::-1]
    x, undo = problem.x.take(order, axis), np.argsort(order)
    if axis == 2:
        changed = problem.replace(x=x, weights=problem.weights[order])
        return Image(changed, lambda theta, pi: (theta[undo], pi))
    changed = problem.replace(y=problem.y.take(order, axis), x=x)
    return Image(changed, lambda theta, pi: (theta, pi.take(undo, axis)))


def _transposed(problem: Problem) -> Image:
    changed = problem.replace(y=problem.y.T, x=problem.x.swapaxes(0, 1))
    return Image(changed, lambda theta, pi: (theta, pi.T))


def _negated(problem: Problem) -> Image:
    changed = problem.replace(y=-problem.y, tau=1 - problem.tau)
    return Image(changed, lambda theta, pi: (-theta, -pi))


def _scaled_y(problem: Problem, c: float = 64.0) -> Image:
    """A power of two, so that an answer on the bound comes back exactly on it."""
    k = c if problem.loss == "squared" else 1.0
    bound = None if problem.bound is None else c * problem.bound
    changed = problem.replace(
        y=c * problem.y, nu1=k * problem.nu1, nu2=k * problem.nu2, bound=bound
    )
    return Image(changed, lambda theta, pi: (theta / c, pi / c), c * k)


def _scaled_columns(problem: Problem) -> Image:
    """Default weights follow the columns by themselves; others are rescaled."""
    c = 30.0 ** np.arange(1, problem.x.shape[2] + 1)
    default = np.array_equal(problem.weights, problem.replace(weights=None).weights)
    changed = problem.replace(x=problem.x * c, weights=None if default else problem.weights * c)
    return Image(changed, lambda theta, pi: (theta * c, pi))


def _x_at_missing_cells(problem: Problem) -> Image:
    return Image(problem.replace(x=np.where(problem.observed[:, :, None], problem.x, 1e6)))


def _as_masked(problem: Problem) -> Image:
    """A mask in place of NaN. On a balanced panel it is a full mask."""
    return Image(problem.replace(y=np.ma.array(np.nan_to_num(problem.y), mask=~problem.observed)))


def _with_empty_row(problem: Problem) -> Image:
    """The unbalanced model on the same cells."""
    y = np.pad(problem.y, [(0, 1), (0, 0)], constant_values=np.nan)
    changed = problem.replace(y=y, x=np.pad(problem.x, [(0, 1), (0, 0), (0, 0)]))
    return Image(changed, lambda theta, pi: (theta, pi[:-1]))


SYMMETRIES: dict[str, Callable[[Problem], Image]] = {
    "permute entities": lambda problem: _permuted(problem, 0),
    "permute periods": lambda problem: _permuted(problem, 1),
    "permute columns": lambda problem: _permuted(problem, 2),
    "transpose": _transposed,
    "negate y": _negated,
    "scale y": _scaled_y,
    "scale columns": _scaled_columns,
    "change x at missing cells": _x_at_missing_cells,
    "mask for NaN": _as_masked,
    "add an empty row": _with_empty_row,
}


def respects_symmetry(problem: Problem, method: Method, name: str) -> None:
    """The changed problem's answer, mapped back, is as good for the original as it claimed."""
    image = SYMMETRIES[name](problem)
    first, second = method(problem), method(image.problem)
    mapped = evaluate(program_of(problem), *image.back(second.theta, second.pi)).objective
    at_most(mapped * (1 - 1e-9), second.objective / image.factor, problem, f"{name}: the answer")
    at_most(first.lower_bound, mapped, problem, f"{name}: the first bound")
    at_most(
        second.lower_bound / image.factor, first.objective, problem, f"{name}: the second bound"
    )
