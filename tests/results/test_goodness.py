"""Goodness of fit."""

import numpy as np
import pymc as pm
import pytest
from helpers import fit, grid_traps

import scr_models as scr

TRAPS = grid_traps(9).assign(bait=lambda own: np.cos(own["x"]), kind=lambda own: np.where(own["y"] % 200, "box", "net"))
SPACE = scr.StateSpace.from_buffer(TRAPS, 300, spacing=50)
SEXES, MASS = {"sex": {"female": 0.7, "male": 0.3}}, {"mass": pm.Normal.dist(0, 1)}


@pytest.mark.parametrize("fault", ["heterogeneity", "clustering", None])
def test_goodness_of_fit_finds_what_the_model_ignores(fault):
    space = SPACE.with_covariates(patch=lambda x, y: np.sin(x / 100) * np.sin(y / 100))
    truth, options = {
        "heterogeneity": ({"p0_coef": 2.0}, {"formula": "p0 ~ mass", "covariates": MASS}),
        "clustering": ({"D_coef": 4.0}, {"formula": "D ~ patch"}),
        None: ({}, {}),
    }[fault]
    data = scr.simulate_captures(
        TRAPS, space, {"N": 150, "p0": 0.2, "sigma": 55} | truth, occasions=8, seed=1, **options
    )
    p = scr.goodness_of_fit(fit(scr.scr_discrete(data, space), draws=100), draws=100)
    assert p.min() > 0.05 if fault is None else p[{"heterogeneity": "animal_totals"}.get(fault, fault)] < 0.05
