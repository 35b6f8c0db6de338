"""The parts in a user's own model."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from cases import HAZARD, SEEN_BY_TWO, SPACE, SPATIAL, TRAPS, built
from helpers import assert_same_posterior, fit, mle, uncompiled
from pytensor.graph.traversal import ancestors

import scr_models as scr

pytestmark = pytest.mark.filterwarnings("ignore::scr_models.FitWarning")
SITES = {"north": 30, "south": 60}


@pytest.fixture(scope="module")
def surveys():
    return {
        name: scr.simulate_captures(TRAPS, SPACE, SPATIAL | {"N": N}, occasions=4, seed=N) for name, N in SITES.items()
    }


def two_populations(surveys, *, shared=True):
    with pm.Model() as model:
        sigma = pm.LogNormal("sigma", np.log(80), 1) if shared else None
        for name, data in surveys.items():
            with pm.Model(name=name):
                scr.Population(SPACE, M=np.inf).observe(scr.Traps(data, sigma=sigma))
    return model


@pytest.fixture(scope="module")
def both(surveys):
    return fit(two_populations(surveys), draws=300)


def test_populations_that_share_nothing_are_as_if_fitted_alone(surveys):
    together = mle(two_populations(surveys, shared=False))
    alone = {name: mle(scr.scr_discrete(data, SPACE, M=np.inf)) for name, data in surveys.items()}
    assert together.aic == pytest.approx(sum(one.aic for one in alone.values()), abs=1e-4)
    for name, result in alone.items():
        np.testing.assert_allclose(
            scr.summary(together).loc[f"{name}::E_D"][:4].astype(float), result.table.loc["E_D"], rtol=1e-3
        )


def test_a_shared_sigma_equals_a_model_of_two_sessions(surveys):
    rows = [data.captures.assign(session=name) for name, data in surveys.items()]
    sessions = scr.read_captures(pd.concat(rows), TRAPS, occasions=4)
    theirs = mle(scr.scr_discrete(sessions, SPACE, formula=["D ~ session", "p0 ~ session"], M=np.inf)).table
    model = two_populations(surveys)
    assert_same_posterior(model)
    ours = mle(model).table.loc[["sigma", "north::E_N", "south::E_N"]]
    np.testing.assert_allclose(ours, theirs.loc[["sigma", "E_N[north]", "E_N[south]"]], rtol=2e-3)


def test_each_call_takes_a_saved_fit_of_two_populations(surveys, both, tmp_path):
    scr.save(both, tmp_path / "both.nc")
    loaded = scr.load(tmp_path / "both.nc")
    table = scr.summary(loaded)
    assert [row for row in table.index if "sigma" in row] == ["sigma"]
    for name, data in surveys.items():
        N = table.loc[f"{name}::N"]
        assert N["lower"] <= SITES[name] <= N["upper"]
        assert scr.summary(scr.submodel(loaded, name)).loc["N"].equals(N)
        surface = scr.density_surface(loaded, session=name)["mean"]
        assert float(surface.sum()) * SPACE.cell_area == pytest.approx(N["mean"], rel=1e-4)
        assert scr.activity_centres(scr.submodel(loaded, name)).sizes["individual"] == data.n
    assert set(scr.estimates(loaded)["population"]) == set(SITES)
    assert "north::trap_totals" in scr.goodness_of_fit(loaded, draws=20)
    assert scr.loo(loaded).n_data_points == sum(data.n for data in surveys.values())
    assert scr.cite(loaded) == scr.cite(scr.submodel(loaded, "north"))
    apart = fit(two_populations(surveys, shared=False), draws=300)
    assert scr.compare({"shared": loaded, "apart": apart})["elpd_diff"].abs().max() < 3
    scr.report(scr.submodel(loaded, "south"), tmp_path / "south.html")


def test_an_estimate_of_two_populations_is_saved(surveys, tmp_path):
    result = mle(two_populations(surveys))
    scr.save(result, tmp_path / "both.nc")
    loaded = scr.load(tmp_path / "both.nc")
    assert scr.summary(loaded).equals(scr.summary(result))
    surface = scr.density_surface(loaded, "expected", session="south")["mean"]
    assert float(surface.mean()) == pytest.approx(result.table.loc["south::E_D", "estimate"], rel=1e-4)


def test_pymcs_own_sampler_gives_the_same_scores(surveys):
    model = two_populations(surveys)
    with uncompiled():
        idata = fit(model, draws=5, tune=5, chains=1, sampler="pymc", max_treedepth=2)
        by_pymc = pm.compute_log_likelihood(idata, model=model, extend_inferencedata=False, progressbar=False)
    expected = np.concatenate([by_pymc[f"{name}::y"] for name in SITES], axis=2)
    np.testing.assert_allclose(idata.log_likelihood["y"], expected, atol=1e-8)


@pytest.mark.parametrize("call", [scr.density_surface, scr.activity_centres, scr.plot_detection, scr.trend])
def test_a_call_on_one_population_says_how_to_choose_it(both, call):
    with pytest.raises(scr.DataError, match=r"scr.submodel\(fit, 'north'\)"):
        call(both)


def test_a_populations_own_sigma_does_not_hide_the_shared_one(surveys):
    with pm.Model() as model:
        sigma = pm.LogNormal("sigma", np.log(80), 1)
        for scale, (name, data) in enumerate(surveys.items(), 2):
            with pm.Model(name=name):
                scr.Population(SPACE).observe(scr.Traps(data, sigma=scale * sigma))
    means = scr.summary(fit(model, draws=100))["mean"].filter(like="sigma")
    assert sorted(means / means["sigma"]) == pytest.approx([1, 2, 3])


@pytest.mark.parametrize("own", [lambda: pm.Uniform("p", 0, 1), lambda: pm.math.sigmoid(pm.Normal("logit_p"))])
def test_histories_take_a_users_own_p(own):
    data, factory = built("m0")
    with pm.Model() as model:
        scr.Population().observe(scr.Occasions(data, p=own()))
    assert mle(model).aic == pytest.approx(mle(factory).aic, abs=1e-5)
    idata = fit(model, draws=200)
    assert scr.summary(idata).loc["N", "median"] == pytest.approx(mle(factory).table.loc["E_N", "estimate"], rel=0.05)


@pytest.mark.parametrize("as_dict", [True, False])
def test_a_users_sigma_for_each_sex_equals_the_formula(as_dict):
    data = built("scr_discrete")[0]
    with pm.Model(coords={"sex": ["male", "female"]}) as model:
        if as_dict:
            sigma = {sex: pm.LogNormal(sex, 4, 1) for sex in ("male", "female")}
        else:
            sigma = pm.LogNormal("sigma", 4, 1, dims="sex")
        scr.Population(SPACE).observe(scr.Traps(data, sigma=sigma))
    theirs = mle(scr.scr_discrete(data, SPACE, formula="sigma ~ sex"))
    idata = fit(model, draws=200)
    female = scr.summary(idata).loc["sigma[female]", "median"]
    low, high = theirs.table.loc["sigma", ["lower", "upper"]]
    assert low < female < high
    assert float(scr.density_surface(idata, animal_class="male")["mean"].sum()) > 0
    if as_dict:
        ours = mle(model)
        assert ours.aic == pytest.approx(theirs.aic, abs=1e-4)
        np.testing.assert_allclose(ours.table.loc["female"], theirs.table.loc["sigma"], rtol=2e-3)


def test_each_survey_depends_only_on_its_own_parameters():
    model = built("integrated_apart")[1]
    for name, foreign in {
        "y": {"lam0_nets", "sigma_lines"},
        "y_nets": {"p0_cameras", "sigma_lines"},
        "y_lines": {"sigma", "p0_cameras"},
    }.items():
        parents = {variable.name for variable in ancestors([model[name]])}
        assert not parents & foreign
    assert "sigma_lines" in {variable.name for variable in ancestors([model["y_lines"]])}


@pytest.mark.filterwarnings("ignore:.*overlap and are not linked")
@pytest.mark.parametrize("formula", ["cost ~ east", "use ~ east"])
def test_integrated_traps_take_costs_and_selection(formula):
    cameras = scr.simulate_captures(TRAPS, SPACE, HAZARD, occasions=4, detector="count", seed=1)
    nets = scr.simulate_captures(TRAPS[::2], SPACE, HAZARD, occasions=3, detector="multi", seed=2)
    fixed = {"sigma": 80, f"{formula.split()[0]}_coef": 0.4, "E_N": 30}
    options = {"formula": formula, "M": np.inf}
    together = scr.integrated({"cameras": cameras, "nets": nets}, SPACE, linked=False, priors=fixed, **options)
    alone = [mle(scr.scr_discrete(data, SPACE, priors=fixed, **options)).loglik for data in (cameras, nets)]
    assert mle(together).loglik == pytest.approx(sum(alone), abs=1e-3)


@pytest.mark.parametrize(
    ("observers", "options"),
    [(None, {"adjustments": [2]}), (None, {"multipliers": {"rate": 4}}), ("independent", {})],
)
def test_integrated_transects_estimate_the_density_that_they_do_alone(observers, options):
    truth = SEEN_BY_TWO if observers else {"N": 90, "sigma": 50}
    lines, same_groups = (
        scr.simulate_distances(truth, width=100, effort=effort, observers=observers, seed=1)
        for effort in ([2, 3, 4], [5, 2, 2])
    )
    alone = mle(scr.distance_sampling(lines, counts="poisson", M=np.inf, **options)).table.loc["E_D"]
    twice = scr.integrated({"east": lines, "west": same_groups}, SPACE, counts="poisson", **options)
    assert mle(twice).table.loc["E_D", "estimate"] == pytest.approx(alone["estimate"], rel=2e-3)
    assert_same_posterior(twice)
