import numpy as np
import pytest

import latentqr as lq
from latentqr.validation import design


@pytest.mark.parametrize(
    ("number", "size", "p", "target"), [(1, 100, 30, 0.02), (2, 100, 30, 0.015), (1, 50, 50, 0.045)]
)
def test_the_defaults_halve_the_papers_best_error(number, size, p, target):
    errors, ranks = [], []
    for seed in range(10):
        sample = design(number, n=size, T=size, p=p, seed=seed)
        fit = lq.LatentQuantReg(sample.y, sample.x).fit(refit=True)
        errors.append(np.mean((fit.fitted.to_numpy() - sample.quantiles()) ** 2))
        ranks.append(fit.rank)
    print(np.mean(errors), ranks)
    assert np.mean(errors) <= target and ranks.count(1) >= 9


def test_the_refit_is_labelled_and_keeps_the_convex_fit_beside_it():
    sample = design(1, n=40, T=30, p=15)
    model = lq.LatentQuantReg(sample.y, sample.x)
    fit = model.fit(0.8, refit=True)
    assert fit.refitted and "not certified" in fit.summary()
    assert fit.convex.params.equals(model.fit(0.8).params)
    assert np.array_equal(fit.params == 0, fit.convex.params == 0)
    assert np.linalg.matrix_rank(fit.latent) == fit.rank
    assert (fit.resid < 0).mean().mean() == pytest.approx(0.8, abs=0.04)


def test_entities_with_fewer_cells_than_the_rank_stay_sensible():
    rng = np.random.default_rng(0)
    truth = 2 * rng.standard_normal((60, 3)) @ rng.standard_normal((3, 50))
    y = truth + rng.standard_t(3, truth.shape)
    y[0], y[1, 1:], y[2, 2:], y[2, 0] = np.nan, np.nan, np.nan, 1e6
    fit = lq.LatentQuantReg(y).fit(refit=True)
    assert fit.rank == 3 and np.abs(fit.latent.iloc[:3]).max().max() < np.abs(truth).max()
    errors = [np.mean((f.fitted.to_numpy() - truth)[3:] ** 2) for f in (fit, fit.convex)]
    assert errors[0] < errors[1] / 2


@pytest.mark.parametrize("nu2", [0, np.inf])
def test_the_refit_handles_full_rank_and_rank_zero(nu2):
    sample = design(1, n=12, T=9, p=2)
    model = lq.LatentQuantReg(sample.y, sample.x)
    unpenalised = model.fit(nu1=0, nu2=nu2)
    assert np.allclose(model.fit(nu1=0.01, nu2=nu2, refit=True).resid, unpenalised.resid, atol=1e-4)
