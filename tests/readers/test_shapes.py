"""Plots, lines and what was found in them."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import told

import scr_models as scr

SQUARE = {"trap": "A", "x": [0, 200, 200, 0], "y": [0, 0, 200, 200]}
ORIGIN = np.array([500_000, 5_000_000])


def found(*places, **columns):
    x, y = np.transpose(places)
    return pd.DataFrame({"individual": "a", "occasion": 1, "x": x, "y": y} | columns)


def test_rings_are_holes_and_parts_and_each_detection_keeps_its_place():
    x, y = np.transpose(
        [(0, 0), (400, 0), (400, 400), (0, 400), (100, 100), (200, 100), (200, 200), (500, 0), (600, 0), (600, 100)]
    )
    rings = {"plot": "A", "ring": [1] * 4 + [2] * 3 + [3] * 3, "x": x, "y": y, "cover": ["grass"] + [None] * 9}
    data = scr.read_searches(found((10, 20), (590, 5), (10, 20)), rings)
    assert data.searched[["trap", "cover", "area"]].to_numpy().tolist() == [["A", "grass", 160_000]]
    assert data.captures[["x", "y"]].to_numpy().tolist() == [[10, 20], [590, 5], [10, 20]]
    with pytest.raises(
        scr.DataError, match=r"animal 'a' at \(170, 130\) is 28.28 m from 'A', outside what was searched"
    ):
        scr.read_searches(found((170, 130)), rings)


def test_gps_error_is_snapped_and_said():
    with told() as messages:
        data = scr.read_searches(found((50, 4), (200, 70)), SQUARE, shape="line")
    assert data.detection_xy.tolist() == [[50, 0], [200, 70]]
    assert ["1 detections were snapped" in message for message in messages] == [True]


@pytest.mark.parametrize("suffix", ["gpkg", "gpx"])
def test_tracks_in_degrees_meet_detections_in_metres(suffix, tmp_path):
    lines = [shapely.LineString(ORIGIN + np.array(xy)) for xy in ([(0, 0), (900, 0)], [(0, 500), (0, 900)])]
    tracks, path = (
        geopandas.GeoDataFrame({"name": ["low", "high"]}, geometry=lines, crs=32633).to_crs(4326),
        tmp_path / f"walks.{suffix}",
    )
    tracks.to_file(path, layer="tracks", **({"promote_to_multi": True} if suffix == "gpx" else {}))
    data = scr.read_searches(found(ORIGIN + np.array([0, 700])), path, shape="line", crs=32633)
    assert (data.captures["trap"].item(), data.crs) == ("high", "EPSG:32633")
    np.testing.assert_allclose(data.searched["length"], [900, 400], atol=0.01)
    with pytest.raises(scr.DataError, match="no latitude"), told():
        scr.read_searches(found(ORIGIN), path, shape="line")


def test_a_track_of_one_day_counts_on_that_day_alone():
    walks = pd.DataFrame({"trap": "A", "occasion": [1, 1, 2, 2], "x": [0, 300, 0, 900], "y": 0})
    data = scr.read_searches(found((100, 0), (100, 0), occasion=[1, 2], trap="A"), walks, shape="line", occasions=3)
    assert (data.layouts[0].effort.tolist(), list(data.detections["trap"])) == ([[1, 0, 0], [0, 1, 0]], [0, 1])
    with pytest.raises(scr.DataError, match="a line that was off then"):
        scr.read_searches(found((800, 0)), walks, shape="line")


def test_secrs_polygon_files(tmp_path):
    (tmp_path / "plots.txt").write_text(
        "".join(
            f"P {x} {y} {'101' if x + y == 0 else '111'} / wet\n" for x, y in zip(SQUARE["x"], SQUARE["y"], strict=True)
        )
    )
    (tmp_path / "found.txt").write_text("s1 7 1 20.5 30 F\ns1 7 3 40 30 F\ns1 8 -3 100 100 M\n")
    data = scr.read_secr(tmp_path / "found.txt", tmp_path / "plots.txt", detector="polygonX", covariates=["sex"])
    assert (data.detector, data.layouts[0].effort.tolist(), data.searched["area"].item()) == (
        "multi",
        [[1, 0, 1]],
        40_000,
    )
    assert data.captures[["x", "removed", "sex"]].to_numpy().tolist() == [[20.5, 0, "F"], [40, 0, "F"], [100, 1, "M"]]
    with pytest.raises(scr.DataError, match="would lose"):
        scr.write_secr(data, tmp_path)


@pytest.mark.parametrize(
    ("searched", "options", "message"),
    [
        (SQUARE | {"x": [0, 200, 0, 200]}, {}, "the polygon 'A' crosses itself"),
        (SQUARE | {"trap": list("ABCD")}, {}, "too few vertices"),
        (SQUARE | {"effort": [1, 1, 2, 1]}, {}, "another row of this shape"),
        (shapely.LineString([(0, 0), (99, 99)]), {}, "needs Polygons"),
        (SQUARE, {"detector": "multi"}, "second capture on one occasion"),
    ],
)
def test_a_faulty_search_is_refused_with_its_cause(searched, options, message):
    with pytest.raises(scr.DataError, match=message):
        scr.read_searches(found((20, 10), (30, 10)), searched, **options)


def test_plots_that_overlap_are_pointed_out():
    with pytest.warns(scr.DataWarning, match="'A' and 'B' overlap"):
        scr.read_searches(found((20, 10)), {"A": shapely.box(0, 0, 200, 200), "B": shapely.box(100, 0, 300, 200)})


def test_a_sheet_pasted_twice_and_a_trail_read_as_a_plot_are_pointed_out():
    trail = {"trap": "A", "x": [0, 2000, 2000], "y": [0, 0, 2000]}
    scats = found(*((x, 0) for x in range(100, 1300, 100)))
    assert scr.read_searches(scats, trail, shape="line").n == 1
    with pytest.warns(scr.DataWarning, match="on an edge.*shape='line'"):
        scr.read_searches(scats, trail)
    with pytest.warns(scr.DataWarning, match="12 rows repeat"):
        scr.read_searches(pd.concat([scats, scats]), trail, shape="line")


def test_a_trail_that_was_pasted_twice_is_refused():
    trail = {"trap": "ridge", "x": [0, 400, 900] * 2, "y": 0}
    with pytest.raises(scr.DataError, match="'ridge' are listed twice"):
        scr.read_searches({"individual": "a", "occasion": 1, "x": 20, "y": 0}, trail, shape="line")
