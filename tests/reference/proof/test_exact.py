"""The exact bounds, against fractions worked by hand."""

from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq

import latentqr as lq
from latentqr.reference.problem import program_of
from latentqr.reference.proof import exact
from latentqr.reference.proof.exact import Exact, rational

Y, C = np.array([[8.0, -16.0], [4.0, 8.0]]), np.array([[2.0, 1.0], [1.0, 4.0]])
X = np.dstack([np.ones((2, 2)), [[1, -1], [1, -1]]])
U, S = np.diag([0.25, 0.5]), np.diag([0.125, 0.25])  # ⟨U, Y⟩ = 6, and X'U = (3/4, −1/4)
THETA, PI = np.array([1.0, -2.0]), np.diag([3.0, -0.5])


def exact_of(y=Y, x=X, **options):
    defaults = {"tau": 0.25, "nu1": 2, "nu2": 2, "weights": [3, 2], "cell_weights": C}
    return Exact(program_of(lq.Problem(y, x, **defaults | options)))


def test_the_objective_is_bracketed():
    """The residuals are 6, −19, 5 and 5.5."""
    loss = Fraction(3 + 14.25 + 1.25 + 5.5) / 4
    assert exact_of(nu2=0, bound=3).objective(THETA, PI) == (loss + 14,) * 2
    low, high = exact_of().objective(THETA, PI)
    assert 21 - 1e-13 < low - loss <= 21 <= high - loss < 21 + 1e-13
    assert exact_of(nu1=0, nu2=0, loss="squared").objective(THETA, PI) == (Fraction(579, 8),) * 2
    assert exact_of(nu1=np.inf, nu2=np.inf).objective(0 * THETA, 0 * PI) == (6.25, 6.25)
    found = exact_of(effects="both", cell_weights=None)
    assert found.objective(0 * THETA, 0 * PI, np.array([1.0, 2, 4, 8])) == (Fraction(45, 8),) * 2
    assert exact_of(weights=[1, 0], nu2=0).objective(THETA, PI)[1] == loss + 2


def test_an_infeasible_answer_is_infinite():
    for options in ({"nu1": np.inf}, {"nu2": np.inf}, {"bound": 2.5}):
        assert exact_of(**options).objective(THETA, -PI) == (np.inf, np.inf)
    for answer in ((THETA * np.nan, PI), (THETA, PI * np.nan), (THETA, PI, np.full(4, np.inf))):
        assert exact_of(effects="both").objective(*answer) == (np.inf, np.inf)


@pytest.mark.parametrize(
    ("options", "u", "s", "total"),
    [
        ({}, U, S, 6),
        ({}, 8 * U, None, 12),
        ({}, np.array([[0, -3.0], [0, 0]]), None, 12),
        ({"y": -Y}, np.diag([0, -6.0]), None, 24),
        ({}, -U, None, 0),
        ({}, U * np.nan, None, 0),
        ({"bound": 2}, U, S * np.nan, 0),
        ({"nu1": 1 / 32}, U, None, 3),
        ({"nu1": 1 / 32, "weights": [9, 1]}, U, None, 3),
        ({"nu1": 1, "weights": [1 / 32, 1]}, U, None, 1),
        ({"nu1": np.inf, "nu2": np.inf}, U, None, 6),
        ({"nu2": 1 / 16}, U, None, 3),
        ({"nu2": 0}, U, None, 0),
        ({"nu2": 1 / 32, "bound": 2}, U, S, (6 - 0.75) / 2),
        ({"nu2": 1 / 32, "bound": 2}, U, None, 1.5),
        ({"nu2": 0, "bound": 2}, U, None, 4.5),
        ({"nu2": np.inf, "bound": 2}, U, S, 6),
        ({"loss": "squared"}, 8 * U, None, 48 - 3),
        ({"loss": "squared", "nu2": 0.5}, 8 * U, None, 24 - 0.75),
        ({"weights": [0, 2]}, U, None, 5.25),
        ({"nu1": 0}, U, None, 5.25 + 20 / 16),
    ],
)
def test_the_lower_bound_scales_u_into_every_constraint(options, u, s, total):
    assert total - 1e-13 <= 4 * exact_of(**options).lower(u, s) <= total


