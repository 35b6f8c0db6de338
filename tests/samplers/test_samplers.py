"""The samplers, on posteriors whose moments are known."""

from contextlib import nullcontext

import numpy as np
import pytensor.tensor as pt
import pytest
from cases import SPACE, built
from helpers import fit, mle, told, uncompiled
from scipy import special, stats

import scr_models as scr
from scr_models.compiled.routines import from_python
from scr_models.model.changes import specification_of
from scr_models.model.facts import ways_to_peak
from scr_models.polynomials import Monomials
from scr_models.samplers import guided
from scr_models.samplers.chain import travel
from scr_models.samplers.guided import Chain, Guide, TrainingPoints, sample_guided
from scr_models.samplers.nuts import sample_nuts
from scr_models.samplers.peaks import find_peak, find_peaks, shares_of_mass
from scr_models.samplers.split import Dynamics, Phase, sample_split
from scr_models.samplers.target import GRADIENT, Run, Unsuited
from scr_models.sampling.machine import Machine
from scr_models.sampling.translate import Translator

SHAPES = np.array([3.0, 8.0])


def machine_of(log_density, size=2):
    x, translate = pt.dvector(), Translator(np.zeros(size))
    translate.bind(x, translate.argument)
    slot = int(translate(log_density(x)).index)
    return Machine(translate.program, slot, kept=np.arange(size))


def logs_of_gammas(x):
    return (SHAPES * x - pt.exp(x)).sum()


def sampled(sampler, machine):
    peak = find_peak(machine.density, np.zeros(machine.program.n_inputs))
    return sampler(machine, peak, np.random.default_rng(1), Run(2500, None, 4, 2, False))


def by_nuts(machine, peak, rng, run):
    return sample_nuts(machine, peak.x, peak, rng, run, None)


@pytest.mark.parametrize("sampler", [sample_guided, sample_split, by_nuts])
def test_a_skewed_posterior_has_its_quantiles(sampler):
    draws, levels = sampled(sampler, machine_of(logs_of_gammas)).rows, np.array([0.005, 0.025, 0.5, 0.975, 0.995])
    for column, shape in zip(draws.T, SHAPES, strict=True):
        shares = np.mean(np.exp(column)[:, None] < stats.gamma(shape).ppf(levels), axis=0)
        assert (np.abs(shares - levels) < 5 * np.sqrt(levels * (1 - levels) / len(column))).all()


def test_a_wrong_guide_costs_speed_and_not_accuracy():
    machine, rng = machine_of(logs_of_gammas), np.random.default_rng(0)
    centre, sd = np.log(SHAPES) + 0.1, np.array([1.0, 0.6])
    z = 2 * rng.standard_normal((200, 2))
    normal = TrainingPoints(centre + sd * z, -(z**2).sum(axis=1) / 2, -z / sd)
    chain = Chain(machine, Guide(normal, centre, np.diag(sd)), centre, rng, GRADIENT)
    chain.advance(60_000)
    draws = chain.training_points(chain.draws()).x
    assert 0.3 < chain.acceptance.mean() < 0.8
    np.testing.assert_allclose(draws.mean(axis=0), special.digamma(SHAPES), atol=0.02)
    np.testing.assert_allclose(draws.var(axis=0), special.polygamma(1, SHAPES), rtol=0.05)


@pytest.mark.parametrize("sampler", [sample_guided, sample_split])
def test_a_funnel_is_left_to_nuts(sampler):
    with pytest.raises(Unsuited):
        sampled(sampler, machine_of(lambda x: -(x[0] ** 2) / 18 - x[0] - (x[1] * pt.exp(-x[0])) ** 2 / 2))


CENTRE, ROOT = np.log(SHAPES), np.diag(SHAPES**-0.5)


def guided_path(machine, z, momentum, step, n_steps):
    x = CENTRE + 2 * np.random.default_rng(0).standard_normal((400, 2)) @ ROOT
    guide = Guide(TrainingPoints(x, *map(np.array, zip(*map(machine.density, x), strict=True))), CENTRE, ROOT)
    z, momentum, scratch = z.copy(), momentum.copy(), np.zeros(2 * guide.force.n_terms)
    with machine.evaluator() as evaluator:
        addresses = (array.ctypes.data for array in (guide.header, z, momentum))
        from_python(travel)(evaluator, *addresses, step, n_steps, scratch.ctypes.data)
    return z, -momentum


def split_path(machine, z, momentum, step, n_steps):
    log_density, gradient = machine.density(x := CENTRE + ROOT @ z)
    end = Dynamics(machine, CENTRE, ROOT, n_steps).trajectory(
        Phase(x, gradient, log_density, z, momentum), step, n_steps
    )
    return end.z, end.momentum


