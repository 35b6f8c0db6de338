"""Adjustments, multipliers, and density that follows the transects."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
from answers import ISLAND, NATURAL, PRACTISED
from cases import built
from helpers import assert_converged, assert_estimates, fit, mle, pointwise, told
from published import field_model
from scipy import integrate, stats

import scr_models as scr
from scr_models.model.changes import specification_of


@pytest.mark.parametrize("name", PRACTISED)
def test_mle_matches_mrds(study, name):
    assert mle(field_model(name, study)).table.loc["E_D", "estimate"] == pytest.approx(PRACTISED[name], rel=0.005)


@pytest.mark.parametrize("name", ISLAND)
def test_the_jays_and_their_island_match_a_separate_maximisation(study, name):
    result, island = mle(field_model(name, study)), study("scrubjay").space
    assert_estimates(result.table, NATURAL[name], 0.05)
    with pytest.warns(scr.FitWarning, match="extrapolation"):
        total = scr.region_abundance(result, shapely.box(*np.array(island.extent())[[0, 2, 1, 3]]), space=island)["N"]
    assert float(total.median()) == pytest.approx(ISLAND[name], rel=1e-3)
    assert [one.topic for one in result.findings] == ["encounter rate"] * name.endswith("poisson")


@pytest.mark.parametrize(
    ("detection", "orders"),
    [("uniform", [1, 2, 3]), ("halfnormal", [2, 3, 4]), ("hazard_rate", [2, 3]), ("exponential", [1])],
)
def test_every_adjusted_curve_starts_at_1_and_falls_and_stays_positive(detection, orders):
    strip, rng = (
        specification_of(scr.distance_sampling(built("lines")[0], detection=detection, adjustments=orders))
        .surveys[0]
        .strip,
        np.random.default_rng(0),
    )
    for _ in range(100):
        values = {
            "sigma": rng.lognormal(4, 1),
            "shape": rng.lognormal(1, 0.7),
            "cosine_z": rng.standard_cauchy(len(orders)),
        }
        (curve,) = np.exp(strip.curve.log_seen(values, np.linspace(0, 100, 121)))
        assert curve[0] == pytest.approx(1)
        assert np.diff(curve).max() < 1e-9


def test_cosines_are_sampled_without_divergences(study):
    model = scr.distance_sampling(study("wren_lt").data, detection="hazard_rate", adjustments=[2, 3])
    assert_converged(fit(model, draws=2000))  # in 1,000, one visit to sigma's long tail can take R-hat past 1.01


def test_the_plain_uniform_key_is_a_strip_count():
    data = built("lines")[0]
    assert mle(scr.distance_sampling(data, detection="uniform")).table.loc["E_D", "estimate"] == pytest.approx(
        data.n / data.covered_area, rel=1e-4
    )


@pytest.mark.parametrize("options", [{}, {"formula": "D ~ 1"}])
def test_multipliers_divide_every_total_and_add_their_doubt(options):
    rng = np.random.default_rng(0)
    rows = {
        "stratum": "S",
        "area_km2": 9,
        "transect": rng.integers(4, size=60),
        "effort": 2,
        "size": rng.integers(1, 4, 60),
    }
    data, rate = (
        scr.read_distances(rows | {"distance": np.abs(rng.normal(0, 30, 60))}, width=200),
        pm.LogNormal.dist(np.log(2) - 0.045, 0.3),
    )
    models = [
        scr.distance_sampling(data, multipliers=given, **options) for given in (None, {"rate": rate, "share": 0.1})
    ]
    plain, divided = (mle(model) for model in models)
    totals = list(plain.table.filter(regex="^(E_)?[ND]", axis=0).index)
    np.testing.assert_allclose(
        divided.table.loc[totals, "estimate"], 5 * plain.table.loc[totals, "estimate"], rtol=3e-3
    )
    errors = [(result.table["se"] / result.table["estimate"])[totals] for result in (plain, divided)]
    np.testing.assert_allclose(errors[1], np.hypot(errors[0], 0.3), rtol=0.01)
    assert divided.aic == pytest.approx(plain.aic, abs=1e-3)
    plain, divided = (fit(model, draws=300) for model in models)
    for name in {row.partition("[")[0] for row in totals} | {"N", "D"}:
        before, after = (np.log(idata.posterior[name]) for idata in (plain, divided))
        assert float(after.mean() - before.mean()) == pytest.approx(np.log(5) + 0.045, abs=0.05), name
        assert float(after.std()) > 0.28, name
    np.testing.assert_allclose(scr.predict(divided, "D")[..., 0], divided.posterior["E_D"])


def test_groups_that_are_alike_are_computed_once_and_give_the_same(monkeypatch):
    data = scr.simulate_distances(
        {"N": 700, "sigma": 40},
        width=100,
        effort=[1, 1],
        bins=[0, 30, 60, 100],
        covariates={"size": pm.DiscreteUniform.dist(1, 3)},
        seed=1,
    )
    models = [scr.distance_sampling(data)]
    merged = fit(models[0], draws=200)
    scores = scr.loo(merged)
    monkeypatch.setattr("scr_models.surveys.transects.sightings.FEWEST_MERGED", 10**9)
    models.append(scr.distance_sampling(data, M=10**5))
    apart = fit(models[1], draws=200)
    records = [specification_of(model).engines.lead.records for model in models]
    assert (len(set(records[0])), records[1]) == (3, None)
    for name in ("N", "N_individuals"):
        assert float(merged.posterior[name].mean()) == pytest.approx(float(apart.posterior[name].mean()), rel=0.01)
    np.testing.assert_allclose(scores.elpd_i, scr.loo(apart).elpd_i, atol=0.03)
    assert scores.p == pytest.approx(1, abs=0.3)


def test_snapshots_get_their_multiplier_the_variance_between_cameras_and_a_warning_about_loo(study):
    idata = fit(scr.distance_sampling(study("duiker").data, detection="hazard_rate"), draws=100)
    density, counted = idata.posterior["D"], idata.posterior["N_counted"] / study("duiker").data.covered_area
    assert float(density.std() / density.mean()) > 0.32
    assert float(idata.posterior["E_D"].median() / counted.median()) == pytest.approx(360 / 42, rel=0.2)
    with pytest.warns(scr.FitWarning, match="snapshots or cues"):
        assert scr.loo(idata).n_data_points == 5865


def test_a_transects_likelihood_equals_scipys():
    rows = {"transect": [*"aabc"], "effort": [1, 1, 2, 3], "wood": [0, 0, 1, 2], "distance": [10, 45, 20, None]}
    data = scr.read_distances(rows, width=100)
    priors = {"sigma": 30, "sigma_coef": 0.2, "D_coef": -0.4, "dispersion": 1.7}
    model = scr.distance_sampling(data, formula=["D ~ wood", "sigma ~ wood"], counts="negative_binomial", priors=priors)
    wood, expected = np.arange(3), []
    present = np.array([1, 2, 3]) * np.exp(-0.4 * wood)
    for number, distances, sigma in zip(
        8 * present / present.sum(), [[10, 45], [20], []], 30 * np.exp(0.2 * wood), strict=True
    ):
        width = integrate.quad(lambda d, sigma=sigma: np.exp(-((d / sigma) ** 2) / 2), 0, 100)[0]
        counted = stats.nbinom.logpmf(len(distances), 1.7, 1.7 / (1.7 + number * width / 100))
        expected.append(counted + sum(-((d / sigma) ** 2) / 2 - np.log(width) for d in distances))
    np.testing.assert_allclose(pointwise(model, E_N=8.0)[0], expected, atol=1e-7)


def test_a_smooth_density_is_mapped_saved_and_compared_by_transect(tmp_path):
    wood = np.linspace(0, 1, 60)
    truth, design = (
        {"D": 60, "sigma": 40, "D_coef": [8, -8]},
        {"width": 100, "effort": [0.5] * 60, "sites": {"wood": wood}},
    )
    data = scr.simulate_distances(truth, formula="D ~ wood + I(wood**2)", seed=1, **design)
    fits = {
        formula: fit(scr.distance_sampling(data, formula=formula), draws=150)
        for formula in ("D ~ s(wood, k=5)", "D ~ 1", None)
    }
    scr.save(fits["D ~ s(wood, k=5)"], tmp_path / "fit.nc")
    smooth, space = (
        scr.load(tmp_path / "fit.nc"),
        scr.StateSpace.from_points({"x": [0, 100, 200], "y": 0, "wood": [0.05, 0.5, 0.95]}),
    )
    edge, middle, _ = mapped = scr.density_surface(smooth, "expected", space=space)["mean"].to_numpy().ravel()
    assert middle > 2 * edge
    np.testing.assert_allclose(mapped, scr.predict(smooth, "D", space.covariates).mean(("chain", "draw")))
    assert scr.plot_density(smooth, space=space).get_title() == "Expected density"
    assert "counts were Poisson" in scr.report(smooth, tmp_path / "report.html").read_text("utf-8")
    with told():
        assert scr.compare({"flat": fits["D ~ 1"], "smooth": smooth}).index[0] == "smooth"
    with pytest.raises(scr.DataError, match="the transect for LOO's unit"):
        scr.compare({"by group": fits[None], "smooth": smooth})


def test_the_plots_and_the_test_of_distances():
    data = scr.simulate_distances({"N": 900, "sigma": 40}, width=100, effort=50, transect="point", seed=1)
    result, wrong = (mle(scr.distance_sampling(data, detection=key)) for key in ("halfnormal", "uniform"))
    sigma = result.table.loc["sigma", "estimate"]
    exact = stats.cramervonmises(
        data.distance, lambda d: stats.rayleigh.cdf(d / sigma) / stats.rayleigh.cdf(100 / sigma)
    )
    assert list(scr.cramer_von_mises(result)) == pytest.approx([exact.statistic, exact.pvalue], rel=1e-3)
    assert scr.cramer_von_mises(wrong)["p_value"] < 1e-6
    assert f"p = {exact.pvalue:.2g}" in scr.plot_qq(result).get_title()
    distance, curve = scr.plot_distances(result).lines[0].get_data()
    np.testing.assert_allclose(curve, np.exp(-((distance / sigma) ** 2) / 2), atol=1e-4)
    assert np.trapezoid(*scr.plot_distances(result, pdf=True).lines[0].get_data()[::-1]) == pytest.approx(
        data.n, rel=0.01
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjustments": [2], "formula": "sigma ~ wood"}, "cannot be combined with covariates"),
        ({"detection": "uniform", "adjustments": [2]}, "order 1"),
        ({"multipliers": {"decay": 0}}, "decay must be a positive number"),
        ({"multipliers": {"decay": pm.Normal.dist(1, 1)}}, "must be one positive number"),
        ({"multipliers": {"N": 2}}, "cannot be named 'N'"),
        ({"formula": "D ~ wood"}, "row 2: wood changes within transect 'a'"),
        ({"formula": "D ~ slope"}, "slope is missing for transect 'c'"),
        ({"counts": "negative_binomial", "M": 500}, "takes no M"),
    ],
)
def test_what_cannot_be_meant_is_refused_with_its_cause(options, message):
    rows = pd.DataFrame(
        {
            "transect": [*"aabc"],
            "effort": 1,
            "wood": [0, 1, 1, 0],
            "slope": [2, 2, 3, None],
            "distance": [10, 45, 20, None],
        }
    )
    with pytest.raises(scr.DataError, match=message):
        scr.distance_sampling(scr.read_distances(rows, width=100), **options)
