"""`mle` of random effects, smooths and mark-resight."""

import html

import numpy as np
import pandas as pd
import pytest
from cases import CASES, HAZARD, SPACE, TRAPS, built
from helpers import mle, told
from scipy import stats
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

import scr_models as scr
from scr_models.engines.augmented import approximate
from scr_models.engines.augmented.approximate import Approximate
from scr_models.model.changes import specification_of


def test_random_effects_are_at_the_peak_of_laplaces_likelihood():
    block = np.arange(60) // 4
    options = {"detection": "uniform", "formula": "D ~ (1 | block)"}
    data = scr.simulate_distances(
        {"D": 60, "D_sd": 0.7}, width=20, effort=[2] * 60, sites={"block": block}, seed=1, **options
    )
    counts = np.bincount(block[data.detections["transect"]], minlength=15)

    def cost(point):
        mean, sd, effects = 4 * 0.08 * np.exp(point[0]), np.exp(point[1]), np.zeros(15)
        for _ in range(40):
            effects += (counts - mean * np.exp(effects) - effects / sd**2) / (mean * np.exp(effects) + sd**-2)
        fitted = mean * np.exp(effects)
        return -np.sum(counts * np.log(fitted) - fitted - effects**2 / (2 * sd**2) - np.log1p(fitted * sd**2) / 2)

    peak = minimize(cost, [4, -0.5], method="Nelder-Mead", options={"xatol": 1e-6, "fatol": 1e-10})
    result = mle(scr.distance_sampling(data, counts="poisson", **options))
    np.testing.assert_allclose(result.table.loc[["D0", "D_sd"], "estimate"], np.exp(peak.x), rtol=2e-3)
    flat = mle(scr.distance_sampling(data, detection="uniform", formula="D ~ 1", counts="poisson"))
    gain = cost([np.log(counts.mean() / 0.32), -9]) - peak.fun
    assert flat.aic - result.aic == pytest.approx(2 * gain - 2, abs=0.01)


def test_a_smooth_is_mapped_saved_and_ranked_by_aic(tmp_path):
    data = scr.simulate_points(SPACE, {"N": 600, "D_coef": [-1.0]}, formula="D ~ I(east**2)", seed=1)
    smooth, line = (mle(scr.point_process(data, SPACE, f"D ~ {term}")) for term in ("s(east)", "east"))
    scr.save(smooth, tmp_path / "smooth.nc")
    loaded = scr.load(tmp_path / "smooth.nc")
    assert scr.compare({"line": line, "smooth": loaded}).index[0] == "smooth" and smooth.n_parameters == 2
    east = np.array([-1.2, 0, 1.2])
    table = scr.predict(loaded, "D", {"east": east})
    truth = 600 * np.exp(-(east**2)) / np.exp(-(SPACE.covariates["east"] ** 2)).sum() / SPACE.cell_area
    np.testing.assert_allclose(table.median(("chain", "draw")), truth, rtol=0.25)
    assert float(scr.density_surface(loaded, "expected")["mean"].sum()) * SPACE.cell_area == pytest.approx(
        600, rel=0.02
    )
    with pytest.raises(scr.DataError, match="profile= takes no smooth"):
        scr.mle(scr.point_process(data, SPACE, "D ~ s(east)"), profile=True)


@pytest.mark.parametrize("name", ["smooth_by_class", "jolly_seber_of_all_parts"])
def test_other_factories_take_them_too(name):
    result = mle(CASES[name].build(built(name)[0]))
    assert result.converged and np.isfinite(result.aic)
    assert not result.table.index.str.contains("_z").any()


def partly_marked(truth=None, seed=1, **options):
    return scr.simulate_mark_resight(
        TRAPS, SPACE, HAZARD | {"N": 60} | (truth or {}), occasions=3, seed=seed, **options
    )


@pytest.mark.parametrize("detector", ["proximity", "multi"])
def test_mark_resights_likelihood_is_a_plain_sum_over_the_cells(detector):
    survey = partly_marked({"lam0_marking": 0.4}, marking_traps=TRAPS[::3], marking_detector=detector)
    spec = specification_of(scr.mark_resight(*survey[:2], SPACE, marking=survey.marking))
    near = np.exp(-cdist(SPACE.xy, TRAPS[["x", "y"]], "sqeuclidean") / (2 * 80**2))
    seen, cages = 0.5 * near, 0.3 * near[:, ::3]
    at_any = cages.sum(axis=1)
    marks = []
    for name, rows in survey.marking.captures.groupby("individual"):
        own = cages[:, pd.Index(TRAPS["trap"][::3]).get_indexer(rows["trap"])]
        odds = np.expm1(own) if detector == "proximity" else own * (np.expm1(at_any) / at_any)[:, None]
        sightings = survey.sightings.captures.loc[lambda table, name=name: table["individual"] == name]
        hazards = seen[:, pd.Index(TRAPS["trap"]).get_indexer(sightings["trap"])]
        log_p = np.log(odds).sum(axis=1) - 3 * at_any - 3 * seen.sum(axis=1)
        marks.append(
            logsumexp(
                log_p + stats.poisson.logpmf(sightings["count"].to_numpy(), hazards).sum(axis=1) + hazards.sum(axis=1)
            )
        )
    density = 50 / len(SPACE)
    values = {name: np.array(value) for name, value in {"lam0": 0.5, "sigma": 80.0, "lam0_marking": 0.3}.items()}
    found = Approximate(spec.surveys[0], 2.0).terms(50.0, values, np).log_p
    expected = np.sum(marks) + len(marks) * np.log(density) + density * np.expm1(-3 * at_any).sum()
    assert found["marked"].sum() == pytest.approx(expected)
    means = density * np.exp(-3 * at_any) @ seen
    assert found["counts"].sum() == pytest.approx(stats.poisson.logpmf(survey.counts.matrix, means[:, None]).sum() / 2)


