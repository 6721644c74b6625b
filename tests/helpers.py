"""Problems and independent recomputations that many tests share."""

from importlib.resources import files

import numpy as np
import pandas as pd

import latentqr as lq

GRUNFELD = str(files("latentqr") / "data" / "grunfeld.csv")
VARIANTS = {
    "plain": {},
    "unbalanced": {"missing": 0.3},
    "no-covariates": {"p": 0},
    "no-covariates-unbalanced": {"p": 0, "missing": 0.3},
    "no-latent": {"nu2": np.inf},
    "free-column": {"weights": [0.0, 2.0, 0.5]},
    "squared": {"loss": "squared"},
    "bounded": {"bound": 0.4},
    "bounded-squared-unbalanced": {"bound": 0.4, "loss": "squared", "missing": 0.2},
}


def small_problem(n=9, periods=6, p=3, missing=0.0, seed=0, **options):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, periods, p))
    y = x[:, :, :2].sum(axis=2) + np.outer(rng.standard_normal(n), rng.standard_normal(periods))
    y += 0.5 * rng.standard_t(3, y.shape)
    y[rng.random(y.shape) < missing] = np.nan
    return lq.Problem(y, x if p else None, **({"tau": 0.3, "nu1": 0.05, "nu2": 0.03} | options))


def grid(frame, entity, time, y, x):
    """A long frame as (y, x) arrays, with incomplete rows dropped."""
    wide = frame[[entity, time, y, *x]].dropna().set_index([entity, time]).unstack(time)
    return wide[y].to_numpy(float), np.dstack([wide[name].to_numpy(float) for name in x])


def grunfeld():
    return pd.read_csv(GRUNFELD)


def objective(problem, theta, pi):
    """The objective, straight from its formula."""
    r = (problem.y - problem.x @ theta - pi)[problem.observed]
    loss = r**2 / 2 if problem.loss == "squared" else r * (problem.tau - (r < 0))
    nuclear = problem.nu2 * np.linalg.norm(pi, "nuc") if np.any(pi) else 0.0
    return loss.mean() + problem.nu1 * problem.weights @ np.abs(theta) + nuclear


def rechecked_bound(problem, u, s=None):
    """Assert that (U, S) is feasible, and return its value, straight from the formulas."""
    count = problem.observed.sum()
    assert not u[~problem.observed].any()
    value = np.nansum(u * problem.y) / count
    if problem.loss == "squared":
        value -= np.sum(u**2) / (2 * count)
    else:
        assert problem.tau - 1 - 1e-15 <= u.min() and u.max() <= problem.tau + 1e-15
    rounding = 1e-13 * np.sqrt((problem.x**2).sum(axis=(0, 1))) * np.linalg.norm(u)
    limits = count * problem.nu1 * problem.weights
    assert np.all(np.abs(np.tensordot(u, problem.x)) <= limits + rounding)
    assert np.linalg.norm(u if s is None else u - s, 2) <= count * problem.nu2 * (1 + 1e-13)
    return value if s is None else value - problem.bound * np.abs(s).sum() / count


def assert_proved(problem, solution, tol=1e-8):
    assert solution.status == "optimal"
    value = objective(problem, solution.theta, solution.pi)
    bound = rechecked_bound(problem, solution.dual, solution.bound_dual)
    assert np.isclose(value, solution.objective, rtol=1e-9, atol=0)
    assert value - bound <= 1.1 * tol * value
    assert problem.bound is None or np.abs(solution.pi).max() <= problem.bound
