"""Matrices and arrays, and surveys that found nothing."""

import numpy as np
import pandas as pd
import pytest
from helpers import grid_traps, mle, told

import scr_models as scr

TRAPS = grid_traps(4)
XY = TRAPS[["x", "y"]].to_numpy()
SPACE = scr.StateSpace.from_buffer(TRAPS, 200, spacing=50)
Y = 1 * (np.random.default_rng(1).random((12, 16, 5)) < 0.05)
Y[:, :, -1] = Y[-3:] = 0  # a last occasion with no capture, and rows that augment the data


def as_array(data):
    rows, y = data.detections, np.zeros((12, 16, data.layouts[0].effort.shape[1]), dtype=int)
    y[data.animals["individual"].astype(int)[rows["animal"]] - 1, rows["trap"], rows["occasion"]] = rows["count"]
    return y


@pytest.mark.parametrize("traps", [TRAPS, XY, TRAPS[["x", "y"]]])
def test_an_array_of_animal_by_trap_by_occasion(traps):
    assert np.array_equal(as_array(scr.read_captures(Y, traps)), Y)
    assert np.array_equal(as_array(scr.read_captures(Y.transpose(0, 2, 1), traps)), Y)
    totals = scr.read_captures(Y.sum(axis=2), traps, effort=np.full(16, 5))
    assert (totals.totals, as_array(totals).sum(), totals.effort["effort"].sum()) == (True, Y.sum(), 80)


def test_matrices_of_effort_and_counts():
    effort = 1 * (Y.any(axis=0) | (np.arange(5) < 3))
    assert np.array_equal(scr.read_captures(Y, XY, effort=effort).layouts[0].effort, effort)
    assert np.array_equal(scr.read_captures(np.where(effort, Y, np.nan), XY).layouts[0].effort, effort)
    assert np.array_equal(scr.read_counts(Y.sum(axis=0), XY, effort=effort).matrix, Y.sum(axis=0))
    with pytest.raises(scr.DataError, match=r"shape \(12, 15, 5\)"):
        scr.read_captures(Y[:, 1:], XY)


def test_a_survey_that_found_nothing_lowers_abundance_by_what_it_would_have_found():
    """With detection fixed, E_N is the animals caught over the chance of being caught in either survey."""
    found = scr.simulate_captures(TRAPS, SPACE, {"N": 60, "p0": 0.2, "sigma": 70}, occasions=4, seed=1)
    nothing = scr.read_captures(pd.DataFrame(columns=["individual", "trap", "occasion"]), TRAPS, occasions=2)
    with pytest.raises(scr.DataError, match="no captures"):
        scr.scr_discrete(nothing, SPACE)
    with told():
        model = scr.integrated({"a": found, "b": nothing}, SPACE, priors={"p0_a": 0.2, "p0_b": 0.2, "sigma": 70})
    missed = (1 - 0.2 * np.exp(-((SPACE.xy[:, None] - XY) ** 2).sum(axis=2) / (2 * 70**2))).prod(axis=1) ** 6
    assert mle(model).table.loc["E_N", "estimate"] == pytest.approx(found.n / (1 - missed.mean()), rel=1e-3)


def test_counts_transects_and_records_of_nothing_are_read():
    lines = scr.read_distances({"Sample.Label": [1, 2], "Effort": [1, 3], "distance": [None, None]}, width=50)
    cameras = TRAPS.assign(start="2024-03-01", end="2024-03-02")
    photos = scr.read_records(pd.DataFrame(columns=["individual", "trap", "time"]), cameras)
    assert (lines.n, lines.covered_area, photos.n, photos.effort["effort"].sum()) == (0, 0.4, 0, 32)
    assert lines.plot().get_title() == "Distances to 0 groups"
    assert scr.read_counts(np.zeros((16, 2)), XY).effort["effort"].sum() == 32
