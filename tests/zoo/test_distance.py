"""Distance sampling."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, pointwise, topics
from scipy import stats

import scr_models as scr


@pytest.mark.parametrize("transect", ["line", "point"])
def test_binned_and_left_truncated_distances_have_their_closed_form(transect):
    data = scr.read_distances(
        {"distance": [12, 30, 70]}, width=80, left=10, bins=[10, 20, 50, 80], effort=1, transect=transect
    )
    mass = np.diff((stats.norm if transect == "line" else stats.rayleigh)(scale=25).cdf([10, 20, 50, 80]))
    np.testing.assert_allclose(
        pointwise(scr.distance_sampling(data), sigma=25)[0], np.log(mass / mass.sum()), atol=1e-8
    )


def flat_file(counts):
    rng, rows = np.random.default_rng(0), []
    for line, count in enumerate(counts):
        place = {"Region.Label": "NS"[line % 2], "Area": (50, 200)[line % 2], "Sample.Label": line, "Effort": 2}
        rows += [place | {"distance": min(abs(rng.normal(0, 30)), 99), "size": 3} for _ in range(count)] or [place]
    empty = {"Region.Label": "W", "Area": 0, "Sample.Label": 99, "Effort": 2}
    return scr.read_distances(pd.DataFrame([*rows, empty]), width=100, area_units="km2")


def test_distance_sampling_gives_individuals_and_each_stratums_total():
    data = flat_file([12, 10] * 8)
    posterior = fit(scr.distance_sampling(data)).posterior
    assert data.covered_area == pytest.approx(17 * 0.4)
    np.testing.assert_array_equal(posterior["N_individuals"], 3 * posterior["N"])
    seen = data.n / float(posterior["E_N"].mean())
    totals = posterior["N_by_stratum"].mean(("chain", "draw"))
    np.testing.assert_allclose(totals, [12 / 0.4 / seen * 50, 10 / 0.4 / seen * 200, np.nan], rtol=0.02)


def test_uneven_transects_widen_the_interval_and_a_stated_poisson_is_warned_of():
    data = flat_file([0, 0, 25, 5] * 5)
    default, uneven = (fit(scr.distance_sampling(data, counts=counts)) for counts in (None, "poisson"))
    assert "encounter rate" in topics(uneven) - topics(default)
    counts = np.array([0, 0, 25, 5] * 5 + [0])
    beyond_poisson = counts.var(ddof=1) / 21 / counts.mean() ** 2 - 1 / 150
    plain, robust = (
        float(uneven.posterior[name].std() / uneven.posterior[name].mean()) for name in ("E_D", "D_robust")
    )
    assert robust == pytest.approx(np.sqrt(plain**2 + beyond_poisson), rel=0.15)
    for name in ("N", "D", "E_D"):
        assert float(default.posterior[name].std() / default.posterior[name].mean()) == pytest.approx(robust, rel=0.12)


def test_a_difference_between_strata_is_not_variance_between_transects():
    idata = fit(scr.distance_sampling(flat_file([20, 2, 24, 3, 17, 1] * 3)))
    assert "encounter rate" not in topics(idata)
    assert float(idata.posterior["D_robust"].std() / idata.posterior["E_D"].std()) < 1.1


def test_mle_says_that_transects_are_uneven():
    with pytest.warns(scr.FitWarning, match="encounter rate"):
        scr.mle(scr.distance_sampling(flat_file([0, 0, 25, 5] * 5), counts="poisson"))


@pytest.mark.filterwarnings("ignore::scr_models.FitWarning")
def test_mle_gives_the_totals_that_fit_gives(study):
    model = scr.distance_sampling(study("clusterexercise").data)
    estimates, posterior = scr.mle(model).table, scr.summary(fit(model, draws=5000))  # one far draw sways the sd
    totals = [row for row in posterior.index if row.startswith(("N_", "D_")) and row != "N_counted"]
    assert len(totals) > 10
    np.testing.assert_allclose(estimates.loc[totals, "estimate"], posterior.loc[totals, "mean"], rtol=0.06)
    by_stratum = [row for row in totals if "strat" in row and "robust" not in row]
    np.testing.assert_allclose(estimates.loc[by_stratum, "se"], posterior.loc[by_stratum, "sd"], rtol=0.15)


def test_a_far_width_leaves_the_histogram_its_bars():
    distances = np.abs(np.random.default_rng(0).normal(0, 20, 150))
    ax = scr.read_distances({"distance": distances}, width=1000, effort=10).plot()
    assert sum(bar.get_height() > 0 for bar in ax.patches) >= 10
    assert ax.get_xlim()[1] < 150


def test_the_fit_test_sees_the_muntjacs_misfit_under_a_wide_truncation(study):
    assert scr.goodness_of_fit(fit(scr.distance_sampling(study("muntjac").data, detection="exponential"))).item() < 0.05
