"""The report, and the map that pans and zooms, as a browser shows them."""

import numpy as np
import pytest
from browser import visited
from cases import SEXES, SPACE, TRAPS, built
from helpers import fit

import scr_models as scr

TRICK = "<img src=x onerror=alert(1)>`${x}`{{ 7*7 }}</script>"


@pytest.fixture(scope="module")
def fits():
    data = scr.simulate_captures(TRAPS, SPACE, {"N": 60, "p0": 0.3, "sigma": 80}, occasions=5, covariates=SEXES, seed=1)
    rows = data.captures.replace({"sex": {"male": TRICK}, "trap": {"T0": TRICK}})
    data = scr.read_captures(rows, TRAPS.replace({"trap": {"T0": TRICK}}), occasions=5)
    models = {"flat": None, TRICK: "sigma ~ sex"}
    return {name: fit(scr.scr_discrete(data, SPACE, formula=formula), draws=60) for name, formula in models.items()}


def test_the_report_needs_no_network_and_keeps_text_as_text(fits, chromium, tmp_path):
    with visited(scr.report(fits, tmp_path / "report.html", title=TRICK), chromium) as (page, errors, requests):
        text = page.inner_text("body")
        assert page.inner_text("h1") == TRICK
        assert page.eval_on_selector_all("img", "all => all.every(one => one.naturalWidth > 300)")
        assert page.locator("img").count() >= 5
        assert (errors, requests, page.locator("script").count()) == ([], [], 0)
    for idata in fits.values():
        assert f"about {float(idata.posterior['N'].median()):,.0f} animals" in text
    wanted = ["Averaged over them all", "total effort 80", "trap_totals", "Beta(1, 1)", "seed 1", "too few to show"]
    assert [words for words in wanted if words not in text] == []


@pytest.mark.parametrize("name", ["mh_beta", "lines", "point_process"])
def test_every_kind_of_survey_has_a_report(name, tmp_path):
    text = scr.report(fit(built(name)[1], draws=60), tmp_path / "report.html").read_text("utf-8")
    assert "There were about" in text
    assert ("<h2>Maps" in text) == (name == "point_process")


def test_explore_puts_the_surface_and_the_traps_in_their_place(example, example_fit, chromium, leaflet, tmp_path):
    import geopandas

    scr.explore(example_fit.isel(draw=slice(20))).save(tmp_path / "map.html")
    find = "Object.values(window).find(one => one instanceof L.Map)"
    layers = f"Object.values({find}._layers)"
    with visited(tmp_path / "map.html", chromium, leaflet) as (page, errors, requests):
        markers = page.evaluate(f"{layers}.filter(one => one.getRadius).map(one => one.getLatLng())")
        box = page.evaluate(f"{layers}.find(one => one instanceof L.ImageOverlay).getBounds().toBBoxString()")
        before = page.evaluate(f"{find}.getZoom()")
        page.click(".leaflet-control-zoom-in")
        page.wait_for_function(f"{find}.getZoom() > {before}")
        assert (errors, requests) == ([], [])
    traps = geopandas.GeoSeries.from_xy(*example.data.layouts[0].active_xy.T, crs=32633).to_crs(4326)
    assert len(markers) == len(traps) + example.data.n
    np.testing.assert_allclose([marker["lat"] for marker in markers[: len(traps)]], traps.y)
    west, east, south, north = example.space.extent()
    corners = geopandas.GeoSeries.from_xy([west, west, east, east], [south, north] * 2, crs=32633).to_crs(4326)
    np.testing.assert_allclose(np.array(box.split(","), dtype=float), corners.total_bounds, atol=1e-3)


def test_explore_takes_a_survey_with_no_crs_and_keeps_text_as_text(fits, chromium, leaflet, tmp_path):
    scr.explore(fits["flat"]).save(tmp_path / "map.html")
    marker = "Object.values(Object.values(window).find(one => one instanceof L.Map)._layers).find(one => one.getRadius)"
    with visited(tmp_path / "map.html", chromium, leaflet) as (page, errors, requests):
        page.evaluate(f"void {marker}.openTooltip()")
        assert page.inner_text(".leaflet-tooltip").strip() == f"trap {TRICK}"
        assert (errors, requests) == ([], [])


def test_explore_takes_a_survey_with_no_traps(example):
    nests = scr.simulate_points(example.space, {"N": 30}, seed=1)
    page = scr.explore(scr.mle(scr.point_process(nests, example.space)), "expected").get_root().render()
    assert f"point {len(nests)}" in page
