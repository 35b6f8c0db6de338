"""Averages, trends and exact refits."""

import numpy as np
import pytest
from cases import SPACE, TRAPS
from helpers import fit, mle
from scipy.special import betaln

import scr_models as scr


@pytest.fixture(scope="module")
def years():
    truth = {"N": 150, "p0": 0.3, "sigma": 80, "D_coef": [-0.4, -1.2]}
    return scr.simulate_captures(TRAPS, SPACE, truth, occasions={1: 4, 2: 4, 3: 4}, formula="D ~ session", seed=1)


@pytest.fixture(scope="module")
def fits(years):
    lengths = {None: 100, "D ~ session": 150}
    return {
        str(formula): fit(scr.scr_discrete(years, SPACE, formula=formula), draws=n) for formula, n in lengths.items()
    }


def test_an_average_mixes_draws_and_maps_by_its_weights(fits, tmp_path):
    scr.save(scr.average(fits, [1, 3]), tmp_path / "average.nc")
    averaged = scr.load(tmp_path / "average.nc")
    level = averaged.posterior["E_D"].std("session") < 1e-9
    assert float(level.mean()) == 0.25
    np.testing.assert_array_equal(averaged.posterior["N"].where(level), fits["None"].posterior["N"].where(level))
    assert {"N[1]", "sigma"} <= set(scr.summary(averaged).index)
    assert "D_coef" not in averaged.posterior
    few = averaged.isel(draw=slice(10))
    np.testing.assert_allclose(scr.density_draws(few).sum(("y", "x")) * SPACE.cell_area, few.posterior["N"])
    np.testing.assert_allclose(scr.predict(few, "D", {"session": [1, 2, 3]}), few.posterior["E_D"])
    with pytest.raises(scr.DataError, match="average of models"):
        scr.loo(averaged)


@pytest.mark.filterwarnings("ignore:LOO is unreliable")
def test_the_default_weights_are_those_of_stacking(fits):
    table, members = scr.compare(fits), scr.average(fits)["members"].children.values()
    assert {one.attrs["name"]: one.attrs["weight"] for one in members} == pytest.approx(dict(table["weight"]))
    assert [label.get_text() for label in scr.plot_compare(table).get_yticklabels()] == list(table.index)


def test_abundances_of_different_land_are_not_mixed(years, fits):
    wider = fit(scr.scr_discrete(years, scr.StateSpace.from_buffer(TRAPS, 330, spacing=60)), draws=50)
    with pytest.warns(scr.FitWarning, match="different areas"):
        averaged = scr.average({"narrow": fits["None"], "wide": wider}, [1, 1])
    assert ("D" in averaged.posterior, "N" in averaged.posterior) == (True, False)
    with pytest.raises(scr.DataError, match="different cells"):
        scr.density_surface(averaged)
    with pytest.raises(scr.DataError, match="one number for each"):
        scr.average(fits, {"None": 1})


def test_a_trend_is_the_ratio_of_densities(years, fits):
    table, slopes = scr.trend(fits["D ~ session"]), fits["D ~ session"].posterior["D_coef"]
    assert list(table.index) == ["1 to 2", "2 to 3", "1 to 3"]
    assert table.loc["1 to 2", "ratio"] == pytest.approx(np.exp(float(slopes[..., 0].median())), rel=1e-4)
    assert table.loc["1 to 3", "p_decline"] == float((slopes[..., 1] < 0).mean())
    # With the same traps in each session, the estimated ratio is that of the numbers caught.
    caught = np.bincount(years.animal_sessions)
    estimated = scr.trend(mle(scr.scr_discrete(years, SPACE, formula="D ~ session")))
    assert estimated.loc["1 to 3", "ratio"] == pytest.approx(caught[2] / caught[0], rel=1e-3)
    with pytest.warns(scr.FitWarning, match="cannot show a trend"):
        scr.trend(fits["None"])


def test_an_exact_refit_gives_the_closed_form():
    rows = {"history": ["1" + "0" * 39] * 4 + ["1" * 12 + "0" * 28]}
    model = scr.m0(scr.read_histories(rows), M=5, priors={"psi": 1})
    idata = fit(model)
    with pytest.warns(scr.FitWarning, match="refit="):
        rough = scr.loo(idata)
    animal = int(rough.pareto_k.argmax("individual"))
    exact = scr.loo(idata, refit=model)
    # Left out, it still counts as one of the five that were caught.
    p = np.linspace(1e-6, 1 - 1e-6, 200_001)
    others = p**4 * (1 - p) ** 156 * (1 - (1 - p) ** 40)
    wanted = betaln(17, 185) - np.log(np.trapezoid(others, p))
    assert float(exact.elpd_i[animal]) == pytest.approx(wanted, abs=0.15)
    with pytest.raises(scr.DataError, match="the model that this fit is of"):
        scr.loo(idata, refit=scr.mb(scr.read_histories(rows), M=5))
