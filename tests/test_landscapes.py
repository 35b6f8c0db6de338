"""Ecological distance, point patterns and unmarked counts."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from helpers import assert_converged, fit, grid_traps, pointwise
from scipy import optimize, sparse
from scipy.sparse.csgraph import dijkstra

import scr_models as scr
from scr_models.likelihood.leastcost import network, shortest_paths

TRAPS = grid_traps(6)
SPACE = scr.StateSpace.from_buffer(TRAPS, 225, spacing=50).with_covariates(
    ridge=lambda x, y: np.sin(x / 70) + np.cos(y / 110)
)


def by_dijkstra(space, cost, traps):
    apart = np.linalg.norm(space.xy[:, None] - space.xy, axis=2)
    steps = sparse.csr_array(np.where(apart < 1.5 * space.spacing, apart * (cost[:, None] + cost) / 2, 0))
    return dijkstra(steps, indices=np.linalg.norm(traps[:, None] - space.xy, axis=2).argmin(axis=1)).T


@pytest.mark.parametrize("seed", range(3))
def test_paths_and_their_slopes_match_dijkstra(seed):
    rng, traps = np.random.default_rng(seed), TRAPS[["x", "y"]].to_numpy() + np.array([3, 7])
    space = scr.StateSpace.from_points(SPACE.xy[rng.random(len(SPACE)) < 0.75])
    design, beta = rng.normal(size=(len(space), 2)), np.array([0.9, -0.4])
    distance, slope = shortest_paths(design @ beta, design, *network(space, traps))
    exact, moved = (by_dijkstra(space, np.exp(design @ own), traps) for own in (beta, beta + np.array([0, 1e-7])))
    reached = np.isfinite(exact)
    np.testing.assert_allclose(distance[reached], exact[reached])
    np.testing.assert_allclose(slope[:, 1][reached], (moved[reached] - exact[reached]) / 1e-7, atol=1e-2)


@pytest.fixture(scope="module")
def resisted():
    truth = {"N": 120, "lam0": 0.6, "sigma": 60, "cost_coef": 1.0}
    return scr.simulate_captures(TRAPS, SPACE, truth, occasions=6, detector="count", formula="cost ~ ridge", seed=1)


def test_estimated_fixed_and_own_distances_are_one_likelihood(resisted):
    cost = np.exp(SPACE.covariates["ridge"].to_numpy())
    ways = [
        {"formula": "cost ~ ridge"},
        {"cost": cost},
        {"distances": by_dijkstra(SPACE, cost, resisted.layouts[0].xy)},
    ]
    first, *others = (
        pointwise(scr.scr_discrete(resisted, SPACE, **way), lam0=0.5, sigma=60, cost_coef=[1.0])[0] for way in ways
    )
    np.testing.assert_allclose(others, [first, first], atol=1e-6)


def test_the_cost_model_recovers_its_truth_under_nuts(resisted):
    idata = fit(scr.scr_discrete(resisted, SPACE, formula="cost ~ ridge"), draws=400)
    assert_converged(idata)
    table = scr.summary(idata)
    for name, truth in {"N": 120, "cost_coef[ridge]": 1.0}.items():
        assert abs(table.loc[name, "mean"] - truth) < 3 * table.loc[name, "sd"]
    assert scr.plot_cost(idata).get_title() == "Cost of movement"
    assert scr.plot_home_range(idata, (250, 250)).images


def test_an_animal_at_traps_that_no_path_joins_is_named():
    islands = scr.StateSpace.from_points(SPACE.covariates.assign(x=SPACE.xy[:, 0], y=SPACE.xy[:, 1]).query("x != 250"))
    data = scr.read_captures({"individual": ["swimmer"] * 2, "trap": ["T0", "T35"], "occasion": [1, 2]}, TRAPS)
    with pytest.raises(scr.DataError, match="'swimmer' was caught at the traps 'T0', 'T35', which no path"):
        scr.scr_discrete(data, islands, formula="cost ~ ridge")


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


@pytest.fixture(scope="module")
def counts():
    return scr.simulate_counts(TRAPS, SPACE, {"N": 20, "lam0": 0.5, "sigma": 60}, occasions=4, seed=1)


def counts_model(data):
    return scr.spatial_counts(data, SPACE, M=80, priors={"sigma": pm.Gamma.dist(mu=60, sigma=4)})


def test_unmarked_counts_urge_a_prior_and_refuse_mle(counts):
    with pytest.warns(scr.FitWarning, match="informative prior"):
        model = scr.spatial_counts(counts, SPACE)
    with pytest.raises(scr.DataError, match="cannot be summed out"):
        scr.mle(model)


def test_goodness_of_fit_tells_poisson_counts_from_bursts(counts):
    def p_value(data):
        return scr.goodness_of_fit(fit(counts_model(data), draws=200), draws=200)["trap_by_occasion"]

    bursts = np.zeros_like(counts.matrix)
    bursts[:, 0] = counts.matrix.sum(axis=1)
    assert 0.05 < p_value(counts) < 0.95
    assert p_value(replace(counts, matrix=bursts)) < 0.01


def test_the_counts_step_works_in_pm_sample(counts):
    model = counts_model(counts)
    step = scr.CountsStep(model=model)
    stock = pm.sample(
        1000,
        tune=50,
        chains=1,
        step=step,
        model=model,
        random_seed=1,
        progressbar=False,
        compute_convergence_checks=False,
    )
    ours = fit(model, draws=400).posterior["N"]
    assert float(stock.posterior["N"].mean()) == pytest.approx(float(ours.mean()), abs=0.2 * float(ours.std()))
