"""Least-cost paths, and the models that use them."""

import numpy as np
import pytest
from helpers import assert_converged, fit, grid_traps, pointwise
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

import scr_models as scr
from scr_models.likelihood.leastcost import log_cost_slopes, network, shortest_paths
from scr_models.model.changes import specifications_of
from scr_models.sampling.posterior import Posterior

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
    paths = network(space, traps)
    distance = shortest_paths(design @ beta, paths)
    exact, moved = (by_dijkstra(space, np.exp(design @ at), traps).T for at in (beta, beta + np.array([0, 1e-7])))
    reached = np.isfinite(exact)
    np.testing.assert_allclose(distance[reached], exact[reached])
    weights = rng.random(exact.shape) * reached
    slope = log_cost_slopes(design @ beta, paths, distance, weights) @ design[:, 1]
    assert slope == pytest.approx(weights[reached] @ (moved[reached] - exact[reached]) / 1e-7, rel=1e-4)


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


def test_the_cost_model_recovers_its_truth(resisted):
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


def test_paths_follow_a_spiral_that_no_few_sweeps_can():
    turn = np.linspace(0, 10 * np.pi, 5000)
    space = scr.StateSpace.from_points(np.unique((turn * [np.cos(turn), np.sin(turn)]).T.round(), axis=0) * 50)
    traps, cost = np.zeros((1, 2)), np.random.default_rng(0).uniform(0.5, 2, len(space))
    np.testing.assert_allclose(shortest_paths(np.log(cost), network(space, traps)), by_dijkstra(space, cost, traps).T)


def test_the_sampler_has_the_exact_gradient_without_leaving_its_loop(resisted):
    model = scr.scr_discrete(resisted, SPACE, formula="cost ~ ridge")
    posterior = Posterior(model, specifications_of(model))
    assert not posterior.machine.program.detours
    x, steps = posterior.start + 0.1, 1e-6 * np.eye(len(posterior.start))
    differences = [(posterior.density(x + step)[0] - posterior.density(x - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(posterior.density(x)[1], differences, rtol=1e-3)
