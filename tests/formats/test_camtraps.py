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
