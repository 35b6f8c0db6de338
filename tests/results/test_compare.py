"""Comparing models."""

import pytest
from helpers import fit

import scr_models as scr


def test_compare_refuses_different_observations(example, example_fit):
    flat = fit(scr.m0(example.data), draws=50)
    with pytest.raises(scr.DataError, match=r"captures at traps.*without locations"):
        scr.compare({"scr": example_fit, "m0": flat})
    with pytest.raises(scr.DataError, match="their animals or detections differ"):
        scr.compare(
            {"a": flat, "b": fit(scr.m0(scr.read_histories(scr.read_histories(example.data).matrix[::-1])), draws=50)}
        )
