"""The likelihood against brute force, at extremes, and within the bounds of its shortcuts."""

import itertools
import math
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from helpers import fit, grid_traps, pointwise
from scipy import integrate, special, stats
from scr_models.sampling.series import fit_series
from test_kernel import assert_agree, random_survey

import scr_models as scr
from scr_models.likelihood.detection import DETECTIONS
from scr_models.likelihood.kernel.passes import GRADIENT
from scr_models.modelling.changes import family_of
from scr_models.sampling.optimise import find_peak
from scr_models.sampling.posterior import Posterior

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


@pytest.mark.parametrize(
    ("detection", "detector"), [("halfnormal", "proximity"), ("exponential_hazard", "count"), ("hazard_rate", "multi")]
)
@pytest.mark.parametrize(("row", "value"), [(1, -2.0), (1, 12.0), (0, -25.0), (0, -1e-7)])
def test_the_kernel_is_right_at_extremes(detection, detector, row, value):
    survey, inputs = random_survey(5, detection, detector)
    inputs.theta[row] = value
    if detector == "count":
        survey = replace(survey, animals=[replace(own, count=own.count * 2000) for own in survey.animals])
    assert_agree(survey, inputs, np.ones(11), tolerance=1e-5 if detector != "count" else 1e-4)


@pytest.mark.parametrize("detection", DETECTIONS)
def test_no_parameter_value_gives_nan(detection):
    engine = family_of(
        scr.scr_discrete(scr.read_captures(TINY, TRAPS), scr.StateSpace.from_points(CELLS), detection=detection)
    ).engine
    inputs = family_of(tiny_model()).inputs({"p0": 0.5, "sigma": 1.0})
    for theta in itertools.product([-700, -1e-300], [-300, -20, 300], [-30, 30]):
        own = inputs._replace(theta=np.array(theta, dtype=float)[:, None])
        result = engine.forward(own, GRADIENT)
        assert not np.isnan([*result.out, *engine.gradient(own, result, np.ones(5)).theta.ravel()]).any(), theta


@pytest.mark.parametrize("detection", DETECTIONS)
def test_tables_and_cut_offs_keep_each_animal_within_1e_5(detection):
    """A survey wide enough that most cells and traps are skipped, against the plain sum over all of them."""
    traps, rule = grid_traps(14, 150), DETECTIONS[detection]
    space = scr.StateSpace.from_buffer(traps, 400, spacing=50)
    data = scr.simulate_captures(traps, space, {"N": 40, "p0": 0.3, "sigma": 90}, occasions=5, seed=1)
    model = scr.scr_discrete(data, space, detection=detection)
    y, apart = family_of(model).support.observed(), np.linalg.norm(space.xy[:, None] - data.layouts[0].xy, axis=2)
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


def test_the_kernel_is_right_without_vector_extensions():
    code = "import test_kernel as own; own.assert_agree(*own.random_survey(1, 'halfnormal', 'multi'), own.np.ones(11))"
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parent, env=environment).returncode == 0


@pytest.mark.parametrize(("detection", "p0"), [("halfnormal", 0.1), ("halfnormal", 0.9), ("exponential", 0.25)])
def test_scr0_integrates_density_to_a_thousandth(detection, p0):
    traps = grid_traps(5)
    truth = {"N": 40, "p0": p0, "sigma": 55}
    data = scr.simulate_captures(
        traps, scr.StateSpace.from_buffer(traps, 250), truth, occasions=12, continuous=True, seed=4
    )
    fine = scr.scr_discrete(data, scr.StateSpace.from_buffer(data, 800, spacing=4), detection=detection)
    chosen, exact = (scr.mle(own).table.loc["E_D", "estimate"] for own in (scr.scr0(data, detection=detection), fine))
    assert chosen == pytest.approx(exact, rel=1e-3)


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


@pytest.mark.parametrize("transect", ["line", "point"])
def test_binned_and_left_truncated_distances_have_their_closed_form(transect):
    data = scr.read_distances(
        {"distance": [12, 30, 70]}, width=80, left=10, bins=[10, 20, 50, 80], effort=1, transect=transect
    )
    mass = np.diff((stats.norm if transect == "line" else stats.rayleigh)(scale=25).cdf([10, 20, 50, 80]))
    np.testing.assert_allclose(
        pointwise(scr.distance_sampling(data), sigma=25)[0], np.log(mass / mass.sum()), atol=1e-8
    )


def test_a_gradient_of_the_posterior_calls_the_kernel_once(example_model):
    ops = [type(node.op).__name__ for node in Posterior(example_model, family_of(example_model)).graph.apply_nodes]
    assert (ops.count("Likelihood"), ops.count("LikelihoodGradient")) == (1, 1)


def test_the_series_keeps_the_posterior_within_its_tolerance(example_model):
    posterior = Posterior(example_model, family_of(example_model))
    peak = find_peak(posterior.density, posterior.start)
    points = peak.x + np.random.default_rng(0).normal(0, 3, (300, 3)) @ peak.root.T
    exact = [np.hstack(posterior(x)[:-2]) for x in points]
    assert posterior.use_series(peak.x, peak.root, 1)
    found = np.array([np.hstack(posterior(x)[:-2]) for x in points])
    np.testing.assert_allclose(found[:, 0], np.array(exact)[:, 0], atol=1e-4, rtol=0)
    np.testing.assert_allclose(found[:, 1:4] @ peak.root, np.array(exact)[:, 1:4] @ peak.root, atol=2e-3)
    np.testing.assert_allclose(found[:, 4:], np.array(exact)[:, 4:], rtol=1e-6)
    assert 0.05 < (found == exact).all(axis=1).mean() < 0.4  # the points beyond its reach


def test_a_function_that_is_not_smooth_gets_no_series():
    assert fit_series(lambda x: np.abs(x), np.zeros(2), np.eye(2), [0, 1], 1) is None


def test_compiled_code_is_reused_without_its_survey_or_its_priors():
    posteriors = []
    for histories, a in ((["110", "100", "011"], 4), (["1101", "0100"] * 2, 7)):
        model = scr.m0(scr.read_histories(histories), M=10 * a, priors={"p": pm.Beta.dist(a, 5), "psi": 0.3})
        posteriors.append(Posterior(model, family_of(model)))
        assert posteriors[-1].density(np.ones(1))[0] == pytest.approx(
            model.compile_logp(mode="FAST_COMPILE")({"p_logodds__": 1.0})
        )
    assert posteriors[0].graph is posteriors[1].graph
