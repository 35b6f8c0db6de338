"""Goodness of fit."""

import numpy as np
import pymc as pm
import pytest
from helpers import fit, grid_traps

import scr_models as scr

TRAPS = grid_traps(9)
SPACE = scr.StateSpace.from_buffer(TRAPS, 300, spacing=50)
MASS = {"mass": pm.Normal.dist(0, 1)}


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


@pytest.mark.parametrize(
    ("test", "truth", "options"),
    [
        ("occasion_totals", {"p0_coef": -0.4}, {"formula": "p0 ~ T", "occasions": 6}),
        ("session_totals", {"D_coef": 1.0}, {"formula": "D ~ session", "occasions": {"a": 3, "b": 3}}),
    ],
)
def test_it_sees_occasions_and_sessions(test, truth, options):
    data = scr.simulate_captures(TRAPS, SPACE, {"N": 200, "p0": 0.3, "sigma": 55} | truth, seed=1, **options)
    assert scr.goodness_of_fit(fit(scr.scr_discrete(data, SPACE), draws=50), draws=60)[test] < 0.05


@pytest.mark.parametrize("spatial", [True, False])
def test_a_true_model_with_removals_passes(spatial):
    traps, space = (TRAPS, SPACE) if spatial else (TRAPS[:1], scr.StateSpace.from_points(np.zeros((1, 2)), spacing=9))
    data = scr.simulate_captures(traps, space, {"N": 300, "p0": 0.3, "sigma": 55}, occasions=6, removal=0.35, seed=1)
    idata = fit(scr.scr_discrete(data, space) if spatial else scr.m0(data), draws=50)
    assert scr.goodness_of_fit(idata, draws=100).min() > 0.05
