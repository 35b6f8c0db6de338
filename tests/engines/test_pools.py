"""Several surveys of the same anonymous animals, and a formula of the chance that a detection is identified."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from cases import HAZARD, SPACE, TRAPS
from helpers import fit, told, uncompiled
from scipy.special import expit, gammaln, logsumexp
from scipy.stats import poisson

import scr_models as scr
from scr_models.likelihood import bursts
from scr_models.model.changes import specification_of

CAMERAS = pd.DataFrame({"trap": ["A", "B"], "x": [30, 150], "y": [50, 40], "trail": [0, 1]})
SNAGS = pd.DataFrame({"trap": ["C", "D"], "x": [60, 170], "y": [160, 120]})
CELLS = scr.StateSpace.from_points({"x": [50, 150, 50, 150], "y": [50, 50, 150, 150]})
M = 6
UNMARKED, LOST, KNOWN, AT_SNAGS = np.array([[1, 3], [2, 0], [1, 2], [4, 1]])
LAWS = {
    "lam0_cameras": (pm.Gamma.dist(4, 4), lambda rng, size: rng.gamma(4, 1 / 4, size)),
    "lam0_snags": (pm.Uniform.dist(0.3, 2.5), lambda rng, size: rng.uniform(0.3, 2.5, size)),
    "sigma": (pm.Gamma.dist(10, 0.14), lambda rng, size: rng.gamma(10, 1 / 0.14, size)),
    "sigma_snags": (pm.Gamma.dist(10, 0.1), lambda rng, size: rng.gamma(10, 1 / 0.1, size)),
    "p_identified": (pm.Beta.dist(3, 3), lambda rng, size: rng.beta(3, 3, size)),
    "p_identified_coef": (pm.Normal.dist(0, 1.5), lambda rng, size: rng.normal(0, 1.5, size)),
}
BY_TRAIL = ["p_identified", "p_identified_coef"]
# For each kind of first survey, the parameters beside those of them all.
FIRST = {"counts": [], "counts, apart": ["sigma_snags"], "resightings": BY_TRAIL, "unidentified": BY_TRAIL}


def counts(traps, numbers):
    return scr.read_counts(traps[["trap"]].assign(occasion=1, count=numbers), traps)


def tiny(first):
    rows = CAMERAS[["trap"]].assign(individual="a", occasion=1, count=KNOWN)
    captures = scr.read_captures(rows, CAMERAS, detector="count").with_unidentified(counts(CAMERAS, LOST))
    resightings = {"sightings": captures, "counts": counts(CAMERAS, UNMARKED), "marked": 1}
    cameras = {"resightings": resightings, "unidentified": captures}.get(first, counts(CAMERAS, UNMARKED))
    formulas = {"sigma_snags": "sigma_snags ~ 1", "p_identified": "p_identified ~ trail"}
    names = ["lam0_cameras", "lam0_snags", "sigma", *FIRST[first]]
    with told():
        return scr.integrated(
            {"snags": counts(SNAGS, AT_SNAGS), "cameras": cameras}
            if "counts" not in first
            else {"cameras": cameras, "snags": counts(SNAGS, AT_SNAGS)},
            CELLS,
            formula=[formulas[name] for name in names if name in formulas],
            counts="poisson",
            M=M,
            priors={name: LAWS[name][0] for name in names},
        )


def log_likelihood(first, draws, centres):
    def hazard(traps, baseline, sigma):
        squares = ((centres[:, :, None] - traps[["x", "y"]].to_numpy()) ** 2).sum(axis=3)
        is_real = np.arange(M) < draws["N"][:, None]
        return baseline[:, None, None] * np.exp(-squares / (2 * sigma[:, None, None] ** 2)) * is_real[..., None]

    def log_p(y, mean):
        return poisson.logpmf(y, mean + 1e-300).sum(axis=1)

    cameras = hazard(CAMERAS, draws["lam0_cameras"], draws["sigma"])
    total = log_p(AT_SNAGS, hazard(SNAGS, draws["lam0_snags"], draws.get("sigma_snags", draws["sigma"])).sum(axis=1))
    if "counts" in first:
        return total + log_p(UNMARKED, cameras.sum(axis=1))
    odds = draws["p_identified"] / (1 - draws["p_identified"])
    identified = expit(np.log(odds)[:, None] + draws["p_identified_coef"][:, None] * [0, 1])
    known, others = cameras[:, 0], cameras[:, 1:].sum(axis=1)
    total += log_p(KNOWN, identified * known)
    if first == "resightings":
        return total + log_p(UNMARKED, others) + log_p(LOST, (1 - identified) * known)
    ways = gammaln(draws["N"] + 1) - gammaln(draws["N"])
    return total + ways + log_p(0, identified * others) + log_p(LOST, (1 - identified) * (known + others))


@pytest.mark.parametrize("first", FIRST)
def test_the_sampler_equals_importance_sampling_from_the_priors(first):
    rng, size = np.random.default_rng(0), 500_000
    names = ["lam0_cameras", "lam0_snags", "sigma", *FIRST[first]]
    draws = {name: LAWS[name][1](rng, size) for name in names} | {"N": rng.integers(1, M + 1, size)}
    anywhere = rng.uniform(0, 200, (size, M, 2))
    centres = 50 + 100 * (anywhere // 100) if first == "unidentified" else anywhere
    logs = log_likelihood(first, draws, centres)
    weights, posterior = np.exp(logs - logsumexp(logs)), fit(tiny(first), draws=700, tune=20, chains=2).posterior
    for name, values in draws.items():
        mean, sd = weights @ values, np.sqrt(np.cov(values, aweights=weights))
        found = float(posterior[name].mean()), float(posterior[name].std())
        assert found == pytest.approx((mean, sd), abs=0.1 * sd), name


@pytest.mark.parametrize("first", FIRST)
def test_the_models_own_logp_is_that_likelihood(first):
    model, rng, gaps = tiny(first), np.random.default_rng(0), []
    is_known = "counts" not in first
    with uncompiled():
        logp = model.compile_logp([*model.observed_RVs, *model.potentials], jacobian=False)
        point = model.initial_point(0)
    for N in (2, 3, 5, 6):
        draws = {name: LAWS[name][1](rng, 1) for name in ("lam0_cameras", "lam0_snags", "sigma", *FIRST[first])}
        cell, offset = rng.integers(4, size=M), rng.uniform(-0.5, 0.5, (M, 2))
        natural = draws | {"N": N, "N_unmarked": N - 1, "cell": cell[is_known:], "offset": offset[is_known:]}
        natural |= {"marked_cell": cell[:1], "marked_offset": offset[:1]}
        for variable in (one for one in model.free_RVs if one.name in natural):
            name, how = model.rvs_to_values[variable].name, model.rvs_to_transforms[variable]
            value = np.reshape(natural[variable.name], point[name].shape)
            with uncompiled():
                point[name] = how.forward(value, *variable.owner.inputs).eval() if how else value
        centres = CELLS.xy[cell] + 100 * offset * (first != "unidentified")
        gaps.append(logp(point) - log_likelihood(first, draws | {"N": np.array([N])}, centres[None]).item())
    assert np.ptp(gaps) < 1e-8


def test_counts_in_other_units_are_simulated_fitted_saved_and_reported(tmp_path):
    plans = {
        "cameras": scr.simulate_counts(TRAPS, SPACE, HAZARD, occasions=4, seed=1),
        "tracks": scr.simulate_counts(TRAPS, SPACE, HAZARD, occasions=20, detector="presence", seed=1),
    }
    truth = {"N": 24, "sigma": 80, "lam0_cameras": 1.0, "lam0_tracks": 0.1}
    surveys = scr.simulate_integrated(plans, SPACE, truth, seed=1)
    tracks = surveys["tracks"]
    rows = tracks.traps[["trap"]].join(pd.DataFrame(tracks.matrix, columns=range(1, 21)))
    in_km = scr.read_counts(rows, tracks.traps.eval("x = x / 1000\ny = y / 1000"), detector="presence", units="km")
    first, second = (
        fit(scr.integrated(surveys | {"tracks": one}, SPACE, M=100, priors={"sigma": 80}), draws=150, tune=30, chains=2)
        for one in (tracks, in_km)
    )
    scr.save(second, tmp_path / "fit.nc")
    loaded = scr.load(tmp_path / "fit.nc")
    ratios = [(one.posterior["lam0_tracks"] / one.posterior["lam0_cameras"]).to_numpy() for one in (first, loaded)]
    assert np.quantile(ratios, 0.001) < 0.1 < np.quantile(ratios, 0.999) < 0.3
    assert np.median(ratios[0]) == pytest.approx(np.median(ratios[1]), rel=0.05)
    assert {"trap_totals", "trap_totals_tracks"} <= set(scr.goodness_of_fit(loaded, draws=5).index)
    assert "tracks were of the same animals" in scr.report(loaded, tmp_path / "fit.html").read_text("utf-8")


def test_the_simulated_surveys_count_the_same_animals():
    plan = scr.simulate_counts(TRAPS, SPACE, HAZARD, occasions=1, seed=1)
    plans = {"a": plan, "b": scr.simulate_counts(TRAPS, SPACE, HAZARD, occasions=1, seed=2)}
    surveys = scr.simulate_integrated(plans, SPACE, {"N": 24, "sigma": 50, "lam0_a": 500, "lam0_b": 500}, seed=1)
    assert np.corrcoef(surveys["a"].matrix.ravel(), surveys["b"].matrix.ravel())[0, 1] > 0.98


@pytest.mark.parametrize("simulate", [scr.simulate_captures, scr.simulate_mark_resight])
def test_a_formula_sets_how_many_detections_are_identified(simulate):
    truth = {"N": 40, "lam0": 30, "sigma": 80, "p_identified": 0.6, "p_identified_coef": [1.5]}
    options = {"detector": "count"} if simulate is scr.simulate_captures else {"marked": 30}
    data = simulate(TRAPS, SPACE, truth, occasions=4, formula="p_identified ~ bait", seed=1, **options)
    data = getattr(data, "sightings", data)
    identified = np.bincount(data.detections["trap"], data.detections["count"])
    shares = identified / (identified + data.unidentified.matrix.sum(axis=1))
    np.testing.assert_allclose(shares, expit(np.log(1.5) + 1.5 * TRAPS["bait"]), atol=0.08)


def test_a_formula_of_identification_is_predicted_and_saved(tmp_path):
    truth = HAZARD | {"lam0": 1, "p_identified": 0.6, "p_identified_coef": [1.5]}
    options = {"formula": "p_identified ~ bait"}
    data = scr.simulate_captures(TRAPS, SPACE, truth, occasions=4, detector="count", seed=1, **options)
    scr.save(fit(scr.scr_discrete(data, SPACE, M=80, **options), draws=100, tune=50, chains=2), tmp_path / "fit.nc")
    loaded = scr.load(tmp_path / "fit.nc")
    chances = scr.predict(loaded, "p_identified", {"bait": [-1, 1]}).median(("chain", "draw"))
    np.testing.assert_allclose(chances, expit(np.log(1.5) + np.array([-1.5, 1.5])), atol=0.15)
    assert "uncertain records" in {finding.topic for finding in scr.check(loaded)}


def test_what_pooled_surveys_cannot_take_is_refused_by_name():
    sexes = {"covariates": {"sex": ["f", "m"]}, "occasions": 3, "seed": 1}
    blurred = scr.simulate_captures(TRAPS, SPACE, HAZARD | {"p_identified": 0.6}, detector="count", **sexes)
    unmarked = scr.simulate_counts(TRAPS, SPACE, HAZARD, occasions=3, seed=1)
    with pytest.raises(scr.DataError, match="not the animal's sex"):
        scr.scr_discrete(blurred, SPACE, formula="p_identified ~ sex")
    with pytest.raises(scr.DataError, match="need one detection function"), told():
        scr.integrated({"a": blurred, "b": unmarked}, SPACE, detection={"b": "exponential_hazard"})


def test_further_counts_take_the_first_surveys_sessions():
    first = scr.simulate_counts(TRAPS, SPACE, HAZARD, occasions={"wet": 2, "dry": 3}, seed=1)
    second = scr.simulate_counts(TRAPS, SPACE, HAZARD, occasions={"dry": 2, "wet": 2}, seed=2)
    for one, other in [(first.in_turn(["wet", "dry"]), second), (first.of_session(0), counts(TRAPS, range(16)))]:
        survey = specification_of(scr.integrated({"a": one, "b": other}, SPACE, M=80, counts="poisson")).surveys[1]
        assert survey.data.sessions == one.sessions
        last = other.of_session(0).matrix  # the dry session's, or the only one
        np.testing.assert_array_equal(survey.data.matrix[-16:], last)


def test_the_visits_behind_a_count_of_photographs_have_their_mean():
    visits = bursts.draw_visits(np.full(20_000, 5), np.full(20_000, 1.5), np.random.default_rng(0))
    assert visits.mean() == pytest.approx(np.sum(1.5 / (1.5 + np.arange(5))), abs=0.03)
