"""The default call is right on surveys that depart from the textbook. The simulators share nothing with the models."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
from helpers import fit, mle
from scipy.optimize import minimize
from scipy.special import expit

import scr_models as scr
from benchmarks import analyses, departures
from scr_models.model.changes import specification_of

PAIRS = {
    "m0": ("heavier males", "length goes with mass"),
    "individual_covariate": ("skewed mass", "uneven effort"),
    "scr_inhomogeneous": ("bursts", "hourly fixes"),
    "scr_discrete, box traps": ("full traps", "crowded habitat"),
    "distance_sampling": ("unequal strata", "large groups seen further", "clumped lines", "multiplier"),
    "distance_sampling, two observers": ("unequal skill", "clumped lines"),
    "cjs": ("missing years", "removals"),
    "jolly_seber": ("missing years", "removals"),
    "scr_open": ("removals", "bursts", "moving centres"),
    "integrated": ("bursts", "clumped lines", "large groups seen further"),
}


def survey(name, *on, seed=0):
    with warnings.catch_warnings(action="ignore"):
        return departures.SURVEYS[name][0](np.random.default_rng(seed), on)


def built(one, stated=False):
    with warnings.catch_warnings(action="ignore"):
        return one.model(stated)


def test_every_factory_that_detects_animals_is_tried():
    assert {name.partition(",")[0] for name in departures.SURVEYS} == set(analyses.factories()) - {"point_process"}


@pytest.mark.parametrize("name", PAIRS)
def test_the_default_finds_the_truth_and_says_what_it_chose_after_saving(name, tmp_path):
    one = survey(name, *PAIRS[name])
    scr.save(result := mle(built(one)), tmp_path / "mle.nc")
    loaded = scr.load(tmp_path / "mle.nc")
    for row, truth in one.truth.items():
        assert abs(loaded.table.loc[row, "estimate"] - truth) < 3 * loaded.table.loc[row, "se"], row
    assert loaded.choices == result.choices
    assert loaded.choices or name == "jolly_seber"
    with warnings.catch_warnings(action="ignore"):
        pd.testing.assert_frame_equal(scr.estimates(loaded), scr.estimates(result))


@pytest.mark.parametrize("on", [("heavier males",), ("skewed mass",), ("heavier males", "skewed mass")], ids=" + ".join)
def test_abundance_with_covariates_is_huggins_estimate(on):
    model = built(survey("m0", *on))
    data = specification_of(model).data
    animals, counts = data.animals, data.matrix.sum(axis=1)
    design = np.column_stack([np.ones(data.n), animals["sex"] == "M", animals[["mass", "length"]] / 10 - 2.3])

    def deviance(slopes):
        p = expit(design @ slopes)
        return -np.sum(counts * np.log(p) + (6 - counts) * np.log1p(-p) - np.log1p(-((1 - p) ** 6))) / data.n

    chances = 1 - expit(-design @ minimize(deviance, [-1, 0, 0, 0]).x) ** 6
    table = mle(model).table["estimate"]
    assert table["E_N"] == pytest.approx(np.sum(1 / chances), rel=0.01)
    assert table["mass_mu"] == pytest.approx(np.average(animals["mass"], weights=1 / chances), abs=0.1)
    assert table["sex_share[M]"] == pytest.approx(np.average(animals["sex"] == "M", weights=1 / chances), abs=0.01)


def test_a_prior_on_a_covariate_keeps_its_parameters_and_aic_ranks_as_a_conditional_fit_would():
    data = specification_of(built(survey("m0", "heavier males", "skewed mass"))).data
    model = scr.m0(data, formula="p ~ sex + mass", priors={"mass_mu": pm.Normal.dist(23, 5)})
    assert {"mass_mu", "mass_sd"} <= {variable.name for variable in model.free_RVs}
    noise = np.random.default_rng(1).normal(data.animals["mass"], 1).round(1)
    table = data.animals.drop(columns="session").assign(
        girth=noise, history=["".join(map(str, r)) for r in data.matrix]
    )
    data = scr.read_histories(table)
    fits = {more: mle(scr.m0(data, formula=f"p ~ sex + mass{more}")) for more in ("", " + girth")}
    # Girth goes closely with mass, which is no evidence that capture follows it.
    assert abs(scr.compare(fits).loc["", "aic"] - scr.compare(fits).loc[" + girth", "aic"]) < 6


def test_a_posterior_with_joint_covariates_agrees_with_mle_and_reports_its_choices(tmp_path):
    model = built(survey("m0", "heavier males", "length goes with mass"))
    idata = fit(model, draws=200)
    assert float(idata.posterior["E_N"].median()) == pytest.approx(mle(model).table.loc["E_N", "estimate"], rel=0.02)
    assert "modelled together" in " ".join(repr(scr.summary(idata)).split())
    assert "modelled together" in scr.report(idata, tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["scr_inhomogeneous", "distance_sampling", "integrated"])
def test_a_stated_assumption_leaves_nothing_to_choose(name):
    assert not specification_of(built(survey(name, *PAIRS[name][:3]), stated=True)).choices


def test_bursts_are_seen_in_totals_too():
    captures = specification_of(built(survey("scr0", "bursts"))).data
    space = scr.StateSpace.from_buffer(captures, 250, spacing=50)
    for rows, is_bursty in ((captures.captures, True), (captures.captures.assign(count=1), False)):
        totals = rows.groupby(["individual", "trap"], as_index=False)["count"].sum()
        model = scr.scr_discrete(scr.read_captures(totals, captures.traps, detector="count"), space)
        assert ("dispersion" in model.named_vars) == is_bursty


def test_fixes_that_a_model_passes_over_are_kept():
    fixes = specification_of(built(survey("scr0", "hourly fixes"))).data.telemetry
    assert len(fixes.fixes) == 4 * 720 > 20 * len(fixes.xy)


def test_a_missing_year_is_a_year_in_which_nothing_could_be_caught():
    rng, surveyed = np.random.default_rng(0), np.array([1, 1, 0, 1, 0, 0, 1, 1], dtype=bool)
    marks = rng.choice(list("00AB"), (60, 8)) * surveyed.astype(object)
    marks = marks[np.isin(marks, ["A", "B"]).any(axis=1)]
    dots, zeros = (["".join(one or mark for one in row) for row in marks] for mark in ".0")
    truth = {"p": 0.5, "f": 0.3, "phi_coef": 0.6, "transition": [[0.8, 0.2], [0.3, 0.7]], "entry_state": [0.9, 0.1]}
    with warnings.catch_warnings(action="ignore"):
        data = [scr.read_histories(pd.DataFrame({"history": one}), states=["A", "B"]) for one in (dots, zeros)]
    for factory, term in ((scr.cjs, "age"), (scr.jolly_seber, "state")):
        priors = {
            name: value for name, value in truth.items() if factory is not scr.cjs or name not in ("f", "entry_state")
        }
        skipped = mle(factory(data[0], formula=f"phi ~ {term}", priors=priors))
        blind = mle(factory(data[1], formula=[f"phi ~ {term}", "p ~ fixed(0, session=[3, 5, 6])"], priors=priors))
        assert skipped.loglik == pytest.approx(blind.loglik, abs=1e-4)


def test_no_posterior_depends_on_the_unit_of_time():
    data = scr.simulate_open_histories({"N_super": 40, "p": 0.4, "phi": 0.7, "f": 0.3}, sessions=4, seed=1)
    growth = [fit(scr.jolly_seber(data, times=unit * np.arange(4))).posterior["growth"] for unit in (1, 0.1, 30)]
    for other in growth[1:]:
        np.testing.assert_allclose(other.quantile([0.1, 0.5, 0.9]), growth[0].quantile([0.1, 0.5, 0.9]), rtol=0.03)


def test_an_automatic_m_is_far_off_and_its_prior_is_on_the_log_scale():
    data = scr.read_histories(["100", "010", "001"] * 4)
    automatic, stated = (fit(scr.m0(data, M=M)).posterior["N"] for M in (None, 10**5))
    assert float(automatic.median()) < 500 < float(stated.median())


@pytest.fixture(scope="module")
def example_fit():
    example = scr.datasets.load("example")
    return fit(scr.scr_discrete(example.data, example.space), draws=250)


@pytest.mark.parametrize("within", [None, 450])
def test_the_realised_maps_uncertainty_is_that_of_a_count_of_animals(example_fit, within):
    surface = scr.density_surface(example_fit, within=within)
    y, x = surface["mean"].to_series().idxmax()
    cells = [(0, 0)] + [(400, 0), (-400, 0), (0, 400), (0, -400)] * bool(within)
    region = shapely.union_all([shapely.box(x + a - 200, y + b - 200, x + a + 200, y + b + 200) for a, b in cells])
    counted, here = scr.region_abundance(example_fit, region)["D"], surface.sel(x=x, y=y)
    assert float(here["mean"]) == pytest.approx(float(counted.mean()), rel=0.1)
    assert float(here["sd"]) == pytest.approx(float(counted.std()), rel=0.1)
    assert float(here["upper"]) == pytest.approx(float(counted.quantile(0.975, method="higher")), rel=1e-6)
    np.testing.assert_allclose(scr.density_draws(example_fit, within=within).sel(x=x, y=y), counted[..., 0], atol=1e-9)


def test_check_runs_the_fit_tests_and_a_fit_does_not(example_fit):
    assert "clustering" in next(finding.problem for finding in scr.check(example_fit) if finding.topic == "fit")


def test_an_unconverged_fit_gets_no_weight():
    data = scr.simulate_histories({"N": 80, "p": 0.3}, occasions=5, seed=1)
    fits = {"m0": fit(scr.m0(data)), "mb": fit(scr.mb(data))}
    fits["m0"].posterior["p"][0] += 0.5
    with pytest.warns(scr.FitWarning, match="did not converge"):
        assert scr.compare(fits)["weight"].to_dict() == {"mb": 1, "m0": 0}


def test_the_groups_of_a_class_have_their_own_size():
    rng = np.random.default_rng(1)
    herd = rng.random(300) < 0.5
    table = {"distance": np.abs(rng.normal(0, 30, 300)).clip(max=99), "size": np.where(herd, 9, 1)}
    data = scr.read_distances(table | {"kind": np.where(herd, "herd", "lone")}, width=100, effort=50)
    result = mle(scr.distance_sampling(data, formula="sigma ~ kind"))
    space = scr.StateSpace.from_polygon([(0, 0), (900, 0), (900, 900), (0, 900)], spacing=300)
    groups, animals = (
        scr.density_surface(result, "expected", space=space, animal_class="herd", individuals=each)["mean"]
        for each in (False, True)
    )
    np.testing.assert_allclose(animals, 9 * groups, rtol=1e-5)
