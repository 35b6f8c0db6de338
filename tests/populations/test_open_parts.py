"""States, fates, entries, density and several surveys in open models: what they give, and what they refuse."""

import numpy as np
import pandas as pd
import pytest
from cases import AT_TRAPS, SPACE, TRAPS, VITAL, built
from helpers import fit, mle, told
from microphones import TRUTH, silent

import scr_models as scr
from scr_models.model.changes import specification_of
from scr_models.results.fitted import Fitted

ROWS = pd.DataFrame(
    [
        ("a", 1, "T0", 1, "A"),
        ("a", 2, "T1", 1, "B"),
        ("b", 1, "T5", 2, "B"),
        ("b", 3, "T5", 1, "U"),
        ("c", 2, "T9", 1, "A"),
    ],
    columns=["individual", "session", "trap", "occasion", "state"],
)
CODES = {"states": ["A", "B"], "unknown_state": "U"}


def captures(rows=ROWS, **options):
    return scr.read_captures(rows, TRAPS, occasions=2, **CODES | options)


def fates(*rows):
    return pd.DataFrame(rows, columns=["individual", "session", "survived"])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: captures(unknown_state=None), "animal 'b'.*unknown_state="),
        (lambda: captures(ROWS.replace("B", "C")), "animal 'a'.*'C'"),
        (lambda: captures(pd.concat([ROWS, ROWS[:1].assign(occasion=2, state="B")])), "'a'.*within.* session"),
        (lambda: captures().with_fates(fates(("a", 1, 0), ("a", 2, 1))), "'a'"),
        (lambda: captures().with_fates(fates(("b", 1, 0))), "'b'"),
        (lambda: captures().with_fates(fates(("c", 2, 1), ("c", 2, 0))), "'c'"),
        (lambda: captures().with_fates(fates(("c", 7, 1))), "7"),
    ],
)
def test_records_that_cannot_be_are_refused_by_the_animals_name(make, message):
    with pytest.raises(scr.DataError, match=message), told():
        scr.scr_open(make(), SPACE)


def test_known_fates_alone_give_the_share_that_survived_each_interval():
    table = {"history": ["101010", "101100", "110000", "001011", "100010"], "frequency": [20, 5, 8, 3, 4]}
    result = mle(scr.cjs(scr.read_histories(table, layout="known_fate"), formula="phi ~ session"))
    np.testing.assert_allclose(scr.estimates(result)["estimate"], [29 / 37, 23 / 28, 24 / 27], atol=1e-4)


def test_a_collar_on_an_animal_that_was_never_caught_informs_only_survival():
    data = scr.simulate_open_histories(VITAL | {"p": 0.5}, sessions=4, seed=1)
    lone = pd.DataFrame({"individual": [f"z{k}" for k in range(4000)], "session": 1, "survived": [1, 1, 1, 0] * 1000})
    with told():
        model = scr.jolly_seber(data.with_fates(lone))
    assert model["n"].tag.observations.eval() == data.n
    assert mle(model).table.loc["phi", "estimate"] == pytest.approx(0.75, abs=0.005)


def test_those_present_are_the_share_of_the_population_that_is_not_away():
    truth = {"N_super": 600, "p": 0.4, "phi": 0.8, "f": 0.2, "leave": 0.3}
    data = scr.simulate_open_histories(truth, sessions=5, occasions=4, emigration="random", seed=1)
    table = mle(scr.jolly_seber(data, emigration="random")).table["estimate"]
    present, alive = (table.filter(regex=rf"^{name}\[").to_numpy() for name in ("E_N_present", "E_N"))
    np.testing.assert_allclose(present, alive * (1 - table["leave"]))
    caught = np.bincount(data.animal_sessions)
    np.testing.assert_allclose(present, caught / (1 - (1 - table["p"]) ** 4), rtol=0.15)


@pytest.mark.parametrize(
    ("formula", "is_named"), [(["phi ~ session", "p ~ session", "entry ~ session"], True), (["entry ~ session"], False)]
)
def test_popans_first_entry_is_named_only_where_it_is_confounded(formula, is_named):
    data = scr.simulate_open_histories({"N_super": 500, "phi": 0.7, "entry": 0.5, "p": 0.5}, sessions=5, seed=1)
    result = mle(scr.jolly_seber(data, recruitment="entry", formula=formula))
    assert ("confounding" in {finding.topic for finding in result.findings}) == is_named


@pytest.mark.parametrize(
    "name", ["cjs_unknown_states_fates", "cjs_in_space", "scr_open_conditions", "scr_open_several"]
)
def test_parameters_that_the_design_separates_are_not_named(name):
    assert "confounding" not in {finding.topic for finding in mle(built(name)[1]).findings}


