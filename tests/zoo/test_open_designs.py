"""Effort, removals, robust designs and units of time in the open models, against a truth simulated apart."""

import numpy as np
import pytest
from cases import SPACE, TRAPS
from helpers import fit, mle, told, topics

import scr_models as scr
from benchmarks import analyses, nature
from benchmarks.nature import Life
from scr_models.limits import LIMITS
from scr_models.reporting.words import estimate
from scr_models.results.fitted import Fitted

LEVEL = Life(1500, (2018, 2019, 2020, 2022), phi=0.8, f=0.2)


def ringed(life=LEVEL, **features):
    field = nature.ringing(np.random.default_rng(0), life, occasions=3, **features)
    return scr.read_histories(field.tables["captures"], occasions=field.tables["occasions"]), field.truth


def assert_near(table, name, truth):
    assert abs(table.loc[name, "estimate"] - truth) < 3 * table.loc[name, "se"]


def test_falling_effort_is_no_decline_and_sessions_and_years_set_the_intervals():
    result = mle(scr.jolly_seber(ringed()[0]))
    for name, truth in {"phi": 0.8, "f": 0.2, "p": 0.3}.items():
        assert_near(result.table, name, truth)
    overall = scr.trend(result).loc["2018 to 2022"]
    assert overall["lower"] < 1 < overall["upper"]


def test_a_cull_is_a_decline():
    data, truth = ringed(removal=0.4)
    overall = scr.trend(mle(scr.jolly_seber(data))).loc["2018 to 2022"]
    assert overall["lower"] < truth["E_N"][-1] / truth["E_N"][0] < overall["upper"] < 0.8


def test_a_closed_model_uses_uneven_effort_or_says_that_its_formula_does_not():
    data = scr.read_histories(["110", "011", "101", "100"], occasions={"occasion": [1, 2, 3], "effort": [1, 3, 1]})
    with pytest.warns(scr.DataWarning, match="effort"):
        scr.m0(data, formula="p ~ 1")
    assert "multiplied the hazard" in mle(scr.m0(data)).choices[0]
    with told() as warnings:
        scr.m0(data, formula="p ~ log(effort)")
        scr.mt(data)
    assert not warnings


def test_days_and_years_give_one_posterior_and_the_report_restates_it():
    data = ringed(LEVEL._replace(abundance=60))[0]
    fits = [fit(scr.cjs(data, formula="phi ~ sex", times=unit * np.array([0, 1, 2, 4]))) for unit in (1, 365)]
    yearly, daily = (scr.predict(one, "phi", {"sex": ["female", "male"]}).median(("chain", "draw")) for one in fits)
    np.testing.assert_allclose(daily**365, yearly, atol=0.03)
    assert "0.99" in " ".join(estimate(Fitted(fits[1])))


def test_recruitment_may_be_fixed_at_zero():
    data, _ = ringed(LEVEL._replace(f=0))
    table = mle(scr.jolly_seber(data, priors={"f": 0})).table
    assert_near(table, "phi", 0.8)
    assert_near(table, "E_N[2018]", 1500)


def test_a_response_within_sessions_of_one_occasion_is_refused():
    with pytest.raises(scr.DataError, match="would be constant"):
        scr.cjs(scr.read_histories(["1101", "0111", "1010"]), formula="p ~ B")


def test_aic_counts_a_confounded_pair_as_one():
    data = scr.simulate_open_histories({"N_super": 600, "p": 0.5, "phi": 0.7, "f": 0.3}, sessions=5, seed=1)
    result = mle(scr.cjs(data, formula=["phi ~ session", "p ~ session"]))
    assert (result.aic + 2 * result.loglik) / 2 == pytest.approx(2 * 4 - 1)


def test_an_average_of_survival_models_has_survival():
    data = ringed(LEVEL._replace(abundance=80))[0]
    fits = {name: fit(scr.cjs(data, formula=name), draws=200) for name in ("phi ~ 1", "phi ~ session")}
    with told():
        table = scr.summary(scr.average(fits))
    assert table.filter(like="phi_by_interval", axis=0)["median"].between(0.6, 0.95).tolist() == [True] * 3
    assert "effort" in topics(fits["phi ~ 1"])


FOLLOWED = nature.trapping(np.random.default_rng(0), Life(40, (2020, 2021, 2022), phi=0.8, f=0.2), occasions=2)


def with_fixes(rows):
    return analyses.captures(FOLLOWED.tables | {"fixes": rows}, {})


def test_telemetry_narrows_sigma_in_an_open_population():
    fixes = nature.collared(np.random.default_rng(0), FOLLOWED, collars=4, fixes=30).tables["fixes"]
    without, collared = (
        mle(scr.scr_open(**one)).table for one in (analyses.captures(FOLLOWED.tables, {}), with_fixes(fixes))
    )
    assert_near(collared, "sigma", 55)
    assert collared.loc["sigma", "se"] < 0.5 * without.loc["sigma", "se"]


def test_fixes_in_a_session_with_no_capture_show_life_and_leave_survival_alone():
    last = FOLLOWED.tables["captures"].groupby("individual")["session"].max()
    animal = FOLLOWED.animals[
        (FOLLOWED.animals["session"] == 2022) & FOLLOWED.animals["individual"].isin(last.index[last == 2020])
    ].iloc[0]
    xy = animal[["x", "y"]].to_numpy(dtype=float) + np.random.default_rng(0).normal(0, 55, (10, 2))
    survey, priors = (
        with_fixes({"session": [2022] * 10, "individual": [animal["individual"]] * 10, "x": xy[:, 0], "y": xy[:, 1]}),
        {"sigma": 55},
    )
    with pytest.warns(scr.DataWarning, match="not survival"):
        model = scr.scr_open(**survey, priors=priors)
    without = mle(scr.scr_open(**analyses.captures(FOLLOWED.tables, {}), priors=priors))
    assert mle(model).table.loc["phi", "estimate"] == pytest.approx(without.table.loc["phi", "estimate"], rel=1e-3)
    assert scr.probability_alive(fit(model, draws=50)).loc[animal["individual"]].tolist() == [1, 1, 1]


def test_only_a_closed_model_is_limited_by_animals_times_traps(monkeypatch):
    truth = {"N_super": 60, "p0": 0.3, "sigma": 70, "phi": 0.7, "f": 0.3}
    years = scr.simulate_open(TRAPS, SPACE, truth, occasions={1: 3, 2: 3}, seed=1)
    monkeypatch.setitem(LIMITS, "animal-traps", 100)
    assert "phi" in scr.scr_open(years, SPACE).named_vars
    with pytest.raises(scr.DataError, match="animal-traps"):
        scr.scr_discrete(years, SPACE)
