"""State-spaces from points, rasters and polygons."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import shapely
import xarray as xr
from affine import Affine
from helpers import grid_traps

import scr_models as scr

UTM = grid_traps(3, 1000).eval("x = x + 500_000").eval("y = y + 6_650_000")
POINTS = geopandas.GeoDataFrame(UTM[["trap"]], geometry=geopandas.points_from_xy(UTM["x"], UTM["y"]), crs=32633)


def raster(values, crs=32633, nodata=None):
    steps = 250 * (np.arange(len(values)) + 0.5) - 1500
    array = xr.DataArray(values, {"y": 6_650_000 + steps[::-1], "x": 500_000 + steps}).rio.write_crs(crs)
    return array if nodata is None else array.rio.write_nodata(nodata)


@pytest.mark.parametrize("degrees", [0, 1, 30, 44])
def test_a_rotated_grid_with_holes_keeps_its_area(degrees):
    turn, rng = np.radians(degrees), np.random.default_rng(degrees)
    xy = grid_traps(30, 200)[["x", "y"]].sample(700, random_state=rng).to_numpy()
    space = scr.StateSpace.from_points((xy @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]).round(1))
    assert space.area == pytest.approx(700 * 0.04, rel=1e-4)
    assert len(set(space.lattice.pixels()[0])) == 700


def test_scattered_points_need_a_spacing():
    xy = np.random.default_rng(0).uniform(0, 5000, (200, 2))
    with pytest.raises(scr.DataError, match="Pass spacing="):
        scr.StateSpace.from_points(xy)
    assert scr.StateSpace.from_points(xy, spacing=100).area == pytest.approx(2)


def test_no_data_is_not_habitat_and_never_a_covariate_of_zero(tmp_path):
    values = np.arange(400, dtype=np.uint8).reshape(20, 20) % 3
    values[:5] = 255
    raster(values, nodata=255).rio.to_raster(tmp_path / "cover.tif")
    space = scr.StateSpace.from_raster({"cover": tmp_path / "cover.tif"}, categorical=["cover"])
    assert space.area == pytest.approx(300 / 16)
    assert set(space.covariates["cover"]) == {"0", "1", "2"}
    with pytest.raises(scr.DataError, match="no-data"):
        scr.StateSpace.from_buffer(POINTS, 1400).with_covariates(cover=tmp_path / "cover.tif")


def test_a_raster_in_another_crs_is_reprojected_without_blending():
    original = raster(np.where(np.arange(20) < 10, 10.0, 30.0) * np.ones((20, 1)), nodata=np.nan)
    warped = original.rio.reproject(4326, shape=(200, 200))
    space = scr.StateSpace.from_buffer(POINTS, 1000, spacing=250).with_covariates(cover=warped)
    np.testing.assert_array_equal(space.covariates["cover"], np.where(space.xy[:, 0] < 501_000, 10, 30))
    with pytest.warns(scr.DataWarning, match="projected"):
        assert scr.StateSpace.from_raster({"cover": warped}).area == pytest.approx(25, rel=0.02)


def test_polygons_give_habitat_and_covariates_in_any_crs():
    disc = geopandas.GeoSeries([shapely.Point(501_000, 6_651_000).buffer(3000, 64)], crs=32633)
    with pytest.warns(scr.DataWarning, match="projected"):
        assert scr.StateSpace.from_polygon(disc.to_crs(4326), spacing=100).area == pytest.approx(9 * np.pi, rel=0.005)
    space = scr.StateSpace.from_buffer(POINTS, 3000, spacing=100).with_covariates(park=disc.to_crs(3857))
    assert space.covariates["park"].sum() * space.cell_area == pytest.approx(9 * np.pi, rel=0.005)


def test_a_space_in_another_crs_or_unit_gives_the_same_density(example):
    cells = pd.DataFrame(example.space.xy, columns=["x", "y"])
    moved = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(*cells.to_numpy().T), crs=32633).to_crs(3035)
    spaces = [example.space, *(scr.StateSpace.from_points(table) for table in (cells, moved))]
    spaces.append(scr.StateSpace.from_points(cells / 1000, units="km"))
    densities = [scr.mle(scr.scr_discrete(example.data, space)).table.loc["E_D", "estimate"] for space in spaces]
    np.testing.assert_allclose(densities, densities[0], rtol=1e-4)


def test_a_packed_raster_is_unpacked_once_however_it_is_opened(tmp_path):
    raster(np.arange(16, dtype=np.int16).reshape(4, 4)).rio.to_raster(tmp_path / "packed.tif")
    with rasterio.open(tmp_path / "packed.tif", "r+") as file:
        file.scales, file.offsets = [0.5], [100]
    opened = [rioxarray.open_rasterio(tmp_path / "packed.tif", mask_and_scale=unpack).load() for unpack in (0, 1)]
    for source in (tmp_path / "packed.tif", *opened):
        assert sorted(scr.StateSpace.from_raster({"z": source}).covariates["z"]) == list(100 + np.arange(16) / 2)


def test_a_slice_of_a_rotated_raster_stays_in_place(tmp_path):
    place = Affine.translation(500_000, 6_650_000) @ Affine.rotation(25) @ Affine.scale(100, -100)
    shape = {"width": 8, "height": 8, "count": 1, "dtype": "float32"}
    with rasterio.open(tmp_path / "turned.tif", "w", crs="EPSG:32633", transform=place, **shape) as file:
        file.write(np.arange(64, dtype="float32").reshape(1, 8, 8))
    part = scr.StateSpace.from_raster({"z": rioxarray.open_rasterio(tmp_path / "turned.tif")[:, 3:, 2:6].load()})
    np.testing.assert_array_equal(*part.with_covariates(whole=tmp_path / "turned.tif").covariates.to_numpy().T)


def test_a_file_of_several_layers_is_never_read_as_its_first(tmp_path):
    for layer, rows in {"old": POINTS[:4], "new": POINTS}.items():
        rows.to_file(tmp_path / "traps.gpkg", layer=layer)
    with pytest.raises(scr.DataError, match="has the layers old, new"):
        scr.read_table(tmp_path / "traps.gpkg")
    assert len(scr.read_table(tmp_path / "traps.gpkg", sheet="new")) == 9
