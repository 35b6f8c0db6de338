"""The likelihood against brute force, and within the bounds of its shortcuts."""

import itertools
import math

import numpy as np
import pytest
from helpers import fit, grid_traps, pointwise
from scipy import special

import scr_models as scr
from scr_models.likelihood.detection import DETECTIONS
from scr_models.likelihood.kernel.passes import GRADIENT
from scr_models.model.changes import specification_of

TRAPS = {"trap": ["A", "B"], "x": [0, 100], "y": [0, 0]}
TINY = {"individual": ["a", "a", "b"], "trap": ["A", "B", "B"], "occasion": [1, 2, 2]}
CELLS = np.array([[0, 50], [100, 50], [200, 50.0]])


def augmented(p0, sigma, psi, M):
    """The joint probability of the augmented data, for each N, summed over every indicator and centre."""
    p = p0 * np.exp(-((CELLS[:, None] - [[0, 0], [100, 0]]) ** 2).sum(axis=2) / (2 * sigma**2))
    y, by_N = np.zeros((M, 2, 2)), np.zeros(M + 1)
    y[0, 0, 0] = y[0, 1, 1] = y[1, 1, 1] = 1
    for real, cell in itertools.product(itertools.product([0, 1], repeat=M), itertools.product(range(3), repeat=M)):
        chance = (np.array(real)[:, None] * p[list(cell)])[..., None]
        by_N[sum(real)] += np.where(y, chance, 1 - chance).prod() * np.where(real, psi, 1 - psi).prod() / 3**M
    return by_N


def tiny_model(**priors):
    return scr.scr_discrete(scr.read_captures(TINY, TRAPS), scr.StateSpace.from_points(CELLS), M=5, priors=priors)


@pytest.mark.parametrize("form", [lambda model: model, scr.reference_model])
def test_both_likelihoods_equal_the_sum_over_indicators(form):
    model = form(tiny_model())
    point = {"p0_logodds__": special.logit(0.4), "sigma_log__": np.log(90), "psi_logodds__": special.logit(0.6)}
    logp = model.compile_fn(model.observedlogp, mode="FAST_COMPILE")(point)
    assert logp == pytest.approx(np.log(math.comb(5, 2) * augmented(0.4, 90, 0.6, 5).sum()), abs=1e-9)


def test_draws_of_N_and_of_centres_are_exact():
    idata = fit(tiny_model(p0=0.4, sigma=90), draws=2500)
    by_N = augmented(0.4, 90, 0.5, 5) * special.beta(np.arange(6) + 1, 6 - np.arange(6))
    np.testing.assert_allclose(np.bincount(idata.posterior["N"].values.ravel()) / 1e4, by_N / by_N.sum(), atol=0.02)
    a, b = 0.4 * np.exp(-((CELLS[:, None] - [[0, 0], [100, 0]]) ** 2).sum(axis=2) / (2 * 90**2)).T
    weights = (1 - a) ** 2 * b * (1 - b)
    x = scr.activity_centres(idata).sel(individual="b", axis="x").values
    np.testing.assert_allclose([np.mean(x == at) for at in CELLS[:, 0]], weights / weights.sum(), atol=0.015)


@pytest.mark.parametrize("detection", DETECTIONS)
def test_no_parameter_value_gives_nan(detection):
    engine = specification_of(
        scr.scr_discrete(scr.read_captures(TINY, TRAPS), scr.StateSpace.from_points(CELLS), detection=detection)
    ).engines.lead.runner
    inputs = specification_of(tiny_model()).engines.lead.inputs({"p0": 0.5, "sigma": 1.0})
    for theta in itertools.product([-700, -1e-300], [-300, -20, 300], [-30, 30]):
        extreme = inputs._replace(theta=np.array(theta, dtype=float)[:, None])
        result = engine.forward(extreme, GRADIENT)
        assert not np.isnan([*result.out, *engine.gradient(extreme, result, np.ones(5)).theta.ravel()]).any(), theta


@pytest.mark.parametrize("detection", DETECTIONS)
def test_tables_and_cut_offs_keep_each_animal_within_1e_5(detection):
    """A survey wide enough that most cells and traps are skipped, against the plain sum over all of them."""
    traps, rule = grid_traps(14, 150), DETECTIONS[detection]
    space = scr.StateSpace.from_buffer(traps, 400, spacing=50)
    data = scr.simulate_captures(traps, space, {"N": 40, "p0": 0.3, "sigma": 90}, occasions=5, seed=1)
    model = scr.scr_discrete(data, space, detection=detection)
    y, apart = (
        specification_of(model).engines.lead.observed["y"].value,
        np.linalg.norm(space.xy[:, None] - data.layouts[0].xy, axis=2),
    )
    for sigma, baseline in itertools.product([45, 90, 200, 2000], [0.01, 0.9]):
        linked = np.log(baseline) if rule.baseline == "lam0" else special.logit(baseline)
        hazard = np.maximum(rule.hazard(apart, [rule.intercept(linked), np.log(sigma), np.log(3)]), 1e-300)
        p_star = -np.expm1(-5 * hazard.sum(axis=1)).mean()
        exact = special.logsumexp(y @ np.log(-np.expm1(-hazard)).T - (5 - y) @ hazard.T, axis=1) - np.log(
            len(space) * p_star
        )
        histories, _, log_p_star = pointwise(model, sigma=sigma, shape=3, **{rule.baseline: baseline})
        np.testing.assert_allclose(histories, exact, atol=1e-5, rtol=1e-7)
        assert log_p_star == pytest.approx(np.log(p_star), abs=1e-6)
