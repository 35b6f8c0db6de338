"""Results that would mislead come with a warning, or not at all."""

import html

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import fit, mle, told, topics

import scr_models as scr
from benchmarks import analyses, nature
from benchmarks.nature import Life


def trapped(life, seed=0):
    return nature.trapping(np.random.default_rng(seed), life)


def relabelled(tables, names):
    return {
        name: table.assign(session=table["session"].map(names)) if "session" in table else table
        for name, table in tables.items()
    }


def test_a_trend_needs_the_sessions_order():
    tables = relabelled(trapped(Life(120, (1, 2), change=0.4)).tables, {1: "before", 2: "after"})
    result = mle(scr.scr_discrete(**analyses.captures(tables, {}), formula="D ~ session"))
    with pytest.warns(scr.FitWarning, match="which came first"):
        scr.trend(result)
    assert scr.trend(result, order=["before", "after"])["upper"].item() < 0.8


def test_a_model_that_ties_the_sessions_shows_no_trend():
    with pytest.warns(scr.FitWarning, match="cannot show a trend"):
        scr.trend(mle(scr.scr_discrete(**analyses.captures(trapped(Life(40, (1, 2))).tables, {}))))


def test_no_ratio_is_given_to_a_session_that_may_have_been_empty():
    tables = trapped(Life(60, (1, 2, 3))).tables
    tables["captures"] = tables["captures"].query("session != 2")
    model = scr.scr_discrete(**analyses.captures(tables, {}), formula="D ~ session")
    with pytest.warns(scr.FitWarning, match="does not determine the ratio from 1 to 2, 2 to 3,"):
        scr.trend(mle(model))
    result = fit(model, draws=100)
    assert (result.posterior["N"].sel(session="2") == 0).mean() > 0.05
    with pytest.warns(scr.FitWarning, match="no animals at all in 2"):
        table = scr.trend(result, kind="realised")
    assert list(table.index) == ["1 to 2", "1 to 3"]
    assert (table["lower"].iloc[0], table["p_decline"].iloc[0]) == (0, 1)
    with pytest.raises(scr.DataError, match="no upper limit"):
        scr.trend(result, kind="realised", order=[2, 3])


def test_two_sites_are_no_trend():
    tables = trapped(Life(40, (1, 2))).tables
    traps = pd.concat([tables["traps"].assign(session=1), tables["traps"].eval("x = x + 9000").assign(session=2)])
    data = analyses.captures(tables | {"traps": traps}, {})["data"]
    with pytest.warns(scr.FitWarning, match="different sites"):
        scr.trend(mle(scr.scr0(data, buffer=220, formula="D ~ session")))


def test_abundance_in_habitat_unlike_any_near_the_traps():
    survey = analyses.captures(trapped(Life(80)).tables, {})
    wide = scr.StateSpace.from_buffer(survey["data"], 900, spacing=50)
    wide = wide.with_covariates(height=lambda x, y: x / 300, ripple=lambda x, y: np.sin(x / 60))
    found = {
        term: topics(fit(scr.scr_inhomogeneous(survey["data"], wide, f"D ~ {term}"), draws=200))
        for term in ("height", "ripple")
    }
    assert ("extrapolation" in found["height"], "extrapolation" in found["ripple"]) == (True, False)


def test_unlinked_collars_are_scored_and_checked_against_the_captures():
    field = nature.collared(np.random.default_rng(0), trapped(Life(80)), collars=4, fixes=25)
    tables = field.tables | {
        "fixes": field.tables["fixes"].eval("x = 400 + (x - 400) * 0.3").eval("y = 400 + (y - 400) * 0.3")
    }
    with told():
        survey = analyses.captures(tables, {"linked": False})
        idata = fit(scr.scr_discrete(**survey), draws=200)
        assert scr.loo(idata).elpd_i.size == survey["data"].n + 4
    assert "telemetry" in topics(idata)


@pytest.fixture(scope="module")
def lines():
    field = nature.transects(np.random.default_rng(0), densities=(60, 10), each=20)
    return scr.read_distances(field.tables["table"], width=100, area_units="km2")


def test_a_stratified_density_weighs_the_strata_by_area(lines):
    table = mle(scr.distance_sampling(lines)).table["estimate"]
    assert table["D_all_strata"] == pytest.approx(
        (200 * table["D_by_stratum[S0]"] + 800 * table["D_by_stratum[S1]"]) / 1000
    )
    assert table["D_all_strata"] == pytest.approx(20, rel=0.25)


def test_a_stratum_with_no_sighting_is_named_since_mle_has_no_interval_for_it():
    table = nature.transects(np.random.default_rng(0), densities=(60, 0), each=20).tables["table"]
    model = scr.distance_sampling(scr.read_distances(table, width=100, area_units="km2"))
    assert "Nothing was seen for D_by_stratum[S1]" in repr(scr.check(mle(model)))
    assert scr.summary(fit(model, draws=200)).loc["D_by_stratum[S1]", "upper"] > 0


def test_two_equal_models_share_an_average_and_unlike_quantities_are_refused(lines):
    fits = {seed: fit(scr.distance_sampling(lines), draws=200, random_seed=seed) for seed in (1, 2)}
    with told():
        averaged = scr.average({str(seed): one for seed, one in fits.items()})
    assert averaged["latent"]["member"].mean() == pytest.approx(0.5, abs=0.2)
    cues = fit(scr.distance_sampling(lines, multipliers={"cue_rate": pm.Gamma.dist(30, 10)}), draws=200)
    with pytest.raises(scr.DataError, match="multipliers"):
        scr.average({"cues": fits[1], "animals": cues})


def test_the_report_repeats_warnings_and_names_what_was_not_used(tmp_path):
    rows = nature.ringing(np.random.default_rng(0), Life(60)).tables
    with told() as warnings:
        data = scr.read_histories(
            rows["captures"].assign(species=lambda t: np.where(t["mass"] > 20, "vole", "shrew")),
            occasions=rows["occasions"],
        )
        model = scr.m0(data, formula="p ~ sex")
    scr.save(fit(model, draws=100), tmp_path / "fit.nc")
    with told():
        scr.report(scr.load(tmp_path / "fit.nc"), tmp_path / "report.html")
    page = html.unescape((tmp_path / "report.html").read_text())
    assert len(warnings) == 1
    assert all(warning in page for warning in warnings)
    assert "It made no use of mass, rain, species." in page
