"""Smooths, random effects, offsets and density by class, against answers from outside."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from cases import SPACE, TRAPS
from helpers import assert_converged, fit, mle
from scipy.special import expit, logsumexp
from scipy.stats import halfnorm, norm

import scr_models as scr

FIELD = scr.StateSpace.from_polygon([(0, 0), (2000, 0), (2000, 2000), (0, 2000)], spacing=100).with_covariates(
    patch=lambda x, y: np.sin(x / 300) * np.cos(y / 350),
    quality=lambda x, y: 1 + x / 500,
    plot=lambda x, y: (x // 400).astype(int).astype(str),
)


@pytest.mark.parametrize("strength", [0, 1.5])
def test_a_smooth_finds_patches_and_stays_flat_without_them(strength):
    points = scr.simulate_points(FIELD, {"N": 500, "D_coef": strength}, formula="D ~ patch", seed=1)
    idata = fit(scr.point_process(points, FIELD, "D ~ s(x, y)"), draws=400)
    assert_converged(idata)
    cells = pd.DataFrame(FIELD.xy, columns=["x", "y"])
    surface = np.log(scr.predict(idata, "D", cells)).mean(("chain", "draw")).to_numpy()
    assert np.std(surface - strength * FIELD.covariates["patch"]) < (0.25 if strength else 0.08)
    assert "s(x, y)" in scr.plot_effect(idata).get_title()


def test_a_random_effects_sd_has_the_posterior_that_quadrature_gives():
    points = scr.simulate_points(FIELD, {"N": 300, "D_sd": 0.6}, formula="D ~ (1 | plot)", seed=2)
    idata = fit(scr.point_process(points, FIELD, "D ~ (1 | plot)"))
    assert idata.posterior.attrs["sampler"] == "split HMC"
    # Given their total, the plots' counts are multinomial. Importance sampling sums the effects out.
    counts, rng = np.bincount((points["x"] // 400).astype(int)), np.random.default_rng(0)
    shares = rng.dirichlet(counts, 20_000)
    effects, sds = np.log(shares) - np.log(shares).mean(axis=1, keepdims=True), np.linspace(0.02, 5, 500)
    evidence = [logsumexp(norm.logpdf(effects, 0, sd).sum(axis=1)) + np.log(sd) for sd in sds] + halfnorm.logpdf(sds)
    weights, draws = np.exp(evidence - logsumexp(evidence)), idata.posterior["D_sd"]
    spread = np.sqrt(weights @ sds**2 - (weights @ sds) ** 2)
    assert float(draws.mean()) == pytest.approx(weights @ sds, abs=0.1 * spread)
    assert float(draws.std()) == pytest.approx(spread, rel=0.1)
    typical = scr.predict(idata, "D", {"plot": [None]})
    np.testing.assert_allclose(typical[..., 0], idata.posterior["D0"])
    assert len(scr.plot_effect(idata).get_xticks()) == 5


def test_an_offset_is_a_slope_fixed_at_one():
    points = scr.simulate_points(FIELD, {"N": 200}, formula="D ~ offset(log(quality))", seed=1)
    offset = mle(scr.point_process(points, FIELD, "D ~ offset(log(quality))"))
    fixed = mle(scr.point_process(points, FIELD, "D ~ log(quality)", priors={"D_coef": 1}))
    assert offset.loglik == pytest.approx(fixed.loglik)
    assert offset.table.loc["D0", "estimate"] == pytest.approx(
        200 / (FIELD.cell_area * FIELD.covariates["quality"].sum()), rel=1e-4
    )


def test_an_offset_on_the_hazard_is_effort():
    traps = TRAPS.assign(exposure=np.tile([500, 2000], 8))
    truth, term = {"N": 40, "lam0": 4e-4, "sigma": 80}, "lam0 ~ offset(log(exposure))"
    data = scr.simulate_captures(traps, SPACE, truth, occasions=3, detector="count", formula=term, seed=1)
    effort = data.effort.assign(effort=np.repeat(traps["exposure"], 3).to_numpy())
    as_effort = scr.read_captures(data.captures, TRAPS, effort=effort, detector="count")
    ours, theirs = mle(scr.scr_discrete(data, SPACE, formula=term)), mle(scr.scr_discrete(as_effort, SPACE))
    np.testing.assert_allclose(ours.table.loc[theirs.table.index], theirs.table, rtol=2e-3)


def test_density_by_class_equals_a_fit_to_each_class():
    truth = {"N": 160, "p0": 0.3, "sigma": 80, "D_coef": [0.3, 0.6, -1.2]}
    data = scr.simulate_captures(
        TRAPS, SPACE, truth, occasions=5, formula="D ~ sex * east", covariates={"sex": ["female", "male"]}, seed=1
    )
    together = mle(scr.scr_discrete(data, SPACE, formula=["D ~ sex * east", "p0 ~ sex", "sigma ~ sex"]))
    for sex in ("female", "male"):
        alone = scr.read_captures(data.captures[data.captures["sex"] == sex], TRAPS, occasions=5)
        alone = mle(scr.scr_discrete(alone, SPACE, formula="D ~ east"))
        np.testing.assert_allclose(together.table.loc[f"E_D_by_class[{sex}]"], alone.table.loc["E_D"], rtol=5e-3)
        ours, theirs = (
            scr.density_surface(together, "expected", animal_class=sex),
            scr.density_surface(alone, "expected"),
        )
        np.testing.assert_allclose(ours.to_dataarray(), theirs.to_dataarray(), rtol=1e-2)


def test_the_sex_ratio_may_change_between_sessions_and_unsexed_animals_follow_it():
    truth = {"N": 200, "p0": 0.3, "sigma": 80, "D_coef": [-1, 0, 2]}
    options = {"occasions": {1: 4, 2: 4}, "formula": "D ~ sex * session", "covariates": {"sex": ["f", "m"]}}
    data = scr.simulate_captures(TRAPS, SPACE, truth, seed=1, **options)
    rows = data.captures.assign(sex=lambda table: table["sex"].where(table["individual"].astype(int) % 4 > 0))
    model = scr.scr_discrete(scr.read_captures(rows, TRAPS, occasions=4), SPACE, formula="D ~ sex * session")
    idata = fit(model, draws=200)
    posterior = idata.posterior
    np.testing.assert_allclose(
        posterior["sex_share"].sel(sex_level="m").mean(("chain", "draw")), expit([-1, 1]), atol=0.15
    )
    np.testing.assert_allclose(posterior["N_by_class"].sum("class"), posterior["N"])
    np.testing.assert_allclose(
        posterior["N_by_class"].mean(("chain", "draw")), posterior["E_N_by_class"].mean(("chain", "draw")), rtol=0.05
    )
    for kind, total in {"realised": "N", "expected": "E_N"}.items():
        sums = scr.density_draws(idata.isel(draw=slice(10)), kind).sum(("y", "x")) * SPACE.cell_area
        np.testing.assert_allclose(sums, posterior[total][:, :10])


def test_density_refuses_a_measurement():
    mass = {"mass": pm.Normal.dist(5, 1)}
    data = scr.simulate_captures(TRAPS, SPACE, {"N": 30, "p0": 0.3, "sigma": 80}, occasions=4, covariates=mass, seed=1)
    with pytest.raises(scr.DataError, match="mass is a measurement"):
        scr.scr_discrete(data, SPACE, formula="D ~ mass")
