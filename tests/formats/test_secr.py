"""secr's files."""

import pandas as pd
import pytest
from random_surveys import SEEDS, assert_same, random_survey

import scr_models as scr


@pytest.mark.parametrize("seed", SEEDS)
def test_secr_files_round_trip(seed, tmp_path):
    data = random_survey(seed, sessions=("a", "b", "c")[: 1 + 2 * (seed % 2)], detector="multi", removals=True)
    space = scr.StateSpace.from_buffer(data, 900, spacing=300).with_covariates(east=lambda x, y: x / 1000)
    files = scr.write_secr(data, tmp_path, space=space)
    assert ("NONE" in files["captures"].read_text()) == bool(seed % 2)
    assert_same(scr.read_secr(files["captures"], files["traps"], detector="multi"), data)
    mask = scr.read_secr_mask(files["mask"])
    assert mask.area == pytest.approx(space.area)
    pd.testing.assert_frame_equal(mask.covariates, space.covariates)


@pytest.mark.parametrize("seed", SEEDS)
def test_secr_usage_strings_and_the_xy_form(seed, tmp_path):
    data = random_survey(seed, fractions=False)
    usage = ["".join(str(int(value)) for value in row) for row in data.layouts[0].effort]
    traps = [
        f"{trap} {x} {y} {used} /{cover}" for (trap, x, y, cover), used in zip(data.traps.values, usage, strict=True)
    ]
    rows = data.captures.merge(data.traps)[["session", "individual", "occasion", "x", "y", "sex"]]
    (tmp_path / "traps.txt").write_text("\n".join(["# set in May", *traps]), encoding="utf-8")
    rows.to_csv(tmp_path / "captures.txt", sep=" ", header=False, index=False, na_rep="NA")
    names = {"covariates": ["sex"], "trap_covariates": ["cover"]}
    assert_same(scr.read_secr(tmp_path / "captures.txt", tmp_path / "traps.txt", detector="proximity", **names), data)
