"""Surfaces, regions and plots."""

import arviz as az
import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import rasterio
import shapely
from helpers import fit, uncompiled

import scr_models as scr
from scr_models.maps.surfaces import Canvas
from scr_models.tables.files import write_csv


@pytest.fixture(scope="module")
def few(example_fit):
    return example_fit.isel(draw=slice(40))


@pytest.mark.parametrize(("kind", "total"), [("realised", "N"), ("expected", "E_N")])
def test_surfaces_sum_to_their_totals_in_every_draw(few, example, kind, total):
    draws, surface = scr.density_draws(few, kind), scr.density_surface(few, kind)
    np.testing.assert_allclose(draws.sum(("y", "x")) * example.space.cell_area, few.posterior[total])
    # The realised mean is smooth, since it averages over where each animal could be, so only its total is the draws'.
    over = ("chain", "draw") if kind == "expected" else ...
    np.testing.assert_allclose(surface["mean"].mean(() if kind == "expected" else ...), draws.mean(over))
    assert (surface["lower"] <= surface["upper"]).sum() == len(example.space)


def test_the_geotiff_opens_in_the_right_place(few, tmp_path):
    surface = scr.density_surface(few)["mean"]
    surface.rio.to_raster(tmp_path / "density.tif")
    with (
        rasterio.open(tmp_path / "density.tif") as ours,
        rasterio.open(scr.datasets.example_folder() / "forest.tif") as habitat,
    ):
        assert (ours.crs, ours.bounds) == (habitat.crs, pytest.approx(habitat.bounds))
        np.testing.assert_array_equal(ours.read_masks(), habitat.read_masks())
        centres = scr.activity_centres(few).mean(("chain", "draw")).values
        assert np.mean(list(ours.sample(centres))) > 1.5 * float(surface.mean())


@pytest.mark.parametrize(("kind", "total"), [("realised", "N"), ("expected", "E_N")])
@pytest.mark.parametrize("crs", [32633, 4326])
def test_regions_that_tile_the_space_add_up_in_every_draw(few, example, kind, total, crs):
    corners = [(490_000, 5_190_000), (520_000, 5_190_000), (520_000, 5_220_000), (490_000, 5_220_000)]
    wedges = [
        shapely.Polygon([(506_130, 5_207_770), a, b]) for a, b in zip(corners, [*corners[1:], corners[0]], strict=True)
    ]
    regions = geopandas.GeoDataFrame({"name": list("SENW")}, geometry=wedges, crs=32633).to_crs(crs)
    with pytest.warns(scr.DataWarning, match="reaches past the state-space"):
        totals = scr.region_abundance(few, regions, kind)
    assert list(totals["region"]) == list("SENW")
    np.testing.assert_allclose(totals["N"].sum("region"), few.posterior[total], rtol=1e-6)
    assert float(totals["area"].sum()) == pytest.approx(example.space.area)


def test_a_cut_cell_counts_in_part(few):
    totals = scr.region_abundance(few, shapely.box(505_000, 5_205_000, 505_100, 5_205_100), "expected")
    np.testing.assert_allclose(totals["N"][..., 0], few.posterior["E_D"] * 0.01)


def test_a_region_outside_the_space_is_refused(few):
    with pytest.raises(scr.DataError, match="'far' lies outside the state-space"):
        scr.region_abundance(few, {"far": shapely.box(0, 0, 1000, 1000)})


def test_plots_say_what_they_show(few, example):
    _, ax = plt.subplots()
    assert scr.plot_density(few, ax=ax) is ax
    assert any("not a habitat model" in text.get_text() for text in ax.texts)
    assert "per km²" in ax.images[0].colorbar.ax.get_ylabel()
    for ax in (
        example.data.plot(),
        example.space.plot("forest"),
        scr.plot_activity_centres(few),
        scr.plot_detection(few),
    ):
        assert ax.get_title()
        assert ax.get_xlabel() in ("x (km)", "distance from the activity centre (m)")


def test_arviz_predictive_plots_work(few, example_model):
    with uncompiled():
        predicted = pm.sample_posterior_predictive(
            few.isel(draw=slice(5)), example_model, extend_inferencedata=True, progressbar=False
        )
    assert az.plot_ppc_tstat(predicted, var_names=["y"], t_stat="mean").viz["figure"].item().axes
    margins = scr.posterior_predictive(few, draws=50)
    for plot in (az.plot_ppc_rootogram, az.plot_ppc_tstat, az.plot_ppc_dist):
        assert len(plot(margins).viz["figure"].item().axes) == 2
    seen, drawn = (
        float(group["animal_totals"].mean()) for group in (margins.observed_data, margins.posterior_predictive)
    )
    assert drawn == pytest.approx(seen, rel=0.1)


def test_names_from_files_stay_text(example, tmp_path):
    rows = example.data.captures.replace({"individual": {"L01": r"$\bad{$<b>"}})
    idata = fit(scr.scr_discrete(scr.read_captures(rows, example.data.traps, occasions=10), example.space), draws=20)
    scr.plot_activity_centres(idata, individuals=[r"$\bad{$<b>"]).figure.savefig(tmp_path / "centres.png")
    assert "{$<b>" not in idata._repr_html_()
    write_csv(pd.DataFrame({"=a": ["@b", -1.5]}, index=["+c", "d"]), tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_text(encoding="utf-8-sig").split() == [",'=a", "'+c,'@b", "d,-1.5"]


def test_the_density_near_each_place_is_the_mean_within_the_radius():
    space = scr.StateSpace.from_polygon([(0, 0), (900, 0), (900, 500), (0, 200)], spacing=50)
    canvas, numbers = Canvas([space], [], 130), np.random.default_rng(0).poisson(2, (3, len(space)))
    near = np.linalg.norm(space.xy[:, None] - space.xy, axis=2) <= 130
    wanted = numbers @ near / (space.cell_area * near.sum(axis=0))
    np.testing.assert_allclose(canvas.density(list(numbers))[:, canvas.place], wanted, rtol=1e-4)