@pytest.mark.parametrize("guess", [20.0, 45.0])
@pytest.mark.parametrize("marked", [None, 40])
def test_leaving_out_far_traps_changes_no_estimate(marked, guess, monkeypatch):
    places = [(f"T{x}-{y}", 90 * x, 90 * y) for x in range(12) for y in range(4)]
    traps = pd.DataFrame(places, columns=["trap", "x", "y"])
    space = scr.StateSpace.from_buffer(traps, 180, spacing=45)
    truth = {"N": 90, "lam0": 0.5, "sigma": 45} | ({} if marked else {"lam0_marking": 0.4})
    options = {"marked": marked} if marked else {"marking_traps": traps[::2], "marking_detector": "multi"}
    survey = scr.simulate_mark_resight(traps, space, truth, occasions=3, seed=1, **options)
    with told():
        model = scr.mark_resight(*survey[:2], space, marked=marked, marking=survey.marking)
    monkeypatch.setitem(specification_of(model).start, "sigma", np.array(guess))
    with told():
        whole = scr.mle(model, c_hat=1)
        monkeypatch.setattr(approximate, "FEW_PAIRS", 0)
        near = scr.mle(model, c_hat=1)
    assert near.loglik == pytest.approx(whole.loglik, abs=1e-4)
    pd.testing.assert_frame_equal(near.table, whole.table, rtol=1e-3)


@pytest.mark.parametrize(("detector", "truth"), [("count", {}), ("count", {"dispersion": 1.0}), ("presence", {})])
def test_c_hat_is_the_overdispersion_of_simulated_totals(detector, truth):
    survey = partly_marked(truth, marked=8, detector=detector)
    options = {"distribution": "negative_binomial" if truth else "poisson"}
    with told():
        own = specification_of(scr.mark_resight(*survey[:2], SPACE, marked=8, **options)).surveys[0]
    values = {name: np.array(1.0 * value) for name, value in (HAZARD | truth).items()}
    rng = np.random.default_rng(0)
    near = 0.4 * np.exp(-cdist(SPACE.xy, TRAPS[["x", "y"]], "sqeuclidean") / (2 * 80**2))
    animals = rng.multinomial(np.maximum(rng.poisson(30, 40_000) - 8, 0), softmax(np.zeros(len(SPACE))))
    means = (animals @ near).repeat(3, axis=1) + 1e-12
    counts = rng.negative_binomial(means, 0.5) if truth else rng.poisson(means)
    counts = counts > 0 if detector == "presence" else counts
    alone = counts.var(axis=0).sum() if detector == "presence" else counts.mean(axis=0).sum() * (2 if truth else 1)
    assert Approximate(own, 1.0).c_hat(30.0, values) == pytest.approx(counts.sum(axis=1).var() / alone, rel=0.06)


def test_the_expected_number_includes_a_known_number_of_marks(tmp_path):
    survey = partly_marked({}, marked=15)
    with told():
        result = mle(scr.mark_resight(*survey[:2], SPACE, marked=15))
    estimates = result.table["estimate"]
    assert estimates["E_N"] == pytest.approx(estimates["E_D"] * SPACE.area)
    assert estimates["E_N"] == pytest.approx(estimates["E_N_unmarked"] + 15)
    scr.save(result, tmp_path / "known.nc")
    report = scr.report(scr.load(tmp_path / "known.nc"), tmp_path / "known.html").read_text("utf-8")
    assert "E_N_unmarked" in report


def test_mark_resight_is_ranked_by_qaic_checked_and_saved(tmp_path):
    truth = {"marked_share": 0.5, "p_identified": 0.8, "lam0_coef": [0.8]}
    survey = partly_marked(truth, marked="natural", formula="lam0 ~ bait")
    models = {
        term: scr.mark_resight(*survey[:2], SPACE, marked="natural", formula=f"lam0 ~ {term}") for term in ("1", "bait")
    }
    results = {term: mle(model) for term, model in models.items()}
    scr.save(results["bait"], tmp_path / "bait.nc")
    loaded = scr.load(tmp_path / "bait.nc")
    table = scr.compare(results | {"bait": loaded})
    assert table.index[0] == "bait" and table.loc["bait", "qaic"] == pytest.approx(results["bait"].qaic)
    with told():
        unadjusted = scr.mle(models["bait"], c_hat=1)
    assert loaded.c_hat > 2 and loaded.table.loc["E_N", "se"] > 1.05 * unadjusted.table.loc["E_N", "se"]
    assert scr.goodness_of_fit(loaded, draws=60).min() > 0.02
    assert "unmarked counts' variance" in html.unescape(scr.report(loaded, tmp_path / "bait.html").read_text("utf-8"))