def test_a_forecast_settles_where_recruits_replace_the_dead():
    truth = {"p": 0.6, "phi": 0.7, "f": 0.6, "f_density": -1.0}
    options = {"formula": "f ~ density"}
    data = scr.simulate_open_histories(truth | {"N_super": 3000}, sessions=6, seed=1, **options)
    idata = fit(scr.jolly_seber(data, priors=truth, **options), draws=100)
    capacity = float(idata.posterior["E_N"][..., 0].mean()) * (1 + np.log(0.6 / 0.3))
    assert float(scr.forecast(idata, 30)["N"].isel(session=-1).mean()) == pytest.approx(capacity, rel=0.02)


def test_the_manuals_microphones_work_in_an_open_population(tmp_path):
    years = {2021: 2, 2022: 2, 2023: 2}
    plans = {
        "cameras": scr.simulate_open(TRAPS[::3], SPACE, AT_TRAPS | VITAL, occasions=years, detector="count", seed=1)
    }
    plans["calls"] = dict.fromkeys([2021, 2023], silent(TRAPS))
    truth = VITAL | TRUTH | {"N_super": 200, "lam0_cameras": 0.3, "sigma": 80}
    surveys = scr.simulate_open(plans, SPACE, truth, seed=1)
    scr.save(fit(scr.scr_open(surveys, SPACE, movement="static"), draws=150, chains=2), tmp_path / "fit.nc")
    loaded = scr.load(tmp_path / "fit.nc")
    table = scr.summary(loaded, prob=0.999)
    for name, value in truth.items():
        assert table.loc[name, "lower"] < value < table.loc[name, "upper"], name
    assert scr.goodness_of_fit(loaded, draws=5).between(0, 1).all()


def test_transects_that_follow_a_changing_population_are_not_taken_for_uneven():
    years = dict.fromkeys([1, 2, 3], 2)
    lines = scr.simulate_distances(
        {"D": 50, "sigma": 40}, width=100, effort=[5] * 30, sites={"year": [1, 2, 3] * 10}, seed=1
    )
    plans = {"cameras": scr.simulate_open(TRAPS, SPACE, AT_TRAPS | VITAL, occasions=years, detector="count", seed=1)}
    truth = {"N_super": 150, "phi": 0.8, "f": 1.0, "lam0_cameras": 0.5, "sigma": 80, "sigma_lines": 40}
    model = scr.scr_open(scr.simulate_open(plans | {"lines": lines}, SPACE, truth, seed=1), SPACE, movement="static")
    assert not any(name.startswith("dispersion") for name in model.named_vars)
    result = mle(model)
    growth, error = result.table.loc["growth[1]", ["estimate", "se"]]
    assert abs(growth - 1.8) < 3 * error < 0.3
    assert scr.goodness_of_fit(result, draws=100)["transect_totals_lines"] > 0.02
    assert "encounter rate" not in {finding.topic for finding in result.findings}


def test_the_trend_of_survival_by_age_is_its_mean_over_the_marked():
    truth = {"p": 0.6, "phi": 0.4, "phi_coef": 1.5}
    options = {"formula": "phi ~ I(age > 0)"}
    data = scr.simulate_open_histories(truth, sessions=3, releases=[200, 0, 0], seed=1, **options)
    spec = specification_of(scr.cjs(data, **options))
    values = {name: np.atleast_1d(value) if "coef" in name else np.asarray(value) for name, value in truth.items()}
    np.testing.assert_allclose(spec.population.timeline.mean_rate("phi", None, values), [0.4, 0.7492], atol=1e-4)


@pytest.mark.parametrize("term", ["(1 | session)", "ar1(session)"])
def test_a_forecast_draws_new_effects_of_the_sessions(term):
    data = scr.simulate_open_histories(VITAL | {"N_super": 3000, "p": 0.6}, sessions=4, seed=1)
    priors = {"f_sd": 0.5} | ({"f_rho": 0.5} if "ar1" in term else {})
    plain, varying = (
        np.log(scr.forecast(fit(model, draws=100), 3)["N"].isel(session=-1)).std()
        for model in (scr.jolly_seber(data), scr.jolly_seber(data, formula=f"f ~ {term}", priors=priors))
    )
    assert varying > 2 * plain


def test_stretches_and_the_forward_algorithm_agree_on_who_is_alive():
    data = scr.simulate_open_histories(VITAL | {"N_super": 100, "p": 0.5}, sessions=4, seed=1)
    idata = fit(scr.cjs(data, formula="phi ~ (1 | individual)"), draws=20, tune=30, chains=1)
    fitted = Fitted(idata)
    engine = fitted.specification.engines.lead
    forward = engine.dense()
    by_forward = forward.chances_alive(fitted, np.arange(20))
    np.testing.assert_allclose(engine.chances_alive(fitted, np.arange(20)), by_forward, atol=1e-9)
    assert ((by_forward > 0.01) & (by_forward < 0.99)).any() and forward._spanning is not engine._spanning
