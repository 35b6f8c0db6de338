"""oSCR's and SPACECAP's files."""

import numpy as np
import pytest
from random_surveys import SEEDS, assert_same, random_survey, wide

import scr_models as scr


@pytest.mark.parametrize("seed", SEEDS)
def test_oscr_files(seed, tmp_path):
    data = random_survey(seed, sessions=("1", "2", "3"), fractions=False)
    data.captures[["session", "individual", "occasion", "trap", "sex"]].to_csv(tmp_path / "edf.csv", index=False)
    files = [tmp_path / f"tdf{layout.session}.csv" for layout in data.layouts]
    for layout, file in zip(data.layouts, files, strict=True):
        wide(layout).assign(sep="/", cover=layout.traps["cover"]).to_csv(file, index=False, sep=";", decimal=",")
    assert_same(scr.read_oscr(tmp_path / "edf.csv", files), data)


@pytest.mark.parametrize("seed", SEEDS)
def test_spacecap_files(seed):
    data = random_survey(seed, fractions=False)
    captures = data.captures[["trap", "individual", "occasion"]].set_axis(["LOC_ID", "ANIMAL_ID", "SO"], axis=1)
    traps = wide(data.layouts[0]).rename(columns={"trap": "LOC_ID", "x": "X_COORD", "y": "Y_COORD"})
    xy = scr.StateSpace.from_buffer(data, 900, spacing=300).xy
    suitable = np.random.default_rng(seed).random(len(xy)) < 0.8
    read, space = scr.read_spacecap(
        captures, traps, {"X_COORD": xy[:, 0], "Y_COORD": xy[:, 1], "HABITAT": suitable * 1}
    )
    assert_same(read, data, covariates=False)
    assert space.area == pytest.approx(0.09 * suitable.sum())
