"""Spatial surveys as they are run: what is simulated is recovered, and reported by class and session."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
from helpers import assert_converged, fit, grid_traps, mle

import scr_models as scr

TRAPS = grid_traps(9).assign(
    bait=lambda traps: np.cos(traps["x"]), kind=lambda traps: np.where(traps["y"] % 200, "box", "net")
)
SPACE = scr.StateSpace.from_buffer(TRAPS, 300, spacing=50)
EFFORT = TRAPS[["trap"]].merge(pd.DataFrame({"occasion": range(1, 7), "rain": [0, 3, 1, 0, 2, 5]}), how="cross")
EFFORT["effort"] = np.random.default_rng(0).choice([0, 0.3, 1, 1, 2], len(EFFORT))
SEXES, MASS = {"sex": {"female": 0.7, "male": 0.3}}, {"mass": pm.Normal.dist(0, 1)}
RECOVERED = {
    "B and a trend": ({"p0": 0.15, "p0_coef": [0.8, -0.1]}, {"formula": "p0 ~ B + T"}),
    "traps and occasions": (
        {"p0": 0.15, "p0_coef": [0.5, -0.2, 0.1], "sigma_coef": 0.2},
        {"formula": ["p0 ~ bait * rain", "sigma ~ kind"]},
    ),
    "a spline": (
        {"lam0": 0.2, "lam0_coef": [0.5, -0.5, 0.3]},
        {"formula": "lam0 ~ bs(bait, df=3)", "detector": "count"},
    ),
    "removal": ({"lam0": 0.2, "lam0_coef": 0.7}, {"formula": "lam0 ~ bk", "detector": "multi", "removal": 0.2}),
    "mass": ({"p0": 0.15, "sigma_coef": 0.15}, {"formula": "sigma ~ mass", "covariates": MASS}),
    "hidden classes": ({"p0": 0.3, "sigma_coef": 0.6, "h2_share": [0.6, 0.4]}, {"formula": "sigma ~ h2"}),
    "logistic": ({"p0": 0.5, "sigma": 30}, {"detection": "logistic"}),
    "hazard rate": ({"p0": 0.2, "shape": 5}, {"detection": "hazard_rate"}),
}


@pytest.mark.parametrize("name", RECOVERED)
def test_what_is_simulated_is_recovered(name):
    truth, options = RECOVERED[name]
    truth = {"E_N": 400, "sigma": 55} | truth
    data = scr.simulate_captures(TRAPS, SPACE, truth, effort=EFFORT, seed=1, **options)
    table = mle(scr.scr_discrete(data, SPACE, formula=options.get("formula"), detection=options.get("detection"))).table
    for parameter, value in truth.items():
        rows = table[table.index.str.split("[").str[0] == parameter]
        assert len(rows) == np.size(value)
        assert (np.abs(rows["estimate"] - value) < 3 * rows["se"]).all(), rows
    assert table.loc["E_N", "se"] < 50


@pytest.fixture(scope="module")
def years():
    """Three sessions with traps and spaces of their own. The second caught nothing, and the third only females."""
    traps = pd.concat(
        grid_traps(side).assign(session=year, rain=side) for year, side in ((2001, 6), (2002, 2), (2003, 4))
    )
    spaces = {year: scr.StateSpace.from_buffer(array, 250, spacing=50) for year, array in traps.groupby("session")}
    truth, formula = {"D": 60, "p0": 0.2, "sigma": 55, "sigma_coef": 0.3}, "sigma ~ sex"
    rows = scr.simulate_captures(traps, spaces, truth, occasions=5, formula=formula, covariates=SEXES, seed=1).captures
    rows = rows.query("session == '2001' or (session == '2003' and sex == 'female')")
    rows = rows.assign(sex=rows["sex"].mask(rows["individual"].str.endswith("3")))
    data = scr.read_captures(rows, traps, occasions=5)
    return data, spaces, fit(scr.scr_discrete(data, spaces, formula=formula), draws=500)


def test_sessions_share_a_density_and_classes_add_up(years):
    data, spaces, idata = years
    posterior = idata.posterior
    assert_converged(idata)
    assert data.animals["sex"].isna().any()
    np.testing.assert_allclose(posterior["E_D"].std("session"), 0, atol=1e-9)
    np.testing.assert_array_equal(posterior["N_by_class"].sum("class"), posterior["N"])
    np.testing.assert_allclose(posterior["N"], posterior["D"] * [space.area for space in spaces.values()])
    assert float(posterior["D"].sel(session="2002").mean()) < float(posterior["D"].sel(session="2001").mean())
    assert np.isfinite(scr.waic(idata).elpd)


def test_surfaces_by_session_and_class_sum_to_their_totals(years):
    _, spaces, idata = years
    idata = idata.isel(draw=slice(25))
    for year, sex in ((2001, "male"), (2002, "female"), (2003, "male")):
        for kind, total in (("realised", "N_by_class"), ("expected", "E_N_by_class")):
            surface = scr.density_surface(idata, kind, session=year, animal_class=sex)["mean"]
            wanted = idata.posterior[total].sel({"session": str(year), "class": sex}).mean()
            assert float(surface.sum()) * spaces[year].cell_area == pytest.approx(float(wanted), abs=0.3)
    assert len(scr.plot_density(idata)) == len(scr.plot_activity_centres(idata)) == 3


def test_an_empty_session_lowers_the_shared_density(years):
    data, spaces, _ = years
    rest = scr.read_captures(data.captures, data.traps.query("session != '2002'"), occasions=5)
    models = scr.scr_discrete(data, spaces), scr.scr_discrete(rest, {year: spaces[year] for year in (2001, 2003)})
    with_it, without = (mle(model).table.loc["E_D[2001]", "estimate"] for model in models)
    assert with_it < 0.97 * without
    assert mle(scr.scr_discrete(data, spaces, formula="D ~ rain")).table.loc["D_coef[rain]", "estimate"] > 0


@pytest.mark.parametrize(("detection", "p0"), [("halfnormal", 0.1), ("halfnormal", 0.9), ("exponential", 0.25)])
def test_scr0_integrates_density_to_a_thousandth(detection, p0):
    traps = grid_traps(5)
    truth = {"N": 40, "p0": p0, "sigma": 55}
    data = scr.simulate_captures(
        traps, scr.StateSpace.from_buffer(traps, 250), truth, occasions=12, continuous=True, seed=4
    )
    fine = scr.scr_discrete(data, scr.StateSpace.from_buffer(data, 800, spacing=8), detection=detection)
    chosen, exact = (mle(model).table.loc["E_D", "estimate"] for model in (scr.scr0(data, detection=detection), fine))
    assert chosen == pytest.approx(exact, rel=1e-3)


def test_a_region_that_one_sessions_state_space_cuts_is_named(years):
    with pytest.warns(scr.DataWarning, match="'core' in session 2002 reaches past"):
        scr.region_abundance(years[2].isel(draw=slice(5)), {"core": shapely.box(0, 0, 500, 500)})
