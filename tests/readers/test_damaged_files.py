"""Every reader, given damaged copies of its own valid files, gives a result or a DataError."""

import json
import shutil
import warnings

import geopandas
import numpy as np
import pandas as pd
import pytest
import rdata
import shapely
from random_surveys import dated, random_survey, wide

import scr_models as scr

COPIES = 30  # of each reader's files; fewer of a fit, which is slow to open
SLIPS = [
    "",
    "NA",
    "-1",
    "0",
    "1e400",
    "1.5",
    "99999999999",
    "?",
    '"',
    "/",
    "#",
    ";",
    ",",
    "\t",
    "\n",
    "é",
    "\0",
    "x",
    "2024-13-45",
]
ONE_TRAP = scr.read_captures(
    {"individual": ["a"], "trap": "A", "occasion": 1}, {"trap": ["A"], "x": 5e5, "y": 52e5}, crs=32633
)
READERS = {
    "captures": ("captures.csv traps.csv effort.csv", lambda a, b, c: scr.read_captures(a, b, effort=c)),
    "workbook": ("captures.xlsx traps.csv", scr.read_captures),
    "R": ("captures.rds traps.csv", scr.read_captures),
    "points": ("captures.csv traps.gpkg", scr.read_captures),
    "counts": ("counts.csv traps.csv", scr.read_counts),
    "histories": ("histories.csv", scr.read_histories),
    "distances": ("distances.csv", lambda a: scr.read_distances(a, width=50, area_units="ha")),
    "records": ("records.csv cameras.csv", scr.read_records),
    "camtrapR": ("records.csv cameras.csv", scr.read_camtrapr),
    "Camtrap DP": ("datapackage.json deployments.csv observations.csv", lambda a, *_: scr.read_camtrap_dp(a)),
    "zipped": ("package.zip", scr.read_camtrap_dp),
    "secr": ("captures.txt traps.txt", lambda a, b: scr.read_secr(a, b, detector="proximity")),
    "secr traps": ("traps.txt", scr.read_secr_traps),
    "secr mask": ("mask.txt", scr.read_secr_mask),
    "oSCR": ("captures.csv tdf.csv", lambda a, b: scr.read_oscr(a, [b])),
    "SPACECAP": ("captures.csv tdf.csv habitat.csv", scr.read_spacecap),
    "MARK": ("voles.inp", lambda a: scr.read_mark(a, groups=["f", "m"], covariates=["mass"])),
    "cells": ("habitat.csv", scr.StateSpace.from_points),
    "raster": ("forest.tif", scr.StateSpace.from_raster),
    "polygons": ("park.geojson", lambda a: scr.StateSpace.from_polygon(a, spacing=500)),
    "presence": ("presence.csv traps.csv", lambda a, b: scr.read_counts(a, b, detector="presence")),
    "cues": ("cues.csv", lambda a: scr.read_distances(a, width=50, transect="point").multipliers),
    "plots": ("found.csv vertices.csv", scr.read_searches),
    "trails": ("found.csv vertices.csv", lambda a, b: scr.read_searches(a, b, shape="line", snap=200)),
    "GIS plots": ("found.csv park.geojson", scr.read_searches),
    "GPX": ("found.csv walk.gpx", lambda a, b: scr.read_searches(a, b, shape="line", crs=32633, snap=200)),
    "secr plots": ("found.txt plots.txt", lambda a, b: scr.read_secr(a, b, detector="polygon")),
    "fixes": ("fixes.csv", lambda a: ONE_TRAP.with_telemetry(a, thin="2h")),
    "Movebank": ("movebank.csv", lambda a: ONE_TRAP.with_telemetry(a)),
    "fit": ("fit.nc", scr.load),
}


def write_camtrap_dp(folder, records, cameras):
    deployments = cameras.assign(deploymentID=range(len(cameras)), latitude=47 + cameras["y"] / 1e7, longitude=15)
    first = records.assign(start=records["time"].dt.floor("D")).merge(deployments)
    names = {"trap": "locationID", "individual": "individualID"}
    for name, frame in {"deployments": deployments, "observations": first}.items():
        frame = frame.rename(columns=names | {"time": "eventStart"})
        frame.to_csv(folder / f"{name}.csv", index=False, date_format="%Y-%m-%dT%H:%M:%SZ")
    resources = [{"name": name, "path": f"{name}.csv"} for name in ("deployments", "observations")]
    (folder / "datapackage.json").write_text(json.dumps({"resources": resources}))


