"""The non-spatial models."""

from functools import partial

import numpy as np
import pymc as pm
import pytest
from helpers import fit, mle, pointwise
from scipy import integrate, special, stats

import scr_models as scr
from benchmarks import analyses, nature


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


SEASONS = nature.trapping(
    np.random.default_rng(0), nature.Life(120, (2020, 2021), change=0.5), lam0=0.8, uneven=False, removal=0.1
)


@pytest.mark.parametrize("factory", [scr.m0, partial(scr.mh, mixture="beta", priors={"sigma_p": 0.5})])
def test_sessions_with_their_own_detection_are_each_fitted_as_if_alone(factory):
    data, baseline = analyses.captures(SEASONS.tables, {})["data"], "p" if factory is scr.m0 else "p0"
    both, alone = (
        mle(factory(data, formula=f"{baseline} ~ session")),
        [mle(factory(data.session(name))) for name in data.sessions],
    )
    for name, one in zip(data.sessions, alone, strict=True):
        tolerance = 1e-3 if factory is scr.m0 else 0.02  # a shift in the logit does not keep a beta distribution
        np.testing.assert_allclose(
            both.table.loc[[f"N[{name}]", f"E_N[{name}]"], "estimate"],
            one.table.loc[["N", "E_N"], "estimate"],
            rtol=tolerance,
        )


def test_a_robust_design_is_the_same_closed_model_as_its_sessions():
    rows = SEASONS.tables["captures"][["session", "individual", "occasion", "removed"]].drop_duplicates()
    in_one_run = rows.assign(occasion=rows["occasion"] + 4 * (rows["session"] - 2020)).drop(columns="session")
    robust = scr.read_histories(in_one_run, occasions={"occasion": range(1, 9), "session": [2020] * 4 + [2021] * 4})
    with pytest.warns(scr.DataWarning, match="each is fitted as a closed population"):
        models = [
            scr.mb(robust),
            scr.mb(scr.read_histories(rows)),
            scr.mb(analyses.captures(SEASONS.tables, {})["data"]),
        ]
    assert [mle(model).loglik for model in models] == pytest.approx([mle(models[0]).loglik] * 3)
    idata = fit(models[0], draws=200)
    assert (
        idata.posterior["N"].min(("chain", "draw")) >= rows.groupby("session")["individual"].nunique().to_numpy()
    ).all()
    assert scr.trend(idata)["lower"].item() < 0.5 < scr.trend(idata)["upper"].item()
