"""The polynomial exp and log, against NumPy's."""

import numba
import numpy as np

from scr_models.compiled.simd import exp, exp_at_most, log, log_at_least


def test_exp_is_within_its_bound_and_zero_far_below():
    x, each = np.linspace(-599.9, 700, 200_001), numba.vectorize(lambda x: exp(x))
    np.testing.assert_allclose(each(x), np.exp(x), rtol=2e-13)
    with np.errstate(all="ignore"):
        assert not each(np.array([-600.0, -710.0, -1e30, -np.inf])).any()


def test_log_is_within_its_bound():
    x = np.geomspace(1e-300, 1e300, 200_000)
    np.testing.assert_allclose(numba.vectorize(lambda x: log(x))(x), np.log(x), rtol=2e-13)


def test_the_rough_bounds_are_on_their_sides_and_close():
    x = np.linspace(-690, 690, 200_001)
    ratio = numba.vectorize(lambda x: exp_at_most(x))(x) / np.exp(x)
    assert 1 - 1e-12 < ratio.min() <= ratio.max() < 1.07
    gap = x - numba.vectorize(lambda x: log_at_least(x))(np.exp(x))
    assert -1e-12 < gap.min() <= gap.max() < 0.06
