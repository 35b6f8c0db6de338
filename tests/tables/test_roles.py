"""Which column takes which role."""

import pytest

import scr_models as scr


def test_other_column_names_and_ambiguous_ones():
    traps, rows = {"trap": ["A"], "x": [0], "y": [0]}, {"Tiger": ["t"], "Station": ["A"], "Detector": ["A"], "occ": [1]}
    with pytest.raises(scr.DataError, match="Station, Detector could each be the trap"):
        scr.read_captures(rows, traps, columns={"individual": "Tiger"})
    assert scr.read_captures(rows, traps, columns={"individual": "Tiger", "trap": "Station"}).n == 1
