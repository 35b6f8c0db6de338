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


@pytest.fixture
def read(tmp_path):
    def read(traps, captures="1 a 1 A\n1 a 4 B", **options):
        for name, text in {"capt.txt": captures, "trap.txt": traps}.items():
            (tmp_path / name).write_text(text)
        return scr.read_secr(tmp_path / "capt.txt", tmp_path / "trap.txt", detector="proximity", **options)

    return read


@pytest.mark.parametrize(
    "traps",
    [
        "A 0 0 1101\nB 90 0 0111",
        "A 0 0 11 01\nB 90 0 01 11",
        "A\t0\t0\t1 1 0 1\nB\t90\t0\t0 1 1 1",
        "A 0 0 2101 /3\nB 90 0 0111 /4",
    ],
)
def test_usage_is_a_digit_for_each_occasion_however_it_is_spaced(read, traps):
    assert read(traps).layouts[0].effort.tolist() == [[1, 1, 0, 1], [0, 1, 1, 1]]


def test_numbers_of_trials_that_look_binary(read):
    assert read("A 0 0 10\nB 90 0 11", "1 a 1 A", totals=True).layouts[0].effort.tolist() == [[10], [11]]


def test_a_header_that_contradicts_the_positions_is_refused(read):
    with pytest.raises(scr.DataError, match="columns go by position"):
        read("A 0 0\nB 90 0", "# ID Session Occasion Detector\na 1 1 A")
    with pytest.raises(scr.DataError, match="altitude stands where secr has the usage"):
        read("# Detector x y altitude\nA 0 0 350\nB 90 0 420", "1 a 1 A")


def test_a_mask_keeps_its_first_row_and_only_its_habitat(tmp_path):
    (tmp_path / "bare.txt").write_text("0 0\n0 50\n50 0\n50 50")
    (tmp_path / "mask.csv").write_text("x,y,HABITAT\n0,0,1\n0,50,1\n50,0,1\n50,50,0")
    assert [len(scr.read_secr_mask(tmp_path / name)) for name in ("bare.txt", "mask.csv")] == [4, 3]