@pytest.mark.parametrize("columns", [0, 2, 12])
@pytest.mark.parametrize("effects", [None, "entity", "time", "both"])
def test_the_projection_meets_each_equality_and_keeps_what_already_does(effects, columns):
    rng = np.random.default_rng(0)
    y, x = rng.integers(1, 9, (4, 3)) * 1.0, rng.integers(-9, 9, (4, 3, 2)) * 1.0
    y[0, 1] = np.nan
    x, seen = np.tile(x, columns // 2) if columns else None, ~np.isnan(y)
    found = Exact(program_of(lq.Problem(y, x, nu1=0, effects=effects)))
    u = np.zeros(y.shape, object)
    u[seen] = found._orthogonal(rational(y[seen]))
    assert u.any() and (x is None or not (u[seen] @ rational(x[seen])).any())
    assert u.sum(axis=1).any() != (effects in ("entity", "both"))
    assert u.sum(axis=0).any() != (effects in ("time", "both"))
    assert np.array_equal(found._orthogonal(u[seen]), u[seen])


@pytest.mark.parametrize("options", [{"nu1": 0}, {"effects": "entity"}, {"effects": "time"}])
def test_a_failed_projection_proves_nothing(monkeypatch, options):
    monkeypatch.setattr(Exact, "_orthogonal", lambda self, u: u)
    for u in (np.diag([1.0, 0.0]), np.diag([0.0, 1.0]), np.ones((2, 2))):
        with pytest.raises(ArithmeticError, match="projection failed"):
            exact_of(**options).lower(u)


M = np.array([[1.0, 2.0], [2.0, 1.0], [2.0, -2.0]]) @ np.array([[3.0, 4.0], [-8.0, 6.0]])


@pytest.mark.parametrize("matrix", [M, M.T], ids=["tall", "wide"])
def test_the_norms_are_tight(matrix):
    """The singular values are 30 and 15."""
    slack = fmpq(1, 10**12)
    low, high = exact._nuclear_norm(matrix)
    assert 45 - slack < low <= 45 <= high < 45 + slack
    assert 30 <= exact._spectral_norm(rational(matrix)) < 30 + slack
    assert exact._spectral_norm(rational(0 * matrix)) == 0


@pytest.mark.parametrize(
    "v",
    [[[1, 0], [0, 1]], [[0.5, 0], [0, 0.25]], [[1, 0.25], [0, 1]], [[1, 1], [1, 1]], [[0, 0]] * 2],
)
def test_bad_eigenvectors_only_loosen_the_spectral_norm(monkeypatch, v):
    monkeypatch.setattr(np.linalg, "eigh", lambda gram: (None, np.array(v, float)))
    assert 30 <= exact._spectral_norm(rational(M)) <= 200
    assert exact._spectral_norm(rational(np.array([[3.0, -3], [-3, 3]]))) >= 6


@pytest.mark.parametrize("share", [0.0, 0.25, 4.0])
def test_a_bad_factorisation_only_loosens_the_nuclear_norm(monkeypatch, share):
    factors = 2 * np.eye(3), np.full(3, share), np.eye(3) / 2
    monkeypatch.setattr(np.linalg, "svd", lambda *_, **__: factors)
    low, high = exact._nuclear_norm(5 * np.eye(3))
    assert low <= 15
    assert float(exact._fraction(high)) == pytest.approx(15 * (2.125 * share + abs(1 - share)))


def test_a_side_without_effects_adds_nothing():
    for kind, effects in (("entity", [1.0, 2, 0, 0]), ("time", [0.0, 0, 1, 2])):
        found = exact_of(effects=kind).residuals(0 * THETA, 0 * PI, np.array(effects))
        assert found.tolist() == ([7, -17, 2, 6] if kind == "entity" else [7, -18, 3, 6])


def test_a_bound_of_zero_makes_s_free():
    assert exact_of(nu2=0, bound=0).lower(U) == Fraction(6, 4)


def test_each_connected_part_is_projected():
    y = np.where(np.kron(np.eye(2), np.ones((2, 1))) > 0, 1.0, np.nan)
    assert Exact(program_of(lq.Problem(y, effects="both"))).lower(np.ones(y.shape)) == 0
