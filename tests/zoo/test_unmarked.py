"""Unmarked counts."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from helpers import fit, grid_traps, uncompiled

import scr_models as scr

TRAPS = grid_traps(6)
SPACE = scr.StateSpace.from_buffer(TRAPS, 225, spacing=50).with_covariates(
    ridge=lambda x, y: np.sin(x / 70) + np.cos(y / 110)
)


@pytest.fixture(scope="module")
def counts():
    return scr.simulate_counts(TRAPS, SPACE, {"N": 20, "lam0": 0.5, "sigma": 60}, occasions=4, seed=1)


def counts_model(data, **options):
    return scr.spatial_counts(data, SPACE, M=80, priors={"sigma": pm.Gamma.dist(mu=60, sigma=4)}, **options)


def test_unmarked_counts_urge_a_prior_and_refuse_mle(counts):
    with pytest.warns(scr.FitWarning, match="informative prior"):
        model = scr.spatial_counts(counts, SPACE)
    with pytest.raises(scr.DataError, match="cannot be summed out"):
        scr.mle(model)


def test_goodness_of_fit_tells_poisson_counts_from_bursts(counts):
    def p_value(data):
        idata = fit(counts_model(data, counts="poisson"), draws=200, tune=50, chains=1)
        return scr.goodness_of_fit(idata, draws=200)["trap_by_occasion"]

    bursts = np.zeros_like(counts.matrix)
    bursts[:, 0] = counts.matrix.sum(axis=1)
    assert 0.05 < p_value(counts) < 0.95
    assert p_value(replace(counts, matrix=bursts)) < 0.01


@pytest.mark.thorough
def test_the_counts_step_works_in_pm_sample(counts):
    model = counts_model(counts)
    options = {"random_seed": 1, "progressbar": False, "compute_convergence_checks": False}
    with uncompiled():
        stock = pm.sample(1000, tune=50, chains=1, step=scr.CountsStep(model=model), model=model, **options)
    ours = fit(model, draws=800, tune=50, chains=2).posterior["N"]
    assert float(stock.posterior["N"].mean()) == pytest.approx(float(ours.mean()), abs=0.2 * float(ours.std()))


def test_the_counts_step_advances_natural_values(counts):
    model, rng = counts_model(counts), np.random.default_rng(1)
    step = scr.CountsStep(model=model)
    state = {name: pm.draw(model[name], random_seed=1, mode="FAST_COMPILE") for name in ("cell", "offset")}
    state |= {"N": 20, "lam0": 0.5, "sigma": 60.0}
    after = step.advance(state, rng)
    assert after.keys() == state.keys() | {"psi"}
    assert len({int(step.advance(after, rng)["N"]) for _ in range(20)}) > 1
