import numpy as np
import pytest
from scipy import stats

from latentqr.validation import design


@pytest.mark.parametrize("dependence", [0.0, 0.7])
@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_the_true_quantiles_hold_their_shares(number, dependence):
    sample = design(number, n=200, T=150, p=12, dependence=dependence, missing=0.2)
    seen = ~np.isnan(sample.y)
    assert seen.mean() == pytest.approx(0.8, abs=0.01)
    for tau in (0.1, 0.5, 0.9):
        assert np.mean((sample.y < sample.quantiles(tau))[seen]) == pytest.approx(tau, abs=0.02)
    assert sample.theta.tolist() == [1] * 10 + [0] * 2
    assert np.linalg.matrix_rank(sample.pi) == (1 if number < 3 else 5)


def test_errors_have_the_papers_distributions_and_the_asked_dependence():
    first, second = (design(number, n=100, T=100, p=4) for number in (1, 2))
    assert (
        stats.kstest(np.sqrt(3) * (first.y - first.quantiles()).ravel(), stats.t(3).cdf).pvalue
        > 0.01
    )
    normal = (second.y - second.quantiles()) / (second.x @ [1 / 8, 2 / 8, 3 / 8, 4 / 8])
    assert stats.kstest(normal.ravel(), "norm").pvalue > 0.01
    sample = design(1, n=100, T=100, p=1, dependence=0.7)
    signs = np.sign(sample.y - sample.quantiles())
    assert np.mean(signs[:, 1:] * signs[:, :-1]) == pytest.approx(
        2 / np.pi * np.arcsin(0.7), abs=0.03
    )


def test_the_size_of_pi():
    assert np.mean(design(1, n=100, T=100, p=1).pi ** 2) == pytest.approx(4.23, abs=0.005)
    for rescaled, size in ((False, 5 / (48 * 900)), (True, 1.1)):
        draws = [design(3, n=30, T=30, p=1, seed=k, rescaled=rescaled).pi for k in range(300)]
        assert np.mean(np.square(draws)) == pytest.approx(size, rel=0.1)


def test_a_seed_fixes_the_draw():
    first, again, other = (design(4, n=5, T=4, p=2, seed=seed).y for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
