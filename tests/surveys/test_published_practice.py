"""Series, removal observers and repeat visits, against closed forms and plain sums."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from cases import HAZARD, SPACE, TRAPS
from helpers import fit, mle, pointwise, told
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.special import expit, logsumexp

import scr_models as scr
from scr_models.model.changes import specification_of

SERIES = {"polynomial": (lambda z: z**4, -0.7), "hermite": (lambda z: z**4 - 6 * z**2 + 3, -0.2)}


@pytest.mark.parametrize("series", SERIES)
def test_a_series_reaches_the_peak_of_its_likelihood(series):
    term, coefficient = SERIES[series]
    options = {"adjustments": [4], "series": series}
    truth = {"N": 4000, "sigma": 35 if series == "hermite" else 70, f"{series}_coef": [coefficient]}
    data = scr.simulate_distances(truth, width=100, effort=10, seed=1, **options)

    def curve(x, sigma, a):
        return np.exp(-(x**2) / (2 * sigma**2)) * (1 + a * term(x / 100)) / (1 + a * term(0))

    def cost(point):
        return data.n * np.log(quad(curve, 0, 100, tuple(point))[0]) - np.log(curve(data.distance, *point)).sum()

    peak = minimize(cost, [truth["sigma"], coefficient], method="Nelder-Mead", options={"xatol": 1e-5, "fatol": 1e-8}).x
    table = mle(scr.distance_sampling(data, **options)).table
    found = table.loc[["sigma", f"{series}_coef[4]"]]
    np.testing.assert_allclose((found["estimate"] - peak) / found["se"], 0, atol=0.01)
    assert abs(found["estimate"].iloc[1] - coefficient) < 3 * found["se"].iloc[1]
    assert table.loc["E_N", "estimate"] == pytest.approx(data.n * 100 / quad(curve, 0, 100, tuple(peak))[0], rel=1e-3)


@pytest.mark.parametrize(("series", "orders"), [("polynomial", [2, 4]), ("hermite", [4, 6]), ("hermite", [2])])
@pytest.mark.parametrize("key", ["halfnormal", "hazard_rate", "uniform"])
def test_every_curve_of_the_prior_is_positive_and_falling(series, orders, key):
    data = scr.simulate_distances({"N": 50, "sigma": 50}, width=100, effort=10, seed=1)
    model = scr.distance_sampling(data, detection=key, adjustments=orders, series=series)
    curve, rng = specification_of(model).surveys[0].strip.curve, np.random.default_rng(0)
    for _ in range(20):
        values = {"sigma": rng.uniform(20, 90), "shape": 3.0, f"{series}_z": rng.normal(0, 3, len(orders))}
        logs = curve.log_seen({name: np.asarray(one) for name, one in values.items()}, np.linspace(0, 100, 121))[0]
        assert logs[0] == pytest.approx(0) and (np.diff(logs) < 1e-9).all() and logs[-1] > -27 + logs[-2]


@pytest.mark.parametrize(("coefficients", "kept"), [([0.25, 0.22], "of order 2, 3"), ([0, 0], "no adjustment")])
def test_aic_keeps_the_orders_that_made_the_distances(coefficients, kept):
    truth = {"N": 4000, "sigma": 38, "cosine_coef": coefficients}
    data = scr.simulate_distances(truth, width=100, effort=[5, 5], adjustments=[2, 3], seed=2)
    alone = mle(scr.distance_sampling(data, adjustments="aic"))
    together = mle(scr.integrated({"lines": data}, SPACE, adjustments="aic"))
    assert all(kept in " ".join(result.choices) for result in (alone, together))


def by_two(truth, **options):
    return scr.simulate_distances({"N": 3000, "sigma": 60} | truth, width=100, effort=[5, 5], seed=1, **options)


def test_removal_observers_have_the_two_pass_estimate():
    data = by_two({"p0": 0.6}, observers="removal", formula="p0 ~ 1")
    first, added = data.observers.saw.sum(axis=0)
    result = mle(scr.distance_sampling(data, formula="p0 ~ 1"))
    assert result.table.loc["p0", "estimate"] == pytest.approx(1 - added / first, abs=1e-4)
    assert result.table.loc["p0", "estimate"] == pytest.approx(0.6, abs=0.06)
    assert scr.plot_observers(result).get_title() == "The first observer's share"


@pytest.mark.parametrize("told_second", [1, 0, np.nan, None])
def test_what_the_second_has_for_a_group_that_the_first_saw_is_ignored(told_second):
    rows = [(1, 1, 1), (1, 2, told_second), (2, 1, 0), (2, 2, 1), (3, 1, 1), (3, 2, told_second)]
    table = pd.DataFrame([row for row in rows if row[2] is not None], columns=["object", "observer", "detected"])
    data = scr.read_distances(table.assign(distance=10 * table["object"]), width=50, effort=1, observers="removal")
    assert data.observers.saw.tolist() == [[True, False], [False, True], [True, False]]


@pytest.mark.parametrize("second", [[1, 4, 1, 6], [3, 3, 3, 3]], ids=["both vary", "one is constant"])
def test_each_observer_has_a_covariate_of_their_own(second):
    rng = np.random.default_rng(0)
    line = rng.integers(4, size=3000)
    years = np.array([[0, 2, 5, 8], second]).T[line]
    saw = rng.random(years.shape) < expit(-0.5 + 0.3 * years)
    groups = pd.DataFrame({"transect": line, "effort": 1, "object": range(3000), "distance": rng.uniform(0, 100, 3000)})
    each = [
        groups.assign(observer=k + 1, detected=1 * saw[:, k], experience=years[:, k])[saw.any(axis=1)] for k in (0, 1)
    ]
    data = scr.read_distances(pd.concat(each), width=100, observers="independent")
    options = {"independence": "full", "formula": "p0 ~ experience", "counts": "poisson"}
    result = mle(scr.distance_sampling(data, **options))
    table = result.table.loc[["p0", "p0_coef[experience]", "E_N"]]
    assert (np.abs(table["estimate"] - [expit(-0.5), 0.3, 3000]) < 3 * table["se"]).all()
    assert table.loc["p0_coef[experience]", "se"] < 0.03
    with pytest.raises(scr.DataError, match="Only the formula of p0"):
        scr.distance_sampling(data, formula="sigma ~ experience")


VISITS = pd.DataFrame(
    [("a", 1, 10), ("a", 1, 40), ("a", 2, 25), ("a", 3, 5), ("a", 3, 60), ("b", 1, None), ("b", 3, 30), ("c", 2, None)],
    columns=["transect", "visit", "distance"],
).assign(effort=lambda rows: rows["transect"].map({"a": 2, "b": 1, "c": 1}), rain=lambda rows: rows["visit"] % 2)


def revisited(table=VISITS):
    return scr.read_distances(table, width=100, visits="visit")


@pytest.mark.parametrize("counts", ["poisson", "negative_binomial"])
def test_repeat_visits_equal_a_sum_over_every_number_of_groups(counts):
    model = scr.distance_sampling(revisited(), formula="available ~ rain", counts=counts, priors={"available": 0.5})
    values = {"E_N": 12.0, "sigma": 50.0, "available_coef": [0.8], "dispersion": 1.5}
    chance = quad(lambda x: np.exp(-(x**2) / 5000), 0, 100)[0] / 100
    N, expected = np.arange(400), []
    for (_, rows), mean in zip(VISITS.groupby("transect"), [6, 3, 3], strict=True):
        log_p = (
            stats.poisson.logpmf(N, mean) if counts == "poisson" else stats.nbinom.logpmf(N, 1.5, 1.5 / (1.5 + mean))
        )
        for visit, own in rows.groupby("visit"):
            log_p = log_p + stats.binom.logpmf(own["distance"].count(), N, expit(0.8 * (visit % 2)) * chance)
        expected.append(logsumexp(log_p) + np.sum(-(rows["distance"].dropna() ** 2) / 5000 - np.log(100 * chance)))
    np.testing.assert_allclose(pointwise(model, **values)[0], expected, atol=1e-6)


def test_repeat_visits_give_totals_of_all_the_groups_and_survive_saving(tmp_path):
    truth = {"N": 600, "sigma": 60, "available": 0.6}
    sizes = {"size": {1: 0.5, 3: 0.5}}
    data = scr.simulate_distances(truth, width=100, effort=[1] * 100, visits=4, covariates=sizes, seed=1)
    data = replace(data, strata=data.strata.assign(area=40.0))
    model = scr.distance_sampling(data, multipliers={"rate": 2})
    scr.save(fit(model, draws=100, chains=2), tmp_path / "fit.nc")
    for result in (scr.load(tmp_path / "fit.nc"), mle(model)):
        table = scr.summary(result, prob=0.99)
        for name, value in {"E_N": 300, "N_individuals": 600, "N_all_strata": 600, "available": 0.6}.items():
            assert 0.6 * value < table.loc[name, "lower"] < value < table.loc[name, "upper"] < 1.7 * value, name
        assert scr.goodness_of_fit(result, draws=40)[["visit_counts", "transect_totals"]].min() > 0.02
        assert scr.variance_components(result).loc["density", "estimate"] == pytest.approx(30, rel=0.25)


def test_repeat_visits_join_other_surveys():
    lines = scr.simulate_distances(
        {"N": 50, "sigma": 60, "available": 0.5}, width=100, effort=[1] * 60, visits=4, seed=1
    )
    plans = {
        "cameras": scr.simulate_captures(TRAPS, SPACE, HAZARD, occasions=4, detector="count", seed=1),
        "lines": lines,
    }
    truth = {"D": 100, "lam0_cameras": 0.4, "sigma": 80, "sigma_lines": 60, "available_lines": 0.5}
    table = mle(scr.integrated(scr.simulate_integrated(plans, SPACE, truth, seed=1), SPACE)).table
    found = table.loc[["E_D", "available_lines"]]
    assert (np.abs(found["estimate"] - [100, 0.5]) < 3 * found["se"]).all() and found["se"].iloc[1] < 0.08


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: revisited(pd.concat([VISITS, VISITS.tail(1)])), "visit 2 to transect c.* is numbered twice"),
        (lambda: revisited(VISITS.assign(visit=1).dropna()), "one visit to each transect"),
        (lambda: revisited(VISITS.assign(visit=VISITS["visit"].where(VISITS.index > 0))), "visit is missing"),
        (lambda: revisited(VISITS.rename(columns={"visit": "round"})), "has no 'visit'"),
        (lambda: scr.distance_sampling(revisited(), adjustments=[3], series="hermite"), "only even orders"),
        (lambda: scr.distance_sampling(revisited(), series="hermite"), "Give their orders"),
        (lambda: scr.distance_sampling(revisited(), adjustments="aic", formula="sigma ~ rain"), "one curve for all"),
        (
            lambda: scr.distance_sampling(
                by_two({"p0": 0.6, "p0_coef": [0]}, observers="removal"), formula="p0 ~ observer"
            ),
            "cannot be told apart",
        ),
    ],
)
def test_what_cannot_be_read_or_estimated_is_refused_by_its_cause(make, message):
    with pytest.raises(scr.DataError, match=message), told():
        make()
