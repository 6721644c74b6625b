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
UNEVEN = np.exp(np.cos(np.arange(54.0) ** 2)).reshape(9, 6)
OPT_IN_VARIANTS = {
    "entity-effects": {"effects": "entity"},
    "time-effects-squared": {"effects": "time", "loss": "squared"},
    "effects-no-latent": {"effects": "both", "nu2": np.inf, "missing": 0.2},
    "effects-weighted": {"effects": "both", "cell_weights": UNEVEN, "missing": 0.2},
    "weighted-bounded": {"cell_weights": UNEVEN, "bound": 0.4},
    "weighted-squared": {"cell_weights": UNEVEN, "loss": "squared", "effects": "both"},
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


def cell_weights(problem):
    return np.ones(problem.y.shape) if problem.cell_weights is None else problem.cell_weights


def objective(problem, theta, pi, alpha=None, gamma=None):
    """The objective, straight from its formula."""
    r = problem.y - problem.x @ theta - pi - (0 if gamma is None else gamma)
    r = (r if alpha is None else r - alpha[:, None])[problem.observed]
    loss = r**2 / 2 if problem.loss == "squared" else r * (problem.tau - (r < 0))
    nuclear = problem.nu2 * np.linalg.norm(pi, "nuc") if np.any(pi) else 0.0
    loss = loss * cell_weights(problem)[problem.observed]
    return loss.mean() + problem.nu1 * problem.weights @ np.abs(theta) + nuclear


def rechecked_bound(problem, u, s=None):
    """Assert that (U, S) is feasible, and return its value, straight from the formulas."""
    count, c = problem.observed.sum(), cell_weights(problem)
    for axis, side in ((1, "entity"), (0, "time")):
        if problem.effects in (side, "both"):
            assert np.abs(u.sum(axis)).max() <= 1e-13 * np.linalg.norm(u)
    assert not u[~problem.observed].any()
    value = np.nansum(u * problem.y) / count
    if problem.loss == "squared":
        value -= np.sum(u**2 / c) / (2 * count)
    else:
        assert problem.tau - 1 - 1e-15 <= (u / c).min() and (u / c).max() <= problem.tau + 1e-15
    rounding = 1e-13 * np.sqrt((problem.x**2).sum(axis=(0, 1))) * np.linalg.norm(u)
    limits = count * problem.nu1 * problem.weights
    assert np.all(np.abs(np.tensordot(u, problem.x)) <= limits + rounding)
    assert np.linalg.norm(u if s is None else u - s, 2) <= count * problem.nu2 * (1 + 1e-13)
    return value if s is None else value - problem.bound * np.abs(s).sum() / count


def assert_proved(problem, solution, tol=1e-8):
    assert solution.status == "optimal"
    value = objective(
        problem, solution.theta, solution.pi, solution.entity_effects, solution.time_effects
    )
    bound = rechecked_bound(problem, solution.dual, solution.bound_dual)
    assert np.isclose(value, solution.objective, rtol=1e-9, atol=0)
    assert value - bound <= 1.1 * tol * value
    assert problem.bound is None or np.abs(solution.pi).max() <= problem.bound
