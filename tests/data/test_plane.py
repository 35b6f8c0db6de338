"""Coordinate systems and units."""

import geopandas
import numpy as np
import pytest
import rioxarray  # noqa: F401
from helpers import grid_traps
from pyproj import Geod

import scr_models as scr

CAPTURE = {"individual": ["a"], "trap": ["T0"], "occasion": [1]}
UTM = grid_traps(3, 1000).eval("x = x + 500_000").eval("y = y + 6_650_000")
POINTS = geopandas.GeoDataFrame(UTM[["trap"]], geometry=geopandas.points_from_xy(UTM["x"], UTM["y"]), crs=32633)
DEGREES = UTM.assign(**POINTS.to_crs(4326).get_coordinates())


def first_gap(data):
    return np.linalg.norm(np.subtract(*data.layouts[0].xy[:2])) * data.plane.metres


@pytest.mark.parametrize(
    "traps", [POINTS.to_crs(4326), POINTS.to_crs(3857), DEGREES.rename(columns={"x": "Longitude", "y": "Lat"})]
)
def test_degrees_and_web_mercator_are_projected_and_the_user_is_told(traps):
    with pytest.warns(scr.DataWarning, match="projected to WGS 84 / UTM zone 33N"):
        data = scr.read_captures(CAPTURE, traps)
    assert first_gap(data) == pytest.approx(
        Geod(ellps="WGS84").line_length(DEGREES["x"][:2], DEGREES["y"][:2]), rel=1e-3
    )


def test_bare_degrees_are_refused_unless_units_are_stated():
    with pytest.raises(scr.DataError, match="look like degrees"):
        scr.read_captures(CAPTURE, DEGREES)
    assert scr.read_captures(CAPTURE, DEGREES, units="km").units == "km"


def test_feet_are_revealed_by_a_header_or_a_crs():
    assert first_gap(scr.read_captures(CAPTURE, UTM.rename(columns={"x": "x_ft", "y": "y_ft"}))) == pytest.approx(304.8)
    new_york = UTM.assign(x=UTM["x"] + 5e5, y=UTM["y"] - 6.45e6)
    assert first_gap(scr.read_captures(CAPTURE, new_york, crs=2263)) == pytest.approx(304.8, rel=1e-5)


def test_swapped_axes_are_refused():
    with pytest.raises(scr.DataError, match="swapped"):
        scr.read_captures(CAPTURE, UTM.rename(columns={"x": "y", "y": "x"}), crs=32633)