def write_searches_and_fixes(folder):
    found = pd.DataFrame({"individual": list("aab"), "occasion": [1, 2, 2], "x": [500_050, 500_300, 500_420]})
    found["y"] = [5_200_030, 5_200_080, 5_200_010]
    vertices = pd.DataFrame(
        {"trap": "A", "x": 5e5 + np.array([0, 500, 500, 0]), "y": 52e5 + np.array([0, 0, 300, 300])}
    )
    times = pd.date_range("2024-05-13", periods=3, freq="D")
    places = {"location-long": [15.001, 15.004, 15.002], "location-lat": [46.953, 46.955, 46.951]}
    tables = {
        "found": found,
        "vertices": vertices,
        "fixes": found.drop(columns="occasion").assign(time=times),
        "movebank": pd.DataFrame({"visible": True, "timestamp": times, **places, "individual-local-identifier": "a"}),
    }
    for name, frame in tables.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    found.assign(session=1).iloc[:, [4, 0, 1, 2, 3]].to_csv(folder / "found.txt", sep=" ", header=False, index=False)
    vertices.to_csv(folder / "plots.txt", sep=" ", header=False, index=False)
    walk = geopandas.GeoSeries([shapely.LineString(vertices[["x", "y"]])], crs=32633).to_crs(4326)
    walk.to_file(folder / "walk.gpx", layer="tracks", promote_to_multi=True)


@pytest.fixture(scope="module")
def valid(tmp_path_factory, example_fit):
    folder, data = tmp_path_factory.mktemp("valid"), random_survey(1, fractions=False)
    (records, cameras), space = dated(data), scr.StateSpace.from_buffer(data, 500, spacing=700)
    write_camtrap_dp(folder, records, cameras)
    shutil.move(shutil.make_archive(tmp_path_factory.mktemp("zip") / "package", "zip", folder), folder)
    write_searches_and_fixes(folder)
    lines = {"Region.Label": list("NNS"), "Area": [9, 9, 4], "Sample.Label": [1, 2, 3], "Effort": 2}
    tables = {
        **{part: getattr(data, part) for part in ("captures", "traps", "effort")},
        "counts": data.captures.groupby(["trap", "occasion"], as_index=False)["count"].sum(),
        "histories": pd.DataFrame({"id": list("abc"), "history": ["011", "100", "110"], "mass": [2.5, 3, 4]}),
        "distances": pd.DataFrame(lines | {"distance": [4.5, None, 30], "size": [1, None, 3]}),
        "presence": data.captures[["trap", "occasion"]].drop_duplicates().assign(count=1),
        "cues": pd.DataFrame(
            {"Sample.Label": [1, 1, 2], "Search.time": 10, "Cue.rate": 1.4, "distance": [9, 30, None]}
        ),
        "records": records,
        "cameras": cameras,
        "tdf": wide(data.layouts[0]).assign(sep="/", cover=data.traps["cover"]),
        "habitat": pd.DataFrame(space.xy, columns=["x", "y"]).assign(HABITAT=1),
    }
    for name, frame in tables.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    data.captures.to_excel(folder / "captures.xlsx", index=False)
    rdata.write_rds(
        folder / "captures.rds",
        data.captures[["individual", "trap", "occasion"]].astype(object).astype({"occasion": float}),
        compression=None,
    )
    points = geopandas.points_from_xy(data.traps["x"], data.traps["y"])
    geopandas.GeoDataFrame(data.traps[["trap"]], geometry=points, crs=32633).to_file(folder / "traps.gpkg")
    geopandas.GeoSeries([shapely.box(5e5, 52e5, 5.03e5, 52.02e5)], crs=32633).to_file(folder / "park.geojson")
    scr.write_secr(data, folder, space=space)
    (folder / "voles.inp").write_text("/* a */ 0101 1 0 21.5;\n/* b */ 1100 0 -1 27.0;\n")
    shutil.copy(scr.datasets.example_folder() / "forest.tif", folder)
    scr.save(example_fit.isel(draw=slice(3)), folder / "fit.nc")
    return folder


def damaged(raw, rng):
    start, other = np.sort(rng.integers(len(raw), size=2))
    short, lines = start + rng.integers(6), raw.splitlines(keepends=True)
    ways = [
        raw[:start],
        lines[0],
        raw[:start] + raw[other:],
        raw[:start] + rng.bytes(short - start) + raw[short:],
        b"".join(lines[k] for k in np.sort(rng.integers(len(lines), size=len(lines)))),
        *[raw[:start] + SLIPS[rng.integers(len(SLIPS))].encode() + raw[short:]] * 4,
    ]
    return ways[rng.integers(len(ways))]


@pytest.mark.parametrize("name", READERS)
def test_a_damaged_file_gives_a_result_or_a_data_error(name, valid, tmp_path):
    files, read = READERS[name]
    paths, rng, refused = [tmp_path / file for file in files.split()], np.random.default_rng(0), 0
    for path in paths:
        shutil.copy(valid / path.name, path)
    with warnings.catch_warnings(action="ignore"):
        read(*paths)
        for copy in range(COPIES // 3 if name == "fit" else COPIES):
            path = paths[copy % len(paths)]
            whole = path.read_bytes()
            path.write_bytes(damaged(whole, rng))
            try:
                repr(read(*paths))
            except scr.DataError:
                refused += 1
            path.write_bytes(whole)
    assert refused
