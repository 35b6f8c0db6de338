"""Buffers, cells and arrays, as `mle` checks them. `fit` runs the same checks."""

import numpy as np
import pytest
from helpers import grid_traps, mle

import scr_models as scr

TRAPS = grid_traps(6)
WIDE = scr.StateSpace.from_buffer(TRAPS, 600, spacing=50)
DATA = scr.simulate_captures(TRAPS, WIDE, {"D": 50, "p0": 0.15, "sigma": 130}, occasions=5, seed=1)


def problems(*arguments, **options):
    return {finding.topic: finding.problem for finding in mle(scr.scr_discrete(*arguments, **options)).findings}


@pytest.mark.parametrize("shape", ["box", "rounded"])
@pytest.mark.parametrize("remake", [lambda space: space, lambda space: scr.StateSpace.from_points(space.xy)])
def test_a_tight_buffer_is_found_however_the_mask_was_made(shape, remake):
    assert set(problems(DATA, remake(scr.StateSpace.from_buffer(TRAPS, 130, spacing=30, shape=shape)))) == {"buffer"}


def test_a_coast_is_no_fault_and_coarse_cells_are():
    x, y = WIDE.xy.T
    assert not problems(DATA, scr.StateSpace.from_points(WIDE.xy[x > -150 + 120 * np.sin(y / 150)]))
    assert set(problems(DATA, scr.StateSpace.from_buffer(TRAPS, 700, spacing=330))) == {"cells"}


@pytest.mark.parametrize(
    ("term", "options", "who"),
    [
        ("session", {"occasions": {"a": 5, "b": 5}}, "in session b"),
        ("sex", {"occasions": 5, "covariates": {"sex": {"f": 0.9, "m": 0.1}}}, "of the class m"),
    ],
)
def test_the_buffer_is_checked_for_each_session_and_class(term, options, who):
    truth = {"D": 80, "p0": 0.2, "sigma": 50, "sigma_coef": 1.2}
    data = scr.simulate_captures(TRAPS, WIDE, truth, formula=f"sigma ~ {term}", seed=1, **options)
    assert (
        who in problems(data, scr.StateSpace.from_buffer(TRAPS, 220, spacing=40), formula=f"sigma ~ {term}")["buffer"]
    )


def test_mle_warns_of_what_it_finds():
    with pytest.warns(scr.FitWarning, match="The buffer cuts off"):
        scr.mle(scr.scr0(DATA, buffer=100))
