"""The guided sampler, on posteriors whose moments are known."""

import numpy as np
import pytensor.tensor as pt
import pytest
from cases import SPACE, built
from helpers import fit
from scipy import special, stats

import scr_models as scr
from scr_models.likelihood.kernel.passes import GRADIENT
from scr_models.modelling.changes import family_of
from scr_models.modelling.family import Run
from scr_models.sampling.guided import Chain, Guide, Lessons, sample_guided
from scr_models.sampling.machine import Machine
from scr_models.sampling.optimise import find_peak, find_peaks, shares_of_mass
from scr_models.sampling.translate import Translator

SHAPES = np.array([3.0, 8.0])


def machine_of(log_density, size=2):
    x, translate = pt.dvector(), Translator(np.zeros(size))
    translate.bind(x, translate.argument)
    slot = int(translate(log_density(x)).index)
    return Machine(translate.program, slot, kept=np.arange(size))


def logs_of_gammas(x):
    return (SHAPES * x - pt.exp(x)).sum()


def guided(machine):
    peak = find_peak(machine.density, np.zeros(machine.program.n_inputs))
    return sample_guided(machine, peak, np.random.default_rng(1), Run(2500, None, 4, 2, False))


def test_a_skewed_posterior_has_its_quantiles():
    draws, levels = guided(machine_of(logs_of_gammas)).rows, np.array([0.005, 0.025, 0.5, 0.975, 0.995])
    for column, shape in zip(draws.T, SHAPES, strict=True):
        shares = np.mean(np.exp(column)[:, None] < stats.gamma(shape).ppf(levels), axis=0)
        assert (np.abs(shares - levels) < 5 * np.sqrt(levels * (1 - levels) / len(column))).all()


def test_a_wrong_guide_costs_speed_and_not_accuracy():
    machine, rng = machine_of(logs_of_gammas), np.random.default_rng(0)
    centre, sd = np.log(SHAPES) + 0.1, np.array([1.0, 0.6])
    z = 2 * rng.standard_normal((200, 2))
    normal = Lessons(centre + sd * z, -(z**2).sum(axis=1) / 2, -z / sd)
    chain = Chain(machine, Guide(normal, centre, np.diag(sd)), centre, rng, GRADIENT)
    chain.advance(60_000)
    draws = chain.lessons(chain.draws()).x
    assert 0.3 < chain.acceptance.mean() < 0.8
    np.testing.assert_allclose(draws.mean(axis=0), special.digamma(SHAPES), atol=0.02)
    np.testing.assert_allclose(draws.var(axis=0), special.polygamma(1, SHAPES), rtol=0.05)


def test_a_funnel_is_left_to_nuts():
    assert guided(machine_of(lambda x: -(x[0] ** 2) / 18 - x[0] - (x[1] * pt.exp(-x[0])) ** 2 / 2)) is None


def test_both_samplers_agree_on_a_survey():
    model = built("scr_inhomogeneous")[1]
    # With so few animals, about one run in eight meets a long tail and hands over to NUTS.
    runs = (fit(model, random_seed=seed).posterior for seed in range(2, 7))
    ours, nuts = next(run for run in runs if run.attrs["sampler"] == "guided HMC"), fit(model, tune=200).posterior
    assert nuts.attrs["sampler"] == "NUTS"
    for name in ("E_N", "sigma", "D_coef", "lam0_coef"):
        for level in (0.025, 0.5, 0.975):
            share = (ours[name] < nuts[name].quantile(level, ("chain", "draw"))).mean(("chain", "draw"))
            assert share.values == pytest.approx(level, abs=4 * np.sqrt(level * (1 - level) / 1000)), name


def test_the_search_finds_a_higher_peak_than_the_one_beside_the_start():
    centres, weights = np.array([[0.0, 0.0], [3.0, -3.0]]), np.array([0.01, 0.99])

    def density(x):
        parts = weights * np.exp(-2 * ((x - centres) ** 2).sum(axis=1)) + 1e-300
        return np.log(parts.sum()), parts @ (4 * (centres - x)) / parts.sum()

    peaks = find_peaks(density, np.zeros(2), np.full(2, 2.5), cores=1)
    assert sorted(shares_of_mass(peaks))[-2:] == pytest.approx(weights, abs=1e-3)


@pytest.mark.parametrize("formula", [["p0 ~ h2", "sigma ~ h2"], "p0 ~ h2 + b", "sigma ~ h2 + T"])
def test_hidden_classes_are_searched_for_peaks_and_sampled(formula):
    model = scr.scr_discrete(built("scr_discrete")[0], SPACE, formula=formula)
    assert family_of(model).description.may_have_peaks
    table = scr.summary(fit(model, draws=50, tune=100, chains=2))
    assert (table["sd"] > 0).all()
    assert table.filter(like="h2[T.2]", axis=0)["lower"].iloc[0] > 0  # the order that keeps the classes apart
