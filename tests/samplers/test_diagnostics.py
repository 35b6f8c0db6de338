import numpy as np
import pytest
from arviz_stats.base import array_stats

from scr_models.samplers.diagnostics import ess, r_hat


@pytest.mark.parametrize("shape", [(4, 200), (3, 101), (1, 50), (2, 5), (2, 3), (2, 1)])
@pytest.mark.filterwarnings("ignore")
def test_the_diagnostics_are_arvizs_own(shape):
    walk = np.random.default_rng(0).standard_normal(shape).cumsum(axis=1)
    draws = np.array([walk, np.exp(walk), walk.round(), walk > 0, 0 * walk, np.where(walk > walk.min(), walk, np.nan)])
    np.testing.assert_allclose(ess(draws), array_stats.ess(draws, method="bulk"), rtol=1e-9)
    np.testing.assert_allclose(r_hat(draws), array_stats.rhat(draws, method="rank"), rtol=1e-9)
