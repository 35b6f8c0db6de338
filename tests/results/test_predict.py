"""Predictions, and expected maps of other land."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
from cases import SEXES, SPACE, TRAPS, built
from helpers import fit, mle

import scr_models as scr

LAND = SPACE.with_covariates(soil=lambda x, y: np.where(y > 150, "peat", "clay"), north=lambda x, y: y)
FORMULAS = ["D ~ bs(east, df=3) + sex * soil + session + s(north, k=4)", "sigma ~ sex"]
RELEASED = Path(__file__).parents[1] / "released" / "d633493" / "fits"


@pytest.fixture(scope="module")
def idata():
    truth = {"N": 120, "p0": 0.3, "sigma": 80}
    data = scr.simulate_captures(TRAPS, SPACE, truth, occasions={"a": 4, "b": 4}, covariates=SEXES, seed=1)
    return fit(scr.scr_discrete(data, LAND, formula=FORMULAS), draws=15, tune=30, chains=2)


@pytest.mark.parametrize("choice", [{}, {"session": "b", "animal_class": "male"}])
def test_the_fitted_state_space_gives_the_fitted_surface(idata, choice):
    ours, fitted = (scr.density_draws(idata, "expected", space=space, **choice) for space in (LAND, None))
    np.testing.assert_allclose(ours, fitted, rtol=1e-8)


def test_predict_gives_the_same_at_the_cells_and_in_a_new_process(idata, tmp_path):
    table = LAND.covariates.assign(sex="male", session="b")
    draws, surface = (
        scr.predict(idata, "D", table),
        scr.density_draws(idata, "expected", session="b", animal_class="male"),
    )
    x, y = (draws["row"].copy(data=axis) for axis in LAND.xy.T)
    np.testing.assert_allclose(draws, surface.sel(x=x, y=y, method="nearest"))
    scr.save(idata, tmp_path / "fit.nc")
    table.to_csv(tmp_path / "cells.csv", index=False)
    code = "import numpy, scr_models as s; numpy.save('D', s.predict(s.load('fit.nc'), 'D', 'cells.csv'))"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    np.testing.assert_allclose(np.load(tmp_path / "D.npy"), draws)


def test_detection_is_predicted_on_its_natural_scale(idata):
    sigma, posterior = scr.predict(idata, "sigma", {"sex": ["female", "Male"]}), idata.posterior
    np.testing.assert_allclose(sigma[..., 0], posterior["sigma"])
    np.testing.assert_allclose(sigma[..., 1], posterior["sigma"] * np.exp(posterior["sigma_coef"][..., 0]))
    np.testing.assert_allclose(scr.predict(idata, "p0")[..., 0], posterior["p0"])


def test_a_changed_landscape_changes_a_region_by_its_slope(idata):
    choice, south = {"session": "a", "animal_class": "female"}, shapely.box(-240, -240, 540, 120)
    before, after = (
        scr.region_abundance(idata, south, "expected", space=space, **choice)["N"][..., 0]
        for space in (None, LAND.with_covariates(soil=np.full(len(LAND), "peat")))
    )
    np.testing.assert_allclose(after / before, np.exp(idata.posterior["D_coef"].sel(D_term="soil[T.peat]")))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"soil": "sand"}, "unknown level 'sand'"),
        ({"east": np.nan}, "east must be a number"),
        ({"sex": None}, "sex is missing"),
    ],
)
def test_faulty_covariates_are_refused_by_name(idata, change, message):
    with pytest.raises(scr.DataError, match=message):
        scr.predict(idata, "D", {"east": 0, "north": 0, "soil": "peat", "sex": "male", "session": "a"} | change)


def test_other_land_needs_the_covariates_and_warns_past_those_sampled(idata):
    with pytest.raises(scr.DataError, match="needs soil"):
        scr.density_surface(idata, "expected", space=SPACE)
    with pytest.raises(scr.DataError, match="use 'expected'"):
        scr.density_surface(idata, space=LAND)
    with pytest.warns(scr.FitWarning, match="north runs from .* beyond"):
        scr.plot_density(idata, "expected", session="a", space=LAND.with_covariates(north=lambda x, y: 2 * y))


def test_a_fit_of_format_1_predicts_where_its_terms_allow():
    old = scr.load(RELEASED / "scr_inhomogeneous.nc")
    slopes = old.posterior["D_coef"] @ pd.Series([0.5, 0.25], old.posterior.indexes["D_term"]).to_xarray()
    np.testing.assert_allclose(scr.predict(old, "D", {"east": 0.5})[..., 0], old.posterior["D0"] * np.exp(slopes))
    old = scr.load(RELEASED / "scr_discrete.nc")
    np.testing.assert_allclose(scr.predict(old, "sigma", {"sex": "female"})[..., 0], old.posterior["sigma"])
    with pytest.raises(scr.DataError, match="your own expression"):
        scr.predict(scr.load(RELEASED / "custom.nc"), "D")


def test_an_estimate_predicts_its_own_table():
    estimate = mle(built("cost")[1])
    for parameter, row in {"sigma": "sigma", "lam0": "lam0", "D": "E_D"}.items():
        draws, (value, _, low, high) = scr.predict(estimate, parameter), estimate.table.loc[row]
        assert float(draws.median()) == pytest.approx(value)
        np.testing.assert_allclose(draws.quantile([0.025, 0.975]), [low, high], rtol=0.05)
    whole = scr.region_abundance(estimate, shapely.box(-240, -240, 540, 540), "expected")["N"]
    assert float(whole.median()) == pytest.approx(estimate.table.loc["E_N", "estimate"])
    with pytest.raises(scr.DataError, match="kind='expected'"):
        scr.plot_density(estimate)
