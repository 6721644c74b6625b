"""Each marker accepts right answers written in several ways, and hints at the usual mistakes."""

import cvxpy as cp
import numpy as np
import pytest

import latentqr as lq
from faulty import FAULTS, papers_last_step
from latentqr.validation import exercises


def by_search(values, tau):
    return min(values, key=lambda q: np.maximum(tau * (values - q), (tau - 1) * (values - q)).sum())


def in_place(values, tau):
    values.sort()
    return values[int(tau * len(values))]


def by_cvxpy(norm):
    def prox(a, level):
        v = cp.Variable(a.shape)
        goal = cp.Minimize(level * norm(v) + cp.sum_squares(v - a) / 2)
        cp.Problem(goal).solve("CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
        return v.value

    return prox


def soft(a, level):
    return np.sign(a) * np.maximum(np.abs(a) - level, 0)


def excess(p, u, columns=np.abs, weights=True, norm=2, count=None):
    count = count or u.size
    loads = columns(np.einsum("it,itj->j", u, p.x)) / (
        count * p.nu1 * (p.weights if weights else 1)
    )
    return max(1, loads.max(), np.linalg.norm(u, norm) / (count * p.nu2) if norm else 0)


def boxed(p, u):
    return np.clip(u, p.tau - 1, p.tau)


def repair(**mistake):
    return lambda p, u: boxed(p, u) / excess(p, boxed(p, u), **mistake)


def by_halving(p, u):
    while excess(p, u) > 1 or np.any(u != boxed(p, u)):
        u /= 2
    return u


def by_scaling(p, u):
    return u / max(excess(p, u), u.max() / p.tau, u.min() / (p.tau - 1))


def three_blocks(problem, eta=2.0, steps=300):
    """The tutorial's ADMM as a student extends it, with a gradient step for θ."""
    seen, y, count, x = problem.observed, np.nan_to_num(problem.y), problem.n_observed, problem.x
    size = 1 / np.linalg.norm(x.reshape(y.size, -1), 2) ** 2
    theta, z, d = np.zeros(x.shape[2]), 0 * y, 0 * y
    for _ in range(steps):
        a = y - x @ theta - z + d
        fit = y - a + seen * np.clip(a, (problem.tau - 1) / eta, problem.tau / eta)
        level = size * count * problem.nu1 * problem.weights / eta
        theta = soft(theta + size * np.tensordot(fit + d - x @ theta - z, x), level)
        left, values, right = np.linalg.svd(fit + d - x @ theta, full_matrices=False)
        z = left * np.maximum(values - count * problem.nu2 / eta, 0) @ right
        d = d + fit - x @ theta - z
    return theta, z


RIGHT = {
    "quantile": [
        lambda v, tau: sorted(v)[int(np.ceil(tau * len(v))) - 1],
        lambda v, tau: np.quantile(v, [tau], method="averaged_inverted_cdf"),
        by_search,
        in_place,
    ],
    "soft": [
        soft,
        lambda a, k: [v - k if v > k else v + k if v < -k else 0 for v in a],
        lambda a, k: np.maximum(a - k, 0) + np.minimum(a + k, 0),
        by_cvxpy(cp.norm1),
    ],
    "row": [
        lambda a, k: a * max(1 - k / np.linalg.norm(a), 0),
        lambda a, k: a[0] / np.hypot.reduce(a[0]) * soft(np.hypot.reduce(a[0]), k),
        by_cvxpy(lambda v: cp.norm(v, "fro")),
    ],
    "dual": [repair(), lambda p, u: 0.999 * repair()(p, u), by_scaling, by_halving],
    "solver": [
        lq.solve,
        three_blocks,
        lambda p: three_blocks(p, eta=0.2, steps=1000),
        lambda p: three_blocks(p, eta=10, steps=1000),
        lambda p: papers_last_step(p, 300),
    ],
}
WRONG = {
    "quantile": [
        (np.quantile, "do not interpolate"),
        (lambda v, tau: v.mean(), "do not interpolate or average"),
        (lambda v, tau: np.sort(v)[::-1][int(tau * len(v))], r"\(1 − τ\)-quantile"),
        (lambda v, tau: np.sort(v)[int(tau * len(v)) - 1], "off by one"),
        (lambda v, tau: np.sort(v)[int(tau * (len(v) - 1))], "index"),
        (lambda v, tau: np.sort(v)[round(tau * (len(v) - 1))], "index"),
        (lambda v, tau: np.unique(v)[int(tau * len(np.unique(v)))], "index"),
        (lambda v, tau: v[int(tau * len(v))], "index"),
        (lambda v, tau: v[len(v)], "IndexError"),
        (lambda v, tau: None, "return"),
    ],
    "soft": [
        (lambda a, k: np.sign(a) * (np.abs(a) - k), "stops at 0"),
        (lambda a, k: a * (np.abs(a) > k), "by exactly the level"),
        (lambda a, k: np.maximum(a - k, 0), "on either side"),
        (lambda a, k: soft(a, k / 2), "by exactly the level"),
        (lambda a, k: soft(a, 0.8), "level 2.5"),
        (lambda a, k: np.nan * a, "not finite"),
        (lambda a, k: 0.0, "shape"),
    ],
    "row": [
        (soft, "as a whole"),
        (lambda a, k: a * (1 - k / np.linalg.norm(a)), "stops at 0"),
        (lambda a, k: a * max(1 - k / np.abs(a).sum(), 0), "its length"),
        (lambda a, k: a * max(1 - k / np.sum(a**2), 0), "its length"),
    ],
    "dual": [
        (boxed, "limit"),
        (lambda p, u: u / excess(p, u), "the box"),
        (lambda p, u: np.clip(u, -0.5, 0.5) / excess(p, np.clip(u, -0.5, 0.5)), "the box"),
        (lambda p, u: boxed(p, u / excess(p, u)), "clip before you scale"),
        (repair(norm=None), "limit N ν2"),
        (repair(columns=np.zeros_like), "limit N ν1"),
        (repair(columns=np.positive), "mind the sign"),
        (repair(weights=False), "problem.weights"),
        (repair(norm="fro"), "Frobenius"),
        (repair(count=1), "a factor N"),
        (lambda p, u: repair()(p, u) / 2, "keeps 50%"),
        (lambda p, u: 0 * u, "proves nothing"),
        (lambda p, u: boxed(p, lq.solve(p).dual * (1 - 1e-7)), "nothing of the given"),
    ],
    "solver": [
        (FAULTS["The V update as printed"], "each proximal step"),
        (FAULTS["The Z_θ update as printed"], "each proximal step"),
        (FAULTS["Hard thresholding of singular values"], "each proximal step"),
        (FAULTS["τ for 1 − τ"], "1 . tau|1 − τ"),
        (FAULTS["nT for the number of observed cells"], "nT in place of N"),
        (FAULTS["Missing cells read as 0"], "missing"),
        (FAULTS["Weights ignored"], "another problem"),
        (FAULTS["ν2 off by 5%"], "another problem.*nu2"),
        (lambda p: three_blocks(p, steps=5), "ten times the steps"),
        (lambda p: (three_blocks(p)[0], three_blocks(p)[1] + 0 * p.y), "is NaN"),
        (lambda p: three_blocks(p)[::-1], r"return \(theta, pi\)"),
    ],
}


def cases(table):
    return [
        pytest.param(getattr(exercises, f"mark_{name}"), entry, id=f"{name}-{k}")
        for name, entries in table.items()
        for k, entry in enumerate(entries)
    ]


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("mark", "answer"), cases(RIGHT))
def test_a_right_answer_passes(mark, answer, capsys):
    mark(answer)
    assert capsys.readouterr().out.startswith("Right on all")


@pytest.mark.parametrize(("mark", "mistake"), cases(WRONG))
def test_a_wrong_answer_fails_with_a_hint(mark, mistake):
    answer, hint = mistake
    with pytest.raises(AssertionError, match=hint):
        mark(answer)