@pytest.mark.parametrize("path", [guided_path, split_path])
def test_a_trajectory_is_reversible_keeps_volume_and_has_an_energy_error_of_second_order(path):
    machine, start = machine_of(logs_of_gammas), np.array([0.7, -0.4, 0.9, 1.1])

    def moved(phase, n_steps=4):
        return np.concatenate(path(machine, phase[:2], phase[2:], 1.2 / n_steps, n_steps))

    def energy(phase):
        return phase[2:] @ phase[2:] / 2 - machine.density(CENTRE + ROOT @ phase[:2])[0]

    np.testing.assert_allclose(moved(moved(start)), start, atol=1e-10)
    jacobian = np.array([moved(start + step) - moved(start - step) for step in 1e-6 * np.eye(4)]) / 2e-6
    assert abs(np.linalg.det(jacobian)) == pytest.approx(1, abs=1e-6)
    coarse, fine = (energy(moved(start, n_steps)) - energy(start) for n_steps in (4, 8))
    assert coarse / fine == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize(
    ("name", "recorded"), [("guided", "guided HMC"), ("split", "split HMC"), ("nuts", "NUTS"), ("pymc", "pm.sample")]
)
def test_a_sampler_is_chosen_by_name(name, recorded):
    model = scr.m0(scr.simulate_histories({"N": 300, "p": 0.3}, occasions=6, seed=1))
    with uncompiled() if name == "pymc" else nullcontext():
        posterior = fit(
            model, draws=150, chains=2, cores=1, sampler=name, **({"tune": 150} if name == "pymc" else {})
        ).posterior
    assert (posterior.attrs["sampler"], "discarded_runs" in posterior.attrs) == (recorded, False)
    assert float(posterior["p"].mean()) == pytest.approx(mle(model).table.loc["p", "estimate"], abs=0.005)


def test_a_discarded_run_is_recorded_with_its_reason(monkeypatch):
    model = built("m0")[1]
    monkeypatch.setattr(guided, "LEAST_EFFICIENCY", 100)
    assert fit(model, draws=200).posterior.attrs["discarded_runs"].startswith("guided HMC: it mixed slowly")
    with told() as warnings:
        assert scr.fit(model, sampler="guided", progressbar=False, random_seed=1).posterior.attrs["sampler"] == "NUTS"
    assert "gave up, since it mixed slowly" in warnings[0]
    for options in (
        {"sampler": "gibbs"},
        {"sampler": "split", "tune": 50},
        {"sampler": "nuts", "init": "jitter+adapt_diag"},
    ):
        with pytest.raises(scr.DataError, match="sampler"):
            fit(model, **options)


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
    assert ways_to_peak(specification_of(model))
    table = scr.summary(fit(model, draws=50, tune=100, chains=2))
    assert (table["sd"] > 0).all()
    assert table.filter(like="h2[T.2]", axis=0)["lower"].iloc[0] > 0  # the order that keeps the classes apart


def test_a_climb_ends_on_the_slope_of_a_known_peak():
    calls = []

    def density(x):
        calls.append(x)
        return float(np.sum(8 * x - np.exp(x))), 8 - np.exp(x)

    known, start = find_peak(density, np.zeros(3)), np.array([-1.0, 3.0, 0.5])
    calls.clear()
    np.testing.assert_allclose(find_peak(density, start).x, np.log(8), atol=1e-3)
    whole = len(calls)
    assert find_peak(density, start, known=known) is known
    assert len(calls) - whole < 0.6 * whole


def test_a_peak_in_many_dimensions_has_its_covariance():
    rng = np.random.default_rng(0)
    root, mean = np.eye(90) + 0.05 * rng.normal(size=(90, 90)), rng.normal(size=90)
    precision = np.linalg.inv(root @ root.T)
    peak = find_peak(
        lambda x: (-(x - mean) @ precision @ (x - mean) / 2, precision @ (mean - x)), np.zeros(90), cores=2
    )
    np.testing.assert_allclose(peak.x, mean, atol=0.01)
    np.testing.assert_allclose(peak.root @ peak.root.T, root @ root.T, atol=1e-6)


@pytest.mark.parametrize("size", [5, 20])
def test_a_cubic_is_recovered_from_its_values_and_gradients(size):
    """The larger is solved by conjugate gradients."""
    rng, monomials = np.random.default_rng(0), Monomials(size, 3)
    (u, v), points = rng.normal(size=(2, size)) / np.sqrt(size), rng.normal(size=(20 * size, size))
    values, gradients = (points @ u) ** 3 + points @ v, 3 * (points @ u)[:, None] ** 2 * u + v
    coefficients, new = monomials.fit(points, values, gradients, np.ones(len(points))), rng.normal(size=(9, size))
    np.testing.assert_allclose(monomials.values(new) @ coefficients, (new @ u) ** 3 + new @ v, atol=2e-3)
