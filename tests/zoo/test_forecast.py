"""Forecasts, against the moments of a branching process."""

import numpy as np
import pymc as pm
import pytest
from cases import SPACE, TRAPS
from helpers import fit, mle

import scr_models as scr

DATA = scr.simulate_open_histories({"N_super": 400, "p": 0.6, "phi": 0.7, "f": 0.4}, sessions=5, removal=0.05, seed=1)


def test_a_quota_deaths_and_recruits_have_their_means_and_variances():
    idata = fit(scr.jolly_seber(DATA, priors={"phi": 0.7, "f": 0.4}))
    future = scr.forecast(idata, 2, removals=[10, 30], below=150)
    left = idata.posterior["N"][..., -1] - np.sum(DATA.removed & (DATA.matrix[:, -1] > 0)) - 10
    first, second = future["N"].transpose("session", ...)
    for before, after in ((left, first), (first - 30, second)):
        z = ((after - 1.1 * before) / np.sqrt(before * (0.21 + 0.4))).to_numpy()
        assert (z.mean(), z.std()) == pytest.approx((0, 1), abs=0.05)
    assert future["p_below"][1] == np.mean(np.minimum(first, second).to_numpy() < 150)
    assert list(future["session"]) == ["6", "7"]
    assert scr.plot_forecast({"quota": future}).get_legend().get_texts()[0].get_text() == "quota"


def test_a_quota_cannot_take_more_than_there_are():
    future = scr.forecast(fit(scr.jolly_seber(DATA), draws=50), 2, removals=10_000)
    assert not future["N"].any()
    assert future["removed"][..., 0].max() < 1000


def test_a_trend_runs_on_and_a_random_walk_spreads():
    data = scr.simulate_open_histories({"N_super": 4000, "p": 0.6, "phi": 0.7, "f": 0.4}, sessions=4, seed=1)
    priors = {"phi": 0.7, "f": 0.4, "f_coef": [0.1], "f_sd": 0.2, "f_z": pm.Normal.dist(0, 1e-4)}
    idata = fit(scr.jolly_seber(data, formula="f ~ T + rw(session)", priors=priors), draws=200)
    with pytest.warns(scr.FitWarning, match="extrapolation"):
        N = scr.forecast(idata, 4)["N"].to_numpy().reshape(-1, 4)
    log_f = np.log(N[:, 1:] / N[:, :-1] - 0.7)
    np.testing.assert_allclose(log_f.mean(axis=0), np.log(0.4) + 0.1 * np.arange(4, 7), atol=0.05)
    np.testing.assert_allclose(log_f.std(axis=0), 0.2 * np.sqrt([2, 3, 4]), rtol=0.1)


def test_animals_in_poor_habitat_die_sooner():
    truth = {"p0": 0.3, "sigma": 80, "phi": 0.6, "phi_coef": [-3.0], "f": 0.0}
    data = scr.simulate_open(
        TRAPS, SPACE, truth | {"N_super": 300}, occasions={1: 3, 2: 3}, formula="phi ~ east", seed=1
    )
    idata = fit(scr.scr_open(data, SPACE, formula="phi ~ east", priors=truth), draws=50)
    survival = 1 / (1 + np.exp(3 * SPACE.covariates["east"].to_numpy()) / 1.5)
    last = scr.density_draws(idata, session=2).mean(("chain", "draw"))
    animals = SPACE.cell_area * np.array([last.sel(x=x, y=y, method="nearest").item() for x, y in SPACE.xy])
    np.testing.assert_allclose(
        scr.forecast(idata, 2)["N"].mean(("chain", "draw")), [animals @ survival**k for k in (1, 2)], rtol=0.02
    )
    with pytest.raises(scr.DataError, match="whole landscape"):
        scr.predict(idata, "D", {"session": [1]})


def test_a_model_without_recruits_or_draws_has_no_forecast():
    for result, message in ((fit(scr.cjs(DATA), draws=20), "recruitment"), (mle(scr.jolly_seber(DATA)), "scr.fit")):
        with pytest.raises(scr.DataError, match=message):
            scr.forecast(result, 3)
