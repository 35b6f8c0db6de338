"""Posteriors of real surveys against exact answers."""

from functools import cache

import arviz as az
import numpy as np
import pytest
from answers import ELPD, EXACT
from helpers import assert_converged, fit, topics
from published import exact_model, secr_model

import scr_models as scr

LONG_TAILS = {("tigs", "p0"), ("bears_mh", "N"), ("bears_mh", "p0"), ("bears_mh", "sigma_p")}
pytestmark = pytest.mark.filterwarnings("ignore:LOO is unreliable")


@pytest.fixture(scope="module")
def exact_fit(study):
    # The sd of the tigs' p0, whose kurtosis is over 60, needs a long run to settle.
    return cache(lambda name: fit(exact_model(name, study), draws={"tigs": 5000, "parula": 600}.get(name, 1000)))


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.thorough] * (name == "parula")) for name in EXACT if name != "norway"],
)
def test_posterior_matches_the_exact_one(exact_fit, name):
    idata = exact_fit(name)
    assert_converged(idata)
    for variable, (mean, sd) in EXACT[name].items():
        draws = idata.posterior[variable]
        assert float(draws.mean()) == pytest.approx(mean, abs=0.1 * sd), variable
        assert float(draws.std()) == pytest.approx(sd, rel=0.2 if (name, variable) in LONG_TAILS else 0.1), variable
    if name in ELPD:
        assert scr.loo(idata).elpd == pytest.approx(ELPD[name][0], abs=1.5 if "wolverine" in name else 0.5)
        assert scr.waic(idata).elpd == pytest.approx(ELPD[name][1], abs=0.5)


@pytest.mark.parametrize("ic", ["loo", "waic"])
def test_compare_ranks_the_bears_models(exact_fit, ic):
    table = scr.compare({name: exact_fit(name) for name in EXACT if name.startswith("bears")}, ic=ic)
    assert (table.index[0], table.index[-1]) == ("bears_mh", "bears_covariate_triangular")
    assert table["elpd"]["bears_m0"] == pytest.approx(ELPD["bears_m0"][0], abs=0.5)
    assert table["weight"].sum() == pytest.approx(1)


def test_loo_is_arviz_own_and_names_the_influential_wolverine(exact_fit):
    assert az.loo(exact_fit("bears_m0")).elpd == pytest.approx(scr.loo(exact_fit("bears_m0")).elpd, abs=0.01)
    with pytest.warns(scr.FitWarning, match=r"\b17 \(k = "):
        scr.loo(exact_fit("wolverine_scr0").isel(draw=slice(25)))


def test_mh_says_that_it_leans_on_the_prior(exact_fit):
    assert "long tail" in topics(exact_fit("bears_mh"))
    assert not topics(exact_fit("bears_m0"))


def test_unmarked_counts_say_how_much_is_prior(exact_fit):
    idata = exact_fit("parula")
    assert "The prior supplies about" in repr(scr.check(idata))
    assert float(scr.density_surface(idata)["mean"].mean()) == pytest.approx(float(idata.posterior["D"].mean()))
    p_values = scr.goodness_of_fit(idata, draws=100)
    assert 0.02 <= p_values["trap_totals"] <= 0.98
    # The parula's counts vary less than a Poisson's (variance 0.27, mean 0.36), so replicates stray further.
    assert p_values["trap_by_occasion"] > 0.95
    assert scr.posterior_predictive(idata, draws=3).posterior_predictive["trap_totals"].shape == (1, 3, 105)
    with pytest.raises(scr.DataError, match="unmarked"):
        scr.loo(idata)


@pytest.mark.parametrize(("units", "scale"), [("m", 1), ("km", 1000)])
def test_default_priors_hold_in_any_unit_and_draw_no_warning(study, units, scale):
    data = study("wolverine").data
    traps = data.traps.assign(x=data.traps["x"] / scale, y=data.traps["y"] / scale)
    model = scr.scr0(scr.read_captures(data.captures, traps, effort=data.effort, units=units), buffer=20_000 / scale)
    mean, sd = EXACT["wolverine_scr0"]["D"]
    assert float(scr.fit(model, random_seed=1, progressbar=False).posterior["D"].mean()) == pytest.approx(
        mean, abs=0.25 * sd
    )


@pytest.mark.parametrize("topic", ["M", "buffer", "cells"])
def test_each_fault_draws_its_own_warning(study, topic):
    data = study("wolverine").data
    model = {
        "M": lambda: scr.scr0(data, buffer=20_000, M=60),
        "buffer": lambda: scr.scr0(data, buffer=5000),
        "cells": lambda: scr.scr_discrete(data, scr.StateSpace.from_buffer(data, 32_000, spacing=16_000)),
    }[topic]()
    with pytest.warns(scr.FitWarning, match=topic):
        idata = scr.fit(model, random_seed=1, progressbar=False)
    assert topics(idata) == {topic}


def test_a_real_habitat_edge_is_no_fault(exact_fit):
    assert not topics(exact_fit("wolverine_discrete"))
    assert "recaptures" in topics(exact_fit("tigs"))


def test_a_rotated_grid_maps_without_loss(exact_fit, study):
    idata, space = exact_fit("wolverine_discrete").isel(draw=slice(50)), study("wolverine").space
    for kind, total in (("realised", "N"), ("expected", "E_N")):
        surface = scr.density_surface(idata, kind)["mean"]
        pixel = abs(np.prod(surface.rio.resolution())) / 1e6
        assert float(surface.sum()) * pixel == pytest.approx(float(idata.posterior[total].mean()))
    assert surface.count() == len(space)
    assert float(surface.max()) == pytest.approx(float(surface.min()))


def test_loo_prefers_a_trap_response_for_the_bears(study):
    fits = {name: fit(secr_model(name, study, M=None), draws=400) for name in ("bears", "bears_bk")}
    assert_converged(fits["bears_bk"])
    assert scr.compare(fits).index[0] == "bears_bk"


@pytest.mark.thorough
def test_norway_has_its_mode_where_the_exact_posterior_is(study):
    """The full posterior is a benchmark; with 196 animals the likelihood's peak and width must be close to it."""
    table = scr.mle(exact_model("norway", study)).table
    for name in ("p0", "sigma"):
        mean, sd = EXACT["norway"][name]
        assert table.loc[name, "estimate"] == pytest.approx(mean, abs=0.15 * sd)
        assert table.loc[name, "se"] == pytest.approx(sd, rel=0.05)
