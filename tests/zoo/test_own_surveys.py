"""A population and its surveys as parts of a user's own model."""

import numpy as np
import pymc as pm
import pytest
from helpers import assert_same_posterior, fit, mle, uncompiled

import scr_models as scr
from benchmarks import analyses, nature

FIELD = nature.combining(np.random.default_rng(2), nature.Life(70, forest=0.5))
CELLS = nature.habitat().iloc[::53].set_axis([f"L{k}" for k in range(8)])
TABLES = FIELD.tables | {"table": FIELD.tables["table"].drop(columns=["forest", "size"]).join(CELLS, on="Sample.Label")}
SURVEYS, SPACE = analyses.several(TABLES, {}).values()
CAMERAS, NETS, LINES = SURVEYS.values()


def own_model():
    with pm.Model() as model:
        reach, liking, bait = pm.Gamma("reach", mu=60, sigma=30), pm.Normal("liking"), pm.Normal("bait")
        lam0 = pm.LogNormal("rate") * pm.math.exp(bait * CAMERAS.traps["cover"].to_numpy())
        animals = scr.Population(SPACE, log_density=liking * SPACE.covariates["forest"].to_numpy())
        animals.observe(
            cameras=scr.Traps(CAMERAS, lam0=lam0, sigma=reach),
            nets=scr.Traps(NETS, sigma=reach),
            lines=scr.Transects(LINES),
        )
    return model


def test_mle_reads_a_users_model_and_meets_the_factorys():
    ours, theirs = mle(own_model()), mle(scr.integrated(SURVEYS, SPACE, formula=["D ~ forest", "lam0_cameras ~ cover"]))
    assert (ours.loglik, ours.n_parameters) == (pytest.approx(theirs.loglik, abs=1e-4), theirs.n_parameters)
    names = {
        "reach": "sigma",
        "liking": "D_coef[forest]",
        "bait": "lam0_cameras_coef[cover]",
        "rate": "lam0_cameras",
        "E_D": "E_D",
    }
    np.testing.assert_allclose(
        ours.table.loc[list(names)], theirs.table.loc[list(names.values())], rtol=0.01, atol=1e-3
    )


def test_it_is_sampled_mapped_saved_and_reported(tmp_path):
    assert_same_posterior(model := own_model())
    scr.save(idata := fit(model, draws=60, tune=100, chains=2), tmp_path / "fit.nc")
    loaded = scr.load(tmp_path / "fit.nc")
    assert float(scr.density_surface(loaded, "expected")["mean"].mean()) == pytest.approx(
        float(idata.posterior["E_D"].mean()), rel=1e-3
    )
    assert scr.goodness_of_fit(loaded, draws=4).between(0, 1).all()
    with pytest.raises(scr.DataError, match="your own expression"):
        scr.predict(loaded, "D", {"forest": [0]})


def test_a_formula_of_density_predicts_and_the_reference_keeps_the_users_variables():
    space = scr.StateSpace.from_buffer(NETS, 150, spacing=110).with_covariates(forest=lambda x, y: x / 400)
    with pm.Model() as model:
        pm.Normal("measured", reach := pm.Gamma("reach", mu=60, sigma=30), 5, observed=55)
        scr.Population(space, density="D ~ forest").observe(nets=scr.Traps(NETS, sigma=reach))
    with uncompiled():
        ours, theirs = (one.compile_logp()(model.initial_point(0)) for one in (model, scr.reference_model(model)))
    assert ours == pytest.approx(theirs, abs=1e-4)
    idata = fit(model, draws=50, tune=100, chains=2)
    np.testing.assert_allclose(
        scr.predict(idata, "D", {"forest": [0.5]})[..., 0],
        idata.posterior["D0"] * np.exp(0.5 * idata.posterior["D_coef"][..., 0]),
    )
    with pytest.raises(scr.DataError, match="measured"):
        scr.mle(model)


def test_what_cannot_be_meant_is_refused():
    with pm.Model(), pytest.raises(scr.DataError, match="pass it to that survey"):
        pm.HalfNormal("sigma", 100)
        scr.Population(SPACE).observe(nets=scr.Traps(NETS))
    with pm.Model(), pytest.raises(scr.DataError, match="and not shape"):
        scr.Population(SPACE).observe(nets=scr.Traps(NETS, shape=2))
    with pm.Model() as model:
        scr.Population(SPACE).observe(nets=scr.Traps(NETS, lam0=pm.LogNormal("by_trap", shape=16)))
    with pytest.raises(scr.DataError, match="may be a random effect"):
        scr.mle(model)
