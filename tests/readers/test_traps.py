"""Traps and their effort."""

import numpy as np
import pytest
from helpers import grid_traps

import scr_models as scr

TRAPS = {"trap": ["A", "B"], "x": [0, 100], "y": [0, 0]}
CAPTURES = {"individual": ["a", "a"], "trap": ["A", "B"], "occasion": [1, 3]}
UTM = grid_traps(4).eval("x = x + 500_000").eval("y = y + 6_000_000")


def test_a_usage_string_has_a_digit_for_each_occasion():
    data = scr.read_captures(CAPTURES, TRAPS | {"usage": ["1101", "0111"]})
    assert data.layouts[0].effort.tolist() == [[1, 1, 0, 1], [0, 1, 1, 1]]


def test_untitled_columns_of_usage_are_used(tmp_path):
    (tmp_path / "traps.csv").write_text("trap,x,y,,,\nA,0,0,1,0,1\nB,100,0,0,1,1\n")
    with pytest.warns(scr.DataWarning, match="each occasion's usage"):
        assert scr.read_captures(CAPTURES, tmp_path / "traps.csv").layouts[0].effort.sum() == 4


@pytest.mark.parametrize("place", [(0, 0), (500_000, 600_000), (6_000_000, 500_000)])
def test_a_stray_trap_is_named_and_refused_if_an_animal_leapt_to_it(place):
    traps = UTM.copy()
    traps.loc[5, ["x", "y"]] = place
    with pytest.warns(scr.DataWarning, match="trap 'T5' at .* from the rest of the array"):
        scr.read_captures(CAPTURES | {"trap": ["T0", "T1"]}, traps)
    with pytest.warns(scr.DataWarning), pytest.raises(scr.DataError, match="trap 'T5' is over 100 km"):
        scr.read_captures(CAPTURES | {"trap": ["T0", "T5"]}, traps)


def test_a_second_grid_is_no_stray():
    traps = UTM.assign(x=UTM["x"] + 30_000 * (np.arange(16) >= 12))
    assert scr.read_captures(CAPTURES | {"trap": ["T0", "T1"]}, traps).n == 1
