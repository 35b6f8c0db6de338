"""Point patterns."""

import numpy as np
import pytest
from helpers import fit, grid_traps
from scipy import optimize

import scr_models as scr

TRAPS = grid_traps(6)
SPACE = scr.StateSpace.from_buffer(TRAPS, 225, spacing=50).with_covariates(
    ridge=lambda x, y: np.sin(x / 70) + np.cos(y / 110)
)


def test_a_point_process_is_a_poisson_regression_on_cell_counts():
    points = scr.simulate_points(SPACE, {"N": 300, "D_coef": 0.7}, formula="D ~ ridge", seed=1)
    counts = np.bincount(np.abs(points.to_numpy()[:, None] - SPACE.xy).max(axis=2).argmin(axis=1), minlength=len(SPACE))
    design = np.column_stack([np.ones(len(SPACE)), SPACE.covariates["ridge"]])
    beta = optimize.root(lambda beta: design.T @ (counts - np.exp(design @ beta)), [0, 0]).x
    errors = np.sqrt(np.diag(np.linalg.inv(design.T * np.exp(design @ beta) @ design)))
    model = scr.point_process(points, SPACE, "D ~ ridge")
    table, idata = scr.mle(model).table, fit(model)
    assert table.loc["D0", "estimate"] == pytest.approx(np.exp(beta[0]) / SPACE.cell_area, rel=1e-3)
    assert table.loc["D_coef[ridge]", ["estimate", "se"]].tolist() == pytest.approx([beta[1], errors[1]], rel=1e-3)
    assert float(idata.posterior["D_coef"].mean()) == pytest.approx(beta[1], abs=0.1 * errors[1])
    surface = scr.density_surface(idata.isel(draw=slice(20)), "expected")["mean"]
    assert float(surface.sum()) * SPACE.cell_area == pytest.approx(300, rel=0.03)


def test_points_outside_the_space_are_named():
    with pytest.raises(scr.DataError, match=r"row 2: the point '\(9000, 0\)' is outside"):
        scr.point_process({"x": [0, 9000], "y": [0, 0]}, SPACE)
