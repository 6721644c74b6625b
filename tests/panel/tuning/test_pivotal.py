import numpy as np
import pytest
from scipy.stats import norm

import latentqr as lq
from latentqr.panel.tuning.pivotal import pivotal_penalties
from latentqr.reference.problem import program_of


@pytest.mark.parametrize("tau", [0.2, 0.5])
def test_a_balanced_panel_is_close_to_the_closed_form(tau):
    x = 7 + np.random.default_rng(0).standard_normal((60, 40, 20))
    problem = lq.Problem(np.zeros((60, 40)), x, tau, weights=x.std(axis=(0, 1)))
    nu1, nu2 = pivotal_penalties(program_of(problem), centre=True)
    spread = np.sqrt(tau * (1 - tau))
    assert nu1 == pytest.approx(1.1 * spread * norm.ppf(1 - 0.05 / 20) / np.sqrt(2400), rel=0.1)
    assert nu2 == pytest.approx(1.05 * spread * (60**0.5 + 40**0.5) / 2400, rel=0.05)
