"""The non-spatial models."""

import numpy as np
import pymc as pm
import pytest
from helpers import pointwise
from scipy import integrate, special, stats

import scr_models as scr


@pytest.mark.parametrize("sigma_p", [0.05, 1, 4, 10])
@pytest.mark.parametrize("p0", [0.002, 0.3])
def test_mh_quadrature_holds_for_wide_mixtures(sigma_p, p0):
    data = scr.read_histories(["1" * k + "0" * (20 - k) for k in (1, 7, 20)])

    def logit_normal(k):
        def integrand(z):
            x = special.logit(p0) + sigma_p * z
            return np.exp(k * special.log_expit(x) + (20 - k) * special.log_expit(-x)) * stats.norm.pdf(z)

        return integrate.trapezoid(integrand(z := np.linspace(-30, 30, 60_001)), z)

    def beta(k):
        a, b = 1 / (sigma_p**2 * (1 - p0)), 1 / (sigma_p**2 * p0)
        return np.exp(special.betaln(a + k, b + 20 - k) - special.betaln(a, b))

    for mixture, chance in {"logit_normal": logit_normal, "beta": beta}.items():
        histories, _, log_p_star = pointwise(scr.mh(data, mixture=mixture), p0=p0, sigma_p=sigma_p)
        np.testing.assert_allclose(histories, np.log([chance(k) / (1 - chance(0)) for k in (1, 7, 20)]), atol=1e-4)
        assert log_p_star == pytest.approx(np.log(1 - chance(0)), abs=1e-4)


def test_a_missing_covariate_is_integrated_over():
    data = scr.read_histories({"history": ["110", "100", "011"], "mass": [1.0, None, 2.5]})
    model = scr.individual_covariate(data, "mass", distribution=pm.Gamma.dist(4, 2), priors={"p0": 0.2, "p0_coef": 0.5})

    def mean(function):
        return stats.gamma(4, scale=0.5).expect(lambda x: function(special.expit(special.logit(0.2) + 0.5 * x)))

    histories, covariates, _ = pointwise(model)
    p_star, p = mean(lambda p: 1 - (1 - p) ** 3), special.expit(special.logit(0.2) + 0.5)
    assert (histories[1], covariates[1]) == pytest.approx(
        (np.log(mean(lambda p: p * (1 - p) ** 2) / p_star), 0), abs=1e-5
    )
    assert covariates[0] == pytest.approx(
        np.log(stats.gamma(4, scale=0.5).pdf(1) * (1 - (1 - p) ** 3) / p_star), abs=1e-5
    )


def test_a_covariate_outside_its_stated_distribution():
    data = scr.read_histories({"individual": ["a", "b"], "history": ["011", "100"], "mass": [2.0, 12.0]})
    with pytest.raises(scr.DataError, match="Animal 'b' has mass = 12, outside its stated distribution"):
        scr.individual_covariate(data, "mass", distribution=pm.Uniform.dist(0, 10))
