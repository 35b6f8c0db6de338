"""What `check` finds."""

import pymc as pm
import pytest
from helpers import fit, grid_traps, topics

import scr_models as scr

TRAPS = grid_traps(9)
SPACE = scr.StateSpace.from_buffer(TRAPS, 300, spacing=50)


def test_fit_warns_when_chains_have_not_converged():
    with pytest.warns(scr.FitWarning) as caught:
        scr.fit(scr.m0(scr.read_histories(["110", "011", "100"] * 9)), draws=10, random_seed=1, progressbar=False)
    assert any("not converged" in str(warning.message) for warning in caught)


def test_a_posterior_that_is_mostly_its_prior_is_named():
    model = scr.m0(scr.read_histories(["110", "011", "100"] * 9), priors={"p": pm.Beta.dist(5000, 5000)})
    assert topics(fit(model)) == {"prior"}


def test_a_spatial_N_that_one_recapture_cannot_bound_is_named():
    captures = {"individual": [*range(15), 0], "trap": [f"T{5 * k}" for k in range(15)] + ["T1"]}
    data = scr.read_captures(captures | {"occasion": [1] * 15 + [2]}, TRAPS)
    assert "long tail" in topics(fit(scr.scr_discrete(data, SPACE, priors={"sigma": 60}), draws=300))


def test_draws_with_no_record_of_mcmc_are_named(example_fit):
    approximate = example_fit.drop_nodes("sample_stats").copy()
    del approximate["posterior"].attrs["tuning_steps"]
    assert topics(approximate) == {"approximation"}
