"""camtrapR's tables and Camtrap DP's packages."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from random_surveys import SEEDS, assert_same_while_running, dated, random_survey

import scr_models as scr


@pytest.mark.filterwarnings("ignore:.*were projected")
@pytest.mark.parametrize("seed", SEEDS)
def test_camtrap_dp_packages(seed, tmp_path):
    from pyproj import Transformer

    data, folder = random_survey(seed), tmp_path / "package"
    records, periods = dated(data)
    periods["longitude"], periods["latitude"] = Transformer.from_crs(32633, 4326, always_xy=True).transform(
        periods["x"], periods["y"]
    )
    periods = periods.assign(deploymentID=periods["trap"] + periods["start"].astype(str).str[:10])
    records = records.assign(
        deploymentID=records["trap"] + records["time"].astype(str).str[:10], observationType="animal"
    )
    names = {
        "trap": "locationID",
        "start": "deploymentStart",
        "end": "deploymentEnd",
        "time": "eventStart",
        "individual": "individualID",
    }
    tables = {
        "deployments": periods,
        "observations": pd.concat(records.assign(observationLevel=level) for level in ("event", "media")),
    }
    folder.mkdir()
    for name, frame in tables.items():
        frame.rename(columns=names).to_csv(folder / f"{name}.csv", index=False, date_format="%Y-%m-%dT%H:%M:%S+02:00")
    (folder / "datapackage.json").write_text(
        json.dumps({"resources": [{"name": name, "path": f"{name}.csv"} for name in tables]})
    )
    source = shutil.make_archive(tmp_path / "package", "zip", tmp_path, "package") if seed % 2 else folder
    read = scr.read_camtrap_dp(source, start="2024-01-13", detector="count")
    assert_same_while_running(read, data)
    assert read.detections["count"].max() == 1
    np.testing.assert_allclose(
        read.traps[["x", "y"]], data.traps.merge(read.traps["trap"])[["x", "y"]], atol=0.01, rtol=0
    )


@pytest.mark.parametrize(("last", "effort"), [("15", [0.5, 1, 0, 1, 1, 0.5]), ("16", [0.5, 1, 0, 0, 1, 0.5])])
def test_a_camtrapr_problem_takes_its_whole_days(last, effort):
    cameras = {"Station": ["A"], "utm_x": [526_000], "utm_y": [604_000], "Setup_date": ["2009-04-13"]}
    cameras |= {"Retrieval_date": ["2009-04-18"], "Problem1_from": ["2009-04-15"], "Problem1_to": [f"2009-04-{last}"]}
    records = {"Station": ["A"], "Individual": [1], "DateTimeOriginal": ["2009-04-14 06:13:00"]}
    assert scr.read_camtrapr(records, cameras).layouts[0].effort.tolist() == [effort]


@pytest.mark.filterwarnings("ignore:.*were projected")
@pytest.mark.parametrize(
    ("rows", "total"),
    [
        (["d1,e1,,event,2", "d1,e1,m1,media,1", "d1,e1,m2,media,2"], 2),
        (["d1,e1,,event,2", "d1,,m1,media,2"], 2),
        (["d1,e1,m1,media,1", "d1,e1,m1,media,2", "d1,e1,m2,media,2"], 3),
        (["d1,e1,,event,1", "d2,e1,,event,2"], 2),
        (["d1,e1,,event,1", "d1,e2,,event,2"], 3),
    ],
    ids=["pictures", "a picture with no event", "two rows of one picture", "paired cameras", "two events"],
)
def test_each_animal_of_a_camtrap_dp_event_counts_once(rows, total, tmp_path):
    files = {
        "deployments": ["deploymentID,locationID,latitude,longitude,deploymentStart,deploymentEnd"]
        + [f"{name},A,51.5,4.8,2020-06-01T00:00:00Z,2020-06-05T00:00:00Z" for name in ("d1", "d2")],
        "observations": ["deploymentID,eventID,mediaID,observationLevel,count,eventStart"]
        + [f"{row},2020-06-02T03:00:00Z" for row in rows],
    }
    for name, lines in files.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(lines))
    resources = [{"name": name, "path": f"{name}.csv"} for name in files]
    (tmp_path / "datapackage.json").write_text(json.dumps({"resources": resources}))
    assert scr.read_camtrap_dp(tmp_path, marked=False).matrix.sum() == total
